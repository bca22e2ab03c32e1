"""python -m tests.benchmarks.hosts [one_point] [studies]"""

import itertools
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import openturns as ot
import pandas as pd

import uq_stochemu as se
import uq_stochemu_openturns as for_openturns
from tests.plugins import openturns_methods
from tests.shared_data import DATA


def shear_building(n_runs=500):
    table = pd.read_csv(DATA / "shear_building" / f"train_{n_runs}_0.csv")
    outputs = [name for name in table if name.startswith(("drift_", "accel_"))]
    return table.drop(columns=outputs), table[outputs]


def least_times(calls, repeats=5):
    """The calls take turns, so that all of them see the same machine."""
    times = np.empty((repeats, len(calls)))
    for repeat, k in np.ndindex(times.shape):
        start = time.process_time()
        calls[k]()
        times[repeat, k] = time.process_time() - start
    return times.min(axis=0)


def one_point(calls=300):
    X, Y = shear_building()
    sample = ot.Sample(X.to_numpy())
    covariance, basis = ot.MaternModel(sample.computeRange(), 2.5), ot.ConstantBasisFactory(12).build()
    fitter = ot.GaussianProcessFitter(sample, ot.Sample(Y[["drift_1"]].to_numpy()), covariance, basis)
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    print("\nshear_building, 500 runs: one point over the host's own GP; from Python | in Monte Carlo")
    for name, log_output in itertools.product(Y, (True, False)):
        emulator = se.HeteroscedasticGP(log_output=log_output).fit(X, Y[name])
        result, model = for_openturns.EmulatorResult(emulator), emulator.response_models_[0]
        functions = [regression.getResult().getMetaModel(), result.getMetaModel(), result.getRandomResponse()]
        ways = [
            way(function, sample, calls) for way in (_from_python, _in_monte_carlo) for function in functions
        ]
        times = least_times(ways, 15).reshape(2, 3)
        median, g = (" | ".join(f"{ratio:.1f}" for ratio in times[:, k] / times[:, 0]) for k in (1, 2))
        host = " | ".join(f"{1e6 * each / calls:.0f}" for each in times[:, 0])
        print(f"  {name}, {log_output=}, {type(model).__name__}: median {median}, g {g}")
        print(f"    the host takes {host} µs")


def _from_python(function, sample, calls):
    points = [ot.Point([*row, 1.0][: function.getInputDimension()]) for row in sample[:calls]]
    return lambda: [function(point) for point in points]


def _in_monte_carlo(function, sample, calls):
    size = function.getInputDimension()
    law = ot.Normal([*sample.computeMean(), 0.0][:size], [*sample.computeStandardDeviation() / 9, 1.0][:size])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.Less(), 0.0)
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    algorithm.setMaximumOuterSampling(calls)
    algorithm.setMaximumCoefficientOfVariation(-1.0)
    algorithm.setMaximumStandardDeviation(-1.0)
    return algorithm.run


def studies():
    X, Y = shear_building()
    print("\nshear_building, 500 runs: the stated error of g's probabilities, the size and the time to write")
    for name, y in (
        ("HeteroscedasticGP", Y),
        ("HeteroscedasticGP", Y[["drift_1"]]),
        ("ERSE", Y[["drift_1"]]),
    ):
        emulator = getattr(se, name)(log_output=True).fit(X, y)
        for hdf5 in (False, True):
            with tempfile.TemporaryDirectory() as folder:
                path, start = Path(folder) / "study.xml", time.process_time()
                for_openturns.save_study(emulator, path, hdf5=hdf5)
                seconds, size = (
                    time.process_time() - start,
                    sum(p.stat().st_size for p in path.parent.iterdir()),
                )
                header = openturns_methods.load(path, "uq_stochemu", ot.Description, hdf5)
                errors = [float(line.split("=")[1]) for line in header if "/probability=" in line]
            form = "XML/H5" if hdf5 else "XML"
            print(f"  {name} × {y.shape[1]}, {form}: {max(errors):.1%}, {size / 1e6:.1f} MB, {seconds:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (one_point, studies)}
    for name in sys.argv[1:] or parts:
        parts[name]()
