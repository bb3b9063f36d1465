"""A store for what is costly to derive."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """Things derived from a system, each built once whatever the threads do. Never pickled."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._built: dict[object, Any] = {}

    def get(self, key: object, build: Callable[[], T]) -> T:
        if key not in self._built:
            with self._lock:
                if key not in self._built:
                    self._built[key] = build()
        value: T = self._built[key]
        return value

    def __reduce__(self) -> tuple[type["Memo"], tuple[()]]:
        return Memo, ()
