"""Folds that start from the full fit must keep nothing of the runs that they hold out."""

import numpy as np
import pytest
from sklearn.base import clone

import uq_stochemu as se
from uq_stochemu.emulators.restarts import fit_from, starts_from

RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (400, 6))
Y = 2 * np.tanh(1.5 * X @ 0.85 ** np.arange(6)) + 0.3 * np.exp(0.5 * X[:, 0]) * RNG.standard_normal(400)
HELD = np.arange(400) < 80


@pytest.fixture(scope="module")
def full():
    return se.HeteroscedasticGP().fit(X, Y)


def test_what_the_held_out_runs_did_to_the_full_fit_is_forgotten(full):
    push = HELD * 0.5 * X[:, 5]  # it turns the index, too
    pushed = se.HeteroscedasticGP().fit(X, Y + push)
    assert all(each.models_[0].mean_field.features.index.size for each in (full, pushed))

    def followed(fits):
        first, second = (each.predict(X[HELD]) for each in fits)
        return (second - first) @ push[HELD] / (push @ push)

    starts = [starts_from(each) for each in (full, pushed)]
    folds = [fit_from(full, each, X[~HELD], Y[~HELD]) for each in starts]
    assert followed([full, pushed]) > 0.15
    assert abs(followed(folds)) < 0.015


def test_started_folds_search_nothing_and_score_as_fresh_ones_do(full, monkeypatch):
    fresh = se.validate(clone(full), X, Y).to_frame()["log_score"]
    monkeypatch.delattr("uq_stochemu.emulators.fitting.normal.NormalSearch.fit")
    np.testing.assert_allclose(se.validate(full).to_frame()["log_score"], fresh, atol=0.015)


def test_a_small_table_and_changed_options_give_no_start():
    small = se.HeteroscedasticGP().fit(X[:100], Y[:100])
    kept, fresh = se.validate(small, folds=2), se.validate(clone(small), X[:100], Y[:100], folds=2)
    np.testing.assert_array_equal(kept.outputs["y"].mean, fresh.outputs["y"].mean)
    assert starts_from(small) is not None
    assert starts_from(small.set_params(kernel="matern12")) is None


def test_folds_keep_two_branches_and_score_as_fresh_ones_do():
    rng = np.random.default_rng(1)
    y = X[:, 1] + 3 * (rng.normal(X[:, 0], 0.5) > 0.3) + 0.15 * rng.standard_normal(400)
    branched = se.HeteroscedasticGP().fit(X, y)
    runs = branched._fitted_table.split(False)[0]
    assert type(starts_from(branched)[0](runs)).__name__ == "Regimes"
    kept, fresh = se.validate(branched), se.validate(clone(branched), X, y)
    np.testing.assert_allclose(kept.to_frame()["log_score"], fresh.to_frame()["log_score"], atol=0.03)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda level, rng: rng.poisson(np.exp(1 + level)).astype(float),
        lambda level, rng: np.maximum(rng.normal(level, 0.4), 0.0),
    ],
    ids=["counts", "clipped"],
)
def test_folds_of_a_family_search_nothing_and_score_as_fresh_ones_do(simulate, monkeypatch):
    y = simulate(np.sin(3 * X[:, 0]) + X[:, 1] ** 2, np.random.default_rng(2))
    fitted = se.HeteroscedasticGP().fit(X[:, :3], y)
    fresh = se.validate(clone(fitted), X[:, :3], y).to_frame()["log_score"].iloc[0]
    monkeypatch.delattr("uq_stochemu.emulators.fitting.normal.NormalSearch.fit")
    assert se.validate(fitted).to_frame()["log_score"].iloc[0] == pytest.approx(fresh, abs=0.015)
