import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from sklearn.exceptions import NotFittedError

from tests.seismic.wave_field import wave_field
from tests.shared_data import data_path
from uq_stochemu.io import load, save
from uq_stochemu.seismic import response_spectrum, rotd50
from uq_stochemu.seismic.conditioned import ConditionedMotion, estimator

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the")
DT = 0.02
LON_LAT, VS30, RECORDS, _ = wave_field(50, n_steps=512)
KNOWN, HELD = slice(0, 35), slice(35, None)
CENTRE = LON_LAT.mean(axis=0)
METHODS = [{}, {"method": "published", "penalty": 0.1}]
FIXTURES = Path(__file__).parents[1] / "fixtures" / "motions"


@pytest.fixture(scope="module")
def model():
    return ConditionedMotion().fit(LON_LAT[KNOWN], RECORDS[KNOWN], DT, VS30[KNOWN])


def small(**options):
    return ConditionedMotion(**options).fit(LON_LAT[:10], RECORDS[:10, 0, :256], DT)


def test_istanbul_array():
    data = np.load(data_path("istanbul_array", "array.npz"))
    fitted = ConditionedMotion().fit(np.c_[data["lon"], data["lat"]], data["acc"][:, 0], float(data["dt"]))
    result = fitted.cross_validate()
    scores, nearest = result.scores.summary(), result.nearest.summary()
    assert nearest["nrmse"][0] == pytest.approx(0.191, abs=0.002)
    assert scores["nrmse"][0] < 0.155
    assert abs(scores["short_period_bias"][0]) < 0.02
    assert scores["correlation"][0] > 0.66


def test_amplitude_is_kept_where_a_posterior_mean_loses_it(model):
    result = model.cross_validate()
    mean = (
        ConditionedMotion("published", penalty=0.0).fit(LON_LAT[KNOWN], RECORDS[KNOWN], DT).cross_validate()
    )
    assert max(mean.scores.summary()["short_period_bias"]) < -0.25
    assert np.abs(result.scores.summary()["short_period_bias"]).max() < 0.06
    assert result.scores.nrmse.mean() < 0.8 * result.nearest.nrmse.mean()
    assert result.scores.correlation.mean() > result.nearest.correlation.mean() + 0.1
    assert abs(np.log((result.estimated**2).sum(axis=2) / (result.recorded**2).sum(axis=2)).mean()) < 0.15


def test_the_plane_wave_is_found(model):
    np.testing.assert_allclose(model.slowness_, np.array([0.8, 0.6]) / 3.0, atol=0.02)


def test_a_curved_front_is_followed():
    lon_lat, _, records, delays = wave_field(50, 6.0, 512, source=(0.5, 0), speed=2.0, coherence=6.0)
    with_delays, without = (
        ConditionedMotion(wave_passage=on).fit(lon_lat, records, DT) for on in (True, False)
    )
    assert np.std(DT * with_delays.model_.frame.delays(with_delays.stations_) - delays) < 0.15 * delays.std()
    aligned, plain = (fit.cross_validate(3).scores.correlation.mean() for fit in (with_delays, without))
    assert aligned > plain + 0.15


def test_a_sparse_network_keeps_strength_and_timing_without_any_coherence():
    lon_lat, vs30, records, _ = wave_field(50, 60.0, 1024, source=(5, 0), components=1)
    result = ConditionedMotion().fit(lon_lat, records, DT, vs30).cross_validate()
    middle = [(a**2 @ np.arange(1024) / (a**2).sum(axis=2)) for a in (result.estimated, records)]
    assert abs(result.scores.log_ratio.mean()) < 0.06
    assert np.std(middle[0] - middle[1]) < 0.5 * np.std(middle[1])


def test_softer_ground_shakes_more(model):
    soft, stiff = model.predict([CENTRE, CENTRE], [280, 560]).std(axis=(1, 2))
    assert np.log2(soft / stiff) == pytest.approx(0.6, abs=0.15)


@pytest.mark.parametrize("options", METHODS)
def test_a_target_at_a_station_gets_its_record(options):
    fitted, records = small(**options), RECORDS[:10, 0, :256]
    np.testing.assert_allclose(fitted.predict(LON_LAT[:10]), records, atol=2e-3 * records.max())
    np.testing.assert_allclose(fitted.predict(LON_LAT[:10] + 1e-8), records, atol=0.02 * records.max())


def test_realisations_at_a_station_are_its_record(model):
    drawn = model.sample(LON_LAT[:2], 2, VS30[:2], random_state=0)
    np.testing.assert_allclose(drawn, [RECORDS[:2]] * 2, atol=1e-3 * RECORDS.max())


def test_realisations_have_the_fields_coherence_and_envelope(model):
    """In the true field, the same sites are the reference."""
    drawn = model.sample(LON_LAT[HELD], 8, VS30[HELD], random_state=0)[:, :, 0]
    pairs = np.triu_indices(15, 1)
    true, each = np.corrcoef(RECORDS[HELD, 0])[pairs], np.array([np.corrcoef(a)[pairs] for a in drawn])
    # The true field should differ from the mean about as much as a realisation does.
    assert np.std(true - each.mean(axis=0)) < 1.5 * np.sqrt(each.var(axis=0, ddof=1).mean())
    closest = np.argsort(np.linalg.norm(LON_LAT[HELD][pairs[0]] - LON_LAT[HELD][pairs[1]], axis=1))[:20]
    assert true[closest].mean() > 0.3
    assert each[:, closest].mean() == pytest.approx(true[closest].mean(), abs=0.1)
    assert (drawn[..., :40] ** 2).sum() < 0.02 * (drawn**2).sum()  # before the first wave


def test_records_that_end_at_rest_give_motions_that_do_not_drift():
    records = signal.sosfilt(signal.butter(4, 0.6, "highpass", fs=1 / DT, output="sos"), RECORDS[KNOWN])
    fitted = ConditionedMotion(random_state=0).fit(LON_LAT[KNOWN], records, DT)
    for motions in (fitted.predict(LON_LAT[HELD]), fitted.sample(LON_LAT[HELD])):
        displacement = np.abs(motions.cumsum(axis=-1).cumsum(axis=-1))
        assert np.median(displacement[..., -1] / displacement.max(axis=-1)) < 0.1


def test_what_is_random_in_a_realisation_is_shared_by_close_targets(model):
    targets = CENTRE + np.array([[0, 0], [0, 0], [2e-5, 0], [0.008, 0]])
    drawn = model.sample(targets, 12, 400, random_state=1)
    random_part = np.corrcoef((drawn - drawn.mean(axis=0)).swapaxes(0, 1).reshape(4, -1))[0]
    assert random_part[1] > 0.999 and random_part[2] > 0.8 and abs(random_part[3]) < 0.2


@pytest.mark.parametrize("kind", ["acceleration", "rotd50"])
def test_bands_cover_left_out_spectra(model, kind):
    periods = np.geomspace(0.1, 3, 8)
    bands = model.predict_spectra(LON_LAT[HELD], periods, VS30[HELD], kind=kind, n_samples=39, random_state=0)
    held = RECORDS[HELD]
    true = (
        rotd50(held[:, 0], held[:, 1], DT, periods)
        if kind == "rotd50"
        else response_spectrum(held, DT, periods)
    )
    assert bands.lower.shape == true.shape
    assert 0.72 < np.mean((bands.lower < true) & (true < bands.upper)) < 0.98
    assert abs(np.log(bands.median / bands.estimate).mean()) < 0.06


def test_velocity_and_fourier_bands():
    fitted, periods = small(random_state=3), np.array([0.2, 1.0])
    plain, velocity, fourier = (
        fitted.predict_spectra(CENTRE, periods, kind=kind, n_samples=19)
        for kind in ("acceleration", "velocity", "fourier")
    )
    np.testing.assert_allclose(plain.estimate, response_spectrum(fitted.predict(CENTRE), DT, periods))
    np.testing.assert_allclose(velocity.upper, plain.upper * periods / (2 * np.pi))
    assert np.all((fourier.lower < fourier.estimate) & (fourier.estimate < fourier.upper))


def test_chunks_threads_and_seeds_change_nothing(model, monkeypatch):
    whole = model.predict(LON_LAT[HELD], VS30[HELD])
    monkeypatch.setattr(estimator, "_VALUES_AT_ONCE", 4000)
    with ThreadPoolExecutor(3) as pool:
        for part in pool.map(lambda _: model.predict(LON_LAT[HELD], VS30[HELD]), range(3)):
            np.testing.assert_allclose(part, whole, atol=1e-9 * whole.max())
    first, again, other = (model.sample(CENTRE, 1, 400, random_state=seed) for seed in (5, 5, 6))
    assert np.array_equal(first, again) and not np.allclose(first, other)


@pytest.mark.parametrize("options", METHODS)
@settings(max_examples=4)
@given(order=st.permutations(range(10)), exponent=st.integers(-200, 200))
def test_order_of_stations_and_unit_do_not_matter(options, order, exponent):
    unit, expected = 10.0**exponent, small(**options).predict(CENTRE)
    fitted = ConditionedMotion(**options).fit(LON_LAT[order], unit * RECORDS[order, 0, :256], DT)
    np.testing.assert_allclose(fitted.predict(CENTRE) / unit, expected, atol=1e-3 * expected.max())


def test_the_date_line_is_no_edge():
    moved = LON_LAT + np.array([180 - CENTRE[0], 0])
    moved[:, 0] = (moved[:, 0] + 180) % 360 - 180
    across = ConditionedMotion().fit(moved[:10], RECORDS[:10, 0, :256], DT).predict(moved[10])
    assert np.corrcoef(across[0], small().predict(LON_LAT[10])[0])[0, 1] > 0.995


@pytest.mark.parametrize("options", METHODS)
def test_coincident_stations(options):
    rows, records = [*range(10), 3], RECORDS[:, 0, :256]
    twice = ConditionedMotion(**options).fit(LON_LAT[rows], records[rows], DT)
    assert np.corrcoef(twice.predict(CENTRE)[0], small(**options).predict(CENTRE)[0])[0, 1] > 0.995
    assert twice.cross_validate().folds[[3, 10]].tolist() == [3, 3]

    differing = ConditionedMotion(**options).fit(
        LON_LAT[rows], np.vstack([records[:10], 1.2 * records[3]]), DT
    )
    np.testing.assert_allclose(
        differing.predict(LON_LAT[3])[0], 1.1 * records[3], atol=0.02 * records[3].max()
    )


@pytest.mark.filterwarnings("ignore:.*look swapped")
@settings(max_examples=30)
@given(
    seed=st.integers(0, 10_000),
    n_sites=st.integers(2, 12),
    n_steps=st.integers(32, 150),
    layout=st.sampled_from(["scattered", "line", "clusters", "pole", "stacked"]),
    signal=st.sampled_from(["noise", "equal", "sine", "spike", "offset", "wild"]),
    options=st.sampled_from([{}, *METHODS, {"method": "published", "covariance": "product"}]),
)
def test_odd_problems_give_finite_motions_of_sane_size(seed, n_sites, n_steps, layout, signal, options):
    rng = np.random.default_rng(seed)
    spread = rng.uniform(-0.1, 0.1, (n_sites, 2))
    lon_lat = {
        "scattered": spread,
        "line": spread * (1, 0),
        "clusters": 1e-5 * spread + (np.arange(n_sites) % 2)[:, None],
        "pole": spread * (1800, 1) + (0, 89.8),
        "stacked": spread[np.arange(n_sites) % 2],
    }[layout]
    noise, time = rng.standard_normal((n_sites, n_steps)), np.arange(n_steps)
    records = {
        "noise": noise,
        "equal": noise[[0] * n_sites],
        "sine": np.sin(2 * np.pi * 4 * time / n_steps + noise[:, :1]),
        "spike": 1.0 * (time == rng.integers(0, n_steps, (n_sites, 1))),
        "offset": noise + 1e4,
        "wild": noise * 10 ** rng.uniform(-3, 3, (n_sites, 1)),
    }[signal]
    vs30 = rng.choice([300.0, 760.0], n_sites)
    if options and (n_sites < 5 or layout == "stacked"):
        options = {"penalty": 0.0} | options
    fitted = ConditionedMotion(**options).fit(lon_lat, records, 10 ** rng.uniform(-3, 0), vs30)
    targets = np.array([lon_lat[0], lon_lat.mean(axis=0), lon_lat[0] - (0, 5)])
    motions = fitted.predict(targets, vs30[0])
    assert np.isfinite(motions).all()
    if not options:
        assert np.abs(motions).max() < 30 * np.abs(records).max()
        assert np.isfinite(fitted.sample(targets, 2, vs30[0], random_state=0)).all()


@pytest.mark.filterwarnings("error")
def test_targets_outside_are_flagged_and_those_inside_are_not(model):
    model.predict(np.vstack([CENTRE, LON_LAT[KNOWN]]), 400)
    with pytest.warns(
        UserWarning, match=r"1 of 2 targets lie outside the network, by up to 10\.\d km, in row 1"
    ):
        model.predict([CENTRE, CENTRE + np.array([0, 0.1])], 400)
    with pytest.warns(UserWarning, match="vs30 lies well outside"):
        model.predict(CENTRE, 0.4)


def test_swapped_coordinates_are_flagged():
    with pytest.raises(ValueError, match="look swapped"):
        ConditionedMotion().fit(LON_LAT[:, ::-1], RECORDS, DT)
    lon_lat, records = LON_LAT[:10] - CENTRE + (29, 41), RECORDS[:10, 0, :256]
    with pytest.warns(UserWarning, match="look swapped for 1 target"):
        ConditionedMotion().fit(lon_lat, records, DT).predict([41, 29])
    lon_lat[4] = lon_lat[4, ::-1]
    with pytest.warns(UserWarning, match=r"look swapped for 1 station.*row 4"):
        ConditionedMotion().fit(lon_lat, records, DT)
    with pytest.raises(ValueError, match="signs"):
        small().predict(CENTRE * (-1, 1))


def test_columns_and_attributes_are_matched_by_name():
    sites = pd.DataFrame(
        {"Latitude": LON_LAT[:10, 1], "Lon": LON_LAT[:10, 0], "a": VS30[:10], "b": VS30[10:20]}
    )
    fitted = ConditionedMotion().fit(sites, RECORDS[:10, 0, :256], DT, attributes=sites[["a", "b"]])
    again = fitted.predict(LON_LAT[:10], attributes={"b": VS30[10:20], "a": VS30[:10]})
    np.testing.assert_allclose(again, RECORDS[:10, 0, :256], atol=1e-6)


def with_value(array, index, value):
    changed = np.array(array)
    changed[index] = value
    return changed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lon_lat": LON_LAT[:, :1]}, r"shape \(sites, 2\)"),
        ({"lon_lat": with_value(LON_LAT, (7, 1), np.nan)}, "row 7"),
        ({"lon_lat": 1e4 * LON_LAT}, "degrees"),
        ({"lon_lat": 0 * LON_LAT}, "one place"),
        ({"lon_lat": np.zeros((2001, 2))}, "2,000 stations"),
        ({"accelerations": RECORDS[:, 0].T}, r"shape \(50, steps\)"),
        ({"accelerations": RECORDS.swapaxes(1, 2)}, "at least 32 steps"),
        ({"accelerations": [[1.0] * 40, [1.0] * 41]}, "unequal length"),
        ({"accelerations": np.broadcast_to(1.0, (50, 10**9))}, "limit"),
        ({"accelerations": with_value(RECORDS, (3, 1, 9), np.inf)}, r"\(3, 1, 9\)"),
        ({"accelerations": with_value(RECORDS, (3, 1), 0.0)}, "row 3, component 1, is constant"),
        ({"dt": 0}, "dt must be"),
        ({"vs30": VS30[1:]}, "each of 50 sites"),
        ({"vs30": with_value(VS30, 2, -999)}, "-999 in row 2"),
        ({"attributes": {"soil": ["C"] * 50}}, "soil must hold real numbers"),
        ({"component_names": ["x", "x"]}, "2 different names"),
    ],
)
def test_bad_data_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        ConditionedMotion().fit(**{"lon_lat": LON_LAT, "accelerations": RECORDS, "dt": DT} | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: small(method="best"), "method must be"),
        (lambda _: small(penalty=1.2), "options of method='published'"),
        (lambda _: small(method="published", penalty=-1), "penalty must be"),
        (lambda _: small(**METHODS[1]).sample(CENTRE), "mean only"),
        (lambda _: small().predict_spectra(CENTRE, kind="rotd50"), "two horizontal"),
        (lambda m: m.predict(CENTRE), r"fitted with the site attributes \['vs30'\]"),
        (lambda m: m.sample(CENTRE, 0, 400), "n_samples"),
        (lambda m: m.sample(CENTRE, 10**9, 400), "limit"),
        (lambda m: m.sample([CENTRE] * 5001, 1, 400), "at most 5,000"),
        (lambda m: m.predict_spectra(CENTRE, vs30=400, level=0.999), "at least 2000"),
        (lambda m: m.predict_spectra(CENTRE, vs30=400, kind="psa"), "kind must be"),
        (lambda m: m.cross_validate(1), "folds must be"),
    ],
)
def test_bad_requests_are_named(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)


def test_unfitted():
    with pytest.raises(NotFittedError):
        ConditionedMotion().predict(CENTRE)


@pytest.mark.parametrize("options", METHODS)
def test_saved_and_pickled_models_are_exact(options, tmp_path):
    fitted = ConditionedMotion(**options).fit(LON_LAT[:20], RECORDS[:20], DT, VS30[:20])
    expected = fitted.predict(CENTRE, 400)
    save(fitted, tmp_path / "model.uqse")
    for copy in (load(tmp_path / "model.uqse"), pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_array_equal(copy.predict(CENTRE, 400), expected)
        if not options:
            np.testing.assert_array_equal(*(m.sample(CENTRE, 2, 400, random_state=1) for m in (copy, fitted)))


@pytest.mark.parametrize("method", ["preserving", "published"])
def test_files_of_format_1_still_open(method):
    expected = np.loadtxt(FIXTURES / f"{method}_v1.txt")
    predicted = load(FIXTURES / f"{method}_v1.uqse").predict([-118.2, 34.0], 400)[0]
    np.testing.assert_allclose(predicted, expected, atol=1e-5 * expected.max())
