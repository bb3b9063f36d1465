"""Why a link between two networks, or an edge within one, could not help."""

from topocascade.graphs.line_graph import is_line_graph
from topocascade.model.system import System


def obstacle(system: System, i: int, j: int) -> str | None:
    """The reason as a sentence, or None. With i equal to j it is about an edge."""
    return _to_an_edge(system, system.names[i]) if i == j else _to_a_link(system, i, j)


def _to_an_edge(system: System, name: str) -> str | None:
    network = system.networks[name]
    if network.topology.is_complete:
        return f"Network {name!r} is complete, so it has every edge already."
    if network.flow is not None and is_line_graph(network.topology):
        return (
            f"The nodes of network {name!r} are lines, and its flow goes by their ends, so an edge "
            "between two of them would carry nothing. A new line has to be added to the data; "
            "reinforce can raise the ratings of those that are there."
        )
    return None


def _to_a_link(system: System, i: int, j: int) -> str | None:
    if system.dependencies == "links":
        return None
    first, second = (system.networks[system.names[k]] for k in (i, j))
    both = f"{system.names[i]!r} and {system.names[j]!r}"
    if first.load is not None and second.load is not None:
        if first.topology.is_complete and second.topology.is_complete:
            return f"The networks {both} are complete, so all their nodes receive, linked or not."
        return None
    if first.flow is None or first.flow != second.flow:
        return (
            f"The networks {both} neither share load nor have one flow, so a link between them "
            "would carry nothing. Under dependencies='links', its ends would need each other."
        )
    if is_line_graph(first.topology):
        return (
            f"The nodes of the networks {both} are lines, and their flow goes by their ends, so a "
            "link between two of them is no new line."
        )
    return None
