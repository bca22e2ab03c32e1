"""Outputs that follow a leader's skew and tail weight as well as its mean and scatter."""

from dataclasses import replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.scatter import ScatterLaw, blurred
from uq_stochemu.emulators.models.latents import evaluate
from uq_stochemu.emulators.models.shaped import Skewed
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.sharing.normal import NormalFollowers
from uq_stochemu.emulators.tables.training import OutputRuns

_REFITS = 2


class SkewedFollowers:
    """As `NormalFollowers`, for a `leader` whose normal part is `form`."""

    def __init__(self, leader: Skewed, form: OutputModel, runs: OutputRuns, responses: Array) -> None:
        self.leader, self.normal = leader, NormalFollowers(form, runs, responses)
        law, residuals = _residual_law(leader, runs, self.normal.share), self.normal.scores
        # Where the leader's runs were moved to where a normal law would have put them, so are the others'.
        for _ in range(0 if self.normal.leads_on_its_own_values else _REFITS):
            moves = self.normal.deviations * (law.mean + law.deviation * law.score(residuals) - residuals)
            self.normal = NormalFollowers(form, runs, responses + moves)
            residuals = self.normal.scores - moves / self.normal.deviations
        self.scores = law.score(residuals)

    def model(self, k: int) -> Skewed:
        intercept, slope = (part[k] for part in self.normal.levels)
        low, high = (float((level - intercept) / slope) for level in self.leader.levels)
        return replace(self.leader, normal=self.normal.model(k), levels=(low, high))


def _residual_law(leader: Skewed, runs: OutputRuns, share: Array) -> ScatterLaw:
    """Of each run's standardised residual, in whose variance the scatter has this `share`."""
    values = evaluate(runs.sites.X[runs.place], epistemic=False)[0]
    true, normal = leader.link(values), leader.normal.link(values)
    deviation = np.maximum(normal.deviation, 1e-300)
    scatter = share * (true.deviation / deviation) ** 2
    shift, total = (true.mean - normal.mean) / deviation * np.sqrt(share), scatter + 1 - share
    return ScatterLaw(shift, np.sqrt(total), blurred(true.terms, scatter / total))
