"""A system as the random-graph theory sees it: degrees, loads and links, without single nodes.

The theory (`random_graph.py`) replaces each graph by the *ensemble* of all graphs with its degrees,
which is the configuration model. Of a network it keeps two independent distributions:

- `Degrees` sorts the nodes into *degree classes*, by their number of neighbours.
- A list of `LoadClass` gives the joint distribution of initial load L and free space S.

Of the links it keeps which networks a failed node can reach, and the degree class of its *partner*,
which is the node linked to it in another network. What does not fit this picture is refused here.

A `Described` holds a network's `load` and its `limit`, each a number, a distribution or an array by
node. Its `argument` says whether the limit is the "free_space", the "capacity" (S = limit - L) or
the "tolerance" (S = limit · L). Its `free_space` is None unless one is added on top of a tolerance.
Its `profile` is a table of P[S ≥ x] (the row `TAIL_SHARE`) at ascending values x (the row
`FREE_SPACE`), with a further row for the load that those nodes hold. The nodes that the last column
still counts have infinite free space.
"""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import error_subject
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.engine.ledger import APART, JOINED, OPEN
from topocascade.graphs.builders import ErdosRenyi
from topocascade.graphs.topology import Topology
from topocascade.model.distributions import Distribution
from topocascade.model.draw import joined_groups
from topocascade.model.links import LinkedNodes, Matched, linked_nodes, network_pairs
from topocascade.model.network import described_on_nodes
from topocascade.model.overload import TIE
from topocascade.model.profile import (
    FREE_SPACE,
    TAIL_SHARE,
    Described,
    Profile,
    initial_mean_load,
)
from topocascade.model.system import System, links_of, sample_system, sparse_names
from topocascade.theory.percolation import SIMULATE_INSTEAD

# All these constants are round numbers, which trade precision against time.
# Up to this degree, a node's live neighbours are counted exactly.
MOST_COUNTED = 48
# Higher degrees are put into bins, each this many times as high as the one before.
_DEGREE_RATIO = 1.2
# This is the same ratio for the bins of `Degrees.counts`. They count a failed node's *receivers*,
# which are the live nodes that take its load.
_RECEIVER_RATIO = 1.05
# A distribution of load is represented by this many equally likely values. They are then merged
# into at most `_INDEPENDENT_LOADS` if free space is independent of load, or `_DEPENDENT_LOADS`.
_LOAD_QUANTILES = 4096
_INDEPENDENT_LOADS, _DEPENDENT_LOADS = 32, 12
# Per-node values are refused if their correlation with the degree is stronger than this, and also
# more than four standard errors from zero.
_WEAK_CORRELATION = 0.1


# --------------------------------------------------------------------------------------------------
# Degrees
# --------------------------------------------------------------------------------------------------


class Degrees:
    """A network's degree classes. They are of two kinds.

    The first classes are *counted*: a node of class n has exactly n neighbours. The others are
    *Poisson*: a node has a Poisson number of neighbours, with the class's mean. When neighbours are
    removed at random, a node moves to a lower counted class, but stays in its Poisson class, whose
    mean falls. So one Poisson class describes an Erdős–Rényi graph exactly. Poisson classes also
    stand for hubs, for which counting would cost much time and change little.

    Attributes:
        shares: The share of the nodes in each class.
        means: The mean degree of each class.
        n_counted: The number of counted classes.
        counts: The numbers of neighbours that are told apart: 0, 1, 2, … and then wider bins.
    """

    def __init__(self, shares: Array, means: Array, n_counted: int) -> None:
        from scipy.special import comb

        self.shares, self.means, self.n_counted = shares, means, n_counted
        # The last bin lies so far out that a Poisson number all but never exceeds it.
        highest = means.max() + 8 * np.sqrt(means.max()) + 8
        upper_ends = [0]
        while upper_ends[-1] < highest:
            last = upper_ends[-1]
            upper_ends.append(last + 1 if last <= MOST_COUNTED else int(last * _RECEIVER_RATIO))
        self._upper_ends = np.array(upper_ends)
        # A bin stands for the number in its middle.
        self.counts = self._upper_ends - (np.diff(self._upper_ends, prepend=-1) - 1) / 2
        # For `thinning`: a row is the number of neighbours before, and a column the number after.
        before, self._after = np.ogrid[:n_counted, :n_counted]
        self._removed = np.maximum(before - self._after, 0)
        self._ways = comb(before, self._after)

    @classmethod
    def poisson(cls, mean: float) -> "Degrees":
        """Return the single class of an Erdős–Rényi graph with this mean degree."""
        return cls(np.ones(1), np.array([float(mean)]), 0)

    @classmethod
    def of_nodes(cls, degree: Array) -> tuple["Degrees", Array]:
        """Return the classes of a graph whose nodes have these degrees, and each node's class."""
        is_hub = degree > MOST_COUNTED
        n_counted = int(degree[~is_hub].max(initial=-1)) + 1
        hub_bin = np.floor(np.log(degree[is_hub] / MOST_COUNTED) / np.log(_DEGREE_RATIO))
        hub_class = np.unique(hub_bin, return_inverse=True)[1]
        hub_means = np.bincount(hub_class, degree[is_hub]) / np.bincount(hub_class)
        node_class = degree.astype(np.int64)
        node_class[is_hub] = n_counted + hub_class
        means = np.concatenate([np.arange(n_counted), hub_means])
        shares = np.bincount(node_class, minlength=len(means)) / len(degree)
        return cls(shares, means, n_counted), node_class

    def live_means(self, live: float) -> Array:
        """Return each class's mean number of neighbours, once the share `live` of them is left."""
        means = self.means.copy()
        means[self.n_counted :] *= live
        return means

    def thinning(self, removed: float) -> Array:
        """Return the chance to move from each class (row) to each (column), by binomial thinning.

        `removed` is the probability with which each neighbour is taken away.
        """
        matrix, n = np.eye(len(self.means)), self.n_counted
        matrix[:n, :n] = self._ways * (1 - removed) ** self._after * removed**self._removed
        return matrix

    def neighbour_counts(self, live: float, removed: float) -> Array:
        """Return the chance that a node of each class (row) has each of `counts` neighbours.

        The share `live` of all neighbours was left, and each is now removed with the chance
        `removed`.
        """
        from scipy.special import pdtr  # the Poisson distribution function

        n = self.n_counted
        chances = np.zeros((len(self.means), len(self.counts)))
        chances[:n, :n] = self.thinning(removed)[:n, :n]
        at_most = pdtr(self._upper_ends, self.means[n:, None] * live * (1 - removed))
        at_most[:, -1] = 1
        chances[n:] = np.diff(at_most, prepend=0).clip(0)
        return chances

    def initial_classes(self, live: float) -> Array:
        """Return the chance that a node now in each class (row) began in each (column).

        It is Bayes' rule, where the share `live` of all neighbours is left.
        """
        joint = self.thinning(1 - live).T * self.shares
        totals = joint.sum(axis=1, keepdims=True)
        chances: Array = np.divide(joint, totals, out=np.eye(len(joint)), where=totals > 0)
        return chances


# --------------------------------------------------------------------------------------------------
# Loads and free space
# --------------------------------------------------------------------------------------------------


class LoadClass(NamedTuple):
    """A share of a network's nodes, among which load and free space are independent."""

    share: float
    profile: Profile  # their distribution of free space
    loads: Array  # the values of their initial load
    chances: Array  # and the probability of each

    @property
    def mean_load(self) -> float:
        return float(self.loads @ self.chances)

    @property
    def most_free_space(self) -> float:
        table = self.profile.table
        return np.inf if table[TAIL_SHARE, -1] > 0 else float(table[FREE_SPACE, -1])

    def surviving(self, extra: Array) -> Array:
        """Return P[a node is in this class, and S ≥ q], for each extra load q. A tie survives."""
        free, tail = self.profile.table[[FREE_SPACE, TAIL_SHARE]]
        # `TIE` is the simulation's relative tolerance, within which a load equals its capacity.
        needed = extra - TIE * (extra + (self.mean_load or 1))
        return np.asarray(self.share * np.interp(needed, free, tail))


def load_classes(described: Described) -> list[LoadClass]:
    """Return one class if free space is independent of load, and else one for each bin of loads."""
    load, limit = described.load, described.limit
    loads = _quantiles(load) if isinstance(load, Distribution) else np.atleast_1d(load)
    are_paired = isinstance(load, np.ndarray) and isinstance(limit, np.ndarray)
    if np.ptp(loads) == 0 or (described.argument == "free_space" and not are_paired):
        bins = _load_bins(loads, _INDEPENDENT_LOADS)
        means = np.array([loads[members].mean() for members in bins])
        chances = np.array([members.mean() for members in bins])
        return [LoadClass(1.0, described.profile, means, chances)]

    classes = []
    for members in _load_bins(loads, _DEPENDENT_LOADS):
        if isinstance(load, np.ndarray):
            of_members: dict[str, Any] = {
                name: values[members]
                for name, values in vars(described).items()
                if isinstance(values, np.ndarray)
            }
            part = replace(described, **of_members)
        else:
            part = _with_loads(described, loads[members])
        mean = loads[members].mean(keepdims=True)
        classes.append(LoadClass(members.mean(), part.profile, mean, np.ones(1)))
    return classes


def _with_loads(described: Described, loads: Array) -> Described:
    """Return the description with these values in place of its distribution of load.

    Limits that are given node by node are independent of a random load. But a `Described` pairs
    arrays by position, so the loads are repeated in a scrambled order until each node has one.
    """
    for limit in (described.limit, described.free_space):
        if isinstance(limit, np.ndarray):
            golden = (np.arange(len(limit)) * (np.sqrt(5) - 1) / 2) % 1  # evenly spread over [0, 1)
            return replace(described, load=loads[(golden * len(loads)).astype(int)])
    return replace(described, load=loads)


def _quantiles(distribution: Distribution) -> Array:
    """Return equally likely values that have the distribution's shape, and exactly its mean."""
    cells = distribution.cells()
    upper = np.cumsum(cells.mass) / cells.mass.sum()
    lower = np.append(0, upper[:-1])
    values: Array = np.interp(
        (np.arange(_LOAD_QUANTILES) + 0.5) / _LOAD_QUANTILES,
        np.column_stack([lower, upper]).ravel(),
        np.column_stack([cells.low, cells.high]).ravel(),
    )
    # A heavy tail holds part of the mean beyond the last quantile, which therefore takes it.
    values[-1] += _LOAD_QUANTILES * (distribution.mean() - values.mean())
    return values


def _load_bins(loads: Array, count: int) -> list[Array]:
    """Return masks that divide the loads into at most `count` bins of neighbouring values.

    Half of a bin's weight is its share of the nodes and half its share of the load, so that a heavy
    tail gets bins of its own.
    """
    ascending = np.sort(loads)
    weight = np.cumsum(ascending + (ascending.mean() or 1))
    edges = ascending[np.searchsorted(weight, weight[-1] * np.arange(1, count) / count)]
    bin_of = np.searchsorted(edges, loads)
    return [bin_of == index for index in np.unique(bin_of)]


def _check_independent_of_degree(described: Described, degree: Array) -> None:
    """Refuse per-node values that go with the degree, as `load="degree"` does."""
    for name, values in vars(described).items():
        if not isinstance(values, np.ndarray):
            continue
        # Ranks are not thrown off by a heavy tail, or by infinite capacities.
        ranks = [np.searchsorted(np.sort(column), column) for column in (values, degree)]
        if min(np.ptp(column) for column in ranks) == 0:
            continue
        correlation = np.corrcoef(ranks[0], ranks[1])[0, 1]
        if abs(correlation) > max(_WEAK_CORRELATION, 4 / np.sqrt(len(degree))):
            raise ValueError(
                f"its {described.argument if name == 'limit' else name} goes with its degrees "
                f"(rank correlation {correlation:.2f}), and the random-graph theory takes them as "
                f"independent. {SIMULATE_INSTEAD}"
            )


# --------------------------------------------------------------------------------------------------
# The whole system
# --------------------------------------------------------------------------------------------------


class Ensemble:
    """Each network's degrees and loads, and the statistics of the links between the networks.

    Two networks are *joined* if a chain of links and complete networks leads from one to the other.
    A failed node's *access* to a joined network is `OPEN` if that is its own, is complete, or holds
    its partner. Otherwise it is `JOINED`, and load goes there only if no open network has a live
    node. With `fallback="drop"` that last resort is not used. All other networks are `APART`, and
    never get the node's load.

    Attributes:
        loss: The share of a failed node's load that is lost as it is released.
        drops_load: Whether load that finds no receiver is dropped.
        sizes: Each network's number of nodes.
        is_complete: Whether each is complete. Such a network has one class, without neighbours,
            since all that it gets is spread evenly.
        degrees: Each network's degree classes.
        load_classes: Each network's load classes.
        profiles: Each network's initial distribution of free space and load, for strategies.
        groups: For each network, the index of the first one that it is joined to, or its own if
            that is lower. So all are 0 if all networks are joined.
        accesses: For each network, pairs of a share of its nodes and their access to each network.
        partners: `partners[i, j][c, d]` is the chance that a linked node of class c in network i
            has a partner of class d in network j. The key is missing if j is complete or no link
            runs between the two.
        keeps_all_load: Whether no load is lost before a collapse.
    """

    def __init__(self, system: System, seed: Seed) -> None:
        self.names, self.loss = system.names, system.loss
        self.drops_load = system.fallback == "drop"
        self.is_complete = [name not in sparse_names(system) for name in system.names]
        self.degrees: list[Degrees] = []
        self.load_classes: list[list[LoadClass]] = []
        self.profiles: list[Profile] = []
        # Random graphs are drawn only if one is needed, and then once.
        drawn = cache(lambda: sample_system(system, seed))
        links_follow_degrees = isinstance(system.links, Matched) and "degree" in system.links.by
        # Only the size and labels of these are used. A random graph's edges come from `drawn`.
        nodes: dict[str, Topology] = {}
        node_classes: list[Array] = []
        for index, (name, network) in enumerate(system.networks.items()):
            with error_subject(f"Network {name!r}"):
                nodes[name], described = described_on_nodes(network, seed.child(index))
                if not np.isfinite(initial_mean_load(described.profile)):
                    raise ValueError("its load has no finite mean. Choose a lighter tail.")
            graph = network.topology
            has_arrays = any(isinstance(value, np.ndarray) for value in vars(described).values())
            node_class = np.broadcast_to(0, nodes[name].n_nodes)
            if self.is_complete[index]:
                degrees = Degrees.poisson(0)
            elif isinstance(graph, ErdosRenyi) and not (links_follow_degrees or has_arrays):
                degrees = Degrees.poisson(graph.mean_degree)  # the exact limit, without a draw
            else:
                graph = graph if isinstance(graph, Topology) else drawn().networks[name].topology
                with error_subject(f"Network {name!r}"):
                    if graph.directed:
                        raise ValueError(
                            f"it is directed, which the theory does not cover. {SIMULATE_INSTEAD}"
                        )
                    _check_independent_of_degree(described, graph.degree)
                degrees, node_class = Degrees.of_nodes(graph.degree)
            self.degrees.append(degrees)
            self.load_classes.append(load_classes(described))
            self.profiles.append(described.profile)
            node_classes.append(node_class)
        self.sizes = np.array([topology.n_nodes for topology in nodes.values()], dtype=float)

        has_one_class = all(len(degrees.shares) == 1 for degrees in self.degrees)
        has_default_labels = all(isinstance(graph.labels, range) for graph in nodes.values())
        # By default (None), equal labels are linked. With the labels 0, 1, 2, … and equal sizes,
        # each of these three options gives every node one partner in every other network.
        is_matched = system.links in (None, Matched("label"), Matched("random"))
        if has_one_class and has_default_labels and is_matched and np.ptp(self.sizes) == 0:
            # All nodes are linked alike, so one stands for all, however many there are.
            one = np.zeros(1, dtype=int)
            node_classes = [one] * len(nodes)
            links = dict.fromkeys(network_pairs(len(nodes)), (one, one))
        else:
            links = linked_nodes(nodes, links_of(system, seed))
        self.groups = joined_groups(system, links)
        self._summarise_links(links, node_classes)
        self.keeps_all_load = not (self.groups.any() or self.loss or self.drops_load)

    def _summarise_links(self, links: LinkedNodes, node_classes: list[Array]) -> None:
        """Set `partners` and `accesses` from the links, given each node's degree class."""
        k = len(self.names)
        is_linked = [np.zeros((len(classes), k), dtype=bool) for classes in node_classes]
        self.partners: dict[tuple[int, int], Array] = {}
        for (first, second), ends in links.items():
            for i, j, (here, there) in (first, second, ends), (second, first, ends[::-1]):
                # A complete network spreads load over all its nodes, so partners play no part.
                if self.is_complete[j] or not len(here):
                    continue
                # Node `here[n]` of network i is linked to `there[n]` of j. Keep each link once,
                # sorted by `here`, so that a node with several links shows as a repeat.
                pairs = np.unique(here * len(node_classes[j]) + there)
                here, there = np.divmod(pairs, len(node_classes[j]))
                if (np.diff(here) == 0).any():
                    raise ValueError(
                        f"A node of network {self.names[i]!r} is linked to several in "
                        f"{self.names[j]!r}, and the random-graph theory covers one-to-one links "
                        f"only. {SIMULATE_INSTEAD}"
                    )
                is_linked[i][here, j] = True
                joint = np.zeros((len(self.degrees[i].shares), len(self.degrees[j].shares)))
                np.add.at(joint, (node_classes[i][here], node_classes[j][there]), 1)
                # A class without any link is given the partners of all classes together.
                joint[~joint.any(axis=1)] = joint.sum(axis=0)
                self.partners[i, j] = joint / joint.sum(axis=1, keepdims=True)

        self.accesses: list[list[tuple[float, Array]]] = []
        for i in range(k):
            is_joined = self.groups == self.groups[i]
            is_open_to_all = (np.arange(k) == i) | (is_joined & self.is_complete)
            # This is the access to each network that is not open to the node.
            closed = np.where(is_joined & (not self.drops_load), JOINED, APART)
            patterns, counts = np.unique(is_linked[i], axis=0, return_counts=True)
            accesses = np.where(patterns | is_open_to_all, OPEN, closed).astype(np.int8)
            self.accesses.append(list(zip(counts / counts.sum(), accesses, strict=True)))
