"""Checks of the parts from which a topology is built."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from topocascade._support.checks import counted
from topocascade._support.types import Array, read_only


def as_column(values: Iterable[Any]) -> Array:
    """A read-only copy: numeric where every value is a number, and of objects otherwise."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biuf":
        return read_only(values.copy())
    items = list(values)
    kinds = set(map(type, items))
    if all(issubclass(kind, int | float | np.number) for kind in kinds):
        numeric = np.array(items)
        # Beside a float, a long whole number would lose digits.
        whole = (item for item in items if isinstance(item, int))
        if numeric.dtype.kind != "f" or all(abs(item) <= 2**53 for item in whole):
            return read_only(numeric)
    return read_only(np.fromiter(items, dtype=object, count=len(items)))


def distinct_labels(labels: Sequence[Hashable]) -> Sequence[Hashable]:
    """The labels as plain Python values, or as a range if they are 0 … n − 1."""
    if len(labels) == 0:
        raise ValueError("The graph has no nodes. Give a graph with at least one.")
    if isinstance(labels, range) and labels == range(len(labels)):
        return labels
    plain = tuple(labels)
    if any(issubclass(kind, np.generic) for kind in set(map(type, plain))):
        plain = tuple(label.item() if isinstance(label, np.generic) else label for label in plain)
    if all(type(label) is int and label == i for i, label in enumerate(plain)):
        return range(len(plain))
    if len(set(plain)) < len(plain):
        repeated = next(label for label, count in Counter(plain).items() if count > 1)
        raise ValueError(f"Two nodes have the label {repeated!r}. Give each node its own.")
    return plain


def edge_ends(argument: str, given: Any, n_nodes: int, n_edges: int) -> Array:
    """One end of each edge, as a node's position."""
    wanted = f"Give positions in labels: whole numbers from 0 to {n_nodes - 1}."
    ends = np.asarray(given)
    if ends.shape != (n_edges,):
        raise ValueError(
            f"{argument} has shape {ends.shape}, for {counted(n_edges, 'edge')}. Give sources and "
            "targets one position for each edge."
        )
    if ends.dtype == object:
        ends = as_column(ends)
    if n_edges and ends.dtype.kind not in "iuf":
        raise TypeError(f"{argument} holds values such as {ends[:1].tolist()[0]!r}. {wanted}")
    valid = (ends >= 0) & (ends < n_nodes)
    if ends.dtype.kind == "f":
        valid &= ends == ends.round()
    if not valid.all():
        edge = int(valid.argmin())
        raise ValueError(f"{argument}[{edge}] is {ends[edge]}. {wanted}")
    return read_only(ends.astype(np.int32))


def attribute_columns(
    owner: str, attributes: Mapping[str, Iterable[Any]] | None, count: int
) -> dict[str, Array]:
    """A column for each attribute of `count` nodes or edges. `owner` says which."""
    wanted = f"Give a list or array with one for each {owner}, in order."
    columns = {}
    for name, values in (attributes or {}).items():
        if isinstance(values, str | Mapping | set) or not isinstance(values, Iterable):
            kind = type(values).__name__
            raise TypeError(f"The {owner} attribute {name!r} has a {kind} for values. {wanted}")
        columns[name] = as_column(values)
        if len(columns[name]) != count:
            raise ValueError(
                f"The {owner} attribute {name!r} has {counted(len(columns[name]), 'value')} for "
                f"{counted(count, owner)}. {wanted}"
            )
    return columns


def node_coordinates(given: Any, n_nodes: int) -> Array | None:
    if given is None:
        return None
    wanted = f"Give x and y for each node, as a {n_nodes} × 2 array."
    try:
        coordinates = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"coordinates is not an array of numbers. {wanted}") from None
    if coordinates.shape != (n_nodes, 2):
        raise ValueError(f"coordinates has shape {coordinates.shape}. {wanted}")
    return read_only(coordinates)
