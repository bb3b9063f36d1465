"""What a screen or a search may choose to fail: single nodes, or a label in every network."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property

import numpy as np

from topocascade._support.checks import choice, one_or_many
from topocascade._support.types import Array
from topocascade.attacks.waves import Wave, waves_on
from topocascade.graphs.line_graph import is_line_graph
from topocascade.graphs.names import display_names
from topocascade.graphs.topology import find_nodes
from topocascade.model.draw import Draw
from topocascade.model.system import network_index

KINDS = ("node", "label")


def parse_on(on: str | Sequence[str] | None, names: tuple[str, ...]) -> tuple[str, ...] | None:
    """The networks whose nodes may be chosen, in the system's order. None stands for all."""
    if on is None:
        return None
    chosen = {network_index(names, name) for name in one_or_many(on)}
    if not chosen:
        raise ValueError("on is empty. Give a network's name, or several.")
    return tuple(names[index] for index in sorted(chosen))


class Targets:
    """Targets are counted from 0, in the order of their first nodes."""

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
            return self.numbers.take(targets) if len(targets) else self.numbers[:0]
        return np.array([node for target in targets for node in self._members[target]], dtype=int)

    def waves(self, targets: Sequence[int] | Array) -> list[Wave]:
        return waves_on(self.draw, self.nodes(targets))

    @cached_property
    def _names(self) -> list[str]:
        return [name for graph in self.draw.topologies for name in display_names(graph)]

    def names(self, targets: Iterable[int]) -> list[str]:
        """What to call them in a table."""
        return [self._names[self.first_nodes[target]] for target in targets]
