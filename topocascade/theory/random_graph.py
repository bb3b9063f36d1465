"""The theory of load sharing on very large random graphs, which is `method="random_graph"`.

On a sparse graph a failed node's load goes to a few neighbours, so the survivors do not all carry
the same extra load, as the mean field assumes. But a large random graph looks like a tree around
each node. As long as a node lives, its neighbours therefore fail independently of each other, and
its extra load is a sum of independent amounts. Burkholz and Schweitzer (arXiv:1701.06970) treat one
network in this way. Here it is done for coupled networks, with the coupling matrix M. In each step:

1. Network i has a mass f(c, ℓ) of nodes that have just failed, by degree class c and load ℓ.
2. Such a node has m receivers in network j, with a probability P(m | c). In its own network they
   are its live neighbours. In another they are its partner, which is the node linked to it, and the
   partner's live neighbours.
3. So m f(c, ℓ) P(m | c) amounts of the size M[i, j] ℓ / m reach network j. If m = 0, the load is
   spread evenly over j's live nodes, or dropped if the system has `fallback="drop"`. A complete
   network takes all evenly.
4. Each live node of j gets a random sum of these amounts, and fails if it exceeds its free space.

This module has the steps 1 to 3, and `extra_load.py` has step 4. `ensemble.py` supplies the degree
classes, loads and links.

A node's *degree class* is its number of live neighbours, so it falls as they fail. Hubs and the
nodes of an Erdős–Rényi graph instead stay in a class with a Poisson number of neighbours, whose
mean falls. A network's `live_neighbours` is not a count, but the chance that an original neighbour
is still counted as live. Neighbours that have just failed are counted until they have sent their
load. Large numbers of neighbours are binned, and `degrees.counts` has each bin's middle value.

For one network the theory is exact as the graph grows, up to the grids on which it is computed. For
linked networks it is an approximation: it takes the amounts from other networks as independent,
although a partner and its neighbours receive together, and so tend to fail together.

`RandomGraphCascade` runs in the simulations' loop (`engine/loop.py`), which calls `strike` for each
wave of an attack and `advance` for each step. The `Ledger` records each network's totals by step.

In a row of the ledger, `WAITING` is the load of the nodes that have just failed, and `EXTRA` the
mean load received so far. A node's *access* to a network is `OPEN` if that network is its own, is
complete, or holds its partner. If no open network has a live node, the load can go to those that
are joined to its network by a chain of links, where it is spread evenly.
"""

from collections.abc import Iterator

import numpy as np

from topocascade._support.jit import inner_kernel, lean_kernel
from topocascade._support.types import Array
from topocascade.attacks.waves import Wave
from topocascade.engine.ledger import (
    ALIVE,
    EXTRA,
    FAILED,
    LOAD,
    LOST,
    OPEN,
    RECEIVED,
    WAITING,
    Ledger,
    Stop,
    advancing,
    open_shares,
)
from topocascade.engine.loop import BaseCascade
from topocascade.engine.state import Decision
from topocascade.model.profile import Profile, shifted
from topocascade.theory.ensemble import Ensemble
from topocascade.theory.extra_load import Amounts, Arrivals, ExtraLoads
from topocascade.theory.percolation import SIMULATE_INSTEAD, DegreeDistribution

# An attack that is within this relative error of all live nodes takes them all.
_ROUNDING = 1e-12
# Ever fewer nodes fail in a step, but never none. The cascade is ended once they, and their load,
# are this share of what is alive. That is a round number, well below the error of the grids.
_NEGLIGIBLE = 1e-7


class RandomGraphCascade(BaseCascade):
    """A cascade under the random-graph theory. Its counts of nodes are not whole numbers."""

    counts = np.float64  # the type of a count of nodes, unrelated to `degrees.counts`

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble
        mean_loads = [sum(c.share * c.mean_load for c in each) for each in ensemble.load_classes]
        # `typical_load` sets the scale of the grid of extra loads.
        self.networks = [
            ExtraLoads(degrees, classes, typical_load=max(mean_loads) or 1)
            for degrees, classes in zip(ensemble.degrees, ensemble.load_classes, strict=True)
        ]
        sizes = ensemble.sizes
        # The total capacities are not tracked, and are entered as infinite.
        ledger = Ledger(sizes, sizes * mean_loads, np.full(len(sizes), np.inf))
        super().__init__(ensemble.names, ensemble.groups, ledger, ensemble.loss)

    def strike(self, wave: Wave) -> None:
        """Fail a random share of a network's live nodes."""
        j, row = wave.network, self.ledger.rows[self.step]
        alive, wanted = row[ALIVE, j], wave.size * self.ensemble.sizes[j]
        if alive > 0:
            self.networks[j].attack(1.0 if wanted >= alive * (1 - _ROUNDING) else wanted / alive)
            self._record(row, j)

    def advance(self, decision: Decision, last: int, stop: Stop) -> int:
        """Take one step under the decision's matrix, and return its number.

        `last` is the latest step allowed, which a single step never passes. `stop` says when a
        collapse may be called early.
        """
        rows, matrices = self.ledger.rows, self.ledger.matrices
        step = _start_row(rows, matrices, decision.matrix, self.step, self.step + 1, stop)
        row, alive, sizes = rows[step], rows[step - 1, ALIVE], self.ensemble.sizes
        neighbour_failed = [network.chance_that_neighbour_failed() for network in self.networks]

        # What is on its way to each network, in numbers of amounts and in load. Amounts from
        # neighbours are kept apart from those over links, since each also costs its receiver a
        # live neighbour.
        from_neighbours: list[list[Amounts]] = [[] for _ in sizes]
        from_links: list[list[Amounts]] = [[] for _ in sizes]
        evenly = np.zeros(len(sizes))
        for i, network in enumerate(self.networks):
            released = sizes[i] * network.failed_load() * (1 - self.loss)
            for part, access in self.ensemble.accesses[i] if network.failed else ():
                # `part` is the share of i's nodes that have this access to the networks.
                # The matrix row is scaled to the networks that these nodes can reach, and written
                # into `shares`. If there is none, their load is lost.
                shares = np.empty(len(sizes))
                if not _shares_sent(matrices[step, i], access, alive, shares):
                    row[LOST, i] += part * released
                for j in np.flatnonzero(shares).tolist():
                    if self.ensemble.is_complete[j] or access[j] != OPEN:
                        evenly[j] += part * shares[j] * released
                        continue
                    receivers = self._receiver_counts(i, j, neighbour_failed[j])
                    for amounts, stranded in self._divide(i, j, receivers, part, shares[j]):
                        (from_neighbours if i == j else from_links)[j].append(amounts)
                        if self.ensemble.drops_load:
                            row[LOST, i] += stranded
                        else:
                            evenly[j] += stranded

        for j, network in enumerate(self.networks):
            if alive[j] > 0:
                own, linked = Amounts.joined(from_neighbours[j]), Amounts.joined(from_links[j])
                in_amounts = sizes[j] * (own.number * own.mean + linked.number * linked.mean)
                row[RECEIVED, j] = in_amounts + evenly[j]
                row[EXTRA, j] += row[RECEIVED, j] / alive[j]
                own = self._fit_to_edges(j, own, neighbour_failed[j])
                network.receive(Arrivals(own, linked, evenly[j] / alive[j]), neighbour_failed[j])
            else:
                network.failed = []
            self._record(row, j)
        self._end_if_negligible(row)
        return step

    def _end_if_negligible(self, row: Array) -> None:
        """Forget the last step's failures if they are too few to matter, so that the loop ends."""
        totals = row.sum(axis=1)
        if (totals[[FAILED, WAITING]] <= _NEGLIGIBLE * totals[[ALIVE, LOAD]]).all():
            row[FAILED] = row[WAITING] = 0
            for network in self.networks:
                network.failed = []

    def _receiver_counts(self, i: int, j: int, neighbour_failed: float) -> Array:
        """Return P(m | c), the chance that a failed node of i has m receivers in network j.

        The rows are i's degree classes, and the columns are the `counts` of j's degrees.
        `neighbour_failed` is the chance that a neighbour in j has just failed.

        `neighbour_counts(live, removed)` gives such a table for nodes that had the share `live` of
        their original neighbours left, and now lose each with the chance `removed`.
        """
        sender, target = self.networks[i], self.networks[j]
        if i == j:
            return target.degrees.neighbour_counts(target.live_neighbours, neighbour_failed)
        # The product leads from the sender's present class, through its class before the attack,
        # to the partner's class before the attack. So the partner starts with all its neighbours,
        # and `removed` covers every failure in j so far.
        partner = (
            sender.degrees.initial_classes(sender.live_neighbours) @ self.ensemble.partners[i, j]
        )
        removed = 1 - target.live_neighbours * (1 - neighbour_failed)
        chances: Array = partner @ target.degrees.neighbour_counts(1.0, removed)
        # If the partner itself is alive, there is one receiver more.
        partner_alive = min(target.live_by_class().sum(), 1)
        # Of a bin that is w numbers wide, only the share 1 / w then moves to the next.
        one_more = chances[:, :-1] * partner_alive / np.diff(target.degrees.counts)
        chances[:, :-1] -= one_more
        chances[:, 1:] += one_more
        return chances

    def _divide(
        self, i: int, j: int, receivers: Array, part: float, share: float
    ) -> Iterator[tuple[Amounts, float]]:
        """Yield the amounts that i's failed nodes send to j, and the load that finds no receiver.

        The share `part` of them each send the share `share` of their load, and `receivers` is
        P(m | c). `Amounts` pairs the size of each amount with how many arrive per initial node of
        j. Its `number` is the sum of those numbers, and its `mean` the mean size.
        """
        sizes, m = self.ensemble.sizes, self.networks[j].degrees.counts[1:, None]
        # `masses[c, k]` is the share of i's nodes that just failed in class c with `loads[k]`.
        for loads, masses in self.networks[i].failed:
            sent = loads * share * (1 - self.loss)
            senders = part * sizes[i] * (receivers.T @ masses)  # by m and by load
            amounts = Amounts((sent / m).ravel(), (m * senders[1:] / sizes[j]).ravel())
            yield amounts, float(senders[0] @ sent)

    def _fit_to_edges(self, j: int, amounts: Amounts, neighbour_failed: float) -> Amounts:
        """Return one amount for each edge from a failed node to a live one, with the same total.

        Step 4 draws one amount for each failed neighbour, so their mean must be the mean per edge.
        There can be too few: a node that keeps no load in its own network sends none, so zeros are
        added. And since large numbers of receivers are binned, there can be slightly too many,
        which are then made fewer and larger.
        """
        network = self.networks[j]
        means = network.degrees.live_means(network.live_neighbours)
        edges = neighbour_failed * float(network.live_by_class() @ means)
        if amounts.number > edges > 0:
            excess = amounts.number / edges
            return Amounts(amounts.sizes * excess, amounts.numbers / excess)
        return Amounts.joined([amounts, Amounts(np.zeros(1), np.array([edges - amounts.number]))])

    def _record(self, row: Array, j: int) -> None:
        """Write network j's totals into a row of the ledger."""
        network, size = self.networks[j], self.ensemble.sizes[j]
        row[ALIVE, j] = size * network.live_by_class().sum()
        row[LOAD, j] = size * network.live_load()
        row[FAILED, j] = size * network.failed_by_class().sum()
        row[WAITING, j] = size * network.failed_load()

    def initial(self, network: int) -> Profile:
        """Return a network's distribution of load and free space before the attack."""
        return self.ensemble.profiles[network]

    def actual(self, network: int, reach: float) -> Profile:
        """Return that distribution among its live nodes now.

        `reach`, the free space up to which the caller needs it, is unused: all of it is returned.
        """
        if self.ensemble.is_complete[network]:
            # All its live nodes have the same extra load, which is `offset`.
            return shifted(self.initial(network), self.networks[network].offset)
        return self.networks[network].profile()

    def giant_components(self) -> Array:
        """Return the number of nodes in each network's giant component.

        The edges among the live nodes are still matched at random, so percolation theory applies to
        their numbers of live neighbours.
        """
        inside = []
        for network, is_complete in zip(self.networks, self.ensemble.is_complete, strict=True):
            live, degrees = network.live_by_class(), network.degrees
            in_giant = 1.0
            if live.any() and not is_complete:
                removed = network.chance_that_neighbour_failed()
                shares = live @ degrees.neighbour_counts(network.live_neighbours, removed)
                in_giant = DegreeDistribution(degrees.counts, shares / live.sum()).in_giant(1.0)
            inside.append(live.sum() * in_giant)
        return np.asarray(self.ensemble.sizes * inside)

    def mutual_component(self) -> float:
        raise ValueError(
            "mutual_component needs to know which nodes survive in all networks, and the "
            f"random-graph theory of shared load does not. {SIMULATE_INSTEAD}"
        )


@inner_kernel
def _no_step(rows: Array, matrices: Array, step: int) -> None:
    """Do nothing, since this theory takes its step in NumPy and not in compiled code."""


# It starts the ledger's next row, records the step's matrix there, and returns the step.
_start_row = advancing(_no_step)


@lean_kernel
def _shares_sent(row: Array, access: Array, alive: Array, shares: Array) -> bool:
    """Call `open_shares`, the engines' rule for closed networks, from Python."""
    return open_shares(row, access, alive, shares)
