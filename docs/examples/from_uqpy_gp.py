"""From UQpy's Gaussian process to ours: the probability that a noisy response exceeds a limit."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm
from UQpy.distributions import JointIndependent, Uniform
from UQpy.sampling import LatinHypercubeSampling
from UQpy.surrogates import GaussianProcessRegression
from UQpy.utilities import RBF
from UQpy.utilities.MinimizeOptimizer import MinimizeOptimizer

import uq_stochemu_uqpy

LIMIT = 4.5
random = np.random.RandomState(0)  # an integer seed would make JointIndependent's columns identical


def mean_and_deviation(X):
    """The simulator's scatter grows with its first input, and so does its mean."""
    return 2 * X[:, 0] + np.sin(3 * X[:, 1]), 0.15 * np.exp(1.8 * X[:, 0])


inputs = [Uniform(), Uniform()]
X = LatinHypercubeSampling(inputs, nsamples=300, random_state=random).samples
y = random.normal(*mean_and_deviation(X))
points = JointIndependent(inputs).rvs(100_000, random_state=random)
truth = norm.sf(LIMIT, *mean_and_deviation(points)).mean()

# Before: UQpy's GP, whose prediction has no scatter. Adding its one noise level is the most that it offers.
surrogate = GaussianProcessRegression(
    RBF(),
    [1.0, 1.0, 2.0, 0.5],
    optimizer=MinimizeOptimizer(),
    bounds=[[0.1, 10]] * 3 + [[0.01, 2]],
    noise=True,
)
surrogate.fit(X, y)
predicted = surrogate.predict(points[:20_000]).ravel()
mean_only = np.mean(predicted > LIMIT)
constant_noise = norm.sf(LIMIT, predicted, surrogate.hyperparameters[-1]).mean()

# After: the line that makes the surrogate changes, and run_model brings in the scatter.
surrogate = uq_stochemu_uqpy.HeteroscedasticGP()  # changed
surrogate.fit(X, y)
model = uq_stochemu_uqpy.run_model(surrogate, noise="drawn", samples=points, random_state=random)  # changed
ours = np.mean(np.array(model.qoi_list) > LIMIT)

answers = {
    "truth": truth,
    "HeteroscedasticGP": ours,
    "UQpy's GP, with constant noise": constant_noise,
    "UQpy's GP, mean alone": mean_only,
}
for name, answer in answers.items():
    print(f"{answer:.2e}  {name}")
figure = Figure(figsize=(6, 1.9), layout="constrained")
ax = figure.subplots(subplot_kw={"xlabel": f"P(y > {LIMIT})"})
ax.barh(list(answers), list(answers.values()))
ax.locator_params("x", nbins=4)
figure.savefig("uqpy.png", dpi=100)
