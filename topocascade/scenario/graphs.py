"""The graphs that a scenario can name: random and regular graphs, and those in files.

`GRAPHS`, at the end, maps each `type` of a `graph = { ... }` table to a builder of the library, or
to a class here. Such a class lists the table's keys as its fields, and its `build` calls the
library's reader (see `validation.py`). A *layer* is one of several graphs in one file, or one mode
of transport in a GTFS feed.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Any, TypeAlias

import pandas as pd
from pydantic import PlainValidator, ValidationInfo

import topocascade as tc
from topocascade._support.checks import choice
from topocascade.io.graph_files import node_table
from topocascade.io.lines import whole_network
from topocascade.io.matpower import load_grid
from topocascade.io.source import Source
from topocascade.scenario.validation import (
    Buildable,
    File,
    FileOptions,
    FileOrFolder,
    Inputs,
    SideTable,
    TableFile,
    TomlTable,
    build_value,
    parse_typed_table,
)


def _column(given: Any) -> Any:
    """Check that a value can name a column of a table."""
    if type(given) not in (str, int):
        raise ValueError(f"it is {given!r}. Give a column's name, or its position from 0.")
    return given


def _graph(given: Any, info: ValidationInfo) -> Any:
    """Check the key `graph`. A plain path is short for `{ type = "file", path = ... }`."""
    keys = given if isinstance(given, dict) else {"type": "file", "path": given}
    return parse_typed_table(GRAPHS, keys, info)


NameOrPosition: TypeAlias = Annotated[Any, PlainValidator(_column)]
Graph: TypeAlias = Annotated[Any, PlainValidator(_graph)]


class WithNodeTable(TomlTable):
    """The keys for a second file with node attributes, and for its column of ids."""

    nodes: SideTable = None
    node_id: NameOrPosition = None

    def arguments(self, inputs: Inputs, declared_by: type[TomlTable]) -> dict[str, Any]:
        """Return the keys that a class declares, as the arguments of a reader.

        A second file that has options of its own is read here, and passed on as a DataFrame.
        `declared_by` is the class whose keys the reader takes. It leaves out those of subclasses,
        such as a layer's `name` or the keys for loads.
        """
        arguments: dict[str, Any] = self.given(declared_by=declared_by)
        for key, value in arguments.items():
            if isinstance(value, TableFile):
                arguments[key] = value.build(inputs, ids=self.node_id if key == "nodes" else None)
        return arguments


class GraphOptions(WithNodeTable, FileOptions):
    """The options that `read_graph` and `read_layers` share."""

    directed: bool | None = None
    source: NameOrPosition = None
    target: NameOrPosition = None
    label: str | None = None
    format: str | None = None


class GraphFile(GraphOptions, Buildable):
    """A file with one graph, for `read_graph`."""

    variable: str | None = None

    def build(self, inputs: Inputs) -> tc.Topology:
        return inputs.read_once(tc.read_graph, **self.arguments(inputs, declared_by=GraphFile))


class Layered(TomlTable):
    """An input that holds several graphs."""

    @abstractmethod
    def layers(self, inputs: Inputs) -> dict[str, tc.Topology]:
        """Return the graphs by their names."""


class LayerFile(GraphOptions, Layered):
    """A file with several graphs, for `read_layers`."""

    layer: NameOrPosition = None
    layer_names: SideTable = None

    def layers(self, inputs: Inputs) -> dict[str, tc.Topology]:
        return inputs.read_once(tc.read_layers, **self.arguments(inputs, declared_by=LayerFile))


class TransitFeed(WithNodeTable, Layered):
    """A GTFS feed, which has a graph for each mode of transport."""

    path: FileOrFolder
    date: Any = None
    start: Any = None
    end: Any = None
    directed: bool = False
    encoding: str | None = None

    def layers(self, inputs: Inputs) -> dict[str, tc.Topology]:
        return inputs.read_once(_read_modes, **self.arguments(inputs, declared_by=TransitFeed))


def _read_modes(
    path: str, nodes: str | pd.DataFrame | None = None, node_id: Any = None, **options: Any
) -> dict[str, tc.Topology]:
    """Return a feed's graphs, with the columns of a table of stops as further node attributes."""
    table = node_table(Source(path), nodes, node_id)
    modes = tc.read_gtfs(path, **options)
    if table is None:
        return modes
    # This is called for its check, which refuses a table that does not fit the feed's stops.
    table.absent_from([stop for graph in modes.values() for stop in graph.labels])
    return {
        mode: replace(
            graph, node_attributes={**graph.node_attributes, **table.attributes_of(graph.labels)}
        )
        for mode, graph in modes.items()
    }


class ChosenLayer(Layered, Buildable):
    """The one graph that `name` picks from an input with several."""

    name: str

    def build(self, inputs: Inputs) -> tc.Topology:
        layers = self.layers(inputs)
        return layers[choice("name", self.name, layers)]


class OneLayer(LayerFile, ChosenLayer):
    """One layer of a file."""


class OneMode(TransitFeed, ChosenLayer):
    """One mode of transport of a GTFS feed."""


class WholeGrid(Buildable):
    """A grid's branches as the nodes of one graph, whatever their areas."""

    path: File
    encoding: str | None = None

    def build(self, inputs: Inputs) -> tc.Topology:
        return inputs.read_once(_read_branches, path=self.path, encoding=self.encoding)


def _read_branches(path: str, encoding: str | None) -> tc.Topology:
    _, _, lines = load_grid(path, encoding, use_solved_flows=True)
    return whole_network(lines)


class Lattice(Buildable):
    """The keys of `lattice`, whose sides are one list here."""

    shape: list[int]
    periodic: bool = False

    def build(self, inputs: Inputs) -> tc.Topology:
        return tc.lattice(*self.shape, periodic=self.periodic)


class NullModel(Buildable):
    """Another graph, with its edges rewired at random so that each node keeps its degree."""

    graph: Graph

    def build(self, inputs: Inputs) -> Any:
        return tc.rewired(build_value(self.graph, inputs))


GRAPHS: dict[str, Any] = {
    "complete": tc.complete,
    "erdos_renyi": tc.erdos_renyi,
    "barabasi_albert": tc.barabasi_albert,
    "watts_strogatz": tc.watts_strogatz,
    "random_regular": tc.random_regular,
    "random_key_graph": tc.random_key_graph,
    "scale_free": tc.scale_free,
    "random_geometric": tc.random_geometric,
    "lattice": Lattice,
    "rewired": NullModel,
    "file": GraphFile,
    "layer": OneLayer,
    "gtfs": OneMode,
    "matpower": WholeGrid,
}
