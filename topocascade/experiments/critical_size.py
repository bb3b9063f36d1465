"""The search for the critical size: the smallest attack that brings collapse.

Bisection finds a size at which survival ends, but survival can return at larger sizes, as when an
attack takes a whole network and its load is then spread evenly. So the sizes below are tried too.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from topocascade._support.bisection import narrow
from topocascade.attacks.wave import Wave, at_size
from topocascade.engine.policy import AnyStrategy
from topocascade.measures.collapse import Collapse
from topocascade.model.draw import Draw
from topocascade.running.trial import SharedStarts, Trial

FINEST_TOL = 1e-9
"""At a distance d from the critical size, the mean field takes and records 1/√d steps."""

_STRETCHES = 34  # so that any stretch of sizes as wide as 0.03 holds one that is tried
_FIRST_FEW = 8  # counts that are all tried, since one or two hubs can bring a flow down


class CriticalSize:
    """One search. `size` is the smallest that is known to bring collapse, up to its precision."""

    def __init__(self, survives: Callable[[float], bool], tol: float) -> None:
        self._survives, self._width = survives, bracket_width(tol)
        self._tried: dict[float, bool] = {}
        self.size = math.inf

    def survives(self, size: float) -> bool:
        if size not in self._tried:
            self._tried[size] = self._survives(size)
        return self._tried[size]

    def bisect(self) -> None:
        if not self.survives(1.0):
            self.size = sum(narrow(self.survives, self._width)) / 2

    def look_below(self, size: float) -> None:
        """Try a size. All smaller ones that were tried must have survived."""
        if size >= self.size or self.survives(size):
            return
        if size == 0:
            self.size = 0.0
        elif size < self.size - self._width / 2:  # else the bisection has said as much
            smaller = max(tried for tried in self._tried if tried < size)
            self.size = sum(narrow(self.survives, self._width, smaller, size)) / 2

    @property
    def survives_again(self) -> float:
        """The largest size above the critical one that was seen to survive, or NaN."""
        above = self.size + self._width / 2
        larger = [size for size, survived in self._tried.items() if survived and size > above]
        return max(larger, default=math.nan)


def bracket_width(tol: float) -> float:
    """The width of the last interval of a bisection."""
    return 2.0 ** -max(math.ceil(-math.log2(tol)), 0)


def sizes_to_try(counts: Iterable[int] = ()) -> list[float]:
    """Ascending. `counts` says how many nodes or edges each attacked network has."""
    sizes = {step / _STRETCHES for step in range(_STRETCHES)}
    for count in counts:
        few = [*range(1, _FIRST_FEW), *(_FIRST_FEW << power for power in range(count.bit_length()))]
        sizes.update(n / count for n in few if n < _FIRST_FEW or n / count < 1 / _STRETCHES)
    return sorted(size for size in sizes if size < 1)


def searches(
    trial: Trial, strategies: Sequence[AnyStrategy], tol: float, collapse: Collapse
) -> list[CriticalSize]:
    """For each strategy, a search that has not begun."""
    waves, stop = trial.waves(), trial.stop_at(collapse)
    can_share = len(strategies) > 1 and isinstance(trial.source, Draw)
    shared = SharedStarts(trial, stop) if can_share else None

    def survives(strategy: AnyStrategy, size: float) -> bool:
        sized = at_size(waves, size)
        run = shared.run(sized, size, strategy) if shared else trial.run(sized, strategy, stop)
        collapses = run.is_collapse(collapse)
        if collapses and size == 0:
            collapse.check_threshold_was_given()
        return not collapses

    return [CriticalSize(partial(survives, strategy), tol) for strategy in strategies]


def look_below(begun: Sequence[CriticalSize], waves: Sequence[Wave]) -> None:
    """Size by size, so that searches on one trial can share the first step of their cascades."""
    counts = {wave.ranking.total for wave in waves if wave.swept and wave.ranking is not None}
    for size in sizes_to_try(counts - {0}):
        for search in begun:
            search.look_below(size)
