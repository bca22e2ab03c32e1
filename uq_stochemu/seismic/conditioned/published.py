"""The method of Tamhidi, Kuehn, Ghahari, Taciroglu and Bozorgnia: one GP for each Fourier coefficient.

Every real and imaginary part has its own inverse length θ, mean and variance. θ is taken from a fine grid, so
a factorisation serves all of them, every penalty λ comes free, and no search can stop at a local optimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from uq_stochemu._support.types import Array
from uq_stochemu.gp import Kernel
from uq_stochemu.gp.solvers import lapack
from uq_stochemu.gp.solvers.dense import JITTER
from uq_stochemu.seismic.conditioned.measures import default_periods, spectral_nrmse
from uq_stochemu.seismic.conditioned.network import Network, Places, earth_centred, standardize
from uq_stochemu.seismic.spectra import response_spectrum

PENALTIES = np.array([0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.2, 2.0, 4.0])
_SCAD_SHAPE = 3.7
# The sites are sorted by longitude, so each fold spreads over the network.
_FOLDS = [slice(first, None, 5) for first in range(5)]
_SMALLEST_THETA, _GRID_RATIO = 0.02, 1.1
_LENGTH_RATIOS = 2.0 ** np.arange(-6, 3)
_PILOT_COLUMNS, _PILOT_STRIDE = 200, 5
_MILLIMETRE = 1e-6


def scad(theta: Array, penalty: float) -> Array:
    """The smoothly clipped absolute deviation p_λ(θ) of eq. 11, for λ = `penalty`."""
    clipped = np.minimum(theta, _SCAD_SHAPE * penalty)
    return penalty * clipped - np.maximum(clipped - penalty, 0.0) ** 2 / (2 * (_SCAD_SHAPE - 1))


@dataclass(frozen=True, eq=False)
class ThetaGrid:
    """Matérn 3/2 correlations with the inverse lengths θ·`ratios`, for each θ in `thetas`.

    With `product`, the three coordinates make one factor and each attribute another (eq. 12).
    """

    thetas: Array
    ratios: Array
    product: bool

    def correlation(self, theta: float, A: Array, B: Array) -> Array:
        lengths = 1 / (theta * self.ratios)
        split = 3 if self.product else len(lengths)
        correlation = Kernel("matern32", lengths[:split]).correlation(A[:, :split], B[:, :split])
        if split < len(lengths):
            correlation *= Kernel("matern32", lengths[split:], product=True).correlation(
                A[:, split:], B[:, split:]
            )
        return correlation

    def log_likelihoods(self, X: Array, values: Array, folds: Sequence[slice] = ()) -> Array:
        """Eq. 9 less a constant, with each column's mean and variance at their best.

        The shape is (1 + folds, thetas, columns): for all sites, then without each fold. With P = R⁻¹ less
        the mean's share, dropping the rows H takes (Py)ₕᵀ·Pₕₕ⁻¹·(Py)ₕ from the misfit yᵀPy, and multiplies
        |R| by |R⁻¹ₕₕ|. So one factorisation serves the folds too.
        """
        values = values - values.mean(axis=0)
        heights, solved = np.empty((1 + len(folds), len(self.thetas), values.shape[1])), np.empty_like(values)
        for height, theta in zip(heights.swapaxes(0, 1), self.thetas, strict=True):
            lower = self._factor(theta, X)
            log_determinant = 2 * np.log(lower.diagonal()).sum()
            lapack.invert_from_cholesky(lower)
            inverse = np.tril(lower) + np.tril(lower, -1).T
            totals = inverse.sum(axis=0)
            precision = inverse - np.outer(totals, totals / totals.sum())
            misfit = np.einsum("ij,ij->j", np.matmul(precision, values, out=solved), values)
            height[0] = _profile(misfit, len(X), log_determinant)
            for k, held in enumerate(folds, 1):
                part = solved[held]
                share = np.einsum("ij,ij->j", np.linalg.inv(precision[held, held]) @ part, part)
                change = np.linalg.slogdet(inverse[held, held])[1]
                height[k] = _profile(misfit - share, len(X) - len(part), log_determinant + change)
        return heights

    def best(self, log_likelihoods: Array, n_sites: int, penalty: float) -> Array:
        """For each column, the place in `thetas` of the highest penalised likelihood (eq. 10)."""
        cost = n_sites * scad(self.thetas[:, None] * self.ratios, penalty).sum(axis=1)
        return np.argmax(log_likelihoods - cost[:, None], axis=0)

    def means(self, X: Array, values: Array, choices: Array, points: Array) -> Array:
        """Eq. 8 about the estimated mean, (sets, points, columns), for `choices` (sets, columns) of θ."""
        means = np.empty((len(choices), len(points), values.shape[1]))
        for choice in map(int, np.unique(choices)):
            lower = self._factor(self.thetas[choice], X)
            right = np.vstack([self.correlation(self.thetas[choice], points, X), np.ones(len(X))]).T
            solved = lapack.solve_lower(lower, lapack.solve_lower(lower, right), transposed=True).T
            weights = solved[:-1] + np.outer(1 - solved[:-1].sum(axis=1), solved[-1] / solved[-1].sum())
            sets, columns = np.nonzero(choices == choice)
            means[sets, :, columns] = values[:, columns].T @ weights.T
        return means

    def with_fitted_ratios(self, X: Array, values: Array) -> "ThetaGrid":
        """Ratios common to all coefficients, found one at a time on those that carry the most energy."""
        pilot = values[:, np.argsort(-values.var(axis=0), kind="stable")[:_PILOT_COLUMNS]]
        coarse, ratios = replace(self, thetas=self.thetas[::_PILOT_STRIDE]), self.ratios
        for column in range(3 if self.product else 0, X.shape[1]):
            # The present ratio comes first, and so wins a tie.
            trials = [
                ratios,
                *(np.where(np.arange(len(ratios)) == column, r, ratios) for r in _LENGTH_RATIOS),
            ]
            ratios = max(
                trials, key=lambda r: replace(coarse, ratios=r).log_likelihoods(X, pilot)[0].max(axis=0).sum()
            )
        return replace(self, ratios=ratios / ratios[:3].max())

    def _factor(self, theta: float, X: Array) -> Array:
        lower = self.correlation(theta, X, X).T
        lower[np.diag_indices(len(X))] += JITTER
        lapack.cholesky(lower)
        return lower


@dataclass(frozen=True, eq=False)
class PublishedModel:
    """`values` (sites, components, 2·frequencies) hold real and imaginary parts in turn, in `unit`s.

    `choices` (components, 2·frequencies) index `grid.thetas`, and `penalties` has each component's λ.
    """

    network: Network
    grid: ThetaGrid
    values: Array
    choices: Array
    penalties: Array
    n_steps: int
    unit: float

    def __post_init__(self) -> None:
        if self.values.shape[-1] != 2 * (self.n_steps // 2 + 1):
            raise ValueError("The number of steps does not fit the number of Fourier coefficients.")

    @classmethod
    def fit(
        cls, network: Network, records: Array, dt: float, covariance: str, penalty: float | None
    ) -> "PublishedModel":
        """`records` are (stations, components, steps). Without a `penalty`, cross-validation chooses one."""
        if penalty is None and len(network.sites) < len(_FOLDS):
            raise ValueError(
                f"Choosing the penalty takes {len(_FOLDS)} folds, but there are {len(network.sites)} sites. "
                "Give one, such as the paper's penalty=1.2, or 0.7 with vs30."
            )
        unit = float(np.abs(records).max())
        records = network.average(records / unit)
        values, X = fft.rfft(records).view(float), _inputs(network, network.sites)
        # At the top of the grid, neighbours are all but independent.
        largest = min(10 / max(np.quantile(KDTree(X).query(X, 2)[0][:, 1], 0.1), 1e-9), 1e4)
        thetas = np.exp(np.arange(np.log(_SMALLEST_THETA), np.log(largest), np.log(_GRID_RATIO)))
        grid = ThetaGrid(thetas, np.ones(X.shape[1]), covariance == "product")
        if covariance != "isotropic":
            grid = grid.with_fitted_ratios(X, values.reshape(len(X), -1))
        penalties, choices = [], []
        for columns, histories in zip(values.swapaxes(0, 1), records.swapaxes(0, 1), strict=True):
            heights = grid.log_likelihoods(X, columns, _FOLDS if penalty is None else ())
            tuned = (
                _tuned_penalty(grid, X, columns, heights[1:], histories, dt) if penalty is None else penalty
            )
            penalties.append(tuned)
            choices.append(grid.best(heights[0], len(X), tuned))
        return cls(network, grid, values, np.array(choices), np.array(penalties), records.shape[-1], unit)

    def predict(self, targets: Places) -> Array:
        """The posterior mean, (targets, components, steps)."""
        X, points = _inputs(self.network, self.network.sites), _inputs(self.network, targets)
        means = self.grid.means(X, self.values.reshape(len(X), -1), self.choices.reshape(1, -1), points)
        return self.unit * fft.irfft(
            means.reshape(len(points), *self.choices.shape).view(complex), self.n_steps
        )


def _inputs(network: Network, places: Places) -> Array:
    """Earth-centred coordinates (type 1), then ln Vs30 (type 2) and other attributes, each standardised."""
    coordinates = standardize(
        earth_centred(places.lon_lat), earth_centred(network.sites.lon_lat), _MILLIMETRE
    )
    return np.hstack([coordinates, standardize(places.attributes, network.sites.attributes)])


def _profile(misfit: Array, n_sites: int, log_determinant: float) -> Array:
    return -0.5 * (n_sites * np.log(np.maximum(misfit, 1e-300)) + log_determinant)


def _tuned_penalty(
    grid: ThetaGrid, X: Array, values: Array, fold_heights: Array, histories: Array, dt: float
) -> float:
    """The λ with the least spectral NRMSE over five folds (section 4.2)."""
    periods = default_periods(dt, histories.shape[-1])
    observed = response_spectrum(histories, dt, periods) + 1e-150  # coincident records can cancel
    errors = np.zeros(len(PENALTIES))
    for fold, heights in zip(_FOLDS, fold_heights, strict=True):
        held = np.isin(np.arange(len(X)), np.arange(len(X))[fold])
        choices = np.array([grid.best(heights, int(np.sum(~held)), penalty) for penalty in PENALTIES])
        means = grid.means(X[~held], values[~held], choices, X[held])
        predicted = response_spectrum(fft.irfft(means.view(complex), histories.shape[-1]), dt, periods)
        errors += spectral_nrmse(predicted, observed[held]).sum(axis=1)
    return float(PENALTIES[np.argmin(errors)])
