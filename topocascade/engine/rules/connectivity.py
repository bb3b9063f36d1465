"""A node fails in the step after it is cut off: from the largest component, or from all sources."""

from typing import Self

import numpy as np

from topocascade._support.types import Array
from topocascade.engine.cuts import Cuts
from topocascade.engine.rules.rule import Rule
from topocascade.graphs.components import largest_component, reached_from
from topocascade.model.draw import Draw


class ConnectivityRule(Rule):
    cause = "cut_off"

    @classmethod
    def of(cls, draw: Draw) -> list[Self]:
        return [cls(draw, network) for network in draw.connected]

    def __init__(self, draw: Draw, network: int) -> None:
        self.networks = (network,)
        self.cuts = Cuts(draw)
        self.sources = draw.connected[network]
        self.span = slice(*draw.start[network : network + 2])
        self.connected: Array | None = None  # at the last look

    def follow(self, cuts: Cuts) -> None:
        self.cuts, self.connected = cuts, None

    def failing(self, alive: Array, step: int) -> Array:
        alive = alive[self.span]
        if self.connected is None or not np.array_equal(alive, self.connected):
            topology = self.cuts.graph(self.networks[0])
            if self.sources is None:
                self.connected = largest_component(topology, alive)
            else:
                self.connected = reached_from(topology, alive, self.sources)
        cut_off: Array = self.span.start + np.flatnonzero(alive & ~self.connected)
        return cut_off
