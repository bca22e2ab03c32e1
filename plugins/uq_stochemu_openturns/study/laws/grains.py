"""A `Grain`, written out as a program."""

from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu_openturns.study.script import Script, text


class ScriptedGrain:
    """Its methods are those of `Grain`."""

    def __init__(self, script: Script, grain: Grain) -> None:
        self._script, self._grain = script, grain
        self.lower, self.upper = text(grain.lower), text(grain.upper)

    def __call__(self, z: str) -> str:
        if self._grain.per_unit:
            z = self._at_step(self._script.let(f"ceil({self._steps(z)}-0.5)"))
        return self._script.let(f"clamp({self.lower},{z},{self.upper})")

    def edge(self, z: str) -> str:
        edge = z
        if self._grain.per_unit:
            step, z = self._script.let(f"round({self._steps(z)})"), self.snapped(z)
            edge = self._at_step(self._script.let(f"{step}-({self._at_step(step)}>{z})+0.5"))
        return self._script.let(f"{z}<{self.lower}?-1e100:({z}>={self.upper}?1e100:{edge})")

    def snapped(self, z: str) -> str:
        if not self._grain.per_unit:
            return z
        steps = self._script.let(self._steps(z))
        step = self._script.let(f"round({steps})")
        is_near = f"(abs({steps}-{step})<{text(self._grain.tolerance)})"
        is_near += "" if self._grain.origin else f" and ({step}!=0)"
        return self._script.let(f"{is_near}?{self._at_step(step)}:{z}")

    def _steps(self, z: str) -> str:
        grain = self._grain
        y = f"exp(min({z},600))" if grain.logged else z
        return f"{grain.per_unit}*({y}-{text(grain.origin)})/{text(grain.size)}"

    def _at_step(self, steps: str) -> str:
        # One operation a statement: ExprTk would fold the constants, and 3 × (1 / 10) is not 0.3.
        grain = self._grain
        value = self._script.let(f"{steps}*{text(grain.size)}")
        self._script.run(f"{value}/={grain.per_unit};{value}+={text(grain.origin)}")
        return f"({value}>0?log({value}):-1e100)" if grain.logged else value
