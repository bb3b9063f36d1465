"""Recognising columns by name, in DataFrames and in files alike."""

import itertools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.types import Array

_END_WORDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("u", "v"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("orig", "dest"),
    ("source", "destination"),
    ("start", "end"),
    ("tail", "head"),
    ("init", "term"),
)
_END_MARKS = (("1", "2"), ("a", "b"), ("i", "j"), ("0", "1"))
_DEPENDENTS = "depend[ae]nt|depender|consumer|customer|user|receiver|downstream|demand(?=node)"
_SUPPLIERS = "supplier|provider|dependee|support(er|ing)|dependson|needs|upstream|supply(?=node)"
# What may stand beside such a word, as in from_station, node1 or supplier_network.
_NOUN = "(?:node|vertex|station|stop|bus|airport|city|zone|taz|id|name|label)"
# These count as "node" only in tables of pairs. Beside a line's geometry they may mean anything.
_OTHER_NOUNS = "asset|facility|component|element|junction|code"
_NETWORK = "(?:network|net|layer|system|infrastructure|sector)(?:id|name)?"
_AXES = (("x", "y"), ("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))

EDGE_NAME_COLUMNS = ("sharedname", "name")
"""The keys of the columns in which Cytoscape names an edge by its ends."""


class Side(NamedTuple):
    """The columns that name one node of a pair: that of its network, if any, and its own."""

    network: int | None
    node: int


def key(name: object) -> str:
    """A column's name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def find_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns whose names say that they hold an edge's two ends."""
    ends = _first_pair(names)
    if ends and key(names[ends[0]]) == "start":  # beside two columns of nodes, these are times
        of_nodes = [name if re.search("node|vertex", key(name)) else "" for name in names]
        return _first_pair(of_nodes) or ends
    return ends


def _first_pair(names: Sequence[str]) -> tuple[int, int] | None:
    position = {key(name): index for index, name in reversed(list(enumerate(names)))}
    spellings = itertools.chain(
        ((f"(){first}()", second) for first, second in _END_WORDS),
        ((f"({_NOUN}*){first}({_NOUN}*)", second) for first, second in _END_WORDS),
        ((f"({_NOUN}+){first}({_NOUN}*)", second) for first, second in _END_MARKS),
        [(f"()o({_NOUN}+)", "d")],  # o_zone_id, as in GMNS
    )
    for pattern, second in spellings:
        for name in sorted(position, key=position.__getitem__):
            match = re.fullmatch(pattern, name)
            if match and (partner := match[1] + second + match[2]) in position:
                return position[name], position[partner]
    return None


def split_edge_name(name: str, kinds: Collection[str] = ()) -> list[tuple[str, str]]:
    """Each pair of ends that a name in Cytoscape's form, `source (kind) target`, could mean.

    There are several if a node's own name has brackets, unless the known `kinds` settle it.

    >>> split_edge_name("Quay (east) (feeds) Mill", ["feeds"])
    [('Quay (east)', 'Mill')]
    """
    middles = list(re.finditer(r"(?<=\S) \(([^()]+)\)(?= \S)", name))
    middles = [match for match in middles if match[1] in kinds] or middles
    return [(name[: match.start()], name[match.end() + 1 :]) for match in middles]


def find_link_sides(names: Sequence[str]) -> tuple[Side, Side] | None:
    """The two ends of a link or a trip, each with its network, as `from_layer` goes with `from`."""
    ends = find_ends(names) or find_ends(_with_nodes(names))
    if ends is None:
        return None
    first, second = (_side(_with_nodes(names), end) for end in ends)
    return first, second


def find_dependency_sides(names: Sequence[str]) -> tuple[Side, Side] | None:
    """The node that needs another, and its supplier. One of the two may be just `node`."""
    names = _with_nodes(names)
    if _find(names, f".*{_NETWORK}.*") is None:
        names = [re.sub("(type|utility)$", "network", name) for name in names]
    dependent, supplier = (
        _find(names, f"{_NOUN}*({words}){_NOUN}*") for words in (_DEPENDENTS, _SUPPLIERS)
    )
    plain = _find(names, "node(id)?")
    dependent, supplier = (plain if found is None else found for found in (dependent, supplier))
    if dependent is None or supplier is None or dependent == supplier:
        return None
    sides = _side(names, dependent), _side(names, supplier)
    # Networks that are only numbered, as layer1 and layer2, are in the order of their nodes.
    numbered = [at for at, name in enumerate(names) if re.fullmatch(f"{_NETWORK}[0-9ab]?", name)]
    if len(numbered) == 2 and any(side.network is None for side in sides):
        first, second = numbered if dependent < supplier else numbered[::-1]
        return Side(first, dependent), Side(second, supplier)
    return sides


def _with_nodes(names: Sequence[str]) -> list[str]:
    return [re.sub(_OTHER_NOUNS, "node", key(name)) for name in names]


def find_network(name: object, known: Sequence[str]) -> str | None:
    """The network that a cell names: "1" may be a number there, and "water" be `Water`."""
    if str(name) in known:
        return str(name)
    alike = [own for own in known if own.casefold() == str(name).strip().casefold()]
    return alike[0] if len(alike) == 1 else None


def _side(names: Sequence[str], node: int) -> Side:
    # The shortest word in the middle is the role, without the nouns around it.
    parts = re.fullmatch(f"{_NOUN}*(.*?){_NOUN}*", key(names[node]))
    assert parts is not None
    return Side(_find(names, f"{parts[1]}{_NETWORK}|{_NETWORK}{parts[1]}"), node)


def _find(names: Sequence[str], pattern: str) -> int | None:
    return next((at for at, name in enumerate(names) if re.fullmatch(pattern, key(name))), None)


def is_total(name: object) -> bool:
    """Whether a row or a column is named as one of sums."""
    return re.fullmatch(r"(?i)(grand |row |column )?(totals?|sum):?", str(name).strip()) is not None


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
