"""Signs that a table, read as an edge list, has other ids than its author meant."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from topocascade._support.checks import counted
from topocascade._support.types import Array
from topocascade.io.tables import cells
from topocascade.io.tables.table import Table

# What is left in the ids when the rows are split at the wrong place.
_DEBRIS = re.compile(r".*[,;:|]|[,;|].*|\{'.*|[(\[][^)\]]*|[^(\[]*[)\]]")
_SEVERAL_IDS = re.compile(r"[0-9.]+([ ,;]+[0-9.]+)+")
_SAMPLE = 1_000


def doubt_split(table: Table, ends: list[int], ids_of_ends: list[Array]) -> None:
    """Most ids of a column end in a separator, have half a pair of brackets, or are several ids."""
    file = table.source
    advice = (
        f"Name the separator with {file.option('separator')}, or correct the rows. If the ids are "
        f"meant so, pass {file.option('format', 'edgelist')}."
    )
    is_integer = [table.columns[position].is_integer for position in ends]
    for position, distinct in zip(ends, ids_of_ends, strict=True):
        ids = list(map(str, distinct[:_SAMPLE]))
        odd = [text for text in ids if _DEBRIS.fullmatch(text)]
        if any(is_integer):
            odd += [text for text in ids if _SEVERAL_IDS.fullmatch(text)]
        if 2 * len(odd) > len(ids) or "{}" in ids:
            example = "{}" if "{}" in ids else odd[0]
            row = int(table.columns[position].holds(example).argmax())
            problem = f"{example!r} does not look like one whole id."
            raise table.error(f"{problem} {advice}", position, row)


def doubt_spellings(table: Table, ends: list[int], labels: Sequence[Hashable]) -> None:
    """Warn of nodes that differ only in letter case, spaces or a separator at the end."""
    # Short ids such as a and A, or Co and CO, differ on purpose.
    twins = [pair for pair in cells.near_twins(labels) if max(map(len, map(str, pair))) > 2]
    if not twins:
        return
    first, second = twins[0]
    rows = np.logical_or.reduce([ids == second for ids in table.ids(ends)])
    others = f", as are {counted(len(twins) - 1, 'more such pair')}" if len(twins) > 1 else ""
    table.source.warn(
        f"{first!r} and {second!r} are two nodes{others}. If they are one, spell them alike. If "
        f"not, {table.source.option('format', 'edgelist')} confirms it.",
        table.lines[rows.argmax()],
    )
