"""Frequency responses: a simulator of damped linear systems, and emulators of sweeps and measurements."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "system": ["Damping", "LinearSystem"],
        "examples": ["cantilever_plate", "three_mass_system"],
        "emulator": ["FRFEmulator"],
        "published": ["ModulusGP"],
        "sweep": ["adaptive_sweep"],
    },
)
