"""Search the forms of a mean: calibrate each candidate from the best so far, and weigh them all."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy.special import logsumexp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting import candidates, indices, regression
from uq_stochemu.emulators.fitting.level_search import effects_by_level
from uq_stochemu.emulators.fitting.log_scales import Logs, suggest_logs
from uq_stochemu.emulators.fitting.surface import USUAL_KERNEL, Form, Surface
from uq_stochemu.emulators.fitting.weighing import weigh
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites
from uq_stochemu.gp.solvers.low_rank import MOST_EXACT_SITES

Noise = Literal["varying", "constant", "known", "none"]

_TOLERANCE = 0.7  # in nats: a climb ends when a step gains less
_NOTABLE_ERROR = 0.15  # as a share of the variance of a held-out run
# Each form in the average costs a prediction of its own. So one that would change the best form's predictions
# by less than this many nats a run leaves its weight to it.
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

    def enter(self, forms: Iterable[Form]) -> list[Surface]:
        entered = []
        for form in forms:
            if surface := self.trial(form):
                entered.append(surface)
                self.admit(surface)
        return entered

    def trial(self, form: Form) -> Surface | None:
        """A climb that cannot take the lead is given up, and weighed as it stands."""
        # On few sites a climb is cheap, and on a large table it sees only a subset's evidence.
        racing = self._surfaces and candidates.FEW_SITES < len(self.sites) <= MOST_EXACT_SITES
        rival = self.best.evidence if racing else -math.inf
        if self._search.get("known_noise"):
            form = form.changed(noise_variance=1.0)
        try:
            return Surface.fitted(form, self.sites, rival=rival, **self._search)
        except np.linalg.LinAlgError:  # such a form has no weight
            return None

    def admit(self, surface: Surface) -> None:
        known = self._surfaces.get(surface.form.identity)
        if known is None or surface.evidence > known.evidence + 1e-5:  # rounding must not break a tie
            self._surfaces[surface.form.identity] = surface

    def again(self, sites: Sites, surfaces: list[Surface]) -> "Contest":
        """Some of the forms, calibrated on other sites or under another noise shape."""
        return Contest(sites, [surface.form for surface in surfaces], **self._search)

    def weighed(self) -> tuple[list[Surface], Array]:
        """The forms that have weight, the weightiest first, and their weights."""
        surfaces = self._ranked()[:_MOST_FORMS]
        weights = weigh([surface.evidence for surface in surfaces])
        for k in np.flatnonzero(weights)[1:]:
            if weights[k] * surfaces[k].divergence_from(surfaces[0]) < _LEAST_DIVERGENCE:
                weights[0], weights[k] = weights[0] + weights[k], 0.0
        return [surfaces[k] for k in np.flatnonzero(weights)], weights[weights > 0]

    @property
    def evidence(self) -> float:
        return float(logsumexp([surface.evidence for surface in self._surfaces.values()]))

    def _ranked(self) -> list[Surface]:
        return sorted(self._surfaces.values(), key=lambda surface: -round(surface.evidence, 5))


def open_contest(sites: Sites, options: Options, noise: Noise) -> Contest:
    """One joint term, with the inputs on the scales that suit it."""

    def guesses(logs: Logs) -> Iterable[Form]:
        features = options.features(sites.X, logs)
        trend = user_trend(features(sites.X), options.on(features))
        return candidates.first_guesses(
            features, trend, options.kernel or USUAL_KERNEL, sites, noise != "none"
        )

    contest = Contest(sites, guesses(user_logs(options)), known_noise=noise == "known")
    crowded, straightening = (
        suggest_logs(options.numbers(sites.X), sites.mean) if options.log_inputs is None else ({}, {})
    )
    # A scale that was picked by looking at the response pays for the pick and for its origin.
    for logs, price in ((crowded, 0.0), (straightening, 1 + math.log(2 * sites.X.shape[1]))):
        if logs:
            starts = list(guesses(contest.best.form.features.logs | logs))
            if len(starts) == 1 and starts[0].trend.size == contest.best.trend.size:
                starts = [replace(starts[0], hyperparameters=contest.best.hyperparameters)]
            trial = Contest(sites, starts, known_noise=noise == "known")
            contest = trial if trial.evidence - price * len(logs) > contest.evidence else contest
    return contest


def widen(contest: Contest, noise: Noise) -> None:
    """Enter every other kind of form."""
    _vary_kernel(contest)
    plain = contest.best
    for form in indices.proposals(contest.best):
        contest.enter([form(contest.best)])
    if contest.best.form.features.index.shape[1] > 1:
        contest.enter([indices.turned(contest.best).form])
    joint = contest.best
    contest.enter(effects_by_level(joint))
    for separate in contest.enter(candidates.separate_effects(joint)):
        contest.enter(candidates.beside_the_joint_term(joint, separate))
    contest.enter(candidates.missed_effects(contest.best))
    if contest.best is not plain:
        _vary_kernel(contest)
    process = contest.best
    contest.enter(candidates.line(process))
    if noise in ("varying", "constant"):
        for surface in contest.enter(candidates.exact(process)):
            contest.enter(candidates.smoother(surface))


def _vary_kernel(contest: Contest) -> None:
    """Another joint kernel mends a small part of the mean's error, so it is tried where that error counts."""
    start = contest.best
    is_usual = start.hyperparameters.kernel.name == USUAL_KERNEL and not start.hyperparameters.terms
    if is_usual and len(start.sites) > candidates.FEW_SITES:
        noise = start.scatter * start.sites.noise_shape / start.sites.count
        if np.mean(start.held_out[1] / (noise + start.held_out[1])) < _NOTABLE_ERROR:
            return
    contest.enter(candidates.product_form(start))
    start = contest.best
    contest.enter(candidates.smoother(start))
    if contest.best is start:
        contest.enter(candidates.rougher(start))
        if contest.best is not start:
            contest.enter(candidates.rougher(contest.best))


def look_again(contest: Contest, propose: Callable[[Surface], Iterable[Form]]) -> None:
    """Enter what the residuals of all the sites show, which a subset or a lost length may have hidden.

    A large table is calibrated on a subset, which would hide it again. So there a proposal keeps the values
    that the residuals gave it, and all the runs judge it.
    """
    for _ in range(2):
        best = contest.best
        if best.is_large:
            for form in propose(best):
                contest.admit(Surface(form, best.raw_sites, best.calibration))
        else:
            contest.enter(propose(best))
        if contest.best is best:
            return
