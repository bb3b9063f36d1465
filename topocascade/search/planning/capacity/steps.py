"""How far capacity moves in one round, given a noisy idea of its marginal value on each node.

One node's value rests on the few cascades in which it failed. So a step has two parts. The trend
is the part that the nodes' features explain, and all nodes' evidence backs it. The rest is each
node's own, and is followed only as far as one round confirms the last ones.
"""

import numpy as np

from topocascade._support.types import Array
from topocascade.search.planning.capacity.budget import Budget, loads
from topocascade.search.planning.capacity.needs import Needs

# A rate is the share by which a node's amount changes where its value is twice the mean.
_TREND_RATE = 0.03
_LEAST_OWN_RATE, _FIRST_OWN_RATE, _MOST_OWN_RATE = 0.0002, 0.002, 0.15
_LARGEST_STEP = 0.3  # as a share of what a node is given
_LEAST_GIVEN = 1e-6  # of the mean, since nothing cannot grow
# The own rate rises while a round agrees with the last ones by more standard errors than this.
_DOUBT = 0.3
_MOST_AGREEMENT = 2.0
_ADAPTATION = 0.2
_MEMORY = 0.9
_SMALL = 0.05  # of a feature's mean, added before its logarithm is taken


def features(budget: Budget, needs: Needs) -> Array:
    """Columns by which nodes may be alike."""
    draw = budget.draw
    degree = np.concatenate([topology.degree for topology in draw.topologies])
    amounts = [needs.mean, needs.spread, loads(draw)[budget.nodes], degree[budget.nodes]]
    logarithms = [np.log(x / x.mean() + _SMALL) for x in amounts if x.any()]
    network = draw.network_of(budget.nodes)
    membership = [network == j for j in np.unique(network)]
    return np.column_stack([*membership, *logarithms, *(x**2 for x in logarithms)]).astype(float)


class Stepper:
    def __init__(self, budget: Budget, columns: Array) -> None:
        self.budget = budget
        self.columns = columns
        self.own_rate = _FIRST_OWN_RATE
        self.recent = np.zeros(len(budget.nodes))

    def step(self, added: Array, value: Array, pace: float) -> Array:
        """The next plan. `pace`, up to 1, shortens the step."""
        mean_value = np.average(value, weights=added)
        if mean_value == 0:
            return added
        surplus = value / mean_value - 1
        trend = self._trend(surplus, added)
        own = surplus - trend
        self._adapt(own * np.sqrt(added / added.mean()))
        step = pace * (_TREND_RATE * trend + self.own_rate * own)
        moved = added * (1 + np.clip(step, -_LARGEST_STEP, _LARGEST_STEP))
        return self.budget.in_proportion(np.maximum(moved, _LEAST_GIVEN * added.mean()))

    def _trend(self, surplus: Array, weights: Array) -> Array:
        """Weighted least squares. `einsum` gives the same sums on any number of threads."""
        weighted = self.columns * weights[:, None]
        gram = np.einsum("ni,nj->ij", weighted, self.columns)
        slopes = np.linalg.lstsq(gram, np.einsum("ni,n->i", weighted, surplus), rcond=1e-9)[0]
        trend: Array = np.einsum("ni,i->n", self.columns, slopes)
        return trend

    def _adapt(self, own: Array) -> None:
        products = own * self.recent
        self.recent = _MEMORY * self.recent + own
        if products.any():
            agreement = products.sum() / np.sqrt(np.square(products).sum())
            agreement = np.clip(agreement - _DOUBT, -_MOST_AGREEMENT, _MOST_AGREEMENT)
            rate = self.own_rate * np.exp(_ADAPTATION * agreement)
            self.own_rate = float(np.clip(rate, _LEAST_OWN_RATE, _MOST_OWN_RATE))
