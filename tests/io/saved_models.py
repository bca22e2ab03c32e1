"""Small fitted models of every kind that can be saved, and what each predicts.

Together they must hold every kind of record in the schema.
"""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import uq_stochemu as se
from tests import plateau
from uq_stochemu.dynamics import ModulusGP, cantilever_plate
from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu.emulators.laws.scales import Bounds, Warp
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.latents import Parameter
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import (
    Bounded,
    Coarse,
    Coefficients,
    Curved,
    Kneed,
    Polynomial,
    Skewed,
)
from uq_stochemu.emulators.tables.features import FeatureMap

FIXTURES = Path(__file__).parents[1] / "fixtures" / "files"
CENTRE = np.array([29.0, 41.0])
LINES = [3.5, 11.2, 30.1]
POINTS = np.array([[0.3, 2.0], [0.8, 30.0], [0.55, 9.0]])


def runs(n=60, replications=1):
    rng = np.random.default_rng(0)
    X = np.repeat(np.column_stack([rng.random(n), 10 ** rng.uniform(0, 2, n)]), replications, axis=0)
    noise = (0.02 + 0.6 * X[:, :1] ** 3) * rng.standard_normal((len(X), 2))
    y = np.exp(np.sin(6 * X[:, :1]) + 0.3 * np.log(X[:, 1:]) + noise @ [[1, 0.8], [0, 0.6]])
    return pd.DataFrame(X, columns=["span", "load é"]), pd.DataFrame(y, columns=["drift", "accel"])


def _heteroscedastic():
    X, y = runs()
    model = se.HeteroscedasticGP(
        log_output=True, log_inputs=["load é"], collapse_cap={"drift": 5.0}, random_state=0
    )
    return model.fit(X, y, groups=np.arange(len(X)) % 20)


def _curved():
    X, y = plateau.runs(100)
    return se.HeteroscedasticGP(log_output=True).fit(X * [1, 30], y)


def _arrays(n, replications=1):
    X, y = runs(n, replications)
    return X.to_numpy(), y["drift"].to_numpy()


def _composite():
    """An average of two regimes and a plain model, which share their form and their gate."""
    model = se.GaussianProcess(log_output=True).fit(*_arrays(15))
    normal, gate = NormalModel(model.models_[0]), Parameter(-1.0, 0.2)
    members = Regimes(normal, Atom(0.0), gate), Regimes(normal, Atom(1.0), gate), normal
    model.fits_ = [ModelAverage(members, np.array([0.5, 0.3, 0.2]))]
    return model


def _plateau():
    """A skewed model of a plateau on a log scale."""
    X, y = _arrays(15)
    model = se.HeteroscedasticGP(shape="normal").fit(X, np.log(y))
    features, limits = FeatureMap.standardizing(model.X_train_), np.array([[-2.0, -2], [2, 2]])
    field = Polynomial(features, limits, np.linspace(0, 0.1, 5), 0.01 * np.eye(5))
    shape = Coefficients(np.linspace(0, 0.1, 7), 0.02 * np.eye(7)[:, 2:])
    skewed = Skewed(NormalModel(model.models_[0]), shape, (0.0, 2.0), (field, field), doubts_scatter=True)
    curved = Curved(skewed, Warp(np.array([0.0, 1.0, 2.0]), np.array([1.0, 0.8, 1.3]), 0.1))
    kneed = Kneed(curved, 1, field, field, Coefficients(np.array([-1.0, 1, 0, 0.5]), 0.1 * np.eye(4)))
    model.fits_ = [Bounded(kneed, Bounds(0.0, turn=3.0))]
    return model


def _shaped():
    """Counts with zeros, around that model."""
    model = _plateau()
    model.fits_ = [Coarse(model.fits_[0], Grain(0.0, per_unit=1))]
    return model


def _categories():
    """The second input is the frequency of a wave, but given as a category."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random(90), np.tile([2, 3, 5, 9, 10, 30], 15)])
    y = 2 + np.sin(5 * X[:, 0] + np.log(X[:, 1])) + 0.05 * rng.standard_normal(90)
    return se.HeteroscedasticGP(categorical=[1]).fit(X, y)


def _fidelities():
    X, y = _arrays(50)
    level = np.arange(50) % 4 == 0
    return se.HeteroscedasticGP(shape="normal").fit(X, np.where(level, 1, 0.8) * np.log(y), fidelity=level)


def _families():
    """Counts, shares whose ends are learned, and states."""
    X, rng = _arrays(60)[0], np.random.default_rng(0)
    states = np.array([0.0, 0.1, 1.0])[np.digitize(rng.normal(X[:, 0], 0.2), [0.3, 0.7])]
    y = rng.poisson(1 + 5 * X[:, 0]), 3 + 2 * rng.beta(0.6 + X[:, 0], 0.8), states
    return se.HeteroscedasticGP().fit(X, np.transpose(y))


def _headings():
    """A periodic input, failed runs, a gap, and a correlation that moves."""
    rng = np.random.default_rng(0)
    X, (u, v) = rng.random((90, 2)) * [1, 40], rng.standard_normal((2, 90))
    rho = np.where(X[:, 0] > 0.5, 0.95, -0.95)
    y = np.cos(X[:, 1:] * np.pi / 40) + 0.2 * np.c_[u, rho * u + np.sqrt(1 - rho**2) * v]
    y[3, 1] = np.nan
    with warnings.catch_warnings(action="ignore"):
        return se.GaussianProcess(periodic={1: 80}).fit(X, y, failed=X[:, 0] > 0.93)


def _tied():
    X, y = _arrays(12)
    return se.GaussianProcess().fit(X[:, :1] * [1, 30], np.log(y))


def _frequency_response(noise):
    frequencies, rng = np.linspace(1, 40, 40), np.random.default_rng(0)
    response = sum(1 / (mode**2 - frequencies**2 + 0.1j * mode * frequencies) for mode in (11, 27))
    return frequencies, response * (1 + noise * rng.standard_normal((40, 2)) @ [1, 1j])


def _stations():
    rng = np.random.default_rng(0)
    lon_lat, time = CENTRE + rng.uniform(-0.02, 0.02, (12, 2)), np.arange(64) * 0.02
    delayed = time - 0.6 - 4 * (lon_lat[:, :1] - CENTRE[0])
    records = np.exp(-20 * delayed**2) * (np.sin(25 * delayed) + 0.1 * rng.standard_normal(delayed.shape))
    return lon_lat, records, 0.02, rng.uniform(300, 700, 12)


BUILDERS = {
    "heteroscedastic": _heteroscedastic,
    "curved": _curved,
    "erse": lambda: se.ERSE(log_output=True).fit(*_arrays(25)),
    "prse": lambda: se.PRSE(log_output=True).fit(*_arrays(12, 4)),
    "known_noise": lambda: se.GaussianProcess(log_output=True).fit(
        *_arrays(20), noise_variance=np.linspace(0.1, 0.2, 20)
    ),
    "constant_output": lambda: se.GaussianProcess().fit(_arrays(9)[0], np.ones(9)),
    "many_sites": lambda: se.GaussianProcess(
        log_output=True, kernel="squared_exponential", trend="linear", log_inputs=[1]
    ).fit(*_arrays(3001)),
    "composite": _composite,
    "plateau": _plateau,
    "shaped": _shaped,
    "fidelities": _fidelities,
    "categories": _categories,
    "families": _families,
    "headings": _headings,
    "tied": _tied,
    "frf": lambda: se.FRFEmulator().fit(*_frequency_response(noise=0.02)),
    "exact_frf": lambda: se.FRFEmulator().fit(*_frequency_response(noise=0)),
    "projected_frf": lambda: se.FRFEmulator().fit_system(cantilever_plate((5, 3)), np.linspace(1, 100, 6)),
    "modulus": lambda: ModulusGP().fit(*_frequency_response(noise=0)),
    "motion": lambda: se.ConditionedMotion().fit(*_stations()),
    "published_motion": lambda: se.ConditionedMotion("published", penalty=0.1).fit(*_stations()),
}
IN_FIXTURES = ["heteroscedastic", "frf", "projected_frf", "motion"]


@cache
def fitted(kind):
    return BUILDERS[kind]()


def predictions(model):
    """Everything that a model predicts at a few points, as one vector."""
    if isinstance(model, se.ConditionedMotion):
        draws = model.sample([CENTRE], 1, [400.0], random_state=0) if model.method == "preserving" else []
        return np.r_[model.predict([CENTRE], [400.0])[0], np.ravel(draws)]
    if hasattr(model, "frequencies_"):
        mean, spread = model.predict(LINES), model.predict_distribution(LINES).variance
        return np.r_[mean.real, mean.imag, spread]
    p = model.predict_distribution(POINTS, check_domain=False)
    parts = [p.mean, p.epistemic_variance, p.aleatoric_variance, p.log_variance_variance, p.sf(1.5)]
    return np.concatenate([np.ravel(part) for part in parts])
