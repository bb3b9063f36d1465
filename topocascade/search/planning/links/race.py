"""Finding the best of many changes, with few cascades spent on those that are plainly behind."""

import math
from collections.abc import Sequence

import numpy as np

from topocascade._support.seeds import Seed
from topocascade.search.planning.edge import Edge
from topocascade.search.planning.proving import Batch, Change, ProvingGround

_LEAST_ATTACKS = 8
_KEPT = 0.4


def race(ground: ProvingGround, changes: Sequence[Change], seed: Seed, cascades: int) -> list[int]:
    """Their places in `changes`, the best first. Of equals, the earlier is ahead.

    In each heat all meet the same attacks, at the leader's edge, and the better ones go on.
    """
    order = list(range(len(changes)))
    totals = np.zeros(len(changes))
    running = len(changes)
    heats = 1 if ground.aim.is_certain else math.ceil(math.log(running, 1 / _KEPT))
    for heat in range(heats):
        count = 1 if ground.aim.is_certain else max(cascades // (heats * running), _LEAST_ATTACKS)
        own = seed.child(heat)
        levels = Edge(ground, changes[order[0]], own.child(0)).levels(count, own.generator())
        field = order[:running]
        batches = [Batch(changes[place], own.child(1), np.arange(count), levels) for place in field]
        totals[field] += [left.sum() for left in ground.outcomes(batches)]
        order[:running] = sorted(field, key=lambda place: (-totals[place], place))
        running = max(math.ceil(running * _KEPT), 2)
    return order
