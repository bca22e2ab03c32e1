"""Where runs decide the choice: at the designs that may yet prove the best, and for the limits that bind."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from uq_stochemu._support.types import Array
from uq_stochemu.decisions.optimization.laws import Pooled
from uq_stochemu.decisions.optimization.problem import DesignProblem
from uq_stochemu.decisions.optimization.result import Optimum
from uq_stochemu.decisions.optimization.solving import solve
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.questions.base import Aim, Question

# Pairs of opposite errors. Each takes a search, unless all variables are listed.
_PAIRS, _PAIRS_IF_LISTED, _NEIGHBOURS = 3, 24, 4
# The emulator's error is taken to change by one deviation over this share of a variable's range.
_CORRELATION_LENGTH = 1 / 3
_NEIGHBOURHOOD = 0.03  # of a range
_IN_DOUBT = 3.0  # deviations from its limit, past which an answer is taken to be slack


def focus(
    emulator: Emulator, inputs: Any, problem: DesignProblem, rng: np.random.Generator
) -> tuple[InputLaw, list[Aim]]:
    """The law of all the inputs over the plausible optima, and what to learn under it."""
    optimum = solve(emulator, inputs, problem, None, rng)
    landscape, free = optimum._landscape, problem.continuous
    designs = np.repeat(
        np.unique(_plausible_optima(optimum, rng), axis=0), _NEIGHBOURS if len(free) else 1, axis=0
    )
    # Runs beside an optimum show the slopes that place it.
    designs[:, free] += _NEIGHBOURHOOD * rng.standard_normal((len(designs), len(free)))
    law, quantities = landscape.law(optimum._check.shares), landscape.limits.quantities
    questions = [each for k in deciding(optimum) if isinstance(each := quantities[k], Question)]
    aims = [aim for question in questions for aim in question.aims(emulator, law, rng)]
    return Pooled([landscape.law(each) for each in np.clip(designs, 0, 1)]), aims


def deciding(optimum: Optimum) -> list[int]:
    """The places of the questions that are in the cost or may bind, among the limits' quantities.

    Between listed designs a slack limit can decide too, by ruling out a cheaper one.
    """
    check, problem = optimum._check, optimum.problem
    asked = [k for k, each in enumerate(check.limits.quantities) if isinstance(each, Question)]
    excesses = (check.standing() + _IN_DOUBT * _deviations(optimum))[1:]
    binding = {side.source for side, excess in zip(check.limits.sides, excesses, strict=True) if excess > 0}
    chosen = [k for k in asked if k < check.limits.n_costs or k in binding]
    return chosen if chosen and len(problem.continuous) == len(problem.axes) else asked


def _deviations(optimum: Optimum) -> Array:
    """Of the standing, under the emulator's error. A bound that is certain or infinite says little."""
    best, worst = optimum._check.extremes(float(ndtr(-1.0)))
    return np.minimum((worst - best) / 2, np.r_[np.inf, np.ones(len(best) - 1)])


def _plausible_optima(optimum: Optimum, rng: np.random.Generator) -> Array:
    """The optimum, and those after random errors that are linear in the design (Thompson sampling)."""
    search, centre, deviations = optimum._search, optimum._check.shares, _deviations(optimum)
    offset, designs = optimum._check.standing() - search.rough(centre), [centre]
    pairs = _PAIRS if len(optimum.problem.continuous) else _PAIRS_IF_LISTED
    for errors in rng.standard_normal((pairs, len(deviations), 1 + len(centre))):
        for each in (errors, -errors):

            def shift(shares: Array, errors: Array = each) -> Array:
                return offset + deviations * (errors @ np.r_[1.0, (shares - centre) / _CORRELATION_LENGTH])

            designs.append(search.shifted(shift, centre)[0])
    return np.array(designs)
