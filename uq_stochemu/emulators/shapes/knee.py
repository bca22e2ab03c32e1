"""Look for a knee in the response: a plateau, or a level past which it runs away, whose height may move."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.weighing import WINDOW
from uq_stochemu.emulators.laws.elementary import NormalLaw, TransformedLaw
from uq_stochemu.emulators.laws.scales import Knee
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.shaped import Coefficients, Kneed
from uq_stochemu.emulators.shapes.joint import Joint, with_known_terms
from uq_stochemu.emulators.shapes.pilot import PilotTerms, ShapePilot
from uq_stochemu.gp.likelihoods.laplace import Approximation

# Normal priors of ln(width), ln(near slope), ln(reach) and ln(far slope / near slope); lengths are in
# standard deviations of the response.
_BEND_CENTRES, BEND_SPREADS = np.array([-2.0, 0.0, -0.5, 0.0]), np.array([1.5, 2.0, 0.7, 0.7])
_CUMULATIVE = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 1, 0, 1]])
_FIRST_BEND = np.array([1.3, 0.5, 0.0, 0.0])
_MOST_LOG = 8.0
_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class KneeFit:
    """`gain` is the pilot's, and `occam` the part of it that the knee's own parameters cost.

    `height` has the coefficients of a constant, the pilot's features and perhaps their squares, for values
    that are standardised by the offset and scale `unit`.
    """

    pilot: ShapePilot
    side: int
    height: Approximation
    bend: Approximation
    gain: float
    occam: float
    unit: tuple[float, float]

    def around(self, inner: Model) -> Kneed:
        (offset, scale), chosen, zero = self.unit, self.pilot.chosen, self.pilot.held.polynomial
        terms = np.r_[0, 1 + chosen, 1 + len(zero.coefficients) // 2 + chosen][: len(self.height.mean)]
        place = scale * np.eye(len(zero.coefficients))[:, terms]
        coefficients = place @ self.height.mean
        coefficients[0] += offset
        logs = _CUMULATIVE @ (_BEND_CENTRES + self.bend.mean) + np.log([scale, 1, scale, 1])
        return Kneed(
            inner,
            self.side,
            replace(zero, coefficients=coefficients),
            replace(zero, root=place @ np.linalg.cholesky(self.height.covariance)),
            Coefficients(logs, _CUMULATIVE @ np.linalg.cholesky(self.bend.covariance)),
        )


def find_knee(pilot: ShapePilot, rival: float, is_misfit: bool) -> KneeFit:
    """The better of one near the top of the values and one near the bottom. `rival` is the gain to beat.

    The search has local optima. If it fails while the best family `is_misfit`, it restarts from the median.
    """
    found = _from_starts(pilot, rival, 0.25)
    if is_misfit and found.gain < rival + WINDOW:
        return max(found, _from_starts(pilot, rival, 0.0), key=lambda each: each.gain)
    return found


def _from_starts(pilot: ShapePilot, rival: float, from_median: float) -> KneeFit:
    searches = [_KneeSearch(pilot, side, 0.5 + side * from_median).advance() for side in (1, -1)]
    best = max(searches, key=lambda search: search.gain)
    for left in range(_ROUNDS, 0, -1):
        before = best.gain
        rise = best.advance().gain - before
        if rise < 0.5 or best.gain + left * rise < rival:
            break
    return best.result()


def bend_of(coefficients: Array) -> Array:
    """The width, near slope, reach and far slope."""
    return np.exp(np.clip(_CUMULATIVE @ (_BEND_CENTRES + coefficients), -_MOST_LOG, _MOST_LOG))


def _law(pilot: ShapePilot, side: int, parameters: Array) -> TransformedLaw:
    mean, log_variance = with_known_terms(pilot, parameters)
    bend = bend_of(parameters[-4:, 0])
    return TransformedLaw(NormalLaw(mean, np.exp(log_variance)), Knee(side, parameters[4], *bend))


class _KneeSearch:
    """The pilot's regression of knee(values), fitted together with a knee that starts at `quantile`."""

    def __init__(self, pilot: ShapePilot, side: int, quantile: float) -> None:
        self.pilot, self.side = pilot, side
        z, squares = pilot.inputs
        heights = PilotTerms.of(
            2.0, [*((column, 0.2) for column in z.T), *((column, 0.03) for column in squares.T)]
        )
        height = np.r_[np.quantile(pilot.values, quantile), np.zeros(2 * z.shape[1])]
        bend = [PilotTerms.fixed(len(z), spread) for spread in BEND_SPREADS]
        law = partial(_law, pilot, side)
        self.joint = Joint(
            pilot,
            [heights, *bend],
            np.r_[height, _FIRST_BEND],
            lambda parameters, values: law(parameters).logpdf(values),
            lambda parameters, u: law(parameters).at_score(u),
        )
        self.gain = -np.inf

    def advance(self) -> "_KneeSearch":
        self.gain = self.joint.advance().gain
        return self

    def result(self) -> KneeFit:
        posterior, terms = self.joint.posterior, self.joint.likelihood.blocks[4]
        height, bend = posterior.part(terms), posterior.part(slice(terms.stop, None))
        unit = self.pilot.offset, self.pilot.scale
        return KneeFit(self.pilot, self.side, height, bend, self.gain, self.joint.occam, unit)
