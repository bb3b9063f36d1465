"""The batch engine, which runs the cascades of many attacks on one draw in a compiled loop.

On a system of some hundred nodes, a cascade of `RuledCascade` spends nearly all its time in Python.
The loop here takes the same steps in the same order without it, and so ends in the same state, bit
for bit. Load is moved by the kernels of `local.py`, and each kind of rule brings a `CompiledStep`.
A change to the order of events in `loop.py` or `with_rules.py` must therefore be made here too.

A *draw* is a system with nothing left to chance, and a *rule* is a cause of failure other than an
attack or shared load. The *ledger*, `rows`, holds a cascade's totals by step, field and network. A
node's *number* counts through all networks, and its *slot* is its index in the arrays of
`arrays.py`. Nodes that fail in one step are struck in *turns*: an attack's waves one after another,
and likewise the kinds of rules. A node's *service* is the share of its demand that it gets.

`Blows` holds the attacks of a batch, with a row for each: `turns` has each node's turn, or 0 if it
is spared, `is_cut` marks the cut edges, and `is_whole` says whether those two express the attack in
full. A `StepView` holds the arrays, by number, that the rules read and write. A `CompiledStep` has
up to two kernels: `lower_service` lowers `view.service`, and `mark_failing` gives a turn in
`view.turns` to the nodes that fail next. The *wiring* lists who receives load from whom.

Failed nodes queue in `nodes.order`, with their loads in `nodes.held`. Those from `cursor[RELEASED]`
to `cursor[FAILED_SO_FAR]` have just failed, and release their load in the next step. In the ledger,
that load is WAITING, LOAD is what live nodes carry, and RECEIVED is what arrived in the step.

numba compiles the loop once for each combination of a way to deliver load and kinds of rules.
"""

import functools
import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.jit import inner_kernel, kernel, lean_kernel, signed
from topocascade._support.types import Array
from topocascade.attacks.many import Blows
from topocascade.engine.arrays import (
    FAILED_SO_FAR,
    RELEASED,
    NodeArrays,
    Wiring,
    count_work,
    fresh_arrays,
    intact_floors,
    intact_nodes,
    mark_all_dirty,
    wiring_of,
)
from topocascade.engine.ledger import (
    ALIVE,
    COLLAPSED,
    FAILED,
    LOAD,
    LOST,
    N_FIELDS,
    NEVER,
    RECEIVED,
    SETTLED,
    WAITING,
    Ledger,
    Stop,
    advancing,
    verdict,
)
from topocascade.engine.local import (
    advance_equally,
    advance_generally,
    restore,
    strike,
    uses_general_kernel,
)
from topocascade.engine.previews import peak_loading
from topocascade.graphs.edges import edges_of_entries
from topocascade.model.draw import Draw
from topocascade.rules.base import StepView

MOST_BYTES = 2**25
"""The memory that the tables of one batch may take, on each thread."""

# What lies beyond these limits is left to single cascades. At about so many nodes a survival curve
# takes as long either way. Without rules that is sooner, since a single cascade then costs only
# what it touches, whereas the loop passes over all nodes in each step.
_MOST_NODES, _MOST_NODES_WITHOUT_RULES = 10_000, 1_000
_MOST_EDGES = 100_000  # a round number
_MOST_STEPS = 127  # the ledger then has 128 rows
# The tables, the random numbers and NumPy's temporary arrays take at most this for a node or edge.
_BYTES_FOR_A_PART = 48

_UNFINISHED = -1  # in place of a cascade's number of steps
_NO_TURN = 256  # beyond all turns, which are bytes


@dataclass(frozen=True, eq=False)
class Endings:
    """How the cascades of a batch have ended. Each array has a row for each cascade.

    Attributes:
        draw: The system.
        indices: Which of the attacks that were asked for each row belongs to.
        hit: A mask of the nodes that the attack took.
        is_cut: A mask of the edges that it cut. It has no columns if no attack takes edges.
        alive: A mask of the nodes that are left.
        service: Each node's service. It has no columns if no rule limits service.
        steps: The number of steps.
        peak_loading: The highest ratio of load to capacity at the end of step 1, among the nodes
            whose load has risen. It is 0 if there is none.
        first_row: The ledger's row for step 0.
        last_row: Its row for the last step.
        dropped: The load that was lost, by step and network.
    """

    draw: Draw
    indices: Array
    hit: Array
    is_cut: Array
    alive: Array
    service: Array
    steps: Array
    peak_loading: Array
    first_row: Array
    last_row: Array
    dropped: Array

    # The members below give, for all rows, what those of the same names give for one cascade
    # in `loop.py` and `with_rules.py`.

    @property
    def survivors(self) -> Array:
        return self.last_row[:, ALIVE]

    @property
    def attacked_in(self) -> Array:
        attacked: Array = self.draw.sizes - self.first_row[:, ALIVE]
        return attacked

    @functools.cached_property
    def collapsed(self) -> Array:
        return np.asarray(~self.survivors.any(axis=1))

    @property
    def lost_load(self) -> Array:
        still_held = np.where(self.collapsed, self.last_row[:, WAITING].sum(axis=1), 0.0)
        return np.asarray(self._dropped_by(slice(None)) + still_held)

    @functools.cached_property
    def demand_served(self) -> dict[int, Array]:
        draw = self.draw
        if not draw.demands:
            return {}
        demand, totals = draw.memo.get("demand by number", lambda: _demand_by_number(draw))
        if self.service.shape[1]:
            met = _sums_where(demand * self.service, np.ones_like(self.alive), draw.start)
        else:
            met = _sums_where(demand, self.alive, draw.start)
        shares = met / totals
        return {network: shares[:, network] for network in draw.demands}

    @property
    def served(self) -> Array:
        """The mean share of the networks' demands that is met, or else that of the load not lost.

        With neither demand nor load, it is the share of live nodes.
        """
        if self.draw.serves_nodes:
            return np.asarray(self.survivors.sum(axis=1) / self.draw.start[-1])
        if self.draw.demands:
            return np.asarray(sum(self.demand_served.values()) / len(self.draw.demands))
        initial = self.first_row[:, LOAD].sum(axis=1) + self.first_row[:, WAITING].sum(axis=1)
        return np.where(self.collapsed, 0.0, _share_kept(self.lost_load, initial))

    def served_in(self, network: int) -> Array:
        """The network must have a demand, or else share its load with no other."""
        if network in self.draw.demands:
            return self.demand_served[network]
        initial = self.first_row[:, LOAD, network] + self.first_row[:, WAITING, network]
        kept = _share_kept(self._dropped_by(slice(network, network + 1)), initial)
        left = self.survivors[:, network] / self.draw.sizes[network]
        return np.where((initial == 0) | (left == 0), left, kept)

    def _dropped_by(self, networks: slice) -> Array:
        """Return the load that these networks have lost in all steps together."""
        dropped = self.dropped[:, : self.steps.max() + 1, networks]
        n_rows, n_steps, n_networks = dropped.shape
        was_taken = np.arange(n_steps).repeat(n_networks) <= self.steps[:, None]
        dropped, whole_row = dropped.reshape(n_rows, -1).copy(), np.array([0, n_steps * n_networks])
        return _sums_where(dropped, was_taken, whole_row)[:, 0]


def _demand_by_number(draw: Draw) -> tuple[Array, Array]:
    """Return the nodes' demands as one row, with 1 where there is none, and each network's sum."""
    demands = [draw.demands.get(i, np.ones(size)) for i, size in enumerate(draw.sizes.tolist())]
    return np.concatenate(demands, dtype=float)[None], np.array([d.sum() for d in demands])


def _share_kept(lost: Array, initial: Array) -> Array:
    return np.asarray(np.maximum(1 - lost / np.where(lost == 0, 1, initial), 0.0))


def _sums_where(values: Array, mask: Array, bounds: Array) -> Array:
    """Return `values[mask].sum()` for each row and span of columns, with the very same rounding.

    The spans lie between the `bounds`. One row of values may serve all rows of the mask. NumPy sums
    in pairs, so zeros in place of the other values would change the last bits.
    """
    kept, starts = _kept_values(values, mask, bounds)
    return np.add.reduceat(kept, starts).reshape(len(mask), -1)


@kernel
def _kept_values(values: Array, mask: Array, bounds: Array) -> tuple[Array, Array]:
    """Return the masked values of all spans end to end, and where those of each begin.

    Each span is led by a zero, since `reduceat` adds the first value to the sum of the rest.
    """
    n_spans = len(bounds) - 1
    # Every value is written, and kept only if the count then moves on, which spares a branch.
    kept = np.empty(mask.size + len(mask) * n_spans + 1)
    starts, n_kept = np.empty(len(mask) * n_spans, dtype=np.int64), 0
    for row in range(len(mask)):
        row_of_values = values[row % len(values)]
        for span in range(n_spans):
            starts[row * n_spans + span], kept[n_kept] = n_kept, 0.0
            n_kept += 1
            for column in range(bounds[span], bounds[span + 1]):
                kept[n_kept] = row_of_values[column]
                n_kept += mask[row, column]
    return kept[:n_kept], starts


def batch_length(draw: Draw) -> int:
    """Return how many cascades a batch on this draw may hold, or 0 if it cannot run in batches."""
    n_nodes, n_edges = int(draw.start[-1]), int(draw.edge_start[-1])
    most_nodes = _MOST_NODES if draw.rules else _MOST_NODES_WITHOUT_RULES
    if n_nodes > most_nodes or n_edges > _MOST_EDGES:
        return 0
    if not all(rule.has_compiled_step(draw) for rule in draw.rules):
        return 0
    n_totals = len(draw.names) * (_MOST_STEPS + 2 * N_FIELDS)
    return MOST_BYTES // (_BYTES_FOR_A_PART * (n_nodes + n_edges + n_totals))


def run_batch(draw: Draw, blows: Blows, matrix: Array, first_index: int = 0) -> Endings:
    """Run a cascade for each attack under a steady coupling matrix, and return how they end.

    Row i of `matrix` holds the shares of network i's released load that go to each network.
    *Steady* means that the same `matrix` serves every step (see `Traits.steady` in `policy.py`).
    Protected nodes and edges are first taken out of `blows`, in place.

    In `Endings.indices`, the attacks count from `first_index`. The caller must run those that are
    left out as single cascades: attacks that `blows` cannot express, cuts that the engine cannot
    follow, and cascades of more than `_MOST_STEPS` steps.
    """
    this_thread = draw.memo.get("batch engines", threading.local)
    if not hasattr(this_thread, "engine"):
        this_thread.engine = _Engine(draw)
    blows.spare_protected()
    is_wanted = blows.is_whole
    if not this_thread.engine.follows_cuts:
        carries_load = np.repeat(draw.shares_load, np.diff(draw.edge_start))
        is_wanted = is_wanted & ~(blows.is_cut & carries_load[: blows.is_cut.shape[1]]).any(axis=1)
    record = this_thread.engine.run(blows, is_wanted, matrix)
    indices = np.arange(first_index, first_index + len(is_wanted))
    tables = [indices, blows.turns > 0, blows.is_cut, *record]
    is_finished = record.steps != _UNFINISHED
    if np.count_nonzero(is_finished) < len(indices):
        tables = [table[is_finished] for table in tables]
    return Endings(draw, *tables)


# --------------------------------------------------------------------------------------------------
# The arrays that the loop works on
# --------------------------------------------------------------------------------------------------


class _Record(NamedTuple):
    """The tables that the loop fills in. `Endings` describes them."""

    alive: Array
    service: Array
    steps: Array
    peak_loading: Array
    first_row: Array
    last_row: Array
    dropped: Array


class _Start(NamedTuple):
    """What each cascade starts from."""

    load: Array  # this and the next three are the arguments of `local.restore`
    alive: Array
    floor: Array  # the least load that any node can still take, by block of 64 slots
    network_floor: Array  # the same by network
    row: Array  # the ledger's first row
    indptr: Array  # this and `indices` are those of the intact wiring
    indices: Array
    edge_of_entry: Array  # for each of `indices`; empty if no cut can change the wiring
    number_of_slot: Array


class _Engine:
    """One thread's arrays for the batches on one draw.

    Attributes:
        follows_cuts: Whether it can cut edges that carry shared load. It cannot where the wiring
            holds more than the graphs' own rows, or weights that a cut would change.
    """

    def __init__(self, draw: Draw) -> None:
        wiring, n_nodes = wiring_of(draw), int(draw.start[-1])
        intact = intact_nodes(draw, wiring)
        self._nodes, self._loss = fresh_arrays(wiring, intact), float(draw.loss)
        self._ledger = Ledger(*intact.totals)
        # The loop cannot grow the ledger, and each call doubles it only once.
        while self._ledger.make_room(_MOST_STEPS) < _MOST_STEPS:
            pass

        # Extra rows list the receivers of a node with several links into another network, or the
        # edges into a node. `_rewire` can update only the rows that list a node's own neighbours.
        has_extra_rows = wiring.n_reach_rows or wiring.first_incoming_row
        self.follows_cuts = not has_extra_rows and draw.sharing not in ("degree", "weight")
        edge_of_entry = [
            draw.edge_start[network] + edges_of_entries(graph)
            for network, graph in enumerate(draw.topologies)
            if self.follows_cuts and draw.shares_load[network] and not graph.is_complete
        ]
        self._wiring = wiring._replace(indptr=wiring.indptr.copy(), indices=wiring.indices.copy())
        # For each slot, the unused slots before its network, by which it exceeds the node's number.
        padding = np.repeat(wiring.start[:-1] - draw.start[:-1], np.diff(wiring.start))
        self._start = _Start(
            intact.load,
            intact.alive,
            *intact_floors(wiring, intact),
            self._ledger.rows[0].copy(),
            wiring.indptr,
            wiring.indices,
            np.concatenate([np.zeros(0, dtype=np.int64), *edge_of_entry]),
            np.arange(wiring.start[-1]) - padding,
        )
        self._view = StepView(
            start=draw.start,
            edge_start=draw.edge_start,
            alive=np.ones(n_nodes, dtype=bool),
            is_cut=np.zeros(draw.edge_start[-1], dtype=bool),
            has_changed=np.ones(len(draw.names), dtype=bool),
            service=np.ones(n_nodes),
            turns=np.zeros(n_nodes, dtype=np.uint8),
        )

        by_kind = [list(rules) for _, rules in itertools.groupby(draw.rules, type)]
        steps = [rules[0].compiled_step(draw, rules) for rules in by_kind]
        limiting = [(step.lower_service, step.arrays) for step in steps if step.lower_service]
        lower_service, self._limiting_arrays = _chained(limiting)
        failing = [(step.mark_failing, step.arrays) for step in steps if step.mark_failing]
        mark_failing, self._failing_arrays = _chained(failing)
        # The general kernel serves unequal sharing, and the search for the nearest live receivers.
        advance = advance_generally if uses_general_kernel(wiring) else advance_equally
        advance = advance if any(draw.shares_load) else _advance_idly
        self._loop = _looping(advance, lower_service, mark_failing)
        self._service_columns = n_nodes if limiting else 0

    def run(self, blows: Blows, is_wanted: Array, matrix: Array) -> _Record:
        """Run the attacks that `is_wanted` marks. The others get `_UNFINISHED` as their steps."""
        (count, n_nodes), k = blows.turns.shape, len(matrix)
        record = _Record(
            alive=np.empty((count, n_nodes), dtype=bool),
            service=np.empty((count, self._service_columns)),
            steps=np.where(is_wanted, 0, _UNFINISHED),
            peak_loading=np.zeros(count),
            first_row=np.empty((count, N_FIELDS, k)),
            last_row=np.empty((count, N_FIELDS, k)),
            dropped=np.zeros((count, _MOST_STEPS + 1, k)),
        )
        # These are the arguments of `run_cascades`, in order. `NEVER` calls no collapse early, and
        # the empty array says that no strategy splits the load of single nodes.
        ledger = self._ledger.rows, self._ledger.matrices
        sharing = np.array(matrix, float, order="C"), self._loss, NEVER, np.zeros((0, k))
        engine = self._wiring, self._nodes, self._start, self._view
        rules = self._limiting_arrays, self._failing_arrays
        try:
            self._loop(blows.turns, blows.is_cut, *ledger, *sharing, *engine, *rules, record)
        except BaseException:  # Ctrl-C, with a step's load half delivered
            mark_all_dirty(self._nodes)  # so that the next cascade restores every node
            raise
        return record


Kernel = Callable[..., Any]


def _chained(kernels: Sequence[tuple[Kernel, Any]]) -> tuple[Kernel, Any]:
    """Join the kernels of several kinds of rules, each with its arrays, into one such pair.

    The joined kernel calls them in order, each with the next turn. numba cannot loop over a list of
    different functions, so they are nested as (first, (second, ...)).
    """
    if not kernels:
        return _do_nothing, 0
    (first, first_arrays), (rest, rest_arrays) = kernels[0], _chained(kernels[1:])
    return _one_after_another(first, rest), (first_arrays, rest_arrays)


@inner_kernel
def _do_nothing(arrays: int, view: StepView, turn: int) -> None:
    pass


@functools.cache
def _one_after_another(first: Kernel, rest: Kernel) -> Kernel:
    @inner_kernel
    def both(arrays: Any, view: StepView, turn: int) -> None:
        first(arrays[0], view, turn)
        rest(arrays[1], view, turn + 1)

    return both


@inner_kernel
def _move_no_load(
    rows: Array, matrices: Array, step: int, wiring: Wiring, nodes: NodeArrays, splits: Array
) -> None:
    """Take a step where no network shares load, which spares compiling the kernels that do."""
    nodes.cursor[RELEASED] = nodes.cursor[FAILED_SO_FAR]


_advance_idly = advancing(_move_no_load)


# --------------------------------------------------------------------------------------------------
# The loop
# --------------------------------------------------------------------------------------------------


@functools.cache
def _looping(advance: Kernel, lower_service: Kernel, mark_failing: Kernel) -> Kernel:
    """Return the kernel that runs a batch, built around those for shared load and for the rules.

    For each attack it repeats these stages, and then writes the ending to `record`:

    1. Fail the nodes that the attack, or in later steps the rules, have given a turn.
    2. Update the live nodes and their service in `view`.
    3. Stop if the system has collapsed, or has settled with no change that a rule has yet to see.
    4. Let the rules mark the nodes that fail next. At step 0, stop if nothing at all has happened.
    5. Take the step: `advance` delivers the released load, less the `loss`, and fails the
       overloaded nodes. `loss` is the share of a failed node's load that is lost on release.
    """

    @lean_kernel
    def run_cascades(
        turns: Array,
        is_cut: Array,
        rows: Array,
        matrices: Array,
        matrix: Array,
        loss: float,
        never: Stop,
        no_splits: Array,
        wiring: Wiring,
        nodes: NodeArrays,
        start: _Start,
        view: StepView,
        limiting_arrays: Any,
        failing_arrays: Any,
        record: _Record,
    ) -> None:
        is_limited = record.service.shape[1] > 0
        for attack in range(len(turns)):
            if record.steps[attack] == _UNFINISHED:
                continue
            has_cuts = _begin(turns[attack], is_cut[attack], rows, wiring, nodes, start, view)
            step = signed(0)
            while True:
                _strike_in_turns(rows[step], wiring, nodes, view)
                _note_failures(rows[step], nodes, start, view, step)
                if step == 1:
                    record.peak_loading[attack] = peak_loading(wiring, nodes, start.load)
                lower_service(limiting_arrays, view, signed(1))
                # As in `RuledCascade._has_unseen_change`, where a rule limits service, a step that
                # changed a service or delivered load does not settle the cascade.
                # At step 0 no service has been recorded yet, and `has_changed` is not used.
                has_changed = is_limited and _record_service(view, record.service[attack])
                has_changed = has_changed or (is_limited and _any(rows[step, RECEIVED]))

                outcome = verdict(rows, step, never.survivors, never.hopeless)
                if outcome == COLLAPSED or (outcome == SETTLED and step > 0 and not has_changed):
                    break
                mark_failing(failing_arrays, view, signed(1))
                if outcome == SETTLED and step == 0 and not (has_cuts or _any(view.turns)):
                    break
                if step == _MOST_STEPS:
                    step = signed(_UNFINISHED)
                    break

                if loss:
                    for place in range(nodes.cursor[RELEASED], nodes.cursor[FAILED_SO_FAR]):
                        nodes.held[place] *= 1 - loss
                step = advance(
                    rows, matrices, matrix, step, step + 1, never, wiring, nodes, no_splits
                )
                for network in range(len(matrix)):
                    rows[step, LOST, network] += loss * rows[step - 1, WAITING, network]
            _record_ending(rows, step, view, record, attack)

    return run_cascades


@inner_kernel
def _begin(
    turns: Array,
    is_cut: Array,
    rows: Array,
    wiring: Wiring,
    nodes: NodeArrays,
    start: _Start,
    view: StepView,
) -> bool:
    """Undo the last cascade, and set up an attack. Returns whether it cuts any edge."""
    restore(nodes, start.load, start.alive, start.floor, start.network_floor)
    for network in range(len(view.has_changed)):
        # Zeros mark the last cascade's table of nearest live nodes as out of date.
        for column in range(nodes.table.by_network.shape[1]):
            nodes.table.by_network[network, column] = 0
        for field in range(N_FIELDS):
            rows[0, field, network] = start.row[field, network]
    for node in range(len(turns)):
        view.alive[node], view.turns[node] = True, turns[node]
    has_cuts, had_cuts = _any(is_cut), _any(view.is_cut)
    if has_cuts or had_cuts:
        for edge in range(len(view.is_cut)):
            view.is_cut[edge] = has_cuts and is_cut[edge]
        if len(start.edge_of_entry):
            _rewire(wiring, start, view.is_cut)
    return has_cuts


@inner_kernel
def _rewire(wiring: Wiring, start: _Start, is_cut: Array) -> None:
    """Make the wiring that of the intact graphs without the cut edges."""
    n_kept = 0
    for row in range(len(start.indptr) - 1):
        for entry in range(start.indptr[row], start.indptr[row + 1]):
            wiring.indices[n_kept] = start.indices[entry]
            n_kept += not is_cut[start.edge_of_entry[entry]]
        wiring.indptr[row + 1] = n_kept


@inner_kernel
def _strike_in_turns(totals: Array, wiring: Wiring, nodes: NodeArrays, view: StepView) -> None:
    """Fail the nodes that have a turn, in that order, and clear the turns."""
    turn = _next_turn(view.turns, signed(0))
    while turn != _NO_TURN:
        for network in range(len(view.has_changed)):
            turns, count = view.turns[view.start[network] : view.start[network + 1]], 0
            for position in range(len(turns)):
                nodes.ids[count] = wiring.start[network] + position
                count += turns[position] == turn
            if count:
                strike(nodes, totals, network, nodes.ids[:count])
        turn = _next_turn(view.turns, turn)
    for node in range(len(view.turns)):
        view.turns[node] = 0


@inner_kernel
def _next_turn(turns: Array, last: int) -> int:
    """Return the lowest turn after the last one, or _NO_TURN if there is none."""
    lowest = signed(_NO_TURN)
    for node in range(len(turns)):
        lowest = min(lowest, signed(turns[node]) if turns[node] > last else signed(_NO_TURN))
    return lowest


@inner_kernel
def _note_failures(
    totals: Array, nodes: NodeArrays, start: _Start, view: StepView, step: int
) -> None:
    """Show the rules who has just failed, and give the networks that changed full service."""
    for place in range(nodes.cursor[RELEASED], nodes.cursor[FAILED_SO_FAR]):
        view.alive[start.number_of_slot[nodes.order[place]]] = False
    for network in range(len(view.has_changed)):
        view.has_changed[network] = step == 0 or totals[FAILED, network] > 0
        if view.has_changed[network]:
            span = slice(view.start[network], view.start[network + 1])
            alive, service = view.alive[span], view.service[span]
            for position in range(len(alive)):
                service[position] = alive[position]
    count_work(nodes, len(view.alive) + len(view.is_cut))  # so that Ctrl-C is noticed


@inner_kernel
def _record_service(view: StepView, recorded: Array) -> bool:
    """Record each node's service, and return whether any differs from what was recorded before."""
    differs = False
    for node in range(len(recorded)):
        differs |= recorded[node] != view.service[node]
        recorded[node] = view.service[node]
    return differs


@inner_kernel
def _record_ending(rows: Array, step: int, view: StepView, record: _Record, attack: int) -> None:
    record.steps[attack] = step
    for node in range(len(view.alive)):
        record.alive[attack, node] = view.alive[node]
    for network in range(len(view.has_changed)):
        for field in range(N_FIELDS):
            record.first_row[attack, field, network] = rows[0, field, network]
            record.last_row[attack, field, network] = rows[step, field, network]
        for earlier in range(step + 1):
            # `dropped` starts as zeros, whose pages take no memory until they are written.
            if rows[earlier, LOST, network]:
                record.dropped[attack, earlier, network] = rows[earlier, LOST, network]


@inner_kernel
def _any(values: Array) -> bool:
    found = False
    for index in range(len(values)):
        found |= values[index] != 0
    return found
