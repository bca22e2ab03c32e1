import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from scipy.integrate import trapezoid

from uq_stochemu.seismic import (
    PointSource,
    RezaeianDerKiureghian,
    ScenarioRangeWarning,
    Vlachos,
    arias_intensity,
    peak_values,
    significant_duration,
)
from uq_stochemu.seismic.excitation import rezaeian, vlachos_relations
from uq_stochemu.seismic.variables import select

G = 9.80665
MODELS = [PointSource(), RezaeianDerKiureghian(), Vlachos()]
SCENARIO = {"magnitude": 7.0, "distance": 20.0}


def medians(records, dt):
    """Peak acceleration (g), Arias intensity (m/s) and significant duration (s)."""
    measures = peak_values(records, dt).acceleration / G, arias_intensity(records, dt)
    return np.median([*measures, significant_duration(records, dt)], axis=1)


@pytest.mark.parametrize(
    ("magnitude", "distance", "site", "amplitudes", "intensity", "expected"),
    [
        (7, 20, "rock_620", [8.812, 43.11, 41.46, 26.25], 0.597, [0.216, 0.60, 10.3]),
        (7, 20, "rock_760", [8.663, 40.48, 38.43, 24.43], 0.513, [0.201, 0.51, 10.3]),
        (6, 20, "rock_620", [0.867, 11.09, 15.35, 9.953], 0.0756, [0.112, 0.074, 3.9]),
        (7, 50, "rock_620", [4.191, 18.51, 14.52, 7.832], 0.0739, [0.072, 0.074, 11.6]),
    ],
)
def test_point_source_check_values(magnitude, distance, site, amplitudes, intensity, expected):
    model, scenario = PointSource(site), {"magnitude": magnitude, "distance": distance}
    np.testing.assert_allclose(
        100 * model.fourier_amplitude([0.1, 1, 5, 10], **scenario)[0], amplitudes, rtol=6e-4
    )
    hertz = np.linspace(0, 100, 20_001)
    energy = trapezoid(model.fourier_amplitude(hertz, **scenario)[0] ** 2, hertz)
    assert np.pi / G * energy == pytest.approx(intensity, rel=2e-3)
    records = model.simulate(200, random_state=0, **scenario)
    np.testing.assert_allclose(medians(records, model.dt), expected, rtol=0.04)


def test_point_source_features():
    features = np.ravel(list(PointSource().features_at(**SCENARIO).values()))
    np.testing.assert_allclose(features, [3.5481e19, 0.051168, 0.35810, 0.066069, 22.361, 10.890], rtol=1e-4)


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        ((7, 20, 760, 0), [0.4795, 18.710, 9.2369, 6.2327, -0.066745, 0.30681]),
        ((6, 20, 760, 0), [0.2626, 10.081, 5.1597, 7.0515, -0.11689, 0.28378]),
        ((7, 50, 760, 0), [0.0809, 21.644, 12.512, 5.4947, -0.057021, 0.24683]),
        ((7.35, 14, 660, 1), [1.1284, 15.146, 8.0364, 5.8680, -0.047466, 0.23744]),
    ],
)
def test_rezaeian_median_features(scenario, expected):
    model = RezaeianDerKiureghian()
    features = model.features_at(**dict(zip(model.scenario_names, scenario, strict=True)))
    np.testing.assert_allclose(np.ravel(list(features.values())), expected, rtol=2e-4)


def test_rezaeian_check_values():
    model = RezaeianDerKiureghian()
    features = model.features_at(**SCENARIO)
    np.testing.assert_allclose(np.ravel(rezaeian.envelope_parameters(features)), [3.4632, 0.31621], rtol=1e-4)
    records = model.simulate(100, random_state=0, **features)
    np.testing.assert_allclose(medians(records, model.dt), [0.148, 0.47, 18.7], rtol=0.05)
    assert np.all(np.abs(records.sum(axis=1)) * model.dt < 0.01 * peak_values(records, model.dt).velocity)
    printed = RezaeianDerKiureghian(intensity="printed").features_at(**SCENARIO)
    assert printed["arias_intensity"] == pytest.approx(1.20, abs=0.01)


def test_vlachos_check_values():
    model = Vlachos()
    features = model.features_at(**SCENARIO)
    expected = [0.14584, 2.3757, -0.32188, 0.00297, 13.001 / (2 * np.pi), -0.64399, -0.55084]
    expected += [30.795 / (2 * np.pi), 0.23564, 0.20061, 2.0617, 0.18100, 0.21319, 2.0216, 0.76943, 0.18000]
    np.testing.assert_allclose(
        np.ravel(list(features.values())), [*expected, 0.3087, 45.869], rtol=1e-4, atol=5e-6
    )
    records = model.simulate(200, random_state=0, **features)
    np.testing.assert_allclose(medians(records, model.dt), [0.140, 0.307, 17.2], rtol=0.04)
    assert np.linalg.eigvalsh(vlachos_relations.COVARIANCE)[0] == pytest.approx(0.01588, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "rejected", "intensity", "log_std"),
    [(MODELS[1], 0.021, 0.48, 0.91), (MODELS[2], 0.05, 0.31, 0.8)],
)
def test_random_features_check_values(model, rejected, intensity, log_std):
    scores = np.random.default_rng(0).standard_normal((6000, len(model.feature_names)))
    assert 1 - model.admissible(model.features_at(scores, **SCENARIO)).mean() == pytest.approx(
        rejected, rel=0.25
    )
    features = model.draw_features(6000, random_state=0, **SCENARIO)
    assert model.admissible(features).all()
    assert np.median(features["arias_intensity"]) == pytest.approx(intensity, rel=0.06)
    assert np.log(features["arias_intensity"]).std() == pytest.approx(log_std, rel=0.06)


@pytest.mark.parametrize(
    ("first", "last", "damping"), [(8, 5, 0.3), (12, 0.3, 0.03), (0.3, 9, 0.1), (4, 4, 0.02), (20, 2, 0.97)]
)
def test_recursive_filtered_noise_equals_the_published_sum(first, last, damping):
    count, dt = 700, 0.005
    pulses, rates = (
        np.random.default_rng(0).standard_normal(count),
        2 * np.pi * np.linspace(first, last, count),
    )
    lag = dt * np.maximum(np.subtract.outer(np.arange(count), np.arange(count)), 0)
    root = np.sqrt(1 - damping**2)
    responses = (rates / root * np.exp(-damping * rates * lag) * np.sin(rates * root * lag))[1:]
    expected = responses @ pulses / np.sqrt((responses**2).sum(axis=1))
    np.testing.assert_allclose(
        rezaeian.filtered_noise(pulses, rates * dt, damping), [0, *expected], atol=2e-3
    )


def summed_cosines(f, step, phases, count, dt):
    """The authors' sum over frequencies at every tenth instant."""
    scale, shape, s = f["buildup_scale"], f["buildup_shape"], np.arange(10, count, 10)[:, None] / (count - 1)
    e, w = np.exp(scale**shape - (s / scale) ** -shape), step * np.arange(len(phases))
    variance = f["arias_intensity"] * 2 * G / np.pi / ((count - 1) * dt) * shape / scale
    variance = variance * (s / scale) ** (-1 - shape) * e
    modes, exponent = [], -2
    for k in (1, 2):
        u = w / (2 * np.pi * f[f"frequency_{k}"] * (0.5 + e) ** f[f"alpha_{k}"] * (1.5 - e) ** f[f"beta_{k}"])
        viscous = 4 * f[f"damping_{k}"] ** 2 * u**2
        modes.append((1 + viscous) / ((1 - u**2) ** 2 + viscous))
        exponent += f[f"bump_height_{k}"] * np.exp(
            -(((e - f[f"bump_centre_{k}"]) / f[f"bump_width_{k}"]) ** 2)
        )
    density = (w / (0.4 * np.pi)) ** 8 / (1 + (w / (0.4 * np.pi)) ** 8) * (modes[0] + 10**exponent * modes[1])
    density = variance * density / (2 * trapezoid(density, w)[:, None])
    return 2 * np.sqrt(step) * (np.sqrt(density) * np.cos(w * s * (count - 1) * dt + phases)).sum(axis=1)


@pytest.mark.parametrize("seed", range(6))
def test_interpolated_spectrum_equals_the_published_sum(seed):
    features = select(Vlachos().draw_features(random_state=seed, duration=40.945, **SCENARIO), 0)
    model, length = (Vlachos(), 3125) if seed % 2 else (Vlachos(repeating=False), 4096)
    step = 2 * np.pi / (length * model.dt)
    phases = 2 * np.pi * np.random.default_rng(seed).random(int(220 / step) + 1)
    expected = summed_cosines(features, step, phases, 4095, model.dt)
    motion = model.raw_motion(features, np.random.default_rng(seed))[10::10]
    assert np.linalg.norm(motion - expected) < 0.01 * np.linalg.norm(expected)


def test_rezaeian_highpass_is_the_critically_damped_oscillator():
    features = RezaeianDerKiureghian().features_at(**SCENARIO)
    records, filters = [], []
    for corner in (0.15, 1.0):
        records.append(RezaeianDerKiureghian(corner).simulate(random_state=0, **features)[0, :6000])
        filters.append(signal.bilinear([1, 0, 0], np.poly([-2 * np.pi * corner] * 2), fs=200))
    crossed = signal.lfilter(*filters[1], records[0]), signal.lfilter(*filters[0], records[1])
    np.testing.assert_allclose(*crossed, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "known", "value", "other"),
    [
        (MODELS[1], "mid_time", 16.0, "significant_duration"),
        (MODELS[1], "frequency_slope", -0.3, "mid_frequency"),
        (MODELS[2], "frequency_1", 3.5, "frequency_2"),
    ],
)
def test_conditional_draws_match_a_thin_slice_of_unconditional_ones(model, known, value, other):
    free = model.draw_features(12_000, random_state=0, **SCENARIO)
    in_slice = free[other][np.argsort(np.abs(free[known] - value))[:800]]
    conditional = model.draw_features(1500, random_state=1, **SCENARIO, **{known: value})
    assert np.all(conditional[known] == value)
    assert stats.ks_2samp(in_slice, conditional[other]).pvalue > 0.01
    assert stats.ks_2samp(free[other], conditional[other]).pvalue < 1e-6


@given(st.floats(-4.5, 4.5))
def test_marginals_invert(score):
    for marginal in (*vlachos_relations.MARGINALS.values(), *rezaeian._MARGINALS.values()):
        assert marginal.to_score(marginal.from_score(np.array([score]))) == pytest.approx(score, abs=1e-5)


@pytest.mark.parametrize("model", MODELS)
@given(seed=st.integers(0, 2**31), magnitude=st.floats(6, 8), distance=st.floats(10, 100))
def test_records_are_seeded_finite_and_end_quietly(model, seed, magnitude, distance):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first, again = (
            model.simulate(2, random_state=seed, magnitude=magnitude, distance=distance) for _ in "12"
        )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first[0], first[1])
    assert np.all(np.abs(first[:, [0, -1]]).max(axis=1) < 0.01 * np.abs(first).max(axis=1))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("name", "value"), [("magnitude", 3.5), ("magnitude", 8.5), ("distance", 300)])
def test_a_scenario_outside_the_range_warns_at_the_callers_line(model, name, value):
    with pytest.warns(ScenarioRangeWarning, match=name) as caught:
        model.simulate(random_state=0, **{**SCENARIO, name: value})
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("model", "variables", "message"),
    [
        (MODELS[0], {"magnitude": 7}, "needs distance"),
        (MODELS[0], {**SCENARIO, "vs30": 760}, "no variable 'vs30'"),
        (MODELS[0], {"magnitude": [7, np.nan], "distance": 20}, "magnitude .* at index 1"),
        (MODELS[0], {"magnitude": [6, 7], "distance": [20, 30, 40]}, "magnitude must be one value or 3"),
        (MODELS[0], {"magnitude": 7, "distance": 20_000}, "distance must be"),
        (MODELS[0], {**SCENARIO, "n": 100_000}, "smaller batches"),
        (MODELS[0], {**SCENARIO, "n": 0}, "n must be"),
        (MODELS[1], {**SCENARIO, "significant_duration": 40, "mid_time": 2}, "under 4.925 times"),
        (MODELS[2], {**SCENARIO, "frequency_1": 5, "frequency_2": 2}, "mode 2 must stay above"),
        (MODELS[2], {**SCENARIO, "arias_intensity": -1}, "arias_intensity must be"),
    ],
)
def test_bad_variables_are_named(model, variables, message):
    with pytest.raises(ValueError, match=message):
        model.simulate(random_state=0, **variables)
