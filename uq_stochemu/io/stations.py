"""A released import path."""

from uq_stochemu.io.records.stations import read_stations

__all__ = ["read_stations"]
