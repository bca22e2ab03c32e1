"""From an earthquake scenario to a risk curve: ground motions, intensity measures and structures."""

from uq_stochemu._support.lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "spectra": ["response_spectrum", "rotd50"],
        "record": ["Record"],
    },
)
