"""Fit one emulator and score it against the simulated reference."""

import time
from functools import cache, lru_cache
from typing import Any

import numpy as np

from uq_stochemu import emulators
from uq_stochemu._support.types import Array
from uq_stochemu.risk import exceedance, mixture
from uq_stochemu.seismic.study import simulations
from uq_stochemu.seismic.study.folder import StudyFolder
from uq_stochemu.seismic.study.plan import RECOMMENDED, PlannedFit, Reference, Settings
from uq_stochemu.validation import reference_scores

_LEVELS = (0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_FEWEST_EXCEEDANCES = 25


def score(folder: StudyFolder, settings: Settings, fit: PlannedFit) -> dict[str, Any]:
    """The fit's divergences and correlations, and its curves where the study draws them."""
    column = simulations.output_names(fit.case).index(fit.output)
    X, peaks = simulations.training(folder, fit.case, fit.design, fit.repetition)
    collapsed, start = np.isinf(peaks[:, column]), time.process_time()
    emulator = _unfitted(fit).fit(
        X, np.where(collapsed, np.nan, peaks[:, column]), collapsed=collapsed if collapsed.any() else None
    )
    scores: dict[str, Any] = {"fit_seconds": time.process_time() - start, "collapsed": int(collapsed.sum())}

    reference = settings.reference_for(fit.case)
    inputs, logs = _validation(folder, fit.case, reference, settings.mixture_draws)
    logs = logs[..., column]
    prediction = mixture(emulator, inputs, check_domain=False)
    against = reference_scores(prediction, logs.mean(axis=0), logs.std(axis=0, ddof=1))
    cross_entropy = -np.mean(prediction.logpdf(np.exp(logs)) + logs)
    scores |= {
        "validation_sites": len(inputs),
        # Eq. 6 on the replications themselves, and on a normal law with their mean and variance.
        "kl": float(cross_entropy - entropy(logs).mean()),
        "kl_normal": float(against.kl),
        "median_correlation": float(against.median_correlation),
        "std_correlation": float(against.std_correlation),
    }
    if fit.case == simulations.OSCILLATOR:
        scores |= {"median": prediction.median.tolist(), "log_std": np.sqrt(prediction.variance).tolist()}
    if fit.risk:
        samples, direct = simulations.direct(folder, fit.case, reference.direct_runs)
        scores |= _risk_curve(emulator, samples[: settings.risk_samples], direct[:, column])
    return scores


def entropy(samples: Array) -> Array:
    """Differential entropy of each column from its spacings, less that estimator's bias on normal samples."""
    from scipy.stats import differential_entropy

    return differential_entropy(samples, method="ebrahimi") - _entropy_bias(len(samples))


@cache
def _entropy_bias(count: int) -> float:
    from scipy.stats import differential_entropy

    normal = np.random.default_rng(0).standard_normal((count, 1_000_000 // count))
    return float(differential_entropy(normal, method="ebrahimi").mean() - 0.5 * np.log(2 * np.pi * np.e))


def _unfitted(fit: PlannedFit) -> emulators.Emulator:
    """The recommended emulator keeps its defaults; the published ones get the trend of section 5.3."""
    options: dict[str, Any] = {"log_output": True, "random_state": 0, "n_jobs": 1}
    if fit.emulator != RECOMMENDED:
        names = simulations.problem_of(fit.case).input_names
        options["kernel"] = "generalized_exponential"
        options["trend"] = [i for i, name in enumerate(names) if name in ("magnitude", "arias_intensity")]
        # The intensity spans three decades: on its own scale no trend in it would be linear.
        options["log_inputs"] = [i for i, name in enumerate(names) if name == "arias_intensity"] or None
    return getattr(emulators, fit.emulator)(**options)


@lru_cache(maxsize=2)
def _validation(folder: StudyFolder, case: str, reference: Reference, draws: int) -> tuple[Array, Array]:
    """Inputs (sites, draws, inputs) and ln(peaks) (replications, sites, outputs), where none collapsed."""
    scenarios, peaks = simulations.validation(folder, case, reference.sites, reference.replications)
    standing = np.isfinite(peaks).all(axis=(0, 2))
    inputs = simulations.problem_of(case).inputs_given(scenarios[standing], draws, folder.generator(case))
    return inputs, np.log(peaks[:, standing])


def _risk_curve(emulator: emulators.Emulator, samples: Array, direct: Array) -> dict[str, list[float]]:
    """Eq. 9 at the thresholds that direct simulation exceeds with the chosen probabilities."""
    levels = np.array([level for level in _LEVELS if level * len(direct) >= _FEWEST_EXCEEDANCES])
    thresholds = np.quantile(direct, 1 - levels, method="lower")
    levels, thresholds = levels[np.isfinite(thresholds)], thresholds[np.isfinite(thresholds)]
    result = exceedance(
        emulator, samples, thresholds, len(samples), random_state=0, method="direct", check_domain=False
    )
    return {
        "level": levels.tolist(),
        "threshold": thresholds.tolist(),
        "direct": [float(np.mean(direct > threshold)) for threshold in thresholds],
        "emulated": result.probability.tolist(),
    }
