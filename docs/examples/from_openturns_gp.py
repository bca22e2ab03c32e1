"""From OpenTURNS' Gaussian process to ours: the probability that a noisy response exceeds a limit."""

import openturns as ot
from matplotlib.figure import Figure

import uq_stochemu_openturns

LIMIT = 4.5
ot.RandomGenerator.SetSeed(0)

# The simulator's scatter grows with its first input, and so does its mean; u stands for its random seed.
simulator = ot.SymbolicFunction(["load", "span", "u"], ["2*load + sin(3*span) + 0.15*exp(1.8*load)*u"])
inputs = ot.JointDistribution([ot.Uniform(0, 1), ot.Uniform(0, 1)])
inputs.setDescription(["load", "span"])
inputs_and_u = uq_stochemu_openturns.with_noise(inputs)
runs = ot.LHSExperiment(inputs_and_u, 300).generate()
X, Y = runs.getMarginal([0, 1]), simulator(runs)


def probability(function, distribution, blocks=10):
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(function, ot.RandomVector(distribution)), ot.Greater(), LIMIT
    )
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    algorithm.setBlockSize(10_000)
    algorithm.setMaximumOuterSampling(blocks)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


truth = probability(simulator, inputs_and_u, blocks=100)

# Before: OpenTURNS' GP, whose metamodel has no scatter. Adding its one noise level is the best it offers.
covariance = ot.MaternModel([1.0, 1.0], 2.5)
covariance.setNuggetFactor(0.1)
covariance.activateNuggetFactor(True)
fitter = ot.GaussianProcessFitter(X, Y, covariance, ot.LinearBasisFactory(2).build())
fitter.run()
algorithm = ot.GaussianProcessRegression(fitter.getResult())
algorithm.run()
metamodel, fitted = algorithm.getResult().getMetaModel(), algorithm.getResult().getCovarianceModel()
predicted = metamodel(inputs.getSample(20_000))
mean_only = predicted.computeEmpiricalCDF([LIMIT], True)
noise = ot.Normal(0.0, fitted.getAmplitude()[0] * fitted.getNuggetFactor() ** 0.5)
constant_noise = noise.computeCDF(predicted - [LIMIT]).computeMean()[0]

# After: the line that makes the algorithm changes, and g(x, u) brings in the scatter.
algorithm = uq_stochemu_openturns.HeteroscedasticGPAlgorithm(X, Y)  # changed
algorithm.run()
ours = probability(algorithm.getResult().getRandomResponse(), inputs_and_u)  # changed

answers = {
    "truth": truth,
    "HeteroscedasticGP": ours,
    "OpenTURNS' GP, with constant noise": constant_noise,
    "OpenTURNS' GP, mean alone": mean_only,
}
for name, answer in answers.items():
    print(f"{answer:.2e}  {name}")
figure = Figure(figsize=(6, 1.9), layout="constrained")
ax = figure.subplots(subplot_kw={"xlabel": f"P(y > {LIMIT})"})
ax.barh(list(answers), list(answers.values()))
ax.locator_params("x", nbins=4)
figure.savefig("openturns.png", dpi=100)
