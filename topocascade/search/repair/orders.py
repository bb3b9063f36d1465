"""Orders of repair: the greedy one, one built from the end, and local improvement."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from topocascade.search.repair.damage import Outages
from topocascade.search.repair.schedule import Crews, members

_MEAN_RUN = 2.5  # parts that move together
_MEAN_REACH = 10  # places that they move


def greedy(outages: Outages, crews: Crews, looks: int) -> list[int]:
    """Always the repair that gains most for its duration. Of equal ones, the first.

    Each choice looks anew at `looks` parts, those seen longest ago. With all, it is exact.
    """
    broken, order = crews.all_parts, []
    gain = dict.fromkeys(members(broken), 0.0)  # by how long ago each was seen
    while gain:
        now = outages.shortfall(broken)
        for part in list(itertools.islice(gain, looks)):
            del gain[part]
            gain[part] = _rate(now - outages.shortfall(broken ^ 1 << part), crews.durations[part])
        order.append(max(sorted(gain), key=gain.__getitem__))
        del gain[order[-1]]
        broken ^= 1 << order[-1]
    return order


def from_the_end(outages: Outages, crews: Crews, limit: int, rng: np.random.Generator) -> list[int]:
    """Starting from intact, leave to the last the part that is missed least, and so on.

    This sees that a pump needs both its pipe and its power, where no single repair gains anything.
    A part that is missed takes others out of use, which can then wait for free, so its cost is
    spread over their durations too. Ties go at random: they choose among redundant routes.

    Costs are taken lazily: only the least is checked again, until `limit` cascades have run.
    """
    broken, last_first = 0, []
    cost = dict.fromkeys(rng.permutation(len(crews.durations)).tolist(), -math.inf)
    while cost:
        now, idle = outages.shortfall(broken), outages.out_of_use(broken)
        cost |= {part: min(cost[part], 0.0) for part in members(idle & ~broken)}
        checked = set()
        while (part := min(cost, key=cost.__getitem__)) not in checked:
            if outages.cascades + len(cost) >= limit:
                break
            checked.add(part)
            without = broken | 1 << part
            freed = members(outages.out_of_use(without) & ~idle | 1 << part)
            time = sum(crews.durations[other] for other in freed)
            cost[part] = _rate(outages.shortfall(without) - now, time)
        del cost[part]
        last_first.append(part)
        broken |= 1 << part
    return last_first[::-1]


def _rate(change: float, time: float) -> float:
    if time == 0:
        return math.copysign(math.inf, change) if change else 0.0
    return change / time


def improvements(
    outages: Outages, crews: Crews, order: list[int], limit: int, rng: np.random.Generator
) -> Iterator[list[int]]:
    """Slide short runs of parts to their best place nearby. Yields the order after each such move.

    A run also moves where that changes nothing, which opens other moves.
    """
    n, loss = len(order), crews.loss(order, outages.shortfall)
    tried = 0
    while max(tried, outages.cascades + n) < limit:
        current = order
        for other in _slides(current, rng):
            if outages.cascades + n >= limit:
                break
            tried += 1
            if (other_loss := crews.loss(other, outages.shortfall)) <= loss:
                order, loss = other, other_loss
        yield order


def _slides(order: Sequence[int], rng: np.random.Generator) -> Iterator[list[int]]:
    """One run, one place further each time, so that each order needs few new cascades."""
    length = min(int(rng.geometric(1 / _MEAN_RUN)), len(order) - 1)
    first = int(rng.integers(len(order) - length + 1))
    run, rest = order[first : first + length], [*order[:first], *order[first + length :]]
    places = range(first - 1, -1, -1) if rng.random() < 0.5 else range(first + 1, len(rest) + 1)
    for place in places[: rng.geometric(1 / _MEAN_REACH)]:
        yield [*rest[:place], *run, *rest[place:]]
