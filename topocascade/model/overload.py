"""When a node is over its capacity."""

from collections.abc import Hashable
from dataclasses import dataclass

from topocascade._support.types import Array

TIE = 1e-12
"""A load this close to its capacity, relatively, is a tie, and a tie survives."""


def breaking_point(capacity: Array) -> Array:
    """The load above which a node fails."""
    return capacity * (1 + TIE)


def ways_out(given: str = "capacity=") -> str:
    """Advice for nodes that start over the capacities that came from `given`."""
    return (
        f"Correct the data, give free_space= or tolerance= in place of {given}, or pass "
        "overload_margin=0.2 to raise those capacities to 20% above their load."
    )


@dataclass(frozen=True)
class Overload:
    """How many nodes start over capacity, and the first of them."""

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
    """Some nodes start over capacity. A reader words `overload` in the terms of its file."""

    overload: Overload

    @classmethod
    def of(cls, overload: Overload) -> "OverCapacity":
        error = cls(f"{overload} {ways_out()}")
        error.overload = overload
        return error
