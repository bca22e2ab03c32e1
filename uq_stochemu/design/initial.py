"""Space-filling designs, with or without replications, in a box or over an input law."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.design.checks import check_bounds, check_count, inside

if TYPE_CHECKING:
    from uq_stochemu.risk.inputs.laws import InputLaw

_MAX_VALUES = 50_000_000
_MAX_SPREAD_WORK = 2_000_000_000
_N_SAMPLES = 20_000
# A widened law is cut off this many of its own standard deviations from the centre.
_CUT_OFF = 2.5


def initial_design(
    n_runs: int,
    inputs: Any = None,
    *,
    bounds: Any = None,
    replications: int = 1,
    unreplicated_share: float = 0.0,
    tail_probability: float | None = 1e-4,
    random_state: Seed = None,
) -> Any:
    """Points at which to run the simulator: (n_runs, inputs), as a DataFrame if the law has categories.

    Args:
        n_runs: Total number of runs, N_sim.
        inputs: Any input law that `exceedance` takes. Given samples and weighted scenarios are not
            moved: a well spread subset of their rows is chosen.
        bounds: One (low, high) pair for each input. Alone, the box to fill; with `inputs`, a limit.
        replications: Runs at each replicated site, n_r. These rows come first, side by side.
        unreplicated_share: Share of the runs at sites that are run once, N_n / N_sim, so that
            N_sim = n_r N_r + N_n. Runs left over by the rounding of N_r are not replicated.
        tail_probability: The law is widened so that each input reaches out towards this quantile, and one
            minus it. None follows the law itself.
    """
    n_runs, replications = check_count(n_runs, "n_runs"), check_count(replications, "replications")
    if not isinstance(unreplicated_share, Real) or not 0 <= float(unreplicated_share) <= 1:
        raise ValueError(f"unreplicated_share must lie between 0 and 1; got {unreplicated_share!r}.")
    if tail_probability is not None and not (
        isinstance(tail_probability, Real) and 1e-12 <= float(tail_probability) < 0.5
    ):
        raise ValueError(
            f"tail_probability must be None or from 1e-12 to below 0.5; got {tail_probability!r}."
        )
    n_replicated = (n_runs - round(unreplicated_share * n_runs)) // replications
    if replications > 1 and n_replicated == 0 and unreplicated_share < 1:
        raise ValueError(
            f"{n_runs} runs with unreplicated_share={unreplicated_share} leave no room for a site with "
            f"{replications} replications. Raise n_runs, or lower replications or unreplicated_share."
        )
    counts = np.ones(n_runs - n_replicated * (replications - 1), dtype=int)
    counts[:n_replicated] = replications
    rng = as_generator(random_state)
    if inputs is None:
        sites = _in_box(len(counts), bounds, rng)
    else:
        from uq_stochemu.emulators.tables.categories import labelled
        from uq_stochemu.risk import as_input_law
        from uq_stochemu.risk.inputs.levels import categories_of

        law = as_input_law(inputs)
        box = check_bounds(bounds, law.dimension, categories := categories_of(law))
        sites = _over_law(len(counts), law, box, tail_probability, rng)
        if categories:
            return labelled(np.repeat(sites, counts, axis=0), law.names or range(law.dimension), categories)
    return np.repeat(sites, counts, axis=0)


def sobol_points(n: int, dimension: int, rng: np.random.Generator) -> Array:
    """The first `n` points of a scrambled Sobol' sequence, strictly inside the unit cube."""
    from scipy.stats import qmc

    if n * dimension > _MAX_VALUES:
        raise ValueError(f"{n:,} points in {dimension} inputs pass the limit of {_MAX_VALUES:,} values.")
    # A seed, not the generator: SciPy would spawn from it, which ignores the generator's state.
    engine = qmc.Sobol(dimension, rng=int(rng.integers(2**63)))
    return engine.random_base2((n - 1).bit_length())[:n] + 2.0**-31


def latin_hypercube(n: int, dimension: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube whose strata are the ranks of Sobol' points.

    It keeps their even spread with no search, and its leading rows, the replicated sites, are even too.
    """
    ranks = sobol_points(n, dimension, rng).argsort(axis=0).argsort(axis=0)
    return (ranks + rng.random((n, dimension))) / n


def _in_box(n: int, bounds: Any, rng: np.random.Generator) -> Array:
    if bounds is None:
        raise ValueError(
            "Give the input law as `inputs`, or one (low, high) pair for each input as `bounds`."
        )
    box = check_bounds(bounds)
    if not np.isfinite(box).all():
        raise ValueError("Without an input law, every bound must be finite.")
    unit = latin_hypercube(n, len(box), rng)
    return np.clip(box[:, 0] * (1 - unit) + box[:, 1] * unit, box[:, 0], box[:, 1])


def _over_law(
    n: int, law: "InputLaw", box: Array, tail_probability: float | None, rng: np.random.Generator
) -> Array:
    if tail_probability is not None and _in_tables(law).any():
        law = _with_even_scenarios(law)
        if (rows := law.rows) is not None and len(rows := np.unique(rows[inside(rows, box)], axis=0)):
            rounds, rest = divmod(n, len(rows))
            spread = spread_subset(rows, rest, rng) if rest else rows[:0]
            return np.vstack([*(rng.permutation(rows) for _ in range(rounds)), spread])
    if not law.has_quantile_map:
        samples = law.sample(max(_N_SAMPLES, 4 * n), rng) if law.rows is None else law.rows
        samples = samples[inside(samples, box)]
        return spread_subset(samples, n, rng, follow_density=tail_probability is None)
    points = _widened(law, latin_hypercube(n, law.dimension, rng), tail_probability)
    if inside(points, box).all():
        return points
    for factor in (4, 64, 1024):
        size = min(n * factor, _MAX_VALUES // 10 // law.dimension)
        points = _widened(law, sobol_points(size, law.dimension, rng), tail_probability)
        points = points[inside(points, box)]
        if len(points) >= n:
            return points[:n]
    raise ValueError(
        f"Only {len(points)} of {size:,} points of the input law lie within the bounds, and {n} are needed. "
        "Check their order and units, or give the bounds alone."
    )


def _in_tables(law: "InputLaw") -> Array:
    """For each input, whether it comes from a table of weighted scenarios."""
    from uq_stochemu.risk.inputs.discrete import Scenarios
    from uq_stochemu.risk.inputs.laws import walk

    columns = [k for part, places in walk(law) if isinstance(part, Scenarios) for k in places]
    return np.isin(np.arange(law.dimension), columns)


def _with_even_scenarios(law: "InputLaw") -> "InputLaw":
    """The law with every scenario as likely as any other, since rare ones need runs too."""
    from uq_stochemu.risk.inputs.discrete import Scenarios
    from uq_stochemu.risk.inputs.laws import with_leaves

    def even(leaf: "InputLaw") -> "InputLaw":
        return Scenarios(leaf.rows, np.ones(len(leaf.rows))) if isinstance(leaf, Scenarios) else leaf

    return with_leaves(law, even)


def _widened(law: "InputLaw", unit: Array, tail_probability: float | None) -> Array:
    """Normal scores z = s Phi^-1(u), with u squeezed and s chosen so that z ends at the tail's quantile."""
    if tail_probability is None:
        return law.from_unit(unit)
    reach = -ndtri(tail_probability)
    scale = max(1.0, reach / _CUT_OFF)
    edge = ndtr(-reach / scale)
    scores = scale * ndtri(edge + (1 - 2 * edge) * unit)
    return law.from_normal(np.where(_has_tails(law), scores, ndtri(np.clip(unit, 1e-16, 1 - 1e-16))))


def _has_tails(law: "InputLaw") -> Array:
    """False for inputs such as uniform ones, where widening would only pile points at the two ends."""
    axes = np.eye(law.dimension)
    near, far = (np.abs(np.diag(law.from_normal(z * axes) - law.from_normal(-z * axes))) for z in (2.0, 4.0))
    has_no_order = np.isin(np.arange(law.dimension), list(law.levels)) | _in_tables(law)
    return ((far > 1.1 * near) | (far == 0)) & ~has_no_order


def spread_subset(rows: Array, n: int, rng: np.random.Generator, follow_density: bool = False) -> Array:
    """`n` distinct rows, each the farthest from those before it, with every column in units of its spread."""
    rows = np.unique(rows, axis=0)
    if len(rows) < n:
        raise ValueError(
            f"The design needs {n} distinct points, but only {len(rows)} are given and in bounds."
        )
    if follow_density:
        return rows[rng.choice(len(rows), n, replace=False)]
    affordable = max(n, _MAX_SPREAD_WORK // (n * rows.shape[1]))
    if affordable == n:  # so many points cover the tails without a search
        return spread_subset(rows, n, rng, follow_density=True)
    rows = rows[rng.permutation(len(rows))[:affordable]]
    spread = rows.std(axis=0)
    scaled = (rows - rows.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    chosen = [int(np.argmin(np.sum(scaled**2, axis=1)))]
    distance = np.full(len(rows), np.inf)
    while len(chosen) < n:
        np.minimum(distance, np.sum((scaled - scaled[chosen[-1]]) ** 2, axis=1), out=distance)
        distance[chosen[-1]] = -1.0
        chosen.append(int(np.argmax(distance)))
    return rows[chosen]
