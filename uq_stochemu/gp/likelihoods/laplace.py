"""The one fitter of coefficients with normal priors, under any likelihood.

Newton's method finds their mode, Laplace's method gives their covariance and the evidence, and the priors of
whole blocks of them climb that evidence (as in Wood, Pya and Säfken 2016).
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri, dtrtrs

from uq_stochemu._support.types import Array

_TOLERANCE = 0.03  # in nats
_MOST_HALVINGS = 12
# A climb may yet gain this many times what its next step promises, and these nats more.
_PATIENCE, _MARGIN = 2, 1.0
_STALL = 4  # a promise is believed no further than what this many rounds have just gained
# The prior standard deviation of ln(a block's deviation), and the longest step that this may take.
_BLOCK_SPREAD, _BLOCK_STEP = 1.5, 1.0


class Approximation(NamedTuple):
    """A posterior of the coefficients, with the log evidence of its prior."""

    mean: Array
    covariance: Array
    log_evidence: float

    def part(self, chosen: Array | slice) -> "Approximation":
        return self._replace(mean=self.mean[chosen], covariance=self.covariance[chosen][:, chosen])

    def occam(self, spreads: Array, chosen: Array | slice) -> float:
        """ln(prior / posterior density) of some coefficients at their mean: what their freedom costs."""
        (mean, covariance, _), spreads = self.part(chosen), spreads[chosen]
        narrowed = covariance / np.outer(spreads, spreads)
        return float(np.linalg.slogdet(narrowed)[1] - np.sum((mean / spreads) ** 2)) / 2


class Quadratic(NamedTuple):
    """The log likelihood near the coefficients `at`. Their priors are independent and normal about zero.

    A prior standard deviation, or *spread*, of 0 holds a coefficient there.
    """

    at: Array
    value: float
    gradient: Array
    information: Array

    def posterior(self, spreads: Array) -> Approximation:
        factor, whitened, log_evidence = self._solved(spreads)
        root = dtrtri(factor, lower=True)[0] * spreads
        return Approximation(whitened @ root, root.T @ root, log_evidence)

    def log_evidence(self, spreads: Array) -> float:
        return self._solved(spreads)[2]

    def settled(self, spreads: Array) -> Approximation:
        """The posterior about `at` itself, with no credit for what a further step promises."""
        return self._replace(
            gradient=np.where(spreads > 0, _precision(spreads) * self.at, self.gradient)
        ).posterior(spreads)

    def _solved(self, spreads: Array) -> tuple[Array, Array, float]:
        pull = self.information @ self.at
        at_zero, slope = self.value - self.at @ (self.gradient + pull / 2), self.gradient + pull
        factor = _factor(self.information, spreads)
        whitened = dtrtrs(factor, spreads * slope, lower=True)[0]
        return factor, whitened, float(at_zero + whitened @ whitened / 2 - np.log(np.diagonal(factor)).sum())


class PriorBlocks:
    """Coefficients of one positive label share a factor on their `first` spreads, with a lognormal prior."""

    def __init__(self, first: Array, labels: Array) -> None:
        self.first = first
        _, self._leaders, self._labels = np.unique(labels, return_index=True, return_inverse=True)
        self._is_learned = labels[self._leaders] > 0

    def retuned(self, spreads: Array, mean: Array, variance: Array) -> tuple[Array, float, float]:
        """A Newton step on the log evidence, the gain that it promises, and what the deviations cost now."""
        logs = np.log(spreads / self.first)[self._leaders]
        shares = np.clip(1 - variance / spreads**2, 0.0, 1.0)
        settled, size = np.bincount(self._labels, shares), np.bincount(self._labels, (mean / spreads) ** 2)
        information = 2 * np.bincount(self._labels, shares**2) * self._is_learned
        slope = (size - settled - logs / _BLOCK_SPREAD**2) * self._is_learned
        curvature = np.maximum(information, size) + _BLOCK_SPREAD**-2
        step = np.clip(slope / curvature, -_BLOCK_STEP, _BLOCK_STEP)
        price = -np.sum((logs / _BLOCK_SPREAD) ** 2 + np.log1p(information * _BLOCK_SPREAD**2)) / 2
        return spreads * np.exp(step)[self._labels], float(slope @ step) / 2, float(price)


class Top(NamedTuple):
    """Where a climb ended: the coefficients are Normal(mean, root·rootᵀ) under the prior `spreads`.

    `step` is the one that was too small to be worth another round.
    """

    quadratic: Quadratic
    root: Array
    spreads: Array
    log_evidence: float
    step: Array

    @property
    def mean(self) -> Array:
        return self.quadratic.at

    @property
    def freedom(self) -> float:
        """The effective number of coefficients."""
        free = self.spreads > 0
        return float(np.sum(1 - np.sum(self.root[free] ** 2, axis=1) / self.spreads[free] ** 2))


class LogLikelihood(ABC):
    """A log likelihood of some coefficients.

    If its curvature is dear, it is worked out every `steps_a_round` steps, with BFGS updates in between.
    """

    steps_a_round = 1

    @abstractmethod
    def value(self, coefficients: Array) -> float: ...

    @abstractmethod
    def quadratic(self, coefficients: Array) -> Quadratic: ...

    def gradient(self, coefficients: Array) -> Array:
        return self.quadratic(coefficients).gradient

    def around(self, coefficients: Array, spreads: Array) -> tuple[Quadratic, Array, Array]:
        """The `quadratic`, its posterior's root, and the slope of any further term for the mode."""
        here = self.quadratic(coefficients)
        return here, posterior_root(here.information, spreads), np.zeros(len(coefficients))

    def climb(
        self,
        start: Array,
        spreads: Array,
        rounds: int,
        blocks: PriorBlocks | None = None,
        rival: float = -math.inf,
    ) -> Top:
        """It stops early once the log evidence `rival` is out of reach. The `blocks`' spreads are learned."""
        point, is_last, values = start * (spreads > 0), False, []
        best, stale, steadiest, least_left = -math.inf, 0, None, math.inf
        for left in range(rounds, -1, -1):
            here, root, tilt = self.around(point, spreads)
            precision, free = _precision(spreads), spreads > 0
            slope = here.gradient + tilt - precision * point
            step = root @ (root.T @ slope)
            promise, tuned, tuning, price = float(step @ slope) / 2, spreads, 0.0, 0.0
            if blocks is not None:
                tuned, tuning, price = blocks.retuned(
                    spreads, point + step, np.einsum("ij,ij->i", root, root)
                )
            occam = np.log(root.diagonal()[free] / spreads[free]).sum() - precision @ point**2 / 2
            top = Top(here, root, spreads, here.value + float(occam) + price, step * (promise < _TOLERANCE))
            values.append(here.value)
            gained = here.value - values[-1 - _STALL] if len(values) > _STALL else math.inf
            is_hopeless = top.log_evidence + _PATIENCE * (min(promise, gained) + tuning) + _MARGIN < rival
            best, stale = (top.log_evidence, 0) if top.log_evidence > best + _TOLERANCE else (best, stale + 1)
            if steadiest is None or promise + tuning < least_left:
                steadiest, least_left = top, promise + tuning
            if blocks is not None and stale > 2 * _STALL:  # it circles: the steadiest round is the nearest
                return steadiest
            if is_last or not left or is_hopeless or not promise + tuning >= _TOLERANCE:
                break
            point, is_last = self._round(top, slope, tilt)
            if point is here.at and (tuning < _TOLERANCE or promise > 1):
                break
            is_last &= tuning < _TOLERANCE and self.steps_a_round > 1
            if promise < len(point):  # far from the mode, the posterior is no guide to the prior
                spreads = tuned
        return top

    def _round(self, top: Top, slope: Array, tilt: Array) -> tuple[Array, bool]:
        """Steps from one curvature, each halved until it gains: the point, and whether it is the top."""
        point, precision, root, inverse = top.mean, _precision(top.spreads), top.root, None

        def height(at: Array, value: float) -> float:
            return value + float(tilt @ at - precision @ at**2 / 2)

        here = height(point, top.quadratic.value)
        for left in range(self.steps_a_round - 1, -1, -1):
            step = root @ (root.T @ slope) if inverse is None else inverse @ slope
            if point is not top.mean and step @ slope < 2 * _TOLERANCE:
                return point, True
            for _ in range(_MOST_HALVINGS):
                if (reached := height(point + step, self.value(point + step))) > here + 0.1 * step @ slope:
                    break
                step = step / 2
            if not reached > here:
                return point, True
            point, here = point + step, reached
            if left:
                slope, before = self.gradient(point) + tilt - precision * point, slope
                inverse = _updated(root @ root.T if inverse is None else inverse, step, before - slope)
        return point, False


def posterior_root(information: Array, spreads: Array) -> Array:
    """Upper triangular, of the posterior covariance. A `LinAlgError` says that there is none."""
    return spreads[:, None] * dtrtri(_factor(information, spreads), lower=True)[0].T


def _factor(information: Array, spreads: Array) -> Array:
    precision = np.outer(spreads, spreads) * information
    precision.flat[:: len(spreads) + 1] += 1 + 1e-13 * np.abs(precision.diagonal())
    factor, failed = dpotrf(precision, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The posterior's curvature is not positive definite.")
    return factor


def _precision(spreads: Array) -> Array:
    return np.divide(1.0, spreads**2, out=np.zeros(len(spreads)), where=spreads > 0)


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    if (along := step @ change) <= 0:
        return inverse
    image = inverse @ change
    mixed = np.outer(image, step)
    return inverse + ((1 + change @ image / along) * np.outer(step, step) - mixed - mixed.T) / along
