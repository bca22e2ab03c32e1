"""Answer a question about the response, under a law of the inputs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from uq_stochemu._support.progress import progress_bar
from uq_stochemu._support.random import as_generator
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.domain import ExtrapolationWarning
from uq_stochemu.emulators.tables.screening import DataWarning, warn_caller
from uq_stochemu.risk.arguments import includes_epistemic, one_of, sample_count, tail_sign
from uq_stochemu.risk.events import Event
from uq_stochemu.risk.hazard import warn_of_hazard_ends
from uq_stochemu.risk.inputs.conversion import law_for
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.estimator import LEAST_FOR_IMPORTANCE, MAX_SAMPLES, METHODS, Estimator
from uq_stochemu.risk.integration.replicates import Workers
from uq_stochemu.risk.outputs import Outputs
from uq_stochemu.risk.questions.base import Found, Question
from uq_stochemu.risk.questions.probability import Probability
from uq_stochemu.risk.reach import (
    beyond_the_runs,
    warn_of_angles,
    warn_of_atoms,
    warn_of_inputs,
    warn_of_remote_thresholds,
    warn_of_thresholds,
)
from uq_stochemu.risk.results import Answer, Asked
from uq_stochemu.risk.scenarios import laws_given

if TYPE_CHECKING:
    import pandas as pd


def estimate(
    emulator: Emulator,
    inputs: Any,
    question: Question,
    given: Any = None,
    random_state: Seed = None,
    *,
    n_samples: int | None = None,
    scatter: str = "total",
    method: str = "auto",
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = False,
    check_domain: bool = True,
) -> Answer:
    """Answer a question over random inputs and the simulator's own noise, with an interval.

    Args:
        emulator: A fitted emulator.
        inputs: Their law, in any form that `as_input_law` takes. With `given`, that of the other inputs,
            which is `{}` if there are none.
        question: A `Probability`, `ReturnLevel`, `Expectation` or `PowerMean`.
        given: A table of fixed inputs: a DataFrame, or a dict of columns by input name. Each row gets its
            answers, from the same random numbers. Other columns label the rows.
        random_state: Seed or generator.
        n_samples: Samples of the inputs: 100,000, but 32,768 for a mean and 10,000 for each row of `given`.

    The other arguments are those of `exceedance`.
    """
    if not isinstance(question, Question):
        raise TypeError(
            "question must be one of Probability, ReturnLevel, Expectation and PowerMean from "
            f"uq_stochemu.risk, such as Probability(0.02); got {question!r:.200}."
            + " Call estimate once for each question."
            * isinstance(question, list | tuple)
        )
    asked, workers = Asked.of(question, emulator), Workers(n_jobs, client, progress)
    table, laws = (
        (None, [law_for(emulator, inputs)]) if given is None else laws_given(emulator, inputs, given)
    )
    question.check(laws[0])
    usual = question.default_samples if given is None else LEAST_FOR_IMPORTANCE
    options = sampling(usual if n_samples is None else n_samples, method, workers)
    found = answer(emulator, asked, laws, table, includes_epistemic(scatter), random_state, **options)
    return report(emulator, found, laws[0], check_domain)


def sampling(n_samples: Any, method: str, workers: Workers) -> dict[str, Any]:
    """The checked options of an `Estimator`."""
    n = sample_count(n_samples, 2, MAX_SAMPLES)
    return {"n": n, "method": one_of("method", method, METHODS), "workers": workers}


@single_blas_thread()
def answer(
    emulator: Emulator,
    asked: Asked,
    laws: Sequence[InputLaw],
    given: "pd.DataFrame | None",
    total: bool,
    random_state: Seed,
    **options: Any,
) -> Answer:
    """Under one law, or under that of each row of `given`."""
    question, outputs = asked.question, Outputs(emulator, asked.outputs)
    estimators = _estimators(laws, as_generator(random_state), given is not None, options)
    findings, failures = [], []
    for estimator in estimators:
        findings.append(question.find(emulator, estimator, total))
        failures.append(_failure(emulator, outputs, estimator))
    beyond = _reach(emulator, asked, findings)
    return Answer(asked, tuple(findings), given, laws[0].rate is not None, np.array(failures), beyond)


def report(emulator: Emulator, found: Answer, law: InputLaw, check_domain: bool = True) -> Answer:
    """Warn of all that an answer rests on and the runs do not show. `law` is that of its first row."""
    asked, findings, sign = found._asked, found._findings, tail_sign(found.question.tail)
    outputs = Outputs(emulator, asked.outputs)
    outputs.warn_if_collapse_is_safe(sign)
    if check_domain:
        warn_of_inputs(outputs, [each.average.uncertainty.sums for each in findings], law.hazard is None)
        warn_of_angles(outputs, law)
        if (table := _thresholds(asked, findings)) is not None:
            is_asked, beyond = isinstance(asked.question, Probability), found._beyond_thresholds
            if is_asked:
                warn_of_atoms(emulator, table, asked.outputs, sign)
            remote = warn_of_remote_thresholds(emulator, table, asked.outputs) if is_asked else np.False_
            warn_of_thresholds(
                emulator,
                table,
                asked.outputs,
                sign,
                np.vstack(list(beyond))[: len(table)] & ~remote,
                is_asked,
            )
    warn_of_caveats(emulator, found)
    if law.hazard is not None:
        warn_of_hazard_ends(findings[0].average, law, isinstance(asked.question, Probability))
    if emulator.failure_ is not None:
        warn_caller(_failed_runs(found, emulator.n_failed_), DataWarning)
    return found


def warn_of_caveats(emulator: Emulator, found: Answer) -> None:
    """In a table, those of the row with the largest answer among the rows that have any."""
    sizes = np.abs(found.value).reshape(len(found._findings), -1).max(axis=1)
    for row in np.argsort(-sizes, kind="stable"):
        if caveats := found._findings[row].caveats(found.labels, len(emulator.X_train_)):
            place = ""
            if found.given is not None and len(found.given) > 1:
                cells = ", ".join(f"{name} = {column.iloc[row]}" for name, column in found.given.items())
                place = f" That is for the given row with {cells}; others may be alike."
            for caveat in caveats:
                warn_caller(caveat + place, ExtrapolationWarning)
            return


def _failed_runs(found: Answer, n_failed: int) -> str:
    value, worst = found.value.ravel(), found.worst_case.ravel()
    with np.errstate(all="ignore"):
        k = int(np.argmax(np.nan_to_num(np.abs(worst - value) / np.abs(value))))
    return (
        f"{n_failed:,} runs failed, and the answers leave them out. If they count as the worst, "
        f"{found.labels[k % len(found.labels)]!r} is {worst[k]:.3g} and not {value[k]:.3g}: see worst_case."
    )


def _estimators(
    laws: Sequence[InputLaw], rng: np.random.Generator, is_table: bool, options: Mapping[str, Any]
) -> Iterable[Estimator]:
    """Rows take the same random numbers, which keeps a table smooth, and share one progress bar."""
    if not is_table:
        yield Estimator(laws[0], rng=rng, **options)
        return
    seed, workers = int(rng.integers(2**63)), options["workers"]
    quiet = {**options, "workers": replace(workers, progress=False)}
    with progress_bar(show=workers.progress, total=len(laws), desc="Answering", unit=" rows") as bar:
        for law in laws:
            yield Estimator(law, rng=np.random.default_rng(seed), **quiet)
            bar.update(1)


def _failure(emulator: Emulator, outputs: Outputs, estimator: Estimator) -> float:
    """The chance that a run at random inputs fails. Their share of the runs would be biased."""
    if emulator.failure_ is None:
        return 0.0
    event = Event(outputs.ending_at(emulator.failure_.field), np.full((1, 1), np.inf), 1.0)
    few = Estimator(estimator.law, min(estimator.n, LEAST_FOR_IMPORTANCE), estimator.rng)
    return float(few.average(event).value[0])


def _thresholds(asked: Asked, findings: Sequence[Found]) -> Array | None:
    """(cases, outputs) of all rows in turn. Those that were asked for are the same in every row."""
    tables = [each.thresholds for each in findings[: 1 if isinstance(asked.question, Probability) else None]]
    return None if tables[0] is None else np.vstack(tables)  # type: ignore[arg-type]


def _reach(emulator: Emulator, asked: Asked, findings: Sequence[Found]) -> Array:
    """(rows, cases, outputs): whether a threshold or a level lies beyond the runs."""
    if (table := _thresholds(asked, findings)) is None:
        return np.zeros((len(findings), len(asked.labels) // len(asked.outputs), len(asked.outputs)), bool)
    beyond = beyond_the_runs(emulator, table, asked.outputs, tail_sign(asked.question.tail))
    beyond = beyond.reshape(-1, *np.asarray(findings[0].thresholds).shape)
    return np.broadcast_to(beyond, (len(findings), *beyond.shape[1:]))
