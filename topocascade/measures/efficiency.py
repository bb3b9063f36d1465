"""The mean of 1 / distance over the intact system's ordered pairs (Latora and Marchiori 2001)."""

import math

import numpy as np

from topocascade._support.jit import lean_kernel
from topocascade._support.types import Array
from topocascade.engine.cascade import Cascade, SimulatedCascade
from topocascade.graphs.paths.distances import distances, in_batches
from topocascade.measures.distances import Paths, between_all_pairs, points_with_arcs, simulated
from topocascade.measures.measure import BuiltIn


def efficiency(cascade: Cascade) -> float:
    cascade = simulated(cascade, "efficiency")
    parts = between_all_pairs(cascade.draw, "efficiency")
    n_points = sum(len(paths.routes.arcs.passable) for paths in parts)
    if cascade.collapsed or n_points == 1:
        return 0.0
    return sum(_total(paths, cascade) for paths in parts) / (n_points * (n_points - 1))


def _total(paths: Paths, cascade: SimulatedCascade) -> float:
    shortest = float(paths.routes.lengths.min(initial=np.inf))
    if shortest == 0:
        raise ValueError(
            "efficiency is the mean of 1 / distance, and an edge or a link has the length 0. Give "
            "it a length above 0, or measure 'detour'."
        )
    arcs = paths.arcs_left(cascade)
    sums = in_batches(
        arcs, points_with_arcs(arcs), lambda origins: _sum_of_inverses(distances(arcs, origins))
    )
    are_equal = not len(paths.routes.arcs.length)  # the search then counts hops
    return math.fsum(sums) / (shortest if are_equal else 1)


@lean_kernel
def _sum_of_inverses(found: Array) -> float:
    total = 0.0
    for distance in found.flat:
        total += 1 / distance if distance > 0 else 0.0
    return total


# Lengths below 1 can lift it above 1.
EFFICIENCY = BuiltIn(efficiency, "efficiency", bounds=(0, math.inf), zero_in_collapse=True)
