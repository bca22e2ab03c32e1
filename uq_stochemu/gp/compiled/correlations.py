"""The kernels' formulas, on the traced values of a loop.

Each is written as R = polynomial·exp(-decay), which costs one exponential a pair in product form too.
`slope` is -R'(h) / (h·R(h)), from which all derivatives follow.
"""

from dataclasses import dataclass

from uq_stochemu.gp.compiled.elementary import exp, log
from uq_stochemu.gp.compiled.tracing import Block, Number, Rows, Value, carried

MATERN12, MATERN32, MATERN52, SQUARED_EXPONENTIAL, GENERALIZED_EXPONENTIAL = range(5)

_TINY = 1e-150
# Smaller correlations are zero, which keeps slow subnormal numbers out of the factorisations.
_LARGEST_DECAY = 200.0


def log_distance(h: Value) -> Value:
    """ln h, kept finite."""
    return log(h.at_most(1e100) + _TINY)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Row i of `points` (n, inputs) with a block of the columns of `others` (inputs, m)."""

    family: int
    product: bool
    power: Value
    points: Rows
    others: Rows
    i: Value
    block: Block

    def gap(self, k: Value) -> Value:
        return self.others[k, self.block] - self.points[self.i, k]

    def correlation(self) -> tuple[Value, Value]:
        """R and, unless the kernel is a product, the distance."""
        inputs, distance, ones = self.points.columns, self.block.filled(0.0), self.block.filled(1.0)
        if self.product:
            factor, decay = carried(
                inputs, lambda k, *state: self._absorb(abs(self.gap(k)), *state), ones, distance
            )
        else:
            distance = carried(inputs, self._add_square, distance)[0].sqrt()
            factor, decay = self._absorb(distance, ones, self.block.filled(-0.0))
        value = factor * exp(decay.at_most(_LARGEST_DECAY) * -1.0)
        return value.where(decay < _LARGEST_DECAY, 0.0), distance

    def slope(self, h: Value) -> Number:
        if self.family == MATERN52:
            return (1.0 + h) / (3.0 + h * (3.0 + h))
        if self.family == MATERN32:
            return 1.0 / (1.0 + h)
        if self.family == MATERN12:
            return 1.0 / (h + _TINY)
        if self.family == SQUARED_EXPONENTIAL:
            return 1.0
        return self.power * exp((self.power - 2.0) * log_distance(h))

    def _add_square(self, k: Value, total: Value) -> tuple[Value]:
        gap = self.gap(k)
        return (total + gap * gap,)

    def _absorb(self, h: Value, factor: Value, decay: Value) -> tuple[Value, Value]:
        """Multiply in the kernel of the distance h. A polynomial may overflow only where R is set to zero."""
        if self.family == MATERN52:
            return factor * (1.0 + h * (1.0 + h * (1 / 3))), decay + h
        if self.family == MATERN32:
            return factor + factor * h, decay + h
        if self.family == MATERN12:
            return factor, decay + h
        if self.family == SQUARED_EXPONENTIAL:
            return factor, decay + 0.5 * h * h
        return factor, decay + exp(self.power * log_distance(h))
