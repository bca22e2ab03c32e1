"""Why a model file that may well be whole cannot be loaded. Any other error means damage."""

from uq_stochemu import __version__


class Refusal(ValueError):
    """The file is not ours, too large or too new."""


class NewerFile(Refusal):
    def __init__(self, sign: str, written_by: object) -> None:
        super().__init__(
            f"it {sign}, from uq-stochemu {str(written_by)[:40]}. That is a newer version than this one "
            f"({__version__}). Upgrade uq-stochemu."
        )
