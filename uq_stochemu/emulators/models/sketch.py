"""Cheap stand-ins for the fields of some models, close to them over one region of the inputs.

A field's mean is a sum over all its sites, for each form in the average, and its variance costs the square of
that. A stand-in is a regression of both on the few kernel centres that matter in the region.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.joint import Correlation, JointField, JointFields
from uq_stochemu.emulators.models.latents import Known, Latent, LogVarianceOf, MeanOf, Values, evaluate
from uq_stochemu.emulators.output_model import OutputModel

# Errors are in standard deviations of a run, or on the scale of a latent that has no units.
_WANTED_ERROR, _WORST_ERROR = 0.02, 1.0
_CANDIDATES, _MOST_CENTRES, _VARIANCE_CENTRES = 384, 160, 24
_VARIANCE_POINTS = 256
_RIDGE = 1e-8


class TooRoughError(Exception):
    """So few centres cannot follow the field."""


@dataclass(frozen=True, eq=False)
class _StandIn:
    """Linear in [1, z, z², covariance(z, centres)] of `field`'s features z, as is its log variance."""

    field: Field
    centres: Array
    mean_weights: Array
    log_variance_weights: Array
    log_variance_range: tuple[float, float]

    @classmethod
    def of(cls, field: Field | AveragedField, X: Array, mean: Array, scatter: Array) -> "_StandIn":
        """Fitted to the field's `mean` at X, where a run has the variance `scatter` about it."""
        leading = field.leading
        support = leading.posterior.support[: None if leading.posterior.hyperparameters.summands else 0]
        candidates = support[:: max(-(-len(support) // _CANDIDATES), 1)]
        plain, kernels = _basis(leading, X, candidates)
        few = slice(None, None, -(-len(X) // _VARIANCE_POINTS))
        log_variance = np.log(np.maximum(field.predict(X[few])[1], 1e-300))
        extremes = float(log_variance.min()), float(log_variance.max())

        variance = np.exp(np.clip(plain @ _regression(plain[few], log_variance), *extremes))
        precision = 1 / np.sqrt(scatter + variance)
        chosen, weights = _greedy_regression(
            plain * precision[:, None], kernels * precision[:, None], mean * precision
        )
        first = np.hstack([plain[few], kernels[few][:, chosen[:_VARIANCE_CENTRES]]])
        return cls(leading, candidates[chosen], weights, _regression(first, log_variance), extremes)

    def mean(self, X: Array) -> Array:
        return _combined(_basis(self.field, X, self.centres), self.mean_weights)

    def predict(self, X: Array) -> tuple[Array, Array]:
        basis = _basis(self.field, X, self.centres)
        log_variance = np.clip(_combined(basis, self.log_variance_weights), *self.log_variance_range)
        return _combined(basis, self.mean_weights), np.exp(log_variance)


@dataclass(frozen=True, eq=False)
class _JointStandIn:
    """The means of joint fields are cheap. Their log variances and correlations are linear in [1, z, z²]."""

    joint: JointFields
    pairs: list[Correlation]
    weights: Array
    ranges: Array

    @classmethod
    def of(cls, joint: JointFields, X: Array) -> "_JointStandIn":
        means, variances = joint.evaluate(X)
        pairs = [each for each in means if isinstance(each, Correlation)]
        logs = [np.log(np.maximum(variances[each], 1e-300)) for each in joint.latents]
        values = np.column_stack(np.broadcast_arrays(*logs, *(means[each] for each in pairs)))
        if not np.isfinite(values).all():
            raise TooRoughError
        weights = _regression(_basis(joint.fields[0], X, X[:0])[0], values)
        return cls(joint, pairs, weights, np.array([values.min(axis=0), values.max(axis=0)]))

    def add_to(self, known: Known, X: Array) -> None:
        latents = self.joint.latents
        values = np.clip(_basis(self.joint.fields[0], X, X[:0])[0] @ self.weights, *self.ranges).T
        known[0].update({each: each.mean(X) for each in latents})
        known[0].update(zip(self.pairs, values[len(latents) :].copy(), strict=True))
        known[1].update(zip(latents, np.exp(values[: len(latents)]), strict=True))


@dataclass(frozen=True, eq=False)
class Sketch:
    """Stand-ins for the latents that are costly. The others answer for themselves."""

    stand_ins: dict[Latent, Latent]
    joints: list[_JointStandIn]

    @classmethod
    def of(cls, models: Sequence[Model], X: Array) -> "Sketch | None":
        """Fitted at the points X; None if no latent is costly, or if one is too rough."""
        stand_ins: dict[Latent, Latent] = {}
        joints = []
        try:
            for latent in dict.fromkeys(latent for model in models for latent in model.latents):
                if isinstance(latent, MeanOf) and isinstance(form := latent.form, OutputModel):
                    rough = _sketched_form(form, X)
                    stand_ins |= {latent: MeanOf(rough), LogVarianceOf(form): LogVarianceOf(rough)}
                elif isinstance(latent, Field | AveragedField):
                    stand_ins[latent] = _StandIn.of(latent, X, latent.mean(X), np.ones(len(X)))  # type: ignore[assignment]
                elif isinstance(latent, JointField) and latent.position == 0:
                    joints.append(_JointStandIn.of(latent.joint, X[:: -(-len(X) // _VARIANCE_POINTS)]))
        except TooRoughError:
            return None
        return cls(stand_ins, joints) if stand_ins or joints else None

    def evaluate(self, X: Array) -> tuple[Values, Values]:
        """As `latents.evaluate`."""
        known: Known = {}, {}
        for joint in self.joints:
            joint.add_to(known, X)
        means, variances = evaluate(X, known=known)
        return (
            Values(lambda latent: means[self.stand_ins.get(latent, latent)]),
            Values(lambda latent: variances[self.stand_ins.get(latent, latent)]),
        )


def _sketched_form(form: OutputModel, X: Array) -> OutputModel:
    mean = form.mean(X)
    inputs = form.variance_inputs(X, mean)
    field = form.log_variance_field
    return replace(
        form,
        mean_field=_StandIn.of(form.mean_field, X, mean, form.aleatoric_variance(X, mean)),  # type: ignore[arg-type]
        # An error of ln(variance) is twice that of the standard deviation.
        log_variance_field=_StandIn.of(field, inputs, field.mean(inputs), np.full(len(X), 2.0)),  # type: ignore[arg-type]
    )


def _basis(field: Field, X: Array, centres: Array) -> tuple[Array, Array]:
    z = field.features(X)
    kernels = field.posterior.hyperparameters.covariance(z, centres) if len(centres) else z[:, :0]
    return np.hstack([np.ones((len(z), 1)), z, z * z]), kernels


def _combined(basis: tuple[Array, Array], weights: Array) -> Array:
    """The weights may end before the last centre."""
    plain, kernels = basis
    size = plain.shape[1]
    return plain @ weights[:size] + kernels[:, : len(weights) - size] @ weights[size:]


def _regression(basis: Array, values: Array) -> Array:
    """Least squares, with just enough of a ridge for columns that are equal or zero."""
    gram = basis.T @ basis
    gram[np.diag_indices_from(gram)] += _RIDGE * np.diagonal(gram) + (np.diagonal(gram) == 0)
    return np.linalg.solve(gram, basis.T @ values)


def _greedy_regression(plain: Array, kernels: Array, values: Array) -> tuple[list[int], Array]:
    """Forward selection among the `kernels` columns; the weights are for `plain`, then for those chosen."""
    if not (np.isfinite(values).all() and np.isfinite(plain).all()):
        raise TooRoughError
    trend = _regression(plain, np.column_stack([kernels, values]))
    rest, target = kernels - plain @ trend[:, :-1], values - plain @ trend[:, -1]
    gram, along, misfit = rest.T @ rest, rest.T @ target, float(target @ target)
    novelty, factor = np.diagonal(gram).copy(), np.zeros((_MOST_CENTRES, len(gram)))
    rounding, chosen, gains = 1e-12 * novelty, [], []
    for step in range(min(_MOST_CENTRES, len(gram))):
        merit = np.divide(along**2, novelty, out=np.zeros(len(gram)), where=novelty > rounding)
        best = int(merit.argmax())
        if misfit < _WANTED_ERROR**2 * len(values) or not merit[best]:
            break
        size = np.sqrt(novelty[best])
        factor[step] = (gram[best] - factor[:step, best] @ factor[:step]) / size
        chosen.append(best)
        gains.append(along[best] / size)
        misfit -= merit[best]
        along, novelty = along - gains[-1] * factor[step], novelty - factor[step] ** 2
    weights = solve_triangular(factor[: len(chosen), chosen], gains) if chosen else np.zeros(0)
    if not np.abs(target - rest[:, chosen] @ weights).max() < _WORST_ERROR:
        raise TooRoughError
    return chosen, np.r_[trend[:, -1] - trend[:, chosen] @ weights, weights]
