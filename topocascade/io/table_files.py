"""Table files as DataFrames."""

import re
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from topocascade.graphs.headers import find_dependency_sides, find_ends, key
from topocascade.io.options import FilePath, Options, checked
from topocascade.io.source import Source
from topocascade.io.tables import columns
from topocascade.io.tables.formulas import without_protection
from topocascade.io.tables.table import Table, load_table
from topocascade.model.links import COLUMNS as LINK_COLUMNS

# The further columns of nodes in a schedule, a screen and the package's other results.
_RESULT_LABELS = ("otherend", "node2", "otherend2")
_ONLY_QUOTED_NAMES = re.compile(r'"[^"\n]+"(,"[^"\n]+")+\n')


def read_table(
    path: FilePath, *, ids: str | Sequence[str] = (), **options: Unpack[Options]
) -> pd.DataFrame:
    """Read a CSV, TSV, whitespace-separated or xlsx table as people save it.

    The separator, encoding, titles, comments, header and number format are found from the file.
    The options settle what it leaves open, and `read_graph` and `read_layers` take them too.
    A guess or a skip that could surprise gives a warning.

    Args:
        path: The file, which may be compressed.
        ids: Columns of node ids, to be read as graphs' labels are. Those with names such as `id`,
            `source` and `target` always are.
        **options: `encoding`, such as `"cp1251"`; `decimal`, `"."` or `","`; `replace`, the number
            that a text stands for, as in `{"---": 0}`, or None for missing; `separator`, with
            `" "` for any white space; `header`, True or False; `skip_lines`, the number of lines
            above the table; `comment`, the characters that start a comment line, `"#%"` by
            default; and `sheet`, the name of a workbook's sheet.

    Returns:
        A row for each row of data. It can be given as a reader's `nodes`, a system's `links` or
        `dependencies`, or the `demand` of `ShortestPaths`.

    Raises:
        ValueError: The file is not a table, is damaged, or leaves its reading open. The message
            names the line and the option that settles it.
        TypeError: An option is not known, or is of the wrong type.
        OSError: The file cannot be opened.
    """
    ids = [ids] if isinstance(ids, str) else list(ids)
    source = Source(path, checked(options))
    if not options and not source.is_workbook and _ONLY_QUOTED_NAMES.fullmatch(source.head):
        # The command line writes a result with no rows so. Any other such file may be cut short.
        return pd.DataFrame(columns=without_protection(source.head).strip('"\n').split('","'))
    return as_frame(load_table(source, expected=ids), ids)


def as_frame(table: Table, ids: Sequence[str]) -> pd.DataFrame:
    names = list(table.names)
    labelled = {table.position(name, "ids") for name in ids}
    id_names = (*columns.ID_NAMES, *_RESULT_LABELS)
    labelled.update(position for position in table.used if key(names[position]) in id_names)
    sides = find_dependency_sides(names) or ()
    labelled.update(side.node for side in sides if side.network is not None)
    data: dict[int, Any] = {position: table.ids([position])[0] for position in labelled}
    if ends := find_ends(names):
        data.update(zip(ends, table.ids(ends), strict=True))

    links = {name: columns.find(names, [name]) for name in LINK_COLUMNS}
    for name, position in links.items():
        if position is not None and name.endswith("_network"):
            data[position] = [n if n is None else str(n) for n in table.labels(position).tolist()]
        if position is not None and None not in links.values():
            table.require_filled(position)
            names[position] = name

    frame = pd.DataFrame({names[i]: data[i] if i in data else table.values(i) for i in table.used})
    for name in frame.columns[frame.dtypes == np.dtype(object)]:
        if all(type(value) is int for value in frame[name]):  # with gaps, ids would become floats
            frame[name] = frame[name].infer_objects()
    return frame
