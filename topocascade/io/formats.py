"""The list of file formats, and the choice of the one that a file is in.

The content decides, because extensions such as `.txt`, `.net` and `.json` are used loosely. Each
entry is a `Format` (see `format.py`) that is defined beside its parser, and a `Source` is the file
together with the user's options.
"""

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

# The first that recognises a file reads it, so a special case stands above its general one: GeoJSON
# above other JSON, and a MATPOWER case above other MATLAB files.
SELF_DESCRIBING: tuple[Format, ...] = (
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
"""Formats that can be recognised by keywords or first bytes of their own."""

ANY_TABLE = EDGE_LIST
"""The format that `find_shape` names for a table with no sign of being anything else."""

PLAIN_TABLES: tuple[Format, ...] = (ADJACENCY_LIST, MATRIX, ANY_TABLE)
"""Plain rows of cells, which only their shape tells apart."""

FORMATS = (*SELF_DESCRIBING, *PLAIN_TABLES)


def find_format(source: Source, *, for_report: bool = False) -> Format:
    """Return the format that the user named, or else the one that the file is in.

    The content is tested against the self-describing formats, and then against the formats that we
    only name in an error (`foreign.py`). Next the extension counts, so that a damaged `.graphml`
    file gets GraphML's error. What is left is a plain table, and is judged by its shape.

    There are two exceptions. Known kinds of JSON that are no graph of ours are refused first, since
    they could pass for node-link data. An Excel workbook is not text, so it skips the tests of
    foreign text and of the extension.

    A format whose `parse` is None holds more than a graph, and has a public function of its own,
    as TNTP has `read_tntp`. Its extension counts only `for_report`, where `inspect` describes the
    file. `read_graph` takes a file that has the extension but not the content for a plain table.
    """
    if (name := source.options.get("format")) is not None:
        return _format_named(source, name)
    if problem := foreign.explain_json(source.head):
        raise source.error(problem)
    for candidate in SELF_DESCRIBING:
        if candidate.recognises(source):
            return candidate
    if not source.is_workbook:
        # `head` is the start of the text. A binary file has none, and asking for its `text` then
        # refuses it, with an error that says what kind of file it is.
        start = source.head or source.text[:1]
        problem = foreign.explain_text(start) or foreign.explain_metis(source.text)
        if problem:
            raise source.error(problem)
        for candidate in SELF_DESCRIBING:
            has_extension = Path(source.path).suffix.lower() in candidate.extensions
            if has_extension and (for_report or candidate.parse is not None):
                return candidate
    return _format_named(source, find_shape(source))


def require_options_apply(source: Source, file_format: Format, also: Collection[str] = ()) -> None:
    """Refuse the options that the format would ignore, other than those in `also`."""
    unused = [
        name for name in source.options if name not in ("format", *file_format.options, *also)
    ]
    source.refuse_options(unused, file_phrase(file_format))


def file_phrase(file_format: Format) -> str:
    """Return words for a message, such as "an edge list file" or "a GraphML file"."""
    return f"{'an' if file_format.title[0] in 'aeiou' else 'a'} {file_format.title} file"


def _format_named(source: Source, name: str) -> Format:
    by_name = {candidate.name: candidate for candidate in FORMATS}
    if not isinstance(name, str) or name.lower() not in by_name:
        raise ValueError(f"{source.option('format', name)} is not known. {suggest(name, by_name)}")
    return by_name[name.lower()]
