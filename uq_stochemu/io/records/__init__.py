"""Ground-motion records, one at a time or for a table of stations."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(__name__, {"accelerograms": ["read_record"]})
