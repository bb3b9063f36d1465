"""Graphs that leave nothing to chance."""

import math
from dataclasses import replace

import numpy as np

from topocascade._support.checks import require_memory, whole_number
from topocascade.graphs.topology import Topology


def complete(n: int) -> Topology:
    """Every node is a neighbour of every other. No edges are stored.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.

    Returns:
        The graph.

    Raises:
        ValueError: If an argument is out of range.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.

    >>> complete(1_000_000).n_edges
    499999500000
    """
    n = whole_number("complete: n", n, 1)
    require_memory(f"complete({n})", n, 0)
    return Topology(range(n))


def lattice(*shape: int, periodic: bool = False) -> Topology:
    """A grid, numbered row by row. With one or two sides it has coordinates.

    Args:
        *shape: The length of each side.
        periodic: Whether opposite sides are joined.

    Returns:
        The graph.

    Raises:
        ValueError: If an argument is out of range.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.

    >>> lattice(3, 4)
    <Topology: 12 nodes, 17 edges>
    """
    if len(shape) == 1 and isinstance(shape[0], tuple | list):
        shape = tuple(shape[0])
    if periodic not in (True, False):
        raise TypeError(f"lattice: periodic is {periodic!r}. Give True or False.")
    if not shape:
        raise TypeError("lattice needs its side lengths, as in lattice(30, 30).")
    shape = tuple(whole_number("lattice: a side", side, 1) for side in shape)
    n = math.prod(shape)
    require_memory(f"lattice{shape}", n, n * len(shape))
    grid = np.arange(n).reshape(shape)
    sources, targets = [], []
    for axis, side in enumerate(shape):
        wraps = periodic and side > 2  # on a shorter side, the two ends are neighbours already
        here = np.arange(side if wraps else side - 1)
        sources.append(grid.take(here, axis).ravel())
        targets.append(grid.take((here + 1) % side, axis).ravel())
    rows, columns = np.divmod(np.arange(n), shape[-1])
    graph = Topology.from_edges(
        range(n),
        np.concatenate(sources),
        np.concatenate(targets),
        coordinates=np.column_stack([columns, rows]) if len(shape) <= 2 else None,
    )
    return replace(graph, extras={"geographic": False})
