"""The graph models: Erdős–Rényi, Barabási–Albert, small-world, geometric and others.

`complete` and `lattice` leave nothing to chance, and return a `Topology`, the class that holds a
graph. Each of the other functions checks its arguments and returns a `Builder`: a description of a
random graph, from which every trial of an experiment draws a new one. Each builder's class stands
just above its function.

The decorator `@stored(tag)` gives a class the name by which checkpoints know it. Graphs are held in
compressed sparse row (CSR) form, in which the neighbours of node v are `indices[indptr[v] :
indptr[v + 1]]`. The compiled samplers that write these arrays are in `sampling`.

A function marked as a kernel is compiled by numba. A topology's `extras` are facts about the whole
graph: `"geographic": False` says that its coordinates are not longitudes and latitudes. Its
`records` are the edges as the user gave them, with their attributes.
"""

from __future__ import annotations

import math
import random
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from topocascade._support.checks import number, require_memory, whole_number
from topocascade._support.jit import inline_kernel, kernel, prefetch
from topocascade._support.seeds import generator_for
from topocascade._support.stored import TAGS, stored
from topocascade._support.threads import import_igraph
from topocascade._support.types import Array, RngLike, read_only
from topocascade.graphs.convert import as_topology
from topocascade.graphs.topology import Topology, adjacency_matrix

if TYPE_CHECKING:
    import igraph
    import networkx


# --------------------------------------------------------------------------------------------------
# What all random graph models share
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, repr=False)
class Builder(ABC):
    """A random graph model, from which any number of graphs can be drawn.

    A subclass has the model's parameters as its fields, and the name of its public function as its
    stored tag. It prints as a call of that function.
    """

    n_nodes: int

    def __post_init__(self) -> None:
        require_memory(repr(self), self.n_nodes, self.expected_edges())

    @abstractmethod
    def expected_edges(self) -> float:
        """Return about how many edges a graph has, to refuse one that cannot fit in memory."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Topology:
        """Return one graph, taking all random numbers from `rng`."""

    @property
    def nodes(self) -> Topology:
        """The labels and attributes that all drawn graphs share, as a topology.

        Use it only to look up nodes: its edges mean nothing, since by default it is complete.
        """
        return Topology(range(self.n_nodes))

    def sample(self, *, rng: RngLike = None) -> Topology:
        """Draw one graph.

        Args:
            rng: A seed or a NumPy generator.

        Returns:
            The graph.
        """
        return self.draw(generator_for(rng))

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
    """Return `mean_degree` as an int, or raise an error that names `model` if it is not even."""
    degree = number(f"{model}: mean_degree", mean_degree, 2, n - 1)
    if degree % 2:
        raise ValueError(
            f"{model} cannot give mean_degree={mean_degree}: each node brings a whole number of "
            f"edges, so the mean is even. Use {2 * int(degree // 2)}, or erdos_renyi."
        )
    return int(degree)


def from_csr(indptr: Array, indices: Array) -> Topology:
    """Return the undirected graph with these sorted CSR rows, and the labels 0 … n − 1."""
    return Topology(range(len(indptr) - 1), read_only(indptr), read_only(indices))


def pair_keys(n: int, first: Array, second: Array) -> Array:
    """Return one number for each undirected edge: its higher end times n, plus its lower end.

    Edges can then be sorted and compared as plain integers.
    """
    keys: Array = np.maximum(first, second).astype(np.int64) * n + np.minimum(first, second)
    return keys


def from_pair_keys(n: int, keys: Array) -> Topology:
    """Return the graph with these `pair_keys`, which must be distinct, ascending and no loops."""
    from topocascade.graphs.sampling import symmetric_csr

    higher, lower = np.divmod(keys, n)
    # `symmetric_csr` takes the lower triangle, as its rows' lengths and their entries.
    return from_csr(*symmetric_csr(np.bincount(higher, minlength=n), lower.astype(np.uint32)))


# --------------------------------------------------------------------------------------------------
# Complete graphs and lattices
# --------------------------------------------------------------------------------------------------


def complete(n: int) -> Topology:
    """Return the complete graph, in which all nodes are neighbours. It stores no edges.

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
    return Topology(range(n))  # A topology without CSR rows is complete.


def lattice(*shape: int, periodic: bool = False) -> Topology:
    """Return a square lattice of any dimension, with its nodes numbered row by row.

    A lattice of one or two dimensions also has coordinates.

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
        starts = np.arange(side if wraps else side - 1)
        sources.append(grid.take(starts, axis).ravel())
        targets.append(grid.take((starts + 1) % side, axis).ravel())
    rows, columns = np.divmod(np.arange(n), shape[-1])
    graph = Topology.from_edges(
        range(n),
        np.concatenate(sources),
        np.concatenate(targets),
        coordinates=np.column_stack([columns, rows]) if len(shape) <= 2 else None,
    )
    return replace(graph, extras={"geographic": False})


# --------------------------------------------------------------------------------------------------
# Erdős–Rényi graphs
# --------------------------------------------------------------------------------------------------


@stored("erdos_renyi")
@dataclass(frozen=True, repr=False)
class ErdosRenyi(Builder):
    """The G(n, p) model, with p = mean_degree / (n − 1)."""

    mean_degree: float

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        from topocascade.graphs.sampling import sample_erdos_renyi

        chance = self.mean_degree / max(self.n_nodes - 1, 1)
        return from_csr(*sample_erdos_renyi(self.n_nodes, chance, rng))


def erdos_renyi(n: int, *, mean_degree: float) -> Builder:
    """Return the Erdős–Rényi model G(n, p).

    Each pair of nodes is joined independently, with probability `mean_degree / (n − 1)`.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        mean_degree: The expected number of a node's neighbours.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.

    >>> erdos_renyi(1000, mean_degree=8).sample(rng=1).n_nodes
    1000
    """
    n = whole_number("erdos_renyi: n", n, 1)
    return ErdosRenyi(n, number("erdos_renyi: mean_degree", mean_degree, 0, n - 1))


# --------------------------------------------------------------------------------------------------
# Barabási–Albert graphs
# --------------------------------------------------------------------------------------------------


@stored("barabasi_albert")
@dataclass(frozen=True, repr=False)
class BarabasiAlbert(Builder):
    """Growth by preferential attachment, with m = mean_degree / 2 edges for each new node."""

    mean_degree: int

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        from topocascade.graphs.sampling import sample_barabasi_albert

        return from_csr(*sample_barabasi_albert(self.n_nodes, self.mean_degree // 2, rng))


def barabasi_albert(n: int, *, mean_degree: int) -> Builder:
    """Return the Barabási–Albert model of growth by preferential attachment.

    Each new node joins `mean_degree / 2` earlier ones, picked in proportion to their degree.

    The nodes are numbered by age, so the hubs have the lowest labels. A system links equal labels
    by default, and between two of these graphs that joins hub to hub: the degrees of linked nodes
    have a correlation of about 0.8. This can change the critical size a good deal. For links that
    ignore degree, give the system `links=matched(by="random")`.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        mean_degree: The mean number of a node's neighbours, an even number.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range, or the mean degree is odd.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.
    """
    n = whole_number("barabasi_albert: n", n, 3)
    return BarabasiAlbert(n, even_degree("barabasi_albert", n, mean_degree))


# --------------------------------------------------------------------------------------------------
# Scale-free graphs with any exponent
# --------------------------------------------------------------------------------------------------


# The smallest batch of pairs to draw. Every batch costs a pass over all nodes, so the last few
# edges should not be drawn one by one. It is a round number, and seeded graphs depend on it.
_FEWEST_DRAWS = 1024


@stored("scale_free")
@dataclass(frozen=True, repr=False)
class ScaleFree(Builder):
    """The static model of Goh, Kahng and Kim (2001), as `scale_free` describes it."""

    exponent: float
    mean_degree: float

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        n = self.n_nodes
        weights = rng.permutation(np.arange(1, n + 1) ** (-1 / (self.exponent - 1)))
        chances = weights / weights.sum()
        # Pairs may repeat, so draw batches until there are enough distinct edges.
        edges = np.zeros(0, dtype=np.int64)  # ascending keys, as from `pair_keys`
        while n_missing := round(self.expected_edges()) - len(edges):
            drawn = _draw_pairs(chances, max(n_missing, _FEWEST_DRAWS), rng)
            insertion_point = np.searchsorted(edges, drawn)
            # The left and the right insertion point agree only for a key that is not there yet.
            is_new = insertion_point == np.searchsorted(edges, drawn, side="right")
            new_edges = drawn[is_new]
            if len(new_edges) > n_missing:
                new_edges = np.sort(rng.choice(new_edges, n_missing, replace=False))
            edges = np.insert(edges, np.searchsorted(edges, new_edges), new_edges)
        return from_pair_keys(n, edges)


def _draw_pairs(chances: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw `count` pairs of nodes, and return the distinct edges among them as ascending keys.

    Each end is node i with probability `chances[i]`. Self-loops are dropped.
    """
    n = len(chances)
    # Counting how often each node comes up is far quicker than looking up each draw.
    ends = np.repeat(np.arange(n, dtype=np.int32), rng.multinomial(2 * count, chances))
    rng.shuffle(ends)
    first, second = ends.reshape(2, count)
    keys = np.sort(pair_keys(n, first, second)[first != second])
    distinct: Array = keys[np.diff(keys, prepend=-1) > 0]
    return distinct


def scale_free(n: int, *, exponent: float, mean_degree: float) -> Builder:
    """Return a scale-free model, whose degrees follow the power law P(k) ∝ k ** −exponent.

    This is the static model of Goh, Kahng and Kim (2001). The node of rank i has the weight
    i ** (−1 / (exponent − 1)), and pairs are drawn in proportion to their weights until there are
    `n · mean_degree / 2` distinct edges. The power law holds above the mean degree, and some nodes
    may have no edge. The ranks are dealt at random, so a label says nothing about a degree.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        exponent: Above 2. The lower it is, the larger are the hubs.
        mean_degree: The mean number of a node's neighbours, at most half of the other nodes.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.

    >>> scale_free(1000, exponent=2.5, mean_degree=5).sample(rng=1)
    <Topology: 1,000 nodes, 2,500 edges>
    """
    n = whole_number("scale_free: n", n, 1)
    # `number` refuses what is below 2, and this refuses 2 itself.
    if number("scale_free: exponent", exponent, 2) == 2:
        raise ValueError("scale_free: exponent is 2, which gives no finite mean. Give more than 2.")
    degree = number("scale_free: mean_degree", mean_degree, 0, (n - 1) / 2)
    return ScaleFree(n, float(exponent), degree)


# --------------------------------------------------------------------------------------------------
# Watts–Strogatz small worlds
# --------------------------------------------------------------------------------------------------


@stored("watts_strogatz")
@dataclass(frozen=True, repr=False)
class WattsStrogatz(Builder):
    """A ring lattice in which each edge is rewired with probability `rewiring`."""

    mean_degree: int
    rewiring: float

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        # igraph moves each end on its own, and an edge stays only if both do. So the chance for
        # each end solves (1 − each_end)² = 1 − rewiring.
        each_end = 1 - math.sqrt(1 - self.rewiring)
        dimensions = 1
        reach = self.mean_degree // 2  # the neighbours on each side in the ring
        return draw_with_igraph("Watts_Strogatz", rng, dimensions, self.n_nodes, reach, each_end)


def watts_strogatz(n: int, *, mean_degree: int, rewiring: float = 0.1) -> Builder:
    """Return the Watts–Strogatz small world: a ring lattice with some edges moved at random.

    igraph draws it, and is left with its default generator. If you gave it one of your own with
    `igraph.set_random_number_generator`, set that again afterwards.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1 around the ring.
        mean_degree: The mean number of a node's neighbours, an even number.
        rewiring: The probability that an edge is moved.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range, or the mean degree is odd.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.
    """
    n = whole_number("watts_strogatz: n", n, 3)
    degree = even_degree("watts_strogatz", n, mean_degree)
    return WattsStrogatz(n, degree, number("watts_strogatz: rewiring", rewiring, 0, 1))


# --------------------------------------------------------------------------------------------------
# Random regular graphs
# --------------------------------------------------------------------------------------------------


@stored("random_regular")
@dataclass(frozen=True, repr=False)
class RandomRegular(Builder):
    """A random graph in which every node has the degree `mean_degree`."""

    mean_degree: int

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        return draw_with_igraph("K_Regular", rng, self.n_nodes, self.mean_degree)


def random_regular(n: int, *, mean_degree: int) -> Builder:
    """Return the model of a random graph in which every node has the same degree.

    igraph draws it, and is left with its default generator. If you gave it one of your own with
    `igraph.set_random_number_generator`, set that again afterwards.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        mean_degree: The number of each node's neighbours.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range, or both are odd.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.
    """
    n = whole_number("random_regular: n", n, 1)
    degree = whole_number("random_regular: mean_degree", mean_degree, 0, n - 1)
    if n * degree % 2:
        raise ValueError(
            f"random_regular cannot give {n} nodes mean_degree={degree}: an edge has two ends, so "
            "their product must be even. Change one of them by 1."
        )
    return RandomRegular(n, degree)


# --------------------------------------------------------------------------------------------------
# Random geometric graphs
# --------------------------------------------------------------------------------------------------


@stored("random_geometric")
@dataclass(frozen=True, repr=False)
class RandomGeometric(Builder):
    """Uniform points in the unit square, joined within the radius that gives `mean_degree`."""

    mean_degree: float

    def expected_edges(self) -> float:
        return self.n_nodes * self.mean_degree / 2

    def draw(self, rng: np.random.Generator) -> Topology:
        from scipy.spatial import KDTree

        n = self.n_nodes
        points = rng.random((n, 2))
        radius = _radius_for(self.mean_degree / max(n - 1, 1))
        pairs = KDTree(points, balanced_tree=False).query_pairs(radius, output_type="ndarray")
        graph = from_pair_keys(n, np.sort(pair_keys(n, pairs[:, 0], pairs[:, 1])))
        return replace(graph, coordinates=read_only(points), extras={"geographic": False})


def _chance_within(r: float) -> float:
    """Return the probability that two uniform points of the unit square are at most r apart.

    The formula changes at r = 1, where the radius outgrows the square's side.
    """
    if r <= 1:
        return math.pi * r**2 - 8 / 3 * r**3 + r**4 / 2
    corners = 4 / 3 * (2 * r**2 + 1) * math.sqrt(r**2 - 1) - 4 * r**2 * math.acos(1 / r)
    return 1 / 3 + (math.pi - 2) * r**2 - r**4 / 2 + corners


def _radius_for(chance: float) -> float:
    """Return the radius at which `_chance_within` equals `chance`, by Brent's method."""
    from scipy.optimize import brentq

    diagonal = math.sqrt(2)
    if chance >= _chance_within(diagonal):
        return diagonal
    return float(brentq(lambda r: _chance_within(r) - chance, 0, diagonal))


def random_geometric(n: int, *, mean_degree: float) -> Builder:
    """Return the model of a random geometric graph.

    Its nodes are uniform random points in the unit square, joined where they lie within a radius of
    each other.

    The radius allows for the square's edges, near which nodes have fewer neighbours. The points
    are the graph's `coordinates`, for maps and for `nearby`.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        mean_degree: The expected mean number of a node's neighbours.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.

    >>> random_geometric(1000, mean_degree=8).sample(rng=1).coordinates.shape
    (1000, 2)
    """
    n = whole_number("random_geometric: n", n, 1)
    return RandomGeometric(n, number("random_geometric: mean_degree", mean_degree, 0, n - 1))


# --------------------------------------------------------------------------------------------------
# Random key graphs
# --------------------------------------------------------------------------------------------------


@stored("random_key_graph")
@dataclass(frozen=True, repr=False)
class RandomKeyGraph(Builder):
    """Each node holds `keys` distinct keys out of `pool`, and nodes that share a key are joined."""

    keys: int
    pool: int

    def expected_edges(self) -> float:
        chance_of_edge = min(1, self.keys**2 / self.pool)
        keys_held = self.n_nodes * self.keys  # each takes about as much memory as an edge
        return self.n_nodes**2 / 2 * chance_of_edge + keys_held

    def draw(self, rng: np.random.Generator) -> Topology:
        n, keys = self.n_nodes, self.keys
        # Floyd's sampling without replacement, for all nodes at once.
        key_rings = np.empty((n, keys), dtype=np.int64)
        for column, highest_key in enumerate(range(self.pool - keys, self.pool)):
            pick = rng.integers(highest_key + 1, size=n)
            already_held = (key_rings[:, :column] == pick[:, None]).any(axis=1)
            key_rings[:, column] = np.where(already_held, highest_key, pick)
        # Number only the keys in use, since the pool may be huge. The product of the node-by-key
        # matrix with its transpose then marks the pairs of nodes that have a key in common.
        key_numbers = np.unique(key_rings.ravel(), return_inverse=True)[1]
        holds_key = sparse.csr_array(
            (np.ones(n * keys, dtype=bool), key_numbers, np.arange(n + 1) * keys)
        )
        share_a_key = sparse.triu(holds_key @ holds_key.T, k=1)
        return Topology.from_edges(range(n), share_a_key.row, share_a_key.col)


def random_key_graph(n: int, *, keys: int, pool: int) -> Builder:
    """Return the model of a random key graph, or uniform random intersection graph.

    Each node holds some keys, picked at random from a pool. Nodes that share a key are neighbours.

    Args:
        n: The number of nodes, which are labelled 0 … n − 1.
        keys: The number of distinct keys that each node holds.
        pool: The number of keys that there are.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        ValueError: If an argument is out of range.
        TypeError: If it is not a number.
        MemoryError: If the graph cannot fit.
    """
    n = whole_number("random_key_graph: n", n, 1)
    pool = whole_number("random_key_graph: pool", pool, 1, 2**53)
    return RandomKeyGraph(n, whole_number("random_key_graph: keys", keys, 1, pool), pool)


# --------------------------------------------------------------------------------------------------
# Degree-preserving rewiring
# --------------------------------------------------------------------------------------------------


@stored("rewired")
@dataclass(frozen=True, repr=False)
class Rewired(Builder):
    """The edges of `graph`, or of a graph drawn from it, shuffled by double-edge swaps."""

    graph: Topology | Builder

    def expected_edges(self) -> float:
        if isinstance(self.graph, Builder):
            return self.graph.expected_edges()
        return self.graph.n_edges

    @property
    def nodes(self) -> Topology:
        if isinstance(self.graph, Builder):
            return self.graph.nodes
        return Topology(self.graph.labels, node_attributes=self.graph.node_attributes)

    def draw(self, rng: np.random.Generator) -> Topology:
        graph = self.graph.draw(rng) if isinstance(self.graph, Builder) else self.graph
        indptr, indices = swap_edges(adjacency_matrix(graph), graph.directed, rng)
        # Keep what says how to read the coordinates ("crs" is their reference system). The other
        # extras from a file describe the edges that are gone.
        extras = {key: graph.extras[key] for key in ("geographic", "crs") if key in graph.extras}
        return replace(
            graph, indptr=read_only(indptr), indices=read_only(indices), records=None, extras=extras
        )

    def __repr__(self) -> str:
        return f"rewired({self.graph!r})"


def rewired(graph: Any) -> Builder:
    """Return the null model that keeps each node's degree, and shuffles the edges.

    Compare a graph with this to see what its clustering, its communities or its geography do.
    Pairs of edges swap ends, eight tries for each edge, and never into a self-loop or a parallel
    edge. In a directed graph each node keeps its in-degree and its out-degree. Labels, node
    attributes and coordinates stay; the edges' attributes do not.

    Args:
        graph: A networkx or igraph graph, a SciPy sparse matrix, a pandas edge list, a topology,
            or another builder.

    Returns:
        A model that is drawn anew for each trial. Its `sample(rng=)` draws one graph.

    Raises:
        TypeError: If `graph` is none of those.
        ValueError: If it is `complete(n)`, in which no edge can move.

    >>> import topocascade as tc
    >>> grid = tc.lattice(10, 10)
    >>> bool((tc.rewired(grid).sample(rng=1).degree == grid.degree).all())
    True
    """
    if isinstance(graph, Builder):
        return Rewired(graph.n_nodes, graph)
    if callable(graph):
        raise TypeError(
            "rewired takes a graph or a builder, not a function. Move it inside the function, as "
            "in lambda rng: rewired(make_graph(rng))."
        )
    topology = as_topology(graph)
    if topology.is_complete:
        raise ValueError(f"No edge of {topology!r} can move. Use it as it is.")
    return Rewired(topology.n_nodes, topology)


# How many swaps are tried for each edge. More tries leave less of the original graph, and take
# longer. Seeded graphs depend on this number.
_TRIES_FOR_EACH_EDGE = 8
# How many tries pass between asking the processor for a value and reading it. It affects only
# speed.
_AHEAD = 4


def swap_edges(
    adjacency: sparse.csr_array, directed: bool, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return `indptr` and `indices` of a random graph with the same degrees, by double-edge swaps.

    A swap turns the edges a–b and c–d into a–d and c–b. It undoes itself and is as likely in both
    directions, so in the long run none of the graphs that swaps can reach is favoured. They cannot
    reverse a directed triangle. The rows of `adjacency` must be sorted.

    The swaps are made in place in the CSR rows. An edge has one entry in the row of each of its
    ends, and we call these two entries twins. A swap rewrites four entries, so every row keeps its
    length.
    """
    n, n_entries = adjacency.shape[0], adjacency.nnz
    rows = adjacency
    n_sweeps = _TRIES_FOR_EACH_EDGE // 2  # a sweep meets each undirected edge from both ends
    if directed:
        # Row v holds the edges that leave v, and row n + v those that reach it. Only entries of
        # the first n rows are picked, so a sweep meets each edge once.
        rows = sparse.block_array([[None, adjacency], [adjacency.T, None]], format="csr")
        rows.sort_indices()
        n_sweeps = _TRIES_FOR_EACH_EDGE
    indptr = rows.indptr.astype(np.int64)
    neighbour = rows.indices.astype(np.int32)
    # The matrix is symmetric, so sorting the entries by column puts each where its twin stands.
    # That needs sorted rows and a stable sort, which lists column v in the order of row v.
    twin = np.argsort(neighbour, kind="stable")
    for _ in range(n_sweeps):
        partners = rng.integers(max(n_entries, 1), size=n_entries)
        _sweep(indptr, neighbour, twin, partners, n)
    # Keep the first n rows, and turn n + v back into v. The values are only filler.
    swapped = sparse.csr_array((adjacency.data, neighbour[:n_entries] % n, indptr[: n + 1]), (n, n))
    swapped.sort_indices()
    return swapped.indptr.astype(np.int64), swapped.indices.astype(np.uint32)


@kernel
def _sweep(indptr: Array, neighbour: Array, twin: Array, partners: Array, n: int) -> None:
    """Try to swap the edge in each entry i with the edge in entry `partners[i]`.

    `neighbour` and `twin` hold each entry's far end and its twin entry, and are changed in place.
    `entry_a` is the entry of the edge a–b in the row of a, and so on. In a directed graph, the rows
    v and n + v both belong to node v, which is why ends are compared modulo n.
    """
    for entry_a in range(len(partners)):
        _fetch_ahead(indptr, neighbour, twin, partners, entry_a)
        entry_c = partners[entry_a]
        entry_b, entry_d = twin[entry_a], twin[entry_c]
        a, b = neighbour[entry_b], neighbour[entry_a]
        c, d = neighbour[entry_d], neighbour[entry_c]
        makes_self_loop = a == d % n or c == b % n
        if (
            makes_self_loop
            or _are_neighbours(indptr, neighbour, a, d)
            or _are_neighbours(indptr, neighbour, c, b)
        ):
            continue
        neighbour[entry_a], neighbour[entry_d] = d, a
        neighbour[entry_c], neighbour[entry_b] = b, c
        twin[entry_a], twin[entry_d] = entry_d, entry_a
        twin[entry_c], twin[entry_b] = entry_b, entry_c


@inline_kernel
def _fetch_ahead(indptr: Array, neighbour: Array, twin: Array, partners: Array, now: int) -> None:
    """Ask the processor to load what the next tries will read. This changes no result.

    A try follows a chain of four reads at random places in memory, each of which gives the address
    of the next. They are the partner's twin, the node that this names, the start of that node's
    row, and the row itself. So the first is requested 4 · `_AHEAD` tries ahead, the second
    3 · `_AHEAD`, and so on. The entry's own twin and neighbour are read in order, and need none.
    """
    if now + 4 * _AHEAD >= len(partners):
        return
    prefetch(twin, partners[now + 4 * _AHEAD])
    prefetch(neighbour, partners[now + 4 * _AHEAD])
    for entry in (now + 3 * _AHEAD, partners[now + 3 * _AHEAD]):
        prefetch(neighbour, twin[entry])
        prefetch(twin, twin[entry])
        prefetch(indptr, neighbour[entry])
    for entry in (now + 2 * _AHEAD, partners[now + 2 * _AHEAD]):
        prefetch(indptr, neighbour[twin[entry]])
        prefetch(neighbour, indptr[neighbour[entry]])
    prefetch(neighbour, indptr[neighbour[twin[partners[now + _AHEAD]]]])


@inline_kernel
def _are_neighbours(indptr: Array, neighbour: Array, u: int, v: int) -> bool:
    """Return whether u and v are joined. Only the shorter row is read, so hubs cost no more."""
    if indptr[u + 1] - indptr[u] > indptr[v + 1] - indptr[v]:
        u, v = v, u
    is_listed = False
    for entry in range(indptr[u], indptr[u + 1]):
        is_listed |= neighbour[entry] == v
    return is_listed


# --------------------------------------------------------------------------------------------------
# Drawing with igraph
# --------------------------------------------------------------------------------------------------


# igraph has one random generator for the whole process, so only one thread may draw at a time.
_LOCK = threading.Lock()


def draw_with_igraph(model: str, rng: np.random.Generator, *arguments: Any) -> Topology:
    """Return the graph that `igraph.Graph.<model>(*arguments)` draws, with a seed from `rng`.

    igraph is left with its default generator.

    igraph has no call that returns the generator in use, so a user's own cannot be put back.
    """
    igraph = import_igraph()
    with _LOCK:
        igraph.set_random_number_generator(random.Random(int(rng.integers(2**63))))
        try:
            graph = getattr(igraph.Graph, model)(*arguments)
        finally:
            igraph.set_random_number_generator(random)
    ends = np.array(graph.get_edgelist(), dtype=np.int32).reshape(-1, 2)
    return Topology.from_edges(range(graph.vcount()), ends[:, 0], ends[:, 1])
