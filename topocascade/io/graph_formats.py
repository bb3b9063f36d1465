"""Parsers for graph formats: GraphML, GEXF, GML, Pajek, node-link JSON and Matrix Market.

Each format has a section, which starts with its `parse_` function and an example of the format, and
ends with the `Format` by which `formats.py` recognises it. A parser takes a `Source`, which is the
decoded file, and returns a `Parsed`, which is plain arrays of nodes and edges (see `format.py`).
Text that the file marks as text is wrapped in `Quoted`, so that an identifier such as "1.10" is not
turned into a number later. An arc is a directed edge.

A source's `error` and `warn` put the file's name before a message. Its `note` records a remark that
only `topocascade inspect` shows.
"""

import contextlib
import html
import io
import json
import math
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from topocascade._support.checks import counted, listing
from topocascade.graphs.columns import find_ends
from topocascade.graphs.frames import from_sparse
from topocascade.io.cells import MOST_DIGITS, as_ids
from topocascade.io.format import (
    Attributes,
    Format,
    Parsed,
    Quoted,
    attribute,
    from_matrix,
    from_records,
    text_matches,
)
from topocascade.io.source import Source, line_at

# --------------------------------------------------------------------------------------------------
# What GraphML and GEXF have in common
# --------------------------------------------------------------------------------------------------


_TRUTHS = {"true": True, "false": False}
_LIST_ITEM = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^,]*?))\s*(?:,|$)""")


def _load_xml(source: Source) -> tuple[Element, Element]:
    """Return the XML root and its one graph element, with the namespaces removed.

    Namespaces differ by version, and some files have wrong ones. We walk the elements ourselves
    because networkx's readers merge nodes and edges that repeat an id, leave out default values,
    and refuse graphs that mix directed and undirected edges.
    """
    source.require_room_for_tree()
    try:
        root: Element = ElementTree.fromstring(source.text.lstrip())
    except ParseError as error:
        raise source.error(f"it is not well-formed XML ({error}). Export it again.") from None
    except DefusedXmlException:
        raise source.error(
            "it defines XML entities, which can expand without end. Remove its DOCTYPE."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise source.error(f"it holds {len(graphs)} graphs. Save one graph to a file.")
    return root, graphs[0]


def _position(element: Element | None) -> Attributes:
    return {} if element is None else {"x": element.get("x"), "y": element.get("y")}


def _typed_value(text: str | None, declared: str) -> Any:
    """Return a value as the type that the file declares for it. Numbers stay text for now."""
    if text is None:
        return None
    if declared == "boolean":
        return _TRUTHS.get(text.strip().lower(), text)
    if declared in ("string", "char", "anyURI"):
        return Quoted(text)
    if declared.startswith("list"):
        return [
            _typed_value(item, declared.removeprefix("list")) for item in _list_items(text.strip())
        ]
    return text


def _list_items(text: str) -> list[str]:
    """Split a list, which GEXF 1.3 writes as `[a, b]` and earlier versions with `|`, `;` or `,`."""
    if text.startswith("[") and text.endswith("]"):
        items = ("".join(groups) for groups in _LIST_ITEM.findall(text[1:-1]))
        return [item for item in items if item]
    mark = next((mark for mark in "|;" if mark in text), ",")
    return [item.strip() for item in text.split(mark)] if text else []


# --------------------------------------------------------------------------------------------------
# GraphML
# --------------------------------------------------------------------------------------------------


def parse_graphml(source: Source) -> Parsed:
    """Return the graph of a GraphML file.

        <key id="d0" for="node" attr.name="load" attr.type="double"/>
        <graph edgedefault="undirected">
          <node id="a"><data key="d0">2.5</data></node>
          <edge source="a" target="b"/>

    Each `key` declares an attribute, perhaps with a default. Nested graphs are flattened into one.
    """
    root, graph = _load_xml(source)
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
    """Yield each node or each edge, as `tag` says, with its attributes."""
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    types = {key.get("id"): key.get("attr.type", "") for key in keys}
    defaults = {
        names[key.get("id")]: _typed_value(text, types[key.get("id")])
        for key in keys
        if key.get("for", "all") in (tag, "all") and (text := key.findtext("default"))
    }
    source.require_plausible(len(defaults) * len(graph), "attribute values")
    for element in graph.iter(tag):
        values: Attributes = dict(defaults)
        for data in element.iterfind("data"):
            key = data.get("key", "")
            # A `data` element with children is taken for a drawing, not a value.
            if len(data):
                values |= _yed_drawing(data)
            else:
                values[names.get(key, key)] = _typed_value(data.text, types.get(key, ""))
        yield element, values


def _directions(outermost: Element) -> dict[Element, bool]:
    """Return whether each edge is directed: as it says, or as the nearest graph around it says."""
    is_arc = dict.fromkeys(outermost.iter("edge"), False)
    pending = [(outermost, "undirected")]
    while pending:
        element, default = pending.pop()
        default = element.get("edgedefault", default)
        if element.tag == "edge":
            stated = element.get("directed")
            is_arc[element] = (
                default == "directed" if stated is None else stated.lower() in ("true", "1")
            )
        pending.extend((child, default) for child in element if child.tag != "data")
    return is_arc


def _yed_drawing(data: Element) -> Attributes:
    """Return the position and the label in the drawing that the editor yEd stores as data."""
    label = data.findtext(".//NodeLabel") or data.findtext(".//EdgeLabel")
    return _position(data.find(".//Geometry")) | ({"label": label} if label else {})


GRAPHML = Format(
    name="graphml",
    title="GraphML",
    recognises=text_matches(r"(?s)\A<.*?(?<=[<:])graphml\b"),
    parse=parse_graphml,
    extensions=[".graphml"],
)


# --------------------------------------------------------------------------------------------------
# GEXF
# --------------------------------------------------------------------------------------------------


# Version 1.0 says "dir" for directed, and calls the weight "cardinal".
_DIRECTED = ("directed", "dir")
_BUILT_IN_ATTRIBUTES = {"label": "label", "weight": "weight", "cardinal": "weight", "kind": "kind"}
# The XML attributes by which the versions bound the time in which a value holds.
_STARTS = ("timestamp", "start", "startopen", "datefrom")
_ENDS = ("timestamp", "end", "endopen", "dateto")


def parse_gexf(source: Source) -> Parsed:
    """Return the graph of a GEXF file, which is Gephi's format, of version 1.0 to 1.3.

        <attributes class="node"><attribute id="0" title="load" type="float"/></attributes>
        <node id="a"><attvalues><attvalue for="0" value="2.5"/></attvalues></node>
        <edge source="a" target="b" weight="3"/>

    Of a graph that changes over time, we take every node and edge, with its latest values.
    """
    _, graph = _load_xml(source)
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
    """Yield each node or each edge, as `tag` says, with the latest value of each attribute."""
    keys = graph.findall(f"attributes[@class='{tag}']/attribute")
    names = {key.get("id"): key.get("title") or key.get("id", "") for key in keys}
    types = {key.get("id"): key.get("type", "") for key in keys}
    defaults = {
        names[key.get("id")]: _typed_value(text, types[key.get("id")])
        for key in keys
        if (text := key.findtext("default"))
    }
    elements = list(graph.iter(tag))
    source.require_plausible(len(defaults) * len(elements), "attribute values")
    for element in elements:
        values = defaults | _position(element.find("position"))
        values |= {
            _BUILT_IN_ATTRIBUTES[k]: text
            for k, text in element.items()
            if k in _BUILT_IN_ATTRIBUTES
        }
        latest: dict[str, tuple[float, float]] = {}
        for value in element.iterfind("attvalues/attvalue"):
            key = value.get("for") or value.get("id", "")
            # The latest value is the one that ends last, or among those, the one that starts last.
            when = (
                _time_bound(source, value, _ENDS, math.inf),
                _time_bound(source, value, _STARTS, -math.inf),
            )
            if when >= latest.get(key, when):
                latest[key] = when
                values[names.get(key, key)] = _typed_value(value.get("value"), types.get(key, ""))
        yield element, values


def _time_bound(source: Source, value: Element, names: tuple[str, ...], unbounded: float) -> float:
    """Return the start or end of the time in which a value holds, as a number to compare."""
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


# --------------------------------------------------------------------------------------------------
# GML
# --------------------------------------------------------------------------------------------------


# The keys and values between a pair of brackets. A value is text, or another block.
Block: TypeAlias = list[tuple[str, Any]]

_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w+;")


def parse_gml(source: Source) -> Parsed:
    """Return the graph of a file in the Graph Modelling Language.

        graph [ directed 1  node [ id 1 label "a" ]  edge [ source 1 target 2 value 3 ] ]

    We parse it ourselves because igraph and networkx both refuse Gephi's export, igraph refuses ids
    that are not small integers, and networkx refuses parallel edges and turns 007 into 7.
    """
    source.require_room_for_tree()
    graphs = _blocks(_parse_gml_blocks(source), "graph")
    if len(graphs) != 1:
        raise source.error(f"it holds {len(graphs)} graphs. Save one graph to a file.")
    default = dict(graphs[0]).get("directed")
    nodes = [_gml_attributes(block) for block in _blocks(graphs[0], "node")]
    edges = [_gml_attributes(block) for block in _blocks(graphs[0], "edge")]
    node_records = [(node.pop("id", None), node) for node in nodes]
    edge_records = []
    for edge in edges:
        ends = edge.pop("source", None), edge.pop("target", None)
        is_arc = edge.pop("directed", default) == "1"
        edge_records.append((*ends, is_arc, edge))
    return from_records(source, node_records, edge_records)


def _blocks(block: Block, name: str) -> list[Block]:
    return [value for key, value in block if key == name and isinstance(value, list)]


def _gml_attributes(block: Block) -> Attributes:
    """Return the attributes in the block of a node or an edge.

    A repeated key makes a list. A nested block's values are named `outer.inner`, except that only
    the position is taken from `graphics`.
    """
    values_by_key: dict[str, list[Any]] = {}
    for key, value in block:
        if isinstance(value, str):
            values_by_key.setdefault(key, []).append(value)
            continue
        for inner, text in value:
            if not isinstance(text, str):
                continue
            if key != "graphics":
                values_by_key.setdefault(f"{key}.{inner}", [text])
            elif inner in ("x", "y"):
                values_by_key.setdefault(inner, [text])
    return {key: _one_or_list(values) for key, values in values_by_key.items()}


def _one_or_list(values: list[Any]) -> Any:
    if values[0] == "_networkx_list_start":  # how networkx marks a list of one
        return values[1:]
    return values[0] if len(values) == 1 else values


def _parse_gml_blocks(source: Source) -> Block:
    """Return the whole file as nested blocks. The stack holds those that are still open."""
    stack: list[Block] = [[]]
    key = None
    for match in _TOKEN.finditer(source.text):
        token = match[0]
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif token in ("]", '"') or (key is None and token[0] in '["'):
            raise source.error(
                f"{token[:40]!r} is out of place in GML. Check the quotes and brackets here.",
                line_at(source.text, match.start()),
            )
        elif key is None:
            key = token
        elif token == "[":
            stack.append([])
            stack[-2].append((key, stack[-1]))
            key = None
        else:
            text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            stack[-1].append((key, Quoted(text) if token[0] == '"' else text))
            key = None
    if len(stack) > 1:
        raise source.error("it ends inside a bracket, so it is cut short. Get a fresh copy.")
    return stack[0]


GML = Format(
    name="gml",
    title="GML",
    recognises=text_matches(r"(?m)^[ \t]*(Creator .{0,200} )?graph\s*\["),
    parse=parse_gml,
    extensions=[".gml"],
)


# --------------------------------------------------------------------------------------------------
# Pajek
# --------------------------------------------------------------------------------------------------


_HEADING = re.compile(r"[ \t]*\*(\w+)(.*)")
_SIZES = re.compile(r"\s*(\d{1,30})(?:\s+(\d{1,30}))?")
_RELATION = re.compile(r"\s*\d+\s*:")
_QUOTED_OR_TIMES = re.compile(r'("[^"]*")|(?<=\s)\[[\d*][\d\s,*-]*\]')
_ONE_WAY = ("arcs", "arcslist")
_TWO_WAY = ("edges", "edgeslist")
# In a project, each of these is followed by its own *Vertices, with a value for each node.
_NODE_VALUES = ("partition", "vector")
_OTHER_PARTS = ("permutation", "cluster", "hierarchy")


@dataclass
class Section:
    """A heading such as `*Arcs :2 "by bus"`, and the rows under it by their line."""

    kind: str
    rest: str
    line: int
    rows: dict[int, str]


def parse_pajek(source: Source) -> Parsed:
    """Return the graph of a Pajek network (`.net`) or project (`.paj`).

        *Vertices 2
        1 "a" 0.1 0.5
        2 "b" 0.9 0.5
        *Arcs
        1 2 3.5

    Nodes are labelled by their numbers, from 1. `*Arcs` are directed and `*Edges` are not, and
    either may come as lists of neighbours or as a `*Matrix`. A second number after `*Vertices` is
    the size of the first side of a two-mode (bipartite) network.

    igraph parses the rows. What it would misread or pass over in silence is settled here first.
    """
    network, project_parts = _split_project(source, _sections(source))
    vertices = [section for section in network if section.kind == "vertices"]
    if len(vertices) > 1:
        names = [section.rest.strip() for section in network if section.kind == "network"]
        named = f": {listing(names)}" if names else ""
        raise source.error(f"it holds {len(vertices)} networks{named}. Save one to a file.")
    if not vertices or not (sizes := _SIZES.match(vertices[0].rest)):
        raise source.error("it needs a line '*Vertices n'. Add it.")
    n = int(sizes[1])
    first_mode = int(sizes[2] or 0)
    source.require_plausible(n, "nodes")
    _close_quotes(source, network)
    _drop_relations_and_times(source, network)
    for section in network:
        # `first_mode` is 0 in an ordinary network, whose matrix is n × n.
        _check_rows(source, section, n_cells=first_mode * (n - first_mode) or n * n)

    # A two-mode matrix has one mode in its rows and the other in its columns, and no direction.
    one_way = _ONE_WAY if first_mode else (*_ONE_WAY, "matrix")
    two_way = (*_TWO_WAY, "matrix") if first_mode else _TWO_WAY
    # igraph gives all edges the direction of the last section, so each kind is read by itself.
    arcs = _read_with_igraph(source, [*vertices, *(s for s in network if s.kind in one_way)])
    edges = _read_with_igraph(source, [*vertices, *(s for s in network if s.kind in two_way)])
    ends = np.array(arcs.get_edgelist() + edges.get_edgelist(), dtype=np.int64).reshape(-1, 2)
    parsed = Parsed(range(1, n + 1), ends[:, 0], ends[:, 1])
    parsed.set_directions(np.arange(len(ends)) < arcs.ecount())
    for name in arcs.vs.attributes():
        if name != "id":  # older igraph gives the name twice
            our_name = "label" if name == "name" else name
            parsed.node_attributes[our_name] = attribute(name, arcs.vs[name])
    for name in dict.fromkeys(arcs.es.attributes() + edges.es.attributes()):
        column = attribute(name, _edge_values(arcs, name) + _edge_values(edges, name))
        # An edge with no stated weight has the weight 1.
        parsed.edge_attributes[name] = np.nan_to_num(column, nan=1) if name == "weight" else column
    _add_node_values(source, parsed, project_parts)
    return parsed


def _sections(source: Source) -> list[Section]:
    """Split a Pajek file at its headings, leaving out blank lines and `%` comments."""
    sections: list[Section] = []
    for line, text in enumerate(source.text.split("\n"), start=1):
        if heading := _HEADING.match(text):
            sections.append(Section(heading[1].lower(), heading[2], line, {}))
        elif sections and text.strip() and not text.lstrip().startswith("%"):
            sections[-1].rows[line] = text
    return sections


def _split_project(source: Source, sections: list[Section]) -> tuple[list[Section], list[Section]]:
    """Return the sections of networks, and a project's other parts with their rows of values."""
    network: list[Section] = []
    project_parts: list[Section] = []
    previous = ""
    for section in sections:
        if section.kind in (*_NODE_VALUES, *_OTHER_PARTS):
            project_parts.append(section)
        elif section.kind == "vertices" and previous in (*_NODE_VALUES, "permutation"):
            project_parts[-1].rows = section.rows
        elif section.kind in ("network", "vertices", "matrix", *_ONE_WAY, *_TWO_WAY):
            network.append(section)
        elif section.kind == "events":
            problem = "it lists events in time. Save the network at one time from Pajek."
            raise source.error(problem, section.line)
        else:
            problem = f"the section *{section.kind} is not known. Remove it."
            raise source.error(problem, section.line)
        previous = section.kind
    return network, project_parts


def _close_quotes(source: Source, network: list[Section]) -> None:
    """Close a quote left open in a row, or igraph would swallow all rows up to the next one."""
    unclosed = []
    for section in network:
        for line, text in section.rows.items():
            if text.count('"') % 2:
                section.rows[line] = f'{text.rstrip()}"'
                unclosed.append(line)
    if unclosed:
        source.warn(
            f"a quote is never closed, in {counted(len(unclosed), 'row')} from this one on. The "
            "label was taken to end with its line.",
            unclosed[0],
        )


def _drop_relations_and_times(source: Source, network: list[Section]) -> None:
    """Remove relation numbers (`2: 1 5`) and time intervals (`[1-4]`) from the rows, and warn."""
    relation_line = time_line = None
    for section in network:
        if section.rest.strip().startswith(":"):
            source.warn(f"the relation '*{section.kind}{section.rest}' was merged with any others.")
        for line, text in section.rows.items():
            if section.kind != "vertices" and (prefix := _RELATION.match(text)):
                text = text[prefix.end() :]
                relation_line = relation_line or line
            timeless = _QUOTED_OR_TIMES.sub(r"\1", text) if "[" in text else text
            if timeless != text:
                time_line = time_line or line
            section.rows[line] = timeless
    if relation_line:
        source.warn("its edges belong to numbered relations, which were merged.", relation_line)
    if time_line:
        source.warn("it has time intervals. The nodes and edges of all times were read.", time_line)


def _check_rows(source: Source, section: Section, n_cells: int) -> None:
    """Refuse a row that starts with no vertex, and a matrix that does not have `n_cells` cells.

    igraph would stop without a word at such a row, and would pad or cut the matrix.
    """
    if section.kind == "matrix":
        found = sum(len(text.split()) for text in section.rows.values())
        if found != n_cells:
            problem = f"this matrix has {found:,} entries, and its vertices call for {n_cells:,}."
            raise source.error(f"{problem} Correct it.", section.line)
    elif section.kind != "network":
        for line, text in section.rows.items():
            if not re.match(r"\s*\d+(\s|$)", text):
                problem = f"{text.strip()[:40]!r} does not start with the number of a vertex."
                raise source.error(f"{problem} Correct it, or put % before it.", line)


def _read_with_igraph(source: Source, sections: list[Section]) -> Any:
    """Return igraph's graph of these sections. Its errors get the line of the user's file."""
    import igraph

    lines: dict[int, str] = {}
    for section in sections:
        lines[section.line] = f"*{section.kind}{section.rest if section.kind == 'vertices' else ''}"
        lines |= section.rows
    with tempfile.TemporaryDirectory() as folder:  # it reads from disk only
        path = Path(folder, "graph.net")
        path.write_text("\n".join([*lines.values(), ""]), encoding="utf-8")
        try:
            return igraph.Graph.Read_Pajek(str(path))
        except igraph.InternalError as error:
            cause = re.sub(r"^Error at \S+ |, line \d+| -- .*", "", str(error))
            place = re.search(r", line (\d+)", str(error))
            line = list(lines)[min(int(place[1]), len(lines)) - 1] if place else None
            raise source.error(f"{cause} Correct it or export it again.", line) from None


def _edge_values(graph: Any, name: str) -> list[Any]:
    return list(graph.es[name]) if name in graph.es.attributes() else [None] * graph.ecount()


def _add_node_values(source: Source, parsed: Parsed, project_parts: list[Section]) -> None:
    """Add a project's partitions and vectors as node attributes, named as in the project."""
    for section in project_parts:
        values = " ".join(section.rows.values()).split()
        name = re.sub(r"(?i)\.(clu|vec)$", "", section.rest.strip(' \t"')) or section.kind
        if name in parsed.node_attributes:
            name = f"{name} {section.kind}"
        if section.kind not in _NODE_VALUES:
            source.note(f"skipped the {section.kind} {name!r}.", section.line)
        elif len(values) != len(parsed.labels) or name in parsed.node_attributes:
            source.warn(
                f"skipped the {section.kind} {name!r}, which needs a name of its own and one value "
                f"for each of the {len(parsed.labels):,} nodes.",
                section.line,
            )
        else:
            parsed.node_attributes[name] = attribute(name, values)


PAJEK = Format(
    name="pajek",
    title="Pajek",
    recognises=text_matches(r"(?im)^[ \t]*\*vertices[ \t]+\d"),
    parse=parse_pajek,
)


# --------------------------------------------------------------------------------------------------
# Node-link JSON
# --------------------------------------------------------------------------------------------------


class Unquoted(str):
    """A JSON number that is kept as the file writes it."""


def _whole_number(text: str) -> int | Unquoted:
    """Parse a JSON integer. As in tables, one that no float could hold stays text."""
    return int(text) if len(text) <= MOST_DIGITS else Unquoted(text)


def parse_node_link(source: Source) -> Parsed:
    """Return the graph of node-link JSON, as networkx and D3 write it.

        {"directed": false, "nodes": [{"id": "a"}, {"id": "b"}],
         "links": [{"source": "a", "target": "b", "weight": 2}]}

    The list of edges may be called `edges` or `links`. An edge names its ends by their ids, by
    their positions in the list of nodes, or, if the nodes have no ids, by their names.
    """
    try:
        # Fractions stay text until it is known whether they are ids.
        data = json.loads(source.text, parse_float=Unquoted, parse_int=_whole_number)
    except json.JSONDecodeError as error:
        raise source.error(f"it is not valid JSON ({error.msg}).", error.lineno) from None
    except RecursionError:
        raise source.error("its JSON is nested too deeply to be a graph.") from None
    data = data if isinstance(data, dict) else {}
    listed, links = data.get("nodes"), data.get("edges", data.get("links"))
    if not (
        isinstance(listed, list)
        and isinstance(links, list)
        and all(isinstance(link, dict) for link in links)
    ):
        raise source.error(
            "node-link JSON needs a list 'nodes' and a list of objects 'edges' or 'links'. "
            "networkx.node_link_data writes that."
        )
    nodes = [_flatten(node) if isinstance(node, dict) else {"id": node} for node in listed]
    edges = [_flatten(link) for link in links]
    names = list(edges[0]) if edges else []
    named = find_ends(names)
    first, second = (names[named[0]], names[named[1]]) if named else ("source", "target")
    ends = [(edge.pop(first, None), edge.pop(second, None)) for edge in edges]

    fit_positions = all(type(end) is int and 0 <= end < len(nodes) for pair in ends for end in pair)
    if any("id" in node for node in nodes):
        ids = [node.pop("id", None) for node in nodes]
        if fit_positions and _are_positions(source, ends, ids):
            ends = [(ids[u], ids[v]) for u, v in ends]
    else:
        ids = list(range(len(nodes))) if fit_positions else [node.get("name") for node in nodes]
    directed = data.get("directed") is True
    return from_records(
        source,
        list(zip(ids, nodes, strict=True)),
        [(u, v, directed, edge) for (u, v), edge in zip(ends, edges, strict=True)],
    )


def _are_positions(source: Source, ends: list[tuple[Any, Any]], ids: list[Any]) -> bool:
    """Return whether the edges name their ends by position, as D3 and early networkx do.

    The sign is an end that is no node's id. If other ends are ids, there is a warning.
    """
    used = {end for pair in ends for end in pair}
    unknown = used - set(as_ids(ids))
    if unknown and unknown != used:
        source.warn(
            f"no node has the id {min(unknown)}, so the edges' ends were read as positions in the "
            "list of nodes, from 0. If they are ids, add the nodes that they name."
        )
    return bool(unknown)


def _flatten(record: dict[str, Any]) -> Attributes:
    """Return an object's attributes, with those of a nested object named `outer.inner`."""
    flat: Attributes = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{inner}": _mark_text(item) for inner, item in value.items()}
        else:
            flat[name] = _mark_text(value)
    return flat


def _mark_text(value: Any) -> Any:
    return Quoted(value) if type(value) is str else value


NODE_LINK = Format(
    name="json",
    title="node-link JSON",
    recognises=text_matches(r'\A(\{\s*["}]|\[\s*[\[{])'),
    parse=parse_node_link,
    extensions=[".json"],
)


# --------------------------------------------------------------------------------------------------
# Matrix Market
# --------------------------------------------------------------------------------------------------


_FORTRAN_EXPONENT = re.compile(r"[dD](?<=[\d.][dD])(?=[+-]?\d)")
_WHOLE = r"[+-]?\d++(?:\.0*+)?"
_REAL = r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?|(?i:inf(?:inity)?|nan))"


def parse_matrix_market(source: Source) -> Parsed:
    """Return the graph whose adjacency matrix is in a Matrix Market file, which SciPy parses.

        %%MatrixMarket matrix coordinate real symmetric
        3 3 2
        2 1 0.5
        3 2 1.0

    The second line gives the numbers of rows, columns and entries. Each entry is an edge with its
    weight, except that a `pattern` matrix has no weights. Nodes are numbered from 1.
    """
    from scipy import sparse
    from scipy.io import mminfo, mmread

    # Network Repository writes the banner with one percent sign.
    text = _FORTRAN_EXPONENT.sub("e", source.text)
    data = ("%%" + text.lstrip().lstrip("%") + "\n").encode()
    invalid = "it is not valid Matrix Market ({}). Correct it."
    try:
        rows, columns, entries, _, field, _ = mminfo(io.BytesIO(data))
    except (ValueError, OverflowError) as error:
        raise source.error(invalid.format(error)) from None
    source.require_plausible(rows, "nodes")
    if rows != columns or entries > len(data) or field == "complex":
        raise source.error(
            f"it declares a {field} matrix of {rows:,} × {columns:,} with {entries:,} entries. "
            "A graph needs a real, square one, with all of its entries in the file."
        )
    _require_numbers(source, text, whole=field.endswith("integer"))
    try:
        matrix = sparse.coo_array(mmread(io.BytesIO(data), spmatrix=False))
    except (ValueError, OverflowError) as error:
        raise source.error(invalid.format(error)) from None

    if zeros := np.count_nonzero(matrix.data == 0):
        source.warn(f"left out {zeros:,} entries that are 0.")
    parsed = from_matrix(from_sparse(matrix, range(1, rows + 1)))
    if field == "pattern":
        parsed.edge_attributes = {}
    return parsed


def _require_numbers(source: Source, text: str, *, whole: bool) -> None:
    """Refuse a word that is not a number. SciPy would cut it short, and read 1,5 as 1."""
    valid_start = re.match(rf"(?:\s++|%.*+|{_WHOLE if whole else _REAL}(?!\S))*+", text)
    assert valid_start is not None
    if valid_start.end() < len(text):
        word = text[valid_start.end() : valid_start.end() + 40].split()[0]
        wanted = "a whole number, as the first line declares" if whole else "a number such as 1.5"
        raise source.error(
            f"{word!r} is not {wanted}. Correct it.", line_at(text, valid_start.end())
        )


MATRIX_MARKET = Format(
    name="mtx",
    title="Matrix Market",
    recognises=text_matches(r"(?i)\A%+MatrixMarket"),
    parse=parse_matrix_market,
)
