"""Search the forms of a mean: calibrate each candidate from the best so far, and weigh them all."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, Literal

import numpy as np
from scipy.special import logsumexp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting import candidates, indices, regression
from uq_stochemu.emulators.fitting.level_search import effects_by_level, placed_levels
from uq_stochemu.emulators.fitting.log_scales import Logs, suggest_logs
from uq_stochemu.emulators.fitting.surface import USUAL_KERNEL, Form, Surface
from uq_stochemu.emulators.fitting.weighing import weigh
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites

Noise = Literal["varying", "constant", "known", "none"]

_TOLERANCE = 0.7  # in nats: a climb ends when a step gains less
_MOST_ROUNDS = 3
# Each form in the average costs a prediction of its own. So one that would change those of a likelier form
# by less than this many nats a run leaves its weight to that.
_MOST_FORMS, _LEAST_DIVERGENCE = 4, 0.001


def user_logs(options: Options) -> Logs:
    return dict.fromkeys(options.log_inputs or (), (0.0, 0.0))


def user_trend(Z: Array, options: Options) -> Trend | None:
    """The trend that the user fixed, if any, less the inputs that add nothing to it."""
    if options.trend is None:
        return None
    columns = regression.independent_columns(Z, options.trend)
    if columns and len(columns) + 1 >= len(Z):
        raise ValueError(
            f"Too few runs: a trend in {len(options.trend)} inputs needs more than {len(options.trend) + 1} "
            f"distinct sites; got {len(Z)}. Use trend='auto', or add runs."
        )
    return Trend(columns)


class Contest:
    """Forms calibrated on the same sites, each at the best hyperparameters found for it."""

    def __init__(self, sites: Sites, forms: Iterable[Form], **search: Any) -> None:
        """`search` goes to `Surface.fitted`."""
        self.sites, self._search = sites, {"tolerance": _TOLERANCE, **search}
        self._surfaces: dict[tuple[Any, ...], Surface] = {}
        self.enter(forms)
        if not self._surfaces:
            raise np.linalg.LinAlgError("The covariance is singular for every form; allow for noise.")

    @property
    def best(self) -> Surface:
        return self._ranked()[0]

    @property
    def knows_noise(self) -> bool:
        return bool(self._search.get("known_noise"))

    def enter(self, forms: Iterable[Form]) -> list[Surface]:
        entered = []
        for form in forms:
            with suppress(np.linalg.LinAlgError):  # such a form has no weight
                entered.append(
                    self._calibrated(form.changed(noise_variance=1.0) if self.knows_noise else form)
                )
                known = self._surfaces.get(entered[-1].form.identity, entered[-1])
                self._surfaces[known.form.identity] = max(known, entered[-1], key=_merit)
        return entered

    def pursue(self, propose: Callable[[Surface], Iterable[Form]]) -> None:
        """Enter proposals from the best form, and again for as long as one of them takes the lead."""
        for _ in range(_MOST_ROUNDS):
            best = self.best
            self.enter(propose(best))
            if self.best is best:
                return

    def untried_kernels(self, best: Surface) -> list[Form]:
        return [form for form in candidates.other_kernels(best) if form.identity not in self._surfaces]

    def again(self, sites: Sites, surfaces: list[Surface]) -> "Contest":
        """Some of the forms, calibrated on other sites or under another noise shape."""
        return Contest(sites, [surface.form for surface in surfaces], **self._search)

    def weighed(self) -> tuple[list[Surface], Array]:
        """The forms that have weight, the likeliest first, and their weights.

        Among few sites many have. Those that add least leave their weight to the most alike, so that several
        exact readings do not crowd out a noisy one.
        """
        surfaces = self._ranked()[: None if len(self.sites) <= candidates.FEW_SITES else _MOST_FORMS]
        weights = weigh([surface.evidence for surface in surfaces])
        pairs = combinations(np.flatnonzero(weights), 2)
        apart = {(j, k): surfaces[k].divergence_from(surfaces[j]) for j, k in pairs}
        while apart:
            j, k = min(apart, key=lambda pair: weights[pair[1]] * apart[pair])
            if np.count_nonzero(weights) <= _MOST_FORMS and weights[k] * apart[j, k] >= _LEAST_DIVERGENCE:
                break
            weights[j], weights[k] = weights[j] + weights[k], 0.0
            apart = {pair: divergence for pair, divergence in apart.items() if k not in pair}
        return [surfaces[k] for k in np.flatnonzero(weights)], weights[weights > 0]

    @property
    def evidence(self) -> float:
        return float(logsumexp([surface.evidence for surface in self._surfaces.values()]))

    def _ranked(self) -> list[Surface]:
        return sorted(self._surfaces.values(), key=_merit, reverse=True)

    def _calibrated(self, form: Form) -> Surface:
        """Unless sites are few and climbs cheap, one that cannot take the lead is weighed as it stands.

        A large table is calibrated on a subset, which would hide again what all its residuals have shown. So
        there a proposal keeps the values that it came with, and all the runs judge it.
        """
        if not self._surfaces or len(self.sites) <= candidates.FEW_SITES:
            return Surface.fitted(form, self.sites, **self._search)
        if self.best.is_large:
            return Surface(form, self.sites, self.best.calibration)
        return Surface.fitted(form, self.sites, rival=self.best.evidence, **self._search)


def _merit(surface: Surface) -> float:
    return round(surface.evidence, 5)  # rounding errors must not break a tie


def open_contest(sites: Sites, options: Options, noise: Noise) -> Contest:
    """One joint term, with the inputs on the scales that suit it."""
    features = options.features(sites.X, user_logs(options))
    trend = user_trend(features(sites.X), options.on(features))
    starts = candidates.first_guesses(features, trend, options.kernel or USUAL_KERNEL, sites, noise != "none")
    contest = Contest(sites, starts, known_noise=noise == "known")
    for variants, price in (
        suggest_logs(options.numbers(sites.X), sites.mean) if options.log_inputs is None else ()
    ):
        form = contest.best.form
        for logs in variants:  # for as long as they take the lead
            features = options.features(sites.X, form.features.logs | logs)
            entered = contest.enter([replace(form, features=features, price=form.price + price)])
            if contest.best not in entered:
                break
    return contest


def widen(contest: Contest, options: Options) -> None:
    """Enter every other kind of form. A kernel that the user fixed stays the only term."""
    contest.enter(placed_levels(contest.best, contest.knows_noise))
    if options.kernel:
        return contest.pursue(partial(candidates.missed_effects, as_terms=False))
    contest.pursue(contest.untried_kernels)
    for with_index in indices.proposals(contest.best):
        contest.enter([with_index(contest.best)])
    contest.enter(indices.last_alone(contest.best))
    joint = contest.best
    contest.enter(effects_by_level(joint))
    for separate in contest.enter(candidates.separate_effects(joint)):
        contest.enter(candidates.beside_the_joint_term(joint, separate))
    contest.enter(candidates.missed_effects(contest.best))
    contest.pursue(contest.untried_kernels)
    contest.enter([*candidates.line(contest.best), *candidates.exact(contest.best)])
