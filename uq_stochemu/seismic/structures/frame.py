"""A three-storey reinforced-concrete moment frame with fibre sections, in OpenSeesPy.

Yi and Taflanidis give the materials (Concrete02, Steel02), the first period (0.57 s) and Rayleigh damping on
modes 1 and 3, but no geometry. The dimensions here are this package's own, sized to that period.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uq_stochemu._support.extras import require
from uq_stochemu._support.types import Array
from uq_stochemu.design.campaigns.outcome import Collapse
from uq_stochemu.design.checks import check_count
from uq_stochemu.seismic.record import GRAVITY
from uq_stochemu.seismic.structures.concrete import HEIGHTS, MASSES_PER_BAY, STOREYS, limits, medians
from uq_stochemu.seismic.structures.structure import Structure, storey_outputs
from uq_stochemu.seismic.variables import Variables, check_inside, select

# Units: kN, m, s, tonne.
_SPAN = 6.0
# Width, depth and steel area on each face. An outer column carries half a bay, and is half as wide and
# as reinforced as an inner one, so that the frame's behaviour hardly depends on its number of bays.
_INNER_COLUMNS = ((0.60, 0.50, 30e-4), (0.55, 0.48, 26e-4), (0.50, 0.45, 18e-4))
_BEAMS = ((0.30, 0.60, 16e-4), (0.30, 0.55, 14e-4), (0.30, 0.50, 9e-4))
_COVER = 0.05
_LAYERS = 8
_INTEGRATION_POINTS = 4
_STEEL = 10  # its material tag; each storey's concrete has the storey's number
_LONGEST_STEP = 0.01
# Tried in turn on a step that fails: the algorithm, and into how many parts the step is cut.
_FALLBACKS = (("KrylovNewton", 2), ("NewtonLineSearch", 8), ("KrylovNewton", 32))
_QUIET_ENERGY = 1e-6
_FREE_VIBRATION = 1.0  # s

_opensees_lock = threading.Lock()  # OpenSees holds one model for the whole process


class NonConvergence(Collapse):
    """The solver found no equilibrium. A campaign counts the run as collapsed, and keeps this reason."""


class ConcreteFrame(Structure):
    """Force-based fibre elements with P-delta, under gravity and then the ground motion.

    Its parameters are Table 1's ten, and its outputs the peak drift ratios and absolute floor accelerations
    (m/s²). An analysis raises `Collapse` when a drift ratio passes `collapse_drift`, and `NonConvergence`
    when a step fails with every fallback, each allowed `max_iterations`. It wipes any OpenSees model that the
    process holds. The quiet ends of a record, a millionth of its energy each, are skipped.
    """

    def __init__(self, bays: int = 4, collapse_drift: float = 0.1, max_iterations: int = 20) -> None:
        self.bays = check_count(bays, "bays", most=20)
        self.collapse_drift = float(check_inside("collapse_drift", collapse_drift, (0.0, 1.0)))
        self.max_iterations = check_count(max_iterations, "max_iterations")
        self.output_names = storey_outputs(len(STOREYS))
        self.parameters, self.parameter_limits = medians(), limits()

    def periods(self, **parameters: ArrayLike) -> Array:
        """The three sway periods under gravity load, in seconds."""
        with self._loaded_model(self._check_parameters(parameters)) as ops:
            return 2 * np.pi / _frequencies(ops)

    def _respond(self, histories: Array, dt: float, parameters: Variables) -> Array:
        peaks = np.empty((len(histories), len(self.output_names)))
        for row, history in enumerate(histories):
            values = select(parameters, row)
            with self._loaded_model(values) as ops:
                peaks[row] = self._shake(ops, history, dt, float(values["damping"]))
        return peaks

    @contextmanager
    def _loaded_model(self, parameters: Variables) -> Iterator[Any]:
        ops = import_opensees()
        with _opensees_lock:
            ops.wipe()
            try:
                ops.model("basic", "-ndm", 2, "-ndf", 3)
                _add_materials(ops, {name: float(value) for name, value in parameters.items()})
                self._add_members(ops)
                self._apply_gravity(ops)
                yield ops
            finally:
                ops.wipe()

    def _add_members(self, ops: Any) -> None:
        lines = range(self.bays + 1)
        for line in lines:
            for floor, level in enumerate(np.cumsum((0.0, *HEIGHTS))):
                ops.node(_node(floor, line), line * _SPAN, float(level))
            ops.fix(_node(0, line), 1, 1, 1)
        ops.geomTransf("PDelta", 1)
        ops.geomTransf("Linear", 2)
        members = []
        for storey, (width, depth, steel), beam in zip(STOREYS, _INNER_COLUMNS, _BEAMS, strict=True):
            for line in lines:
                share = self._share(line)
                section = (share * width, depth, share * steel)
                members.append((_node(storey - 1, line), _node(storey, line), 1, storey, section))
                # A token vertical mass gives the eigensolver enough modes to work with in a single bay.
                ops.mass(_node(storey, line), share * MASSES_PER_BAY[storey - 1], 1e-3, 0.0)
            members += [(_node(storey, i), _node(storey, j), 2, storey, beam) for i, j in pairwise(lines)]
        for tag, (start, end, transformation, storey, section) in enumerate(members, 1):
            _add_section(ops, tag, storey, *section)
            ops.element("forceBeamColumn", tag, start, end, transformation, tag)

    def _share(self, line: int) -> float:
        return 0.5 if line in (0, self.bays) else 1.0

    def _apply_gravity(self, ops: Any) -> None:
        ops.timeSeries("Linear", 1)
        ops.pattern("Plain", 1, 1)
        for storey, mass in zip(STOREYS, MASSES_PER_BAY, strict=True):
            for line in range(self.bays + 1):
                ops.load(_node(storey, line), 0.0, -GRAVITY * mass * self._share(line), 0.0)
        self._choose_solver(ops)
        ops.integrator("LoadControl", 0.5)
        ops.analysis("Static")
        if ops.analyze(2) != 0:
            raise NonConvergence("the solver did not converge under gravity load")
        ops.loadConst("-time", 0.0)

    def _choose_solver(self, ops: Any) -> None:
        ops.wipeAnalysis()
        ops.constraints("Plain")
        ops.numberer("RCM")
        ops.system("BandGeneral")
        ops.test("NormDispIncr", 1e-6, self.max_iterations)
        ops.algorithm("Newton")

    def _shake(self, ops: Any, history: Array, dt: float, damping: float) -> Array:
        first, _, third = _frequencies(ops)
        # On the committed stiffness: the initial one would keep damping hinges that have yielded.
        ops.rayleigh(2 * damping * first * third / (first + third), 0.0, 0.0, 2 * damping / (first + third))
        start, ground, step = _strong_part(history, dt)
        ops.timeSeries("Path", 2, "-dt", step, "-values", *ground.tolist(), 0.0)
        ops.pattern("UniformExcitation", 2, 1, "-accel", 2)
        self._choose_solver(ops)
        ops.integrator("Newmark", 0.5, 0.25)
        ops.analysis("Transient")
        nodes = [_node(storey, self.bays // 2) for storey in STOREYS]
        drifts, accelerations = [0.0] * len(nodes), [0.0] * len(nodes)
        for index, shaking in enumerate(ground.tolist()[1:], 1):
            if ops.analyze(1, step) != 0 and not _recover(ops, index * step, step):
                raise NonConvergence(
                    f"the solver did not converge at {start + index * step:.2f} s, "
                    f"with drift ratios up to {max(drifts):.4f} so far"
                )
            below = 0.0
            for k, node in enumerate(nodes):
                sway = ops.nodeDisp(node, 1)
                drifts[k] = max(drifts[k], abs(sway - below) / HEIGHTS[k])
                accelerations[k] = max(accelerations[k], abs(ops.nodeAccel(node, 1) + shaking))
                below = sway
            if max(drifts) > self.collapse_drift:
                raise Collapse(
                    f"a drift ratio passed {self.collapse_drift:g} at {start + index * step:.2f} s"
                )
        return np.array(drifts + accelerations)


def import_opensees() -> Any:
    try:
        return require("openseespy.opensees", "opensees")
    except RuntimeError as error:  # how OpenSeesPy reports a missing shared library
        raise ImportError(
            f"OpenSeesPy is installed but does not load ({error}). It needs the system's BLAS and LAPACK; "
            "on Debian or Ubuntu: apt-get install libblas3 liblapack3."
        ) from error


def _node(floor: int, line: int) -> int:
    return 4 * line + floor + 1


def _add_materials(ops: Any, parameters: dict[str, float]) -> None:
    for storey in STOREYS:
        megapascals, strain = (
            parameters[f"concrete_strength_{storey}"],
            parameters[f"concrete_strain_{storey}"],
        )
        strength, tensile = 1e3 * megapascals, 330.0 * megapascals**0.5
        # Confined by ties: 40% of the strength is left at ten times the strain of the peak.
        compression = (-strength, -strain, -0.4 * strength, -10 * strain)
        ops.uniaxialMaterial("Concrete02", storey, *compression, 0.1, tensile, tensile / 0.002)
    steel = (
        1e3 * parameters["yield_stress"],
        1e3 * parameters["steel_modulus"],
        parameters["steel_hardening"],
    )
    ops.uniaxialMaterial("Steel02", _STEEL, *steel, 18.0, 0.925, 0.15)


def _add_section(ops: Any, tag: int, concrete: int, width: float, depth: float, steel_area: float) -> None:
    ops.section("Fiber", tag)
    ops.patch("rect", concrete, _LAYERS, 1, -depth / 2, -width / 2, depth / 2, width / 2)
    for side in (-1, 1):
        ops.fiber(side * (depth / 2 - _COVER), 0.0, steel_area, _STEEL)
    ops.beamIntegration("Lobatto", tag, tag, _INTEGRATION_POINTS)


def _frequencies(ops: Any) -> Array:
    """Of the three lowest modes, in rad/s."""
    ops.wipeAnalysis()
    # ARPACK starts from a random vector; rounding keeps its last digits out of the results.
    return np.sqrt(ops.eigen(3)).round(5)


def _strong_part(history: Array, dt: float) -> tuple[float, Array, float]:
    """The time at which shaking starts, the history from then on at the analysis' step, and that step."""
    energy = np.cumsum(history**2)
    first, last = np.searchsorted(energy, energy[-1] * np.array([_QUIET_ENERGY, 1 - _QUIET_ENERGY]))
    first = max(first - 1, 0)
    kept = history[first : last + 2 + int(_FREE_VIBRATION / dt)]
    parts = int(np.ceil(dt / _LONGEST_STEP - 1e-9))
    ground = np.interp(np.arange((len(kept) - 1) * parts + 1) / parts, np.arange(len(kept)), kept)
    return first * dt, ground, dt / parts


def _recover(ops: Any, until: float, step: float) -> bool:
    for algorithm, parts in _FALLBACKS:
        ops.algorithm(algorithm)
        if ops.analyze(round((until - ops.getTime()) / step * parts), step / parts) == 0:
            ops.algorithm("Newton")
            return True
    return False
