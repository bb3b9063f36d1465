"""Drawing with igraph, which has one random generator for the whole process."""

import random
import threading
from typing import Any

import numpy as np

from topocascade._support.threads import import_igraph
from topocascade.graphs.topology import Topology

_LOCK = threading.Lock()


def draw_with_igraph(model: str, rng: np.random.Generator, *arguments: Any) -> Topology:
    """Call a constructor of `igraph.Graph`, and leave igraph with its default generator.

    igraph has no call that returns the generator in use, so a user's own cannot be put back.
    """
    igraph = import_igraph()
    with _LOCK:
        igraph.set_random_number_generator(random.Random(int(rng.integers(2**63))))
        try:
            graph = getattr(igraph.Graph, model)(*arguments)
        finally:
            igraph.set_random_number_generator(random)
    ends = np.array(graph.get_edgelist(), dtype=np.int32).reshape(-1, 2)
    return Topology.from_edges(range(graph.vcount()), ends[:, 0], ends[:, 1])
