"""Choose the next runs so that they most reduce the error of the answers to some questions."""

from typing import Any

import numpy as np

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.decisions import DesignProblem
from uq_stochemu.design.checks import check_bounds, check_count, inside
from uq_stochemu.design.sampler.candidates import (
    draw_nodes,
    in_doubt,
    nearby_log_density,
    shortlist,
    unused_rows,
)
from uq_stochemu.design.sampler.criterion import Criterion
from uq_stochemu.design.sampler.fidelity import NAME as FIDELITY
from uq_stochemu.design.sampler.fidelity import Costs
from uq_stochemu.design.sampler.population import Population, doubt, draw_population
from uq_stochemu.design.sampler.targets import Targets
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.tables.categories import labelled
from uq_stochemu.risk.arguments import one_of
from uq_stochemu.risk.inputs.conversion import input_names, law_for
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.inputs.support import can_give, within
from uq_stochemu.risk.integration.proposal import log_sum_exp
from uq_stochemu.risk.questions.base import Aim, Question
from uq_stochemu.risk.questions.probability import Probability

MAX_BATCH = 1_000
MAX_PENDING = 2_000
_MAX_COVARIANCE_VALUES = 250_000_000
_NODES = 320
_EXTRA_CANDIDATES = 96
_OLD_SITES = 48
_POOL_CANDIDATES = 320
# A replication adds no site to the fit and shows the scatter directly, so it wins a near tie.
_REPLICATION_BONUS = 1.01
# A batch piled on one site could not reveal that the emulator has the wrong shape.
_REPEAT_DISCOUNT = 0.9
_LEAST_SUCCESS = 0.6


class ThresholdWeightedVariance:
    """An adaptive sampler for the answers to questions about a random simulator.

    With C the emulator's epistemic covariance and w(x) = density(x) × closeness to the threshold, a run at
    c removes C(x, c)^2 / (C(c, c) + noise(c)) of the variance at x. The score of c adds that up under w, for
    all that is uncertain: the mean, the scatter, its shape and the chance of collapse. It adds what the run
    would settle between the shapes still in play. docs/sampler.md has the equations.

    Args:
        thresholds: A `Question` or a list of them; or the thresholds of a `Probability`, with the next two;
            or a `DesignProblem`, for runs at the designs that may prove the best.
        tail: "upper" for P(y > threshold), "lower" for P(y < threshold).
        output: A name, an index or a list of them; by default all outputs.
        criterion: "integrated", or "pointwise" for the cheaper w(c)^2 C(c, c), which ignores c's noise.
        bounds: One (low, high) pair for each input, which proposals keep to; None leaves a side open.
        pool: A (rows, inputs) table, such as a catalogue of records. Proposals are then rows of it.
        replicate: Whether a site may be run again. By default it may, unless there is a pool.
        costs: The cost of a run at each level of fidelity, such as {0: 1, 1: 25}. Each run's level is then
            chosen too, by score over cost, and is a last column of the proposals and of `pending`.
        random_state: With an integer, the same emulator gives the same proposals.
    """

    def __init__(
        self,
        thresholds: Any,
        *,
        tail: str = "upper",
        output: Any = None,
        criterion: str = "integrated",
        bounds: Any = None,
        pool: Any = None,
        replicate: bool | None = None,
        costs: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.problem = thresholds if isinstance(thresholds, DesignProblem) else None
        self.questions = _as_questions(self.problem.questions if self.problem else thresholds, tail, output)
        self.criterion = one_of("criterion", criterion, ("integrated", "pointwise"))
        self.bounds = bounds
        self.pool = pool
        self.replicate = replicate
        self.costs = None if costs is None else Costs.checked(costs)
        self.random_state = random_state
        if costs is not None and criterion == "pointwise":
            raise ValueError("The pointwise criterion ignores what a run teaches, so it cannot use costs.")

    def __repr__(self) -> str:
        return f"ThresholdWeightedVariance({self.problem or ', '.join(map(repr, self.questions))})"

    def propose(self, emulator: Emulator, inputs: Any, n: int = 1, *, pending: Any = None) -> Any:
        """The next `n` runs, (n, inputs), in the order of the emulator's inputs and the best first.

        `inputs` is their law, as in `exceedance`. `pending` holds runs that have been started but are not in
        the emulator yet. Each choice allows for those and for the choices before it.
        With a category of words, the result is a DataFrame that holds the levels.
        """
        points = self.propose_with_scores(emulator, inputs, n, pending=pending)[0]
        if all(each.is_numeric for each in emulator.options_.categories):
            return points
        names = [*emulator.input_names_, FIDELITY][: points.shape[1]]
        return labelled(points, names, emulator.options_.categories)

    @single_blas_thread()
    def propose_with_scores(
        self, emulator: Emulator, inputs: Any, n: int = 1, *, pending: Any = None
    ) -> tuple[Array, Array]:
        """As `propose` with codes for levels, and each run's score when chosen, relative to the first's."""
        n = check_count(n, "n", most=MAX_BATCH)
        input_names(emulator)  # refuses what is not a fitted emulator
        costs, levels, prices = self.costs, np.zeros(0), np.ones(1)
        if costs is not None:
            costs.require_levels_of(emulator)
            if pending is not None and len(pending):
                pending, levels = costs.split(pending, "pending")
        waiting = _checked_pending(emulator, pending)
        rng = self._generator(len(emulator._fitted_table.X) + len(waiting))
        law, aims = self._aims(emulator, inputs, rng)
        targets = Targets(emulator, aims)
        pointwise = self.criterion == "pointwise"
        population = draw_population(law, targets, n, rng, rough=pointwise)
        shares = doubt(population, targets)
        nodes, log_factors = draw_nodes(shares, _NODES // 2 if pointwise else _NODES, rng)
        others, allowed, is_old = self._candidates(targets, law, population, nodes, waiting, n, rng)
        points = np.vstack([population.X[nodes], others, waiting])
        latents = {latent for output in set(targets.outputs) for latent in targets.models[output].latents}
        if (
            len(latents) * (len(points) * len(costs.levels if costs else prices)) ** 2
            > _MAX_COVARIANCE_VALUES
        ):
            raise ValueError("This batch would need over 2 GB. Ask for fewer points, or for fewer outputs.")
        beliefs = population.beliefs.take(nodes).join(targets.beliefs(points[len(nodes) :]))
        near = allowed & in_doubt(points, beliefs, targets, population)[: len(allowed)]
        allowed = near if near.sum() >= n else allowed
        success = np.ones(len(allowed))
        if emulator.failure_ is not None:  # such a run teaches nothing, and the worst case holds the rest
            success = np.maximum(1 - emulator.failure_.probability(points[: len(allowed)]), 1e-6)
            likely = allowed & (success > _LEAST_SUCCESS)
            allowed = likely if likely.sum() >= n else allowed
        if pointwise:
            log_weights = 0.5 * nearby_log_density(points[: len(allowed)], population)
        else:
            log_weights = population.log_weight[nodes] + log_factors
        log_integrand = targets.log_probability(population.beliefs, population.widths)
        log_weights = (
            log_weights
            + (np.log(targets.weights) - log_sum_exp(population.log_weight + log_integrand, axis=1))[:, None]
        )
        if costs is not None:  # every candidate at every level
            size, count = len(allowed), len(costs.levels)
            points = np.vstack([*[points[:size]] * count, waiting])
            levels, prices = np.r_[costs.levels.repeat(size), levels], costs.costs.repeat(size)
            allowed, is_old = np.tile(allowed, count), np.pad(is_old, (0, size * (count - 1)))
        criterion = Criterion(
            targets,
            points,
            population.widths,
            log_weights,
            len(waiting),
            pointwise,
            levels if costs else None,
        )
        rows, scores = _choose(
            criterion, allowed, is_old, n, self._replicates, rng, prices / np.resize(success, len(allowed))
        )
        points = emulator.domain_.wrapped(points)
        points = np.column_stack([points, levels]) if costs else points
        return points[rows], scores / scores[0] if scores[0] > 0 else scores

    def _aims(self, emulator: Emulator, inputs: Any, rng: np.random.Generator) -> tuple[InputLaw, list[Aim]]:
        if self.problem:
            from uq_stochemu.decisions.optimization.focus import focus

            return focus(emulator, inputs, self.problem, rng)
        law = law_for(emulator, inputs)
        return law, [aim for each in self.questions for aim in each.aims(emulator, law, rng)]

    @property
    def _replicates(self) -> bool:
        return self.pool is None if self.replicate is None else bool(self.replicate)

    def _generator(self, n_runs: int) -> np.random.Generator:
        generator = as_generator(self.random_state)
        if isinstance(self.random_state, int | np.integer):  # fresh candidates as the runs grow
            return np.random.default_rng([int(self.random_state), n_runs])
        return generator

    def _candidates(
        self,
        targets: Targets,
        law: InputLaw,
        population: Population,
        nodes: Array,
        waiting: Array,
        n: int,
        rng: np.random.Generator,
    ) -> tuple[Array, Array, Array]:
        """Candidates besides the nodes; then, over the nodes and those, which may be run and which were."""
        emulator = targets.emulator
        box = check_bounds(self.bounds, law.dimension, emulator.options_.categories)
        used = np.vstack([emulator.X_train_, waiting])
        if self.pool is not None:
            others = emulator.check_inputs(self.pool)
            others = others[inside(others, box)]
            if not self._replicates:
                others = others[unused_rows(others, used)]
            others = others[shortlist(others, max(_POOL_CANDIDATES, 2 * n), targets, population, rng)]
            allowed = np.arange(len(nodes) + len(others)) >= len(nodes)
            n_old = 0
        else:
            is_inside = inside(population.X[nodes], box)
            # Drawn more evenly than the nodes: a quiet spot nearby can tell more than the threshold itself.
            keys = 0.5 * np.log(doubt(population, targets) + 1e-300) + rng.gumbel(size=len(population.X))
            extra = np.argsort(-keys)
            extra = extra[~np.isin(extra, nodes)][: max(_EXTRA_CANDIDATES, 2 * n - len(nodes))]
            others = within(law, population.X[np.concatenate([extra, nodes[~is_inside]])], box)
            old = np.unique(used[inside(used, box) & self._replicates], axis=0)
            old = old[can_give(law, old, population.X, emulator.domain_.wrapped)]
            old = old[shortlist(old, _OLD_SITES, targets, population, rng)]
            others, n_old = np.vstack([others, old]), len(old)
            allowed = np.concatenate([is_inside, np.ones(len(others), dtype=bool)])
            if not self._replicates:
                allowed &= _is_new(np.vstack([population.X[nodes], others]), used)
        if allowed.sum() < (1 if self._replicates else n):
            raise ValueError(
                f"{n} points were asked for, but only {allowed.sum()} candidates are unused and within the "
                "bounds. Ask for fewer, enlarge the pool or the bounds, or set replicate=True."
            )
        return others, allowed, np.arange(len(allowed)) >= len(allowed) - n_old


def _as_questions(given: Any, tail: str, output: Any) -> list[Question]:
    questions = list(given) if isinstance(given, list | tuple) else [given]
    if not any(isinstance(each, Question) for each in questions):
        return [Probability(given, tail, output)]
    if not all(isinstance(each, Question) for each in questions):
        raise TypeError(
            f"The list {given!r:.200} mixes questions with other things. Write Probability(thresholds)."
        )
    if tail != "upper" or output is not None:
        raise ValueError(
            "A question has its own tail and output. Give them there, as in ReturnLevel(p, tail='lower')."
        )
    return questions


def _checked_pending(emulator: Emulator, pending: Any) -> Array:
    if pending is None or len(pending) == 0:
        return np.empty((0, emulator.n_features_in_))
    if len(pending) > MAX_PENDING:
        raise ValueError(
            f"{len(pending):,} runs are pending, and the limit is {MAX_PENDING:,}. Finish some first."
        )
    try:
        return emulator.check_inputs(pending)
    except ValueError as error:
        raise ValueError(f"pending: {error}") from None


def _is_new(points: Array, used: Array) -> Array:
    first = np.unique(points, axis=0, return_index=True)[1]
    return np.isin(np.arange(len(points)), first[unused_rows(points[first], used)])


def _choose(
    criterion: Criterion,
    allowed: Array,
    is_old: Array,
    n: int,
    replicate: bool,
    rng: np.random.Generator,
    prices: Array,
) -> tuple[list[int], Array]:
    """Greedy choice. Where no run would tell anything, as for a constant output, candidates take turns."""
    factors, turn = np.where(is_old, _REPLICATION_BONUS, 1.0), rng.random(len(allowed))
    rows, best = [], []
    for _ in range(n):
        scores = criterion.scores() / prices
        merit = factors * scores if scores[allowed].max() > 0 else -turn
        row = int(np.argmax(np.where(allowed, merit, -np.inf)))
        rows.append(row)
        best.append(scores[row])
        allowed[row], factors[row], turn[row] = replicate, _REPEAT_DISCOUNT * factors[row], turn[row] + 1
        criterion.choose(row)
    return rows, np.array(best)
