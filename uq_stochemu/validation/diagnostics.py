"""Does an emulator's uncertainty match its errors on runs that it has not seen?

These are the diagnostics of Bastos and O'Hagan, as in section 7 of DiazDelaO & Adhikari.
"""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import linalg, special

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.models.scatter import degrees_of_freedom, run_correlation
from uq_stochemu.emulators.tables import checks
from uq_stochemu.emulators.tables.training import TrainingTable

MOST_POINTS = 2500
# An error counts as determined by the others when they leave less than this share of its variance.
_RANK_TOLERANCE = 1e-9


@runtime_checkable
class FrequencyResponse(Protocol):
    """An emulator of `dynamics`, which lies a layer above."""

    def predict(self, frequencies: Any, /) -> Any: ...

    def prediction_errors(self, frequencies: Any, response: Any, channel: int, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Held-out errors e with predicted covariance V, for one output.

    Attributes:
        points: The inputs or frequencies, (n, inputs), with their `input_names`.
        predicted: The predictive mean, (n,), on the modelling scale.
        standardized_errors: eⱼ / √Vⱼⱼ, (n,) (eq. 14).
        pivoted_errors: G⁻¹e for the pivoted Cholesky factor G of V, (rank,) (eq. 17). They are uncorrelated.
        pivot_order: The entry of e behind each pivoted error, by falling conditional variance.
        degrees_of_freedom: Behind the estimate of the variance; None if that is taken as known.
        reference_scale: The distance follows reference_scale · rank · F(rank, degrees_of_freedom).
    """

    output_name: str
    input_names: list[str]
    points: Array
    predicted: Array
    standardized_errors: Array
    pivoted_errors: Array
    pivot_order: Array
    degrees_of_freedom: float | None
    reference_scale: float

    @property
    def rank(self) -> int:
        """The number of errors that the others do not determine; as a rule, all of them."""
        return self.pivoted_errors.size

    @property
    def mahalanobis(self) -> float:
        """eᵀV⁻¹e (eq. 15). Far above `rank` means overconfidence, far below it too wide a band."""
        return float(self.pivoted_errors @ self.pivoted_errors)

    def mahalanobis_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The central interval of the distance if the emulator is right."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
        tails = np.array([1 - level, 1 + level]) / 2
        if self.degrees_of_freedom is None:
            low, high = special.chdtri(self.rank, 1 - tails)
        else:
            low, high = (
                self.reference_scale * self.rank * special.fdtri(self.rank, self.degrees_of_freedom, tails)
            )
        return float(low), float(high)

    @property
    def p_value(self) -> float:
        """The two-sided probability of so extreme a distance if the emulator is right."""
        if self.degrees_of_freedom is None:
            tails = special.chdtr(self.rank, self.mahalanobis), special.chdtrc(self.rank, self.mahalanobis)
        else:
            ratio = self.rank, self.degrees_of_freedom, self.mahalanobis / (self.reference_scale * self.rank)
            tails = special.fdtr(*ratio), special.fdtrc(*ratio)
        return float(2 * min(tails))

    def summary(self) -> dict[str, Any]:
        """The figures, and a verdict at the 1% level: "consistent", "overconfident" or "underconfident"."""
        low, high = self.mahalanobis_interval(0.99)
        verdict = "overconfident" if self.mahalanobis > high else "consistent"
        return {
            "output": self.output_name,
            "errors": self.standardized_errors.size,
            "share_beyond_two": float(np.mean(np.abs(self.standardized_errors) > 2)),
            "rank": self.rank,
            "mahalanobis": self.mahalanobis,
            "mahalanobis_interval": self.mahalanobis_interval(),
            "p_value": self.p_value,
            "verdict": "underconfident" if self.mahalanobis < low else verdict,
        }


@single_blas_thread()
def diagnose(
    emulator: Emulator | FrequencyResponse,
    X: Any,
    y: Any,
    output: int | str | None = None,
    *,
    groups: Any = None,
    collapsed: Any = None,
) -> Diagnostics:
    """Check a fitted emulator against held-out runs, or against held-out lines of a frequency response.

    Args:
        X, y: As for `fit`, with every output. A complex response gives two errors per line: all real parts
            come first, then all imaginary parts.
        output: The index or name of the output or channel; needed if there are several.
        groups: Labels of held-out runs that share a record, which must be new to the emulator.
        collapsed: Marks runs that collapsed. They, and those that reach the emulator's cap, are left out.
    """
    if len(X) > MOST_POINTS:
        raise ValueError(
            f"Diagnostics take at most {MOST_POINTS:,} points; got {len(X):,}. Use a random subset."
        )
    if isinstance(emulator, FrequencyResponse):
        if groups is not None or collapsed is not None:
            raise ValueError("groups and collapsed do not apply to a frequency response. Leave them out.")
        emulator.predict([])  # raises if it is not fitted
        names = vars(emulator)["channel_names_"]
        channel = _position(output, names)
        points, predicted, errors, covariance, freedom = emulator.prediction_errors(X, y, channel)
        # This covariance is that of a Student-t law, which exceeds its scale matrix.
        scale = 1 - 2 / freedom
        name, input_names = names[channel], ["frequency"]
    elif isinstance(emulator, Emulator):
        points = emulator.check_inputs(X)
        column = _position(output, emulator.output_names_)
        points, values, codes = _held_out_runs(emulator, points, y, column, groups, collapsed)
        name, input_names = emulator.output_names_[column], emulator.input_names_
        predicted, errors, covariance = _errors(emulator, column, points, values, codes)
        freedom, scale = degrees_of_freedom(emulator.response_models_[column], points), 1.0
    else:
        raise TypeError(
            f"diagnose takes a fitted emulator of this library first; got a {type(emulator).__name__}."
        )
    variances = np.diagonal(covariance)
    if (certain := np.flatnonzero(~(variances > 0))).size:
        raise ValueError(
            f"The emulator predicts {name!r} without any uncertainty at {certain.size} of the points. "
            "Use points away from the training runs, and an output that varies."
        )
    pivoted, order = _pivoted_errors(errors, covariance)
    return Diagnostics(
        name, input_names, points, predicted, errors / np.sqrt(variances), pivoted, order, freedom, scale
    )


def _position(output: int | str | None, names: list[str]) -> int:
    if output is None and len(names) == 1:
        return 0
    if isinstance(output, str) and output in names:
        return names.index(output)
    if isinstance(output, int | np.integer) and 0 <= output < len(names):
        return int(output)
    raise ValueError(f"output must be one of {names}, or its index; got {output!r}.")


def _held_out_runs(
    emulator: Emulator, points: Array, y: Any, column: int, groups: Any, collapsed: Any
) -> tuple[Array, Array, Array | None]:
    """Points, one output and group codes, of the runs that have a response in it."""
    names = checks.column_names(y)
    if names and hasattr(y, "columns") and set(emulator.output_names_) <= set(names):
        y = checks.select_by_name(y, emulator.output_names_)
    cap = emulator.collapse_cap
    if isinstance(cap, dict):
        cap = [cap.get(name, np.inf) for name in emulator.output_names_]
    if np.shape(y)[1:] != (emulator.n_outputs_,) and (np.ndim(y) != 1 or emulator.n_outputs_ > 1):
        raise ValueError(f"y needs a column for each of {emulator.output_names_}; got shape {np.shape(y)}.")
    table = TrainingTable.checked(points, y, groups, collapsed, cap)
    rows = np.flatnonzero(table.has_response[:, column])
    points, values = table.X[rows], table.y[rows, column]
    seen = {row.tobytes() for row in np.column_stack([emulator.X_train_, emulator.y_train_[:, column]])}
    if all(row.tobytes() in seen for row in np.column_stack([points, values])):
        raise ValueError(
            "These are training runs, whose errors are too small. Give runs that the fit has not seen."
        )
    emulator.domain_.warn(emulator.domain_.count_outside(points), len(points), emulator.input_names_)
    if emulator.log_output and (values <= 0).any():
        raise ValueError(f"y must be positive under log_output; see {checks.list_rows(rows[values <= 0])}.")
    return points, values, None if table.groups is None else table.groups[rows]


def _errors(
    emulator: Emulator, output: int, points: Array, y: Array, groups: Array | None
) -> tuple[Array, Array, Array]:
    """The predictive means, the errors and their covariance: the mean's, plus the scatter.

    An error is the run's normal score times its predicted deviation, so it is normal whatever the law.
    """
    prediction = emulator.predict_distribution(points, check_domain=False).by_output()[output]
    scores = prediction.law.run_scores(prediction.scale.to_model(y), np.random.default_rng(0).random(len(y)))
    model, scatter = (
        emulator.response_models_[output].given_no_collapse,
        np.sqrt(prediction.aleatoric_variance),
    )
    covariance = model.mean_covariance(points) + run_correlation(model, points, groups) * np.outer(
        scatter, scatter
    )
    errors = scores * np.sqrt(prediction.variance)
    return prediction.mean, errors, covariance


def _pivoted_errors(errors: Array, covariance: Array) -> tuple[Array, Array]:
    # The rank is judged on the correlations, since the variances may span many orders of magnitude.
    deviations = np.sqrt(np.diagonal(covariance))
    _, pivots, rank, _ = linalg.lapack.dpstrf(
        covariance / np.outer(deviations, deviations), tol=_RANK_TOLERANCE
    )
    kept = np.sort(pivots[:rank] - 1)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(covariance[np.ix_(kept, kept)], tol=0.0, lower=True)
    order = kept[pivots[:rank] - 1]
    return linalg.solve_triangular(factor[:rank, :rank], errors[order], lower=True), order
