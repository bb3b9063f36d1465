"""Per-node values: the ways to give them, and how each becomes an array."""

import inspect
import numbers
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np

from topocascade._support.checks import listing, suggest
from topocascade._support.seeds import Seed
from topocascade._support.types import Array, read_only
from topocascade.graphs.convert import is_instance
from topocascade.graphs.topology import CENTRALITIES, Topology, as_column, centrality
from topocascade.model.laws.distributions import Distribution
from topocascade.model.laws.scipy_laws import FromScipy

Values: TypeAlias = (
    float | Distribution | Array | dict[Hashable, Any] | str | Callable[[Topology], Any]
)

# A normal distribution far from zero is fine in practice, and each draw is checked anyway.
NEGLIGIBLE_CHANCE = 1e-4


def parse(argument: str, given: Any) -> Values:
    """Copy what the user gave into one of the few forms that the rest of the code knows."""
    if isinstance(given, Distribution | str):
        return given
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return float(given)
    if isinstance(given, Mapping):
        return dict(given)
    if is_instance(given, "pandas", "Series"):
        if given.index.has_duplicates:
            label = given.index[given.index.duplicated()].tolist()[0]
            raise ValueError(f"{argument} has several values for node {label!r}. Keep one.")
        return dict(given.items())
    if FromScipy.accepts(given):
        return _parse_scipy(argument, given)
    if isinstance(given, list | tuple | range) or hasattr(given, "__array__"):
        return as_column(np.asarray(given) if hasattr(given, "__array__") else given)
    if callable(given) and not isinstance(given, type):
        function: Callable[[Topology], Any] = given
        return function
    raise TypeError(
        f"{argument} is {given!r}. Give a number, a distribution, an array in node order, a dict "
        "or Series by label, the name of a node attribute, 'degree', 'betweenness', or a function "
        "of the graph."
    )


def _parse_scipy(argument: str, given: Any) -> Distribution:
    if getattr(given, "numargs", 0):
        raise TypeError(f"{argument} is SciPy's {given.name} without its parameters. Call it.")
    if np.ndim(given.support()[0]):
        raise ValueError(
            f"{argument} is a distribution with arrays for parameters. Give it single numbers, or "
            "draw from it yourself and pass the array."
        )
    distribution = FromScipy(given)
    chance = distribution.chance_of_negative()
    if not -NEGLIGIBLE_CHANCE <= chance <= 1:
        raise ValueError(
            f"{argument} is {distribution}, which SciPy does not define on the real line: it gives "
            f"the chance of a negative value as {chance:.2g}. Check its parameters."
        )
    if chance > NEGLIGIBLE_CHANCE:
        raise ValueError(
            f"{argument} is {distribution}, which is negative with probability {chance:.2g}. Check "
            "its parameters, or cut it off at 0, as scipy.stats.truncnorm does."
        )
    if fault := distribution.fault_in_draws():
        raise ValueError(
            f"{argument} is {distribution}, whose draws SciPy {fault}. Change its loc, or draw "
            "from it yourself and pass the array."
        )
    return distribution


def evaluate(argument: str, function: Callable[[Topology], Any], topology: Topology) -> Values:
    """What a function of the graph returns, in one of the other forms."""
    returned = function(topology)
    subject = f"what the function for {argument} returns"
    values = parse(subject, returned)
    if isinstance(values, Distribution) or callable(values):
        raise TypeError(
            f"{subject} is {returned!r}. Return a number, an array in node order, or a dict."
        )
    return values


def call_with_rng(function: Callable[..., Any], rng: np.random.Generator, *first: Any) -> Any:
    """Pass `rng` by name where the function knows that name, as `Builder.sample` does."""
    parameter = inspect.signature(function).parameters.get("rng")
    by_name = parameter is not None and parameter.kind is not parameter.POSITIONAL_ONLY
    return function(*first, rng=rng) if by_name else function(*first, rng)


def needs_edges(values: Values) -> bool:
    return callable(values) or (isinstance(values, str) and values in CENTRALITIES)


def draw_amounts(argument: str, law: Distribution, topology: Topology, seed: Seed) -> Array:
    amounts = read_only(law.sample(topology.n_nodes, rng=seed.generator()))
    check_amounts(argument, amounts, topology)
    return amounts


def resolve(argument: str, values: Values, topology: Topology) -> Array:
    """One number for each node, in node order, from values that leave nothing to chance."""
    n = topology.n_nodes
    if callable(values):
        return resolve(argument, evaluate(argument, values, topology), topology)
    if isinstance(values, float):
        return np.broadcast_to(values, n)
    if isinstance(values, Distribution):
        raise TypeError(f"{argument} is {values!r}. Give a number for each node.")
    if isinstance(values, str):
        column = _named(argument, values, topology)
        argument = f"{argument} (attribute {values!r})"
    elif isinstance(values, dict):
        column = _by_label(argument, values, topology)
    else:
        column = values
        if len(column) != n:
            raise ValueError(
                f"{argument} has {len(column)} values for {n} nodes. Give one for each node, in "
                "node order, or a dict by label."
            )
    return _as_numbers(argument, column, topology)


def _named(argument: str, name: str, topology: Topology) -> Array:
    if name in topology.node_attributes:
        return topology.node_attributes[name]
    if name in CENTRALITIES:
        return centrality(topology, name)
    alike = [known for known in topology.node_attributes if known.casefold() == name.casefold()]
    if len(alike) == 1:  # a file's header may be in any letter case
        return topology.node_attributes[alike[0]]
    hint = suggest(name, [*topology.node_attributes, *CENTRALITIES])
    raise ValueError(f"{argument}={name!r} is not a node attribute. {hint}")


def _by_label(argument: str, values: Mapping[Hashable, Any], topology: Topology) -> Array:
    missing = [label for label in topology.labels if label not in values]
    if missing:
        raise ValueError(
            f"{argument} has no value for {len(missing)} of {topology.n_nodes} nodes: "
            f"{listing(missing, 5)}. Add them; its keys are {listing(values, 5)}."
        )
    return as_column(values[label] for label in topology.labels)


def _as_numbers(argument: str, column: Array, topology: Topology) -> Array:
    if column.dtype.kind not in "biuf":
        for label, value in zip(topology.labels, column, strict=True):
            if not isinstance(value, numbers.Number):
                found = "missing" if value is None else repr(value)
                raise ValueError(f"{argument} of node {label!r} is {found}. Give it a number.")
    return read_only(column.astype(float, copy=False))


def check_amounts(argument: str, amounts: Array | float, topology: Topology | None) -> None:
    """Refuse NaN and negative amounts. A load and a demand have to be finite as well."""
    amounts = np.asarray(amounts)
    finite = argument in ("load", "demand")
    if argument == "demand" and not amounts.any():
        raise ValueError("demand is 0 on every node. Give some a demand, or leave it out.")
    most = np.finfo(float).max if finite else np.inf
    if amounts.min() >= 0 and amounts.max() <= most:
        return
    bad = np.flatnonzero(~((amounts >= 0) & (amounts <= most)))
    where = "" if topology is None else f" of node {topology.labels[bad[0]]!r}"
    others = f", and {len(bad) - 1} more are as bad" if len(bad) > 1 else ""
    raise ValueError(
        f"{argument}{where} is {amounts.flat[bad[0]]:g}{others}. "
        f"Give a {'finite ' if finite else ''}number of at least 0."
    )
