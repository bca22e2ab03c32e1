"""Text and tables as HTML, for reports and notebooks. Whatever a user named stays text."""

import html
from collections.abc import Sequence

MOST_ROWS = 60
# These classes keep a notebook from reading dollar signs in a name as mathematics.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def escaped(value: object) -> str:
    """Control characters and lone surrogates have no place in a page, so they are shown by their codes."""
    return html.escape(
        "".join(each if each.isprintable() or each in " \xa0" else ascii(each)[1:-1] for each in str(value))
    )


def isolated(value: object) -> str:
    """`escaped`; and a name written right to left must not reorder what is around it."""
    return f"<bdi>{escaped(value)}</bdi>"


def paragraph(text: str, strong: bool = False) -> str:
    return f"<p><strong>{isolated(text)}</strong></p>" if strong else f"<p>{isolated(text)}</p>"


def table(headings: Sequence[object], rows: Sequence[Sequence[object]]) -> str:
    """Floats get four digits. Past `MOST_ROWS`, a last line counts the rest."""

    def line(tag: str, cells: Sequence[object]) -> str:
        shown = (f"{cell:.4g}" if isinstance(cell, float) else cell for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{isolated(cell)}</{tag}>" for cell in shown) + "</tr>"

    body = "".join(line("td", row) for row in rows[:MOST_ROWS])
    rest = paragraph(f"{len(rows) - MOST_ROWS:,} more rows are not shown.") if len(rows) > MOST_ROWS else ""
    return f"<table><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>{rest}"


def notebook_cell(title: str, *parts: str) -> str:
    return f'<div class="{_NO_MATHEMATICS}">{paragraph(title, strong=True)}{"".join(parts)}</div>'
