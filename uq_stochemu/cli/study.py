"""Rerun the seismic study of Yi and Taflanidis (2024): simulate, fit, score and draw.

The full study takes some hours with --jobs 2, and --quick a few minutes on one core. Every finished
step is kept in the folder: repeat the command to resume, or with larger options to extend the study.
"""

import dataclasses
import importlib.util
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from uq_stochemu.cli.common import Result, add_seed_option, format_table, positive_int, show_progress


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--out", default="seismic-study", metavar="FOLDER", help="default: %(default)s")
    size = parser.add_mutually_exclusive_group().add_argument
    size("--quick", action="store_true", help="500 runs, few designs and no OpenSees frame")
    size("--paper", action="store_true", help="the paper's 15 designs, 1,000 sites and six outputs (days)")
    add("--excitations", nargs="+", type=str.upper, metavar="GM", help="among GM1, GM2 and GM3")
    add("--outputs", nargs="+", metavar="NAME", help="fitted on the whole grid: drift_1 to 3, accel_1 to 3")
    add("--runs", nargs="+", type=positive_int, metavar="N", help="budgets (default: 500 1000 1500)")
    add("--designs", type=positive_int, metavar="N", help="repeated designs in each cell of the grid")
    add("--sites", type=positive_int, metavar="N", help="validation sites")
    add("--direct-runs", type=positive_int, metavar="N", help="runs of direct simulation for each excitation")
    add("--frame-sites", type=positive_int, metavar="N", help="validation sites on the OpenSees frame")
    add("--frame-replications", type=positive_int, metavar="N", help="runs at each of those")
    add("--no-frame", action="store_true", help="leave out the OpenSees frame")
    add("--jobs", type=positive_int, default=1, metavar="N", help="processes (default: 1)")
    add_seed_option(parser)


def run(arguments: Namespace) -> Result:
    from uq_stochemu._support.atomic import atomic_path
    from uq_stochemu.io import write_table
    from uq_stochemu.plots.common import save_figure
    from uq_stochemu.plots.study import study_figures
    from uq_stochemu.seismic.study.report import summary_tables
    from uq_stochemu.seismic.study.runner import run_study

    folder, settings = Path(arguments.out), _settings(arguments)
    results = run_study(
        folder, settings, seed=arguments.seed, n_jobs=arguments.jobs, progress=show_progress(arguments)
    )
    write_table(results.scores, folder / "scores.csv")
    write_table(results.risk, folder / "exceedance.csv")
    for name, figure in study_figures(results):
        save_figure(figure, folder / f"{name}.png", dpi=90)
    tables = summary_tables(results)
    text = "\n\n".join(
        f"{title}\n{format_table(list(table), table.round(3).to_numpy(object))}"
        for title, table in tables.items()
    )
    with atomic_path(folder / "report.txt") as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")
    data = {
        "folder": folder,
        "settings": dataclasses.asdict(settings),
        "tables": {title: table.to_dict("records") for title, table in tables.items()},
    }
    return Result(data, f"{text}\n\nFigures, scores.csv, exceedance.csv and report.txt are in {folder}.")


def _settings(arguments: Namespace) -> Any:
    from uq_stochemu.seismic.study.plan import PAPER, QUICK, Settings

    base = QUICK if arguments.quick else PAPER if arguments.paper else Settings()
    frame_runs = 0 if arguments.no_frame else base.frame_runs
    if frame_runs and importlib.util.find_spec("openseespy") is None:
        warnings.warn('The frame is left out: it needs pip install "uq-stochemu[opensees]".', stacklevel=1)
        frame_runs = 0
    return dataclasses.replace(
        base,
        excitations=tuple(dict.fromkeys(arguments.excitations or base.excitations)),
        outputs=tuple(dict.fromkeys(arguments.outputs or base.outputs)),
        budgets=tuple(sorted(set(arguments.runs or base.budgets))),
        designs=arguments.designs or base.designs,
        reference=base.reference._replace(**_given(sites=arguments.sites, direct_runs=arguments.direct_runs)),
        frame_runs=frame_runs,
        frame_reference=base.frame_reference._replace(
            **_given(sites=arguments.frame_sites, replications=arguments.frame_replications)
        ),
    )


def _given(**options: int | None) -> dict[str, int]:
    return {name: value for name, value in options.items() if value is not None}
