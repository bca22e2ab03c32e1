"""A single point takes compiled calls, and must get what it gets among other points."""

import gc
import pickle
import re
import weakref

import numpy as np
import pandas as pd
import pytest

import uq_stochemu as se
from tests.io.saved_models import BUILDERS, fitted
from tests.plugins import handmade_emulators, host_problem
from uq_stochemu.emulators.pointwise.latents import known_at_point

pytestmark = pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.ExtrapolationWarning")
MODELS = handmade_emulators.shaped_models()


def answers(emulator, X):
    law = emulator.predict_distribution(X)
    quantiles = [law.quantile(level) for level in (0.01, 0.6, 0.99)]
    return np.array([emulator.predict(X), law.mean, law.epistemic_variance, law.variance, *quantiles])


def assert_alike(emulator, X):
    singly = np.concatenate([answers(emulator, X[k : k + 1]) for k in range(len(X))], axis=1)
    np.testing.assert_allclose(singly, answers(emulator, X), rtol=1e-6, atol=1e-11)


@pytest.mark.parametrize("kind", MODELS)
def test_every_law(kind):
    emulator = handmade_emulators.holding(MODELS[kind])
    assert_alike(emulator, host_problem.points_for(emulator, 3))


@pytest.mark.parametrize("name", [name for name in BUILDERS if not re.search("frf|modulus|motion", name)])
def test_every_fitted_kind(name):
    emulator = fitted(name)
    assert_alike(emulator, emulator.X_train_[[0, len(emulator.X_train_) // 2, -1]])


def test_a_family_behind_a_gate_with_a_category_is_compiled_whole():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"load": rng.random(300), "soil": rng.choice(["clay", "rock", "sand"], 300)})
    level = np.sin(7 * X.load) + (X.soil == "clay")
    emulator = se.HeteroscedasticGP().fit(X, (rng.normal(level, 0.3) > 0) * rng.gamma(2, np.exp(level)))
    assert_alike(emulator, X[:8].assign(load=np.linspace(-0.2, 1.2, 8)))
    means, _ = known_at_point(emulator.fits_, emulator.X_train_[0], True)
    assert set(emulator.fits_[0].latents) <= set(means)


def test_runs_without_scatter_have_none_at_one_point():
    X = np.linspace(0, 1, 12)[:, None]
    emulator = se.GaussianProcess(noise="none").fit(X, np.sin(4 * X[:, 0]))
    assert emulator.predict_distribution([[0.5]]).aleatoric_variance == 0


def test_the_tables_are_neither_pickled_nor_kept_after_their_model():
    emulator = handmade_emulators.holding(handmade_emulators.shaped_models()["zeros"])
    point, kept = host_problem.points_for(emulator, 1), weakref.ref(emulator.fits_[0])
    expected = answers(emulator, point)
    np.testing.assert_array_equal(answers(pickle.loads(pickle.dumps(emulator)), point), expected)
    del emulator
    gc.collect()
    assert kept() is None
