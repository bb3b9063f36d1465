"""`SimulationResult`, which is what `simulate` returns.

It adds to the totals of `Result` what became of each node and edge. The tables are built on first
use, from the finished cascade and its *draw*, which is the system with the graphs and values that
this trial drew. `causes.py`, `export.py` and `geojson.py` do the longer work.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.waves import Wave
from topocascade.engine.loop import SimulatedCascade
from topocascade.engine.policy import Policy, Replay
from topocascade.graphs.components import largest_component
from topocascade.graphs.topology import all_labels
from topocascade.model.system import System
from topocascade.results import export
from topocascade.results.causes import causes_table
from topocascade.results.geojson import write_geojson
from topocascade.results.result import Result

if TYPE_CHECKING:
    import igraph
    import networkx
    import pandas as pd


class SimulationResult(Result):
    """A `Result` that also knows what became of each node."""

    _cascade: SimulatedCascade

    def __init__(
        self, system: System, cascade: SimulatedCascade, waves: Sequence[Wave], policy: Policy
    ) -> None:
        super().__init__(system, cascade, waves, policy, cascade.replay)

    @cached_property
    def _outcomes(self) -> list[tuple[Array, Array]]:
        """For each network, its nodes' last loads and steps of failure (negative if alive)."""
        return [self._cascade.outcome(network) for network in range(len(self.system.names))]

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """A row for each node: `network`, `node`, `initial_load`, `capacity`, `load`, `failed_at`.

        A failed node's `load` is what it held when it failed. A survivor has no `failed_at`. The
        last column, `service`, is the share of its demand that the node gets in the end: 0 if it
        has failed, and 1 if it is alive, unless a limited supply or a flow leaves it short.
        """
        import pandas as pd

        networks = self._cascade.draw.networks
        load, failed_at = map(np.concatenate, zip(*self._outcomes, strict=True))
        return pd.DataFrame(
            {
                "network": np.repeat(np.array(self.system.names, object), self._sizes.astype(int)),
                "node": all_labels([network.topology for network in networks]),
                "initial_load": np.concatenate([network.load for network in networks]),
                "capacity": np.concatenate([network.capacity for network in networks]),
                "load": load,
                # The second array masks the survivors, whose step is negative, as missing.
                "failed_at": pd.arrays.IntegerArray(failed_at, failed_at < 0),
                "service": self._cascade.service(),
            }
        )

    @cached_property
    def edges(self) -> pd.DataFrame:
        """A row for each edge that an attack cut: `network`, `node`, `other_end`, `failed_at`."""
        import pandas as pd

        draw, (ends, steps) = self._cascade.draw, self._cascade.cuts.listed()
        (network, node), other_end = draw.identify(ends[:, 0]), draw.identify(ends[:, 1])[1]
        return pd.DataFrame(
            {"network": network, "node": node, "other_end": other_end, "failed_at": steps}
        )

    @cached_property
    def causes(self) -> pd.DataFrame:
        """Why each failed node failed, in order of failure.

        Besides `network`, `node` and `failed_at`, the table has `cause`:

        | `cause` | The node failed | `cause_network` and `cause_node` name |
        |---|---|---|
        | `"attack"` | From outside | |
        | `"node"` | Of shared load | The node that sent it most in the step that broke it |
        | `"fallback"` | Of load spread over its whole network | |
        | `"flow"` | Of its new flow | The node that failed just before, if it was the only one |
        | `"bus"` | Together with a bus of its grid | That bus |
        | `"dependency"` | For lack of supporters | The last that it lost, perhaps alive but short |
        | `"cut_off"` | For lack of a connection | |

        `amount` is the shared load that the cause gave it. After an attack on edges there is also
        `cause_other_end`: if the step before cut one edge and failed no node there, `"flow"` and
        `"cut_off"` name its two ends.

        No flow is solved again for this table, so it holds for one that draws random numbers too.
        """
        return causes_table(self._cascade, self._waves, Replay.of(self._cascade))

    @cached_property
    def largest_components(self) -> dict[str, int]:
        """The size of each network's largest live component, whatever the edges' directions."""
        cascade = self._cascade
        return {
            name: int(largest_component(cascade.graph(index), cascade.alive(index)).sum())
            for index, name in enumerate(cascade.names)
        }

    def to_networkx(self, *, dependencies: bool | None = None) -> networkx.Graph:
        """Return all networks and links as one graph, whose nodes are pairs `(network, label)`.

        Nodes carry the columns of `nodes`, `survived`, their own attributes, and `x` and `y` where
        there are coordinates. An edge's `kind` is `"edge"` or `"link"`, and one that was cut has
        `failed_at`. An attribute of yours with one of these names gets the prefix `input_`, as in
        `input_load`. One called `service` keeps its name, and ours is then `service_share`.

        Args:
            dependencies: With True, each dependency is an edge of the `kind` `"dependency"`, from a
                node to its supporter. With False they are left out. By default they are left out
                too, with a warning if there are any.

        Returns:
            The graph, which is directed if any network is. With `dependencies=True` it is always a
                `MultiDiGraph`, in which an edge's key is its `kind`. In a directed graph, links and
                undirected edges run both ways.
        """
        return export.to_networkx(self._cascade, self.nodes, dependencies)

    def to_igraph(self, *, dependencies: bool | None = None) -> igraph.Graph:
        """Return the graph of `to_networkx`, for igraph.

        Args:
            dependencies: As for `to_networkx`.

        Returns:
            The graph, with each pair `(network, label)` in the vertex attribute `name`.
        """
        return export.to_igraph(self._cascade, self.nodes, dependencies)

    def write_graphml(
        self, path: str | os.PathLike[str], *, dependencies: bool | None = None
    ) -> None:
        """Write the graph of `to_networkx` as GraphML, which Gephi opens.

        Args:
            path: The file to write.
            dependencies: As for `to_networkx`.
        """
        export.write_graphml(self.to_networkx(dependencies=dependencies), path)

    def write_geojson(self, path: str | os.PathLike[str]) -> None:
        """Write the nodes and edges with their outcomes as GeoJSON (RFC 7946), which a GIS opens.

        A feature's `kind` is `"node"`, `"edge"`, `"link"` or `"dependency"`. Nodes have the columns
        of `nodes`, `survived` and `name`, and an edge that was cut has `failed_at`. Both keep their
        own attributes, which are renamed as in `to_networkx`. Coordinates in a known CRS are
        converted to longitude and latitude. A network that has neither is written without a place,
        with a warning.

        Args:
            path: The file to write.

        Raises:
            ValueError: If no network can be placed on the earth.
        """
        nodes = self.nodes.assign(survived=self.nodes["failed_at"].isna())
        write_geojson(self._cascade.draw, nodes, self.edges, path)
