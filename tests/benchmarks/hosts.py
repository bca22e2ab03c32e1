"""python -m tests.benchmarks.hosts [one_point] [native] [overhead] [reliability] [studies]"""

import itertools
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import openturns as ot
import pandas as pd
from UQpy import distributions
from UQpy.reliability import FORM, SORM, SubsetSimulation
from UQpy.sampling import ModifiedMetropolisHastings, Stretch

import uq_stochemu as se
import uq_stochemu_openturns as for_openturns
import uq_stochemu_uqpy as for_uqpy
from tests.plugins import host_problem, openturns_methods
from tests.plugins.host_problem import THRESHOLD
from tests.plugins.uqpy_models import python_model
from tests.shared_data import DATA
from uq_stochemu.risk import RandomResponse

POINTS = 100_000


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


def native():
    """The epistemic deviation that OpenTURNS' own classes see, and that a study's ingredients give."""
    X, Y = shear_building()
    waves = np.random.default_rng(0).uniform(0, 3, (20, 2))
    print("\nDeviation over the emulator's, at 5%, 50% and 95% of the points: native process | study")
    for title, emulator, points in [
        (
            "20 exact runs",
            se.HeteroscedasticGP().fit(waves, np.sin(2 * waves[:, 0]) + waves.prod(1) / 3),
            None,
        ),
        ("150 noisy runs", se.HeteroscedasticGP().fit(*host_problem.runs()), None),
        *(
            (
                name,
                se.HeteroscedasticGP(log_output=True).fit(X, Y[name]),
                shear_building(1500)[0][:300].to_numpy(),
            )
            for name in Y
        ),
    ]:
        points = host_problem.points_for(emulator, 300) if points is None else points
        conditional = ot.GaussianProcessConditionalCovariance(for_openturns.EmulatorResult(emulator))
        seen = np.ravel(conditional.getConditionalMarginalVariance(points)) ** 0.5
        stored = emulator.models_[0].moments(points).epistemic_variance
        ratios = (
            seen / emulator.predict(points, return_std=True)[1],
            (stored / emulator.predict_distribution(points).epistemic_variance) ** 0.5,
        )
        print(f"  {title:16}", " | ".join(str(np.quantile(r, [0.05, 0.5, 0.95]).round(2)) for r in ratios))


def overhead():
    X, Y = shear_building()
    for title, surrogate in [
        ("shear_building, 500 runs", for_uqpy.HeteroscedasticGP(log_output=True).fit(X, Y["drift_1"])),
        ("2 inputs, 150 runs", for_uqpy.HeteroscedasticGP().fit(*host_problem.runs())),
    ]:
        print(f"\n{POINTS:,} points, {title}: time over the direct call's")
        for name, (direct, *others) in _calls(surrogate).items():
            times = least_times([direct, *(call for _, call in others)])
            ratios = "".join(
                f"  {label} {t / times[0]:.2f}" for (label, _), t in zip(others, times[1:], strict=True)
            )
            print(f"  {name:16} {times[0]:6.3f} s {ratios}")


def _calls(surrogate):
    X = host_problem.points_for(surrogate, POINTS)
    XU = np.column_stack([X, np.random.default_rng(0).standard_normal(POINTS)])
    sample, sample_with_u = ot.Sample(X), ot.Sample(XU)
    result, response = for_openturns.EmulatorResult(surrogate), RandomResponse(surrogate)
    median, g, model = result.getMetaModel(), result.getRandomResponse(), for_uqpy.run_model(surrogate)
    predict = se.HeteroscedasticGP.predict
    zeros = ot.Sample(POINTS, 1)
    empty = ot.PythonFunction(X.shape[1], 1, func_sample=lambda _: zeros)
    # A plain Function takes the way of OpenTURNS' own algorithms.
    return {
        "median": (
            lambda: predict(surrogate, X),
            ("UQpy", lambda: surrogate.predict(X)),
            ("OpenTURNS", lambda: median(sample)),
            ("in its algorithms", lambda: ot.Function(median)(sample)),
            ("an empty PythonFunction", lambda: empty(sample)),
        ),
        "g(x, u)": (
            lambda: response(XU),
            ("UQpy", lambda: model.run(XU, append_samples=False)),
            ("OpenTURNS", lambda: g(sample_with_u)),
            ("in its algorithms", lambda: ot.Function(g)(sample_with_u)),
        ),
    }


def _mean_and_error(values):
    return f"{1e3 * np.mean(values):.3f} ± {1e3 * np.std(values, ddof=1) / len(values) ** 0.5:.3f}"


def reliability(repeats=20):
    emulator, law = host_problem.accurate_emulator(), openturns_methods.input_law("none")
    reference = se.exceedance(emulator, law, THRESHOLD, random_state=0)
    print(f"\nProbabilities in 1e-3; simulations are the mean of {repeats} repeats ± its standard error")
    print(
        f"truth {1e3 * host_problem.exact_probability():.3f}, exceedance {1e3 * reference.probability[0]:.3f}"
    )
    ot.RandomGenerator.SetSeed(0)
    functions = for_openturns.EmulatorResult(emulator).getRandomResponse(), openturns_methods.EXACT
    events = [openturns_methods.event(function, law) for function in functions]
    print("OpenTURNS: on the emulator | on the closed form")
    for method in (openturns_methods.monte_carlo, openturns_methods.subset_sampling, openturns_methods.nais):
        runs = [[method(event).getProbabilityEstimate() for _ in range(repeats)] for event in events]
        print(f"  {method.__name__:28}", " | ".join(map(_mean_and_error, runs)))
    for name, *values in zip(("FORM", "SORM"), *map(openturns_methods.approximations, events), strict=True):
        print(f"  {name:28}", " | ".join(f"{1e3 * value:.3f}" for value in values))
    _uqpy_reliability(emulator, repeats)


def _uqpy_reliability(emulator, repeats):
    makers = (
        lambda: for_uqpy.run_model(emulator, THRESHOLD),
        lambda: python_model(lambda XU: float(THRESHOLD - host_problem.response(XU)[0])),
    )
    law = distributions.MultivariateNormal(np.zeros(3))

    def monte_carlo(model, seed):
        model.run(law.rvs(50_000, random_state=seed))
        return np.mean(np.array(model.qoi_list) < 0)

    def subset(sampler):
        def run(model, seed):
            chains = sampler(log_pdf_target=law.log_pdf, dimension=3, n_chains=100, random_state=1000 + seed)
            return SubsetSimulation(model, chains, law.rvs(1000, random_state=seed)).failure_probability

        return run

    print("UQpy: on the emulator | on the closed form")
    for name, method in [
        ("Monte Carlo", monte_carlo),
        *((sampler.__name__, subset(sampler)) for sampler in (Stretch, ModifiedMetropolisHastings)),
    ]:
        runs = [[method(make(), seed) for seed in range(repeats)] for make in makers]
        print(f"  {name:28}", " | ".join(map(_mean_and_error, runs)))
    forms = [FORM([distributions.Normal()] * 3, make(), seed_u=np.zeros(3)) for make in makers]
    for name, results in (("FORM", forms), ("SORM", map(SORM, forms))):
        print(f"  {name:28}", " | ".join(f"{1e3 * result.failure_probability[0]:.3f}" for result in results))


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
    parts = {part.__name__: part for part in (one_point, native, overhead, reliability, studies)}
    for name in sys.argv[1:] or parts:
        parts[name]()
