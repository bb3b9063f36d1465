"""The list of the kinds of rules, and what follows from it for a system that is not yet drawn.

A rule is a cause of failure other than an attack or shared load (see `base.py`). This is the only
place that lists their kinds. Other code asks for a system's rules, and goes by what they declare.
"""

from collections.abc import Iterable

from topocascade.model.system import System
from topocascade.rules.base import CascadeRule
from topocascade.rules.connectivity import ConnectivityRule
from topocascade.rules.dependency import DependencyRule
from topocascade.rules.flow import BusRule, FlowRule
from topocascade.rules.network_rules import NetworkRule
from topocascade.rules.supply import SupplyRule

# A node that several rules would fail in one step is put down to the first, after shared load.
RULE_KINDS: tuple[type[CascadeRule], ...] = (
    FlowRule,
    BusRule,
    SupplyRule,
    DependencyRule,
    ConnectivityRule,
    NetworkRule,
)


def rules_of(system: System) -> list[CascadeRule]:
    """Return all the rules of a system, in the order in which they act."""
    return [rule for kind in RULE_KINDS for rule in kind.declared_in(system)]


def nothing_spreads(system: System) -> bool:
    """Return whether only an attack can fail a node, since there are neither loads nor rules."""
    has_load = any(network.load is not None for network in system.networks.values())
    return not has_load and not rules_of(system)


def a_rule_reads_edges(system: System, names: Iterable[str]) -> bool:
    """Return whether any rule would notice a cut edge in one of these networks."""
    networks = {system.names.index(name) for name in names}
    return any(networks.intersection(rule.networks) for rule in rules_of(system))
