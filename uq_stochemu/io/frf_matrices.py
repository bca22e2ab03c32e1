"""A released import path."""

from uq_stochemu.io.responses.matrices import read_matrix

__all__ = ["read_matrix"]
