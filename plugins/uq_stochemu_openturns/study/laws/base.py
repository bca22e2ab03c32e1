"""What every scripted law answers, and the search for a quantile that has no formula."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from uq_stochemu.emulators.output_scale import PLAIN_DIGITS, PLAIN_TOLERANCE
from uq_stochemu_openturns.study.laws.special import FARTHEST_SCORE, score_of_log
from uq_stochemu_openturns.study.script import Script, text

_SMOOTH_NODES, _STEPPED_NODES = 14, 600
_MOST_ITERATIONS, _SECANT_ITERATIONS = 400, 10


class ScriptedLaw(ABC):
    """Each method writes lines into the script, and returns the name of their result."""

    # If the law has only atoms, the least distance between two of them.
    step = 0.0

    def __init__(self, script: Script) -> None:
        self.script = script

    @abstractmethod
    def at_score(self, u: str) -> str: ...

    @abstractmethod
    def chance(self, z: str, side: str) -> str:
        """P(Z ≤ z) if `side` is 1, and P(Z > z) if it is -1."""

    def in_units(self, z: str, is_logged: bool) -> str:
        """As `plain_exponential`, if z is a logarithm."""
        if not is_logged:
            return z
        y = self.script.let(f"exp({z})")
        shift = self.script.let(f"10^({PLAIN_DIGITS - 1}-floor(log10({y})))")
        plain = self.script.let(f"round({y}*{shift})/{shift}")
        return self.script.let(f"abs({plain}-{y})<{PLAIN_TOLERANCE}*{y}?{plain}:{y}")

    def atoms_below(self, z: str) -> list[str]:
        """They include the greatest atom that `chance` counts at z, and none that it does not."""
        return []

    def _if_reached(self, atom: str, z: str) -> str:
        return self.script.let(f"{atom}<={z}?{atom}:-1e100")

    def moments(self) -> tuple[str, str]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(_SMOOTH_NODES)
        return self._quadrature(nodes.tolist(), (weights / weights.sum()).tolist())

    def _stepped_moments(self) -> tuple[str, str]:
        edges = np.linspace(-6.0, 6.0, _STEPPED_NODES + 1)
        weights = np.diff(ndtr(edges))
        return self._quadrature(((edges[1:] + edges[:-1]) / 2).tolist(), (weights / weights.sum()).tolist())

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


def search(
    script: Script,
    chance: Callable[[str, str], str],
    u: str,
    start: str,
    stride: str,
    step: float = 0.0,
    is_from_below: bool = False,
) -> tuple[str, str]:
    """A narrow bracket of the least t at which `chance(t, side)` has the normal score u.

    Strides double until they pass it. Then secants follow (Anderson and Björck's), or, for a law with steps,
    bisection down to the width `step`. `is_from_below` if t cannot lie below `start`.
    """
    u = script.let(f"clamp({-FARTHEST_SCORE},{u},{FARTHEST_SCORE})")
    side, t, stride = script.let(f"{u}>0?-1:1"), script.let(start), script.let(stride)
    least, is_open = script.let(step or f"1e-15*{stride}"), script.let(f"{stride}>0")
    low, high = (
        script.let(t if is_from_below else f"{is_open}?-1e300:{t}"),
        script.let(f"{is_open}?1e300:{t}"),
    )
    at_low, at_high, last = script.let(-1.0), script.let(1.0), script.let(0.0)
    with script.loop(_MOST_ITERATIONS, is_open) as count:
        score = score_of_log(script, f"log(clamp(1e-305,{chance(t, side)},1))")
        miss = script.let(f"clamp(-80,{side}*{score}-{u},80)")
        for sign, end, at_end, at_other in (("1", high, at_high, at_low), ("(-1)", low, at_low, at_high)):
            with script.when(f"({miss}>=0)==({sign}>0)"):
                damping = f"(abs({miss})<abs({at_end})?1-{miss}/{at_end}:0.5)"
                script.run(f"if({last}=={sign}){{{at_other}*={damping};}}")
                script.run(f"{end}:={t};{at_end}:={miss};{last}:={sign}")
        share = text(0.5)
        if not step:
            script.run(f"if(abs({miss})<1e-12){{{low}:={t};{high}:={t};}}")
            # Secants crawl towards a jump, so bisection soon takes every second turn.
            is_halved = f"({count}>{_SECANT_ITERATIONS}) and ({count}%2==0)"
            share = f"({is_halved}?0.5:{at_low}/({at_low}-{at_high}))"
        between = f"{low}+({high}-{low})*{share}"
        script.run(f"{t}:=({low}<-1e299?{high}-{stride}:({high}>1e299?{low}+{stride}:{between}))")
        script.run(f"{stride}*=2;{is_open}:={high}-{low}>max({least},5e-16*min(abs({low}),abs({high})))")
    return low, high
