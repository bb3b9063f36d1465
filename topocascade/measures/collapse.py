"""When a cascade counts as a collapse, and when that is certain before its end.

By default a collapse means that no node survives, but a user may set a threshold on any measure. A
search for the critical attack size needs only this verdict, so it can stop a cascade early. The
engine is told so by a `Stop`, which has the number of survivors at or below which to stop, and says
whether all load is conserved. If it is, a load beyond the survivors' total capacity also makes the
collapse certain.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from topocascade._support.checks import number
from topocascade.engine.ledger import NEVER, Stop
from topocascade.measures.base import Measure, MeasureLike
from topocascade.measures.catalogue import as_measure
from topocascade.measures.counts import SURVIVING_FRACTION

_ROUNDING = 1e-15  # a few floating-point steps, by which a value may miss the threshold it equals


@dataclass(frozen=True)
class Collapse:
    """A cascade is a collapse if it leaves `measure` at `threshold` or worse."""

    threshold: float = 0
    measure: Measure = SURVIVING_FRACTION

    @classmethod
    def of(cls, threshold: float, given: MeasureLike, argument: str = "collapse") -> "Collapse":
        """Check a user's threshold and measure, and return them as a `Collapse`."""
        measure = as_measure(given, argument)
        low, high = measure.bounds
        if measure.worse == "higher" and number("threshold", threshold, -math.inf, high) <= low:
            raise ValueError(
                f"threshold is {threshold:g}, and {measure.name} is never less, so everything is a "
                f"collapse. Give a threshold above {low:g}."
            )
        if measure.worse == "lower" and number("threshold", threshold, low, high) == high:
            raise ValueError(
                f"threshold is {high:g}, so everything is a collapse. Give a smaller share."
            )
        return cls(threshold, measure)

    def at(self, value: float) -> bool:
        """Return whether this value of the measure is a collapse, as NaN always is."""
        # `harm` turns the values so that more is worse, whichever way the measure runs.
        harm, at_threshold = self.measure.harm([value, self.threshold])
        slack = abs(self.threshold) * _ROUNDING if math.isfinite(self.threshold) else 0.0
        return bool(harm >= at_threshold - slack)

    def check_threshold_was_given(self) -> None:
        """Refuse the default threshold of 0 for a measure in which higher is worse.

        This is called when a system counts as collapsed although nothing was attacked.
        """
        if self.measure.worse == "higher" and self.threshold == 0:
            raise ValueError(
                f"threshold is 0, and {self.measure.name} is that high with nothing attacked. "
                "Give the threshold= from which it counts as a collapse."
            )

    def stop(self, n_nodes: float, keeps_all_load: bool) -> Stop:
        """Return when a cascade is certain to be a collapse. Stopped there, its measure reads 0.

        `n_nodes` counts the nodes of all networks, and `keeps_all_load` says that no load can be
        lost. The result is `NEVER` if only the end of the cascade can tell.
        """
        if self.measure._traits.at_most_survivors:
            return Stop(float(self.threshold * n_nodes * (1 + _ROUNDING)), keeps_all_load)
        return stop_for([self.measure], keeps_all_load)


def stop_for(measures: Iterable[Measure], keeps_all_load: bool) -> Stop:
    """Return when a cascade may stop early, and still give the values of these measures."""
    if all(measure._traits.zero_in_collapse for measure in measures):
        return Stop(0.0, keeps_all_load)
    return NEVER


TOTAL_COLLAPSE = Collapse()
