"""The search for the shape of a response.

A normal fit comes first, and the families are tried on its basis. Pilots then propose two regimes, a knee
and a free curve. A proposal goes to the engine only if its pilot promises more than the best fit so far.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.fitting.candidates import FEW_SITES
from uq_stochemu.emulators.fitting.families.contest import FamilyContest
from uq_stochemu.emulators.fitting.families.entries import FamilySearch
from uq_stochemu.emulators.fitting.normal import NormalFit, NormalSearch, fit_normal
from uq_stochemu.emulators.fitting.weighing import (
    NEGLIGIBLE_GAIN,
    WINDOW,
    Candidate,
    Standings,
    averaged,
    keeping_an_open_end,
)
from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu.emulators.laws.scales import Bounds
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import ModelAverage, Regimes
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.models.joint import JointField
from uq_stochemu.emulators.models.normal import NormalModel, form_of
from uq_stochemu.emulators.models.shaped import Bounded, Coarse, Curved, Kneed, Logged, Skewed
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.shapes.bent import along, bounded, curved_candidates, through
from uq_stochemu.emulators.shapes.candidates import DEPARTURE, HeldOutFit
from uq_stochemu.emulators.shapes.knee import KneeFit, find_knee
from uq_stochemu.emulators.shapes.pilot import MOST_RUNS, ShapePilot
from uq_stochemu.emulators.shapes.regimes import Sides, drawn_labels, gate_of, joined, shares_under
from uq_stochemu.emulators.shapes.splits import Split, find_split
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns

FEWEST_RUNS = 20
_DEPTH = 3
_TURN = 0.25  # of the greatest run, where a logarithm may turn straight

# From the log evidence without any knee or curve: whether another account of the runs makes those idle.
IsBeaten = Callable[[float], bool]


def never_beaten(log_evidence: float) -> bool:
    return False


@dataclass(frozen=True)
class Search:
    """Without `families`, the scatter is normal and only cuts are sought. `depth` splits are left."""

    options: Options
    families: FamilySearch | None
    depth: int = _DEPTH

    @property
    def grain(self) -> Grain:
        return Grain() if self.families is None else self.families.grain

    def through(self, grain: Grain) -> "Search":
        """For a response that this grain has rounded and clipped."""
        return replace(self, families=self.families and replace(self.families, grain=grain))

    def fit(
        self, runs: OutputRuns, previous: Model | None = None, is_beaten: IsBeaten = never_beaten
    ) -> Candidate:
        """With a `previous` model of most of these runs, its kind is kept if it can be."""
        if previous is not None and (kept := self._refit(runs, previous)):
            return kept
        if runs.is_constant:
            return self.around(fit_normal(runs, self.options))
        normal = NormalSearch(runs, self.options)
        return self._early_branches(normal) or self.around(normal.fit(), None, is_beaten)

    def normal_fit(self, runs: OutputRuns, previous: Model | None) -> NormalFit:
        """With the forms of a `previous` model, if it has them on the modelling scale."""
        form = normal_form(previous)
        return fit_normal(runs, self.options, form, search=form is None)

    def around(
        self, normal: NormalFit, previous: Model | None = None, is_beaten: IsBeaten = never_beaten
    ) -> Candidate:
        """The average of a normal fit and of the families and shapes that its runs call for."""
        held, runs = HeldOutFit(normal), normal.runs
        contest = self._contest(held, previous)
        if not _may_have_a_shape(held, contest):
            return self._plain(held, contest)
        pilot = ShapePilot(held.fewer(MOST_RUNS))
        split = find_split(pilot, is_odd=False) if self.depth else None
        # No one law leaves a gap, so two branches that have one come first, and may end the search.
        is_parted = split and split.has_gap and split.gain > WINDOW and (self.families or split.is_cut)
        branches = self._split(runs, pilot.held.rows, split) if split and is_parted else None
        plain = self._plain(held, contest, rival=branches.log_evidence if branches else -np.inf)
        if branches and branches.log_evidence > plain.log_evidence + WINDOW:
            return branches
        standings, has_families = Standings([plain, branches]), contest is not None
        del contest  # so that its fits are freed if `plain` loses
        if is_beaten(standings.best):
            return averaged(standings.candidates)
        has_shape = plain.log_evidence > normal.log_evidence + WINDOW
        is_uneven = runs.sites.groups is not None and (has_shape or normal.model.variance_uses_mean)
        if has_families and (is_uneven or (has_shape and len(runs.sites) <= FEW_SITES)):
            standings.enter(self._logarithms(runs))
        proposals = self._proposals(pilot, plain, None if is_parted else split)
        for promise, fit in sorted(proposals, key=lambda each: -each[0]):
            if promise > standings.best + NEGLIGIBLE_GAIN * len(runs.values):
                standings.enter([fit()])
        # A curve can mimic any other shape, so it comes last and hides none.
        if self.families and self.depth == _DEPTH and not _is_settled(plain, pilot):
            doubted = partial(self._bent._scattered, in_doubt=True)
            standings.enter(curved_candidates(pilot, plain, standings.best, self.options, doubted))
        return averaged(standings.candidates)

    def family_candidates(
        self, normal: NormalFit, rival: float, previous: Model | None = None
    ) -> list[Candidate]:
        return contest.candidates(rival) if (contest := self._contest(HeldOutFit(normal), previous)) else []

    @property
    def _bent(self) -> "Search":
        """On a scale that the search itself has bent, only skew and tails are left to learn."""
        return replace(
            self, families=self.families and FamilySearch(self.options, Grain(), names=("flexible",))
        )

    def _fit_bent(self, runs: OutputRuns) -> Candidate:
        return self._bent._scattered(fit_normal(runs, self.options))

    def _contest(self, held: HeldOutFit, previous: Model | None = None) -> FamilyContest | None:
        runs = held.fit.runs
        if self.families is None or runs.is_constant or not held.fit.has_scatter:
            return None
        if len(runs.values) < FEWEST_RUNS and not self.families.is_named:
            return None
        is_settled = self.families.names == ("flexible",)
        return FamilyContest(self.families, held.fit, held.weight, is_settled, _location_form(previous))

    def _scattered(
        self, normal: NormalFit, in_doubt: bool = False, previous: Model | None = None
    ) -> Candidate:
        held = HeldOutFit(normal)
        return self._plain(held, self._contest(held, previous), in_doubt)

    def _plain(
        self, held: HeldOutFit, contest: FamilyContest | None, in_doubt: bool = False, rival: float = -np.inf
    ) -> Candidate:
        """One law for all runs. `in_doubt` keeps skew and tails uncertain, on a scale made normal."""
        fit = held.fit

        def build() -> Model:
            normal, runs = NormalModel(fit.model), len(fit.runs.values) * held.weight if in_doubt else None
            is_doubted = contest is not None and (in_doubt or held.is_scatter_in_doubt)
            return Skewed.unbent(normal, runs, held.is_scatter_in_doubt) if is_doubted else normal

        normal = Candidate(0.0 if fit.runs.is_constant else fit.log_evidence, build)
        if contest is None:
            return normal
        if contest.has_density and not contest.search.is_named:
            candidates = [normal, *contest.candidates(max(normal.log_evidence, rival))]
            return averaged(keeping_an_open_end(candidates, len(fit.runs.values)))
        if not (families := contest.candidates(-np.inf)) and contest.search.is_named:
            raise contest.refusal()
        return averaged(families or [normal])

    def _logarithms(self, runs: OutputRuns) -> Iterator[Candidate]:
        """Only the engine averages over the forms that few sites leave open, and tells groups from inputs."""
        y = runs.response
        for turn in (np.inf, _TURN * float(y.max())) if y.min() > 0 and not self.grain.logged else ():
            yield bounded(Bounds(0.0, turn=turn), runs, self._fit_bent)

    def _proposals(
        self, pilot: ShapePilot, plain: Candidate, split: Split | None
    ) -> Iterator[tuple[float, Callable[[], Candidate | None]]]:
        """The log evidence that each pilot promises, and how to fit the real thing."""
        fit = pilot.held.fit
        stretch, gain = len(fit.runs.values) / len(pilot.held.rows), plain.log_evidence - fit.log_evidence
        rival, start = gain / stretch - DEPARTURE, fit.log_evidence + DEPARTURE
        is_settled = _is_settled(plain, pilot)
        if split and split.gain <= 0 and gain > WINDOW and not plain.is_textbook:
            split = find_split(pilot, is_odd=True)
        if split and (split.is_cut or (self.families and not is_settled)):
            rival = max(rival, split.gain)
            yield start + stretch * split.gain, partial(self._split, fit.runs, pilot.held.rows, split)
        if gain > WINDOW and not is_settled:  # a family with an end can pass for a plateau
            knee = find_knee(pilot, rival, not plain.is_textbook)
            yield start + stretch * knee.gain, partial(self._kneed, knee, fit.runs)

    def _kneed(self, found: KneeFit, runs: OutputRuns) -> Candidate:
        shell = found.around(NormalModel(found.pilot.held.fit.model))
        candidate = through(shell, runs, self._fit_bent)
        return replace(candidate, log_evidence=candidate.log_evidence + found.occam)

    def _early_branches(self, normal: NormalSearch) -> Candidate | None:
        """Two that leave a gap in a large table's subset. A normal fit to all runs would be rough, and slow.

        A cut waits for that fit, since all the runs may show it to be a steep slope.
        """
        if not (self.depth and self.families and (subset := normal.of_subset())):
            return None
        rows, held = subset[0], HeldOutFit(subset[1], MOST_RUNS)
        if not _may_have_a_shape(held, contest := self._contest(held)):
            return None
        split = find_split(ShapePilot(held), is_odd=False)
        if split.is_cut or not (split.has_gap and split.gain > WINDOW):
            return None
        promise = held.fit.log_evidence + DEPARTURE + split.gain * len(rows) / len(held.rows)
        if self._plain(held, contest, rival=promise).log_evidence > promise - WINDOW:
            return None
        return self._split(normal.runs, rows[held.rows], split)

    def _split(self, runs: OutputRuns, rows: Array, split: Split) -> Candidate | None:
        """From a `split` of some `rows` of the runs."""
        if (sides := Sides.settled(runs, self.options, rows, split.shares)) is None:
            return None
        within = replace(self, depth=self.depth - 1)
        both = joined(within.around(sides.fits[0]), within.around(sides.fits[1]), sides.gate, sides.shares)
        # A side of one value has a probability, not a density. It counts as a density within rounding.
        tied = np.concatenate([[], *(fit.runs.response for fit in sides.fits if fit.runs.is_constant)])
        widths = self.grain.log_widths(tied) if self.grain.per_unit else len(tied) * np.log(1e-9 * runs.scale)
        return replace(both, log_evidence=both.log_evidence - float(widths))

    def _refit(self, runs: OutputRuns, previous: Model, in_doubt: bool = False) -> Candidate | None:
        match previous:
            case _ if normal_form(previous):
                return self._scattered(self.normal_fit(runs, previous), in_doubt, previous)
            case Coarse(inner):
                return self._refit(runs, inner)
            case Curved(inner, curve):
                kept = self._bent._refit(runs.with_response(curve(runs.response)), inner, in_doubt=True)
                return kept and along(curve, runs, kept)
            case Kneed(inner):
                return through(previous, runs, partial(self._bent._refit, previous=inner, in_doubt=in_doubt))
            case ModelAverage(members):
                return self._refit(runs, members[0], in_doubt)
            case Regimes(first, second):
                shares = shares_under(previous, runs)
                if (labels := drawn_labels(runs, shares)) is None:
                    return None
                sides = self.fit(runs.take(~labels), first), self.fit(runs.take(labels), second)
                return joined(*sides, gate_of(runs, labels, self.options), shares)
        return None


def normal_form(model: Model | None) -> OutputModel | None:
    """The normal fit on the modelling scale that a model of one law rests on."""
    match model:
        case Coarse(inner) | Skewed(inner):
            return normal_form(inner)
        case (FamilyModel() as family) | Logged(FamilyModel() as family) | Bounded(FamilyModel() as family):
            return family.normal
    return form_of(model)


def _location_form(model: Model | None) -> Field | None:
    """A family's location, if its kernel is one that a search found. Only such a kernel comes with noise."""
    if model is None or not normal_form(model) or not isinstance(first := model.latents[0], JointField):
        return None
    return first.field if first.field.posterior.hyperparameters.noise_variance else None


def _may_have_a_shape(held: HeldOutFit, contest: FamilyContest | None) -> bool:
    """Other than a family's."""
    runs = held.fit.runs
    is_open = contest is None or (contest.has_density and not contest.search.is_named)
    return is_open and len(runs.sites) > 1 and len(runs.values) >= FEWEST_RUNS and bool(np.ptp(held.values))


def _is_settled(plain: Candidate, pilot: ShapePilot) -> bool:
    """A family that no test of all the runs faults outweighs a shape that a pilot sees in a part of them."""
    return plain.is_textbook and len(pilot.held.rows) < len(pilot.held.fit.runs.values)
