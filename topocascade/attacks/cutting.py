"""Where edges can be cut, and where cutting them does nothing."""

from collections.abc import Iterable

from topocascade._support.checks import listing, warn
from topocascade._support.warning_classes import ModelWarning
from topocascade.graphs.line_graph import is_line_graph
from topocascade.graphs.topology import Topology
from topocascade.model.draw import Draw
from topocascade.model.flow import is_told_of_cuts
from topocascade.model.system import System


def has_edges_to_cut(topology: Topology) -> bool:
    return not (topology.is_complete or is_line_graph(topology))


def refuse_lines(name: str, topology: Topology, more_advice: str = "") -> None:
    if is_line_graph(topology):
        raise ValueError(
            f"The nodes of network {name!r} are already lines, and its edges only say which lines "
            f"meet. To take out lines, attack its nodes.{more_advice}"
        )


def check_cuttable(draw: Draw, network: int) -> None:
    name, topology = draw.names[network], draw.networks[network].topology
    others = " Or leave it out with on=." if len(draw.names) > 1 else ""
    refuse_lines(name, topology, others)
    if topology.is_complete:
        raise ValueError(
            f"Network {name!r} is {topology!r}, which has no single edges to cut. Give it as a "
            f"graph, such as networkx.complete_graph({topology.n_nodes}).{others}"
        )
    for drawn in draw.flows:
        if network in drawn.networks and not is_told_of_cuts(drawn.flow):
            raise ValueError(
                f"Network {name!r} has the flow {type(drawn.flow).__name__}, whose solve is told "
                "only which nodes are alive, so it would not notice a cut edge. Make the edges "
                f"nodes with line_graph, and attack those.{others}"
            )


def warn_if_cuts_do_nothing(system: System, names: Iterable[str]) -> None:
    """For an attack that takes nothing but edges, in these networks."""
    networks = {name: system.networks[name] for name in names}
    if all(network.load is not None and not network.connected for network in networks.values()):
        warn(
            f"Cutting edges alone fails no node of {listing(networks)}: under load sharing an edge "
            "carries no load of its own, and only a failed node releases any. For edges that "
            "carry load and overload, build the network on line_graph(graph) and attack its nodes.",
            ModelWarning,
        )
