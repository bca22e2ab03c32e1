"""Design problems whose answers at any design have closed forms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import NonlinearConstraint, differential_evolution
from scipy.special import ndtr

import uq_stochemu as se
from uq_stochemu.decisions import DesignProblem
from uq_stochemu.decisions.optimization.laws import law_over_designs
from uq_stochemu.design import initial_design
from uq_stochemu.risk import Expectation, Probability, ReturnLevel


@dataclass(frozen=True)
class Known:
    """`exact` gives the true cost at a design, and each limit's true probability over the one allowed."""

    problem: DesignProblem
    inputs: dict
    response: Callable
    exact: Callable
    log_output: bool = False

    def simulator(self, x, seed):
        return self.response(np.random.default_rng(seed), *x)

    def fitted(self, runs, seed):
        law, rng = law_over_designs(self.inputs, self.problem), np.random.default_rng(seed)
        X = pd.DataFrame(initial_design(runs, law, random_state=seed), columns=law.names)
        y = pd.DataFrame([self.response(rng, *x) for x in X.itertuples(index=False)])
        return se.HeteroscedasticGP(log_output=self.log_output).fit(X, y.squeeze())

    def least_cost(self):
        def at(shares):
            return self.exact(*self.problem.design(shares).values())

        safe = NonlinearConstraint(lambda shares: max(at(shares)[1:], default=0), -np.inf, 1)
        box = [(0, 1)] * len(self.problem.names)
        return differential_evolution(
            lambda u: at(u)[0], box, constraints=safe, tol=1e-4, polish=False, rng=0
        ).fun


# UQLab's column: the means and the coefficients of variation of k, E and L.
_MEANS, _LOG_STDS = np.array([0.6, 1e4, 3000]), np.sqrt(np.log1p(np.array([0.1, 0.05, 0.01]) ** 2))
_POWERS, _LOAD = np.array([1, 1, -2]), 1.4622e6


def buckling_load(rng, side):
    k, modulus, length = _MEANS * np.exp(_LOG_STDS * rng.standard_normal(3) - _LOG_STDS**2 / 2)
    return {"capacity": k * np.pi**2 * modulus * side**4 / (12 * length**2)}


def _column(side):
    log_median = np.log(np.pi**2 * side**4 / 12) + _POWERS @ (np.log(_MEANS) - _LOG_STDS**2 / 2)
    return side**2, ndtr((np.log(_LOAD) - log_median) / np.linalg.norm(_POWERS * _LOG_STDS)) / 0.05


def _shortage(rng, stock, demand):
    return {"shortage": demand + (4 + 0.05 * stock) * rng.standard_normal() - stock}


def _stock(stock):
    spread = np.hypot(10, 4 + 0.05 * stock)
    score = (stock - 50) / spread
    return (stock + 15 * spread * (stats.norm.pdf(score) - score * ndtr(-score)),)


_STRENGTH, _STIFFNESS, _PRICE = ({"pine": 1.0, "oak": oak} for oak in (1.5, 1.2, 1.25))


def _beam_medians(width, depth, wood):
    return 4e6 / (_STRENGTH[wood] * width * depth**2), 1.2e10 / (_STIFFNESS[wood] * width * depth**3)


def _beam_response(rng, width, depth, wood, load):
    stress, sag = load * np.array(_beam_medians(width, depth, wood)) * rng.lognormal(0, [0.15, 0.1])
    return {"stress": stress, "sag": sag}


def _beam_cost(width, depth, wood):
    return _PRICE[wood] * width * depth


def _beam(width, depth, wood):
    stress, sag = np.log(_beam_medians(width, depth, wood))
    chances = ndtr(stress / np.hypot(0.2, 0.15)), ndtr((sag - np.log(10)) / np.hypot(0.2, 0.1))
    return _beam_cost(width, depth, wood), chances[0] / 1e-3, chances[1] / 0.02


_SPANS, _LOADS = np.array([61, 37, 19, 7, 1]) / 125, 0.1 * np.array([1, 0.8, 0.6, 0.4])


def _tip(rng, *x):
    return {"tip": _SPANS @ np.array(x[:5]) ** -3.0 * np.exp(_LOADS @ x[5:] + 0.1 * rng.standard_normal())}


def _cantilever(*sizes):
    return sum(sizes), ndtr(
        np.log(_SPANS @ np.array(sizes) ** -3.0) / np.hypot(0.1, np.linalg.norm(_LOADS))
    ) / 1e-3


def _resonance(stiffness):
    return 1 + 1.5 * np.exp(-(((stiffness - 5) / 1.5) ** 2)) - 0.05 * stiffness


def _mount_response(rng, stiffness, damping, wind):
    return {
        "sway": _resonance(stiffness) / np.sqrt(damping) * np.exp(0.2 * wind + 0.15 * rng.standard_normal())
    }


def _mount_cost(stiffness, damping):
    return damping + 0.4 * stiffness


def _mount(stiffness, damping):
    return _mount_cost(stiffness, damping), ndtr(
        np.log(_resonance(stiffness) / np.sqrt(damping)) / 0.25
    ) / 1e-3


PROBLEMS = {
    "column": Known(
        DesignProblem({"side": (150, 350)}, lambda side: side**2, [(Probability(_LOAD, "lower"), 0.05)]),
        {},
        buckling_load,
        _column,
    ),
    "stock": Known(
        DesignProblem(
            {"stock": (30, 110)}, [lambda stock: stock, Expectation(lambda y: 15 * np.maximum(y, 0))]
        ),
        {"demand": stats.norm(50, 10)},
        _shortage,
        _stock,
    ),
    "beam": Known(
        DesignProblem(
            {"width": (60, 200), "depth": (150, 300), "wood": ["oak", "pine"]},
            _beam_cost,
            [(Probability(1.0, output="stress"), 1e-3), (ReturnLevel(0.02, output="sag"), 10.0)],
        ),
        {"load": stats.lognorm(0.2)},
        _beam_response,
        _beam,
        True,
    ),
    "cantilever": Known(
        DesignProblem(
            {f"size {k}": (0.4, 2) for k in range(5)}, lambda *sizes: sum(sizes), [(Probability(1.0), 1e-3)]
        ),
        {f"load {k}": stats.norm() for k in range(4)},
        _tip,
        _cantilever,
        True,
    ),
    "mount": Known(
        DesignProblem({"stiffness": (1, 10), "damping": (1, 8)}, _mount_cost, [(Probability(1.0), 1e-3)]),
        {"wind": stats.norm()},
        _mount_response,
        _mount,
        True,
    ),
}
