"""Notes on how earlier releases would have read an input, so that their checkpoints still resume.

A checkpoint recognises its experiment by a fingerprint of the inputs. Where an input is now read
differently, that fingerprint has changed. So the code that reads the input leaves a note in one of
these tables, and `running.earlier_releases` uses it to work out the old fingerprint. A note is
dropped with the object that it describes. The versions below are those of the checkpoint format.

The notes only serve to recognise a checkpoint. What happens to it then is decided in that module.
"""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from topocascade.graphs.topology import Topology

PLAIN_READINGS: WeakKeyDictionary[Topology, Callable[[], Topology]] = WeakKeyDictionary()
"""The key is the topology of a GeoDataFrame that names each edge's ends in two columns, or its
`line_graph`. The value makes that topology as version 1 did, without coordinates and lengths.
Cascades are the same on the old and the new reading."""

NETTED_GRIDS: WeakKeyDictionary[Any, Callable[[], Any]] = WeakKeyDictionary()
"""The key is the grid that was read from a pandapower net. The value makes the grid as version 2
read it, with some supply subtracted from the load at its bus."""

GIVEN_TABLES: WeakKeyDictionary[Any, tuple[Any, tuple[str, ...] | None]] = WeakKeyDictionary()
"""For a `NodeAttack` or an `EdgeAttack` made from a table, a Series or a dict: that argument and
the attack's `on` (the networks that it strikes) as they were given. The releases up to format
version 3 read them by other rules."""


def note_given_table(attack: Any, given: Any) -> None:
    """Keep a copy of what an attack was made from in `GIVEN_TABLES`, if it is a table or dict."""
    if hasattr(given, "items") and hasattr(given, "copy"):  # a DataFrame, a Series or a dict
        GIVEN_TABLES[attack] = given.copy(), attack.on
