"""Where a campaign may run, and the runs that it plans without an emulator."""

from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.design.campaigns.levels import describe_levels
from uq_stochemu.design.campaigns.runs import Runs
from uq_stochemu.design.campaigns.settings import describe_law, fingerprint
from uq_stochemu.design.checks import check_bounds, check_count, check_points, inside
from uq_stochemu.design.initial import initial_design, spread_subset
from uq_stochemu.design.sampler.candidates import unused_rows
from uq_stochemu.design.sampler.fidelity import NAME as FIDELITY
from uq_stochemu.design.sampler.threshold_weighted import ThresholdWeightedVariance
from uq_stochemu.emulators.tables.categories import coded, labelled
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.inputs.levels import categories_of


class CampaignSpace:
    """The law, with the sampler's bounds, pool and costs. `initial` is a number of runs, or their points."""

    def __init__(self, law: InputLaw, sampler: ThresholdWeightedVariance, initial: Any) -> None:
        self.law, self._sampler, self._categories = law, sampler, categories_of(law)
        self._box = check_bounds(sampler.bounds, law.dimension, self._categories)
        self._names = law.names and [*law.names, *[FIDELITY] * bool(sampler.costs)]
        if sampler.costs and sampler.pool is not None:
            raise ValueError("A campaign takes a pool or costs, not both. Leave one of them out.")
        if sampler.pool is not None:
            sampler.pool = self._table(sampler.pool, "pool")
        self.initial = self._checked(self._points_of(initial) if isinstance(initial, Runs) else initial)

    @property
    def initial_size(self) -> int:
        return len(self.initial) if np.ndim(self.initial) else int(self.initial)

    @property
    def settings(self) -> dict[str, Any]:
        """As a journal stores them."""
        sampler = self._sampler
        return {
            "input_names": self._names,
            "inputs": describe_law(self.law),
            **{name: getattr(sampler, name) for name in ("criterion", "replicate")},
            "bounds": None if sampler.bounds is None else self._box,
            "pool": None if sampler.pool is None else fingerprint(sampler.pool),
            "initial": fingerprint(self.initial) if np.ndim(self.initial) else self.initial,
            **describe_levels(self._categories),
            **({"costs": vars(sampler.costs)} if sampler.costs else {}),
        }

    def capacity(self, planned: list[Any]) -> Any:
        """The most runs that the campaign can hold: a pool without replication runs out."""
        if self._sampler.pool is None or self._sampler.replicate:
            return np.inf
        return len(planned) + len(self._unused_pool(planned))

    def filling(self, n: int, planned: list[Any], rng: np.random.Generator) -> Array:
        """Evenly spread points, to follow those `planned`."""
        if self._sampler.pool is not None:
            return spread_subset(self._unused_pool(planned), n, rng)

        def design(size: int) -> Array:
            return self._table(initial_design(size, self.law, bounds=self._box, random_state=rng), "initial")

        return self._sampler.costs.design(n, design, len(planned)) if self._sampler.costs else design(n)

    def _points_of(self, earlier: Runs) -> Any:
        if earlier.input_names and self._names and earlier.input_names != self._names:
            raise ValueError(
                f"initial has the inputs {earlier.input_names}; order the law's {self.law.names} so."
            )
        return labelled(earlier.X, self._names or range(earlier.X.shape[1]), earlier.categories)

    def _checked(self, initial: Any) -> Any:
        costs = self._sampler.costs
        if np.ndim(initial) == 0:
            usual = 10 + 5 * self.law.dimension
            usual = round(usual * costs.shares.sum() / 2) if costs else usual
            return check_count(usual if initial is None else initial, "initial")
        if costs:
            points, levels = costs.split(initial, "initial")
            return np.column_stack([self._table(points, "initial"), levels])
        return self._table(initial, "initial")

    def _table(self, table: Any, name: str) -> Array:
        law = self.law
        if hasattr(table, "columns") and law.names and not law.names_are_labels:
            if missing := [column for column in law.names if column not in table.columns]:
                raise ValueError(f"{name} lacks the columns {missing}, which the input law names.")
            table = table[law.names]
        points = check_points(coded(table, self._categories, law.dimension), name)
        if points.shape[1] != law.dimension:
            raise ValueError(f"{name} has {points.shape[1]} columns, but there are {law.dimension} inputs.")
        return points

    def _unused_pool(self, planned: list[Any]) -> Array:
        pool = self._sampler.pool[inside(self._sampler.pool, self._box)]
        return pool[unused_rows(pool, np.reshape(planned, (-1, pool.shape[1])))]
