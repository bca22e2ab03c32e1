"""Learn the skew and the tail weight from a normal fit's held-out residuals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uq_stochemu._support.covariance import covariance_root
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.normal import NormalFit, fit_normal
from uq_stochemu.emulators.fitting.weighing import weigh
from uq_stochemu.emulators.laws.scatter import ScatterLaw, blurred
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Coefficients, Skewed, level_of
from uq_stochemu.emulators.shapes.candidates import DEPARTURE, Candidate, HeldOutFit
from uq_stochemu.emulators.shapes.laplace import (
    Approximation,
    LinearParameters,
    Quadratic,
    ShapePrior,
    settled,
)
from uq_stochemu.emulators.tables.options import Options

FEWEST_RUNS = 20
# Prior standard deviations: of the shift and the stretch, which only absorb the normal fit's error, and of
# the three terms of the shape. A term's slope by a covariate has the share `_DRIFT` of the term's own.
_NUISANCE, _SKEW, _TAIL, _LEAN, _DRIFT = 0.3, 0.3, 0.2, 0.03, 0.5
SHAPE_SPREADS = np.array([_SKEW, _TAIL])
# The normal fit is repeated while the shape moves the residuals by more than this, in standard deviations.
_WORTH_A_REFIT, _MOST_REFITS = 0.05, 2
_MOST_INPUTS = 30


def with_scatter(held: HeldOutFit, options: Options, in_doubt: bool = False) -> Candidate:
    """The average of a normal fit and of the shapes of scatter that can be put on it.

    `in_doubt` keeps the uncertainty of skew and tails however normal the runs are, for a scale that was
    fitted to make them so.
    """
    fit = held.fit
    if len(fit.runs.values) < FEWEST_RUNS or not fit.has_scatter:
        return Candidate(fit.log_evidence, lambda: NormalModel(fit.model))
    shape = replace(_ScatterFit.of(held, fit.runs.response), in_doubt=in_doubt)

    def build() -> Model:
        latest = shape
        for _ in range(_MOST_REFITS):
            if latest.is_normal or latest.disturbance < _WORTH_A_REFIT:
                break
            runs = fit.runs.with_response(latest.normalised_response())
            refit = fit_normal(runs, options, latest.fit.model, search=False)
            latest = replace(_ScatterFit.of(HeldOutFit(refit), shape.response), in_doubt=in_doubt)
        if not latest.is_normal:
            return latest.model()
        normal = NormalModel(fit.model)
        return Skewed.unbent(normal) if held.is_scatter_in_doubt else normal

    return Candidate(fit.log_evidence + shape.gain, build)


@dataclass(frozen=True, eq=False)
class ShapeResiduals:
    """Standardised residuals, the share of scatter in their variance, and their covariates."""

    values: Array
    share: Array
    level: Array
    inputs: Array
    weight: float

    def law(self, parameters: Array) -> ScatterLaw:
        shift, stretch, skew, tail, lean = parameters
        variance = self.share * np.exp(2 * np.clip(stretch, -20.0, 20.0))
        total = variance + 1 - self.share
        return ScatterLaw(
            shift * np.sqrt(self.share), np.sqrt(total), blurred((skew, tail, lean), variance / total)
        )

    @cached_property
    def likelihood(self) -> LinearParameters:
        ones = np.ones((len(self.values), 1))
        drifting = np.column_stack([ones, self.level, self.inputs])
        return LinearParameters(
            [ones, ones, drifting, drifting, ones],
            lambda parameters, values: self.law(parameters).logpdf(values),
            lambda parameters, u: self.law(parameters).at_score(u),
            self.values,
            self.weight,
        )

    @cached_property
    def priors(self) -> list[ShapePrior]:
        """Normal scatter; one shape everywhere; and one that moves with the level, or with one input."""
        _, _, skew, tail, lean = (block.start for block in self.likelihood.blocks)

        def prior(share: float, spreads: dict[int, float]) -> ShapePrior:
            every = np.zeros(lean + 1)
            every[[0, 1, *spreads]] = _NUISANCE, _NUISANCE, *spreads.values()
            return ShapePrior(every, DEPARTURE + float(np.log(share)))

        skewed, tailed = {skew: _SKEW}, {tail: _TAIL}
        both, inputs = skewed | tailed | {lean: _LEAN}, self.inputs.shape[1]
        priors = [prior(np.exp(-DEPARTURE), {}), *(prior(1 / 6, each) for each in (both, skewed, tailed))]
        for step, share in enumerate([1 / 16, *[1 / 16 / max(inputs, 1)] * inputs], start=1):
            for term, spread in (skewed | tailed).items():
                drift = {term: spread, term + step: _DRIFT * spread}
                priors += [prior(share, drift), prior(share, both | drift)]
        return priors

    @cached_property
    def posteriors(self) -> list[Approximation]:
        """With their priors' odds. Only the likeliest shape is climbed; the rest are judged from its top."""
        priors, odds = zip(*self.priors, strict=True)
        top: Quadratic = self.likelihood.quadratic(np.zeros(len(priors[0])))
        found = {0: top.posterior(priors[0])}
        while True:
            guesses = [found.get(k) or top.posterior(prior) for k, prior in enumerate(priors)]
            guesses = [
                each._replace(log_evidence=each.log_evidence + odds[k]) for k, each in enumerate(guesses)
            ]
            weights = _weights(guesses)
            # Far from the top a quadratic exaggerates, so the plainest shape is climbed first.
            best = 1 if len(found) == 1 else 1 + int(np.argmax(weights[1:]))
            if weights[0] == 1 or best in found:
                return guesses
            top = self.likelihood.climb(top, priors[best])
            found[best] = settled(top, priors[best])

    @property
    def log_evidence(self) -> float:
        """Of all shapes, the normal one among them."""
        return float(np.logaddexp.reduce([each.log_evidence for each in self.posteriors]))

    @property
    def gain(self) -> float:
        return self.log_evidence - self.posteriors[0].log_evidence


@dataclass(frozen=True, eq=False)
class _ScatterFit:
    """The shape of `response` about the mean and the scatter of `fit`, which may be of other values."""

    fit: NormalFit
    response: Array
    held: HeldOutFit
    levels: tuple[float, float]
    residuals: ShapeResiduals
    in_doubt: bool = False

    @classmethod
    def of(cls, held: HeldOutFit, response: Array) -> "_ScatterFit":
        fit = held.fit
        # A mean that hardly moves has no levels to tell apart.
        low, high = np.quantile(held.moments[0], [0.01, 0.99]) + np.array([-0.1, 0.1]) * fit.runs.scale
        levels = float(low), float(high)
        mean, epistemic, _ = without_each_run(fit, held.rows)
        aleatoric = held.scatter
        return cls(
            fit,
            response,
            held,
            levels,
            _residuals(held, levels, held.rows, response, mean, epistemic, aleatoric),
        )

    @property
    def gain(self) -> float:
        """Far held-out residuals can promise more than the fit lost by them.

        So the evidence is kept below the held-out score, which the evidence of independent runs cannot expect
        to pass.
        """
        stretch, held = len(self.response) / len(self.held.rows), self.held
        gain = stretch * self.residuals.gain
        if self.fit.runs.sites.groups is not None:
            return gain
        log_deviations = np.log(held.scatter / self.residuals.share) / 2
        score = stretch * (self.residuals.log_evidence - float(log_deviations.sum()))
        return min(gain, max(score - self.fit.log_evidence, 0.0))

    @cached_property
    def weights(self) -> Array:
        return _weights(self.residuals.posteriors)

    @property
    def is_normal(self) -> bool:
        return bool(self.weights[0] == 1) and not self.in_doubt

    @cached_property
    def posterior(self) -> tuple[Array, Array]:
        """The mean and covariance of the average over the priors. Normal scatter is the fit as it stands."""
        normal, *shapes = self.residuals.posteriors
        pairs = list(zip(self.weights, [normal._replace(mean=0 * normal.mean), *shapes], strict=True))
        mean = np.sum([weight * each.mean for weight, each in pairs], axis=0)
        parts = [
            weight * (each.covariance + np.outer(each.mean - mean, each.mean - mean))
            for weight, each in pairs
        ]
        return mean, np.sum(parts, axis=0) + self.in_doubt * self.weights[0] * shapes[0].covariance

    @property
    def disturbance(self) -> float:
        """How far `normalised_response` lies from the values that `fit` was given, in standard deviations."""
        law = self.residuals.law(self.residuals.likelihood.parameters(self.posterior[0]))
        mean, epistemic, aleatoric = without_each_run(self.fit, self.held.rows)
        given = (self.held.values - mean) / np.sqrt(epistemic + aleatoric)
        return float(np.std(law.deviation * law.score(self.residuals.values) - given))

    def normalised_response(self) -> Array:
        """Each run moved to where a normal law would have put it, so that no far run sways the next fit."""
        rows = np.arange(len(self.response))
        mean, epistemic, aleatoric = without_each_run(self.fit, rows)
        residuals = _residuals(self.held, self.levels, rows, self.response, mean, epistemic, aleatoric)
        law = residuals.law(residuals.likelihood.parameters(self.posterior[0]))
        return mean + np.sqrt(epistemic + aleatoric) * (
            law.mean + law.deviation * law.score(residuals.values)
        )

    def model(self) -> Skewed:
        mean, covariance = self.posterior
        _, _, skew, tail, lean = self.residuals.likelihood.blocks
        shape = [skew.start, tail.start, lean.start, skew.start + 1, tail.start + 1]
        moving = [k for k in shape if covariance[k, k] > 0]
        # The normal form's own latents hold all of the shift and the stretch that the shape does not explain.
        factor = np.linalg.cholesky(covariance[np.ix_(moving, moving)])
        root = np.linalg.solve(factor, covariance[np.ix_(moving, [0, 1, *shape])]).T
        fields, inputs = [], self.residuals.inputs.shape[1]
        by_inputs = [slice(block.start + 2, block.stop) for block in (skew, tail)]
        for slopes in by_inputs if any(mean[each].any() for each in by_inputs) else ():
            own = np.pad(covariance_root(covariance[slopes, slopes]), ((1, inputs), (0, 0)))
            fields.append(
                replace(self.held.polynomial, coefficients=np.pad(mean[slopes], (1, inputs)), root=own)
            )
        coefficients = Coefficients(mean[[0, 1, *shape]], root)
        return Skewed(
            NormalModel(self.fit.model),
            coefficients,
            self.levels,
            tuple(fields),
            self.held.is_scatter_in_doubt,
        )


def _weights(posteriors: list[Approximation]) -> Array:
    """Normal scatter is weighed against all shapes together, which would each be dropped for their number."""
    normal, *shapes = (each.log_evidence for each in posteriors)
    plain, shaped = weigh([normal, float(np.logaddexp.reduce(shapes))])
    return np.r_[plain, shaped * weigh(shapes)]


def _residuals(
    held: HeldOutFit, levels: tuple[float, float], rows: Array, response: Array, *moments: Array
) -> ShapeResiduals:
    runs, (mean, epistemic, aleatoric) = held.fit.runs, moments
    total, X = epistemic + aleatoric, runs.sites.X[runs.place[rows]]
    inputs = held.polynomial.features(X)
    inputs = inputs if inputs.shape[1] <= _MOST_INPUTS else inputs[:, :0]
    return ShapeResiduals(
        (response[rows] - mean) / np.sqrt(total),
        aleatoric / total,
        level_of(mean, levels),
        inputs,
        held.weight,
    )


def without_each_run(fit: NormalFit, rows: Array) -> tuple[Array, Array, Array]:
    """Held-out moments in which a run's replications, unless they share its group, help to place the mean."""
    runs, place = fit.runs, fit.runs.place[rows]
    mean, epistemic, aleatoric = (part[place] for part in fit.held_out)
    aleatoric = np.maximum(aleatoric, (1e-9 * runs.scale) ** 2)
    if runs.sites.groups is not None:
        return mean, epistemic, aleatoric
    others = runs.sites.count[place] - 1
    excess = np.bincount(runs.place, runs.response - fit.held_out.mean[runs.place])[place] - (
        runs.response[rows] - mean
    )
    pull = epistemic / (aleatoric + others * epistemic)
    return mean + pull * excess, pull * aleatoric, aleatoric
