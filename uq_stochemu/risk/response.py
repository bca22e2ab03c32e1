"""The random response as a deterministic function g(x, u), for FORM, subset simulation and the like."""

import warnings
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.risk.arguments import includes_epistemic, select_outputs, tail_sign, threshold_table
from uq_stochemu.risk.conversion import as_input_law, has_named_inputs, with_names
from uq_stochemu.risk.events import NEGLIGIBLE_SHARE, Outputs
from uq_stochemu.risk.laws import Blocks, Gaussian, InputLaw

# Keeps 1 / sd and its square finite where an emulator has no scatter at all.
_LEAST_VARIANCE = 1e-200


def with_noise(inputs: Any) -> InputLaw:
    """The law of (x, u): the inputs, followed by an independent standard normal."""
    law = as_input_law(inputs)
    joint = Blocks([law, Gaussian([0.0], 1.0)])
    return (
        with_names(joint, [*law.names, _noise_name(law.names)], law.names_are_labels) if law.names else joint
    )


def _noise_name(taken: list[str]) -> str:
    name = "u"
    while name in taken:
        name += "_"
    return name


class RandomResponse:
    """g(x, u) = mean(x) + sd(x) u with u standard normal, taken from the modelling scale to y's units.

    Propagating the mean alone leaves out the scatter, and so understates risk.

    Args:
        emulator: A fitted emulator. A later refit does not change this function.
        threshold: If given, g is the limit state threshold - y (y - threshold for the lower tail), and
            failure is g < 0. One number, one for each output, or a dict by output name.
        output: A name, an index or a list of them; by default all outputs.
        scatter: "total" for sd^2 = epistemic + aleatoric variance, which agrees with `exceedance`, or
            "aleatoric".
        tail: "upper" or "lower".
        check_domain: Warn, once, if points fall well outside the training domain.

    With collapse, the limit state shifts the mean until P(g < 0 | x) is the probability that `exceedance`
    integrates. No finite response can stand for a collapse, so without a threshold g is the response given
    no collapse, and a warning says so.

    Attributes:
        input_names: The emulator's inputs, then "u".
        output_names: The chosen outputs.
    """

    def __init__(
        self,
        emulator: Any,
        threshold: Any = None,
        *,
        output: Any = None,
        scatter: str = "total",
        tail: str = "upper",
        check_domain: bool = True,
    ) -> None:
        chosen = select_outputs(emulator, output, threshold)
        self._outputs = Outputs(emulator, chosen)
        self._total, self._sign, self._check_domain = (
            includes_epistemic(scatter),
            tail_sign(tail),
            check_domain,
        )
        self._outside, self._seen = np.zeros(len(self._outputs.input_names), dtype=int), 0
        self._named = has_named_inputs(emulator)
        self.input_names = [*self._outputs.input_names, _noise_name(self._outputs.input_names)]
        self.output_names = self._outputs.names
        self._scales = [self._outputs.scale.of(k) for k in range(len(chosen))]
        self._thresholds: Array | None = None
        if threshold is not None:
            table = threshold_table(emulator, threshold, chosen, vector_is_row=True)
            if len(table) > 1 or not np.isfinite(table).all() or (emulator.log_output and table.min() <= 0):
                raise ValueError(
                    "A limit state takes one finite threshold for each output, positive under log_output; "
                    f"got {threshold!r}."
                )
            self._thresholds = table[0]
            self._outputs.warn_if_collapse_is_safe(self._sign)
        elif self._outputs.collapse is not None:
            warnings.warn(
                "g(x, u) is the response given no collapse, so probabilities from it leave collapse out. "
                "Give a threshold for a limit state that includes it.",
                stacklevel=2,
            )

    @single_blas_thread()
    def __call__(self, points: Any) -> Array:
        """Values at (n, inputs + 1) points, u last: (n,) for one output, else (n, outputs)."""
        X, u = self._split(points)
        return self._stacked([self._evaluate(k, X, u, False)[0] for k in range(len(self.output_names))])

    @single_blas_thread()
    def gradient(self, points: Any) -> Array:
        """Derivatives by (x, u): (n, inputs + 1) for one output, else (n, outputs, inputs + 1)."""
        X, u = self._split(points)
        return self._stacked([self._evaluate(k, X, u, True)[1] for k in range(len(self.output_names))])

    @staticmethod
    def _stacked(by_output: list[Any]) -> Array:
        return by_output[0] if len(by_output) == 1 else np.stack(by_output, axis=1)

    def _split(self, points: Any) -> tuple[Array, Array]:
        if self._named and hasattr(points, "columns"):
            if missing := [name for name in self.input_names if name not in points.columns]:
                raise ValueError(f"The points lack the columns {missing}; g(x, u) takes {self.input_names}.")
            points = points[self.input_names]
        table = np.atleast_2d(np.asarray(points, dtype=float))
        if table.ndim != 2 or table.shape[1] != len(self.input_names):
            raise ValueError(
                f"g(x, u) takes the {len(self.input_names)} columns {self.input_names}; got shape "
                f"{np.shape(points)}. Append a standard normal u to the inputs, as with_noise does."
            )
        if not np.isfinite(table).all():
            row, column = np.argwhere(~np.isfinite(table))[0]
            raise ValueError(
                f"Row {row} (counted from 0) has {table[row, column]} for {self.input_names[column]!r}."
            )
        X = np.ascontiguousarray(table[:, :-1])
        if self._check_domain:
            # A host calls thousands of times, often with one point: judge by all the points so far.
            self._outside = self._outside + self._outputs.domain.count_outside(X)
            self._seen += len(X)
            if self._outside.max() > NEGLIGIBLE_SHARE * self._seen:
                self._check_domain = False
                self._outputs.domain.warn(self._outside, self._seen, self.input_names, NEGLIGIBLE_SHARE)
        return X, table[:, -1]

    def _evaluate(self, k: int, X: Array, u: Array, differentiate: bool) -> tuple[Array, Array | None]:
        model, scale = self._outputs.models[k], self._scales[k]
        if self._total:
            mean, epistemic, aleatoric = model.moments(X)
            variance = epistemic + aleatoric
        else:
            mean = model.mean(X)
            variance = model.aleatoric_variance(X, mean)
        sd = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
        slopes = None
        if differentiate:
            of_mean, of_epistemic, of_aleatoric = model.gradients(X)
            of_variance = (of_aleatoric + self._total * of_epistemic) * (variance > _LEAST_VARIANCE)[:, None]
            slopes = of_mean, of_variance / (2 * sd[:, None])

        if self._thresholds is None:
            response, sign = mean + sd * u, 1.0
            value = scale.to_units(response)
        else:
            # Working from mean - limit keeps the sign right where sd is tiny beside the threshold.
            limit, sign = scale.to_model(self._thresholds[k]), -self._sign
            excess = mean - limit
            if self._outputs.collapse is not None:
                excess, slopes = _fold_in_collapse(self._outputs.collapse, X, excess, sd, slopes)
            excess = excess + sd * u
            response, value = limit + excess, sign * scale.rise(self._thresholds[k], excess)
        if slopes is None:
            return value, None
        factor = sign * scale.units_slope(response)
        return value, factor[:, None] * np.column_stack([slopes[0] + slopes[1] * u[:, None], sd])


def _fold_in_collapse(
    collapse: Any, X: Array, excess: Array, sd: Array, slopes: tuple[Array, Array] | None
) -> tuple[Array, tuple[Array, Array] | None]:
    """The mean's excess over the limit that gives a normal response the probability with collapse.

    With b = -excess / sd and Phi(h) the chance of no collapse, the new score c has Phi(c) = Phi(b) Phi(h).
    `slopes` holds the gradients of the excess and of sd.
    """
    latent, variance = collapse.latent(X)
    width = np.sqrt(1 + variance)
    b, h = -excess / sd, -latent / width
    # Far on the safe side the logarithms round to zero, and the smaller score governs.
    c = np.minimum(ndtri_exp(log_ndtr(b) + log_ndtr(h)), np.minimum(b, h))
    if slopes is None:
        return -sd * c, None
    of_latent, of_variance = collapse.latent_gradients(X)
    of_h = -(of_latent + (h / (2 * width))[:, None] * of_variance) / width[:, None]
    by_b, by_h = (np.exp(_log_hazard(score) - _log_hazard(c)) for score in (b, h))
    of_excess = by_b[:, None] * slopes[0] + (by_b * b - c)[:, None] * slopes[1] - (sd * by_h)[:, None] * of_h
    return -sd * c, (of_excess, slopes[1])


def _log_hazard(score: Array) -> Array:
    """ln(phi / Phi), without cancellation in either tail."""
    below, above = np.minimum(score, 0.0), np.clip(score, 0.0, 1e100)
    return np.where(
        score < 0,
        0.5 * np.log(2 / np.pi) - np.log(erfcx(-below / np.sqrt(2))),
        -0.5 * (above**2 + np.log(2 * np.pi)) - log_ndtr(above),
    )
