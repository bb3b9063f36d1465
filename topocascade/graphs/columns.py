"""Recognising the columns of a table, by their names and by their cells."""

import itertools
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.types import Array

# --------------------------------------------------------------------------------------------------
# Recognising columns by name, in DataFrames and in files alike.
# --------------------------------------------------------------------------------------------------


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


def normalised_name(name: object) -> str:
    """A column's name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def find_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns whose names say that they hold an edge's two ends."""
    ends = _first_pair(names)
    if (
        ends and normalised_name(names[ends[0]]) == "start"
    ):  # beside two columns of nodes, these are times
        of_nodes = [
            name if re.search("node|vertex", normalised_name(name)) else "" for name in names
        ]
        return _first_pair(of_nodes) or ends
    return ends


def _first_pair(names: Sequence[str]) -> tuple[int, int] | None:
    position = {normalised_name(name): index for index, name in reversed(list(enumerate(names)))}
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
    return [re.sub(_OTHER_NOUNS, "node", normalised_name(name)) for name in names]


def find_network(name: object, known: Sequence[str]) -> str | None:
    """The network that a cell names: "1" may be a number there, and "water" be `Water`."""
    if str(name) in known:
        return str(name)
    alike = [own for own in known if own.casefold() == str(name).strip().casefold()]
    return alike[0] if len(alike) == 1 else None


def _side(names: Sequence[str], node: int) -> Side:
    # The shortest word in the middle is the role, without the nouns around it.
    parts = re.fullmatch(f"{_NOUN}*(.*?){_NOUN}*", normalised_name(names[node]))
    assert parts is not None
    return Side(_find(names, f"{parts[1]}{_NETWORK}|{_NETWORK}{parts[1]}"), node)


def _find(names: Sequence[str], pattern: str) -> int | None:
    return next(
        (at for at, name in enumerate(names) if re.fullmatch(pattern, normalised_name(name))), None
    )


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


# --------------------------------------------------------------------------------------------------
# Which columns of a table name the same nodes, judged by their cells, in files and DataFrames.
#
# The ends of one edge are also the ends of others, so two columns of ends have labels in common.
# Where they have few, as in a tree, their numbers together leave no gap.
# --------------------------------------------------------------------------------------------------


MOST_COLUMNS = 6
"""The ends are looked for among so many columns."""

_SHARED = 0.4  # of the labels, between two columns of ends
_FEW_LOOPS = 0.05  # the share of edges that may join a node to itself
_FEW_ROWS = 10  # their numbers may leave no gap by chance
_MANY = 30  # with fewer different values, whole-number weights can look like nodes by chance


@dataclass
class Candidate:
    """A column that may hold ends. Row `i` has `cells[codes[i]]`; `to_labels` interprets those."""

    codes: Array
    cells: Array
    to_labels: Callable[[], Array]

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def labels(self) -> set[Hashable]:
        return set(self.to_labels().tolist()) - {None}

    @cached_property
    def rows(self) -> Array:
        return np.asarray(self.to_labels()[self.codes])

    @property
    def is_integer(self) -> bool:
        return self.cells.dtype.kind in "iu"

    @property
    def has_numbers(self) -> bool:
        return re.fullmatch(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", str(self.cells[0])) is not None

    @property
    def has_fractions(self) -> bool:
        return any(re.fullmatch(r"-?\d*[.,]0*[1-9]\d*", str(cell)) for cell in self.cells[:_MANY])

    @property
    def counts_rows(self) -> bool:
        is_unique = self.is_integer and len(self) == len(self.codes)
        return is_unique and bool((np.diff(self.cells) == 1).all())


def likelier_ends(columns: Sequence[Candidate], *, has_header: bool) -> tuple[int, int] | None:
    """Two of three or more columns that are more like ends than the first two."""
    first, second, third = columns[:3]
    n_rows = len(first.codes)
    if len(second) == 1 and re.fullmatch(r"<?[-=–—→]+>?", str(second.cells[0])):
        return 0, 2
    if first.counts_rows and _follow_an_id(first, second, third):
        return 1, 2
    if not _are_apart(first, second):
        return None
    pairs = [(at, at + 1) for at in range(2, len(columns) - 1)]
    # Small numbers in two later columns, such as lanes and class, overlap as ends do.
    pairs = [p for p in pairs if len(columns[p[1]]) >= _MANY or not columns[p[1]].has_numbers]
    # Beside a hub, or beside one side of a bipartite graph, numbers are weights.
    names_lines = has_header and 1 < len(first) < n_rows
    names_edges = len(first) == n_rows and (n_rows >= _MANY or not first.has_numbers)
    if names_lines or names_edges or not third.has_numbers:
        pairs.insert(0, (1, 2))
    if 2 * len(second) <= n_rows and not (second.has_numbers or third.has_numbers):
        pairs.append((0, 2))  # node, kind of edge, node, as in Cytoscape's SIF
    for one, other in pairs:
        is_varied = 2 * len(columns[other]) >= min(len(first), len(second))
        if is_varied and _share_nodes(columns[one], columns[other]):
            return one, other
    return None


def may_be_an_end(first: Candidate, second: Candidate, third: Candidate) -> bool:
    """Whether the third column could hold an end, after an id, a layer or a kind of edge."""
    n_rows = len(first.codes)
    holds_values = third.has_fractions or str(third.cells[0])[:1] in ("", "{")  # networkx's dict
    if holds_values:
        return False
    if _surround_a_kind(first, second, third):
        return True
    if n_rows < 3 or len(third) == 1:
        return False
    if second.has_numbers != third.has_numbers:  # node, kind of edge, node
        return first.has_numbers and third.has_numbers and len(second) < len(third)
    if not third.has_numbers and _are_apart(first, second):
        return True
    is_id = first.counts_rows or (len(first) == n_rows and not first.has_numbers)
    is_layer = 1 < len(first) <= min(len(third) / 2, _MANY)
    if not (is_id or is_layer) or _share_equal(first, third) == 1:  # then both readings agree
        return False
    if _look_wrong(first, second):
        return _share_equal(second, third) == 0
    if is_layer:  # unless the third counts the times at which the same edges recur
        is_time = third.counts_rows
        return _repeat_edges(first, second) and _number_the_nodes(second, third) and not is_time
    is_weighted_path = len(second) == n_rows and third.labels < second.labels
    return _number_the_nodes(second, third) and not is_weighted_path


def _surround_a_kind(first: Candidate, second: Candidate, third: Candidate) -> bool:
    """Whether the outer columns name the same nodes, and words between them name none of those.

    Cytoscape lists edges so, as node, kind of edge, node. Each row may have a kind of its own.
    """
    if second.has_numbers or first.has_numbers != third.has_numbers:
        return False
    if _overlap(first, third) < _SHARED or _share_equal(first, third) > _FEW_LOOPS:
        return False
    return _are_apart(first, second) and _are_apart(second, third)


def starts_with_layer(first: Candidate, second: Candidate, third: Candidate) -> bool:
    """Whether the third column holds nodes, and the first holds too few values or other ones."""
    if len(third) > 2 * len(second):  # each edge starts at a hub
        is_absurd = 4 * len(first) <= len(third) and _share_equal(first, second) > _FEW_LOOPS
        return is_absurd and _repeat_edges(first, second) and _number_the_nodes(second, third)
    has_few = 4 * len(first) <= min(len(second), len(third))
    if not has_few and third.is_integer:
        return False
    holds_nodes = 2 * len(second.labels & third.labels) >= len(third.labels)
    return holds_nodes and (has_few or _are_apart(first, second))


def are_layers_of(layers: Sequence[Candidate], ends: Sequence[Candidate]) -> bool:
    """Whether two columns hold the layer of each end: a few values, and often the same one."""
    if len(ends[0].codes) < 3 or ends[0].counts_rows or _overlap(*ends) < _SHARED:
        return False
    n_layers, n_nodes = (len(one.labels | other.labels) for one, other in (layers, ends))
    return 2 * n_layers <= n_nodes and _share_equal(*layers) >= 1 / 3


def _follow_an_id(counter: Candidate, second: Candidate, third: Candidate) -> bool:
    """A path or a tree may be listed by a rising first end too. Its third column is a weight."""
    is_numbered = _number_the_nodes(second, third) and _share_equal(counter, third) < 1
    if _look_wrong(counter, second):
        return _share_nodes(second, third) or (is_numbered and len(third.codes) > _FEW_ROWS)
    if not is_numbered or np.mean(np.abs(second.rows - counter.rows) == 1) > 0.7:  # a path
        return False
    return len(third.codes) >= _MANY - 1 or _overlap(second, third) > 2 * _SHARED


def _repeat_edges(one: Candidate, other: Candidate) -> bool:
    """Whether, as ends, they would list each edge twice or more."""
    return 2 * len(np.unique(one.codes * len(other) + other.codes)) <= len(one.codes)


def _share_nodes(one: Candidate, other: Candidate) -> bool:
    if min(len(one), len(other)) < 3 or _overlap(one, other) < _SHARED:
        return False
    return _share_equal(one, other) <= _FEW_LOOPS


def _number_the_nodes(one: Candidate, other: Candidate) -> bool:
    """Whether no row has a number twice, and they leave no gap, in all or on each of two sides."""
    if not (one.is_integer and other.is_integer) or len(other) < 3:
        return False
    nodes = one.labels | other.labels
    if 3 * len(other) < len(nodes) or _share_equal(one, other) > 0:
        return False
    are_sides = _are_apart(one, other) and 1 < len(one) < len(one.codes)
    return _has_no_gap(nodes) or (are_sides and all(_has_no_gap(c.labels) for c in (one, other)))


def _has_no_gap(numbers: set[Hashable]) -> bool:
    return bool(len(numbers) >= 0.95 * (np.ptp(np.array(list(numbers))) + 1))


def _look_wrong(one: Candidate, other: Candidate) -> bool:
    return _are_apart(one, other) or _share_equal(one, other) > 0


def _are_apart(one: Candidate, other: Candidate) -> bool:
    return one.labels.isdisjoint(other.labels)


def _share_equal(one: Candidate, other: Candidate) -> float:
    return float(np.mean(one.rows == other.rows))


def _overlap(one: Candidate, other: Candidate) -> float:
    """The labels in common, as a share of the larger column's. Fractions are no labels."""
    if one.has_fractions or other.has_fractions:
        return 0
    return len(one.labels & other.labels) / max(len(one.labels), len(other.labels), 1)
