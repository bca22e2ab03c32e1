"""A compiled structure's springs as an OpenSeesPy model, for checks and for timing."""

import numpy as np

from uq_stochemu.seismic.structures.frame import import_opensees
from uq_stochemu.seismic.variables import broadcast


def describe(structure, **parameters):
    """Masses, and for each storey the stiffness and yield drift of its parallel springs."""
    springs = structure._springs(broadcast(structure._check_parameters(parameters), None)[0])
    return springs.masses, springs.stiffness[0], springs.yield_drift[0], springs.damping[0]


def multilinear(ops, tag, stiffness, yield_drift):
    parts = [100 * tag + i for i in range(len(stiffness))]
    for part, slope, limit in zip(parts, stiffness, yield_drift, strict=True):
        ops.uniaxialMaterial(
            *(("ElasticPP", part, slope, limit) if limit < np.inf else ("Elastic", part, slope))
        )
    ops.uniaxialMaterial("Parallel", tag, *parts)


def steel01(ops, tag, strength, stiffness, hardening):
    ops.uniaxialMaterial("Steel01", tag, strength, stiffness, hardening)


def analyse(masses, material, storeys, damping, ground, dt, folder, substeps=1, explicit=False):
    """Peak drifts (m) and absolute accelerations; `material(ops, tag, *storey)` defines each storey.

    OpenSees finds the modes itself and records envelopes, with no Python between the steps.
    """
    ops = import_opensees()
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    floors = list(range(1, len(masses) + 1))
    for floor, mass, storey in zip(floors, masses, storeys, strict=True):
        ops.node(floor, 0.0, "-mass", float(mass))
        material(ops, floor, *storey)
        ops.element("zeroLength", floor, floor - 1, floor, "-mat", floor, "-dir", 1, "-doRayleigh", 1)
    rates = np.sqrt(ops.eigen("-fullGenLapack", min(3, len(floors))))
    low, high = rates[0], rates[-1]
    ops.rayleigh(2 * damping * low * high / (low + high), 0.0, 2 * damping / (low + high), 0.0)
    ops.timeSeries("Path", 1, "-dt", dt, "-values", *ground.tolist(), 0.0)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    files = [str(folder / name) for name in ("drifts.txt", "accelerations.txt")]
    ops.recorder("EnvelopeElement", "-file", files[0], "-precision", 12, "-ele", *floors, "deformation")
    ops.recorder(
        "EnvelopeNode",
        "-file",
        files[1],
        "-precision",
        12,
        "-timeSeries",
        1,
        "-node",
        *floors,
        "-dof",
        1,
        "accel",
    )
    ops.wipeAnalysis()
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("ProfileSPD")
    ops.test("NormDispIncr", 1e-9, 20)
    ops.algorithm("Linear" if explicit else "Newton")
    ops.integrator(*(("NewmarkExplicit", 0.5) if explicit else ("Newmark", 0.5, 0.25)))
    ops.analysis("Transient")
    status = ops.analyze((len(ground) - 1) * substeps, dt / substeps)
    ops.wipe()
    assert status == 0
    return np.concatenate([np.loadtxt(file, ndmin=2)[2] for file in files])


def twin_response(structure, ground, dt, folder, substeps=1, explicit=False, **parameters):
    masses, stiffness, yield_drift, damping = describe(structure, **parameters)
    storeys = zip(stiffness, yield_drift, strict=True)
    peaks = analyse(masses, multilinear, storeys, damping, ground, dt, folder, substeps, explicit)
    peaks[: len(masses)] /= structure.heights
    return peaks
