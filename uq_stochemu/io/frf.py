"""A released import path."""

from uq_stochemu.io.responses.reading import read_frf

__all__ = ["read_frf"]
