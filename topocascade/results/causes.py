"""Tracing each failure to its cause, by running the cascade again one step at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.waves import Wave
from topocascade.engine.ledger import ALIVE
from topocascade.engine.policy import Policy
from topocascade.engine.rules.rule import NOBODY, Rule
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.engine.sharing.previews import LargestSenders, note_largest_senders
from topocascade.engine.sharing.routing import note_routed
from topocascade.engine.simulator import tracking_cascade
from topocascade.model.draw import Draw

if TYPE_CHECKING:
    import pandas as pd


class Causes(NamedTuple):
    """An entry for each failed node, in order of failure. Nodes are given by number."""

    node: Array
    failed_at: Array
    cause: Array
    culprit: Array  # or NOBODY
    amount: Array


def trace(cascade: GraphCascade, waves: Sequence[Wave], policy: Policy) -> Causes:
    """Run an intact cascade to its end, and find out why each node failed."""
    wiring, nodes, k = cascade.wiring, cascade.nodes, len(cascade.names)
    n = len(nodes.load)
    largest = LargestSenders(np.zeros(n, dtype=np.int64), np.zeros(n), np.zeros(n, dtype=np.int64))
    spread = [np.zeros(k)]  # by step and network: what the fallback gave each node
    for decision in cascade.steps(waves, policy, singly=True):
        alive, step = cascade.ledger.rows[cascade.step, ALIVE], cascade.step + 1
        spread.append(np.zeros(k))
        note_largest_senders(
            wiring, nodes, decision.matrix, decision.splits, alive, step, largest, spread[step]
        )
        if decision.routed is not None:
            note_routed(decision.routed, step, largest)

    slots, failed_at = cascade.failed_slots()
    failed = cascade.numbers(slots)
    by_node = np.where(largest.step[slots] == failed_at, largest.amount[slots], 0.0)
    by_fallback = np.array(spread)[failed_at, cascade.draw.network_of(failed)]
    cause = np.where(by_node >= by_fallback, "node", "fallback").astype(object)
    culprit = np.where(by_node >= by_fallback, cascade.numbers(largest.sender[slots]), NOBODY)
    amount = np.maximum(by_node, by_fallback)

    every_step = cascade.failure_steps()
    place = np.empty(n, dtype=np.int64)  # by slot: where a failed node stands in `slots`
    place[slots] = np.arange(len(slots))
    for reason, struck in cascade.strikes:
        own = place[struck]
        amount[own] = np.nan
        if isinstance(reason, Rule):
            cause[own] = reason.cause
            culprit[own] = reason.culprits(failed[own], every_step)
        else:
            cause[own] = "attack"
            culprit[own] = NOBODY
    return Causes(failed, failed_at, cause, culprit, amount)


def causes_table(draw: Draw, waves: Sequence[Wave], policy: Policy) -> pd.DataFrame:
    import pandas as pd

    causes = trace(tracking_cascade(draw), waves, policy)
    order = np.lexsort((causes.node, causes.failed_at))
    network, node = draw.identify(causes.node[order])
    culprit = causes.culprit[order]
    cause_network, cause_node = (
        np.where(culprit == NOBODY, np.array(None), column)
        for column in draw.identify(culprit.clip(0))
    )
    return pd.DataFrame(
        {
            "network": network,
            "node": node,
            "failed_at": causes.failed_at[order],
            "cause": causes.cause[order].astype(str),
            "cause_network": cause_network,
            "cause_node": cause_node,
            "amount": causes.amount[order],
        }
    )
