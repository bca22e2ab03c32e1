"""One Newton step within a box."""

import numpy as np

from uq_stochemu._support.jit import compiled_in_place
from uq_stochemu._support.types import Array
from uq_stochemu.gp.compiled import lapack
from uq_stochemu.gp.compiled.fortran import call


def boxed_newton_step(gradient: Array, curvature: Array, lower: Array, upper: Array) -> Array:
    """Maximise gradient·s - ½·sᵀ·curvature·s for lower ≤ s ≤ upper, a box that holds zero."""
    size = len(gradient)
    step, held, pivots = np.zeros(size), np.zeros(size, dtype=bool), np.empty(size, dtype=np.int64)
    _active_set(gradient, curvature, lower, upper, step, held, np.empty((size + 1, size)).T, pivots)
    return step


@compiled_in_place
def _active_set(
    gradient: Array,
    curvature: Array,
    lower: Array,
    upper: Array,
    step: Array,
    held: Array,
    system: Array,
    pivots: Array,
) -> None:
    size, move = len(gradient), system[:, -1]
    for _ in range(4 * size):
        for i in range(size):
            move[i] = 0.0 if held[i] else _slope(gradient, curvature, step, i)
            for j in range(size):
                system[j, i] = 1.0 * (i == j) if held[i] or held[j] else curvature[j, i]
        lapack.require_success(call("dgesv", (size, 1, system, pivots, move, size)))
        share, blocking = 1.0, -1
        for i in range(size):
            room = (upper[i] if move[i] > 0 else lower[i]) - step[i]
            if move[i] != 0 and room / move[i] < share:
                share, blocking = room / move[i], i
        for i in range(size):
            step[i] += max(share, 0.0) * move[i]
        if blocking >= 0:
            held[blocking] = True
            continue
        strongest, freed = 1e-9, -1
        for i in range(size):
            inward = _slope(gradient, curvature, step, i) * (-1 if 2 * step[i] > lower[i] + upper[i] else 1)
            if held[i] and inward > strongest:
                strongest, freed = inward, i
        if freed < 0:
            return
        held[freed] = False


@compiled_in_place
def _slope(gradient: Array, curvature: Array, step: Array, i: int) -> float:
    slope = gradient[i]
    for j in range(len(step)):
        slope -= curvature[i, j] * step[j]
    return slope
