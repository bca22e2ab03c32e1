"""What every model of one output answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.mixed import PooledLaw
from uq_stochemu.emulators.models.differences import central_difference, stencil
from uq_stochemu.emulators.models.joint import Correlation, JointField
from uq_stochemu.emulators.models.latents import Latent, MeanOf, Values, draw_latents, evaluate
from uq_stochemu.emulators.models.prediction import OutputPrediction
from uq_stochemu.emulators.output_model import Moments, OutputModel

_PREDICTIVE_NODES, _CHUNK_POINTS = 32, 2**13

Statistic = Callable[[Law], Array]


class Model(ABC):
    """One output: Gaussian `latents`, and a `link` from their values to the law of a run.

    A kind supplies those two, and `predictive` where it knows a formula. All else follows from them. Methods
    take checked points (n, inputs) in the user's units, and answer on the modelling scale.
    """

    @property
    @abstractmethod
    def latents(self) -> tuple[Latent, ...]:
        """Everything that the runs leave uncertain."""

    @abstractmethod
    def link(self, values: Values) -> Law:
        """The law of a run if each latent were `values[latent]`: (n,) or (draws, n), broadcasting."""

    def predictive(self, means: Values, variances: Values) -> Law:
        """The law of a run with the latents integrated out. Means and variances broadcast as in `link`.

        This pools `link` over a few dozen fixed draws. It is that many times slower than a formula, and
        coarse where the latents' uncertainty exceeds the scatter.
        """
        nodes = dict(zip(self.latents, _standard_nodes(len(self.latents)), strict=True))
        axes = max(np.ndim(part[latent]) for latent in self.latents for part in (means, variances))
        along = (_PREDICTIVE_NODES,) + (1,) * axes
        drawn = Values(
            lambda latent: means[latent] + np.sqrt(variances[latent]) * nodes[latent].reshape(along)
        )
        return PooledLaw(self.link(drawn), np.full(along, -np.log(_PREDICTIVE_NODES)))

    @property
    def alternatives(self) -> list[tuple[float, "Model"]]:
        """The models still in play, with their weights. One of them is true, at all points at once."""
        return [(1.0, self)]

    @property
    def leading(self) -> OutputModel | None:
        """The normal form that `models_` shows: by default that of the first latent which has one."""
        forms = (latent.form for latent in self.latents if isinstance(latent, MeanOf))
        return next((getattr(form, "leading", form) for form in forms), None)  # type: ignore[arg-type, return-value]

    @property
    def ends(self) -> tuple[float, float]:
        """Between which a run lies at all inputs, whatever the latents."""
        return -np.inf, np.inf

    @property
    def given_no_collapse(self) -> "Model":
        return self

    @property
    def collapse(self) -> "Model | None":
        """If runs can collapse: the model of a run that is +∞ when this one is, and else 0."""
        return None

    def law(self, X: Array, epistemic: bool = True) -> Law:
        """The (n,) law of a new run. Without `epistemic`, the latents are taken at their means."""
        means, variances = evaluate(X, epistemic)
        return self.predictive(means, variances) if epistemic else self.link(means)

    def median(self, X: Array) -> Array:
        parts = np.array_split(X, len(X) // _CHUNK_POINTS + 1)
        return np.concatenate([self.law(part).at_score(np.zeros(len(part))) for part in parts])

    def median_gradient(self, X: Array, steps: Array) -> Array:
        return central_difference(self.median(stencil(X, steps)), steps)

    def median_variance(self, X: Array) -> Array:
        """Epistemic variance of the median."""
        return Doubt(self, *evaluate(X), median_of).variance

    def median_paths(self, X: Array, size: int, rng: np.random.Generator) -> Array:
        """The medians of drawn models, (size, n)."""
        paths = np.empty((size, len(X)))
        values = draw_latents(X, lambda _, count: rng.standard_normal((size, count)))
        for rows, law in self.drawn_laws(values, rng.random(size)):
            paths[rows] = median_of(law)
        return paths

    def drawn_laws(self, values: Values, uniforms: Array) -> Iterator[tuple[Array, Law]]:
        """For each alternative, the draws that their (draws,) uniforms give to it, and its law in those.

        `values` holds (draws, n) joint draws of the latents, as from `draw_latents`.
        """
        weights, models = zip(*self.alternatives, strict=True)
        chosen = np.searchsorted(np.cumsum(weights)[:-1], uniforms)
        for k in np.unique(chosen):
            rows = np.flatnonzero(chosen == k)
            yield rows, models[k].link(values if len(rows) == len(uniforms) else values.take(rows))

    def moments(self, X: Array) -> Moments:
        return self.prediction(X).moments

    def moment(self, X: Array, name: str) -> Array:
        """One of the `moments`, which may be cheaper alone."""
        return getattr(self.moments(X), name)

    def prediction(self, X: Array, latents: tuple[Values, Values] | None = None) -> OutputPrediction:
        """`latents` are their means and variances at X, if those are known."""
        means, variances = latents or evaluate(X)
        law = self.predictive(means, variances)
        return OutputPrediction(
            law, partial(self._split, means, variances), partial(self.log_variance_variance, X)
        )

    def _split(self, means: Values, variances: Values, mean: Array, total: Array) -> Moments:
        """The mean of the `predictive` law, and its variance split as the linearised model splits it."""
        epistemic = Doubt(self, means, variances, mean_of).variance
        aleatoric = sum(weight * model.link(means).moments()[1] for weight, model in self.alternatives)
        epistemic = np.maximum(epistemic, np.finfo(float).tiny)  # on an atom, all that is left is doubt
        both = epistemic + aleatoric
        return Moments(mean, total * (epistemic / both), total * (aleatoric / both))

    def gradients(self, X: Array, steps: Array) -> Moments:
        """Derivatives of `moments`, each (n, inputs), by central differences over the (n, inputs) steps."""
        around = self.moments(stencil(X, steps))
        return Moments(*(central_difference(part, steps) for part in around))

    def mean_covariance(self, X: Array) -> Array:
        """Joint epistemic covariance of the mean, (n, n), with the diagonal that `moments` gives."""
        doubt = Doubt(self, *evaluate(X), mean_of)
        stretch = np.sqrt(
            self.moments(X).epistemic_variance / np.maximum(doubt.variance, np.finfo(float).tiny)
        )
        return doubt.covariance(X) * np.outer(stretch, stretch)

    def log_variance_variance(self, X: Array) -> Array:
        """Epistemic variance of ln(aleatoric variance)."""
        return Doubt(self, *evaluate(X), lambda law: np.log(np.maximum(law.moments()[1], 1e-300))).variance


def leading_form(model: Model) -> OutputModel:
    if (leading := model.leading) is None:
        raise TypeError(f"A {type(model).__name__} rests on no normal form, so it must define `leading`.")
    return leading


def mean_of(law: Law) -> Array:
    return law.moments()[0]


def median_of(law: Law) -> Array:
    return law.at_score(np.zeros(()))


class Doubt:
    """How a statistic of the law moves between the alternatives, and with each latent."""

    def __init__(self, model: Model, means: Values, variances: Values, statistic: Statistic) -> None:
        self._means, self._variances = means, variances
        self._moves: list[tuple[Latent, Array]] = []
        self._pairs: list[tuple[tuple[Any, Array], tuple[Any, Array]]] = []
        centres = []
        for weight, each in model.alternatives:
            centres.append((weight, statistic(each.link(means))))
            for latent in each.latents:
                step = np.sqrt(variances[latent])
                up, down = (statistic(each.link(means.but(latent, means[latent] + s))) for s in (step, -step))
                self._moves.append((latent, np.sqrt(weight) * (up - down) / 2))
            joint = [
                move
                for move in self._moves[len(self._moves) - len(each.latents) :]
                if isinstance(move[0], JointField)
            ]
            self._pairs += [(a, b) for a, b in combinations(joint, 2) if a[0].joint is b[0].joint]  # type: ignore[attr-defined]
        centre = sum(weight * value for weight, value in centres)
        self._offsets = [np.sqrt(weight) * (value - centre) for weight, value in centres]

    @property
    def variance(self) -> Array:
        total = sum(part**2 for part in [*self._offsets, *(move for _, move in self._moves)])
        for (first, move), (second, other) in self._pairs:
            total = total + 2 * self._means[Correlation(first, second)] * move * other
        return np.maximum(total, 0.0)

    def covariance(self, X: Array) -> Array:
        covariance = np.zeros((len(X), len(X)))
        for offset in self._offsets:
            covariance += np.outer(offset, offset)
        for latent, move in self._moves:
            slope = self._slope(latent, move)
            covariance += slope[:, None] * latent.covariance(X, X) * slope
        for pair in self._pairs:
            first, second = (
                self._slope(latent, move)[:, None] * latent.shared(X)[1] for latent, move in pair
            )
            covariance += first @ second.T + second @ first.T
        return covariance

    def _slope(self, latent: Latent, move: Array) -> Array:
        return move / np.sqrt(np.maximum(self._variances[latent], np.finfo(float).tiny))


@cache
def _standard_nodes(count: int) -> Array:
    """(count, nodes): antithetic Latin hypercube rows of unit variance, nearly uncorrelated."""
    rng, half = np.random.default_rng(0), _PREDICTIVE_NODES // 2
    sizes = ndtri(0.5 + (np.arange(half) + 0.5) / _PREDICTIVE_NODES)
    sizes /= np.sqrt(np.mean(sizes**2))
    rows = np.empty((count, half))
    for k in range(count):
        tries = rng.permuted(np.tile(sizes, (256, 1)), axis=1) * rng.choice([-1, 1], (256, half))
        rows[k] = tries[np.abs(tries @ rows[:k].T).max(axis=1, initial=0.0).argmin()]
    return np.hstack([rows, -rows])
