"""The names by which columns are recognised, and how one is found."""

import itertools
from collections.abc import Iterable, Sequence

from topocascade.graphs.headers import key

ID_NAMES = ("id", "nodeid", "node", "vertexid", "vertex", "stationid", "stopid", "layerid")
DISPLAY_NAMES = ("label", "name", "nodelabel", "layerlabel", "station")
LAYER_NAMES = ("layer", "layerid")
INDEX = "index"
"""The name for a first column that has none, which is how pandas and R save row names."""


def find(names: Sequence[str], wanted: Iterable[object]) -> int | None:
    """The position of the first wanted name that is there, in any letter case or spacing."""
    keys = [key(name) for name in names]
    for name in wanted:
        if name in names:
            return names.index(str(name))
        if key(name) and key(name) in keys:
            return keys.index(key(name))
    return None


def distinct_names(header: Sequence[str], above: Sequence[str]) -> list[str]:
    """Tell repeated names apart by the row above them, or failing that by a count."""
    names: dict[str, None] = {}
    groups = itertools.chain(above, itertools.repeat(""))
    for position, (name, group) in enumerate(zip(header, groups, strict=False)):
        if header.count(name) > 1:
            name = f"{group} {name}"
        name = " ".join(name.split())
        if not name:
            name = INDEX if position == 0 else str(position)
        distinct, count = name, 1
        while distinct in names:
            count += 1
            distinct = f"{name} {count}"
        names[distinct] = None
    return list(names)
