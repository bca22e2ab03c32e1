"""Writes the study fixture: python -m tests.plugins.study_fixture, under the oldest OpenTURNS."""

import gzip
import math
import tempfile
from pathlib import Path

import numpy as np

import uq_stochemu as se
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp import Hyperparameters, Kernel, Posterior, Sites, Trend
from uq_stochemu_openturns import save_study

# Runs of ∓1 at the features ∓1, with unit variances, have the weights ∓1 / (2 - exp(-2)); x = 1.5 is at 0.5.
_MEAN = (math.exp(-0.5) - math.exp(-1.5)) / (2 - math.exp(-2))
ANSWERS = {
    "mean": ([1.5], _MEAN),
    "aleatoric_variance": ([1.5], 0.25),
    "random_response": ([1.5, 2.0], _MEAN + 1),
}


def write(target):
    X, runs = np.array([[0.0], [2.0]]), np.array([-1.0, 1.0])
    features = FeatureMap.standardizing(X)
    hyperparameters = Hyperparameters(Kernel("matern12", [1.0]), 1.0, 1.0)
    posterior = Posterior.condition(Sites.from_runs(features(X), runs), hyperparameters, Trend())
    emulator = se.GaussianProcess().fit(np.tile(X, (2, 1)), [-1.5, 1.5, -0.5, 0.5])
    emulator.fits_ = emulator.models_ = [OutputModel(Field(features, posterior), Field.zero(1, 0.0), 0.25)]
    with tempfile.TemporaryDirectory() as folder:
        save_study(emulator, Path(folder) / "study.xml")
        target.write_bytes(gzip.compress((Path(folder) / "study.xml").read_bytes(), mtime=0))


if __name__ == "__main__":
    write(Path(__file__).parents[1] / "fixtures" / "study_v1.xml.gz")
