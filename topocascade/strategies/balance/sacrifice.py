"""Which nodes to give up, where no placement spares them all.

A node that fails anyway can take any load, and hands it on in the next step. So one failure can
relieve a whole bottleneck, where spreading the excess would break every node in it.
"""

import numpy as np

from topocascade._support.jit import lean_kernel
from topocascade._support.types import Array
from topocascade.strategies.balance.allocation import Allocation
from topocascade.strategies.balance.residual import Residual

# The states of a vertex. A claim is _WHOLE if it holds all that can reach its receiver.
_OUTSIDE, _FREE, _SEEN, _WHOLE, _PARTIAL = range(5)


def choose_sacrifices(plan: Allocation, graph: Residual, bottleneck: Array, ranked: Array) -> Array:
    """Some of the `ranked` receivers, from the best on, to take the bottleneck's excess.

    Each in turn claims the excess that can reach it, up to what its senders may give it. One that
    finds less, because it meets a claim that was cut short, may not be needed: it is left for the
    next round, after a maximum flow has shown what those before it can really take.
    """
    state = np.full(len(graph.first) - 1, _OUTSIDE, dtype=np.int8)
    state[bottleneck] = _FREE
    queue = np.empty(len(bottleneck), dtype=np.int64)
    chosen = np.zeros(len(ranked), dtype=bool)
    _claim_in_turn(plan, graph, ranked, state, queue, chosen)
    sacrifices: Array = ranked[chosen]
    return sacrifices


@lean_kernel
def _claim_in_turn(
    plan: Allocation, graph: Residual, ranked: Array, state: Array, queue: Array, chosen: Array
) -> None:
    receivers, k = len(plan.room), plan.low.shape[1]
    for rank in range(len(ranked)):
        candidate = ranked[rank]
        if state[candidate] != _FREE:
            continue
        most = 0.0
        for head in graph.head[graph.first[candidate] : graph.first[candidate + 1]]:
            share = head - receivers
            if state[head] != _OUTSIDE:
                most += plan.high[share // k, share % k]

        queue[0] = candidate
        done, reached = 0, 1
        claimed = 0.0
        was_blocked = False
        while done < reached and claimed <= most:  # a search against the arcs
            vertex = queue[done]
            done += 1
            state[vertex] = _SEEN
            if vertex < receivers and plan.room[vertex] < -plan.tolerance[vertex]:
                claimed -= plan.room[vertex]
            for other in graph.backward[graph.first[vertex] : graph.first[vertex + 1]]:
                was_blocked |= state[other] == _PARTIAL
                if state[other] == _FREE:
                    state[other] = _SEEN
                    queue[reached] = other
                    reached += 1
        claim = _PARTIAL if was_blocked or done < reached else _WHOLE
        for at in range(reached):
            state[queue[at]] = claim if at < done else _FREE
        chosen[rank] = claimed > most or (claimed > 0 and not was_blocked)
