"""Scores against a known response distribution (eqs. 6 and 7 of Yi and Taflanidis 2024)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.distribution import PredictiveDistribution
from uq_stochemu.emulators.laws.base import IMPOSSIBLE_SCORE, normal_nodes
from uq_stochemu.emulators.tables import checks
from uq_stochemu.emulators.tables.categories import coded
from uq_stochemu.emulators.tables.training import TrainingTable
from uq_stochemu.gp.sites import distinct_rows
from uq_stochemu.validation.baselines import EMULATOR, Forecast

_FEWEST_REPLICATIONS = 5


@dataclass(frozen=True, eq=False)
class ReferenceScores:
    """Each is a number, or has one entry for each output.

    Attributes:
        kl: KL(reference ‖ prediction), averaged over the sites; 0 is perfect.
        median_correlation: Correlation between the predicted and true medians, in y's units.
        std_correlation: The same for the standard deviations of y, or of ln y under `log_output`.

    A correlation is NaN where either side is the same at all sites.
    """

    kl: Any
    median_correlation: Any
    std_correlation: Any


def reference_scores(prediction: Any, mean: Any, std: Any) -> ReferenceScores:
    """Compare a prediction with the true mean and standard deviation at its sites.

    Args:
        prediction: From `predict_distribution`, or a scenario mixture from `risk.mixture`.
        mean: Of the true response y (ln y under `log_output`), given no collapse;
            (sites,) or (sites, outputs), like `prediction.mean`.
        std: Its standard deviation. The true distribution is taken as normal on that scale.

    The predicted standard deviation includes the epistemic part, as in eq. A8. A mixture is not normal, so
    its divergence and median come from its own density and quantiles. A learned shape is compared by its two
    moments, since those are all that is known of the truth.
    """
    mean, std = check_moments(mean, std, np.shape(prediction.mean))
    if hasattr(prediction, "given_no_collapse"):
        prediction = prediction.given_no_collapse
    if isinstance(prediction, PredictiveDistribution):
        divergence = gaussian_kl(mean, std**2, prediction.mean, prediction.variance)
    else:
        divergence = _kl_by_quadrature(prediction, mean, std)
    true_median = np.exp(mean) if prediction.log_output else mean
    return ReferenceScores(
        divergence.mean(axis=0),
        _correlation(_median_given_no_collapse(prediction), true_median),
        _correlation(np.sqrt(prediction.variance), std),
    )


@dataclass(frozen=True, eq=False)
class KnownTruth:
    """Sites X, and the true `mean` and `std` there, (sites, outputs), of y or of ln y."""

    X: Array
    mean: Array
    std: Array

    @classmethod
    def checked(cls, reference: Any, table: TrainingTable, log_output: bool) -> "KnownTruth":
        """From (X, mean, std) or (X, y), for the inputs and outputs of `table`."""
        if not isinstance(reference, tuple | list) or len(reference) not in (2, 3):
            raise ValueError("reference must be (X, mean, std), or (X, y) with replications at each site.")
        X, *values = reference
        if table.has_named_inputs and hasattr(X, "columns"):
            X = checks.select_by_name(X, table.input_names)
        X, n_outputs = (
            checks.as_input_matrix(coded(X, table.categories, table.X.shape[1])),
            len(table.output_names),
        )
        if X.shape[1] != table.X.shape[1] or len(X) == 0:
            raise ValueError(
                f"The reference's X must have the shape (sites, {table.X.shape[1]}); got {X.shape}."
            )
        checks.require_finite(X, "The reference's X", table.input_names, "Correct or remove those rows.")
        values = [
            each[table.output_names] if set(table.output_names) <= set(getattr(each, "columns", ())) else each
            for each in values
        ]
        if len(values) == 1:
            y = checks.as_numbers(values[0], "The reference's y")
            if y.shape[:1] != (len(X),) or y.size != len(X) * n_outputs:
                raise ValueError(f"The reference's y must have the shape {len(X), n_outputs}; got {y.shape}.")
            with np.errstate(divide="ignore", invalid="ignore"):
                y = (np.log(y) if log_output else y).reshape(len(X), n_outputs)
            name = "The logarithm of the reference's y" if log_output else "The reference's y"
            checks.require_finite(y, name, table.output_names, "Correct or remove those runs.")
            X, *values = moments_of_replications(X, y)
        return cls(X, *check_moments(values[0], values[1], (len(X), n_outputs)))

    def compare(
        self, predictions: dict[str, Forecast], column: int
    ) -> tuple[dict[str, ReferenceScores], Array]:
        """One output's scores for each model on the emulator's scale; the true and predicted moments."""
        truth, logged = (self.mean[:, column], self.std[:, column]), predictions[EMULATOR][column].log_output
        laws = {
            model: each[column] for model, each in predictions.items() if each[column].log_output == logged
        }
        scores = {model: reference_scores(law, *truth) for model, law in laws.items()}
        return scores, np.array([*truth, laws[EMULATOR].mean, np.sqrt(laws[EMULATOR].variance)])


def gaussian_kl(true_mean: Array, true_variance: Array, mean: Array, variance: Array) -> Array:
    """KL(N(true_mean, true_variance) ‖ N(mean, variance)) at each site."""
    variance = np.maximum(variance, 1e-100 * true_variance)
    ratio = true_variance / variance
    return 0.5 * (ratio - np.log(ratio) - 1 + (true_mean - mean) ** 2 / variance)


def check_moments(mean: Any, std: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The reference's mean and standard deviation as finite arrays of that shape."""
    checked = []
    for name, values in (("mean", mean), ("standard deviation", std)):
        array = checks.as_numbers(values, f"The reference's {name}")
        if array.shape[:1] != shape[:1] or array.size != np.prod(shape) or not array.size or not shape:
            raise ValueError(
                f"The reference's {name} must have the shape of the prediction, {shape}; "
                f"got {array.shape}. Give one row for each site."
            )
        table = array.reshape(len(array), -1)
        outputs = [f"output {k}" for k in range(table.shape[1])]
        checks.require_finite(table, f"The reference's {name}", outputs, "Correct or remove those sites.")
        checked.append(array.reshape(shape))
    if (flat := (table <= 0).any(axis=1)).any():
        raise ValueError(
            "The reference's standard deviation is not positive in "
            f"{checks.list_rows(np.flatnonzero(flat))}, where no divergence exists. Remove those sites."
        )
    return checked[0], checked[1]


def moments_of_replications(X: Array, values: Array) -> tuple[Array, Array, Array]:
    """The distinct rows of X, with the mean and standard deviation of `values` (runs, outputs) at each."""
    first, place = distinct_rows(X)
    count = np.bincount(place)
    if (few := count[place] < _FEWEST_REPLICATIONS).any():
        raise ValueError(
            f"A reference of runs needs at least {_FEWEST_REPLICATIONS} replications at each site; there "
            f"are fewer in {checks.list_rows(np.flatnonzero(few))}. Add runs, or give the sites' moments."
        )
    mean = np.column_stack([np.bincount(place, column) / count for column in values.T])
    squares = np.column_stack([np.bincount(place, column**2) for column in (values - mean[place]).T])
    return X[first], mean, np.sqrt(squares / (count[:, None] - 1))


def _collapse_probability(prediction: Any) -> Any:
    return 0.0 if prediction.collapse_probability is None else prediction.collapse_probability


def _median_given_no_collapse(prediction: Any) -> Array:
    return prediction.quantile(0.5 * (1 - _collapse_probability(prediction)))


def _kl_by_quadrature(mixture: Any, mean: Array, std: Array) -> Array:
    expected = -np.log1p(-_collapse_probability(mixture)) + np.zeros(mean.shape)
    nodes = np.transpose(normal_nodes())
    for node, weight in nodes[np.abs(nodes[:, 0]) < IMPOSSIBLE_SCORE]:  # farther out a density may underflow
        values = mean + std * node
        density = mixture.logpdf(np.exp(values)) + values if mixture.log_output else mixture.logpdf(values)
        expected += weight * density
    return -0.5 * np.log(2 * np.pi * np.e * std**2) - expected


def _correlation(predicted: Array, true: Array) -> Any:
    shapes = []
    for values in (predicted, true):
        values = values / np.maximum(np.abs(values).max(axis=0), 1e-300)
        centred = values - values.mean(axis=0)
        norm = np.where(np.ptp(values, axis=0) > 1e-12, np.linalg.norm(centred, axis=0), np.nan)
        shapes.append(centred / norm)
    return np.clip(np.sum(shapes[0] * shapes[1], axis=0), -1, 1)[()]
