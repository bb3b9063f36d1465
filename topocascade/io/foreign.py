"""File formats that we do not read, and what to tell the user about each.

Without these tests, a shapefile or a web page would fail as a table with a puzzling error, or be
misread as one. Each table below lists formats by one kind of evidence, and its first match counts.
The `explain_` functions return a message that names the format and says how to get at its data, or
None if nothing matches.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple


class Foreign(NamedTuple):
    """A format: the regular expression that shows it, its name in a sentence, and advice."""

    sign: str | bytes
    what: str
    advice: str


_GEOPANDAS = "Load it with geopandas.read_file, and give Network the GeoDataFrame of its lines."
_OSMNX = "Build its street graph with OSMnx or pyrosm, and give that to Network."
_AS_TABLE = "Save it as .xlsx or CSV."
_UNPACK = "Unpack it first."
_NO_DATA = "Give the file of data that it was made from."
_EXPORT = "Export it as GraphML or as an edge list."


def _load_with(function: str) -> str:
    return f"Load it with {function}, and give Network the result."


# By a pattern for the first bytes.
_BINARY = (
    Foreign(rb"\0\0\x27\x0a\0{20}", "part of a shapefile", _GEOPANDAS),
    Foreign(rb"SQLite format 3\0.{52}GP(KG|1[01])", "a GeoPackage", _GEOPANDAS),
    Foreign(rb"SQLite format 3\0", "an SQLite database", _load_with("pandas.read_sql")),
    Foreign(rb".{8}DUCK\W", "a DuckDB database", "Export its table as CSV."),
    Foreign(rb"\0\x01\0\0Standard (Jet|ACE)", "an Access database", "Export its table as CSV."),
    Foreign(rb"fgb\x03fgb", "a FlatGeobuf file", _GEOPANDAS),
    Foreign(rb"\0\0\0.\n\x09OSMHeader", "an OpenStreetMap PBF file", _OSMNX),
    Foreign(rb"PAR1[\0-\x1f]", "a Parquet file", _load_with("pandas.read_parquet")),
    Foreign(rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", _load_with("pandas.read_feather")),
    Foreign(rb"Obj\x01", "an Avro file", "Export its table as CSV."),
    Foreign(
        rb"\x80[\x02-\x05]|c(copy_reg|networkx[\w.]*)\n\w+\np0\n|\([dl]p0\n",
        "a Python pickle",
        "Opening one runs its code. If you trust it, load it with pickle.load, and give Network "
        "the result.",
    ),
    Foreign(rb"\x93NUMPY", "a NumPy array", _load_with("numpy.load")),
    Foreign(rb"MATLAB 7\.3 MAT", "a MATLAB 7.3 file, which is HDF5", "Save it again with -v7."),
    Foreign(rb"MATLAB 5\.0 MAT", "a MATLAB file", "Read it with read_graph or read_matpower."),
    Foreign(rb"\x89HDF\r\n", "an HDF5 or NetCDF file", _load_with("pandas.read_hdf or h5py")),
    Foreign(rb"CDF[\x01\x02\x05]", "a NetCDF file", _load_with("xarray")),
    Foreign(rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", _EXPORT),
    Foreign(rb"<stata_dta>", "a Stata file", _load_with("pandas.read_stata")),
    Foreign(rb"\$FL[23]@", "an SPSS file", _load_with("pandas.read_spss")),
    Foreign(rb"\xe2\x9b\xbe gt", "a graph-tool file", _EXPORT),
    Foreign(rb"\xd0\xcf\x11\xe0", "an old (.xls) or encrypted Office file", _AS_TABLE),
    Foreign(rb"%PDF-\d", "a PDF document", _NO_DATA),
    Foreign(rb"\x89PNG", "a PNG image", _NO_DATA),
    Foreign(rb"\xff\xd8\xff", "a JPEG image", _NO_DATA),
    Foreign(rb"GIF8[79]a", "a GIF image", _NO_DATA),
    Foreign(rb"II[*+]\0[^\n]\0|II\*\0|MM\0[*+]", "a TIFF image", _NO_DATA),
    Foreign(rb"RIFF.{4}WEBP", "a WebP image", _NO_DATA),
    Foreign(rb"BM.{4}\0{4}", "a BMP image", _NO_DATA),
    Foreign(rb"7z\xbc\xaf\x27\x1c", "a 7z archive", _UNPACK),
    Foreign(rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    Foreign(rb".{257}ustar(\0|  \0)", "a tar archive", _UNPACK),
    Foreign(rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    Foreign(rb"\x04\x22\x4d\x18", "compressed with LZ4", _UNPACK),
    Foreign(rb"\x1f\x9d", "compressed with Unix compress", _UNPACK),
)

# By the extension of a binary file whose first bytes say nothing.
_EXTENSIONS = (
    Foreign(r"(?i).*\.dbf$", "a dBASE table, which may be part of a shapefile", _GEOPANDAS),
    Foreign(r"(?i).*\.mat$", "a MATLAB file of version 4", "Save it again with -v7."),
    Foreign(r"(?i).*\.dta$", "a Stata file", _load_with("pandas.read_stata")),
    Foreign(r"(?i).*\.sas7bdat$", "a SAS file", _load_with("pandas.read_sas")),
    Foreign(r"(?i).*\.(pb|pbf)$", "a Protocol Buffers file", _EXPORT),
)

# By the name of one file in a folder or a zip archive.
_MEMBERS = (
    Foreign(r"topocascade\.json$", "a file that save() wrote", "Open it with load(path)."),
    Foreign(r"(?i).*\.shp$", "a shapefile", _GEOPANDAS),
    Foreign(r".*\.gdbtable$", "a file geodatabase", _GEOPANDAS),
    Foreign(r"doc\.kml$", "a KMZ file", _GEOPANDAS),
    Foreign(r"indptr\.npy$|format\.npy$", "a SciPy matrix", _load_with("scipy.sparse.load_npz")),
    Foreign(r".*\.npy$", "an archive of NumPy arrays", _load_with("numpy.load")),
    Foreign(r"xl/workbook\.bin$", "a binary Excel workbook (.xlsb)", _AS_TABLE),
    Foreign(r"content\.xml$", "an OpenDocument file", _AS_TABLE),
    Foreign(r"Index/Document\.iwa$", "a Numbers or Pages file", _AS_TABLE),
    Foreign(r"word/document\.xml$", "a Word document", _NO_DATA),
    Foreign(r"ppt/presentation\.xml$", "a PowerPoint file", _NO_DATA),
    Foreign(r"Project_xml$|Workspace_\d+_xml$", "a Gephi project", _EXPORT),
    Foreign(r"CytoscapeSession", "a Cytoscape session", _EXPORT),
)

# By a pattern for the start of the text.
_TEXT = (
    Foreign(r"(?s)<.{0,500}?(?<=<)osm\b", "OpenStreetMap XML", _OSMNX),
    Foreign(r"(?s)<.{0,500}?(?<=<)(kml|gpx)\b", "a KML or GPX file", _GEOPANDAS),
    Foreign(r"(?s)<.{0,2000}?opengis\.net/gml", "Geography Markup Language", _GEOPANDAS),
    Foreign(r"(?s)(?=<).{0,500}?<svg\b", "an SVG image", _NO_DATA),
    Foreign(r"(?i)<(\?xml|!doctype|html)", "a web page or other XML", _EXPORT),
    Foreign(r"\{\\rtf", "an RTF document", "Save it as plain text."),
    Foreign(r"# Created by Octave\b", "in Octave's text format", "Save it again with save -v7."),
    Foreign(r"%!PS", "a PostScript document", _NO_DATA),
    Foreign(
        r"((/\*.*\*/|//.*)\s*\n)*(strict )?(di)?graph\b.{0,200}\s*\{", "a Graphviz file", _EXPORT
    ),
    Foreign(r"(?i)dl[\s,]+n[rc]?\s*=", "a UCINET DL file", _EXPORT),
    Foreign(r"(?i)\*node data", "a Netdraw VNA file", _EXPORT),
    Foreign(r"nodedef>", "a GDF file", _EXPORT),
    Foreign(r"\(tlp ", "a Tulip file", _EXPORT),
    Foreign(r"(#.*\n)*LEDA\.GRAPH", "a LEDA file", _load_with("networkx.read_leda")),
    Foreign(r">>(graph|sparse)6<<", "a graph6 file", _load_with("networkx.read_graph6")),
    Foreign(
        r"([c#%].*\n\s*)*+p\s+(edges?|col|sp|max|min|asn|tw|ds)\s+\d+\s+\d+",
        "a DIMACS file",
        "Keep only the lines of its edges, and read those with source=1 and target=2.",
    ),
    Foreign(r"(;.*\n+)*\[(TITLE|JUNCTIONS)\]", "an EPANET or SWMM model", _EXPORT),
    Foreign(r"1( \D.*)?\n(\d+( \D.*)?\n)+#\n", "a Trivial Graph Format file", _EXPORT),
    Foreign(r"(@!.*\n)?[ \d.,]+/ *PSS", "a PSS/E case", "Convert it with MATPOWER's psse2mpc."),
    Foreign(r"(999\n.*\n)? *0\nSECTION\n", "a DXF drawing", _GEOPANDAS),
    Foreign(r"(PROJ|GEOG)CR?S\[", "the projection of a shapefile", _GEOPANDAS),
    Foreign(r"\|.*\n\|( *:?-{3,}:? *\|)+ *\n", "a Markdown table", _AS_TABLE),
    Foreign(
        r"(?s)(#|\"{3}|from |import |def ).*\bppc = \{",
        "a PYPOWER case in Python",
        "Call its function, and give read_matpower the dict.",
    ),
    Foreign(r"version \S+git-lfs", "a Git LFS pointer", "Fetch the real file with git lfs pull."),
)

# These would pass for the kinds of JSON that are read.
_JSON = (
    Foreign(r'\{\s*"type"\s*:\s*"Topology"', "TopoJSON", _GEOPANDAS),
    Foreign(r'\{((?!"features").)*?"geometryType"\s*:\s*"esriGeometry', "Esri JSON", _GEOPANDAS),
    Foreign(
        r'\{((?!"nodes").)*?"elements"\s*:\s*\{\s*"(nodes|edges)"',
        "Cytoscape JSON",
        _load_with("networkx.cytoscape_graph"),
    ),
)


def explain_bytes(data: bytes) -> str | None:
    """Return the message for a binary format that these first bytes show."""
    return _first_match(_BINARY, [data[:1024]], re.DOTALL)


def explain_binary_name(name: str) -> str:
    """Return the message for any other binary file, by its extension if that is known."""
    unknown = "it is a binary file of a kind that is not read here. Export it as text, such as CSV."
    return _first_match(_EXTENSIONS, [name]) or unknown


def explain_members(names: Sequence[str]) -> str | None:
    """Return the message for a document that consists of the files with these names."""
    return _first_match(_MEMBERS, names)


def explain_text(head: str) -> str | None:
    """Return the message for a text format that starts with `head`."""
    return _first_match(_TEXT, [head])


def explain_json(head: str) -> str | None:
    """Return the message for a kind of JSON that starts with `head` and is not read."""
    return _first_match(_JSON, [head], re.DOTALL)


def explain_metis(text: str) -> str | None:
    """Return the message for a METIS graph, which would pass for an adjacency list.

    METIS has no keyword. The sign is a first line `n m`, followed by n rows that list 2m neighbours
    in all. With n = m, an edge list has the same counts, so that case is let through.
    """
    sizes = re.match(r"(?:%.*\n)* *(\d{1,9}) +(\d{1,9}) *\n", text)
    if sizes is None:
        return None
    n_nodes, n_edges = map(int, sizes.groups())
    rows = text[sizes.end() :].strip() if n_nodes != n_edges else ""
    if rows.count("\n") + 1 == n_nodes > 3 and len(rows.split()) == 2 * n_edges:
        return f"it is a METIS graph. {_EXPORT}"
    return None


def _first_match(kinds: Iterable[Foreign], subjects: Sequence[Any], flags: int = 0) -> str | None:
    for kind in kinds:
        if any(re.match(kind.sign, subject, flags) for subject in subjects):
            return f"it is {kind.what}. {kind.advice}"
    return None
