"""Models of any family over the inputs of `handmade_emulators.emulator`, without a search."""

import numpy as np

from tests.plugins import handmade_emulators, host_problem
from uq_stochemu.emulators.families import REGISTRY
from uq_stochemu.emulators.families.placement import Placement
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu.emulators.laws.scales import Bounds
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.models.joint import JointFields
from uq_stochemu.emulators.models.shaped import Bounded, Coarse, Logged
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.gp import Hyperparameters, Kernel, Trend
from uq_stochemu.gp.solvers.basis import EigenBasis, JointPosterior

WHOLE = Grain(per_unit=1)


def placements(family):
    """The plain one, and one that is moved, mirrored and has learned ends as far as the support allows."""
    if family.support == "states":
        return [Placement(states=np.array(each)) for each in ([0.0, 1.0, 2.0], [-1.0, 0.02, 0.1, 0.5, 4.0])]
    if family.is_discrete:
        trials = 12 * (family.support == "trials")
        tenths = Grain(per_unit=10, origin=0.05)
        return [Placement(trials=trials, grain=WHOLE), Placement(7.05, -0.1, trials=trials, grain=tenths)]
    gaps = {"real": (0.0, 0.0), "positive": (0.2, 0.0), "unit": (0.05, 0.1)}[family.support]
    return [Placement(), Placement(3.0, -2.5, gaps, pivot=0.4)]


def model(name, placement=None, moments=None, seed=0, scale=0.2):
    """Its first two parameters move with the inputs, about those that give r these `moments`."""
    family, generator = REGISTRY[name], np.random.default_rng(seed)
    placement, made = placement or placements(family)[0], handmade_emulators.emulator(n_sites=8)
    X = host_problem.points_for(made, 8, seed)
    features, states = FeatureMap.standardizing(X), len(placement.states)
    extra = [np.full(states, 1 / states)] if states else [placement.trials] * (family.support == "trials")
    moments = moments or ((4.0, 7.0) if family.is_discrete else (0.4, 0.03))
    values = [*family.start(*map(np.array, moments), *extra), *[1.0] * placement.learned_ends]
    fields = []
    for k, (parameter, value) in enumerate(zip(placement.parameters(family), values, strict=True)):
        prior = Hyperparameters(Kernel("matern52", np.array([2.0, 3.0])), float(k < 2), 0.1)
        basis, trend = EigenBasis.of(prior, features(X), np.full(len(X), 10.0), 6), Trend((0,) * (k < 2))
        size = trend.size + len(basis.support)
        parts = 0.5 * generator.normal(size=size), basis.projection, 0.08 * generator.normal(size=(size, 14))
        posterior = JointPosterior.at(basis.support, prior, trend, *parts)
        fields.append(Field(features, posterior, float(parameter.link.link(np.array(value))), scale))
    return FamilyModel(name, placement, JointFields(tuple(fields)), made.models_[0])


def nestings():
    """Families inside the other kinds, and at the far ends of their parameters."""
    gamma, poisson, gumbel = model("gamma"), model("poisson"), model("gumbel", seed=1)
    gate, halves = handmade_emulators.emulator(n_sites=8).models_[0].mean_field, np.array([0.6, 0.4])
    from_one = Placement(1.0, grain=WHOLE)
    counts = [model(name, from_one) for name in ("poisson", "negative_binomial")]
    return {
        "averaged laws": ModelAverage((gumbel, gamma), halves),
        "averaged counts": ModelAverage((poisson, Coarse(gamma, Grain(0.0, per_unit=1))), halves),
        "extra zeros": Regimes(model("negative_binomial"), Atom(0.0), gate),
        "capped shares": Coarse(model("beta"), Grain(upper=0.5)),
        "rounded from an origin": Coarse(gumbel, Grain(per_unit=1, size=0.3, origin=0.11, tolerance=1e-4)),
        "on the exponential": Bounded(model("flexible"), Bounds(0.0)),
        "log of a long tail": Logged(model("gamma", moments=(1.0, 3.0)), 0.0),
        "log with a floor": Logged(gumbel, 0.01),
        "log of counts": ModelAverage(tuple(Logged(each, 0.0) for each in counts), halves),
        "a mean that turns straight": model("gamma", Placement(turn=0.3)),
        "large counts": model("poisson", moments=(3e4, 3e4), scale=0.02),
        "a narrow gamma law": model("gamma", moments=(1.0, 1e-4), scale=0.02),
        "shares near their ends": model("beta", moments=(0.4, 0.12)),
    }
