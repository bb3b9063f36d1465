"""The engine for systems that have rules, or networks that share no load.

A *rule* is a cause of failure other than an attack or shared load, such as a flow, a dependency or
being cut off (see `rules/base.py`). `RuledCascade` extends the engine that shares load node by
node. In each step it asks every rule who fails, lets the compiled kernels deliver the shared load,
and then fails the nodes that the rules named. Those hand on their load in the next step.

A node's *number* counts through all networks. The *ledger* holds a cascade's totals for each step
and network. A node's *service* is the share of its demand that it gets. A `RuleState` is what one
rule remembers in one cascade, and its `rule` is the fixed description. `FlowState` is that of a
flow, which computes all loads anew in each step. `BusState` fails a power grid's branches and
generators together with their bus. A `Decision` is the strategy's answer for one step: how the
released load is divided among networks.

A *draw* is one realisation of a system, with nothing left to chance. A *wave* is the part of an
attack that strikes one network at one step. A node's *slot* is its index in the kernels' arrays,
`self.nodes`, which pad each network (see `arrays.py`).
"""

from typing import Self

import numpy as np

from topocascade._support.jit import inner_kernel
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.engine.arrays import FAILED_SO_FAR, RELEASED
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.ledger import LOAD, RECEIVED, Stop, advancing
from topocascade.engine.state import Decision
from topocascade.model.draw import Draw
from topocascade.model.profile import Profile
from topocascade.rules.base import RuleState
from topocascade.rules.flow import BusState, FlowState, holds_buses


@inner_kernel
def _take_idle_step(rows: Array, matrices: Array, step: int, cursor: Array) -> None:
    """Take a step in which no load moves, and mark all failed nodes as having released theirs.

    Where no network shares load, this spares us compiling the kernels that deliver it. The first
    three arguments are the ledger's arrays and the step, which `advancing` gives every such kernel.
    `cursor` counts the nodes that have failed, and those of them that have released their load.
    """
    cursor[RELEASED] = cursor[FAILED_SO_FAR]


_advance_idly = advancing(_take_idle_step)


class RuledCascade(GraphCascade):
    """A cascade in which rules fail nodes, beside the load that is shared.

    All rules look at who was alive before a step, as the senders of shared load do, so their order
    decides only which of them a failure is put down to.

    Attributes:
        rules: The state of each of the draw's rules in this cascade.
        flows: Those of them that compute loads, which results report in place of shared ones.
        failed_by_rule: By step, and then in the order of `rules`, the nodes that each one failed.
        limiting: Those of the rules that can lower a live node's service.
        service_before: By step, the service that the rules read in it. It is empty if no rule
            limits service.
    """

    # Whether experiments should run a common first step once, and fork from it. A step's rules cost
    # far more than that would save. `fork` itself works all the same.
    forks = False

    def __init__(self, draw: Draw) -> None:
        super().__init__(draw)
        self._start_rules()

    def reset(self) -> None:
        super().reset()
        self._start_rules()

    def _start_rules(self) -> None:
        self.rules = [rule.start(self.draw) for rule in self.draw.rules]
        self.flows = [rule for rule in self.rules if isinstance(rule, FlowState)]
        self.failed_by_rule: dict[int, list[Array]] = {}
        self.limiting = [state for state in self.rules if state.rule.limits_service(self.draw)]
        self.service_before: dict[int, Array] = {}
        self.reseed(self.seed)

    def reseed(self, seed: Seed) -> None:
        super().reseed(seed)
        for state in self.rules:
            state.reseed(seed)

    def fork(self) -> Self:
        """Return a copy that goes on from here, with copies of the rules' memory and streams."""
        twin = super().fork()
        twin.rules = [state.fork() for state in self.rules]
        twin.flows = [state for state in twin.rules if isinstance(state, FlowState)]
        twin.failed_by_rule = self.failed_by_rule.copy()
        twin.limiting = [state for state in twin.rules if state.rule.limits_service(self.draw)]
        twin.service_before = self.service_before.copy()
        return twin

    def cut(self, network: int, edges: Array) -> None:
        """Remove these edges, and tell the rules that read this network."""
        super().cut(network, edges)
        for state in self.rules:
            if network in state.rule.networks and network in self.cuts.edges:
                state.follow(self.cuts)

    def is_stable(self) -> bool:
        """Return whether nothing more will fail, given that nothing has just failed.

        A rule may have yet to see the loads that the last step left, or may act after a delay.
        Before the first step the rules must be asked, since nodes may start cut off, for example.
        """
        if not super().is_stable() or self._has_unseen_change():
            return False
        alive = self.all_alive()
        if any(state.is_pending(self, alive) for state in self.rules):
            return False
        return self.step > 0 or not any(len(numbers) for numbers in self._failing_in(1))

    def _has_unseen_change(self) -> bool:
        """Return whether the last step changed a load or a service, and a rule reads those."""
        is_read = self.limiting or any(rule.sees_final_state for rule in self.draw.rules)
        if self.step == 0 or not is_read:
            return False
        if self.limiting and not np.array_equal(self.service(), self.service_before[self.step]):
            return True
        load_arrived = bool(self.ledger.rows[self.step, RECEIVED].any())
        return load_arrived or any(
            flow.changed_in(self.step, self.all_alive()) for flow in self.flows
        )

    def service(self) -> Array:
        """Return each node's service, by number, given the nodes and edges that are left now."""
        alive = self.all_alive()
        service = alive.astype(float)
        for state in self.limiting:
            state.lower_service(alive, service)
        return service

    def _failing_in(self, step: int) -> list[Array]:
        """Return for each rule the nodes that it fails in the step that is about to be taken."""
        if self.limiting:
            service = self.service_before[step] = self.service()
            for rule in self.rules:
                rule.note_service(service)
        alive = self.all_alive()
        return [state.failing_in(self, alive) for state in self.rules]

    def replay(self) -> "RuledCascade":
        """Return an intact cascade that repeats this one without asking the rules again."""
        return _RecordedCascade(self)

    def _ask_rules(self) -> list[Array]:
        """Return what each rule fails in the next step. They are asked only the first time."""
        step = self.step + 1
        if step not in self.failed_by_rule:
            self.failed_by_rule[step] = self._failing_in(step)
        return self.failed_by_rule[step]

    def _advance_with_loss(self, decision: Decision, stop: Stop) -> None:
        """Take one step, in which the share `loss` of the released load reaches nobody.

        The base class scales down the failed nodes' loads for the length of the step. The rules
        must see the whole loads, so they are asked first, and `advance` reuses their answer.
        """
        self._ask_rules()
        super()._advance_with_loss(decision, stop)

    def advance(self, decision: Decision, last: int, stop: Stop) -> int:
        """Take one step, and return its number.

        Other engines may run on to the step `last`, unless `stop` calls a collapse early. This one
        cannot, since the rules are asked before each step.
        """
        step, failing = self.step + 1, self._ask_rules()
        if any(self.draw.shares_load):
            super().advance(decision, step, stop)
        else:
            record = self.ledger.rows, self.ledger.matrices
            _advance_idly(*record, decision.matrix, self.step, step, stop, self.nodes.cursor)
        self.step = step
        for rule, numbers in zip(self.rules, failing, strict=True):
            self._fail_numbers(numbers, rule)
        return step

    def after_failures(self) -> None:
        """Fail the branches and generators of the buses that have just failed.

        `BaseCascade.steps` calls this once all the waves of the step have struck. A branch that is
        attacked in the same step as its bus thus counts as attacked, and not as lost with the bus.
        """
        for state in self.rules:
            if isinstance(state, BusState):
                self._fail_numbers(state.failing(self.all_alive(), self.step), state)

    def _fail_numbers(self, numbers: Array, state: RuleState) -> None:
        """Fail the nodes that a rule has named."""
        if len(numbers):
            # The numbers ascend, so each network's nodes lie together.
            bounds = np.searchsorted(numbers, self.draw.start)
            for j in np.flatnonzero(np.diff(bounds)).tolist():
                self.fail(j, numbers[bounds[j] : bounds[j + 1]] - self.draw.start[j], state)

    @property
    def served(self) -> float:
        """The share of demand that is served.

        The demands of rules and of networks have no common unit, so it is the mean of their shares.
        """
        if self.draw.serves_nodes:  # there is no shared load, flow or demand, so count nodes
            return float(self.survivors.sum() / self.ledger.sizes.sum())
        serving = [state for state in self.rules if state.rule.reports_served]
        if not serving:
            return super().served
        alive = self.all_alive()
        shares = [state.served(alive) for state in serving] + list(self.demand_served().values())
        return sum(shares) / len(shares)

    def demand_served(self) -> dict[int, float]:
        """Return the share of its demand that is met, for each network that has `demand=`."""
        if not (self.limiting and self.draw.demands):
            return super().demand_served()
        service, start = self.service(), self.draw.start
        return {
            i: float((demand * service[start[i] : start[i + 1]]).sum() / demand.sum())
            for i, demand in self.draw.demands.items()
        }

    def served_in(self, network: int) -> float:
        """Return the served share of one network's demand, which may be that of its flow.

        Flows are the rules that report a served share, and a network has at most one flow, which
        is `serving[0]`. A flow over several networks has one share for all of them. Such a network
        has a share of its own only if it has `demand=`, or holds the buses, where a grid's demand
        lies.
        """
        serving = [s for s in self.rules if s.rule.reports_served and network in s.rule.networks]
        if not serving:
            return super().served_in(network)
        if network in self.draw.demands and len(serving[0].rule.networks) > 1:
            return super().served_in(network)  # the demand that is the network's alone
        if holds_buses(self.draw.topologies[network]) and (found := self._flow_of(network)):
            flow, span = found
            return flow.served_at_buses(self.all_alive(), span)
        if len(serving[0].rule.networks) > 1:
            raise ValueError(
                f"Network {self.names[network]!r} shares its flow with other networks, so no "
                "served share is its own. Measure 'served'."
            )
        # As in `served`, a network that has both a flow and a demand gets the mean of the two.
        shares = [state.served(self.all_alive()) for state in serving]
        if network in self.draw.demands:
            shares.append(super().served_in(network))
        return sum(shares) / len(shares)

    def _flow_of(self, network: int) -> tuple[FlowState, slice] | None:
        """Return a network's flow and where its nodes lie in that flow's numbering, or None."""
        for rule in self.flows:
            if network in rule.flow.networks:
                place = rule.flow.networks.index(network)
                return rule, slice(*rule.flow.graph.start[place : place + 2])
        return None

    def actual(self, network: int, reach: float) -> Profile:
        """Return the live nodes' distribution of free space and load, from their flow if any.

        It need be exact only for the nodes whose free space is at most `reach`.
        """
        if (flow_and_span := self._flow_of(network)) is None:
            return super().actual(network, reach)
        (rule, span), alive = flow_and_span, self.alive(network)
        load = rule.load_in(self.step)[span][alive]
        return Profile.from_nodes(rule.capacity[span][alive] - load, load, reach)

    def outcome(self, network: int) -> tuple[Array, Array]:
        """Return each node's last load, shared or of a flow, and its step of failure, or -1."""
        load, failed_at = super().outcome(network)
        if (flow_and_span := self._flow_of(network)) is not None:
            rule, span = flow_and_span
            load = rule.last_loads(self.failure_steps(), self.step)[span]
        return load, failed_at

    # Rules read the next two in every step, so they spare the work of `outcome`.

    def loads(self, network: int) -> Array:
        """Return each node's present load, or for a failed node its last, in a new array."""
        if self._flow_of(network) is not None:
            return super().loads(network)  # which calls `outcome` above, and so reads the flow
        # `offset` is load that all of a network's live nodes have received alike. `order` lists the
        # failed nodes' slots, and `held` the load that each had when it failed.
        load: Array = self.nodes.load + self.nodes.offset[network]
        n_failed = self.nodes.cursor[FAILED_SO_FAR]
        load[self.nodes.order[:n_failed]] = self.nodes.held[:n_failed]
        return load[self.span(network)]

    def just_failed(self, network: int) -> Array:
        """Return a mask of a network's nodes that failed in the current step."""
        failed_now = np.zeros(len(self.nodes.load), dtype=bool)
        failed_now[self.releasing()[0]] = True  # the slots of those yet to hand on their load
        return failed_now[self.span(network)]

    def history(self) -> Array:
        """Return the ledger's rows, with the total load that each flow gave its live nodes."""
        rows, failed_at = super().history(), self.failure_steps()
        for rule in self.flows:
            fell_at, start = failed_at[rule.numbers], rule.flow.graph.start
            for step in range(len(rows)):
                standing = np.where((fell_at < 0) | (fell_at > step), rule.load_in(step), 0.0)
                rows[step, LOAD, list(rule.flow.networks)] = np.add.reduceat(standing, start[:-1])
        return rows

    def peak_loading(self) -> float:
        """Return the highest ratio of load to capacity among nodes whose load has risen, or 0.

        A load, shared or of a flow, has risen if it is above that in the intact system. A flow's
        `unchanged_below` is that intact load, with a margin for the solver's rounding.
        """
        peak = super().peak_loading() if any(self.draw.shares_load) else 0.0
        for rule in self.flows:
            load = rule.load_in(self.step)
            risen = np.flatnonzero(load > rule.flow.unchanged_below)
            with np.errstate(divide="ignore"):
                peak = max(peak, float((load[risen] / rule.capacity[risen]).max(initial=0)))
        return peak


class _RecordedCascade(RuledCascade):
    """Repeats a finished cascade from the record of what its rules failed.

    No rule is asked again, since one that draws random numbers would give another answer. Only the
    sharing of load, which is deterministic, is computed a second time.
    """

    def __init__(self, original: RuledCascade) -> None:
        self._original = original
        super().__init__(original.draw)

    def _start_rules(self) -> None:
        self.rules, self.flows = self._original.rules, self._original.flows
        self.failed_by_rule = {}
        self.limiting, self.service_before = self._original.limiting, self._original.service_before

    def service(self) -> Array:
        if not self.limiting:
            return super().service()
        # The service after this step is what the rules read before the next. If there is no such
        # record, this is the original's last step, and its present service is the answer.
        recorded = self.service_before.get(self.step + 1)
        return self._original.service() if recorded is None else recorded

    def fork(self) -> Self:
        raise ValueError(
            "A state from result.state_at cannot be forked in this system, since a result does not "
            "keep what its flows and other rules remembered at each step. Step a Cascade to that "
            "point, and fork it."
        )

    def reseed(self, seed: Seed) -> None:
        """The rules belong to the original, whose streams must stay as they are."""
        GraphCascade.reseed(self, seed)

    def _failing_in(self, step: int) -> list[Array]:
        return self._original.failed_by_rule[step]

    def cut(self, network: int, edges: Array) -> None:
        """The rules belong to the original, and have followed its cuts already."""
        GraphCascade.cut(self, network, edges)

    def is_stable(self) -> bool:
        return self.step >= self._original.step
