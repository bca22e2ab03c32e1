"""The posterior mode of a latent field, by Fisher scoring."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites

Observe: TypeAlias = Callable[[Array], tuple[float, Array]]  # f -> ln p(data | f) and its gradient

_MOST_STEPS = 60
_TOLERANCE = 2e-3


class Mode(NamedTuple):
    """`sites.mean` holds the working values whose Gaussian posterior has the mode as its mean."""

    sites: Sites
    weights: Array
    coefficients: Array
    log_density: float


def find_mode(
    solve: Callable[[Array], tuple[Array, Array, float]], sites: Sites, trend: Trend, observe: Observe
) -> Mode:
    """Start from the working values `sites.mean`; `solve` is that of their factorised covariance."""
    noise, basis = sites.noise_shape, trend.basis(sites.X)

    def smooth(working_values: Array) -> tuple[Array, ...]:
        """The field, weights and coefficients of the posterior mean, which are all linear in the values."""
        weights, coefficients, _ = solve(working_values)
        return working_values - noise * weights, weights, coefficients

    def judge(field: Array, weights: Array, coefficients: Array) -> tuple[float, Array]:
        value, score = observe(field)
        roughness = weights @ (field - basis @ coefficients) + trend.precision @ coefficients**2
        return value - 0.5 * float(roughness), score

    state, step = smooth(sites.mean), 1.0
    density, score = judge(*state)
    for _ in range(_MOST_STEPS):
        target = smooth(state[0] + noise * score)
        if (target[0] - state[0]) @ (score - state[1]) < _TOLERANCE:
            break
        # Scoring overshoots at an outlier, where the curvature is above its expectation.
        step = min(1.0, 1.5 * step)
        while step > 1e-6:
            trial = tuple(old + step * (new - old) for old, new in zip(state, target, strict=True))
            trial_density, trial_score = judge(*trial)
            if trial_density > density:
                break
            step /= 2
        else:
            break
        state, density, score = trial, trial_density, trial_score
    field, weights, coefficients = state
    return Mode(replace(sites, mean=field + noise * weights), weights, coefficients, density)
