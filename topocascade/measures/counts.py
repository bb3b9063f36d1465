"""The measures that a cascade keeps count of as it runs."""

import math

from topocascade.engine.cascade import Cascade
from topocascade.measures.measure import BuiltIn


def surviving_fraction(cascade: Cascade) -> float:
    # On so few numbers, Python's sum takes a tenth of NumPy's time.
    return float(sum(cascade.survivors.tolist()) / sum(cascade.ledger.sizes.tolist()))


def served(cascade: Cascade) -> float:
    return cascade.served


def failed_beyond_attack(cascade: Cascade) -> float:
    """The number of nodes that the cascade itself has failed."""
    failed = cascade.ledger.sizes.sum() - cascade.survivors.sum()
    return max(float(failed - cascade.attacked), 0.0)  # the mean field's counts are rounded


SURVIVING_FRACTION = BuiltIn(
    surviving_fraction, "surviving_fraction", zero_in_collapse=True, at_most_survivors=True
)
SERVED = BuiltIn(served, "served", zero_in_collapse=True)
FAILED = BuiltIn(failed_beyond_attack, "failed", worse="higher", bounds=(0, math.inf))
