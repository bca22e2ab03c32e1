"""The probability that a run collapses, or falls into any other regime."""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.tables.checks import list_rows
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.outcomes import (
    find_ladder,
    looks_incremental,
    merge_outcomes,
    spread_points,
    thin,
)
from uq_stochemu.emulators.tables.records import incremental_records
from uq_stochemu.emulators.tables.screening import DataWarning
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.likelihoods.classifier import MOST_SHARED, Classifier, GateForm
from uq_stochemu.gp.likelihoods.probit import Outcomes

MOST_SITES = 50_000
_SEARCH_SITES = 1_500
_PILOT_SUPPORT, _SUPPORT = 48, 128
_FEWEST_FOR_A_KERNEL = 8
# In nats: what a log scale must gain, and a kernel, whose every length is a chance to fit noise.
_LOG_EVIDENCE, _KERNEL_EVIDENCE, _EVIDENCE_PER_LENGTH = 1.0, 4.0, 0.3
_SMALLEST_LOG_SPAN, _MOST_LOG_TRIALS = 2.0, 12
_KNEE = 1e-3
_SHARP, _FEW_MISSES = 50.0, 0.03


@dataclass(frozen=True, eq=False)
class CollapseModel:
    """A run collapses where field(x) + b + e > 0: b is its group's effect, e its own, and b + e ~ N(0, 1).

    Methods take checked points (n, inputs) in the user's units, and speak of a run from a new group.

    Attributes:
        field: The latent function.
        shared: The variance of b: 0 without groups, and all but 1 where each group has a capacity.
        intensity: In an incremental analysis, the position of the input that was raised until collapse.
    """

    field: Field
    shared: float = 0.0
    intensity: int | None = None

    @property
    def is_linear(self) -> bool:
        return self.field.posterior.process_variance == 0

    def probability(self, X: Array) -> Array:
        """Φ(mean / √(1 + variance)) of the latent function, shape (n,)."""
        mean, variance = self.latent(X)
        return ndtr(mean / np.sqrt(1 + variance))

    def latent(self, X: Array) -> tuple[Array, Array]:
        """Mean and epistemic variance, each (n,)."""
        return self.field.predict(X)

    def latent_covariance(self, A: Array, B: Array) -> Array:
        return self.field.covariance(A, B)

    def latent_gradients(self, X: Array) -> tuple[Array, Array]:
        """Derivatives of `latent` by the inputs, each (n, inputs)."""
        return self.field.mean_gradient(X), self.field.variance_gradient(X)


class Gate(NamedTuple):
    """The `field` and the `shared` variance of a `CollapseModel`, and ln p(outcomes)."""

    field: Field
    shared: float
    log_evidence: float


def fit_collapse(
    X: Array, collapsed: Array, groups: Array | None, options: Options, linear: bool = False
) -> CollapseModel:
    """Fit to checked runs of both outcomes. Only the option `log_inputs` applies; `linear` bars a kernel."""
    outcomes, intensity = outcomes_to_fit(X, collapsed, groups)
    if len(outcomes) > MOST_SITES:
        message = (
            f"The probability of collapse is fitted to about {MOST_SITES:,} of the sites, evenly spread."
        )
        warnings.warn(message, stacklevel=2)
    field, shared, _ = _gate(outcomes, intensity, options, linear)
    return CollapseModel(field, shared, intensity)


def fit_gate(X: Array, second: Array, groups: Array | None, options: Options) -> Gate:
    """The same model for the runs that are in the `second` of two regimes.

    Where it leaves little to chance, the inputs may decide the regime outright: a sharp gate is then tried.
    """
    outcomes = merge_outcomes(X, second, groups)
    soft = _gate(outcomes, None, options, linear=False)
    if np.mean((soft.field.mean(X) > 0) != second) > _FEW_MISSES * min(second.mean(), 1 - second.mean()):
        return soft
    sharp = _gate(outcomes, None, options, linear=False, sharpness=_SHARP)
    return max(soft, sharp, key=lambda gate: gate.log_evidence)


@single_blas_thread()
def _gate(
    everything: Outcomes, intensity: int | None, options: Options, linear: bool, sharpness: float = 1.0
) -> Gate:
    pilot = thin(everything, _SEARCH_SITES, keep_rate=False)
    outcomes = thin(everything, MOST_SITES, keep_rate=True)
    learn_shared = pilot.groups is not None and intensity is None
    shared = 0.0 if pilot.groups is None else 0.5 if learn_shared else MOST_SHARED

    if options.log_inputs is None:
        logs = _positive_inputs(options.numbers(outcomes.X))
    else:
        logs = dict.fromkeys(options.log_inputs, (0.0, 0.0))
    features = options.features(outcomes.X, logs)
    classifier = Classifier(replace(pilot, X=features(pilot.X)))
    form, height = classifier.calibrate(
        GateForm.linear(len(features.sources), shared, sharpness), learn_shared
    )
    if options.log_inputs is None and logs:
        features = _choose_logs(classifier, form, features, pilot.X, outcomes.X, intensity)
        form, height = classifier.calibrate(form, learn_shared)
    if not linear and _rarer_outcomes(pilot) >= _FEWEST_FOR_A_KERNEL:
        # A logarithm may only have been the line's best imitation of a curve.
        needed = {column: placement for column, placement in features.logs.items() if column == intensity}
        choices = [features]
        if options.log_inputs is None and needed != features.logs:
            choices.append(options.features(outcomes.X, needed))
        form, features = _with_kernel(classifier, form, height, choices, pilot.X, learn_shared)
    classifier = Classifier(replace(outcomes, X=features(outcomes.X)))
    field = Field(features, classifier.posterior(form))
    evidence = classifier.log_evidence(form) * everything.count.sum() / outcomes.count.sum()
    hurdle = 0.0 if form.kernel is None else _kernel_hurdle(pilot.X)
    return Gate(field, form.shared, float(evidence - hurdle))


def outcomes_to_fit(X: Array, collapsed: Array, groups: Array | None) -> tuple[Outcomes, int | None]:
    """The outcomes by site, and the intensity if they are of an incremental analysis."""
    if groups is None and (groups := incremental_records(X, collapsed)) is not None:
        message = (
            f"The runs look like an incremental analysis of {groups.max() + 1:,} records, and the "
            "probability of collapse is fitted as such. For the response below collapse they still count as "
            "independent: pass the records as groups."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    outcomes = merge_outcomes(X, collapsed, groups)
    ladder = find_ladder(outcomes)
    if groups is None and looks_incremental(X, collapsed):
        message = (
            "An input climbs until each collapse and then starts again, as in an incremental analysis. "
            "Unless the records are passed as groups, the probability of collapse will be far too low."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    if ladder and groups is not None and (risen := ladder.resurrections(X, collapsed, groups)).any():
        message = (
            f"Some groups stand again beyond a collapse, in {list_rows(np.flatnonzero(risen))}. The first "
            "collapse is taken as a group's capacity; if it was only a failure of the solver, remove it."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
        outcomes = merge_outcomes(X[~risen], collapsed[~risen], groups[~risen])
    return outcomes, None if ladder is None else ladder.column


def _rarer_outcomes(outcomes: Outcomes) -> float:
    return float(min(outcomes.count[outcomes.sign == sign].sum() for sign in (1, -1)))


def _positive_inputs(X: Array) -> dict[int, tuple[float, float]]:
    """(origin, knee) of a logarithm for each input whose span lets it differ from a straight line."""
    lower, upper = X.min(axis=0), X.max(axis=0)
    wide = np.flatnonzero((lower > 1e-290) & (upper >= _SMALLEST_LOG_SPAN * lower))
    return {int(column): (0.0, _KNEE * float(lower[column])) for column in wide}


def _choose_logs(
    classifier: Classifier,
    form: GateForm,
    features: FeatureMap,
    pilot: Array,
    X: Array,
    intensity: int | None,
) -> FeatureMap:
    """Take off the logarithms that do not earn their place, and leave the classifier on the chosen features.

    An intensity keeps its logarithm unless the data object, since fragilities are lognormal by convention.
    """
    logs, best = features.logs, classifier.log_evidence(form)
    by_importance = sorted(
        logs, key=lambda column: -round(form.trend_scales[1 + features.positions(column)[0]], 6)
    )
    for column in by_importance[:_MOST_LOG_TRIALS]:
        fewer = {other: placement for other, placement in logs.items() if other != column}
        classifier.X = FeatureMap.standardizing(X, fewer, features.places, features.guides, features.circles)(
            pilot
        )
        evidence = classifier.log_evidence(form)
        if evidence > best + (2 * _LOG_EVIDENCE if column == intensity else -_LOG_EVIDENCE):
            logs, best = fewer, evidence
    kept = {column: logs[column] for column in by_importance[:_MOST_LOG_TRIALS] if column in logs}
    features = FeatureMap.standardizing(X, kept, features.places, features.guides, features.circles)
    classifier.X = features(pilot)
    return features


def _with_kernel(
    classifier: Classifier,
    linear: GateForm,
    height: float,
    choices: list[FeatureMap],
    pilot: Array,
    learn_shared: bool,
) -> tuple[GateForm, FeatureMap]:
    """Quick fits on few support points show whether a kernel pays, and on which features."""

    def fitted(
        start: GateForm, features: FeatureMap, count: int, most_steps: int
    ) -> tuple[GateForm, float, FeatureMap]:
        assert start.kernel is not None
        classifier.X = features(pilot)
        start = replace(start, support=spread_points(classifier.X, start.kernel.lengths, count))
        return *classifier.calibrate(start, learn_shared, most_steps), features

    lengths = np.full(len(choices[0].sources), 1.0 + np.sqrt(pilot.shape[1]))
    start = replace(linear, kernel=Kernel("matern52", lengths), amplitude=2.0 * linear.sharpness)
    trials = [fitted(start, features, _PILOT_SUPPORT, 20) for features in choices]
    form, reached, features = max(trials, key=lambda trial: trial[1])
    hurdle = _kernel_hurdle(pilot)
    if reached > height + hurdle / 2:
        form, reached, _ = fitted(form, features, _SUPPORT, 10)
    return (form, features) if reached > height + hurdle else (linear, choices[0])


def _kernel_hurdle(X: Array) -> float:
    return _KERNEL_EVIDENCE + _EVIDENCE_PER_LENGTH * X.shape[1]
