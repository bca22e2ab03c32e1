"""Reach OpenTURNS studies through the plugin, which is imported only when a study turns up."""

from __future__ import annotations

import os
from argparse import Namespace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def plugin() -> Any:
    from uq_stochemu._support.extras import require

    require("openturns", "openturns")
    return require("uq_stochemu_openturns", "openturns")


def is_study(path: str) -> bool:
    return os.fspath(path).lower().endswith((".xml", ".xml.gz", ".h5"))


def read_sample(path: str, label: str | None, trust: bool) -> pd.DataFrame:
    """A study's `Sample`, with its description as the names of the columns."""
    import numpy as np
    import pandas as pd

    sample = plugin().read_sample(path, label, trust=trust)
    return pd.DataFrame(np.asarray(sample), columns=list(sample.getDescription()))


def read_run_table(arguments: Namespace) -> pd.DataFrame:
    """From one Sample of all columns, or a Sample of inputs and a Sample of outputs."""
    from uq_stochemu.io.tables.combining import join_tables

    paths, trust = arguments.tables, arguments.trust_study
    if len(paths) > 2:
        raise ValueError(f"Runs come from one study, or the outputs from a second; got {len(paths)} files.")
    table = read_sample(paths[0], arguments.input_label, trust)
    if arguments.output_label or len(paths) == 2:
        return join_tables(table, read_sample(paths[-1], arguments.output_label, trust))
    return table


def read_law(arguments: Namespace, names: list[str] | None) -> Any:
    from uq_stochemu.risk import as_input_law

    return as_input_law(
        plugin().read_distribution(arguments.laws, arguments.law_label, trust=arguments.trust_study), names
    )
