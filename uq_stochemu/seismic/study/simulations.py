"""The study's simulations: training designs, replicated validation sites and direct simulation."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.design import run_design
from uq_stochemu.design.initial import initial_design
from uq_stochemu.design.sampler.threshold_weighted import MAX_BATCH, ThresholdWeightedVariance
from uq_stochemu.emulators import HeteroscedasticGP
from uq_stochemu.risk import ReturnLevel
from uq_stochemu.seismic.cases import gutenberg_richter, published_problem
from uq_stochemu.seismic.excitation.model import ScenarioRangeWarning
from uq_stochemu.seismic.excitation.point_source import PointSource
from uq_stochemu.seismic.problem import SeismicProblem
from uq_stochemu.seismic.simulator import SeismicSimulator
from uq_stochemu.seismic.structures.buildings import Oscillator
from uq_stochemu.seismic.structures.frame import ConcreteFrame
from uq_stochemu.seismic.study.folder import StudyFolder

EXCITATIONS = ("GM1", "GM2", "GM3")
OSCILLATOR = "oscillator"
FRAME = "frame"  # GM1 on the OpenSees frame
_DIRECT_BLOCK = 2**15
_AIMED_AT = np.array([1e-1, 1e-2, 1e-3])
_FEWEST_BATCHES = 3
_POPULATION_PER_RUN, _LARGEST_POPULATION = 400, 2**18


class Design(NamedTuple):
    """N_sim runs, of which N_n are at sites run once and the rest at sites run n_r times.

    The sampler chooses the last `sampled` of them, and the others fill the domain.
    """

    runs: int
    unreplicated: int
    replications: int
    sampled: int = 0

    @classmethod
    def without_replication(cls, runs: int) -> "Design":
        return cls(runs, runs, 1)

    @classmethod
    def half_sampled(cls, runs: int) -> "Design":
        return cls(runs, runs, 1, runs // 2)

    def key(self, case: str, repetition: int, warped: bool = False) -> str:
        """Up to release 0.2.0 the sampler followed a `warped` emulator, and so chose other runs."""
        key = f"{case}-runs{self.runs}-single{self.unreplicated}-size{self.replications}-design{repetition}"
        return f"{key}-{'sampled' if warped else 'proposed'}{self.sampled}" if self.sampled else key


@cache
def problem_of(case: str) -> SeismicProblem:
    if case == OSCILLATOR:
        laws = {"magnitude": gutenberg_richter(5.5, 7.5), "distance": 20.0}
        return SeismicProblem(PointSource(), Oscillator(), laws, bounds={"magnitude": (5.5, 7.5)})
    if case == FRAME:
        # One bay behaves like four at a third of the cost.
        return published_problem("GM1", ConcreteFrame(bays=1), PointSource(dt=0.01))
    return published_problem(case)


def output_names(case: str) -> list[str]:
    structure: Any = problem_of(case).simulator.structure
    return list(structure.output_names)


def training(folder: StudyFolder, case: str, design: Design, repetition: int) -> tuple[Array, Array]:
    """Inputs (runs, inputs) and peaks (runs, outputs); a collapse is an infinite peak."""
    key, problem = design.key(case, repetition), problem_of(case)

    def simulate() -> tuple[Any, Array]:
        X = problem.design(
            design.runs - design.sampled,
            replications=design.replications,
            unreplicated_share=design.unreplicated / design.runs,
            random_state=folder.generator(f"{key} sites"),
        )
        peaks = respond(folder, key, problem.simulator, X)
        return (
            _with_sampled(folder, key, problem, X.to_numpy(), peaks, design.sampled)
            if design.sampled
            else (X, peaks)
        )

    return folder.runs(key, simulate)


def _with_sampled(
    folder: StudyFolder, key: str, problem: SeismicProblem, X: Array, peaks: Array, count: int
) -> tuple[Array, Array]:
    """Add runs for all outputs at once, aimed at three return levels of each."""
    generator = folder.generator(f"{key} sampler")
    with _tails_allowed():
        population = problem.sample_inputs(
            min(_POPULATION_PER_RUN * count, _LARGEST_POPULATION), generator
        ).to_numpy()
    for batch, rows in enumerate(np.array_split(range(count), max(_FEWEST_BATCHES, -(-count // MAX_BATCH)))):
        emulator = HeteroscedasticGP(log_output=True, n_jobs=1).fit(X, peaks)
        sampler = ThresholdWeightedVariance(ReturnLevel(_AIMED_AT), replicate=False, random_state=generator)
        added = sampler.propose(emulator, population, len(rows))
        X = np.vstack([X, added])
        peaks = np.vstack([peaks, respond(folder, f"{key} batch {batch}", problem.simulator, added)])
    return X, peaks


def validation(folder: StudyFolder, case: str, sites: int, replications: int) -> tuple[Array, Array]:
    """Scenarios (sites, variables) that fill the domain, and peaks (replications, sites, outputs)."""
    key, problem = f"{case}-validation{sites}x{replications}", problem_of(case)

    def simulate() -> tuple[Any, Array]:
        box = list(problem.bounds.values())
        scenarios = initial_design(sites, bounds=box, random_state=folder.generator(f"{key} sites"))
        peaks = respond(folder, key, problem.direct_simulator, np.tile(scenarios, (replications, 1)))
        return scenarios, peaks.reshape(replications, sites, -1)

    return folder.runs(key, simulate)


def direct(folder: StudyFolder, case: str, runs: int) -> tuple[Array, Array]:
    """The emulator's inputs drawn from the risk problem's laws, and the peaks there (eq. 8)."""
    sizes = [min(_DIRECT_BLOCK, runs - start) for start in range(0, runs, _DIRECT_BLOCK)]
    X, y = zip(*(_direct_block(folder, case, size, block) for block, size in enumerate(sizes)), strict=True)
    return np.concatenate(X), np.concatenate(y)


def _direct_block(folder: StudyFolder, case: str, size: int, block: int) -> tuple[Array, Array]:
    key, problem = f"{case}-direct{size}-block{block}", problem_of(case)

    def simulate() -> tuple[Any, Array]:
        with _tails_allowed():
            X = problem.sample_inputs(size, folder.generator(f"{key} sites"))
        return X, respond(folder, key, problem.simulator, X)

    return folder.runs(key, simulate)


def respond(folder: StudyFolder, key: str, simulator: SeismicSimulator, X: Any) -> Array:
    with _tails_allowed():
        if not isinstance(simulator.structure, ConcreteFrame):
            return simulator.run(X, folder.generator(key)).to_numpy()
        # These analyses are slow enough to be worth a journal, which resumes run by run.
        seed = int(folder.generator(key).integers(2**31))
        runs = run_design(
            simulator, X, folder.journal(key), retry_failed=True, progress=False, random_state=seed
        )
    if runs.failed.any():
        raise RuntimeError(f"An analysis of the frame failed: {runs.messages[int(np.argmax(runs.failed))]}")
    return np.where(runs.collapsed[:, None], np.inf, runs.y)


@contextmanager
def _tails_allowed() -> Iterator[None]:
    """The paper's lognormal distances put up to 1% of the scenarios outside the models' ranges."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScenarioRangeWarning)
        yield
