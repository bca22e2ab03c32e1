"""Laws of seismic risk, and the problems of Yi and Taflanidis (2024), sections 4.2 and 5."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uq_stochemu.seismic.excitation.model import GroundMotionModel
from uq_stochemu.seismic.excitation.point_source import PointSource
from uq_stochemu.seismic.excitation.rezaeian import RezaeianDerKiureghian
from uq_stochemu.seismic.excitation.vlachos import Vlachos
from uq_stochemu.seismic.problem import SeismicProblem
from uq_stochemu.seismic.structures.buildings import ConcreteBuilding
from uq_stochemu.seismic.structures.concrete import TABLE_1
from uq_stochemu.seismic.structures.structure import Structure
from uq_stochemu.seismic.variables import POSITIVE, REAL, check_inside

# Model, explanatory variables, magnitudes, training distances (km), and median and variation of the distance.
_CASES: dict[str, tuple[Any, ...]] = {
    "GM1": (PointSource, "EV1", (5.0, 8.0), (3.0, 60.0), (15.0, 0.5)),
    "GM2": (RezaeianDerKiureghian, "EV2", (6.0, 8.0), (10.0, 60.0), (20.0, 0.3)),
    "GM3": (Vlachos, ["arias_intensity", "frequency_1"], (6.0, 8.0), (10.0, 60.0), (20.0, 0.3)),
}


def gutenberg_richter(lowest: float, highest: float, b_value: float = 0.9) -> Any:
    """SciPy law of magnitudes between the two, with a density proportional to 10^(-b_value M)."""
    from scipy import stats

    check_inside("highest", highest, (float(check_inside("lowest", lowest, REAL)), np.inf))
    rate = np.log(10.0) * float(check_inside("b_value", b_value, POSITIVE))
    return stats.truncexpon(rate * (highest - lowest), loc=lowest, scale=1 / rate)


def lognormal(median: float, variation: float) -> Any:
    """SciPy lognormal law from its median and its coefficient of variation."""
    from scipy import stats

    log_variance = np.log1p(float(check_inside("variation", variation, POSITIVE)) ** 2)
    return stats.lognorm(np.sqrt(log_variance), scale=float(check_inside("median", median, POSITIVE)))


def concrete_laws() -> dict[str, Any]:
    """Table 1: the laws of the ten parameters of `ConcreteBuilding` and `ConcreteFrame`, by name."""
    return {name: lognormal(parameter.median, parameter.variation) for name, parameter in TABLE_1.items()}


def published_problem(
    excitation: str,
    structure: Structure | Callable[..., Any] | None = None,
    motions: GroundMotionModel | None = None,
) -> SeismicProblem:
    """The paper's laws, training domain and explanatory variables for "GM1", "GM2" or "GM3".

    `structure` takes Table 1's parameters and defaults to `ConcreteBuilding()`. `motions` replaces the
    excitation's model with one that has other options.
    """
    if excitation not in _CASES:
        raise ValueError(f"excitation must be one of {', '.join(_CASES)}; got {excitation!r}.")
    model, explanatory, magnitudes, distances, distance_law = _CASES[excitation]
    laws = concrete_laws() | {
        "magnitude": gutenberg_richter(*magnitudes),
        "distance": lognormal(*distance_law),
    }
    bounds = {name: parameter.domain for name, parameter in TABLE_1.items()}
    bounds |= {"magnitude": magnitudes, "distance": distances}
    return SeismicProblem(motions or model(), structure or ConcreteBuilding(), laws, explanatory, bounds)
