import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uq_stochemu as se
from uq_stochemu.plots import plot_exceedance, plot_fit, plot_scatter, save_figure
from uq_stochemu.plots.common import plain

NAME = r"_cost $\notacommand$ <b>"


@pytest.fixture(scope="module")
def emulator():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((200, 2)), columns=["minor", NAME])
    y = 0.5 * X["minor"] + 3 * X[NAME] + 0.1 * rng.standard_normal(200)
    return se.GaussianProcess(log_inputs=None).fit(X, y.rename("$y^$"))


def test_the_fit_is_drawn_along_the_strongest_input_with_runs_moved_to_the_slice(emulator):
    ax = plot_fit(emulator)
    x, median = ax.lines[0].get_data()
    offset = 0.5 * np.median(emulator.X_train_[:, 0])
    np.testing.assert_allclose(median, offset + 3 * x, atol=0.05)
    run_x, run_y = ax.collections[-1].get_offsets().T
    assert np.std(run_y - 3 * run_x) == pytest.approx(0.1, rel=0.15)
    band_x, band_y = ax.collections[0].get_paths()[0].vertices.T
    assert np.mean(np.abs(band_y - offset - 3 * band_x)) == pytest.approx(0.1645, rel=0.15)


def test_the_scatter_is_a_standard_deviation(emulator):
    np.testing.assert_allclose(plot_scatter(emulator, "minor").lines[0].get_ydata(), 0.1, rtol=0.15)


def test_the_curve_follows_sorted_thresholds(emulator):
    result = se.exceedance(emulator, [stats.uniform()] * 2, [3, 1, 2], 1024, 0)
    x, probability = plot_exceedance(result).lines[0].get_data()
    assert x.tolist() == [1, 2, 3]
    np.testing.assert_allclose(probability, (3.25 - x) / 3, atol=0.02)


def test_names_are_drawn_as_text(emulator, tmp_path):
    save_figure(plot_fit(emulator).figure, tmp_path / "fit.svg")  # as mathtext, both names would raise
    assert "<b>" not in (tmp_path / "fit.svg").read_text()
    assert not plain(NAME).startswith("_")
    with pytest.raises(ValueError, match=r"\.png, \.svg, \.pdf"):
        save_figure(plot_fit(emulator).figure, tmp_path / "fit.pgf")


def test_an_output_is_drawn_with_the_runs_that_have_it():
    rng = np.random.default_rng(0)
    X = rng.random((80, 2))
    y = X + 0.1 * rng.standard_normal((80, 2))
    y[::4, 1] = np.nan
    with pytest.warns(UserWarning, match="missing"):
        emulator = se.GaussianProcess().fit(X, y)
    deviations = np.array(plot_scatter(emulator, output=1).collections[-1].get_offsets())[:, 1]
    np.testing.assert_allclose(deviations, [0.1, 0.1], rtol=0.3)
