"""From scores to findings in plain words. A fault must be both large and beyond chance to count."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.validation import metrics
from uq_stochemu.validation.baselines import CONSTANT_NOISE, EMULATOR, LINEAR, LOG_LINEAR
from uq_stochemu.validation.collapse_scores import CollapseScores, CollapseValidation
from uq_stochemu.validation.findings import CAUTION, DISTRUST, TRUST, Finding
from uq_stochemu.validation.metrics import NOMINAL_COVERAGE, TAIL, Z_90, Z_99, Z_TAIL, Scores
from uq_stochemu.validation.reference import ReferenceScores

SIGNIFICANCE = 0.01
FEWEST_UNITS, FEWEST_COLLAPSES = 20, 10
# Each pair is the limit for caution, then that for distrust.
LOG_SCORE_LOSS, LOW_COVERAGE, BIAS, KL = (0.05, 0.3), (0.86, 0.8), (0.2, 0.5), (0.3, 1.0)
HIGH_COVERAGE, LOW_LOCAL_COVERAGE, OUTSIDE_99 = 0.96, 0.8, 0.025
LOCAL_BIAS, SKEWNESS, KURTOSIS = 0.5, 0.7, 2.0
COLLAPSE_MISFIT, CAPACITY_MISFIT = (0.25, 0.6), (0.1, 0.2)
_LOSS_BEYOND_DOUBT = 0.5
# A tail fails if it holds this many times too many runs, or too few.
TAIL_FACTOR = (1.5, 5.0)
_NAMES = {
    LOG_LINEAR: "log-linear regression",
    LINEAR: "linear regression",
    CONSTANT_NOISE: "a constant-noise Gaussian process",
}


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What the checks of one output look at: X, `units` and the rest have a row for each uncollapsed run."""

    X: Array
    input_names: list[str]
    units: Array
    observed: Array
    mean: Array
    runs: metrics.RunScores
    scores: dict[str, Scores]
    blind_log_score: float  # of a normal law that ignores the inputs
    could_be_logged: bool
    learns_shape: bool

    @property
    def shape_remedy(self) -> str:
        further = (
            "If you know the law of the scatter or its bounds, give shape or support."
            if self.learns_shape
            else 'HeteroscedasticGP with shape="auto" learns the shape, unless the noise is given.'
        )
        return f"Look for failed runs to mark as collapsed, and add runs. {further}"


def judge_output(held: HeldOut, reference: ReferenceScores | None) -> list[Finding]:
    """The findings, the gravest first."""
    findings = [_against_baselines(held), _coverage(held), _local_coverage(held), _bias(held), _shape(held)]
    findings += [_tails(held), _use_of_inputs(held), _against_reference(reference) if reference else None]
    found = [finding for finding in findings if finding]
    return sorted(found, key=lambda finding: (DISTRUST, CAUTION, TRUST).index(finding.verdict))


def _grade(size: float, limits: tuple[float, float]) -> str:
    return DISTRUST if size > limits[1] else CAUTION if size > limits[0] else TRUST


def _loses_to(scores: Scores | CollapseScores) -> bool:
    # A few terrible misses swell the standard error as much as the gap, and are no less of a fault for it.
    return -scores.log_score_gap > max(
        LOG_SCORE_LOSS[0], min(2 * scores.log_score_gap_error, _LOSS_BEYOND_DOUBT)
    )


def _against_baselines(held: HeldOut) -> Finding:
    ranked = sorted(_NAMES, key=lambda name: held.scores[name].log_score)
    winner = next((name for name in ranked if _loses_to(held.scores[name])), None)
    name = winner or ranked[0]
    gap, error = held.scores[name].log_score_gap, held.scores[name].log_score_gap_error
    margin = f"{abs(gap):.3g} ± {error:.2g} in log score"
    if winner is None and gap > max(2 * error, 0.01):
        return Finding(TRUST, f"It beats every baseline; the nearest, {_NAMES[name]}, by {margin}.")
    if winner is None:
        side = "ahead" if gap > 0 else "behind"
        lead = f" ({abs(gap):.3f} ± {error:.3f} {side} in log score)" if abs(gap) > 5e-4 else ""
        return Finding(TRUST, f"It is level with the best baseline, {_NAMES[name]}{lead}.")
    remedy = "Use that model, or add runs."
    if name == LOG_LINEAR and held.could_be_logged:
        remedy = "Try a log scale for the output (log_output)."
    return Finding(_grade(-gap, LOG_SCORE_LOSS), f"It loses to {_NAMES[name]} by {margin}. {remedy}")


def _coverage(held: HeldOut) -> Finding:
    share = held.scores[EMULATOR].coverage
    fact = f"Its 90% intervals hold {share:.1%} of the held-out runs"
    inside = np.abs(held.runs.residuals) < Z_90
    if LOW_COVERAGE[0] <= share <= HIGH_COVERAGE:
        return Finding(TRUST, f"{fact}.")
    if metrics.share_p_value(inside, NOMINAL_COVERAGE, held.units) > SIGNIFICANCE:
        verdict = CAUTION if share < LOW_COVERAGE[1] else TRUST
        return Finding(verdict, f"{fact}; with so few runs, the gap to 90% may be chance.")
    if share > NOMINAL_COVERAGE:
        return Finding(CAUTION, f"{fact}: they are too wide, so small probabilities will be overstated.")
    return Finding(
        DISTRUST if share < LOW_COVERAGE[1] else CAUTION,
        f"{fact}: they are too narrow, so small probabilities will be understated. Add runs, and pass groups "
        "if runs share a record or a seed.",
    )


def _quarters(held: HeldOut) -> Iterator[tuple[str, Array]]:
    """The lowest and highest quarter of the runs by each input and by the prediction."""
    names = [*map(repr, held.input_names), "the prediction"]
    for name, values in zip(names, [*held.X.T, held.mean], strict=True):
        low, high = np.quantile(values, [0.25, 0.75])
        for side, rows in (("low", values <= low), ("high", values >= high)):
            if not rows.all():
                yield f"{name} is {side}", rows


def _local_coverage(held: HeldOut) -> Finding | None:
    """Intervals can be right on average and wrong in a part of the domain."""
    if held.scores[EMULATOR].coverage < LOW_LOCAL_COVERAGE:
        return None
    inside = np.abs(held.runs.residuals) < Z_90
    parts = [
        (metrics.share_p_value(inside[rows], NOMINAL_COVERAGE, held.units[rows]), inside[rows].mean(), where)
        for where, rows in _quarters(held)
        if inside[rows].mean() < LOW_LOCAL_COVERAGE
    ]
    if not parts or min(parts)[0] * (len(held.input_names) + 1) > SIGNIFICANCE:
        return None
    _, share, where = min(parts)
    return Finding(
        CAUTION,
        f"Where {where}, the 90% intervals hold only {share:.0%} of the runs. "
        "Add runs there; if this is a constant-noise model, use HeteroscedasticGP.",
    )


def _bias(held: HeldOut) -> Finding | None:
    """On average or, failing that, in a part of the domain."""
    z = held.runs.residuals
    if abs(z.mean()) > BIAS[0] and metrics.mean_p_value(z, held.units) < SIGNIFICANCE:
        verdict, bias, where = _grade(abs(z.mean()), BIAS), z.mean(), "On average"
    else:
        parts = [
            (metrics.mean_p_value(z[rows], held.units[rows]), z[rows].mean(), f"Where {part}")
            for part, rows in _quarters(held)
            if abs(z[rows].mean()) > LOCAL_BIAS
        ]
        if not parts or min(parts)[0] * 2 * (len(held.input_names) + 1) > SIGNIFICANCE:
            return None
        verdict, (_, bias, where) = CAUTION, min(parts)
    return Finding(
        verdict,
        f"{where}, its predictions are too {'low' if bias > 0 else 'high'} by {abs(bias):.2g} standard "
        "deviations. Add runs, or try another trend or log scale.",
    )


def _shape(held: HeldOut) -> Finding | None:
    scores, faults = held.scores[EMULATOR], []
    if scores.normality_p_value < SIGNIFICANCE:
        if abs(scores.skewness) > SKEWNESS:
            faults.append(
                f"skewed to the {'right' if scores.skewness > 0 else 'left'} ({scores.skewness:.2g})"
            )
        if scores.excess_kurtosis > KURTOSIS:
            faults.append(f"heavy-tailed (excess kurtosis {scores.excess_kurtosis:.3g})")
        if scores.excess_kurtosis < -KURTOSIS / 2:
            faults.append(f"flat or in two clusters (excess kurtosis {scores.excess_kurtosis:.2g})")
    far = np.abs(held.runs.residuals) > Z_99
    if scores.outside_99 > OUTSIDE_99 and metrics.share_p_value(far, 0.01, held.units) < SIGNIFICANCE:
        faults.append(f"outside the 99% interval in {scores.outside_99:.1%} of the runs")
    if not faults:
        return None
    remedy = held.shape_remedy
    if held.could_be_logged and not held.learns_shape and scores.skewness > SKEWNESS:
        remedy = "Try a log scale for the output (log_output)."
    return Finding(
        CAUTION, f"The residuals are {' and '.join(faults)}, so small probabilities will be off. {remedy}"
    )


def _tails(held: HeldOut) -> Finding:
    """The predicted 1% and 99% quantiles: each alone, and then both together."""
    below, above = held.runs.residuals < -Z_TAIL, held.runs.residuals > Z_TAIL
    fact = (
        f"{below.mean():.1%} of the runs lie below its 1% quantile and {above.mean():.1%} above its 99% one"
    )
    ratios = [
        hits.mean() / expected
        for hits, expected in ((below, TAIL), (above, TAIL), (below | above, 2 * TAIL))
        # One-sided, since too many and too few are different faults.
        if metrics.share_p_value(hits, expected, held.units) / 2 < SIGNIFICANCE
    ]
    if max(ratios, default=1.0) > TAIL_FACTOR[0]:
        verdict = _grade(max(ratios), TAIL_FACTOR)
        return Finding(verdict, f"{fact}: small probabilities will be understated. {held.shape_remedy}")
    if min(ratios, default=1.0) < 1 / TAIL_FACTOR[0]:
        return Finding(CAUTION, f"{fact}: small probabilities will be overstated. {held.shape_remedy}")
    if (1 - TAIL) ** len(below) > SIGNIFICANCE:
        return Finding(TRUST, f"{fact}; so few runs show only gross faults of the tails.")
    return Finding(TRUST, f"{fact}.")


def _use_of_inputs(held: HeldOut) -> Finding | None:
    if held.scores[EMULATOR].log_score < held.blind_log_score - LOG_SCORE_LOSS[0]:
        return None
    if held.scores[EMULATOR].rmse ** 2 < 0.9 * held.observed.var():
        return None
    return Finding(
        CAUTION,
        "It predicts hardly better than a normal law that ignores the inputs. Check that the inputs are the "
        "right columns, or add runs.",
    )


def _against_reference(reference: ReferenceScores) -> Finding:
    verdict = _grade(reference.kl, KL)
    remedy = "" if verdict == TRUST else f" That is above {KL[0]:g}: add runs."
    return Finding(verdict, f"Its divergence from the reference is {reference.kl:.3g}.{remedy}")


def judge_size(n_units: int, word: str) -> list[Finding]:
    if n_units >= FEWEST_UNITS:
        return []
    text = f"With only {n_units} {word}s, these checks would miss all but gross faults. Add {word}s."
    return [Finding(CAUTION, text)]


def judge_correlation(gain: Array, units: Array) -> Finding:
    margin = f"{abs(gain.mean()):.3g} ± {(error := metrics.standard_error(gain, units)):.2g} in log score"
    if -gain.mean() > max(LOG_SCORE_LOSS[0], 2 * error):
        return Finding(
            CAUTION,
            f"The learned correlation between the outputs loses to independence by {margin}, so joint "
            "probabilities will be off. Add runs, or fit fewer outputs.",
        )
    change = "gains" if gain.mean() >= 0 else "costs"
    return Finding(TRUST, f"Against independence, the correlation between the outputs {change} {margin}.")


def judge_collapse(
    collapse: CollapseValidation | None, collapsed: Array, units: Array, word: str
) -> list[Finding]:
    findings, count = [], len(np.unique(units[collapsed]))
    if collapse is None or count < FEWEST_COLLAPSES:
        outcome = "could not be scored" if collapse is None else "is rough"
        cause = (
            "All collapses are in one fold" if collapse is None else f"Only {count} {word}s have a collapse"
        )
        text = f"{cause}, so the probability of collapse {outcome}. Add runs where collapse is likely."
        findings.append(Finding(CAUTION, text))
    if collapse is None:
        return findings
    own, verdict = collapse.scores[EMULATOR], TRUST
    if collapse.intensity is None:
        fact = f"{collapse.probability.sum():,.1f} collapses were predicted for {collapsed.sum():,} seen"
        misfit, limits = own.calibration_error / min(collapsed.mean(), 1 - collapsed.mean()), COLLAPSE_MISFIT
    else:
        fact = (
            f"The predicted and observed fragilities of collapse differ by up to {own.calibration_error:.2f}"
        )
        misfit, limits = own.calibration_error, CAPACITY_MISFIT
    if own.calibration_p_value < SIGNIFICANCE:
        verdict = _grade(misfit, limits)
    ending = (
        ": the probabilities are miscalibrated. Add runs near collapse, and pass groups if "
        "records were scaled up in steps."
        if verdict != TRUST
        else ", and their calibration shows no fault beyond chance."
        if own.calibration_p_value >= SIGNIFICANCE
        else ": the probabilities are only slightly miscalibrated."
    )
    findings.append(Finding(verdict, fact + ending))
    name, best = min(collapse.scores.items(), key=lambda item: item[1].log_score)
    if _loses_to(best):
        loss = -best.log_score_gap
        text = f"The probability of collapse loses to the baseline '{name}' by {loss:.3g} in log score."
        findings.append(Finding(_grade(loss, LOG_SCORE_LOSS), f"{text} Add runs, or drop inputs."))
    return findings
