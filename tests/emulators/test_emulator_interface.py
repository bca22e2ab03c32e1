import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.utils.estimator_checks import parametrize_with_checks

import uq_stochemu as se
from tests.benchmarks.synthetic import synthetic
from tests.emulators.simulators import EMULATORS, points, runs
from tests.gp.dense_reference import central_difference
from uq_stochemu.emulators import ExtrapolationWarning, OutputScale, PredictiveDistribution
from uq_stochemu.emulators.output_model import Moments

every_emulator = pytest.mark.parametrize("kind", EMULATORS)


@cache
def fitted(kind):
    X, y = runs()
    return kind(log_output=True).fit(X, np.exp(y))


class ReplicatedPRSE(se.PRSE):
    """The checks' tables have no replications, which PRSE refuses, so this adds some."""

    def _fit_table(self, table):
        rows = np.r_[0, 1, 2, : len(table.X)]
        extended = {"X": table.X[rows], "y": table.y[rows], "collapsed": table.collapsed[rows]}
        extended["y"][:3] += 0.1
        return super()._fit_table(type(table)(**vars(table) | extended))


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([se.HeteroscedasticGP(), se.ERSE(), se.GaussianProcess(), ReplicatedPRSE()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@every_emulator
@settings(max_examples=6)
@given(seed=st.integers(0, 999))
def test_units_offsets_and_row_order_do_not_matter(kind, seed):
    rng = np.random.default_rng(seed)
    X, y = runs(40, seed=seed, inputs=3)
    scale, y_scale = 10.0 ** rng.uniform(-9, 9, 3), 10.0 ** rng.uniform(-9, 9)
    shift, order = rng.uniform(-300, 300, 3), rng.permutation(len(y))
    plain = kind().fit(X, y).predict_distribution(points(20, 3), check_domain=False)
    moved = kind().fit(((X + shift) * scale)[order], (y[order] - 700) * y_scale)
    moved = moved.predict_distribution((points(20, 3) + shift) * scale, check_domain=False)
    assert_allclose(moved.mean / y_scale + 700, plain.mean, atol=1e-6)
    assert_allclose(moved.aleatoric_variance / y_scale**2, plain.aleatoric_variance, rtol=1e-5)
    assert_allclose(moved.epistemic_variance / y_scale**2, plain.epistemic_variance, rtol=1e-5)


def test_gradients_match_finite_differences_through_logs_indices_and_the_mean():
    X, y, sites, _ = synthetic("kink", 0)
    emulator = se.HeteroscedasticGP(log_inputs=[1]).fit(X + 3, np.column_stack([y, X[:, 0] * y]))
    model, where = emulator.models_[0], sites[:6] + 3
    assert model.variance_uses_mean and model.mean_field.features.index.size
    for name, gradient in emulator.predict_gradients(where)._asdict().items():
        expected = central_difference(
            lambda x, name=name: getattr(emulator.predict_distribution(x), name), where
        )
        assert_allclose(gradient, expected, atol=1e-4 * np.abs(expected).max())


@every_emulator
def test_predict_is_the_median_and_paths_have_its_spread(kind):
    emulator, where = fitted(kind), points(6)
    median, deviation = emulator.predict(where, return_std=True)
    assert_allclose(median, emulator.predict_distribution(where).median)
    paths = emulator.sample_paths(where, 20_000, random_state=0)
    assert_allclose(paths.std(axis=0), deviation, rtol=0.03)
    covariance = emulator.predict_covariance(where)
    assert_allclose(np.cov(np.log(paths).T), covariance, atol=0.04 * covariance.max())
    assert_array_equal(paths, emulator.sample_paths(where, 20_000, random_state=0))


@every_emulator
def test_pickle_and_threads_give_the_same_predictions(kind):
    expected, copy = fitted(kind).predict_distribution(points()), pickle.loads(pickle.dumps(fitted(kind)))
    with ThreadPoolExecutor(4) as pool:
        for predicted in pool.map(copy.predict_distribution, [points()] * 8):
            assert_array_equal(predicted.variance, expected.variance)
    assert_array_equal(
        pickle.loads(pickle.dumps(expected)).log_variance_variance, expected.log_variance_variance
    )


def test_columns_are_matched_by_name():
    X, y = runs()
    emulator = se.GaussianProcess().fit(pd.DataFrame(X, columns=["M", "R km"]), pd.Series(y, name="drift"))
    shuffled = pd.DataFrame({"note": "text", " r  KM": X[:, 1], "M": X[:, 0]})
    assert_array_equal(emulator.predict(shuffled), emulator.predict(X))
    assert emulator.output_names_ == ["drift"]
    with pytest.raises(ValueError, match=r"lacks the column\(s\) \['M'\]"):
        emulator.predict(shuffled.drop(columns="M"))


@every_emulator
def test_several_outputs_are_fitted_as_each_alone(kind):
    X, y = runs()
    both = kind(n_jobs=2).fit(X, np.column_stack([y, y**2]))
    assert_allclose(both.predict(points())[:, 1], kind().fit(X, y**2).predict(points()), rtol=1e-9)
    assert both.predict_distribution(points(5)).rvs(3, random_state=0).shape == (3, 5, 2)
    assert both.predict_distribution(np.empty((0, 2))).variance.shape == (0, 2)


@every_emulator
def test_a_warm_start_agrees_with_a_fresh_fit_and_yields_to_other_data(kind):
    X, y = runs(110)
    warm = kind(warm_start=True).fit(X[:200], y[:200]).fit(X, y)
    assert warm.searched_runs_ == 200
    assert_allclose(warm.predict(points()), kind().fit(X, y).predict(points()), atol=0.08)
    assert_array_equal(warm.fit(X, -y).predict(points()), kind().fit(X, -y).predict(points()))


def test_leaving_the_domain_warns_once_with_the_input_and_the_share():
    outside = points(50)
    outside[:10, 1] = 3.0
    with pytest.warns(ExtrapolationWarning, match="'x1' in 20% of 50 samples") as caught:
        predicted = fitted(se.HeteroscedasticGP).predict_distribution(outside)
    assert len(caught) == 1
    assert "x0" not in str(caught[0].message)
    assert predicted.epistemic_variance[:10].min() > predicted.epistemic_variance[10:].max()
    with warnings.catch_warnings(action="error"):
        fitted(se.HeteroscedasticGP).predict(np.array([[1.05, -0.05]]))


def test_global_state_is_left_as_found():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    with threadpoolctl.threadpool_limits(2):
        threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        X, y = runs()
        se.HeteroscedasticGP().fit(X, np.column_stack([y, -y])).predict_distribution(X).rvs(2)
        assert [pool["num_threads"] for pool in threadpoolctl.threadpool_info()] == threads
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_fitting_loads_neither_host():
    script = (
        "import sys, uq_stochemu as se; assert 'numpy' not in sys.modules\n"
        "se.GaussianProcess().fit([[0], [1], [2], [3]], [0, 1, 3, 2])\n"
        "assert not {'UQpy', 'openturns', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@given(
    mean=st.floats(-5, 5),
    deviation=st.floats(0.01, 3),
    level=st.floats(1e-9, 1 - 1e-9),
    log_output=st.booleans(),
    collapse=st.sampled_from([0.0, 0.3]),
)
def test_the_distribution_agrees_with_scipy(mean, deviation, level, log_output, collapse):
    parts = np.array([mean]), np.array([0.25 * deviation**2]), np.array([0.75 * deviation**2])
    ours = PredictiveDistribution.normal(
        Moments(*parts), OutputScale(log_output), np.array([collapse]) if collapse else None
    )
    law = stats.lognorm(deviation, scale=np.exp(mean)) if log_output else stats.norm(mean, deviation)
    y = law.ppf(level)
    assert_allclose(ours.cdf(y), (1 - collapse) * level, rtol=1e-6)
    assert_allclose(ours.sf(y), collapse + (1 - collapse) * law.sf(y), rtol=1e-6)
    assert_allclose(ours.logpdf(y), law.logpdf(y) + np.log(1 - collapse), atol=1e-8)
    assert_allclose(ours.quantile(ours.cdf(y)), y, rtol=1e-6, atol=1e-6)
    assert np.mean(ours.rvs(4000, random_state=0) > law.median()) == pytest.approx(
        0.5 + collapse / 2, abs=0.03
    )


def test_a_positive_response_has_no_mass_below_zero():
    predicted = fitted(se.ERSE).predict_distribution(points(2))
    assert_array_equal([predicted.cdf(-1.0), predicted.sf(0.0)], [[0, 0], [1, 1]])
    assert_array_equal(predicted.logpdf([-1.0, 0.0]), -np.inf)
