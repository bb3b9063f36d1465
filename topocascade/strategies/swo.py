"""Step-wise optimisation (SWO), the strategy that the paper (arXiv:2203.01295) proposes.

In each step of a cascade, the nodes that have just failed release their load, and a coupling matrix
M divides it: M[i, j] is the share of network i's released load that goes to network j. SWO chooses
the M under which the least load is expected to fail in that step. It works in three stages:

    1. Estimate the joint distribution of load L and free space S (capacity less load) among each
       network's live nodes. That is a `Profile`, and `estimators.py` makes it.
    2. Turn each profile into a cost curve: the load that fails in that network, as a function of
       the share of all released load that it receives (`swo_solver.cost_curve`).
    3. Find the shares with the least total cost, and a matrix that yields them (`swo_solver.py`).

Under `estimator="topology"`, `swo_topology.py` takes the place of all three. Ties go toward SBD,
the baseline that gives each network load in proportion to its live nodes.
"""

from dataclasses import dataclass

import numpy as np

from topocascade._support.checks import choice
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.engine.policy import Traits, by_size
from topocascade.engine.state import State, groups_of, nodes_of
from topocascade.model.draw import members_of
from topocascade.model.profile import Profile
from topocascade.strategies import estimators
from topocascade.strategies.bounds import Bounded, nearest_in_bounds
from topocascade.strategies.swo_solver import (
    MOST_NETWORKS_WITH_BOUNDS,
    best_for_many,
    best_for_two,
    bounds_off_diagonal,
    cost_curve,
)
from topocascade.strategies.swo_topology import best_for_exposure


# `stored` says how the options are saved with an experiment. Both fields are `Bounded`'s: the cache
# `_by_size` is left out, and `_labels` is saved under its earlier name.
@stored("swo", derived=("_by_size",), renamed={"_labels": "labels"})
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SWO(Bounded):
    """Step-wise optimisation: each step, the matrix under which least load is expected to fail.

    With F the released load, n the live nodes and R = Mᵀ F, it minimises over M the sum over
    networks of n E[(L + R/n) · 1{S < R/n}]. Of equal optima it takes the R nearest to SBD's,
    and then the matrix whose rows are nearest to R / ΣR. For two networks that is exact. For more
    it uses branch and bound, which stops when the cost exceeds the minimum by at most 10⁻⁷ times
    the released load, or else takes the best answer found in 2,000 branches.

    | `estimator` | The distribution of L and S among live nodes is taken to be |
    |---|---|
    | `"assumed"` | The initial one, shifted by the extra load so far, as in the paper |
    | `"smoothed"` | The same, but with values that are given node by node smoothed first |
    | `"empirical"` | The real one |
    | `"uniform"`, `"exponential"` | That family, with the live nodes' least and mean free space |
    | `"topology"` | Not needed: each node's next load is computed from the graph |

    Take `"smoothed"` if your networks are sparse and their free space is given node by node, as it
    is with real data. The default, `"assumed"`, then follows the noise in those values, and can
    fall behind `SBD`. The smoothing is a Gaussian kernel density estimate, with the widest
    bandwidth that passes a Kolmogorov–Smirnov test against the values.

    Under `"topology"` the search is a coordinate descent, which may miss the minimum. Each move
    shifts load from one receiving network to another, by the best amount on a grid of 200
    intervals. When few nodes could fail, it starts from several matrices.

    Args:
        stay: The least and the most that each network keeps of its own load.
        bounds: `(lower, upper)` for every entry, each a number or a k × k matrix. A dead network
            gets the least that they allow. Off the diagonal they work for up to 12 networks.
        estimator: One of those names, or a function of `(state, network index)` that returns a
            `Profile`.

    Raises:
        ValueError: If no matrix can meet `stay` and `bounds`, or the estimator is not known.

    >>> SWO(stay=(0.5, 1), estimator="empirical")
    SWO(stay=(0.5, 1), estimator='empirical')
    """

    estimator: str | estimators.Estimator = "assumed"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.estimator):
            choice("estimator", self.estimator, estimators.NAMES)

    def estimate(self, state: State, network: int) -> Profile:
        """Return the distribution that this strategy believes a network's live nodes to have.

        Args:
            state: The state before a step, such as `result.state_at(1)`.
            network: The network's index in `state.names`.

        Returns:
            The estimator's answer. For `"topology"` it is the real distribution.

        Raises:
            TypeError: If an estimator of your own returns no `Profile`.
        """
        # An infinite reach (see `_best_matrix`) asks for the whole distribution.
        return estimators.estimate(self.estimator, state, network, np.inf)

    def coupling(self, state: State) -> Array:
        """Return the matrix for one step.

        Args:
            state: The state before that step.

        Returns:
            A k × k matrix within the bounds, whose rows sum to 1.

        Raises:
            ValueError: If the bounds do not fit the number of networks.
        """
        alive, released = state.alive.astype(float), state.released.astype(float)
        # A group is a set of networks that can pass load to one another, directly or through a
        # chain. Each network is labelled with the index of the first network in its group.
        groups = groups_of(state)
        if not any(groups.tolist()):  # all networks are in group 0, so load can pass among all
            return self._best_matrix(state, alive, released)
        # No load passes between groups, so each is a system of its own. With no released load,
        # `_best_matrix` gives SBD's shares within the bounds. A dead group keeps those rows.
        matrix = self._best_matrix(state, alive, np.zeros_like(released))
        # `members` is a mask of one group's networks. The others are made to look dead and idle.
        for members in members_of(groups):
            if alive[members].any():
                matrix[members] = self._best_matrix(state, alive * members, released * members)[
                    members
                ]
        return matrix

    def __traits__(self, names: tuple[str, ...]) -> Traits:
        """Check that the bounds fit these networks, and tell the engine what SWO needs and allows.

        Only `"topology"` needs single nodes, which the mean-field theory lacks (`reads_nodes`).
        Plots call `estimate`. With a built-in estimator, all cascades may share this object
        (`stateless`). The matrices need no check (`trusted`). A lone network leaves nothing to
        decide, so the engine can apply SBD by itself (`steady`).
        """
        self._check_against(names)
        return Traits(
            reads_nodes=self.estimator == "topology",
            estimate=self.estimate,
            stateless=isinstance(self.estimator, str),
            trusted=True,
            steady=by_size(1) if len(names) == 1 else None,
        )

    def _best_matrix(self, state: State, alive: Array, released: Array) -> Array:
        """Return the best matrix, given each network's live nodes and released load."""
        lower, upper = self._limits(len(alive))
        total = sum(released.tolist())
        live = [(j, count) for j, count in enumerate(alive.tolist()) if count > 0]
        if len(live) == 1 or total <= 0:  # nothing to decide, so take SBD's shares
            return nearest_in_bounds(alive / alive.sum(), lower, upper)
        if self.estimator == "topology":
            # The exposure lists the nodes that could fail now, and the load that may reach each.
            return best_for_exposure(nodes_of(state).exposure(), alive, released, lower, upper)
        curves, noises = [], []
        for network, count in live:
            reach = total / count  # the extra load of each node, if this network got everything
            # Nodes with more free space than that cannot fail, so the estimator need not sort them.
            profile = estimators.estimate(self.estimator, state, network, reach)
            # `table` holds the distribution, and `shift` each node's extra load since it was made.
            # `noise` is the curve's rounding error: costs that differ by less count as equal.
            curve, noise = cost_curve(profile.table, profile.shift, count, total)
            curves.append(curve)
            noises.append(noise)
        if len(live) == 2:
            first, second = curves
            return best_for_two(first, second, sum(noises), alive, released, lower, upper)
        return best_for_many(curves, noises, alive, released, lower, upper)

    def _build_limits(self, k: int) -> tuple[Array, Array]:
        """Return the lower and upper k × k bounds, and refuse those that the solver cannot take."""
        limits = super()._build_limits(k)
        most = MOST_NETWORKS_WITH_BOUNDS
        if k > most and self.estimator != "topology" and bounds_off_diagonal(*limits):
            raise ValueError(
                f"SWO takes bounds off the diagonal for at most {most} networks, and here are {k}. "
                "Use stay= alone, estimator='topology', or LocalSWO."
            )
        return limits

    def _options(self) -> list[str]:
        """Return the options that differ from their defaults, as they are written in `repr`."""
        name = getattr(self.estimator, "__name__", None) or repr(self.estimator)
        return super()._options() + ([] if self.estimator == "assumed" else [f"estimator={name}"])
