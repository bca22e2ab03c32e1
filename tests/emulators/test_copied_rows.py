import warnings

import numpy as np
import pytest

import uq_stochemu as se
from uq_stochemu.emulators.tables.screening import DataWarning


def noisy(seed, sites=80, replications=1):
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.random((sites, 2)), replications, axis=0)
    return X, np.sin(3 * X[:, 0]) + X[:, 1] + 0.3 * rng.standard_normal(len(X))


def pasted(X, y, count):
    return np.vstack([X, X[:count]]), np.r_[y, y[:count]]


@pytest.mark.parametrize("kind", [se.HeteroscedasticGP, se.GaussianProcess, se.ERSE, se.PRSE])
@pytest.mark.parametrize("count", [10, 80])
def test_a_table_with_copies_is_fitted_as_the_table_without(kind, count):
    X, y = noisy(0, 40, 2) if kind is se.PRSE else noisy(0)
    with pytest.warns(DataWarning, match="Exact copies .* rows 80, 81, 82"):
        fitted = kind().fit(*pasted(X, y, count)).predict_distribution(X)
    plain = kind().fit(X, y).predict_distribution(X)
    np.testing.assert_allclose(fitted.aleatoric_variance, plain.aleatoric_variance, rtol=1e-3)
    assert 0.22 < np.sqrt(fitted.aleatoric_variance.mean()) < 0.38


@pytest.mark.filterwarnings("ignore:Exact copies")
@pytest.mark.parametrize("digits", [2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_one_copy_among_rounded_values_does_not_hide_the_scatter(seed, digits):
    X, y = noisy(seed, 40)
    fits = (se.HeteroscedasticGP().fit(*pasted(X, y.round(digits), count)) for count in (0, 1))
    plain, copied = (fit.predict_distribution(X).aleatoric_variance.mean() for fit in fits)
    assert copied > 0.7 * plain


def test_copies_are_no_replications_for_prse():
    with (
        pytest.warns(DataWarning, match="Exact copies"),
        pytest.raises(ValueError, match="needs replications"),
    ):
        se.PRSE().fit(*pasted(*noisy(1), 10))


def test_copies_are_found_among_rounded_values_and_beside_exact_zeros():
    X, y = noisy(2)
    y = np.maximum(y - 0.8, 0).round(4)
    with pytest.warns(DataWarning, match="Exact copies") as caught:
        se.GaussianProcess().fit(*pasted(X, y, 12))
    assert ", ".join(map(str, 80 + np.flatnonzero(y[:12]))) in str(caught[0].message)


@pytest.mark.parametrize("count", [1, 7, 120])
def test_copies_on_top_of_even_replications_are_found(count):
    with pytest.warns(DataWarning, match="Exact copies .* rows? 120"):
        fitted = se.GaussianProcess().fit(*pasted(*noisy(4, 40, 3), count))
    assert fitted.models_[0].mean_field.posterior.sites.count.sum() == 120


TIES = {
    "small counts": lambda X, y, rng: rng.poisson(3 * np.exp(X[:, 0])),
    "large counts": lambda X, y, rng: rng.poisson(10 ** (1 + 3 * X[:, 0])),
    "zeros": lambda X, y, rng: np.maximum(y - 1, 0),
    "cap": lambda X, y, rng: np.minimum(y, 1.3),
    "three digits": lambda X, y, rng: np.array(
        [float(f"{value:.3g}") for value in np.exp(3 * X[:, 0] + y / 9)]
    ),
    "logarithms of counts": lambda X, y, rng: np.log1p(rng.poisson(10 ** (1 + 3 * X[:, 0]))),
    "counts at a price": lambda X, y, rng: rng.poisson(20, len(X)) * (0.1 + X[:, 0]),
    "a floor that moves": lambda X, y, rng: np.maximum(y, 0.5 + X[:, 1]),
    "exact": lambda X, y, rng: np.sin(6 * X[:, 0]) * X[:, 1],
    "exact with a kink": lambda X, y, rng: np.abs(X[:, 0] - X[:, 1]),
}


@pytest.mark.parametrize("replications", [2, 6, np.arange(40) % 9 + 1])
@pytest.mark.parametrize("name", TIES)
def test_true_ties_stay(name, replications):
    X, y = noisy(3, 40, replications)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "Exact copies")
        fitted = se.GaussianProcess().fit(X, TIES[name](X, y, np.random.default_rng(0)))
    assert fitted.models_[0].mean_field.posterior.sites.count.sum() == len(X)
