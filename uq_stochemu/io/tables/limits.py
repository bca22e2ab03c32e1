"""The size of the largest table."""

MAX_ROWS = 10_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 50_000_000
MAX_LINE_CHARACTERS = 2**20


def check_table_size(n_rows: int, width: int) -> None:
    if n_rows > MAX_ROWS or n_rows * width > MAX_CELLS:
        raise ValueError(f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split it.")
    if width > MAX_COLUMNS:
        raise ValueError(f"it has more than the limit of {MAX_COLUMNS:,} columns. Give a row for each run.")
