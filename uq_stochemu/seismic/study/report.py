"""Tables that set the study's results beside the paper's statements."""

import numpy as np
import pandas as pd

from uq_stochemu.seismic.study.plan import EMULATORS, RECOMMENDED, WARPED
from uq_stochemu.seismic.study.runner import StudyResults
from uq_stochemu.seismic.study.simulations import EXCITATIONS, FRAME, OSCILLATOR

CELL = ["case", "runs", "emulator", "unreplicated", "replications", "sampled"]
_MEASURES = ["kl", "kl_normal", "median_correlation", "std_correlation"]


def by_design(scores: pd.DataFrame) -> pd.DataFrame:
    """Scores averaged over the outputs: one row for each cell of the grid and design."""
    return scores.groupby([*CELL, "design"], as_index=False, sort=False)[_MEASURES].mean()


def grid_scores(results: StudyResults) -> pd.DataFrame:
    """The fits that all emulators share, so that they compare like with like."""
    scores, settings = results.scores, results.settings
    shared = scores["output"].isin(settings.outputs) & (scores["design"] < settings.designs)
    shared &= scores["sampled"] == 0
    return scores[shared & scores["case"].isin(EXCITATIONS) & scores["emulator"].isin(EMULATORS)]


def summary_tables(results: StudyResults) -> dict[str, pd.DataFrame]:
    """By title; a table that the settings leave empty is left out."""
    scores, outputs = results.scores, ", ".join(results.settings.outputs)
    recommended = scores[
        scores["emulator"].isin([RECOMMENDED, WARPED])
        & (scores["replications"] == 1)
        & scores["case"].isin(EXCITATIONS)
    ]
    tables = {
        f"{RECOMMENDED} without replications, all six outputs": _accuracy(recommended),
        f"Averaged KL on the grid ({outputs}); 'partial' is the best partly replicated cell": _grid(results),
        f"GM1: ERSE without replications against the best PRSE ({outputs})": _comparison(results),
        "Exceedance: factor between eq. 9 and direct simulation, from probability 0.5 down": _risk(results),
        "Oscillator": _accuracy(scores[scores["case"] == OSCILLATOR]),
        "GM1 on the OpenSees frame, all six outputs": _accuracy(scores[scores["case"] == FRAME]),
    }
    return {title: table for title, table in tables.items() if len(table)}


def _accuracy(scores: pd.DataFrame) -> pd.DataFrame:
    summary = (
        by_design(scores)
        .groupby(CELL, as_index=False, sort=False)
        .agg(
            designs=("kl", "size"),
            kl=("kl", "mean"),
            kl_lowest=("kl", "min"),
            kl_highest=("kl", "max"),
            kl_normal=("kl_normal", "mean"),
            median_correlation=("median_correlation", "mean"),
            std_correlation=("std_correlation", "mean"),
        )
    )
    return summary.drop(columns="unreplicated")


def _grid(results: StudyResults) -> pd.DataFrame:
    cells = grid_scores(results).groupby(CELL, as_index=False, sort=False)["kl"].mean()
    cells["column"] = cells["emulator"] + np.where(cells["replications"] == 1, " single", " partial")
    table = cells.pivot_table(
        index=["case", "runs"], columns="column", values="kl", aggfunc="min", sort=False
    )
    return table.rename_axis(columns=None).reset_index()


def _comparison(results: StudyResults) -> pd.DataFrame:
    """The best PRSE is picked after the fact, which flatters it. The designs of two cells are independent."""
    from scipy.stats import ttest_ind

    scores, rows = results.scores, []
    designs = by_design(scores[(scores["case"] == "GM1") & scores["output"].isin(results.settings.outputs)])
    for runs, fits in designs.groupby("runs"):
        erse = fits["kl"][(fits["emulator"] == "ERSE") & (fits["replications"] == 1)]
        cells = fits[fits["emulator"] == "PRSE"].groupby(["unreplicated", "replications"])["kl"]
        if len(erse) < 2 or not cells.ngroups:
            continue
        single, size = cells.mean().idxmin()
        prse = cells.get_group((single, size))
        p_value = float(ttest_ind(erse, prse, equal_var=False).pvalue)
        rows.append(
            {
                "runs": runs,
                "designs": len(erse),
                "ERSE": erse.mean(),
                "ERSE sd": erse.std(),
                "best PRSE": prse.mean(),
                "PRSE sd": prse.std(),
                "its cell": f"{single / runs:.0%} single, size {size}",
                "Welch p": p_value,
                "better": "undecided" if p_value > 0.05 else "ERSE" if erse.mean() < prse.mean() else "PRSE",
            }
        )
    return pd.DataFrame(rows)


def _risk(results: StudyResults) -> pd.DataFrame:
    """Each curve's factor is its worst over the thresholds; a curve is one output on one design."""
    points = results.risk[results.risk["level"] <= 0.5]
    ratio = np.maximum(points["emulated"], 1e-300) / points["direct"]
    points = points.assign(factor=np.maximum(ratio, 1 / ratio), kind=points["output"].str.split("_").str[0])
    curves = points.groupby([*CELL, "kind", "design", "output"], as_index=False, sort=False).agg(
        factor=("factor", "max"), level=("level", "min")
    )
    summary = curves.groupby([*CELL, "kind"], as_index=False, sort=False).agg(
        curves=("factor", "size"),
        down_to=("level", "min"),
        median_factor=("factor", "median"),
        worst_factor=("factor", "max"),
        within_1_5=("factor", lambda factors: int((factors <= 1.5).sum())),
    )
    return summary.drop(columns="unreplicated")
