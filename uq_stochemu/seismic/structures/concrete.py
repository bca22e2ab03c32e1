"""What the concrete frame and its stand-in share: storeys, and Table 1 of Yi and Taflanidis (2024)."""

from typing import NamedTuple

from uq_stochemu.seismic.variables import Interval


class MaterialParameter(NamedTuple):
    median: float
    variation: float  # coefficient of variation of its lognormal law
    domain: Interval  # over which emulators are trained
    limits: Interval  # outside which the models make no sense, most likely from a wrong unit


STOREYS = (1, 2, 3)
HEIGHTS = (4.0, 3.6, 3.6)  # m
MASSES_PER_BAY = (36.0, 36.0, 28.0)  # tonnes
# Stresses are in MPa; the rest are ratios.
TABLE_1 = {
    **{f"concrete_strength_{k}": MaterialParameter(28.0, 0.2, (17.0, 46.1), (2.0, 200.0)) for k in STOREYS},
    **{
        f"concrete_strain_{k}": MaterialParameter(0.002, 0.2, (0.0012, 0.0033), (2e-4, 0.02)) for k in STOREYS
    },
    "steel_modulus": MaterialParameter(200e3, 0.05, (180e3, 230e3), (50e3, 500e3)),
    "yield_stress": MaterialParameter(550.0, 0.1, (430.0, 700.0), (100.0, 2000.0)),
    "steel_hardening": MaterialParameter(0.01, 0.2, (0.006, 0.017), (0.0, 0.2)),
    "damping": MaterialParameter(0.05, 0.2, (0.03, 0.082), (0.0, 1.0)),
}


def medians() -> dict[str, float]:
    return {name: parameter.median for name, parameter in TABLE_1.items()}


def limits() -> dict[str, Interval]:
    return {name: parameter.limits for name, parameter in TABLE_1.items()}
