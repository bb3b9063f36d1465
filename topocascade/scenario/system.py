"""The keys of a scenario that describe its system."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self, TypeAlias

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

import topocascade as tc
from topocascade._support.checks import error_subject, listing
from topocascade.io.cells import as_label
from topocascade.io.lines import Lines, as_system
from topocascade.io.matpower import as_one_area, load_grid
from topocascade.io.source import Source
from topocascade.io.tntp import load_roads, volumes_or_solver, with_trips
from topocascade.model.dependencies import parse_dependencies
from topocascade.model.links import Link, Linking, parse_links
from topocascade.scenario.catalogue import AMOUNTS, FLOWS, LINK_RULES
from topocascade.scenario.graphs import Graph, Layered, LayerFile, TransitFeed
from topocascade.scenario.validation import (
    Buildable,
    File,
    Inputs,
    TomlTable,
    built,
    by_type,
    find_file,
    of_type,
    table_file,
)

# --------------------------------------------------------------------------------------------------
# Links and dependencies: as a list, as a table file, or by a rule.
# --------------------------------------------------------------------------------------------------


def _pairs(given: Any, info: ValidationInfo, noun: str) -> Any:
    if not isinstance(given, str | dict | list):
        raise ValueError(f"it is {given!r}. Give a list of pairs, or the path of a table of them.")
    if not isinstance(given, list):
        return table_file(given, info)
    for row in given:
        if not (isinstance(row, list) and len(row) == 4):
            raise ValueError(
                f"the {noun} {row!r} is malformed. Give [network, node, network, node]."
            )
    # A grid's areas are named by numbers, which need no quotes.
    return [(str(first), as_label(u), str(second), as_label(v)) for first, u, second, v in given]


def _links(given: Any, info: ValidationInfo) -> Any:
    assert isinstance(info.context, Inputs)
    if given in list(LINK_RULES) and not (info.context.folder / given).is_file():
        raise ValueError(f'a rule is a table. Write {{ type = "{given}" }}, with its options.')
    if isinstance(given, dict) and ("type" in given or "path" not in given):
        return of_type(LINK_RULES, given, info)
    return _pairs(given, info, "link")


def _dependencies(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, dict) and "type" in given:
        raise ValueError('they take no rule. Give it to links, and set dependencies = "links".')
    return given if given == "links" else _pairs(given, info, "dependency")


def _candidates(given: Any, info: ValidationInfo) -> Any:
    """As links. Edges within one network may also be plain pairs of labels."""
    if isinstance(given, list) and all(isinstance(row, list) and len(row) == 2 for row in given):
        return [as_label(row) for row in given]
    return _links(given, info)


CandidateLinks: TypeAlias = Annotated[Any, PlainValidator(_candidates)]
Links: TypeAlias = Annotated[Any, PlainValidator(_links)]
Dependencies: TypeAlias = Annotated[Any, PlainValidator(_dependencies)]


# --------------------------------------------------------------------------------------------------
# The tables of a scenario that give networks.
# --------------------------------------------------------------------------------------------------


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


class NetworkFiles(TomlTable):
    """Each gives one network or more. A coupling matrix's rows follow the order of these keys."""

    layers: Layers | None = None
    gtfs: Gtfs | None = None
    matpower: Matpower | None = None
    tntp: Tntp | None = None


class SystemKeys(NetworkFiles, Buildable):
    networks: dict[str, OneNetwork] = Field(default_factory=dict)
    links: Links = None
    dependencies: Dependencies = None
    fallback: Any = None
    sharing: Any = None

    def build(self, inputs: Inputs) -> tc.System:
        networks, area_links = self._networks(inputs)
        with error_subject("links"):
            links = self._links(inputs, networks, area_links)
        with error_subject("dependencies"):
            dependencies = parse_dependencies(built(self.dependencies, inputs), networks)
        rules = {key: rule for key, rule in self.given().items() if key in ("fallback", "sharing")}
        return tc.System(networks, links=links, dependencies=dependencies, **rules)

    @property
    def _has_lines(self) -> bool:
        return self.matpower is not None or self.tntp is not None

    def _networks(self, inputs: Inputs) -> tuple[dict[str, tc.Network], list[Link]]:
        """The networks in order, and the links between a grid's areas."""
        files = self.given(of=NetworkFiles)
        count = len(files) + len(self.networks)
        if not count:
            sections = ", ".join(f"[{key}]" for key in NetworkFiles.model_fields)
            raise ValueError(f"it has no network. Add [networks.NAME], or one of {sections}.")
        if self._has_lines and count > 1 and self.links is None:
            raise ValueError(
                "a grid's or road network's labels are row numbers, which link it to nothing else. "
                "Give links, or links = [] to keep the networks apart."
            )
        networks: dict[str, tc.Network] = {}
        area_links: list[Link] = []
        for key, file in files.items():
            with error_subject(key):
                content = file.build(inputs)
                if isinstance(content, tc.System):
                    _add(networks, content.networks)
                    area_links += parse_links(content.links or (), content.names)
                else:
                    _add(networks, content)
        for name, network in self.networks.items():
            with error_subject(f"networks.{name}"):
                _add(networks, {name: network.build(inputs)})
        return networks, area_links

    def _links(
        self, inputs: Inputs, networks: Mapping[str, tc.Network], area_links: list[Link]
    ) -> Sequence[Link] | Linking | None:
        if isinstance(self.links, Linking):
            if area_links:
                raise ValueError(
                    "a rule would replace the links between the grid's areas. Read the grid as one "
                    "network, with areas = false."
                )
            return self.links
        if self.links is None:
            return area_links if self._has_lines else None
        return [*area_links, *parse_links(built(self.links, inputs), networks)]


def _add(networks: dict[str, tc.Network], more: Mapping[str, tc.Network]) -> None:
    if taken := [name for name in more if name in networks]:
        raise ValueError(f"another network is named {listing(taken)}. Rename one.")
    networks.update(more)
