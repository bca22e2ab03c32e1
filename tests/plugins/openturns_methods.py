"""OpenTURNS' reliability methods, set up for the problem in `host_problem`."""

import openturns as ot

from tests.plugins.host_problem import THRESHOLD
from uq_stochemu_openturns import with_noise

EXACT = ot.SymbolicFunction(["a", "b", "u"], ["a + 0.5*b + 0.06*b^2 + 0.5*exp(0.15*a)*u"])


def input_law(dependence):
    copulas = {
        "none": ot.IndependentCopula(2),
        "normal": ot.NormalCopula(ot.CorrelationMatrix([[1, 0.5], [0.5, 1]])),
        "clayton": ot.ClaytonCopula(1.0),
    }
    return ot.JointDistribution([ot.Normal(), ot.Normal()], copulas[dependence])


def event(function, law, comparison=None, threshold=THRESHOLD):
    output = ot.CompositeRandomVector(function, ot.RandomVector(with_noise(law)))
    return ot.ThresholdEvent(output, comparison or ot.Greater(), threshold)


def _run(algorithm, block, blocks):
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(blocks)
    algorithm.run()
    return algorithm.getResult()


def monte_carlo(event, samples=50_000):
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    algorithm.setMaximumCoefficientOfVariation(0.0)
    return _run(algorithm, 10_000, samples // 10_000)


def subset_sampling(event, samples=2000):
    return _run(ot.SubsetSampling(event), samples, 1)


def nais(event, samples=1000):
    return _run(ot.NAIS(event, 0.25), samples, 1)


def approximations(event):
    """The probabilities by FORM and by SORM (Breitung)."""
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0, 0.0, 0.0])
    first, second = ot.FORM(solver, event), ot.SORM(solver, event)
    first.run()
    second.run()
    return first.getResult().getEventProbability(), second.getResult().getEventProbabilityBreitung()


def open_study(path, hdf5=False):
    study = ot.Study()
    study.setStorageManager((ot.XMLH5StorageManager if hdf5 else ot.XMLStorageManager)(str(path)))
    return study


def load(path, label, kind=ot.Function, hdf5=False):
    study, item = open_study(path, hdf5), kind()
    study.load()
    study.fillObject(label, item)
    return item
