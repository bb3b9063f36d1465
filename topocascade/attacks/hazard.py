"""`Hazard`, an attack in which each node or edge fails independently with its own probability.

The random experiment is short: `_planned_waves` draws one uniform number for each *part*, a node or
an edge, and takes those whose number is below their probability. The rest of the module reads the
many forms in which users give the probabilities. It sorts them into a general value for each
network and the values of single parts, which come first, and keeps both in an `_Exposure`. That is
done once for each set of graphs, and only distributions and functions of `rng` are evaluated in
every trial.

A *draw* is a system with nothing left to chance, and a *wave* holds the positions that an attack
takes in one network. `base.py` documents the private hooks.

An `Occasion` holds one trial's draw and random seeds. `read_values` sorts a dict or a table into
`PartValues`: `own` has the values of single parts, `by_network` those of whole networks, and
`unknown` the keys that name nothing. `is_by_part` tells whether a value is a dict, a Series or a
table. A part's *position* is its index within its network. `error_subject` puts its words before
the message of an error raised inside it.
"""

import inspect
import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import choice, error_subject, is_too_large, number, suggest
from topocascade._support.seeds import ALL_NETWORKS
from topocascade._support.stored import stored
from topocascade._support.types import Array, set_fields
from topocascade.attacks.base import (
    BulkWave,
    Occasion,
    SizelessAttack,
    Uniforms,
    how_many,
    name_of,
    targets,
)
from topocascade.attacks.waves import OF, Wave, check_cuttable
from topocascade.graphs.columns import find_ends, normalised_name
from topocascade.graphs.convert import is_instance
from topocascade.graphs.edges import find_edges
from topocascade.graphs.topology import Topology
from topocascade.model import values
from topocascade.model.distributions import Distribution
from topocascade.model.draw import Draw
from topocascade.model.part_values import PartValues, is_by_part, read_values
from topocascade.model.parts import Part, is_table
from topocascade.model.reuse import Reuse
from topocascade.model.system import System
from topocascade.model.values import read_rows, warn_if_order_is_in_doubt

# The exposures of this many hazards are cached for each set of graphs. It is not tuned.
_HAZARDS_KEPT = 8


class _Exposure(NamedTuple):
    """The probabilities for the nodes, or for the edges, of one network.

    Attributes:
        of: `"nodes"` or `"edges"`.
        general: What holds for parts without a probability of their own: an array, or else a
            distribution or a function that is drawn in each trial.
        positions: The parts that have their own.
        probabilities: The probabilities of those.
    """

    of: str
    general: Any
    positions: Array
    probabilities: Array

    def with_own_probabilities(self, general: Array) -> Array:
        """Return each part's probability, given the general ones of a trial."""
        if not len(self.positions):
            return general
        chance = general.copy()
        chance[self.positions] = self.probabilities
        return chance


@stored("hazard")
@dataclass(frozen=True, eq=False, repr=False)
class Hazard(SizelessAttack):
    """Fail each node, or cut each edge, independently and with its own probability.

    Under one seed, raising a probability only adds failures.

    A function of `(network, rng)` is asked in each trial, with each `DrawnNetwork` in turn. Its
    generator starts alike for all networks and all hazards of one step, so that they can draw the
    same epicentre. A function of one argument gets the `Topology`, as that of a load does.

    Two nodes stay joined until all the parallel edges between them are cut. Where each of those
    has its own probability, as in an attribute or a table, the probabilities multiply. A single
    probability for the pair holds for the pair.

    Args:
        probability: In any form that a load has: a number, a distribution, an attribute's name,
            an array, a dict or Series by label, or a function. For edges, an array follows
            `topology.edges()`, and a dict goes by pairs of labels or by edge ids. A dict by network
            holds one of these for each, and spares the networks that it leaves out. A key such as
            `(network, node)` gives one part a probability that comes before its network's. A table
            of parts, with one column of numbers or one called `probability`, may hold both nodes
            and edges, and spares the parts that it leaves out.
        on: A network's name, or several. All networks by default.
        of: `"nodes"` or `"edges"`.
        step: The step at which it strikes. A cascade starts at step 0.

    Raises:
        TypeError: If `probability` is of none of these forms.
        ValueError: If it is not from 0 to 1, a key could be read in two ways, or `of` is not known.

    >>> Hazard({"power": "fragility", "water": 0.02}, of="edges")
    Hazard({'power': 'fragility', 'water': 0.02}, of='edges')
    """

    probability: Any
    _: KW_ONLY
    of: str = "nodes"

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, of=choice("of", self.of, OF))
        probability = _parse_probability("probability", self.probability, self.of)
        if isinstance(probability, dict) and all(isinstance(key, str) for key in probability):
            probability = {
                key: _parse_probability(f"probability of {key!r}", value, self.of)
                for key, value in probability.items()
            }
        set_fields(self, probability=probability)

    @property
    def _takes(self) -> str:
        return self.of

    def _warn_of(self, system: System) -> None:
        if self.of == "edges":
            for name in self.on or system.names:
                graph = system.networks[name].topology
                warn_if_order_is_in_doubt("probability", self._entry_for(name), graph)

    def _entry_for(self, network: str) -> Any:
        """Return what a dict holds under a network's name, or else all of `probability`."""
        if isinstance(self.probability, dict):
            return self.probability.get(network, self.probability)
        return self.probability

    def _planned_waves(self, occasion: Occasion) -> list[Wave]:
        draw = occasion.draw
        waves = []
        for i, exposures in self._cached_exposures(draw).items():
            rng = occasion.stream(i).generator()
            for exposure in exposures:
                with error_subject(f"Network {draw.names[i]!r}"):
                    chance = self._chances_in_trial(exposure.general, occasion, i)
                hit = rng.random(len(chance)) < exposure.with_own_probabilities(chance)
                waves.append(Wave.taking(self.step, i, exposure.of, np.flatnonzero(hit)))
        return waves

    def _waves_in_bulk(self, occasion: Occasion, uniforms: Uniforms) -> list[BulkWave] | None:
        """Return masks of what `_planned_waves` takes in many trials, with a row for each trial.

        `uniforms(network, count)` gives each trial's random numbers. The result is None if the
        probabilities themselves are drawn in each trial.
        """
        waves = []
        for i, exposures in self._cached_exposures(occasion.draw).items():
            if not all(isinstance(exposure.general, np.ndarray) for exposure in exposures):
                return None
            # A network's nodes and then its edges take their numbers from one stream.
            numbers = uniforms(i, sum(len(exposure.general) for exposure in exposures))
            for exposure in exposures:
                chance = exposure.with_own_probabilities(exposure.general)
                waves.append(BulkWave(i, exposure.of, numbers[:, : len(chance)] < chance))
                numbers = numbers[:, len(chance) :]
        return waves

    def _cached_exposures(self, draw: Draw) -> dict[int, list[_Exposure]]:
        """Return `_exposures`. A study of risk draws one hazard thousands of times on a system."""
        cache = draw.graph_memo.get("hazards", partial(Reuse, _HAZARDS_KEPT))
        return cache.get("by network", [self], partial(self._exposures, draw))

    def _exposures(self, draw: Draw) -> dict[int, list[_Exposure]]:
        """Work out, for each attacked network, all that is the same in every trial.

        The result is keyed by the network's index, and has at most one exposure for its nodes and
        one for its edges. A network for which nothing was given is left out.
        """
        given = self._read_probability(draw)
        listed: dict[tuple[int, str], dict[int, float]] = defaultdict(dict)
        for part in given.own:
            listed[part.network, part.of][part.position] = _probability_of(part, given, draw)
        exposures: dict[int, list[_Exposure]] = defaultdict(list)
        for i in targets(self, draw.names):
            for of in OF:
                general = given.by_network.get(i) if of == self.of else None
                if general is not None or listed[i, of]:
                    exposures[i].append(self._exposure(draw, i, of, general, listed[i, of]))
            if self.on and i not in exposures and not is_table(self._entry_for(draw.names[i])):
                raise ValueError(
                    f"probability has no entry for network {draw.names[i]!r}. Add one."
                )
        return dict(exposures)

    def _read_probability(self, draw: Draw) -> PartValues:
        """Sort `probability` into what holds for single parts and what holds for networks."""
        probability = self.probability
        entries = {i: self._entry_for(draw.names[i]) for i in targets(self, draw.names)}
        if not is_by_part(probability):
            return PartValues({}, entries, [])
        # `read_values` looks up one key at a time, which is slow for a dict of every node or edge.
        # Such a dict is wrapped in a function of the graph, which is a value for a whole network.
        complete_dicts = {
            i: _function_returning(entry)
            for i, entry in entries.items()
            if _has_every_label(entry, self.of, draw.topologies[i], draw.names)
        }
        # One dict by label covers every attacked network, so nothing is left to look up.
        if len(complete_dicts) == len(entries) and all(
            entry is probability for entry in entries.values()
        ):
            return PartValues({}, complete_dicts, [])
        # Otherwise the complete dicts that stand under a network's name are replaced.
        if by_name := {
            draw.names[i]: complete_dicts[i]
            for i in complete_dicts
            if entries[i] is not probability
        }:
            probability = probability | by_name
        networks = dict(zip(draw.names, draw.topologies, strict=True))
        # A table says for itself which of its rows are nodes and which are edges.
        has_table = any(is_table(self._entry_for(name)) for name in draw.names)
        of = None if has_table and self.of == "nodes" else self.of
        given = read_values("probability", probability, networks, of=of, on=self.on)
        if not (is_table(probability) or len(probability)):
            raise ValueError("probability is empty. Give a number for each part or network.")
        if given.unknown:
            self._refuse_unknown_keys(given, draw)
        return given

    def _refuse_unknown_keys(self, given: PartValues, draw: Draw) -> None:
        """Refuse a key that names nothing, where a slip in it would spare a part unnoticed.

        A dict by label has to cover its network, so it may well hold the labels of others too.
        """
        # This holds for a flat dict of labels, such as {'a': 0.1, 'b': 0.2}.
        is_by_label = (
            given.own
            and not given.by_network
            and not any(is_by_part(value) for _, value in self.probability.items())
            and not self._lists_parts(self.probability, draw.names)
        )
        unknown = given.unknown
        if isinstance(self.probability, dict):  # leave out the keys under a network's name
            unknown = [key for key in unknown if key in self.probability]
        if is_by_label or not unknown:
            return
        key = unknown[0]
        if self.of == "edges" and not given.own:
            for i in targets(self, draw.names):
                check_cuttable(draw, i)
        if not isinstance(key, tuple):
            hint = suggest(key, draw.names)
        elif self.of == "nodes" and not given.own:
            hint = "For edges, give of='edges'."
        else:
            hint = "Correct it, or leave it out."
        kind = self.of.removesuffix("s")
        raise ValueError(f"probability: there is no {kind} and no network {key!r}. {hint}")

    def _lists_parts(self, given: Any, names: Sequence[str]) -> bool:
        """Tell whether this is a table, or has keys like a table's rows, and so spares the rest."""
        if is_table(given):
            return True
        # A row is (network, node), or (network, node, other_end) for an edge.
        length = 2 if self.of == "nodes" else 3
        return all(
            isinstance(key, tuple) and len(key) == length and key[0] in names
            for key, _ in given.items()
        )

    def _exposure(
        self, draw: Draw, network: int, of: str, general: Any, listed: Mapping[int, float]
    ) -> _Exposure:
        """Return the exposure of one network's nodes or edges.

        `listed` has the probabilities of single parts, by position. Without a `general` value the
        other parts are spared, but a dict by label must then cover the whole network.
        """
        name, topology = draw.names[network], draw.topologies[network]
        if of == "edges":
            check_cuttable(draw, network)
        with error_subject(f"Network {name!r}"):
            if general is None:
                general = np.zeros(how_many(of, topology))
                # If the entry is a number, its key was the label of a node and not the network.
                entry = self._entry_for(name)
                keyed = entry if is_by_part(entry) else self.probability
                if not self._lists_parts(keyed, draw.names):
                    _require_all(of, listed, name, topology)
            else:
                general = _parse_probability("probability", general, of)
                if not (isinstance(general, Distribution) or _wants_generator(general)):
                    general = self._chances_from(general, topology)
        positions = np.array(list(listed), dtype=int)
        return _Exposure(of, general, positions, np.array(list(listed.values())))

    def _chances_in_trial(self, given: Any, occasion: Occasion, index: int) -> Array:
        """Return the general probability of each part of a network, drawn if it is random."""
        if isinstance(given, np.ndarray):
            return given
        network = occasion.draw.networks[index]
        if isinstance(given, Distribution):
            # The probabilities have their own stream, apart from the one that decides what fails.
            rng = occasion.stream(index).child(1).generator()
            drawn = given.sample(how_many(self.of, network.topology), rng=rng)
            return self._chances_from(drawn, network.topology)
        # All networks and hazards of a step get the same stream, so they can draw one epicentre.
        rng = occasion.seed.child(ALL_NETWORKS, self.step).generator()
        return self._chances_from(
            lambda _: values.call_with_rng(given, rng, network), network.topology
        )

    def _chances_from(self, given: values.Values, topology: Topology) -> Array:
        """Return a probability for each node or edge, with those of parallel edges multiplied."""
        if self.of == "nodes":
            chance = values.resolve("probability", given, topology)
            _check_range("nodes", range(len(chance)), chance, topology)
            return chance
        rows = read_rows("probability", given, topology)
        _check_range("edges", rows.positions, rows.values, topology)
        return rows.merged(np.multiply, topology.n_edges)


def _has_every_label(given: Any, of: str, topology: Topology, names: Sequence[str]) -> bool:
    """Tell whether this is a dict with all labels, or all pairs of ends, and no network's name."""
    if not isinstance(given, dict) or len(given) < max(how_many(of, topology), 1):
        return False
    if any((key[0] if isinstance(key, tuple) and key else key) in names for key in given):
        return False
    if of == "nodes":
        return all(label in given for label in topology.labels)
    found = find_edges(topology, [key for key in given if isinstance(key, tuple) and len(key) == 2])
    return len(np.unique(found[found >= 0])) == topology.n_edges


def _function_returning(probabilities: dict[Any, Any]) -> Callable[[Topology], Any]:
    return lambda topology: probabilities


def _check_range(of: str, positions: range | Array, chance: Array, topology: Topology) -> None:
    """Refuse any chance outside [0, 1]. `positions` says which part each belongs to."""
    is_valid = (chance >= 0) & (chance <= 1)
    if not is_valid.all():
        first = int(is_valid.argmin())
        raise ValueError(
            f"probability of {name_of(of, topology, positions[first])} is {chance[first]:.15g}. "
            "Give a number from 0 to 1."
        )


def _probability_of(part: Part, given: PartValues, draw: Draw) -> float:
    """Return the probability of a listed part, which for parallel edges is the product."""
    for index, value in enumerate(given.own[part]):
        is_number = isinstance(value, numbers.Real | Decimal | np.bool_)
        if is_too_large(value) or not (is_number and 0 <= float(value) <= 1):
            name = name_of(part.of, draw.topologies[part.network], part.position)
            raise ValueError(
                f"Network {draw.names[part.network]!r}: probability of {name} is "
                f"{values.in_words(value, str)}{given.in_row(part, index)}. "
                "Give a number from 0 to 1."
            )
    return math.prod(sorted(map(float, given.own[part])))


def _require_all(of: str, listed: Mapping[int, float], network: str, topology: Topology) -> None:
    """Refuse probabilities by label that leave out some of a network's nodes or edges."""
    total = how_many(of, topology)
    if len(listed) < total:
        first = next(position for position in range(total) if position not in listed)
        raise ValueError(
            f"probability has no value for {total - len(listed)} of {total} {of}, such as "
            f"{name_of(of, topology, first)}. Add them, or add {network!r}: 0 to spare them."
        )


def _parse_probability(argument: str, given: Any, of: str) -> Any:
    """Return a copy of the probabilities, as a table or in a form that `values.parse` gives."""
    if is_table(given) or _needs_its_index(given, of):
        return given.copy()
    parsed = values.parse(argument, given)
    if callable(parsed) and list(inspect.signature(parsed).parameters) == ["rng"]:
        raise TypeError(f"{argument} is a function of rng alone. Give one of (network, rng).")
    return number(argument, parsed, 0, 1) if isinstance(parsed, float) else parsed


def _needs_its_index(given: Any, of: str) -> bool:
    """Tell whether this is a Series that would lose some of its meaning as a dict.

    Any other Series is kept as a dict, which is the form by which checkpoints know it.

    The meaning is lost if the index repeats a key, or if its names say what the keys are: edge ids,
    networks, or an edge's ends in an order other than source and target.
    """
    if not is_instance(given, "pandas", "Series"):
        return False
    index = given.index
    if index.has_duplicates:  # parallel edges
        return True
    if index.nlevels == 1:  # only the name says which attribute holds numbers as ids
        return of == "edges" and index.name is not None and index.dtype.kind in "iuf"
    names = [str(name) for name in index.names]
    return "network" in map(normalised_name, names) or find_ends(names) not in (None, (0, 1))


def _wants_generator(given: values.Values | Callable[..., Any]) -> bool:
    """Tell whether this is a function of `(network, rng)`, and not one of the graph alone.

    A second parameter with a default, as in `lambda graph, x=x: ...`, is not meant for `rng`.
    """
    if not callable(given):
        return False
    parameters = inspect.signature(given).parameters
    required = [
        parameter
        for parameter in parameters.values()
        if parameter.default is parameter.empty
        and parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    ]
    return "rng" in parameters or len(required) > 1
