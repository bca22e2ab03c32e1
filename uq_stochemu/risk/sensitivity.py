"""Sobol' indices of a random response, of its mean and of its scatter."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri, stdtrit

from uq_stochemu._support import markup
from uq_stochemu._support.progress import progress_bar
from uq_stochemu._support.random import as_generator
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.laws.coupling import Profile
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.latents import Values, evaluate
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.risk.arguments import includes_epistemic, one_of, sample_count, select_outputs, tail_area
from uq_stochemu.risk.inputs.conversion import law_for
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.replicates import REPLICATES, split
from uq_stochemu.risk.integration.schemes import SobolStream
from uq_stochemu.risk.outputs import NEGLIGIBLE_SHARE, Outputs
from uq_stochemu.risk.pick_freeze import averages, indices

if TYPE_CHECKING:
    import pandas as pd

MAX_SAMPLES = 10**8
_PATH_POINTS = 512
_PATHS = 400
_NOISE_DRAWS, _PATH_NOISE_DRAWS = 6, 2  # paths share theirs, whose error cancels in a shift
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

    def _repr_html_(self) -> str:
        shape = (len(self.input_names), len(self.output_names))
        by_input = np.stack([getattr(self, name).reshape(shape) for name in _BY_INPUT], axis=-1).round(3)
        noise = np.reshape([self.noise_first_order, self.noise_share], (2, -1)).round(3)
        rows: list[tuple[object, ...]] = []
        for k, output in enumerate(self.output_names):
            rows += [(output, name, *by_input[j, k]) for j, name in enumerate(self.input_names)]
            rows.append((output, "(the noise)", *noise[:, k], *[""] * (len(_BY_INPUT) - 2)))
        return markup.notebook_cell(
            "Sobol' indices",
            markup.table(["output", "input", *_BY_INPUT], rows),
            markup.paragraph("to_frame() adds the standard errors and intervals."),
        )


def _stacked(by_output: list[Array]) -> Array:
    return by_output[0][()] if len(by_output) == 1 else np.stack(by_output, axis=-1)


class _Analysis:
    """The indices of one output, gathered replicate by replicate."""

    def __init__(
        self, model: Model, total: bool, scale: OutputScale, design: tuple[Array, Array], seed: int
    ) -> None:
        self.model, self.total, self.scale, self.design, self.seed = model, total, scale, design, seed
        self._rng = np.random.default_rng([seed, 1])
        typical = Profile.of(model.law(design[0], total), scale, _noise(1, self._rng))
        self.centre = float(typical.mean.mean()), float(typical.sd.mean())
        self.replicates: list[Array] = []

    def add(self, A: Array, B: Array) -> None:
        u = _noise(len(A), self._rng)
        with np.errstate(over="ignore", invalid="ignore"):
            terms = averages(
                lambda X: Profile.of(self.model.law(X, self.total), self.scale, u), A, B, self.centre
            )
        self.replicates.append(terms)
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
        """(..., paths): how each index moves in drawn models.

        The latents are drawn at a few hundred points and carried to the rest of the design by kriging.
        """
        rng, anchors = np.random.default_rng(self.seed), self.design[0]
        u = _noise(len(anchors), rng, _PATH_NOISE_DRAWS)
        weights = Values(lambda latent: _path_weights(latent.covariance(anchors, anchors), rng))

        def indices_of(model: Model, paths: Array | None) -> dict[str, Array]:
            def profile(X: Array) -> Profile:
                means, variances = evaluate(X, self.total)
                values = Values(
                    lambda latent: (
                        means[latent]
                        + (
                            0.0
                            if paths is None
                            else (latent.covariance(X, anchors) @ weights[latent][:, paths]).T
                        )
                    )
                )
                law = model.predictive(values, variances) if self.total else model.link(values)
                return Profile.of(law, self.scale, u)

            return indices(averages(profile, *self.design, self.centre), self.centre)

        shares, models = zip(*self.model.alternatives, strict=True)
        groups = np.split(rng.permutation(_PATHS), np.round(_PATHS * np.cumsum(shares)[:-1]).astype(int))
        with single_blas_thread():
            centre = indices_of(self.model, None)
            drawn = [
                indices_of(model, paths) for model, paths in zip(models, groups, strict=True) if len(paths)
            ]
        return {
            name: np.concatenate([each[name] for each in drawn], axis=-1) - value[..., None]
            for name, value in centre.items()
        }


def _noise(n: int, rng: np.random.Generator, draws: int = _NOISE_DRAWS) -> Array:
    """(draws, n) standard normals, stratified at each point and over all points."""
    within = (rng.permutation(n) + rng.uniform(1e-9, 1 - 1e-9, n)) / n
    return ndtri((np.arange(draws)[:, None] + within) / draws)


def _path_weights(covariance: Array, rng: np.random.Generator) -> Array:
    """w such that covariance(X, anchors) @ w are antithetic paths of the error."""
    values, vectors = np.linalg.eigh(covariance)
    # Negative eigenvalues show how much of the spectrum is rounding error.
    kept = values > max(1e-9 * values[-1], -100 * values[0], 0.0)
    half = vectors[:, kept] / np.sqrt(values[kept]) @ rng.standard_normal((kept.sum(), _PATHS // 2))
    return np.hstack([half, -half])


def _pair(law: InputLaw, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Two independent samples with the law's marginals and no dependence between inputs."""
    if law.has_quantile_map and law.independent:
        U = SobolStream(2 * law.dimension, rng).take(n)
        return law.from_unit(U[:, ::2]), law.from_unit(U[:, 1::2])
    shuffled = rng.permuted(law.sample(2 * n, rng), axis=0)
    return shuffled[:n], shuffled[n:]


@single_blas_thread()
def sobol_indices(
    emulator: Emulator,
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
    """Split the variance of y = g(x, u) among the inputs and the noise u.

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
    outputs, law = Outputs(emulator, select_outputs(emulator, output)), law_for(emulator, inputs)
    in_units = one_of("scale", scale, ("model", "output")) == "output"
    analysed = OutputScale(outputs.scale.logged and in_units)
    n, rng = sample_count(n_samples, 4 * REPLICATES, MAX_SAMPLES), as_generator(random_state)
    if not (law.independent or ignore_dependence):
        raise ValueError(
            "Sobol' indices split the variance among independent inputs, and these are dependent or given as "
            "samples. Give a list of marginals, or pass ignore_dependence=True to use only the marginals."
        )
    if outputs.collapse is not None:
        warn_caller("These Sobol' indices describe the response given no collapse.")
    design, total = _pair(law, _PATH_POINTS, rng), includes_epistemic(scatter)
    seed = int(rng.integers(2**63))
    analyses = [_Analysis(model.given_no_collapse, total, analysed, design, seed) for model in outputs.models]
    outside = np.zeros(law.dimension)
    for size in progress_bar(split(n), show=progress, desc="Sampling", unit=" replicates"):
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
