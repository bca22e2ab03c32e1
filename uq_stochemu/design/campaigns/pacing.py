"""When to choose the next batch, so that no worker runs out of work while it is chosen."""

import math
from dataclasses import dataclass

from uq_stochemu.design.campaigns.ledger import Ledger

# Runs that are queued early were chosen knowing less, so each worker has at most this many in reserve.
_MOST_IN_RESERVE = 2
_FIRST_GUESS_SECONDS = 5.0  # for choosing a batch, until that has been timed


@dataclass(frozen=True)
class Pace:
    """`reserve` is how many runs the `workers` finish during a choice. No workers: wait for whole batches."""

    workers: int
    reserve: int

    @classmethod
    def of(cls, workers: int, known: Ledger, seconds_to_choose: float | None) -> "Pace":
        seconds = [outcome.seconds for outcome in known.outcomes.values()]
        choosing = _FIRST_GUESS_SECONDS if seconds_to_choose is None else seconds_to_choose
        each = choosing * len(seconds) / sum(seconds) if any(seconds) else 0
        return cls(workers, math.ceil(workers * min(each, _MOST_IN_RESERVE)))

    @property
    def may_remain(self) -> int:
        """The most unfinished runs at which a choice starts."""
        return max(self.workers + self.reserve - 1, 0)

    def shortfall(self, unfinished: int) -> int:
        """The fewest new runs that last through this choice and the next."""
        return self.workers + 2 * self.reserve - unfinished
