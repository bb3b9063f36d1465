"""The tables of a scenario that give networks."""

from typing import Annotated, Any, Self, TypeAlias

from pydantic import AfterValidator, ValidationInfo, model_validator

import topocascade as tc
from topocascade._support.checks import error_subject
from topocascade.io.infrastructure.lines import Lines, as_system
from topocascade.io.infrastructure.matpower import as_one_area, load_grid
from topocascade.io.infrastructure.tntp import load_roads, volumes_or_solver, with_trips
from topocascade.io.source import Source
from topocascade.io.tables.cells import as_label
from topocascade.scenario.catalogue import AMOUNTS, FLOWS
from topocascade.scenario.graphs import Graph, Layered, LayerFile, TransitFeed
from topocascade.scenario.inputs import Buildable, File, Inputs, built, find_file
from topocascade.scenario.validation import TomlTable, by_type


def _sources(given: Any) -> Any:
    listed = given if isinstance(given, list) else [given]
    if isinstance(given, dict) or any(isinstance(item, bool) for item in listed):
        if not isinstance(given, bool):
            raise ValueError(f"it is {given!r}. Give true, or a list of the sources' labels.")
        return given
    return as_label(listed)


def _flow_file(given: Any, info: ValidationInfo) -> str:
    return find_file(str(given), info)


Amounts: TypeAlias = Annotated[Any, by_type(AMOUNTS, otherwise=lambda given, _: given)]
AnyFlow: TypeAlias = Annotated[Any, by_type(FLOWS)]


class Limits(TomlTable):
    free_space: Amounts = None
    tolerance: Amounts = None
    overload_margin: Any = None

    def system(self, file: Source, lines: Lines, flow: tc.Flow | None) -> tc.System:
        """A grid or road network with these limits. Of the rules, the scenario's own will hold."""
        limits = {key: getattr(self, key) for key in Limits.model_fields}
        return as_system(file, lines, limits, flow=flow, fallback="network", sharing="equal")


class Loads(Limits):
    load: Amounts = None
    capacity: Amounts = None
    flow: AnyFlow = None
    connected: Annotated[Any, AfterValidator(_sources)] = False
    demand: Amounts = None
    line_graph: bool = False

    @model_validator(mode="after")
    def _has_a_load_for_its_limit(self) -> Self:
        limits = (self.free_space, self.capacity, self.tolerance)
        if self.load is None and self.flow is None and any(limit is not None for limit in limits):
            raise ValueError("the key 'load' is missing. Add it, or else 'flow'.")
        return self

    def network(self, graph: Any, inputs: Inputs) -> tc.Network:
        if self.line_graph and not isinstance(graph, tc.Topology):
            raise ValueError(f"line_graph needs one fixed graph, and {graph!r} is drawn anew.")
        if self.line_graph:
            graph = inputs.once(tc.line_graph, graph=graph)
        arguments = self.given(of=Loads, but=["line_graph"]) | {"flow": built(self.flow, inputs)}
        return tc.Network(graph, **arguments)


class OneNetwork(Loads, Buildable):
    graph: Graph

    def build(self, inputs: Inputs) -> tc.Network:
        return self.network(built(self.graph, inputs), inputs)


class LayerNetworks(Loads, Layered, Buildable):
    def build(self, inputs: Inputs) -> dict[str, tc.Network]:
        networks = {}
        for name, graph in self.layers(inputs).items():
            with error_subject(f"layer {name!r}"):
                networks[name] = self.network(graph, inputs)
        return networks


class Layers(LayerFile, LayerNetworks):
    pass


class Gtfs(TransitFeed, LayerNetworks):
    pass


class Matpower(Limits, Buildable):
    path: File
    flow: AnyFlow = None
    areas: bool = True
    encoding: str | None = None

    def build(self, inputs: Inputs) -> tc.System:
        flow = built(self.flow, inputs)
        file, lines = inputs.once(
            load_grid,
            path=self.path,
            encoding=self.encoding,
            use_solved_flows=not isinstance(flow, tc.DCFlow),
        )
        return self.system(file, lines if self.areas else as_one_area(lines), flow)


class Tntp(Limits, Buildable):
    net: File
    flow: Annotated[Any, by_type(FLOWS, otherwise=_flow_file)] = None
    trips: File | None = None
    nodes: File | None = None
    encoding: str | None = None

    @model_validator(mode="after")
    def _has_traffic(self) -> Self:
        if self.flow is None and self.trips is None:
            raise ValueError("the key 'flow' is missing. Add it, or else 'trips'.")
        return self

    def build(self, inputs: Inputs) -> tc.System:
        flow = built(self.flow, inputs)
        volumes, solver = volumes_or_solver(flow, has_trips=self.trips is not None)
        file, lines, demand = inputs.once(
            load_roads,
            net=self.net,
            volumes=volumes,
            trips=self.trips,
            encoding=self.encoding,
            nodes=self.nodes,
        )
        return self.system(file, lines, with_trips(solver, demand))
