"""The scripted law of any model. This is the one place that tells the kinds apart."""

import numpy as np

from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import MOST_DOUBT, Bounded, Coarse, Curved, Kneed, Logged, Skewed
from uq_stochemu_openturns.study.laws.base import ScriptedLaw, search
from uq_stochemu_openturns.study.laws.families import scripted_family
from uq_stochemu_openturns.study.laws.ramps import ScriptedScatter
from uq_stochemu_openturns.study.laws.special import normal_chance
from uq_stochemu_openturns.study.laws.wrappers import wrapped
from uq_stochemu_openturns.study.native import UnknownKindError
from uq_stochemu_openturns.study.script import Script, text, weighted_sum


def scripted(model: Model, script: Script, epistemic: bool) -> ScriptedLaw:
    """As `model.law(x, epistemic)`."""
    if isinstance(model, NormalModel | Skewed):
        return _Located(model, script, epistemic)
    if isinstance(model, FamilyModel):
        return scripted_family(model, script, epistemic)
    if isinstance(model, Atom):
        return _Atom(model.value, script)
    if isinstance(model, Regimes):
        blur = f"/sqrt(1+{script.variance(model.gate)})" if epistemic else ""
        gate = script.let(script.mean(model.gate) + blur)
        weights = [script.let(normal_chance(gate, side)) for side in ("(-1)", "1")]
        return _Mixture([scripted(each, script, epistemic) for each in (model.first, model.second)], weights)
    if isinstance(model, ModelAverage):
        members = [scripted(member, script, epistemic) for member in model.members]
        like = next((each for each in members if isinstance(each, _Located)), None)
        return _Mixture(members, [text(weight) for weight in model.weights], like)
    if isinstance(model, Bounded | Logged | Kneed | Curved | Coarse):
        return wrapped(model, scripted(model.inner, script, epistemic))
    raise UnknownKindError(f"a model of the kind {type(model).__name__}")


class _Located(ScriptedLaw):
    """mean + deviation·R(u), where R is the identity or a skewed `Scatter`."""

    def __init__(self, model: NormalModel | Skewed, script: Script, epistemic: bool) -> None:
        super().__init__(script)
        mean, log_variance = (model if isinstance(model, NormalModel) else model.normal).latents
        self.mean = script.mean(mean)
        self.scatter: ScriptedScatter | None = None
        variance, doubt = script.let(f"exp({script.mean(log_variance)})"), "0"
        if isinstance(model, Skewed):
            shift, stretch, *terms = map(text, model.coefficients.mean)
            low, high = map(text, model.levels)
            level = script.let(f"clamp(-1,(2*{self.mean}-{low}-{high})/({high}-{low}),1)")
            for k in range(2):
                field = script.mean(model.fields[k]) if model.fields else "0"
                terms[k] = script.let(f"{terms[k]}+{terms[3 + k]}*{level}+{field}")
            self.mean = script.let(f"{self.mean}+{shift}*sqrt({variance})")
            variance = script.let(f"{variance}*exp(2*{stretch})")
            if epistemic and model.doubts_scatter:
                doubt = script.let(f"min({script.variance(log_variance)},{text(MOST_DOUBT)})")
        total = script.let(f"{variance}+{script.variance(mean)}") if epistemic else variance
        self.variance, self.deviation = total, script.let(f"max(sqrt({total}),1e-150)")
        if isinstance(model, Skewed):
            share = script.let(f"{variance}/{self.deviation}^2")
            skew, tail, lean = (
                f"{term}*{share}^{power}" for term, power in zip(terms[:3], (1.5, 2, 1.5), strict=True)
            )
            doubt = script.let(f"{doubt}*{share}^2")
            self.scatter = ScriptedScatter(script, [skew, f"{tail}+3*{doubt}/(8+12*{doubt})", lean])

    def at_score(self, u: str) -> str:
        return self.script.let(f"{self.mean}+{self.deviation}*{self.scatter(u) if self.scatter else u}")

    def chance(self, z: str, side: str) -> str:
        u = f"clamp(-1e100,({z}-{self.mean})/{self.deviation},1e100)"
        return self.script.let(normal_chance(self.scatter.inverse(u) if self.scatter else u, side))

    def moments(self) -> tuple[str, str]:
        return self.mean, self.variance


class _Atom(ScriptedLaw):
    step = np.inf

    def __init__(self, value: float, script: Script) -> None:
        super().__init__(script)
        self.value = text(value)

    def at_score(self, u: str) -> str:
        return self.value

    def chance(self, z: str, side: str) -> str:
        return self.script.let(f"({z}>={self.value})==({side}>0)")

    def atoms_below(self, z: str) -> list[str]:
        return [self._if_reached(self.value, z)]

    def moments(self) -> tuple[str, str]:
        return self.value, "0"


class _Mixture(ScriptedLaw):
    """`like` is a part that resembles the whole, and whose quantiles have a formula."""

    def __init__(self, parts: list[ScriptedLaw], weights: list[str], like: _Located | None = None) -> None:
        super().__init__(parts[0].script)
        self.parts, self.weights, self.like = parts, weights, like
        self.step = min(part.step for part in parts)

    def at_score(self, u: str) -> str:
        """It lies between the parts' own quantiles, which may each need a search."""
        script, step = self.script, self.step / 4 if self.step < np.inf else 0.0
        if self.like:
            low, high = search(script, self.chance, u, self.like.at_score(u), f"{self.like.deviation}/16")
        else:
            ends = ",".join([part.at_score(u) for part in self.parts] * 2)
            start = script.let(f"min({ends})")
            low, high = search(
                script, self.chance, u, start, f"max({ends})-{start}", step, is_from_below=True
            )
        for atom in self.atoms_below(high):
            script.run(f"if({low}<={atom}){{{high}:={atom};}}")
        return high

    def chance(self, z: str, side: str) -> str:
        return self.script.let(weighted_sum(self.weights, [part.chance(z, side) for part in self.parts]))

    def atoms_below(self, z: str) -> list[str]:
        return [atom for part in self.parts for atom in part.atoms_below(z)]

    def moments(self) -> tuple[str, str]:
        means, variances = zip(*(part.moments() for part in self.parts), strict=True)
        mean = self.script.let(weighted_sum(self.weights, means))
        spreads = [f"({variance}+({own}-{mean})^2)" for own, variance in zip(means, variances, strict=True)]
        return mean, self.script.let(weighted_sum(self.weights, spreads))
