"""Writes the fixture of the current study format: python -m tests.plugins.study_fixture."""

import gzip
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri

import uq_stochemu as se
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.laws.scales import Bounds
from uq_stochemu.emulators.models.composite import Atom, Regimes
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Bounded
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp import Hyperparameters, Kernel, Posterior, Sites, Trend
from uq_stochemu_openturns import save_study
from uq_stochemu_openturns.study.export import FORMAT_VERSION

# Runs of ∓1 at the features ∓1, with unit variances, have the weights ∓1 / (2 - exp(-2)); x = 1.5 is at 0.5.
_MEAN = (math.exp(-0.5) - math.exp(-1.5)) / (2 - math.exp(-2))
ANSWERS = {
    "mean": ([1.5], _MEAN),
    "aleatoric_variance": ([1.5], 0.25),
    "random_response": ([1.5, 2.0], _MEAN + 1),
}


# Format 2 adds a second output: 0 with the probability Φ(-1), and otherwise the exponential of the first.
LEARNED = [([1.5, -1.01], 0.0), ([1.5, float(ndtri((1 + ndtr(-1)) / 2))], math.exp(_MEAN))]
# Format 3 gives each output a u, here with the correlation 0.6, and g the variance of the mean. With the
# covariances k, that is 1 - k·K⁻¹·k + (1 - 1·K⁻¹·k)² / (1·K⁻¹·1).
_K, _CROSS = np.array([[2, math.exp(-2)], [math.exp(-2), 2]]), np.exp([-1.5, -0.5])
_SOLVED = np.linalg.solve(_K, _CROSS)
_DEVIATION = math.sqrt(0.25 + 1 - _CROSS @ _SOLVED + (1 - _SOLVED.sum()) ** 2 / np.linalg.inv(_K).sum())
_MIDDLE = LEARNED[1][0][1]
CORRELATED = [([1.5, 2.0, (_MIDDLE - 1.2) / 0.8], [_MEAN + 2 * _DEVIATION, math.exp(_MEAN)])]


def write(target):
    X, runs = np.array([[0.0], [2.0]]), np.array([-1.0, 1.0])
    features = FeatureMap.standardizing(X)
    hyperparameters = Hyperparameters(Kernel("matern12", [1.0]), 1.0, 1.0)
    posterior = Posterior.condition(Sites.from_runs(features(X), runs), hyperparameters, Trend())
    emulator = se.GaussianProcess().fit(np.tile(X, (2, 1)), np.outer([-1.5, 1.5, -0.5, 0.5], [1, 2]))
    form = OutputModel(Field(features, posterior), Field.zero(1, 0.0), 0.25)
    zeros = Regimes(
        Bounded(NormalModel(form), Bounds(0.0)), Atom(0.0), replace(Field.zero(1, 0.0), offset=-1.0)
    )
    emulator.fits_ = [NormalModel(form), zeros]
    emulator.noise_correlation_ = np.array([[1.0, 0.6], [0.6, 1.0]])
    with tempfile.TemporaryDirectory() as folder:
        save_study(emulator, Path(folder) / "study.xml")
        target.write_bytes(gzip.compress((Path(folder) / "study.xml").read_bytes(), mtime=0))


if __name__ == "__main__":
    write(Path(__file__).parents[1] / "fixtures" / f"study_v{FORMAT_VERSION}.xml.gz")
