"""Pajek's networks and projects. igraph reads the rows; what it would pass over is settled here."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from topocascade._support.checks import counted, listing
from topocascade.io.attributes import attribute
from topocascade.io.format import Format, text_matches
from topocascade.io.parsed import Parsed
from topocascade.io.source import Source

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
    network, extras = _split_project(source, _sections(source))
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
        _check_rows(source, section, n_cells=first_mode * (n - first_mode) or n * n)

    # A two-mode matrix has one mode in its rows and the other in its columns, and no direction.
    one_way = _ONE_WAY if first_mode else (*_ONE_WAY, "matrix")
    two_way = (*_TWO_WAY, "matrix") if first_mode else _TWO_WAY
    # igraph gives all edges the direction of the last section, so each kind is read by itself.
    arcs = _read(source, [*vertices, *(s for s in network if s.kind in one_way)])
    edges = _read(source, [*vertices, *(s for s in network if s.kind in two_way)])
    ends = np.array(arcs.get_edgelist() + edges.get_edgelist(), dtype=np.int64).reshape(-1, 2)
    parsed = Parsed(range(1, n + 1), ends[:, 0], ends[:, 1])
    parsed.direct(np.arange(len(ends)) < arcs.ecount())
    for name in arcs.vs.attributes():
        if name != "id":  # older igraph gives the name twice
            own_name = "label" if name == "name" else name
            parsed.node_attributes[own_name] = attribute(name, arcs.vs[name])
    for name in dict.fromkeys(arcs.es.attributes() + edges.es.attributes()):
        column = attribute(name, _edge_values(arcs, name) + _edge_values(edges, name))
        parsed.edge_attributes[name] = np.nan_to_num(column, nan=1) if name == "weight" else column
    _add_node_values(source, parsed, extras)
    return parsed


def _sections(source: Source) -> list[Section]:
    sections: list[Section] = []
    for line, text in enumerate(source.text.split("\n"), start=1):
        if heading := _HEADING.match(text):
            sections.append(Section(heading[1].lower(), heading[2], line, {}))
        elif sections and text.strip() and not text.lstrip().startswith("%"):
            sections[-1].rows[line] = text
    return sections


def _split_project(source: Source, sections: list[Section]) -> tuple[list[Section], list[Section]]:
    """The sections of networks, and a project's other parts, each with the rows of its values."""
    network: list[Section] = []
    extras: list[Section] = []
    previous = ""
    for section in sections:
        if section.kind in (*_NODE_VALUES, *_OTHER_PARTS):
            extras.append(section)
        elif section.kind == "vertices" and previous in (*_NODE_VALUES, "permutation"):
            extras[-1].rows = section.rows
        elif section.kind in ("network", "vertices", "matrix", *_ONE_WAY, *_TWO_WAY):
            network.append(section)
        elif section.kind == "events":
            problem = "it lists events in time. Save the network at one time from Pajek."
            raise source.error(problem, section.line)
        else:
            problem = f"the section *{section.kind} is not known. Remove it."
            raise source.error(problem, section.line)
        previous = section.kind
    return network, extras


def _close_quotes(source: Source, network: list[Section]) -> None:
    """igraph would read on to the next quote, and swallow the rows between."""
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
    """igraph stops without a word at a row that it cannot place, and pads or cuts a matrix."""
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


def _read(source: Source, sections: list[Section]) -> Any:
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


def _add_node_values(source: Source, parsed: Parsed, extras: list[Section]) -> None:
    """A project's partitions and vectors become node attributes, named as in the project."""
    for section in extras:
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
