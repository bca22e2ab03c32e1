"""Spend a budget of runs on the answers to questions, by a driver or by ask and tell."""

import os
import time
import warnings
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from uq_stochemu._support.types import Array, Seed
from uq_stochemu.decisions.optimization.laws import law_over_designs
from uq_stochemu.design.campaigns.assessment import (
    FEWEST_IN_A_BATCH,
    estimate_runs,
    report_failures,
    report_remote_thresholds,
    report_unsafe_design,
)
from uq_stochemu.design.campaigns.credence import is_futile
from uq_stochemu.design.campaigns.dispatch import Dispatch, dispatcher
from uq_stochemu.design.campaigns.estimate import Estimate, has_settled
from uq_stochemu.design.campaigns.ledger import Ledger, as_entropy
from uq_stochemu.design.campaigns.outcome import Simulator, interpret
from uq_stochemu.design.campaigns.pacing import Pace
from uq_stochemu.design.campaigns.problems import describe_problem
from uq_stochemu.design.campaigns.runs import (
    FailedRunsWarning,
    Runs,
    adopt,
    collect,
    first_failures,
    fit_runs,
    read_journal,
)
from uq_stochemu.design.campaigns.settings import describe_emulator
from uq_stochemu.design.campaigns.space import CampaignSpace
from uq_stochemu.design.campaigns.wanted import check_outputs, describe_questions
from uq_stochemu.design.checks import check_count, check_positive
from uq_stochemu.design.sampler.threshold_weighted import MAX_BATCH, MAX_PENDING, ThresholdWeightedVariance
from uq_stochemu.emulators import Emulator, HeteroscedasticGP
from uq_stochemu.emulators.tables.training import FEWEST_RUNS
from uq_stochemu.risk import as_input_law

_DESIGN, _PROPOSAL, _ESTIMATE = range(3)
# A rare threshold may lie far from the initial runs, but should not after the sampler's first batches.
_BATCHES_TO_COME_CLOSE = 3
_NEW_JOURNAL = (
    "If the simulator erred, run again. Else correct the option, and give a new journal with "
    "initial=campaign.runs."
)


class Campaign:
    """An initial design, then batches from `ThresholdWeightedVariance`, with a refit after each.

    Args:
        inputs: The inputs' law, as in `exceedance`.
        thresholds: A `Question` or a list of them; thresholds as in `exceedance`; or a `DesignProblem`.
            A simulator's x then holds the variables, and after them the inputs.
        journal: File that records every run. If it exists, the campaign resumes from it.
        emulator: The emulator to fit, by default `HeteroscedasticGP()`. It is copied.
        initial: The size of the initial design, by default 10 + 5 × inputs; or its (runs, inputs) points;
            or the `Runs` of `run_design` or `read_journal`, to build on their results.
        failed_as_collapsed: Count failed runs as collapses, instead of reporting them beside the estimate.
        random_state: Seed of the designs and of the runs' seeds. None draws one, which the journal keeps.
        **sampler_options: `tail`, `output`, `criterion`, `bounds`, `pool`, `replicate` and `costs` of the
            sampler. With `costs`, the last entry of a simulator's x is the fidelity to run at.
    """

    def __init__(
        self,
        inputs: Any,
        thresholds: Any = None,
        journal: str | os.PathLike[str] | None = None,
        *,
        emulator: Emulator | None = None,
        initial: Any = None,
        failed_as_collapsed: bool = False,
        random_state: Seed = None,
        **sampler_options: Any,
    ) -> None:
        if thresholds is None:
            raise TypeError("Give the question or the thresholds second, as in Campaign(inputs, question).")
        self._sampler = sampler = ThresholdWeightedVariance(thresholds, **sampler_options)
        problem = sampler.problem
        law = law_over_designs(inputs, problem) if problem else as_input_law(inputs)
        for question in sampler.questions:
            question.check(law)
        self._space = CampaignSpace(law, sampler, initial)
        self._emulator = HeteroscedasticGP() if emulator is None else clone(emulator)
        self._failed_as_collapsed = bool(failed_as_collapsed)
        self._fitted_to: dict[int, Any] | None = None
        self._entropy = as_entropy(random_state)
        self._ledger = Ledger(journal)
        self._settings = {
            **self._space.settings,
            **(describe_problem(problem) if problem else describe_questions(sampler.questions)),
            "emulator": describe_emulator(self._emulator),
        }
        with self._writing():  # refuse a wrong journal now, not after the first call's work
            if isinstance(initial, Runs):
                adopt(self._ledger, replace(initial, X=self._space.initial))

    @property
    def runs(self) -> Runs:
        """Every run so far, pending and failed ones included."""
        journal = self._ledger.journal  # read apart, since another thread may be writing through ours
        return collect(self._ledger.copy_in_memory()) if journal is None else read_journal(journal.path)

    @property
    def history(self) -> list[Estimate]:
        """The estimate after each batch."""
        return self.runs.history

    @property
    def emulator(self) -> Emulator:
        """The emulator, fitted to the runs finished so far."""
        with self._writing():
            return self._fit(self._ledger)

    def ask(self, n: int | None = None) -> Runs:
        """Plan `n` more runs (default: the initial design, or a batch) and return their `ids`, `X`, `seeds`.

        They count as under way until told. Those of an earlier process are in `runs`, marked `pending`.
        """
        with self._writing():
            first = len(self._ledger.points)
            self._plan(self._default_batch() if n is None else check_count(n, "n"), self._ledger)
            return collect(self._ledger, list(range(first, len(self._ledger.points))))

    def tell(self, ids: Any, results: Any) -> None:
        """Record one run's result, or a list of results for a list of ids.

        A result is what a simulator returns, `Collapse`, or NaN or an exception for a failed run. Telling
        a result again does nothing; only a failed run can be given another. A bad entry records nothing.
        A Series or DataFrame goes by its index if that holds exactly the ids and is not pandas' default.
        """
        if np.ndim(ids) == 0:
            ids, results = [ids], [results]
        results = _in_order_of(ids, results)
        if hasattr(results, "columns"):
            results = results.to_dict("records")
        if not hasattr(results, "__len__") or isinstance(results, dict) or len(results) != len(ids):
            raise ValueError(f"results must be a list with one entry for each of the {len(ids)} ids.")
        with self._writing():
            trial = self._ledger.copy_in_memory()
            news = []
            for run, result in zip(ids, results, strict=True):
                if not isinstance(run, int | np.integer) or not 0 <= run < len(trial.points):
                    raise ValueError(f"Run {run!r} was never planned. Use the ids that ask() gave.")
                outcome, earlier = interpret(result), trial.outcomes.get(int(run))
                told = trial.conform(outcome)
                if earlier and (earlier.status, earlier.values) == (told.status, told.values):
                    continue
                if earlier and earlier.status != "failed":
                    raise ValueError(f"Run {run} already has another result. Nothing was recorded.")
                trial.finish(int(run), outcome)
                news.append((int(run), outcome))
            self._check_shapes(trial, [run for run, _ in news])
            for run, outcome in news:
                self._ledger.finish(run, outcome)

    def _check_shapes(self, trial: Ledger, told: list[int]) -> None:
        """While two shapes are equally common, either could be the wrong one, and both are recorded."""
        if any(trial.outcomes[run].values for run in told):
            self._check_outputs(trial, "Nothing was recorded.")
        for run in told:
            if (outcome := trial.outcomes[run]).status == "failed" and outcome.values:
                if trial.votes_for(outcome) < trial.votes_for(None):
                    raise ValueError(f"Run {run} {outcome.message}. Nothing was recorded.")
                remedy = "It counts as failed unless most results come to look like it."
                warnings.warn(f"Run {run} {outcome.message}. {remedy}", FailedRunsWarning, stacklevel=3)

    def _check_outputs(self, ledger: Ledger, remedy: str) -> None:
        results = (outcome for outcome in ledger.outcomes.values() if outcome.values)
        check_outputs(self._sampler.questions, results, remedy)

    def estimate(self) -> Estimate:
        """The answers from the runs finished so far, which `history` then holds too."""
        with self._writing():
            return self._reported(self._estimate(self._ledger))

    def run(
        self,
        simulator: Simulator,
        budget: int,
        *,
        tolerance: float | None = None,
        batch_size: int | None = None,
        n_jobs: int | None = 1,
        client: Any = None,
        time_limit: float | None = None,
        retry_failed: bool = False,
        progress: bool = True,
        wait_for_batches: bool = False,
    ) -> Estimate:
        """Run the simulator until the budget is spent or the tolerance met, and return the last estimate.

        Args:
            simulator: A function `simulator(x, seed)` or a `Command`.
            budget: Total number of runs, those in the journal and failed ones included.
            tolerance: Stop once every 90% interval's half-width is at most this share of its value,
                after two batches in a row.
            batch_size: Runs between refits; by default an eighth of the runs so far, and at least 5.
            n_jobs: Runs at once, each in its own process; -1 for one per core.
            client: A Dask client to run on instead.
            time_limit: Seconds after which a run is stopped and recorded as failed.
            retry_failed: First repeat the journal's failed runs, with their seeds.
            progress: Show a progress bar, on a terminal or in a notebook.
            wait_for_batches: Choose each batch only when the last has ended. Several workers then stand
                idle at times, but the runs depend on `random_state` alone, as they do with one worker.
        """
        budget, tolerance = (
            check_count(budget, "budget", least=FEWEST_RUNS),
            check_positive(tolerance, "tolerance"),
        )
        if batch_size is not None:
            check_count(batch_size, "batch_size", most=MAX_BATCH)
        with (
            self._writing(),
            dispatcher(simulator, self._ledger, budget, n_jobs, client, time_limit, progress) as workers,
        ):
            workers.start(self._ledger.pending() + (self._ledger.failed() if retry_failed else []))
            estimate = self._drive(workers, budget, tolerance, batch_size, wait_for_batches)
        if tolerance and estimate.doubt and not is_futile(estimate):
            warnings.warn(
                f"The budget is spent, and the interval is in doubt: {estimate.doubt}.", stacklevel=2
            )
        return self._reported(estimate)

    def _drive(
        self, workers: Dispatch, budget: int, tolerance: float | None, batch_size: int | None, in_step: bool
    ) -> Estimate:
        ledger, is_checked, is_ending = self._ledger, False, False
        seconds_to_choose: float | None = None

        def check(run: int) -> None:
            nonlocal is_checked
            if not is_checked and ledger.outcomes[run].values:
                self._check_outputs(ledger.copy_in_memory(), _NEW_JOURNAL)
                is_checked = True

        while True:
            size, planned = 0 if in_step or workers.size == 1 else workers.size, len(ledger.points)
            room = min(budget, self._space.capacity(self._ledger.points)) - planned
            starting = room > 0 and planned < self._space.initial_size
            pace = Pace.of(size, ledger.copy_in_memory(), seconds_to_choose)
            if not self._knows_enough(ledger.copy_in_memory()) and workers.unfinished and not starting:
                # Until the sampler can start, runs only fill idle workers; and not while all have failed.
                if (idle := min(room, size - len(workers.unfinished))) > 0 and not _all_failed(ledger):
                    ledger.plan(self._space_filling(idle, planned))
                    workers.start(list(range(planned, len(ledger.points))))
                workers.wait(len(workers.unfinished) - 1 if size else 0, check)
                continue
            workers.wait(0 if is_ending or room <= 0 else pace.may_remain, check)
            known, clock = ledger.copy_in_memory(), time.perf_counter()
            if not starting and _all_failed(known):
                raise RuntimeError(
                    f"All {planned} runs failed. {first_failures(collect(known))} "
                    "Mend the simulator, and run again with retry_failed=True."
                )
            if room <= 0 or (not starting and _can_fit(known)):
                estimate = self._estimate(known)
                if is_ending := room <= 0 or has_settled(ledger.estimates, tolerance) or is_futile(estimate):
                    if workers.unfinished:
                        continue  # they are paid for, so the last estimate holds them too
                    return estimate
                if len(ledger.estimates) == 1 + _BATCHES_TO_COME_CLOSE:
                    report_remote_thresholds(self._emulator, self._sampler)
            n = self._default_batch()
            if not starting:
                n = min(max(batch_size or n, pace.shortfall(len(workers.unfinished))), MAX_BATCH)
            self._plan(min(room, n), known)
            workers.start(list(range(planned, len(ledger.points))))
            seconds_to_choose = None if starting else time.perf_counter() - clock

    def _knows_enough(self, known: Ledger) -> bool:
        """Whether the sampler may start while runs are under way."""
        return _can_fit(known) and 2 * len(known.outcomes) >= self._space.initial_size

    def _writing(self) -> AbstractContextManager[None]:
        return self._ledger.writing(self._settings, self._entropy)

    def _generator(self, purpose: int, step: int) -> np.random.Generator:
        """Randomness from the journal alone, so that a resumed campaign goes on as it would have."""
        return np.random.default_rng([self._ledger.entropy, purpose, step])

    def _default_batch(self) -> int:
        planned = len(self._ledger.points)
        wanted = (
            self._space.initial_size - planned
            if planned < self._space.initial_size
            else min(max(FEWEST_IN_A_BATCH, planned // 8), MAX_BATCH)
        )
        return max(1, int(min(wanted, self._space.capacity(self._ledger.points) - planned)))

    def _plan(self, n: int, known: Ledger) -> None:
        """`known` is the ledger, or a copy that stands still while runs finish."""
        ledger, planned = self._ledger, len(self._ledger.points)
        if planned < self._space.initial_size:
            initial = self._space.initial
            design = initial if np.ndim(initial) else self._space_filling(initial, 0)
            points = design[planned : planned + n]
            ledger.plan(points)
            n, planned = n - len(points), planned + len(points)
        if n and not _can_fit(known):
            ledger.plan(self._space_filling(n, planned))
        elif n:
            # A failed run stays pending for good: that steers later ones away from where runs fail.
            failed = [] if self._failed_as_collapsed else known.failed()
            waiting = [ledger.points[run] for run in (failed + known.pending())[-MAX_PENDING:]]
            self._sampler.random_state = self._generator(_PROPOSAL, planned)
            ledger.plan(
                self._sampler.propose_with_scores(self._fit(known), self._space.law, n, pending=waiting)[0]
            )

    def _space_filling(self, n: int, step: int) -> Array:
        return self._space.filling(n, self._ledger.points[:step], self._generator(_DESIGN, step))

    def _fit(self, known: Ledger) -> Emulator:
        if self._fitted_to != known.outcomes:
            runs = collect(known)
            if runs.has_fidelity and not _can_fit(known):
                raise ValueError(
                    f"Each level of fidelity needs {FEWEST_RUNS} runs with a response. Run more."
                )
            try:
                fit_runs(runs, self._emulator, self._failed_as_collapsed)
            except ValueError as error:
                if runs.ok.any():
                    error.add_note(
                        "No run is lost. If some results are wrong, find them in campaign.runs.to_frame(), "
                        "and start a Campaign with a new journal and initial=campaign.runs.as_failed(ids)."
                    )
                raise
            self._fitted_to = dict(known.outcomes)
        return self._emulator

    def _estimate(self, known: Ledger) -> Estimate:
        runs, rng = collect(known), self._generator(_ESTIMATE, len(known.outcomes))
        estimate = estimate_runs(
            runs, self._fit(known), self._space.law, self._sampler, self._failed_as_collapsed, rng
        )
        if known.shape == self._ledger.shape:
            self._ledger.note(estimate)
        return estimate

    def _reported(self, estimate: Estimate) -> Estimate:
        report_failures(collect(self._ledger), estimate, self._failed_as_collapsed)
        report_remote_thresholds(self._emulator, self._sampler)
        report_unsafe_design(estimate)
        return estimate


def _in_order_of(ids: Any, results: Any) -> Any:
    if not hasattr(results, "iloc"):
        return results
    import pandas as pd

    index = results.index
    is_default = isinstance(index, pd.RangeIndex) and (index.start, index.step, index.name) == (0, 1, None)
    # Two columns of one table pair up row by row, whatever sorting has left in its index.
    is_paired = isinstance(ids, pd.Series) and ids.index.equals(index)
    numbers = pd.Index(pd.to_numeric(index, errors="coerce")) if index.inferred_type == "string" else index
    holds_the_ids = len(index) == len(ids) and numbers.is_unique and set(numbers) == set(ids)
    is_by_id = holds_the_ids and not is_default and not is_paired
    return results.set_axis(numbers).loc[list(ids)] if is_by_id else results


def _can_fit(known: Ledger) -> bool:
    """Whether every output has enough runs, at each level of fidelity."""
    runs, costs = collect(known), (known.settings or {}).get("costs")
    present = ~np.isnan(runs.y)
    parts = (
        [present[runs.X[:, -1] == level] for level in costs["levels"]] if costs and len(runs) else [present]
    )
    return bool(present.size) and all(part.sum(axis=0).min() >= FEWEST_RUNS for part in parts)


def _all_failed(known: Ledger) -> bool:
    return 0 < len(known.outcomes) == len(known.failed())
