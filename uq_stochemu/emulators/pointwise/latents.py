"""A model's latents at one point, each field by one compiled call."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.joint import Correlation, JointField
from uq_stochemu.emulators.models.latents import Known, Latent, LogVarianceOf, MeanOf
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.pointwise.fields import NoShortcutError, Pointwise, pointwise, pointwise_joint


class PointwiseLatents:
    """The `latents`, and what they rest on, in the order of `names`. Those in `uncertain` get a variance.

    `rounded` is as in `pointwise`.
    """

    def __init__(
        self, latents: Sequence[Latent], uncertain: Collection[Latent], rounded: bool = False
    ) -> None:
        scatters = [each for each in dict.fromkeys(latents) if isinstance(each, LogVarianceOf)]
        joints = dict.fromkeys(
            each.joint
            for each in latents
            if isinstance(each, Correlation) or (isinstance(each, JointField) and each in uncertain)
        )
        self._joints = [pointwise_joint(joint) for joint in joints]
        shared = [each for names, _ in self._joints for each in names]
        alone = dict.fromkeys([*(MeanOf(each.form) for each in scatters), *latents])
        fields = [each for each in alone if each not in scatters and each not in shared]
        self.names: list[Latent] = [*fields, *scatters, *shared]
        self.uncertain = uncertain
        self._fields = [_latent(each, each in uncertain, rounded) for each in fields]
        self._scatters = [
            (pointwise_scatter(normal_form(each.form), each in uncertain), fields.index(MeanOf(each.form)))
            for each in scatters
        ]

    def __call__(self, x: Array) -> list[tuple[float, float]]:
        """The mean and the variance of each. x has one spare entry after the inputs, which is overwritten."""
        values = [field(x) for field in self._fields]
        for scatter, location in self._scatters:
            variance, log_variance_variance = scatter(x, values[location][0])
            values.append((math.log(variance) if variance else -math.inf, log_variance_variance))
        for _, joint in self._joints:
            values += joint(x)
        return values


# By model, and then by whether the variances are wanted. None marks a model that has no shortcut.
_PREPARED: WeakKeyDictionary[Model, dict[bool, PointwiseLatents | None]] = WeakKeyDictionary()


def known_at_point(models: Sequence[Model], point: Array, epistemic: bool) -> Known:
    """For `evaluate`: all that the compiled calls give of the models' latents at one (inputs,) point."""
    means: dict[Latent, Array] = {}
    variances: dict[Latent, Array] = {}
    x = np.append(point, 0.0)
    for model in models:
        prepared = _PREPARED.setdefault(model, {})
        if epistemic not in prepared:
            prepared[epistemic] = _prepare(model, epistemic)
        if (latents := prepared[epistemic]) is not None:
            found = np.array(latents(x)).reshape(-1, 2, 1)
            means.update(zip(latents.names, found[:, 0], strict=True))
            pairs = zip(latents.names, found[:, 1], strict=True)
            variances.update((each, variance) for each, variance in pairs if each in latents.uncertain)
    return means, variances


def _prepare(model: Model, epistemic: bool) -> PointwiseLatents | None:
    """Few laws use the variance of their scatter, so that is left to the general methods."""
    uncertain = {each for each in model.latents if epistemic and not isinstance(each, LogVarianceOf)}
    with suppress(NoShortcutError):
        return PointwiseLatents(model.latents, uncertain)
    return None


def pointwise_scatter(
    form: OutputModel, with_variance: bool = False
) -> Callable[[Array, float], tuple[float, float]]:
    """(x, the mean there) → the aleatoric variance and that of its ln. x's spare entry takes the mean."""
    log_variance = pointwise(form.log_variance_field, with_variance)
    lowest, highest = form.log_variance_range

    def scatter(x: Array, mean: float) -> tuple[float, float]:
        x[-1] = mean
        value, variance = log_variance(x)
        return form.noise_scale * math.exp(min(max(value, lowest), highest)), variance

    return scatter


def normal_form(form: object) -> OutputModel:
    if not isinstance(form, OutputModel):
        raise NoShortcutError
    return form


def _latent(latent: Latent, with_variance: bool, rounded: bool) -> Pointwise:
    if isinstance(latent, MeanOf):
        latent = normal_form(latent.form).mean_field
    with suppress(NoShortcutError):  # a parameter or a low-rank field answers by its own methods
        return pointwise(latent.field if isinstance(latent, JointField) else latent, with_variance, rounded)
    if with_variance:
        return lambda x: tuple(part.item() for part in latent.predict(x[None, :-1]))
    return lambda x: (latent.mean(x[None, :-1]).item(), 0.0)
