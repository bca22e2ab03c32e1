"""The mean of functions of the response at given inputs."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.models.latents import Values
from uq_stochemu.risk.integration.integrand import Integrand, Terms
from uq_stochemu.risk.outputs import Local, Outputs

# Stands for an infinite value, with room for its square. A mean past the second was infinite.
HUGE, INFINITE = 1e150, 1e110
# The rule ends at the normal scores ±6.5, which leave out a probability of 1e-10.
SCORES = np.arange(-6.5, 6.0)


class FunctionMean(Integrand):
    """One column for each function and output. The functions take y in its own units.

    The mean over a run's normal score is by the trapezoidal rule with a random shift. That is all but exact
    for a smooth function, and without bias for one that has kinks or jumps.
    """

    n_uniforms, most_repeats, n_draws = 1, 256, 256

    def __init__(self, outputs: Outputs, functions: Sequence[Callable[[Array], Array]], total: bool) -> None:
        super().__init__(outputs, len(functions) * len(outputs.models), total)
        self.functions = functions

    def terms(self, local: Local, U: Array, total: bool) -> Terms:
        """For an indicator, the influence is about that of a probability."""

        def powers(z: Array) -> Array:
            values = self.at(z)
            return np.array([values, np.abs(values), values**2])

        by_output = [_mean(local.law(model, total), powers, U[:, 0]) for model in self.outputs.models]
        mean, size, square = np.stack(by_output, axis=2).reshape(3, self.n_columns, -1)
        deviation = np.sqrt(np.maximum(square - mean**2, 0.0))
        influence = np.sqrt(deviation * np.minimum(deviation, size))
        return Terms(mean, mean - np.clip(mean, -influence, influence), influence)

    def drawn(self, column: int, values: Values, choices: Array, U: Array, X: Array) -> Array:
        case, output = divmod(column, len(self.outputs.models))
        result = np.empty((choices.shape[1], len(U)))
        for rows, law in self.outputs.models[output].drawn_laws(values, choices[output]):
            result[rows] = _mean(law, lambda z: self.at(z, case)[0], U[None, :, 0])
        return result

    def at(self, z: Array, case: int | None = None) -> Array:
        """Every function, or one, along a new first axis. z is on the modelling scale."""
        with np.errstate(all="ignore"):
            y = self.outputs.scale.to_units(z)
            functions = self.functions if case is None else [self.functions[case]]
            values = np.array([function(np.ravel(y)) for function in functions], dtype=float)
        if np.isnan(values).any():
            raise ValueError(
                f"The function is NaN at y = {np.ravel(y)[np.isnan(values).any(axis=0)][0]:.4g}, which the "
                "emulator can give (inf is a collapse). Define it there, or fit with support= or log_output."
            )
        return np.clip(values, -HUGE, HUGE).reshape(len(values), *np.shape(y))

    def from_scatter(self, column: int, X: Array, U: Array, score: float) -> Array:
        """At each point: what the normal scores beyond ±`score` add to the mean, over the median's value."""
        case, output = divmod(column, len(self.outputs.models))
        law = self.local(X).law(self.outputs.models[output].given_no_collapse, self.total)

        def value(u: Array) -> Array:
            return law.average_at(lambda z: self.at(z, case)[0], u)

        centre = value(np.zeros(len(X)))
        return np.asarray(sum(w * (np.abs(u) > score) * np.abs(value(u) - centre) for u, w in nodes(U[:, 0])))


def nodes(shifts: Array) -> Iterator[tuple[Array, Array]]:
    """Normal scores and their weights, for uniform shifts."""
    scores = np.add.outer(SCORES, shifts)
    weights = np.exp(-(scores**2) / 2)
    return zip(scores, weights / weights.sum(axis=0), strict=True)


def _mean(law: Law, function: Callable[[Array], Array], shifts: Array) -> Array:
    return np.asarray(sum(weight * law.average_at(function, u) for u, weight in nodes(shifts)))
