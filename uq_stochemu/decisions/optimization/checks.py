"""One design as the full estimator and the drawn models judge it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.limits import Limits, Side, violation
from uq_stochemu.risk.questions.base import Found
from uq_stochemu.risk.results import Answer

_HALVINGS = 12
_LEAST_TOLERANCE, _MOST_TOLERANCE = 5e-4, 0.02
# A quantile of some hundred drawn models is known to about this share of its distance from the value.
_QUANTILE_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class Judged:
    """For each of the limits' quantities, a question's finding or a function's value."""

    limits: Limits
    findings: list[Found | Array]

    @cached_property
    def values(self) -> list[Array]:
        return [each.averaged if isinstance(each, Found) else each for each in self.findings]

    def bounds(self, tail_area: float) -> tuple[list[Array], list[Array]]:
        pairs = [
            each.bounds(tail_area) if isinstance(each, Found) else (each, each) for each in self.findings
        ]
        return [lower for lower, _ in pairs], [upper for _, upper in pairs]

    def standing(self, tail_area: float | None = None) -> Array:
        """With each limit's answer where only that share of the drawn models has a worse one."""
        plain = self.limits.standing(self.values)
        return plain if tail_area is None else np.r_[plain[0], self.extremes(tail_area)[1][1:]]

    def extremes(self, tail_area: float) -> tuple[Array, Array]:
        """The standing with every answer, the cost's too, at its best bound and at its worst."""
        lower, upper = self.bounds(tail_area)
        return self.limits.standing(lower, upper), self.limits.standing(upper, lower)


@dataclass(frozen=True, eq=False)
class Check(Judged):
    """The findings are those of `answers`, at the design of these `shares`."""

    shares: Array
    answers: list[Answer | Array]

    @cached_property
    def values(self) -> list[Array]:
        return [each.value if isinstance(each, Found) else each for each in self.findings]

    @cached_property
    def unsafe_shares(self) -> Array:
        """For each side, the share of the drawn models that break it."""
        return np.array([self._unsafe_share(side) for side in self.limits.sides])

    def is_safe(self, confidence: float | None) -> bool:
        """Models that break several limits are counted for each, which errs on the safe side."""
        is_within = violation(self.standing()) <= 0
        return is_within and (confidence is None or bool(self.unsafe_shares.sum() <= 1 - confidence))

    def tail_area(self, confidence: float | None) -> float | None:
        """The limits in doubt share equally the models that the others leave (Bonferroni's inequality)."""
        if confidence is None:
            return None
        is_minor = self.unsafe_shares < (1 - confidence) / (4 * len(self.unsafe_shares) or 1)
        return float(1 - confidence - self.unsafe_shares[is_minor].sum()) / max(int(np.sum(~is_minor)), 1)

    def tolerance(self, tail_area: float | None) -> Array:
        """How far each entry of the standing may differ between two checks of nearly the same design."""
        moved = [
            value + each.standard_error.ravel() * (each.method != "given samples")
            if isinstance(each, Answer)
            else value
            for value, each in zip(self.values, self.answers, strict=True)
        ]
        plain = self.standing()
        errors = np.abs(self.limits.standing(moved) - plain) + _QUANTILE_ERROR * (
            self.standing(tail_area) - plain
        )
        return np.r_[0.0, np.clip(errors[1:], _LEAST_TOLERANCE, _MOST_TOLERANCE)]

    def _unsafe_share(self, side: Side) -> float:
        finding, value = self.findings[side.source], self.values[side.source][side.column]
        is_broken = side.sign * (value - side.bound) > 0
        if not isinstance(finding, Found):
            return float(is_broken)
        # Bounds never cross the value, so the one between it and the limit is followed.
        end, low, high = int((side.sign > 0) != is_broken), 0.0, 1.0
        for _ in range(_HALVINGS):
            area = (low + high) / 2
            has_crossed = (side.sign * (finding.bounds(area)[end][side.column] - side.bound) > 0) != is_broken
            low, high = (area, high) if has_crossed else (low, area)
        return 1 - low if is_broken else low
