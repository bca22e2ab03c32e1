"""The candidate forms of a mean. Each function proposes some from the best so far; none decides."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting import regression
from uq_stochemu.emulators.fitting.effects import find_effects
from uq_stochemu.emulators.fitting.surface import USUAL_KERNEL, Form, Surface, named_kernel
from uq_stochemu.emulators.fitting.weighing import WINDOW
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.stationary import Kernel
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites

# Up to here the likelihood often has several optima, and a fit is cheap.
FEW_SITES = 150
# The first start's length, per root of the number of inputs, and its share of noise. Later ones shrink both.
_LENGTH, _NOISE_SHARE, _SHRINKINGS = 1.5, 0.3, 5.0 ** -np.arange(3)
_FEW_INPUTS = 4
_NOTABLE_ERROR = 0.15  # as a share of the variance of a held-out run
# From the smoothest: lengths that give each family about the same correlation.
LENGTH_FACTORS = {"squared_exponential": 0.6, "matern52": 1.0, "matern32": 1.6, "matern12": 8.0}
# Room for a new term or feature: the joint term's lengths grow by this, and its variance falls by it.
MAKE_WAY = 2.5


def first_guesses(
    features: FeatureMap, trend: Trend | None, kernel: str, sites: Sites, noisy: bool = True
) -> Iterator[Form]:
    """One joint term. Without a given `trend`, each input has a slope whose prior variance is learned."""
    Z, learned = features(sites.X), trend is None
    trend = trend or Trend(features.sloped)
    slopes, variance = regression.ridge(Z[:, trend.columns], sites)
    is_small = len(sites) <= FEW_SITES or sites.X.shape[1] <= _FEW_INPUTS
    slope_variances = (slopes**2 + variance / len(sites))[: learned * len(slopes)]
    for shrinking in _SHRINKINGS[: None if is_small else 1]:
        length, noise = shrinking * _LENGTH, noisy * shrinking * _NOISE_SHARE * variance
        shared = 0.5 * noise * (sites.groups is not None)
        joint = named_kernel(kernel, np.full(Z.shape[1], length * np.sqrt(sites.X.shape[1])))
        start = Hyperparameters(joint, variance, noise - shared, shared, slope_variances=slope_variances)
        yield Form(features, trend, start)


def line(best: Surface) -> Iterator[Form]:
    """Linear regression."""
    if best.scatter:
        left = regression.ridge(best.sites.X[:, best.trend.columns], best.sites)[1]
        yield _with_more_scatter(without_joint_term(best), left / best.scatter)


def without_joint_term(best: Surface) -> Form:
    """The indices go with it."""
    features, parts = best.form.features, best.hyperparameters
    inputs = len(features.sources)
    kernel = replace(parts.kernel, lengths=parts.kernel.lengths[:inputs])
    rest = replace(parts, kernel=kernel, process_variance=0.0, terms=())
    return replace(best.form, features=replace(features, index=features.index[:, :0]), hyperparameters=rest)


def exact(best: Surface) -> Iterator[Form]:
    """No scatter at all, also with the smoothest kernel, which few exact runs reward most.

    On more runs a learned noise finds its own way down to nothing.
    """
    sites = best.raw_sites
    if len(sites) <= FEW_SITES and sites.groups is None and not sites.scatter.any():
        yield best.form.changed(noise_variance=0.0)
        if best.hyperparameters.process_variance:
            smoothest = _in_family(best.hyperparameters.kernel, "squared_exponential")
            yield best.form.changed(kernel=smoothest, noise_variance=0.0)


def other_kernels(best: Surface) -> Iterator[Form]:
    """The product form, and the next smoother and rougher family.

    They mend a small part of the mean's error, so the usual joint term stays where that error is slight.
    """
    parts, families = best.hyperparameters, list(LENGTH_FACTORS)
    error = np.mean(best.held_out[1] * _precision(best, best.held_out[1]))
    is_usual = parts.kernel.name == USUAL_KERNEL and not parts.terms
    if is_usual and len(best.sites) > FEW_SITES and error < _NOTABLE_ERROR:
        return
    place = families.index(parts.summands[0].kernel.family)
    if parts.process_variance and len(parts.kernel.lengths) > 1 and place:
        yield best.form.changed(kernel=replace(parts.kernel, product=True))
    for family in (*families[:place][-1:], *families[place + 1 :][:1]):
        terms = tuple(replace(term, kernel=_in_family(term.kernel, family)) for term in parts.terms)
        yield best.form.changed(kernel=_in_family(parts.kernel, family), terms=terms)


def separate_effects(best: Surface) -> Iterator[Form]:
    """Main effects and pairs in place of the joint term."""
    sites, inputs = best.sites, best.form.features.index.shape[0]
    slopes = regression.ridge(sites.X[:, best.trend.columns], sites)[0]
    residuals = sites.mean - sites.X[:, best.trend.columns] @ slopes
    terms = find_effects(sites.X[:, :inputs], residuals, _precision(best, best.held_out[1].mean()))
    # A pair holds its features' main effects.
    paired = {column for term in terms if len(term.columns) > 1 for column in term.columns}
    if inputs > 1 and (terms := tuple(t for t in terms if len(t.columns) > 1 or t.columns[0] not in paired)):
        yield without_joint_term(best).changed(terms=terms)


def beside_the_joint_term(joint: Surface, separate: Surface) -> Iterator[Form]:
    """The terms of one, and what remains for the joint term of the other.

    Pairs that lost to the joint term are interactions that it holds already.
    """
    parts = joint.hyperparameters
    has_main_effect = any(len(term.columns) == 1 for term in separate.hyperparameters.terms)
    if parts.process_variance and (has_main_effect or separate.evidence > joint.evidence - WINDOW):
        kernel = replace(parts.kernel, lengths=MAKE_WAY * parts.kernel.lengths)
        yield joint.form.changed(
            kernel=kernel,
            process_variance=parts.process_variance / MAKE_WAY,
            terms=separate.hyperparameters.terms,
        )


def missed_effects(best: Surface, as_terms: bool = True) -> Iterator[Form]:
    """What the held-out residuals still show: first within the joint term, then `as_terms` of their own."""
    mean, variance = best.held_out
    inputs = len(best.form.features.sources)
    terms = find_effects(best.sites.X[:, :inputs], best.sites.mean - mean, _precision(best, variance))
    kernel = best.hyperparameters.kernel
    lengths = kernel.lengths.copy()
    for term in terms:
        wanted = LENGTH_FACTORS.get(kernel.family, 1.0) * MAKE_WAY * term.kernel.lengths
        lengths[list(term.columns)] = np.minimum(lengths[list(term.columns)], wanted)
    if best.hyperparameters.process_variance and np.any(lengths != kernel.lengths):
        yield best.form.changed(kernel=replace(kernel, lengths=lengths))
    if terms and as_terms:
        yield best.form.changed(terms=(*best.hyperparameters.terms, *terms))


def _precision(best: Surface, epistemic: Array) -> Array:
    """Of each site's held-out residual."""
    return 1 / (best.scatter * best.sites.noise_shape / best.sites.count + epistemic + 1e-12)


def _with_more_scatter(form: Form, growth: float) -> Form:
    parts = form.hyperparameters
    return form.changed(
        noise_variance=growth * parts.noise_variance, group_variance=growth * parts.group_variance
    )


def _in_family(kernel: Kernel, family: str) -> Kernel:
    """A squared exponential is the same in either form."""
    lengths = LENGTH_FACTORS[family] / LENGTH_FACTORS[kernel.family] * kernel.lengths
    return Kernel(family, lengths, kernel.product and family != "squared_exponential")
