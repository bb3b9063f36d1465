"""Tables with a row for each node."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from topocascade._support.checks import listing, suggest
from topocascade._support.types import Array
from topocascade.graphs.headers import key
from topocascade.io.options import FilePath
from topocascade.io.source import Source
from topocascade.io.tables import cells, columns
from topocascade.io.tables.table import load_table


@dataclass(frozen=True)
class NodeTable:
    """Attributes by id. `lines` are rows' lines in a file, or their positions in a DataFrame."""

    source: Source
    ids: Array
    attributes: dict[str, Array]
    lines: Array

    def take(self, rows: Array) -> NodeTable:
        attributes = {name: values[rows] for name, values in self.attributes.items()}
        return NodeTable(self.source, self.ids[rows], attributes, self.lines[rows])

    def absent_from(self, labels: Sequence[Hashable]) -> list[Hashable]:
        """The ids that are not among the labels."""
        known, ids = set(labels), self.by_label()
        if known.isdisjoint(ids):
            raise self.source.error(
                f"none of its ids ({listing(ids, 3)}) is a node of the graph "
                f"({listing(labels, 3)}). Name the column of ids with "
                f"{self.source.option('node_id')}."
            )
        return [label for label in ids if label not in known]

    def by_label(self) -> dict[Hashable, int]:
        """Each id's row."""
        rows: dict[Hashable, int] = {}
        for row, label in enumerate(self.ids.tolist()):
            if rows.setdefault(label, row) != row:
                raise self.source.error(
                    f"the id {label!r} is also on line {self.lines[rows[label]]}. Keep one row for "
                    f"each id, or name the column of ids with {self.source.option('node_id')}.",
                    self.lines[row],
                )
        return rows

    def attributes_of(self, labels: Sequence[Hashable]) -> dict[str, Array]:
        """The columns in the order of `labels`, with gaps for nodes that have no row."""
        by_label = self.by_label()
        rows = np.array([by_label.get(label, -1) for label in labels])
        lacking = [labels[position] for position in np.flatnonzero(rows < 0).tolist()]
        if lacking:
            self.source.warn(f"it has no row for {len(lacking):,} node(s): {listing(lacking, 5)}.")
        gaps = 1 if lacking else 0  # the row that -1 points to
        return {name: padded(values, gaps)[rows] for name, values in self.attributes.items()}


def padded(values: Array, gaps: int) -> Array:
    """The column with that many missing values after it."""
    gap = np.nan if values.dtype.kind in "iuf" else None
    return np.concatenate([values, np.full(gaps, gap)]) if gaps else values


def load_nodes(
    file: Source, given: FilePath | pd.DataFrame, node_id: str | int | None, argument: str = "nodes"
) -> NodeTable:
    if isinstance(given, pd.DataFrame):
        return _from_frame(file.companion(f"the table in {argument}=", argument), given, node_id)
    source = file.companion(given, argument)
    table = load_table(source, expected=[node_id])
    if node_id is not None:
        at = table.position(node_id, "node_id")
    elif columns.INDEX in table.names and table.layout.comment_above == table.names:
        # Netzschleuder's edges refer to this column, even where the nodes also have an `id`.
        at = table.names.index(columns.INDEX)
    else:
        at = _id_column(table.names, table.used[0])
        # Row numbers can match the graph's ids by chance.
        report = source.warn if table.names[at] == columns.INDEX else source.note
        advice = f"{source.option('node_id')} names the column."
        report(f"took the ids from the column {table.names[at]!r}. {advice}")
    table.require_filled(at)
    attributes = {
        name: table.labels(position)
        if key(name) in (*columns.DISPLAY_NAMES, *columns.LAYER_NAMES)
        else table.values(position, traceable=True)
        for position, name in enumerate(table.names)
        if position != at and position in table.used
    }
    return NodeTable(source, table.ids([at])[0], attributes, table.lines)


def _id_column(names: Sequence[str], first: int = 0) -> int:
    found = columns.find(names, columns.ID_NAMES)
    return first if found is None else found


def _from_frame(source: Source, frame: pd.DataFrame, node_id: str | int | None) -> NodeTable:
    named = columns.find([str(name) for name in frame.columns], columns.ID_NAMES) is not None
    if frame.index.name is not None or not (named or frame.index.dtype.kind == "i"):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(name).strip() for name in frame.columns]
    if node_id is None:
        at: int | None = _id_column(names)
    else:
        at = node_id if isinstance(node_id, int) else columns.find(names, [node_id])
    if at is None or not 0 <= at < len(names):
        raise source.error(f"node_id={node_id!r} is not a column. {suggest(node_id, names)}")
    if (gaps := frame.iloc[:, at].isna()).any():
        raise source.error(f"row {gaps.idxmax()} has no {names[at]!r}. Fill it in or drop the row.")
    ids = cells.objects(cells.as_ids(frame.iloc[:, at]))
    attributes = {name: frame.iloc[:, i].to_numpy() for i, name in enumerate(names) if i != at}
    return NodeTable(source, ids, attributes, np.arange(len(frame)))
