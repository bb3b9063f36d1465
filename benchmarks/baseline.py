"""The yardstick: the same cascades in careful, vectorised NumPy and SciPy.

It handles two networks of equal size under one fixed matrix, with an attack on the first.
`load` and `free_space` have a row for each network.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse


def _toward_the_living(matrix: np.ndarray, survivors: np.ndarray) -> np.ndarray:
    return matrix if survivors.all() else np.tile(survivors > 0, (2, 1)).astype(float)


def on_graphs(
    graphs: Sequence[sparse.csr_array],
    load: np.ndarray,
    free_space: np.ndarray,
    attacked: np.ndarray,
    matrix: np.ndarray,
) -> float:
    """The surviving fraction, where nodes with the same index are linked."""
    capacity, load, alive = load + free_space, load.copy(), np.ones(load.shape)
    fallen = [np.sort(attacked), attacked[:0]]
    alive[0, attacked] = 0
    survivors = alive.sum(axis=1)
    while survivors.any() and (len(fallen[0]) or len(fallen[1])):
        nodes, counts = np.concatenate(fallen), [len(part) for part in fallen]
        held = np.concatenate([load[i, part] for i, part in enumerate(fallen)])
        shares = _toward_the_living(matrix, survivors)
        for j, graph in enumerate(graphs):
            amounts = held * np.repeat(shares[:, j], counts)
            senders, amounts = nodes[amounts > 0], amounts[amounts > 0]
            if len(senders):
                rows = graph[senders]
                reach = rows @ alive[j] + alive[j, senders]
                each = amounts / np.maximum(reach, 1) * (reach > 0)
                arriving = each @ rows + amounts[reach == 0].sum() / survivors[j]
                np.add.at(arriving, senders, each)
                load[j] += arriving * alive[j]
            fallen[j] = np.flatnonzero((load[j] > capacity[j]) & (alive[j] > 0))
            alive[j, fallen[j]] = 0
            survivors[j] -= len(fallen[j])
    return float(survivors.sum() / alive.size)


def on_complete(
    load: np.ndarray, free_space: np.ndarray, attacked: np.ndarray, matrix: np.ndarray
) -> float:
    """The surviving fraction on two complete networks."""
    standing = np.ones(load.shape, dtype=bool)
    standing[0, attacked] = False
    survivors = np.array([load.shape[1] - len(attacked), load.shape[1]])
    waiting, taken = np.array([load[0, attacked].sum(), 0]), np.zeros(2)
    while survivors.any() and waiting.any():
        taken += waiting @ _toward_the_living(matrix, survivors) / survivors.clip(1)
        for j in range(2):
            fallen = np.flatnonzero(standing[j] & (free_space[j] < taken[j]))
            standing[j, fallen] = False
            survivors[j] -= len(fallen)
            waiting[j] = load[j, fallen].sum() + len(fallen) * taken[j]
    return float(survivors.sum() / load.size)


def bisection(surviving: Callable[[float], float], tol: float) -> float:
    """The middle of the last interval in a search for the size that leaves no survivor."""
    size, reach = 0.5, 0.5
    while 2 * reach > tol:
        reach /= 2
        size += reach if surviving(size) > 0 else -reach
    return size
