"""Import optional dependencies, with the install command when one is missing."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError that names the extra which provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module} is needed here but cannot be imported ({error}). Install it with: "
            f'pip install "uq-stochemu[{extra}]" (in a checkout: pip install ".[{extra}]").'
        ) from error
