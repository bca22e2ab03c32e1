"""Try the families on the basis of a normal fit, and finish those that have weight."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.families import REGISTRY
from uq_stochemu.emulators.families.normal import NORMAL
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.fitting.families.bases import Bases
from uq_stochemu.emulators.fitting.families.entries import Entrant, Entries, FamilySearch
from uq_stochemu.emulators.fitting.families.evidence import EvidenceScale
from uq_stochemu.emulators.fitting.families.fit import FamilyFit, fit_family, refitted
from uq_stochemu.emulators.fitting.families.groups import widened_by_groups
from uq_stochemu.emulators.fitting.indices import redirected
from uq_stochemu.emulators.fitting.normal import NormalFit, fit_normal
from uq_stochemu.emulators.fitting.weighing import WINDOW, Candidate
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.grains import MOST_STATES, has_few_values
from uq_stochemu.emulators.tables.training import even_draws
from uq_stochemu.gp.sites import Sites

# The families are compared on so many runs. Those that have weight then learn from as many as fill a design
# matrix of this many numbers.
_COMPARED_RUNS, _MOST_NUMBERS = 4000, 2**24
# A step is fine if a normal fit's scatter is this many of them in nine runs of ten.
_FINE_STEPS = 1.5
# In nats a run: a shape that gains this much has misled the normal fit about the form of the mean.
_MISLEADING = 0.15
_SLACK = 4.0  # a moving shape may gain so many times what its score test promises
_MOST_FAMILIES = 4  # each costs a prediction of its own
_NEEDS = dict.fromkeys(["counts", "trials"], "whole numbers, or multiples of one step") | {
    "states": f"from 3 to {MOST_STATES} distinct values"
}


@dataclass(frozen=True, eq=False)
class FamilyContest:
    """Of the runs of a normal fit. Each counts `weight` times in showing a shape.

    If the fit's form `is_settled`, its basis serves every family. Else a basis of a family's own has the
    form of an `earlier` fit's location, if there is one.
    """

    search: FamilySearch
    normal: NormalFit
    weight: float = 1.0
    is_settled: bool = False
    earlier: Field | None = None

    @cached_property
    def has_density(self) -> bool:
        """Whether the runs are fine enough for a density, so that the engine's own fits are rivals."""
        observed = self._entries.observed(self.search.grain.logged)
        is_fine = np.quantile(12 * observed.rounding / observed.variance, 0.9) <= _FINE_STEPS**-2
        return bool(is_fine and not observed.is_cut_off.any() and not has_few_values(observed.y))

    def candidates(self, rival: float) -> list[Candidate]:
        """With the log evidence of a density on the modelling scale, as the `rival` has."""
        least, entries, like = self._scale.own(rival - WINDOW), self._entries, self._reference
        tried, has_steps = list(entries.others()), bool(self.search.grain.per_unit)
        if like is None:  # a basis of its own may yet give back what this one cost
            least += self.normal.occam - 2 * WINDOW
            if not self.search.names and (has_steps or not has_few_values(entries.response)):
                tried.insert(len(tried) * has_steps, entries.plain)
        fits = self._fitted(self._bases, entries, tried, least, like)
        straight = [fit for fit in [*fits, like] if fit and fit.entry.is_straight]
        if fits and self._deserves_a_basis(max(fits, key=_evidence), least):
            fits = self._refined(sorted(fits, key=_evidence, reverse=True)[:_MOST_FAMILIES], tried, least)
        if straight:
            fits = self._with_straight_links(fits, tried, least, max(straight, key=_evidence))
        if (best := max([*fits, *filter(None, [like])], key=_evidence, default=None)) is None:
            return []
        shown = np.max([each.misfit(self.weight)[1:] for each in {best, like or best}], axis=0)
        if shown.max() > 0 and best.log_evidence + _SLACK * shown.max() > least:
            moving = [entry for each in tried for entry in each.with_moving_shape(int(shown.argmax()))]
            guessed, far = best.guessing(entries), best.log_evidence - 5 * WINDOW
            fits += filter(None, (fit_family(each, guessed, best.bases, far, best) for each in moving))
        fits = sorted(fits, key=_evidence, reverse=True)[:_MOST_FAMILIES]
        return [
            Candidate(
                self._scale.common(fit),
                partial(self._finished, fit),
                fit is best and fit.is_textbook,
                "learned"
                if fit.has_learned_end
                else "abrupt"
                if entries.heads_for_an_end(fit.entry)
                else None,
            )
            for fit in fits
        ]

    def resembling(
        self, leader: FamilyModel, on_logarithm: bool, bases: Bases, like: FamilyFit | None = None
    ) -> FamilyFit | None:
        """Another output's family at its kind of placement, on the `bases` that it lends, from its fit."""
        entry = self._entries.like(leader.family, leader.placement, on_logarithm)
        bases = bases if self._is_whole else self._bases
        fit = None if entry is None else fit_family(entry, self._entries, bases, like=like)
        return fit and self._with_its_scatter(fit)

    def refusal(self) -> ValueError:
        """For a family that was named, and that cannot give these runs."""
        family, y = REGISTRY[self.search.names[0]], self._entries.observed(False).y
        need = _NEEDS.get(family.support, "values that lie within its support")
        return ValueError(
            f"shape={family.name!r} needs {need}, but {self.normal.runs.name!r} takes "
            f"{len(np.unique(y)):,} values from {y.min():g} to {y.max():g}. "
            "Name another family, give support=, or leave shape='auto'."
        )

    def _rows(self, most: int) -> Array:
        """Spread over the table, with the least and the greatest run, and one of each state."""
        response = self.normal.runs.response
        if len(response) <= most:
            return np.arange(len(response))
        firsts = np.unique(response, return_index=True)[1]
        ends = firsts if has_few_values(response) else firsts[[0, -1]]
        return np.union1d(np.argsort(even_draws(np.arange(len(response))))[:most], ends)

    def _inputs(self, rows: Array) -> Array:
        return self.normal.runs.sites.X[self.normal.runs.place[rows]]

    @cached_property
    def _compared(self) -> Array:
        return self._rows(_COMPARED_RUNS)

    @property
    def _is_whole(self) -> bool:
        return len(self._compared) == len(self.normal.runs.values)

    @cached_property
    def _bases(self) -> Bases:
        return Bases(self.normal.model, self._inputs(self._compared))

    @cached_property
    def _entries(self) -> Entries:
        return self._entries_at(self._compared, self._bases)

    def _entries_at(self, rows: Array, bases: Bases) -> Entries:
        runs = self.normal.runs
        variance = np.maximum(bases.noise, 1e-12 * runs.scale**2)
        return Entries(self.search, runs.response[rows], bases.level, variance)

    @cached_property
    def _reference(self) -> FamilyFit | None:
        """The normal fit again, on the basis. What a family gains over this, it gains over the engine's."""
        if not self.has_density or self.search.is_named:
            return None
        return fit_family(self._entries.plain, self._entries, self._bases)

    def _fitted(
        self,
        bases: Bases,
        entries: Entries,
        tried: Iterable[Entrant],
        least: float,
        like: FamilyFit | None = None,
    ) -> list[FamilyFit]:
        """Each starts from the best so far, at first `like`, and is left out if that gives it no chance."""
        fits: list[FamilyFit] = []
        guessed = entries if like is None else like.guessing(entries)
        for entry in tried:
            if like and like.promise(entry, guessed) < least:
                continue
            if fit := fit_family(entry, guessed, bases, least, like):
                fits.append(fit)
                least = max(least, self._scale.least_beside(fit))
                if like is None or fit.log_evidence > like.log_evidence:
                    like, guessed = fit, fit.guessing(entries)
        return fits

    def _with_straight_links(
        self, fits: list[FamilyFit], tried: list[Entrant], least: float, like: FamilyFit
    ) -> list[FamilyFit]:
        """The first basis suits such a link, so where a shape shows, a family with a logarithm tries it too.

        `like` is the best fit that has one.
        """
        best = {fit.entry.identity: fit for fit in fits}
        guessed, y = like.guessing(self._entries), self._entries.observed(False).y
        for entry in (straight for each in tried for straight in each.straightened(y)):
            least = max([least, *map(self._scale.least_beside, best.values())])
            shown = like.log_evidence + WINDOW if like.entry.family is NORMAL else -np.inf
            if like.promise(entry, guessed) <= max(least, shown):
                continue
            if fit := fit_family(entry, guessed, self._bases, least, like):
                best[entry.identity] = max(best.get(entry.identity, fit), fit, key=_evidence)
                if fit.log_evidence > like.log_evidence:
                    like, guessed = fit, fit.guessing(self._entries)
        return list(best.values())

    def _refined(self, fits: list[FamilyFit], tried: list[Entrant], least: float) -> list[FamilyFit]:
        """Each at its best: perhaps on a basis made for the leader's link, or with a link that turns."""
        leader, y = fits[0], self._entries.observed(False).y
        least, guessed = max(least, leader.log_evidence - WINDOW), leader.guessing(self._entries)

        bases, near = self._bases_for(leader), [fit for fit in fits if fit.log_evidence > least - WINDOW]
        near = [_better(fit, fit.entry, guessed, bases, least) for fit in near]
        if near[0].log_evidence > leader.log_evidence + WINDOW:  # the first basis may have sunk others too
            rest = [entry for entry in tried if all(entry is not fit.entry for fit in near)]
            near += self._fitted(bases, self._entries, rest, near[0].log_evidence - WINDOW, near[0])
        for place, fit in enumerate(near):
            for entry in fit.entry.turned(y):
                near[place] = _better(near[place], entry, guessed, fit.bases, least, near[place])
        return near

    def _deserves_a_basis(self, leader: FamilyFit, least: float) -> bool:
        """The engine's form is that of the mean of the response, which another link bends."""
        if self.is_settled or leader.log_evidence < least + 2 * WINDOW:
            return False
        entry, logged = leader.entry, self.search.grain.logged
        has_own_link = entry.on_logarithm == logged and (entry.is_straight or entry.family.support == "real")
        is_alike = has_own_link or (
            logged and entry.family.support == "positive" and not entry.placement.origin
        )
        if self._reference is None or not is_alike:
            return True
        return leader.log_evidence - self._reference.log_evidence > _MISLEADING * len(self._compared)

    def _bases_for(self, leader: FamilyFit) -> Bases:
        """From the engine's fit to the working response of iteratively reweighted least squares.

        Not if an input tells groups apart. A family would spend a richer basis on their effects.
        """
        if _has_input_of_group(self.normal.runs.sites):
            return self._bases
        response, information = leader.working_response()
        runs = self.normal.runs.take(self._compared).with_response(response)
        shape = runs.sites.count / np.bincount(runs.place, information)
        shape /= np.median(shape)
        working = replace(runs, sites=runs.sites.with_noise_shape(shape))
        start = self.earlier and redirected(self.earlier, working)
        form = None if start is None else OutputModel(start, Field.zero(start.inputs, 0.0), 1.0)
        fit = fit_normal(working, self.search.options, form, search=form is None, noise="constant")
        odds = fit.occam - self.normal.occam
        return Bases(fit.model, self._bases.X, shape[runs.place], odds) if fit.has_scatter else self._bases

    @cached_property
    def _scale(self) -> EvidenceScale:
        return EvidenceScale(
            self.normal, self._compared, self._entries, self._reference, self._bases.level, self.weight
        )

    def _with_its_scatter(self, fit: FamilyFit) -> FamilyFit:
        """What a basis leaves out stays uncertain however many runs there are."""
        if {*fit.chosen[1:]} <= {fit.bases.constant, fit.bases.shape}:
            return fit
        richer = fit.bases.for_scatter(fit.found.spreads[fit.fitter.parts[1]])
        return _better(fit, fit.entry, fit.guessing(self._entries), richer, -np.inf, fit) if richer else fit

    def _finished(self, fit: FamilyFit) -> Model:
        return self.model(self._with_its_scatter(fit))

    def model(self, fit: FamilyFit) -> Model:
        runs, rows = self.normal.runs, self._rows(max(_MOST_NUMBERS // len(fit.found.mean), _COMPARED_RUNS))
        if not self._is_whole:
            X = self._inputs(rows)
            whole = refitted(fit, self._entries_at(rows, Bases(self.normal.model, X)), X)
            fit, rows = (fit, self._compared) if whole is None else (whole, rows)
        root = fit.found.root
        if runs.sites.groups is not None:
            root = widened_by_groups(
                fit, self.normal.model, self._inputs(rows), runs.sites.groups[runs.place[rows]]
            )
        model = FamilyModel(fit.entry.family.name, fit.entry.placement, fit.joint(root), self.normal.model)
        return self._entries.on_modelling_scale(fit.entry, model)


def _better(
    fit: FamilyFit,
    entry: Entrant,
    entries: Entries,
    bases: Bases,
    least: float,
    like: FamilyFit | None = None,
) -> FamilyFit:
    """The fit of that entry on those bases, if it beats `fit`; else `fit`."""
    other = fit_family(entry, entries, bases, max(least, fit.log_evidence), like)
    return max(fit, other or fit, key=_evidence)


def _has_input_of_group(sites: Sites) -> bool:
    """Whether an input varies only between groups, as a record's duration does."""
    if sites.groups is None:
        return False
    is_shared = np.all([np.ptp(sites.X[rows], axis=0) == 0 for rows in sites.members()], axis=0)
    return bool(np.ptp(sites.X[:, is_shared], axis=0).any())


def _evidence(fit: FamilyFit) -> float:
    return fit.log_evidence
