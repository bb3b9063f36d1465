"""The candidates among which a screen or a search chooses what to attack.

A *target* is one node, one edge, or one label, which stands for the nodes with that label in all
the chosen networks. Screens and searches work with the targets' indices alone, and `Targets`
translates those into waves for the engines, into attacks, and into names for tables.

A *screen* tries the targets singly or in combinations, and a *search* looks for the most harmful
set. The *engines* simulate cascades, and a *wave* tells them what to remove from one network at one
step. An attack says the same by labels, for users.

A *draw* is a system whose random graphs and values have all been drawn. A node's *number* counts
from 0 through all the draw's networks in turn, and so does an edge's.

`draw.start[i]` and `draw.edge_start[i]` are the numbers of the first node and the first edge of
network i. `draw.identify` turns node numbers into the networks' names and the nodes' labels.
"""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property

import numpy as np

from topocascade._support.checks import choice, one_or_many
from topocascade._support.types import Array
from topocascade.attacks.base import Attack
from topocascade.attacks.many import Blows, ManyAttacks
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
    """Return the names of the networks in `on`, in the system's order.

    `names` are all the system's networks. None stands for all of them, and is returned as None.
    """
    if on is None:
        return None
    chosen = {network_index(names, name) for name in one_or_many(on)}
    if not chosen:
        raise ValueError("on is empty. Give a network's name, or several.")
    return tuple(names[index] for index in sorted(chosen))


class Targets:
    """All the targets of one kind in a draw, counted from 0.

    Nodes and labels are in the order of their first nodes. Edges follow `topology.edges()`, network
    after network. `on` names the networks to choose from, as `parse_on` returns them.

    Attributes:
        draw: The system.
        by: The kind of target: `"node"`, `"label"` or `"edge"`.
        networks: The indices of the networks in `on`.
        numbers: The numbers of all nodes that belong to a target. It is empty for edges.
        owner: The target to which each of `numbers` belongs.
        first_nodes: For each target, the number of its first node, or of an edge's first end.
        ends: For edges only, an m × 2 array with the numbers of their ends.
    """

    def __init__(self, draw: Draw, by: str, on: tuple[str, ...] | None) -> None:
        self.draw = draw
        self.by = choice("by", by, KINDS)
        self.networks = [draw.names.index(name) for name in on or draw.names]
        self.numbers = np.concatenate([np.arange(*draw.start[i : i + 2]) for i in self.networks])
        self.owner = np.arange(len(self.numbers))
        self._members: list[list[int]] | None = None  # for labels, the numbers of each one's nodes
        self.first_nodes = self.numbers
        if by == "label":
            self._refuse_labels_shared_with_lines()
            self._group_by_label()
        if by == "edge":
            self._list_edges()

    def _list_edges(self) -> None:
        draw = self.draw
        # This refuses complete networks, line graphs, and flows that would not notice a cut.
        for network in self.networks:
            check_cuttable(draw, network)
        self.ends = np.concatenate(
            [draw.start[i] + edge_ends(draw.networks[i].topology) for i in self.networks]
        )
        if not len(self.ends):
            raise ValueError("by='edge' has nothing to choose from, as there are no edges.")
        # The number of the edge that each target stands for.
        self._edges = np.concatenate(
            [np.arange(*draw.edge_start[i : i + 2]) for i in self.networks]
        )
        self.numbers = self.owner = self.numbers[:0]
        self.first_nodes = self.ends[:, 0]

    def _refuse_labels_shared_with_lines(self) -> None:
        """Refuse labels that a line graph shares with another kind of network.

        The nodes of a line graph are lines, and power line 44 is not the same place as station 44.
        """
        networks = [self.draw.networks[i] for i in self.networks]
        line_networks = [network for network in networks if is_line_graph(network.topology)]
        for lines, other in itertools.product(line_networks, networks):
            shared = find_nodes(other.topology, lines.topology.labels) >= 0
            if other not in line_networks and shared.any():
                label = lines.topology.labels[int(shared.argmax())]
                raise ValueError(
                    f"by='label' would fail the line {label!r} of {lines.name!r} with the node of "
                    f"{other.name!r} that happens to have its label. Give on=, with the networks "
                    "of lines or with the others."
                )

    def _group_by_label(self) -> None:
        target_of: dict[Hashable, int] = {}
        _, node_labels = self.draw.identify(self.numbers)
        labels = node_labels.tolist()
        # A label gets the next free index when it is first seen.
        self.owner = np.array([target_of.setdefault(label, len(target_of)) for label in labels])
        self._members = [[] for _ in target_of]
        for target, number in zip(self.owner.tolist(), self.numbers.tolist(), strict=True):
            self._members[target].append(number)
        self.first_nodes = np.array([members[0] for members in self._members])

    def __len__(self) -> int:
        return len(self.first_nodes)

    @cached_property
    def is_protected(self) -> Array:
        """For each target, whether all of it is protected, so that attacking it does nothing."""
        draw = self.draw
        if self.by == "edge":
            return np.asarray(draw.protection.by_number("edges", draw.edge_start)[self._edges])
        exposed = ~draw.protection.by_number("nodes", draw.start)[self.numbers]
        return np.asarray(np.bincount(self.owner, exposed, len(self)) == 0)

    def protected_last(self, order: Array) -> Array:
        """Return an order of targets with the protected ones moved to its end."""
        if not self.draw.protection:
            return order
        return np.asarray(order[np.argsort(self.is_protected[order], kind="stable")])

    def nodes(self, targets: Sequence[int] | Array) -> Array:
        """Return the numbers of all the nodes in these targets."""
        if self._members is not None:
            members = [node for target in targets for node in self._members[target]]
            return np.array(members, dtype=int)
        if self.by == "edge" or not len(targets):
            return self.numbers[:0]
        return self.numbers.take(targets)

    def waves(self, targets: Sequence[int] | Array) -> list[Wave]:
        """Return the waves that remove these targets at step 0, one for each network with any."""
        if self.by == "edge":
            return waves_on(self.draw, self._edges[np.asarray(targets, dtype=int)], "edges")
        return waves_on(self.draw, self.nodes(targets))

    def blows(self, cases: Array) -> Blows:
        """Return the attacks on the targets in each row of `cases`, as tables for a batch.

        `blows.turns` is cases × nodes, with 1 for an attacked node, and `blows.is_cut` is cases ×
        edges. Protected targets are still marked, until the caller calls `spare_protected`.
        """
        blows, rows = Blows(self.draw, len(cases)), np.arange(len(cases))[:, None]
        if self.by == "edge":
            blows.is_cut = np.zeros((len(cases), self.draw.edge_start[-1]), dtype=bool)
            blows.is_cut[rows, self._edges[cases]] = True
        else:
            is_chosen = np.zeros((len(cases), len(self)), dtype=bool)
            is_chosen[rows, cases] = True
            blows.turns[:, self.numbers] = is_chosen[:, self.owner]
        return blows

    def columns(self, targets: Sequence[int] | Array) -> dict[str, Array]:
        """Return the columns `network`, `node` and, for edges, `other_end` of these targets.

        They hold the networks' names and the nodes' labels. For a label, which may span several
        networks, `network` is that of its first node.
        """
        targets = np.asarray(targets, dtype=int)
        network, node = self.draw.identify(self.first_nodes[targets])
        columns = {"network": network, "node": node}
        if self.by == "edge":
            columns["other_end"] = self.draw.identify(self.ends[targets, 1])[1]
        return columns

    def attacks(self, targets: Sequence[int] | Array) -> list[Attack]:
        """Return attacks that name these targets, one for each network that has any."""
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
        """Return what to call these targets in a table."""
        if self.by == "edge":
            return [self._edge_name(*self.ends[target].tolist()) for target in targets]
        return [self._names[self.first_nodes[target]] for target in targets]

    def _edge_name(self, tail: int, head: int) -> str:
        directed = self.draw.topologies[int(self.draw.network_of(np.array(tail)))].directed
        return f"{self._names[tail]}{'→' if directed else '–'}{self._names[head]}"


class AttacksOnTargets(ManyAttacks):
    """An attack at step 0 for each row of `cases`, which lists its targets."""

    def __init__(self, targets: Targets, cases: Array) -> None:
        self.draw, self._targets, self._cases = targets.draw, targets, cases

    def __len__(self) -> int:
        return len(self._cases)

    def waves(self, index: int) -> list[Wave]:
        return self._targets.waves(self._cases[index])

    def blows(self, begin: int, end: int) -> Blows:
        return self._targets.blows(self._cases[begin:end])
