"""Demand between all pairs of an undirected graph, routed block by block.

A *block* is a largest part that no single point's removal splits. Blocks touch at cut points, and
every edge of a tree is a block. A path crosses a block between two of its members, so each block is
solved alone, with each member standing for all the points that reach the block through it. The
pairs that a cut point separates are counted without a search (Puzis and others 2012).

A block that has lost no arc is not solved again. If its members stood for w and now stand for w′,
and f(s, t) is the load of one trip, its load changes by

    ½ Σ (w′ₛ w′ₜ − wₛ wₜ) f(s, t)  =  Σ (w′ₛ − wₛ) · ½ (w′ₜ + wₜ) · f(s, t),

which takes a search only from the members whose weight has changed. For a new block, w = 0.
"""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import kernel
from topocascade._support.types import Array
from topocascade.graphs.paths.arcs import BATCH, Arcs, chosen_arcs, load_from
from topocascade.graphs.paths.members import pull_apart
from topocascade.graphs.paths.search import route_pairs


class SolvedBlocks(NamedTuple):
    """What the next step needs. Each array has an entry for every arc of the intact graph.

    Attributes:
        block_size: The number of arcs in the arc's block.
        weight: The number of points that its tail stands for in that block.
        load: Its load from the paths within that block.
    """

    block_size: Array
    weight: Array
    load: Array


class _Plan(NamedTuple):
    """The searches that are left to do.

    Attributes:
        arcs: The blocks, pulled apart. Their points are the members.
        original: Each of those arcs' position in the intact graph.
        sent: For each member, w′ − w.
        received: For each member, ½ (w′ + w).
        cost: For each member, the number of arcs in its block.
        solved: So far it has the old loads of the blocks that are whole.
        separated: For each point, the number of pairs that are joined only through it.
        n_joined: The number of pairs that have a path.
    """

    arcs: Arcs
    original: Array
    sent: Array
    received: Array
    cost: Array
    solved: SolvedBlocks
    separated: Array
    n_joined: int


def solve_blocks(
    arcs: Arcs, live: Array, before: SolvedBlocks | None, on_lines: bool
) -> tuple[SolvedBlocks, Array, int]:
    """The loads of the arcs that are `live`, and `separated` and `n_joined` as in `Members`.

    A path loads its first arc only if it is `on_lines`.
    """
    if before is None:
        before = SolvedBlocks(np.zeros(len(live), np.int64), *np.zeros((2, len(live))))
    solve = _in_one_kernel if len(arcs.passable) * len(live) <= BATCH else _in_batches
    return solve(arcs, live, before, on_lines)


def _in_batches(
    arcs: Arcs, live: Array, before: SolvedBlocks, on_lines: bool
) -> tuple[SolvedBlocks, Array, int]:
    plan = _plan(arcs, live, before)
    unused = np.empty(len(plan.sent))

    def route(origins: Array) -> Array:
        return route_pairs(plan.arcs, origins, plan.sent, plan.received, unused, on_lines)

    changed = np.flatnonzero(plan.sent)
    plan.solved.load[plan.original] += load_from(changed, plan.cost[changed], plan.arcs, route)
    return plan.solved, plan.separated, plan.n_joined


@kernel
def _in_one_kernel(
    arcs: Arcs, live: Array, before: SolvedBlocks, on_lines: bool
) -> tuple[SolvedBlocks, Array, int]:
    """The same for a small graph, on which handing the plan to Python would take longest."""
    plan = _plan(arcs, live, before)
    unused = np.empty(len(plan.sent))
    changed = np.flatnonzero(plan.sent)
    added = route_pairs(plan.arcs, changed, plan.sent, plan.received, unused, on_lines)
    for arc in range(len(added)):
        plan.solved.load[plan.original[arc]] += added[arc]
    return plan.solved, plan.separated, plan.n_joined


@kernel
def _plan(arcs: Arcs, live: Array, before: SolvedBlocks) -> _Plan:
    members = pull_apart(arcs, live)
    n_members = len(members.weight)
    solved = SolvedBlocks(members.block_size, np.zeros(len(live)), np.zeros(len(live)))
    sent = np.zeros(n_members)
    received = np.zeros(n_members)
    cost = np.zeros(n_members, dtype=np.int64)
    for arc in range(len(live)):
        if not live[arc]:
            continue
        member = members.tail[arc]
        old_weight = 0.0
        # Failures only split blocks, so one that is as large as before is the same.
        if members.block_size[arc] == before.block_size[arc]:
            old_weight = before.weight[arc]
            solved.load[arc] = before.load[arc]
        solved.weight[arc] = members.weight[member]
        sent[member] = members.weight[member] - old_weight
        received[member] = (members.weight[member] + old_weight) / 2
        cost[member] = members.block_size[arc]
    passable = np.full(n_members, True)
    apart, original = chosen_arcs(live, members.tail, members.head, arcs.length, passable)
    return _Plan(apart, original, sent, received, cost, solved, members.separated, members.n_joined)
