"""A model's mean and shape, in words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.special import ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.models.latents import MeanOf
from uq_stochemu.emulators.models.shaped import Bounded, Coarse, Curved, Kneed, Logged, Skewed
from uq_stochemu.emulators.output_model import OutputModel

# Less skew or tail weight than this, in the terms of `laws.scatter`, is not worth a word.
_LEAST_SKEW, _LEAST_TAIL = 0.06, 0.04
# A gate is a cut if the inputs leave less than this share of its variance to chance.
_MOST_CHANCE_AT_A_CUT = 0.15
_MOST_TERMS_NAMED = 6
_CLEAR_LEAD = 0.6
_APART = "apart from runs that repeat one value, "


def percent(share: float) -> str:
    return "under 1%" if share < 0.005 else f"{share:.0%}"


def form_of_mean(model: Model, inputs: Sequence[str]) -> str:
    """That of the weightiest model."""
    match model:
        case ModelAverage(members):
            return form_of_mean(members[0], inputs)
        case Coarse(inner):
            return form_of_mean(inner, inputs)
        case Bounded(inner, bounds) if not isinstance(inner, FamilyModel):
            return f"on a {'logit' if bounds.is_logit else 'log'} scale, {form_of_mean(inner, inputs)}"
        case Curved(inner):
            return f"on a curved scale, {form_of_mean(inner, inputs)}"
        case Regimes(first, Atom()):
            return _APART + form_of_mean(first, inputs).removeprefix(_APART)
        case Regimes(first, second):
            one, other = form_of_mean(first, inputs), form_of_mean(second, inputs)
            return f"in each regime, {one}" if one == other else f"in one regime, {one}; in another, {other}"
    form = next((latent.form for latent in model.latents if isinstance(latent, MeanOf)), model.leading)
    assert isinstance(form, OutputModel)
    words = [_form_of_field(field, inputs) for field in form.mean_field.fields]
    share = sum(w for w, each in zip(form.mean_field.weights, words, strict=True) if each == words[0])
    other = next((each for each in words if each != words[0]), words[0])
    return f"{words[0]} ({percent(share)} of the weight), or {other}" if share < _CLEAR_LEAD else words[0]


def _form_of_field(field: Field, inputs: Sequence[str]) -> str:
    parts, sloped = field.posterior.hyperparameters, bool(field.posterior.trend.columns)
    if not parts.summands:
        return "linear" if sloped else "constant"
    words = ["a linear trend"] * sloped + ["a surface over all inputs"] * bool(parts.process_variance)
    names = [inputs[k] if k >= 0 else "the cheaper runs' mean" for k in field.features.sources]
    names += ["a combination of inputs"] * field.features.index.shape[1]
    ranked = sorted(parts.terms, key=lambda term: -term.variance)
    terms = [*dict.fromkeys(" × ".join(dict.fromkeys(names[k] for k in term.columns)) for term in ranked)]
    if terms:
        more = f" and {len(terms) - _MOST_TERMS_NAMED} more" * (len(terms) > _MOST_TERMS_NAMED)
        words.append(f"curves in {', '.join(terms[:_MOST_TERMS_NAMED])}{more}")
    return f"{' + '.join(words)} (kernel {parts.summands[0].kernel.name})"


def _span(values: Array) -> str:
    """Over 90% of the runs."""
    low, high = np.quantile(values, [0.05, 0.95])
    digits = 3 if low == high else int(np.clip(2 - np.log10((high - low) / max(abs(low), abs(high))), 2, 6))
    first, last = (f"{end:.{digits}g}" if end else "zero" for end in (low, high))
    return first if first == last else f"{first} to {last}"


def _steps(grain: Grain) -> str:
    step = (
        f"{Fraction(int(grain.size), grain.per_unit)}"
        if grain.size == int(grain.size)
        else f"{grain.step:.6g}"
    )
    if grain.origin:
        return f"steps of {step}"
    return "whole numbers" if step == "1" else f"multiples of {step}"


@dataclass(frozen=True, eq=False)
class ShapeWords:
    """Laws are looked at in `points`. `values` are those of all runs, as ln y if `logged`."""

    points: Array
    values: Array
    logged: bool

    def of(self, model: Model) -> str:
        weight = 1.0
        while isinstance(model, ModelAverage):
            weight, model = weight * model.weights[0], model.members[0]
        words = "; ".join(dict.fromkeys(self._parts(model))) or "normal"
        return words + f" (the likeliest shape, at {percent(weight)})" * bool(weight < 1)

    def _parts(self, model: Model) -> list[str]:
        match model:
            case ModelAverage(members):
                return self._parts(members[0])
            case Regimes(first, Atom(value)):
                return [*self._parts(first), *self._mass_at(value)]
            case Regimes():
                sides = dict.fromkeys([*self._parts(model.first), *self._parts(model.second)])
                sides.pop("close to normal", None)
                return [self._regimes(model), *[f"within them: {', '.join(sides)}"] * bool(sides)]
            case Coarse(inner, grain):
                if not grain.per_unit:
                    return [*self._parts(inner), *self._mass_at(grain.lower), *self._mass_at(grain.upper)]
                most = [f"at most {self._value(grain.upper)}"] * bool(grain.upper == self.values.max())
                return [*self._parts(inner), _steps(grain), *most]
            case Logged(FamilyModel() as inner):
                return self._family(inner, of="y")
            case Bounded(FamilyModel() as inner):
                return self._family(inner, of="ln y")
            case FamilyModel():
                return self._family(model, of="ln y" if self.logged else "y")
            case Bounded(inner, bounds):
                ends = ("above", bounds.lower), ("below", bounds.upper)
                limits = " and ".join(f"{side} {self._value(end)}" for side, end in ends if np.isfinite(end))
                scale = f"a {'logit' if bounds.is_logit else 'log'} scale"
                scale += f" that turns straight at {bounds.turn:.2g}" * (bounds.turn < np.inf)
                return [*self._skew(model), *self._within(inner), f"{limits}, modelled on {scale}"]
            case Kneed():
                return [self._knee(model)]
            case Curved(Kneed() as kneed, curve):
                return [self._knee(kneed, curve.inverse), "modelled on a curved scale"]
            case Curved():
                return [*self._skew(model), "modelled on a curved scale"]
            case Skewed(is_unbent=False):
                return [*self._skew(model), *self._tails(model)] or ["close to normal"]
        return []

    def _family(self, model: FamilyModel, of: str) -> list[str]:
        """Its name, its parameters over the runs, and where it lies."""
        family, placement = model.family, model.placement
        if family.name == "flexible":
            tail = float(np.median(model.joint.fields[3].mean(self.points)))
            words = [
                *self._skew(model),
                *[f"{'heavy' if tail > 0 else 'light'} tails"] * (abs(tail) > _LEAST_TAIL),
            ]
            return (words or ["close to normal"]) + ["above zero, modelled on a log scale"] * (
                of != "y" and not self.logged
            )
        if len(placement.states):
            return [f"{family.title}: {', '.join(f'{state:g}' for state in placement.states)}"]
        origin, unit, values = placement.resolve(
            family, [each.mean(self.points) for each in model.joint.fields]
        )
        changes = {
            "place": lambda v: origin + unit * v,
            "length": lambda v: np.abs(unit) * v,
            "none": lambda v: v,
        }
        parameters = [
            f"{each.name} {_span(changes[each.unit](value))}"
            for each, value in zip(family.parameters, values, strict=False)
        ]
        name = (
            family.title
            + f" of {placement.trials:,} trial{'s' * (placement.trials > 1)}" * bool(placement.trials)
            + f" for {of}" * self.logged
        )
        if placement.unit < 0:
            name += ", of minima" if family.support == "real" else ", mirrored"
        words = [f"{name} ({', '.join(parameters)})"]
        if family.is_discrete:
            return [*words, _steps(placement.grain)]
        if family.support == "unit":
            return [*words, f"between {_span(origin)} and {_span(origin + unit)}"]
        return words + [f"{'above' if placement.unit > 0 else 'below'} {_span(origin)}"] * (
            family.support == "positive"
        )

    def _within(self, model: Model) -> list[str]:
        """What can be said of a model on another scale than the user's."""
        match model:
            case ModelAverage(members):
                return self._within(members[0])
            case Regimes():
                return [self._regimes(model)]
            case Kneed():
                return ["a knee"]
            case Curved():
                return ["a further curve"]
        return []

    def _value(self, value: float, digits: int = 6) -> str:
        value = float(np.exp(value)) if self.logged else value
        return f"{value:.{digits}g}" if value else "zero"

    def _mass_at(self, value: float) -> list[str]:
        share = float(np.mean(self.values == value))
        return [f"exactly {self._value(value)} in {percent(share)} of runs"] if share else []

    def _regimes(self, model: Regimes) -> str:
        chances = ndtr(model.gate.mean(self.points))
        rarer = min(float(chances.mean()), 1 - float(chances.mean()))
        if np.mean(chances * (1 - chances)) < _MOST_CHANCE_AT_A_CUT * rarer * (1 - rarer):
            return f"two regimes that the inputs decide between, with {percent(rarer)} of runs in the rarer"
        return f"two regimes, with {percent(rarer)} of runs in the rarer"

    def _knee(self, model: Kneed, unbent: Callable[[Array], Array] = np.asarray) -> str:
        heights = unbent(np.quantile(model.height.mean(self.points), [0.05, 0.95]))
        low, high = (self._value(end, 2) for end in heights)
        verb = "levels off" if model.bend.mean[1] > 0 else "runs away"
        height = f"about {low}" if low == high else f"a height that moves from {low} to {high}"
        return f"{verb} {'above' if model.side > 0 else 'below'} {height}"

    def _skew(self, model: Model) -> list[str]:
        """By the quantiles at the scores ±2, which give about s for a lognormal law of deviation s."""
        low, median, high = model.law(self.points, epistemic=False).at_score(np.array([[-2.0], [0.0], [2.0]]))
        skews = (high + low - 2 * median) / np.maximum(high - low, 1e-300)
        right, left = np.mean(skews > _LEAST_SKEW), np.mean(skews < -_LEAST_SKEW)
        if min(right, left) > 0.2:
            return ["skewed to the right at some inputs and to the left at others"]
        return ["right-skewed" if right > left else "left-skewed"] if max(right, left) > 1 / 3 else []

    def _tails(self, model: Skewed) -> list[str]:
        tail = model.coefficients.mean[3]
        return [f"{'heavy' if tail > 0 else 'light'} tails"] if abs(tail) > _LEAST_TAIL else []
