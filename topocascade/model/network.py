"""One network of the model: a graph in which each node has a load and a capacity.

A node with load L and free space S has the capacity C = L + S, and fails when its load exceeds C.
The user gives a *limit*: S, C, or a tolerance α, for which C = (1 + α) L. Only α and S may be given
together, and then C = (1 + α) L + S.

A `Network` only describes these, and both its graph (the *topology*) and its values may be random.
To *sample* it is to draw the graph and then the values, which gives another `Network` that has a
fixed graph and an array for each value. Values are checked as early as they are known: in the
constructor if possible, and otherwise when they are drawn.

`system.py` couples several networks, and `values.py` turns each form of a value into an array. The
methods with an underscore are hidden from users, but other modules of the package call them.

A `Builder` is a recipe for a random graph, and a `Topology` is a fixed graph. `Described` holds the
load and the limit before they are drawn. A `Seed` stands for a stream of random numbers, and
`child` derives an independent one. `set_fields` assigns to a frozen dataclass. `error_subject` puts
its words before the message of an error raised inside it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from topocascade._support.checks import error_subject, number, one_or_many, short_name
from topocascade._support.seeds import (
    DEMAND,
    EDGE_CAPACITY,
    LIMIT,
    LOAD,
    RULE_VALUES,
    SUPPLY,
    TOPOLOGY,
    Seed,
)
from topocascade._support.stored import stored
from topocascade._support.types import Array, read_only, set_fields
from topocascade.graphs.builders import Builder
from topocascade.graphs.convert import as_topology, is_graph
from topocascade.graphs.topology import Topology
from topocascade.model import values
from topocascade.model.distributions import Distribution
from topocascade.model.edge_capacity import parse_edge_capacity, sample_edge_capacity
from topocascade.model.flow import Flow
from topocascade.model.overload import OverCapacity, Overload, breaking_point, ways_out
from topocascade.model.profile import Described, capacity_from, chance_of_overload
from topocascade.model.reuse import NO_REUSE, Reuse
from topocascade.model.rule import Rule, parse_rules

_LIMITS = ("free_space", "capacity", "tolerance")
# For each argument that holds a value per node, the field in which a `Network` keeps it.
_FIELD_OF_AMOUNT = {name: name for name in ("load", *_LIMITS)} | {
    "demand": "_demand",
    "supply": "_supply",
}


# `stored` lets checkpoints record a network. `renamed` gives the stored names of private fields.
@stored(
    "network",
    renamed={
        "_sampled_from": "sampled_from",
        "_demand": "demand",
        "_supply": "supply",
        "_edge_capacity": "edge_capacity",
        "_rules": "rules",
    },
)
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Network:
    """A graph with a load on each node, and a limit to how much more each node can take.

    With no `load`, `flow`, `connected` or `rules` it is *bare*: nothing spreads in it, and its
    nodes fail by attack or by dependency.

    Each of `load`, `free_space`, `capacity`, `tolerance`, `demand` and `supply` is a number, a
    distribution (ours or SciPy's), an array in node order, a dict or Series by label, the name of a
    node attribute, `"degree"`, `"betweenness"`, or a function of the drawn `Topology` that gives a
    number, an array or a dict, as in `load=lambda graph: graph.degree ** 1.5`.

    SciPy's frozen distributions and its newer random variables both work. The strategy `SWO`
    (step-wise optimisation) and the mean-field theory compute with the distribution itself, so they
    tabulate it once for each network: in under a second, or up to half a minute if SciPy has to
    integrate it. Some distributions are refused, and an array of draws can take their place:

    - A network refuses a chance of negative values above 0.0001. It also refuses a discrete
      distribution with a fractional `loc`, and a von Mises distribution whose range passes π,
      since SciPy's draws do not follow them.
    - SWO and the mean field refuse one whose quantiles fail or would take SciPy over 20 seconds,
      such as `levy_stable` and `studentized_range`.
    - The mean field refuses a load without a finite mean, such as `pareto(1)`. SWO then uses the
      nodes' drawn values in place of the distribution.

    Args:
        topology: A builder, a networkx or igraph graph, a SciPy sparse matrix, a pandas edge
            list, what `read_graph` returns, or a function of `rng` that returns one of these.
        load: The initial load, which a node hands on when it fails.
        free_space: Capacity minus load.
        capacity: The most that a node can carry. It may be infinite.
        tolerance: Free space as a multiple of the load. With `free_space` too the two add up, so
            that a node with no load still has free space.
        overload_margin: With `capacity`, a node that starts over it is an error. Give a margin
            such as 0.2 to raise those nodes' capacity to 1.2 times their load instead.
        flow: In place of `load`: `DCFlow()`, `ShortestPaths()` or a `Flow` of your own, which
            computes the loads again in each step.
        connected: `True` fails the nodes outside the largest live component. A list of sources
            fails the nodes that no live source reaches. With this alone, the network needs
            neither load nor capacity.
        demand: What each node serves while it lives, such as households. A result's `served` is
            then the share of it that lies on live nodes, or with `supply` the share that is met.
        supply: The most that each node can give, which is 0 except at the sources, and may be
            infinite. It flows to the `demand` through live nodes and uncut edges, and a shortage is
            shared as evenly as the edges allow (max-min fairness). The share of its demand that a
            node gets is its *service*. A lack of it fails no node, but may fail its dependents.
        edge_capacity: The most supply that each edge can carry, by default any amount. It is a
            number, a distribution, the name of an edge attribute, a dict by pair of labels, an
            array in the order of `topology.edges()`, or a function of the graph. Parallel edges
            add up.
        rules: Further reasons for its nodes to fail: `Threshold`, `KCore`, `Contagion`, or a
            `Rule` of your own. With these alone, the network needs neither load nor capacity.

    Raises:
        TypeError: If an argument is of the wrong kind, or there is a capacity but no load.
        ValueError: If a value is missing or negative, or a node starts over capacity.

    >>> import topocascade as tc
    >>> tc.Network(tc.complete(100), load=75, free_space=tc.uniform(20, 180))
    Network(complete(100), load=75, free_space=uniform(20, 180))
    """

    topology: Any
    load: Any
    free_space: Any
    capacity: Any
    tolerance: Any
    overload_margin: float | None
    flow: Flow | None = None
    connected: bool | tuple[Hashable, ...] = False
    # These fields are private, so that a user's subclass may give their names another meaning.
    _demand: Any = None
    _supply: Any = None
    _edge_capacity: Any = None
    _rules: tuple[Rule, ...] = ()  # private for the same reason
    # In a sampled network, its load and limit as they were before the draw, from which SWO predicts
    # failures. It is None without a `load`, and sampling such a network again changes nothing.
    _sampled_from: Described | None = None

    def __init__(
        self,
        topology: Any,
        *,
        load: Any = None,
        free_space: Any = None,
        capacity: Any = None,
        tolerance: Any = None,
        overload_margin: float | None = None,
        flow: Flow | None = None,
        connected: bool | Iterable[Hashable] = False,
        demand: Any = None,
        supply: Any = None,
        edge_capacity: Any = None,
        rules: Rule | Iterable[Rule] | None = (),
    ) -> None:
        # Builders and functions are kept, to be drawn from later. Anything else is converted now,
        # and so is a graph object even if it is callable.
        if is_graph(topology) or not (isinstance(topology, Builder) or callable(topology)):
            topology = as_topology(topology)
        set_fields(self, topology=topology, flow=flow, _sampled_from=None)
        with error_subject(f"Network on {brief(topology)}"):
            if overload_margin is not None:
                overload_margin = number("overload_margin", overload_margin)
            set_fields(self, overload_margin=overload_margin, connected=_parse_connected(connected))
            given = load, free_space, capacity, tolerance, demand, supply
            for (name, field), value in zip(_FIELD_OF_AMOUNT.items(), given, strict=True):
                parsed = None if value is None else values.parse(name, value)
                if callable(parsed) and isinstance(topology, Topology):
                    parsed = values.evaluate(name, parsed, topology)
                set_fields(self, **{field: parsed})
            if edge_capacity is not None:
                set_fields(self, _edge_capacity=parse_edge_capacity(edge_capacity, topology))
            self._check_combination()
            self._check_what_is_known()
            set_fields(self, _rules=parse_rules(rules))
            if isinstance(topology, Topology):
                self._check_rules(topology)

    # Unlike a plain property, a cached one lets a subclass assign to `demand`.
    @cached_property
    def demand(self) -> Any:
        """What each node serves while it lives, or None."""
        return self._demand

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        """The further reasons for its nodes to fail."""
        return self._rules

    def _check_rules(self, topology: Topology) -> None:
        """Refuse rules whose values do not fit the graph, as far as that shows before a draw."""
        for rule in self._rules:
            if not rule._has_random_values:
                rule._drawn_on(topology, Seed(0))

    @cached_property
    def supply(self) -> Any:
        """The most that each node can give, or None."""
        return self._supply

    @cached_property
    def edge_capacity(self) -> Any:
        """The most supply that each edge can carry, or None."""
        return self._edge_capacity

    def _check_combination(self) -> None:
        """Refuse arguments that contradict each other, or that leave the capacity undefined."""
        limits = [name for name in _LIMITS if getattr(self, name) is not None]
        if self.flow is not None:
            if isinstance(self.flow, type) or not callable(getattr(self.flow, "solve", None)):
                raise TypeError(
                    f"flow is {self.flow!r}. Give one such as ShortestPaths(), or an object with "
                    "a method solve(graph, alive, previous)."
                )
            if self.load is not None:
                raise ValueError("a flow computes the loads. Give load= or flow=, not both.")
        elif self.load is None and limits:
            raise TypeError(f"it has no load. Give load= or flow=, or leave out {limits[0]}=.")
        defines_capacity = len(limits) == 1 or limits == ["free_space", "tolerance"]
        if not defines_capacity and (self.load is not None or self.flow is not None):
            raise ValueError(
                "give exactly one of free_space=, capacity= and tolerance=, not "
                f"{' and '.join(limits) or 'none'}. Only tolerance= and free_space= go together."
            )
        if self.overload_margin is not None and self.capacity is None:
            raise ValueError("overload_margin applies to capacity= only. Remove it.")
        if self._supply is not None and self._demand is None:
            raise ValueError("supply= has no demand to meet. Give demand= too.")
        if self._edge_capacity is not None and self._supply is None:
            raise ValueError(
                "edge_capacity= limits the flow of a supply. Give supply= and demand= too, or for "
                "edges that overload and fail, use line_graph."
            )

    @cached_property
    def _values(self) -> dict[str, values.Values]:
        """The per-node values that the network has, by their argument's name."""
        given = {name: getattr(self, field) for name, field in _FIELD_OF_AMOUNT.items()}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def _nodes(self) -> Topology | None:
        """A topology with this network's node labels, or None if only a draw can tell them.

        For a random graph it stands for the nodes alone, and its edges must not be read.
        """
        if isinstance(self.topology, Builder):
            return self.topology.nodes
        return self.topology if isinstance(self.topology, Topology) else None

    @property
    def _is_random(self) -> bool:
        """Whether two samples of the network can differ."""
        amounts = [*self._values.values(), self._edge_capacity]
        has_distribution = any(isinstance(given, Distribution) for given in amounts)
        has_random_rule = any(rule._has_random_values for rule in self._rules)
        return has_distribution or has_random_rule or not isinstance(self.topology, Topology)

    def _value_before_draw(
        self, argument: str, given: values.Values
    ) -> float | Distribution | Array | None:
        """Return a number, a distribution or an array, or None if the graph must be drawn first."""
        if isinstance(given, float | Distribution):
            return given
        nodes = self._nodes
        # `nodes` differs from `topology` for a builder, whose edges are not drawn yet.
        if nodes is None or (values.needs_edges(given) and nodes is not self.topology):
            return None
        return values.resolve(argument, given, nodes)

    @cached_property
    def _known_values(self) -> dict[str, float | Distribution | Array | None]:
        """Each per-node value by its argument's name, or None where it needs the drawn graph."""
        return {
            argument: self._value_before_draw(argument, given)
            for argument, given in self._values.items()
        }

    @cached_property
    def _described(self) -> Described | None:
        """The load and its limit, or None if there is no load or they need the drawn graph."""
        if self.load is None:
            return None
        known: dict[str, Any] = self._known_values
        if any(known[name] is None for name in known if name not in ("demand", "supply")):
            return None
        if self.tolerance is not None:
            added_free_space = known.get("free_space")
            return Described(
                load=known["load"],
                argument="tolerance",
                limit=known["tolerance"],
                overload_margin=None,
                free_space=added_free_space,
            )
        argument = "free_space" if self.capacity is None else "capacity"
        return Described(
            load=known["load"],
            argument=argument,
            limit=known[argument],
            overload_margin=self.overload_margin,
        )

    def _check_what_is_known(self) -> None:
        """Refuse negative values and initial overloads, as far as they show before a draw."""
        fixed = {}
        for argument, known in self._known_values.items():
            if isinstance(known, float | np.ndarray):
                per_node = isinstance(known, np.ndarray)
                values.check_amounts(argument, known, self._nodes if per_node else None)
                fixed[argument] = known
        if "load" in fixed and "capacity" in fixed and self._nodes is not None:
            n = self._nodes.n_nodes
            load, capacity = (np.broadcast_to(fixed[name], n) for name in ("load", "capacity"))
            self._checked_capacity(load, capacity, self._nodes)
        elif self.capacity is not None and self.overload_margin is None and self._described:
            chance = chance_of_overload(self._described.load, self._described.limit)
            if chance > values.NEGLIGIBLE_CHANCE:
                raise ValueError(
                    f"with load={brief(self.load)} and capacity={brief(self.capacity)}, "
                    f"{100 * chance:.3g}% of nodes start over capacity. {ways_out()}"
                )

    def _checked_capacity(self, load: Array, capacity: Array, nodes: Topology) -> Array:
        """Return the capacities, after raising or refusing those that the initial load exceeds."""
        over = load > breaking_point(capacity)  # the capacity, with an allowance for rounding
        if self.overload_margin is not None:
            return np.where(over, load * (1 + self.overload_margin), capacity)
        if over.any():
            first = int(over.argmax())
            raise OverCapacity.of(
                Overload(
                    int(over.sum()), len(load), nodes.labels[first], load[first], capacity[first]
                )
            )
        return capacity

    def _capacity_for(self, load: Array) -> Array:
        """Return the capacities of a sampled network whose nodes start with this load.

        The load is an argument because a flow computes it. Without any limit the capacities are
        infinite.
        """
        if self.capacity is not None:
            return read_only(self._checked_capacity(load, self.capacity, self.topology))
        if self.tolerance is None and self.free_space is None:
            return np.broadcast_to(np.inf, len(load))
        capacity = load
        for argument in ("tolerance", "free_space"):
            if argument in self._values:
                capacity = capacity_from(capacity, argument, getattr(self, argument))
        return read_only(capacity)

    def _with(self, **changes: Any) -> Network:
        """Return a copy with these fields or cached properties replaced, and check nothing.

        The copy is a plain `Network`, even of a subclass. A cached property that is passed counts
        as already computed, and the others are computed anew from the fields.
        """
        changed = object.__new__(Network)
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        set_fields(changed, **(fields | changes))
        return changed

    def _draw_topology(self, seed: Seed) -> Topology:
        """Return one graph from the builder, or from the user's function of `rng`."""
        rng = seed.generator()
        topology = self.topology
        if callable(topology):
            topology = values.call_with_rng(topology, rng)
        return topology.draw(rng) if isinstance(topology, Builder) else as_topology(topology)

    def _on_drawn_topology(self, seed: Seed, reuse: Reuse = NO_REUSE) -> Network:
        """Return this network on one draw of its graph, with only distributions left to draw.

        `reuse` is a cache that lets the systems of a parameter scan share a graph that they would
        each draw alike. `reuse.get(key, sources, make)` calls `make` only if it holds nothing for
        an equal key and the same sources, so those must cover all that the result depends on.
        """
        if isinstance(self.topology, Topology):
            return self
        stream = seed.child(TOPOLOGY)
        topology = reuse.get(stream, [self.topology], partial(self._draw_topology, stream))
        known = dict(self._known_values)
        unknown = [argument for argument in known if known[argument] is None]
        for argument in unknown:
            given = self._values[argument]
            resolve = partial(values.resolve, argument, given, topology)
            known[argument] = reuse.get((seed, argument), [given, topology], resolve)
        # The fields keep the values as given, and `_known_values` has them resolved on this graph.
        on_graph = self._with(topology=topology, _known_values=known)
        # `Described` caches a table of the distributions, which is slow to build, so draws share
        # it.
        if self._described is not None:
            set_fields(on_graph, _described=self._described)
        if unknown:
            on_graph._check_what_is_known()
        return on_graph

    def _stream(self, argument: str, seed: Seed) -> Seed:
        """Return the seed from which one value is drawn, independently of the other values."""
        if argument == "free_space" and self.tolerance is not None:
            return seed.child(LIMIT, 1)  # the tolerance has the usual stream of the limit
        return seed.child({"load": LOAD, "demand": DEMAND, "supply": SUPPLY}.get(argument, LIMIT))

    def _sample(self, seed: Seed, reuse: Reuse = NO_REUSE) -> Network:
        """Return the network on one draw of its graph, with an array for each of its values.

        The graph is drawn first, then the values that depend on it are computed, and last the
        distributions are drawn. A network that has `_sampled_from` is a sample already.
        """
        if self._sampled_from is not None:
            return self
        on_graph = self._on_drawn_topology(seed, reuse)
        topology, arrays = on_graph.topology, {}
        for argument, known in on_graph._known_values.items():
            if isinstance(known, Distribution):
                stream = self._stream(argument, seed)
                draw = partial(values.draw_amounts, argument, known, topology, stream)
                arrays[argument] = reuse.get(stream, [known, topology], draw)
            elif known is not None:
                arrays[argument] = np.broadcast_to(known, topology.n_nodes)
        if "load" in arrays and "capacity" in arrays:
            # This only refuses overloads. `_capacity_for` applies an `overload_margin` later.
            self._checked_capacity(arrays["load"], arrays["capacity"], topology)
        fields = {_FIELD_OF_AMOUNT[argument]: array for argument, array in arrays.items()}
        rules = tuple(
            rule._drawn_on(topology, seed.child(RULE_VALUES, place))
            for place, rule in enumerate(self._rules)
        )
        if self._edge_capacity is not None:
            stream = seed.child(EDGE_CAPACITY)
            fields["_edge_capacity"] = sample_edge_capacity(self._edge_capacity, topology, stream)
        return on_graph._with(_sampled_from=on_graph._described, _rules=rules, **fields)

    def __repr__(self) -> str:
        parts = [f"{name}={brief(value)}" for name, value in self._values.items()]
        if self.flow is not None:
            parts.insert(0, f"flow={self.flow!r}")
        if self._edge_capacity is not None:
            parts.append(f"edge_capacity={brief(self._edge_capacity)}")
        if self.connected:
            parts.append(f"connected={brief(self.connected)}")
        if self._rules:
            parts.append(f"rules=[{', '.join(map(short_name, self._rules))}]")
        return f"Network({', '.join([brief(self.topology), *parts])})"


def demand_of(network: Network) -> Any:
    """Return the network's `demand=`, even if a user's subclass has redefined that attribute."""
    return network._demand


def rules_given(network: Network) -> tuple[Rule, ...]:
    """Return the network's `rules=`, even if a user's subclass has redefined that attribute."""
    return network._rules


def supply_of(network: Network) -> Any:
    """Return the network's `supply=`, even if a user's subclass has redefined that attribute."""
    return network._supply


def described_on_nodes(network: Network, seed: Seed) -> tuple[Topology, Described]:
    """Return a network's nodes, and its load and limit, drawing the graph only if they need it."""
    if network._nodes is None or network._described is None:
        network = network._on_drawn_topology(seed)
    if network._nodes is None or network._described is None:
        raise ValueError("it has no load of its own.")
    return network._nodes, network._described


def _parse_connected(given: Any) -> bool | tuple[Hashable, ...]:
    """Return `connected=` as True or False, or as a tuple of the sources' labels."""
    if given is None or isinstance(given, bool | np.bool_):
        return bool(given)
    sources = one_or_many(given)
    if not sources or any(isinstance(source, bool) for source in sources):
        raise ValueError(f"connected is {given!r}. Give True, or the labels of the sources.")
    return sources


def brief(value: Any) -> str:
    """Return a short text for a value, for use in a `repr` or a message."""
    if isinstance(value, np.ndarray | dict) or (isinstance(value, tuple) and len(value) > 6):
        return f"<{len(value):,} values>"
    if isinstance(value, float):
        return f"{value:g}"
    return getattr(value, "__name__", None) or repr(value)
