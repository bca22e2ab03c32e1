"""The laws of the models that wrap another: bounds, a logarithm, a knee, a curve and rounding."""

import numpy as np

from uq_stochemu.emulators.models.shaped import Bounded, Coarse, Curved, Kneed, Logged
from uq_stochemu_openturns.study.laws.base import ScriptedLaw
from uq_stochemu_openturns.study.laws.grains import ScriptedGrain
from uq_stochemu_openturns.study.laws.ramps import ScriptedRamp
from uq_stochemu_openturns.study.laws.special import softplus
from uq_stochemu_openturns.study.script import text


def wrapped(model: Bounded | Logged | Kneed | Curved | Coarse, inner: ScriptedLaw) -> ScriptedLaw:
    """From the law of the model's `inner`."""
    match model:
        case Bounded():
            return _Bounded(model, inner)
        case Logged():
            return _Logged(model, inner)
        case Kneed():
            return _Kneed(model, inner)
        case Curved():
            return _Curved(model, inner)
    return _Coarse(model, inner)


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
            return self.script.let(f"{first}+{side}*{self.turn}*{softplus(self.script, past)}")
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
        self.inner, self.foot, self.start = inner, text(curve.knots[0]), text(float(curve.start))
        self.ramp = ScriptedRamp(self.script, np.diff(curve.knots).tolist(), curve.slopes.tolist())

    def at_score(self, u: str) -> str:
        return self.script.let(f"{self.foot}+{self.ramp.inverse(f'{self.inner.at_score(u)}-{self.start}')}")

    def chance(self, z: str, side: str) -> str:
        return self.inner.chance(self.script.let(f"{self.start}+{self.ramp(f'{z}-{self.foot}')}"), side)


class _Logged(ScriptedLaw):
    def __init__(self, model: Logged, inner: ScriptedLaw) -> None:
        super().__init__(inner.script)
        self.inner, self.floor = inner, text(model.floor) if model.floor else None

    def at_score(self, u: str) -> str:
        return self._logarithm(self.inner.at_score(u))

    def chance(self, z: str, side: str) -> str:
        return self.inner.chance(self._exponential(z), side)

    def atoms_below(self, z: str) -> list[str]:
        return [self._logarithm(atom) for atom in self.inner.atoms_below(self._exponential(z))]

    def moments(self) -> tuple[str, str]:
        return self._stepped_moments() if self.inner.step else super().moments()

    def _logarithm(self, y: str) -> str:
        if not self.floor:
            return self.script.let(f"log(max({y},1e-305))")
        ratio = self.script.let(f"{y}/(2*{self.floor})")
        return self.script.let(f"log({self.floor})+sign({ratio})*asinh(abs({ratio}))")

    def _exponential(self, z: str) -> str:
        if not self.floor:
            return self.script.let(f"exp(min({z},600))")
        return self.script.let(f"2*{self.floor}*sinh(max(min({z}-log({self.floor}),300),-300))")


class _Coarse(ScriptedLaw):
    def __init__(self, model: Coarse, inner: ScriptedLaw) -> None:
        super().__init__(inner.script)
        self.inner, self.grain = inner, ScriptedGrain(inner.script, model.grain)
        self.is_rounded = model.grain.per_unit > 0
        self.step = 0.0 if model.grain.logged else model.grain.step or inner.step

    def at_score(self, u: str) -> str:
        return self.grain(self.inner.at_score(u))

    def chance(self, z: str, side: str) -> str:
        return self.inner.chance(self.grain.edge(z), side)

    def atoms_below(self, z: str) -> list[str]:
        if self.is_rounded:
            return [self._if_reached(self.grain(z), self.grain.snapped(z))]
        limits = [self._if_reached(limit, z) for limit in (self.grain.lower, self.grain.upper)]
        return [*limits, *(self._if_reached(self.grain(atom), z) for atom in self.inner.atoms_below(z))]

    def moments(self) -> tuple[str, str]:
        return self._stepped_moments()
