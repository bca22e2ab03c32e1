"""An emulator's predictions, or draws from them, as a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from uq_stochemu._support.progress import progress_bar
from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.design.checks import check_count
from uq_stochemu.emulators import Emulator, PredictiveDistribution
from uq_stochemu.emulators.tables.categories import labelled
from uq_stochemu.io.tables.columns import check_units, is_id_name, marks_of, matching_names
from uq_stochemu.io.tables.limits import MAX_CELLS
from uq_stochemu.io.tables.runs import select_inputs

_CHUNK_POINTS = 20_000


def prediction_table(
    emulator: Emulator,
    points: Any,
    quantiles: Sequence[float] = (0.05, 0.95),
    *,
    draws: int | None = None,
    random_state: Seed = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The points' ids, text and inputs, then each output's median, quantiles, mean and two deviations.

    The mean and the deviations are those of ln y under `log_output`, and given no collapse. With `draws`,
    each point has that many rows instead, with a joint sample of the outputs in each.

    Args:
        emulator: A fitted emulator.
        points: A DataFrame with a column for each input, or an array (points, inputs).
    """
    check_units(points, getattr(emulator, "units_", {}))
    marks, points = marks_of(points), _labelled_inputs(emulator, points)
    if draws is not None:
        check_draws(emulator, check_count(draws, "draws", most=2**62) * len(points))
    X, rng, parts = emulator.check_inputs(points[emulator.input_names_]), as_generator(random_state), []
    emulator.domain_.warn(emulator.domain_.count_outside(X), len(X), emulator.input_names_)
    starts = range(0, len(X), _CHUNK_POINTS)
    for start in progress_bar(starts, show=progress, desc="Predicting", delay=0.5, leave=False):
        predicted = emulator.predict_distribution(X[start : start + _CHUNK_POINTS], check_domain=False)
        names = emulator.output_names_
        columns = _draws(predicted, names, draws, rng) if draws else _summary(predicted, names, quantiles)
        parts.append(pd.DataFrame(columns))
    results = pd.concat(parts, ignore_index=True)
    if clash := [name for name in results if name in points]:
        raise ValueError(f"The table of points has a column {clash[0]!r} already. Rename or remove it.")
    points = points.iloc[np.repeat(np.arange(len(points)), draws or 1)]
    table = pd.concat([points, results.set_axis(points.index)], axis=1)
    table.attrs = marks
    return table


def check_draws(emulator: Emulator, n_rows: int) -> None:
    if n_rows * (emulator.n_features_in_ + emulator.n_outputs_) > MAX_CELLS:
        raise ValueError(f"These draws pass the limit of {MAX_CELLS:,} cells in a table. Ask for fewer.")


def _labelled_inputs(emulator: Emulator, points: Any) -> pd.DataFrame:
    """The inputs under the emulator's names, after whatever ids and text the table has."""
    names = getattr(emulator, "input_names_", [])
    is_named = hasattr(emulator, "feature_names_in_") or set(names) & set(getattr(points, "columns", ()))
    if not (hasattr(points, "columns") and is_named):
        return labelled(emulator.check_inputs(points), names, emulator.options_.categories)
    known = emulator.input_names_ + emulator.output_names_
    others = [name for name in points if not matching_names(known, name)]
    labels = [name for name in others if is_id_name(name) or not pd.api.types.is_numeric_dtype(points[name])]
    return pd.concat(
        [points[labels], select_inputs(points, emulator.input_names_, emulator.categories_)], axis=1
    )


def _summary(
    predicted: PredictiveDistribution, outputs: list[str], levels: Sequence[float]
) -> dict[str, Array]:
    scale = "log_" if predicted.log_output else ""
    statistics = {
        "median": predicted.median,
        **{f"q{100 * level:.10g}": predicted.quantile(level) for level in levels},
        f"{scale}mean": predicted.mean,
        f"{scale}epistemic_std": np.sqrt(predicted.epistemic_variance),
        f"{scale}aleatoric_std": np.sqrt(predicted.aleatoric_variance),
    }
    columns = {
        f"{output}_{statistic}": values.reshape(-1, len(outputs))[:, k]
        for k, output in enumerate(outputs)
        for statistic, values in statistics.items()
    }
    if predicted.collapse_probability is not None:
        columns["collapse_probability"] = predicted.collapse_probability.reshape(-1, len(outputs))[:, 0]
    return columns


def _draws(
    predicted: PredictiveDistribution, outputs: list[str], each: int, rng: np.random.Generator
) -> dict[str, Array]:
    """The draws of one point stay together."""
    values = predicted.rvs(each, rng).swapaxes(0, 1).reshape(-1, len(outputs))
    columns = dict(zip(outputs, values.T, strict=True))
    if predicted.collapse_probability is not None:
        columns["collapsed"] = np.isinf(values[:, 0]).astype(int)
    return columns
