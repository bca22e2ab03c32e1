"""The response's distribution when some of the emulator's inputs are not observed.

Eqs. 4, 5 and A7-A9 of Yi & Taflanidis (2024): an equal mixture of the emulator's laws at draws of
the unobserved inputs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_stochemu._support.covariance import covariance_root
from uq_stochemu._support.random import as_generator
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.distribution import log_density
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.mixed import PooledLaw, with_collapse
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.latents import Latent, Values
from uq_stochemu.emulators.output_model import Moments
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.emulators.varying_correlation import VaryingCorrelation
from uq_stochemu.risk.arguments import sample_count, select_outputs
from uq_stochemu.risk.inputs.conversion import law_for
from uq_stochemu.risk.integration.schemes import frozen_points
from uq_stochemu.risk.outputs import NEGLIGIBLE_SHARE, Local, Outputs

MAX_COMPONENTS = 20_000_000
_CHUNK_VALUES = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Mixture:
    """A mixture of the emulator's laws, with an infinite response for collapse.

    Its shape is (scenarios, outputs), without the first axis for one scenario and without the second for
    one output. Arguments broadcast against that shape. Moments are on the modelling scale and given no
    collapse; everything else is in y's units and includes collapse.
    """

    _models: list[Model]  # given no collapse
    _latents: list[dict[Latent, Array]]  # their means and their variances, each (components, scenarios)
    _moments: Moments  # each (components, *shape)
    _shares: Array  # (components,)
    _collapse: Array  # (components, scenarios)
    _correlation: Array | VaryingCorrelation
    _points: Array | None  # (components, scenarios, inputs), where the correlation varies
    scale: OutputScale

    def __repr__(self) -> str:
        return f"<Mixture of shape {self.shape} with {len(self._collapse)} components>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._moments.mean.shape[1:]

    @property
    def log_output(self) -> bool:
        return self.scale.logged

    @property
    def collapse_probability(self) -> Array:
        return self._by_output([self._shares[None] @ self._collapse] * len(self._models))[0]

    @property
    def mean(self) -> Array:
        return self._average(self._moments.mean)

    @property
    def epistemic_variance(self) -> Array:
        return self._average(self._moments.epistemic_variance)

    @property
    def aleatoric_variance(self) -> Array:
        """The simulator's noise plus the variance of the mean over the unobserved inputs."""
        return self._average(self._moments.aleatoric_variance + (self._moments.mean - self.mean) ** 2)

    @property
    def variance(self) -> Array:
        """Eq. A8."""
        return self.epistemic_variance + self.aleatoric_variance

    @property
    def median(self) -> Array:
        """The mixture's own median; under `log_output` it differs from exp(mean) if the mixture is skewed."""
        return self.quantile(0.5)

    def cdf(self, y: Any) -> Array:
        return self._ask(lambda law, z: law.cdf(z), self.scale.to_model(_responses(y)))

    def sf(self, y: Any) -> Array:
        return self._ask(lambda law, z: law.sf(z), self.scale.to_model(_responses(y)))

    def logpdf(self, y: Any) -> Array:
        """Eqs. A7 and A9, in y's units. The density integrates to the probability of no collapse."""
        return self._ask(lambda law, values: log_density(law, self.scale, values), _responses(y))

    def pdf(self, y: Any) -> Array:
        return np.exp(self.logpdf(y))

    def quantile(self, q: Any) -> Array:
        """The inverse of `cdf`; infinite where q reaches into the probability of collapse."""
        q = np.asarray(q, dtype=float)
        if not ((q >= 0) & (q <= 1)).all():
            raise ValueError("Quantile levels must lie between 0 and 1.")
        return self._ask(lambda law, levels: self.scale.to_units(law.quantile(levels)), q)

    def rvs(self, size: int | None = None, random_state: Seed = None) -> Array:
        """(size, *shape) draws. A draw's outputs share their unobserved inputs and correlated noise."""
        rng, count = as_generator(random_state), 1 if size is None else size
        components, scenarios = self._collapse.shape
        picked = rng.choice(components, (count, scenarios), p=self._shares), np.arange(scenarios)
        noise = self._correlated(rng.standard_normal((count, scenarios, len(self._models))), picked)
        collapsed = rng.random((count, scenarios)) >= 1 - self._collapse[picked]
        draws = [self._components(k, picked).at_score(noise[..., k]) for k in self._outputs]
        values = self.scale.to_units(self._by_output([np.where(collapsed, np.inf, each) for each in draws]))
        return values[0] if size is None else values

    def _correlated(self, normals: Array, index: Any) -> Array:
        """(draws, scenarios, outputs) scores, with the correlation at each draw's component."""
        if not isinstance(self._correlation, VaryingCorrelation):
            return normals @ covariance_root(self._correlation).T
        assert self._points is not None
        X = self._points[index].reshape(-1, self._points.shape[-1])
        return self._correlation.scores(X, normals.reshape(len(X), normals.shape[-1])).reshape(normals.shape)

    @property
    def _outputs(self) -> range:
        return range(len(self._models))

    def _by_output(self, arrays: Any) -> Array:
        """From a (m, scenarios) array for each output to (m, *shape)."""
        return np.stack(arrays, axis=-1).reshape(len(arrays[0]), *self.shape)

    def _components(self, output: int, index: Any) -> Law:
        means, variances = (Values(part.__getitem__).take(index) for part in self._latents)
        return self._models[output].predictive(means, variances)

    @property
    def _weights(self) -> Array:
        """Of the components, given no collapse. The floor keeps them defined where collapse is certain."""
        standing = np.maximum((1 - self._collapse) * self._shares[:, None], 1e-200)
        return standing / standing.sum(axis=0)

    def _average(self, values: Array) -> Array:
        return np.sum(self._by_output([self._weights] * len(self._models)) * values, axis=0)

    def _ask(self, question: Callable[[Law, Array], Array], values: Array) -> Array:
        places = np.arange(int(np.prod(self.shape))).reshape(self.shape)
        try:
            values, places = np.broadcast_arrays(values, places)
        except ValueError:
            raise ValueError(
                f"y of shape {values.shape} does not broadcast against the mixture's shape {self.shape}. "
                "For a grid of values, add trailing axes, as in y[:, None]."
            ) from None
        flat, answers = values.ravel(), np.empty(values.size)
        for rows, law in self._laws(places.ravel()):
            answers[rows] = question(law, flat[rows])
        return answers.reshape(values.shape)[()]

    def _laws(self, places: Array) -> Iterator[tuple[Array, Law]]:
        """Chunks of the flat `places` in the mixture's shape: their rows, and their laws."""
        scenarios, outputs = np.divmod(places, len(self._models))
        step = max(_CHUNK_VALUES // len(self._collapse), 1)
        log_weights, collapse = np.log(self._weights), self._shares @ self._collapse
        for output in self._outputs:
            own = np.flatnonzero(outputs == output)
            for rows in (own[start : start + step] for start in range(0, len(own), step)):
                chosen = scenarios[rows] if len(collapse) > 1 else scenarios[:1]
                pooled = PooledLaw(self._components(output, (slice(None), chosen)), log_weights[:, chosen])
                yield rows, with_collapse(pooled, collapse[chosen] if collapse.any() else None)


def _responses(y: Any) -> Array:
    y = np.asarray(y, dtype=float)
    if np.isnan(y).any():
        raise ValueError("y holds NaN; give responses in the output's units.")
    return y


@single_blas_thread()
def mixture(
    emulator: Emulator,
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
        shares = np.full(batch[1], 1 / batch[1])
    else:
        law, rng = law_for(emulator, inputs), as_generator(random_state)
        n = sample_count(n_samples, 1, MAX_COMPONENTS // n_outputs)
        X, shares = frozen_points(law, n, rng)
        batch = (len(X),)
    if len(X) * n_outputs > MAX_COMPONENTS:
        raise ValueError(
            f"{len(X):,} points for {n_outputs} output(s) pass the limit of {MAX_COMPONENTS:,} components. "
            "Take the scenarios in several calls."
        )
    if check_domain:
        outputs.domain.warn(outputs.domain.count_outside(X), len(X), outputs.input_names, NEGLIGIBLE_SHARE)
    local, models = Local(outputs, X), [model.given_no_collapse for model in outputs.models]
    for model in models:
        local.law(model, total=True)
    collapse = (
        np.zeros(len(X)) if outputs.collapse is None else local.law(outputs.collapse, True).sf(np.zeros(()))
    )
    by_output = [model.prediction(local.X, local.latents).moments for model in models]

    def arranged(values: Array) -> Array:
        """(components, scenarios)."""
        return values.reshape(-1, batch[-1]).T

    shape = batch[::-1] + (n_outputs,) * (n_outputs > 1)
    moments = (
        np.stack(list(map(arranged, part)), axis=-1).reshape(shape) for part in zip(*by_output, strict=True)
    )
    latents = [{latent: arranged(values) for latent, values in part.items()} for part in local.latents]
    varying = outputs.varying_correlation
    points = np.stack(list(map(arranged, local.X.T)), axis=-1) if varying else None
    correlation = varying or outputs.correlation
    return Mixture(
        models, latents, Moments(*moments), shares, arranged(collapse), correlation, points, outputs.scale
    )
