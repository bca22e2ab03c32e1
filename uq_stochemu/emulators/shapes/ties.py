"""Responses that repeat values: point masses, and counts.

A point mass is either a regime of its own, or what a limit cuts off a wider law; the evidence tells which. A
value that was rounded or cut off is known only to lie in an interval. It is replaced by a draw from a pilot's
law within that interval, and the evidence is that of the completed runs over the density of those draws.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.normal import NormalFit, constant_model, fit_normal
from uq_stochemu.emulators.fitting.weighing import WINDOW
from uq_stochemu.emulators.laws.coarse import CoarseLaw, Grain, log_probability_between
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Bounded, Coarse
from uq_stochemu.emulators.shapes.bounds import Limits
from uq_stochemu.emulators.shapes.candidates import DEPARTURE, Candidate, HeldOutFit, averaged, even_draws
from uq_stochemu.emulators.shapes.joint import Joint, with_known_terms
from uq_stochemu.emulators.shapes.pilot import ShapePilot
from uq_stochemu.emulators.shapes.regimes import gate_of
from uq_stochemu.emulators.shapes.scatter import FEWEST_RUNS
from uq_stochemu.emulators.shapes.search import Search
from uq_stochemu.emulators.tables.training import OutputRuns

# A point mass is a value that this many times more sites have than have any of its neighbours.
_PROMINENCE, _NEIGHBOURS, _MOST_ATOMS = 3, 2, 3
_MOST_STEPS_A_UNIT, _LARGEST_STEP = 10_000, 1_000_000
_MOST_COMPLETED_RUNS, _ROUNDS = 10_000, 6


def fit_with_ties(runs: OutputRuns, search: Search, logged: bool, previous: Model | None) -> Model:
    grain = find_grain(runs.response, logged)
    runs = runs.with_response(grain(runs.response)) if grain.per_unit else runs
    atoms = find_atoms(runs, grain)
    if not atoms and not grain.per_unit and not runs.is_constant:
        return search.fit(runs, None if _has_atom(previous) else previous).build()
    low, high = float(runs.response.min()), float(runs.response.max())
    # Counts end at zero, or at one step if they must have a logarithm.
    floor = float(grain.at_step(np.asarray(logged))) if grain.per_unit and (logged or low >= 0) else -np.inf
    limited = replace(grain, lower=low if low in atoms else floor, upper=high if high in atoms else np.inf)
    model = _tied(runs, atoms, limited, search, previous).build()
    return _with_ceiling(model, runs) if grain.per_unit else model


def _tied(
    runs: OutputRuns, atoms: list[float], grain: Grain, search: Search, previous: Model | None
) -> Candidate:
    while isinstance(previous, ModelAverage):
        previous = previous.members[0]
    if runs.is_constant or (atoms and _has_atom(previous)):
        return _as_regimes(runs, atoms, grain, search, previous)
    whole = fit_normal(runs, search.options)
    if not whole.has_scatter and not _has_flat_part(runs):
        return Candidate(0.0, lambda: _coarse(NormalModel(whole.model), replace(grain, per_unit=0)))
    if not atoms:
        return _completed(runs, whole, grain, search, previous)
    candidates = [_as_regimes(runs, atoms, grain, search, None)]
    at_limits = set(atoms) <= {grain.lower, grain.upper}
    if at_limits and whole.has_scatter and FEWEST_RUNS <= len(runs.values) <= _MOST_COMPLETED_RUNS:
        pilot = _IntervalPilot(
            ShapePilot(HeldOutFit(whole, _MOST_COMPLETED_RUNS), knows_scatter=False), grain
        )
        if pilot.log_evidence > candidates[0].log_evidence - WINDOW:
            candidates.append(_fitted(runs, *pilot.completed(), grain, search, None))
    return averaged(candidates)


def _has_flat_part(runs: OutputRuns) -> bool:
    """Whether several sites tie off any grid. On a grid, a smooth exact simulator repeats its values too."""
    X = runs.sites.X
    is_scattered = any(2 * len(np.unique(column)) > len(X) for column in X.T)
    return is_scattered and _sites_by_value(runs).max() > _PROMINENCE + 1


def _with_ceiling(model: Model, runs: OutputRuns) -> Model:
    """Counts may end at the greatest of them, as those of a fixed number of trials do."""
    top = np.asarray(runs.response.max())
    if np.sum(at_top := runs.response == top) < _PROMINENCE:
        return model
    law = model.law(runs.sites.X[runs.place[at_top]], epistemic=False)
    # Those runs gain the probability of all beyond them; no single one decides.
    gain = float(np.sum(np.fmin(log_ndtr(-law.score_below(top)) - law.log_mass(top), 1.0)))
    capped = Candidate(gain + 2 * DEPARTURE, lambda: _capped(model, float(top)))
    return averaged([Candidate(0.0, lambda: model), capped]).build()


def _capped(model: Model, top: float) -> Model:
    def capped(part: Model) -> Model:
        if isinstance(part, Coarse):
            return replace(part, grain=replace(part.grain, upper=min(part.grain.upper, top)))
        return part

    return _each_part(model, capped)


def has_ties(runs: OutputRuns, logged: bool) -> bool:
    """Whether the output is a count or has a point mass."""
    return bool(find_grain(runs.response, logged).per_unit or find_atoms(runs, Grain(logged=logged)))


def find_grain(response: Array, logged: bool) -> Grain:
    """With a step if y is a multiple of one, and so coarse that most runs share their value with another."""
    levels, counts = np.unique(response, return_counts=True)
    if len(levels) >= 3 and len(response) >= FEWEST_RUNS and np.sum(counts > 1) >= len(levels) / 4:
        values = np.exp(levels) if logged else levels
        step = Fraction(float(np.diff(values).min())).limit_denominator(_MOST_STEPS_A_UNIT)
        if 0 < step.numerator <= _LARGEST_STEP:
            grain = Grain(per_unit=step.denominator, logged=logged, size=step.numerator)
            steps = grain.steps(levels)
            # Values far apart, such as those of replicated exact runs, only happen to be multiples.
            if np.all(np.abs(steps - np.round(steps)) < 1e-9) and np.quantile(np.diff(steps), 0.25) < 1.5:
                return grain
    return Grain(logged=logged)


def _sites_by_value(runs: OutputRuns) -> Array:
    level = np.unique(runs.response, return_inverse=True)[1]
    return np.bincount(np.unique(level * len(runs.sites) + runs.place) // len(runs.sites))


def find_atoms(runs: OutputRuns, grain: Grain) -> list[float]:
    """The commonest first. Sites are counted, not runs, since an exact simulator repeats itself at a site."""
    levels = np.unique(runs.response)
    if len(levels) in (1, len(runs.response)):
        return []
    sites = _sites_by_value(runs)
    padded = np.pad(sites, _NEIGHBOURS)
    steps = [step for step in range(2 * _NEIGHBOURS + 1) if step != _NEIGHBOURS]
    beside = np.max([padded[step : step + len(sites)] for step in steps], axis=0)
    # Among rounded values, chance alone makes some several times commoner than their neighbours.
    usual = np.median(sites) > 1 or np.mean(sites > 1) > 0.1
    found = sites >= _PROMINENCE * (beside + usual * np.sqrt(beside + 1))
    if len(levels) == 2:
        found[np.argmax(sites)] = sites.max() >= _PROMINENCE
    found[0] |= bool(grain.per_unit and levels[0] == 0 and sites[0] >= _PROMINENCE)
    chosen = sorted(np.flatnonzero(found), key=lambda k: -sites[k])[: min(_MOST_ATOMS, len(levels) - 1)]
    return [float(levels[k]) for k in chosen]


def _has_atom(model: Model | None) -> bool:
    return isinstance(model, Regimes) and isinstance(model.second, Atom)


def _as_regimes(
    runs: OutputRuns, atoms: list[float], grain: Grain, search: Search, previous: Model | None
) -> Candidate:
    """Each atom has a gate, and the other runs have a shape within the limits."""
    if runs.is_constant:
        point = Grain(float(runs.response[0]), float(runs.response[0]), logged=grain.logged)
        return Candidate(0.0, lambda: Coarse(NormalModel(constant_model(runs)), point))
    if not atoms:
        search = replace(search, limits=replace(search.limits, lower=grain.lower, upper=grain.upper))
        if grain.per_unit:
            return _completed(runs, fit_normal(runs, search.options), grain, search, previous)
        return search.fit(runs, previous).wrapped(lambda model: _coarse(model, grain))
    value, tied = atoms[0], runs.response == atoms[0]
    if grain.per_unit:
        inward = int(value == grain.lower) - int(value == grain.upper)
        beside = float(grain.at_step(np.round(grain.steps(np.asarray(value))) + inward))
        grain = {1: replace(grain, lower=beside), -1: replace(grain, upper=beside), 0: grain}[inward]
    earlier = previous.first if isinstance(previous, Regimes) and _has_atom(previous) else None
    rest = _as_regimes(runs.take(~tied), atoms[1:], grain, search, earlier)
    gate = gate_of(runs, tied, search.options)
    return rest.wrapped(lambda model: Regimes(model, Atom(value), gate.field), gate.log_evidence)


def _completed(
    runs: OutputRuns, normal: NormalFit, grain: Grain, search: Search, previous: Model | None
) -> Candidate:
    """Counts, each moved to somewhere within its step."""
    steps = replace(grain, lower=-np.inf, upper=np.inf)
    low, high = steps.edge(runs.response, inclusive=False), steps.edge(runs.response)
    if len(runs.values) < FEWEST_RUNS or len(runs.values) > _MOST_COMPLETED_RUNS or not normal.has_scatter:
        response = low + (high - low) * even_draws(np.lexsort((runs.response, runs.place)))
        log_density = -float(np.log(high - low).sum())
    else:
        response, log_density = _IntervalPilot(
            ShapePilot(HeldOutFit(normal, len(runs.values))), steps
        ).completed()
    unlimited = replace(search, limits=Limits(in_units=search.limits.in_units))
    return _fitted(runs, response, log_density, grain, unlimited, previous, normal)


def _fitted(
    runs: OutputRuns,
    response: Array,
    log_density: float,
    grain: Grain,
    search: Search,
    previous: Model | None,
    near: NormalFit | None = None,
) -> Candidate:
    near = near if near and near.has_scatter else None
    return search.fit(runs.with_response(response), previous, near).wrapped(
        lambda model: _coarse(model, grain), -log_density
    )


def _coarse(model: Model, grain: Grain) -> Model:
    """Put on each part of a mixture, whose quantiles then still have a formula."""

    def coarse(part: Model) -> Model:
        lower, upper = (
            (part.bounds.lower, part.bounds.upper) if isinstance(part, Bounded) else (-np.inf, np.inf)
        )
        return Coarse(part, grain) if grain.per_unit or lower < grain.lower or upper > grain.upper else part

    return _each_part(model, coarse)


def _each_part(model: Model, change: Callable[[Model], Model]) -> Model:
    match model:
        case ModelAverage(members):
            return replace(model, members=tuple(_each_part(member, change) for member in members))
        case Regimes(first, second):
            return replace(model, first=_each_part(first, change), second=_each_part(second, change))
    return change(model)


@dataclass(frozen=True, eq=False)
class _IntervalPilot:
    """The pilot's regression, of a normal response that is seen through `grain`."""

    pilot: ShapePilot
    grain: Grain

    @property
    def log_evidence(self) -> float:
        return self._joint.log_evidence

    def completed(self) -> tuple[Array, float]:
        """A value within each run's interval, and the log density of those that were drawn."""
        law, held = self._law(self._joint.parameters), self.pilot.held
        low, high = law.score_below(held.values), law.score(held.values)
        log_mass = log_probability_between(low, high)
        drawn, side = log_mass > -np.inf, np.where(low > -high, -1.0, 1.0)
        draws = even_draws(np.lexsort((held.place, held.values)))
        scores = side * ndtri_exp(
            np.logaddexp(log_ndtr(np.minimum(side * low, side * high)), log_mass + np.log(draws))
        )
        values = np.where(drawn, law.inner.at_score(scores), held.values)
        return values, float(np.sum(law.inner.logpdf(values)[drawn] - log_mass[drawn]))

    def _law(self, parameters: Array) -> CoarseLaw:
        pilot, (mean, log_variance) = self.pilot, with_known_terms(self.pilot, parameters)
        return CoarseLaw(
            NormalLaw(pilot.offset + pilot.scale * mean, pilot.scale**2 * np.exp(log_variance)), self.grain
        )

    @cached_property
    def _joint(self) -> Joint:
        joint = Joint(
            self.pilot,
            [],
            np.zeros(0),
            lambda parameters, values: np.maximum(self._law(parameters).log_likelihood(values), -1e6),
            lambda parameters, u: self._law(parameters).at_score(u),
            raw=True,
        )
        for _ in range(_ROUNDS):
            before = joint.gain
            if joint.advance().gain < before + 0.5:
                break
        return joint
