"""The level of attack at which a system is about to give way. Cascades teach most there."""

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.search.planning.proving import Batch, Change, ProvingGround

_DISASTERS_WANTED = 0.4  # the share of cascades at the edge that lose most of what they could
_ELSEWHERE = 4  # every so many cascades take one of the aim's own levels
_FARTHEST = 2  # times the edge
_HALVINGS = 9
_ATTACKS_IN_A_HALVING = 5
_LOWEST = 2.0**-12  # of the aim's highest level
# The edge moves by a factor whose logarithm is the gain times the error in the share of disasters.
_LEAST_GAIN, _FIRST_GAIN, _MOST_GAIN = 0.02, 0.1, 0.6
_FASTER, _SLOWER = 1.3, 0.5


def is_disaster(left: Array, level: Array | float, swept: bool) -> Array:
    """Whether less than half is left of what an attack of this level could have spared."""
    return left < 0.5 * (1 - level if swept else 1)


class Edge:
    """Follows the edge while a search moves it. It never passes the aim's highest level."""

    def __init__(self, ground: ProvingGround, change: Change, seed: Seed) -> None:
        self.aim = ground.aim
        self.highest = float(self.aim.levels[-1])
        self.level = self.highest
        self._gain = _FIRST_GAIN
        self._error = 0.0
        if not self.aim.is_certain:
            self._find(ground, change, seed)

    def _find(self, ground: ProvingGround, change: Change, seed: Seed) -> None:
        """Bisection on a logarithmic scale."""
        low, high = _LOWEST, 1.0
        keys = np.arange(_ATTACKS_IN_A_HALVING)
        for _ in range(_HALVINGS):
            middle = (low * high) ** 0.5
            levels = np.full(len(keys), middle * self.highest)
            (left,) = ground.outcomes([Batch(change, seed, keys, levels)])
            if is_disaster(left, levels, self.aim.swept).mean() > _DISASTERS_WANTED:
                high = middle
            else:
                low = middle
        self.level = high * self.highest

    def levels(self, count: int, rng: np.random.Generator) -> Array:
        """Most at the edge, and some at the aim's levels, where smaller losses count too."""
        levels = np.full(count, self.level)
        near = self.aim.levels[self.aim.levels <= _FARTHEST * self.level]
        if near.any():
            levels[_ELSEWHERE - 1 :: _ELSEWHERE] = rng.choice(near, count // _ELSEWHERE)
        return levels

    def follow(self, levels: Array, left: Array) -> None:
        """Move toward the wanted share of disasters, and faster while the error keeps its sign."""
        if self.aim.is_certain:
            return
        disasters = is_disaster(left, levels, self.aim.swept)[levels == self.level]
        error = _DISASTERS_WANTED - float(disasters.mean())
        self._gain *= _FASTER if error * self._error > 0 else _SLOWER
        self._gain = min(max(self._gain, _LEAST_GAIN), _MOST_GAIN)
        self._error = error
        moved = self.level * float(np.exp(self._gain * error))
        self.level = min(max(moved, _LOWEST * self.highest), self.highest)
