"""Run a simulator on a design that is fixed in advance."""

import os
from typing import Any

from uq_stochemu._support.types import Seed
from uq_stochemu.design.campaigns.dispatch import dispatcher
from uq_stochemu.design.campaigns.ledger import Ledger
from uq_stochemu.design.campaigns.levels import describe_levels
from uq_stochemu.design.campaigns.outcome import Simulator
from uq_stochemu.design.campaigns.runs import Runs, collect, warn_of_failures
from uq_stochemu.design.campaigns.settings import fingerprint
from uq_stochemu.design.checks import check_points
from uq_stochemu.emulators.tables.categories import categories_of_points, coded


def run_design(
    simulator: Simulator,
    X: Any,
    journal: str | os.PathLike[str] | None = None,
    *,
    n_jobs: int | None = 1,
    client: Any = None,
    time_limit: float | None = None,
    retry_failed: bool = False,
    progress: bool = True,
    random_state: Seed = 0,
) -> Runs:
    """Call `simulator(x, seed)` once for each row of `X` (runs, inputs), each time with another seed.

    A DataFrame's columns of words are categories, and `x` is then an object array that holds their levels.
    With a `journal`, every finished run is on disk, and the same call resumes an interrupted one. The other
    options are those of `Campaign.run`. The results do not depend on `n_jobs` or `client`.
    """
    categories = categories_of_points(X)
    points = check_points(coded(X, categories), "X")
    names = [str(name) for name in X.columns] if hasattr(X, "columns") else None
    ledger = Ledger(journal)
    with (
        ledger.writing(
            {"design": fingerprint(points), "input_names": names, **describe_levels(categories)}, random_state
        ),
        dispatcher(simulator, ledger, len(points), n_jobs, client, time_limit, progress) as workers,
    ):
        ledger.plan(points[len(ledger.points) :])
        workers.start(ledger.pending() + (ledger.failed() if retry_failed else []))
        workers.wait()
    runs = collect(ledger)
    warn_of_failures(runs)
    return runs
