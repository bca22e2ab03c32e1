"""Spend 120 runs on two rare thresholds. Run it again, and it resumes from its journal."""

import numpy as np
from scipy import stats

from uq_stochemu.design import Campaign
from uq_stochemu.plots import plot_campaign


def simulator(x, seed):
    load, wind = x
    return {"drift": load + 0.5 * wind + 0.2 * np.random.default_rng(seed).standard_normal()}


thresholds = np.array([3.0, 4.5])
truth = stats.norm.sf(thresholds / np.sqrt(1 + 0.5**2 + 0.2**2))

campaign = Campaign(
    {"load": stats.norm(), "wind": stats.norm()}, thresholds, "campaign.jsonl", random_state=0
)
estimate = campaign.run(simulator, budget=120, batch_size=20)

for row in zip(estimate.labels, estimate.probability, estimate.lower, estimate.upper, truth, strict=True):
    print("P({}) = {:.2e}, 90% interval {:.2e} to {:.2e}; exact {:.2e}".format(*row))
plot_campaign(campaign, reference=truth).savefig("campaign.png", dpi=110)
