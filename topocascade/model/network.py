"""One network: a topology, with a load and a capacity on each node."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from topocascade._checks import blame, number
from topocascade._seeds import Seed
from topocascade._types import Array, read_only
from topocascade.model import values
from topocascade.model.builders import Builder
from topocascade.model.convert import as_topology
from topocascade.model.distributions import Distribution
from topocascade.model.profile import Profile, capacity_from, chance_of_overload, joint_profile
from topocascade.model.topology import MEASURES, Topology

TIE = 1e-12
"""A load this close to its capacity, relatively, is a tie, and a tie survives."""


_WAYS_OUT = (
    "Correct the data, give free_space= or tolerance= in place of capacity=, or pass "
    "overload_margin=0.2 to raise those capacities to 20% above their load."
)


def breaking_point(capacity: Array) -> Array:
    """The load above which a node fails."""
    return capacity * (1 + TIE)


@dataclass(frozen=True, eq=False)
class Described:
    """A network's values as the user gave them. Only SWO and the theory need their profile."""

    load: float | Distribution | Array
    argument: str
    limit: float | Distribution | Array
    overload_margin: float | None

    @cached_property
    def profile(self) -> Profile:
        return joint_profile(self.load, self.argument, self.limit, self.overload_margin)


@dataclass(frozen=True, eq=False)
class DrawnNetwork:
    """A network with nothing left to chance, as the engine reads it."""

    topology: Topology
    load: Array
    capacity: Array
    described: Described | None = None

    @cached_property
    def profile(self) -> Profile:
        """The initial distribution: as described where it was, and else that of the nodes."""
        if self.described is not None and np.isfinite(self.described.profile.table[2, 0]):
            return self.described.profile
        return Profile.from_nodes(self.capacity - self.load, self.load)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Network:
    """A topology with a load on each node, and exactly one way to say how much more it can take.

    Each of `load`, `free_space`, `capacity` and `tolerance` is a number, a distribution (ours or
    SciPy's), an array in node order, a dict or Series by label, the name of a node attribute,
    `"degree"` or `"betweenness"`.

    Args:
        topology: A builder, a networkx or igraph graph, a SciPy sparse matrix, a pandas edge
            list, what `read_graph` returns, or a function of `rng` that returns one of these.
        load: The initial load.
        free_space: Capacity minus load.
        capacity: The most that a node can carry. It may be infinite.
        tolerance: Free space as a multiple of the load.
        overload_margin: With `capacity`, a node that starts over it is an error. Give a margin
            such as 0.2 to raise those nodes' capacity to 1.2 times their load instead.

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
    _drawn: DrawnNetwork | None

    def __init__(
        self,
        topology: Any,
        *,
        load: Any,
        free_space: Any = None,
        capacity: Any = None,
        tolerance: Any = None,
        overload_margin: float | None = None,
    ) -> None:
        if not (isinstance(topology, Builder) or callable(topology)):
            topology = as_topology(topology)
        limits = {"free_space": free_space, "capacity": capacity, "tolerance": tolerance}
        with blame(f"Network on {_brief(topology)}"):
            given = {name: value for name, value in limits.items() if value is not None}
            if len(given) != 1:
                raise ValueError(
                    "give exactly one of free_space=, capacity= and tolerance=, not "
                    f"{' and '.join(given) or 'none'}."
                )
            if overload_margin is not None:
                overload_margin = number("overload_margin", overload_margin)
                if capacity is None:
                    raise ValueError("overload_margin applies to capacity= only. Remove it.")
            parsed = {name: values.parse(name, v) for name, v in {"load": load, **given}.items()}
            vars(self).update(
                limits | parsed, topology=topology, overload_margin=overload_margin, _drawn=None
            )
            self._check_what_is_known()

    @property
    def _limit(self) -> tuple[str, values.Values]:
        """Which of free space, capacity and tolerance was given, and as what."""
        names = ("free_space", "capacity", "tolerance")
        return next((n, getattr(self, n)) for n in names if getattr(self, n) is not None)

    @property
    def _nodes(self) -> Topology | None:
        """A topology with the right labels, if they are known before any draw."""
        if isinstance(self.topology, Builder):
            return Topology(range(self.topology.n_nodes))
        return self.topology if isinstance(self.topology, Topology) else None

    def _known(self, argument: str, given: values.Values) -> float | Distribution | Array | None:
        """The values as far as they are known without drawing the topology."""
        if isinstance(given, float | Distribution):
            return given
        nodes = self._nodes
        needs_edges = isinstance(given, str) and given in MEASURES
        if nodes is None or (needs_edges and nodes is not self.topology):
            return None
        return values.resolve(argument, given, nodes)

    def _check_what_is_known(self) -> None:
        fixed = {}
        for argument, given in (("load", self.load), self._limit):
            known = self._known(argument, given)
            if isinstance(known, float | np.ndarray):
                per_node = isinstance(known, np.ndarray)
                values.check_amounts(argument, known, self._nodes if per_node else None)
                fixed[argument] = known
        if "load" in fixed and "capacity" in fixed and self._nodes is not None:
            load, capacity = (np.broadcast_to(v, self._nodes.n_nodes) for v in fixed.values())
            self._capacity(load, capacity, self._nodes)
        elif self.capacity is not None and self.overload_margin is None and self._described:
            chance = chance_of_overload(self._described.load, self._described.limit)
            if chance > values.NEGLIGIBLE_CHANCE:
                raise ValueError(
                    f"with load={_brief(self.load)} and capacity={_brief(self.capacity)}, "
                    f"{100 * chance:.3g}% of nodes start over capacity. {_WAYS_OUT}"
                )

    def _capacity(self, load: Array, given: Array, topology: Topology) -> Array:
        if self.capacity is None:
            return capacity_from(load, self._limit[0], given)
        over = load > breaking_point(given)
        if self.overload_margin is not None:
            return np.where(over, load * (1 + self.overload_margin), given)
        if over.any():
            first = int(over.argmax())
            raise ValueError(
                f"{over.sum()} of {len(load)} nodes start over capacity; node "
                f"{topology.labels[first]!r} has load {load[first]:g} and capacity "
                f"{given[first]:g}. {_WAYS_OUT}"
            )
        return given

    @property
    def _is_random(self) -> bool:
        drawn = any(isinstance(given, Distribution) for given in (self.load, self._limit[1]))
        return drawn or not isinstance(self.topology, Topology)

    @cached_property
    def _described(self) -> Described | None:
        """The values, unless it takes a draw of the topology to know them."""
        argument, given = self._limit
        load, limit = self._known("load", self.load), self._known(argument, given)
        if load is None or limit is None:
            return None
        return Described(load, argument, limit, self.overload_margin)

    def _with(self, **changes: Any) -> Network:
        changed = object.__new__(Network)
        vars(changed).update(
            {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}, **changes
        )
        return changed

    def _draw_topology(self, seed: Seed) -> Network:
        """The same values, still to be drawn, on one draw of the topology."""
        if isinstance(self.topology, Topology):
            return self
        rng = seed.child(0).generator()
        topology = _call(self.topology, rng) if callable(self.topology) else self.topology
        if isinstance(topology, Builder):
            topology = topology.sample(rng=rng)
        placed = self._with(topology=as_topology(topology))
        if self._described is None:
            placed._check_what_is_known()
        else:  # one profile then serves all draws
            vars(placed)["_described"] = self._described
        return placed

    def _draw(self, seed: Seed) -> Network:
        if self._drawn is not None:
            return self
        placed = self._draw_topology(seed)
        topology, arrays = placed.topology, []
        for part, (argument, given) in enumerate((("load", self.load), self._limit), start=1):
            arrays.append(values.resolve(argument, given, topology, seed.child(part)))
            if isinstance(given, Distribution):  # the rest were checked once they were known
                values.check_amounts(argument, arrays[-1], topology)
        capacity = read_only(self._capacity(arrays[0], arrays[1], topology))
        # SWO's default estimator goes by the distribution that was described, not by the draw.
        # Values given node by node are their own description.
        by_law = isinstance(self._limit[1], Distribution) or (
            isinstance(self._limit[1], float) and isinstance(self.load, float | Distribution)
        )
        drawn = DrawnNetwork(topology, arrays[0], capacity, placed._described if by_law else None)
        return placed._with(load=arrays[0], _drawn=drawn, **{self._limit[0]: arrays[1]})

    def __repr__(self) -> str:
        argument, given = self._limit
        parts = _brief(self.topology), f"load={_brief(self.load)}", f"{argument}={_brief(given)}"
        return f"Network({', '.join(parts)})"


def _call(function: Callable[..., Any], rng: np.random.Generator) -> Any:
    """Pass `rng` by name where the function knows that name, as `Builder.sample` does."""
    parameter = inspect.signature(function).parameters.get("rng")
    by_name = parameter is not None and parameter.kind is not parameter.POSITIONAL_ONLY
    return function(rng=rng) if by_name else function(rng)


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray | dict):
        return f"<{len(value):,} values>"
    if isinstance(value, float):
        return f"{value:g}"
    return getattr(value, "__name__", None) or repr(value)
