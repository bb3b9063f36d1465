"""Lets each failed node of a step choose its split, by showing it its receivers."""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inline_kernel, inner_kernel, lean_kernel, prefetch, unsigned
from topocascade._support.types import Array
from topocascade.engine.decision import Decision
from topocascade.engine.ledger import ALIVE, LOAD, WAITING
from topocascade.engine.sharing.delivery import fetch_ahead
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.engine.sharing.node_arrays import FAILED_SO_FAR, RELEASED, NodeArrays
from topocascade.engine.sharing.receivers import POOLED, SPREAD, allot, allot_to_all, needs_rules
from topocascade.engine.sharing.wiring import BY_FREE_SPACE, Wiring
from topocascade.strategies.local import choice
from topocascade.strategies.local.choice import UNITS, Chooser
from topocascade.strategies.projection import nearest_in_bounds

# Looking at every node of a complete network for every failed node would cost n². Above this
# many live nodes, its cost is tabulated once a step, for the step's whole load.
_LARGEST_SEEN_WHOLE = 256
# Looking up one failed node's receivers takes about as long as copying this many nodes.
_NODES_FOR_A_LOOK_UP = 200

_LOAD, _LIMIT = range(2)  # the columns of `Planner.planned`


class Planner(NamedTuple):
    """Space that is kept from step to step."""

    # By node: its load with all that is assigned so far, and its limit, in one cache line.
    planned: Array
    # By network: the current node's receivers, their fractions, and their number.
    ids: Array
    parts: Array
    counts: Array
    # By large complete network: the load assigned to it, and its costs.
    pooled: Array
    pool_costs: Array
    chooser: Chooser


def new_planner(wiring: Wiring) -> Planner:
    k, n = wiring.receiver_row.shape
    largest = int(np.diff(wiring.start).max()) + 2  # listing receivers writes past the last
    return Planner(
        planned=np.empty((n, 2)),
        ids=np.empty((k, largest), dtype=np.uint32),
        parts=np.empty((k, largest)),
        counts=np.zeros(k, dtype=np.int64),
        pooled=np.zeros(k),
        pool_costs=np.zeros((k, UNITS + 1)),
        chooser=choice.new_chooser(k, len(wiring.kind_network), largest),
    )


def choose_splits(cascade: GraphCascade, lower: Array, upper: Array, passes: int) -> Decision:
    """The shares that each failed node sends, and the mean of the nodes' rows by network."""
    wiring, nodes = cascade.wiring, cascade.nodes
    row = cascade.ledger.rows[cascade.step]
    planner = cascade.scratch.get(Planner, lambda: new_planner(wiring))
    alive = row[ALIVE]
    k = len(alive)
    failed, held = cascade.releasing()
    turns = _turns(nodes.capacity[failed], failed)
    failed[:], held[:] = failed[turns], held[turns]
    released = row[WAITING].sum()
    carriers = max(alive @ cascade.draw.shares_load, 1)
    cushion = choice.CUSHION * (row[LOAD].sum() + released) / carriers
    choice.set_bounds(planner.chooser, wiring.kind_network, wiring.kind_access, alive, lower, upper)
    by_rule = needs_rules(wiring)
    for network in wiring.complete.nonzero()[0].tolist():
        _prepare_complete(wiring, nodes, planner, network, released, cushion, by_rule)
    splits = np.zeros((len(failed), k))
    for done in range(passes):
        sent = np.zeros((k, k))
        _take_turns(wiring, nodes, planner, released, cushion, done == 0, splits, sent, by_rule)
    total = sent.sum(axis=1, keepdims=True)
    mean = np.divide(sent, total, out=np.tile(alive / alive.sum(), (k, 1)), where=total > 0)
    return Decision(nearest_in_bounds(mean, lower, upper), splits)


def _turns(capacity: Array, failed: Array) -> Array:
    """Largest capacity first, which does not depend on labels. Equal ones go in node order."""
    turns = np.argsort(-capacity)
    has_ties = (capacity[turns[1:]] == capacity[turns[:-1]]).any()
    return np.lexsort((failed, -capacity)) if has_ties else turns  # the first sort is quicker


@inline_kernel
def _show_receivers(nodes: NodeArrays, planner: Planner, network: int) -> None:
    """Put the planned load and room of the current receivers in a network before the chooser."""
    ids, chooser = planner.ids[network], planner.chooser
    offset = nodes.offset[network]
    for i in range(unsigned(planner.counts[network])):
        chooser.load[i] = planner.planned[ids[i], _LOAD] + offset
        chooser.room[i] = planner.planned[ids[i], _LIMIT] - chooser.load[i]


@inline_kernel
def _assign(planner: Planner, network: int, amount: float) -> None:
    if amount != 0:
        ids, parts = planner.ids[network], planner.parts[network]
        planner.pooled[network] += amount
        for i in range(unsigned(max(planner.counts[network], 0))):
            planner.planned[ids[i], _LOAD] += amount * parts[i]


@inline_kernel
def _copy_node(nodes: NodeArrays, planner: Planner, node: int) -> None:
    planner.planned[node, _LOAD] = nodes.load[node]
    planner.planned[node, _LIMIT] = nodes.limit[node]


@inner_kernel
def _copy_receivers(
    wiring: Wiring, nodes: NodeArrays, planner: Planner, by_rule: bool | None
) -> None:
    """Copy the graphs' nodes into the planner; for a few failed nodes, their receivers alone."""
    begin, end = nodes.cursor[RELEASED], nodes.cursor[FAILED_SO_FAR]
    for j in range(len(wiring.complete)):
        if wiring.complete[j]:
            continue
        first, last = wiring.start[j], wiring.start[j + 1]
        if _NODES_FOR_A_LOOK_UP * (end - begin) > last - first:
            for node in range(unsigned(first), unsigned(last)):
                _copy_node(nodes, planner, node)
            continue
        ids = planner.ids[j]
        for at in range(begin, end):
            for i in range(allot(wiring, nodes, nodes.order[at], j, ids, nodes.parts, by_rule)):
                _copy_node(nodes, planner, unsigned(ids[i]))


@lean_kernel
def _prepare_complete(
    wiring: Wiring,
    nodes: NodeArrays,
    planner: Planner,
    network: int,
    released: float,
    cushion: float,
    by_rule: bool | None,
) -> None:
    """List a complete network's receivers, which all failed nodes have in common."""
    for node in range(unsigned(wiring.start[network]), unsigned(wiring.start[network + 1])):
        _copy_node(nodes, planner, node)
    ids, parts = planner.ids[network], planner.parts[network]
    count = allot_to_all(wiring, nodes, network, ids, parts, by_rule)
    planner.counts[network] = count
    if count > _LARGEST_SEEN_WHOLE and released > 0:
        costs = planner.pool_costs[network]
        _show_receivers(nodes, planner, network)
        choice.price_receivers(
            planner.chooser, parts, count, released, cushion, 0.0, 1 / UNITS, costs
        )
        planner.counts[network] = POOLED
        planner.pooled[network] = 0.0


@inline_kernel
def _flat_price(wiring: Wiring, planner: Planner, network: int, released: float) -> float:
    """The price of each unit of load for a network in which no single receiver is seen."""
    count = planner.counts[network]
    if count == POOLED:  # the slope of its costs, at the load that it has been assigned so far
        costs = planner.pool_costs[network]
        units = min(max(int(planner.pooled[network] / released * UNITS), 0), UNITS - 1)
        slope: float = (costs[units + 1] - costs[units]) * UNITS / released
        return slope
    if count == SPREAD and wiring.sharing == BY_FREE_SPACE:
        return choice.LAST_RESORT
    return 1.0  # load without a receiver counts as load that fails


@lean_kernel
def _take_turns(
    wiring: Wiring,
    nodes: NodeArrays,
    planner: Planner,
    released: float,
    cushion: float,
    is_first: bool,
    splits: Array,
    sent: Array,
    by_rule: bool | None,
) -> None:
    """One pass: fill in each failed node's split, and add up in `sent` the rows they stand for."""
    begin, end = nodes.cursor[RELEASED], nodes.cursor[FAILED_SO_FAR]
    chooser = planner.chooser
    if is_first:
        _copy_receivers(wiring, nodes, planner, by_rule)
    for at in range(begin, end):
        node, load = nodes.order[at], nodes.held[at]
        if load <= 0:
            continue
        split = splits[at - begin]
        kind = wiring.kind[node]
        for j in range(len(split)):
            if chooser.high[kind, j] > 0 and not wiring.complete[j]:
                fetch_ahead(wiring, nodes.order, at, end, j)
                ids, parts = planner.ids[j], planner.parts[j]
                planner.counts[j] = allot(wiring, nodes, node, j, ids, parts, by_rule)
                for i in range(unsigned(max(planner.counts[j], 0))):
                    prefetch(planner.planned, 2 * planner.ids[j, i])  # two numbers to a row
        for j in range(len(split)):
            if chooser.high[kind, j] == 0:
                continue
            _assign(planner, j, -load * split[j])  # take back the choice of the pass before
            count = planner.counts[j]
            low, unit = chooser.low[kind, j], chooser.unit[kind]
            if count > 0:
                _show_receivers(nodes, planner, j)
                choice.price_receivers(
                    chooser, planner.parts[j], count, load, cushion, low, unit, chooser.costs[j]
                )
            else:
                price = _flat_price(wiring, planner, j, released)
                choice.tabulate(price * load, 0.0, low, unit, chooser.costs[j])
        choice.choose(chooser, kind, load, split)
        for j in range(len(split)):
            _assign(planner, j, load * split[j])
            entry = chooser.rest[kind, j] + chooser.scale[kind] * split[j]
            sent[wiring.kind_network[kind], j] += load * entry
