"""The kinds of TNTP file: a network's links, the volumes on them, trips, and junctions."""

import math
import re
from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from topocascade._support.checks import counted, listing
from topocascade._support.types import Array
from topocascade.graphs.headers import find_coordinates
from topocascade.io.options import AllOptions
from topocascade.io.source import Source, line_at
from topocascade.io.tables.columns import distinct_names
from topocascade.io.tables.table import Table, parse_table

NET, FLOW = "network", "flow"

# The columns of a file with no header.
USUAL_COLUMNS = {
    NET: [
        *("from", "to", "capacity", "length", "free_flow_time"),
        *("b", "power", "speed", "toll", "type"),
    ],
    FLOW: ["from", "to", "volume", "cost"],
}
_SPELLINGS = {
    "from": r"(init(ial)?|tail|from|source|start)([ _]?node)?([ _]?id)?|a[ _]?node",
    "to": r"(term(inal)?|head|to|target|end)([ _]?node)?([ _]?id)?|b[ _]?node",
    "capacity": r"(link[ _])?cap(acity)?",
    "length": r"(link[ _])?length|len|distance",
    "free_flow_time": r"free[ _-]?flow[ _]?(travel[ _])?time|fftt?|ff?time",
    "b": r"alpha",
    "power": r"beta",
    "speed": r"speed[ _]?limit",
    "type": r"link[ _]?type",
    "volume": r"(link[ _])?(flow|vol(ume)?)",
}
_ORIGIN = re.compile(r"(?im)^[ \t]*origin[ \t]*(\d+)")
_TRIP = re.compile(r"\s*(\d+)\s*[:,]\s*([^\s;:]+)[\s;]*")


@dataclass(frozen=True)
class LinkFile:
    """A network or flow file, with a row for each link.

    Attributes:
        header: The columns' names in our spelling, if the file has them.
        table: The rows, with columns that are not named yet.
    """

    source: Source
    header: list[str] | None
    table: Table

    @property
    def kind(self) -> str | None:
        """`NET` or `FLOW`, or None if its structure would suit both."""
        names = set(self.header or ())
        if "capacity" in names and ("volume" not in names or names & {"length", "free_flow_time"}):
            return NET
        if "volume" in names:
            return FLOW
        if len(self.table.names) > len(USUAL_COLUMNS[FLOW]):
            return NET
        return None if metadata(self.source, r"NUMBER OF \w+") is not None else FLOW

    def read_as(self, kind: str) -> Table:
        """The rows, with each column named."""
        usual = USUAL_COLUMNS[kind]
        width = len(self.table.names)
        if width < 3:
            message = f"each row needs at least {', '.join(usual[:3])}."
            raise self.source.error(message, self.table.lines[0])
        names = usual if self.header is None else self._fitted(self.header, kind)
        names = distinct_names([*names, *self.table.names[len(names) :]][:width], [])
        for needed in usual[:3]:
            if needed not in names:
                raise self.source.error(
                    f"its header names no {needed}, only {', '.join(names)}. Name that column."
                )
        return replace(self.table, names=names)

    def _fitted(self, header: list[str], kind: str) -> list[str]:
        """A header with too few or too many names holds as far as it is in the usual order."""
        usual = USUAL_COLUMNS[kind]
        width = len(self.table.names)
        if len(header) == width:
            return header
        pairs = zip(header[:width], usual, strict=False)
        unusual = next((i for i, (name, expected) in enumerate(pairs) if name != expected), None)
        if unusual is None:
            return usual
        problem = f"its header has {len(header)} names for {width} columns"
        if unusual < 3:
            raise self.source.error(f"{problem}. Give each column one name.", self.table.lines[0])
        if kind == NET:
            self.source.warn(
                f"{problem}, so those after {usual[unusual - 1]} are named by position from 0."
            )
        return usual[:unusual]


def holds_trips(source: Source) -> bool:
    return _ORIGIN.search(source.text) is not None


def load_links(source: Source) -> LinkFile:
    if holds_trips(source):
        raise source.error("it is a TNTP trips file. Give it to read_tntp as trips=.")
    lines = source.text.split("\n")
    header = None
    rows_began = False
    for index, line in enumerate(lines):
        if re.match(r"\s*[\d+-]", line):
            rows_began = True
            continue
        names = _header_in(line)
        if names and not rows_began:
            header = names  # the last one counts: it follows <ORIGINAL HEADER>
        if names or line.lstrip().startswith(("<", "~")):
            lines[index] = ""  # blanked, so that the rows keep their line numbers
    text = "\n".join(lines).replace(";", " ").replace(":", " ")
    options = AllOptions(separator=" ", header=False, skip_lines=0, decimal=".")
    table = parse_table(replace(source, options=options), text, edges=False)
    return LinkFile(source, header, table)


def _header_in(line: str) -> list[str] | None:
    """The columns' names, if this line is a header and not a comment."""
    text = re.sub(r"<.*?>|\(.*?\)|\[.*?\]|[~;:]", " ", line).strip().lower()
    for name, spellings in _SPELLINGS.items():
        text = re.sub(rf"(?<!\S)({spellings})(?!\S)", name, text)
    cells = [cell.split() for cell in text.split("\t") if cell.strip()]
    words = text.split()
    if words.count("from") != 1 or words.count("to") != 1:
        return None
    if abs(words.index("from") - words.index("to")) != 1:
        return None
    # Between tabs a name may have spaces in it, unless it is several names that we know.
    known = {*USUAL_COLUMNS[NET], *USUAL_COLUMNS[FLOW]}
    if ["from"] not in cells:
        return words
    names: list[str] = []
    for cell in cells:
        names += cell if known.issuperset(cell) else ["_".join(cell)]
    return names


def metadata(source: Source, tag: str) -> float | None:
    """The number after a tag such as `<FIRST THRU NODE>`, if the file has that tag."""
    found = re.search(rf"(?im)^[ \t]*<{tag}>[ \t]*([^\s~;]*)", source.text)
    if found is None or not found[1]:
        return None
    value = _number(found[1].replace(",", ""))
    if not math.isfinite(value):
        line = line_at(source.text, found.start())
        raise source.error(f"{found[1]!r} is not a number. Correct it.", line)
    return value


def link_ends(table: Table) -> Array:
    """Each link's two junctions, as 2 × n numbers."""
    ends = []
    for position in (table.names.index("from"), table.names.index("to")):
        numbers = table.numbers(position)
        whole = (np.abs(numbers) < 2**53) & (numbers == np.round(numbers))
        _require(table, position, whole, "a junction's number")
        ends.append(numbers.astype(np.int64))
    return np.array(ends)


def amounts(table: Table, name: str) -> Array:
    """The capacities, which may be infinite, or the volumes."""
    position = table.names.index(name)
    numbers = table.numbers(position)
    allowed = (numbers >= 0) & (np.isfinite(numbers) | (name == "capacity"))
    _require(table, position, allowed, f"a {name}")
    return numbers


def other_values(table: Table, position: int) -> Array:
    """A column that the cascade may not need, so that a gap in it is no error."""
    cells = table.labels(position)
    numbers: Array = pd.to_numeric(cells, errors="coerce")
    gaps = pd.isna(numbers)
    if gaps.all():
        return cells
    if gaps.any():
        table.source.warn(
            f"this row has no number for {table.names[position]}, so that is left missing. If "
            "the row lacks an earlier cell, the later ones are in the wrong columns.",
            table.lines[gaps.argmax()],
        )
    return numbers


def _require(table: Table, position: int, holds: Array, what: str) -> None:
    if not holds.all():
        row = int(holds.argmin())
        cell = table.columns[position].cell(row)
        raise table.error(f"{cell} cannot be {what}. Correct it.", position, row)


def load_trips(source: Source, junctions: Container[object] | None = None) -> pd.DataFrame:
    """The origin, destination and demand of each entry that is not zero."""
    if not holds_trips(source):
        raise source.error("it is not a TNTP trips file: no line starts with 'Origin 1' or such.")
    trips = []
    origin = None
    for number, line in enumerate(source.text.split("\n"), start=1):
        line = line.partition("~")[0].strip()
        if line.startswith("<"):
            continue
        if heading := _ORIGIN.match(line):
            origin = int(heading[1])
            line = line[heading.end() :]
        if _TRIP.sub("", line).strip(" \t;:") or (line and origin is None):
            raise source.error(
                "this line is not of the form 'destination : demand;', below its origin.", number
            )
        for destination, text in _TRIP.findall(line):
            demand = _number(text)
            if not 0 <= demand < math.inf:
                raise source.error(f"{text!r} cannot be a demand. Correct it.", number)
            if demand == 0:
                continue
            for zone in (origin, int(destination)):
                if junctions is not None and zone not in junctions:
                    raise source.error(
                        f"no link reaches zone {zone}. Give the files of one network.", number
                    )
            trips.append((origin, int(destination), demand))
    table = pd.DataFrame(trips, columns=["origin", "destination", "demand"])
    declared = metadata(source, "TOTAL OD FLOW")
    listed = table["demand"].sum()
    if declared and not math.isclose(declared, listed, rel_tol=1e-3):
        source.warn(f"it declares {declared:,g} trips and lists {listed:,g}. Is it cut short?")
    return table


def load_places(source: Source, junctions: Array) -> Array:
    """The x and y of these junctions, or NaN, from a file with a row of `node x y` for each."""
    text = re.sub(r"(?im)^[ \t]*~(?=\s*node\w*\s+(x|y|lat|lon))", "", source.text)  # a header
    text = re.sub(r"(?m)^[ \t]*<.*|~.*|;[ \t]*$", "", text)
    first_row = text.lstrip().partition("\n")[0]
    has_header = not re.match(r"\W*\d", first_row)
    if holds_trips(source) or _header_in(first_row) or first_row.startswith("{"):
        raise source.error("it is not a TNTP node file, which has the columns node, x and y.")
    separator = next((mark for mark in ";," if mark in first_row), " ")
    options = AllOptions(separator=separator, header=has_header, skip_lines=0, decimal=".")
    table = parse_table(replace(source, options=options), text, edges=False)
    if len(table.names) < 3 or (len(table.names) > 3 and not has_header):
        raise source.error("a TNTP node file has the three columns node, x and y.", table.lines[0])
    axes = find_coordinates({name: [position] for position, name in enumerate(table.names)})
    x, y = (1, 2) if axes is None else axes[0].astype(int)
    node = min({0, 1, 2} - {x, y})
    places = pd.DataFrame({"x": table.numbers(x), "y": table.numbers(y)}, table.numbers(node))
    _require(table, node, ~places.index.duplicated(), "the number of two junctions")
    places = places.reindex(junctions)
    unplaced = junctions[places["x"].isna()].tolist()
    if len(unplaced) == len(junctions):
        raise source.error("it places no junction of the network. Give the files of one network.")
    if unplaced:
        source.warn(
            f"it has no row for {counted(len(unplaced), 'junction')}: {listing(unplaced, 5)}."
        )
    return np.asarray(places)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
