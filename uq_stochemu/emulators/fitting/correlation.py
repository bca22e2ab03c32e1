"""The correlation of the scatter between outputs."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from numpy.polynomial.polynomial import polyval
from scipy.special import factorial, ndtri

from uq_stochemu._support.covariance import covariance_root
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Coarse, Logged
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.training import OutputRuns, with_the_same_runs

_TERMS, _RUNS = 30, 100
_FEWEST_SHARED = 5


def scores_by_run(outputs: Sequence[OutputRuns], scores: Sequence[Array]) -> tuple[Array, Array]:
    """The table's rows that any output has, and the (outputs, rows) scores, NaN where one lacks the run."""
    rows = reduce(np.union1d, (outputs[first].rows for first, *_ in with_the_same_runs(outputs)))
    table = np.full((len(outputs), len(rows)), np.nan)
    for row, runs, own in zip(table, outputs, scores, strict=True):
        row[np.searchsorted(rows, runs.rows)] = own
    return rows, table


def scatter_correlation(residuals: Array) -> Array:
    """Of the `standardized_residuals` (outputs, runs); shape (outputs, outputs).

    Where some are NaN, each pair has the runs that both have, and is taken as independent if those are few.
    """
    if np.isnan(residuals).any():
        present, known = 1.0 - np.isnan(residuals), np.nan_to_num(residuals)
        squares = known**2 @ present.T
        pairwise = known @ known.T / np.maximum(np.sqrt(squares * squares.T), 1e-150)
        pairwise[present @ present.T < _FEWEST_SHARED] = 0.0
        np.fill_diagonal(pairwise, 1.0)
        residuals = covariance_root(pairwise)  # pair by pair, it need not be a correlation matrix
    residuals = residuals / np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-150)
    correlation = np.clip(residuals @ residuals.T, -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def without_ties(correlation: Array, outputs: Sequence[OutputRuns], models: Sequence[Model]) -> Array:
    """The correlation of the normal variables behind the scores, which atoms would understate.

    A run's score is a function of its normal variable. With that function's Hermite coefficients c, two
    scores have the covariance Σ cₙ·c'ₙ·ρⁿ (Mehler's formula), which is solved for ρ.
    """
    tied = [k for k, model in enumerate(models) if has_atoms(model) and not outputs[k].is_constant]
    if len(models) < 2 or not tied:
        return correlation
    X = outputs[0].sites.X[outputs[0].place[:: len(outputs[0].place) // _RUNS + 1]]
    u = np.linspace(-6, 6, 161)
    weights = np.exp(-(u**2) / 2)
    hermite = (hermevander(u, _TERMS) / np.sqrt(factorial(np.arange(_TERMS + 1))))[:, 1:]
    terms = np.zeros((_TERMS, len(models), len(X)))
    terms[0] = 1.0
    for k in tied:
        law = models[k].law(X, epistemic=False)
        terms[:, k] = (hermite.T * weights) @ _scores(law, law.at_score(u[:, None]), outputs[k].scale)
    terms /= np.maximum(np.sqrt(np.sum(terms**2, axis=(0, 2), keepdims=True)), 1e-150)
    series, low, high = terms @ terms.transpose(0, 2, 1), -1.0 + 0 * correlation, 1.0 + 0 * correlation
    for _ in range(20):
        middle = (low + high) / 2
        is_short = middle * polyval(middle, series, tensor=False) < correlation
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    latent = np.where(correlation == 0, 0.0, (low + high) / 2)
    np.fill_diagonal(latent, 1.0)
    return scatter_correlation(covariance_root(latent))  # pair by pair, it need not be a correlation matrix


def has_atoms(model: Model) -> bool:
    match model:
        case ModelAverage(members):
            return any(map(has_atoms, members))
        case Regimes(first, second):
            return has_atoms(first) or has_atoms(second)
        case Logged(inner):
            return has_atoms(inner)
        case FamilyModel():
            return model.family.is_discrete
    return isinstance(model, Atom | Coarse)


def _scores(law: Law, values: Array, scale: float) -> Array:
    rounding = 1e-9 * scale
    return ndtri(np.clip((law.cdf(values - rounding) + law.cdf(values + rounding)) / 2, 1e-6, 1 - 1e-6))


def residual_scores(runs: OutputRuns, model: Model) -> Array:
    """Each run's normal score under its own law; at an atom, that of the middle of its probability."""
    if isinstance(model, NormalModel) and (leading := model.leading):
        return standardized_residuals(runs, leading)
    values = runs.offset + runs.scale * runs.values
    scores = _scores(model.law(runs.sites.X[runs.place], epistemic=False), values, runs.scale)
    return scores - scores.mean()  # the middle of an atom is not its mean


def standardized_residuals(runs: OutputRuns, model: OutputModel) -> Array:
    """Each run's, with its site left out of the mean."""
    if runs.is_constant:
        return np.zeros(len(runs.values))
    sites = runs.sites
    mean, epistemic = model.mean_field.leading.posterior.leave_one_out()
    aleatoric = model.aleatoric_variance(sites.X) / runs.scale**2
    # Replications measure the scatter without the error of the fitted mean, so that part is weighted down.
    between = (sites.mean - mean) / np.sqrt(epistemic * sites.count + aleatoric + 1e-20)
    within = (runs.values - sites.mean[runs.place]) / np.sqrt(aleatoric + 1e-20)[runs.place]
    return between[runs.place] + within
