"""SWO's estimates of the distribution of free space among a network's live nodes.

Step-wise optimisation (SWO, in `swo.py`) predicts how much load will fail next. For that it needs
the joint distribution of load L and free space S, which is capacity less load, among the live
nodes. An estimator returns it as a `Profile` (`model/profile.py`):

    "assumed"       the initial distribution, shifted by the extra load that each node would have
                    taken had all load spread evenly. This is the paper's assumption, and it needs
                    no look at single nodes
    "smoothed"      the same, but where the user gave a value for each node and no law, those values
                    are smoothed first, so that SWO does not follow their noise (`smoothing.py`)
    "empirical"     the live nodes' real values
    "uniform",      that family of distributions, fitted to the real values in each step
    "exponential"
    a function      the user's own, called with the state and the network's index

Under the further option `"topology"`, SWO computes each node's next load from the graph, and needs
no distribution. A figure that asks for its estimate gets the real values.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from topocascade._support.types import Array
from topocascade.engine.state import State, nodes_of
from topocascade.model.distributions import Cells, Distribution, Exponential, Uniform
from topocascade.model.profile import FREE_SPACE, TAIL_SHARE, Profile, shifted, tail_at
from topocascade.strategies.smoothing import smoothed

Estimator: TypeAlias = Callable[[State, int], Profile]

# The member of each family that has a given least value and a given mean.
_FAMILIES: dict[str, Callable[[float, float], Distribution]] = {
    "uniform": lambda least, mean: Uniform(least, 2 * mean - least),
    "exponential": lambda least, mean: Exponential(mean - least, least),
}
NAMES = ("assumed", "smoothed", "empirical", *_FAMILIES, "topology")


def estimate(estimator: str | Estimator, state: State, network: int, reach: float) -> Profile:
    """Return the estimated distribution among the live nodes of the network with this index.

    `reach` is the most extra load that a node can get in this step. The estimate need not be right
    for free space beyond it, which spares sorting the nodes that cannot fail.
    """
    if estimator == "assumed":
        return state.assumed(network)
    if estimator == "smoothed":
        initial = smoothed(nodes_of(state).initial(network))
        return shifted(initial, float(state.extra_load[network]))
    if not isinstance(estimator, str):
        profile = estimator(state, network)
        if not isinstance(profile, Profile):
            raise TypeError(
                f"The estimator returned a {type(profile).__name__} for network "
                f"{state.names[network]!r}. Return Profile.of(free_space=..., load=...)."
            )
        return profile
    if estimator in _FAMILIES:
        # Nodes beyond the reach are lumped at their mean, and the weakest is kept. So even a reach
        # of 0 keeps the least and the mean free space, which is all that the fit reads.
        return _fit(_FAMILIES[estimator], nodes_of(state).actual(network, 0.0))
    return nodes_of(state).actual(network, reach)  # "empirical" or "topology"


def _fit(family: Callable[[float, float], Distribution], actual: Profile) -> Profile:
    """Return the member of a family that has the same least and mean free space as `actual`.

    The least matters most, since it decides how much load a network can take without any failure.
    Every node is given the mean load. Nodes of infinite capacity are left out of the fit, and keep
    their share of the distribution.
    """
    # The table's row FREE_SPACE holds ascending values x, and TAIL_SHARE holds P[S ≥ x]. Mass is
    # uniform between two columns, a point mass has two columns with the same x, and what the last
    # column still counts is infinite. Here S and L are from before every node took the extra load
    # `shift`, so those with S < shift are dead. `live_load` is E[L · 1{S ≥ shift}].
    table, shift = actual.table, actual.shift
    live_share, live_load = tail_at(table, shift)
    mean_load = live_load / live_share + shift
    # The live nodes' free space at each column, and their share between each two columns.
    free = np.maximum(table[FREE_SPACE] - shift, 0)
    mass: Array = -np.diff(np.minimum(table[TAIL_SHARE], live_share)) / live_share
    # `Cells` are intervals with a probability each. This one holds the nodes of infinite capacity.
    unlimited = Cells(np.array([np.inf]), np.array([np.inf]), table[TAIL_SHARE, -1:] / live_share)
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
