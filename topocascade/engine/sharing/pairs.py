"""Each failed node's live receivers, listed for a strategy that routes load to single nodes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from topocascade._support.jit import lean_kernel
from topocascade._support.types import Array
from topocascade.engine.sharing.delivery import fetch_ahead
from topocascade.engine.sharing.node_arrays import NodeArrays
from topocascade.engine.sharing.receivers import live_receivers
from topocascade.engine.sharing.wiring import NO_ROW, Wiring


class Pairs(NamedTuple):
    """With k networks, sender s's receivers in network j start at `first[s · k + j]`."""

    first: Array
    receiver: Array  # slots

    def counts(self, k: int) -> Array:
        """The number of receivers, by sender and network."""
        return np.diff(self.first).reshape(-1, k)

    def without(self, unwanted: Array) -> "Pairs":
        """All but the pairs that this mask marks."""
        kept = np.flatnonzero(~unwanted)
        return Pairs(np.searchsorted(kept, self.first), self.receiver[kept])


def pairs_of(
    wiring: Wiring, nodes: NodeArrays, senders: Array, wanted: Array, members: Mapping[int, Array]
) -> Pairs:
    """The receivers of the nodes in the slots `senders`.

    `wanted[kind, j]` says whether to list those in network j, which must then be open to that kind
    of node. For a complete network j, every sender is given the slots in `members[j]`.
    """
    k = len(wiring.complete)
    listed = [members.get(j, ()) for j in range(k)]
    first_member = np.cumsum([0, *map(len, listed)])
    all_members = np.concatenate(listed).astype(np.uint32)
    first = np.zeros(len(senders) * k + 1, dtype=np.int64)
    receiver = np.empty(_most_pairs(wiring, senders, wanted, first_member), dtype=np.uint32)
    _list_pairs(wiring, nodes, senders, wanted, first_member, all_members, first, receiver)
    return Pairs(first, receiver[: first[-1]])


@lean_kernel
def _most_pairs(wiring: Wiring, senders: Array, wanted: Array, first_member: Array) -> int:
    """The number of pairs if all nodes were alive."""
    most = 0
    for sender in senders:
        for j in range(len(wiring.complete)):
            if not wanted[wiring.kind[sender], j]:
                continue
            row = wiring.receiver_row[j, sender]
            if wiring.complete[j]:
                most += first_member[j + 1] - first_member[j]
            elif row != NO_ROW:
                most += int(np.int64(wiring.indptr[row + 1] - wiring.indptr[row])) + 1
    return most


@lean_kernel
def _list_pairs(
    wiring: Wiring,
    nodes: NodeArrays,
    senders: Array,
    wanted: Array,
    first_member: Array,
    members: Array,
    first: Array,
    receiver: Array,
) -> None:
    k = len(wiring.complete)
    end = 0
    for at, sender in enumerate(senders):
        for j in range(k):
            if wanted[wiring.kind[sender], j] and wiring.complete[j]:
                for member in members[first_member[j] : first_member[j + 1]]:
                    receiver[end] = member
                    end += 1
            elif wanted[wiring.kind[sender], j]:
                fetch_ahead(wiring, senders, at, len(senders), j)
                row = wiring.receiver_row[j, sender]
                end += live_receivers(wiring, nodes, row, receiver[end:], 0, 0)
            first[at * k + j + 1] = end
