"""What a strategy has decided for one step."""

from typing import NamedTuple

import numpy as np

from topocascade._support.types import Array

NO_SPLITS = np.zeros((0, 0))


class Routed(NamedTuple):
    """Load that goes from a failed node straight to one live node. An entry for each such pair."""

    sender: Array  # slots
    receiver: Array
    amount: Array


class Decision(NamedTuple):
    """How one step's load is divided among the networks, or among single nodes."""

    matrix: Array
    # If given, it overrules the matrix: a row of shares for each failed node, in their order.
    splits: Array = NO_SPLITS
    # If given, the splits hold only what is left over: the shares that have no receiver.
    routed: Routed | None = None
