"""The predicted distribution of a new run."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from uq_stochemu._support.covariance import covariance_root
from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.emulators.laws.elementary import NormalLaw
from uq_stochemu.emulators.laws.mixed import with_collapse
from uq_stochemu.emulators.laws.stacked import StackedLaw
from uq_stochemu.emulators.models.prediction import OutputPrediction
from uq_stochemu.emulators.output_model import Moments
from uq_stochemu.emulators.output_scale import OutputScale


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveDistribution:
    """The law of a new run on the modelling scale, which `scale` converts to y's units.

    It is Normal(mean, variance), as in eq. 1, unless the emulator has learned another shape.

    Arrays have the shape (n,) or (n, outputs), and arguments broadcast against it: `sf(t[:, None])` gives one
    row for each threshold of a single output. The attributes are on the modelling scale and given no
    collapse. `median` and the methods are in y's units, and count a collapse as a response of +∞.
    """

    _outputs: tuple[OutputPrediction, ...]
    shape: tuple[int, ...]
    scale: OutputScale = field(default_factory=OutputScale)
    collapse_probability: Array | None = None
    noise_correlation: Array | None = None
    # Gives independent normals each point's own correlation, where that is not the overall one.
    _correlated: Callable[[Array], Array] | None = None

    @classmethod
    def normal(
        cls,
        moments: Moments,
        scale: OutputScale = OutputScale(),  # noqa: B008 (it is frozen)
        collapse_probability: Array | None = None,
    ) -> "PredictiveDistribution":
        """From (n,) or (n, outputs) moments."""
        by_output = np.reshape(moments, (3, len(moments.mean), -1)).transpose(2, 0, 1)
        outputs = (OutputPrediction.normal(Moments(*each), np.zeros(len(each.T)).copy) for each in by_output)
        return cls(tuple(outputs), moments.mean.shape, scale, collapse_probability)

    @cached_property
    def mean(self) -> Array:
        return self._stacked([each.totals[0] for each in self._outputs])

    @cached_property
    def epistemic_variance(self) -> Array:
        """The part of the variance that more runs would remove."""
        return self._stacked([each.moments.epistemic_variance for each in self._outputs])

    @cached_property
    def aleatoric_variance(self) -> Array:
        """The part that is the simulator's own scatter."""
        return self._stacked([each.moments.aleatoric_variance for each in self._outputs])

    @cached_property
    def law(self) -> Law:
        """On the modelling scale, collapse included."""
        return with_collapse(self._standing, self.collapse_probability)

    @property
    def log_output(self) -> bool:
        return self.scale.logged

    @property
    def variance(self) -> Array:
        return self._stacked([each.totals[1] for each in self._outputs])

    @cached_property
    def log_variance_variance(self) -> Array:
        """Epistemic variance of ln(aleatoric_variance)."""
        return self._stacked([each.log_variance_variance for each in self._outputs])

    @property
    def median(self) -> Array:
        return self.quantile(0.5)

    @property
    def given_no_collapse(self) -> "PredictiveDistribution":
        return replace(self, collapse_probability=None)

    @property
    def is_normal(self) -> bool:
        """Whether y, or ln y under `log_output`, is normal given no collapse."""
        return all(isinstance(each.law, NormalLaw) for each in self._outputs)

    def by_output(self) -> list["PredictiveDistribution"]:
        """The (n,) distribution of each output, given no collapse."""
        return [PredictiveDistribution((each,), self.shape[:1], self.scale) for each in self._outputs]

    def quantile(self, q: Any) -> Array:
        """The response that is not exceeded with probability q."""
        level = self._argument(q, "q")
        if np.any((level < 0) | (level > 1)):
            raise ValueError(f"q must lie between 0 and 1; got {level.min():g} to {level.max():g}.")
        return self.scale.to_units(self.law.quantile(level))

    def cdf(self, y: Any) -> Array:
        return self.law.cdf(self._on_scale(y))

    def sf(self, y: Any) -> Array:
        """P(response > y), accurate far into the tail."""
        return self.law.sf(self._on_scale(y))

    def logpdf(self, y: Any) -> Array:
        """ln of the density of y itself, so under `log_output` it holds the Jacobian -ln y.

        At a finite value that runs take exactly, such as zero or a count, it is ln of that probability.
        """
        return log_density(self.law, self.scale, self._argument(y, "y"))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Array:
        """Draws of shape (*size, *mean.shape): independent between points, correlated between outputs."""
        generator = as_generator(random_state)
        draws = () if size is None else tuple(np.atleast_1d(size))
        if not all(isinstance(count, np.integer) and count >= 0 for count in draws):
            raise ValueError(f"size must be None, a count of draws or a tuple of counts; got {size!r}.")
        normal = generator.standard_normal(draws + self.shape)
        if self._correlated is not None:
            normal = self._correlated(normal)
        elif self.noise_correlation is not None and len(self.shape) == 2:
            normal = normal @ covariance_root(self.noise_correlation).T
        values = self.scale.to_units(self._standing.at_score(normal))
        if self.collapse_probability is not None:
            uniform = generator.random(draws + self.shape[:1] + (1,) * (len(self.shape) - 1))
            values = np.where(uniform < self.collapse_probability, np.inf, values)
        return values

    def __repr__(self) -> str:
        names = "mean", "epistemic_variance", "aleatoric_variance", "collapse_probability"
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    @cached_property
    def _standing(self) -> Law:
        laws = [each.law for each in self._outputs]
        if len(self.shape) == 1:
            return laws[0]
        return NormalLaw(self.mean, self.variance) if self.is_normal else StackedLaw(laws)

    def _stacked(self, by_output: list[Array]) -> Array:
        return np.stack(by_output, axis=1).reshape(self.shape)

    def _on_scale(self, y: Any) -> Array:
        return self.scale.to_model(self._argument(y, "y"))

    def _argument(self, values: Any, name: str) -> Array:
        array = np.asarray(values, dtype=float)
        if np.isnan(array).any():
            raise ValueError(f"{name} holds NaN, first at position {np.flatnonzero(np.isnan(array))[0]}.")
        try:
            np.broadcast_shapes(array.shape, self.shape)
        except ValueError:
            raise ValueError(
                f"{name} of shape {array.shape} does not broadcast against predictions of shape "
                f"{self.shape}. For several values at every point, "
                f"pass {name}[:{', None' * len(self.shape)}]."
            ) from None
        return array


def log_density(law: Law, scale: OutputScale, y: Array) -> Array:
    """ln of the density in y's units, or of the mass where y is a finite atom."""
    z = scale.to_model(y)
    mass = law.log_mass(z)
    return np.where((mass > -np.inf) & (z < np.inf), mass, law.logpdf(z) + scale.log_slope(y))[()]
