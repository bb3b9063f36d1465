"""Many attacks on one drawn system, in the two forms in which they are carried out.

A *draw* is a system with nothing left to chance, and a *wave* is one attack on one network at one
step. Any single attack of a `ManyAttacks` can be had as waves, for a cascade of its own. A range of
them can also be had as `Blows`, two tables that the compiled loop of `engine/batch.py` reads.

The kinds differ in where the attacks come from: lists of waves, the sizes of a sweep, masks, or a
user's attacks with a seed for each. Nodes and edges are given by their *numbers*, which count
through all networks from `draw.start` and `draw.edge_start`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np

from topocascade._support.bulk_random import uniforms_of_many
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.attacks.base import Attack, Occasion
from topocascade.attacks.resolving import plan_waves
from topocascade.attacks.waves import Picker, Wave, at_size, waves_on
from topocascade.model.draw import Draw
from topocascade.model.reuse import NO_REUSE

_LAST_TURN = np.iinfo(np.uint8).max


class Blows:
    """What each of some attacks takes at step 0, with a row for each attack.

    The order in which nodes fail decides the rounding of the load that they hand on. So a node has
    the *turn* in which it is taken, from 1 on. Within a turn, nodes go by their numbers.

    Attributes:
        turns: For each node, its turn, or 0 if it is spared.
        is_cut: A mask of the edges. It has no columns if none of the attacks takes edges.
        is_whole: For each attack, whether its row tells all. If not, it needs its waves.
    """

    def __init__(self, draw: Draw, count: int) -> None:
        self._draw = draw
        self.turns = np.zeros((count, draw.start[-1]), dtype=np.uint8)
        self.is_cut = np.zeros((count, 0), dtype=bool)
        self.is_whole = np.ones(count, dtype=bool)

    def table_of(self, network: int, of: str) -> Array:
        """Return a view of the columns for a network's `"nodes"` or `"edges"`."""
        start = self._draw.start if of == "nodes" else self._draw.edge_start
        if of == "edges" and not self.is_cut.shape[1]:
            self.is_cut = np.zeros((len(self.turns), start[-1]), dtype=bool)
        table = self.turns if of == "nodes" else self.is_cut
        return table[:, start[network] : start[network + 1]]

    def enter(self, row: int, waves: Sequence[Wave]) -> None:
        """Fill in an attack's row from its waves, each of which is a turn."""

        def standing(of: str, network: int) -> Array | None:
            taken = self.table_of(network, of)[row]
            return taken == 0 if taken.any() else None

        picker, order_matters = Picker(self._draw.protection), any(self._draw.shares_load)
        for turn, wave in enumerate(waves, 1):
            positions = picker.pick(wave, partial(standing, wave.of))
            is_shuffled = order_matters and (positions[1:] < positions[:-1]).any()
            if wave.step > 0 or turn > _LAST_TURN or (is_shuffled and wave.of == "nodes"):
                self.is_whole[row] = False
                return
            taken = self.table_of(wave.network, wave.of)[row]
            taken[positions[taken[positions] == 0]] = turn

    def spare_protected(self) -> None:
        """Take the draw's protected nodes and edges out of all the attacks."""
        for (network, of), is_protected in self._draw.protection.masks.items():
            if of == "nodes" or self.is_cut.shape[1]:
                self.table_of(network, of)[:, is_protected] = 0


class ManyAttacks(ABC):
    """A sequence of attacks on one draw, each of which starts a cascade of its own."""

    draw: Draw

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def waves(self, index: int) -> Sequence[Wave]:
        """Return the waves of one attack, in the order in which they strike."""

    def blows(self, begin: int, end: int) -> Blows:
        """Return the attacks from `begin` up to `end` as tables, perhaps with protected parts."""
        blows = Blows(self.draw, end - begin)
        for index in range(begin, end):
            blows.enter(index - begin, self.waves(index))
        return blows


class ListedAttacks(ManyAttacks):
    """Attacks that are each given as a list of waves."""

    def __init__(self, draw: Draw, waves: Sequence[Sequence[Wave]]) -> None:
        self.draw, self._waves = draw, waves

    def __len__(self) -> int:
        return len(self._waves)

    def waves(self, index: int) -> Sequence[Wave]:
        return self._waves[index]


class SweptAttacks(ManyAttacks):
    """One attack, whose waves wait for a size, at each of many sizes."""

    def __init__(self, draw: Draw, waves: Sequence[Wave], sizes: Sequence[float] | Array) -> None:
        self.draw, self._waves, self._sizes = draw, waves, sizes

    def __len__(self) -> int:
        return len(self._sizes)

    def waves(self, index: int) -> Sequence[Wave]:
        return at_size(self._waves, self._sizes[index])


class MaskedAttacks(ManyAttacks):
    """Attacks at step 0 that are each a row of a mask of the nodes, and of one of the edges."""

    def __init__(self, draw: Draw, nodes: Array, edges: Array | None = None) -> None:
        self.draw, self._nodes, self._edges = draw, nodes, edges

    def __len__(self) -> int:
        return len(self._nodes)

    def waves(self, index: int) -> Sequence[Wave]:
        waves = waves_on(self.draw, np.flatnonzero(self._nodes[index]))
        if self._edges is not None:
            waves += waves_on(self.draw, np.flatnonzero(self._edges[index]), "edges")
        return waves

    def blows(self, begin: int, end: int) -> Blows:
        blows = Blows(self.draw, end - begin)
        blows.turns[:] = self._nodes[begin:end]
        if self._edges is not None:
            blows.is_cut = np.array(self._edges[begin:end], dtype=bool, order="C")
        return blows


class DrawnAttacks(ManyAttacks):
    """A user's attacks, drawn once for each index from the seed `root.child(index, *suffix)`."""

    def __init__(
        self,
        draw: Draw,
        attacks: Sequence[Attack],
        root: Seed,
        indices: Sequence[int],
        suffix: tuple[int, ...] = (),
    ) -> None:
        self.draw, self._attacks = draw, attacks
        self._root, self._indices, self._suffix = root, indices, suffix

    def __len__(self) -> int:
        return len(self._indices)

    def _seed(self, index: int) -> Seed:
        return self._root.child(self._indices[index], *self._suffix)

    def waves(self, index: int) -> Sequence[Wave]:
        return plan_waves(self._attacks, self.draw, self._seed(index))

    def blows(self, begin: int, end: int) -> Blows:
        if any(attack.step for attack in self._attacks):
            blows = Blows(self.draw, end - begin)
            blows.is_whole[:] = False
            return blows
        return self._drawn_in_bulk(begin, end) or super().blows(begin, end)

    def _drawn_in_bulk(self, begin: int, end: int) -> Blows | None:
        """Return `blows` without making a generator for each attack, or None if that cannot be."""
        indices, blows = np.asarray(self._indices[begin:end]), Blows(self.draw, end - begin)

        def uniforms(place: int, network: int, count: int) -> Array:
            return uniforms_of_many(self._root, indices, (*self._suffix, place, network), count)

        turn, struck = 0, set()
        for place, attack in enumerate(self._attacks):
            occasion = Occasion(self.draw, self._seed(begin), place, NO_REUSE)
            waves = attack._waves_in_bulk(occasion, partial(uniforms, place))
            if waves is None:
                return None
            for network, of, taken, is_ranked in waves:
                turn += 1
                # A ranked wave would have to pass over what an earlier one has taken.
                if turn > _LAST_TURN or (is_ranked and (network, of) in struck):
                    return None
                table = blows.table_of(network, of)
                table += (taken & (table == 0)) * table.dtype.type(turn)
                struck.add((network, of))
        return blows
