"""Two regimes: each run is given to one, and the engine fits both sides and a gate between them.

For any such labels, p(runs) = p(labels)·p(first side)·p(second side) / p(labels | runs) (Chib 1995). The last
term is 1 at a cut or between branches that lie apart. Where they overlap the labels are drawn, not rounded,
so that each side is a fair sample of its law.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import entr, expit, log_ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.collapse import Gate, fit_gate
from uq_stochemu.emulators.fitting.normal import NormalFit, fit_normal
from uq_stochemu.emulators.fitting.weighing import Candidate
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import Regimes
from uq_stochemu.emulators.shapes.candidates import DEPARTURE
from uq_stochemu.emulators.shapes.splits import FEWEST_RUNS
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns, even_draws

_MOST_ROUNDS = 3


def gate_of(runs: OutputRuns, second: Array, options: Options) -> Gate:
    groups = runs.sites.groups
    return fit_gate(runs.sites.X[runs.place], second, None if groups is None else groups[runs.place], options)


def drawn_labels(runs: OutputRuns, shares: Array) -> Array | None:
    """Which runs are in the second regime; None if that leaves either one too few."""
    # Neighbours with like shares get unlike draws, which leaves far less noise than independent draws would.
    second = even_draws(np.lexsort((runs.place, np.round(4 * shares)))) < shares
    return second if FEWEST_RUNS <= second.sum() <= len(second) - FEWEST_RUNS else None


def joined(first: Candidate, second: Candidate, gate: Gate, shares: Array) -> Candidate:
    """`shares` are the probabilities with which the labels were drawn."""
    entropy = float(np.sum(entr(shares) + entr(1 - shares)))
    evidence = first.log_evidence + second.log_evidence + gate.log_evidence + entropy + DEPARTURE
    return Candidate(evidence, lambda: Regimes(first.build(), second.build(), gate.field))


def shares_under(model: Regimes, runs: OutputRuns) -> Array:
    """Each run's probability of being in the second regime."""
    X = runs.sites.X[runs.place]
    sides: tuple[Model, Model] = model.first, model.second
    first, second = (np.maximum(side.law(X).log_likelihood(runs.response), -1e300) for side in sides)
    return expit(second - first + _log_odds(*model.gate.predict(X)))


@dataclass(frozen=True, eq=False)
class Sides:
    """Normal fits to the runs `rows`, parted by the labels `second` that were drawn from their `shares`."""

    runs: OutputRuns
    options: Options
    rows: Array
    shares: Array
    second: Array
    fits: tuple[NormalFit, NormalFit]

    @classmethod
    def settled(cls, runs: OutputRuns, options: Options, rows: Array, shares: Array) -> "Sides | None":
        """From a pilot's shares of some runs, until the fits bear out the labels of all."""
        sides = cls._fitted(runs, options, rows, shares)
        for _ in range(_MOST_ROUNDS):
            if sides is None:
                return None
            shares = sides._new_shares()
            is_whole = len(sides.rows) == len(shares)
            if is_whole and np.abs(shares - sides.shares).max() < 0.9:
                break
            sides = cls._fitted(runs, options, np.arange(len(shares)), shares)
        return sides

    @cached_property
    def gate(self) -> Gate:
        return gate_of(self.runs.take(self.rows), self.second, self.options)

    @classmethod
    def _fitted(cls, runs: OutputRuns, options: Options, rows: Array, shares: Array) -> "Sides | None":
        if (second := drawn_labels(runs.take(rows), shares)) is None:
            return None
        first, other = (fit_normal(runs.take(rows[chosen]), options) for chosen in (~second, second))
        return cls(runs, options, rows, shares, second, (first, other))

    def _new_shares(self) -> Array:
        runs, densities = self.runs, []
        for fit, own in zip(self.fits, (self.rows[~self.second], self.rows[self.second]), strict=True):
            moments = np.array(fit.model.moments(runs.sites.X))[:, runs.place]
            moments[:, own] = _without_each_run(fit, np.arange(len(own)))
            law = NormalLaw(moments[0], moments[1] + moments[2] + (1e-9 * runs.scale) ** 2)
            densities.append(law.logpdf(runs.response))
        return expit(
            densities[1] - densities[0] + _log_odds(*self.gate.field.predict(runs.sites.X))[runs.place]
        )


def _log_odds(mean: Array, variance: Array) -> Array:
    score = mean / np.sqrt(1 + variance)
    return log_ndtr(score) - log_ndtr(-score)


def _without_each_run(fit: NormalFit, rows: Array) -> tuple[Array, Array, Array]:
    """Held-out moments in which a run's replications, unless they share its group, help to place the mean."""
    runs, place = fit.runs, fit.runs.place[rows]
    mean, epistemic, aleatoric = (part[place] for part in fit.held_out)
    aleatoric = np.maximum(aleatoric, (1e-9 * runs.scale) ** 2)
    if runs.sites.groups is not None:
        return mean, epistemic, aleatoric
    others = runs.sites.count[place] - 1
    excess = np.bincount(runs.place, runs.response - fit.held_out.mean[runs.place])[place] - (
        runs.response[rows] - mean
    )
    pull = epistemic / (aleatoric + others * epistemic)
    return mean + pull * excess, pull * aleatoric, aleatoric
