"""Choose how to average an integrand over a law: by its rows, by sampling it, or by importance sampling."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.sketch import Sketch
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.importance import adapt
from uq_stochemu.risk.integration.integrand import Integrand
from uq_stochemu.risk.integration.replicates import (
    Integral,
    Workers,
    integrate,
    plan,
    plan_rows,
    run,
    with_shortcut,
)
from uq_stochemu.risk.integration.schemes import Direct, SobolStream
from uq_stochemu.risk.integration.tally import Tally
from uq_stochemu.risk.integration.uncertainty import Uncertainty

METHODS, MAX_SAMPLES = ("auto", "direct", "importance"), 10**10
LEAST_FOR_IMPORTANCE = 10_000
# A column is rare if plain Monte Carlo would leave a larger coefficient of variation than this.
_ACCEPTED_VARIATION = 0.03
# Samples and runs below which stand-ins would save less than it takes to fit them.
_LEAST_FOR_SKETCH, _SKETCH_POINTS = (20_000, 200), 320


class Average(NamedTuple):
    """Of each column of an integrand."""

    value: Array
    standard_error: Array
    uncertainty: Uncertainty
    method: str
    n_samples: int


@dataclass(frozen=True)
class Estimator:
    """It spends about `n` samples of the `law` on each average, by one of the `METHODS`."""

    law: InputLaw
    n: int
    rng: np.random.Generator
    method: str = "auto"
    workers: Workers = field(default_factory=Workers)

    def __post_init__(self) -> None:
        if self.method == "importance" and not self._may_adapt:
            raise ValueError(
                f"Importance sampling needs n_samples of at least {LEAST_FOR_IMPORTANCE:,} and inputs "
                "described by distributions with quantile functions, not by samples. Change those, or use "
                'method="direct".'
            )

    @single_blas_thread()
    def average(self, integrand: Integrand) -> Average:
        if (rows := self.law.rows) is not None:
            integral, n = self._over_rows(integrand, rows)
            method = "given samples" if self.law.weights is None else "an exact sum"
        else:
            (integral, method), n = self._over_law(integrand.sketched(self._sketch(integrand))), self.n
        uncertainty = Uncertainty(integrand, integral.sums, int(self.rng.integers(2**63)))
        return Average(integral.value, integral.standard_error, uncertainty, method, n)

    def _over_rows(self, integrand: Integrand, rows: Array) -> tuple[Integral, int]:
        """An integrand with draws of its own repeats a short table. Weighted rows are the law itself."""
        repeats = int(np.clip(self.n // len(rows), 1, integrand.most_repeats)) if integrand.n_uniforms else 1
        weights = np.ones(len(rows)) if self.law.weights is None else self.law.weights
        integral = integrate(integrand, plan_rows(rows, weights, repeats, self.rng), self.workers)
        variance = np.maximum(integral.sums.second / integral.sums.weight - integral.value**2, 0.0)
        is_exact = self.law.weights is not None or (len(rows) == 1 and repeats >= integrand.most_repeats)
        error = np.sqrt(variance / (len(rows) - 1 or repeats)) * (not is_exact)
        return integral._replace(standard_error=error), len(rows) * repeats

    def _over_law(self, integrand: Integrand) -> tuple[Integral, str]:
        law, n, rng = self.law, self.n, self.rng
        replicates = plan(Direct(law), n, rng)
        direct = "quasi-Monte Carlo" if law.has_quantile_map else "Monte Carlo"
        if self.method == "direct" or not self._may_adapt:
            return integrate(*with_shortcut(integrand, replicates, rng), self.workers), direct
        rare = np.ones(integrand.n_columns, dtype=bool)
        if self.method == "auto":
            pilot = run(integrand, replicates[0])
            rare = _rare(pilot.sums, n) & integrand.possible()
            if not rare.any():
                first = None if integrand.sketch else pilot
                return integrate(
                    *with_shortcut(integrand, replicates, rng), self.workers, first=first
                ), direct
            n -= replicates[0].size
        scheme, spent = adapt(integrand, law, rare, n, rng)
        replicates = plan(scheme, n - spent, rng)
        return integrate(*with_shortcut(integrand, replicates, rng), self.workers), "importance sampling"

    @property
    def _may_adapt(self) -> bool:
        return self.law.has_quantile_map and self.n >= LEAST_FOR_IMPORTANCE

    def _sketch(self, integrand: Integrand) -> Sketch | None:
        """Fitted over the law, over a wider one for its tails, and at the runs, where any peak lies."""
        outputs, law, rng = integrand.outputs, self.law, self.rng
        is_slow = self.n >= _LEAST_FOR_SKETCH[0] and len(outputs.runs) >= _LEAST_FOR_SKETCH[1]
        if not (integrand.may_be_sketched and integrand.total and self.method == "auto" and is_slow):
            return None
        U = SobolStream(law.dimension, rng).take(2 * _SKETCH_POINTS)
        if law.has_quantile_map:
            X = law.from_normal(ndtri(U) * np.repeat([1.0, 2.0], _SKETCH_POINTS)[:, None])
        else:
            X = law.sample(len(U), rng)
        runs = outputs.runs[rng.permutation(len(outputs.runs))[: 2 * _SKETCH_POINTS]]
        return Sketch.of(outputs.models, np.vstack([X, runs]))


def _rare(pilot: Tally, n: int) -> Array:
    effective = np.divide(pilot.size**2, pilot.second, out=np.zeros_like(pilot.size), where=pilot.second > 0)
    return effective < max(10.0, pilot.weight / (1 + n * _ACCEPTED_VARIATION**2))
