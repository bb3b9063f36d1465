"""The keys of a scenario that describe its system: the networks, their links and dependencies.

`SystemKeys`, at the end, is the whole. Its networks come from `[networks.NAME]` tables, which give
one each, and from `[layers]`, `[gtfs]`, `[matpower]` and `[tntp]`, which each read one or more from
a file, unless `[saved]` gives the whole system from a file that `save` wrote.
Every class lists a table's keys as its fields, and `build` makes the library's object of
them. Functions that take `(given, info)` check single values for pydantic (see `validation.py`).

A *link* joins nodes of two networks, and load can pass along it both ways. In a *dependency* the
first node needs the second. *Lines* are a grid's branches or a road network's roads, which become
the nodes that can fail. Most keys are arguments of `Network` or `System`, which explain and check
them. `self.given()` returns the keys that the file sets, in the order of the fields. `as_label`
turns a TOML value into a node's label, and a list into a tuple of labels. `build_value` reads any
file that a checked value names, and returns all other values as they are.
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Annotated, Any, Self, TypeAlias

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

import topocascade as tc
from topocascade._support.checks import error_subject, listing
from topocascade.graphs.builders import Builder
from topocascade.graphs.line_graph import RandomLineGraph
from topocascade.io.archive_objects import is_answer
from topocascade.io.cells import as_label
from topocascade.io.grid_parts import with_buses
from topocascade.io.lines import Lines, as_system
from topocascade.io.matpower import as_one_area, check_buses_option, load_grid
from topocascade.io.source import Source
from topocascade.io.tntp import load_roads, volumes_or_solver, with_trips
from topocascade.model import values
from topocascade.model.dependencies import parse_dependencies
from topocascade.model.links import Link, Linking, parse_links
from topocascade.model.system import ONLY_NAME
from topocascade.scenario.catalogue import AMOUNTS, FLOWS, LINK_TYPES, RULES, Parts
from topocascade.scenario.graphs import Graph, Layered, LayerFile, TransitFeed
from topocascade.scenario.validation import (
    Buildable,
    File,
    Inputs,
    TomlTable,
    build_value,
    by_type,
    find_file,
    parse_typed_table,
    table_file,
)

# --------------------------------------------------------------------------------------------------
# Links and dependencies
# --------------------------------------------------------------------------------------------------


def _pairs(given: Any, info: ValidationInfo, noun: str) -> Any:
    """Check pairs of nodes: a list of `[network, node, network, node]`, or a table's file."""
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
    """Check the key `links`: pairs of nodes, or a way of linking such as `{ type = "matched" }`."""
    assert isinstance(info.context, Inputs)
    # This catches links = "matched". `given` may be unhashable, so it is sought in a list.
    if given in list(LINK_TYPES) and not (info.context.folder / given).is_file():
        raise ValueError(f'a rule is a table. Write {{ type = "{given}" }}, with its options.')
    # A TOML table with `path` and no `type` names a data file. Any other is a way of linking.
    if isinstance(given, dict) and ("type" in given or "path" not in given):
        return parse_typed_table(LINK_TYPES, given, info)
    return _pairs(given, info, "link")


def _dependencies(given: Any, info: ValidationInfo) -> Any:
    """Check the key `dependencies`: pairs of nodes, or "links" for the system's links."""
    if isinstance(given, dict) and "type" in given:
        raise ValueError('they take no rule. Give it to links, and set dependencies = "links".')
    return given if given == "links" else _pairs(given, info, "dependency")


def _candidates(given: Any, info: ValidationInfo) -> Any:
    """Check the key `candidates` of the experiment `add_links`, which `searches.py` defines.

    They are written like `links`. Within one network they may be plain pairs of labels.
    """
    if isinstance(given, list) and all(isinstance(row, list) and len(row) == 2 for row in given):
        return [as_label(row) for row in given]
    return _links(given, info)


CandidateLinks: TypeAlias = Annotated[Any, PlainValidator(_candidates)]
Links: TypeAlias = Annotated[Any, PlainValidator(_links)]
Dependencies: TypeAlias = Annotated[Any, PlainValidator(_dependencies)]


# --------------------------------------------------------------------------------------------------
# Networks, and the system
# --------------------------------------------------------------------------------------------------


def _sources(given: Any) -> Any:
    """Check the key `connected`: true or false, or the sources that other nodes must reach.

    With true, the nodes outside the largest live component fail. The sources are a list of labels,
    or a table that picks them by a node attribute.
    """
    if isinstance(given, dict):
        if not isinstance(given.get("attribute"), str) or set(given) - {"attribute", "equals"}:
            raise ValueError(
                f"it is {given!r}. Give true, a list of the sources' labels, or a table such as "
                '{ attribute = "Kind", equals = "plant" }.'
            )
        return given
    listed = given if isinstance(given, list) else [given]
    if any(isinstance(item, bool) for item in listed):
        if not isinstance(given, bool):  # a list with true or false in it
            raise ValueError(f"it is {given!r}. Give true, or a list of the sources' labels.")
        return given  # a plain true or false
    return as_label(listed)


def _sources_by_attribute(graph: Any, attribute: str, equals: Any = None) -> list[Hashable]:
    """Return the labels of the nodes whose attribute is positive, or is among those in `equals`."""
    if not isinstance(graph, tc.Topology):
        raise ValueError(f"connected names an attribute, and {graph!r} has none. List the sources.")
    with error_subject("connected"):
        column = values.named_node_values("attribute", attribute, graph)
    if equals is not None:
        wanted = equals if isinstance(equals, list) else [equals]
        is_source = [value in wanted for value in column.tolist()]
    elif column.dtype.kind in "biuf":
        is_source = (column > 0).tolist()
    else:
        is_source = [False] * len(column)
    if not any(is_source):
        test = "a positive number" if equals is None else repr(equals)
        raise ValueError(
            f"connected finds no source, since no node has {test} as its {attribute!r}. Set equals "
            f"to one of its values: {listing(dict.fromkeys(column.tolist()))}."
        )
    return list(itertools.compress(graph.labels, is_source))


def _flow_file(given: Any, info: ValidationInfo) -> str:
    return find_file(str(given), info)


# Per-node values. `by_type` picks what to make by a TOML table's key `type`, such as "uniform". Any
# other value, such as a number or an attribute's name, is passed on. None needs `build_value`.
Amounts: TypeAlias = Annotated[Any, by_type(AMOUNTS, otherwise=lambda given, _: given)]
AnyFlow: TypeAlias = Annotated[Any, by_type(FLOWS)]


class Limits(TomlTable):
    """The keys that set capacities from loads, which every kind of network has."""

    free_space: Amounts = None  # capacity less load
    tolerance: Amounts = None  # free space as a multiple of the load
    # It only corrects given capacities: a node that starts overloaded gets (1 + margin) · load.
    overload_margin: Any = None

    def system(self, file: Source, lines: Lines, flow: tc.Flow | None) -> tc.System:
        """Return the lines of a grid or road network as a system with these limits.

        `Matpower` and `Tntp` call this, and `file` is for messages. `SystemKeys._networks` takes
        only the networks and links from the result, so the fallback and sharing here are dummies.
        """
        limits = {key: getattr(self, key) for key in Limits.model_fields}
        return as_system(file, lines, limits, flow=flow, fallback="network", sharing="equal")


class Loads(Limits):
    """The keys that make a `Network` of a graph."""

    load: Amounts = None
    capacity: Amounts = None
    flow: AnyFlow = None
    connected: Annotated[Any, AfterValidator(_sources)] = False
    demand: Amounts = None  # what each node serves while it lives, such as households
    supply: Amounts = None  # the most that each node can give to that demand
    edge_capacity: Amounts = None  # the most supply that each edge can carry
    rules: list[Annotated[Any, by_type(RULES)]] = Field(default_factory=list)
    line_graph: bool = False  # whether the graph's edges become the nodes that can fail

    @model_validator(mode="after")
    def _has_a_load_for_its_limit(self) -> Self:
        limits = (self.free_space, self.capacity, self.tolerance)
        if self.load is None and self.flow is None and any(limit is not None for limit in limits):
            raise ValueError("the key 'load' is missing. Add it, or else 'flow'.")
        return self

    @model_validator(mode="after")
    def _has_edge_values_for_its_edges(self) -> Self:
        if callable(self.edge_capacity):
            raise ValueError(
                "edge_capacity has a type that gives a value for each node. Give a number, a "
                "distribution, or the name of an edge attribute."
            )
        return self

    def network(self, graph: Any, inputs: Inputs) -> tc.Network:
        """Return the network that these keys make of a graph, or of a builder of random graphs."""
        if self.line_graph:
            graph = inputs.read_once(tc.line_graph, graph=graph)
        arguments = self.given(declared_by=Loads, without=["line_graph"]) | {
            "flow": build_value(self.flow, inputs),
            "rules": [build_value(rule, inputs) for rule in self.rules],
        }
        if isinstance(self.connected, dict):
            arguments["connected"] = _sources_by_attribute(graph, **self.connected)
        return tc.Network(graph, **arguments)


class OneNetwork(Loads, Buildable):
    """A `[networks.NAME]` table."""

    graph: Graph

    def build(self, inputs: Inputs) -> tc.Network:
        return self.network(build_value(self.graph, inputs), inputs)


class LayerNetworks(Loads, Layered, Buildable):
    """A network for each graph of an input with several, all with the same keys for their loads."""

    def build(self, inputs: Inputs) -> dict[str, tc.Network]:
        networks = {}
        for name, graph in self.layers(inputs).items():
            with error_subject(f"layer {name!r}"):
                networks[name] = self.network(graph, inputs)
        return networks


class Layers(LayerFile, LayerNetworks):
    """The `[layers]` table."""


class Gtfs(TransitFeed, LayerNetworks):
    """The `[gtfs]` table."""


class Matpower(Limits, Buildable):
    """The `[matpower]` table: a power grid, whose branches are the nodes that can fail.

    Unless `flow` is a `DCFlow`, the branches are read with the solved flows stored in the file.
    With `areas`, each area of the grid is a network of its own. With `buses`, the networks are
    the branches, the buses and the generators.
    """

    path: File
    flow: AnyFlow = None
    areas: bool = True
    buses: bool = False
    load_scale: Any = 1
    encoding: str | None = None

    def build(self, inputs: Inputs) -> tc.System:
        flow = build_value(self.flow, inputs)
        check_buses_option(self.buses, flow)
        file, case, lines = inputs.read_once(
            load_grid,
            path=self.path,
            encoding=self.encoding,
            use_solved_flows=not isinstance(flow, tc.DCFlow),
            load_scale=self.load_scale,
        )
        if self.buses:
            return with_buses(self.system(file, as_one_area(lines), flow), case, lines)
        return self.system(file, lines if self.areas else as_one_area(lines), flow)


class Tntp(Limits, Buildable):
    """The `[tntp]` table: a road network, whose `flow` is a file of volumes or a flow to solve.

    `trips` is a file of travel demand, which is routed along shortest paths: by free-flow time, or
    as a `ShortestPaths` in `flow` says. It cannot be combined with a file of volumes.
    """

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
        flow = build_value(self.flow, inputs)
        volumes, solver = volumes_or_solver(flow, has_trips=self.trips is not None)
        file, lines, demand = inputs.read_once(
            load_roads,
            net=self.net,
            volumes=volumes,
            trips=self.trips,
            encoding=self.encoding,
            nodes=self.nodes,
        )
        return self.system(file, lines, with_trips(solver, demand))


class Saved(Buildable):
    """A file that `save` wrote, which gives the whole system."""

    path: File
    entry: str | None = None  # the key of the system, if the file holds a dict

    def build(self, inputs: Inputs) -> tc.System:
        """Return the saved system, or that of a saved result, graph or network."""
        thing = inputs.read_once(tc.load, path=self.path)
        if isinstance(thing, dict):
            if self.entry not in thing:
                raise ValueError(f"the file holds a dict. Set entry to one of {listing(thing)}.")
            thing = thing[self.entry]
        elif self.entry is not None:
            raise ValueError("the file holds no dict. Remove entry.")
        thing = thing.system if is_answer(thing) else thing
        if isinstance(thing, tc.System):
            return thing
        if isinstance(thing, tc.Network | tc.Topology | Builder | RandomLineGraph):
            return tc.System({ONLY_NAME: thing})
        raise ValueError(
            f"it holds a {type(thing).__name__}. Name a file with a system, a network, a graph, or "
            "a result that has its system."
        )


class NetworkFiles(TomlTable):
    """The tables that read networks from files.

    Their networks come in the order of these fields, and before those of `[networks]`. The order
    matters, since a strategy's matrix, such as FCC's, has its rows in the order of the networks.
    """

    layers: Layers | None = None
    gtfs: Gtfs | None = None
    matpower: Matpower | None = None
    tntp: Tntp | None = None


class SystemKeys(NetworkFiles, Buildable):
    """All keys that describe the system."""

    saved: Saved | None = None
    networks: dict[str, OneNetwork] = Field(default_factory=dict)
    links: Links = None
    dependencies: Dependencies = None
    needs: Any = None  # which of its supporters a node needs
    min_service: Any = None  # the service below which a supporter no longer counts
    fallback: Any = None  # what becomes of load that has no live receiver
    sharing: Any = None  # how a failed node's receivers in one network divide its load
    loss: Any = None  # the share of a failed node's load that is lost
    protected: Parts = None  # the nodes and edges that attacks spare

    def build(self, inputs: Inputs) -> tc.System:
        if self.saved is not None:
            with error_subject("saved"):
                given = [key for key in self.given() if key in SystemKeys.model_fields]
                if others := [key for key in given if key != "saved"]:
                    raise ValueError(f"it gives the whole system. Remove {listing(others)}.")
                return self.saved.build(inputs)
        networks, area_links = self._networks(inputs)
        with error_subject("links"):
            links = self._links(inputs, networks, area_links)
        with error_subject("dependencies"):
            dependencies = parse_dependencies(build_value(self.dependencies, inputs), networks)
        options = {
            key: value
            for key, value in self.given().items()
            if key in ("needs", "min_service", "fallback", "sharing", "loss")
        }
        options["protected"] = build_value(self.protected, inputs)
        return tc.System(networks, links=links, dependencies=dependencies, **options)

    @property
    def _has_lines(self) -> bool:
        """Whether there is a grid or a road network, whose nodes stand for lines."""
        return self.matpower is not None or self.tntp is not None

    def _networks(self, inputs: Inputs) -> tuple[dict[str, tc.Network], list[Link]]:
        """Return the networks in order, and the links between a grid's areas."""
        files = self.given(declared_by=NetworkFiles)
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
                    _add_networks(networks, content.networks)
                    area_links += parse_links(content.links or (), content.names)
                else:
                    _add_networks(networks, content)
        for name, network in self.networks.items():
            with error_subject(f"networks.{name}"):
                _add_networks(networks, {name: network.build(inputs)})
        return networks, area_links

    def _links(
        self, inputs: Inputs, networks: Mapping[str, tc.Network], area_links: list[Link]
    ) -> Sequence[Link] | Linking | None:
        """Return the system's `links` argument, which includes those between a grid's areas.

        None leaves the library's default, which links nodes with equal labels. The labels of lines
        are row numbers, so it is never used for them.
        """
        if isinstance(self.links, Linking):
            if area_links:
                raise ValueError(
                    "a rule would replace the links between the grid's areas. Read the grid as one "
                    "network, with areas = false."
                )
            return self.links
        if self.links is None:
            return area_links if self._has_lines else None
        return [*area_links, *parse_links(build_value(self.links, inputs), networks)]


def _add_networks(networks: dict[str, tc.Network], more: Mapping[str, tc.Network]) -> None:
    if taken := [name for name in more if name in networks]:
        raise ValueError(f"another network is named {listing(taken)}. Rename one.")
    networks.update(more)
