"""A `DesignProblem` as a journal stores it."""

from typing import Any

import numpy as np

from uq_stochemu.decisions.optimization.functions import DesignFunction
from uq_stochemu.decisions.optimization.problem import DesignProblem, Quantity
from uq_stochemu.design.campaigns.wanted import describe_questions

_PROBES = (0.0, 0.3, 1.0)


def describe_problem(problem: DesignProblem) -> dict[str, Any]:
    """A function is recognised by its values at a few designs."""
    ramp = np.linspace(0.9, 0.1, len(problem.axes))
    designs = [problem.design(share * ramp) for share in _PROBES]

    def described(quantity: Quantity) -> Any:
        if isinstance(quantity, DesignFunction):
            return {"values": list(map(quantity, designs))}
        return describe_questions([quantity])

    limits = [
        {"of": described(each.quantity), "least": each.lowest, "most": each.highest}
        for each in problem.limits
    ]
    return {
        "problem": {
            "variables": problem.variables,
            "cost": list(map(described, problem.cost_terms)),
            "limits": limits,
        }
    }
