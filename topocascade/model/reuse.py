"""What the systems of one trial have drawn, for the next system that describes the same."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from topocascade._support.memo import Memo

T = TypeVar("T")


def identity_key(parts: Sequence[object]) -> tuple[Hashable, ...]:
    """Equal for the same words and the very same objects, for as long as those live."""
    return tuple(part if isinstance(part, str) else id(part) for part in parts)


class Reuse:
    """Keeps the latest few things of each kind, so that memory does not grow with the systems.

    It never changes a result: what is not found is drawn again, from the same seed.
    """

    def __init__(self, kept: int) -> None:
        self._kept = kept
        self._lock = threading.Lock()
        self._latest: dict[Hashable, OrderedDict[Hashable, tuple[Memo, Any]]] = {}

    def get(self, kind: Hashable, sources: Sequence[object], make: Callable[[], T]) -> T:
        """What `make` gives, which must depend on nothing but `kind` and `sources`."""
        if not self._kept:
            return make()
        key = identity_key(sources)
        with self._lock:
            latest = self._latest.setdefault(kind, OrderedDict())
            memo, _ = latest.setdefault(key, (Memo(), sources))
            latest.move_to_end(key)
            if len(latest) > self._kept:
                latest.popitem(last=False)
        return memo.get("made", make)


NO_REUSE = Reuse(kept=0)
