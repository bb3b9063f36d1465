"""Hazards: each node or edge fails independently, with its own probability."""

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from topocascade._support.checks import choice, error_subject, number
from topocascade._support.frozen import set_fields
from topocascade._support.seeds import ALL_NETWORKS
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.attacks.attack import (
    Occasion,
    SizelessAttack,
    how_many,
    name_of,
    resolve_for,
    targets,
)
from topocascade.attacks.cutting import check_cuttable
from topocascade.attacks.wave import OF, Wave
from topocascade.graphs.topology import Topology, find_nodes
from topocascade.model import values
from topocascade.model.draw import Draw
from topocascade.model.laws.distributions import Distribution
from topocascade.model.reuse import Reuse
from topocascade.model.system import network_index

_HAZARDS_KEPT = 8


@stored("hazard")
@dataclass(frozen=True, eq=False, repr=False)
class Hazard(SizelessAttack):
    """Fail each node, or cut each edge, independently and with its own probability.

    Under one seed, raising a probability only adds failures.

    A function of `(network, rng)` is asked in each trial, with each `DrawnNetwork` in turn. Its
    generator starts alike for all networks and all hazards of one step, so that they can draw the
    same epicentre. A function of one argument gets the `Topology`, as that of a load does.

    Args:
        probability: In any form that a load has: a number, a distribution, an attribute's name,
            an array, a dict or Series by label, or a function. For edges, an array follows
            `topology.edges()`, a dict goes by pairs of labels, and parallel edges are one, with
            the first's attribute. A dict by network holds one of these for each, and spares the
            networks that it leaves out.
        on: A network's name, or several. All networks by default.
        of: `"nodes"` or `"edges"`.
        step: The step at which it strikes. Later than 0, it is a further wave.

    Raises:
        TypeError: If `probability` is of none of these forms.
        ValueError: If it is not from 0 to 1, or `of` is not known.

    >>> Hazard({"power": "fragility", "water": 0.02}, of="edges")
    Hazard({'power': 'fragility', 'water': 0.02}, of='edges')
    """

    probability: Any
    _: KW_ONLY
    of: str = "nodes"

    def __post_init__(self) -> None:
        super().__post_init__()
        probability = _parse("probability", self.probability)
        if isinstance(probability, dict) and all(isinstance(key, str) for key in probability):
            probability = {
                key: _parse(f"probability of {key!r}", own) for key, own in probability.items()
            }
        set_fields(self, probability=probability, of=choice("of", self.of, OF))

    @property
    def _takes(self) -> str:
        return self.of

    def _planned_waves(self, occasion: Occasion) -> list[Wave]:
        draw = occasion.draw
        # A study of risk draws one hazard thousands of times on one system.
        kept = draw.graph_memo.get("hazards", partial(Reuse, _HAZARDS_KEPT))
        waves = []
        for i, given in kept.get("by network", [self], partial(self._by_network, draw)).items():
            with error_subject(f"Network {draw.names[i]!r}"):
                chance = self._drawn(given, occasion, i)
            hit = occasion.stream(i).generator().random(len(chance)) < chance
            waves.append(Wave.taking(self.step, i, self.of, np.flatnonzero(hit)))
        return waves

    def _by_network(self, draw: Draw) -> dict[int, Any]:
        """Each attacked network's probabilities, as an array where no chance is left in them."""
        given = dict.fromkeys(targets(self, draw.names), self.probability)
        if self._is_by_network(draw):
            own = {network_index(draw.names, name): p for name, p in self.probability.items()}
            if self.on and (missing := [draw.names[i] for i in given if i not in own]):
                raise ValueError(f"probability has no entry for network {missing[0]!r}. Add one.")
            given = {i: own[i] for i in given if i in own}
        for i, probability in given.items():
            if self.of == "edges":
                check_cuttable(draw, i)
            if not (isinstance(probability, Distribution) or _wants_generator(probability)):
                with error_subject(f"Network {draw.names[i]!r}"):
                    given[i] = self._checked(probability, draw.networks[i].topology)
        return given

    def _is_by_network(self, draw: Draw) -> bool:
        keys = self.probability
        if not (isinstance(keys, dict) and keys and all(isinstance(key, str) for key in keys)):
            return False
        are_labels = (find_nodes(graph, keys).max() >= 0 for graph in draw.topologies)
        return set(keys) <= set(draw.names) or not any(are_labels)

    def _drawn(self, given: Any, occasion: Occasion, index: int) -> Array:
        if isinstance(given, np.ndarray):
            return given
        network = occasion.draw.networks[index]
        if isinstance(given, Distribution):
            rng = occasion.stream(index).child(1).generator()
            drawn = given.sample(how_many(self.of, network.topology), rng=rng)
            return self._checked(drawn, network.topology)
        rng = occasion.seed.child(ALL_NETWORKS, self.step).generator()
        return self._checked(lambda _: values.call_with_rng(given, rng, network), network.topology)

    def _checked(self, given: values.Values, topology: Topology) -> Array:
        chance = resolve_for(self.of, "probability", given, topology)
        is_valid = (chance >= 0) & (chance <= 1)
        if not is_valid.all():
            first = int(is_valid.argmin())
            raise ValueError(
                f"probability of {name_of(self.of, topology, first)} is {chance[first]:.15g}. "
                "Give a number from 0 to 1."
            )
        return chance


def _parse(argument: str, given: Any) -> values.Values:
    parsed = values.parse(argument, given)
    if callable(parsed) and list(inspect.signature(parsed).parameters) == ["rng"]:
        raise TypeError(f"{argument} is a function of rng alone. Give one of (network, rng).")
    return number(argument, parsed, 0, 1) if isinstance(parsed, float) else parsed


def _wants_generator(given: values.Values | Callable[..., Any]) -> bool:
    """A second parameter with a default, as in `lambda graph, x=x: ...`, is not meant for it."""
    if not callable(given):
        return False
    parameters = inspect.signature(given).parameters
    required = [
        p
        for p in parameters.values()
        if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]
    return "rng" in parameters or len(required) > 1
