"""Recognising what the columns of a user's table hold, in files and DataFrames alike.

The main question is which two columns of an edge list hold the edges' *ends*, the two nodes that
each edge joins. The first half of this module answers from the columns' names, and also finds
columns of networks and of coordinates. Names are compared in the form that `normalised_name` gives
them, and the patterns below are written in that form.

The second half answers from the cells, for tables whose names say nothing. The ends of one edge are
also the ends of others, so two columns of ends have node labels in common. Where they have few in
common, as in a tree, their numbers together leave no gap. These tests are heuristics. Their
thresholds are rules of thumb, not fitted values.

A *layer* is one network of a multilayer edge list. A column that comes before the ends often holds
the layer, or an id for each row.

Without names, the first two columns are the ends. `likelier_ends` overrules that where the evidence
is strong, and `may_be_an_end` only makes the reader warn. `starts_with_layer` and `are_layers_of`
recognise the two layouts of multilayer lists, (layer, end, end) and a layer beside each end.
"""

import itertools
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.types import Array

# --------------------------------------------------------------------------------------------------
# Recognising columns by their names
# --------------------------------------------------------------------------------------------------


# Pairs of words that name an edge's two ends, best first.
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
# Marks that tell the ends apart only after a noun, as in node1 and node2.
_END_MARKS = (("1", "2"), ("a", "b"), ("i", "j"), ("0", "1"))
# Words for the two sides of a dependency. Without "node", a demand or a supply is an amount.
_DEPENDENTS = "depend[ae]nt|depender|consumer|customer|user|receiver|downstream|demand(?=node)"
_SUPPLIERS = "supplier|provider|dependee|support(er|ing)|dependson|needs|upstream|supply(?=node)"
# What may stand beside such a word, as in from_station, node1 or supplier_network.
_NOUN = "(?:node|vertex|station|stop|bus|airport|city|zone|taz|id|name|label)"
# These count as "node" only in tables of links, trips and dependencies (`_nouns_as_node`). In an
# edge list, such as a table of pipes, they may mean anything.
_OTHER_NOUNS = "asset|facility|component|element|junction|code"
_NETWORK = "(?:network|net|layer|system|infrastructure|sector)(?:id|name)?"
# Pairs of names for a node's coordinates, best first.
_AXES = (("x", "y"), ("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))

EDGE_NAME_COLUMNS = ("sharedname", "name")
"""The normalised names of the columns in which Cytoscape names an edge by its ends."""


class Side(NamedTuple):
    """The columns that identify one node of a pair, such as one end of a link.

    Attributes:
        network: The position of the column that names the node's network, or None.
        node: The position of the column that holds its label.
    """

    network: int | None
    node: int


def normalised_name(name: object) -> str:
    """Return a column's name in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def find_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """Return the positions of the two columns that are named like an edge's ends, or None."""
    ends = _first_pair(names)
    # "start" and "end" are times if the table also has two columns that are named as nodes.
    if ends and normalised_name(names[ends[0]]) == "start":
        node_names = [
            name if re.search("node|vertex", normalised_name(name)) else "" for name in names
        ]
        return _first_pair(node_names) or ends
    return ends


def _first_pair(names: Sequence[str]) -> tuple[int, int] | None:
    """Return the positions of the first two names that form a pair of ends, or None.

    Bare words (from, to) are tried first, then words with nouns (from_bus, to_bus), and then marks
    (node1, node2). Each pattern captures what stands before and after the word, and the partner's
    name must have the same around its own word.
    """
    # In reverse, so that the first of two columns with the same name wins.
    position = {normalised_name(name): index for index, name in reversed(list(enumerate(names)))}
    spellings = itertools.chain(
        ((f"(){first}()", second) for first, second in _END_WORDS),
        ((f"({_NOUN}*){first}({_NOUN}*)", second) for first, second in _END_WORDS),
        ((f"({_NOUN}+){first}({_NOUN}*)", second) for first, second in _END_MARKS),
        [(f"()o({_NOUN}+)", "d")],  # o_zone_id, as in the General Modeling Network Specification
    )
    for pattern, second in spellings:
        for name in sorted(position, key=position.__getitem__):
            match = re.fullmatch(pattern, name)
            if match and (partner := match[1] + second + match[2]) in position:
                return position[name], position[partner]
    return None


def split_edge_name(name: str, kinds: Collection[str] = ()) -> list[tuple[str, str]]:
    """Return each pair of ends that a name in Cytoscape's form, `source (kind) target`, may mean.

    There are several if a node's own name has brackets, unless the known `kinds` settle it.

    >>> split_edge_name("Quay (east) (feeds) Mill", ["feeds"])
    [('Quay (east)', 'Mill')]
    """
    middles = list(re.finditer(r"(?<=\S) \(([^()]+)\)(?= \S)", name))
    middles = [match for match in middles if match[1] in kinds] or middles
    return [(name[: match.start()], name[match.end() + 1 :]) for match in middles]


def find_link_sides(names: Sequence[str]) -> tuple[Side, Side] | None:
    """Return the columns of the two ends of a link or a trip, or None if they are not named so.

    Each end comes with the column of its network, as `from_layer` goes with `from`.
    """
    ends = find_ends(names) or find_ends(_nouns_as_node(names))
    if ends is None:
        return None
    first, second = (_side(_nouns_as_node(names), end) for end in ends)
    return first, second


def find_dependency_sides(names: Sequence[str]) -> tuple[Side, Side] | None:
    """Return the columns of the dependent node and of its supplier, or None.

    One of the two may be called just `node`. If no column is named like a network, one whose name
    ends in "type" or "utility" is taken to hold the network.
    """
    names = _nouns_as_node(names)
    if _first_match(names, f".*{_NETWORK}.*") is None:
        names = [re.sub("(type|utility)$", "network", name) for name in names]
    dependent, supplier = (
        _first_match(names, f"{_NOUN}*({words}){_NOUN}*") for words in (_DEPENDENTS, _SUPPLIERS)
    )
    plain = _first_match(names, "node(id)?")
    dependent, supplier = (plain if found is None else found for found in (dependent, supplier))
    if dependent is None or supplier is None or dependent == supplier:
        return None
    sides = _side(names, dependent), _side(names, supplier)
    # Networks that are only numbered, as layer1 and layer2, are in the order of their nodes.
    numbered = [
        column for column, name in enumerate(names) if re.fullmatch(f"{_NETWORK}[0-9ab]?", name)
    ]
    if len(numbered) == 2 and any(side.network is None for side in sides):
        first, second = numbered if dependent < supplier else numbered[::-1]
        return Side(first, dependent), Side(second, supplier)
    return sides


def _nouns_as_node(names: Sequence[str]) -> list[str]:
    """Return the normalised names, with nouns such as "asset" replaced by "node"."""
    return [re.sub(_OTHER_NOUNS, "node", normalised_name(name)) for name in names]


def find_network(name: object, known: Sequence[str]) -> str | None:
    """Return the one of the `known` networks that a cell names, or None.

    The cell may hold the number 1 for the network "1", or "water" for "Water".
    """
    if str(name) in known:
        return str(name)
    alike = [network for network in known if network.casefold() == str(name).strip().casefold()]
    return alike[0] if len(alike) == 1 else None


def _side(names: Sequence[str], node: int) -> Side:
    """Return the column `node` with that of its network, which has the same role in its name.

    For example, `from_node` has the role "from", and goes with `from_layer` or `layer_from`.
    """
    # The shortest word in the middle is the role, without the nouns around it.
    parts = re.fullmatch(f"{_NOUN}*(.*?){_NOUN}*", normalised_name(names[node]))
    assert parts is not None
    return Side(_first_match(names, f"{parts[1]}{_NETWORK}|{_NETWORK}{parts[1]}"), node)


def _first_match(names: Sequence[str], pattern: str) -> int | None:
    """Return the position of the first name that matches the whole pattern, or None."""
    return next(
        (
            column
            for column, name in enumerate(names)
            if re.fullmatch(pattern, normalised_name(name))
        ),
        None,
    )


def is_total(name: object) -> bool:
    """Return whether a row or a column has a name such as "Total" or "Sum"."""
    return re.fullmatch(r"(?i)(grand |row |column )?(totals?|sum):?", str(name).strip()) is not None


def find_coordinates(attributes: Mapping[str, Sequence[Any] | Array]) -> Array | None:
    """Return an n × 2 array from the attributes that usually hold coordinates, or None.

    Missing coordinates are NaN.
    """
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
# Recognising the columns of ends by their cells
# --------------------------------------------------------------------------------------------------


MOST_COLUMNS = 6
"""The ends are looked for only among this many leading columns, which the caller picks."""

# Two columns of ends usually have at least this fraction of their labels in common.
_LEAST_OVERLAP = 0.4
# At most this fraction of the edges may be self-loops.
_FEW_LOOPS = 0.05
# In a table with no more rows than this, the numbers may leave no gap by chance.
_FEW_ROWS = 10
# With fewer distinct values than this, whole-number weights can look like nodes by chance.
_MANY_VALUES = 30


@dataclass
class Candidate:
    """A column that may hold ends. Its `len` is the number of its distinct values, not of its rows.

    Attributes:
        codes: For each row, the position of its value in `cells`.
        cells: The column's distinct values as they were read, in order of first appearance.
        to_labels: A function that returns the node label which each of `cells` would stand for,
            or None for an empty cell. It is costly, so it is called only if a test needs labels.
    """

    codes: Array
    cells: Array
    to_labels: Callable[[], Array]

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def labels(self) -> set[Hashable]:
        """The distinct node labels in the column."""
        return set(self.to_labels().tolist()) - {None}

    @cached_property
    def rows(self) -> Array:
        """The node label in each row."""
        return np.asarray(self.to_labels()[self.codes])

    @property
    def is_integer(self) -> bool:
        return self.cells.dtype.kind in "iu"

    @property
    def has_numbers(self) -> bool:
        """Whether the column holds numbers, judging by its first value."""
        return re.fullmatch(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", str(self.cells[0])) is not None

    @property
    def has_fractions(self) -> bool:
        """Whether any of its first values is a number that is not whole."""
        return any(
            re.fullmatch(r"-?\d*[.,]0*[1-9]\d*", str(cell)) for cell in self.cells[:_MANY_VALUES]
        )

    @property
    def counts_rows(self) -> bool:
        """Whether its values rise by 1 from each row to the next, as an id does."""
        is_unique = self.is_integer and len(self) == len(self.codes)
        return is_unique and bool((np.diff(self.cells) == 1).all())


def likelier_ends(columns: Sequence[Candidate], *, has_header: bool) -> tuple[int, int] | None:
    """Return two columns that look more like ends than the first two do, or None.

    There must be at least three columns, and the result is a pair of positions among them. An arrow
    between the ends and an id before them are recognised first. Other pairs are tried only if the
    first two columns have no label in common, and the first pair that shares its nodes is taken.
    """
    first, second, third = columns[:3]
    n_rows = len(first.codes)
    if len(second) == 1 and re.fullmatch(r"<?[-=–—→]+>?", str(second.cells[0])):
        return 0, 2  # an arrow stands between the ends
    if first.counts_rows and _follow_an_id(first, second, third):
        return 1, 2
    if not _are_disjoint(first, second):
        return None
    pairs = [(column, column + 1) for column in range(2, len(columns) - 1)]
    # Small numbers in two later columns, such as lanes and class, overlap as ends do.
    pairs = [
        p for p in pairs if len(columns[p[1]]) >= _MANY_VALUES or not columns[p[1]].has_numbers
    ]
    # As in `line,a,b` with the rows `Red,Oak,Elm` and `Red,Elm,Ash`:
    # the second and third columns may be the ends if the first names a transit line or each edge.
    # Otherwise numbers in the third are taken for weights, since the first two columns of a star
    # or a bipartite graph have no label in common either.
    names_lines = has_header and 1 < len(first) < n_rows
    names_edges = len(first) == n_rows and (n_rows >= _MANY_VALUES or not first.has_numbers)
    if names_lines or names_edges or not third.has_numbers:
        pairs.insert(0, (1, 2))
    if 2 * len(second) <= n_rows and not (second.has_numbers or third.has_numbers):
        pairs.append((0, 2))  # node, kind of edge, node, as in Cytoscape's SIF
    for one, other in pairs:
        # A column with far fewer distinct values than the first two holds categories, not nodes.
        is_varied = 2 * len(columns[other]) >= min(len(first), len(second))
        if is_varied and _share_nodes(columns[one], columns[other]):
            return one, other
    return None


def may_be_an_end(first: Candidate, second: Candidate, third: Candidate) -> bool:
    """Return whether the third column could hold an end, after an id, a layer or a kind of edge.

    This is weaker evidence than `likelier_ends` asks for: enough for a doubt, not for a choice.
    The arguments are the table's first three columns. The readings tried are (end, kind, end),
    (id, end, end) and (layer, end, end).
    """
    n_rows = len(first.codes)
    # Fractions, empty cells and networkx's dicts of attributes are data about an edge, not nodes.
    holds_edge_data = third.has_fractions or str(third.cells[0])[:1] in ("", "{")
    if holds_edge_data:
        return False
    if _surround_a_kind(first, second, third):
        return True
    if n_rows < 3 or len(third) == 1:
        return False
    # (end, kind, end) with numbered nodes that recur too seldom for the test above: `1 road 2`.
    if second.has_numbers != third.has_numbers:
        return first.has_numbers and third.has_numbers and len(second) < len(third)
    # (id or layer, end, end) with named nodes: `e1 Oak Elm`. A bipartite list with an attribute in
    # words looks the same, which is why this is only a doubt.
    if not third.has_numbers and _are_disjoint(first, second):
        return True
    # What is left needs a first column that can be an id or a layer. If the third column repeats
    # the first, the edges are the same either way.
    is_id = first.counts_rows or (len(first) == n_rows and not first.has_numbers)
    is_layer = 1 < len(first) <= min(len(third) / 2, _MANY_VALUES)
    if not (is_id or is_layer) or _fraction_equal(first, third) == 1:
        return False
    # The first two columns make poor ends, so it is enough that the next two make no self-loop.
    if _are_unlike_ends(first, second):
        return _fraction_equal(second, third) == 0
    # From here on the first two columns make good ends, so the next two must number the nodes.
    if is_layer:
        # Edges also recur in a list of contacts, whose third column is a rising time.
        is_time = third.counts_rows
        return _repeat_edges(first, second) and _number_the_nodes(second, third) and not is_time
    # In `0 1 3`, `1 2 1`, `2 3 2`, ... small weights all happen to be the numbers of nodes.
    is_weighted_path = len(second) == n_rows and third.labels < second.labels
    return _number_the_nodes(second, third) and not is_weighted_path


def _surround_a_kind(first: Candidate, second: Candidate, third: Candidate) -> bool:
    """Whether the outer columns name the same nodes, and words between them name none of those.

    Cytoscape lists edges so, as node, kind of edge, node. Each row may have a kind of its own.
    """
    if second.has_numbers or first.has_numbers != third.has_numbers:
        return False
    if _overlap(first, third) < _LEAST_OVERLAP or _fraction_equal(first, third) > _FEW_LOOPS:
        return False
    return _are_disjoint(first, second) and _are_disjoint(second, third)


def starts_with_layer(first: Candidate, second: Candidate, third: Candidate) -> bool:
    """Return whether the rows look like (layer, end, end), as in a multilayer edge list.

    The third column then holds nodes, while the first has too few distinct values to be nodes, or
    values that the second column never has.
    """
    # The third column has far more values than the second if it holds weights, or if the edges run
    # from a few hubs, as in `1 1 7`, `1 1 8`, `2 1 9`. Layer 1 and hub 1 look like a self-loop.
    if len(third) > 2 * len(second):
        # Read as ends, the first two columns would have few sources and many self-loops.
        are_poor_ends = 4 * len(first) <= len(third) and _fraction_equal(first, second) > _FEW_LOOPS
        return are_poor_ends and _repeat_edges(first, second) and _number_the_nodes(second, third)
    has_few = 4 * len(first) <= min(len(second), len(third))
    if not has_few and third.is_integer:  # whole weights overlap with numbered nodes by chance
        return False
    holds_nodes = 2 * len(second.labels & third.labels) >= len(third.labels)
    return holds_nodes and (has_few or _are_disjoint(first, second))


def are_layers_of(layers: Sequence[Candidate], ends: Sequence[Candidate]) -> bool:
    """Return whether the two columns `layers` hold the layer of each of the two `ends`.

    Such columns have few values, and often the same one in a row.
    """
    if len(ends[0].codes) < 3 or ends[0].counts_rows or _overlap(*ends) < _LEAST_OVERLAP:
        return False
    n_layers, n_nodes = (len(one.labels | other.labels) for one, other in (layers, ends))
    return 2 * n_layers <= n_nodes and _fraction_equal(*layers) >= 1 / 3


def _follow_an_id(counter: Candidate, second: Candidate, third: Candidate) -> bool:
    """Return whether the second and third columns are the ends, and `counter` is only an id.

    The other reading is that `counter` is an end and the third column a weight, since a path or a
    tree may be listed by a rising first end.
    """
    # If the third column equals the counter, both readings give the same edges.
    is_numbered = _number_the_nodes(second, third) and _fraction_equal(counter, third) < 1
    if _are_unlike_ends(counter, second):
        return _share_nodes(second, third) or (is_numbered and len(third.codes) > _FEW_ROWS)
    if not is_numbered or np.mean(np.abs(second.rows - counter.rows) == 1) > 0.7:  # a path
        return False
    # Chance is ruled out by the rows of a tree of `_MANY_VALUES` nodes, or by a very large overlap.
    return len(third.codes) >= _MANY_VALUES - 1 or _overlap(second, third) > 2 * _LEAST_OVERLAP


def _repeat_edges(one: Candidate, other: Candidate) -> bool:
    """Return whether the columns, read as ends, would list each edge at least twice on average."""
    # Each pair of codes becomes one number, so that distinct edges can be counted.
    return 2 * len(np.unique(one.codes * len(other) + other.codes)) <= len(one.codes)


def _share_nodes(one: Candidate, other: Candidate) -> bool:
    """Return whether the columns have many labels in common, and would make few self-loops."""
    if min(len(one), len(other)) < 3 or _overlap(one, other) < _LEAST_OVERLAP:
        return False
    return _fraction_equal(one, other) <= _FEW_LOOPS


def _number_the_nodes(one: Candidate, other: Candidate) -> bool:
    """Return whether two columns of whole numbers look like consecutively numbered nodes.

    No row may be a self-loop. The numbers must leave no gap, either together or, as in a bipartite
    graph, in each column alone.
    """
    if not (one.is_integer and other.is_integer) or len(other) < 3:
        return False
    nodes = one.labels | other.labels
    # A column with under a third of the numbers is more likely one of weights or categories.
    if 3 * len(other) < len(nodes) or _fraction_equal(one, other) > 0:
        return False
    # The two sides of a bipartite graph. A first column without repeats could be an id.
    are_sides = _are_disjoint(one, other) and 1 < len(one) < len(one.codes)
    return _has_no_gap(nodes) or (are_sides and all(_has_no_gap(c.labels) for c in (one, other)))


def _has_no_gap(numbers: set[Hashable]) -> bool:
    """Return whether the whole numbers fill at least 95% of their range."""
    return bool(len(numbers) >= 0.95 * (np.ptp(np.array(list(numbers))) + 1))


def _are_unlike_ends(one: Candidate, other: Candidate) -> bool:
    """Return whether the columns have no label in common, or would make a self-loop."""
    return _are_disjoint(one, other) or _fraction_equal(one, other) > 0


def _are_disjoint(one: Candidate, other: Candidate) -> bool:
    return one.labels.isdisjoint(other.labels)


def _fraction_equal(one: Candidate, other: Candidate) -> float:
    """Return the fraction of rows in which both columns have the same label."""
    return float(np.mean(one.rows == other.rows))


def _overlap(one: Candidate, other: Candidate) -> float:
    """Return the labels in common, as a fraction of those of the column that has more.

    It is 0 if either holds numbers that are not whole, since those are no labels.
    """
    if one.has_fractions or other.has_fractions:
        return 0
    return len(one.labels & other.labels) / max(len(one.labels), len(other.labels), 1)
