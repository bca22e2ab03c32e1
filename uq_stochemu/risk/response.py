"""The random response as a deterministic function g(x, u), for FORM, subset simulation and the like."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from uq_stochemu._support.covariance import covariance_root
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.elementary import LEAST_DEVIATION
from uq_stochemu.emulators.models.differences import central_difference, evaluate_around, stencil
from uq_stochemu.emulators.models.latents import Values, evaluate
from uq_stochemu.emulators.tables.screening import warn_caller
from uq_stochemu.risk.arguments import includes_epistemic, select_outputs, tail_sign, threshold_table
from uq_stochemu.risk.inputs.conversion import as_input_law, has_named_inputs, with_names
from uq_stochemu.risk.inputs.laws import Blocks, Gaussian, InputLaw
from uq_stochemu.risk.outputs import NEGLIGIBLE_SHARE, Outputs

# Stands for the normal score of a certainty, as beyond a law's bounds.
_SURE = 40.0
_STEP = 1e-5  # of u


def with_noise(inputs: Any, outputs: int = 1) -> InputLaw:
    """The law of (x, u): the inputs, followed by an independent standard normal for each of g's `outputs`."""
    law = as_input_law(inputs)
    names = noise_names(law.names or [], outputs)
    joint = Blocks([law, *(Gaussian([0.0], 1.0) for _ in names)])
    return with_names(joint, [*law.names, *names], law.names_are_labels) if law.names else joint


def noise_names(taken: Sequence[str], outputs: int) -> list[str]:
    """The name "u", or "u1", "u2", ... for several outputs, with underscores until none is `taken`."""
    if not isinstance(outputs, int | np.integer) or isinstance(outputs, bool) or outputs < 1:
        raise ValueError(f"outputs must be the number of g's outputs, 1 or more; got {outputs!r}.")
    names = ["u"] if outputs == 1 else [f"u{k + 1}" for k in range(outputs)]
    while set(names) & set(taken):
        names = [f"{name}_" for name in names]
    return names


def noise_advice(outputs: int) -> str:
    """For points that lack the columns of u."""
    if outputs == 1:
        return "Append a standard normal u to the inputs, as with_noise does."
    return (
        f"Append a standard normal u for each output, as with_noise(inputs, outputs={outputs}) does, or "
        "choose one with output=."
    )


def score_loadings(correlation: Array) -> Array:
    """Row k turns independent u's into output k's normal score. The first output's score is the first u."""
    root = covariance_root(correlation)
    return root / np.linalg.norm(root, axis=1, keepdims=True)


class RandomResponse:
    """g(x, u): the quantile at Phi(u) of the law at x, in y's units. A standard normal u gives that law.

    Several outputs take a u each. These are independent, and g gives them the scatter's correlation at x.

    For normal scatter it is mean(x) + sd(x) u on the modelling scale. Propagating the mean alone leaves out
    the scatter, and so understates risk.

    Args:
        emulator: A fitted emulator. A later refit does not change this function.
        threshold: If given, g is the limit state threshold - y (y - threshold for the lower tail), and
            failure is g < 0. One number, one for each output, or a dict by output name.
        output: A name, an index or a list of them; by default all outputs.
        scatter: "total" to count the emulator's own uncertainty, as `exceedance` does, or "aleatoric".
        tail: "upper" or "lower".
        check_domain: Warn, once, if points fall well outside the training domain.

    With collapse, the limit state is a line in u for which P(g < 0 | x) is what `exceedance`
    integrates. All outputs collapse together, where the first u is large. No finite response can stand for
    a collapse, so without a threshold g is the response given no collapse, and a warning says so.

    Attributes:
        input_names: The emulator's inputs, then "u", or "u1", "u2", ... for several outputs.
        output_names: The chosen outputs.
    """

    def __init__(
        self,
        emulator: Emulator,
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
        self.input_names = [*self._outputs.input_names, *noise_names(self._outputs.input_names, len(chosen))]
        self._loadings = score_loadings(self._outputs.correlation)
        self.output_names = self._outputs.names
        self._scale = self._outputs.scale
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
            warn_caller(
                "g(x, u) is the response given no collapse, so probabilities from it leave collapse out. "
                "Give a threshold for a limit state that includes it."
            )

    @single_blas_thread()
    def __call__(self, points: Any) -> Array:
        """Values at (n, inputs + outputs) points, u last: (n,) for one output, else (n, outputs)."""
        X, u = self._split(points)
        return self._in_batches(self._values, X, u, 1)

    @single_blas_thread()
    def gradient(self, points: Any) -> Array:
        """Derivatives by (x, u): (n, inputs + 1) for one output, else (n, outputs, inputs + outputs)."""
        X, u = self._split(points)
        return self._in_batches(self._gradients, X, u, 1 + 2 * X.shape[1])

    def check(self, points: Any, inside: int = 0) -> None:
        """Raise or warn as a call would, counting `inside` more points in the domain as seen."""
        self._seen += inside
        self._split(points)

    def _in_batches(
        self, function: Callable[[Array, Array], Array], X: Array, u: Array, matrices: int
    ) -> Array:
        """A correlation that varies takes so many `matrices` for each point."""
        if (varying := self._outputs.varying_correlation) is None:
            return function(X, u)
        return np.concatenate([function(X[rows], u[rows]) for rows in varying.batches(len(X), matrices)])

    def _loadings_at(self, X: Array) -> Array:
        """For each output, the row of `score_loadings`: (outputs,), or (n, outputs) if it varies."""
        varying = self._outputs.varying_correlation
        return self._loadings if varying is None else varying.loadings(X).transpose(1, 0, 2)

    def _values(self, X: Array, u: Array) -> Array:
        return self._stacked([self._value(k, X, u, row) for k, row in enumerate(self._loadings_at(X))])

    def _gradients(self, X: Array, u: Array) -> Array:
        steps = self._outputs.domain.steps(X)
        rows = zip(self._loadings_at(X), self._loadings_at(stencil(X, steps)), strict=True)
        return self._stacked([self._gradient(k, X, u, steps, *both) for k, both in enumerate(rows)])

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
                f"{np.shape(points)}. {noise_advice(len(self.output_names))}"
            )
        if not np.isfinite(table).all():
            row, column = np.argwhere(~np.isfinite(table))[0]
            raise ValueError(
                f"Row {row} (counted from 0) has {table[row, column]} for {self.input_names[column]!r}."
            )
        X, u = np.ascontiguousarray(table[:, : len(self._outside)]), table[:, len(self._outside) :]
        if self._check_domain:
            # A host calls thousands of times, often with one point: judge by all the points so far.
            self._outside = self._outside + self._outputs.domain.count_outside(X)
            self._seen += len(X)
            if self._outside.max() > NEGLIGIBLE_SHARE * self._seen:
                self._check_domain = False
                self._outputs.domain.warn(self._outside, self._seen, self.input_names, NEGLIGIBLE_SHARE)
        return X, u

    def _value(self, k: int, X: Array, u: Array, row: Array) -> Array:
        if self._total and not (u.any() or self._folds_in_collapse):  # a median may need no variance
            level = self._outputs.models[k].given_no_collapse.median(X) - self._limit(k)
        else:
            level = self._level(k, *evaluate(X, self._total), u, row)
        if self._thresholds is None:
            return self._scale.to_units(level)
        return -self._sign * self._scale.rise(self._thresholds[k], level)

    def _gradient(self, k: int, X: Array, u: Array, steps: Array, row: Array, row_around: Array) -> Array:
        latents, u_around = evaluate(X, self._total), np.tile(u, (2 * X.shape[1], 1))
        around = self._level(k, *evaluate_around(X, steps, self._total), u_around, row_around)
        if self._folds_in_collapse:
            shifts = _STEP * np.eye(u.shape[1])[:, None]
            up, down = (self._level(k, *latents, moved, row) for moved in (u + shifts, u - shifts))
            by_u = (up - down).T / (2 * _STEP)
        else:
            slope = self._law(k, *latents, standing=True).slope_at_score(_dot(u, row))
            by_u = np.reshape(slope, (-1, 1)) * row
        factor = self._scale.units_slope(self._level(k, *latents, u, row) + self._limit(k))
        factor = factor if self._thresholds is None else -self._sign * factor
        return factor[:, None] * np.column_stack([central_difference(around, steps), by_u])

    def _level(self, k: int, means: Values, variances: Values, u: Array, row: Array) -> Array:
        """The response on the modelling scale, less the threshold if there is one.

        u is (..., n, outputs), and `row` holds this output's loadings on it.
        """
        standing, limit = self._law(k, means, variances, standing=True), self._limit(k)
        if not self._folds_in_collapse:
            return standing.at_score(_dot(u, row)) - limit
        whole, first = self._law(k, means, variances), u[..., 0]
        if k == 0:
            return _spread(standing, limit) * (first - self._score(whole, limit))
        # The run collapses where the first u passes this. Below, it is stretched to a standard normal again.
        brink = np.clip(whole.score(np.asarray(np.inf)), -_SURE, _SURE)
        stretched = ndtri_exp(np.minimum(log_ndtr(first) - log_ndtr(brink), -1e-300))
        score = _dot(u[..., 1:], row[..., 1:]) + stretched * row[..., 0]
        beyond = score - self._score(standing, limit)
        return _spread(standing, limit) * np.where(first < brink, beyond, 1 + first - brink)

    def _score(self, law: Law, limit: float) -> Array:
        """Where a run of this law starts to pass the limit."""
        passing = law.passing_score(np.asarray(limit), self._sign)
        return -self._sign * np.nan_to_num(passing, posinf=_SURE, neginf=-_SURE)

    def _law(self, k: int, means: Values, variances: Values, standing: bool = False) -> Law:
        model = self._outputs.models[k].given_no_collapse if standing else self._outputs.models[k]
        return model.predictive(means, variances) if self._total else model.link(means)

    def _limit(self, k: int) -> float:
        return 0.0 if self._thresholds is None else float(self._scale.to_model(self._thresholds[k]))

    @property
    def _folds_in_collapse(self) -> bool:
        return self._thresholds is not None and self._outputs.collapse is not None


def _dot(u: Array, row: Array) -> Array:
    return u @ row if row.ndim == 1 else np.sum(u * row, axis=-1)


def _spread(law: Law, limit: float) -> Array:
    """The standard deviation; on an atom, enough to keep the limit state as far from zero as the run is."""
    mean, variance = law.moments()
    least = np.nan_to_num(np.abs(mean - limit) / _SURE, posinf=0.0)
    return np.maximum(np.sqrt(variance), np.maximum(least, LEAST_DEVIATION))
