"""Each kind of model's law, written out as a program. This is the one place that tells the kinds apart."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from uq_stochemu.emulators.laws import scatter
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import Atom, ModelAverage, Regimes
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import MOST_DOUBT, Bounded, Coarse, Curved, Kneed, Skewed
from uq_stochemu_openturns.study.native import UnknownKindError
from uq_stochemu_openturns.study.script import Script, ScriptedRamp, text, weighted_sum

_SMOOTH_NODES, _STEPPED_NODES = 14, 600
_MOST_ITERATIONS = 200


class ScriptedLaw(ABC):
    """Each method writes lines into the script, and returns the name of their result."""

    def __init__(self, script: Script) -> None:
        self.script = script

    @abstractmethod
    def at_score(self, u: str) -> str: ...

    @abstractmethod
    def chance(self, z: str, side: str) -> str:
        """P(Z ≤ z) if `side` is 1, and P(Z > z) if it is -1."""

    def atoms_near(self, z: str) -> list[str]:
        return []

    def moments(self) -> tuple[str, str]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(_SMOOTH_NODES)
        return self._quadrature(nodes.tolist(), (weights / weights.sum()).tolist())

    def _quadrature(self, nodes: Sequence[float], weights: Sequence[float]) -> tuple[str, str]:
        script = self.script
        centre, first, second = self.at_score("0"), script.let(0.0), script.let(0.0)
        with script.loop(len(nodes)) as k:
            offset, weight = (
                script.let(f"{self.at_score(script.pick(nodes, k))}-{centre}"),
                script.pick(weights, k),
            )
            script.run(f"{first}+={weight}*{offset};{second}+={weight}*{offset}^2")
        return script.let(f"{centre}+{first}"), script.let(f"max({second}-{first}^2,0)")


def scripted(model: Model, script: Script, epistemic: bool) -> ScriptedLaw:
    """As `model.law(x, epistemic)`."""
    if isinstance(model, NormalModel | Skewed):
        return _Located(model, script, epistemic)
    if isinstance(model, Atom):
        return _Atom(model.value, script)
    if isinstance(model, Regimes):
        blur = f"/sqrt(1+{script.variance(model.gate)})" if epistemic else ""
        gate = script.let(script.mean(model.gate) + blur)
        weights = [script.let(f"erfc({side}*{gate}/sqrt(2))/2") for side in ("1", "(-1)")]
        return _Mixture([scripted(each, script, epistemic) for each in (model.first, model.second)], weights)
    if isinstance(model, ModelAverage):
        members = [scripted(member, script, epistemic) for member in model.members]
        return _Mixture(members, [text(weight) for weight in model.weights])
    if isinstance(model, Bounded):
        return _Bounded(model, scripted(model.inner, script, epistemic))
    if isinstance(model, Kneed):
        return _Kneed(model, scripted(model.inner, script, epistemic))
    if isinstance(model, Curved):
        return _Curved(model, scripted(model.inner, script, epistemic))
    if isinstance(model, Coarse):
        return _Coarse(model, scripted(model.inner, script, epistemic))
    raise UnknownKindError(f"a model of the kind {type(model).__name__}")


class _Located(ScriptedLaw):
    """mean + deviation·R(u), where R is the identity or a skewed `Scatter`."""

    def __init__(self, model: NormalModel | Skewed, script: Script, epistemic: bool) -> None:
        super().__init__(script)
        mean, log_variance = (model if isinstance(model, NormalModel) else model.normal).latents
        self.mean = script.mean(mean)
        self.ramp: ScriptedRamp | None = None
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
            self._bend([skew, f"{tail}+3*{doubt}/(8+12*{doubt})", lean])

    def _bend(self, terms: list[str]) -> None:
        script, (low, high) = self.script, map(text, scatter.LOG_SLOPE_LIMITS)
        terms = [script.let(term) for term in terms]
        slopes = [script.let(f"exp(clamp({low},{weighted_sum(row, terms)},{high}))") for row in scatter.TERMS]
        means, covariance = scatter.slope_moments()
        rows = [f"({weighted_sum(row, slopes)})" for row in covariance]
        self.unit = script.let(f"sqrt({weighted_sum(rows, slopes)})")
        self.foot = script.let(weighted_sum(means.tolist(), slopes))
        self.ramp = ScriptedRamp(script, np.diff(scatter.KNOTS).tolist(), slopes)

    def at_score(self, u: str) -> str:
        if self.ramp is not None:
            u = f"({self.ramp(f'{u}-{text(scatter.KNOTS[0])}')}-{self.foot})/{self.unit}"
        return self.script.let(f"{self.mean}+{self.deviation}*{u}")

    def chance(self, z: str, side: str) -> str:
        u = f"clamp(-1e100,({z}-{self.mean})/{self.deviation},1e100)"
        if self.ramp is not None:
            u = f"({self.ramp.inverse(f'{u}*{self.unit}+{self.foot}')}+{text(scatter.KNOTS[0])})"
        return self.script.let(f"erfc(-{side}*{u}/sqrt(2))/2")

    def moments(self) -> tuple[str, str]:
        return self.mean, self.variance


class _Atom(ScriptedLaw):
    def __init__(self, value: float, script: Script) -> None:
        super().__init__(script)
        self.value = text(value)

    def at_score(self, u: str) -> str:
        return self.value

    def chance(self, z: str, side: str) -> str:
        return self.script.let(f"({z}>={self.value})==({side}>0)")

    def atoms_near(self, z: str) -> list[str]:
        return [self.value]

    def moments(self) -> tuple[str, str]:
        return self.value, "0"


class _Mixture(ScriptedLaw):
    def __init__(self, parts: list[ScriptedLaw], weights: list[str]) -> None:
        super().__init__(parts[0].script)
        self.parts, self.weights = parts, weights

    def at_score(self, u: str) -> str:
        """Between the parts' own quantiles, by bisection in the nearer tail."""
        script = self.script
        side, target = script.let(f"{u}>0?-1:1"), script.let(f"erfc(abs({u})/sqrt(2))/2")
        ends = ",".join([part.at_score(u) for part in self.parts] * 2)
        low, high = script.let(f"min({ends})"), script.let(f"max({ends})")
        with script.loop(_MOST_ITERATIONS, f"{high}-{low}>5e-16*max(abs({low}),abs({high}))"):
            middle = script.let(f"({low}+{high})/2")
            reached = f"{side}*({self.chance(middle, side)}-{target})>=0"
            script.run(f"if({reached}){{{high}:={middle};}}else{{{low}:={middle};}}")
        for atom in self.atoms_near(high):
            script.run(f"if(({low}<={atom}) and ({atom}<={high})){{{high}:={atom};}}")
        return high

    def chance(self, z: str, side: str) -> str:
        return self.script.let(weighted_sum(self.weights, [part.chance(z, side) for part in self.parts]))

    def atoms_near(self, z: str) -> list[str]:
        return [atom for part in self.parts for atom in part.atoms_near(z)]

    def moments(self) -> tuple[str, str]:
        means, variances = zip(*(part.moments() for part in self.parts), strict=True)
        mean = self.script.let(weighted_sum(self.weights, means))
        spreads = [f"({variance}+({own}-{mean})^2)" for own, variance in zip(means, variances, strict=True)]
        return mean, self.script.let(weighted_sum(self.weights, spreads))


class _Bounded(ScriptedLaw):
    def __init__(self, model: Bounded, inner: ScriptedLaw) -> None:
        super().__init__(inner.script)
        self.inner, bounds = inner, model.bounds
        self.turn = text(bounds.turn) if np.isfinite(bounds.turn) else None
        self.ends = [
            (side, text(end))
            for side, end in (("1", bounds.lower), ("(-1)", bounds.upper))
            if np.isfinite(end)
        ]

    def at_score(self, u: str) -> str:
        inner, (side, first), last = self.inner.at_score(u), self.ends[0], self.ends[-1][1]
        if len(self.ends) == 2:
            return self.script.let(f"{first}+({last}-{first})/(1+exp(min(-{inner},700)))")
        if self.turn:
            past = self.script.let(f"{side}*{inner}-log({self.turn})")
            return self.script.let(f"{first}+{side}*{self.turn}*(max({past},0)+log1p(exp(-abs({past}))))")
        return self.script.let(f"{first}+{side}*exp(min({side}*{inner},300))")

    def chance(self, z: str, side: str) -> str:
        rooms = [(sign, f"({sign}*({z}-{end}))") for sign, end in self.ends]
        logs = [f"{sign}*({room}>0?{self._log(room)}:-1e100)" for sign, room in rooms]
        return self.inner.chance(self.script.let("+".join(logs)), side)

    def _log(self, room: str) -> str:
        turn = self.turn
        return f"(log(-{turn}*expm1(-{room}/{turn}))+{room}/{turn})" if turn else f"log({room})"


class _Kneed(ScriptedLaw):
    def __init__(self, model: Kneed, inner: ScriptedLaw) -> None:
        super().__init__(inner.script)
        knee = model.knee(np.zeros(()))
        self.inner, self.side = inner, text(knee.side)
        self.foot = self.script.let(f"{self.script.mean(model.height)}-{text(float(knee.side * knee.width))}")
        self.ramp = ScriptedRamp(
            self.script, [float(2 * knee.width), float(knee.reach)], [1.0, float(knee.near), float(knee.far)]
        )

    def at_score(self, u: str) -> str:
        past = self.ramp.inverse(f"{self.side}*({self.inner.at_score(u)}-{self.foot})")
        return self.script.let(f"{self.foot}+{self.side}*{past}")

    def chance(self, z: str, side: str) -> str:
        rise = self.ramp(f"{self.side}*({z}-{self.foot})")
        return self.inner.chance(self.script.let(f"{self.foot}+{self.side}*{rise}"), side)


class _Curved(ScriptedLaw):
    def __init__(self, model: Curved, inner: ScriptedLaw) -> None:
        super().__init__(inner.script)
        curve = model.curve
        self.inner, self.foot, self.start = inner, text(curve.knots[0]), text(curve.start)
        self.ramp = ScriptedRamp(self.script, np.diff(curve.knots).tolist(), curve.slopes.tolist())

    def at_score(self, u: str) -> str:
        return self.script.let(f"{self.foot}+{self.ramp.inverse(f'{self.inner.at_score(u)}-{self.start}')}")

    def chance(self, z: str, side: str) -> str:
        return self.inner.chance(self.script.let(f"{self.start}+{self.ramp(f'{z}-{self.foot}')}"), side)


class _Coarse(ScriptedLaw):
    def __init__(self, model: Coarse, inner: ScriptedLaw) -> None:
        super().__init__(inner.script)
        self.inner, self.grain = inner, model.grain
        self.lower, self.upper = text(self.grain.lower), text(self.grain.upper)

    def at_score(self, u: str) -> str:
        return self._rounded(self.inner.at_score(u))

    def chance(self, z: str, side: str) -> str:
        edge = z
        if self.grain.per_unit:
            step = self.script.let(f"round({self._steps(z)})")
            edge = self._at_step(self.script.let(f"{step}-({self._at_step(step)}>{z})+0.5"))
        return self.inner.chance(
            self.script.let(f"{z}<{self.lower}?-1e100:({z}>={self.upper}?1e100:{edge})"), side
        )

    def atoms_near(self, z: str) -> list[str]:
        return (
            [self._rounded(z)] if self.grain.per_unit else [self.lower, self.upper, *self.inner.atoms_near(z)]
        )

    def moments(self) -> tuple[str, str]:
        edges = np.linspace(-6.0, 6.0, _STEPPED_NODES + 1)
        weights = np.diff(ndtr(edges))
        return self._quadrature(((edges[1:] + edges[:-1]) / 2).tolist(), (weights / weights.sum()).tolist())

    def _rounded(self, z: str) -> str:
        if self.grain.per_unit:
            z = self._at_step(self.script.let(f"ceil({self._steps(z)}-0.5)"))
        return self.script.let(f"clamp({self.lower},{z},{self.upper})")

    def _steps(self, z: str) -> str:
        return f"{self.grain.per_unit}*{f'exp(min({z},600))' if self.grain.logged else z}/{self.grain.size}"

    def _at_step(self, steps: str) -> str:
        value = f"({steps}*{self.grain.size}/{self.grain.per_unit})"
        return f"({steps}>0?log{value}:-1e100)" if self.grain.logged else value
