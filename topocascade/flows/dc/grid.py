"""A power grid as the DC model sees it, and its power flow when nothing has failed.

A branch carries `susceptance · (θ_from − θ_to − shift)` MW, where θ are the buses' voltage angles,
and at every bus the flows out add up to the power that is injected there.
"""

from collections.abc import Hashable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph, linalg

from topocascade._support.stored import stored
from topocascade._support.types import Array


class Branches(NamedTuple):
    """What kernels need of a grid."""

    from_bus: Array
    to_bus: Array
    susceptance: Array


@stored("grid")
@dataclass(frozen=True, eq=False)
class Grid:
    """The branches and generators in service. Buses are numbered from 0, and power is in MW.

    Attributes:
        branches: Each branch's label, which is that of its node in a topology.
        from_bus: The bus that a branch's positive flow leaves.
        to_bus: The bus that it reaches.
        susceptance: A branch's MW for each radian. It is infinite if there is no reactance.
        shift: A branch's phase shift, in radians.
        demand: What each bus draws, with its shunts.
        reference: Whether a bus has a fixed angle and takes the imbalance. Each island has one.
        angle: In radians. Only those of the reference buses are read.
        generator_bus: Each generator's bus. The two ends of a DC line count as generators.
        generation: Its output, before the reference buses have taken the imbalance.
        most_generation: What it can rise to.
    """

    branches: tuple[Hashable, ...]
    from_bus: Array
    to_bus: Array
    susceptance: Array
    shift: Array
    demand: Array
    reference: Array
    angle: Array
    generator_bus: Array
    generation: Array
    most_generation: Array

    @property
    def n_buses(self) -> int:
        return len(self.demand)

    def is_same_as(self, other: "Grid") -> bool:
        """Whether both hold the same case, as when one file is read twice."""
        arrays = [field.name for field in fields(self) if field.name != "branches"]
        return self is other or (
            self.branches == other.branches
            and all(
                np.array_equal(getattr(self, n), getattr(other, n), equal_nan=True) for n in arrays
            )
        )

    def injection(self) -> Array:
        """Each bus's generation minus its demand."""
        at_buses = pd.Series(self.generation).groupby(self.generator_bus).sum()
        return np.asarray(at_buses.reindex(range(self.n_buses), fill_value=0) - self.demand)

    def incidence(self) -> sparse.csr_array:
        """Branches by buses: 1 at a branch's from-bus and −1 at its to-bus."""
        n_branches = len(self.branches)
        rows = np.tile(np.arange(n_branches), 2)
        columns = np.concatenate([self.from_bus, self.to_bus])
        signs = np.repeat([1.0, -1.0], n_branches)
        return sparse.csr_array((signs, (rows, columns)), (n_branches, self.n_buses))

    def has_branch(self) -> Array:
        """For each bus, whether any branch reaches it."""
        return np.isin(np.arange(self.n_buses), [self.from_bus, self.to_bus])

    def intact_islands(self) -> Array:
        """For each bus, the number of its island."""
        touches = abs(self.incidence())
        return np.asarray(csgraph.connected_components(touches.T @ touches, directed=False)[1])

    def imbalance(self, flow: Array) -> Array:
        """What each reference bus has to generate, beyond its set output, to feed these flows."""
        return np.where(self.reference, self.incidence().T @ flow - self.injection(), 0.0)


def intact_flow(grid: Grid) -> Array:
    """MW into each branch at its from-bus, as MATPOWER's DC power flow gives it."""
    shorted = np.isinf(grid.susceptance)
    if shorted.any():
        raise ValueError(
            f"branch {grid.branches[shorted.argmax()]!r} has no reactance, so a DC power flow is "
            "not defined. Give it a small BR_X."
        )
    return solve_afresh(
        grid.incidence(),
        grid.susceptance,
        grid.injection(),
        fixed=grid.reference,
        angle=grid.angle,
        shift=grid.shift,
    )


def solve_afresh(
    incidence: sparse.csr_array,
    susceptance: Array,
    injection: Array,
    *,
    fixed: Array,
    angle: Array | float = 0.0,
    shift: Array | float = 0.0,
) -> Array:
    """The flows that balance all buses but the `fixed` ones, which keep their `angle`.

    Checkpoints hold a digest of loads from here, so keep the order of the arithmetic.
    """
    flow_by_angle = sparse.diags_array(susceptance) @ incidence
    flow_by_shift = -susceptance * shift
    injection_by_angle = (incidence.T @ flow_by_angle).tocsr()
    angles = np.where(fixed, angle, 0.0)
    remainder = injection - incidence.T @ flow_by_shift - injection_by_angle @ angles
    free = ~fixed
    if free.any():
        try:
            factors = linalg.splu(injection_by_angle[free][:, free].tocsc())
        except RuntimeError:
            raise ValueError(
                "the DC power flow has no solution, since positive and negative reactances cancel. "
                "Check BR_X."
            ) from None
        angles[free] = factors.solve(remainder[free])
    return np.asarray(flow_by_angle @ angles + flow_by_shift)
