import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.exceptions import NotFittedError

import uq_stochemu as se
from tests.dynamics.responses import SWEEP, complex_noise, coverage, evenly, modal_sum, rms_db
from tests.shared_data import data_path
from uq_stochemu.dynamics import FRFEmulator, ModulusGP, adaptive_sweep, cantilever_plate, three_mass_system
from uq_stochemu.dynamics.distribution import ResponseDistribution, typical_value
from uq_stochemu.emulators.domain import ExtrapolationWarning
from uq_stochemu.io import read_frf

NATURAL, RATIOS = [110.0, 333.0, 612.0, 870.0], [0.03, 0.01, 0.02, 0.015]
CHANNELS = modal_sum(SWEEP, NATURAL, RATIOS, [[1, 1], [-2, 1], [1.5, 2], [2, -1]])
TRUTH, LINES = CHANNELS[:, 0], evenly(50)


def noisy(values, level, seed=0):
    return values * (1 + level * complex_noise(np.random.default_rng(seed), values.shape))


@pytest.fixture(scope="module")
def fitted():
    return FRFEmulator().fit(SWEEP[LINES], noisy(TRUTH[LINES], 0.03))


@pytest.mark.parametrize("convert", [np.positive, np.conj], ids=["exp(iwt)", "exp(-iwt)"])
def test_exact_lines_give_the_response_and_its_modes(convert):
    emulator = FRFEmulator().fit(SWEEP[LINES], convert(TRUTH[LINES]))
    assert emulator.exact_
    np.testing.assert_allclose(emulator.predict(SWEEP), convert(TRUTH), rtol=1e-4)
    np.testing.assert_allclose(emulator.resonances().frequencies, NATURAL, rtol=1e-5)
    np.testing.assert_allclose(emulator.resonances().damping_ratios, RATIOS, rtol=1e-3)


def test_the_papers_thirteen_solves_determine_the_three_masses():
    system, lines, sweep = three_mass_system(), np.linspace(0, 0.4, 13), np.linspace(0, 0.4, 200)
    emulator = FRFEmulator().fit(lines, system.solve(lines))
    np.testing.assert_allclose(emulator.predict(sweep), system.solve(sweep), rtol=1e-4)


def test_an_undamped_response_may_be_real():
    truth = modal_sum(SWEEP, np.add(NATURAL, 0.5), 0, [1, -2, 1.5, 2]).real
    assert rms_db(FRFEmulator().fit(SWEEP[LINES], truth[LINES]).predict(SWEEP), truth) < 0.01


@pytest.mark.parametrize("convert", [np.positive, np.conj], ids=["exp(iwt)", "exp(-iwt)"])
def test_noise_is_averaged_and_makes_no_resonance(convert):
    covered = []
    for seed in range(4):
        emulator = FRFEmulator().fit(SWEEP[LINES], convert(noisy(TRUTH[LINES], 0.05, seed)))
        assert not emulator.exact_
        assert np.sqrt(np.mean(np.abs(emulator.predict(SWEEP) / convert(TRUTH) - 1) ** 2)) < 0.05
        np.testing.assert_allclose(emulator.resonances().frequencies, NATURAL, atol=1.5)
        covered.append(coverage(emulator, SWEEP, TRUTH, include_noise=False))
    assert np.mean(covered) > 0.9


def test_the_band_of_a_new_line_is_neither_wide_nor_narrow():
    lines = evenly(150)
    emulator = FRFEmulator().fit(SWEEP[lines], noisy(TRUTH[lines], 0.03))
    assert 0.92 < coverage(emulator, SWEEP, noisy(TRUTH, 0.03, seed=1)) < 0.985


def test_additive_noise_does_not_fill_the_dips():
    noise = 0.05 * np.median(np.abs(TRUTH)) * complex_noise(np.random.default_rng(0), 50)
    assert rms_db(FRFEmulator().fit(SWEEP[LINES], TRUTH[LINES] + noise).predict(SWEEP), TRUTH) < 0.5


@pytest.mark.parametrize("seed", range(4))
def test_a_flat_response_has_no_resonances(seed):
    emulator = FRFEmulator().fit(SWEEP[LINES], noisy(np.ones(50), 0.1, seed))
    assert emulator.resonances().frequencies.size == 0
    assert np.abs(emulator.predict(SWEEP) - 1).max() < 0.15


def test_a_spike_in_one_line_is_no_resonance():
    values = noisy(TRUTH[LINES], 0.02)
    values[23] *= 4
    emulator = FRFEmulator().fit(SWEEP[LINES], values)
    np.testing.assert_allclose(emulator.resonances().frequencies, NATURAL, atol=1.5)


def test_channels_share_poles_but_not_units_or_noise():
    values = np.column_stack([noisy(CHANNELS[LINES, 0], 0.002), 1e9 * noisy(CHANNELS[LINES, 1], 0.1, 1)])
    together = FRFEmulator().fit(SWEEP[LINES], pd.DataFrame(values, columns=["tip", "root"]))
    alone = FRFEmulator().fit(SWEEP[LINES], values[:, 1])
    assert together.channel_names_ == ["tip", "root"]
    assert rms_db(together.predict(SWEEP)[:, 0], TRUTH) < 0.02
    wanted = 1e9 * CHANNELS[:, 1]
    assert rms_db(together.predict(SWEEP)[:, 1], wanted) < rms_db(alone.predict(SWEEP), wanted)


def test_too_few_exact_lines_are_reproduced_with_a_wide_band():
    generator = np.random.default_rng(3)
    truth = modal_sum(SWEEP, generator.uniform(5, 1000, 60), 0.01, generator.normal(size=60))
    emulator = FRFEmulator(noise="none").fit(SWEEP[LINES], truth[LINES])
    np.testing.assert_allclose(emulator.predict(SWEEP[LINES]), truth[LINES], rtol=1e-6)
    assert rms_db(emulator.predict(SWEEP), truth) > 1
    assert coverage(emulator, SWEEP, truth) > 0.85


@pytest.mark.parametrize(("level", "error"), [(0, 1e-3), (0.05, 0.06)])
def test_dense_lines(level, error):
    frequencies = np.linspace(5, 1000, 1200)
    truth = modal_sum(frequencies, NATURAL, RATIOS, [1, -2, 1.5, 2])
    assert rms_db(FRFEmulator().fit(frequencies, noisy(truth, level)).predict(frequencies), truth) < error


@settings(max_examples=4)
@given(exponent=st.integers(-12, 12), stretch=st.sampled_from([1e-3, 2 * np.pi, 1e4]), seed=st.integers(0, 9))
def test_units_and_order_do_not_matter(fitted, exponent, stretch, seed):
    order = np.random.default_rng(seed).permutation(np.r_[0:50, 0:5])
    other = FRFEmulator().fit(
        stretch * fitted.frequencies_[order], 10.0**exponent * fitted.response_[order, 0]
    )
    np.testing.assert_allclose(
        other.predict(stretch * SWEEP), 10.0**exponent * fitted.predict(SWEEP), rtol=1e-4
    )


def odd_problem(seed):
    generator = np.random.default_rng(seed)
    size, channels = generator.choice([6, 7, 9, 14, 30]), generator.choice([1, 1, 3])
    frequencies = [
        np.linspace(0, 1, size),
        np.geomspace(1e-3, 1e4, size),
        1e6 + np.arange(size),
        np.r_[generator.random(size - 1) * 1e-4, 1.0],
    ][generator.integers(4)]
    shape, ramp = (size, channels), np.linspace(0, 1, size)[:, None]
    values = [
        np.ones(shape, complex),
        complex_noise(generator, shape),
        generator.standard_cauchy(shape) ** 3 + 0j,
        np.where(ramp > 0.5, 1j, 0) * np.ones(shape),
        np.exp(-30 * ramp + 9j * ramp) * np.ones(shape),
        frequencies[:, None] ** 2 * np.ones(shape, complex),
    ][generator.integers(6)]
    return frequencies, values, ["auto", "none", "estimate"][generator.integers(3)]


@pytest.mark.filterwarnings("error")
@settings(max_examples=12)
@given(seed=st.integers(0, 10_000))
@example(seed=1176)  # a step from zero, whose scatter overflowed
def test_odd_lines_give_finite_predictions(seed):
    frequencies, values, noise = odd_problem(seed)
    grid = np.linspace(frequencies.min(), frequencies.max(), 41)
    emulator = FRFEmulator(noise=noise).fit(frequencies, values)
    low, high = emulator.predict_distribution(grid).magnitude_interval()
    assert np.isfinite([emulator.predict(grid), low, high]).all() and (low >= 0).all() and (high >= low).all()
    assert np.isfinite(emulator.resonances().damping_ratios).all() and emulator.suggest(2).size == 2
    assert np.isfinite(
        ModulusGP().fit(frequencies, values).predict_distribution(grid).magnitude_interval()
    ).all()


@pytest.mark.parametrize("ratio", [0.0, 0.7, 3.0, 40.0, 3000.0])
def test_bands_and_the_typical_value_match_sampling(ratio):
    law = ResponseDistribution(np.array([1j * ratio]), np.array([2.0]))
    draws = 1j * ratio + np.sqrt(2) * complex_noise(np.random.default_rng(0), 200_000)
    np.testing.assert_allclose(
        np.ravel(law.magnitude_interval(0.9)), np.quantile(abs(draws), [0.05, 0.95]), atol=0.02
    )
    assert np.log(abs(typical_value(law.mean, law.variance))) == pytest.approx(
        np.log(abs(draws)).mean(), abs=0.005
    )
    low, high = law.phase_interval(0.9)
    inside = np.mean(np.abs(np.angle(draws / 1j)) <= (high - low) / 2)
    assert inside == pytest.approx(0.9 if ratio > 1 else 1.0, abs=0.005)


def test_extrapolation_warns_and_widens_the_band(fitted):
    with pytest.warns(ExtrapolationWarning, match="1 of 2 frequencies"):
        law = fitted.predict_distribution([900.0, 1300.0])
    inside, outside = np.sqrt(law.variance) / np.abs(law.mean)
    assert inside < 0.1 and outside > 1


def test_suggestions_are_new_and_go_to_the_unknown_part():
    lines = SWEEP[np.r_[0:400:8, 980:996:5]]
    truth = lambda f: modal_sum(f, [110, 333, 520, 612, 700, 790, 870], 0.01, np.ones(7))  # noqa: E731
    emulator = FRFEmulator().fit(lines, noisy(truth(lines), 0.01))
    chosen = emulator.suggest(3)
    assert chosen.size == 3 and ((chosen > 400) & (chosen < 985)).all()
    np.testing.assert_array_equal(emulator.suggest(5, [lines[3], 600.0, 600.0]), [600.0])


def test_the_sweep_meets_its_tolerance_and_counts_its_solves():
    plate, sweep, batches = cantilever_plate((10, 6)), np.arange(601.0), []
    result = adaptive_sweep(plate, sweep, 0.2, callback=lambda lines, _: batches.append(lines.size))
    assert result.converged and result.n_solves == batches[-1] < 120
    assert rms_db(result.emulator.predict(sweep), plate.solve(sweep)) < 0.2
    with pytest.warns(UserWarning, match="not confirmed within 22 solves"):
        assert not adaptive_sweep(plate, sweep, max_solves=22).converged


def test_a_sweep_of_a_function_solves_no_frequency_twice():
    asked = []

    def solve(frequencies):
        asked.extend(frequencies)
        return modal_sum(frequencies, NATURAL, RATIOS, [1, -2, 1.5, 2])

    result = adaptive_sweep(solve, SWEEP)
    assert len(asked) == len(set(asked)) == result.n_solves < 40
    assert rms_db(result.emulator.predict(SWEEP), TRUTH) < 0.05


def test_the_published_emulator_follows_its_equations():
    lines, points = np.linspace(0, 0.4, 13), np.array([0.01, 0.123, 0.31])
    y = np.abs(three_mass_system().solve(lines)[:, 2])
    emulator = ModulusGP().fit(lines, y)

    def equations(smoothness):
        inverse = np.linalg.inv(np.exp(-smoothness * (lines[:, None] - lines) ** 2))
        t = np.exp(-smoothness * (points[:, None] - lines) ** 2)
        beta = inverse.sum(0) @ y / inverse.sum()
        variance = (y - beta) @ inverse @ (y - beta) / (13 - 1 - 2)
        c = 1 - np.sum(t @ inverse * t, axis=1) + (1 - t @ inverse.sum(0)) ** 2 / inverse.sum()
        density = np.linalg.slogdet(inverse)[1] / 2 - np.log(inverse.sum()) / 2 - 6 * np.log(variance)
        return density, beta + t @ inverse @ (y - beta), variance * c

    density, mean, variance = equations(emulator.smoothness_[0])
    assert density > max(equations(b)[0] for b in np.geomspace(200, 1e5, 200)) - 1e-4
    interval = stats.t.interval(0.95, 12, mean, np.sqrt(variance * 10 / 12))
    np.testing.assert_allclose(
        emulator.predict_distribution(points).magnitude_interval(), interval, rtol=1e-6
    )
    np.testing.assert_allclose(emulator.predict(lines), y, rtol=1e-6)


@pytest.mark.parametrize(("level", "error"), [(0, 0.3), (0.05, 0.7)])
def test_the_measured_beam(level, error):
    frequencies, table = read_frf(data_path("frf_measured", "frf.csv"))
    truth = table.to_numpy()[5:, 0]
    emulator = FRFEmulator().fit(frequencies[5:][LINES], noisy(truth[LINES], level))
    assert rms_db(emulator.predict(SWEEP), truth) < error
    assert 0.85 < coverage(emulator, SWEEP, truth, include_noise=not level) < 0.99
    np.testing.assert_allclose(emulator.resonances().frequencies, [51.5, 142, 279, 460, 687, 959], atol=1)


@pytest.mark.parametrize("emulator", [FRFEmulator(), FRFEmulator(noise="estimate"), ModulusGP()], ids=repr)
def test_a_saved_emulator_predicts_the_same(emulator, tmp_path):
    se.save(emulator.fit(SWEEP[LINES], CHANNELS[LINES]), tmp_path / "frf.uqse")
    before, after = (each.predict_distribution(SWEEP) for each in (emulator, se.load(tmp_path / "frf.uqse")))
    np.testing.assert_array_equal([after.mean, after.variance], [before.mean, before.variance])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FRFEmulator().fit(SWEEP[:5], TRUTH[:5]), "at least 6 distinct"),
        (lambda: FRFEmulator().fit(SWEEP, TRUTH[:-1]), "one row per"),
        (lambda: FRFEmulator().fit(TRUTH, SWEEP), "frequencies first"),
        (lambda: FRFEmulator().fit(SWEEP, abs(TRUTH)), "looks like a magnitude"),
        (lambda: FRFEmulator().fit(SWEEP, np.where(SWEEP == 9, np.nan, TRUTH)), r"row 4 \(9 Hz\)"),
        (lambda: FRFEmulator().fit(SWEEP, np.ma.masked_where(SWEEP == 9, TRUTH)), r"row 4 \(9 Hz\)"),
        (lambda: FRFEmulator().fit(SWEEP, CHANNELS * [1, 0]), "Channel 1"),
        (lambda: FRFEmulator().fit(SWEEP, TRUTH * 1e200), "too extreme"),
        (lambda: FRFEmulator().fit(np.arange(20_001), np.full(20_001, 1j)), "past the limits"),
        (lambda: FRFEmulator(noise="none").fit(SWEEP // 2, TRUTH), "more than once"),
        (lambda: FRFEmulator(noise=0.1).fit(SWEEP, TRUTH), "noise must be"),
        (lambda: adaptive_sweep(three_mass_system(), [0, 0.4]), "whole sweep"),
        (lambda: adaptive_sweep(three_mass_system(), SWEEP, max_solves=5000), "max_solves"),
    ],
)
def test_bad_lines_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_prediction_needs_a_fit():
    with pytest.raises(NotFittedError):
        FRFEmulator().predict([1.0])
