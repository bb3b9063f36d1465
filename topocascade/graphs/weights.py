"""Edge weights, as `sharing="weight"` reads them."""

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.builders import Builder
from topocascade.graphs.topology import Topology


def edge_weights(name: str, topology: Topology | Builder) -> Array:
    """The `weight` of each edge record, checked for use with `sharing="weight"`."""
    records = topology.records if isinstance(topology, Topology) else None
    if records is not None and not len(records.sources):
        return np.zeros(0)
    if isinstance(topology, Builder) or records is None or "weight" not in records.attributes:
        raise ValueError(
            f"sharing='weight' needs edge weights, and network {name!r} has none. Give its edges "
            "an attribute named 'weight', or choose another sharing rule."
        )
    column = records.attributes["weight"]
    if column.dtype.kind in "biuf":
        weights = column.astype(float)
    else:
        weights = np.array([w if isinstance(w, int | float) else np.nan for w in column], float)
    if not (weights >= 0).all():
        bad = int(np.argmin(weights >= 0))
        ends = topology.labels[records.sources[bad]], topology.labels[records.targets[bad]]
        raise ValueError(
            f"Network {name!r}: the weight of edge {ends!r} is {column.tolist()[bad]!r}. With "
            "sharing='weight', give every edge a number of at least 0."
        )
    return weights
