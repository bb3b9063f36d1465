"""The worst attack on a complete network that shares load equally, as a covering problem.

Sort the n nodes by their free space S, from j = 0, and let L be their loads. All live nodes carry
the same extra load, so they fail in this order. The cascade stops at the first j from which the
nodes that the attack spared can carry all the load. With x_i = 1 for an attacked node, it therefore
ends in collapse exactly if every *row* j holds:

    Σ over i ≥ j of x_i (L_i + S_j)  >  S_j (n − j) − Σ over i < j of L_i

The left side is what the attack *covers*, and the right side is the row's *need*. Gulcu,
Chatziafratis, Zhang and Yağan study this problem in arXiv 1804.01351.

`CoverSearch` seeks the fewest nodes by branch and bound. A linear program (LP), in which a node may
be attacked in part, guides it. The bounds themselves come from a sort, so no proof rests on the
tolerances of the LP solver. Each LP is short and is charged to the effort, which is why SciPy's
`milp` is not used: its work at the root can be neither counted nor interrupted.

A *draw* is one sample of the system. Its *targets* are the nodes that may be attacked, counted from
0. `budget` counts effort in cascades. Within a branch of the search, a node is *open* while it is
undecided whether the attack takes it.
"""

from __future__ import annotations

import bisect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.targets import Targets
from topocascade.engine.policy import AnyStrategy, by_size, traits_of
from topocascade.model.overload import breaking_point
from topocascade.search.budget import Budget

# These are round numbers. They bear on the time taken, and never on whether a proof holds.
_COST_OF_AN_LP = 25  # in cascades
_MOST_VARIABLES = 2_000  # with more open nodes than this, similar ones share a variable of the LP
_ROWS_AT_ONCE = 20  # the most rows that are added to the LP before it is solved again
_TOLERANCE = 1e-6  # in nodes: how far the LP's solution may be from a whole number, or miss a row


class Cover(NamedTuple):
    """The covering problem of a draw. Each array lists the nodes by rising free space."""

    load: Array
    space: Array
    need: Array  # the right side of the node's row
    target: Array  # the node's index among the targets, or -1 if it may not be attacked

    @classmethod
    def of(cls, targets: Targets, strategy: AnyStrategy) -> Cover | None:
        """Return the problem, or None unless all live nodes share all released load equally.

        That holds in one complete network, and in several that `SBD` couples.
        """
        draw = targets.draw
        # `steady` is the strategy's rule if that never changes, and `by_size` is the rule of SBD,
        # which shares load among networks in proportion to their live nodes.
        steady = traits_of(strategy, draw.names).steady
        couples_by_size = steady is not None and np.array_equal(steady, by_size(len(draw.names)))
        is_one_pool = (
            all(graph.is_complete for graph in draw.topologies)
            and draw.only_shares_load
            and draw.keeps_all_load
            and draw.sharing == "equal"
            and (len(draw.names) == 1 or couples_by_size)
        )
        if not is_one_pool or len(targets) != len(targets.numbers):  # a target must be one node
            return None
        load = np.concatenate([network.load for network in draw.networks]).astype(float)
        # The breaking point is the capacity with the engine's tolerance for rounding.
        space = breaking_point(draw.capacity) - load
        if not load.any() or not np.isfinite(space).all():
            return None
        # `targets.numbers` lists the nodes that may be attacked, and `owner` the target of each.
        target = np.full(len(load), -1)
        target[targets.numbers] = np.where(targets.is_protected[targets.owner], -1, targets.owner)
        order = np.argsort(space, kind="stable")
        load, space = load[order], space[order]
        need = space * np.arange(len(load), 0, -1) - (np.cumsum(load) - load)
        return cls(load, space, need, target[order])

    def surplus(self, attacked: Array) -> Array:
        """Return for each row what an attack covers less the need. The row holds if that is > 0."""
        load_from, count_from = _sums_from(attacked * self.load), _sums_from(attacked)
        return np.asarray(load_from + self.space * count_from - self.need)

    def collapses(self, attacked: Array) -> bool:
        return bool((self.surplus(attacked) > 0).all())

    def heaviest_survivors(self, k: int) -> Array:
        """Return k targets that make many other nodes fail, where they cannot bring collapse.

        To attack a node that would fail anyway is mostly a waste. Among the nodes from j on, the k
        heaviest do most for every row before j. So this bisects for the last j at which these rows
        all hold.
        """
        by_load = np.argsort(-self.load, kind="stable")
        by_load = by_load[self.target[by_load] >= 0]

        def stops_before(j: int) -> bool:
            heaviest = by_load[by_load >= j][:k]
            surplus = self.surplus(_mask(heaviest, len(self.load)))
            return len(heaviest) < k or bool((surplus[:j] <= 0).any())

        last = bisect.bisect_left(range(len(self.load)), True, key=stops_before) - 1
        return np.asarray(self.target[by_load[by_load >= last][:k]])


class _Branch(NamedTuple):
    """The attacks that take all nodes of the mask `taken`, and any of those in `is_open`."""

    taken: Array
    is_open: Array


class CoverSearch:
    """Depth-first branch and bound for the fewest nodes that bring collapse.

    Sets of more than `most` nodes are not sought, if that is given.

    Attributes:
        lower_bound: No attack on fewer nodes than this brings collapse. It is the size of the last
            set from `smaller_sets` if the search has proved that set the smallest.
    """

    def __init__(self, cover: Cover, budget: Budget, most: int | None = None) -> None:
        self._most = len(cover.load) if most is None else most
        self.cover, self.budget, self.lower_bound = cover, budget, 1
        self._rows = np.zeros(0, dtype=int)  # the few rows that the LP has needed so far, ascending

    def smaller_sets(self) -> Iterator[Array]:
        """Yield ever smaller sets of targets that bring collapse. None has a needless target."""
        cover, n = self.cover, len(self.cover.load)
        root = _Branch(np.zeros(n, dtype=bool), cover.target >= 0)
        # `fewest` is the size to beat: that of the best set so far, or one above the most allowed.
        waiting, fewest = [root], self._most + 1
        while waiting and fewest > self.lower_bound:
            if self.budget.left < _COST_OF_AN_LP:
                return
            branch = waiting.pop()
            if not cover.collapses(branch.taken | branch.is_open):
                continue
            share, weights = self._relax(branch)
            # The rows, weighted and summed, give one row that every collapse must satisfy. A node's
            # score is its coefficient there, and the best scores satisfy it with the fewest nodes.
            score = cover.load * np.cumsum(weights) + np.cumsum(weights * cover.space)
            ranked = np.flatnonzero(branch.is_open)
            ranked = ranked[np.argsort(-score[ranked], kind="stable")]
            # `surplus[c]` is that row's surplus if the best c open nodes are attacked too.
            surplus = np.cumsum([0, *score[ranked]]) + weights @ cover.surplus(branch.taken)
            n_taken = int(branch.taken.sum())
            bound = n_taken + (int(np.argmax(surplus > 0)) if weights.any() else 0)
            if branch is root:
                self.lower_bound = max(bound, 1)

            attacked = self._round(branch, ranked[np.argsort(-share[ranked], kind="stable")])
            if attacked.sum() < fewest:
                fewest = int(attacked.sum())
                yield cover.target[attacked]
            if bound < fewest and len(ranked):
                waiting += _split(branch, share, ranked)
        self.lower_bound = fewest

    def _relax(self, branch: _Branch) -> tuple[Array, Array]:
        """Solve the LP, and return each node's attacked share and each row's dual value.

        Few rows bind, so rows are only added once a solution violates them.
        """
        cover, n = self.cover, len(self.cover.load)
        while True:
            share, weights = self._solve_lp(branch)
            shortfall = -cover.surplus(share) / self._row_scale()
            shortfall[self._rows] = 0
            # Neighbouring rows are much alike, so take the worst of each stretch.
            stretches = np.array_split(np.arange(n), min(_ROWS_AT_ONCE, n))
            worst = np.array([rows[shortfall[rows].argmax()] for rows in stretches])
            violated = worst[shortfall[worst] > _TOLERANCE]
            if not len(violated) or self.budget.left < _COST_OF_AN_LP:
                return share, weights
            self._rows = np.union1d(self._rows, violated)

    def _row_scale(self) -> Array:
        """Return what a typical node covers of each row, which turns a row into units of nodes."""
        return np.asarray(self.cover.space + self.cover.load.mean())

    def _solve_lp(self, branch: _Branch) -> tuple[Array, Array]:
        """Solve the LP with the rows listed so far, and return what `_relax` does."""
        from scipy.optimize import linprog

        cover, rows = self.cover, self._rows
        share, weights = branch.taken.astype(float), np.zeros(len(cover.load))
        nodes = np.flatnonzero(branch.is_open)
        if not len(rows) or not len(nodes):
            return share, weights
        self.budget.spend(_COST_OF_AN_LP)

        # Nodes between the same two rows differ only in their load. A variable is the number that
        # are attacked in a group of such nodes, of similar load. In small networks, it is one node.
        n_rows_covered = np.searchsorted(rows, nodes, side="right")
        order = np.lexsort((-cover.load[nodes], n_rows_covered))
        nodes, n_rows_covered = nodes[order], n_rows_covered[order]
        begins = np.union1d(
            np.arange(0, len(nodes), 1 + len(nodes) // _MOST_VARIABLES),
            np.flatnonzero(np.diff(n_rows_covered)) + 1,
        )
        sizes = np.diff(begins, append=len(nodes))
        mean_load = np.add.reduceat(cover.load[nodes], begins) / sizes
        # What one node of each group (column) covers of each row.
        covered = (mean_load + cover.space[rows, None]) * (nodes[begins] >= rows[:, None])

        scale = self._row_scale()[rows]
        solution = linprog(
            np.ones(len(sizes)),
            A_ub=-covered / scale[:, None],
            b_ub=cover.surplus(branch.taken)[rows] / scale,
            bounds=np.column_stack([np.zeros(len(sizes)), sizes]),
            method="highs-ds",
            options={"presolve": False},
        )
        if solution.success:  # if not, the search goes on without a guide in this branch
            # A group's heaviest nodes are attacked first.
            place_in_group = np.arange(len(nodes)) - np.repeat(begins, sizes)
            share[nodes] = np.clip(np.repeat(solution.x, sizes) - place_in_group, 0, 1)
            weights[rows] = np.maximum(-solution.ineqlin.marginals, 0) / scale
        return share, weights

    def _round(self, branch: _Branch, order: Array) -> Array:
        """Return the mask of a collapsing attack, from the shortest prefix of these open nodes."""
        cover, n = self.cover, len(self.cover.load)

        def with_prefix(length: int) -> Array:
            return np.asarray(branch.taken | _mask(order[:length], n))

        length = bisect.bisect_left(
            range(len(order)), True, key=lambda length: cover.collapses(with_prefix(length))
        )
        attacked = with_prefix(length)
        while True:
            # Node i is needless if every row j ≤ i has a surplus above L_i + S_j.
            to_spare = np.minimum.accumulate(cover.surplus(attacked) - cover.space)
            needless = np.flatnonzero(attacked & (cover.load < to_spare))
            if not len(needless):
                return attacked
            attacked[needless[cover.load[needless].argmin()]] = False


def _split(branch: _Branch, share: Array, ranked: Array) -> list[_Branch]:
    """Return the branches without and with one open node. The last is to be searched first.

    It is the node of the largest share below 1, or the best ranked if all shares are whole.
    """
    fraction = np.where(share[ranked] < 1 - _TOLERANCE, share[ranked], 0)
    node = _mask(ranked[fraction.argmax()], len(share))
    is_open = branch.is_open & ~node
    return [_Branch(branch.taken, is_open), _Branch(branch.taken | node, is_open)]


def _sums_from(values: Array) -> Array:
    """Return for each j the sum of `values[j:]`."""
    return np.cumsum(values[::-1])[::-1]


def _mask(nodes: Array, n: int) -> Array:
    mask = np.zeros(n, dtype=bool)
    mask[nodes] = True
    return mask
