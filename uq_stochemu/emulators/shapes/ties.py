"""Responses that repeat values: point masses, counts and states.

A point mass is either a regime of its own, or what a limit cuts off a wider law; the evidence tells which.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.special import logit

from uq_stochemu.emulators.families import REGISTRY
from uq_stochemu.emulators.fitting.families.entries import FamilySearch
from uq_stochemu.emulators.fitting.families.placements import WHOLES
from uq_stochemu.emulators.fitting.normal import NormalFit, constant_model
from uq_stochemu.emulators.fitting.weighing import WINDOW, Candidate, averaged
from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Coarse, Logged
from uq_stochemu.emulators.shapes.regimes import gate_of
from uq_stochemu.emulators.shapes.search import FEWEST_RUNS, IsBeaten, Search, never_beaten
from uq_stochemu.emulators.tables.grains import (
    PROMINENCE,
    crowded_ends,
    find_atoms,
    find_grain,
    has_few_values,
    sites_by_value,
)
from uq_stochemu.emulators.tables.screening import blow_ups
from uq_stochemu.emulators.tables.training import OutputRuns

_CHECKED_RUNS = 2000


def fit_response(runs: OutputRuns, families: FamilySearch, previous: Model | None) -> Model:
    """The `families` come with any known limits as their grain, and get the steps that the runs show."""
    y = np.exp(runs.response) if families.grain.logged else runs.response
    if (far := blow_ups(y)).any():  # a regime of their own, so that they leave the scatter of the rest alone
        rest, own = runs.take(~far), runs.take(far)
        search = Search(families.options, None)
        second = Atom(own.offset) if own.is_constant else search.fit(own).build()
        return Regimes(fit_response(rest, families, None), second, gate_of(runs, far, families.options).field)
    is_count = families.is_named and REGISTRY[families.names[0]].support in ("counts", "trials")
    if is_count and runs.sites.groups is not None and len(REGISTRY[families.names[0]].parameters) == 1:
        # That is the law within a group. A run from a new group scatters more than it allows.
        families = replace(families, names=(), is_named=False)
    limits = families.grain
    steps = find_grain(runs.response, limits.logged, is_count)
    lower, upper = steps.inwards(limits.lower, limits.upper)
    grain = replace(steps, lower=lower, upper=upper)
    return _fit_with_ties(runs, Search(families.options, replace(families, grain=grain)), previous)


def _fit_with_ties(runs: OutputRuns, search: Search, previous: Model | None) -> Model:
    grain = search.grain
    runs = runs.with_response(grain(runs.response)) if grain.per_unit else runs
    atoms, low, high = find_atoms(runs), float(runs.response.min()), float(runs.response.max())
    ends = (
        {*atoms, *crowded_ends(runs)}
        if grain.per_unit
        else set(atoms := atoms + _on_a_bound(runs, atoms, search))
    )
    if grain.per_unit and not grain.origin:  # counts end at zero, or at one step under a logarithm
        end = float(grain.at_step(np.asarray(grain.logged)))
        grain = replace(grain, lower=max(grain.lower, end)) if low >= end else grain
        grain = replace(grain, upper=min(grain.upper, 0.0)) if high <= 0 and not grain.logged else grain
    grain = replace(
        grain, lower=low if low in ends else grain.lower, upper=high if high in ends else grain.upper
    )
    search = search.through(grain)
    if runs.is_constant or not (atoms or grain.per_unit or has_few_values(runs.response)):
        return _as_regimes(runs, [], search, None if _has_atom(previous) else previous).build()
    return _tied(runs, atoms, search, previous).build()


def _tied(runs: OutputRuns, atoms: list[float], search: Search, previous: Model | None) -> Candidate:
    while isinstance(previous, ModelAverage):
        previous = previous.members[0]
    if atoms and _has_atom(previous):
        return _as_regimes(runs, atoms, search, previous)
    grain, whole = search.grain, cache(partial(search.normal_fit, runs, previous))
    if not _has_flat_part(runs) and not whole().has_scatter:
        return Candidate(0.0, lambda: within(NormalModel(whole().model), replace(grain, per_unit=0)))
    is_discrete = grain.per_unit or has_few_values(runs.response)
    is_named, is_varied = search.families and search.families.is_named, len(np.unique(runs.response)) > 2
    is_rich = is_varied and (len(runs.values) >= FEWEST_RUNS or (is_named and is_discrete))
    may_be_one_law = (is_rich or not atoms) and (is_discrete or set(atoms) <= {grain.lower, grain.upper})
    if not (may_be_one_law and whole().has_scatter):
        return _as_regimes(runs, atoms, search, None)
    if not is_discrete:
        return _cut_off_or_regimes(whole(), atoms, search, previous)
    one_law = _in_steps(search.around(whole(), previous), runs, search)
    model = one_law.build()
    suspects = dict.fromkeys([*atoms, *(end for end in (grain.lower, grain.upper) if end in runs.response)])
    atoms = [value for value in suspects if grain.per_unit and _is_misjudged(value, model, runs)]
    candidates = [Candidate(one_law.log_evidence, lambda: model)]
    return averaged(candidates + ([_as_regimes(runs, atoms, search, None)] if atoms else []))


def _cut_off_or_regimes(
    whole: NormalFit, atoms: list[float], search: Search, previous: Model | None
) -> Candidate:
    """A textbook law within the limits that beats the regimes' plain laws ends their search for a shape."""
    runs, was_cut_off = whole.runs, isinstance(previous, Coarse) and previous.grain == search.grain
    if was_cut_off and (kept := search.family_candidates(whole, -np.inf, previous)):
        return _in_steps(averaged(kept), runs, search)
    tried: list[list[Candidate]] = []

    def cut_off(rival: float) -> list[Candidate]:
        """The first rival is the lowest, so the families are fitted once."""
        if not tried:
            tried.append(search.family_candidates(whole, rival))
        return tried[0]

    def is_beaten(evidence: float) -> bool:
        plain = (each for each in cut_off(evidence) if each.is_textbook and each.end != "learned")
        return any(each.log_evidence > evidence + WINDOW for each in plain)

    regimes = _as_regimes(runs, atoms, search, None, is_beaten)
    return averaged([regimes, *(_in_steps(each, runs, search) for each in cut_off(regimes.log_evidence))])


def _on_a_bound(runs: OutputRuns, atoms: list[float], search: Search) -> list[float]:
    """An extreme run at exactly zero, a whole or an end of the support. With noise that is no chance."""
    y, grain = runs.response, search.grain
    if grain.logged or len(y) < FEWEST_RUNS or has_few_values(y) or len(np.unique(y)) < 3:
        return []
    usual = (0.0, grain.lower), (0.0, grain.upper, *WHOLES * bool(y.min() >= 0))
    found = [
        float(end)
        for end, own in zip((y.min(), y.max()), usual, strict=True)
        if end in own and end not in atoms
    ]
    return found if found and search.normal_fit(runs, None).has_scatter else []


def _has_flat_part(runs: OutputRuns) -> bool:
    """Whether several sites tie off any grid. On a grid, a smooth exact simulator repeats its values too."""
    X = runs.sites.X
    is_scattered = any(2 * len(np.unique(column)) > len(X) for column in X.T)
    return is_scattered and sites_by_value(runs).max() > PROMINENCE + 1


def _is_misjudged(value: float, model: Model, runs: OutputRuns) -> bool:
    """A score test: would a logistic regression improve on the model's own odds of this value?"""
    rows = slice(None, None, -(-len(runs.values) // _CHECKED_RUNS))
    law = model.law(runs.sites.X[runs.place[rows]], epistemic=False)
    chance = np.clip(np.exp(law.log_mass(np.asarray(value))), 1e-6, 1 - 1e-6)
    terms = np.array([np.ones(len(chance)), logit(chance)])
    score = terms @ ((runs.response[rows] == value) - chance)
    information = (terms * chance * (1 - chance)) @ terms.T + np.eye(2)
    return bool(score @ np.linalg.solve(information, score) / 2 > WINDOW)


def _has_atom(model: Model | None) -> bool:
    return isinstance(model, Regimes) and isinstance(model.second, Atom)


def _as_regimes(
    runs: OutputRuns,
    atoms: list[float],
    search: Search,
    previous: Model | None,
    is_beaten: IsBeaten = never_beaten,
) -> Candidate:
    """Each atom has a gate, and the other runs have a shape within the limits."""
    grain = search.grain
    if runs.is_constant:
        point = Grain(float(runs.response[0]), float(runs.response[0]), logged=grain.logged)
        return Candidate(0.0, lambda: Coarse(NormalModel(constant_model(runs)), point))
    if not atoms:
        return _in_steps(search.fit(runs, previous, is_beaten), runs, search)
    value, tied = atoms[0], runs.response == atoms[0]
    if grain.per_unit:
        inward = int(value == grain.lower) - int(value == grain.upper)
        beside = float(grain.at_step(np.round(grain.steps(np.asarray(value))) + inward))
        grain = {1: replace(grain, lower=beside), -1: replace(grain, upper=beside), 0: grain}[inward]
    earlier = previous.first if isinstance(previous, Regimes) and _has_atom(previous) else None
    gate, inside = gate_of(runs, tied, search.options), search.through(grain)
    rest = _as_regimes(
        runs.take(~tied), atoms[1:], inside, earlier, lambda own: is_beaten(own + gate.log_evidence)
    )
    return rest.wrapped(lambda model: Regimes(model, Atom(value), gate.field), gate.log_evidence)


def _in_steps(candidate: Candidate, runs: OutputRuns, search: Search) -> Candidate:
    """From a density of the response to the probability of what was observed."""
    return candidate.wrapped(
        lambda model: within(model, search.grain), search.grain.log_widths(runs.response)
    )


def within(model: Model, grain: Grain) -> Model:
    """Put on each part of a mixture that needs it, whose quantiles then still have a formula."""

    def coarse(part: Model) -> Model:
        (lower, upper), core = part.ends, part.inner if isinstance(part, Logged) else part
        needs_steps = grain.per_unit and not (isinstance(core, FamilyModel) and core.family.is_discrete)
        return Coarse(part, grain) if needs_steps or lower < grain.lower or upper > grain.upper else part

    return _each_part(model, coarse)


def _each_part(model: Model, change: Callable[[Model], Model]) -> Model:
    match model:
        case ModelAverage(members):
            return replace(model, members=tuple(_each_part(member, change) for member in members))
        case Regimes(first, second):
            return replace(model, first=_each_part(first, change), second=_each_part(second, change))
    return change(model)
