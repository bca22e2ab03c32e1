"""The response's distribution when some of the emulator's inputs are not observed.

Eqs. 4, 5 and A7-A9 of Yi & Taflanidis (2024): an equal mixture of the emulator's normal laws at draws of
the unobserved inputs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.risk.arguments import sample_count, select_outputs
from uq_stochemu.risk.conversion import law_for
from uq_stochemu.risk.events import NEGLIGIBLE_SHARE, Outputs, standardised
from uq_stochemu.risk.integration import SobolStream, spread
from uq_stochemu.risk.laws import covariance_factor

MAX_COMPONENTS = 20_000_000
_CHUNK_VALUES = 2**21


@dataclass(frozen=True, eq=False, repr=False)
class Mixture:
    """A mixture of normal laws on the modelling scale, with an infinite response for collapse.

    Its shape is (scenarios, outputs), without the first axis for one scenario and without the second for
    one output. Arguments broadcast against that shape. Moments are on the modelling scale and given no
    collapse; everything else is in y's units and includes collapse.
    """

    # Each has the mixture's shape and then one axis of components.
    _means: Array
    _epistemic: Array
    _aleatoric: Array
    _collapse: Array
    _correlation: Array
    scale: OutputScale

    def __repr__(self) -> str:
        return f"<Mixture of shape {self.shape} with {self._means.shape[-1]} components>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._means.shape[:-1]

    @property
    def log_output(self) -> bool:
        return self.scale.logged

    @property
    def collapse_probability(self) -> Array:
        return self._collapse.mean(axis=-1)

    @property
    def mean(self) -> Array:
        return self._average(self._means)

    @property
    def epistemic_variance(self) -> Array:
        return self._average(self._epistemic)

    @property
    def aleatoric_variance(self) -> Array:
        """The simulator's noise plus the variance of the mean over the unobserved inputs."""
        return self._average(self._aleatoric + (self._means - self.mean[..., None]) ** 2)

    @property
    def variance(self) -> Array:
        """Eq. A8."""
        return self.epistemic_variance + self.aleatoric_variance

    def plain_moments(self) -> tuple[Array, Array]:
        """Mean and standard deviation of y, or of ln y under `log_output`, whatever the warp."""
        by_component = (np.moveaxis(part, -1, 0) for part in (self._means, self._epistemic + self._aleatoric))
        means, deviations = (np.moveaxis(part, 0, -1) for part in self.scale.plain_moments(*by_component))
        mean = self._average(means)
        return mean, np.sqrt(self._average(deviations**2 + (means - mean[..., None]) ** 2))

    @property
    def median(self) -> Array:
        """The mixture's own median; under `log_output` it differs from exp(mean) if the mixture is skewed."""
        return self.quantile(0.5)

    def cdf(self, y: Any) -> Array:
        return self._over_components(
            lambda z, rows: (self._weights[rows] * ndtr(z)).sum(axis=1), self._scaled(y)
        )

    def sf(self, y: Any) -> Array:
        standing = self._over_components(
            lambda z, rows: (self._weights[rows] * ndtr(-z)).sum(axis=1), self._scaled(y)
        )
        return np.minimum(standing + self.collapse_probability, 1.0)

    def logpdf(self, y: Any) -> Array:
        """Eqs. A7 and A9, in y's units. The density integrates to the probability of no collapse."""
        scaled = self._scaled(y)
        with np.errstate(divide="ignore", over="ignore"):
            heights = np.log(self._weights) - 0.5 * np.log(2 * np.pi * self._variances)
            logs = self._over_components(
                lambda z, rows: logsumexp(heights[rows] - 0.5 * z * z, axis=1), scaled
            )
        return logs + self.scale.log_slope(y)

    def pdf(self, y: Any) -> Array:
        return np.exp(self.logpdf(y))

    def quantile(self, q: Any) -> Array:
        """The inverse of `cdf`; infinite where q reaches into the probability of collapse."""
        from scipy.optimize.elementwise import find_root

        q = np.asarray(q, dtype=float)
        if not ((q >= 0) & (q <= 1)).all():
            raise ValueError("Quantile levels must lie between 0 and 1.")
        q, rows = np.broadcast_arrays(q, np.arange(len(self._weights)).reshape(self.shape))
        standing = self._weights.sum(axis=1)[rows]
        finite = (q > 0) & (q < np.minimum(standing, 1.0))
        values = np.where(q == 0, -np.inf, np.inf)
        if finite.any():
            level, rows = q[finite] / standing[finite], rows[finite]
            # The root lies between the components' own quantiles, and so between these bounds on them.
            sd, score = np.sqrt(self._variances), ndtri(level)
            reach = (np.abs(score) + 1) * sd.max(axis=1)[rows]
            low, high = self._flat_means.min(axis=1)[rows] - reach, self._flat_means.max(axis=1)[rows] + reach
            bracket = np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
            values[finite] = find_root(self._miss, bracket, args=(rows, level)).x
        return self.scale.to_units(values)[()]

    def rvs(self, size: int | None = None, random_state: Seed = None) -> Array:
        """(size, *shape) draws. A draw's outputs share their unobserved inputs and correlated noise."""
        rng = as_generator(random_state)
        n_outputs, n_components = len(self._correlation), self._means.shape[-1]
        count, scenarios = 1 if size is None else size, len(self._weights) // n_outputs
        rows = np.arange(len(self._weights)).reshape(scenarios, n_outputs)
        picked = rng.integers(n_components, size=(count, scenarios, 1))
        noise = rng.standard_normal((count, scenarios, n_outputs)) @ covariance_factor(self._correlation).T
        values = self._flat_means[rows, picked] + np.sqrt(self._variances[rows, picked]) * noise
        standing = rng.random((count, scenarios, 1)) < self._weights[rows, picked] * n_components
        values = self.scale.to_units(np.where(standing, values, np.inf)).reshape(count, *self.shape)
        return values[0] if size is None else values

    @cached_property
    def _flat_means(self) -> Array:
        return self._means.reshape(-1, self._means.shape[-1])

    @cached_property
    def _variances(self) -> Array:
        return np.maximum(self._epistemic + self._aleatoric, np.finfo(float).tiny).reshape(
            self._flat_means.shape
        )

    @cached_property
    def _weights(self) -> Array:
        """Each component's probability together with no collapse."""
        return ((1 - self._collapse) / self._means.shape[-1]).reshape(self._flat_means.shape)

    def _average(self, values: Array) -> Array:
        # The floor keeps the moments defined where collapse is certain.
        return np.average(values, axis=-1, weights=np.maximum(1 - self._collapse, 1e-200))

    def _scaled(self, y: Any) -> Array:
        y = np.asarray(y, dtype=float)
        if np.isnan(y).any():
            raise ValueError("y holds NaN; give responses in the output's units.")
        return self.scale.to_model(y)

    def _miss(self, values: Array, rows: Array, level: Array) -> Array:
        """The distribution function given no collapse, less `level`; from the nearer tail, for accuracy."""
        side = np.where(level > 0.5, -1.0, 1.0)
        tail = np.empty(len(values))
        for part, z in self._scores(values, rows):
            weights = self._weights[rows[part]]
            tail[part] = (weights * ndtr(side[part, None] * z)).sum(axis=1) / weights.sum(axis=1)
        return side * (tail - np.minimum(level, 1 - level))

    def _scores(self, values: Array, rows: Array) -> Any:
        """Slices of the flat values, each with its (values, components) standard scores."""
        step = max(_CHUNK_VALUES // self._means.shape[-1], 1)
        for part in (slice(start, start + step) for start in range(0, len(values), step)):
            margin = values[part, None] - self._flat_means[rows[part]]
            yield part, standardised(margin, self._variances[rows[part]])

    def _over_components(self, reduce: Any, values: Array) -> Array:
        try:
            values, rows = np.broadcast_arrays(values, np.arange(len(self._weights)).reshape(self.shape))
        except ValueError:
            raise ValueError(
                f"y of shape {values.shape} does not broadcast against the mixture's shape {self.shape}. "
                "For a grid of values, add trailing axes, as in y[:, None]."
            ) from None
        flat_rows, result = rows.ravel(), np.empty(values.size)
        for part, z in self._scores(values.ravel(), flat_rows):
            result[part] = reduce(z, flat_rows[part])
        return result.reshape(values.shape)[()]


@single_blas_thread()
def mixture(
    emulator: Any,
    inputs: Any,
    n_samples: int = 1024,
    random_state: Seed = None,
    *,
    output: Any = None,
    check_domain: bool = True,
) -> Mixture:
    """The distribution of the response with the random inputs integrated out.

    Args:
        emulator: A fitted emulator.
        inputs: Any law that `as_input_law` takes, with numbers for the inputs that are observed; or a
            (scenarios, draws, inputs) array, which gives one mixture for each scenario.
        n_samples: Components, where `inputs` is not samples already.
        random_state: Seed or generator.
        output: A name, an index or a list of them; by default all outputs.
        check_domain: Warn, once, if samples fall well outside the training domain.
    """
    outputs = Outputs(emulator, select_outputs(emulator, output))
    n_outputs = len(outputs.names)
    if isinstance(inputs, np.ndarray) and inputs.ndim == 3:
        batch: tuple[int, ...] = inputs.shape[:2]
        X = emulator.check_inputs(inputs.reshape(-1, inputs.shape[2]))
    else:
        law, rng = law_for(emulator, inputs), as_generator(random_state)
        n = sample_count(n_samples, 1, MAX_COMPONENTS // n_outputs)
        X = spread(law, SobolStream(law.dimension, rng).take(n), rng) if law.rows is None else law.rows
        batch = (len(X),)
    if len(X) * n_outputs > MAX_COMPONENTS:
        raise ValueError(
            f"{len(X):,} points for {n_outputs} output(s) pass the limit of {MAX_COMPONENTS:,} components. "
            "Take the scenarios in several calls."
        )
    if check_domain:
        outputs.domain.warn(outputs.domain.count_outside(X), len(X), outputs.input_names, NEGLIGIBLE_SHARE)
    local = outputs.at(X)
    collapse = np.broadcast_to(0.0 if local.collapse is None else local.collapse, local.mean.shape)

    def arranged(values: Array) -> Array:
        values = np.ascontiguousarray(np.moveaxis(values.reshape(n_outputs, *batch), 0, -2))
        return values[..., 0, :] if n_outputs == 1 else values

    return Mixture(
        arranged(local.mean),
        arranged(local.epistemic_variance),
        arranged(local.aleatoric_variance),
        arranged(collapse),
        outputs.correlation,
        outputs.scale,
    )
