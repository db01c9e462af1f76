"""State that threads share, in forms that survive ``fork``.

A child has only the thread that forked. A lock that another one held then would stay
locked for ever.
"""

import os
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

_T = TypeVar("_T")

_locks: WeakKeyDictionary[object, threading.Lock] = WeakKeyDictionary()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_locks.clear)


def lock_of(owner: object) -> threading.Lock:
    """Return the lock that an object has in this process.

    What it guards must be whole at every moment: a child may take over at any.
    """
    return _locks.setdefault(owner, threading.Lock())


class cached_property(Generic[_T]):
    """That of `functools` from Python 3.12 on: before, all instances share a lock.

    Threads that come together may each compute the value. They all get the first.
    """

    def __init__(self, compute: Callable[[Any], _T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> _T:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(
            self._compute.__name__, self._compute(instance)
        )
