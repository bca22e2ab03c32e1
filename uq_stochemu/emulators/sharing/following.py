"""Carry a leader's whole model over to other outputs, part by part."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.families.bases import Bases
from uq_stochemu.emulators.fitting.families.contest import FamilyContest
from uq_stochemu.emulators.fitting.families.entries import FamilySearch
from uq_stochemu.emulators.fitting.normal import NormalFit
from uq_stochemu.emulators.laws.scales import Warp
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import ModelAverage, Regimes
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.models.normal import NormalModel, form_of
from uq_stochemu.emulators.models.shaped import Bounded, Curved, CurveTails, Logged, Skewed
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.shapes.regimes import drawn_labels, shares_under
from uq_stochemu.emulators.sharing.needs import Probes
from uq_stochemu.emulators.sharing.normal import NormalFollowers
from uq_stochemu.emulators.tables.grains import find_grain
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns, even_draws
from uq_stochemu.gp.solvers.low_rank import LowRankPosterior


class Following(NamedTuple):
    """For each output: the nats that a search of its own promises, its runs' normal scores, and its model.

    The scores are None where only the finished model can give them.
    """

    needs: Array
    scores: Array | None
    model: Callable[[int], Model]


def follow(leader: Model, runs: OutputRuns, responses: Array) -> Following | None:
    """`responses` (outputs, runs) begin with the leader's. None if its model suits no other output."""
    match leader:
        case NormalModel(OutputModel() as form) if _can_be_shared(form):
            normal = NormalFollowers(form, runs, responses)
            return Following(normal.needs(normal.scores), normal.scores, normal.model)
        case Skewed(NormalModel() as inner) if leader.is_unbent:
            plain = follow(inner, runs, responses)
            return plain and plain._replace(model=lambda k: replace(leader, normal=plain.model(k)))  # type: ignore[arg-type]
        case FamilyModel() | Logged(FamilyModel()) | Bounded(FamilyModel()):
            return _in_the_family(leader, runs, responses)
        case Bounded():
            return _logarithmic(leader, runs, responses)
        case Curved():
            return _curved(leader, runs, responses)
        case ModelAverage():
            return _averaged(leader, runs, responses)
        case Regimes():
            return _in_regimes(leader, runs, responses)
    return None


def _can_be_shared(form: OutputModel) -> bool:
    fields = form.mean_field.fields
    is_exact = not any(isinstance(field.posterior, LowRankPosterior) for field in fields)
    return is_exact and all(field.scale for field in fields)


def _in_the_family(leader: Model, runs: OutputRuns, responses: Array) -> Following | None:
    """Each output gets the leader's family and basis, and starts from a normal fit that follows."""
    family = leader.inner if isinstance(leader, Logged | Bounded) else leader
    assert isinstance(family, FamilyModel)
    if not _can_be_shared(family.normal):
        return None
    normal, X = NormalFollowers(family.normal, runs, responses), runs.sites.X[runs.place]
    bases, is_logged = Bases.of_family(family, X), isinstance(leader, Logged)
    on_logarithm = isinstance(leader, Bounded)

    def contest_of(k: int) -> FamilyContest | None:
        grain = find_grain(responses[k], is_logged)
        if bool(grain.per_unit) != family.family.is_discrete or (on_logarithm and responses[k].min() <= 0):
            return None
        own = runs.with_response(grain(responses[k]))
        fit = NormalFit(own, form_of(normal.model(k)) or family.normal)
        return FamilyContest(FamilySearch(Options(None, None, None), grain), fit)

    first = contest_of(0)
    like = None if first is None else first.resembling(family, on_logarithm, bases)

    def resembling(k: int) -> Model | None:
        if (contest := contest_of(k)) is None:
            return None
        fit = contest.resembling(family, on_logarithm, like.bases if like else bases, like)
        return None if fit is None else contest.model(fit)

    found = [leader, *map(resembling, range(1, len(responses)))]
    models, uniforms = [each or leader for each in found], even_draws(np.arange(len(X)))
    laws = (model.law(X, epistemic=False) for model in models)
    scores = np.array(
        [law.run_scores(response, uniforms) for law, response in zip(laws, responses, strict=True)]
    )
    needs = normal.needs(scores) + Probes.dispersion_need(scores)
    return Following(np.where([each is None for each in found], np.inf, needs), scores, models.__getitem__)


def _logarithmic(leader: Bounded, runs: OutputRuns, responses: Array) -> Following | None:
    """Each positive output gets the leader's logarithm, which turns straight as far up its own range."""
    is_positive = responses.min(axis=1) > 0
    responses = np.where(is_positive[:, None], responses, responses[0])
    turns = leader.bounds.turn * responses.max(axis=1) / responses[0].max()
    bounds = [replace(leader.bounds, turn=float(turn)) for turn in turns]
    inner = follow(
        leader.inner, runs, np.array([own(row) for own, row in zip(bounds, responses, strict=True)])
    )
    return inner and Following(
        np.where(is_positive, inner.needs, np.inf), inner.scores, lambda k: Bounded(inner.model(k), bounds[k])
    )


def _curved(leader: Curved, runs: OutputRuns, responses: Array) -> Following | None:
    """Each output gets the leader's curve, moved and stretched to its own mean and deviation."""
    curve, stretches = leader.curve, responses.std(axis=1) / responses[0].std()
    shifts = responses.mean(axis=1) - stretches * responses[0].mean()
    curves = [
        Warp(a + b * curve.knots, curve.slopes, a + b * curve.start)
        for a, b in zip(shifts, stretches, strict=True)
    ]
    inner = follow(
        leader.inner, runs, np.array([own(row) for own, row in zip(curves, responses, strict=True)])
    )
    return inner and inner._replace(
        model=lambda k: Curved(inner.model(k), curves[k], CurveTails.of(responses[k]))
    )


def _averaged(leader: ModelAverage, runs: OutputRuns, responses: Array) -> Following | None:
    members = [each for member in leader.members if (each := follow(member, runs, responses))]
    if len(members) < len(leader.members):
        return None
    return Following(
        leader.weights @ np.array([each.needs for each in members]),
        members[0].scores,
        lambda k: replace(leader, members=tuple(each.model(k) for each in members)),
    )


def _in_regimes(leader: Regimes, runs: OutputRuns, responses: Array) -> Following | None:
    """A run is in the same regime for all outputs. The residuals of one for which it is not will show it."""
    own = runs.with_response(responses[0])
    if (labels := drawn_labels(own, shares_under(leader, own))) is None:
        return None
    first = follow(leader.first, own.take(~labels), responses[:, ~labels])
    second = first and follow(leader.second, own.take(labels), responses[:, labels])
    if first is None or second is None:
        return None
    return Following(
        first.needs + second.needs,
        None,
        lambda k: replace(leader, first=first.model(k), second=second.model(k)),
    )
