"""Hand the body of a large, regular table to pandas' compiled parser, which is several times quicker."""

import io
import re
import warnings
from typing import Any

import pandas as pd

from uq_stochemu.io.tables.cells import SEPARATOR
from uq_stochemu.io.tables.layout import Layout
from uq_stochemu.io.tables.rows import SPACES, SUMMARY_LABEL, WIDE_SPACES

FEWEST_CHARACTERS = 200_000


def quick_columns(text: str, delimiter: str, layout: Layout) -> list[Any] | None:
    """For each column, its numbers or its joined text; None wherever the careful reader might differ.

    A remark, a repeated header, a short row or an unusual number leaves text in a column of numbers, or an
    empty last cell.
    """
    if len(text) < FEWEST_CHARACTERS or delimiter == WIDE_SPACES:
        return None
    body = text.split("\n", layout.last_heading_line)[-1].encode()
    if b'"' in body or not layout.number_columns:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas 3.1 always keeps every digit, and deprecates the option
            options: dict[str, Any] = {"header": None, "na_filter": False, "float_precision": "round_trip"}
            texts = {column: object for column in range(layout.width) if column not in layout.number_columns}
            separator = r"\s+" if delimiter == SPACES else delimiter
            frame = pd.read_csv(io.BytesIO(body), sep=separator, dtype=texts, **options)
    except (ValueError, OverflowError):
        return None
    if frame.shape[1] != layout.width or any(frame[k].dtype.kind not in "if" for k in layout.number_columns):
        return None
    if (frame.iloc[:, -1] == "").any() or SUMMARY_LABEL.fullmatch(str(frame.iat[-1, 0])):
        return None
    columns = [SEPARATOR.join(frame[k]) if k in texts else frame[k].to_numpy(copy=True) for k in frame]
    return None if any(re.search(r"\d,|,\d", columns[k]) for k in texts) else columns
