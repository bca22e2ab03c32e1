"""The probability that a random simulator's response passes a threshold."""

from typing import Any

import numpy as np

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.arguments import (
    includes_epistemic,
    one_of,
    sample_count,
    select_outputs,
    tail_sign,
    threshold_table,
)
from uq_stochemu.risk.conversion import law_for
from uq_stochemu.risk.events import NEGLIGIBLE_SHARE, Event, JointEvent, Outputs
from uq_stochemu.risk.importance import adapt
from uq_stochemu.risk.integration import Direct, Integral, Workers, integrate, plan, plan_rows, run
from uq_stochemu.risk.laws import InputLaw, require_covariance
from uq_stochemu.risk.reach import beyond_the_runs, warn_of_remote_thresholds, warn_of_thresholds
from uq_stochemu.risk.results import Exceedance
from uq_stochemu.risk.tally import Tally
from uq_stochemu.risk.uncertainty import Uncertainty

MAX_SAMPLES = 10**10
_LEAST_FOR_IMPORTANCE = 10_000
# A threshold is rare if plain Monte Carlo would leave a larger coefficient of variation than this.
_ACCEPTED_VARIATION = 0.03


def exceedance(
    emulator: Emulator,
    inputs: Any,
    thresholds: Any,
    n_samples: int = 100_000,
    random_state: Seed = None,
    *,
    tail: str = "upper",
    output: Any = None,
    scatter: str = "total",
    method: str = "auto",
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
    check_domain: bool = True,
) -> Exceedance:
    """The probability that the response exceeds each threshold, over random inputs and the simulator's noise.

    It is the average over the inputs of the learned law's tail. For normal scatter that is eq. 9 of Yi &
    Taflanidis (2024), with t on the modelling scale:

        P = E_x Phi((mean(x) - t) / sqrt(epistemic_variance(x) + aleatoric_variance(x)))

    A collapse counts as an infinite response.

    Args:
        emulator: A fitted emulator.
        inputs: Their law, in any form that `as_input_law` takes. Given samples are each used once.
        thresholds: In y's units: a number, a list, a (thresholds, outputs) array or a dict by output name.
        n_samples: Evaluations of the emulator.
        random_state: Seed or generator.
        tail: "upper" for P(y > threshold), "lower" for P(y < threshold).
        output: A name, an index or a list of them; by default all outputs.
        scatter: "total" as in the equation, or "aleatoric" to leave out the epistemic variance.
        method: "direct" samples the law, by quasi-Monte Carlo if it has a quantile map. "importance" adapts
            a proposal to the failure regions. "auto" does so where a threshold proves rare, if the law has
            a quantile map and `n_samples` is at least 10,000.
        n_jobs: joblib workers. The result does not depend on it.
        client: A Dask client to run on instead.
        progress: Show a progress bar.
        check_domain: Warn, once, if samples fall well outside the training domain, or a threshold lies
            beyond what the runs can tell.
    """
    chosen = select_outputs(emulator, output, thresholds)
    table = threshold_table(emulator, thresholds, chosen)
    beyond = _checked_reach(emulator, table, chosen, tail, check_domain)
    event = Event(Outputs(emulator, chosen), table, tail_sign(tail), includes_epistemic(scatter))
    workers = Workers(n_jobs, client, progress)
    return _estimate(
        event,
        table,
        beyond,
        law_for(emulator, inputs),
        n_samples,
        random_state,
        method,
        workers,
        check_domain,
    )


def joint_exceedance(
    emulator: Emulator,
    inputs: Any,
    thresholds: Any,
    n_samples: int = 100_000,
    random_state: Seed = None,
    *,
    event: str = "any",
    correlation: Any = None,
    tail: str = "upper",
    output: Any = None,
    scatter: str = "total",
    method: str = "auto",
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
    check_domain: bool = True,
) -> Exceedance:
    """The probability that any, or all, of the outputs exceed their thresholds in the same run.

    Args:
        thresholds: One number for all outputs, one for each, a dict by output name, or a (cases, outputs)
            array. The result has one entry for each case.
        event: "any" or "all".
        correlation: The (outputs, outputs) correlation of the scatter; by default the fitted one. An
            identity matrix shows what independence would give.

    The other arguments are those of `exceedance`.
    """
    chosen = select_outputs(emulator, output, thresholds)
    table = threshold_table(emulator, thresholds, chosen, vector_is_row=True)
    beyond = _checked_reach(emulator, table, chosen, tail, check_domain)
    outputs = Outputs(emulator, chosen)
    if correlation is not None:
        outputs.correlation = _checked_correlation(correlation, len(chosen))
    every = one_of("event", event, ("any", "all")) == "all"
    joint = JointEvent(outputs, table, tail_sign(tail), includes_epistemic(scatter), every)
    workers = Workers(n_jobs, client, progress)
    return _estimate(
        joint,
        table,
        beyond,
        law_for(emulator, inputs),
        n_samples,
        random_state,
        method,
        workers,
        check_domain,
    )


def _checked_reach(emulator: Emulator, table: Array, chosen: list[int], tail: str, warn: bool) -> Array:
    beyond = beyond_the_runs(emulator, table, chosen, tail_sign(tail))
    if warn:
        warn_of_remote_thresholds(emulator, table, chosen)
        warn_of_thresholds(emulator, table, chosen, tail_sign(tail), beyond)
    return beyond


def _checked_correlation(correlation: Any, size: int) -> Array:
    matrix = np.asarray(correlation, dtype=float)
    if matrix.shape != (size, size) or not np.allclose(np.diag(matrix), 1.0):
        raise ValueError(f"correlation must be a {size} by {size} matrix with ones on its diagonal.")
    require_covariance(matrix)
    return matrix


def _estimate(
    event: Event,
    thresholds: Array,
    beyond: Array,
    law: InputLaw,
    n_samples: int,
    random_state: Seed,
    method: str,
    workers: Workers,
    check_domain: bool,
) -> Exceedance:
    n, rng = sample_count(n_samples, 2, MAX_SAMPLES), as_generator(random_state)
    may_adapt = law.has_quantile_map and n >= _LEAST_FOR_IMPORTANCE
    if one_of("method", method, ("auto", "direct", "importance")) == "importance" and not may_adapt:
        raise ValueError(
            f"Importance sampling needs n_samples of at least {_LEAST_FOR_IMPORTANCE:,} and inputs described "
            'by distributions with quantile functions, not by samples. Change those, or use method="direct".'
        )
    if (rows := law.rows) is not None:
        integral, n = _over_rows(event, rows, n, rng, workers)
        used = "given samples"
    else:
        integral, used = _over_law(event, law, n, rng, method if may_adapt else "direct", workers)
    outputs = event.outputs
    if check_domain:
        # Even if every sample outside were wrong, a share this small would hardly move the result.
        negligible = min(NEGLIGIBLE_SHARE, 0.05 * integral.value[integral.value > 0].min(initial=1.0))
        outputs.domain.warn(integral.outside * n / integral.sums.weight, n, outputs.input_names, negligible)
    kind = ("all" if event.every else "any") if isinstance(event, JointEvent) else None
    if kind:
        beyond = np.asarray(beyond.any(axis=1) if kind == "all" else beyond.all(axis=1))
    shape = (-1,) if kind or len(outputs.names) == 1 else thresholds.shape
    return Exceedance(
        thresholds=thresholds if kind else thresholds.reshape(shape),
        probability=integral.value.reshape(shape),
        standard_error=integral.standard_error.reshape(shape),
        output_names=outputs.names,
        tail="upper" if event.sign > 0 else "lower",
        event=kind,
        method=used,
        n_samples=n,
        _uncertainty=Uncertainty(event, [integral.sums], int(rng.integers(2**63))),
        beyond_runs=beyond.reshape(shape),
    )


def _over_rows(
    event: Event, rows: Array, n: int, rng: np.random.Generator, workers: Workers
) -> tuple[Integral, int]:
    """Every row counts equally. A joint event repeats a short table, to average its own inner draws."""
    repeats = max(n // len(rows), 1) if event.n_uniforms else 1
    integral = integrate(event, plan_rows(rows, repeats, rng), workers)
    variance = np.maximum(integral.sums.second / integral.sums.weight - integral.value**2, 0.0)
    error = np.sqrt(variance / (len(rows) - 1 or repeats))
    return integral._replace(standard_error=error), len(rows) * repeats


def _over_law(
    event: Event, law: InputLaw, n: int, rng: np.random.Generator, method: str, workers: Workers
) -> tuple[Integral, str]:
    replicates = plan(Direct(law), n, rng)
    direct = "quasi-Monte Carlo" if law.has_quantile_map else "Monte Carlo"
    if method == "direct":
        return integrate(event, replicates, workers), direct
    rare = np.ones(event.n_columns, dtype=bool)
    if method == "auto":
        pilot = run(event, *replicates[0])
        rare = _rare(pilot.sums, n) & event.possible()
        if not rare.any():
            return integrate(event, replicates, workers, first=pilot), direct
        n -= replicates[0].size
    scheme, spent = adapt(event, law, rare, n, rng)
    return integrate(event, plan(scheme, n - spent, rng), workers), "importance sampling"


def _rare(pilot: Tally, n: int) -> Array:
    effective = np.divide(
        pilot.first**2, pilot.second, out=np.zeros_like(pilot.first), where=pilot.second > 0
    )
    return effective < max(10.0, pilot.weight / (1 + n * _ACCEPTED_VARIATION**2))
