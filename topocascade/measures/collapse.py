"""When a cascade counts as a collapse, and when that is sure before its end."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from topocascade._support.checks import number
from topocascade.engine.ledger import NEVER, Stop
from topocascade.measures.base import Measure, MeasureLike
from topocascade.measures.catalogue import as_measure
from topocascade.measures.counts import SURVIVING_FRACTION

_ROUNDING = 1e-15


@dataclass(frozen=True)
class Collapse:
    """A cascade is a collapse if it leaves `measure` at `threshold` or worse."""

    threshold: float = 0
    measure: Measure = SURVIVING_FRACTION

    @classmethod
    def of(cls, threshold: float, given: MeasureLike, argument: str = "collapse") -> "Collapse":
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
        """Whether this value of the measure is a collapse, as NaN always is."""
        harm, at_threshold = self.measure.harm([value, self.threshold])
        slack = abs(self.threshold) * _ROUNDING if math.isfinite(self.threshold) else 0.0
        return bool(harm >= at_threshold - slack)

    def check_threshold_was_given(self) -> None:
        """For a collapse with nothing attacked: the default suits only measures that fall."""
        if self.measure.worse == "higher" and self.threshold == 0:
            raise ValueError(
                f"threshold is 0, and {self.measure.name} is that high with nothing attacked. "
                "Give the threshold= from which it counts as a collapse."
            )

    def stop(self, n_nodes: float, keeps_all_load: bool) -> Stop:
        """When a cascade is sure to end so. If it stops there, the measure reads 0."""
        if self.measure._traits.at_most_survivors:
            return Stop(float(self.threshold * n_nodes * (1 + _ROUNDING)), keeps_all_load)
        return stop_for([self.measure], keeps_all_load)


def stop_for(measures: Iterable[Measure], keeps_all_load: bool) -> Stop:
    """When a cascade may stop, and still give the values of these measures."""
    if all(measure._traits.zero_in_collapse for measure in measures):
        return Stop(0.0, keeps_all_load)
    return NEVER


TOTAL_COLLAPSE = Collapse()
