import numpy as np
import pandas as pd
import pytest

from tests.dynamics.responses import SWEEP, evenly, modal_sum
from uq_stochemu.dynamics import FRFEmulator, ModulusGP
from uq_stochemu.emulators import GaussianProcess
from uq_stochemu.plots import plot_diagnostics, plot_frf, save_figure
from uq_stochemu.validation.diagnostics import diagnose


@pytest.mark.parametrize(("kind", "panels"), [(FRFEmulator, 2), (ModulusGP, 1)])
def test_the_chosen_channel_is_drawn_in_decibels(kind, panels, tmp_path):
    truth, lines = modal_sum(SWEEP, [200, 640], 0.05, [[1, 1], [-1, 2]]), evenly(30)
    emulator = kind().fit(SWEEP[lines], pd.DataFrame(truth[lines], columns=["tip", r"$\oops$"]))
    figure = plot_frf(emulator, SWEEP[::-1], truth[::-1], channels=r"$\oops$")
    reference, curve, _ = figure.axes[0].lines
    assert len(figure.axes) == panels
    np.testing.assert_allclose(reference.get_ydata(), 20 * np.log10(abs(truth[:, 1])))
    np.testing.assert_allclose(curve.get_ydata(), 20 * np.log10(abs(emulator.predict(SWEEP)[:, 1])))
    save_figure(figure, tmp_path / "frf.svg")
    with pytest.raises(ValueError, match="channels must be"):
        plot_frf(emulator, channels=[2])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_diagnostics_show_the_input_along_which_errors_drift():
    generator = np.random.default_rng(0)
    X, y = pd.DataFrame(generator.random((100, 7)), columns=list("abcdefg")), generator.standard_normal(100)
    result = diagnose(GaussianProcess().fit(X[:40], y[:40]), X[40:], y[40:] + 9 * X["g"][40:])
    axes = plot_diagnostics(result).axes
    assert axes[-1].get_xlabel() == "g"
    np.testing.assert_array_equal(axes[0].collections[0].get_offsets()[:, 1], result.pivoted_errors)
