"""The built-in measures of a single network, such as `"served_water"` or `"failed_A"`.

The name is that of a measure, an underscore, and the name of a network. The whole system cascades
as always, and then that network alone is measured: shares are of its own nodes, pairs or demand.

A measure is looked up before the system is known, so it finds its network when it is first read.
The measures' own functions do the work, given the network's index as `network`.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from topocascade._support.checks import suggest
from topocascade._support.types import Array
from topocascade.attacks.resolving import Schedule
from topocascade.attacks.waves import Wave
from topocascade.engine.loop import BaseCascade, SimulatedCascade
from topocascade.measures.base import BuiltIn, HarmlessValue
from topocascade.measures.components import MUTUAL_COMPONENT
from topocascade.measures.counts import SERVED, STEPS, SURVIVING_FRACTION
from topocascade.model.draw import Draw

ONLY_OF_SYSTEMS = {
    MUTUAL_COMPONENT: "the mutual component lies in all networks at once",
    STEPS: "all networks take their steps together",
}
"""The measures that have no meaning for one network, each with the reason."""


@cache  # so that one name always gives the same measure
def of_network(measure: BuiltIn, name: str) -> BuiltIn:
    """Return a built-in measure, restricted to the network with this name."""
    full_name, traits = f"{measure.name}_{name}", measure._traits
    if measure in ONLY_OF_SYSTEMS:
        raise ValueError(
            f"{full_name!r} would measure one network, but {ONLY_OF_SYSTEMS[measure]}. "
            f"Measure {measure.name!r}."
        )

    def restricted(function: Callable[..., Any] | None) -> Any:
        return function and partial(_call_for_network, function, full_name, name)

    if_harmless = traits.if_harmless
    if traits.at_most_survivors or measure is SERVED:
        if_harmless = partial(_less_own_share, measure)
    # The other traits are about the whole system. For example, one network's share of survivors
    # may well exceed the system's.
    return BuiltIn(
        restricted(measure.function),
        full_name,
        measure.worse,
        measure.bounds,
        zero_in_collapse=traits.zero_in_collapse,
        blind_to_cuts=traits.blind_to_cuts,
        in_mean_field=traits.in_mean_field,
        nan_means=traits.nan_means,
        curve=restricted(_survivors_curve if measure is SURVIVING_FRACTION else traits.curve),
        if_harmless=restricted(if_harmless),
    )


def _call_for_network(
    function: Callable[..., Any], measure: str, name: str, source: BaseCascade | Draw, *more: Any
) -> Any:
    """Call a measure's function on a cascade or a draw, with the index of the named network."""
    if name not in source.names:
        raise ValueError(
            f"The measure {measure!r} is that of a network {name!r}, and there is none. "
            f"{suggest(name, source.names)}"
        )
    return function(source, *more, network=source.names.index(name))


def _survivors_curve(draw: Draw, waves: Sequence[Wave], sizes: Array, network: int) -> Array:
    """Return a network's surviving fraction at each attack size, where nothing spreads."""
    return np.asarray(Schedule(draw, waves, sizes).survivors(network) / draw.sizes[network])


def _less_own_share(measure: BuiltIn, unattacked: SimulatedCascade, network: int) -> HarmlessValue:
    """Return the value of a share of a network's nodes, if it loses only those that are attacked.

    `served` is such a share only in a network without load or demand. In any other, all service
    that is lost counts as harm.
    """
    function: Callable[..., float] = measure.function
    draw, intact = unattacked.draw, function(unattacked, network)
    has_flow = any(network in flow.networks for flow in draw.flows)
    if measure is SERVED and (has_flow or network in draw.demands or draw.shares_load[network]):
        return lambda nodes: intact
    size = int(draw.sizes[network])
    return lambda nodes: intact - int(np.count_nonzero(draw.network_of(nodes) == network)) / size
