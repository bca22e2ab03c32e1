"""The search for the shape of a response without ties.

A normal fit comes first, and skew and tail weight are tried on it. Pilots then propose other scales, and on
the best of those a knee, a free curve and two regimes. A proposal goes to the engine only if its pilot
promises more than the best fit so far has reached.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.normal import NormalFit, fit_normal
from uq_stochemu.emulators.laws.scales import Bounds
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import ModelAverage, Regimes
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Bounded, Coarse, Curved, Kneed, Skewed
from uq_stochemu.emulators.shapes.bent import along, curved_candidates, through
from uq_stochemu.emulators.shapes.bounds import Limits, is_felt
from uq_stochemu.emulators.shapes.candidates import DEPARTURE, Candidate, HeldOutFit, averaged
from uq_stochemu.emulators.shapes.knee import KneeFit, find_knee
from uq_stochemu.emulators.shapes.pilot import MOST_RUNS, ShapePilot
from uq_stochemu.emulators.shapes.regimes import Sides, drawn_labels, gate_of, joined, shares_under
from uq_stochemu.emulators.shapes.scale import Change, Offer, Scale
from uq_stochemu.emulators.shapes.scatter import FEWEST_RUNS, ShapeResiduals, with_scatter
from uq_stochemu.emulators.shapes.splits import find_split
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns

_NO_CHANGE = Change(None, 0.0)
_DEPTH = 3


@dataclass(frozen=True)
class Search:
    """Without `shapes`, only cuts are sought. `depth` is the number of splits that are left."""

    options: Options
    shapes: bool
    limits: Limits
    depth: int = _DEPTH

    def fit(
        self, runs: OutputRuns, previous: Model | None = None, near: NormalFit | None = None
    ) -> Candidate:
        """With a `previous` model of most of these runs, its kind is kept if it can be.

        `near` is a fit to almost the same values, whose forms then need no new search.
        """
        kept = None if previous is None else self._refit(runs, previous)
        start = near.model if near else None
        return kept or self.around(fit_normal(runs, self.options, start, search=near is None))

    def around(self, normal: NormalFit) -> Candidate:
        """The average of a normal fit and of the shapes that its runs call for."""
        plain = self._scaled(normal)
        if (
            len(normal.runs.sites) < 2
            or len(normal.runs.values) < FEWEST_RUNS
            or not np.ptp(plain.held.values)
        ):
            return plain.candidate
        scales = self._scales(plain)
        candidates = [scale.candidate for scale in scales]
        best = max(scales, key=lambda scale: scale.candidate.log_evidence)
        proposals = [each for scale in dict.fromkeys([plain, best]) for each in self._proposals(scale)]
        for proposal in sorted(proposals, key=lambda each: -each.promise):
            if proposal.promise > _most(candidates) and (fitted := proposal.fit()):
                candidates.append(fitted)
        # A curve can mimic any other shape, so it comes last and hides none.
        if self.shapes and self.depth == _DEPTH:
            candidates += curved_candidates(best, _most(candidates), self.options)
        return averaged(candidates)

    def _plain(self, held: HeldOutFit, in_doubt: bool = False) -> Candidate:
        if held.fit.runs.is_constant:
            return Candidate(0.0, lambda: NormalModel(held.fit.model))
        if self.shapes:
            return with_scatter(held, self.options, in_doubt)
        return Candidate(held.fit.log_evidence, lambda: NormalModel(held.fit.model))

    def _scaled(self, normal: NormalFit, change: Change = _NO_CHANGE) -> Scale:
        held = HeldOutFit(normal)
        return Scale(held.fewer(MOST_RUNS), change, change.of(self._plain(held)))

    def _scales(self, plain: Scale) -> list[Scale]:
        """The given one, and each logarithm that may be better."""
        scales, runs = [plain], plain.held.fit.runs
        if not (self.shapes and plain.held.fit.has_scatter):
            return scales
        undersold = 0.0  # by the last pilot, and so presumably by the next
        for pilot in self.limits.scales(plain.held):
            assert pilot.bounds is not None
            gain = pilot.score - plain.pilot.score + self.limits.log_odds(pilot.bounds)
            promise = plain.promise(gain + (_scatter_gain(pilot) if plain.is_odd else 0.0))
            if is_felt(pilot) or promise + undersold > max(scale.candidate.log_evidence for scale in scales):
                normal = fit_normal(runs.with_response(pilot.bounds(runs.response)), self.options)
                scales.append(self._scaled(normal, self._change(pilot.bounds, runs)))
                undersold = max(scales[-1].candidate.log_evidence - promise, 0.0)
        return scales

    def _change(self, bounds: Bounds, runs: OutputRuns) -> Change:
        return Change(bounds, float(np.log(bounds.slope(runs.response)).sum()) + self.limits.log_odds(bounds))

    def _proposals(self, scale: Scale) -> Iterator[Offer]:
        runs, rival = scale.held.fit.runs, scale.scatter_gain / scale.stretch - DEPARTURE
        within = self if scale.change.bounds is None else replace(self, limits=Limits())
        if self.depth:
            split = find_split(scale.pilot, is_odd=scale.is_odd)
            if self.shapes or _is_cut(split.shares, split.chances):
                rival = max(rival, split.gain)
                yield scale.proposal(split.gain, partial(within._split, scale.held.rows, split.shares, runs))
        if scale.is_odd:
            knee = find_knee(scale.pilot, rival)
            yield scale.proposal(knee.gain, partial(self._kneed, knee, runs))

    def _kneed(self, found: KneeFit, runs: OutputRuns) -> Candidate:
        shell = found.around(NormalModel(found.pilot.held.fit.model))
        candidate = through(shell, runs, lambda bent: self._plain(HeldOutFit(fit_normal(bent, self.options))))
        return candidate._replace(log_evidence=candidate.log_evidence + found.occam)

    def _split(self, rows: Array, shares: Array, runs: OutputRuns) -> Candidate | None:
        if (sides := Sides.settled(runs, self.options, rows, shares)) is None:
            return None
        within = replace(self, depth=self.depth - 1)
        both = joined(within.around(sides.fits[0]), within.around(sides.fits[1]), sides.gate, sides.shares)
        # A side of one value has a probability, not a density. It counts as a density within rounding.
        tied = sum(len(fit.runs.values) for fit in sides.fits if fit.runs.is_constant)
        return both._replace(log_evidence=both.log_evidence - tied * float(np.log(1e-9 * runs.scale)))

    def _refit(self, runs: OutputRuns, previous: Model, in_doubt: bool = False) -> Candidate | None:
        match previous:
            case NormalModel(form) | Skewed(NormalModel(form)):
                fit = fit_normal(runs, self.options, form, search=False)  # type: ignore[arg-type]
                return self._plain(HeldOutFit(fit), in_doubt)
            case Coarse(inner):
                return self._refit(runs, inner)
            case Bounded(inner, bounds):
                scaled, within = bounds(runs.response), replace(self, limits=Limits())
                kept = np.isfinite(scaled).all() and within._refit(runs.with_response(scaled), inner)
                return self._change(bounds, runs).of(kept) if kept else None
            case Curved(inner, curve):
                kept = self._refit(runs.with_response(curve(runs.response)), inner, in_doubt=True)
                return kept and along(curve, runs, kept)
            case Kneed(inner):
                return through(previous, runs, partial(self._refit, previous=inner, in_doubt=in_doubt))
            case ModelAverage(members):
                return self._refit(runs, members[0])
            case Regimes(first, second):
                shares = shares_under(previous, runs)
                if (labels := drawn_labels(runs, shares)) is None:
                    return None
                sides = self.fit(runs.take(~labels), first), self.fit(runs.take(labels), second)
                return joined(*sides, gate_of(runs, labels, self.options), shares)
        return None


def _most(candidates: list[Candidate]) -> float:
    return max(each.log_evidence for each in candidates)


def _scatter_gain(pilot: ShapePilot) -> float:
    whole = pilot.whole
    total = whole.variance + whole.held_doubt
    level, none = np.clip(pilot.level / 2, -1.0, 1.0), np.zeros((len(total), 0))
    return ShapeResiduals(
        whole.held_residuals / np.sqrt(total), whole.variance / total, level, none, pilot.held.weight
    ).gain


def _is_cut(shares: Array, chances: Array) -> bool:
    """Whether the inputs alone all but settle the regime, so that the scatter at a point stays normal."""
    return bool(np.mean(np.abs(shares - chances)) < 0.2 * min(shares.mean(), 1 - shares.mean()))
