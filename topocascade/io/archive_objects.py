"""How this package's objects are taken apart for a saved file, and made again from one.

An object is stored as its *tag*, which is the permanent name of its class (see `_support.stored`),
and its *options*. A newly tagged class needs no entry here, provided that its constructor takes its
options and checks them. Where the checks lie elsewhere, as in the function `uniform` for the class
`Uniform`, `_MAKERS` says how to make the object.

Writing starts at `take_apart`, and reading at `put_together`. `TAGS` maps each tagged class to its
tag. A checkpoint knows an object by a *digest* of its options, and leaves out its *findings*, such
as what a search proved. A saved file holds both. A `LookupError` names something in a file that
this release does not know, and a `ValueError` a fault in it.
"""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np

import topocascade as tc
from topocascade._support.checks import choice, require_memory
from topocascade._support.seeds import SYSTEM, Seed
from topocascade._support.stored import NO_DEFAULT, TAGS, chosen_options, option_defaults
from topocascade._support.types import set_fields
from topocascade.attacks.named import table_given_to
from topocascade.engine.complete import CompleteCascade
from topocascade.engine.loop import BaseCascade, SimulatedCascade
from topocascade.engine.policy import Replay
from topocascade.engine.simulator import new_cascade, tracking_cascade
from topocascade.graphs.builders import Builder
from topocascade.graphs.topology import (
    Topology,
    adjacency_matrix,
    distinct_labels,
    node_coordinates,
)
from topocascade.model.draw import draw_of
from topocascade.model.links import DrawnLinks
from topocascade.model.profile import Described
from topocascade.model.rule import Rule
from topocascade.model.system import System
from topocascade.results.record import record_of, result_from
from topocascade.results.result import Result
from topocascade.simulation import foresee
from topocascade.theory.mean_field import cascade_in, theory_of
from topocascade.theory.random_graph import RandomGraphCascade

Options = dict[str, Any]

# The tags of the answers that checkpoints do not know, with their public names. Tagging the classes
# themselves would change the digest of a user's object that holds one.
_ANSWERS = {"risk": "Risk", "plan": "Plan", "restoration": "Restoration"}
# These private fields are no part of a checkpoint's digest, but are saved, under these names.
_PRIVATE_FIELDS = {"_is_share": "is_share", "_labels": "labels", "_shares": "shares"}
# These tagged classes are inner workings, or cannot be made without code. So are all tasks.
_NEVER_SAVED = {"attack", "measure", "profile", "scan_setting"}


class NotSaved(Rule):
    """What a loaded result holds in place of a user's function or object.

    It can stand wherever a rule, a flow, a strategy or a function can, and explains itself if used.
    """

    def __init__(self, description: str) -> None:
        self.description = description

    def refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        """Raise the error that says what is missing."""
        raise ValueError(
            f"This needs {self.description}, which was not saved, since a file holds no code. The "
            "result's tables are complete. For more, run it again with your code."
        )

    __call__ = failing = solve = coupling = refuse

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{self!r} has no {name!r}, since a file holds no code.")

    def __repr__(self) -> str:
        return f"<not saved: {vars(self).get('description')}>"


def is_answer(value: object) -> bool:
    """Return whether a value is a question's result, which is saved even if it holds code."""
    kinds = (Result, tc.Risk, tc.Plan, tc.Restoration, tc.WorstAttack, tc.Dismantling)
    return isinstance(value, kinds)


# --------------------------------------------------------------------------------------------------
# Tags and options
# --------------------------------------------------------------------------------------------------


def take_apart(value: Any) -> tuple[str, Options] | None:
    """Return an object's tag and options, or None if it is not one that can be saved."""
    cls = type(value)
    if isinstance(value, Result):
        return "result", record_of(value, _method_of)
    if cls in TAGS and _is_saved(TAGS[cls].name):
        tag, options = TAGS[cls].name, chosen_options(value, cls)
        further = set(saved_fields(cls).values()) - set(option_defaults(cls))
        # A table's cells are also matched with labels by their text, which a list's are not.
        if tag in ("node_attack", "edge_attack") and (table := table_given_to(value)) is not None:
            options["nodes" if tag == "node_attack" else "edges"] = table
    elif tags := [tag for tag, name in _ANSWERS.items() if cls is getattr(tc, name)]:
        tag, options, further = tags[0], {}, set(saved_fields(cls).values())
    else:
        return None
    # `options` has those that are not at their defaults. `further` names the fields to add to them.
    fields = saved_fields(cls).items()
    return tag, options | {name: getattr(value, f) for name, f in fields if f in further}


def saved_fields(cls: type) -> dict[str, str]:
    """Return the fields that a file may hold for a class, by their stored names.

    They are its options, and the findings that a checkpoint's digest leaves out. Caches, which are
    private, are not among them.
    """
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    names = [f.name for f in fields if not f.name.startswith("_") or f.name in _PRIVATE_FIELDS]
    renamed = dict(_PRIVATE_FIELDS)
    if cls in TAGS:
        names += option_defaults(cls)
        renamed |= TAGS[cls].renamed
    return {renamed.get(name, name): name for name in names}


def _is_saved(tag: str) -> bool:
    return tag not in _NEVER_SAVED and not tag.endswith("_task")


def saved_classes() -> dict[str, type]:
    """Return every class that a file may hold, by its tag."""
    for name in dir(tc):  # A class gets its tag when its module is imported.
        if name != "plot":
            getattr(tc, name)
    tagged = {tag.name: cls for cls, tag in TAGS.items() if _is_saved(tag.name)}
    return tagged | {tag: getattr(tc, name) for tag, name in _ANSWERS.items()}


def put_together(tag: str, options: Options, classes: dict[str, type]) -> Any:
    """Return the object with this tag and these options, after its class has checked them."""
    if tag == "result":
        return result_from(options, _new_cascade)
    if tag not in classes:
        raise LookupError(f"an object of the kind {tag!r}")
    cls = classes[tag]
    if unknown := sorted(options.keys() - saved_fields(cls).keys()):
        raise LookupError(f"the option {unknown[0]!r} of {tag!r}")
    usual_maker = _builder if issubclass(cls, Builder) else _construct
    return _MAKERS.get(tag, usual_maker)(cls, options)


def _construct(cls: type, options: Options) -> Any:
    """Call the constructor with the options that it takes, and then set the others."""
    parameters, fields = inspect.signature(cls).parameters, saved_fields(cls)
    # A required option that is None is not stored.
    arguments = {name: None for name, p in parameters.items() if p.default is NO_DEFAULT}
    others = {}
    for name, value in options.items():
        if name in parameters or fields[name] in parameters:
            arguments[name if name in parameters else fields[name]] = value
        else:
            others[fields[name]] = value
    made = cls(**arguments)
    set_fields(made, **others)
    return made


# --------------------------------------------------------------------------------------------------
# The classes whose constructor is not enough
# --------------------------------------------------------------------------------------------------


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _are_positions(array: Any, length: int, count: int) -> bool:
    """Return whether this is an array of `length` whole numbers from 0 to `count` − 1."""
    if not isinstance(array, np.ndarray) or array.shape != (length,):
        return False
    return not length or bool(array.dtype.kind in "iu" and 0 <= array.min() <= array.max() < count)


def _builder(cls: type, options: Options) -> Any:
    """Make a builder, which is a recipe for a graph, by the public function named as its tag."""
    tag, keywords = TAGS[cls].name, dict(options)
    n_nodes = keywords.pop("n_nodes")
    return tc.rewired(**keywords) if tag == "rewired" else getattr(tc, tag)(n_nodes, **keywords)


def _topology(cls: type, options: Options) -> Topology:
    """Make a topology, and check its arrays, which compiled code reads without a check.

    `indptr` and `indices` are its adjacency in compressed sparse rows, or None in a complete graph.
    `records`, if it has them, list the same edges as they were read, with their attributes.
    """
    graph = Topology(**options)
    n = graph.n_nodes
    require_memory("The graph", n, 0)
    distinct_labels(graph.labels)
    _require(not isinstance(graph.labels, range) or graph.labels == range(n), "its labels are odd")
    node_coordinates(graph.coordinates, n)
    _require(isinstance(graph.extras, dict), "its extras are not a dict")
    for name, column in graph.node_attributes.items():
        _require(len(column) == n, f"the node attribute {name!r} has the wrong length")
    if graph.indptr is None or graph.indices is None:
        _require(graph.indptr is None and graph.indices is None, "its edges are incomplete")
        return graph
    n_entries = len(graph.indices)
    _require(
        _are_positions(graph.indices, n_entries, n)
        and _are_positions(graph.indptr, n + 1, n_entries + 1)
        and (graph.indptr[0], graph.indptr[-1]) == (0, n_entries)
        and (graph.indptr[:-1] <= graph.indptr[1:]).all(),
        "its edges lead to nodes that it does not have",
    )
    matrix = adjacency_matrix(graph)
    is_simple = matrix.has_canonical_format and not matrix.diagonal().any()
    _require(is_simple, "its lists of neighbours are unsorted, or have repeats or self-loops")

    def has_same_edges(other: Any) -> bool:
        rows = (other.indptr, matrix.indptr), (other.indices, matrix.indices)
        return all(np.array_equal(*pair) for pair in rows)

    if (records := graph.records) is None:
        _require(graph.directed or has_same_edges(matrix.T.tocsr()), "an edge has only one end")
        return graph
    count = len(records.sources)
    _require(
        _are_positions(records.sources, count, n)
        and _are_positions(records.targets, count, n)
        and all(len(column) == count for column in records.attributes.values())
        and has_same_edges(adjacency_matrix(graph, np.ones(count, dtype=bool))),
        "its two lists of edges differ",
    )
    return graph


def _grid(cls: type, options: Options) -> Any:
    """Make a power grid, and check that its branches and generators are at its buses."""
    grid = _construct(cls, options)
    n_branches, n_buses, n_generators = len(grid.branches), len(grid.demand), len(grid.generation)
    _require(
        _are_positions(grid.from_bus, n_branches, n_buses)
        and _are_positions(grid.to_bus, n_branches, n_buses)
        and _are_positions(grid.generator_bus, n_generators, n_buses)
        and len(grid.susceptance) == len(grid.shift) == n_branches
        and len(grid.most_generation) == n_generators,
        "its branches and generators do not match its buses",
    )
    return grid


def _network(cls: type, options: Options) -> Any:
    """Make a network, whose values are then the very arrays that were stored."""
    network = _construct(cls, options)
    if (laws := options.get("sampled_from")) is not None:
        _require(isinstance(laws, Described), "sampled_from describes no distributions")
        n = network.topology.n_nodes
        values = [options.get(name) for name in ("load", "free_space", "capacity", "tolerance")]
        is_drawn = all(value is None or np.shape(value) == (n,) for value in values)
        _require(is_drawn, "it is marked as drawn, but lacks a value for each node")
    # The constructor has checked and copied each array. The copy of one repeated number would take
    # memory for every node.
    fields = saved_fields(cls)
    set_fields(network, **{fields[k]: v for k, v in options.items() if isinstance(v, np.ndarray)})
    return network


def _system(cls: type, options: Options) -> Any:
    """Make a system. Links that were drawn stay arrays of positions, which a checkpoint knows."""
    links = options.get("links")
    if not isinstance(links, DrawnLinks):
        return _construct(cls, options)
    system = _construct(cls, options | {"links": ()})
    labels = {name: network.topology.labels for name, network in system.networks.items()}
    _require(
        list(links.labels.items()) == list(labels.items()), "its links are between other nodes"
    )
    sizes = [len(of_network) for of_network in labels.values()]
    for (i, j), (here, there) in links.positions.items():
        _require(
            0 <= i < j
            and _are_positions(here, len(here), sizes[i])
            and _are_positions(there, len(here), sizes[j]),
            "its links lead to nodes that it does not have",
        )
    set_fields(system, links=links)
    return system


_MAKERS: dict[str, Callable[[type, Options], Any]] = {
    "topology": _topology,
    "grid": _grid,
    "network": _network,
    "system": _system,
    "uniform": lambda _, options: tc.uniform(**options),
    "exponential": lambda _, options: tc.exponential(options["scale"], options["shift"]),
    "matched": lambda _, options: tc.matched(**options),
    "nearby": lambda _, options: tc.nearby(**options),
    "random_line_graph": lambda _, options: tc.line_graph(options["builder"]),
}


# --------------------------------------------------------------------------------------------------
# Running a saved cascade again
# --------------------------------------------------------------------------------------------------


def _method_of(cascade: BaseCascade) -> str:
    """Return the stored name of the way in which a cascade is computed.

    `"pooled"` is the simulation of complete networks, which adds up loads in another order.
    """
    if isinstance(cascade, SimulatedCascade):
        return "pooled" if isinstance(cascade, CompleteCascade) else "simulation"
    return "random_graph" if isinstance(cascade, RandomGraphCascade) else "mean_field"


def _new_cascade(system: System | NotSaved, method: str, seed: Seed) -> BaseCascade:
    """Return an intact cascade of the kind that `_method_of` names. `seed` is the cascade's own."""
    if isinstance(system, NotSaved):
        system.refuse()
    cascade: BaseCascade
    if method in ("simulation", "pooled"):
        draw = draw_of(system)
        cascade = new_cascade(draw, Replay({})) if method == "pooled" else tracking_cascade(draw)
        # The function by which a strategy looks ahead.
        cascade.foresee = partial(foresee, system)
    else:
        # The system's stream is a sibling of the cascade's: their paths differ in the last place.
        of_system = Seed(seed.entropy, (*seed.path[:-1], SYSTEM))
        method = choice("The saved method", method, ("mean_field", "random_graph"))
        cascade = cascade_in(theory_of(system, of_system, method))
    cascade.reseed(seed)
    return cascade
