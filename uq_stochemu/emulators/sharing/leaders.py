"""Choose the outputs that get a search of their own, and let those that move with them follow.

Each round searches the few outputs that best stand for those still without a model. The others try their
nearest leaders in turn, and keep the first model on which a search of their own promises too little.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.stats import rankdata

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.correlation import residual_scores
from uq_stochemu.emulators.fitting.pipeline import FitEach, Fitted, share_nothing
from uq_stochemu.emulators.fitting.weighing import NEGLIGIBLE_GAIN, WINDOW
from uq_stochemu.emulators.sharing.following import follow
from uq_stochemu.emulators.tables.grains import find_grain
from uq_stochemu.emulators.tables.training import OutputRuns, with_the_same_runs

# On fewer runs outputs are alike by chance, and no test could tell.
FEWEST_OUTPUTS, FEWEST_RUNS = 8, 20
# Of the rank correlation over the runs.
LEAST_LIKENESS = 0.7
_MOST_TRIES = 4


def fit_together(
    outputs: Sequence[OutputRuns],
    can_share: Callable[[OutputRuns], bool],
    search: FitEach,
    logged: bool,
) -> tuple[list[Fitted], list[int]]:
    """Each output's fit and its leader, which may be itself. `search` fits some outputs, each by itself."""
    alike = max(with_the_same_runs(outputs), key=len)
    is_large = len(alike) >= FEWEST_OUTPUTS and len(outputs[alike[0]].values) >= FEWEST_RUNS
    sharing = np.array([k for k in alike if is_large and can_share(outputs[k])])
    if len(sharing) < FEWEST_OUTPUTS:
        return share_nothing(outputs, search)
    responses, likeness = np.array([outputs[k].response for k in sharing]), np.eye(len(outputs))
    likeness[np.ix_(sharing, sharing)] = np.corrcoef(rankdata(responses, axis=1))
    has_steps = np.array([bool(find_grain(runs.response, logged).per_unit) for runs in outputs])
    likeness *= has_steps[:, None] == has_steps  # counts and densities have no model in common
    fitted: dict[int, Fitted] = {}
    leader_of, leaders = list(range(len(outputs))), np.zeros(0, dtype=int)
    # A search has some luck in it, so many outputs do not all hang on one.
    fewest = round(len(sharing) ** 0.25)
    while len(left := np.setdiff1d(np.arange(len(outputs)), list(fitted))):
        new = left[_representatives(likeness[np.ix_(left, left)], fewest)]
        fitted.update(zip(new.tolist(), search(new.tolist()), strict=True))
        leaders = np.r_[leaders, new]
        for nearest in leaders[np.argsort(-likeness[leaders], axis=0, kind="stable")[:_MOST_TRIES]]:
            for leader in new.tolist():
                near = np.flatnonzero((nearest == leader) & (likeness[leader] >= LEAST_LIKENESS)).tolist()
                rows = [leader, *(k for k in near if k not in fitted)]
                for row, found in _followers(fitted[leader], [outputs[k] for k in rows]).items():
                    fitted[rows[row]], leader_of[rows[row]] = found, leader
        # While none follows, ever more are searched at once, which keeps the threads busy.
        fewest = 1 if len(outputs) - len(fitted) < len(left) - len(new) else 2 * fewest
    return [fitted[k] for k in range(len(outputs))], leader_of


def _representatives(likeness: Array, fewest: int) -> list[int]:
    """Until each output is like one of them, each adds the most to the outputs' likeness to their nearest.

    At least `fewest` are of the outputs that are like some other.
    """
    is_like = likeness >= LEAST_LIKENESS
    alone = is_like.sum(axis=1) == 1
    chosen, nearest = np.flatnonzero(alone).tolist(), alone.astype(float)
    closeness = likeness * is_like
    fewest = min(len(chosen) + fewest, len(likeness))
    while len(chosen) < fewest or not nearest.all():
        gains = np.maximum(closeness - nearest, 0.0).sum(axis=1)
        gains[chosen] = -1.0
        chosen.append(int(np.argmax(gains.round(9))))
        nearest = np.maximum(nearest, closeness[chosen[-1]])
    return chosen


def _followers(leader: Fitted, outputs: list[OutputRuns]) -> dict[int, Fitted]:
    """By position in `outputs`, whose first is the leader: those that need no more than its model."""
    responses = np.array([runs.response for runs in outputs])
    try:
        following = len(outputs) > 1 and follow(leader.model, outputs[0], responses)
    except np.linalg.LinAlgError:  # with less noise the covariance may be singular; each is then searched
        return {}
    if not following:
        return {}
    found = {}
    for k in 1 + np.flatnonzero(following.needs[1:] <= WINDOW + NEGLIGIBLE_GAIN * responses.shape[1]):
        model = following.model(k)
        scores = residual_scores(outputs[k], model) if following.scores is None else following.scores[k]
        found[int(k)] = Fitted(model, {}, scores)
    if found and following.scores is not None:  # scores of one kind correlate best
        found[0] = leader._replace(scores=following.scores[0])
    return found
