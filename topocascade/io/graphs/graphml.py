"""GraphML."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from topocascade.io.format import Format, text_matches
from topocascade.io.graphs.xml import load_graph, point, typed
from topocascade.io.parsed import Attributes, Parsed, from_records
from topocascade.io.source import Source


def parse_graphml(source: Source) -> Parsed:
    root, graph = load_graph(source)
    if graph.find(".//hyperedge") is not None:
        raise source.error("it has hyperedges. Replace each with ordinary edges.")
    keys = root.findall("key")
    nodes = [(n.get("id"), values) for n, values in _graphml_elements(source, graph, keys, "node")]
    is_arc = _directions(graph)
    edges = [
        (edge.get("source"), edge.get("target"), is_arc[edge], values)
        for edge, values in _graphml_elements(source, graph, keys, "edge")
    ]
    return from_records(source, nodes, edges, has_types=True)


def _graphml_elements(
    source: Source, graph: Element, keys: list[Element], tag: str
) -> Iterator[tuple[Element, Attributes]]:
    """Each node or each edge, with its attributes."""
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    types = {key.get("id"): key.get("attr.type", "") for key in keys}
    defaults = {
        names[key.get("id")]: typed(text, types[key.get("id")])
        for key in keys
        if key.get("for", "all") in (tag, "all") and (text := key.findtext("default"))
    }
    source.require_plausible(len(defaults) * len(graph), "attribute values")
    for element in graph.iter(tag):
        values: Attributes = dict(defaults)
        for data in element.iterfind("data"):
            key = data.get("key", "")
            if len(data):
                values |= _yed_drawing(data)
            else:
                values[names.get(key, key)] = typed(data.text, types.get(key, ""))
        yield element, values


def _directions(outermost: Element) -> dict[Element, bool]:
    """Whether each edge is directed: as it says, or else as the nearest graph around it says."""
    is_arc = dict.fromkeys(outermost.iter("edge"), False)
    pending = [(outermost, "undirected")]
    while pending:
        element, default = pending.pop()
        default = element.get("edgedefault", default)
        if element.tag == "edge":
            own = element.get("directed")
            is_arc[element] = default == "directed" if own is None else own.lower() in ("true", "1")
        pending.extend((child, default) for child in element if child.tag != "data")
    return is_arc


def _yed_drawing(data: Element) -> Attributes:
    label = data.findtext(".//NodeLabel") or data.findtext(".//EdgeLabel")
    return point(data.find(".//Geometry")) | ({"label": label} if label else {})


GRAPHML = Format(
    name="graphml",
    title="GraphML",
    recognises=text_matches(r"(?s)\A<.*?(?<=[<:])graphml\b"),
    parse=parse_graphml,
    extensions=[".graphml"],
)
