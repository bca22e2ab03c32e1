"""From one design to the nearest local optimum, by SciPy's SLSQP."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.limits import violation

# From a design's shares to its cost and its excesses.
Standing: TypeAlias = Callable[[Array], Array]

FEASIBLE = 2e-4  # an excess that a search counts as none
SAME_OPTIMUM = 0.05  # of each range
STEP = 3e-3  # of a range: wide enough to average over the small steps of a function that jumps
_MOST_ITERATIONS, _STALLED_STEPS, _HALVINGS = 40, 2, 10


def merit(standing: Array) -> tuple[float, float]:
    """Sorts safe designs first, by cost, and then the others by their largest excess."""
    return max(violation(standing) - FEASIBLE, 0.0), float(standing[0])


def descend(standing: Standing, start: Array, free: Array, known: Sequence[Array] = ()) -> Array:
    """The shares of the cheapest safe design near `start`, or else of the least unsafe.

    Only the `free` ones move. A descent that comes to one of the `known` optima ends there.
    """
    if not len(free):
        return start
    local = _Local(standing, start, free, known)
    with suppress(_ArrivedError):
        local.lower_cost(start[free])
        if not local.is_safe(local.best):
            local.lower_violation(local.best)
            if local.is_safe(local.best):
                local.lower_cost(local.best)
    return local.shares(local.best)


class _ArrivedError(Exception):
    """A descent has come to a known optimum."""


class _Local:
    """Remembers every design that was tried, since SLSQP may end on a worse one."""

    def __init__(self, standing: Standing, start: Array, free: Array, known: Sequence[Array]) -> None:
        self._standing, self._start, self._free, self._known = standing, start, free, known
        self._seen: dict[tuple[float, ...], Array] = {}

    def shares(self, x: Array) -> Array:
        shares = self._start.copy()
        shares[self._free] = x
        return shares

    def __call__(self, x: Array) -> Array:
        key = tuple(np.clip(x, 0, 1).round(12).tolist())  # SLSQP misses a bound by a rounding error
        if key not in self._seen:
            self._seen[key] = self._standing(self.shares(np.array(key)))
        return self._seen[key]

    @property
    def best(self) -> Array:
        return np.array(min(self._seen, key=lambda key: merit(self._seen[key])))

    def is_safe(self, x: Array) -> bool:
        return violation(self(x)) <= FEASIBLE

    def slopes(self, x: Array) -> Array:
        """(standing, free variables). SLSQP asks for them at each design that it accepts."""
        for other in self._known:
            if np.abs(other[self._free] - x).max() < SAME_OPTIMUM:
                self(other[self._free])
                raise _ArrivedError
        ends = [np.clip([x - step, x + step], 0, 1) for step in STEP * np.eye(len(x))]
        return np.transpose([(self(high) - self(low)) / np.sum(high - low) for low, high in ends])

    def lower_cost(self, start: Array) -> None:
        # SLSQP's first step is the gradient, which this unit makes half of the box.
        origin, unit = self(start)[0], 2 * float(np.linalg.norm(self.slopes(start)[0])) or 1.0
        limits = {"type": "ineq", "fun": lambda x: -self(x)[1:], "jac": lambda x: -self.slopes(x)[1:]}
        end = _slsqp(
            lambda x: (self(x)[0] - origin) / unit,
            lambda x: self.slopes(x)[0] / unit,
            start,
            [(0, 1)] * len(start),
            [limits] * (len(self(start)) > 1),
        )
        safe = self.best
        if self.is_safe(safe) and not self.is_safe(end) and self(end)[0] < self(safe)[0]:
            for _ in range(_HALVINGS):  # it stalled just past a limit
                middle = (safe + end) / 2
                safe, end = (middle, end) if self.is_safe(middle) else (safe, middle)

    def lower_violation(self, start: Array) -> None:
        """A last coordinate bounds all excesses from above. It need not go far below zero."""
        ones = np.ones((len(self(start)) - 1, 1))
        limits = {
            "type": "ineq",
            "fun": lambda x: x[-1] - self(x[:-1])[1:],
            "jac": lambda x: np.hstack([-self.slopes(x[:-1])[1:], ones]),
        }
        first, bounds = np.r_[start, violation(self(start))], [*[(0, 1)] * len(start), (-0.01, np.inf)]
        self(_slsqp(lambda x: x[-1], lambda x: np.eye(len(x))[-1], first, bounds, [limits])[:-1])


def _slsqp(objective: Callable, gradient: Callable, start: Array, bounds: list, limits: list) -> Array:
    """Where it ends, or stalls on a function that is not smooth."""
    options, path = {"maxiter": _MOST_ITERATIONS, "ftol": FEASIBLE / 4}, []

    def on_step(x: Array) -> Array:
        path.append(x.copy())
        if len(path) > _STALLED_STEPS and np.ptp(path[-1 - _STALLED_STEPS :], axis=0).max() < STEP / 10:
            raise StopIteration
        return gradient(x)

    with warnings.catch_warnings(), suppress(StopIteration):
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        path.append(
            minimize(
                objective, start, (), "SLSQP", on_step, bounds=bounds, constraints=limits, options=options
            ).x
        )
    return path[-1] if np.isfinite(path[-1]).all() else start
