"""Runs of several fidelities, fitted from the cheapest up (recursive co-kriging; Le Gratiet 2014).

Each level's mean becomes a `Guide`: one more feature of the levels above it. Its slope and any bend are
learned as an input's are, unless the runs are as likely without it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.fitting.known_noise import fit_known_noise
from uq_stochemu.emulators.fitting.mean_search import open_contest
from uq_stochemu.emulators.fitting.normal import fit_normal
from uq_stochemu.emulators.fitting.weighing import WINDOW
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.features import centre_and_spread
from uq_stochemu.emulators.tables.guides import Guide
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns, TrainingTable

_PILOT_SITES = 400


def guided(options: Options, levels: Sequence[float], by_level: Sequence[OutputRuns]) -> Options:
    """The options for the highest level, from one output's runs at each of the `levels`."""
    for level, runs in zip(levels, by_level[:-1], strict=False):
        model = fit_known_noise(runs, options) if runs.has_known_noise else fit_normal(runs, options).model
        options = _with_guide(options, model.mean_field, level, runs.sites.X, model)
    return options if options.guides and _are_of_use(options, by_level[-1]) else replace(options, guides=())


def _are_of_use(options: Options, runs: OutputRuns) -> bool:
    """Whether a fit without the guides has no weight beside one with them. A useful guide wins by far more,
    and a doubtful one would only give the later searches more chances to fit noise."""
    if runs.is_constant:
        return False
    sites = runs.sites.take(runs.sites.subset(_PILOT_SITES))
    sites = sites.with_noise_shape(np.ones(len(sites)))
    alone = open_contest(sites, replace(options, guides=()), "constant")
    return open_contest(sites, options, "constant").evidence > alone.evidence + WINDOW


def guided_collapse(options: Options, table: TrainingTable) -> Options:
    """The same for the collapse model, from the levels at which some runs collapsed."""
    from uq_stochemu.emulators.fitting.collapse import fit_collapse

    for level in table.levels[:-1]:
        if (part := table.at(level)).collapsed.any():
            field = fit_collapse(part.X, part.collapsed, part.groups, options).field
            options = _with_guide(options, field, level, part.X, None)
    return options


def _with_guide(
    options: Options, field: Field | AveragedField, level: float, X: Array, model: OutputModel | None
) -> Options:
    """The feature is scaled by what the runs leave open of it too, so that a flat fit to noise stays flat."""
    mean, variance = field.predict(X[:: -(-len(X) // 500)])
    offset, spread = map(float, centre_and_spread(mean))
    if not spread:
        return options
    guide = Guide(field, level, offset, float(spread**2 + variance.mean()) ** -0.5, model)
    return replace(options, guides=(*options.guides, guide))
