"""The rules of docs/model.md in plain Python. It shares no code with the package.

A node is a pair (network, index).
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field


@dataclass
class Case:
    sizes: list
    edges: list  # by network: (u, v, weight) triples, or None for a complete network
    directed: list
    load: dict
    capacity: dict
    links: list | None = None
    fallback: str = "network"
    sharing: str = "equal"
    waves: list = field(default_factory=list)  # (step, nodes in order, how many of the living)
    dependencies: list = field(default_factory=list)  # (node, one of its supporters)
    connected: dict = field(default_factory=dict)  # by network: True, or a list of source nodes
    # (networks, solve) pairs. solve(live nodes) gives their loads by node, and the share served.
    flows: list = field(default_factory=list)
    unloaded: list = field(default_factory=list)  # the networks that have no load or flow
    cuts: list = field(
        default_factory=list
    )  # (step, pairs of nodes in order, how many of those left)
    demand: dict = field(default_factory=dict)  # by network: a list in node order
    loss: float = 0
    rules: dict = field(default_factory=dict)  # by network: (name, value) pairs, as in `marks`


class Reference:
    def __init__(self, case):
        self.case = case
        self.networks = range(len(case.sizes))
        self.load = dict(case.load)
        self.failed_at = {}
        self.senders = {}  # by overloaded node: what each sender gave it in its last step
        self.cut_at = {}  # by edge
        self.lost = 0.0
        self.step = 0
        self.strained_for = defaultdict(int)  # by node and place of the rule: steps in a row
        self.reasons = {}  # by node that a rule failed
        self.closed = {i for networks, _ in case.flows for i in networks} | set(case.unloaded)
        self.out = {node: defaultdict(float) for node in case.load}  # neighbour -> weight
        for i, edges in enumerate(case.edges):
            if edges is None:
                edges = [(u, v, 1) for u in range(case.sizes[i]) for v in range(u)]
            for u, v, weight in edges:
                if u != v:
                    self.out[i, u][i, v] += weight
                    if not case.directed[i]:
                        self.out[i, v][i, u] += weight

    def alive(self, network):
        return [node for node in self.load if node[0] == network and node not in self.failed_at]

    def sent(self, node):
        """What a failed node hands on."""
        return self.load[node] * (1 - self.case.loss)

    def linked(self, node, network):
        if network == node[0]:
            return {node}
        if self.case.links is None:
            return {(network, node[1])} & set(self.load)
        ends = [b if a == node else a for a, b in self.case.links if node in (a, b)]
        return {end for end in ends if end[0] == network}

    def reaches(self, node, network):
        if node[0] in self.closed or network in self.closed:
            return False
        complete = self.case.edges[network] is None and self.case.links != []
        return complete or bool(self.linked(node, network))

    def open_networks(self, node):
        return [j for j in self.networks if self.reaches(node, j) and self.alive(j)]

    def joined_networks(self, network):
        pairs = [{v[0], j} for v in self.load for j in self.networks if self.reaches(v, j)]
        joined = {network}
        for _ in self.networks:
            joined = joined.union(*(pair for pair in pairs if pair & joined))
        return joined

    def shares(self, node, row):
        """Rule 6."""
        is_open = self.open_networks(node)
        weights = {j: row[j] for j in is_open}
        if not any(weights.values()):
            weights = {j: len(self.alive(j)) for j in is_open or self.joined_networks(node[0])}
        return {j: weight / sum(weights.values()) for j, weight in weights.items() if weight}

    def weight(self, receiver, anchors):
        rule, capacity = self.case.sharing, self.case.capacity[receiver]
        if rule == "free_space":
            free = capacity - self.load[receiver]
            return free if free >= 1e-12 * capacity else 0
        if rule == "degree":
            into = sum(receiver in neighbours for neighbours in self.out.values())
            return len(self.out[receiver]) + into * self.case.directed[receiver[0]]
        if rule == "weight":
            weights = [self.out[a][receiver] for a in anchors if receiver in self.out[a]]
            own = [w for v in self.out if v[0] == receiver[0] for w in self.out[v].values()]
            finite = [w for w in own if w < math.inf] or [1]
            return max(weights + [sum(finite) / len(finite)] * (receiver in anchors))
        return capacity if rule == "capacity" else 1

    def near(self, node, network):
        """Rule 4: the nodes that receive, if they are alive."""
        if self.case.edges[network] is None:
            return set(self.alive(network))
        anchors = self.linked(node, network)
        return anchors | {v for anchor in anchors for v in self.out[anchor]}

    def choices(self, node):
        """The live receivers in all open networks, among which a route divides the load."""
        near = {v for j in self.open_networks(node) for v in self.near(node, j)}
        return near - set(self.failed_at)

    def receivers(self, node, network):
        """Rule 4, and the nearest nodes of rule 5: each receiver's fraction."""
        anchors, alive = self.linked(node, network), set(self.alive(network))
        near = self.near(node, network)
        weights = {receiver: self.weight(receiver, anchors) for receiver in near & alive}
        while not weights and self.case.fallback == "nearest":
            further = near | {v for u in near for v in self.out[u]}
            if further == near:
                break
            near, weights = further, dict.fromkeys(further & alive, 1)
        if weights and max(weights.values()) in (0, math.inf):
            weights = {v: float(w == max(weights.values())) for v, w in weights.items()}
        return {receiver: w / sum(weights.values()) for receiver, w in weights.items()}

    def deliveries(self, rows):
        """What each live node gets from whom, and what is lost, if each node uses its row.

        In place of a row, a node may have a dict with a weight for each of its `choices`.
        """
        incoming, lost = defaultdict(lambda: defaultdict(float)), 0.0
        for node, row in rows.items():
            lost += self.load[node] * self.case.loss
            if isinstance(row, dict):
                for receiver, weight in row.items():
                    incoming[receiver][node] += self.sent(node) * weight / sum(row.values())
                continue
            shares = self.shares(node, row)
            if not shares:
                lost += self.sent(node)
            for network, share in shares.items():
                amount, receivers = self.sent(node) * share, self.receivers(node, network)
                for receiver, fraction in receivers.items():
                    incoming[receiver][node] += amount * fraction
                if not receivers and self.case.fallback == "network":
                    for receiver in self.alive(network):
                        incoming[receiver]["fallback"] += amount / len(self.alive(network))
                elif not receivers:
                    lost += amount
        return incoming, lost

    def overloaded(self, node, load):
        return load > self.case.capacity[node] * (1 + 1e-12)

    def search(self, start, both_ways):
        """The live nodes that these reach."""
        alive = set(self.load) - set(self.failed_at)
        found = set(start) & alive
        while True:
            more = {v for u in found for v in self.out[u]}
            if both_ways:
                more |= {u for u in alive if found & set(self.out[u])}
            if more & alive <= found:
                return found
            found |= more & alive

    def cut_off(self):
        for network, sources in self.case.connected.items():
            alive = sorted(self.alive(network))
            if sources is True:  # of equal components, max takes the first
                kept = max((self.search([v], True) for v in alive), key=len, default=set())
            else:
                kept = self.search(sources, False)
            yield from set(alive) - kept

    def unsupported(self):
        supported = {v for v, needed in self.case.dependencies if needed not in self.failed_at}
        return {v for v, _ in self.case.dependencies} - supported - set(self.failed_at)

    def is_strained(self, node, share):
        return self.load[node] > share * self.case.capacity[node]

    def marks(self, node, place, name, value):
        """Whether one of a network's `rules=` fails this live node in the coming step."""
        neighbours = [u for u in self.out if node in self.out[u]]
        failed = [u for u in neighbours if u in self.failed_at]
        if name == "share":
            return bool(failed) and len(failed) / len(neighbours) >= value
        if name == "count":
            return len(failed) >= value
        if name == "core":
            return len(neighbours) - len(failed) < value
        if name == "contagion":  # with a probability of 0 or 1
            return value == 1 and any(self.failed_at[u] == self.step for u in failed)
        steps = self.strained_for[node, place] + 1 if self.is_strained(node, value) else 0
        self.strained_for[node, place] = steps
        return steps >= 3  # "fatigue"

    def asked_rules(self):
        """Each live node with each rule of its network."""
        for network, rules in self.case.rules.items():
            for place, (name, value) in enumerate(rules):
                for node in self.alive(network):
                    yield node, place, name, value

    def rules_go_on(self, loads_changed):
        """Whether `rules=` call for another step, although nothing has just failed."""
        pending = any(
            name == "fatigue" and self.is_strained(node, value)
            for node, _, name, value in self.asked_rules()
        )
        return bool(self.case.rules) and (self.step == 0 or loads_changed or pending)

    def solve_flows(self):
        """Each flow's loads by node, and its share of demand served."""
        return [
            solve({node for i in networks for node in self.alive(i)})
            for networks, solve in self.case.flows
        ]

    def cut_edges(self):
        """Cut the edges that are due. Returns whether there were any."""
        for step, order, count in self.case.cuts:
            if step == self.step:
                for u, v in [(u, v) for u, v in order if v in self.out[u]][:count]:
                    self.cut_at[u, v] = step
                    del self.out[u][v]
                    if not self.case.directed[u[0]]:
                        del self.out[v][u]
        return self.step in self.cut_at.values()

    def run(self, choose_rows):
        """`choose_rows(self, failed)` gives each failed node its row of the coupling."""
        loads_changed = False
        while True:
            for step, order, count in self.case.waves:
                if step == self.step:
                    living = [node for node in order if node not in self.failed_at]
                    self.failed_at |= dict.fromkeys(living[:count], step)
            has_cut = self.cut_edges()
            failed = [node for node, step in self.failed_at.items() if step == self.step]
            releasing = [node for node in failed if node[0] not in self.closed]
            if len(self.failed_at) == len(self.load):
                self.lost += sum(self.load[node] for node in releasing)
                return self
            doomed = dict.fromkeys(self.cut_off(), "cut_off")
            doomed |= dict.fromkeys(self.unsupported(), "dependency")
            is_due = any(step > self.step for step, _, _ in self.case.waves + self.case.cuts)
            if not (failed or doomed or has_cut or is_due or self.rules_go_on(loads_changed)):
                return self
            for node, place, name, value in self.asked_rules():
                if self.marks(node, place, name, value):
                    doomed.setdefault(node, name)
            loads_before = dict(self.load)
            self.step += 1
            for loads, _ in self.solve_flows():
                self.load |= loads
                doomed |= {v: "flow" for v in loads if self.overloaded(v, loads[v])}
            incoming, lost = self.deliveries(choose_rows(self, releasing))
            self.lost += lost
            for node, senders in incoming.items():
                self.load[node] += sum(senders.values())
                if self.overloaded(node, self.load[node]):
                    self.failed_at[node], self.senders[node] = self.step, senders
            loads_changed = self.load != loads_before
            for node, reason in doomed.items():
                if node not in self.failed_at:
                    self.failed_at[node], self.reasons[node] = self.step, reason

    def served(self):
        shares = [served for _, served in self.solve_flows()]
        for i, demand in self.case.demand.items():
            shares.append(sum(demand[v] for _, v in self.alive(i)) / sum(demand))
        if shares:
            return sum(shares) / len(shares)
        if len(self.failed_at) == len(self.load) or len(self.closed) == len(self.networks):
            return 1 - len(self.failed_at) / len(self.load)
        return 1 - self.lost / (sum(self.case.load.values()) or 1)


def fixed(matrix):
    return lambda cascade, failed: {node: matrix[node[0]] for node in failed}


def recorded(matrices):
    return lambda cascade, failed: fixed(matrices[cascade.step - 1])(cascade, failed)


def by_size(cascade, failed):
    return {node: [len(cascade.alive(j)) for j in cascade.networks] for node in failed}


def routed(weigh):
    """`weigh(cascade, sender, receiver)` is a route's weight. With no receiver, SBD's row holds."""

    def choose(cascade, failed):
        return {
            node: {v: weigh(cascade, node, v) for v in cascade.choices(node)} or row
            for node, row in by_size(cascade, failed).items()
        }

    return choose


def _splits(networks, units):
    if len(networks) == 1:
        return [{networks[0]: units}]
    rests = ((n, _splits(networks[:-1], units - n)) for n in range(units + 1))
    return [rest | {networks[-1]: n} for n, some in rests for rest in some]


def local_swo(cascade, failed, passes=1):
    """LocalSWO without bounds: each node tries every split of its load into sixteenths."""
    living = [node for j in cascade.networks for node in cascade.alive(j)]
    carriers = [node for node in living if node[0] not in cascade.closed]
    total_load = sum(cascade.load[node] for node in carriers) + sum(map(cascade.sent, failed))
    cushion = 0.15 * total_load / max(len(carriers), 1)
    planned, rows = dict(cascade.load), {node: [0.0] * len(cascade.networks) for node in failed}

    def assign(node, sign):
        for j, share in enumerate(rows[node]):
            for receiver, fraction in cascade.receivers(node, j).items():
                planned[receiver] += sign * cascade.sent(node) * share * fraction

    def cost(node, j, share):
        amount, receivers = cascade.sent(node) * share, cascade.receivers(node, j)
        last_resort = (cascade.case.sharing, cascade.case.fallback) == ("free_space", "network")
        total = 0 if receivers else amount * (100 if last_resort else 1)
        for receiver, fraction in receivers.items():
            load, extra = planned[receiver], amount * fraction
            room = cascade.case.capacity[receiver] * (1 + 1e-12) - load
            z = extra / (abs(room) + cushion)
            total += (
                extra if room < 0 else 0.7 * load * (z + z * z) + (load + extra) * (extra > room)
            )
        return (
            total + 1e-9 * cascade.sent(node) * (share - len(cascade.alive(j)) / len(living)) ** 2
        )

    for node in sorted(failed, key=lambda node: (-cascade.case.capacity[node], node)) * passes:
        networks = cascade.open_networks(node)
        if networks and cascade.sent(node) > 0:
            assign(node, -1)
            costs = {j: [cost(node, j, units / 16) for units in range(17)] for j in networks}
            totals = [(sum(costs[j][n] for j, n in s.items()), s) for s in _splits(networks, 16)]
            least = min(total for total, _ in totals)
            best = next(split for total, split in totals if total <= least * (1 + 1e-13))
            rows[node] = [best.get(j, 0) / 16 for j in cascade.networks]
            assign(node, 1)
    return rows
