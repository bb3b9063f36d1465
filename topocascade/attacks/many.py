"""Many attacks on one drawn system, in the two forms in which they are carried out.

A *draw* is a system with nothing left to chance. An *attack* is here all the damage that starts one
cascade, and a *wave* is its piece on one network at one step. Any single attack of a `ManyAttacks`
can be had as waves, for a cascade of its own. A range of them can also be had as `Blows`, two
tables that the compiled loop of `engine/batch.py` reads. Both forms take the same nodes and edges.

The kinds differ in where the attacks come from: lists of waves, the sizes of a sweep, masks, or a
user's attacks with a seed for each. Nodes and edges are given by their *numbers*, which count
through all networks from `draw.start` and `draw.edge_start`. A *position* counts within a network.

A wave either lists its positions or is *ranked*: it takes the first few that still stand in some
ranking. A `Picker` gives the positions in both cases, for a ranked wave in ascending order. A
*protected* node or edge absorbs a hit: it does not fail, and no other is taken in its place.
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
        is_whole: For each attack, whether the tables express it. They cannot if it strikes after
            step 0, has more than 255 waves, or lists nodes out of order while load is shared. Its
            row may then be half filled and must be ignored, and the attack is run from its waves.
    """

    def __init__(self, draw: Draw, count: int) -> None:
        self._draw = draw
        self.turns = np.zeros((count, draw.start[-1]), dtype=np.uint8)
        self.is_cut = np.zeros((count, 0), dtype=bool)
        self.is_whole = np.ones(count, dtype=bool)

    def table_of(self, network: int, of: str) -> Array:
        """Return a writable view of the columns for a network's `"nodes"` or `"edges"`.

        The first request for edges gives `is_cut` its columns. That table is boolean, so any turn
        that is written into it becomes True.
        """
        start = self._draw.start if of == "nodes" else self._draw.edge_start
        if of == "edges" and not self.is_cut.shape[1]:
            self.is_cut = np.zeros((len(self.turns), start[-1]), dtype=bool)
        table = self.turns if of == "nodes" else self.is_cut
        return table[:, start[network] : start[network + 1]]

    def enter(self, row: int, waves: Sequence[Wave]) -> None:
        """Fill in an attack's row from its waves, each of which is a turn."""

        def standing(of: str, network: int) -> Array | None:
            """Return a mask of what earlier waves have left of a network, or None if all is left.

            The picker asks about other networks too, if one ranking runs through several.
            """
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
            newly_taken = positions[taken[positions] == 0]
            taken[newly_taken] = turn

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
        """Return the attacks from `begin` up to `end` as tables.

        The caller must call `spare_protected` on them: rows that are filled from waves leave out
        what is protected already, but those that are copied from masks do not.
        """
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
    """One attack at each of many sizes, which are shares from 0 to 1.

    A size goes to every wave whose own was left open. The other waves stay as they are.
    """

    def __init__(self, draw: Draw, waves: Sequence[Wave], sizes: Sequence[float] | Array) -> None:
        self.draw, self._waves, self._sizes = draw, waves, sizes

    def __len__(self) -> int:
        return len(self._sizes)

    def waves(self, index: int) -> Sequence[Wave]:
        return at_size(self._waves, self._sizes[index])


class MaskedAttacks(ManyAttacks):
    """Attacks at step 0, given as a mask of attacks × nodes, and perhaps one of attacks × edges."""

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
    """Many random samples of the same `Attack` objects. Each sample is one attack of the sequence.

    Args:
        draw: The system, which is the same in all samples.
        attacks: The user's `Attack` objects, which all strike together in every sample.
        root: The seed below which the samples have theirs.
        indices: Sample i has the seed `root.child(indices[i], *suffix)`.
        suffix: The rest of the path to that seed, where the caller keeps its attacks' streams
            further down.
    """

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
        """Return `blows` from array operations on all rows at once, or None if that cannot be.

        It saves making a NumPy `Generator` for each row, and `uniforms_of_many` gives bit for bit
        the numbers that those would. So a row does not depend on `begin` and `end`.

        Each `Attack` gives a `BulkWave` for each network, whose `taken` is a mask of the shape
        rows × positions. A mask stands for ascending positions, and an `Attack` that would take
        them in another order gives None. So `is_whole` holds for every row.
        """
        indices, blows = np.asarray(self._indices[begin:end]), Blows(self.draw, end - begin)

        def uniforms(place: int, network: int, count: int) -> Array:
            """Return rows × `count` numbers for the `Attack` at this place in the list."""
            return uniforms_of_many(self._root, indices, (*self._suffix, place, network), count)

        turn, struck = 0, set()
        for place, attack in enumerate(self._attacks):
            # An `Occasion` bundles the arguments of planning, here with no cache of rankings. Its
            # seed is a placeholder, since all that differs between rows comes from `uniforms`.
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
                # Write the turn wherever the mask is set and no earlier turn stands.
                table += (taken & (table == 0)) * table.dtype.type(turn)
                struck.add((network, of))
        return blows
