"""Load a distribution; as a script, try it out in a process that is free to crash."""

import math
import sys

import openturns as ot

LABEL = "distribution"


def load(path: str) -> ot.Distribution:
    study, distribution = ot.Study(path), ot.Distribution()
    study.load()
    study.fillObject(LABEL, distribution)
    return distribution


def try_out(path: str) -> None:
    """Do what propagating a distribution does, and raise if any of it fails."""
    distribution = load(path)
    dimension, sample = distribution.getDimension(), distribution.getSample(4)
    if sample.getDimension() != dimension or len(distribution.getDescription()) != dimension:
        raise ValueError("its parts differ in dimension")
    values = [value for row in sample for value in row]
    if dimension == 1 or distribution.hasIndependentCopula():
        values += [distribution.getMarginal(k).computeQuantile(0.3)[0] for k in range(dimension)]
    if not all(map(math.isfinite, values)):
        raise ValueError("it gives values that are not finite")


if __name__ == "__main__":
    try:
        try_out(sys.argv[1])
    except Exception as error:
        print(error)
        sys.exit(1)
