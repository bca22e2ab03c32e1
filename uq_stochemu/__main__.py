"""`python -m uq_stochemu` is the `uq-stochemu` command."""

import sys

from uq_stochemu.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
