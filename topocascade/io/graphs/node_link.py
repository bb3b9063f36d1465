"""Node-link JSON, as networkx and D3 write it."""

import json
from typing import Any

from topocascade.graphs.headers import find_ends
from topocascade.io.attributes import Quoted
from topocascade.io.format import Format, text_matches
from topocascade.io.parsed import Attributes, Parsed, from_records
from topocascade.io.source import Source
from topocascade.io.tables.cells import MOST_DIGITS, as_ids


class Unquoted(str):
    """A number as the file writes it."""


def _whole_number(text: str) -> int | Unquoted:
    """As in tables, one that no float could hold is text."""
    return int(text) if len(text) <= MOST_DIGITS else Unquoted(text)


def parse_node_link(source: Source) -> Parsed:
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
    nodes = [_flat(node) if isinstance(node, dict) else {"id": node} for node in listed]
    edges = [_flat(link) for link in links]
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
    """D3 and early networkx name an edge's ends by their positions in the list of nodes."""
    used = {end for pair in ends for end in pair}
    unknown = used - set(as_ids(ids))
    if unknown and unknown != used:
        source.warn(
            f"no node has the id {min(unknown)}, so the edges' ends were read as positions in the "
            "list of nodes, from 0. If they are ids, add the nodes that they name."
        )
    return bool(unknown)


def _flat(record: dict[str, Any]) -> Attributes:
    """Name what a nested object holds as `outer.inner`."""
    flat: Attributes = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{inner}": _marked(item) for inner, item in value.items()}
        else:
            flat[name] = _marked(value)
    return flat


def _marked(value: Any) -> Any:
    return Quoted(value) if type(value) is str else value


NODE_LINK = Format(
    name="json",
    title="node-link JSON",
    recognises=text_matches(r'\A(\{\s*["}]|\[\s*[\[{])'),
    parse=parse_node_link,
    extensions=[".json"],
)
