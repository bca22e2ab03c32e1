import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import uq_stochemu as se
from tests.shared_data import data_path
from uq_stochemu.seismic import PointSource, arias_intensity, peak_values, rotd50, significant_duration

DT = 0.005
PERIODS = np.geomspace(0.05, 5, 12)


@pytest.fixture(scope="module")
def pair():
    return PointSource(dt=DT).simulate(2, magnitude=6, distance=15, random_state=0)


@pytest.mark.parametrize("damping", [0.0, 0.05, 0.3])
def test_a_sudden_constant_acceleration_overshoots_by_the_closed_form(damping):
    overshoot = 1 + np.exp(-np.pi * damping / np.sqrt(1 - damping**2))
    spectrum = se.response_spectrum(np.ones(3000), 0.01, [0.013, 0.2, 1.0, 20.0], damping)
    np.testing.assert_allclose(spectrum, overshoot, rtol=3e-3)


def test_peaks_between_samples_match_a_finely_sampled_linear_system():
    dt, ground = 0.02, np.random.default_rng(0).standard_normal(60)
    fine = np.linspace(0, 59 * dt, 59 * 64 + 1)
    for period in (0.03, 0.1, 2.0):
        w = 2 * np.pi / period
        response = signal.lsim(
            ([w**2], [1, 0.1 * w, w**2]), np.interp(fine, dt * np.arange(60), ground), fine
        )[1]
        assert se.response_spectrum(ground, dt, period) == pytest.approx(np.abs(response).max(), rel=5e-3)


def test_the_ends_of_the_spectrum_are_the_peak_ground_acceleration_and_displacement(pair):
    peaks = peak_values(pair, DT)
    spectrum = se.response_spectrum(pair, DT, [0.0, 1e-4, 1e5])
    np.testing.assert_allclose(spectrum[:, :2].T, [peaks.acceleration] * 2, rtol=1e-3)
    np.testing.assert_allclose(spectrum[:, 2] * (1e5 / (2 * np.pi)) ** 2, peaks.displacement, rtol=2e-3)


@pytest.mark.parametrize("name", ["NGA_no_1063_RRS228.AT2", "RSN77_SFERN_PUL164.AT2"])
def test_measures_of_real_records_match_eqsig(name):
    eqsig = pytest.importorskip("eqsig")
    record = se.read_record(data_path("formats", name))
    ground, dt, periods = record.acceleration, record.dt, np.geomspace(0.33, 5, 10)
    theirs = eqsig.AccSignal(ground, dt)
    expected = eqsig.sdof.pseudo_response_spectra(ground, dt, periods, 0.05)[2]
    np.testing.assert_allclose(se.response_spectrum(ground, dt, periods), expected, rtol=1e-5)
    np.testing.assert_allclose(peak_values(ground, dt), [theirs.pga, theirs.pgv, theirs.pgd], rtol=1e-6)
    assert arias_intensity(ground, dt) == pytest.approx(eqsig.im.calc_arias_intensity(theirs)[-1], rel=1e-3)
    assert significant_duration(ground, dt) == pytest.approx(eqsig.im.calc_sig_dur(theirs), abs=2 * dt)


@pytest.mark.filterwarnings("ignore:pkg_resources")
def test_spectra_and_rotd50_match_pyrotd(pair, monkeypatch):
    pyrotd = pytest.importorskip("pyrotd")
    monkeypatch.setattr(pyrotd, "processes", 1)
    padded = np.pad(pair, ((0, 0), (0, 2**13 - pair.shape[1])))  # pyrotd's oscillators are periodic
    periods = np.array([0.15, 1.0])
    single = pyrotd.calc_spec_accels(DT, padded[0], 1 / periods).spec_accel
    rotated = pyrotd.calc_rotated_spec_accels(DT, *padded, 1 / periods, percentiles=[50])
    np.testing.assert_allclose(se.response_spectrum(padded[0], DT, periods), single, rtol=0.015)
    np.testing.assert_allclose(rotd50(*padded, DT, periods), rotated.spec_accel, rtol=0.015)


def test_rotd50_is_the_median_over_rotated_records(pair):
    angles, periods = np.radians(np.arange(180))[:, None], [0.0, *PERIODS]
    rotated = se.response_spectrum(np.cos(angles) * pair[0] + np.sin(angles) * pair[1], DT, periods)
    np.testing.assert_allclose(rotd50(*pair, DT, periods), np.median(rotated, axis=0), rtol=1e-9)


def test_measures_of_a_sine_have_closed_forms():
    time = np.linspace(0, 10, 10_001)
    ground = 3 * np.cos(2 * np.pi * time)
    np.testing.assert_allclose(
        peak_values(ground, 1e-3), [3, 3 / (2 * np.pi), 6 / (2 * np.pi) ** 2], rtol=1e-4
    )
    assert arias_intensity(ground, 1e-3) == pytest.approx(np.pi / (2 * 9.80665) * 45)
    assert significant_duration(ground, 1e-3) == pytest.approx(9.0)
    assert significant_duration(ground, 1e-3, end=0.75) == pytest.approx(7.0)


@given(st.integers(0, 1000), st.floats(0.01, 100), st.floats(0.1, 10))
def test_spectra_scale_with_amplitude_and_time_and_ignore_the_batch(seed, gain, stretch):
    ground = np.random.default_rng(seed).standard_normal((2, 3, 50))
    batch = se.response_spectrum(ground, 0.01, PERIODS)
    assert batch.shape == (2, 3, len(PERIODS))
    alone = se.response_spectrum(-gain * ground[1, 2], 0.01 * stretch, stretch * PERIODS[::-1])
    np.testing.assert_allclose(alone[::-1], gain * batch[1, 2], rtol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, np.nan, 1], 0.01, [1]), r"nan at index \(1,\)"),
        (([0, 1], 0.0, [1]), "dt must be"),
        (([0, 1], 0.01, [-1]), "periods must be"),
        (([0, 1], 0.01, [1], 5), "0.05 for 5%"),
        (([[0], [1]], 0.01, [1]), "last axis"),
        (([[0, 1], [1]], 0.01, [1]), "unequal length"),
        (([0, 1j], 0.01, [1]), "real numbers"),
        ((np.ma.masked_equal([0, 1, 2], 1), 0.01, [1]), "masked"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        se.response_spectrum(*arguments)


def test_silence_and_unequal_components_are_refused():
    with pytest.raises(ValueError, match="History 1 is zero"):
        significant_duration([[0, 1, 0], [0, 0, 0]], 0.01)
    with pytest.raises(ValueError, match="one shape"):
        rotd50([0, 1, 0], [0, 1], 0.01, [1])
