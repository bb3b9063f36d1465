"""Reading a profile's table in compiled code."""

import numpy as np

from topocascade._jit import lean_kernel
from topocascade._types import Array
from topocascade.model.network import TIE


@lean_kernel
def first_column(table: Array, extra: float) -> int:
    """The first column whose nodes can take `extra`. A tie up to rounding counts."""
    needed = extra - TIE * (extra + table[2, 0])
    low, high = 0, table.shape[1]
    while low < high:
        middle = (low + high) // 2
        if table[0, middle] < needed:
            low = middle + 1
        else:
            high = middle
    return low


@lean_kernel
def tail_at(table: Array, extra: float) -> tuple[float, float]:
    """P[S ≥ extra] and E[L · 1{S ≥ extra}]."""
    column = table.shape[1] if extra == np.inf else first_column(table, extra)
    if column == table.shape[1]:
        return table[1, -1], table[2, -1]
    if column == 0 or extra >= table[0, column]:
        return table[1, column], table[2, column]
    back = (table[0, column] - extra) / (table[0, column] - table[0, column - 1])
    return (
        table[1, column] + back * (table[1, column - 1] - table[1, column]),
        table[2, column] + back * (table[2, column - 1] - table[2, column]),
    )
