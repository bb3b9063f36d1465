"""The condition under which a node is overloaded, and the error for nodes that start so.

A node fails when its load is strictly greater than its capacity. Loads are sums of many
floating-point shares, so callers allow for rounding by testing `load > breaking_point(capacity)`.

The advice in the error names three options of `Network`. For a load L, `free_space=S` gives the
capacity L + S, and `tolerance=a` gives (1 + a) L. `overload_margin=m` gives (1 + m) L to just those
nodes that would start over capacity.
"""

from collections.abc import Hashable
from dataclasses import dataclass

from topocascade._support.types import Array

TIE = 1e-12
"""A load that exceeds its capacity by at most this fraction is a tie, and the node survives.

It is a round number, some thousands of times the rounding error of one addition.
"""


def breaking_point(capacity: Array) -> Array:
    """Return the load above which a node fails: its capacity raised by the fraction TIE."""
    return capacity * (1 + TIE)


def ways_out(given: str = "capacity=") -> str:
    """Return the advice for nodes that start over capacity.

    `given` is the words for where the capacities came from, such as "the ratings" of a grid's file.
    """
    return (
        f"Correct the data, give free_space= or tolerance= in place of {given}, or pass "
        "overload_margin=0.2 to raise those capacities to 20% above their load."
    )


@dataclass(frozen=True)
class Overload:
    """How many nodes start over capacity, with the label and the values of the first."""

    count: int
    n_nodes: int
    node: Hashable
    load: float
    capacity: float

    def __str__(self) -> str:
        return (
            f"{self.count} of {self.n_nodes} nodes start over capacity; node {self.node!r} has "
            f"load {self.load:g} and capacity {self.capacity:g}."
        )


class OverCapacity(ValueError):
    """The error for nodes that start over capacity.

    It keeps the facts in `overload`, so that the code that reads a power grid can report them
    with the file's name and with advice of its own (see `io/lines.py`).
    """

    overload: Overload

    @classmethod
    def of(cls, overload: Overload) -> "OverCapacity":
        """Return the error for this overload, with the usual advice."""
        error = cls(f"{overload} {ways_out()}")
        error.overload = overload
        return error
