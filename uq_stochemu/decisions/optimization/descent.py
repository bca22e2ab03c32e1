"""From one design to the nearest local optimum, by SciPy's SLSQP."""

import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.limits import violation

# From a design's shares to its cost and its excesses.
Standing: TypeAlias = Callable[[Array], Array]

FEASIBLE = 5e-5  # an excess that a search counts as none
# Of a range. It is wide enough to average over the small steps of a function that jumps.
_STEP = 4e-3
_MOST_ITERATIONS, _HALVINGS = 40, 12


def merit(standing: Array) -> tuple[float, float]:
    """Sorts safe designs first, by cost, and then the others by their largest excess."""
    return max(violation(standing) - FEASIBLE, 0.0), float(standing[0])


def slopes(function: Callable[[Array], Array], shares: Array) -> Array:
    """(outputs, variables) central differences that stay within the unit box."""
    ends = [np.clip([shares - step, shares + step], 0, 1) for step in _STEP * np.eye(len(shares))]
    return np.transpose([(function(high) - function(low)) / np.sum(high - low) for low, high in ends])


def descend(standing: Standing, start: Array, free: Array) -> Array:
    """The shares of the cheapest safe design near `start`, or else of the least unsafe. Only `free` ones move."""
    if not len(free):
        return start
    local = _Local(standing, start, free)
    local.lower_cost(start[free])
    if not local.is_safe(local.best):
        local.lower_violation(local.best)
        if local.is_safe(local.best):
            local.lower_cost(local.best)
    return local.shares(local.best)


class _Local:
    """Remembers every design that was tried, since SLSQP may end on a worse one."""

    def __init__(self, standing: Standing, start: Array, free: Array) -> None:
        self._standing, self._start, self._free = standing, start, free
        self._seen: dict[tuple[float, ...], Array] = {}

    def shares(self, x: Array) -> Array:
        shares = self._start.copy()
        shares[self._free] = x
        return shares

    def __call__(self, x: Array) -> Array:
        key = tuple(np.clip(x, 0, 1).round(12).tolist())
        if key not in self._seen:
            self._seen[key] = self._standing(self.shares(np.array(key)))
        return self._seen[key]

    @property
    def best(self) -> Array:
        return np.array(min(self._seen, key=lambda key: merit(self._seen[key])))

    def is_safe(self, x: Array) -> bool:
        return violation(self(x)) <= FEASIBLE

    def lower_cost(self, start: Array) -> None:
        # SLSQP's first step is the gradient, which this unit makes a quarter of the box.
        origin, unit = self(start)[0], 4 * float(np.linalg.norm(slopes(self, start)[0])) or 1.0
        limits = {"type": "ineq", "fun": lambda x: -self(x)[1:], "jac": lambda x: -slopes(self, x)[1:]}
        end = _slsqp(
            lambda x: (self(x)[0] - origin) / unit,
            lambda x: slopes(self, x)[0] / unit,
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
            "jac": lambda x: np.hstack([-slopes(self, x[:-1])[1:], ones]),
        }
        first, bounds = np.r_[start, violation(self(start))], [*[(0, 1)] * len(start), (-0.01, np.inf)]
        self(_slsqp(lambda x: x[-1], lambda x: np.eye(len(x))[-1], first, bounds, [limits])[:-1])


def _slsqp(objective: Callable, gradient: Callable, start: Array, bounds: list, limits: list) -> Array:
    options = {"maxiter": _MOST_ITERATIONS, "ftol": FEASIBLE / 5}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = minimize(
            objective, start, method="SLSQP", jac=gradient, bounds=bounds, constraints=limits, options=options
        )
    return found.x if np.isfinite(found.x).all() else start
