"""Tables: from cells, rows and layout to a DataFrame, and from there to runs."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__, {"reading": ["read_table"], "writing": ["write_table"]}
)
