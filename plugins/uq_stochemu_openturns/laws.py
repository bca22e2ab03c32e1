"""OpenTURNS' distributions and samples as input laws."""

import re
import threading
from functools import partial
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.conversion import with_names
from uq_stochemu.risk.inputs.laws import (
    Blocks,
    Constant,
    GaussianCopula,
    InputLaw,
    Mapped,
    Marginal,
    Sampled,
    Samples,
)

_generator_lock = threading.Lock()
# Nearer to 0 or 1 than this, conditional quantiles lose all their digits or raise.
_EDGE = 1e-13


def convert(law: Any) -> InputLaw:
    """Convert a distribution of any dimension, a collection of them, a `RandomVector`, `Sample` or `Point`.

    Descriptions other than OpenTURNS' defaults name the inputs.
    """
    if isinstance(law, ot.Sample):
        return _described(Samples(np.array(law)), law)
    if isinstance(law, ot.Point):
        return Blocks([Constant(value) for value in law])
    if isinstance(law, ot.DistributionCollection):
        return Blocks([convert(part) for part in law])
    if isinstance(law, ot.RandomVector | ot.RandomVectorImplementation):
        if law.isComposite():
            return _described(Sampled(law.getDimension(), partial(_draw, law)), law)
        law = law.getDistribution()
    if isinstance(law, ot.DistributionParametersImplementation | ot.DistributionParameters):
        law = law.getDistribution()
    if not isinstance(law, ot.Distribution | ot.DistributionImplementation | ot.PythonDistribution):
        raise TypeError(
            f"OpenTURNS' {type(law).__name__} is not a distribution or a Sample. Give one of those."
        )
    distribution = ot.Distribution(law)
    return _described(_from_distribution(distribution), distribution)


def _from_distribution(distribution: ot.Distribution) -> InputLaw:
    dimension = distribution.getDimension()
    if dimension == 1:
        return Marginal(partial(_quantiles, distribution))
    kind = distribution.getImplementation().getClassName()
    if kind == "BlockIndependentDistribution":
        return Blocks(
            [_from_distribution(b) for b in distribution.getImplementation().getDistributionCollection()]
        )
    if kind == "PythonDistribution":  # its conditional quantiles would come from nested numerical integrals
        return Sampled(dimension, partial(_draw, distribution))
    if distribution.hasIndependentCopula():
        return Blocks(_marginals(distribution))
    if kind in ("JointDistribution", "Normal", "NormalCopula"):
        copula = distribution.getCopula().getImplementation()
        if copula.getClassName() == "NormalCopula":
            return GaussianCopula(_marginals(distribution), np.array(copula.getShapeMatrix()))
        if kind == "JointDistribution" and _has_fast_conditionals(copula):
            marginals = Blocks(_marginals(distribution))
            return Mapped(dimension, lambda U: marginals.from_unit(_inverse_rosenblatt(copula, U)))
    if _has_fast_conditionals(distribution.getImplementation()):
        return Mapped(dimension, partial(_inverse_rosenblatt, distribution))
    return Sampled(dimension, partial(_draw, distribution))


def _has_fast_conditionals(implementation: Any) -> bool:
    """Whether its conditional quantiles are closed forms. Elsewhere each costs a search over integrals.

    Dirichlet has them too, but OpenTURNS 1.27 gets them wrong.
    """
    # Dirichlet has them too, but OpenTURNS 1.27 gets them wrong.
    kind = implementation.getClassName()
    if kind == "BlockIndependentCopula":
        return all(
            _has_fast_conditionals(c.getImplementation()) for c in implementation.getCopulaCollection()
        )
    return kind in {
        "AliMikhailHaqCopula",
        "ClaytonCopula",
        "FarlieGumbelMorgensternCopula",
        "FrankCopula",
        "GumbelCopula",
        "IndependentCopula",
        "NormalCopula",
        "PlackettCopula",
        "Student",
        "StudentCopula",
    }


def _marginals(distribution: ot.Distribution) -> list[InputLaw]:
    return [_from_distribution(distribution.getMarginal(j)) for j in range(distribution.getDimension())]


def _quantiles(distribution: ot.Distribution, probabilities: Array) -> Array:
    return np.array(distribution.computeQuantile(ot.Point(np.ascontiguousarray(probabilities))))


def _inverse_rosenblatt(distribution: Any, U: Array) -> Array:
    U = np.clip(U, _EDGE, 1 - _EDGE)
    points = np.array([list(distribution.computeSequentialConditionalQuantile(row)) for row in U.tolist()])
    points = points.reshape(U.shape)
    if distribution.isCopula() and (failed := ~((points >= 0) & (points <= 1)).all(axis=1)).any():
        points[failed] = _by_bisection(distribution, U[failed])
    return points


def _by_bisection(copula: Any, U: Array) -> Array:
    """For points where a closed form overflows, as Gumbel's does near independence."""
    points = U.copy()
    for column in range(1, U.shape[1]):
        given, score = ot.Sample(np.ascontiguousarray(points[:, :column])), np.zeros(len(U))
        for step in 4.0 * 0.5 ** np.arange(40):
            reached = np.array(copula.computeConditionalCDF(ot.Point(ndtr(score)), given))
            score += np.where(reached < U[:, column], step, -step)
        points[:, column] = ndtr(score)
    return points


def _draw(source: Any, n: int, rng: np.random.Generator) -> Array:
    """Sample with OpenTURNS' global generator, and leave that as it was."""
    with _generator_lock:
        state = ot.RandomGenerator.GetState()
        try:
            ot.RandomGenerator.SetSeed(int(rng.integers(2**32)))
            return np.array(source.getSample(n))
        finally:
            ot.RandomGenerator.SetState(state)


def _described(law: InputLaw, source: Any) -> InputLaw:
    names = list(source.getDescription())
    chosen = len(set(names)) == law.dimension and not all(
        re.fullmatch(r"([Xxvy]\d+)?", name) for name in names
    )
    return with_names(law, names, labels=True) if chosen else law
