"""Responses that repeat values: point masses, and counts.

A point mass is either a regime of its own, or what a limit cuts off a wider law; the evidence tells which. A
value that was rounded or cut off is known only to lie in an interval. It is replaced by a draw from a pilot's
law within that interval, and the evidence is that of the completed runs over the density of those draws.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.normal import NormalFit, fit_normal
from uq_stochemu.emulators.fitting.weighing import WINDOW
from uq_stochemu.emulators.laws.coarse import CoarseLaw, Grain, log_probability_between
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Bounded, Coarse
from uq_stochemu.emulators.shapes.bounds import Limits
from uq_stochemu.emulators.shapes.candidates import Candidate, HeldOut, averaged, even_draws
from uq_stochemu.emulators.shapes.joint import Joint, with_known_terms
from uq_stochemu.emulators.shapes.pilot import Pilot
from uq_stochemu.emulators.shapes.regimes import gate_of
from uq_stochemu.emulators.shapes.scatter import FEWEST_RUNS
from uq_stochemu.emulators.shapes.search import Search
from uq_stochemu.emulators.tables.training import OutputRuns

# A point mass is a value that this many times more sites have than have any of its neighbours.
_PROMINENCE, _NEIGHBOURS, _MOST_ATOMS = 3, 2, 3
_MOST_STEPS_A_UNIT = 10_000
_MOST_COMPLETED_RUNS, _ROUNDS = 10_000, 6


def fit_with_ties(runs: OutputRuns, search: Search, logged: bool, previous: Model | None) -> Model:
    grain = Grain(per_unit=steps_per_unit(runs.response, logged), logged=logged)
    atoms = find_atoms(runs, grain)
    if not atoms and not grain.per_unit:
        return search.fit(runs, None if _has_atom(previous) else previous).build()
    low, high = float(runs.response.min()), float(runs.response.max())
    lower = low if low in atoms else 0.0 if grain.per_unit and low >= 0 and not logged else -np.inf
    limited = replace(grain, lower=lower, upper=high if high in atoms else np.inf)
    if isinstance(previous, ModelAverage):
        previous = previous.members[0]
    if atoms and _has_atom(previous):
        return _as_regimes(runs, atoms, limited, search, previous).build()
    whole = fit_normal(runs, search.options)
    if not whole.has_scatter:  # an exact simulator on a grid repeats its values too
        return _coarse(NormalModel(whole.model), replace(limited, per_unit=0))
    if not atoms:
        return _completed(runs, whole, limited, search, previous).build()
    candidates = [_as_regimes(runs, atoms, limited, search, None)]
    if set(atoms) <= {low, high} and FEWEST_RUNS <= len(runs.values) <= _MOST_COMPLETED_RUNS:
        pilot = _IntervalPilot(Pilot(HeldOut(whole, _MOST_COMPLETED_RUNS), knows_scatter=False), limited)
        if pilot.log_evidence > candidates[0].log_evidence - WINDOW:
            candidates.append(_fitted(runs, *pilot.completed(), limited, search, None))
    return averaged(candidates).build()


def has_ties(runs: OutputRuns, logged: bool) -> bool:
    """Whether the output is a count or has a point mass."""
    return bool(steps_per_unit(runs.response, logged) or find_atoms(runs, Grain(logged=logged)))


def steps_per_unit(response: Array, logged: bool) -> int:
    """k if y is a multiple of 1/k and so coarse that most runs share their value with another; else 0."""
    levels, counts = np.unique(response, return_counts=True)
    if len(levels) < 3 or len(response) < FEWEST_RUNS or np.sum(counts > 1) < len(levels) / 4:
        return 0
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.exp(levels) if logged else levels
        for per_unit in (1, np.round(1 / np.diff(values).min())):
            steps = values * per_unit
            if 1 <= per_unit <= _MOST_STEPS_A_UNIT and np.all(np.abs(steps - np.round(steps)) < 1e-9):
                grain = Grain(per_unit=int(per_unit), logged=logged)
                # Values far apart, such as those of replicated exact runs, only happen to be whole.
                if np.array_equal(grain(levels), levels) and np.quantile(np.diff(steps), 0.25) < 1.5:
                    return int(per_unit)
    return 0


def find_atoms(runs: OutputRuns, grain: Grain) -> list[float]:
    """The commonest first. Sites are counted, not runs, since an exact simulator repeats itself at a site."""
    levels, level = np.unique(runs.response, return_inverse=True)
    if len(levels) in (1, len(level)):
        return []
    sites = np.bincount(np.unique(level * len(runs.sites) + runs.place) // len(runs.sites))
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
    if not atoms:
        search = replace(search, limits=replace(search.limits, lower=grain.lower, upper=grain.upper))
        if grain.per_unit and not runs.is_constant:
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
        response, log_density = _IntervalPilot(Pilot(HeldOut(normal, len(runs.values))), steps).completed()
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
    match model:
        case ModelAverage(members):
            return replace(model, members=tuple(_coarse(member, grain) for member in members))
        case Regimes(first, second):
            return replace(model, first=_coarse(first, grain), second=_coarse(second, grain))
    lower, upper = (
        (model.bounds.lower, model.bounds.upper) if isinstance(model, Bounded) else (-np.inf, np.inf)
    )
    return Coarse(model, grain) if grain.per_unit or lower < grain.lower or upper > grain.upper else model


@dataclass(frozen=True, eq=False)
class _IntervalPilot:
    """The pilot's regression, of a normal response that is seen through `grain`."""

    pilot: Pilot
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
