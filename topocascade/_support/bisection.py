"""Bisection over attack sizes."""

from collections.abc import Callable


def narrow(holds: Callable[[float], bool], width: float) -> tuple[float, float]:
    """Halve the interval from 0 to 1 until it is at most `width` wide.

    The condition is taken to hold at 0 and not at 1. It then holds at the lower end that is
    returned, and not at the upper.
    """
    low, high = 0.0, 1.0
    while high - low > width:
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low, high
