"""Bound the memory that factorisations take during a fit.

A search holds the posteriors of many candidates, and uses one or two at a time. A posterior can factorise
again with the same result, so those that have waited longest give up their factorisations.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

BYTES_A_THREAD = 80 * 2**20  # the largest dense factorisation, and some small ones

Factors = TypeVar("Factors")


class _Held(NamedTuple):
    """A factorisation's size, and the attribute in which each of its holders has it."""

    nbytes: int
    holders: WeakKeyDictionary[Any, str]


class _Budget:
    def __init__(self, nbytes: int) -> None:
        self._nbytes, self._lock = nbytes, threading.RLock()
        self._held: WeakKeyDictionary[Any, _Held] = WeakKeyDictionary()  # in the order of their last use

    def use(self, factors: Any, holder: Any, name: str) -> None:
        with self._lock:
            if (held := self._held.pop(factors, None)) is None:
                arrays = (each for each in vars(factors).values() if isinstance(each, np.ndarray))
                held = _Held(sum(each.nbytes for each in arrays), WeakKeyDictionary())
                self.make_room(held.nbytes)
            held.holders[holder] = name
            self._held[factors] = held

    def make_room(self, nbytes: int) -> None:
        with self._lock:
            for factors, held in reversed(list(self._held.items())):
                if (nbytes := nbytes + held.nbytes) > self._nbytes:
                    del self._held[factors]
                    for holder, name in list(held.holders.items()):
                        vars(holder).pop(name, None)


_budget: ContextVar[_Budget | None] = ContextVar("budget", default=None)


@contextmanager
def factorization_budget(threads: int = 1) -> Iterator[None]:
    """It covers the threads that run in a copy of this context. Outside it, nothing is given up."""
    token = _budget.set(_Budget(threads * BYTES_A_THREAD))
    try:
        yield
    finally:
        _budget.reset(token)


def make_room(numbers: int) -> None:
    """Before allocating so many floats, so that they take the place of what is given up."""
    if budget := _budget.get():
        budget.make_room(8 * numbers)


class cached_factorization(Generic[Factors]):
    """A `cached_property` that counts towards the budget, and is cleared to stay within it."""

    def __init__(self, factorize: Callable[[Any], Factors]) -> None:
        self._factorize, self._name = factorize, factorize.__name__

    def __get__(self, holder: Any, owner: type | None = None) -> Factors:
        if holder is None:
            return self  # type: ignore[return-value]
        factors = vars(holder).get(self._name) or self._factorize(holder)
        self.__set__(holder, factors)
        return factors

    def __set__(self, holder: Any, factors: Factors) -> None:
        vars(holder)[self._name] = factors
        if budget := _budget.get():
            budget.use(factors, holder, self._name)
