"""A small cache through which the systems of one trial share what they would each draw alike.

A scan simulates many systems with the same seed, and these often differ in one parameter only. A
random graph or a ranking that was drawn for one of them can then serve the next. The cache goes by
the identity of the objects that a thing was made from, which is cheap to compare. `CommonParts`, in
`system.py`, first makes equal objects identical.

A `Memo` is a cache whose `get(key, make)` calls `make` only the first time. A *kind* is any key
under which things compete for the `kept` places, such as the seed that they are drawn from.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from topocascade._support.memo import Memo

T = TypeVar("T")


def identity_key(parts: Sequence[object]) -> tuple[Hashable, ...]:
    """Return a key that compares strings and floats by value, and all other objects by identity.

    It is valid only while those objects live, since Python may give their ids to others.
    """
    return tuple((part,) if isinstance(part, str | float) else id(part) for part in parts)


class Reuse:
    """A thread-safe cache of the `kept` most recently used things of each kind.

    The limit keeps memory from growing with the number of systems. The cache never changes a
    result, since what is not found is drawn again from the same seed.
    """

    def __init__(self, kept: int) -> None:
        self._kept = kept
        self._lock = threading.Lock()
        self._latest: dict[Hashable, OrderedDict[Hashable, tuple[Memo, Any]]] = {}

    def get(self, kind: Hashable, sources: Sequence[object], make: Callable[[], T]) -> T:
        """Return what `make` returns, which must depend on nothing but `kind` and `sources`."""
        if not self._kept:
            return make()
        key = identity_key(sources)
        with self._lock:
            latest = self._latest.setdefault(kind, OrderedDict())
            # The entry holds on to the sources, so that their ids stay valid.
            memo, _ = latest.setdefault(key, (Memo(), sources))
            latest.move_to_end(key)
            if len(latest) > self._kept:
                latest.popitem(last=False)
        # This is outside the lock, so that threads can make different things at the same time.
        return memo.get("made", make)


# A cache that keeps nothing, for a system that is simulated alone.
NO_REUSE = Reuse(kept=0)
