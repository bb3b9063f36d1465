"""Reading a profile's table in compiled code."""

import numpy as np

from topocascade._support.jit import inner_kernel, lean_kernel
from topocascade._support.types import Array
from topocascade.model.laws.profile_rows import FREE_SPACE, TAIL_LOAD, TAIL_SHARE
from topocascade.model.overload import TIE


@inner_kernel
def mean_load(table: Array) -> float:
    """E[L], before any extra load."""
    mean: float = table[TAIL_LOAD, 0]
    return mean


@inner_kernel
def first_column(table: Array, extra: float) -> int:
    """The first column whose nodes can take `extra`. A tie up to rounding counts."""
    needed = extra - TIE * (extra + mean_load(table))
    low, high = 0, table.shape[1]
    while low < high:
        middle = (low + high) // 2
        if table[FREE_SPACE, middle] < needed:
            low = middle + 1
        else:
            high = middle
    return low


@lean_kernel
def tail_at(table: Array, extra: float) -> tuple[float, float]:
    """P[S ≥ extra] and E[L · 1{S ≥ extra}]."""
    free, share, load = table[FREE_SPACE], table[TAIL_SHARE], table[TAIL_LOAD]
    column = len(free) if extra == np.inf else first_column(table, extra)
    if column == len(free):
        return share[-1], load[-1]
    if column == 0 or extra >= free[column]:
        return share[column], load[column]
    back = (free[column] - extra) / (free[column] - free[column - 1])
    return (
        share[column] + back * (share[column - 1] - share[column]),
        load[column] + back * (load[column - 1] - load[column]),
    )
