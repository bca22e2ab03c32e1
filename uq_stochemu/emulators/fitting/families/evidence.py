"""Put the evidence of families, fitted on a basis to some of the runs, on the scale of the engine's fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.families.entries import Entries
from uq_stochemu.emulators.fitting.families.fit import FamilyFit
from uq_stochemu.emulators.fitting.normal import NormalFit
from uq_stochemu.emulators.fitting.weighing import WINDOW
from uq_stochemu.emulators.laws.elementary import NormalLaw

_PAID_AGAIN = 5.0  # in nats: the variances of the process, slopes and scatter, which a family learns anew


@dataclass(frozen=True, eq=False)
class EvidenceScale:
    """`entries` and the engine's mean `level` are at the `compared` runs of the `normal` fit.

    `reference` is the normal family on the same basis, if the runs have a density. A run counts `weight`
    times in showing a shape.
    """

    normal: NormalFit
    compared: Array
    entries: Entries
    reference: FamilyFit | None
    level: Array
    weight: float

    @property
    def stretch(self) -> float:
        return len(self.normal.runs.values) / len(self.compared)

    def common(self, fit: FamilyFit) -> float:
        """The fit's log evidence of all the runs, as the engine's fits have theirs."""
        (own, common), odds = self._anchor, fit.entry.log_odds
        return common + odds + self._gearing * (fit.log_evidence - odds - own - self._group_loss)

    def own(self, common: float) -> float:
        """About the log evidence that a family needs for a `common` one."""
        return self._anchor[0] + (common - self._anchor[1]) / self._gearing

    def least_beside(self, fit: FamilyFit) -> float:
        """The log evidence that another family needs to have any weight."""
        return fit.log_evidence - WINDOW / min(self._gearing, 1.0)

    @property
    def _gearing(self) -> float:
        return self.stretch * (1.0 if self.reference is None else self.weight)

    @cached_property
    def _anchor(self) -> tuple[float, float]:
        """A family's log evidence of the compared runs, and that of all runs for which it stands.

        The basis comes from the engine's hyperparameters, which its evidence has paid for and a family's has
        not. And a basis that is too poor to match the engine's fit is no loss that a family may write off.
        """
        normal, response = self.normal, self.normal.runs.response
        if self.reference is None:
            widths, unpaid = self.entries.search.grain.log_widths, normal.occam + _PAID_AGAIN
            return 0.0, float(unpaid - widths(response) + self.stretch * widths(response[self.compared]))
        own = self.reference.log_evidence
        if normal.runs.sites.groups is not None:
            return own, normal.log_evidence
        if self.stretch > 1:
            return own, normal.log_evidence - self.stretch * self._basis_loss(self.reference)
        return own, float(np.clip(normal.log_evidence, own + normal.occam - _PAID_AGAIN, own))

    def _basis_loss(self, reference: FamilyFit) -> float:
        """In nats: what the basis misses of the engine's fit to a larger table, at the compared runs."""
        normal, runs, guessed = self.normal, self.normal.runs, reference.guessing(self.entries)
        mean, epistemic, aleatoric = (part[runs.place] for part in normal.held_out)
        scores = NormalLaw(mean, epistemic + aleatoric).logpdf(runs.response)
        engine = scores[self.compared].sum() + min(normal.log_evidence - scores.sum(), 0.0) / self.stretch
        fitted = NormalLaw(guessed.mean, guessed.variance).logpdf(guessed.response).sum()
        return max(float(engine - fitted) + reference.found.freedom / 2, 0.0)

    @cached_property
    def _group_loss(self) -> float:
        """In nats: what a mean loses by being fitted as though the runs of a group were apart."""
        if self.reference is None or self.normal.runs.sites.groups is None:
            return 0.0
        gaps = self.reference.guessing(self.entries).mean - self.level
        return float(np.sum(gaps**2 / self.entries.variance)) / 2
