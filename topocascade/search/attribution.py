"""Which failures caused which, by one backward pass over a finished cascade.

The searches in `capacity.py` and `links.py` use this as an estimate of the gradient: one cascade
tells them, for every node that failed, how much it would have helped to save it.

The *impact* of a failure is the number of failures that it accounts for: itself, and those that
would not have happened without it. The *price* of a node is the impact of one more unit of load on
it, and is 0 for a survivor. A failed node v divides its load among its *receivers*, so both follow
from the nodes that failed later:

    impact(v) = 1 + Σ over receivers r:  impact(r), if r would have held without v's part,
                                         and else that part × onward(r)
    onward(v) = the mean price of v's receivers
    price(v)  = onward(v) + narrowness(v) × impact(v)

*Narrowness* is the chance, for each unit of capacity, that a little more would have saved the node.
So narrowness × impact is the marginal value of capacity there. Load that is spread over a whole
network, because it is complete or the sender has no live neighbour, costs that network's mean
price.

The pass takes all sharing as equal, within the shares by network that the cascade recorded. This is
an approximation, but it only steers a search, whose plans are judged by real cascades.

A node has three indices here. Its *number* counts through all networks, its *slot* is its index in
the engine's padded arrays, and its *place* is its rank in the order of failure.
"""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import inner_kernel, kernel
from topocascade._support.types import Array
from topocascade.engine.arrays import NO_ROW, Wiring
from topocascade.engine.fallback import spreads_over_network
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.ledger import ALIVE, FAILED, open_shares
from topocascade.rules.base import NOBODY, RuleState

# Even a node that was overloaded by far keeps a little narrowness, so that the search has a
# direction when no node failed narrowly. It is a small round number.
_FAR_MISS = 1e-3


class Attribution(NamedTuple):
    """What a cascade's failures account for. Each array follows the order of failure."""

    node: Array  # numbers
    attacked: Array  # whether the attack itself took the node
    impact: Array
    marginal_value: Array  # of capacity


class _Failures(NamedTuple):
    """A cascade's failures, as arrays for the kernels. All but the last two go by place."""

    slot: Array
    held: Array  # the load that the node had when it failed
    excess: Array  # that load less the capacity; infinite where load was not the cause
    narrowness: Array
    by_rule: Array  # whether a rule, such as a dependency or a flow, made it fail
    culprit: Array  # the place of the failure that the rule blames, or NOBODY
    place: Array  # by slot: the node's place, or one past the last place for a survivor
    begin: Array  # by step: the place of its first failure, with one more entry for the end


def attribute(
    cascade: GraphCascade, free_space: Array, *, first_step: int, width: float = 0.3
) -> Attribution:
    """Return the impact of each failure in a finished cascade, and the marginal value of capacity.

    `free_space` is each node's capacity less its initial load, by number. An overloaded node's
    *need* is the free space with which it would have held, and its *miss* is the share of that need
    which it lacked. Its narrowness is exp(−miss / width) / (width · need), so `width` sets how
    large a miss still counts as narrow.

    Failures before `first_step` are passed over, and have the impact 1.
    """
    slots, _ = cascade.failed_slots()
    numbers = cascade.numbers(slots)
    # The engine records `held` in order of failure, so it goes by place and not by slot.
    held = cascade.nodes.held[: len(slots)]
    excess = held - cascade.nodes.capacity[slots]
    place = np.full(len(cascade.nodes.load), len(slots), dtype=np.int32)
    place[slots] = np.arange(len(slots), dtype=np.int32)

    attacked = np.zeros(len(slots), dtype=bool)
    by_rule = np.zeros(len(slots), dtype=bool)
    culprit = np.full(len(slots), NOBODY)
    # `strikes` lists the slots that an attack or a rule took, each with that cause.
    for reason, struck in cascade.strikes:
        struck_places = place[struck]
        excess[struck_places] = np.inf
        if isinstance(reason, RuleState):
            by_rule[struck_places] = True
        else:
            attacked[struck_places] = True
    if by_rule.any():
        _read_rules(cascade, numbers, excess, culprit)

    overloaded = np.flatnonzero(excess < np.inf)
    need = excess[overloaded] + free_space[numbers[overloaded]]
    miss = excess[overloaded] / need
    narrowness = np.zeros(len(slots))
    narrowness[overloaded] = (np.exp(-miss / width) / width + _FAR_MISS) / need

    # The ledger has the totals of each step, with the shape (steps, quantities, networks).
    rows = cascade.ledger.rows[: cascade.step + 1]
    counts = rows[:, FAILED].sum(axis=1)
    begin = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    failures = _Failures(slots, held, excess, narrowness, by_rule, culprit, place, begin)
    impact = _impacts(cascade.wiring, failures, rows, cascade.ledger.matrices, first_step)
    return Attribution(numbers, attacked, impact, narrowness * impact)


def _read_rules(cascade: GraphCascade, numbers: Array, excess: Array, culprit: Array) -> None:
    """Fill in `culprit` where a rule names one, and `excess` for nodes that a flow overloaded.

    A *rule* is a cause of failure other than shared load, such as a dependency or a flow.
    `numbers`, `excess` and `culprit` go by place, and the last two are changed in place. Unlike in
    `attribute`, the local `place` is indexed by node number.
    """
    draw, failed_at = cascade.draw, cascade.failure_steps()
    place = np.full(len(failed_at), NOBODY)
    place[numbers] = np.arange(len(numbers))
    overload = np.zeros(len(failed_at))
    for network in (network for flow in draw.flows for network in flow.networks):
        nodes = slice(*draw.start[network : network + 2])
        overload[nodes] = cascade.outcome(network)[0] - draw.networks[network].capacity
    for reason, struck in cascade.strikes:
        if isinstance(reason, RuleState):
            failed = cascade.numbers(struck)
            blamed = reason.culprits(failed, failed_at)
            # A supporter that was only short of service may be alive still, or have failed later.
            fell_before = (blamed != NOBODY) & (failed_at[blamed] < failed_at[failed])
            culprit[place[failed]] = np.where(fell_before, place[blamed], NOBODY)
            excess[place[failed]] = np.where(overload[failed] > 0, overload[failed], np.inf)


@kernel
def _impacts(
    wiring: Wiring, failures: _Failures, rows: Array, matrices: Array, first_step: int
) -> Array:
    """Return the impact of each failure, by place, from the recursion at the head of this module.

    `wiring` holds the graphs and links as flat arrays. `rows` holds the cascade's totals, with the
    shape (steps, quantities, networks), and `matrices` each step's coupling matrix. Nodes of one
    `kind` are linked into the same networks, and so send the same shares.
    """
    n, k, last_step = len(failures.slot), len(wiring.complete), len(rows) - 1
    impact, onward, price = np.ones(n), np.zeros(n), np.zeros(n)
    total_price = np.zeros(k)  # of the nodes that fail after the step at hand
    shares = np.zeros(k)
    for step in range(last_step, first_step - 1, -1):
        begin, end = failures.begin[step], failures.begin[step + 1]
        alive = rows[step, ALIVE]
        for at in range(begin, end):
            slot, held = failures.slot[at], failures.held[at]
            kind = wiring.kind[slot]
            if step < last_step and held > 0:
                row = matrices[step + 1, wiring.kind_network[kind]]
                # Fill `shares` with the row's shares for the networks that the node can send to.
                open_shares(row, wiring.kind_access[kind], alive, shares)
                for j in range(k):
                    if shares[j] > 0:
                        mean_price = total_price[j] / alive[j]
                        caused, unit = _share_costs(
                            wiring, failures, slot, j, held * shares[j], end,
                            mean_price, impact, onward, price,
                        )  # fmt: skip
                        impact[at] += caused
                        onward[at] += shares[j] * unit
            impact[at] = min(impact[at], n)  # a failure counts once for each way to it
            price[at] = onward[at] + failures.narrowness[at] * impact[at]
        for at in range(begin, end):
            total_price[wiring.kind_network[wiring.kind[failures.slot[at]]]] += price[at]
        if step > 0:
            _pass_back_by_rule(failures, step, impact)
    return impact


@inner_kernel
def _share_costs(
    wiring: Wiring,
    failures: _Failures,
    sender: int,
    network: int,
    amount: float,
    first_live: int,
    mean_price: float,
    impact: Array,
    onward: Array,
    price: Array,
) -> tuple[float, float]:
    """Return the impact of the `amount` that a failed node sent into one network, and its price.

    The price is the mean over the receivers. Those are the sender's neighbours there that were
    still alive, which means that their place is `first_live` or later.
    """
    row = wiring.receiver_row[network, sender]
    count = 0
    if row != NO_ROW and not wiring.complete[network]:
        first, last = np.int64(wiring.indptr[row]), np.int64(wiring.indptr[row + 1])
        # A node's own row leaves out the node itself, which is taken as one entry more.
        entries = range(first, last + 1 if row < len(failures.place) else last)
        for entry in entries:
            receiver = wiring.indices[entry] if entry < last else row
            count += failures.place[receiver] >= first_live
    if count == 0:
        is_spread = wiring.complete[network] or spreads_over_network(wiring)
        return (amount * mean_price, mean_price) if is_spread else (0.0, 0.0)
    part = amount / count
    caused = unit = 0.0
    for entry in entries:
        at = failures.place[wiring.indices[entry] if entry < last else row]
        if first_live <= at < len(impact):
            unit += price[at] / count
            caused += (
                impact[at] if part >= failures.excess[at] else min(part * onward[at], impact[at])
            )
    return caused, unit


@inner_kernel
def _pass_back_by_rule(failures: _Failures, step: int, impact: Array) -> None:
    """Add the impact of each of this step's failures by rule to that of its culprit.

    Where the rule names no culprit, all failures of the step before share the impact equally.
    """
    unclaimed = 0.0
    for at in range(failures.begin[step], failures.begin[step + 1]):
        if failures.culprit[at] != NOBODY:
            impact[failures.culprit[at]] += impact[at]
        elif failures.by_rule[at]:
            unclaimed += impact[at]
    if unclaimed > 0:
        before = range(failures.begin[step - 1], failures.begin[step])
        for at in before:
            impact[at] += unclaimed / len(before)
