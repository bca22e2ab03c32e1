"""Fit one entry: its fields' priors and their start, for the engine's one fitter."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import factorial, ndtri
from scipy.stats import rankdata

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.families.bases import Bases, FieldBasis, ridge
from uq_stochemu.emulators.fitting.families.entries import Entrant, Entries
from uq_stochemu.emulators.fitting.families.likelihood import FamilyLikelihood
from uq_stochemu.emulators.laws.coarse import CoarseLaw
from uq_stochemu.emulators.laws.scales import Bounds
from uq_stochemu.emulators.models.joint import JointFields
from uq_stochemu.emulators.tables.training import even_draws
from uq_stochemu.gp.likelihoods.fields import FieldFitter, run_derivatives
from uq_stochemu.gp.likelihoods.laplace import Top

_DEGREE = 6
_SCORE_TEST_SLACK, _LINK_GAIN, _WORST_RUN = 1.5, 4.0, 4.0  # a factor, and nats
_WHOLES = 2.0  # the prior standard deviation of the location's constant, in spreads of all runs
_TRUST = 10.0  # the runs that a guess at one run is worth, in projecting the start on the basis
_WIDER = (0.0, 0.4, 1.0)  # starts that are tried for ln(scatter): one far run can sink a narrow one
_SHAPE_DRIFT = 2.0  # a shape moves as ln(scatter) does, times this many of its own prior deviations


@dataclass(frozen=True, eq=False)
class FamilyFit:
    """`price` is ln of the prior odds of the entry and its bases, and of the Jacobian to the response."""

    entry: Entrant
    likelihood: FamilyLikelihood
    bases: Bases
    chosen: list[FieldBasis]
    fitter: FieldFitter
    found: Top
    price: float

    @cached_property
    def log_evidence(self) -> float:
        """That of a density of the response, times the entry's prior odds."""
        return self.found.log_evidence + self.price + self._laplace_error

    @cached_property
    def predictors(self) -> list[Array]:
        return self.fitter.fields(self.found.mean)

    @cached_property
    def run_derivatives(self) -> tuple[Array, Array]:
        """The slopes and the curvatures of each run's log likelihood."""
        with np.errstate(all="ignore"):
            steps = self.likelihood.steps(self.predictors)[0]
            return run_derivatives(self.likelihood.log_likelihoods, self.predictors, steps)[1:]

    @property
    def _laplace_error(self) -> float:
        """What each run's likelihood lacks of its parabola, a deviation of the location away (Cseke and
        Heskes 2011). A rich basis can thread a sharp peak through the runs, which the mode alone rewards.
        """
        (first, *others), (slopes, curvatures) = self.predictors, self.run_derivatives
        loadings = self.fitter.designs[0].columns @ self.found.root[self.fitter.parts[0]]
        moves = np.linalg.norm(loadings, axis=1) * np.array([[0.0], [-1.0], [1.0]])
        with np.errstate(all="ignore"):
            values = self.likelihood.log_likelihoods([first + moves, *others])
            misses = values - values[0] - slopes[0] * moves + curvatures[0, 0] * moves**2 / 2
        # At a mode no run's parabola falls by more than half a nat there, so no run has more to give back.
        return float(np.minimum(np.fmax(np.logaddexp(*misses[1:]) - np.log(2), -_WORST_RUN), 0.5).sum())

    def guessing(self, entries: Entries) -> Entries:
        """The entries, with this fit's moments as their guesses."""
        if len(self.entry.placement.states):
            return entries
        return entries.with_moments(self.entry, *self.likelihood.law(self.predictors).moments())

    def working_response(self) -> tuple[Array, Array]:
        """Where one step of Fisher scoring would put the location at each run, and the run's information."""
        (slopes, curvatures), information = (
            self.run_derivatives,
            self.likelihood.law(self.predictors).information(),
        )
        information = information * max(np.median(curvatures[0, 0] / information), 1.0)
        information = np.clip(information, *(np.quantile(information, 0.75) * np.array([1e-2, 1e2])))
        return self.predictors[0] + slopes[0] / information, information

    @cached_property
    def scores(self) -> Array:
        """Of the runs: standard normal if the fit is right."""
        observed, fine = self.likelihood.observed, self.likelihood.law(self.predictors)
        law = fine if self.entry.family.is_discrete else CoarseLaw(fine, observed.grain)
        return law.run_scores(observed.y, even_draws(np.lexsort((self.predictors[0].round(6), observed.y))))

    @cached_property
    def _hermite(self) -> Array:
        return _hermite(self.scores)

    def promise(self, entry: Entrant, entries: Entries) -> float:
        """Generously, the log evidence that another entry could reach. `entries` hold this fit's moments.

        A free shape can gain what the scores' skew and tails show. A fixed one loses some of what it loses at
        those moments, and may win a little by its link.
        """
        runs, free = len(self._hermite), len(entry.placement.parameters(entry.family)) - 2
        own = self.log_evidence - self.entry.log_odds + entry.log_odds
        if len(entry.placement.states) or len(self.entry.placement.states):
            return np.inf
        if free > 0:
            shown = float(np.sum(self._hermite[:, :2].sum(axis=0) ** 2)) / runs / 2
            spent = max(len(self.entry.placement.parameters(self.entry.family)) - 2, 0)
            return own + _SCORE_TEST_SLACK * shown - (free - spent) * (np.log(runs) / 2 - 1.5)
        likelihood = entries.likelihood(entry)
        with np.errstate(all="ignore"):
            theirs = likelihood.log_likelihoods(_first_predictors(likelihood))
            change = theirs - self.likelihood.log_likelihoods(self.predictors)
        jacobians = entries.log_jacobians(entry) - entries.log_jacobians(self.entry)
        loss = float(np.fmax(change + jacobians, -_WORST_RUN).sum())
        return own + _LINK_GAIN + (loss if loss > 0 else loss / 4)

    def misfit(self, weight: float = 1.0) -> Array:
        """The log evidence that the scores promise to another shape, to a moving skew and to a moving tail.

        Neyman's smooth tests: of each Hermite polynomial of the scores, and of the skew and the tail
        weight against the level and each input. Each pays a nat and for being the best of so many.
        A run counts `weight` times.
        """
        terms, runs = self.bases.drifts, len(self.scores)
        constant = self._hermite.sum(axis=0) ** 2 / runs
        ranked = _hermite(ndtri((rankdata(self.scores) - 0.5) / runs))[:, :2]  # without the common shape
        moving = (ranked.T @ terms) ** 2 / (np.sum(terms**2, axis=0) + 1e-300)
        shown = weight * np.r_[constant.max(), moving.max(axis=1)] / 2
        return shown - 1 - np.log([constant.size, *[moving.size] * 2])

    @property
    def is_textbook(self) -> bool:
        return self.entry.family.name != "flexible" and self.misfit().max() < 0

    @property
    def has_learned_end(self) -> bool:
        """Whether its law ends, by its placement or its shape, where nothing but the runs says so."""
        ends = self.likelihood.law([each[:1] for each in self.predictors]).at_score(np.c_[[-np.inf, np.inf]])
        return bool(np.any(np.isfinite(ends[:, 0]) & np.isinf(self.entry.placement.ends(self.entry.family))))

    def joint(self, root: Array) -> JointFields:
        found, fitter = self.found, self.fitter
        return JointFields(
            tuple(
                basis.field(design.offset, found.mean[part], root[part], found.spreads[part])
                for basis, design, part in zip(self.chosen, fitter.designs, fitter.parts, strict=True)
            )
        )


@np.errstate(all="ignore")
def fit_family(
    entry: Entrant, entries: Entries, bases: Bases, rival: float = -np.inf, like: FamilyFit | None = None
) -> FamilyFit | None:
    """None if the runs are impossible, or out of reach of `rival`. The priors start from those of `like`."""
    likelihood, placement = entries.likelihood(entry), entry.placement
    parameters = placement.parameters(entry.family)
    has_scatter = len(parameters) - placement.learned_ends > 1
    has_states = len(placement.states) > 0  # whose widths stand for the level of the scale
    scatter = bases.relative_scatter if has_states else bases.scatter
    chosen = [bases.location] + [
        bases.shape if k == entry.moving_shape else scatter if k == 1 and has_scatter else bases.constant
        for k in range(1, len(parameters))
    ]
    targets = _first_predictors(likelihood)
    information = np.broadcast_to(likelihood.law(targets).information(), targets[0].shape)
    if not np.isfinite([*targets, information]).all():
        return None

    # The spread of all runs, on the scale of the first predictor, carries the engine's prior over to it.
    whole = float(np.sqrt(targets[0].var() + np.median(1 / information)))
    designs = [bases.design(chosen[0], targets[0], _WHOLES * whole, whole / bases.whole)]
    for k, parameter in enumerate(parameters[1:], 1):
        is_pinned = k == 1 and has_states
        factor = _SHAPE_DRIFT * parameter.spread if k == entry.moving_shape else 1.0
        designs.append(bases.design(chosen[k], targets[k], 0.01 if is_pinned else parameter.spread, factor))
    fitter, spreads = FieldFitter(likelihood, designs), [design.spreads for design in designs]
    for k, basis in enumerate(chosen[:2]):
        if like and basis in like.chosen[k : k + 1]:
            spreads[k] = (
                spreads[k] * like.found.spreads[like.fitter.parts[k]] / like.fitter.designs[k].spreads
            )

    parts = [np.zeros(len(each)) for each in spreads]
    for k, precision in enumerate(
        [np.minimum(information, 10 * np.median(information)), 1.0][: 1 + has_scatter]
    ):
        parts[k] = ridge(designs[k].columns, targets[k] - designs[k].offset, _TRUST * precision, spreads[k])
    price = entry.log_odds + float(entries.log_jacobians(entry).sum()) + bases.log_odds
    start = _widened(fitter, np.concatenate(parts), entry)
    if like and like.entry.family is entry.family and like.chosen == chosen:
        mixed = np.r_[parts[0], like.found.mean[len(parts[0]) :]]
        start = max(start, mixed, like.found.mean, key=fitter.value)
    found = fitter.fit(start, np.concatenate(spreads), rival - price)
    return found and FamilyFit(entry, likelihood, bases, chosen, fitter, found, price)


def refitted(fit: FamilyFit, entries: Entries, X: Array) -> FamilyFit | None:
    """On the same basis, for more runs."""
    Z, likelihood = fit.bases.features(X), entries.likelihood(fit.entry)
    designs = [
        design if len(design.columns) == 1 else design._replace(columns=basis.columns(Z))
        for basis, design in zip(fit.chosen, fit.fitter.designs, strict=True)
    ]
    fitter = FieldFitter(likelihood, designs)
    with np.errstate(all="ignore"):
        found = fitter.fit(_widened(fitter, fit.found.mean, fit.entry), fit.found.spreads)
    return found and replace(fit, likelihood=likelihood, fitter=fitter, found=found)


def _hermite(scores: Array) -> Array:
    """Orthonormal polynomials of normal scores, from the third degree on: (runs, degrees)."""
    degrees = np.arange(3, _DEGREE + 1)
    return hermevander(np.clip(scores, -4.0, 4.0), _DEGREE)[:, degrees] / np.sqrt(factorial(degrees))


def _widened(fitter: FieldFitter, start: Array, entry: Entrant) -> Array:
    if len(entry.family.parameters) < 2 or len(entry.placement.states):
        return start
    level = np.arange(len(start)) == fitter.parts[1].start
    return max((start + wider * level for wider in _WIDER), key=fitter.value)


def _first_predictors(likelihood: FamilyLikelihood) -> list[Array]:
    """At each run, those of a law with the mean and the variance that are guessed."""
    family, placement, observed = likelihood.family, likelihood.placement, likelihood.observed
    extra: list[Array] = [np.asarray(placement.trials)] * (family.support == "trials")
    variance = (observed.variance + observed.rounding) / placement.unit**2
    r, mean = ((each - placement.origin) / placement.unit for each in (observed.y, observed.mean))
    if len(states := placement.states):
        extra = [
            np.bincount(np.searchsorted(states, observed.y * (1 - 1e-12 * np.sign(observed.y)))) / len(r)
        ]
    elif family.support != "real":
        most = placement.trials or (1.0 if family.support == "unit" else np.inf)
        mean = _off_the_end(mean, r)
        mean = mean if most == np.inf else most - _off_the_end(most - mean, most - r)
    values = [*family.start(mean, variance, *extra), *[1.0] * placement.learned_ends]
    pairs = zip(placement.parameters(family), values, strict=True)
    predictors = [np.broadcast_to(each.link.link(np.asarray(value)), r.shape) for each, value in pairs]
    return (
        predictors
        if placement.turn == np.inf
        else [Bounds(0.0, turn=placement.turn)(np.asarray(values[0])), *predictors[1:]]
    )


def _off_the_end(guess: Array, room: Array) -> Array:
    """Guesses of the distance from an end of the support, which the runs' own distances keep plausible."""
    near = max(float(np.quantile(room, 0.05)), 0.0) or room.mean() / 20
    return np.where(guess > 0, np.maximum(guess, max(float(room.min()), 0.0) or near), near)
