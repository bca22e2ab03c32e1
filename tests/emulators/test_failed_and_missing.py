"""Runs that failed, and outputs that some runs lack."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uq_stochemu as se
from uq_stochemu.design import run_design
from uq_stochemu.design.campaigns.runs import FailedRunsWarning
from uq_stochemu.emulators import DataWarning
from uq_stochemu.emulators.fitting.correlation import scatter_correlation

rng = np.random.default_rng(0)
X, POINTS = rng.random((70, 2)), np.array([[0.2, 0.5], [0.6, 0.3], [0.9, 0.5]])
Y = 3 + X @ [[1, 2], [1, -1]] + 0.1 * rng.standard_normal((70, 2)) @ [[1, 0.8], [0, 0.6]]
FAILED, GAPS = X[:, 0] > 0.75, np.arange(70) % 3 == 1
GAPPED = pd.DataFrame({"charge": Y[:, 0], "energy": np.where(GAPS, np.nan, Y[:, 1])})


@pytest.mark.parametrize("kind", [se.HeteroscedasticGP, se.GaussianProcess, se.ERSE])
def test_failed_runs_teach_where_runs_fail_and_nothing_else(kind):
    y = np.where(FAILED, np.resize([np.nan, -1e300, np.inf], 70), Y[:, 0])
    emulator, without = kind().fit(X, y, failed=FAILED), kind().fit(X[~FAILED], y[~FAILED])
    assert_array_equal(emulator.predict(POINTS), without.predict(POINTS))
    assert_array_equal(emulator.X_train_, without.X_train_)
    assert_allclose(emulator.failure_.probability(POINTS), [0, 0, 1], atol=0.05)
    assert (emulator.n_failed_, without.n_failed_, without.failure_) == (FAILED.sum(), 0, None)
    assert f"Failed: {FAILED.sum()} more run(s)" in str(emulator.summary())


def test_failures_survive_a_file_a_warm_start_and_validation(tmp_path):
    emulator = se.GaussianProcess(warm_start=True).fit(X[:62], Y[:62, 0], failed=FAILED[:62])
    searched = emulator.searched_runs_
    se.save(emulator.fit(X, Y[:, 0], failed=FAILED), tmp_path / "model.uqse")
    loaded = se.load(tmp_path / "model.uqse")
    own, given = se.validate(loaded, folds=2), se.validate(loaded, X, Y[:, 0], failed=FAILED, folds=2)
    assert (loaded.searched_runs_, loaded.n_failed_) == (searched, FAILED.sum())
    assert_array_equal(loaded.failure_.probability(POINTS), emulator.failure_.probability(POINTS))
    assert_array_equal(own.outputs["y"].mean, given.outputs["y"].mean)
    assert all(f"{FAILED.sum()} run(s) failed" in str(each.findings) for each in (own, given))


def test_only_failures_of_the_highest_fidelity_count():
    level, y = np.arange(70) % 2, Y[:, 0]
    assert se.GaussianProcess().fit(X, y, fidelity=level, failed=FAILED).n_failed_ == (FAILED * level).sum()
    for failed in (FAILED & (level == 0), level == 0):
        assert se.GaussianProcess().fit(X, y, fidelity=level, failed=failed).failure_ is None
    with pytest.raises(ValueError, match="fidelity 1 has 0 with a response"):
        se.GaussianProcess().fit(X, y, fidelity=level, failed=level == 1)


def test_a_failed_run_needs_no_group_and_no_logarithm_and_a_collapse_is_no_failure():
    groups, collapsed = np.where(FAILED, None, np.arange(70) % 7), X[:, 1] > 0.9
    groups[collapsed], points = 0, np.where((FAILED & ~collapsed)[:, None], X * [1, 0], X)
    emulator = se.GaussianProcess(log_inputs=[1]).fit(points, Y[:, 0], groups, collapsed, failed=FAILED)
    assert emulator.n_failed_ == np.sum(FAILED & ~collapsed)
    assert emulator.collapsed_train_.sum() == collapsed.sum()


def test_a_level_that_only_failed_was_never_run():
    frame = pd.DataFrame({"x": X[:, 1], "solver": np.where(FAILED, "c", np.resize(["a", "b"], 70))})
    emulator = se.GaussianProcess().fit(frame, Y[:, 0], failed=FAILED)
    points = np.c_[[0.5] * 3, range(3)]
    assert_allclose(emulator.failure_.probability(points), [0, 0, 1], atol=0.1)
    assert emulator.domain_.outside(points)[:, 1].tolist() == [False, False, True]


def test_a_design_passes_its_failures_on():
    with pytest.warns(FailedRunsWarning):
        runs = run_design(lambda x, seed: np.nan if x[0] > 0.75 else x.sum(), X, progress=False)
    with pytest.warns(FailedRunsWarning):
        assert runs.fit(se.GaussianProcess()).n_failed_ == FAILED.sum()
    assert runs.fit(se.GaussianProcess(), failed_as_collapsed=True).failure_ is None


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y, {"failed": np.arange(70)}, "failed must be true or false"),
        (Y, {"failed": [True]}, "failed must have one entry for each of the 70 runs"),
        (Y, {"failed": np.arange(70) > 1}, "68 of 70 count as collapsed or failed"),
        (np.where(GAPS[:, None], np.nan, Y), {}, "y holds NaN .*rows 1, 4.*failed=mask"),
        (GAPPED.fillna(np.inf), {}, "y holds infinity"),
        (GAPPED.assign(energy=np.nan), {}, "'energy' has a value in 0"),
        (Y * np.where(np.arange(70) == 69, 1e104, 1)[:, None], {"failed": np.arange(70) < 9}, "row 69 "),
    ],
)
def test_bad_marks_and_gaps_are_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        se.GaussianProcess().fit(X, y, **options)


def test_a_gap_costs_only_its_output():
    with pytest.warns(DataWarning, match="'energy' is missing in rows 1, 4, 7"):
        emulator = se.HeteroscedasticGP().fit(X, GAPPED)
    for k, rows in enumerate([slice(None), ~GAPS]):
        assert_array_equal(
            emulator.predict(POINTS)[:, k], se.HeteroscedasticGP().fit(X[rows], Y[rows, k]).predict(POINTS)
        )
    assert emulator.noise_correlation_[0, 1] == pytest.approx(0.8, abs=0.12)
    assert "in 23 of 70 runs" in str(emulator.summary()) and "nan" not in str(emulator.summary())


@pytest.mark.filterwarnings("ignore:The output 'energy' is missing")
def test_validation_scores_each_output_on_its_own_runs():
    folds = np.arange(70) % 2
    both = se.validate(se.GaussianProcess(), X, GAPPED, folds=folds)
    alone = se.validate(se.GaussianProcess(), X[~GAPS], GAPPED.energy[~GAPS], folds=folds[~GAPS])
    for model, scores in alone.outputs["energy"].residuals.items():
        assert_allclose(both.outputs["energy"].residuals[model], scores, atol=1e-9)
    assert len(both.outputs["charge"].observed) == 70 and both.correlation_gain > 0.1


@pytest.mark.filterwarnings("ignore:The output 'y0' is missing")
def test_the_outputs_without_gaps_still_share_a_basis():
    y = Y[:, :1] + 0.01 * np.random.default_rng(1).standard_normal((70, 10))
    y[GAPS, 0] = np.nan
    leaders = se.HeteroscedasticGP(shape="normal").fit(X, y).leaders_
    assert leaders.count(0) == 1 and len(set(leaders)) < 6


def test_correlations_from_different_runs_make_a_correlation_matrix():
    scores, z = np.full((4, 30), np.nan), np.random.default_rng(0).standard_normal(10)
    scores[[0, 1], :10], scores[[1, 2], 10:20], scores[[0, 2], 20:] = z, z, [z, -z]
    correlation = scatter_correlation(scores)
    assert np.linalg.eigvalsh(correlation).min() > -1e-12
    assert_allclose(correlation[3], [0, 0, 0, 1], atol=1e-12)
    assert_array_equal(np.sign(correlation[[0, 1, 0], [1, 2, 2]]), [1, 1, -1])
