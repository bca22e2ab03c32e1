"""The hosts' own samplers, on our likelihood, find the posterior that `calibrate` finds."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import uq_stochemu as se
from tests.decisions.calibrated import fitted, observations

Y, _, CONDITIONS, *_ = observations("normal", 10)[1]


@cache
def expected():
    return se.calibrate(fitted("normal"), Y, [stats.norm(0.4, 0.1)], CONDITIONS, random_state=0).samples["p0"]


def assert_agrees(samples):
    assert abs(np.mean(samples) - expected().mean()) < 0.3 * expected().std()
    assert np.std(samples) == pytest.approx(expected().std(), rel=0.2)


def test_uqpys_samplers():
    pytest.importorskip("UQpy")
    from UQpy.distributions import Normal, Uniform
    from UQpy.inference import BayesParameterEstimation
    from UQpy.sampling import ImportanceSampling, MetropolisHastings

    from uq_stochemu_uqpy import inference_model

    model = inference_model(fitted("normal"), Y, [Normal(0.4, 0.1)], CONDITIONS, random_state=0)
    chains = MetropolisHastings(
        log_pdf_target=model.evaluate_log_posterior,
        args_target=(Y,),
        proposal=Normal(0, 0.1),
        seed=[[0.5]] * 20,
        burn_length=10,
        random_state=0,
    )
    assert_agrees(BayesParameterEstimation(model, Y, chains, nsamples=1000).sampler.samples)
    sampler = BayesParameterEstimation(model, Y, ImportanceSampling(random_state=0), nsamples=1000).sampler
    assert_agrees(np.random.default_rng(0).choice(sampler.samples.ravel(), 2000, p=sampler.weights))
    with pytest.raises(ValueError, match="other data"):
        model.evaluate_log_likelihood(np.array([[0.5]]), Y + 1)
    with pytest.raises(TypeError, match="UQpy distribution"):
        inference_model(fitted("normal"), Y, [stats.norm()], CONDITIONS)
    named = inference_model(fitted("normal"), 2.2, {"c": Uniform(), "p0": Normal(0.4, 0.1)}, random_state=0)
    assert [type(each) for each in named.prior.marginals] == [Normal, Uniform]


def test_openturns_sampler(seeded_openturns):
    import openturns as ot

    from uq_stochemu_openturns import log_posterior

    prior, conditions = ot.Normal(0.4, 0.1), ot.Sample(CONDITIONS["c"][:, None])
    conditions.setDescription(["c"])
    target = log_posterior(fitted("normal"), ot.Sample(Y[:, None]), prior, conditions, random_state=0)
    chain = ot.RandomWalkMetropolisHastings(target, prior.getRange(), [0.5], ot.Normal(0, 0.1))
    assert_agrees(chain.getSample(500))


def test_openturns_function_keeps_the_priors_order_and_support():
    ot = pytest.importorskip("openturns")
    from uq_stochemu_openturns import log_posterior

    prior = ot.JointDistribution([ot.Uniform(0, 0.5), ot.Uniform(0, 1)])
    prior.setDescription(["c", "p0"])
    target = log_posterior(fitted("normal"), 2.2, prior, random_state=0)
    exact = fitted("normal").predict_distribution([[0.7, 0.2]]).logpdf(2.2) + np.log(2)
    assert list(target.getInputDescription()) == ["c", "p0"]
    assert target([0.2, 0.7])[0] == pytest.approx(exact[0], abs=0.05)
    assert target([0.7, 0.2])[0] == ot.SpecFunc.LowestScalar


@pytest.mark.filterwarnings("ignore")
def test_the_scripts_on_the_page(seeded_openturns, tmp_path, monkeypatch, capsys):
    pytest.importorskip("UQpy")
    page = (Path(__file__).parents[2] / "docs" / "calibration.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), variables := {})
    ours = variables["posterior"].samples
    for theirs in (variables["from_uqpy"], variables["from_openturns"]):
        assert np.all(np.abs(np.mean(theirs, axis=0) - ours.mean()) < ours.std())
