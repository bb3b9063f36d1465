"""Bisection, which finds the attack size at which a condition such as survival stops holding."""

from collections.abc import Callable


def narrow(
    holds: Callable[[float], bool], width: float, low: float = 0.0, high: float = 1.0
) -> tuple[float, float]:
    """Halve the interval from `low` to `high` until it is at most `width` wide, and return it.

    The condition is assumed to hold at `low` and not at `high`, and neither end is tested. The same
    is then true of the interval that is returned.
    """
    while high - low > width:
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low, high
