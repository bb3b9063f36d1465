"""A thread-safe cache for values that are costly to derive, such as a graph's shortest paths."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from topocascade._support.threads import check_cancelled

T = TypeVar("T")


class Memo:
    """A cache in which each value is built once, even if several threads ask for it together.

    It is pickled as an empty cache, so that its values are not sent to other processes.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._built: dict[object, Any] = {}

    def get(self, key: object, build: Callable[[], T]) -> T:
        """Return the value for a key, and call `build` to make it if there is none yet."""
        if key not in self._built:
            # Building may take long. The call also lets `Pace` see the many short steps in which a
            # small system is drawn, which would otherwise pass for one long kernel.
            check_cancelled()
            with self._lock:
                if key not in self._built:
                    self._built[key] = build()
        value: T = self._built[key]
        return value

    def __reduce__(self) -> tuple[type["Memo"], tuple[()]]:
        return Memo, ()
