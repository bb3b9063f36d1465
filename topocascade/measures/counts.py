"""The built-in measures that need only the counts that a cascade keeps as it runs.

They are the surviving fraction of the nodes, the share that is still served, and the number of
nodes that failed beyond the attack. The keywords of each `BuiltIn` are explained in
`base.MeasureTraits`.
"""

import math
from collections.abc import Iterable, Sequence

from topocascade._support.checks import listing, warn
from topocascade._support.warning_classes import ModelWarning
from topocascade.attacks.base import Attack, networks_only_cut
from topocascade.engine.loop import BaseCascade
from topocascade.measures.base import BuiltIn, Measure
from topocascade.model.system import System
from topocascade.rules.catalogue import a_rule_reads_edges


def surviving_fraction(cascade: BaseCascade) -> float:
    """Return the fraction of all nodes, in all networks, that are alive."""
    # On so few numbers, Python's sum takes a tenth of NumPy's time.
    return float(sum(cascade.survivors.tolist()) / sum(cascade.ledger.sizes.tolist()))


def served(cascade: BaseCascade) -> float:
    return cascade.served


def failed_beyond_attack(cascade: BaseCascade) -> float:
    """Return the number of nodes that the cascade has failed, without those that were attacked."""
    failed = cascade.ledger.sizes.sum() - cascade.survivors.sum()
    return max(float(failed - cascade.attacked), 0.0)  # the mean field's counts are rounded


SURVIVING_FRACTION = BuiltIn(
    surviving_fraction,
    "surviving_fraction",
    zero_in_collapse=True,
    at_most_survivors=True,
    blind_to_cuts=True,
    in_mean_field=True,
    outcome="surviving_fraction",
)
SERVED = BuiltIn(
    served,
    "served",
    zero_in_collapse=True,
    blind_to_cuts=True,
    in_mean_field=True,
    outcome="served",
)
FAILED = BuiltIn(
    failed_beyond_attack,
    "failed",
    worse="higher",
    bounds=(0, math.inf),
    blind_to_cuts=True,
    outcome="failed",
)


def warn_if_blind_to_cuts(
    system: System, attacks: Sequence[Attack], measures: Iterable[Measure]
) -> None:
    """Warn if edges alone are attacked, and none of the measures could notice.

    In a network with no load, flow or need to stay connected, cutting an edge fails no node.
    """
    cut = networks_only_cut(attacks, system)
    if not cut:
        return
    networks, measures = {name: system.networks[name] for name in cut}, list(measures)
    # Where all the networks share load, `warn_if_cuts_do_nothing` gives its own warning.
    if (
        any(network.load is None for network in networks.values())
        and not a_rule_reads_edges(system, networks)
        and all(measure._traits.blind_to_cuts for measure in measures)
    ):
        warn(
            f"Cutting edges fails no node of {listing(networks)}, so {measures[0].name} cannot "
            "change. Give measure='largest_component' or 'efficiency', or connected= to the "
            "network, which fails the nodes that are cut off.",
            ModelWarning,
        )
