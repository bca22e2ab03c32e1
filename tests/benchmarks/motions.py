"""Accuracy, coverage and speed of conditioned ground motions.

python -m tests.benchmarks.motions [accuracy] [published] [coverage] [speed]
"""

import sys
import time
import warnings

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from threadpoolctl import threadpool_limits

from tests.seismic.wave_field import wave_field
from tests.shared_data import DATA
from uq_stochemu.seismic import response_spectrum
from uq_stochemu.seismic.conditioned import ConditionedMotion
from uq_stochemu.seismic.conditioned.network import earth_centred

SYNTHETIC = {
    "dense, plane wave": {},
    "dense, over the source": {"extent": 6.0, "source": (0.5, 0.0), "speed": 2.0, "coherence": 4.0},
    "sparse, 60 km": {"extent": 60.0, "source": (5.0, 0.0), "coherence": 2.0, "n_steps": 2048},
}


def istanbul(component):
    """Arguments of `fit`."""
    data = np.load(DATA / "istanbul_array" / "array.npz")
    return (
        np.c_[data["lon"], data["lat"]],
        data["acc"][:, component].astype(float),
        float(data["dt"]),
        data["vs30"],
    )


def problems():
    yield "istanbul, first", (*istanbul(0)[:3], None)
    yield "istanbul, second", (*istanbul(1)[:3], None)
    for name, options in SYNTHETIC.items():
        lon_lat, vs30, records, _ = wave_field(60, components=1, seed=1, **options)
        yield name, (lon_lat, records[:, 0], 0.02, vs30)


def report(name, model, data):
    result = model.fit(*data).cross_validate()
    energy = np.log((result.estimated**2).sum(axis=2) / (result.recorded**2).sum(axis=2)).mean()
    print(f"{name:52}{row(result.scores)}  ln Arias {energy:6.2f}  penalty {model.penalty_}", flush=True)
    return result


def row(scores):
    summary = scores.summary()
    return "  ".join(f"{key} {summary[key][0]:6.3f}" for key in ("nrmse", "short_period_bias", "correlation"))


def accuracy():
    for name, data in problems():
        print(f"{'  nearest station':52}{row(report(name, ConditionedMotion(), data).nearest)}")
    report("istanbul, first, with Vs30", ConditionedMotion(), istanbul(0))
    report("istanbul, first, no wave passage", ConditionedMotion(wave_passage=False), istanbul(0)[:3])


def published():
    for name, data in problems():
        report(f"{name}: published", ConditionedMotion("published"), data)
    for penalty in (0.0, 1.2):
        report(
            f"istanbul, first: type 1, penalty {penalty}",
            ConditionedMotion("published", penalty=penalty),
            istanbul(0)[:3],
        )
    for covariance in ("isotropic", "separate", "product"):
        report(
            f"istanbul, first: type 2, {covariance}",
            ConditionedMotion("published", covariance=covariance),
            istanbul(0),
        )


def coverage():
    for name, (lon_lat, records, dt, vs30) in problems():
        inside = []
        for fold in range(5):
            held = np.arange(len(records)) % 5 == fold
            known, wanted = (None, None) if vs30 is None else (vs30[~held], vs30[held])
            model = ConditionedMotion().fit(lon_lat[~held], records[~held], dt, known)
            bands = model.predict_spectra(lon_lat[held], vs30=wanted, n_samples=39, random_state=fold)
            true = response_spectrum(records[held], dt, bands.periods)
            inside.append((bands.lower < true) & (true < bands.upper))
        print(f"{name:30} the 90% band holds {np.concatenate(inside).mean():.3f}", flush=True)


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def speed():
    lon_lat, records, dt, _ = istanbul(0)
    inputs = earth_centred(lon_lat)
    inputs = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    columns = np.fft.rfft(records).view(float).T
    subset = columns[np.random.default_rng(0).choice(len(columns), 100, replace=False)]
    peer = GaussianProcessRegressor(ConstantKernel() * Matern(nu=1.5), normalize_y=True)
    reference = seconds(lambda: [peer.fit(inputs, column) for column in subset]) * len(columns) / len(subset)
    print(f"scikit-learn, {len(columns)} fits, scaled from {len(subset)}: {reference:.1f} s")
    for options in ({}, {"method": "published", "penalty": 0.4}, {"method": "published"}):
        model = ConditionedMotion(**options).fit(lon_lat, records, dt)
        fit = seconds(lambda model=model: model.fit(lon_lat, records, dt), 5)
        print(f"{options}: fit {fit:.3f} s, {reference / fit:.0f} times as fast")
    model, targets = ConditionedMotion().fit(lon_lat, records, dt), (lon_lat + lon_lat.mean(axis=0)) / 2
    print(f"predict: {1e3 * seconds(lambda: model.predict(targets), 3) / len(targets):.1f} ms a history")
    print(f"sample: {1e3 * seconds(lambda: model.sample(targets, 3)) / len(targets) / 3:.1f} ms a history")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # stations at the edge lie outside the other folds
    parts = {part.__name__: part for part in (accuracy, published, coverage, speed)}
    with threadpool_limits(1):
        for chosen in sys.argv[1:] or parts:
            parts[chosen]()
