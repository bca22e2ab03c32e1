"""The simple models that an emulator has to match."""

from functools import partial

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.distribution import PredictiveDistribution
from uq_stochemu.emulators.fitting.pipeline import Start
from uq_stochemu.emulators.gaussian_process import GaussianProcess
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.output_model import Moments
from uq_stochemu.emulators.output_scale import OutputScale
from uq_stochemu.emulators.restarts import fit_from, starts_from
from uq_stochemu.emulators.tables.categories import Category, labelled
from uq_stochemu.emulators.tables.features import centre_and_spread
from uq_stochemu.emulators.tables.gaps import alike_columns
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns

EMULATOR, LOG_LINEAR, LINEAR, CONSTANT_NOISE = MODELS = ("emulator", "log-linear", "linear", "constant-noise")
_SPARE_RUNS = 3


# The (points,) distribution of each output.
Forecast = list[PredictiveDistribution]


def regression(
    X: Array,
    y: Array,
    points: Array,
    log_inputs: Array,
    log_outputs: Array,
    categories: tuple[Category, ...] = (),
    periods: tuple[tuple[int, float], ...] = (),
) -> Forecast:
    """Least squares with the textbook variance s²·(1 + leverage); the masks choose the columns to log.

    With too few runs for every slope, it keeps the directions in which the inputs vary most.
    """
    features = Options(categories=categories, periods=periods).features(
        X, {int(column): (0.0, 0.0) for column in np.flatnonzero(log_inputs)}
    )
    values = np.log(y, out=y.copy(), where=log_outputs)
    centre, Z = centre_and_spread(values)[0], features(X)
    spectrum, axes = np.linalg.eigh(Z.T @ Z)
    rank = max(min(int(np.sum(spectrum > 1e-10 * len(Z))), len(Z) - 1 - _SPARE_RUNS), 0)
    kept = slice(len(spectrum) - rank, None)
    whitening = axes[:, kept] / np.sqrt(spectrum[kept])
    basis, at_points = Z @ whitening, features(points) @ whitening
    slopes = basis.T @ (values - centre)
    scatter = np.sum((values - centre - basis @ slopes) ** 2, axis=0) / (len(Z) - 1 - rank)
    leverage = 1 / len(Z) + np.sum(at_points**2, axis=1)
    return [
        PredictiveDistribution.normal(
            Moments(mean, leverage * variance, np.full(len(mean), variance)), OutputScale(bool(logged))
        )
        for mean, variance, logged in zip((centre + at_points @ slopes).T, scatter, log_outputs, strict=True)
    ]


def fit_constant_noise(
    fitted: Emulator, X: Array, y: Array, groups: Array | None, earlier: Emulator | None
) -> Emulator:
    """To the emulator's uncollapsed runs. Where it has no form to lend, an `earlier` fold's baseline may."""
    # The emulator's own search serves the baseline too, unless the user has tied its hands.
    is_free = all(str(option) == "auto" for option in (fitted.kernel, fitted.trend, fitted.log_inputs))
    is_free &= getattr(fitted, "noise", "constant") == "constant"
    lent = starts_from(fitted, same_runs=True) if is_free else None, earlier and starts_from(earlier)
    options = fitted.options_
    return fit_from(
        GaussianProcess(log_output=fitted.log_output, periodic=dict(options.periods), n_jobs=fitted.n_jobs),
        [partial(_first_start, starts) for starts in zip(*filter(None, lent), strict=True)],
        labelled(X, fitted.input_names_, options.categories),
        y,
        groups=groups,
    )


def _first_start(starts: tuple[Start, ...], runs: OutputRuns) -> Model | None:
    return next(filter(None, (start(runs) for start in starts)), None)


def predict_all(
    fitted: Emulator, constant_noise: Emulator, X: Array, y: Array, points: Array, positive_outputs: Array
) -> dict[str, Forecast]:
    """Every model's prediction at `points`, with the regressions fitted to the same uncollapsed runs."""
    positive_inputs = (X.min(axis=0) > 0) & (points.min(axis=0) > 0)
    categories, periods = fitted.options_.categories, fitted.options_.periods

    def regressions(log_inputs: Array, log_outputs: Array) -> Forecast:
        found: dict[int, PredictiveDistribution] = {}
        for columns in alike_columns(present := ~np.isnan(y)):
            rows = present[:, columns[0]]
            own = y[rows][:, columns]
            laws = regression(X[rows], own, points, log_inputs, log_outputs[columns], categories, periods)
            found.update(zip(columns, laws, strict=True))
        return [found[column] for column in range(y.shape[1])]

    return {
        EMULATOR: fitted.predict_distribution(points, check_domain=False).by_output(),
        LOG_LINEAR: regressions(positive_inputs, positive_outputs),
        LINEAR: regressions(np.zeros_like(positive_inputs), np.full(y.shape[1], fitted.log_output)),
        CONSTANT_NOISE: constant_noise.predict_distribution(points, check_domain=False).by_output(),
    }
