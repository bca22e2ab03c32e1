"""Six questions about a pile in random waves, all answered by one emulator of 300 runs."""

import numpy as np
import pandas as pd
from scipy import stats

import uq_stochemu as se
from uq_stochemu.decisions import DesignProblem
from uq_stochemu.plots import plot_answer, plot_optimum, save_figure
from uq_stochemu.plots.common import new_figure
from uq_stochemu.risk import Expectation, Probability, ReturnLevel


def true_law(wave, diameter):
    """Of the largest stress in MPa, for a wave height and a diameter in metres."""
    typical = 100 * (1 + wave) / diameter
    return stats.gumbel_r(typical, 0.1 * typical)


rng = np.random.default_rng(0)
X = pd.DataFrame({"wave": rng.uniform(0, 12, 300), "diameter": rng.uniform(3, 7, 300)})
emulator = se.HeteroscedasticGP().fit(X, true_law(X.wave, X.diameter).rvs(random_state=rng))

sea = {"wave": stats.weibull_min(2, scale=3)}
pile, options = {**sea, "diameter": 4.0}, {"random_state": 0, "n_samples": 10_000}
likely = se.estimate(emulator, pile, Probability([150, 200, 250, 300]), **options)
large = se.estimate(emulator, pile, ReturnLevel([1e-2, 1e-3, 1e-4]), **options)
average = se.estimate(emulator, sea, Expectation(), {"diameter": [3, 4, 5, 7]}, random_state=0, n_samples=512)
problem = DesignProblem({"diameter": (3, 7)}, lambda diameter: diameter**2, [(Probability(250), 1e-3)])
best = se.optimize(emulator, sea, problem, random_state=0)
posterior = se.calibrate(emulator, [150, 170, 160], sea, {"diameter": [4.0]}, random_state=0)
new = se.ThresholdWeightedVariance(problem, random_state=0).propose(emulator, sea, 12)

waves = sea["wave"].ppf((np.arange(20_000) + 0.5) / 20_000)
truth = [true_law(waves, diameter).sf(250).mean() for diameter in (4.0, best.variables["diameter"])]
print(f"P(stress > 250 MPa) at 4 m: {likely.value[2]:.4f}; true {truth[0]:.4f}")
print(f"The least diameter for 0.001: {best.variables['diameter']:.2f} m, where it is truly {truth[1]:.4f}")

figure, axes = new_figure(2, 3, size=(10.5, 5))
(a, b, c), (d, e, f) = axes
plot_answer(likely, ax=a).set(title="How likely?", xlabel="stress (MPa)", ylabel="exceedance probability")
plot_answer(large, ax=b).set(title="How large?", xlabel="exceedance probability", ylabel="stress (MPa)")
plot_answer(average, ax=c).set(title="How much on average?", xlabel="diameter (m)", ylabel="stress (MPa)")
plot_optimum(best, ax=d).set(title="Which design?", xlabel="P(stress > 250 MPa)", ylabel="cost")
grid = np.linspace(0, 9, 100)
e.hist(posterior.samples["wave"], bins=20, density=True, alpha=0.7, label="posterior")
e.plot(grid, sea["wave"].pdf(grid), color="0.4", label="prior")
e.set(title="Which parameters?", xlabel="wave height (m)", ylabel="density")
f.scatter(X.wave, X.diameter, s=6, c="0.75", label="runs so far")
f.scatter(*new.T, s=25, c="C1", label="next runs")
f.set(title="Which runs next?", xlabel="wave height (m)", ylabel="diameter (m)")
for ax in (a, b, c, d):
    ax.legend([], frameon=False)
for ax in (e, f):
    ax.legend(fontsize="small", loc="upper right", framealpha=0.9, edgecolor="none")
save_figure(figure, "questions.png", dpi=95)
