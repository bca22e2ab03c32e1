"""The summary says what the simulator really does."""

import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

import uq_stochemu as se
from tests.emulators import simulators


def test_shares_and_scatter_are_those_of_a_known_plane():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((200, 3)), columns=["weak", "strong", "idle"])
    y = pd.Series(X.weak + 2 * X.strong + 0.1 * rng.standard_normal(200), name="load")
    summary = se.HeteroscedasticGP().fit(X, y).summary()
    load = summary.outputs["load"]
    assert list(load.influence) == ["strong", "weak", "idle"]
    assert list(load.influence.values()) == pytest.approx([0.8, 0.2, 0.0], abs=0.05)
    assert load.aleatoric_std["median"] == pytest.approx(0.1, rel=0.15)
    assert load.shape == "normal"
    assert "idle under 1%" in str(summary) and "200 runs" in str(summary)


def test_zeros_are_counted_and_the_family_of_the_rest_is_named():
    rng = np.random.default_rng(0)
    X = rng.random((250, 1))
    y = np.where(np.arange(250) % 5 < 3, 0.0, rng.lognormal(X[:, 0], 0.7))
    (output,) = se.HeteroscedasticGP().fit(X, y).summary().outputs.values()
    assert output.shape.startswith(("lognormal", "gamma")) and "exactly zero in 60% of runs" in output.shape


@pytest.mark.parametrize("kind", simulators.EMULATORS)
def test_every_emulator_has_a_summary_that_survives_json(kind):
    X, y = simulators.runs(25, 3)
    data = json.loads(json.dumps(kind().fit(X, np.c_[y, np.full(len(y), 7.0)]).summary().to_dict()))
    varying, constant = data["fits"]
    assert (data["emulator"], data["n_runs"]) == (kind.__name__, 75)
    assert varying["aleatoric_std"]["median"] == pytest.approx(np.median(simulators.true_deviation(X)), 0.6)
    assert (constant["mean"], constant["shape"]) == ("constant", "none")
    assert not any(constant["influence"].values())


def test_a_notebook_shows_names_as_text():
    X, y = simulators.runs(20, 1)
    names = ["<script>alert(1)</script>", "a & b"]
    emulator = se.GaussianProcess()
    assert "Inputs that matter" not in emulator._repr_mimebundle_()["text/html"]
    with pytest.raises(NotFittedError):
        emulator.summary()
    emulator.fit(pd.DataFrame(X, columns=names), pd.Series(y, name="</table>"))
    table = ElementTree.fromstring(emulator._repr_mimebundle_()["text/html"])
    assert {element.tag for element in table.iter()} == {"table", "tr", "th", "td"}
    assert all(name in "".join(table.itertext()) for name in [*names, "</table>"])


def test_the_form_of_the_mean_says_what_it_is_the_form_of():
    rng = np.random.default_rng(0)
    X, groups = rng.random((240, 2)), np.arange(20).repeat(12)
    y = np.exp(3 * X[:, 0] + 0.3 * rng.standard_normal(20)[groups] + 0.2 * rng.standard_normal(240))
    assert "on a log scale, linear" in str(se.HeteroscedasticGP().fit(X, y, groups=groups).summary())
    passes = 1.0 * (rng.random(240) < X[:, 0])
    assert "apart from runs that repeat one value, constant" in str(
        se.HeteroscedasticGP().fit(X, passes).summary()
    )
