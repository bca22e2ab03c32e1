"""Run whatever the study's folder still lacks, and gather the results."""

import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from uq_stochemu import __version__
from uq_stochemu._support.progress import progress_bar
from uq_stochemu.seismic.structures.frame import import_opensees
from uq_stochemu.seismic.study import simulations
from uq_stochemu.seismic.study.folder import StudyFolder
from uq_stochemu.seismic.study.plan import PlannedFit, Settings, planned_fits, warped_fits
from uq_stochemu.seismic.study.scoring import score

_SCORES = ("kl", "kl_normal", "median_correlation", "std_correlation", "validation_sites", "collapsed")
_RISK = ("level", "threshold", "direct", "emulated")


@dataclass(frozen=True, eq=False)
class StudyResults:
    """`scores` has a row for each fit; `risk` also for each threshold, and `oscillator` each site."""

    folder: StudyFolder
    settings: Settings
    scores: pd.DataFrame
    risk: pd.DataFrame
    oscillator: pd.DataFrame


def run_study(
    path: str | os.PathLike[str],
    settings: Settings,
    *,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool = False,
) -> StudyResults:
    """Each finished simulation and fit is on disk at once, so an interrupted call resumes when repeated."""
    folder, fits = StudyFolder.open(path, seed), planned_fits(settings)
    waiting = [fit for fit in fits if not folder.has(fit.key(settings))]
    if any(fit.case == simulations.FRAME for fit in waiting):
        import_opensees()  # better refused now than after the other simulations
    _work_through(_simulations(folder, settings, waiting), "Simulating", n_jobs, progress)
    _work_through([partial(_scores, folder, settings, fit) for fit in waiting], "Fitting", n_jobs, progress)
    scores, risk, oscillator = [], [], []
    releases = set()
    for fit in fits + [fit for fit in warped_fits(fits) if folder.has(fit.key(settings))]:
        stored = _scores(folder, settings, fit)
        releases.add(str(stored.get("release", "0.1.0")))
        labels = {
            "case": fit.case,
            **fit.design._asdict(),
            "design": fit.repetition,
            "emulator": fit.emulator,
            "output": fit.output,
        }
        try:
            scores.append(labels | {name: float(stored[name]) for name in (*_SCORES, "fit_seconds")})
            risk += _rows(labels, stored, _RISK) if fit.risk else []
            oscillator += (
                _rows(labels, stored, ("median", "log_std")) if fit.case == simulations.OSCILLATOR else []
            )
        except (KeyError, TypeError, ValueError):
            raise ValueError(
                f"The score {fit.key(settings)} in {folder.path} is damaged. Delete its file and run again."
            ) from None
    if others := sorted(releases - {__version__}):
        warnings.warn(
            f"{folder.path} holds scores from release {', '.join(others)}, which are reported as they were. "
            "To fit again with this release, delete its scores folder; the simulations are kept.",
            stacklevel=2,
        )
    return StudyResults(folder, settings, *map(pd.DataFrame, (scores, risk, oscillator)))


def _simulations(folder: StudyFolder, settings: Settings, fits: list[PlannedFit]) -> list[Callable[[], Any]]:
    """Each once, so that no two workers repeat one another."""
    needed: dict[tuple[Any, ...], None] = {}
    for fit in fits:
        reference = settings.reference_for(fit.case)
        needed[simulations.validation, fit.case, reference.sites, reference.replications] = None
        needed[simulations.training, fit.case, fit.design, fit.repetition] = None
        if fit.risk:
            needed[simulations.direct, fit.case, reference.direct_runs] = None
    return [partial(function, folder, *arguments) for function, *arguments in needed]


def _scores(folder: StudyFolder, settings: Settings, fit: PlannedFit) -> dict[str, Any]:
    return folder.scores(fit.key(settings), lambda: score(folder, settings, fit) | {"release": __version__})


def _rows(labels: dict[str, Any], stored: dict[str, Any], names: Iterable[str]) -> list[dict[str, Any]]:
    columns = zip(*(stored[name] for name in names), strict=True)
    return [labels | dict(zip(names, map(float, values), strict=True)) for values in columns]


def _work_through(tasks: list[Callable[[], Any]], description: str, n_jobs: int, progress: bool) -> None:
    finished = Parallel(n_jobs=n_jobs, return_as="generator_unordered")(delayed(task)() for task in tasks)
    for _ in progress_bar(
        finished, desc=description, total=len(tasks), show=progress and bool(tasks), smoothing=0
    ):
        pass
