import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uq_stochemu as se
from uq_stochemu.emulators.domain import ExtrapolationWarning
from uq_stochemu.emulators.fitting import level_search
from uq_stochemu.emulators.fitting.mean_search import open_contest
from uq_stochemu.emulators.tables.categories import Category
from uq_stochemu.gp.sites import Sites

SOILS = {"clay": 0.0, "fill": 0.1, "gravel": 2.0, "peat": 0.05, "rock": 2.05, "sand": 1.98}


def truth(X):
    return np.sin(5 * X.load + X.soil.astype(str).map(SOILS)) + X.depth


def runs(n=120, seed=0, deviation=0.1):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"load": rng.random(n), "soil": np.resize(list(SOILS), n), "depth": rng.random(n)})
    return X, truth(X) + deviation * rng.standard_normal(n)


@pytest.fixture(scope="module")
def fitted():
    return se.HeteroscedasticGP().fit(*runs())


def test_similar_levels_share_strength(fitted):
    X, y = runs()
    points, hot = runs(600, 1)[0], lambda frame: pd.get_dummies(frame).astype(float)
    error = np.std(fitted.predict(points) - truth(points))
    assert error < 0.06
    assert fitted.models_[0].mean_field.features.places[0].learned.size
    assert error < np.std(se.HeteroscedasticGP().fit(hot(X), y).predict(hot(points)) - truth(points))
    assert fitted.summary().outputs["y"].alike == {"soil": "clay, fill, peat; gravel, rock, sand"}
    assert "Levels of soil: clay, fill" in str(fitted.summary())


def test_each_level_has_its_own_scatter():
    X, _ = runs(180)
    deviation = np.where(X.soil.isin(["clay", "rock"]), 0.4, 0.05)
    emulator = se.HeteroscedasticGP().fit(X, np.random.default_rng(1).normal(X.load, deviation))
    assert_allclose(
        np.log(emulator.predict_distribution(X).aleatoric_variance) / 2, np.log(deviation), atol=0.5
    )


def test_the_names_and_the_order_of_levels_do_not_matter(fitted):
    X, y = runs()
    numbered = X.assign(soil=X.soil.map(dict(zip(SOILS, [40, 7, -3, 12, 9, 1000], strict=True)))).to_numpy()
    other = se.HeteroscedasticGP(categorical=[1]).fit(numbered, y)
    assert_allclose(other.predict(numbered), fitted.predict(X), atol=0.01)


def test_levels_and_codes_mean_the_same_in_any_container(fitted, tmp_path):
    X = runs(6, 2)[0]
    se.save(fitted, tmp_path / "soil.uqse")
    assert fitted.categories_ == {"soil": dict(zip(SOILS, range(6), strict=True))}
    forms = (
        X.astype({"soil": "category"}),
        X.to_numpy(),
        X.to_numpy().tolist(),
        fitted.check_inputs(X),
        X.iloc[:, ::-1],
    )
    for emulator in fitted, se.load(tmp_path / "soil.uqse"), pickle.loads(pickle.dumps(fitted)):
        for points in forms:
            assert_allclose(emulator.predict(points), fitted.predict(X), rtol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_no_code_can_be_misread_as_another_level(seed):
    pool = ["a", "B", "2", "0", "x y", "-1.5", 7, 3.0, "nan", "1_0", True]
    rng = np.random.default_rng(seed)
    labels = [pool[k] for k in rng.permutation(len(pool))[: rng.integers(1, 9)]]
    category = Category.of("c", 0, labels)
    codes = category.encode(labels)
    assert len(set(codes)) == len(labels)
    assert category == Category.of("c", 0, labels[::-1])
    assert_array_equal(category.encode(codes), codes)
    assert list(category.decode(codes)) == labels


def test_gradients_follow_the_numbers_and_are_zero_by_a_category(fitted):
    X, step = fitted.check_inputs(runs(6, 3)[0]), np.array([1e-5, 0, 0])
    gradients = fitted.predict_gradients(X)
    ahead, behind = (fitted.predict_distribution(X + shift) for shift in (step, -step))
    for name, gradient in gradients._asdict().items():
        assert_allclose(
            gradient[:, 0], (getattr(ahead, name) - getattr(behind, name)) / 2e-5, rtol=1e-2, atol=1e-5
        )
        assert not gradient[:, 1].any()


def test_the_gradient_by_the_places_is_that_of_the_likelihood(fitted):
    X, y = fitted.X_train_, fitted.y_train_[:, 0]
    best = open_contest(Sites.from_runs(X, (y - y.mean()) / y.std()), fitted.options_, "constant").best
    layout = level_search._Layout(level_search._first_guess(best, [1]), best, [1])
    point = layout._point
    differences = [
        layout._solve(point + step)[0] - layout._solve(point - step)[0] for step in 1e-5 * np.eye(12)
    ]
    assert_allclose(
        layout._derivatives(*layout._solve(point)[1:])[0], np.divide(differences, 2e-5), rtol=1e-3, atol=1e-3
    )


def test_a_level_that_was_never_run_is_refused_unless_declared_and_then_uncertain(fitted):
    X, y = runs()
    with pytest.raises(ValueError, match=r"'silt', which was never run, for 'soil', in row 1 .*'clay'"):
        fitted.predict(X[:2].assign(soil=["rock", "silt"]))
    with pytest.raises(ValueError, match=r"level 0\.5"):
        fitted.predict([[0.5, 0.5, 0.5]])
    seen = (X.soil != "rock").to_numpy()
    emulator = se.HeteroscedasticGP().fit(X.astype({"soil": "category"})[seen], y[seen])
    with pytest.warns(ExtrapolationWarning, match="a level that was never run"):
        mean, std = emulator.predict(X[~seen], return_std=True)
    assert np.mean(np.abs(mean - truth(X[~seen])) < 2.5 * std) > 0.9
    assert std.min() > 3 * emulator.predict(X[seen], return_std=True)[1].mean()


def test_collapse_differs_between_levels_whatever_their_codes():
    X, y = runs(240)
    fell = X.load > np.where(X.soil.isin(["fill", "rock"]), 0.3, 0.9)
    emulator = se.GaussianProcess().fit(X, y, collapsed=fell)
    chance = emulator.predict_distribution(X[:6].assign(load=0.6, depth=0.5)).collapse_probability
    assert_allclose(chance, [0, 1, 0, 0, 1, 0], atol=0.15)


def test_validation_keeps_the_categories_even_for_a_level_with_one_run():
    X, y = runs(48)
    X = X.assign(soil=["silt", *X.soil[1:]], wet=np.arange(48) % 4 == 0)
    y = X.load + X.soil.isin(["fill", "rock"]) + 0.1 * np.random.default_rng(0).standard_normal(48)
    emulator = se.GaussianProcess().fit(X, y)
    assert list(emulator.categories_) == ["soil", "wet"]
    (output,) = se.validate(emulator, folds=3).outputs.values()
    assert np.std(output.observed - output.mean) < 0.2
    assert abs(output.scores["linear"].log_score - output.scores["emulator"].log_score) < 0.5


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"soil": [None, *"ab" * 5, "a"]}, {}, "no level for 'soil' in row 0"),
        ({"soil": list("abcdefghijkl")}, {}, "another level in every run"),
        ({"load": ["0.1x", *map(str, np.linspace(0, 1, 11))]}, {}, "'0.1x' in row 0, column 'load'"),
        ({"soil": ["1", "1.0", "a"] * 4}, {"categorical": "soil"}, "read as one number"),
        ({}, {"categorical": ["kind"]}, "categorical holds 'kind', which is no input"),
        ({}, {"log_inputs": ["soil"]}, "category 'soil', which has no scale"),
    ],
)
def test_bad_categories_are_refused(change, options, message):
    X, y = runs(12)
    with pytest.raises(ValueError, match=message):
        se.HeteroscedasticGP(**options).fit(X.assign(**change), y)


@pytest.mark.parametrize(
    "options", [{"trend": "linear"}, {"trend": ["depth"], "kernel": "matern32"}, {"log_inputs": True}]
)
def test_options_name_inputs_not_features(options):
    X, y = runs(72)
    emulator = se.GaussianProcess(**options).fit(X, y)
    assert np.std(emulator.predict(X) - truth(X)) < 0.12


def test_the_published_algorithms_point_to_the_emulator_that_takes_categories():
    with pytest.raises(ValueError, match=r"HeteroscedasticGP\(categorical"):
        se.ERSE().fit(*runs(12))


def test_levels_are_not_called_alike_where_they_differ_by_more_than_the_local_scatter():
    rng = np.random.default_rng(0)
    load, level = rng.random(300), np.resize(["a", "b", "c"], 300)
    y = rng.normal(0.6 * (level == "c") - load, np.exp(3.5 * load - 1.8) / 1.2)
    emulator = se.HeteroscedasticGP().fit(pd.DataFrame({"load": load, "kind": level}), y)
    assert emulator.summary().outputs["y"].aleatoric_std["median"] > 0.6
    assert emulator.summary().outputs["y"].alike["kind"] == "a, b"
