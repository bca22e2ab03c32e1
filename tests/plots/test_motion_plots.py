import numpy as np
import pytest

from tests.seismic.wave_field import wave_field
from uq_stochemu.plots.motions import plot_error_map, plot_motion, plot_motion_validation
from uq_stochemu.seismic import response_spectrum
from uq_stochemu.seismic.conditioned import ConditionedMotion

LON_LAT, _, RECORDS, _ = wave_field(10, n_steps=256)
SITE = LON_LAT.mean(axis=0)


@pytest.mark.parametrize(("method", "n_bands"), [("preserving", 1), ("published", 0)])
def test_a_site_shows_its_prediction_and_spectrum(method, n_bands):
    model = ConditionedMotion(method).fit(LON_LAT, RECORDS[:, 0], 0.02, unit="g")
    history, spectrum, *_ = plot_motion(model, SITE, recorded=RECORDS[0, 0]).axes
    np.testing.assert_array_equal(history.lines[1].get_ydata(), model.predict(SITE)[0])
    periods, values = spectrum.lines[0].get_data()
    np.testing.assert_allclose(values, response_spectrum(RECORDS[0, 0], 0.02, periods))
    assert len(spectrum.collections) == n_bands and history.get_ylabel() == "Acceleration (g)"
    with pytest.raises(ValueError, match="one site"):
        plot_motion(model, LON_LAT)


def test_the_map_colours_each_station_by_its_error():
    validation = ConditionedMotion().fit(LON_LAT, RECORDS, 0.02).cross_validate(3)
    for figure, errors in (
        (plot_motion_validation(validation), validation.scores.rotd50_nrmse),
        (plot_error_map(validation, component=1), validation.scores.nrmse[:, 1]),
    ):
        drawn = np.vstack(
            [np.c_[points.get_offsets(), points.get_array()] for points in figure.axes[0].collections]
        )
        np.testing.assert_allclose(
            drawn, np.c_[LON_LAT, errors][np.argsort(validation.outside, kind="stable")]
        )
