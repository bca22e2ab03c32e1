"""Emulators of the benchmark's problems, fitted once."""

from dataclasses import replace
from functools import cache

from tests.benchmarks.calibration_problems import PROBLEMS

BY_NAME = {each.name: each for each in PROBLEMS}


@cache
def fitted(name):
    return BY_NAME[name].fit(0)


def observations(name, count):
    """The true parameters, and the arguments of `calibrate` after the emulator."""
    return replace(BY_NAME[name], observations=count).observe(0)
