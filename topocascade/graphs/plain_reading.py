"""How earlier releases read some inputs. Their checkpoints know them by those readings."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from topocascade.graphs.topology import Topology

PLAIN_READINGS: WeakKeyDictionary[Topology, Callable[[], Topology]] = WeakKeyDictionary()
"""For a GeoDataFrame with end columns, or its line graph: how to make the plain edge list of format
version 1, without places and lengths. Every cascade is the same on both."""

NETTED_GRIDS: WeakKeyDictionary[Any, Callable[[], Any]] = WeakKeyDictionary()
"""For a pandapower net's grid: how to make that of version 2, in which supply hid some load."""
