"""What `inspect` shows of a file."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csgraph

from topocascade.graphs.topology import Topology, adjacency_matrix


@dataclass(frozen=True)
class Report:
    """What a file holds. `str` gives it as lines to print.

    Attributes:
        facts: Counts and lists of names, by what they are. For a grid or a road network, the nodes
            are its buses or junctions.
        layers: A few counts for each layer or area.
        notes: What was skipped, merged or inferred, as a user would expect.
        warnings: What is in doubt, or could surprise.
    """

    format: str
    facts: dict[str, object]
    layers: dict[str, dict[str, int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        facts = {"format": self.format, **self.facts}
        lines = [f"{name}: {_shown(value)}" for name, value in facts.items()]
        lines += [f"layers: {len(self.layers)}"] if self.layers else []
        for name, counts in self.layers.items():
            lines.append(f"  {name}: " + ", ".join(f"{n:,} {what}" for what, n in counts.items()))
        lines += [f"note: {note}" for note in self.notes]
        lines += [f"warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(value) or "none"
    return f"{round(value, 2):,}" if isinstance(value, int | float) else str(value)


def graph_facts(graph: Topology) -> dict[str, object]:
    records = graph.records
    assert records is not None
    loops = int(np.count_nonzero(records.sources == records.targets))
    return {
        "directed": graph.directed,
        "nodes": graph.n_nodes,
        "edges": graph.n_edges,
        "edges listed": len(records.sources),
        "self-loops ignored": loops,
        "repeated edges merged": len(records.sources) - loops - graph.n_edges,
        "components": int(csgraph.connected_components(adjacency_matrix(graph), directed=False)[0]),
        "isolated nodes": int(np.count_nonzero(graph.degree == 0)),
        "node attributes": list(graph.node_attributes),
        "edge attributes": list(records.attributes),
        "coordinates": graph.coordinates is not None,
    }
