"""What every family owes: SciPy's density, true derivatives, quantiles, moments and saving."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.differentiate import hessian, jacobian

import uq_stochemu as se
from tests.plugins import handmade_emulators, handmade_families, host_problem
from uq_stochemu.emulators.families import REGISTRY
from uq_stochemu.emulators.families.law import law_of
from uq_stochemu.emulators.families.placement import Placement
from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu.emulators.models.latents import draw_latents
from uq_stochemu.gp.likelihoods.fields import run_derivatives

CUTS = np.array([-0.95, -0.25, 0.95])
# For each family: parameters, and the same law in SciPy.
REFERENCES = {
    "normal": ((0.3, 1.7), stats.norm(0.3, 1.7)),
    "poisson": ((3.2,), stats.poisson(3.2)),
    "negative_binomial": ((4.0, 1.5), stats.nbinom(1.5, 1.5 / 5.5)),
    "binomial": ((0.3,), stats.binom(12, 0.3)),
    "beta_binomial": ((0.7, 9.0), stats.betabinom(12, 6.3, 2.7)),
    "ordinal": (
        (0.5, 1.2, 0.7, 1.2),
        stats.rv_discrete(values=(range(4), np.diff(np.r_[0, stats.norm.cdf(CUTS, 0.5, 1.2), 1]))),
    ),
    "lognormal": ((2.0, 0.6), stats.lognorm(0.6, scale=2.0)),
    "gamma": ((2.0, 3.5), stats.gamma(3.5, scale=2.0 / 3.5)),
    "beta": ((0.3, 7.0), stats.beta(2.1, 4.9)),
    "gumbel": ((0.3, 1.7), stats.gumbel_r(0.3, 1.7)),
    "gev": ((0.3, 1.7, -0.2), stats.genextreme(0.2, 0.3, 1.7)),
    "peaks": (
        (1.5 * stats.exponweib(np.exp(5), 2).median(), 0.1, 2.0),
        stats.exponweib(np.exp(5), 2, scale=1.5),
    ),
    "weibull": ((2.0, 2.5), stats.weibull_min(2.5, scale=2.0)),
    "flexible": ((0.3, 1.7, 0.0, 0.0), stats.norm(0.3, 1.7)),
}
LEVELS = np.array([1e-9, 1e-3, 0.2, 0.5, 0.9, 1 - 1e-3, 1 - 1e-9])
every_family = pytest.mark.parametrize("name", REGISTRY)
every_placement = pytest.mark.parametrize("moved", [0, 1])


def standard(name):
    """The family, a placement that leaves r as it is, and the predictors of the reference."""
    family = REGISTRY[name]
    placement = Placement(
        trials=12 * (family.support == "trials"),
        states=np.arange(4.0 * (family.support == "states")),
        grain=Grain(per_unit=int(family.is_discrete)),
    )
    pairs = zip(placement.parameters(family), REFERENCES[name][0], strict=True)
    return family, placement, np.array([each.link.link(np.array(value)) for each, value in pairs])


def placed(name, moved):
    model = handmade_families.model(name, handmade_families.placements(REGISTRY[name])[moved])
    return model, host_problem.points_for(handmade_emulators.holding(model), 3)


@every_family
def test_the_law_is_scipys(name):
    law, reference = law_of(*standard(name)), REFERENCES[name][1]
    y = reference.ppf(LEVELS)
    density = reference.logpmf if REGISTRY[name].is_discrete else reference.logpdf
    assert_allclose(law.log_likelihood(y), density(y), rtol=1e-9)
    assert_allclose(law.cdf(y), reference.cdf(y), rtol=1e-8)
    assert_allclose(law.sf(y), reference.sf(y), rtol=1e-6, atol=1e-15)
    assert_allclose(law.quantile(LEVELS), y, rtol=1e-6)
    assert_allclose(law.moments(), [reference.mean(), reference.var()], rtol=1e-9)


@every_family
def test_the_start_has_the_moments_that_it_is_given(name):
    family, placement, predictors = standard(name)
    if family.support == "states":
        pytest.skip("states have no moments of their own")
    mean, variance = law_of(family, placement, predictors).moments()
    trials = [placement.trials] * (family.support == "trials")
    assert_allclose(
        family.moments(*family.start(mean, variance, *trials), *trials), (mean, variance), rtol=0.03
    )


@every_family
def test_the_fitters_derivatives_match_adaptive_differences(name):
    family, placement, predictors = standard(name)
    y = REFERENCES[name][1].ppf([0.1, 0.55, 0.93])

    def log_likelihoods(fields, values=y):
        return law_of(family, placement, list(fields)).log_likelihood(values)

    steps = [np.full(1, 1e-4)] * len(predictors)
    _, slopes, curvatures = run_derivatives(log_likelihoods, predictors[:, None], steps)
    for run, value in enumerate(y):
        arguments = (lambda fields, value=value: log_likelihoods(fields, value)), predictors
        assert_allclose(slopes[:, run], jacobian(*arguments, initial_step=0.01).df, atol=1e-5)
        expected = hessian(*arguments, initial_step=0.01, maxiter=1).ddf
        assert_allclose(-curvatures[..., run], expected, rtol=1e-3, atol=1e-3)


@every_family
@every_placement
@pytest.mark.parametrize("epistemic", [False, True])
def test_quantiles_invert_the_distribution_whose_density_has_its_moments(name, moved, epistemic):
    model, X = placed(name, moved)
    law = model.law(X[:1], epistemic)
    y = law.quantile(LEVELS[:, None])
    if model.family.is_discrete:
        assert np.all((law.below(y) < LEVELS[:, None]) & (LEVELS[:, None] <= law.cdf(y)))
        values = np.unique(law.at_score(np.linspace(-7.5, 7.5, 3001)[:, None]))
        masses = np.exp(law.log_mass(values[:, None]))[:, 0]
        found = masses.sum(), masses @ values, masses @ values**2
    else:
        assert_allclose(law.cdf(y)[:, 0], LEVELS, rtol=1e-6)
        values = law.at_score(np.linspace(-6.5, 6.5, 2001)[:, None])[:, 0]
        density = np.exp(law.logpdf(values[:, None]))[:, 0]
        found = [integrate.trapezoid(density * values**order, values) for order in range(3)]
    mean, variance = (each[0] for each in law.moments())
    assert_allclose(found, [1, mean, variance + mean**2], rtol=2e-3)


def assert_is_the_average_of_drawn_models(model, X):
    """Up to the error of a rule with two nodes for each parameter."""
    rng = np.random.default_rng(0)
    drawn = model.link(draw_latents(X, lambda _, count: rng.standard_normal((20_000, count)), mirrored=True))
    y = (law := model.law(X)).quantile(np.array([[0.02], [0.5], [0.98]]))
    assert_allclose(drawn.cdf(y[:, None]).mean(axis=1), law.cdf(y), atol=6e-3)


@every_family
@every_placement
def test_a_prediction_is_the_average_of_drawn_models(name, moved):
    assert_is_the_average_of_drawn_models(*placed(name, moved))


@pytest.mark.parametrize(
    ("name", "moments"), [("gamma", (1, 1e-6)), ("beta", (0.3, 1e-6)), ("poisson", (1e6, 1e6))]
)
def test_a_location_may_be_far_less_certain_than_the_scatter_is_wide(name, moments):
    model, X = handmade_families.model(name, moments=moments), placed(name, 0)[1]
    assert_is_the_average_of_drawn_models(model, X)
    far = model.law(X).at_score(np.array([[-8.0], [8.0]]))
    assert np.all((far > 0) & (far < np.inf))


@pytest.mark.parametrize("moments", [(0.3, 0.5), (4.0, 7.0), (50.0, 4000.0)])
def test_the_moments_of_a_function_of_counts_are_its_sums(moments):
    law = handmade_families.model("negative_binomial", moments=moments).law(placed("poisson", 0)[1])
    counts = np.arange(6000.0)[:, None]
    masses, values = np.exp(law.log_mass(counts)), np.log1p(counts)
    mean = np.sum(masses * values, axis=0)
    assert_allclose(
        law.moments_of(np.log1p), [mean, np.sum(masses * (values - mean) ** 2, axis=0)], rtol=0.01
    )


@every_family
@every_placement
def test_a_saved_model_predicts_the_same(name, moved, tmp_path):
    model, X = placed(name, moved)
    se.save(emulator := handmade_emulators.holding(model), tmp_path / "model.uqse")
    before, after = (
        each.predict_distribution(X, False) for each in (emulator, se.load(tmp_path / "model.uqse"))
    )
    assert_allclose(after.quantile(LEVELS[:, None, None]), before.quantile(LEVELS[:, None, None]), rtol=1e-12)
    assert_allclose(after.epistemic_variance, before.epistemic_variance, rtol=1e-12)
