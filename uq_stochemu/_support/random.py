"""Turn a user's `random_state` into a generator without touching global state."""

import numpy as np

from uq_stochemu._support.types import Seed


def as_generator(random_state: Seed) -> np.random.Generator:
    """A `Generator` is used as it is, a `RandomState` seeds a new one, and None draws fresh entropy."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(0, 2**32, size=4, dtype=np.uint64))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            f"random_state must be None, a non-negative integer or a NumPy generator; got {random_state!r}."
        ) from None
