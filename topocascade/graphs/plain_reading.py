"""Notes on how earlier releases would have read an input, so that their checkpoints still resume.

A checkpoint recognises its experiment by a fingerprint of the inputs. Where an input is now read
differently, that fingerprint has changed. So the code that reads the input leaves a note in one of
these tables, and `running.earlier_releases` uses it to work out the old fingerprint. A note is
dropped with the object that it describes. The versions below are those of the checkpoint format.
"""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from topocascade.graphs.topology import Topology

PLAIN_READINGS: WeakKeyDictionary[Topology, Callable[[], Topology]] = WeakKeyDictionary()
"""For a GeoDataFrame with end columns, or its line graph: how to make the plain edge list of format
version 1, without coordinates and lengths. Cascades are the same on the old and the new reading."""

NETTED_GRIDS: WeakKeyDictionary[Any, Callable[[], Any]] = WeakKeyDictionary()
"""For a pandapower net's grid: how to make that of version 2, in which supply hid some load."""

GIVEN_TABLES: WeakKeyDictionary[Any, tuple[Any, tuple[str, ...] | None]] = WeakKeyDictionary()
"""For a `NodeAttack` or an `EdgeAttack` made from a table, a Series or a dict: that argument and
the attack's `on` (the networks that it strikes) as they were given. The releases up to format
version 3 read them by other rules."""


def note_given_table(attack: Any, given: Any) -> None:
    """Keep a copy of what an attack was made from in `GIVEN_TABLES`, unless it is a plain list."""
    if hasattr(given, "items") and hasattr(given, "copy"):  # a DataFrame, a Series or a dict
        GIVEN_TABLES[attack] = given.copy(), attack.on
