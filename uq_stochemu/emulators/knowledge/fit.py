"""Fit an emulator to runs together with what is known of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from uq_stochemu.emulators.base import Emulator, OutputFit
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.fitting.normal import fit_normal
from uq_stochemu.emulators.gaussian_process import GaussianProcess
from uq_stochemu.emulators.knowledge.nonnegative import NonNegative
from uq_stochemu.emulators.knowledge.process import StatedProcess
from uq_stochemu.emulators.models.normal import NormalModel, as_model
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.known_noise import by_run
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns, TrainingTable

# Kass and Raftery's "strong" evidence, in nats: odds of 20 to 1.
_STRONG_EVIDENCE = 3.0
# More sites than this tell scatter from signal without a presumption.
_MOST_DOUBTFUL_SITES = 200


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What a caller states. All is on the modelling scale.

    Attributes:
        noise: "learned"; "none", which only differing replications overrule; or "unlikely", which is none
            unless the evidence for scatter is strong.
        noise_variance: Known variances, as `GaussianProcess.fit` takes them. They replace `noise`.
        processes: The prior of each output's mean.
        constraint: Holds for every output.
    """

    noise: Literal["learned", "unlikely", "none"] = "learned"
    noise_variance: Any = None
    processes: Sequence[StatedProcess] | None = None
    constraint: NonNegative | None = None

    @property
    def is_empty(self) -> bool:
        return self.noise == "learned" and self.noise_variance is self.processes is self.constraint is None


def fit_knowing(
    emulator: Emulator,
    X: Any,
    y: Any,
    knowledge: Knowledge,
    groups: Any = None,
    collapsed: Any = None,
    **options: Any,
) -> list[str]:
    """Fit `emulator`, and return a sentence on each statement that the runs overruled or left in doubt."""
    if knowledge.is_empty:
        emulator.fit(X, y, groups, collapsed, **options)
        return []
    if options:
        raise TypeError(f"{next(iter(options))} cannot be joined with a host's own arguments. Leave one out.")
    table = TrainingTable.checked(X, y, groups, collapsed, emulator.collapse_cap)
    known = (
        None
        if knowledge.noise_variance is None
        else by_run(knowledge.noise_variance, "noise_variance", table)
    )
    if known is not None and getattr(emulator, "noise", None) == "none":
        raise ValueError("noise='none' contradicts the known noise. Leave one of them out.")
    if groups is not None and (known is not None or knowledge.processes or knowledge.constraint):
        raise ValueError("groups cannot be joined with known noise, fixed parameters or a constraint.")
    notes: list[str] = []

    def fit_output(runs: OutputRuns, options: Options, previous: Any) -> OutputFit:
        process = knowledge.processes[table.output_names.index(runs.name)] if knowledge.processes else None
        previous = None if process or knowledge.constraint else previous
        fit, stages = _with_scatter(emulator, runs, options, previous, knowledge, notes)
        if process is None and knowledge.constraint is None:
            return fit, stages
        model, response = as_model(fit).leading, runs.offset + runs.scale * runs.values
        assert model is not None
        if process is not None:
            noise = model.aleatoric_variance(runs.sites.X)
            if known is not None:
                noise = runs.sites.noise_shape * runs.scale**2
            sites = runs.with_values(response).with_noise_shape(noise)
            model = replace(model, mean_field=process.field(sites))
        if knowledge.constraint is not None:
            mean, holds = knowledge.constraint.imposed(model.mean_field, runs.sites.X[runs.place], response)
            model = replace(model, mean_field=mean)
            if not holds:
                notes.append(
                    f"The runs of {runs.name!r} contradict the constraint, which is met only in part."
                )
        return model, stages

    emulator._fit_table(table, known, fit_output)
    return sorted(notes)


def _with_scatter(
    emulator: Emulator,
    runs: OutputRuns,
    options: Options,
    previous: Any,
    knowledge: Knowledge,
    notes: list[str],
) -> OutputFit:
    """A fit whose scatter is the right one. If nothing else is known, it is the whole answer."""
    if knowledge.noise_variance is not None:
        return GaussianProcess()._fit_output(runs, options, None)
    if knowledge.noise != "learned" and _is_exact(runs, options, previous, knowledge.noise):
        if knowledge.noise == "unlikely":
            notes.append(f"The runs of {runs.name!r} show no clear scatter, and are taken as exact.")
        if knowledge.processes:
            certain = Field.zero(runs.sites.X.shape[1], 0.0)
            return OutputModel(certain, certain, 0.0), {}
        return GaussianProcess(noise="none")._fit_output(
            runs, options, previous if _has_no_scatter(previous, runs) else None
        )
    if knowledge.noise == "none":
        notes.append(f"Replications of {runs.name!r} differ, so its scatter is learned, not taken as none.")
    previous = None if _has_no_scatter(previous, runs) else previous
    fit, stages = emulator._fit_output(runs, options, previous)
    if (knowledge.processes or knowledge.constraint) and not isinstance(as_model(fit), NormalModel):
        return fit_normal(runs, options).model, {}  # both are statements about a normal law's mean
    return fit, stages


def _has_no_scatter(fit: Any, runs: OutputRuns) -> bool:
    return fit is not None and not as_model(fit).moments(runs.sites.X[:1]).aleatoric_variance.any()


def _is_exact(runs: OutputRuns, options: Options, previous: Any, noise: str) -> bool:
    if runs.sites.groups is not None or np.any(runs.sites.scatter > 1e-16 * runs.sites.count):
        return False
    if noise == "none" or runs.is_constant:
        return True
    if previous is not None:  # a warm start keeps the verdict, as it keeps the form
        return _has_no_scatter(previous, runs)
    if len(runs.sites) > _MOST_DOUBTFUL_SITES:
        return False
    noisy, exact = (fit_normal(runs, options, noise=kind).log_evidence for kind in ("constant", "none"))
    return noisy < exact + _STRONG_EVIDENCE


def summary_of(name: str, unused: Sequence[str], notes: Sequence[str]) -> str:
    """The text of the one warning on a host's call; empty if all of it was honoured without doubt."""
    listed = [f"{name} does not use: {'; '.join(unused)}."] if unused else []
    return " ".join([*listed, *notes])
