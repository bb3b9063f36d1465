"""The capacity that a system has, and ways to spend a budget on more."""

from collections.abc import Sequence

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.topology import adjacency_matrix
from topocascade.model.additions import with_more_capacity
from topocascade.model.draw import Draw, draw_of
from topocascade.model.system import System
from topocascade.search.planning.plan import Proposal


def loads(draw: Draw) -> Array:
    return np.concatenate([network.load for network in draw.networks])


def capacities(draw: Draw) -> Array:
    return np.concatenate([network.capacity for network in draw.networks])


def free_spaces(draw: Draw) -> Array:
    free: Array = np.maximum(capacities(draw) - loads(draw), 0)
    return free


class Budget:
    """An amount to divide among some nodes. All arrays have an entry for each of those."""

    def __init__(self, system: System, total: float, on: Sequence[str] | None) -> None:
        self.system = system
        self.draw = draw = draw_of(system)
        self.total = total
        free = free_spaces(draw)
        allowed = np.repeat([on is None or name in on for name in draw.names], draw.sizes)
        self.nodes = np.flatnonzero(allowed & (free < np.inf))
        if not len(self.nodes):
            where = "the system" if on is None else " and ".join(map(repr, on))
            raise ValueError(
                f"Every node of {where} has unlimited capacity, so more cannot help. Give the "
                "nodes a limit, or choose other networks with on=."
            )
        self.free = free[self.nodes]

    def proposal(self, added: Array) -> Proposal:
        by_number = np.zeros(self.draw.start[-1])
        by_number[self.nodes] = added
        return Proposal(added, with_more_capacity(self.system, by_number))

    def in_proportion(self, weights: Array) -> Array:
        """All of the budget. Weights that are all 0 count as equal."""
        if not weights.any():
            weights = np.ones(len(weights))
        return weights / float(weights.sum()) * self.total

    def filled(self, base: Array, weights: Array) -> Array:
        """Raise free space to `base + t · weights` where it is less. The budget sets t."""
        if not weights.any():
            weights = np.ones(len(weights))
        short = base - self.free
        starts_at = -short[weights > 0] / weights[weights > 0]
        order = np.argsort(starts_at, kind="stable")
        # The t at which the first so many nodes would take all; the least is the true one.
        taken = np.cumsum(short[weights > 0][order])
        t = np.min((self.total - taken) / np.cumsum(weights[weights > 0][order]))
        return self.in_proportion(np.maximum(short + t * weights, 0))

    def rules_of_thumb(self) -> dict[str, list[Array]]:
        """Each rule holds for the capacity that is added, or else for the free space in all."""
        rules = {}
        for name, by_node in _rule_weights(self.draw).items():
            weights = by_node[self.nodes]
            on_top = self.in_proportion(weights)
            in_all = self.filled(np.zeros(len(weights)), weights)
            rules[name] = [on_top] if np.allclose(on_top, in_all, atol=0) else [on_top, in_all]
        return rules


def _rule_weights(draw: Draw) -> dict[str, Array]:
    from_neighbours = []
    for network in draw.networks:
        topology, load = network.topology, network.load
        if topology.is_complete:
            from_neighbours.append((load.sum() - load) / max(topology.n_nodes - 1, 1))
        else:
            edges = adjacency_matrix(topology)
            from_neighbours.append(edges.T @ (load / np.maximum(np.diff(edges.indptr), 1)))
    return {
        "equal": np.ones(draw.start[-1]),
        "load": loads(draw),
        "degree": np.concatenate([topology.degree for topology in draw.topologies]).astype(float),
        "neighbours": np.concatenate(from_neighbours),
    }
