"""Values for each node or edge: the forms in which users give them, and how each becomes an array.

A load, a capacity, a score or a probability may be a number, a distribution, an array, a dict or
Series by label, the name of an attribute or a centrality, or a function of the graph. `parse`
reduces these to the few forms of `Values`, without needing a graph. Once the graph is known,
`resolve` gives an array in node order, and `draw_amounts` does so for a distribution. `read_rows`
is their counterpart for edges.

Throughout, `argument` is what to call the value in a message, such as `"load"`.

A `Topology` is a graph, and a *label* is a node's name. An *amount* is a value that cannot be
negative, such as a load. An edge's *position* is its row in `topology.edges()`. `topology.records`
holds the edges as they were given, including parallel ones and self-loops, and `edges_of_records`
gives the position of each, or -1 for a self-loop.
"""

import inspect
import numbers
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from topocascade._support.checks import is_too_large, listing, suggest, warn
from topocascade._support.seeds import Seed
from topocascade._support.types import Array, read_only
from topocascade._support.warning_classes import ReadingWarning
from topocascade.graphs.convert import is_instance
from topocascade.graphs.edges import edge_labels, edges_of_records, find_edges
from topocascade.graphs.rankings import EDGE_CENTRALITIES, edge_scores
from topocascade.graphs.topology import CENTRALITIES, Topology, as_column, centrality
from topocascade.model.distributions import Distribution, FromScipy

Values: TypeAlias = (
    float | Distribution | Array | dict[Hashable, Any] | str | Callable[[Topology], Any]
)

# A distribution may give impossible values with at most this probability, which is a round number.
# It lets through a normal distribution far from zero, and each draw is checked anyway.
NEGLIGIBLE_CHANCE = 1e-4


def parse(argument: str, given: Any) -> Values:
    """Return a copy of what the user gave, in one of the forms of `Values`."""
    if isinstance(given, Distribution | str):
        return given
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    if is_too_large(given):
        raise ValueError(f"{argument} is {in_words(given)}. Give a smaller number.")
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return float(given)
    if isinstance(given, Mapping):
        return dict(given)
    if is_instance(given, "pandas", "Series"):
        if given.index.has_duplicates:
            label = given.index[given.index.duplicated()].tolist()[0]
            raise ValueError(f"{argument} has several values for node {label!r}. Keep one.")
        return dict(given.items())
    if FromScipy.accepts(given):
        return _parse_scipy(argument, given)
    if isinstance(given, list | tuple | range) or hasattr(given, "__array__"):
        return as_column(np.asarray(given) if hasattr(given, "__array__") else given)
    if callable(given) and not isinstance(given, type):
        function: Callable[[Topology], Any] = given
        return function
    raise TypeError(
        f"{argument} is {given!r}. Give a number, a distribution, an array in node order, a dict "
        "or Series by label, the name of a node attribute, 'degree', 'betweenness', or a function "
        "of the graph."
    )


def _parse_scipy(argument: str, given: Any) -> Distribution:
    """Wrap a SciPy distribution, and refuse one whose draws could not serve as amounts."""
    # A family such as `scipy.stats.gamma` has `numargs`, the count of its shape parameters.
    if getattr(given, "numargs", 0):
        raise TypeError(f"{argument} is SciPy's {given.name} without its parameters. Call it.")
    if np.ndim(given.support()[0]):
        raise ValueError(
            f"{argument} is a distribution with arrays for parameters. Give it single numbers, or "
            "draw from it yourself and pass the array."
        )
    distribution = FromScipy(given)
    chance = distribution.chance_of_negative()
    if not -NEGLIGIBLE_CHANCE <= chance <= 1:
        raise ValueError(
            f"{argument} is {distribution}, which SciPy does not define on the real line: it gives "
            f"the chance of a negative value as {chance:.2g}. Check its parameters."
        )
    if chance > NEGLIGIBLE_CHANCE:
        raise ValueError(
            f"{argument} is {distribution}, which is negative with probability {chance:.2g}. Check "
            "its parameters, or cut it off at 0, as scipy.stats.truncnorm does."
        )
    if fault := distribution.fault_in_draws():
        raise ValueError(
            f"{argument} is {distribution}, whose draws SciPy {fault}. Change its loc, or draw "
            "from it yourself and pass the array."
        )
    return distribution


def evaluate(argument: str, function: Callable[[Topology], Any], topology: Topology) -> Values:
    """Call a function of the graph, and return its result in one of the other forms."""
    returned = function(topology)
    subject = f"what the function for {argument} returns"
    values = parse(subject, returned)
    if isinstance(values, Distribution) or callable(values):
        raise TypeError(
            f"{subject} is {returned!r}. Return a number, an array in node order, or a dict."
        )
    return values


def call_with_rng(function: Callable[..., Any], rng: np.random.Generator, *first: Any) -> Any:
    """Call a user's function with the arguments `first` and then the generator.

    The generator is passed by name if the function has a parameter `rng`, as `Builder.sample` does,
    and otherwise by position.
    """
    parameter = inspect.signature(function).parameters.get("rng")
    by_name = parameter is not None and parameter.kind is not parameter.POSITIONAL_ONLY
    return function(*first, rng=rng) if by_name else function(*first, rng)


def needs_edges(values: Values) -> bool:
    """Return whether the values may depend on the graph's edges, and not on its labels alone."""
    return callable(values) or (isinstance(values, str) and values in CENTRALITIES)


def draw_amounts(argument: str, law: Distribution, topology: Topology, seed: Seed) -> Array:
    """Return an independent draw for each node, checked by `check_amounts`."""
    amounts = read_only(law.sample(topology.n_nodes, rng=seed.generator()))
    check_amounts(argument, amounts, topology)
    return amounts


def resolve(argument: str, values: Values, topology: Topology) -> Array:
    """Return one number for each node, in node order, from any form but a distribution."""
    n = topology.n_nodes
    if callable(values):
        return resolve(argument, evaluate(argument, values, topology), topology)
    if isinstance(values, float):
        return np.broadcast_to(values, n)
    if isinstance(values, Distribution):
        raise TypeError(f"{argument} is {values!r}. Give a number for each node.")
    if isinstance(values, str):
        column = named_node_values(argument, values, topology)
        argument = f"{argument} (attribute {values!r})"
    elif isinstance(values, dict):
        column = _values_by_label(argument, values, topology)
    else:
        column = values
        if len(column) != n:
            raise ValueError(
                f"{argument} has {len(column)} values for {n} nodes. Give one for each node, in "
                "node order, or a dict by label."
            )
    return _as_numbers(argument, column, topology)


def named_node_values(argument: str, name: str, topology: Topology) -> Array:
    """Return the node attribute of this name, or else the centrality."""
    if name in topology.node_attributes:
        return topology.node_attributes[name]
    if name in CENTRALITIES:
        return centrality(topology, name)
    alike = [known for known in topology.node_attributes if known.casefold() == name.casefold()]
    if len(alike) == 1:  # a file's header may be in any letter case
        return topology.node_attributes[alike[0]]
    hint = suggest(name, [*topology.node_attributes, *CENTRALITIES])
    raise ValueError(f"{argument}={name!r} is not a node attribute. {hint}")


def _values_by_label(argument: str, values: Mapping[Hashable, Any], topology: Topology) -> Array:
    missing = [label for label in topology.labels if label not in values]
    if missing:
        raise ValueError(
            f"{argument} has no value for {len(missing)} of {topology.n_nodes} nodes: "
            f"{listing(missing, 5)}. Add them; its keys are {listing(values, 5)}."
        )
    return as_column(values[label] for label in topology.labels)


def _as_numbers(argument: str, column: Array, topology: Topology) -> Array:
    """Return a column as floats, or name the first node whose value is not a number."""
    if column.dtype.kind not in "biuf":
        for label, value in zip(topology.labels, column, strict=True):
            if not isinstance(value, numbers.Number) or is_too_large(value):
                _refuse_value(f"{argument} of node {label!r}", value)
    return read_only(column.astype(float, copy=False))


def in_words(value: object, show: Callable[[object], str] = repr) -> str:
    """Return how a message shows a bad value. Python refuses to print the longest integers."""
    if is_too_large(value):
        return "over 300 digits long, which is too large to compute with"
    return "missing" if value is None else show(value)


def _refuse_value(subject: str, value: object) -> NoReturn:
    wanted = "a smaller number" if is_too_large(value) else "a number"
    raise ValueError(f"{subject} is {in_words(value)}. Give it {wanted}.")


def check_amounts(argument: str, amounts: Array | float, topology: Topology | None) -> None:
    """Refuse NaN and negative amounts. A load and a demand must be finite as well.

    With a `topology`, the message names the first node at fault.
    """
    amounts = np.asarray(amounts)
    finite = argument in ("load", "demand")
    if argument == "demand" and not amounts.any():
        raise ValueError("demand is 0 on every node. Give some a demand, or leave it out.")
    most = np.finfo(float).max if finite else np.inf
    if amounts.min() >= 0 and amounts.max() <= most:
        return
    bad = np.flatnonzero(~((amounts >= 0) & (amounts <= most)))
    where = "" if topology is None else f" of node {topology.labels[bad[0]]!r}"
    others = f", and {len(bad) - 1} more are as bad" if len(bad) > 1 else ""
    advice = f"Give a {'finite ' if finite else ''}number of at least 0."
    if argument in ("supply", "demand") and amounts.min() < 0 < amounts.max():
        advice += (
            " If the values are positive at sources and negative at users, give their positive "
            "part as supply and their negative part as demand, as in np.maximum(-values, 0), or in "
            'a scenario { type = "negative", of = "NAME" }.'
        )
    raise ValueError(f"{argument}{where} is {amounts.flat[bad[0]]:g}{others}. {advice}")


# --------------------------------------------------------------------------------------------------
# Values for edges
# --------------------------------------------------------------------------------------------------


class ValueRows(NamedTuple):
    """Values, each with the position of its node or edge.

    Parallel edges count as one edge and share a position, but a file has a row for each of them. So
    values are first read row by row. The rows of one edge are then merged in a way that suits the
    quantity: scores add up, probabilities of a cut multiply, and of durations the longest holds.
    """

    positions: Array
    values: Array

    def merged(self, merge: np.ufunc, count: int) -> Array:
        """Return one value for each of `count` positions, whatever the order of the rows."""
        result = np.full(count, np.nan)
        if np.bincount(self.positions, minlength=1).max() <= 1:
            result[self.positions] = self.values
            return result
        # Rounding depends on the order of a sum or a product, so the values are sorted first.
        order = np.lexsort((self.values, self.positions))
        positions, starts = np.unique(self.positions[order], return_index=True)
        result[positions] = merge.reduceat(self.values[order], starts)
        return result


def resolve_for_edges(argument: str, values: Values, topology: Topology) -> Array:
    """Return a score for each row of `topology.edges()`. Those of parallel edges add up."""
    return read_rows(argument, values, topology).merged(np.add, topology.n_edges)


def read_rows(argument: str, values: Values, topology: Topology) -> ValueRows:
    """Return at least one number for each edge, and several where parallel edges have their own."""
    if callable(values):
        return read_rows(argument, evaluate(argument, values, topology), topology)
    if isinstance(values, Distribution):
        raise TypeError(f"{argument} is {values!r}. Give a number for each edge.")
    n = topology.n_edges
    if isinstance(values, float):
        return ValueRows(np.arange(n), np.full(n, values))
    if isinstance(values, str):
        rows = (
            _named_edge_values(argument, values, topology)
            if n
            else ValueRows(np.arange(0), np.zeros(0))
        )
        argument = f"{argument} (attribute {values!r})"
    elif isinstance(values, dict):
        rows = _values_by_ends(argument, values, topology)
    elif len(values) == n:
        rows = ValueRows(np.arange(n), values)
    else:
        raise ValueError(
            f"{argument} has {len(values)} values for {n} edges. Give one for each row of "
            "topology.edges(), an edge attribute, or a dict by pair of labels."
        )
    if rows.values.dtype.kind not in "biuf":
        for position, value in zip(rows.positions, rows.values, strict=True):
            if not isinstance(value, numbers.Number) or is_too_large(value):
                _refuse_value(f"{argument} of edge {edge_labels(topology, position)!r}", value)
    return ValueRows(rows.positions, rows.values.astype(float, copy=False))


def warn_if_order_is_in_doubt(argument: str, values: object, graph: object) -> None:
    """Warn of an array that would give some edge another value if it followed the graph's rows.

    An array is read in the order of `topology.edges()`, but the user may have made it in the order
    of a file's rows. Nothing is said if both readings give every edge the same value.
    """
    if not (isinstance(values, np.ndarray) and isinstance(graph, Topology)):
        return
    if graph.records is None or len(values) != graph.n_edges:
        return
    # An array that was made from the rows has no self-loops or repeats, if its length is right.
    positions = edges_of_records(graph)
    edge_of_row = np.array(list(dict.fromkeys(positions[positions >= 0].tolist())), dtype=int)
    differing = np.flatnonzero(values != values[edge_of_row])
    if len(differing):
        row = int(differing[0])
        warn(
            f"{argument} is an array, so it follows topology.edges(), and that is not the order "
            f"in which the edges were given: its value at index {row} goes to the edge "
            f"{edge_labels(graph, row)!r}, and not to {edge_labels(graph, edge_of_row[row])!r}. "
            "For the order of a file's rows, give the name of the column. If the array does "
            "follow topology.edges(), give it as a function: lambda graph: array.",
            ReadingWarning,
        )


def _named_edge_values(argument: str, name: str, topology: Topology) -> ValueRows:
    """Return the edge attribute of this name, or else the edge centrality."""
    attributes = {} if topology.records is None else topology.records.attributes
    if name not in attributes:
        if name in EDGE_CENTRALITIES:
            return ValueRows(np.arange(topology.n_edges), edge_scores(topology, name))
        alike = [known for known in attributes if known.casefold() == name.casefold()]
        if len(alike) != 1:  # a file's header may be in any letter case
            hint = suggest(name, [*attributes, *EDGE_CENTRALITIES])
            raise ValueError(f"{argument}={name!r} is not an edge attribute. {hint}")
        name = alike[0]
    positions = edges_of_records(topology)
    return ValueRows(positions[positions >= 0], attributes[name][positions >= 0])


def _values_by_ends(argument: str, values: Mapping[Any, Any], topology: Topology) -> ValueRows:
    """Return the rows of a dict by pairs of labels, which must cover every edge."""
    pairs = [key for key in values if isinstance(key, tuple) and len(key) == 2]
    positions = find_edges(topology, pairs)
    missing = np.setdiff1d(np.arange(topology.n_edges), positions).tolist()
    if missing:
        raise ValueError(
            f"{argument} has no value for {len(missing)} of {topology.n_edges} edges: "
            f"{listing([edge_labels(topology, position) for position in missing[:6]], 5)}. "
            f"Add them; its keys are {listing(values, 5)}."
        )
    edge_of_record = edges_of_records(topology)
    n_parallel = np.bincount(edge_of_record[edge_of_record >= 0])
    first_pair: dict[int, Any] = {}
    kept = []
    for index, (pair, position) in enumerate(zip(pairs, positions.tolist(), strict=True)):
        if position < 0:
            continue
        # (u, v) and (v, u) are two parallel edges if there are two, and else one edge named twice.
        first = first_pair.setdefault(position, pair)
        if first is pair or n_parallel[position] == 2:
            kept.append(index)
        elif values[first] != values[pair]:
            raise ValueError(
                f"{argument} is {values[first]} for {first!r} and {values[pair]} for {pair!r}, "
                "which are the same edge, since the network is undirected. Keep one."
            )
    return ValueRows(positions[kept], as_column(values[pairs[index]] for index in kept))
