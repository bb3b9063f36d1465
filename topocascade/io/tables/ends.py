"""Which columns of an edge list hold the two ends, and which holds the layer.

Names settle it where there are any. Otherwise the ends are the first two columns, unless the cells
say otherwise.
"""

from typing import NamedTuple

from topocascade._support.checks import counted, listing
from topocascade.graphs import overlap
from topocascade.graphs.headers import find_ends, key
from topocascade.io.tables import columns, shape
from topocascade.io.tables.table import Table
from topocascade.model.links import COLUMNS as LINK_COLUMNS


class Roles(NamedTuple):
    """Positions of columns. `guessed` says that neither a name nor the user chose the ends."""

    ends: list[int]
    layer: int | None
    guessed: bool


def find_roles(table: Table) -> Roles:
    file = table.source
    source, target = file.options.get("source"), file.options.get("target")
    if (source is None) != (target is None):
        both = f"{file.option('source')} and {file.option('target')}"
        raise ValueError(f"{both} go together. Give both.")
    layer = _named_layer(table)

    if source is not None and target is not None:
        ends = [table.position(source, "source"), table.position(target, "target")]
        if ends[0] == ends[1] or layer in ends:
            three = f"{file.option('source')}, {file.option('target')} and {file.option('layer')}"
            raise file.error(f"{three} must be different columns.")
        roles = Roles(ends, layer, guessed=False)
    elif (named := find_ends(table.names)) and layer not in named:
        roles = Roles(list(named), layer, guessed=False)
    else:
        roles = _guess_roles(table, layer)
    if file.layered and roles.layer is not None:
        _refuse_edges_between_layers(table, roles.layer, roles.ends)
    return roles


def _named_layer(table: Table) -> int | None:
    layer = table.source.options.get("layer")
    if layer is not None:
        return table.position(layer, "layer")
    return columns.find(table.names, columns.LAYER_NAMES) if table.layout.header else None


def _guess_roles(table: Table, layer: int | None) -> Roles:
    file = table.source
    is_confirmed = file.options.get("format") is not None
    if not is_confirmed and not file.layered:
        shape.refuse_matrix(table)
    free = [position for position in table.used if position != layer]
    if len(free) > 2:
        free = [position for position in free if table.names[position] != columns.INDEX]
    if len(free) < 2:
        raise file.error(
            f"an edge list needs two columns, and this has only {listing(table.names)}. If its "
            f"cells run together, name the separator with {file.option('separator')}."
        )
    has_header = table.layout.header is not None
    if not has_header:
        _refuse_layer_for_each_end(table)
    if len(free) == 2 and (not has_header or len(table.used) == 2 + (layer is not None)):
        return Roles(free, layer, guessed=True)

    cells = table.compared(free[: overlap.MOST_COLUMNS])
    if not has_header and layer is None and len(free) <= 4:
        if file.layered:
            return _guess_roles(table, free[0])
        if overlap.starts_with_layer(*cells[:3]):
            file.warn(
                "its columns look like layer, node, node, so they were read that way. "
                f"read_layers keeps the layers apart. Pass {table.as_options(free[1:3])} "
                f"to confirm, or {table.as_options(free[:2])} to overrule."
            )
            return Roles(free[1:3], free[0], guessed=True)
    likelier = overlap.likelier_ends(cells, has_header=has_header) if len(free) > 2 else None
    ends = [free[at] for at in likelier or (0, 1)]
    if has_header:
        names = [table.names[position] for position in ends]
        advice = (
            f"Name the two end columns with {file.option('source')} and {file.option('target')}."
        )
        if columns.find(names, ["weight"]) is not None:
            raise file.error(f"it has the columns {listing(table.names)}. {advice}")
        file.warn(f"took {names[0]!r} and {names[1]!r} as the edges' ends. {advice}")
    elif likelier:
        raise file.error(
            f"its ends seem to be the columns {ends[0]} and {ends[1]}, counted from 0, and "
            f"not the first two. Pass {table.as_options(ends)} if so, or "
            f"{table.as_options(free[:2])} if not. If each row lists a node and its neighbours, "
            f"pass {file.option('format', 'adjlist')}."
        )
    return Roles(ends, layer, guessed=True)


def _refuse_layer_for_each_end(table: Table) -> None:
    """With no header: `node layer node layer`, or `layer node layer node`, and perhaps a weight."""
    if len(table.used) not in (4, 5):
        return
    even, odd = table.used[0:4:2], table.used[1:4:2]
    for ends, layers, form in ((even, odd, "node, layer"), (odd, even, "layer, node")):
        if overlap.are_layers_of(table.compared(layers), table.compared(ends)):
            file = table.source
            raise file.error(
                f"its columns look like {form}, {form}, with a layer for each end. Pass "
                f"{table.as_options(ends)} to read all layers as one graph, and "
                f"{file.option('layer', layers[0])} as well to keep them apart with read_layers. "
                f"If it is a plain edge list, pass {table.as_options(table.used[:2])}."
            )


def _refuse_edges_between_layers(table: Table, layer: int, ends: list[int]) -> None:
    """Where each end has a layer, an edge between two layers must not be folded into one."""
    if table.layout.header is not None:
        as_ends = [
            key(n).replace("layer", "node") if "layer" in key(n) else "" for n in table.names
        ]
        pair = find_ends(as_ends)
    else:
        pairs = [(layer, other) for other in (layer - 2, layer + 2) if other in table.used]
        pairs = [pair for pair in pairs if pair[1] not in ends and len(table.used) in (4, 5)]
        pair = next(
            (p for p in pairs if overlap.are_layers_of(table.compared(p), table.compared(ends))),
            None,
        )
    if pair is None or layer not in pair:
        return
    crosses = table.labels(pair[0]) != table.labels(pair[1])
    if crosses.any():
        raise table.source.error(
            f"it has the form node, layer, node, layer, and {counted(int(crosses.sum()), 'row')}, "
            "from this one on, would join two layers. Such a row is a link, not an edge. Move "
            f"those rows to a table with the columns {listing(LINK_COLUMNS)}, and give that to "
            "System as links=read_table(path).",
            table.lines[crosses.argmax()],
        )
