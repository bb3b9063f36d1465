"""What to call a node in a table or on a map.

A node's label identifies it, but is often only a number. Where the nodes have an attribute that
looks like a name, that is shown instead.
"""

from collections.abc import Hashable
from typing import Any

from topocascade.graphs.columns import normalised_name
from topocascade.graphs.line_graph import is_line_graph, line_ends
from topocascade.graphs.topology import Topology

# The attributes that may hold names, best first, in lower case and without punctuation.
# An attribute called "label" holds a name, and is not the label that identifies the node.
_NAME_ATTRIBUTES = ("name", "displayname", "label", "nodelabel", "stopname", "station")


def display_names(topology: Topology) -> list[str]:
    """Return each node's name, or its label if it has none.

    A node of a line graph stands for an edge, and is shown with the labels of that edge's ends:

    - `Main Street (4–5)` if it has a name;
    - `line 7 (4–5)` if its name or label is only a number;
    - `4–5` if it has no name and the label `(4, 5)`;
    - `4–5 (2)` for the label `(4, 5, 2)`, which is the second edge from 4 to 5.
    """
    attributes = {normalised_name(key): column for key, column in topology.node_attributes.items()}
    name_column = next((attributes[key] for key in _NAME_ATTRIBUTES if key in attributes), None)
    names = [None] * topology.n_nodes if name_column is None else name_column.tolist()
    shown = [
        str(label if _is_blank(name) else name)
        for name, label in zip(names, topology.labels, strict=True)
    ]
    if not is_line_graph(topology):
        return shown
    lines = zip(shown, topology.labels, line_ends(topology).tolist(), strict=True)
    return [_with_ends(text, label, *ends) for text, label, ends in lines]


def _is_blank(name: Any) -> bool:
    return name is None or str(name).strip() in ("", "nan", "<NA>")


def _with_ends(text: str, label: Hashable, source: Hashable, target: Hashable) -> str:
    """Return the name of a line, given the `text` that would be shown for any other node."""
    ends = f"{source}–{target}"
    if text == str(label) and isinstance(label, tuple) and label[:2] == (source, target):
        # The line has no name, and its label only repeats the ends, which are shown once.
        return ends if len(label) == 2 else f"{ends} ({label[2]})"
    return f"line {text} ({ends})" if text.isdigit() else f"{text} ({ends})"
