"""GEXF, from version 1.0 to 1.3."""

import contextlib
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from topocascade.io.format import Format, text_matches
from topocascade.io.graphs.xml import load_graph, point, typed
from topocascade.io.parsed import Attributes, Parsed, from_records
from topocascade.io.source import Source

# Version 1.0 says "dir" for directed, and calls the weight "cardinal".
_DIRECTED = ("directed", "dir")
_OWN_ATTRIBUTES = {"label": "label", "weight": "weight", "cardinal": "weight", "kind": "kind"}
_STARTS = ("timestamp", "start", "startopen", "datefrom")
_ENDS = ("timestamp", "end", "endopen", "dateto")


def parse_gexf(source: Source) -> Parsed:
    _, graph = load_graph(source)
    if "dynamic" in (graph.get("mode"), graph.get("type")):
        source.warn(
            "it changes over time. All its nodes and edges were read, with their latest values."
        )
    nodes = [(node.get("id"), values) for node, values in _gexf_elements(source, graph, "node")]
    default = graph.get("defaultedgetype", "")
    edges = [
        (e.get("source"), e.get("target"), e.get("type", default).lower() in _DIRECTED, values)
        for e, values in _gexf_elements(source, graph, "edge")
    ]
    if any("weight" in values for *_, values in edges):
        for *_, values in edges:
            values.setdefault("weight", 1)  # Gephi leaves out this default
    return from_records(source, nodes, edges, has_types=True)


def _gexf_elements(
    source: Source, graph: Element, tag: str
) -> Iterator[tuple[Element, Attributes]]:
    """Each node or each edge, with its attributes."""
    keys = graph.findall(f"attributes[@class='{tag}']/attribute")
    names = {key.get("id"): key.get("title") or key.get("id", "") for key in keys}
    types = {key.get("id"): key.get("type", "") for key in keys}
    defaults = {
        names[key.get("id")]: typed(text, types[key.get("id")])
        for key in keys
        if (text := key.findtext("default"))
    }
    elements = list(graph.iter(tag))
    source.require_plausible(len(defaults) * len(elements), "attribute values")
    for element in elements:
        values = defaults | point(element.find("position"))
        values |= {_OWN_ATTRIBUTES[k]: text for k, text in element.items() if k in _OWN_ATTRIBUTES}
        latest: dict[str, tuple[float, float]] = {}
        for value in element.iterfind("attvalues/attvalue"):
            key = value.get("for") or value.get("id", "")
            when = (_time(source, value, _ENDS, math.inf), _time(source, value, _STARTS, -math.inf))
            if when >= latest.get(key, when):
                latest[key] = when
                values[names.get(key, key)] = typed(value.get("value"), types.get(key, ""))
        yield element, values


def _time(source: Source, value: Element, names: tuple[str, ...], unbounded: float) -> float:
    """One bound of the time in which a value holds, as a number to compare."""
    text = next(filter(None, map(value.get, names)), None)
    if text is None:
        return unbounded
    with contextlib.suppress(ValueError):
        return float(text)
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise source.error(
            f"the time {text!r} is neither a number nor a date such as 2031-05-24, so the latest "
            "value cannot be told. Correct it."
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


GEXF = Format(
    name="gexf",
    title="GEXF",
    recognises=text_matches(r"(?s)\A<.*?(?<=[<:])gexf\b"),
    parse=parse_gexf,
    extensions=[".gexf"],
)
