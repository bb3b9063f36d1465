"""Estimates of how free space is distributed among a network's live nodes."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from topocascade._support.types import Array
from topocascade.engine.state import State, nodes_of
from topocascade.model.distributions import Cells, Distribution, Exponential, Uniform
from topocascade.model.profile import FREE_SPACE, TAIL_SHARE, Profile, tail_at

Estimator: TypeAlias = Callable[[State, int], Profile]

_FAMILIES: dict[str, Callable[[float, float], Distribution]] = {
    "uniform": lambda least, mean: Uniform(least, 2 * mean - least),
    "exponential": lambda least, mean: Exponential(mean - least, least),
}
NAMES = ("assumed", "empirical", *_FAMILIES, "topology")


def estimate(estimator: str | Estimator, state: State, network: int, reach: float) -> Profile:
    """The estimate. It need not be right for free space beyond `reach`."""
    if estimator == "assumed":
        return state.assumed(network)
    if not isinstance(estimator, str):
        profile = estimator(state, network)
        if not isinstance(profile, Profile):
            raise TypeError(
                f"The estimator returned a {type(profile).__name__} for network "
                f"{state.names[network]!r}. Return Profile.of(free_space=..., load=...)."
            )
        return profile
    if estimator in _FAMILIES:
        return _fit(_FAMILIES[estimator], nodes_of(state).actual(network, 0.0))
    return nodes_of(state).actual(network, reach)


def _fit(family: Callable[[float, float], Distribution], actual: Profile) -> Profile:
    """The member of a family with the same least and mean free space, and the same mean load.

    The least matters most: it decides how much a network takes for free.
    """
    table, shift = actual.table, actual.shift
    share, load = tail_at(table, shift)
    mean_load = load / share + shift
    # The live nodes' free space at each column, and their share between each two columns.
    free = np.maximum(table[FREE_SPACE] - shift, 0)
    mass: Array = -np.diff(np.minimum(table[TAIL_SHARE], share)) / share
    unlimited = Cells(np.array([np.inf]), np.array([np.inf]), table[TAIL_SHARE, -1:] / share)
    if not mass.any():
        return Profile.from_cells(unlimited, mean_load)
    least = free[:-1][mass > 0][0]
    mean = np.average((free[:-1] + free[1:]) / 2, weights=mass)
    fitted = family(least, max(mean, least)).cells()
    cells = Cells(
        np.append(fitted.low, unlimited.low),
        np.append(fitted.high, unlimited.high),
        np.append(fitted.mass * mass.sum(), unlimited.mass),
    )
    return Profile.from_cells(cells, mean_load)
