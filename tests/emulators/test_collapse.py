import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import ndtr

import uq_stochemu as se
from tests.emulators import incremental
from tests.shared_data import data_path
from uq_stochemu.emulators.fitting import collapse
from uq_stochemu.emulators.fitting.collapse import fit_collapse
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.screening import DataWarning

pytestmark = pytest.mark.filterwarnings("error")
POINTS = np.random.default_rng(99).random((2000, 3))


def fit(X, collapsed, groups=None, **options):
    return fit_collapse(X, collapsed, groups, Options(**options))


def runs(latent, size, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((size, 3))
    return X, latent(X) + rng.normal(size=size) > 0


def plane(X):
    return 4 * X[:, 0] - X[:, 1] - 2.2


def ring(X):
    return 20 * np.sum((X[:, :2] - 0.5) ** 2, axis=1) - 4


@pytest.fixture(scope="module")
def curved():
    return fit(*runs(ring, 400))


def test_a_plane_gives_a_linear_probit():
    model = fit(*runs(plane, 600))
    assert model.is_linear
    assert np.abs(model.probability(POINTS) - ndtr(plane(POINTS))).mean() < 0.03


def test_a_curved_boundary_gets_a_kernel(curved):
    assert not curved.is_linear
    assert np.abs(curved.probability(POINTS) - ndtr(ring(POINTS))).mean() < 0.06


def test_chance_collapses_get_no_kernel():
    # Support points placed on the collapsed runs once made a kernel look far better than it was.
    rng = np.random.default_rng(0)
    assert fit(rng.random((400, 12)), rng.random(400) < 0.12).is_linear


@pytest.mark.parametrize("linear", [False, True])
def test_gradients_and_covariance(curved, linear):
    model = fit(np.exp(3 * (data := runs(plane, 300))[0]), data[1]) if linear else curved
    X = POINTS[:5] + linear
    numeric = [
        np.subtract(model.latent(X + step), model.latent(X - step)) / 2e-5 for step in 1e-5 * np.eye(3)
    ]
    assert_allclose(model.latent_gradients(X), np.moveaxis(numeric, 0, -1), rtol=1e-4, atol=1e-5)
    assert_allclose(np.diagonal(model.latent_covariance(X, X)), model.latent(X)[1], rtol=1e-7)


def test_log_scales_follow_the_data_or_the_user():
    U, collapsed = runs(plane, 600)
    X = np.column_stack([10 ** (3 * U[:, 0]), 0.01 + U[:, 1:]])
    assert list(fit(X, collapsed).field.features.logs) == [0]
    assert list(fit(X, collapsed, log_inputs=(1,)).field.features.logs) == [1]
    assert np.isfinite(fit(X, collapsed).probability(np.array([[0.0, 0, 0], [-5, 0, 0]]))).all()


def test_complete_separation_leaves_the_safe_region_safe():
    model = fit(*runs(lambda X: 1e6 * (X[:, 0] - 0.8), 200))
    probability = model.probability(POINTS)
    assert probability[POINTS[:, 0] < 0.6].max() < 1e-3
    assert probability[POINTS[:, 0] > 0.9].min() > 0.95


def test_a_single_collapse_gives_about_its_rate():
    X = runs(plane, 400)[0]
    assert 0.5 / 400 < fit(X, np.arange(400) == 7).probability(POINTS).mean() < 3 / 400


def test_replications_are_merged_and_pin_the_probability():
    X = np.repeat(POINTS[:30], 3000, axis=0)
    model = fit(X, plane(X) + np.random.default_rng(0).normal(size=len(X)) > 0)
    assert_allclose(model.probability(POINTS), ndtr(plane(POINTS)), atol=0.015)


@pytest.mark.parametrize("group_size", [None, 4, 600])
def test_large_tables_are_thinned_with_notice_and_without_bias(monkeypatch, group_size):
    monkeypatch.setattr(collapse, "MOST_SITES", 3000)
    monkeypatch.setattr(collapse, "_SEARCH_SITES", 400)
    X, collapsed = runs(lambda X: plane(X) - 2, 24_000)
    groups = group_size and np.arange(len(X)) // group_size
    with pytest.warns(UserWarning, match="about 3,000 of the sites"):
        model = fit(X, collapsed, groups)
    assert model.probability(X).mean() == pytest.approx(collapsed.mean(), rel=0.15)


@pytest.mark.parametrize("shared", [0.0, 0.6])
def test_the_shared_effect_is_learned(shared):
    rng = np.random.default_rng(1)
    X, groups = rng.random((1200, 3)), np.arange(1200) % 100
    scatter = shared**0.5 * rng.normal(size=100)[groups] + (1 - shared) ** 0.5 * rng.normal(size=1200)
    model = fit(X, plane(X) + scatter > 0, groups)
    assert model.intensity is None
    assert model.shared == pytest.approx(shared, abs=0.1)


@pytest.mark.parametrize("schedule", ["steps", "capped_steps", "hunt_and_bisect", "stripes"])
def test_an_incremental_analysis_gives_the_fragility_of_its_capacities(schedule):
    X, collapsed, records, capacities = incremental.analysis(60, getattr(incremental, schedule))
    model, levels, logs = fit(X, collapsed, records), np.linspace(0.3, 1.3, 11), np.log(capacities)
    assert model.intensity == 0
    expected = ndtr((np.log(levels) - logs.mean()) / logs.std())
    assert_allclose(model.probability(levels[:, None]), expected, atol=0.045)


def test_the_uncertainty_of_a_capacity_is_that_of_a_sample_mean():
    X, collapsed, records, capacities = incremental.analysis(50, incremental.hunt_and_bisect)
    median = np.exp(np.log(capacities).mean())
    assert fit(X, collapsed, records).latent(np.array([[median]]))[1] == pytest.approx(1 / 50, rel=0.1)


def test_a_strength_lowered_until_collapse_is_a_capacity_too():
    X, collapsed, records, _ = incremental.analysis(40)
    levels = np.array([[0.7], [1.0], [1.4]])
    rising, falling = fit(X, collapsed, records), fit(1 / X, collapsed, records)
    assert_allclose(falling.probability(1 / levels), rising.probability(levels), atol=1e-3)


def test_a_resurrection_does_not_undo_the_capacities():
    X, collapsed, records, _ = incremental.analysis(40)
    clean, last = fit(X, collapsed, records), np.flatnonzero(collapsed)[0]
    collapsed[last - 2] = True
    with pytest.warns(DataWarning, match=f"beyond a collapse, in row {last - 1} "):
        model = fit(X, collapsed, records)
    assert_allclose(model.probability(X), clean.probability(X), atol=0.02)


def test_stripes_with_chance_outcomes_are_no_incremental_analysis():
    X, _, records, _ = incremental.analysis(300, incremental.stripes)
    truth = incremental.true_fragility(X[:, 0] ** 1.6)
    model = fit(X, np.random.default_rng(0).random(len(X)) < truth, records)
    assert model.intensity is None
    assert_allclose(model.probability(X), truth, atol=0.06)


def test_an_incremental_analysis_without_groups_is_noticed():
    X, collapsed, _, _ = incremental.analysis(20)
    with pytest.warns(DataWarning, match="incremental analysis"):
        fit(X, collapsed)


def test_real_analysis_agrees_with_its_collapse_intensities():
    table = pd.read_csv(data_path("ida_rc8_frame", "ida.csv"))
    X, collapsed = table[["Sa_g", "SaRatio", "Ds575_s"]].to_numpy(), (table["SDRmax"] >= 0.1).to_numpy()
    model, ends = fit(X, collapsed, pd.factorize(table["record"])[0]), X[collapsed]
    for level in np.linspace(0.1, 1.5, 15):
        fragility = model.probability(np.column_stack([np.full(49, level), ends[:, 1:]])).mean()
        assert fragility == pytest.approx(np.mean(ends[:, 0] <= level), abs=0.09)


def test_units_and_row_order_do_not_matter(curved):
    X, collapsed = runs(ring, 400)
    order, units = np.random.default_rng(0).permutation(400), np.array([1e-30, 1.0, 1e40])
    model = fit(X[order] * units, collapsed[order])
    assert_allclose(model.probability(POINTS * units), curved.probability(POINTS), atol=2e-3)


def test_through_an_emulator_and_its_file(tmp_path):
    X, collapsed = runs(ring, 200)
    y = np.where(collapsed, np.nan, X[:, 0] + np.random.default_rng(0).normal(0, 0.1, 200))
    emulator = se.GaussianProcess().fit(X, y, collapsed=collapsed)
    se.save(emulator, tmp_path / "model.uqse")
    loaded = se.load(tmp_path / "model.uqse")
    assert not loaded.collapse_.is_linear
    assert loaded.predict_distribution(X).sf(1e9) == pytest.approx(emulator.collapse_.probability(X), 1e-9)


@given(
    st.integers(0, 10**6), st.integers(4, 60), st.integers(1, 6), st.sampled_from([0, 2, 7]), st.booleans()
)
def test_any_small_table_gives_probabilities(seed, size, inputs, n_groups, ties):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 2, (size, inputs)) if ties else rng.standard_cauchy((size, inputs))
    X = X * 10.0 ** rng.integers(-50, 50, inputs)
    collapsed = rng.random(size) < rng.random() if seed % 2 else X[:, 0] > np.median(X[:, 0])
    collapsed[:2] = True, False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        model = fit(X, collapsed, rng.integers(0, n_groups, size) if n_groups else None)
    probability = model.probability(X)
    assert np.all((probability >= 0) & (probability <= 1))
    assert np.all(model.latent(X)[1] >= 0)
    if model.shared == 0:
        assert probability.mean() == pytest.approx(collapsed.mean(), abs=0.15)
