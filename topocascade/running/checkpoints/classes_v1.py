"""Our classes as format version 1 knew them, by today's tags. Frozen, like its digest."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.stored import TAGS, attributes_of_ours, stored_options
from topocascade._support.types import Array
from topocascade.model.laws.distributions import Distribution
from topocascade.model.network import described_on_nodes


@dataclass(frozen=True)
class OldClass:
    """`ignored` are today's options that version 1 did not look at."""

    name: str
    fields: tuple[str, ...]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()
    had_abstract_base: bool = False


def _attack(name: str, *fields: str) -> OldClass:
    defaults = {"step": 0, "by": "degree"}
    return OldClass(name, ("on", "step", *fields), defaults, had_abstract_base=True)


def _bounded(name: str, option: str, default: Any) -> OldClass:
    defaults = {"stay": (0, 1), option: default}
    return OldClass(name, ("stay", "bounds", option), defaults, ignored=("labels",))


BUILDERS = {
    "erdos_renyi": ("mean_degree",),
    "barabasi_albert": ("mean_degree",),
    "watts_strogatz": ("mean_degree", "rewiring"),
    "random_regular": ("mean_degree",),
    "random_key_graph": ("keys", "pool"),
}
_TOPOLOGY = ("labels", "indptr", "indices", "directed", "node_attributes", "coordinates", "records")
_NETWORK = ("topology", "load", "free_space", "capacity", "tolerance", "overload_margin")

CLASSES = {
    **{tag: OldClass("Builder", ("n_nodes", *options)) for tag, options in BUILDERS.items()},
    "system": OldClass("System", ("networks", "links", "fallback", "sharing")),
    "network": OldClass("Network", (*_NETWORK, "sampled_from")),
    "described": OldClass("Described", ("load", "argument", "limit", "overload_margin")),
    "topology": OldClass("Topology", _TOPOLOGY, {"directed": False}, ignored=("extras",)),
    "edge_records": OldClass("EdgeRecords", ("sources", "targets", "attributes")),
    "uniform": OldClass("Uniform", ("low", "high")),
    "exponential": OldClass("Exponential", ("scale", "shift")),
    "profile": OldClass("Profile", ("table", "shift")),
    "node_attack": _attack("NodeAttack", "nodes"),
    "random_attack": _attack("RandomAttack", "size"),
    "targeted_attack": _attack("TargetedAttack", "size", "by"),
    "localized_attack": _attack("LocalizedAttack", "size", "center"),
    "fcc": OldClass("FCC", ("matrix",), ignored=("labels",)),
    "sbd": OldClass("SBD", ()),
    "swo": _bounded("SWO", "estimator", "assumed"),
    "local_swo": _bounded("LocalSWO", "passes", 1),
    "critical_attack": OldClass("CriticalAttack", ("size", "interval", "values")),
    "safe_attack": OldClass("SafeAttack", ("size", "coupling")),
    "opening_case": OldClass("OpeningCase", ("case", "cascading")),
    "curve_task": OldClass("CurveTask", ("strategy", "sizes")),
    "critical_task": OldClass("CriticalTask", ("strategies", "tol", "threshold"), {"threshold": 0}),
    "screen_task": OldClass("ScreenTask", ("strategy", "part")),
}


def ours_in_subclass(value: Any, base: type, k: int) -> dict[str, Any]:
    """The attributes that an object of a user's subclass had: ours as they were, and its own."""
    tag, options = TAGS[base].name, stored_options(value, base)
    old = _network_attributes(value) if tag == "network" else _attributes(tag, options, k)
    ours = attributes_of_ours(base)
    attributes: dict[str, Any] = {}
    for name, attribute in vars(value).items():
        attributes |= old if name in ours else {name: attribute}
    return attributes


def _attributes(tag: str, options: dict[str, Any], k: int) -> dict[str, Any]:
    old = {}
    for name in CLASSES[tag].fields:
        old[name] = options[name]
        if name == "matrix":
            old["_labels"] = list(options.get("labels") or ())
        if name == "bounds":
            old["_by_size"] = {k: _limits(options["stay"], options["bounds"], k)}
    return old


def _network_attributes(network: Any) -> dict[str, Any]:
    """As its constructor left them, which kept the description once it had checked a law."""
    names = ("free_space", "capacity", "tolerance", "load", "topology", "overload_margin")
    old = {name: getattr(network, name) for name in names} | {"_drawn": None}
    has_law = any(isinstance(old[name], Distribution) for name in ("load", "capacity"))
    if has_law and network.capacity is not None and network.overload_margin is None:
        old["_described"] = described_on_nodes(network, Seed(0))[1]
    return old


def _limits(stay: tuple[float, float], bounds: Any, k: int) -> tuple[Array, Array]:
    lower, upper = (np.broadcast_to(limit, (k, k)).copy() for limit in bounds or (0.0, 1.0))
    np.fill_diagonal(lower, np.maximum(lower.diagonal(), stay[0]))
    np.fill_diagonal(upper, np.minimum(upper.diagonal(), stay[1]))
    return lower, upper
