"""Latent fields that were fitted together, so that their errors are correlated."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import cast

import numpy as np

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.gp.solvers.basis import JointPosterior

_CHUNK_POINTS = 512  # their loadings stay in the processor's cache, and memory does not grow with all points


@dataclass(frozen=True, eq=False)
class JointFields:
    """Fields whose posteriors load on the same standard normals."""

    fields: tuple[Field, ...]

    def __post_init__(self) -> None:
        posteriors = [each.posterior for each in self.fields]
        if (
            len(
                {
                    each.root.shape[1] if isinstance(each, JointPosterior) else -k
                    for k, each in enumerate(posteriors)
                }
            )
            != 1
        ):
            raise ValueError("Joint fields need posteriors whose roots have the same columns.")

    @cached_property
    def latents(self) -> tuple["JointField", ...]:
        return tuple(JointField(self, k) for k in range(len(self.fields)))

    @single_blas_thread()
    def evaluate(self, X: Array) -> tuple[dict["JointField | Correlation", Array], dict["JointField", Array]]:
        """The means of the fields and of their `Correlation`s, and the fields' variances."""
        if len(X) > _CHUNK_POINTS:
            parts = [self.evaluate(X[at : at + _CHUNK_POINTS]) for at in range(0, len(X), _CHUNK_POINTS)]
            return (
                {each: np.concatenate([part[0][each] for part in parts]) for each in parts[0][0]},
                {each: np.concatenate([part[1][each] for part in parts]) for each in parts[0][1]},
            )
        means: dict[JointField | Correlation, Array] = {}
        variances, loadings = {}, {}
        for latent in self.latents:
            means[latent], loadings[latent], own = latent.shared(X)
            variances[latent] = own + np.einsum("ij,ij->i", loadings[latent], loadings[latent])
        for first, second in combinations(self.latents, 2):
            shared = np.einsum("...j,...j->...", loadings[first], loadings[second])
            means[Correlation(first, second)] = shared / np.sqrt(
                variances[first] * variances[second] + 1e-300
            )
        return means, variances


@dataclass(frozen=True)
class JointField:
    """One of them, as a latent."""

    joint: JointFields
    position: int

    @property
    def field(self) -> Field:
        return self.joint.fields[self.position]

    def mean(self, X: Array) -> Array:
        return self.field.mean(X)

    def predict(self, X: Array) -> tuple[Array, Array]:
        return self.field.predict(X)

    def covariance(self, A: Array, B: Array) -> Array:
        return self.field.covariance(A, B)

    def own_covariance(self, X: Array) -> Array:
        """The part of the covariance that the other fields do not share."""
        posterior = cast("JointPosterior", self.field.posterior)
        return replace(self.field, posterior=replace(posterior, root=posterior.root[:, :0])).covariance(X, X)

    def shared(self, X: Array) -> tuple[Array, Array, Array]:
        """As `JointPosterior.shared`. A constant has one row of loadings."""
        field, posterior = self.field, cast("JointPosterior", self.field.posterior)
        if field.is_constant:
            return field.mean(X), field.scale * posterior.root, np.zeros(len(X))
        mean, loadings, own = posterior.shared(field.features(X))
        own = field.scale**2 * own + field.carried_variance(X)
        return field.offset + field.scale * mean, field.scale * loadings, own


@dataclass(frozen=True)
class Correlation:
    """Of two joint fields' errors at each point. It is known, so no model lists it among its latents."""

    first: JointField
    second: JointField

    @property
    def joint(self) -> JointFields:
        return self.first.joint

    def mean(self, X: Array) -> Array:
        return self.joint.evaluate(X)[0][self]

    def predict(self, X: Array) -> tuple[Array, Array]:
        return self.mean(X), np.zeros(len(X))

    def covariance(self, A: Array, B: Array) -> Array:
        return np.zeros((len(A), len(B)))
