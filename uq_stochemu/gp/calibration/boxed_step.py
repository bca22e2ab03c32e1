"""One Newton step within a box."""

import numpy as np
from scipy.linalg.lapack import dgesv

from uq_stochemu._support.types import Array

# A held parameter has this on its diagonal, so that it does not move and pulls on no other.
_STIFF = 1e100


def boxed_newton_step(gradient: Array, curvature: Array, lower: Array, upper: Array) -> Array:
    """Maximise gradient·s - ½·sᵀ·curvature·s for lower ≤ s ≤ upper, a box that holds zero.

    Walk towards the best point until a bound is met and hold that; at the best, free one that pulls inward.
    """
    system, slope, step = np.array(curvature, order="F"), gradient, np.zeros(len(gradient))
    bounds = list(zip(lower.tolist(), upper.tolist(), strict=True))
    inward: dict[int, float] = {}  # the direction, for each held parameter
    for _ in range(4 * len(gradient)):
        move, status = dgesv(system, slope)[2:]
        if status:
            raise np.linalg.LinAlgError("The curvature is singular.")
        share, blocking = 1.0, -1
        for i, (at, by, (low, high)) in enumerate(zip(step.tolist(), move.tolist(), bounds, strict=True)):
            if not low <= at + share * by <= high and by and i not in inward:
                share, blocking = min(max(((high if by > 0 else low) - at) / by, 0.0), share), i
        step += share * move
        if blocking < 0 and not inward:
            break
        slope = gradient - curvature.dot(step)
        if blocking >= 0:
            system[blocking, blocking], inward[blocking] = _STIFF, -1.0 if move[blocking] > 0 else 1.0
            continue
        pull, freed = max((slope[i] * direction, i) for i, direction in inward.items())
        if pull <= 1e-9:
            break
        system[freed, freed] = curvature[freed, freed]
        del inward[freed]
    return step
