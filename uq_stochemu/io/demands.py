"""A released import path."""

from uq_stochemu.io.tables.demands import write_demands

__all__ = ["write_demands"]
