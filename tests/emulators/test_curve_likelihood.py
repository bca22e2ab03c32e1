"""The likelihood of a curve, against finite differences and fits that really leave a site out."""

from dataclasses import replace

import numpy as np
import pytest

import uq_stochemu as se
from uq_stochemu.emulators.shapes import bent
from uq_stochemu.emulators.shapes.curve import curve_likelihood
from uq_stochemu.gp.solvers.low_rank import condition


@pytest.fixture(params=[1, 3], ids=["single", "replicated"])
def pilot(request, monkeypatch):
    rng, pilots = np.random.default_rng(0), []
    X = np.repeat(rng.random((40, 2)), request.param, axis=0)
    monkeypatch.setattr(bent, "find_curve", pilots.append)
    se.HeteroscedasticGP().fit(X, rng.normal(np.sin(5 * X[:, 0]) + X[:, 1] - 1, 0.2))
    return pilots[0]


@pytest.mark.parametrize("side", [0, 1, -1])
def test_the_gradient_is_that_of_the_value(pilot, side):
    likelihood = replace(curve_likelihood(pilot, pilot.held.fit), side=side, anchor=0.5 * side)
    size = len(likelihood.joined(0, 0, 0, 0, 0))
    point = np.random.default_rng(1).normal(0, 0.1, size)
    changes = [
        likelihood.value(point + step) - likelihood.value(point - step) for step in 1e-6 * np.eye(size)
    ]
    np.testing.assert_allclose(likelihood.gradient(point), np.divide(changes, 2e-6), rtol=1e-3, atol=2e-3)


def test_residuals_are_those_of_a_process_that_has_not_seen_the_site(pilot):
    fit = pilot.held.fit
    likelihood, surface, place = curve_likelihood(pilot, fit), fit.surfaces[0], np.sort(fit.runs.place)
    residuals, sites = likelihood.held_out(likelihood.values[:, None])[:, 0], surface.sites
    for site in (0, 17):
        others = condition(sites.take(np.delete(np.arange(40), site)), surface.hyperparameters, surface.trend)
        mean, variance = others.predict(sites.X[[site]])
        count, shape = sites.count[site], sites.noise_shape[site]
        expected = (sites.mean[site] - mean) / np.sqrt(variance + surface.scatter * shape / count)
        assert residuals[place == site].mean() * np.sqrt(count / shape) == pytest.approx(
            expected[0], rel=1e-3
        )
