"""What all random graph models share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from topocascade._support.checks import number, require_memory
from topocascade._support.stored import TAGS
from topocascade._support.types import Array, RngLike, read_only
from topocascade.graphs.topology import Topology

if TYPE_CHECKING:
    import igraph
    import networkx


@dataclass(frozen=True, repr=False)
class Builder(ABC):
    """A random graph model. A subclass has the name of its public function as its stored tag."""

    n_nodes: int

    def __post_init__(self) -> None:
        require_memory(repr(self), self.n_nodes, self.expected_edges())

    @abstractmethod
    def expected_edges(self) -> float:
        """About how many edges a draw holds, so that one too large is refused beforehand."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Topology:
        """One graph, from this generator alone."""

    @property
    def nodes(self) -> Topology:
        """The labels and attributes that every draw has. Its edges mean nothing."""
        return Topology(range(self.n_nodes))

    def sample(self, *, rng: RngLike = None) -> Topology:
        """Draw one graph.

        Args:
            rng: A seed or a NumPy generator.

        Returns:
            The graph.
        """
        return self.draw(np.random.default_rng(rng))

    def to_networkx(self, *, rng: RngLike = None) -> networkx.Graph:
        """Draw one graph, for networkx.

        Args:
            rng: A seed or a NumPy generator.

        Returns:
            The graph that `sample` draws.
        """
        return self.sample(rng=rng).to_networkx()

    def to_igraph(self, *, rng: RngLike = None) -> igraph.Graph:
        """Draw one graph, for igraph.

        Args:
            rng: A seed or a NumPy generator.

        Returns:
            The graph that `sample` draws.
        """
        return self.sample(rng=rng).to_igraph()

    def __repr__(self) -> str:
        names = [field.name for field in fields(self) if field.name != "n_nodes"]
        options = "".join(f", {name}={getattr(self, name):g}" for name in names)
        return f"{TAGS[type(self)].name}({self.n_nodes}{options})"


def even_degree(model: str, n: int, mean_degree: float) -> int:
    degree = number(f"{model}: mean_degree", mean_degree, 2, n - 1)
    if degree % 2:
        raise ValueError(
            f"{model} cannot give mean_degree={mean_degree}: each node brings a whole number of "
            f"edges, so the mean is even. Use {2 * int(degree // 2)}, or erdos_renyi."
        )
    return int(degree)


def from_csr(indptr: Array, indices: Array) -> Topology:
    return Topology(range(len(indptr) - 1), read_only(indptr), read_only(indices))


def pair_keys(n: int, first: Array, second: Array) -> Array:
    """One number for each undirected edge: its higher end times n, plus its lower end."""
    keys: Array = np.maximum(first, second).astype(np.int64) * n + np.minimum(first, second)
    return keys


def from_pair_keys(n: int, keys: Array) -> Topology:
    """The graph with these edges, which are distinct, ascending, and no self-loops."""
    from topocascade.graphs.sampling_kernels import symmetric_csr

    higher, lower = np.divmod(keys, n)
    return from_csr(*symmetric_csr(np.bincount(higher, minlength=n), lower.astype(np.uint32)))
