"""Tracing each failure to its cause, for the table `SimulationResult.causes`.

A cascade records its *strikes*: the nodes that each attack or rule failed, where a *rule* is a
cause of failure other than shared load, such as a dependency. It does not record who sent load to
whom, since that would slow every sweep. So the cascade is replayed one step at a time, and the
largest sender to each node is noted then. An overloaded node is blamed on that sender, or on the
*fallback* (load spread over its whole network for want of receivers) if that gave it more.

A node's *number* counts from 0 through all the networks, and its *slot* is its index in the
engine's padded arrays.

The *waves* are the attacks as the engine carried them out, and the *policy* is the strategy, which
decides how load is divided. The *ledger* holds the totals by step and network. A *culprit* is the
node to blame for a failure, and `NOBODY` stands for none.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.waves import Wave
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.ledger import ALIVE, FAILED
from topocascade.engine.loop import SimulatedCascade
from topocascade.engine.policy import Policy
from topocascade.engine.previews import LargestSenders, note_largest_senders
from topocascade.engine.routing import note_routed
from topocascade.model.draw import Draw
from topocascade.rules.base import NOBODY, RuleState

if TYPE_CHECKING:
    import pandas as pd


class Causes(NamedTuple):
    """Arrays with an entry for each failed node, in order of failure.

    Attributes:
        node: Its number.
        failed_at: The step in which it failed.
        cause: The word for the cause, such as `"attack"`.
        culprit: The number of the node that is to blame, or `NOBODY`.
        amount: The shared load that the cause gave it, or NaN if it did not fail of shared load.
        edge: The row in `cascade.cuts.listed()` of a cut edge that is to blame, or `NOBODY`.
    """

    node: Array
    failed_at: Array
    cause: Array
    culprit: Array
    amount: Array
    edge: Array


def trace(cascade: GraphCascade, waves: Sequence[Wave], policy: Policy) -> Causes:
    """Run an intact cascade to its end, and find out why each node failed.

    It replays the steps and notes who sent load, then blames every failure on load, and last
    corrects those that an attack or a rule caused. `cascade` is changed, and ends finished.
    """
    n, k = len(cascade.nodes.load), len(cascade.names)
    # By slot: the last `step` in which it got load, its largest `sender` then, and that `amount`.
    largest = LargestSenders(np.zeros(n, dtype=np.int64), np.zeros(n), np.zeros(n, dtype=np.int64))
    spread = [np.zeros(k)]  # by step and network: what the fallback gave each node
    # Before each step is taken, `decision` says how its load will be divided. The two `note_`
    # functions write their findings into `largest` and `spread[step]`.
    for decision in cascade.steps(waves, policy, singly=True):
        alive, step = cascade.ledger.rows[cascade.step, ALIVE], cascade.step + 1
        wiring = cascade.wiring  # cut edges change it
        nodes = cascade.nodes_after_loss()
        spread.append(np.zeros(k))
        note_largest_senders(
            wiring, nodes, decision.matrix, decision.splits, alive, step, largest, spread[step]
        )
        # Load that the strategy itself sent from node to node.
        if decision.routed is not None:
            note_routed(decision.routed, step, largest)

    # First take every failure for an overload, by whichever source gave more in that step.
    slots, failed_at = cascade.failed_slots()
    failed = cascade.numbers(slots)
    by_node = np.where(largest.step[slots] == failed_at, largest.amount[slots], 0.0)
    by_fallback = np.array(spread)[failed_at, cascade.draw.network_of(failed)]
    cause = np.where(by_node >= by_fallback, "node", "fallback").astype(object)
    culprit = np.where(by_node >= by_fallback, cascade.numbers(largest.sender[slots]), NOBODY)
    amount = np.maximum(by_node, by_fallback)

    # Then correct the entries of the nodes that an attack or a rule failed.
    failure_steps = cascade.failure_steps()
    row_of_slot = np.empty(n, dtype=np.int64)  # by slot: where a failed node stands in `slots`
    row_of_slot[slots] = np.arange(len(slots))
    edge = np.full(len(slots), NOBODY)
    for reason, struck in cascade.strikes:
        rows = row_of_slot[struck]
        amount[rows] = np.nan
        # The reason is the state of the rule that struck, and anything else stands for an attack.
        if isinstance(reason, RuleState):
            cause[rows] = reason.rule.cause
            culprit[rows] = reason.culprits(failed[rows], failure_steps)
            previous_step = failed_at[rows[0]] - 1 if len(rows) else -1
            cut = _cut_in(cascade, previous_step, reason.rule.networks)
            if len(cut) and reason.rule.blames_cuts:
                # A cut edge is to blame only if it was the one change in the step before.
                also_failed = cascade.ledger.rows[
                    previous_step, FAILED, list(reason.rule.networks)
                ].any()
                culprit[rows] = NOBODY
                edge[rows] = cut[0] if len(cut) == 1 and not also_failed else NOBODY
        else:
            cause[rows] = "attack"
            culprit[rows] = NOBODY
    return Causes(failed, failed_at, cause, culprit, amount, edge)


def _cut_in(cascade: GraphCascade, step: int, networks: Sequence[int]) -> Array:
    """Return the rows in `cascade.cuts.listed()` of these networks' edges cut in this step."""
    if not cascade.cuts.any_in(step):
        return np.zeros(0, dtype=np.int64)
    ends, steps = cascade.cuts.listed()
    return np.flatnonzero((steps == step) & np.isin(cascade.draw.network_of(ends[:, 0]), networks))


def causes_table(finished: SimulatedCascade, waves: Sequence[Wave], policy: Policy) -> pd.DataFrame:
    """Return the table of `result.causes`. `policy` must repeat the cascade's decisions."""
    import pandas as pd

    draw, cascade = finished.draw, finished.replay()
    if not isinstance(cascade, GraphCascade):  # complete networks' engine follows no single nodes
        cascade = GraphCascade(draw)
    causes = trace(cascade, waves, policy)
    order = np.lexsort((causes.node, causes.failed_at))
    network, node = draw.identify(causes.node[order])
    culprit, other_end = causes.culprit[order], np.full(len(order), NOBODY)
    by_edge = causes.edge[order] != NOBODY
    # Where a cut edge is to blame, its two ends are named. `listed()` gives the ends and steps of
    # all cut edges.
    culprit[by_edge], other_end[by_edge] = cascade.cuts.listed()[0][causes.edge[order][by_edge]].T
    cause_network, cause_node = _identify_or_none(draw, culprit)
    edge_column = {"cause_other_end": _identify_or_none(draw, other_end)[1]}
    return pd.DataFrame(
        {
            "network": network,
            "node": node,
            "failed_at": causes.failed_at[order],
            "cause": causes.cause[order].astype(str),
            "cause_network": cause_network,
            "cause_node": cause_node,
            **(edge_column if any(wave.of == "edges" for wave in waves) else {}),
            "amount": causes.amount[order],
        }
    )


def _identify_or_none(draw: Draw, numbers: Array) -> list[Array]:
    """Return the network and the label of each node number, with None for `NOBODY`."""
    columns = draw.identify(numbers.clip(0))
    return [np.where(numbers == NOBODY, np.array(None), column) for column in columns]
