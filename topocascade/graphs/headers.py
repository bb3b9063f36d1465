"""Recognising columns by name, in DataFrames and in files alike."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from topocascade._support.types import Array

_END_WORDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("u", "v"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("source", "destination"),
    ("start", "end"),
    ("tail", "head"),
    ("init", "term"),
)
# What may stand beside such a word, as in from_station or node1.
_NOUN = "(?:node|vertex|station|stop|bus|airport|city|id|name|label)"
_AXES = (("x", "y"), ("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))


def key(name: object) -> str:
    """A column's name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def find_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns whose names say that they hold an edge's two ends."""
    position = {key(name): index for index, name in reversed(list(enumerate(names)))}
    spellings = itertools.chain(
        ((f"(){first}()", second) for first, second in _END_WORDS),
        ((f"({_NOUN}*){first}({_NOUN}*)", second) for first, second in _END_WORDS),
        ((f"({_NOUN}+){first}({_NOUN}*)", second) for first, second in ("12", "ab", "ij", "01")),
    )
    for pattern, second in spellings:
        for name in sorted(position, key=position.__getitem__):
            match = re.fullmatch(pattern, name)
            if match and (partner := match[1] + second + match[2]) in position:
                return position[name], position[partner]
    return None


def find_coordinates(attributes: Mapping[str, Sequence[Any] | Array]) -> Array | None:
    """Coordinates from the attributes that usually hold them. Missing ones are NaN."""
    named = {name.casefold(): values for name, values in attributes.items()}
    candidates: list[Iterable[Any]] = [
        zip(named[x], named[y], strict=True) for x, y in _AXES if x in named and y in named
    ]
    if "pos" in named:
        candidates.append((None, None) if point is None else point for point in named["pos"])
    for points in candidates:
        try:
            coordinates = np.array(list(points), dtype=float)
        except (TypeError, ValueError):
            continue  # the name is in use for something else
        if coordinates.ndim == 2 and coordinates.shape[1] >= 2:
            return coordinates[:, :2]
    return None
