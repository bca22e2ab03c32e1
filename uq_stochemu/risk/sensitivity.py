"""Sobol' indices of a random response, of its mean and of its scatter."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.risk.arguments import includes_epistemic, one_of, sample_count, select_outputs, tail_area
from uq_stochemu.risk.conversion import law_for
from uq_stochemu.risk.events import NEGLIGIBLE_SHARE, Outputs
from uq_stochemu.risk.integration import REPLICATES, SobolStream, split
from uq_stochemu.risk.laws import InputLaw
from uq_stochemu.risk.pick_freeze import Conditional, averages, indices

if TYPE_CHECKING:
    import pandas as pd

MAX_SAMPLES = 10**8
_PATH_POINTS = 512
_PATHS = 400
_BY_INPUT = ("first_order", "total", "mean_first_order", "mean_total", "scatter_first_order", "scatter_total")
_OF_NOISE = ("noise_share", "noise_first_order")


@dataclass(frozen=True, eq=False)
class SobolIndices:
    """Indices of shape (inputs,), the noise's scalars; several outputs add a last axis.

    Attributes:
        input_names, output_names: The axes' labels.
        first_order, total: Shares of the variance of the random response. `total` includes what an input
            does through the scatter.
        noise_share: The share that would remain if every input were known: the noise's total index.
        noise_first_order: The noise's share without its interaction with the inputs.
        mean_first_order, mean_total: Shares of the variance of the mean over the inputs.
        scatter_first_order, scatter_total: The same for the standard deviation; zero if that is constant.
    """

    input_names: list[str]
    output_names: list[str]
    first_order: Array
    total: Array
    noise_share: Array
    noise_first_order: Array
    mean_first_order: Array
    mean_total: Array
    scatter_first_order: Array
    scatter_total: Array
    _analyses: list["_Analysis"] = field(repr=False)

    def standard_error(self, name: str) -> Array:
        """The sampling error of the indices called `name`, such as "total"."""
        one_of("name", name, _BY_INPUT + _OF_NOISE)
        return _stacked([analysis.errors[name] for analysis in self._analyses])

    def interval(self, name: str, level: float = 0.9, epistemic: bool = True) -> tuple[Array, Array]:
        """Lower and upper bounds of the indices called `name`.

        They count the sampling error and, under `epistemic`, the emulator's own uncertainty.
        """
        area = tail_area(level)
        below = above = self.standard_error(name) * stdtrit(REPLICATES - 1, 1 - area)
        if epistemic:
            shifts = [np.quantile(a.shifts[name], [area, 1 - area], axis=-1) for a in self._analyses]
            low, high = _stacked(shifts)
            below, above = np.hypot(below, np.minimum(low, 0.0)), np.hypot(above, np.maximum(high, 0.0))
        value = getattr(self, name)
        return np.clip(value - below, 0.0, 1.0), np.clip(value + above, 0.0, 1.0)

    def to_frame(self, level: float = 0.9) -> "pd.DataFrame":
        """One row for each output, index and input, with the standard error and the interval."""
        import pandas as pd

        rows = []
        for name in _BY_INPUT + _OF_NOISE:
            values = np.reshape(
                [getattr(self, name), self.standard_error(name), *self.interval(name, level)],
                (4, -1, len(self.output_names)),
            )
            for k, output in enumerate(self.output_names):
                labels = self.input_names if name in _BY_INPUT else [""]
                rows += [(output, name, label, *values[:, j, k]) for j, label in enumerate(labels)]
        return pd.DataFrame(
            rows, columns=["output", "kind", "input", "estimate", "standard_error", "lower", "upper"]
        )


def _stacked(by_output: list[Array]) -> Array:
    return by_output[0][()] if len(by_output) == 1 else np.stack(by_output, axis=-1)


class _Analysis:
    """The indices of one output, gathered replicate by replicate."""

    def __init__(
        self, model: Any, total: bool, scale: OutputScale, design: tuple[Array, Array], seed: int
    ) -> None:
        self.model, self.total, self.scale, self.design, self.seed = (
            model,
            total,
            scale,
            design,
            seed,
        )
        typical = Conditional.of(*self.evaluate(design[0]), scale)
        self.centre = float(typical.mean.mean()), float(typical.sd.mean())
        self.replicates: list[Array] = []

    def evaluate(self, X: Array) -> tuple[Array, Array]:
        if self.total:
            mean, epistemic, aleatoric = self.model.moments(X)
            return mean, epistemic + aleatoric
        mean = self.model.mean(X)
        return mean, self.model.aleatoric_variance(X, mean)

    def add(self, A: Array, B: Array) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            self.replicates.append(averages(self.evaluate, A, B, self.centre, self.scale))
        if not np.isfinite(self.replicates[-1]).all():
            raise ValueError(
                'The variance overflows. Keep the inputs near the training data, or use scale="model".'
            )

    @cached_property
    def values(self) -> dict[str, Array]:
        return indices(np.mean(self.replicates, axis=0), self.centre)

    @cached_property
    def errors(self) -> dict[str, Array]:
        """By the jackknife over the replicates."""
        terms, count = np.transpose(self.replicates), len(self.replicates)
        left_out = indices((terms.sum(axis=1, keepdims=True) - terms) / (count - 1), self.centre)
        return {name: values.std(axis=-1) * np.sqrt(count - 1) for name, values in left_out.items()}

    @cached_property
    def shifts(self) -> dict[str, Array]:
        """(..., paths): how each index moves when the fields are drawn from their posterior.

        The paths are drawn at a few hundred points and carried to the rest of the design by kriging.
        """
        rng, anchors = np.random.default_rng(self.seed), self.design[0]
        covariances = self.model.mean_covariance, self.model.log_variance_covariance

        def evaluate(X: Array) -> tuple[Array, Array]:
            mean, variance = self.evaluate(X)
            errors = [c(X, anchors) @ w for c, w in zip(covariances, weights, strict=True)]
            return mean[:, None] + errors[0], variance[:, None] * np.exp(np.minimum(errors[1], 50.0))

        with single_blas_thread():
            weights = [_path_weights(covariance(anchors, anchors), rng) for covariance in covariances]
            drawn = indices(averages(evaluate, *self.design, self.centre, self.scale), self.centre)
        return {name: values[..., 1:] - values[..., :1] for name, values in drawn.items()}


def _path_weights(covariance: Array, rng: np.random.Generator) -> Array:
    """w such that covariance(X, anchors) @ w are a path of zero, then antithetic paths of the error."""
    values, vectors = np.linalg.eigh(covariance)
    # Negative eigenvalues show how much of the spectrum is rounding error.
    kept = values > max(1e-9 * values[-1], -100 * values[0], 0.0)
    half = vectors[:, kept] / np.sqrt(values[kept]) @ rng.standard_normal((kept.sum(), _PATHS // 2))
    return np.hstack([np.zeros((len(half), 1)), half, -half])


def _pair(law: InputLaw, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Two independent samples with the law's marginals and no dependence between inputs."""
    if law.has_quantile_map and law.independent:
        U = SobolStream(2 * law.dimension, rng).take(n)
        return law.from_unit(U[:, ::2]), law.from_unit(U[:, 1::2])
    shuffled = rng.permuted(law.sample(2 * n, rng), axis=0)
    return shuffled[:n], shuffled[n:]


@single_blas_thread()
def sobol_indices(
    emulator: Any,
    inputs: Any,
    n_samples: int = 16_384,
    random_state: Seed = None,
    *,
    output: Any = None,
    scale: str = "model",
    scatter: str = "aleatoric",
    ignore_dependence: bool = False,
    progress: bool = False,
    check_domain: bool = True,
) -> SobolIndices:
    """Split the variance of y = mean(x) + sd(x) u among the inputs and the noise u.

    Args:
        emulator: A fitted emulator. With collapse, this describes its response given no collapse.
        inputs: Independent inputs, in any form that `as_input_law` takes.
        n_samples: Base samples; the emulator is evaluated n_samples (inputs + 2) times.
        random_state: Seed or generator.
        output: A name, an index or a list of them; by default all outputs.
        scale: Under `log_output`, "model" splits the variance of ln y and "output" that of y.
        scatter: "aleatoric", or "total" to count the epistemic variance as noise too.
        ignore_dependence: Accept dependent inputs or samples, and use only their marginals.
        progress: Show a progress bar.
        check_domain: Warn, once, if samples fall well outside the training domain.
    """
    from tqdm.auto import tqdm

    outputs, law = Outputs(emulator, select_outputs(emulator, output)), law_for(emulator, inputs)
    in_units = one_of("scale", scale, ("model", "output")) == "output"
    # A learned warp is undone either way, since indices on its scale would mean nothing to the user.
    analysed = replace(outputs.scale, logged=outputs.scale.logged and in_units)
    n, rng = sample_count(n_samples, 4 * REPLICATES, MAX_SAMPLES), as_generator(random_state)
    if not (law.independent or ignore_dependence):
        raise ValueError(
            "Sobol' indices split the variance among independent inputs, and these are dependent or given as "
            "samples. Give a list of marginals, or pass ignore_dependence=True to use only the marginals."
        )
    if outputs.collapse is not None:
        warnings.warn("These Sobol' indices describe the response given no collapse.", stacklevel=3)
    design, total = _pair(law, _PATH_POINTS, rng), includes_epistemic(scatter)
    seed = int(rng.integers(2**63))
    analyses = [
        _Analysis(model, total, analysed.of(k), design, seed) for k, model in enumerate(outputs.models)
    ]
    outside = 0
    for size in tqdm(split(n), desc="Sampling", unit=" replicates", disable=not progress):
        A, B = _pair(law, size, rng)
        outside = outside + outputs.domain.count_outside(A)
        for analysis in analyses:
            analysis.add(A, B)
    if check_domain:
        outputs.domain.warn(outside, n, outputs.input_names, NEGLIGIBLE_SHARE)
    # Sampling error can push an index just outside [0, 1].
    values = {
        name: _stacked([np.clip(a.values[name], 0.0, 1.0) for a in analyses])
        for name in _BY_INPUT + _OF_NOISE
    }
    return SobolIndices(outputs.input_names, outputs.names, **values, _analyses=analyses)
