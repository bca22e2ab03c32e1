"""The probability that a random simulator's response passes a threshold."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.models.sketch import Sketch
from uq_stochemu.risk.arguments import (
    includes_epistemic,
    one_of,
    sample_count,
    select_outputs,
    tail_sign,
    threshold_table,
)
from uq_stochemu.risk.events import NEGLIGIBLE_SHARE, Event, Outputs
from uq_stochemu.risk.importance import adapt
from uq_stochemu.risk.inputs.conversion import law_for
from uq_stochemu.risk.inputs.laws import InputLaw, require_covariance
from uq_stochemu.risk.integration import (
    Direct,
    Integral,
    SobolStream,
    Workers,
    integrate,
    plan,
    plan_rows,
    run,
    with_shortcut,
)
from uq_stochemu.risk.joint_event import JointEvent
from uq_stochemu.risk.reach import beyond_the_runs, warn_of_remote_thresholds, warn_of_thresholds
from uq_stochemu.risk.results import Exceedance, monotone
from uq_stochemu.risk.tally import Tally
from uq_stochemu.risk.uncertainty import Uncertainty

MAX_SAMPLES = 10**10
_LEAST_FOR_IMPORTANCE = 10_000
# A threshold is rare if plain Monte Carlo would leave a larger coefficient of variation than this.
_ACCEPTED_VARIATION = 0.03
# Samples and runs below which stand-ins would save less than it takes to fit them.
_LEAST_FOR_SKETCH, _SKETCH_POINTS = (20_000, 200), 320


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
        n_samples: Samples of the inputs.
        random_state: Seed or generator.
        tail: "upper" for P(y > threshold), "lower" for P(y < threshold).
        output: A name, an index or a list of them; by default all outputs.
        scatter: "total" as in the equation, or "aleatoric" to leave out the epistemic variance.
        method: "direct" samples the law, by quasi-Monte Carlo if it has a quantile map. "importance" adapts
            a proposal to the failure regions. "auto" does so where a threshold proves rare, if the law has
            a quantile map and `n_samples` is at least 10,000. It also integrates cheap stand-ins for a large
            emulator's fields, and corrects the result without bias by the emulator at a few of the samples.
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
    if one_of("method", method, ("auto", "direct", "importance")) == "importance" and not _may_adapt(law, n):
        raise ValueError(
            f"Importance sampling needs n_samples of at least {_LEAST_FOR_IMPORTANCE:,} and inputs described "
            'by distributions with quantile functions, not by samples. Change those, or use method="direct".'
        )
    if (rows := law.rows) is not None:
        integral, n = _over_rows(event, rows, n, rng, workers)
        used = "given samples"
    else:
        is_slow = n >= _LEAST_FOR_SKETCH[0] and len(event.outputs.runs) >= _LEAST_FOR_SKETCH[1]
        with single_blas_thread():
            sketch = (
                _sketch(event.outputs, law, rng) if method == "auto" and event.total and is_slow else None
            )
            integral, used = _over_law(event.sketched(sketch), law, n, rng, method, workers)
        if sketch:  # neighbouring thresholds have slightly different corrections
            integral = integral._replace(value=_decreasing(event, integral.value))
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
    if method == "direct" or not _may_adapt(law, n):
        return integrate(*with_shortcut(event, replicates, rng), workers), direct
    rare = np.ones(event.n_columns, dtype=bool)
    if method == "auto":
        pilot = run(event, *replicates[0])
        rare = _rare(pilot.sums, n) & event.possible()
        if not rare.any():
            first = None if event.sketch else pilot
            return integrate(*with_shortcut(event, replicates, rng), workers, first=first), direct
        n -= replicates[0].size
    scheme, spent = adapt(event, law, rare, n, rng)
    return integrate(*with_shortcut(event, plan(scheme, n - spent, rng), rng), workers), "importance sampling"


def _may_adapt(law: InputLaw, n: int) -> bool:
    return law.has_quantile_map and n >= _LEAST_FOR_IMPORTANCE


def _sketch(outputs: Outputs, law: InputLaw, rng: np.random.Generator) -> Sketch | None:
    """Fitted over the law, over a wider one for its tails, and at the runs, where any narrow peak lies."""
    U = SobolStream(law.dimension, rng).take(2 * _SKETCH_POINTS)
    if law.has_quantile_map:
        X = law.from_normal(ndtri(U) * np.repeat([1.0, 2.0], _SKETCH_POINTS)[:, None])
    else:
        X = law.sample(len(U), rng)
    runs = outputs.runs[rng.permutation(len(outputs.runs))[: 2 * _SKETCH_POINTS]]
    return Sketch.of(outputs.models, np.vstack([X, runs]))


def _decreasing(event: Event, values: Array) -> Array:
    if isinstance(event, JointEvent):
        return values
    table = values.reshape(event.limits.shape)
    return monotone(table, table, event.limits, event.sign)[0].ravel()


def _rare(pilot: Tally, n: int) -> Array:
    effective = np.divide(
        pilot.first**2, pilot.second, out=np.zeros_like(pilot.first), where=pilot.second > 0
    )
    return effective < max(10.0, pilot.weight / (1 + n * _ACCEPTED_VARIATION**2))
