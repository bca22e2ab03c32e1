"""The search for the shape of a response without ties.

A normal fit comes first, and skew and tail weight are tried on it. Pilots then propose another scale, a knee
and two regimes. A proposal goes to the engine only if its pilot promises more than the best fit so far has
gained.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.normal import NormalFit, fit_normal
from uq_stochemu.emulators.fitting.weighing import WINDOW
from uq_stochemu.emulators.laws.scales import Bounds
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import ModelAverage, Regimes
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Bounded, Coarse, Kneed, Skewed
from uq_stochemu.emulators.shapes.bounds import best_scale, log_odds
from uq_stochemu.emulators.shapes.candidates import DEPARTURE, Candidate, HeldOut, averaged
from uq_stochemu.emulators.shapes.knee import KneeFit, find_knee
from uq_stochemu.emulators.shapes.pilot import MOST_RUNS, Pilot
from uq_stochemu.emulators.shapes.regimes import Sides, drawn_labels, gate_of, joined, shares_under
from uq_stochemu.emulators.shapes.scatter import FEWEST_RUNS, Residuals, with_scatter
from uq_stochemu.emulators.shapes.splits import find_split
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns


class Proposal(NamedTuple):
    """The gain in log evidence that a pilot promises over the normal fit, and how to fit the real thing."""

    gain: float
    fit: Callable[[], Candidate | None]


@dataclass(frozen=True)
class Search:
    """Without `shapes`, only cuts are sought. `limits` are known bounds, and `depth` the splits left."""

    options: Options
    shapes: bool
    limits: tuple[float, float] = (-np.inf, np.inf)
    depth: int = 3

    def fit(self, runs: OutputRuns, previous: Model | None = None) -> Candidate:
        """With a `previous` model of most of these runs, its kind is kept if it can be."""
        kept = None if previous is None else self._refit(runs, previous)
        return kept or self.around(fit_normal(runs, self.options))

    def around(self, normal: NormalFit) -> Candidate:
        """The average of a normal fit and of the shapes that its runs call for."""
        held = HeldOut(normal)
        candidates = [self._plain(held)]
        if len(normal.runs.sites) < 2 or len(normal.runs.values) < FEWEST_RUNS or normal.runs.is_constant:
            return candidates[0]
        gain = candidates[0].log_evidence - normal.log_evidence
        for proposal in sorted(self._proposals(held.fewer(MOST_RUNS), gain), key=lambda each: -each.gain):
            best = max(each.log_evidence for each in candidates)
            if normal.log_evidence + proposal.gain > best and (candidate := proposal.fit()):
                candidates.append(candidate)
        return averaged(candidates)

    def _plain(self, held: HeldOut) -> Candidate:
        if held.fit.runs.is_constant:
            return Candidate(0.0, lambda: NormalModel(held.fit.model))
        if self.shapes:
            return with_scatter(held, self.options)
        return Candidate(held.fit.log_evidence, lambda: NormalModel(held.fit.model))

    def _proposals(self, held: HeldOut, scatter_gain: float) -> Iterator[Proposal]:
        normal, runs = held.fit, held.fit.runs
        if np.ptp(held.values) == 0:
            return
        shapes, stretch = self.shapes and normal.has_scatter, len(runs.values) / len(held.rows)
        is_odd = shapes and scatter_gain > WINDOW
        pilot = plain = Pilot(held)
        start, rival = 0.0, scatter_gain / stretch
        if shapes and (best := best_scale(held, self.limits, is_odd)):
            gain = best.score - plain.score + log_odds(best.bounds, self.limits)
            promised = gain + (_scatter_gain(best) if is_odd else 0.0)
            yield Proposal(stretch * promised, partial(self._on_scale, runs, best.bounds, self._scaled))
            if gain > 0 and promised > rival:
                pilot, start, rival, is_odd = best, gain, promised, promised - gain > WINDOW
        if self.depth:
            split = find_split(pilot, branches=is_odd)
            if self.shapes or _is_cut(split.shares, split.chances):
                rival = max(rival, start + split.gain + DEPARTURE)
                fit = partial(self._split, held.rows, split.shares)
                yield Proposal(
                    stretch * (start + split.gain + DEPARTURE),
                    partial(self._on_scale, runs, pilot.bounds, fit),
                )
        if is_odd:
            knee = find_knee(pilot, rival - start - DEPARTURE)
            fit = partial(self._kneed, knee)
            yield Proposal(
                stretch * (start + knee.gain + DEPARTURE), partial(self._on_scale, runs, pilot.bounds, fit)
            )

    def _on_scale(
        self, runs: OutputRuns, bounds: Bounds | None, fit: Callable[[OutputRuns], Candidate | None]
    ) -> Candidate | None:
        if bounds is None:
            return fit(runs)
        scaled = bounds(runs.response)
        if not np.isfinite(scaled).all() or (inner := fit(runs.with_response(scaled))) is None:
            return None
        gain = float(np.log(bounds.slope(runs.response)).sum()) + log_odds(bounds, self.limits)
        return inner.wrapped(partial(Bounded, bounds=bounds), gain)

    def _scaled(self, runs: OutputRuns) -> Candidate:
        return self._plain(HeldOut(fit_normal(runs, self.options)))

    def _kneed(self, found: KneeFit, runs: OutputRuns) -> Candidate:
        shell = found.around(NormalModel(found.pilot.held.fit.model))
        candidate = self._through(shell, runs, self._scaled)
        return candidate._replace(log_evidence=candidate.log_evidence + found.occam)

    def _through(self, shell: Kneed, runs: OutputRuns, fit: Callable[[OutputRuns], Any]) -> Any:
        knee = shell.knee(shell.height.mean(runs.sites.X)[runs.place])
        inner = fit(runs.with_response(knee(runs.response)))
        return inner and inner.wrapped(
            shell.around, float(np.log(knee.slope(runs.response)).sum()) + DEPARTURE
        )

    def _split(self, rows: Array, shares: Array, runs: OutputRuns) -> Candidate | None:
        if (sides := Sides.settled(runs, self.options, rows, shares)) is None:
            return None
        within = replace(self, depth=self.depth - 1)
        both = joined(within.around(sides.fits[0]), within.around(sides.fits[1]), sides.gate, sides.shares)
        # A side of one value has a probability, not a density. It counts as a density within rounding.
        tied = sum(len(fit.runs.values) for fit in sides.fits if fit.runs.is_constant)
        return both._replace(log_evidence=both.log_evidence - tied * float(np.log(1e-9 * runs.scale)))

    def _refit(self, runs: OutputRuns, previous: Model) -> Candidate | None:
        match previous:
            case NormalModel(form) | Skewed(NormalModel(form)):
                fit = fit_normal(runs, self.options, form, search=False)  # type: ignore[arg-type]
                return self._plain(HeldOut(fit))
            case Coarse(inner):
                return self._refit(runs, inner)
            case Bounded(inner, bounds):
                return self._on_scale(runs, bounds, partial(self._refit, previous=inner))
            case Kneed(inner):
                return self._through(previous, runs, partial(self._refit, previous=inner))
            case ModelAverage(members):
                return self._refit(runs, members[0])
            case Regimes(first, second):
                shares = shares_under(previous, runs)
                if (labels := drawn_labels(runs, shares)) is None:
                    return None
                sides = self.fit(runs.take(~labels), first), self.fit(runs.take(labels), second)
                return joined(*sides, gate_of(runs, labels, self.options), shares)
        return None


def _scatter_gain(pilot: Pilot) -> float:
    whole = pilot.whole
    total = whole.variance + whole.held_doubt
    level, none = np.clip(pilot.level / 2, -1.0, 1.0), np.zeros((len(total), 0))
    return Residuals(
        whole.held_residuals / np.sqrt(total), whole.variance / total, level, none, pilot.held.weight
    ).gain


def _is_cut(shares: Array, chances: Array) -> bool:
    """Whether the inputs alone all but settle the regime, so that the scatter at a point stays normal."""
    return bool(np.mean(np.abs(shares - chances)) < 0.2 * min(shares.mean(), 1 - shares.mean()))
