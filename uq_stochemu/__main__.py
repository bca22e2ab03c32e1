"""The process of the `uq-stochemu` command, which `python -m uq_stochemu` starts too."""

import gc
import sys

from uq_stochemu.cli.main import main


def run() -> int:
    """A short command would spend a quarter of its time searching the imported libraries for garbage."""
    gc.set_threshold(20_000)
    try:
        return main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    sys.exit(run())
