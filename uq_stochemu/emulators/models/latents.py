"""The unknowns of a model: Gaussian fields and parameters. Only joint fields are correlated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol, TypeAlias

import numpy as np

from uq_stochemu._support.covariance import covariance_root
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.joint import Correlation, JointField
from uq_stochemu.emulators.output_model import Moments


class Latent(Protocol):
    """A Gaussian field over checked points (n, inputs), such as a `Field`. It is a key, so it must hash."""

    def mean(self, X: Array, /) -> Array: ...

    def predict(self, X: Array, /) -> tuple[Array, Array]:
        """Mean and epistemic variance, each (n,)."""

    def covariance(self, A: Array, B: Array, /) -> Array: ...


Known: TypeAlias = tuple[dict[Latent, Array], dict[Latent, Array]]


class NormalForm(Protocol):
    """A fitted normal law: an `OutputModel`, or an average of them, whose `leading` is the weightiest."""

    def mean(self, X: Array) -> Array: ...

    def aleatoric_variance(self, X: Array, mean: Array | None = None) -> Array: ...

    def moments(self, X: Array) -> Moments: ...

    def gradients(self, X: Array) -> Moments: ...

    def mean_covariance(self, A: Array, B: Array) -> Array: ...

    def log_variance_variance(self, X: Array, mean: Array | None = None) -> Array: ...

    def log_variance_covariance(self, A: Array, B: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Parameter:
    """A latent that is the same at every point.

    For correlated parameters, take standard normal ones and let the link apply a root of their covariance.
    """

    value: float = 0.0
    variance: float = 1.0

    def mean(self, X: Array) -> Array:
        return np.full(len(X), self.value)

    def predict(self, X: Array) -> tuple[Array, Array]:
        return self.mean(X), np.full(len(X), self.variance)

    def covariance(self, A: Array, B: Array) -> Array:
        return np.full((len(A), len(B)), self.variance)


@dataclass(frozen=True)
class MeanOf:
    """The mean of a normal form. Those of one form are equal, so models that share it share the work."""

    form: NormalForm

    def mean(self, X: Array) -> Array:
        return self.form.mean(X)

    def predict(self, X: Array) -> tuple[Array, Array]:
        return self.form.moments(X)[:2]

    def covariance(self, A: Array, B: Array) -> Array:
        return self.form.mean_covariance(A, B)


@dataclass(frozen=True)
class LogVarianceOf:
    """ln(aleatoric variance) of a normal form; -∞ where there is no scatter."""

    form: NormalForm

    def mean(self, X: Array, mean: Array | None = None) -> Array:
        return _log(self.form.aleatoric_variance(X, mean))

    def predict(self, X: Array) -> tuple[Array, Array]:
        mean = self.form.mean(X)
        return self.mean(X, mean), self.form.log_variance_variance(X, mean)

    def covariance(self, A: Array, B: Array) -> Array:
        return self.form.log_variance_covariance(A, B)


@dataclass(frozen=True)
class SharedError:
    """The key of the normals that the joint fields beside `first` share."""

    first: JointField


def _log(variance: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(variance)


class Values(dict[Latent, Array]):
    """An array for each latent, worked out when it is first asked for."""

    def __init__(self, compute: Callable[[Latent], Array]) -> None:
        self._compute = compute

    def __missing__(self, latent: Latent) -> Array:
        self[latent] = self._compute(latent)
        return self[latent]

    def but(self, latent: Latent, value: Array) -> "Values":
        """The same, with one latent's array replaced."""
        changed = Values(self.__getitem__)
        changed[latent] = value
        return changed

    def broken(self) -> Array:
        """Where some value asked for so far is not finite; the logarithm of no scatter may be -∞."""
        found = np.zeros((), dtype=bool)
        for latent, value in self.items():
            found = found | ~(value < np.inf if isinstance(latent, LogVarianceOf) else np.isfinite(value))
        return found

    def take(self, index: Any) -> "Values":
        """The same, with every array indexed."""
        return Values(lambda latent: self[latent][index])

    def at_points(self, points: Array) -> "Values":
        """The same at some of the points, which lie along the last axis."""
        return Values(lambda latent: self[latent].take(points, axis=-1))


def evaluate(X: Array, epistemic: bool = True, known: Known | None = None) -> tuple[Values, Values]:
    """The means and the variances of any latents at X, each (n,) and computed once, if at all.

    With `epistemic`, the variances are expected to be needed, so a field works out both in one pass.
    `known` holds the means and the variances that are at hand already.
    """
    evaluation = _Memo(X, epistemic, known or ({}, {}))
    return Values(evaluation.mean), Values(evaluation.variance)


def steadied(variances: Values, at_runs: Values) -> Values:
    """The variances of locations and gates, at most those `at_runs`. Scatter and shape are as fitted."""

    def variance(latent: Latent) -> Array:
        is_scatter = isinstance(latent, JointField) and latent.position > 0
        most = 0.0 if is_scatter or isinstance(latent, LogVarianceOf | Parameter) else at_runs[latent].max()
        return np.minimum(variances[latent], most)

    return Values(variance)


def draw_latents(X: Array, normals: Callable[[Any, int], Array], mirrored: bool = False) -> Values:
    """Joint (draws, n) values of any latents at X, from standard normals (draws, count) for each.

    What joint fields share is drawn from the normals of `SharedError`.

    With `mirrored`, as many draws again follow, whose errors have the other sign.
    """
    means, _ = evaluate(X, epistemic=False)

    shared = cache(normals)

    def draw_joint(latent: JointField) -> Array:
        _, loadings, own = latent.shared(X)
        errors = shared(SharedError(latent.joint.latents[0]), loadings.shape[1]) @ loadings.T
        if own.any():
            errors = errors + normals(latent, len(X)) @ covariance_root(latent.own_covariance(X)).T
        return errors

    def draw(latent: Latent) -> Array:
        if isinstance(latent, Parameter):
            errors = np.sqrt(latent.variance) * normals(latent, len(X))[:, :1]
        elif isinstance(latent, JointField):
            errors = draw_joint(latent)
        else:
            errors = normals(latent, len(X)) @ covariance_root(latent.covariance(X, X)).T
        return means[latent] + (np.vstack([errors, -errors]) if mirrored else errors)

    return Values(draw)


class _Memo:
    def __init__(self, X: Array, epistemic: bool, known: Known) -> None:
        self._X, self._epistemic = X, epistemic
        self._means, self._variances = known

    def mean(self, latent: Latent) -> Array:
        location = self.mean(MeanOf(latent.form)) if isinstance(latent, LogVarianceOf) else None
        if latent not in self._means:
            if isinstance(latent, LogVarianceOf):
                self._means[latent] = latent.mean(self._X, location)
            elif self._epistemic or isinstance(latent, Correlation):
                self._predict(latent)
            else:
                self._means[latent] = latent.mean(self._X)
        return self._means[latent]

    def variance(self, latent: Latent) -> Array:
        if isinstance(latent, LogVarianceOf):
            return latent.form.log_variance_variance(self._X, self.mean(MeanOf(latent.form)))
        if latent not in self._variances:
            self._predict(latent)
        return self._variances[latent]

    def _predict(self, latent: Latent) -> None:
        if isinstance(latent, MeanOf):
            self._means[latent], self._variances[latent], aleatoric = latent.form.moments(self._X)
            self._means[LogVarianceOf(latent.form)] = _log(aleatoric)
        elif isinstance(latent, JointField | Correlation):
            means, variances = latent.joint.evaluate(self._X)
            self._means.update(means.items())
            self._variances.update(variances.items())
            self._variances.update({each: np.zeros(len(self._X)) for each in means if each not in variances})
        else:
            self._means[latent], self._variances[latent] = latent.predict(self._X)
