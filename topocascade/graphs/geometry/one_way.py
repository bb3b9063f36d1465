"""Whether a table of streets is directed, as OSMnx's is.

OSMnx lists a street that is not `oneway` once for each way. After its `to_undirected`, each street
is listed once, `u` and `v` are in either order, and `from` and `to` hold the direction.
"""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from topocascade._support.checks import counted
from topocascade._support.types import Array
from topocascade.graphs.headers import key

_YES = ("true", "yes", "1", "1.0")
_BACKWARDS = ("-1", "-1.0")  # OpenStreetMap's tag for a street that is drawn against its direction
_NO = ("false", "no", "0", "0.0")
# Road data for a GIS has FT and TF, from-to and to-from, or T alone for the latter.
_ALONG_OR_AGAINST = ("ft", "tf", "forward", "backward", "reverse")
_ONE_WAY = (*_YES, *_BACKWARDS, *_ALONG_OR_AGAINST, "y", "t")
# The cells that call an edge one-way, by a pattern for the key of their column's name.
_MARKS = {
    "(is)?(oneway|unidirectional)": _ONE_WAY,
    "(is)?directed": _YES,
    "(is)?(twoway|bidirectional|bothways|undirected)": (*_NO, "n"),
    "(travel|traffic|flow)?dir(ection)?(oftravel)?": (*_ALONG_OR_AGAINST, "directed"),
    "type": ("directed",),
}
_MARKS_IN_ANY_COLUMN = ("oneway", "unidirectional")
_MOST_MARKS = 20  # a column with more different cells holds names, and no directions
# Closed lanes and one-way streets keep this share below 1. In an undirected table it is near 0.
_LISTED_BOTH_WAYS = 0.2


def marking_column(columns: Any) -> str | None:
    """A column, in a dict or a DataFrame, that calls some edges one-way, as OSM, GMNS or Gephi."""
    for name, values in columns.items():
        marks = next((own for names, own in _MARKS.items() if re.fullmatch(names, key(name))), ())
        if marks:
            texts = set(map(str, values.tolist()))
        elif values.dtype.kind in "OU":
            texts = {value for value in values.tolist() if isinstance(value, str)}
        else:
            continue
        if any(text.lower() in marks for text in texts):
            return str(name)
        if len(texts) <= _MOST_MARKS and any(key(text) in _MARKS_IN_ANY_COLUMN for text in texts):
            return str(name)
    return None


def direct(
    streets: Any, ends: Array, labels: Iterable[Hashable], may_be: bool, warn: Callable[[str], None]
) -> tuple[Array, bool]:
    """The streets' ends, in driving order if they are directed, and whether they are.

    `streets` is a DataFrame of the other columns. A plain edge list never `may_be` directed.
    """
    directed = _is_directed(streets, ends, may_be, warn)
    others = streets.drop(columns="oneway", errors="ignore")  # that one has been dealt with
    if not directed and (marked := marking_column(others)):
        warn(
            f"its column {marked!r} marks lines as one-way, but all were taken to run both ways. "
            "To keep their direction, give a networkx.DiGraph, or OSMnx's table of streets. "
            f"Otherwise drop {marked!r}."
        )
    if directed and {"from", "to"} <= set(streets):
        named = np.fromiter(labels, dtype=object)[ends]
        is_turned = (streets[["to", "from"]].to_numpy(object, na_value=None) == named).all(axis=1)
        ends = np.where(is_turned[:, np.newaxis], ends[:, ::-1], ends)
    return ends, directed


def _is_directed(streets: Any, ends: Array, may_be: bool, warn: Callable[[str], None]) -> bool:
    has_keys = "key" in streets and not any(isinstance(own, str) for own in streets["key"])
    if "oneway" not in streets and not has_keys:
        return False
    flags = streets.reindex(columns=["oneway"])["oneway"].map(lambda flag: str(flag).lower())
    one_way, two_way = flags.isin(_YES).to_numpy(), flags.isin(_NO).to_numpy()
    unstated = ~one_way & ~two_way
    n_one_way = flags.isin(_ONE_WAY).sum()

    directed = _are_listed_both_ways(~one_way, ends)
    was_made_undirected = {"from", "to"} <= set(streets) or {"u", "v"} <= set(streets)
    is_in_doubt = (
        not directed
        and has_keys
        and not was_made_undirected
        and _are_listed_both_ways(two_way, ends)
    )
    if is_in_doubt:
        # An undirected graph lists each edge from its earlier node, which makes no cycle.
        directed = bool(one_way.any()) or _has_cycle(ends)

    if is_in_doubt and may_be:
        warn(
            f"'oneway' is missing in {counted(int(unstated.sum()), 'street')}, and few of them "
            f"are listed both ways. Each is taken to run {'as listed' if directed else 'both ways'}"
            ". Fill in 'oneway' with True or False to settle it."
        )
    elif n_one_way and not directed:
        warn(
            f"it lists each street once, so it is undirected, and its one-way streets run both "
            f"ways: {n_one_way:,} of {len(ends):,}. To keep their direction, list each other "
            "street once for each way, as OSMnx does before to_undirected, or else drop 'oneway'."
        )
    elif one_way.any() and not may_be:
        warn(
            "with its ends in columns it is undirected, so its one-way streets run both ways. To "
            "keep their direction, call set_index(['u', 'v', 'key']) first, or else drop 'oneway'."
        )
    return directed and may_be


def _are_listed_both_ways(chosen: Array, ends: Array) -> bool:
    n_nodes = ends.max() + 1
    streets = ends[chosen & (ends[:, 0] != ends[:, 1])]
    has_way_back = np.isin(streets @ [1, n_nodes], ends @ [n_nodes, 1])
    return bool(has_way_back.sum() >= _LISTED_BOTH_WAYS * len(streets))


def _has_cycle(ends: Array) -> bool:
    from scipy import sparse

    n_nodes = ends.max() + 1
    graph = sparse.coo_array((np.ones(len(ends), bool), ends.T), shape=(n_nodes, n_nodes))
    return bool(sparse.csgraph.connected_components(graph, connection="strong")[0] < n_nodes)
