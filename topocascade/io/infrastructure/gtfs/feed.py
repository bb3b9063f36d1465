"""A feed's files, in a folder or a zip archive, as tables of text."""

import contextlib
import io
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np
import pandas as pd

from topocascade._support.checks import listing
from topocascade._support.types import Array
from topocascade.io import decoding, unpacking
from topocascade.io.options import AllOptions
from topocascade.io.source import Source
from topocascade.io.tables import cells, columns
from topocascade.io.tables.table import load_table

STOP_TIMES = "stop_times.txt"
_ROWS_AT_A_TIME = 500_000
_SAMPLE_BYTES = 4096
_LONGEST_HEADER = 10_000
_NO_CELL = ",; \t\n"


@dataclass(frozen=True)
class Rows:
    """Some rows of one file. `table` holds text, and its index is the line in the file."""

    file: Source
    table: pd.DataFrame

    def __getitem__(self, column: str) -> pd.Series:
        return self.table[column]

    def only(self, wanted: Array) -> "Rows":
        return Rows(self.file, self.table[wanted])

    def require(self, holds: Array, column: str, problem: str) -> None:
        """Refuse the first row for which a test fails. `problem` follows the cell's text."""
        holds = np.asarray(holds)
        if not holds.all():
            row = int(holds.argmin())
            cell = self[column].iloc[row]
            raise self.file.error(f"{cell!r} {problem}", self.table.index[row], column)

    def whole_numbers(self, column: str) -> Array:
        # No mark but that of 3.0, since 1.200 could be read in two ways.
        self.require(self[column].str.fullmatch(r"[0-9]+(\.0)?"), column, "is not a whole number.")
        return np.asarray(self[column].to_numpy(float))

    def degrees(self, column: str, most: float) -> Array:
        """NaN where the cell is empty."""
        text = self[column].str.replace(",", ".")
        numbers: Array = pd.to_numeric(text, errors="coerce").to_numpy(float)
        blank = text.isin(cells.MISSING).to_numpy()
        self.require((np.abs(numbers) <= most) | blank, column, f"is not within ±{most} degrees.")
        return numbers

    def by_id(self, column: str) -> "Rows":
        """The rows with one for each id. A row that is repeated whole counts once."""
        rows = self.only(~self.table.duplicated().to_numpy())
        rows.require(rows[column] != "", column, "cannot be an id. Fill it in.")
        rows.require(~rows[column].duplicated(), column, "is the id of an earlier row too.")
        return rows


@dataclass(frozen=True)
class Feed:
    source: Source

    @cached_property
    def _path(self) -> Path:
        return Path(self.source.path).expanduser()

    @cached_property
    def _members(self) -> dict[str, str]:
        """The path of each file by its name. An archive may hold the feed in a folder."""
        self._path.stat()  # a missing feed is a FileNotFoundError
        found = stop_times_among(self.source.members)
        if len(found) > 1:
            raise self.source.error(f"it holds several feeds: {listing(found)}. Unpack it first.")
        if found:
            folder = PurePosixPath(found[0]).parent
            inside = (PurePosixPath(member) for member in self.source.members)
            return {path.name.lower(): str(path) for path in inside if path.parent == folder}
        if self.source.members:
            held = listing(self.source.members)
            raise self.source.error(f"it is not a GTFS feed: it has no {STOP_TIMES}, only {held}.")
        raise self.source.error(
            "it is not a whole GTFS feed. Give the feed's zip archive, undamaged, or its folder."
        )

    def has(self, name: str) -> bool:
        return name in self._members

    def rows(self, name: str, required: Sequence[str], optional: Sequence[str] = ()) -> Rows:
        """Some columns of a file. A file that is absent has no rows, and a column no text."""
        file = self._file(name)
        wanted = [*required, *optional]
        if self.has(name):
            with self._open(name) as stream:
                file.data = stream.read()
        header, _, rest = (file.text if self.has(name) else "").lstrip(_NO_CELL).partition("\n")
        _require_short(file, header)
        if not rest.strip(_NO_CELL):
            return Rows(file, pd.DataFrame(columns=wanted, dtype=object))
        file.options["separator"] = _separator(header)
        table = load_table(file, expected=required)
        text = dict.fromkeys(wanted, np.full(len(table.lines), "", dtype=object))
        for column, position in _column_positions(file, table.names, required, optional).items():
            codes, distinct = table.columns[position]
            text[column] = cells.objects([str(cell) for cell in distinct.tolist()])[codes]
        return Rows(file, pd.DataFrame(text, index=table.lines, dtype=object))

    def filled_rows(self, name: str, required: Sequence[str], optional: Sequence[str] = ()) -> Rows:
        """The same, for a file that every feed needs."""
        rows = self.rows(name, required, optional)
        if rows.table.empty:
            problem = "is empty" if self.has(name) else "is missing"
            raise self.source.error(f"its {name} {problem}. Get a complete copy of the feed.")
        return rows

    def batches(
        self, name: str, required: Sequence[str], optional: Sequence[str]
    ) -> Iterator[Rows]:
        """A file that may be too large to hold as text, part by part."""
        file = self._file(name)
        with self._open(name) as stream:
            given = self.source.options.get("encoding")
            encoding = decoding.stated_encoding(stream.read(_SAMPLE_BYTES), given)
            stream.seek(0)
            # Only ids are read. One that is decoded wrongly is not found, which is an error.
            text = io.TextIOWrapper(stream, encoding or "utf-8", errors="replace")
            filled = ((n, line) for n, line in enumerate(text, start=1) if re.search(r"\w", line))
            header_line, header = next(filled, (1, ""))
            _require_short(file, header)
            text.seek(0)
            names = header.split(_separator(header))
            positions = _column_positions(file, names, required, optional)
            try:
                for table in pd.read_csv(
                    text,
                    sep=_separator(header),
                    skiprows=header_line - 1,
                    header=0,
                    names=range(len(names)),
                    usecols=list(positions.values()),
                    index_col=False,
                    dtype=object,
                    na_filter=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    chunksize=_ROWS_AT_A_TIME,
                    low_memory=False,
                ):
                    table = table.rename(columns={at: name for name, at in positions.items()})
                    table.index += header_line + 1
                    yield Rows(file, table)
            except pd.errors.ParserError:
                raise file.error("a quote is never closed. Close it or remove it.") from None

    def _file(self, name: str) -> Source:
        options = AllOptions(encoding=self.source.options.get("encoding"), header=True, comment="")
        path = os.path.join(self.source.path, self._members.get(name, name))
        file = replace(self.source, path=path, options=options)
        file.members = []
        return file

    @contextlib.contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        if self._path.is_dir():
            with (self._path / self._members[name]).open("rb") as stream:
                yield stream
            return
        try:
            with zipfile.ZipFile(self._path) as archive:
                member = archive.getinfo(self._members[name])
                self._require_plausible_size(member)
                with archive.open(member) as packed:
                    yield packed
        except unpacking.DAMAGE as error:
            raise self._file(name).error(
                f"it cannot be unpacked ({error}). Get a fresh copy."
            ) from None

    def _require_plausible_size(self, member: zipfile.ZipInfo) -> None:
        limit = max(unpacking.FREE_BYTES, unpacking.MAX_EXPANSION * self._path.stat().st_size)
        if member.file_size > limit:
            raise self.source.error(
                f"its {member.filename} unpacks to more than {unpacking.MAX_EXPANSION} times the "
                "archive's size. If you trust it, unpack it first."
            )


def stop_times_among(members: Sequence[str]) -> list[str]:
    return [name for name in members if PurePosixPath(name).name.lower() == STOP_TIMES]


def _require_short(file: Source, header: str) -> None:
    if len(header.rstrip(_NO_CELL)) > _LONGEST_HEADER:
        raise file.error(
            f"its header has {len(header):,} characters, and the limit is {_LONGEST_HEADER:,}. "
            "Put each row on a line of its own."
        )


def _separator(header: str) -> str:
    """The specification says a comma, but a spreadsheet may have saved the file."""
    return max(",;\t", key=header.count)


def _column_positions(
    file: Source, names: Sequence[str], required: Sequence[str], optional: Sequence[str]
) -> dict[str, int]:
    found = {name: columns.find(names, [name]) for name in (*required, *optional)}
    for name in required:
        if found[name] is None:
            header = listing([cell.strip() for cell in names])
            raise file.error(f"it needs a column {name}, and its first line has only {header}.")
    return {name: position for name, position in found.items() if position is not None}
