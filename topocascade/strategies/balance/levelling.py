"""Levelling: a sender fills its roomiest receivers until they all have the same room left.

Repeated by all senders in turn, it tends to the placement that leaves the most even room.
"""

import numpy as np

from topocascade._support.jit import (
    add_work,
    inline_kernel,
    inner_kernel,
    lean_kernel,
    prefetch,
    signed,
    simd_kernel,
    unsigned,
)
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.strategies.balance.allocation import CRUMB, Allocation

_LOOK_AHEAD = 64


@simd_kernel
def _largest(room: Array, width: Array) -> float:
    top = -np.inf
    for i in range(unsigned(len(room))):
        top = max(top, room[i] if width[i] > 0 else -np.inf)
    return top


@inner_kernel
def pour(room: Array, width: Array, load: float, amount: Array) -> None:
    """Divide a load among the receivers whose `width` is not 0. `room` is that of one node.

    Each gets width · max(room − level, 0). The level starts too low, and rises each time that
    the receivers below it are left out (Michelot, 1986). It is measured down from the largest
    room, so that rounding errors are in proportion to the load. Products with a test stand in
    for branches, which the processor could not predict.
    """
    count = unsigned(len(room))
    top = _largest(room, width)
    depth = load  # the roomiest could take it all
    reached = np.inf
    while True:
        nodes = volume = 0.0
        for i in range(count):
            above = width[i] * (top - room[i] <= depth)
            nodes += above
            volume += above * (top - room[i])
        if nodes >= reached or nodes == 0:
            break
        reached = nodes
        depth = min(depth, (load + volume) / nodes)
    for i in range(count):
        rise = depth - (top - room[i])
        part = width[i] * rise if rise > CRUMB * depth else 0.0
        amount[i] = part if width[i] > 0 else amount[i]
    poured = 0.0
    for i in range(count):
        poured += amount[i] * (width[i] > 0)
    scale = load / poured if poured > 0 else 0.0
    for i in range(count):
        amount[i] *= scale if width[i] > 0 else 1.0


@inline_kernel
def _sent(plan: Allocation, share: int) -> float:
    sent = 0.0
    for pair in range(unsigned(plan.first[share]), unsigned(plan.first[share + 1])):
        sent += plan.amount[pair]
    return sent


@inner_kernel
def _pour_within_bounds(plan: Allocation, sender: int, room: Array, width: Array) -> None:
    """Pour freely, pin the shares on the side that breaks its bounds most, and pour the rest anew.

    That gives the best placement within the bounds (Bitran and Hax, 1981).
    """
    k = plan.low.shape[1]
    low, high, first = plan.low[sender], plan.high[sender], plan.first[sender * k :]
    amount = plan.amount[first[0] : first[k]]
    left = plan.load[sender]
    for _ in range(k):
        pour(room, width, max(left, 0.0), amount)
        too_much = too_little = 0.0
        for j in range(k):
            sent = _sent(plan, sender * k + j)
            too_much += max(sent - high[j], 0.0)
            too_little += max(low[j] - sent, 0.0)
        if too_much + too_little <= CRUMB * plan.load[sender]:
            return
        for j in range(k):
            own = slice(first[j] - first[0], first[j + 1] - first[0])
            if own.start == own.stop or width[own.start] == 0:
                continue
            sent = _sent(plan, sender * k + j)
            pinned = min(sent, high[j]) if too_much > too_little else max(sent, low[j])
            if pinned != sent:
                pour(room[own], width[own], pinned, amount[own])
                left -= pinned
                for i in range(own.start, own.stop):
                    width[i] = 0


def level(plan: Allocation, first_sender: int = 0) -> None:
    """One pass: each sender from the first on takes back what it gave, and pours it again."""
    check_cancelled()
    _take_turns(plan, first_sender, np.empty(len(plan.room)), np.empty(len(plan.room)))


@lean_kernel
def _take_turns(plan: Allocation, first_sender: int, room: Array, width: Array) -> None:
    """`room` and `width` are scratch space for one sender's receivers."""
    k = plan.low.shape[1]
    last_pair = unsigned(len(plan.receiver) - 1)
    work = signed(0)
    for sender in range(first_sender, len(plan.load)):
        begin = unsigned(plan.first[sender * k])
        count = unsigned(plan.first[(sender + 1) * k]) - begin
        for i in range(count):
            soon = plan.receiver[min(begin + i + unsigned(_LOOK_AHEAD), last_pair)]
            prefetch(plan.room, soon)
            prefetch(plan.width, soon)
            receiver = plan.receiver[begin + i]
            plan.room[receiver] += plan.amount[begin + i]
            width[i] = plan.width[receiver]
            room[i] = plan.room[receiver] / width[i]
        work = add_work(work, signed(count))
        _pour_within_bounds(plan, sender, room[:count], width[:count])
        for pair in range(begin, begin + count):
            plan.room[plan.receiver[pair]] -= plan.amount[pair]
