"""The shares of the released load that minimise a sum of three or more cost curves.

A global search finds the right valley. Line searches between pairs of networks then find its
floor, and settle ties.
"""

from topocascade._support.jit import add_work, kernel, signed
from topocascade._support.types import Array
from topocascade.strategies.swo.cost_curve import cost_at
from topocascade.strategies.swo.line_search import best_on_line
from topocascade.strategies.swo.set_limits import fits, headroom
from topocascade.strategies.swo.valley_search import best_valley

_MOST_ROUNDS = 200
_AT_REST = 1e-11  # a round that moves no share by this much is the last


@kernel
def best_of_many(
    curves: Array, first: Array, noise: Array, low: Array, high: Array, most: Array, target: Array
) -> Array:
    """The best shares between `low` and `high`. Ties go toward `target`.

    Network j's curve is `curves[first[j]:first[j + 1]]`, and `most` holds the limits on sets.
    """
    k = len(low)
    shares = best_valley(curves, first, noise.sum(), low, high, most, target)
    work = signed(0)
    for _ in range(_MOST_ROUNDS):
        moved = 0.0
        for a in range(k):
            for b in range(a):
                work = add_work(work, len(curves) + len(most))
                total = shares[a] + shares[b]
                least = max(low[a], total - high[b], shares[a] - headroom(shares, most, b, a))
                limit = min(high[a], total - low[b], shares[a] + headroom(shares, most, a, b))
                part = best_on_line(
                    curves[first[a] : first[a + 1]],
                    curves[first[b] : first[b + 1]],
                    noise[a] + noise[b],
                    total,
                    min(least, shares[a]),
                    max(limit, shares[a]),
                    (total + target[a] - target[b]) / 2,
                )
                moved = max(moved, abs(part - shares[a]))
                shares[a], shares[b] = part, total - part
        if moved < _AT_REST:
            break
    # Line searches cannot cross from one valley to an equally good one that holds the target.
    loss = 0.0
    for j in range(k):
        if not low[j] <= target[j] <= high[j]:
            return shares
        curve = curves[first[j] : first[j + 1]]
        loss += cost_at(curve, target[j]) - cost_at(curve, shares[j]) - noise[j]
    return target if loss <= 0 and fits(target, most) else shares
