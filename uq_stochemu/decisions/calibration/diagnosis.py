"""When a posterior is not to be trusted: a misfit, the edge of the runs, or too few samples."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.calibration.likelihood import Agreement
from uq_stochemu.decisions.calibration.observations import Observations
from uq_stochemu.decisions.calibration.observed import ChannelLayout
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.domain import ExtrapolationWarning

_LEAST_CHANCE = 1e-4  # of a misfit under the best parameters
# A posterior presses on an edge if this share of it, and twice the prior's, is in the outermost of the runs.
_PRESSING, _OUTERMOST = 0.25, 0.05
_NOTABLE_SHARE = 0.05
_FEW_EFFECTIVE = 100
_REMEDIES = (
    "Check the units and the conditions, widen the priors and the runs, or allow for the measurement and "
    "the simulator's own bias with error_std."
)


class CalibrationWarning(UserWarning):
    """No parameters explain the observations, or the posterior rests on too few samples."""


def judge_fit(fit: Agreement, seen: ChannelLayout) -> float:
    """Warn if none of these rows of parameters explains the observations, and return the likelihood's power.

    After a misfit that is below 1, as if all variances were large enough for the misfit to be the usual one.
    """
    count = int(np.sum(~np.isnan(seen.observations.values)))
    if impossible := int(fit.impossible.min()):
        outcome = "leaves them out" if impossible < count else "is only the prior"
        _warn(
            f"No parameters can give {impossible:,} of the {count:,} observed values, such as a fraction "
            f"where runs are counts or a value beyond their bounds, so the posterior {outcome}. {_REMEDIES}"
        )
    count, freedom = max(seen.n_readings - impossible, 1), fit.freedom + 1
    tests = [chdtrc(count, fit.misfit), chdtrc(freedom, fit.strain), 2 * count * ndtr(-fit.farthest)]
    chances = np.nan_to_num(tests)
    if np.min(chances, axis=0).max() > _LEAST_CHANCE:
        return 1.0
    if np.min(chances[:2], axis=0).max() > _LEAST_CHANCE:
        _warn(
            f"No parameters explain all the observations: one lies {fit.farthest.min():.3g} standard "
            "deviations from its prediction, and may pull the posterior. Correct it if it is wrong. "
            + _REMEDIES
        )
        return 1.0
    excess = float(np.nanmin(np.maximum(fit.misfit / count, fit.strain / freedom)))
    _warn(
        f"No parameters explain the observations: at best they miss by {np.sqrt(excess):.3g} times what "
        "the scatter and the errors allow. The posterior was widened to match, and may still be wrong. "
        + _REMEDIES
    )
    return 1 / max(excess, 1.0)


def warn_of_few_samples(effective: float, is_adaptive: bool) -> None:
    if effective < _FEW_EFFECTIVE:
        remedy = (
            "Calibrate fewer inputs, narrow the priors, or give a realistic error_std."
            if is_adaptive
            else "Give the priors as distributions, or as more samples near the posterior."
        )
        _warn(f"The posterior rests on only {effective:.0f} effective sample(s), so it is rough. {remedy}")


def warn_of_reach(
    emulator: Emulator, observations: Observations, columns: Sequence[int], posterior: Array, prior: Array
) -> None:
    """Of the conditions or the posterior lying outside the runs, and else of its pressing on their edge."""
    domain, names = emulator.domain_, emulator.input_names_
    shares = domain.outside(observations.points(posterior[:200])).mean(axis=0)
    domain.warn(shares, 1, names, _NOTABLE_SHARE, of="the posterior's predictions")
    edgeless = {each.column for each in emulator.options_.categories} | set(emulator.periods_)
    for column, after, before in zip(columns, posterior.T, prior.T, strict=True):
        if column in edgeless or shares[column] > _NOTABLE_SHARE:
            continue
        runs = np.unique(emulator.X_train_[:, column])
        for side, sign in (("lower", -1), ("upper", 1)):
            edge = np.quantile(sign * runs, 1 - _OUTERMOST)
            share, usual = np.mean(sign * after > edge), np.mean(sign * before > edge)
            if share > max(_PRESSING, 2 * usual):
                warnings.warn(
                    f"The posterior of {names[column]!r} presses on the {side} edge of the runs, which span "
                    f"{runs[0]:.4g} to {runs[-1]:.4g}: {share:.0%} of it lies "
                    f"{'above' if sign > 0 else 'below'} {sign * edge:.4g}, "
                    f"among their outermost {_OUTERMOST:.0%}. "
                    "Unless that edge is a true limit, add runs past it and widen the prior.",
                    ExtrapolationWarning,
                    stacklevel=4,
                )


def _warn(message: str) -> None:
    warnings.warn(message, CalibrationWarning, stacklevel=5)
