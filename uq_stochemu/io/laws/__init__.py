"""The file of input laws."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(__name__, {"reading": ["read_laws"]})
