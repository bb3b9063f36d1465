"""LocalSWO: step-wise optimisation in which each failed node chooses its own row of shares.

SWO (`swo.py`) gives one row to all failed nodes of a network. On a sparse graph their surroundings
differ, so here each chooses its own *split*, the shares of its load for the k networks. Within a
network the share is divided among the node's receivers as usual (`engine/local.py`).

The nodes take turns, and each chooses greedily. It tabulates what each network would cost for 0 to
`UNITS` equal units of its load, and divides the units by dynamic programming. A receiver with load
L and room r (the extra load that it can take) that gets y costs

    (L + y) · 1{y > r}  +  PRICE · L · (z + z²),   z = y / (r + CUSHION · mean load).

The first term is the load that fails. The second stands for later steps: it steers load to
receivers with room to spare. Load for a *doomed* receiver, one that earlier turns have already
overloaded, costs its own amount. Ties go toward size-based coupling (SBD), which gives each network
its share of the live nodes.

Nodes of one *kind* are in the same network and are linked into the same networks, so they have the
same bounds. `wiring` and `nodes` are the engine's arrays (`engine/arrays.py`). The nodes that have
just failed are `nodes.order[begin:end]`, between the cursors `RELEASED` and `FAILED_SO_FAR`, and
`nodes.held` has their loads at the same places. `nodes.offset[j]` is load that every node of
network j has taken besides `nodes.load`. `allot` lists a node's receivers in one network, with the
fraction that each gets, and `general` only selects its compiled variant. `signed` and `unsigned`
are integer casts, and `prefetch` and `fetch_ahead` only ask for memory early.

A node may be unable to reach some networks. Its split has the shares that it really sends, and the
*row* that this stands for is rest + scale · split, where `rest` gives the unreachable networks what
the bounds force on them. The bounds hold for the row. The *fallback* is the system's rule for load
that finds no receiver, which may spread it over a network's live nodes or drop it. Room is a node's
`limit`, its capacity with a tolerance for rounding, less its load. `loops_are_short` is a hint to
the compiler.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from topocascade._support.checks import whole_number
from topocascade._support.jit import (
    inline_kernel,
    inner_kernel,
    lean_kernel,
    loops_are_short,
    prefetch,
    signed,
    simd_kernel,
    unsigned,
)
from topocascade._support.stored import stored
from topocascade._support.types import Array, set_fields
from topocascade.engine.arrays import BY_FREE_SPACE, FAILED_SO_FAR, RELEASED, NodeArrays, Wiring
from topocascade.engine.fallback import SPREAD
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.ledger import ALIVE, LOAD, WAITING
from topocascade.engine.local import POOLED, allot, allot_to_all, fetch_ahead, uses_general_kernel
from topocascade.engine.policy import Traits, by_size
from topocascade.engine.state import Decision
from topocascade.strategies.bounds import Bounded, nearest_in_bounds, open_bounds, project


@stored("local_swo", derived=("_by_size",), renamed={"_labels": "labels"})
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LocalSWO(Bounded):
    """Each failed node chooses its own split between networks, from the state of its receivers.

    The failed nodes take turns, largest capacity first, and each counts the load that those
    before it have assigned. A node minimises the load that would fail, plus a price on the free
    space that it uses up, which rises as a receiver gets full. A result's `coupling` holds the
    mean of the nodes' rows, weighted by their load.

    A receiver with load L and free space S that would get y costs (L + y) if y > S, plus
    0.7 · L · (z + z²) with z = y / (S + 0.15 · mean load). Load for a doomed receiver, or for
    none, costs its own amount. Under `sharing="free_space"` that would make having no receiver the
    cheapest choice, so there load that the fallback would spread costs 100 times its amount. A
    complete network of more than 256 live nodes is priced once a step, as a whole.

    Args:
        stay: The least and the most that each node keeps in its own network.
        bounds: `(lower, upper)` for every entry of a node's row, each a number or a k × k matrix.
        passes: How often each node chooses. From the second pass on it knows all the others'
            choices, which helps most where there are hubs, and costs time.

    Raises:
        ValueError: If no row can meet `stay` and `bounds`, or `passes` is not from 1 to 100.
    """

    passes: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, passes=whole_number("passes", self.passes, 1, 100))

    def __traits__(self, names: tuple[str, ...]) -> Traits:
        self._check_against(names)
        # With one network there is nothing to choose, so the decision is the same at every step.
        steady = by_size(1) if len(names) == 1 else None
        return Traits(reads_nodes=True, decide=self._decide, stateless=True, steady=steady)

    def _decide(self, cascade: GraphCascade) -> Decision:
        return choose_splits(cascade, *self._limits(len(cascade.names)), self.passes)

    def _options(self) -> list[str]:
        return super()._options() + ([] if self.passes == 1 else [f"passes={self.passes}"])


# --------------------------------------------------------------------------------------------------
# One step: the failed nodes take turns
# --------------------------------------------------------------------------------------------------

# Looking at every node of a complete network for every failed node would cost n². Above this
# many live nodes, its cost is tabulated once a step, for the step's whole load.
_LARGEST_PRICED_BY_NODE = 256
# Looking up one failed node's receivers takes about as long as copying this many nodes.
_NODES_FOR_A_LOOK_UP = 200

_LOAD, _LIMIT = range(2)  # the columns of `Planner.planned`


def choose_splits(cascade: GraphCascade, lower: Array, upper: Array, passes: int) -> Decision:
    """Return one step's decision: each failed node's split, and their means by network as a matrix.

    `lower` and `upper` are the k × k bounds on the rows, and each node chooses `passes` times.
    It reorders the cascade's list of just-failed nodes into the order of their turns.
    """
    wiring = cascade.wiring
    row = cascade.ledger.rows[cascade.step]
    planner = cascade.scratch.get(Planner, lambda: new_planner(wiring))
    alive = row[ALIVE]
    k = len(alive)
    failed, held = cascade.waiting()
    turns = _order_of_turns(cascade.nodes.capacity[failed], failed)
    failed[:], held[:] = failed[turns], held[turns]
    nodes = cascade.nodes_after_loss()
    released = row[WAITING].sum() * (1 - cascade.loss)
    # The mean load is taken over the live nodes of the networks that share load.
    n_loaded = max(alive @ cascade.draw.shares_load, 1)
    cushion = CUSHION * (row[LOAD].sum() + released) / n_loaded
    set_bounds(planner.chooser, wiring.kind_network, wiring.kind_access, alive, lower, upper)
    general = True if uses_general_kernel(wiring) else None  # `allot` says why it is None
    for network in wiring.complete.nonzero()[0].tolist():
        _prepare_complete(wiring, nodes, planner, network, released, cushion, general)
    splits = np.zeros((len(failed), k))
    for pass_number in range(passes):
        sent = np.zeros((k, k))
        _take_turns(
            wiring, nodes, planner, released, cushion, pass_number == 0, splits, sent, general
        )
    total = sent.sum(axis=1, keepdims=True)
    # The row of a network that sent nothing is reported as SBD's.
    mean = np.divide(sent, total, out=np.tile(alive / alive.sum(), (k, 1)), where=total > 0)
    return Decision(nearest_in_bounds(mean, lower, upper), splits)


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
    general: bool | None,
) -> None:
    """Let each failed node choose once, and write its split to `splits`.

    `sent[i, j]` adds up the loads of network i's nodes, times the entry j of the rows that their
    splits stand for.
    """
    begin, end = nodes.cursor[RELEASED], nodes.cursor[FAILED_SO_FAR]
    chooser = planner.chooser
    if is_first:
        _copy_receivers(wiring, nodes, planner, general)
    for place in range(begin, end):
        node, load = nodes.order[place], nodes.held[place]
        if load <= 0:
            continue
        split = splits[place - begin]
        kind = wiring.kind[node]
        for j in range(len(split)):
            if chooser.high[kind, j] > 0 and not wiring.complete[j]:
                fetch_ahead(wiring, nodes.order, place, end, j)
                ids, parts = planner.ids[j], planner.parts[j]
                planner.counts[j] = allot(wiring, nodes, node, j, ids, parts, general)
                for i in range(unsigned(max(planner.counts[j], 0))):
                    prefetch(planner.planned, 2 * planner.ids[j, i])  # two numbers to a row
        for j in range(len(split)):
            if chooser.high[kind, j] == 0:
                continue
            _assign(planner, j, -load * split[j])  # take back the choice of the pass before
            count = planner.counts[j]
            low, unit = chooser.low[kind, j], chooser.unit[kind]
            if count > 0:
                _gather_receivers(nodes, planner, j)
                price_receivers(
                    chooser, planner.parts[j], count, load, cushion, low, unit, chooser.costs[j]
                )
            else:
                price = _flat_price(wiring, planner, j, released)
                tabulate(price * load, 0.0, low, unit, chooser.costs[j])
        choose(chooser, kind, load, split)
        for j in range(len(split)):
            _assign(planner, j, load * split[j])
            entry = chooser.rest[kind, j] + chooser.scale[kind] * split[j]
            sent[wiring.kind_network[kind], j] += load * entry


class Planner(NamedTuple):
    """The scratch space for a step's turns, which is kept from step to step."""

    # By node: its load with all that is assigned so far, and its limit, in one cache line.
    planned: Array
    # By network: the current node's receivers, their fractions, and their number. In place of a
    # number there may be a code from `allot`: POOLED for a complete network taken as a whole, or,
    # where there is no receiver, SPREAD or DROPPED for what the fallback does with the load. No
    # code is above 0.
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
        chooser=new_chooser(k, len(wiring.kind_network), largest),
    )


def _order_of_turns(capacity: Array, failed: Array) -> Array:
    """Return the order in which the failed nodes choose: largest capacity first.

    That does not depend on how nodes are labelled. Equal capacities go in the order of the nodes.
    """
    turns = np.argsort(-capacity)
    has_ties = (capacity[turns[1:]] == capacity[turns[:-1]]).any()
    return np.lexsort((failed, -capacity)) if has_ties else turns  # the first sort is quicker


@inline_kernel
def _gather_receivers(nodes: NodeArrays, planner: Planner, network: int) -> None:
    """Copy to the chooser the planned load and room of the current receivers in a network."""
    ids, chooser = planner.ids[network], planner.chooser
    offset = nodes.offset[network]
    for i in range(unsigned(planner.counts[network])):
        chooser.load[i] = planner.planned[ids[i], _LOAD] + offset
        chooser.room[i] = planner.planned[ids[i], _LIMIT] - chooser.load[i]


@inline_kernel
def _assign(planner: Planner, network: int, amount: float) -> None:
    """Add a share to the planned load of its receivers. A negative amount takes it back."""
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
    wiring: Wiring, nodes: NodeArrays, planner: Planner, general: bool | None
) -> None:
    """Start the plan from the current loads in the networks that are not complete.

    If few nodes have failed, only their receivers are copied.
    """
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
        for place in range(begin, end):
            for i in range(allot(wiring, nodes, nodes.order[place], j, ids, nodes.parts, general)):
                _copy_node(nodes, planner, unsigned(ids[i]))


@lean_kernel
def _prepare_complete(
    wiring: Wiring,
    nodes: NodeArrays,
    planner: Planner,
    network: int,
    released: float,
    cushion: float,
    general: bool | None,
) -> None:
    """List a complete network's receivers, which all failed nodes have in common."""
    for node in range(unsigned(wiring.start[network]), unsigned(wiring.start[network + 1])):
        _copy_node(nodes, planner, node)
    ids, parts = planner.ids[network], planner.parts[network]
    count = allot_to_all(wiring, nodes, network, ids, parts, general)
    planner.counts[network] = count
    if count > _LARGEST_PRICED_BY_NODE and released > 0:
        costs = planner.pool_costs[network]
        _gather_receivers(nodes, planner, network)
        price_receivers(planner.chooser, parts, count, released, cushion, 0.0, 1 / UNITS, costs)
        planner.counts[network] = POOLED
        planner.pooled[network] = 0.0


@inline_kernel
def _flat_price(wiring: Wiring, planner: Planner, network: int, released: float) -> float:
    """Return the price for each unit of load sent to a network without listed receivers."""
    count = planner.counts[network]
    if count == POOLED:  # the slope of its costs, at the load that it has been assigned so far
        costs = planner.pool_costs[network]
        units = min(max(int(planner.pooled[network] / released * UNITS), 0), UNITS - 1)
        slope: float = (costs[units + 1] - costs[units]) * UNITS / released
        return slope
    if count == SPREAD and wiring.sharing == BY_FREE_SPACE:
        return LAST_RESORT
    return 1.0  # load without a receiver counts as load that fails


# --------------------------------------------------------------------------------------------------
# How one failed node chooses its split
# --------------------------------------------------------------------------------------------------

# PRICE and CUSHION were chosen on the paper's two pairs of sparse networks, where nearby values do
# about as well.
PRICE = 0.7
CUSHION = 0.15
LAST_RESORT = 100.0
"""The price of each unit of load that is sent to the fallback under `sharing="free_space"`.

Sharing by free space keeps receivers alive until they are so full that their price passes 1, the
price of load that fails. Having no receiver would then be the cheapest choice, and the fallback
would flood the few nodes that are left in a network. The value is a round number far above 1.
"""
UNITS = 16
"""A node hands out its load, beyond what the bounds fix, in this many equal units."""

_PULL = 1e-9  # toward SBD's shares, only to settle ties
_CONSTANT, _FACTOR = range(2)  # the rows of `Chooser.jumps`


class Chooser(NamedTuple):
    """The bounds and the scratch space with which one node chooses its split.

    A node's share for network j is low[kind, j] + units · unit[kind], for a whole number of units.
    """

    # By kind of node and network, as `open_bounds` gives them.
    low: Array
    high: Array
    rest: Array
    scale: Array  # by kind alone
    unit: Array  # by kind alone: the size of one unit, as a share
    # By network: SBD's share.
    target: Array
    # By receiver.
    load: Array
    room: Array
    # By network and number of units: the tables of the dynamic programme.
    costs: Array
    choices: Array
    # By number of units: what the receivers that fail from there on add to the cost. The last
    # column takes those that no number of units breaks, and is never read.
    jumps: Array
    ones: Array  # by network: the weights for `project`


def new_chooser(k: int, kinds: int, most_receivers: int) -> Chooser:
    return Chooser(
        low=np.empty((kinds, k)),
        high=np.empty((kinds, k)),
        rest=np.empty((kinds, k)),
        scale=np.empty(kinds),
        unit=np.empty(kinds),
        target=np.empty(k),
        load=np.empty(most_receivers),
        room=np.empty(most_receivers),
        costs=np.empty((k, UNITS + 1)),
        choices=np.empty((k, UNITS + 1), dtype=np.int64),
        jumps=np.zeros((2, UNITS + 2)),
        ones=np.ones(k),
    )


@inner_kernel
def _total(values: Array) -> float:
    """Return the sum of a short array."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@lean_kernel
def set_bounds(
    chooser: Chooser, source: Array, access: Array, alive: Array, lower: Array, upper: Array
) -> None:
    """Work out this step's bounds, and the size of a unit, for each kind of node.

    `source` is each kind's network, and `access` says which networks are open to it.
    """
    loops_are_short()
    n_alive = _total(alive)
    for j in range(len(alive)):
        chooser.target[j] = alive[j] / n_alive
    for kind in range(len(source)):
        i = source[kind]
        low, high, rest = chooser.low[kind], chooser.high[kind], chooser.rest[kind]
        chooser.scale[kind] = open_bounds(lower[i], upper[i], access[kind], alive, low, high, rest)
        most = _total(high)
        for j in range(len(low)):  # a network must take what the others cannot
            low[j] = max(low[j], min(1 - (most - high[j]), high[j]))
        chooser.unit[kind] = max(1 - _total(low), 0.0) / UNITS


@simd_kernel
def _smooth_terms(
    load: Array, room: Array, parts: Array, count: int, amount: float, cushion: float
) -> tuple[float, float, int]:
    """Return the factors of x and x² in the cost of sending x · amount, failures aside.

    Receiver i gets the fraction `parts[i]`. The third result is the number of receivers that the
    whole amount would overload.
    """
    linear = square = 0.0
    at_risk = 0
    for i in range(unsigned(count)):
        full = amount * parts[i]
        doomed = room[i] < 0
        z = full / (abs(room[i]) + cushion)
        price = PRICE * load[i] * z
        linear += full if doomed else price
        square += 0.0 if doomed else price * z
        at_risk += (room[i] < full) & ~doomed
    return linear, square, at_risk


@inline_kernel
def tabulate(linear: float, square: float, low: float, unit: float, costs: Array) -> None:
    """Fill in the cost of each number of units, where a share x costs linear · x + square · x²."""
    for units in range(UNITS + 1):
        share = low + units * unit
        costs[units] = share * (linear + share * square)


@inline_kernel
def price_receivers(
    chooser: Chooser,
    parts: Array,
    count: int,
    amount: float,
    cushion: float,
    low: float,
    unit: float,
    costs: Array,
) -> None:
    """Fill in `costs` for each number of units of `amount`, for the chooser's receivers."""
    load, room, jumps = chooser.load, chooser.room, chooser.jumps
    linear, square, at_risk = _smooth_terms(load, room, parts, count, amount, cushion)
    tabulate(linear, square, low, unit, costs)
    if at_risk == 0:
        return
    # A failure adds a constant and a factor of the share, from some number of units on.
    for i in range(unsigned(count)):
        full = amount * parts[i]
        if (room[i] >= 0) & (room[i] < full):
            spare = room[i] - full * low
            units_borne = min(spare / (full * unit + 1e-300), UNITS)  # a unit may be zero
            breaks_at = unsigned(0 if spare < 0 else units_borne + 1)
            jumps[_CONSTANT, breaks_at] += load[i]
            jumps[_FACTOR, breaks_at] += full
    constant = factor = 0.0
    for units in range(UNITS + 1):
        constant += jumps[_CONSTANT, units]
        factor += jumps[_FACTOR, units]
        jumps[_CONSTANT, units] = jumps[_FACTOR, units] = 0.0  # ready for the next node
        costs[units] += constant + factor * (low + units * unit)


@inline_kernel
def _add_pull_and_bounds(chooser: Chooser, kind: int, network: int, load: float) -> None:
    """Add the pull toward SBD to a network's costs, and rule out units past its upper bound."""
    costs, target = chooser.costs[network], chooser.target[network]
    low, unit = chooser.low[kind, network], chooser.unit[kind]
    too_much = chooser.high[kind, network] + unit - 1e-12  # the last unit may fit only in part
    pull = _PULL * load
    costs[0] += pull * (low - target) ** 2
    for units in range(1, UNITS + 1):
        share = low + units * unit
        cost = costs[units] + pull * (share - target) ** 2
        costs[units] = cost if share < too_much else np.inf


@inline_kernel
def _combine(chooser: Chooser, network: int, previous: int, fewest: int) -> None:
    """Take one step of the dynamic programme, from the `previous` network to this one.

    A network's costs become the least for it and all networks before it together, for each total of
    `fewest` units or more. `choices` records how many of those units this network takes.

    Of costs that differ only by rounding, the one with fewer units for this network is kept.
    """
    costs = chooser.costs
    for total in range(UNITS, fewest - 1, -1):  # downward, so that no cost is read once replaced
        least, best = np.inf, 0
        for units in range(total + 1):
            cost = costs[network, unsigned(units)] + costs[previous, unsigned(total - units)]
            better = cost * (1 + 1e-13) < least
            least = cost if better else least
            best = units if better else best
        costs[network, total] = least
        chooser.choices[network, total] = best


@inline_kernel
def choose(chooser: Chooser, kind: int, load: float, split: Array) -> None:
    """Fill in the `split` of least total cost, by dynamic programming over the networks."""
    low, high = chooser.low[kind], chooser.high[kind]
    first = last = -1  # of the networks that may get a share
    for j in range(len(split)):
        if high[j] > 0:
            _add_pull_and_bounds(chooser, kind, j, load)
            last = j
            if first < 0:
                first = j
    previous = first
    for j in range(first + 1, last + 1):
        if high[j] > 0:
            _combine(chooser, j, signed(previous), signed(UNITS if j == last else 0))
            previous = j
    left = UNITS  # now trace the choices back, from the last network to the first
    fits = True
    for j in range(last, first - 1, -1):
        if high[j] > 0:
            units = left if j == first else chooser.choices[j, left]
            left -= units
            split[j] = low[j] + units * chooser.unit[kind]
            fits &= split[j] <= high[j]
    if not fits:  # an upper bound lies between two units
        project(split, chooser.ones, low, high, 1.0)
