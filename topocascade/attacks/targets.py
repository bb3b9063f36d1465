"""What a screen or a search may choose to fail: nodes, edges, or a label in every network."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property

import numpy as np

from topocascade._support.checks import choice, one_or_many
from topocascade._support.types import Array
from topocascade.attacks.base import Attack
from topocascade.attacks.named import EdgeAttack, NodeAttack
from topocascade.attacks.waves import Wave, check_cuttable, waves_on
from topocascade.graphs.edges import edge_ends
from topocascade.graphs.line_graph import is_line_graph
from topocascade.graphs.names import display_names
from topocascade.graphs.topology import find_nodes
from topocascade.model.draw import Draw
from topocascade.model.system import network_index

KINDS = ("node", "label", "edge")


def parse_on(on: str | Sequence[str] | None, names: tuple[str, ...]) -> tuple[str, ...] | None:
    """The networks whose nodes may be chosen, in the system's order. None stands for all."""
    if on is None:
        return None
    chosen = {network_index(names, name) for name in one_or_many(on)}
    if not chosen:
        raise ValueError("on is empty. Give a network's name, or several.")
    return tuple(names[index] for index in sorted(chosen))


class Targets:
    """Targets are counted from 0, in the order of their first nodes.

    Edges follow `topology.edges()`, network after network. They have no `numbers`, and a row of
    `ends` each.
    """

    def __init__(self, draw: Draw, by: str, on: tuple[str, ...] | None) -> None:
        self.draw = draw
        self.by = choice("by", by, KINDS)
        self.networks = [draw.names.index(name) for name in on or draw.names]
        self.numbers = np.concatenate([np.arange(*draw.start[i : i + 2]) for i in self.networks])
        self.owner = np.arange(len(self.numbers))  # the target that each of `numbers` is part of
        self._members: list[list[int]] | None = None
        self.first_nodes = self.numbers
        if by == "label":
            self._refuse_lines_with_stations()
            self._group_by_label()
        if by == "edge":
            self._list_edges()

    def _list_edges(self) -> None:
        draw = self.draw
        for network in self.networks:
            check_cuttable(draw, network)
        self.ends = np.concatenate(
            [draw.start[i] + edge_ends(draw.networks[i].topology) for i in self.networks]
        )
        if not len(self.ends):
            raise ValueError("by='edge' has nothing to choose from, as there are no edges.")
        self._edges = np.concatenate(
            [np.arange(*draw.edge_start[i : i + 2]) for i in self.networks]
        )
        self.numbers = self.owner = self.numbers[:0]
        self.first_nodes = self.ends[:, 0]

    def _refuse_lines_with_stations(self) -> None:
        """Line 44 of a grid and stop 44 of a bus network are not one place."""
        networks = [self.draw.networks[i] for i in self.networks]
        of_lines = [network for network in networks if is_line_graph(network.topology)]
        for lines, other in itertools.product(of_lines, networks):
            shared = find_nodes(other.topology, lines.topology.labels) >= 0
            if other not in of_lines and shared.any():
                label = lines.topology.labels[int(shared.argmax())]
                raise ValueError(
                    f"by='label' would fail the line {label!r} of {lines.name!r} with the node of "
                    f"{other.name!r} that happens to have its label. Give on=, with the networks "
                    "of lines or with the others."
                )

    def _group_by_label(self) -> None:
        target_of: dict[Hashable, int] = {}
        labels = self.draw.identify(self.numbers)[1].tolist()
        self.owner = np.array([target_of.setdefault(label, len(target_of)) for label in labels])
        self._members = [[] for _ in target_of]
        for target, number in zip(self.owner.tolist(), self.numbers.tolist(), strict=True):
            self._members[target].append(number)
        self.first_nodes = np.array([members[0] for members in self._members])

    def __len__(self) -> int:
        return len(self.first_nodes)

    def nodes(self, targets: Sequence[int] | Array) -> Array:
        """The numbers of all the nodes in these targets."""
        if self._members is None:
            return (
                self.numbers.take(targets)
                if len(targets) and self.by == "node"
                else self.numbers[:0]
            )
        return np.array([node for target in targets for node in self._members[target]], dtype=int)

    def waves(self, targets: Sequence[int] | Array) -> list[Wave]:
        if self.by == "edge":
            return waves_on(self.draw, self._edges[np.asarray(targets, dtype=int)], "edges")
        return waves_on(self.draw, self.nodes(targets))

    def columns(self, targets: Sequence[int] | Array) -> dict[str, Array]:
        """`network` and `node` of each one's first node, and an edge's `other_end`."""
        targets = np.asarray(targets, dtype=int)
        network, node = self.draw.identify(self.first_nodes[targets])
        columns = {"network": network, "node": node}
        if self.by == "edge":
            columns["other_end"] = self.draw.identify(self.ends[targets, 1])[1]
        return columns

    def attacks(self, targets: Sequence[int] | Array) -> list[Attack]:
        """These targets as attacks that name them, one for each network that has any."""
        if self.by == "edge":
            network, node, other_end = self.columns(targets).values()
            named = np.fromiter(zip(node.tolist(), other_end.tolist(), strict=True), dtype=object)
        else:
            network, named = self.draw.identify(self.nodes(targets))
        kind = EdgeAttack if self.by == "edge" else NodeAttack
        return [kind(named[network == name], on=name) for name in dict.fromkeys(network)]

    @cached_property
    def _names(self) -> list[str]:
        return [name for graph in self.draw.topologies for name in display_names(graph)]

    def names(self, targets: Iterable[int]) -> list[str]:
        """What to call them in a table."""
        if self.by == "edge":
            return [self._edge_name(*self.ends[target].tolist()) for target in targets]
        return [self._names[self.first_nodes[target]] for target in targets]

    def _edge_name(self, tail: int, head: int) -> str:
        directed = self.draw.topologies[int(self.draw.network_of(np.array(tail)))].directed
        return f"{self._names[tail]}{'→' if directed else '–'}{self._names[head]}"
