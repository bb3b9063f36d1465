"""Percolation theory: large random graphs, of which only the degree distribution is known.

`mean_field` uses it for systems in which no network has a load. Nodes then fail by attack, by being
cut off from their network's giant component, or with a node on which they depend.

G₀ is the generating function of the degrees, and G₁ = G₀′ / G₀′(1). Let a random share x of the
nodes and b of the edges be left. An edge leads to the giant component with probability v, and a
live node lies in it with probability g (Callaway and others 2000):

    v = x b (1 − G₁(1 − v)),    g(x) = 1 − G₀(1 − v)

Where two networks depend on each other one to one, and at random, what one loses is a random
attack on the other (Buldyrev and others 2010). If only a share q of the nodes is paired, and the
attack spares the shares p of the networks A and B, then (Parshani, Buldyrev and Havlin 2010)

    x_A = p_A (1 − q (1 − p_B g_B(x_B))),    and the same with A and B exchanged.

`PercolationCascade` runs in the simulations' loop (`engine/loop.py`), which calls `strike` for each
wave of an attack and `advance` for each step. The `Ledger` records each network's totals by step.
Its loads, the coupling matrix and the profiles are there only because that loop expects them.
"""

from functools import cache

import numpy as np

from topocascade._support.checks import error_subject
from topocascade._support.jit import inner_kernel
from topocascade._support.seeds import Seed
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.attacks.waves import Wave, refuse_lines
from topocascade.engine.ledger import ALIVE, Ledger, Stop, advancing, book_failures
from topocascade.engine.loop import BaseCascade
from topocascade.engine.state import Decision
from topocascade.graphs.builders import ErdosRenyi, RandomRegular, ScaleFree
from topocascade.graphs.topology import Topology
from topocascade.model.links import Matched
from topocascade.model.profile import Profile
from topocascade.model.system import System, sample_system

SIMULATE_INSTEAD = "Simulate it instead, with simulate or method='simulation'."

_ROUNDING = 1e-14  # a relative change or a probability this small counts as zero
_NEARLY_ZERO = 1e-100  # the lower end of the search for v, which must leave out the root at 0
# The builders in whose graphs a node's label says nothing about its place.
_LABELLED_AT_RANDOM = (ErdosRenyi, RandomRegular, ScaleFree)


class DegreeDistribution:
    """The share of the nodes that has each degree, which gives the coefficients of G₀.

    `shares_at_edge_end` is the distribution of the degree at the end of a random edge, which gives
    those of G₁. Nodes of degree 0 are left out, since they are never in the giant component.
    """

    def __init__(self, degrees: Array, shares: Array) -> None:
        self.degrees, self.shares = degrees[degrees > 0], shares[degrees > 0]
        ends = self.degrees * self.shares
        self.shares_at_edge_end = ends / ends.sum() if len(ends) else ends

    @classmethod
    def of_graph(cls, topology: Topology) -> "DegreeDistribution":
        if topology.directed:
            raise ValueError(f"it is directed, which the theory does not cover. {SIMULATE_INSTEAD}")
        degrees, counts = np.unique(topology.degree, return_counts=True)
        return cls(degrees, counts / topology.n_nodes)

    @classmethod
    def poisson(cls, mean: float) -> "DegreeDistribution":
        from scipy.stats import poisson

        degrees = np.arange(poisson.ppf(_ROUNDING, mean), poisson.isf(_ROUNDING, mean) + 1)
        return cls(degrees, poisson.pmf(degrees, mean))

    def in_giant(self, left: float) -> float:
        """Return g, the probability that a live node lies in the giant component.

        `left` is x b, the share of the nodes that are left times that of the edges. The equation
        for v is solved by Brent's method.
        """
        from scipy.optimize import brentq

        def excess(v: float) -> float:
            """Return x b (1 − G₁(1 − v)) / v − 1. Dividing by v removes the root at 0."""
            leads_on = float(self.shares_at_edge_end @ _at_least_one(self.degrees - 1, v))
            return left * leads_on / v - 1

        if excess(_NEARLY_ZERO) <= _ROUNDING:  # at or below the percolation threshold
            return 0.0
        v = 1 - _ROUNDING
        if excess(v) < 0:  # otherwise the root is 1, to within rounding
            v = brentq(excess, _NEARLY_ZERO, v, xtol=_NEARLY_ZERO)
        return min(float(self.shares @ _at_least_one(self.degrees, v)), 1.0)


def _at_least_one(tries: Array, chance: float) -> Array:
    """Return 1 − (1 − chance) ** tries, in a form that is accurate for small chances too."""
    return np.asarray(-np.expm1(tries * np.log1p(-chance)))


class RandomGraphs:
    """A system without load as the theory sees it: each network's size and degree distribution.

    `erdos_renyi` has its exact limit, the Poisson distribution. Any other builder is represented by
    the degrees of one graph that it builds.
    """

    keeps_all_load = False

    def __init__(self, system: System, seed: Seed) -> None:
        drawn = cache(lambda: sample_system(system, seed))
        self.system, self.degrees, sizes = system, [], []
        for name, network in system.networks.items():
            graph = network.topology
            if isinstance(graph, ErdosRenyi):
                self.degrees.append(DegreeDistribution.poisson(graph.mean_degree))
            else:
                graph = graph if isinstance(graph, Topology) else drawn().networks[name].topology
                with error_subject(f"Network {name!r}"):
                    self.degrees.append(DegreeDistribution.of_graph(graph))
            sizes.append(graph.n_nodes)
        self.sizes = np.array(sizes, dtype=float)
        self.connected = np.array([bool(n.connected) for n in system.networks.values()])
        # q, the share of the nodes that depend on a partner.
        self.paired_share = system.links.share if isinstance(system.links, Matched) else 1.0
        if system.dependencies:
            self.check_pairing()

    def check_pairing(self) -> None:
        """Refuse networks whose nodes are not paired one to one, at random."""
        system = self.system
        by_links = system.dependencies == "links" and len(self.sizes) == 2
        links = Matched(system.links.by) if isinstance(system.links, Matched) else system.links
        if not system.dependencies or (by_links and links in (None, Matched("label"))):
            at_random = self._labels_say_nothing()
        else:
            at_random = by_links and links == Matched("random")
        if at_random and np.ptp(self.sizes) == 0:
            return
        raise ValueError(
            "Percolation theory covers networks of one size whose nodes are paired one to one, at "
            "random: two with links=matched(by='random') and dependencies='links'. Equal labels "
            "will do if all networks but one are from erdos_renyi, random_regular or scale_free. "
            f"{SIMULATE_INSTEAD}"
        )

    def _labels_say_nothing(self) -> bool:
        """Return whether a label's place in one graph says nothing of its place in another."""
        graphs = [network.topology for network in self.system.networks.values()]
        others = [graph for graph in graphs if not isinstance(graph, _LABELLED_AT_RANDOM)]
        if len(others) == 1 < len(graphs) and isinstance(others[0], Topology):
            return set(others[0].labels) == set(range(others[0].n_nodes))
        return len(others) <= 1


@inner_kernel
def _take_step(rows: Array, matrices: Array, step: int, alive: Array) -> None:
    """Record in the ledger's `rows` that each network is down to these numbers of live nodes."""
    for j in range(len(alive)):
        book_failures(rows[step], j, max(rows[step, ALIVE, j] - alive[j], 0.0), 0.0, 0.0)
        rows[step, ALIVE, j] = alive[j]  # not by subtraction, so that none is exactly 0


_advance = advancing(_take_step)


class PercolationCascade(BaseCascade):
    """A cascade under percolation theory, which follows shares of nodes, network by network.

    A network's live share is `spared * supported * attached`. The first two act like a random
    removal of nodes, so their product is the x of the equations.

    Attributes:
        spared: The share of its nodes that no attack has taken.
        supported: The share whose partners have not failed by their own network's doing.
        attached: Of those nodes, the share that has not been cut off.
        uncut: The share of its edges that no attack has taken.
    """

    counts = np.float64

    def __init__(self, graphs: RandomGraphs) -> None:
        k = len(graphs.sizes)
        self.graphs = graphs
        self.spared, self.supported, self.attached, self.uncut = np.ones((4, k))
        ledger = Ledger(graphs.sizes, np.zeros(k), np.full(k, np.inf))
        super().__init__(graphs.system.names, np.arange(k), ledger)

    def strike(self, wave: Wave) -> None:
        """Remove a random share of one network's nodes or edges."""
        j, row = wave.network, self.ledger.rows[self.step]
        if wave.of == "edges":
            if isinstance(graph := self.graphs.system.networks[self.names[j]].topology, Topology):
                refuse_lines(self.names[j], graph)
            self.uncut[j] = max(self.uncut[j] - wave.size, 0)
        elif (alive := row[ALIVE, j]) > 0:
            wanted = wave.size * self.graphs.sizes[j]
            share = 1.0 if wanted >= alive * (1 - _ROUNDING) else wanted / alive
            self.spared[j] *= 1 - share
            book_failures(row, j, share * alive, 0.0, 0.0)

    def _in_giant(self, left: Array) -> Array:
        """Return each network's g, if these shares of its nodes are left."""
        pairs = zip(self.graphs.degrees, left * self.uncut, strict=True)
        return np.array([degrees.in_giant(share) for degrees, share in pairs])

    def _attached_next(self) -> Array:
        """Return the next `attached`. Only a network with `connected=` loses cut-off nodes."""
        if not self.graphs.connected.any():
            return self.attached
        return np.where(self.graphs.connected, self._in_giant(self.spared * self.supported), 1.0)

    def is_stable(self) -> bool:
        """Return whether no more nodes are about to be cut off.

        That needs a look, since nodes may start cut off, or be cut off by an attack on edges.
        """
        return bool((self._attached_next() >= self.attached * (1 - 1e3 * _ROUNDING)).all())

    def advance(self, decision: Decision, last: int, stop: Stop) -> int:
        """Take one step, in which cut-off nodes fail, and so do the partners of earlier losses."""
        attached = self._attached_next()
        if self.graphs.system.dependencies:  # there are two networks, and each supports the other
            paired, partner_lives = self.graphs.paired_share, (self.spared * self.attached)[::-1]
            self.supported = (1 - paired) + paired * partner_lives
        self.attached = attached
        alive = self.graphs.sizes * self.spared * self.supported * self.attached
        record = self.ledger.rows, self.ledger.matrices
        return _advance(*record, decision.matrix, self.step, self.step + 1, stop, alive)

    def giant_components(self) -> Array:
        """Return the number of nodes in each network's giant component."""
        left = self.spared * self.supported
        return np.asarray(left * self._in_giant(left) * self.graphs.sizes)

    def mutual_component(self) -> float:
        """Return the share of the nodes in the mutual giant component, by fixed-point iteration.

        The nodes left to a network are those that are spared in all networks, and that lie in the
        giant components of all the others.
        """
        self.graphs.check_pairing()
        if self.graphs.system.dependencies and self.graphs.paired_share < 1:
            raise ValueError(
                "mutual_component needs a partner for every node, and these links pair only a "
                "share of them. Measure 'largest_component' instead."
            )
        spared, inside = self.spared.prod(), np.ones(len(self.spared))
        while True:
            check_cancelled()
            before = inside.prod()
            # `inside` is each network's g, so `before / inside` is the product over the others.
            inside = self._in_giant(spared * before / inside)
            if inside.prod() == 0 or inside.prod() >= before * (1 - _ROUNDING):
                return float(spared * inside.prod())

    @property
    def served(self) -> float:
        return float(self.survivors.sum() / self.graphs.sizes.sum())

    def initial(self, network: int) -> Profile:
        """Return the distribution of nodes without load: infinite free space, and a load of 0."""
        return Profile.from_nodes(np.full(1, np.inf), np.zeros(1))

    def actual(self, network: int, reach: float) -> Profile:
        return self.initial(network)


def percolates(system: System) -> bool:
    """Return whether the system is one for this theory: no network has a load or a flow."""
    return all(n.load is None and n.flow is None for n in system.networks.values())
