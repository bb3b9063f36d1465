"""`Balance`'s decision for one step."""

import numpy as np

from topocascade._support.types import Array
from topocascade.engine.decision import Decision, Routed
from topocascade.engine.ledger import ALIVE
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.engine.sharing.routing import mean_rows
from topocascade.strategies.balance.problem import Problem
from topocascade.strategies.projection import nearest_in_bounds, row_bounds


def balance_step(cascade: GraphCascade, lower: Array, upper: Array) -> Decision:
    """Where each failed node's load goes, if its row must lie between `lower` and `upper`."""
    wiring = cascade.wiring
    alive = cascade.ledger.rows[cascade.step, ALIVE]
    failed, held = cascade.releasing()
    # The largest capacity goes first, which does not depend on labels.
    turns = np.lexsort((failed, -cascade.nodes.capacity[failed]))
    turns = turns[held[turns] > 0]
    senders, load = failed[turns], held[turns]
    bounds = row_bounds(wiring.kind_network, wiring.kind_access, alive, lower, upper)

    problem = Problem(cascade, bounds, senders, load, delay=np.zeros(len(senders), dtype=int))
    problem.solve()

    plan, k = problem.plan, len(alive)
    used = np.flatnonzero(plan.amount > 0)
    share = np.repeat(np.arange(plan.low.size, dtype=np.uint32), np.diff(plan.first))[used]
    receivers = problem.receivers.slots[plan.receiver[used]]
    routed = Routed(senders[share // k], receivers, plan.amount[used])
    splits = np.zeros((len(failed), k))
    splits[turns] = problem.unrouted

    sent = np.bincount(share, routed.amount, len(senders) * k).reshape(-1, k)
    kind = wiring.kind[senders]
    rows = bounds.rest[kind] + bounds.scale[kind, None] * (sent / load[:, None] + splits[turns])
    mean = mean_rows(wiring.kind_network[kind], load, rows, alive)
    matrix = nearest_in_bounds(mean, lower, upper)
    return Decision(matrix, splits, problem.receivers.through_pools(routed))
