"""What a GeoDataFrame with end columns is as a plain edge list, without places and lengths.

Checkpoints of format version 1 know it by that reading, on which every cascade is the same.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

from topocascade.graphs.topology import Topology

PLAIN_READINGS: WeakKeyDictionary[Topology, Callable[[], Topology]] = WeakKeyDictionary()
"""For a topology from such a table, or its line graph: how to make the plain one."""
