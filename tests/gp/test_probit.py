from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from uq_stochemu.gp import Kernel
from uq_stochemu.gp.likelihoods.classifier import Classifier, GateForm, _from_vector, _to_vector
from uq_stochemu.gp.likelihoods.probit import Outcomes, Propagation


def outcomes(size=30, inputs=1, grouped=False, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(size, inputs))
    sign = np.sign(X[:, 0] - 0.4 + rng.normal(size=size))
    return Outcomes(X, sign, rng.integers(1, 3, size).astype(float), np.arange(size) % 6 if grouped else None)


@pytest.mark.parametrize("shared", [0.0, 0.5])
def test_posterior_and_evidence_match_quadrature(shared):
    data = outcomes(grouped=shared > 0)
    design = np.column_stack([np.ones(len(data)), data.X])
    axis = np.linspace(-4, 4, 101)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    density = np.exp(-0.5 * np.sum(grid**2, axis=1)) / (2 * np.pi) * (axis[1] - axis[0]) ** 2
    effects, weights = np.polynomial.hermite_e.hermegauss(31)
    for group in range(6):
        rows = np.arange(len(data)) % 6 == group
        latent = (grid @ design[rows].T + shared**0.5 * effects[:, None, None]) / (1 - shared) ** 0.5
        density *= (
            weights / weights.sum() @ np.prod(ndtr(data.sign[rows] * latent) ** data.count[rows], axis=2)
        )

    propagation = Propagation(data)
    assert propagation.run(design, shared, 1e-8) == pytest.approx(np.log(density.sum()), abs=0.05)
    assert_allclose(propagation.weights, density @ grid / density.sum(), atol=0.005)
    covariance = np.cov(grid.T, aweights=density, bias=True)
    assert_allclose(propagation.root @ propagation.root.T, covariance, atol=0.005)


def test_a_count_is_the_same_as_repeated_rows():
    data = outcomes(grouped=True)
    rows = np.repeat(np.arange(len(data)), data.count.astype(int))
    merged, single = Propagation(data), Propagation(replace(data.take(rows), count=np.ones(len(rows))))
    assert merged.run(data.X, 0.3, 1e-9) == pytest.approx(single.run(data.X[rows], 0.3, 1e-9), abs=1e-7)
    assert_allclose(merged.weights, single.weights, atol=1e-7)


def kernel_form(data, shared):
    return GateForm(np.array([2.0, 0.7, 1.3]), shared, Kernel("matern52", [1.0, 2.5]), data.X[:9], 1.5)


@pytest.mark.parametrize("grouped", [False, True])
def test_evidence_gradient_matches_finite_differences(grouped):
    data = outcomes(40, 2, grouped)
    form, classifier = kernel_form(data, 0.4 * grouped), Classifier(data)
    classifier.log_evidence(form, 1e-10)
    gradient, point = classifier.gradient(form, grouped), _to_vector(form, grouped)

    def evidence(vector):
        return classifier.log_evidence(_from_vector(form, vector, grouped), 1e-10)

    numeric = [(evidence(point + step) - evidence(point - step)) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    assert_allclose(gradient, numeric, atol=1e-5)


def test_with_every_site_in_the_support_it_is_the_dense_process():
    data = outcomes(9, 2)
    form = kernel_form(data, 0.0)
    basis = np.column_stack([np.ones(9), data.X]) * form.trend_scales
    root = np.linalg.cholesky(basis @ basis.T + form.kernel.correlation(data.X, data.X, form.amplitude**2))
    dense = Propagation(data)
    dense.run(root, tolerance=1e-8)
    posterior, spread = Classifier(data).posterior(form), root @ dense.root
    assert_allclose(posterior.mean(data.X), root @ dense.weights, atol=3e-3)
    assert_allclose(posterior.covariance(data.X, data.X), spread @ spread.T, atol=3e-3)
    assert_allclose(posterior.predict(data.X), [root @ dense.weights, np.sum(spread**2, axis=1)], atol=3e-3)


def test_many_runs_on_each_side_of_a_sharp_edge_settle():
    # Undamped, these factors cycled for ever and gave an evidence of thousands of nats.
    rng = np.random.default_rng(0)
    X, groups = rng.normal(size=(30, 2)), np.arange(30) % 8
    root = np.linalg.cholesky(Kernel("matern52", [1.0, 2.0]).correlation(X, X))
    sign = np.sign(np.abs(X[:, 0]) - 0.8 + 0.3 * rng.normal(size=8)[groups])
    propagation = Propagation(Outcomes(X, sign, np.full(30, 300.0), groups))
    first, second = (propagation.run(10 * np.column_stack([np.ones(30), X, root]), 0.9999) for _ in range(2))
    assert -50 < first == pytest.approx(second, abs=0.01)
