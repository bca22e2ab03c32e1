"""Whether the runs bear out an estimate's interval, so that a campaign may stop on it."""

import numpy as np
from scipy.special import bdtrc, ndtr, ndtri

from uq_stochemu._support.types import Array
from uq_stochemu.design.campaigns.estimate import Estimate
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.risk.arguments import tail_sign
from uq_stochemu.risk.events import Event, log_chance
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.estimator import LEAST_FOR_IMPORTANCE, Estimator
from uq_stochemu.risk.outputs import Local, Outputs
from uq_stochemu.risk.questions.expectation import Expectation
from uq_stochemu.risk.questions.return_level import ReturnLevel
from uq_stochemu.risk.results import Answer

_SIGNIFICANCE = 0.01
# A part of the answer as small as this may rest on the model alone.
_MINOR_SHARE = 0.2
_TAIL_LEVELS = (0.1, 0.01)
_WIDER = 3.0
_INFINITE_FOR_GOOD = "a mean is infinite because runs collapse, which no further run will change"


def reason_for_doubt(emulator: Emulator, result: Answer) -> str:
    """Why the interval may be narrower than the runs justify, or "" if nothing speaks against it."""
    if np.isinf(result.value).any():
        is_final = isinstance(result.question, Expectation) and emulator.collapse_ is not None
        return _INFINITE_FOR_GOOD if is_final else "an answer is infinite"
    if result.beyond_runs.any():
        is_level = isinstance(result.question, ReturnLevel)
        return f"no run has come near {'the level' if is_level else 'a threshold'}"
    sign, count = tail_sign(result.question.tail), len(result.output_names)
    thresholds = result._findings[0].thresholds
    if (result.share_from_scatter(1 / len(emulator.X_train_)) > _MINOR_SHARE).any():
        return "much of the answer comes from scatter that is rarer than any run has shown"
    matters = {
        level: result.share_from_scatter(level).reshape(-1, count).max(axis=0) > _MINOR_SHARE
        for level in _TAIL_LEVELS
    }
    for column, name in enumerate(result.output_names):
        k = emulator.output_names_.index(name)
        standing = ~emulator.collapsed_train_ & ~np.isnan(emulator.y_train_[:, k])
        law = emulator.response_models_[k].given_no_collapse.law(emulator.X_train_[standing])
        scale = emulator.scale_
        values = scale.to_model(emulator.y_train_[standing, k])
        for limit in () if thresholds is None else scale.to_model(thresholds[:, column]):
            if _miscounts(law.passing(limit, sign), sign * values > sign * limit):
                return f"the runs of {name!r} pass a threshold more or less often than the emulator expects"
        if any(matters[level][column] and _is_crowded(law, values, sign, level) for level in _TAIL_LEVELS):
            return f"the runs of {name!r} scatter further than the learned law allows"
    return ""


def unseen_scatter(emulator: Emulator, result: Answer, law: InputLaw, rng: np.random.Generator) -> str:
    """The reason for doubt, if a wider scatter that is too rare to have shown would change a probability.

    This is Tukey's contaminated law, at the rate that n runs cannot rule out. They allow three in n beyond
    the farthest of them, and a wider run shows itself there only some of the time.
    """
    if (thresholds := result._findings[0].thresholds) is None:
        return ""
    outputs, sign = Outputs(emulator, result._asked.outputs), tail_sign(result.question.tail)
    wider = Estimator(law, LEAST_FOR_IMPORTANCE, rng).average(_WiderEvent(outputs, thresholds, sign)).value
    usual = result._findings[0].average.value
    runs = len(emulator.X_train_)
    visible = 2 * ndtr(ndtri(0.5 / runs) / _WIDER)
    if np.any(3 / (runs * visible) * (wider - usual) > _MINOR_SHARE * usual):
        return "the runs are too few to rule out a rare, wider scatter that would change the answer"
    return ""


class _WiderEvent(Event):
    """Each run lies `_WIDER` times as far from the fitted median."""

    def probability(self, local: Local, U: Array, total: bool) -> Array:
        return np.exp(self.log_probability(local, U))

    def log_probability(self, local: Local, U: Array) -> Array:
        scores = []
        for model, limits in zip(self.outputs.models, self.limits.T, strict=True):
            law = local.law(model.given_no_collapse, False)
            median = np.mean(law.bracket(np.zeros(())), axis=0)
            scores.append(law.passing_score(median + (limits[:, None] - median) / _WIDER, self.sign))
        return log_chance(np.stack(scores, axis=1)).reshape(self.n_columns, -1)


def is_futile(estimate: Estimate) -> bool:
    """Whether every answer is infinite, and will stay so."""
    return estimate.doubt == _INFINITE_FOR_GOOD and bool(np.isinf(estimate.value).all())


def _miscounts(chances: Array, passed: Array) -> bool:
    gap = max(abs(passed.sum() - chances.sum()) - 1, 0.0)
    return bool(2 * ndtr(-gap / np.sqrt(chances @ (1 - chances) + 1e-12)) < _SIGNIFICANCE)


def _is_crowded(law: Law, values: Array, sign: float, level: float) -> bool:
    """Whether too many runs lie in the last `level` of their laws, or in the last tenth of that."""
    as_far = 1 - law.passing(values, -sign)
    return any(
        bdtrc(np.count_nonzero(as_far < share) - 1, len(values), share) < _SIGNIFICANCE
        for share in (level, level / 10)
    )
