"""Bisection over attack sizes."""

from collections.abc import Callable


def narrow(
    holds: Callable[[float], bool], width: float, low: float = 0.0, high: float = 1.0
) -> tuple[float, float]:
    """Halve an interval until it is at most `width` wide.

    The condition is taken to hold at its lower end and not at its upper, and so it is with the
    interval that is returned.
    """
    while high - low > width:
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low, high
