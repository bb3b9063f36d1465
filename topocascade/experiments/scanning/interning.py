"""Finding what the points of a scan have in common, so that it is held and drawn once."""

import functools
import types
from collections.abc import Hashable
from typing import Any

from topocascade._support.stored import TAGS
from topocascade.running.checkpoints.fingerprint import Fingerprint


class Interner:
    """Gives one object for all that surely describe the same. In doubt, two stay two."""

    def __init__(self) -> None:
        self._by_id: dict[int, Any] = {}
        self._by_key: dict[Hashable, Any] = {}
        self._unread_by_look: dict[tuple[type, str], list[Any]] = {}

    def first(self, part: Any) -> Any:
        """The first part that was like this one."""
        if id(part) in self._by_id:
            return part
        if type(part) in TAGS:
            found = self._find_ours(part)
        else:
            found = self._by_key.setdefault(_key(part), part)
        self._by_id[id(found)] = found
        return found

    def _find_ours(self, part: Any) -> Any:
        """A large graph is read only when another object looks the same."""
        look = type(part), repr(part)
        if look not in self._unread_by_look:
            self._unread_by_look[look] = [part]
            return part
        unread = self._unread_by_look[look]
        while unread:
            earlier = unread.pop()
            self._by_key.setdefault(_content(earlier), earlier)
        return self._by_key.setdefault(_content(part), part)


def _content(part: Any) -> Hashable:
    found = Fingerprint(part)
    return found.digest if found.covers_all else id(part)


def _key(part: Any, within: tuple[int, ...] = ()) -> Any:
    """Each call of `build` makes new functions, which are the same if they enclose the same."""
    if isinstance(part, str | int | float | None):
        return type(part), part
    if id(part) in within:
        return id(part)
    within = (*within, id(part))
    if type(part) is tuple:
        return tuple, *(_key(item, within) for item in part)
    if type(part) is functools.partial:
        return functools.partial, _key((part.func, part.args, (*part.keywords.items(),)), within)
    if isinstance(part, types.FunctionType) and not vars(part):
        try:
            enclosed = tuple(cell.cell_contents for cell in part.__closure__ or ())
        except ValueError:  # a variable that only another branch of `build` sets
            return id(part)
        defaults = part.__defaults__, tuple((part.__kwdefaults__ or {}).items())
        return part.__code__, id(part.__globals__), _key((enclosed, defaults), within)
    return id(part)
