"""A wind turbine's 50-year load and its fatigue load, from one campaign of ten-minute runs."""

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize, stats

import uq_stochemu as se
from uq_stochemu.design import Campaign
from uq_stochemu.plots import plot_answer, save_figure
from uq_stochemu.risk import Conditional, PowerMean, ReturnLevel

RUNS_PER_YEAR = 52_596
inputs = {
    "wind": stats.truncweibull_min(2, 4 / 11, 25 / 11, scale=11),  # from cut-in to cut-out, in m/s
    "turbulence": Conditional(lambda wind: stats.lognorm(0.2, scale=0.09 * wind + 0.5)),
}


def true_laws(wind, turbulence):
    """Of the largest moment and of the damage-equivalent one, in MNm. Thrust peaks at the rated wind."""
    thrust = 40 + 60 * np.exp(-(((wind - 11) / 7) ** 2))
    return [stats.gumbel_r(mode, turbulence) for mode in (thrust + 20 * turbulence, 14 * turbulence)]


def simulator(x, seed):
    rng = np.random.default_rng(seed)
    extreme, fatigue = (law.rvs(random_state=rng) for law in true_laws(*x))
    return {"extreme": extreme, "fatigue": fatigue}


questions = [ReturnLevel(years=50, runs_per_year=RUNS_PER_YEAR, output="extreme"), PowerMean(4, "fatigue")]
emulator = se.HeteroscedasticGP(shape="gumbel")  # naming the family narrows a far tail
campaign = Campaign(inputs, questions, emulator=emulator, initial=80, random_state=0)
estimate = campaign.run(simulator, budget=180, batch_size=50)

# The truth, by a sum over a grid of the inputs.
wind, score = np.meshgrid(np.arange(4.05, 25, 0.1), np.arange(-7, 7, 0.1))
weights = inputs["wind"].pdf(wind) * 0.1 * stats.norm.pdf(score) * 0.1
extreme, fatigue = true_laws(wind, (0.09 * wind + 0.5) * np.exp(0.2 * score))
truth = [
    optimize.brentq(lambda level: np.sum(weights * extreme.sf(level)) * 50 * RUNS_PER_YEAR - 1, 100, 500),
    np.sum(weights * fatigue.moment(4)) ** (1 / 4),
]
for row in zip(estimate.labels, estimate.value, estimate.lower, estimate.upper, truth, strict=True):
    print("{}: {:.1f} MNm, 90% interval {:.1f} to {:.1f}; true {:.1f}".format(*row))

# The same emulator answers other questions: more return periods, and the fatigue load at each wind speed.
emulator, options = campaign.emulator, {"random_state": 0, "n_samples": 10_000}
periods = ReturnLevel(years=[0.1, 2, 50], runs_per_year=RUNS_PER_YEAR, output="extreme")
levels = se.estimate(emulator, inputs, periods, **options)
by_wind = se.estimate(emulator, inputs, questions[1], given={"wind": [5, 11, 17, 23]}, **options)

figure = Figure(figsize=(9, 3.5), layout="constrained")
left, right = figure.subplots(1, 2)
plot_answer(levels, ax=left).plot(50, truth[0], "k+", ms=10, label="truth")
left.legend(frameon=False)
left.set(title="Extreme load", xlabel="return period (years)", ylabel="MNm, with 90% interval")
plot_answer(by_wind, ax=right).set(title="Fatigue load", xlabel="wind (m/s)", ylabel="")
save_figure(figure, "design-loads.png", dpi=110)
