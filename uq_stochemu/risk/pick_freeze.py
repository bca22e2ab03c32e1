"""Pick-freeze estimators of the Sobol' indices of y = g(x, u), from its mean and sd over u.

A and B are independent samples, and A_i is A with input i taken from B. For a function f,

    first-order variance of i = E[f(B) (f(A_i) - f(A))]      (Saltelli)
    total variance of i       = E[(f(A_i) - f(A))^2] / 2     (Jansen)
"""

from collections.abc import Callable

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.coupling import Profile

# From (n, inputs) points to the response's profile there, of shape (..., n).
Evaluate = Callable[[Array], Profile]


def averages(evaluate: Evaluate, A: Array, B: Array, centre: tuple[float, float]) -> Array:
    """(5 + 5 inputs, ...) averages that `indices` needs. `centre` is near the typical mean and sd."""
    a, b = evaluate(A), evaluate(B)
    terms = []
    for at_a, at_b in ((a.mean - centre[0], b.mean - centre[0]), (a.sd - centre[1], b.sd - centre[1])):
        terms += [(at_a + at_b).mean(axis=-1) / 2, (at_a**2 + at_b**2).mean(axis=-1) / 2]
    terms.append(a.covariance(b).mean(axis=-1))
    for column in range(A.shape[1]):
        mixed = A.copy()
        mixed[:, column] = B[:, column]
        c = evaluate(mixed)
        for at_b, change in ((b.mean - centre[0], c.mean - a.mean), (b.sd - centre[1], c.sd - a.sd)):
            terms += [(at_b * change).mean(axis=-1), (change**2).mean(axis=-1) / 2]
        terms.append(((a.covariance(a) + c.covariance(c)) / 2 - a.covariance(c)).mean(axis=-1))
    return np.array(terms)


def indices(terms: Array, centre: tuple[float, float]) -> dict[str, Array]:
    """The indices by name, (inputs, ...) or (...). Those of a quantity that does not vary are zero."""
    of_mean, of_sd = terms[1] - terms[0] ** 2, terms[3] - terms[2] ** 2
    noise = of_sd + (terms[2] + centre[1]) ** 2
    mean_first, mean_total, sd_first, sd_total, noise_total = (terms[5 + k :: 5] for k in range(5))
    variance = of_mean + noise

    def share(part: Array, whole: Array, size: float) -> Array:
        varies = whole > (1e-13 * size) ** 2
        return np.where(varies, part / np.where(varies, whole, 1.0), 0.0)

    return {
        "first_order": share(mean_first, variance, centre[0]),
        "total": share(mean_total + np.maximum(noise_total, 0.0), variance, centre[0]),
        "noise_share": share(noise, variance, centre[0]),
        "noise_first_order": share(terms[4], variance, centre[0]),
        "mean_first_order": share(mean_first, of_mean, centre[0]),
        "mean_total": share(mean_total, of_mean, centre[0]),
        "scatter_first_order": share(sd_first, of_sd, centre[1]),
        "scatter_total": share(sd_total, of_sd, centre[1]),
    }
