"""Systems rebuilt from common parts, so that what is drawn for one can serve the others."""

import copy
import dataclasses
from collections.abc import Callable, Hashable
from typing import Any

from topocascade._support.frozen import set_fields
from topocascade._support.memo import Memo
from topocascade.model.network import Network
from topocascade.model.reuse import identity_key
from topocascade.model.system import System, wiring_parts


class CommonParts:
    """`first` gives, for a part of a description, the first object that described the same."""

    def __init__(self, first: Callable[[Any], Any]) -> None:
        self._first = first
        self._graph_memos: dict[Hashable, Memo] = {}

    def system(self, system: System) -> System:
        """An equal system. Those with the same fixed graphs and links have one wiring."""
        common = copy.copy(system)
        set_fields(
            common,
            _networks={name: self._network(n) for name, n in system.networks.items()},
            links=self._first(system.links),
            dependencies=self._first(system.dependencies),
            _memo=Memo(),
        )
        memo = self._graph_memos.setdefault(self.graphs(common), system._graph_memo)
        set_fields(common, _graph_memo=memo)
        return common

    def graphs(self, common: System) -> Hashable:
        """Equal for those of the rebuilt systems that differ in loads and limits alone."""
        return identity_key(wiring_parts(common))

    def _network(self, network: Network) -> Network:
        names = [field.name for field in dataclasses.fields(network) if field.name[0] != "_"]
        parts = {name: self._first(getattr(network, name)) for name in names}
        return network._with(**parts, _known_values=network._known_values)
