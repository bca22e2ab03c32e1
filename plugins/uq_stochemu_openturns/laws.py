"""OpenTURNS' distributions and samples as input laws."""

import copy
import math
import re
import threading
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.risk.inputs.chains import Chain, Dependence
from uq_stochemu.risk.inputs.composites import GaussianCopula, HostDrawn, Mapped
from uq_stochemu.risk.inputs.discrete import Discrete, Scenarios, in_value_order
from uq_stochemu.risk.inputs.laws import (
    MOST_COMBINATIONS,
    Blocks,
    Constant,
    InputLaw,
    Sampled,
    Samples,
    open_unit,
    with_names,
)
from uq_stochemu.risk.inputs.marginals import Marginal

_generator_lock = threading.Lock()
# Nearer to 0 or 1 than this, conditional quantiles lose all their digits or raise.
_EDGE = 1e-13
# The steps that a Markov chain takes, at least, before its draws count.
_BURN_IN = 1000
_LISTED = ("FiniteDiscreteDistribution", "UserDefined")
# Conditional laws whose inverse Rosenblatt transform OpenTURNS works out numerically.
_CONDITIONED = ("CompoundDistribution", "DeconditionedDistribution", "PointConditionalDistribution")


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
    if isinstance(law, ot.RandomVector | ot.RandomVectorImplementation | ot.PythonRandomVector):
        vector = ot.RandomVector(law)
        # Only for these is getDistribution the law of the draws; a compound vector's is a template.
        if vector.getImplementation().getClassName() not in ("UsualRandomVector", "ConstantRandomVector"):
            return _described(Sampled(vector.getDimension(), partial(_draw_vector, vector)), vector)
        law = vector.getDistribution()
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
        quantile = partial(_quantiles, distribution, False)
        if atoms := _atoms(distribution):
            return Discrete(atoms[0][:, 0], atoms[1], quantile)
        return Marginal(quantile, partial(_quantiles, distribution, True))
    kind, draw = distribution.getImplementation().getClassName(), partial(_draw, distribution)
    if kind == "JointByConditioningDistribution":
        chain = _chain(distribution)
        return HostDrawn(chain, draw) if chain else Sampled(dimension, draw)
    if kind == "BlockIndependentDistribution":
        return Blocks(
            [_from_distribution(b) for b in distribution.getImplementation().getDistributionCollection()]
        )
    if kind == "PythonDistribution":  # its conditional quantiles would come from nested numerical integrals
        return Sampled(dimension, draw)
    if distribution.hasIndependentCopula():
        return Blocks(_marginals(distribution))
    if kind in ("JointDistribution", "Normal", "NormalCopula"):
        copula = distribution.getCopula().getImplementation()
        if copula.getClassName() == "NormalCopula":
            return GaussianCopula(_marginals(distribution), np.array(copula.getShapeMatrix()))
        if kind == "JointDistribution" and _has_fast_conditionals(copula):
            marginals = in_value_order(Blocks(_marginals(distribution)))
            return Mapped(dimension, lambda U: marginals.from_unit(_inverse_rosenblatt(copula, U)))
    if _has_fast_conditionals(distribution.getImplementation()):
        return Mapped(dimension, partial(_inverse_rosenblatt, distribution))
    if atoms := _atoms(distribution):
        return HostDrawn(Scenarios(*atoms), draw)
    if kind in _CONDITIONED and distribution.isContinuous():
        return HostDrawn(Mapped(dimension, partial(_inverse_rosenblatt, distribution)), draw)
    return Sampled(dimension, draw)


def _atoms(distribution: ot.Distribution) -> tuple[Array, Array] | None:
    """The points and probabilities of a discrete law, if it lists them or has few enough."""
    if not distribution.isDiscrete():
        return None
    kind = distribution.getImplementation().getClassName()
    if kind not in _LISTED:
        extent = distribution.getRange()
        widths = np.subtract(extent.getUpperBound(), extent.getLowerBound())
        is_bounded = all(extent.getFiniteLowerBound()) and all(extent.getFiniteUpperBound())
        if kind == "PythonDistribution" or not is_bounded or math.prod(widths + 1) > MOST_COMBINATIONS:
            return None
    points = distribution.getSupport()
    weights = distribution.getProbabilities() if kind in _LISTED else distribution.computePDF(points)
    weights = np.array(weights).ravel()
    return (np.array(points), weights) if abs(weights.sum() - 1) < 1e-9 else None


def _chain(distribution: ot.Distribution) -> InputLaw | None:
    """The conditioning inputs, then the conditioned ones; None if the latter have no quantile map."""
    joint = distribution.getImplementation()
    root, conditioned = (
        _from_distribution(joint.getConditioningDistribution()),
        joint.getConditionedDistribution(),
    )
    if not _from_distribution(conditioned).has_quantile_map:
        return None
    link = Dependence(_Linked(conditioned, joint.getLinkFunction()), range(root.dimension))
    return Chain(root, [link], list(distribution.getDescription()))


class _Linked:
    """The quantile map of a distribution whose parameters are a function of other inputs."""

    def __init__(self, conditioned: ot.Distribution, function: ot.Function) -> None:
        self.conditioned, self.function, self.dimension = conditioned, function, conditioned.getDimension()

    def __call__(self, parents: Sequence[Array], Z: Array) -> Array:
        law, values = self._own_copy(), np.full(Z.shape, np.nan)
        tails = open_unit(ndtr(-np.abs(Z[:, 0]))).tolist()
        for row, parameters in enumerate(self._parameters(np.column_stack(parents))):
            try:
                law.setParameter(parameters)
                if self.dimension == 1:
                    values[row] = law.computeScalarQuantile(tails[row], bool(Z[row, 0] > 0))
                else:
                    values[row] = _from_distribution(law)._from_normal(Z[[row]])[0]
            except (RuntimeError, TypeError, ValueError):  # the chain reports it, through `fault`
                law = self._own_copy()
        return values

    def fault(self, parents: Sequence[Array]) -> str:
        try:
            parameters = self.function(np.concatenate(parents))
            self._own_copy().setParameter(parameters)
        except (RuntimeError, TypeError, ValueError) as error:
            return str(error)
        return f"the parameters {parameters} give no finite values"

    def _own_copy(self) -> ot.Distribution:
        return ot.Distribution(self.conditioned.getImplementation())

    def _parameters(self, points: Array) -> list[list[float]]:
        """Halving finds the few rows at which the function raises; they get no parameters."""
        try:
            return np.array(self.function(ot.Sample(np.ascontiguousarray(points)))).tolist()
        except (RuntimeError, TypeError, ValueError):
            half = len(points) // 2
            return self._parameters(points[:half]) + self._parameters(points[half:]) if half else [[]]


def _has_fast_conditionals(implementation: Any) -> bool:
    """Whether its conditional quantiles are closed forms. Elsewhere each costs a search over integrals.

    Dirichlet has them too, but OpenTURNS 1.27 gets them wrong.
    """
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


def _quantiles(distribution: ot.Distribution, upper: bool, probabilities: Array) -> Array:
    return np.array(distribution.computeQuantile(ot.Point(np.ascontiguousarray(probabilities)), upper))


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


def _draw_vector(vector: ot.RandomVector, n: int, rng: np.random.Generator) -> Array:
    """A Markov chain moves as it is drawn from, so each call runs in a fresh copy of it."""
    source = vector.getImplementation()
    if not source.getClassName().endswith(("MetropolisHastings", "Gibbs")):
        return _draw(vector, n, rng)
    burn_in = max(_BURN_IN, source.getBurnIn() if hasattr(source, "getBurnIn") else 0)
    return _draw(copy.deepcopy(source), burn_in + n, rng)[burn_in:]


def _described(law: InputLaw, source: Any) -> InputLaw:
    names = list(source.getDescription())
    if len(set(names)) != law.dimension:
        return law
    if not all(re.fullmatch(r"([Xxvy]\d+)?", name) for name in names):
        law = with_names(law, names, labels=True)
    # A conditional law calls its inputs Y0, ..., X0, ...
    if all(re.fullmatch(r"[XYxvy]\d+", name) for name in names):
        law.default_names = names
    return law
