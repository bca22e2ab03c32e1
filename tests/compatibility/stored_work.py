"""Small examples of everything that a user can store, built with released names only."""

import json

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats

import uq_stochemu as se
from uq_stochemu.design import Campaign, Collapse, run_design
from uq_stochemu.dynamics import ModulusGP

LAWS = {"load": stats.norm(), "wind": stats.lognorm(0.3)}
LINES = [3.5, 11.2, 30.1]
CENTRE = [29.0, 41.0]
# A model with `warp_output` gave its other answers on the warped scale.
_NOT_WARPED = ["median", "quantiles", "sf", "density", "plain_moments", "collapse_probability", "correlation"]
# Of the second release: the models in its OpenTURNS study, where its laws are read, and its seismic study.
EXPORTED = ["warped_units", "zeros"]
SCORES = 2 * np.cos(np.arange(40.0)).reshape(4, 10)
SMALL_STUDY = {
    "excitations": ("GM3",),
    "budgets": (60,),
    "unreplicated": (20,),
    "replication_sizes": (5,),
    "outputs": ("drift_1",),
    "designs": 1,
    "comparison_designs": 1,
    "oscillator_designs": 1,
    "reference": (6, 12, 128),
    "mixture_draws": 16,
    "frame_runs": 0,
}


def _wavy(n, replications=1):
    """Two correlated, lognormal outputs of a plain input and a logarithmic one; the scatter grows."""
    rng = np.random.default_rng(1)
    X = np.repeat(np.column_stack([rng.random(n), 10 ** rng.uniform(0, 2, n)]), replications, axis=0)
    noise = (0.03 + 0.5 * X[:, :1] ** 3) * rng.standard_normal((len(X), 2)) @ [[1, 0.8], [0, 0.6]]
    y = np.exp(np.sin(6 * X[:, :1]) + 0.3 * np.log(X[:, 1:]) + noise)
    return pd.DataFrame(X, columns=["span", "load é"]), pd.DataFrame(y, columns=["drift", "accel"])


def _arrays(n, replications=1):
    X, y = _wavy(n, replications)
    return X.to_numpy(), y["drift"].to_numpy()


def _in_groups(emulator, n=40, replications=1):
    X, y = _arrays(n, replications)
    groups = np.arange(len(X)) % 8
    return emulator.fit(X, y * np.exp(np.random.default_rng(2).normal(0, 0.3, 8)[groups]), groups=groups)


def _incremental():
    """Each record is scaled up until it collapses, so the runs that remain are pooled."""
    rng, levels = np.random.default_rng(3), 0.15 * np.arange(1, 30)
    tables = []
    for record, severity in enumerate(rng.normal(0, 0.5, 16)):
        drift = 0.02 * levels * np.exp(severity + rng.normal(0, 0.03, len(levels)))
        table = pd.DataFrame({"Sa": levels, "drift": drift, "record": f"RSN{record}"})
        tables.append(table[: np.argmax(drift >= 0.02) + 1])
    runs = pd.concat(tables, ignore_index=True)
    emulator = se.HeteroscedasticGP(log_output=True, collapse_cap=0.02)
    return emulator.fit(runs[["Sa"]], runs["drift"], groups=runs["record"])


def _collapsing(n, margin):
    rng = np.random.default_rng(4)
    X = rng.uniform(-1, 1, (n, 2))
    collapsed = margin(X) + rng.standard_normal(n) > 0
    y = np.where(collapsed, np.nan, X @ [1, 0.5] + rng.normal(0, 0.2, n))
    return se.GaussianProcess().fit(X, y, collapsed=collapsed)


def _ridge():
    """A bend along a direction that no axis follows, which calls for an index feature."""
    rng = np.random.default_rng(6)
    X = rng.uniform(-1, 1, (120, 3))
    return se.HeteroscedasticGP().fit(X, np.sin(X @ [3, 2, -2.5]) + rng.normal(0, 0.1, 120))


def _with_a_constant_output(emulator):
    X, y = _wavy(12, 3)
    return emulator.fit(X, y.assign(accel=2.5))


def _large(emulator, groups=None):
    """A grid and rounded responses pack small."""
    X = np.indices((55, 55), dtype=float).reshape(2, -1).T
    noise = np.random.default_rng(7).normal(0, 0.1 + X[:, 0] / 150)
    y = np.sin(X[:, 0] / 9) + X[:, 1] / 50 + noise + (0 if groups is None else 0.3 * np.sin(groups))
    return emulator.fit(X, y.round(1), groups=groups)


def _exact():
    X = _arrays(20)[0]
    return se.GaussianProcess(noise="none").fit(X, np.sin(6 * X[:, 0]) + np.log(X[:, 1]))


def _annotated():
    X, y = _wavy(10)
    emulator = se.GaussianProcess(log_output=True).fit(X, y["drift"])
    emulator.units_, emulator.notes_ = {"span": "m", "drift": "rad"}, {"mesh": (4, "fine")}
    return emulator


def _modulus():
    lines = np.linspace(1, 40, 30)
    modes = [1 / (mode**2 - lines**2 + 0.2j * mode * lines) for mode in (11, 27)]
    return ModulusGP().fit(lines, np.column_stack([modes[0] + modes[1], modes[0] - modes[1]]))


MODELS = {
    "several_outputs": lambda: se.HeteroscedasticGP(log_output=True, random_state=3).fit(*_wavy(70)),
    "replicated": lambda: se.HeteroscedasticGP(
        log_output=True, kernel="product_matern32", trend=["load é"], log_inputs=["load é"], warm_start=True
    ).fit(*_wavy(20, 4)),
    "tiny": lambda: se.HeteroscedasticGP().fit([[0.0], [1.0], [2.0], [4.0]], [0.1, 0.9, 2.3, 3.8]),
    "index_features": _ridge,
    "groups": lambda: _in_groups(se.HeteroscedasticGP(log_output=True), 64),
    "pooled_groups": _incremental,
    "linear_collapse": lambda: _collapsing(50, lambda X: 3 * X[:, 0] - 1),
    "kernel_collapse": lambda: _collapsing(150, lambda X: 6 * (X**2).sum(axis=1) - 4),
    "constant_output": lambda: _with_a_constant_output(se.HeteroscedasticGP()),
    "large": lambda: _large(se.HeteroscedasticGP()),
    "large_groups": lambda: _large(se.GaussianProcess(kernel="squared_exponential"), np.arange(3025) % 400),
    "erse": lambda: se.ERSE(log_output=True, log_inputs=[1], n_iterations=2).fit(*_wavy(30)),
    "erse_groups": lambda: _in_groups(se.ERSE(log_output=True, log_inputs="auto")),
    "erse_constant_output": lambda: _with_a_constant_output(se.ERSE(kernel="matern12")),
    "prse": lambda: se.PRSE(log_output=True, nugget_floor=0.5).fit(*_arrays(15, 4)),
    "prse_collapse": lambda: se.PRSE(log_output=True, collapse_cap={"drift": 5.0}).fit(*_wavy(20, 3)),
    "constant_noise": lambda: se.GaussianProcess(
        log_output=True, trend="linear", random_state=np.random.default_rng(8)
    ).fit(*_arrays(30)),
    "no_noise": _exact,
    "one_known_noise": lambda: se.GaussianProcess(log_output=True).fit(*_arrays(20), noise_variance=0.05),
    "known_noise": lambda: se.GaussianProcess(log_output=True).fit(
        *_arrays(20), noise_variance=(0.03 + 0.5 * _arrays(20)[0][:, 0] ** 3) ** 2
    ),
    "with_units_and_notes": _annotated,
    "modulus": _modulus,
}


def trial_points(emulator):
    """Three points among the runs and one beyond them."""
    X = emulator.X_train_
    points = np.quantile(X, [0.2, 0.5, 0.9, 1.0], axis=0) * np.where(np.arange(4) == 3, 1.2, 1.0)[:, None]
    for category in getattr(emulator.options_, "categories", ()):
        points[:, category.column] = X[:4, category.column]
    return points


def answers(model):
    """All that a model predicts at a few points, by name."""
    if isinstance(model, se.ConditionedMotion):
        return {"motion": model.predict([CENTRE], [400.0])}
    if hasattr(model, "frequencies_"):
        mean, variance = model.predict(LINES), model.predict_distribution(LINES).variance
        return {"real": mean.real, "imaginary": mean.imag, "variance": variance}
    X = trial_points(model)
    law, gradients = model.predict_distribution(X), model.predict_gradients(X)
    median, deviation = model.predict(X, return_std=True)
    levels = np.reshape([0.01, 0.5, 0.999], (3,) + (1,) * median.ndim)
    above = 1.1 * median + 0.01
    found = {"median": median, "deviation": deviation, "covariance": model.predict_covariance(X)}
    for name in ("mean", "epistemic_variance", "aleatoric_variance"):
        found |= {name: getattr(law, name), f"{name}_gradient": getattr(gradients, name)}
    found |= {"log_variance_variance": law.log_variance_variance, "correlation": model.noise_correlation_}
    found |= {
        "quantiles": law.quantile(levels),
        "sf": law.sf(above),
        "plain_moments": (law.mean, law.variance**0.5),
    }
    found["density"] = np.exp(law.logpdf(above))
    if law.collapse_probability is not None:
        found["collapse_probability"] = law.collapse_probability
    return found


def assert_answers(model, path):
    """The absolute tolerance allows for another BLAS, where a variance is a small difference."""
    found, stored = answers(model), json.loads(path.read_text())
    if path.stem == "warp" or path.stem.startswith("warped"):
        stored = {key: stored[key] for key in _NOT_WARPED if key in stored}
    for key, expected in stored.items():
        assert np.shape(found[key]) == np.shape(expected), key
        size = np.abs(np.nan_to_num(expected, posinf=0)).max()
        assert_allclose(found[key], expected, rtol=1e-5, atol=1e-6 * size + 1e-10, err_msg=key)


def simulator(x, seed):
    if x[0] > 2.2:
        raise Collapse("buckled")
    return {"drift": np.exp(0.4 * x[0] + 0.5 * x[1] + 0.1 * np.random.default_rng(seed).standard_normal())}


simulator.journal_name = "frame"


def _campaign(journal, extra_runs=0, **options):
    campaign = Campaign(LAWS, [3.0, 4.0], journal, random_state=0, **options)
    campaign.run(simulator, 25 + extra_runs, progress=False)
    return campaign.runs


def _design(journal, extra_runs=0):
    X = np.column_stack([np.arange(-2.0, 4.0), np.arange(1.0, 7.0) / 4])
    return run_design(simulator, X, journal, random_state=0, progress=False)


# Each is a user's script: it starts the journal or, run again, goes on from it.
JOURNALS = {
    "default_campaign": _campaign,
    "tuned_campaign": lambda journal, extra_runs=0: _campaign(
        journal,
        extra_runs,
        emulator=se.HeteroscedasticGP(log_output=True, warm_start=True),
        initial=15,
        bounds=[(-4, 4), (0.2, 5)],
    ),
    "erse_campaign": lambda journal, extra_runs=0: _campaign(journal, extra_runs, emulator=se.ERSE()),
    "design": _design,
}
