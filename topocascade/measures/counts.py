"""The built-in measures that need only the counts that a cascade keeps as it runs.

They are the surviving fraction of the nodes, the share that is still served, the number of nodes
that failed beyond the attack, and the number of steps. `cascade.survivors` has the number of live
nodes in each network, and `cascade.ledger.sizes` the number that each began with. (The ledger is
the cascade's record of totals.) In the mean field, which predicts averages, survivors need not be
whole numbers. A function that is given the index of a `network` measures that network alone.

Experiments also call `warn_if_blind_to_cuts` before they start, since an attack on edges can leave
all these measures unchanged.
"""

import math
from collections.abc import Iterable, Sequence

from topocascade._support.checks import listing, warn
from topocascade._support.warning_classes import ModelWarning
from topocascade.attacks.base import Attack, networks_only_cut
from topocascade.engine.loop import BaseCascade
from topocascade.measures.base import BuiltIn, HarmlessValue, Measure
from topocascade.model.system import System
from topocascade.rules.catalogue import a_rule_reads_edges


def surviving_fraction(cascade: BaseCascade, network: int | None = None) -> float:
    """Return the fraction of the nodes that are alive."""
    if network is not None:
        return float(cascade.survivors[network] / cascade.ledger.sizes[network])
    # With one number for each network, Python's sum takes a tenth of NumPy's time.
    return float(sum(cascade.survivors.tolist()) / sum(cascade.ledger.sizes.tolist()))


def served(cascade: BaseCascade, network: int | None = None) -> float:
    """Return the share of the demand that is still met, from 0 to 1.

    The cascade computes it, since what counts as demand depends on the model:

    - Where flows or networks have a demand, it is the unweighted mean of their served shares.
    - Otherwise, under load sharing, it is 1 - lost load / initial load, over all networks. It stays
      at 1 while survivors take over all the load of the failed nodes.
    - With neither demand nor load, it is the surviving fraction.
    """
    return cascade.served if network is None else cascade.served_in(network)


def failed_beyond_attack(cascade: BaseCascade, network: int | None = None) -> float:
    """Return the number of nodes that the cascade has failed, without those that were attacked."""
    sizes, survivors = cascade.ledger.sizes, cascade.survivors
    if network is None:
        failed = sizes.sum() - survivors.sum() - sum(cascade.attacked_in.values())
    else:
        failed = sizes[network] - survivors[network] - cascade.attacked_in.get(network, 0)
    # In the mean field these are floats, and rounding error can take the difference below 0.
    return max(float(failed), 0.0)


def steps(cascade: BaseCascade) -> float:
    """Return the number of steps after the attack."""
    return float(cascade.step)


def _any_number_of_steps(unattacked: BaseCascade) -> HarmlessValue:
    """Say that steps are no harm in themselves: even an attack that does not spread takes some."""
    return lambda nodes: math.inf


# The keywords say what experiments may assume (see `base.MeasureTraits`):
# - zero_in_collapse: it is 0 once no node is alive.
# - at_most_survivors: it never exceeds the surviving fraction. `served` can, as few nodes may carry
#   all the load.
# - blind_to_cuts: it does not look at edges, and sees a cut only if a rule of failure, such as a
#   flow, turns it into failed nodes or lost service.
# - in_mean_field: it is a share that the mean field predicts. `failed` is a count, and no share.
# - outcome: its name among the values that `contingencies` can get without running a cascade.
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
STEPS = BuiltIn(
    steps,
    "steps",
    worse="higher",
    bounds=(0, math.inf),
    blind_to_cuts=True,
    if_harmless=_any_number_of_steps,
)


def warn_if_blind_to_cuts(
    system: System, attacks: Sequence[Attack], measures: Iterable[Measure]
) -> None:
    """Warn if edges alone are attacked, and none of the measures could notice.

    A cut has consequences only through a rule of failure that reads edges, such as a flow or the
    need to stay connected. Load sharing is no such rule: only a failed node releases load.
    `measures` must hold at least one.
    """
    # The names of the attacked networks. The list is empty if any of the attacks takes nodes.
    cut = networks_only_cut(attacks, system)
    if not cut:
        return
    networks, measures = {name: system.networks[name] for name in cut}, list(measures)
    # At least one of them must be without load. If all have a load, the user is warned by
    # `attacks.waves.warn_if_cuts_do_nothing`, whose advice suits that case.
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
