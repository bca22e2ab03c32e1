"""The hosts' own example scripts, with only the class renamed.

    python -m tests.benchmarks.host_examples {record,run,score} FOLDER [part of a script's name ...]

FOLDER holds `python/doc` of OpenTURNS and `docs/code` of UQpy, at any depth. `record` runs each script as
it is, and keeps the arguments, the data and the Q² of each fit. `run` runs it with our class. `score` gives
our class the recorded arguments and data. Q² is against the script's noise-free function, at 1,000 points
that are uniform in the box of its runs.
"""

import os
import pickle
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

# The script's own name for its noise-free function; None where it has none.
OPENTURNS = {
    "GaussianProcessFitter": "f",
    "GaussianProcessRegression": "f",
    "plot_ego": "globals().get('objectiveFunction', model)",
    "plot_gpr": "model",
    "plot_gpr_1d": "g",
    "plot_gpr_active_learning": "g",
    "plot_gpr_advanced": "ref_func",
    "plot_gpr_beam_arbitrary_trend": "model",
    "plot_gpr_beam_trend": "model",
    "plot_gpr_cantilever_beam": "model",
    "plot_gpr_categorical": (
        "(fun if width == 2 else ot.ParametricFunction(fun, [1], [z])) if dim == 2 else lambda X: "
        "((fun if width == 4 else ot.ParametricFunction(fun, [2, 3], [z1, z2]))(X) - yMin) / (yMin - yMax)"
    ),
    "plot_gpr_choose_trend": "ot.ComposedFunction(model, myInverseTransform)",
    "plot_gpr_hyperparameters_optimization": "model",
    "plot_gpr_isotropic": None,
    "plot_gpr_noise": "g",
    "plot_gpr_normalization": "model.getMarginal(0)",
    "plot_gpr_simulate": "g",
    "plot_kriging_branin_function": "model",
    "plot_kriging_multioutput_firesatellite": "model",
    "plot_kriging_sequential": "g",
    "plot_kriging_vs_gpr": "g",
    "plot_propagate_gpr_ishigami": "model",
}
UQPY = {
    "adaptive_kriging_branin_hoo": "function",
    "adaptive_kriging_normal": "lambda X: [series(x[None]) for x in X]",
    "gpr_constraints": "funct",
    "gpr_custom2D": "__import__('local_python_model_function').y_func",
    "plot_gpr_no_noise": "funct",
    "plot_gpr_noisy": "funct",
    "plot_gpr_sine": "np.sin",
}
# Imports that UQpy 4.1.6 itself refuses.
STALE = {
    "UQpy.surrogates.gaussian_process.kernels import": "UQpy.utilities import",
    "NonNegative, RBF": "NonNegative; from UQpy.utilities import RBF",
}


def q2(truth, predicted):
    predicted = np.reshape(predicted, truth.shape)
    return float(np.min(1 - ((truth - predicted) ** 2).mean(axis=0) / truth.var(axis=0)))


def _test_set(name, X, script):
    X, generator = np.array(X, dtype=float), np.random.default_rng(0)
    points = generator.uniform(X.min(axis=0), X.max(axis=0), (1000, X.shape[1]))
    for k, column in enumerate(X.T):
        if "categorical" in name and set(column) <= {0, 1, 2}:
            points[:, k] = generator.choice(np.unique(column), len(points))
    function = eval((OPENTURNS | UQPY)[name], {**script, "width": X.shape[1], "np": np})
    return points, np.array(function(points)).reshape(len(points), -1)


def _recording(name, script, fits):
    """Subclasses of the host's classes that note each fit."""
    if name in UQPY:
        from UQpy.surrogates import GaussianProcessRegression

        class Surrogate(GaussianProcessRegression):
            def __init__(self, **arguments):
                self.recorded = pickle.dumps(arguments)
                super().__init__(**arguments)

            def fit(self, samples, values, **options):
                super().fit(samples, values, **options)
                if not options or len(samples) % 20 == 0:  # of a sampler's refits, every twentieth
                    points, truth = _test_set(name, samples, script)
                    data = self.samples, self.values
                    fits.append((self.recorded, data, points, truth, q2(truth, self.predict(points))))

        return {"GaussianProcessRegression": Surrogate}
    import openturns as ot

    def algorithm(base):
        class Algorithm(base):
            def __init__(self, *arguments):
                self.recorded = pickle.dumps(arguments)
                super().__init__(*arguments)

            def run(self):
                super().run()
                if OPENTURNS[name]:
                    points, truth = _test_set(name, self.getInputSample(), script)
                    score = q2(truth, self.getResult().getMetaModel()(points))
                    fits.append((self.recorded, None, points, truth, score))

        return Algorithm

    return {each: algorithm(getattr(ot, each)) for each in ("GaussianProcessRegression", "KrigingAlgorithm")}


def _ours(name):
    if name in UQPY:
        from uq_stochemu_uqpy import HeteroscedasticGP

        return HeteroscedasticGP
    from uq_stochemu_openturns import HeteroscedasticGPAlgorithm

    return HeteroscedasticGPAlgorithm


def execute(action, path):
    """In the script's own folder and process."""
    path, script, fits = Path(path), {"__name__": "__main__"}, []
    source = path.read_text("utf-8")
    for stale, mended in STALE.items():
        source = source.replace(stale, mended)
    source = re.sub(r"(?:ot\.)?\b(GaussianProcessRegression|KrigingAlgorithm)\(", r"renamed('\1')(", source)
    classes = _recording(path.stem, script, fits) if action == "record" else {}
    script["renamed"] = lambda name: classes.get(name) or _ours(path.stem)
    os.chdir(path.parent)
    sys.path.insert(0, "")
    np.random.seed(0)  # noqa: NPY002  (UQpy draws from it)
    exec(compile(source, path.name, "exec"), script)
    if action == "record":
        path.with_suffix(".fits").write_bytes(pickle.dumps(fits))


def score(path):
    """(runs, the host's Q², ours) for each recorded fit."""
    rows = []
    for recorded, data, points, truth, theirs in pickle.loads(path.with_suffix(".fits").read_bytes()):
        arguments = pickle.loads(recorded)
        if data is None:
            result = _ours(path.stem)(*arguments).getResult()
            rows.append((len(result.getInputSample()), theirs, q2(truth, result.getMetaModel()(points))))
        else:
            predicted = _ours(path.stem)(**arguments).fit(*data).predict(points)
            rows.append((len(data[0]), theirs, q2(truth, predicted)))
    return rows


def main(action, folder, *parts):
    warnings.simplefilter("ignore")
    names = [name for name in OPENTURNS | UQPY if not parts or any(part in name for part in parts)]
    for name in names:
        path = next(Path(folder).resolve().rglob(f"{name}.py"))
        if action == "score":
            if rows := score(path):
                _, theirs, ours = np.median(rows, axis=0)
                behind = [f"{runs}: {a:.3f} > {b:.3f}" for runs, a, b in rows if b < a - 0.02]
                print(f"{name:40}{len(rows):3} fits, median {theirs:7.3f} | {ours:7.3f}  {behind or ''}")
            continue
        start, command = time.time(), [sys.executable, "-m", __spec__.name, "execute", action, path]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"MPLBACKEND": "Agg"})
        outcome = "\n".join(done.stderr.splitlines()[-6:]) if done.returncode else "runs"
        print(f"{name:40}{time.time() - start:5.0f} s  {outcome}", flush=True)


if __name__ == "__main__":
    execute(*sys.argv[2:]) if sys.argv[1] == "execute" else main(*sys.argv[1:])
