"""Append the standard normal u of g(x, u) to an OpenTURNS distribution."""

from typing import Any

import openturns as ot

from uq_stochemu.risk.response import noise_names


def with_noise(distribution: Any, outputs: int = 1) -> ot.Distribution:
    """The law of (x, u): a distribution, or a list of independent ones, followed by a standard normal "u".

    A g of several `outputs` takes an independent u for each. Dependence among the inputs and their
    descriptions are kept.
    """
    listed = isinstance(distribution, list | tuple | ot.DistributionCollection)
    blocks = [as_distribution(part) for part in (distribution if listed else [distribution])]
    names = [name for block in blocks for name in block.getDescription()]
    if len(set(names)) < len(names):
        names = [f"X{k}" for k in range(len(names))]
    noise = noise_names(names, outputs)
    if all(block.hasIndependentCopula() for block in blocks):
        marginals = [block.getMarginal(k) for block in blocks for k in range(block.getDimension())]
        joint = ot.JointDistribution([*marginals, *(ot.Normal() for _ in noise)])
    else:
        joint = ot.BlockIndependentDistribution([*blocks, ot.Normal(len(noise))])
    joint.setDescription([*names, *noise])
    return joint


def as_distribution(law: Any) -> ot.Distribution:
    if not isinstance(law, ot.Distribution | ot.DistributionImplementation | ot.PythonDistribution):
        raise TypeError(
            f"Expected an OpenTURNS distribution; got {type(law).__name__}. "
            "Outside OpenTURNS, uq_stochemu.risk.with_noise takes any input law."
        )
    return ot.Distribution(law)
