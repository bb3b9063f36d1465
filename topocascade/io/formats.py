"""Which format a file is in. The content decides, since extensions are used loosely."""

from collections.abc import Collection
from pathlib import Path

from topocascade._support.checks import suggest
from topocascade.io import foreign
from topocascade.io.adjacency import ADJACENCY_LIST, MATRIX, find_shape
from topocascade.io.edge_list import EDGE_LIST
from topocascade.io.format import Format
from topocascade.io.geojson import GEOJSON
from topocascade.io.graph_formats import GEXF, GML, GRAPHML, MATRIX_MARKET, NODE_LINK, PAJEK
from topocascade.io.gtfs import GTFS
from topocascade.io.matlab import MATLAB
from topocascade.io.matpower import MATPOWER
from topocascade.io.source import Source
from topocascade.io.tntp import TNTP

# The first that recognises a file reads it, so a special case stands above its general one.
MARKED: tuple[Format, ...] = (
    GTFS,
    GRAPHML,
    GEXF,
    TNTP,
    MATRIX_MARKET,
    GEOJSON,
    NODE_LINK,
    PAJEK,
    GML,
    MATPOWER,
    MATLAB,
)
"""Formats that a file names, or shows by words of their own."""

ANY_TABLE = EDGE_LIST

UNMARKED: tuple[Format, ...] = (ADJACENCY_LIST, MATRIX, ANY_TABLE)
"""Plain rows of cells, which only their shape tells apart."""

FORMATS = (*MARKED, *UNMARKED)


def find_format(source: Source, *, for_report: bool = False) -> Format:
    """The format that the user named, or else the one that the file is in.

    Only `for_report` does an extension alone point to another reader: a table is still a table.
    """
    if (name := source.options.get("format")) is not None:
        return _named(source, name)
    if problem := foreign.of_json(source.head):
        raise source.error(problem)
    for candidate in MARKED:
        if candidate.recognises(source):
            return candidate
    if not source.is_workbook:
        # The text's own error names a binary file.
        if problem := foreign.of_text(source.head or source.text[:1]) or foreign.of_metis(
            source.text
        ):
            raise source.error(problem)
        for candidate in MARKED:
            claimed = Path(source.path).suffix.lower() in candidate.extensions
            if claimed and (for_report or candidate.parse is not None):
                return candidate
    return _named(source, find_shape(source))


def require_options_apply(source: Source, found: Format, also: Collection[str] = ()) -> None:
    """Refuse the options that the format would ignore, other than those in `also`."""
    unused = [name for name in source.options if name not in ("format", *found.options, *also)]
    source.refuse_options(unused, a_file_of(found))


def a_file_of(found: Format) -> str:
    return f"{'an' if found.title[0] in 'aeiou' else 'a'} {found.title} file"


def _named(source: Source, name: str) -> Format:
    by_name = {candidate.name: candidate for candidate in FORMATS}
    if not isinstance(name, str) or name.lower() not in by_name:
        raise ValueError(f"{source.option('format', name)} is not known. {suggest(name, by_name)}")
    return by_name[name.lower()]
