"""Compiled hysteretic structures: an oscillator, a shear building, and one that stands in for the frame."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from uq_stochemu._support.types import Array
from uq_stochemu.seismic.structures import concrete
from uq_stochemu.seismic.structures.integration import Springs, peak_responses
from uq_stochemu.seismic.structures.structure import Structure, storey_outputs
from uq_stochemu.seismic.variables import POSITIVE, Variables, broadcast, check_inside

_RATIO = (0.0, 1.0)
_FACTOR = (1e-6, 1e6)


class _SpringModel(Structure):
    """Lumped floors on storeys with kinematic hardening: no degradation and no P-delta, so no collapse."""

    heights: Array

    def periods(self, **parameters: ArrayLike) -> Array:
        """Elastic periods in seconds, longest first: (storeys,), or (n, storeys) for n parameter sets."""
        given = self._check_parameters(parameters)
        periods = 2 * np.pi / self._springs(broadcast(given, None)[0]).frequencies()
        return periods if any(values.ndim for values in given.values()) else periods[0]

    def _respond(self, histories: Array, dt: float, parameters: Variables) -> Array:
        peaks = peak_responses(self._springs(parameters), histories, dt)
        peaks[:, : len(self.heights)] /= self.heights
        return peaks

    @abstractmethod
    def _springs(self, parameters: Variables) -> Springs: ...


class Oscillator(_SpringModel):
    """The bilinear oscillator of Yi and Taflanidis' section 4.2, which does not state its period.

    All four options are also parameters of `respond`. `period` is in seconds, `yield_displacement` in metres,
    and `hardening` is the stiffness after yield over that before. Outputs: peak `displacement` (m) and peak
    absolute `acceleration` (m/s²).
    """

    def __init__(
        self,
        period: float = 0.5,
        yield_displacement: float = 0.02,
        hardening: float = 0.3,
        damping: float = 0.03,
    ) -> None:
        self.output_names, self.heights = ["displacement", "acceleration"], np.ones(1)
        self.parameters = {
            "period": period,
            "yield_displacement": yield_displacement,
            "hardening": hardening,
            "damping": damping,
        }
        self.parameter_limits = dict(
            zip(self.parameters, [(1e-3, 1e3), POSITIVE, _RATIO, _RATIO], strict=True)
        )
        self._check_parameters({})

    def _springs(self, parameters: Variables) -> Springs:
        stiffness = (2 * np.pi / parameters["period"]) ** 2
        tangents = np.column_stack([stiffness, stiffness * parameters["hardening"]])[:, None]
        corners = parameters["yield_displacement"][:, None, None]
        return _in_parallel(np.ones(1), tangents, corners, parameters["damping"])


class ShearBuilding(_SpringModel):
    """Any number of bilinear or multilinear storeys, listed from the ground up.

    Args:
        masses: Of the floors, (storeys,), in kg or tonnes.
        stiffnesses: Of the storeys before yield, in N/m or kN/m to match; one value or (storeys,).
        yield_drifts: Drift ratios at the backbone's corners: one value, (storeys,) or (storeys, corners).
        hardening: Stiffness past each corner over the initial one; shaped like `yield_drifts`, or one value.
        heights: Of the storeys, in metres.
        damping: Rayleigh ratio of modes 1 and 3, on the initial stiffness.

    The parameters of `respond` are `damping`, `stiffness_factor` and `strength_factor`.
    """

    def __init__(
        self,
        masses: ArrayLike,
        stiffnesses: ArrayLike,
        yield_drifts: ArrayLike,
        hardening: ArrayLike = 0.05,
        heights: ArrayLike = 3.5,
        damping: float = 0.05,
    ) -> None:
        self.masses = np.array(check_inside("masses", masses, POSITIVE))
        if self.masses.ndim != 1 or not 0 < len(self.masses) <= 200:
            raise ValueError(
                f"masses must list 1 to 200 floors, one value each; got shape {self.masses.shape}."
            )
        self.stiffnesses = self._by_storey(
            "stiffnesses", check_inside("stiffnesses", stiffnesses, POSITIVE), 1
        )
        self.heights = self._by_storey("heights", check_inside("heights", heights, POSITIVE), 1)[:, 0]
        self.yield_drifts = self._by_storey(
            "yield_drifts", check_inside("yield_drifts", yield_drifts, _RATIO)
        )
        ratios = check_inside("hardening", hardening, _RATIO, closed=True)
        self.hardening = self._by_storey("hardening", ratios, self.yield_drifts.shape[1])
        if (np.diff(self.yield_drifts) <= 0).any() or (np.diff(self.hardening) > 0).any():
            raise ValueError("Along each storey's row, yield_drifts must grow and hardening must not.")
        self.output_names = storey_outputs(len(self.masses))
        self.parameters = {"stiffness_factor": 1.0, "strength_factor": 1.0, "damping": damping}
        self.parameter_limits = {"stiffness_factor": _FACTOR, "strength_factor": _FACTOR, "damping": _RATIO}
        self._check_parameters({})

    def _by_storey(self, name: str, values: Array, width: int | None = None) -> Array:
        columns = values if values.ndim >= 2 else values.reshape(-1, 1)
        shape = (len(self.masses), width or max(columns.shape[1], 1))
        try:
            return np.broadcast_to(columns, shape).copy()
        except ValueError:
            raise ValueError(
                f"{name} must be one value or one for each of {shape[0]} storeys; got shape {values.shape}."
            ) from None

    def _springs(self, parameters: Variables) -> Springs:
        stiffer, stronger = (
            parameters[f"{kind}_factor"][:, None, None] for kind in ("stiffness", "strength")
        )
        tangents = stiffer * self.stiffnesses * np.column_stack([np.ones(len(self.masses)), self.hardening])
        corners = stronger / stiffer * self.yield_drifts * self.heights[:, None]
        return _in_parallel(self.masses, tangents, corners, parameters["damping"])


class ConcreteBuilding(_SpringModel):
    """A fast stand-in for `ConcreteFrame`, with its ten parameters, outputs and first period.

    Each storey is trilinear: it cracks, then yields. The corners, and the powers in which they follow the
    materials, are rounded from pushover analyses of the frame.
    """

    def __init__(self) -> None:
        self.output_names = storey_outputs(len(concrete.STOREYS))
        self.heights = np.array(concrete.HEIGHTS)
        self.parameters, self.parameter_limits = concrete.medians(), concrete.limits()

    def _springs(self, parameters: Variables) -> Springs:
        ratio = {name: values[:, None] / concrete.TABLE_1[name].median for name, values in parameters.items()}
        strength, strain = (
            np.hstack([ratio[f"concrete_{kind}_{k}"] for k in concrete.STOREYS])
            for kind in ("strength", "strain")
        )
        modulus, steel = strength / strain, ratio["steel_modulus"]
        # One bay, in kN and m.
        initial = np.array([26_000.0, 16_500.0, 11_000.0]) * modulus**0.8 * steel**0.2
        secant = np.array([10_800.0, 7_000.0, 4_650.0]) * modulus**0.25 * steel**0.5
        yield_shear = np.array([312.0, 251.0, 134.0]) * ratio["yield_stress"] ** 0.8 * strength**0.05
        cracking_shear = np.array([85.0, 68.0, 36.0]) * strength**0.4
        # These bounds keep the backbone concave, and bind only far outside Table 1.
        secant, cracking_shear = (
            np.minimum(secant, 0.9 * initial),
            np.minimum(cracking_shear, 0.5 * yield_shear),
        )
        cracking, yielding = cracking_shear / initial, yield_shear / secant
        cracked = (yield_shear - cracking_shear) / (yielding - cracking)
        yielded = secant * (0.04 + parameters["steel_hardening"][:, None])
        tangents, corners = np.stack([initial, cracked, yielded], -1), np.stack([cracking, yielding], -1)
        return _in_parallel(np.array(concrete.MASSES_PER_BAY), tangents, corners, parameters["damping"])


def _in_parallel(masses: Array, tangents: Array, corners: Array, damping: Array) -> Springs:
    """Springs for backbones with slopes (n, storeys, corners + 1) that change at the drifts `corners` (m)."""
    elastic = np.full((*corners.shape[:2], 1), np.inf)
    return Springs(masses, -np.diff(tangents, append=0.0), np.concatenate([corners, elastic], -1), damping)
