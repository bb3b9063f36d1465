"""The graphs that a scenario can name: builders, and the contents of files."""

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
    built,
    of_type,
)


def _column(given: Any) -> Any:
    if type(given) not in (str, int):
        raise ValueError(f"it is {given!r}. Give a column's name, or its position from 0.")
    return given


def _graph(given: Any, info: ValidationInfo) -> Any:
    keys = given if isinstance(given, dict) else {"type": "file", "path": given}
    return of_type(GRAPHS, keys, info)


NameOrPosition: TypeAlias = Annotated[Any, PlainValidator(_column)]
Graph: TypeAlias = Annotated[Any, PlainValidator(_graph)]


class WithNodeTable(TomlTable):
    nodes: SideTable = None
    node_id: NameOrPosition = None

    def arguments(self, inputs: Inputs, of: type[TomlTable]) -> dict[str, Any]:
        """A reader's arguments, in which a table with options of its own is read already."""
        arguments: dict[str, Any] = self.given(of=of)
        for key, value in arguments.items():
            if isinstance(value, TableFile):
                arguments[key] = value.build(inputs, ids=self.node_id if key == "nodes" else None)
        return arguments


class GraphOptions(WithNodeTable, FileOptions):
    directed: bool | None = None
    source: NameOrPosition = None
    target: NameOrPosition = None
    label: str | None = None
    format: str | None = None


class GraphFile(GraphOptions, Buildable):
    variable: str | None = None

    def build(self, inputs: Inputs) -> tc.Topology:
        return inputs.once(tc.read_graph, **self.arguments(inputs, of=GraphFile))


class Layered(TomlTable):
    """An input that holds several graphs."""

    @abstractmethod
    def layers(self, inputs: Inputs) -> dict[str, tc.Topology]: ...


class LayerFile(GraphOptions, Layered):
    layer: NameOrPosition = None
    layer_names: SideTable = None

    def layers(self, inputs: Inputs) -> dict[str, tc.Topology]:
        return inputs.once(tc.read_layers, **self.arguments(inputs, of=LayerFile))


class TransitFeed(WithNodeTable, Layered):
    path: FileOrFolder
    date: Any = None
    start: Any = None
    end: Any = None
    directed: bool = False
    encoding: str | None = None

    def layers(self, inputs: Inputs) -> dict[str, tc.Topology]:
        return inputs.once(_modes, **self.arguments(inputs, of=TransitFeed))


def _modes(
    path: str, nodes: str | pd.DataFrame | None = None, node_id: Any = None, **options: Any
) -> dict[str, tc.Topology]:
    """A feed's graphs, with the columns of a table by stop as further attributes."""
    table = node_table(Source(path), nodes, node_id)
    modes = tc.read_gtfs(path, **options)
    if table is None:
        return modes
    table.absent_from([stop for graph in modes.values() for stop in graph.labels])  # or refuses it
    return {
        mode: replace(
            graph, node_attributes={**graph.node_attributes, **table.attributes_of(graph.labels)}
        )
        for mode, graph in modes.items()
    }


class ChosenLayer(Layered, Buildable):
    name: str

    def build(self, inputs: Inputs) -> tc.Topology:
        layers = self.layers(inputs)
        return layers[choice("name", self.name, layers)]


class OneLayer(LayerFile, ChosenLayer):
    pass


class OneMode(TransitFeed, ChosenLayer):
    pass


class WholeGrid(Buildable):
    """A grid's branches as the nodes of one graph, whatever their areas."""

    path: File
    encoding: str | None = None

    def build(self, inputs: Inputs) -> tc.Topology:
        return inputs.once(_branches, path=self.path, encoding=self.encoding)


def _branches(path: str, encoding: str | None) -> tc.Topology:
    _, lines = load_grid(path, encoding, use_solved_flows=True)
    return whole_network(lines)


class Lattice(Buildable):
    shape: list[int]
    periodic: bool = False

    def build(self, inputs: Inputs) -> tc.Topology:
        return tc.lattice(*self.shape, periodic=self.periodic)


class NullModel(Buildable):
    graph: Graph

    def build(self, inputs: Inputs) -> Any:
        return tc.rewired(built(self.graph, inputs))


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
