"""The rule of a DC cascade, written as it reads: dense matrices, and a fresh solve for each island.

It starts from a PYPOWER dict, and shares no code with the package.
"""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np


@dataclass
class Unit:
    bus: int
    supply: float
    demand: float
    most: float = 0
    row: int | None = None  # a generator's row in the case, from 1
    running: bool = True


@dataclass
class Branch:
    start: int
    end: int
    susceptance: float
    shift: float


def unit(bus, power, most=0, row=None):
    """Negative demand counts as supply, and negative generation as demand."""
    return Unit(bus, max(power, 0), max(-power, 0), most, row)


class ReferenceGrid:
    """A grid in a cascade. Each island of the intact case has a reference bus with a generator.

    Attributes:
        flow: The MW on each live branch, by its row from 1.
    """

    def __init__(self, case, *, reserve=True):
        self.reserve = reserve
        bus_type = {number: kind for number, kind, *_ in case["bus"]}
        self.branches = {}
        for row, values in enumerate(case["branch"], start=1):
            start, end, _, x, _, _, _, _, tap, shift, status = values[:11]
            if status and 4 not in (bus_type[start], bus_type[end]):
                susceptance = case["baseMVA"] / (x * (tap or 1))
                self.branches[row] = Branch(start, end, susceptance, np.radians(shift))
        self.buses = {bus for b in self.branches.values() for bus in (b.start, b.end)}

        # Rows of bus, power, the most that it can rise to, and for a generator its row.
        generators = enumerate(case["gen"], start=1)
        powers = [[gen[0], gen[1], gen[8], row] for row, gen in generators if gen[7] > 0]
        for start, end, status, sent, *_, fixed_loss, loss_per_mw in case.get("dcline", []):
            if status:
                powers += [[start, -sent, 0], [end, sent - fixed_loss - loss_per_mw * sent, 0]]
        powers += [[number, -pd - gs, 0] for number, _, pd, _, gs, *_ in case["bus"]]
        powers = [row for row in powers if row[0] in self.buses]

        self.units = [unit(*row) for row in powers]
        fixed = {bus[0]: np.radians(bus[8]) for bus in case["bus"] if bus[1] == 3}
        self.flow = {}
        for island in self.islands():
            self.solve(island, {bus: angle for bus, angle in fixed.items() if bus in island})
        for bus in self.buses & fixed.keys():
            first = next(row for row in powers if row[0] == bus)
            first[1] += self.outflow(bus) - self.injection(bus)
        self.units = [unit(*row) for row in powers]
        self.intact_units = [replace(u) for u in self.units]
        self.full_demand = sum(u.demand for u in self.units)

    @property
    def served(self):
        demand = sum(u.demand for u in self.units)
        return demand / self.full_demand if self.full_demand > 1e-7 else 1

    def service(self, bus):
        """The share of a live bus's demand that is left, or without any, whether it has power."""
        running = [
            (u, was) for u, was in zip(self.units, self.intact_units, strict=True) if u.running
        ]
        wanted = sum(was.demand for u, was in running if u.bus == bus)
        if wanted > 1e-7:
            return sum(u.demand for u, _ in running if u.bus == bus) / wanted
        island = next(island for island in self.islands() if bus in island)
        return any(max(u.supply, was.supply) > 1e-7 for u, was in running if u.bus in island)

    def fail(self, rows, buses=(), generators=()):
        for u in self.units:
            if u.bus in buses or u.row in generators:
                u.supply, u.demand, u.most, u.running = 0, 0, 0, False
        for row in rows:
            del self.branches[row], self.flow[row]
        for island in self.islands() if rows or buses or generators else []:
            units = [u for u in self.units if u.bus in island]
            self.balance(units)
            self.solve(island, {min(island): 0})
            if sum(u.supply for u in units) < 1e-7:
                self.flow.update({row: 0 for row, b in self.branches.items() if b.start in island})

    def balance(self, units):
        supply = sum(u.supply for u in units)
        demand = sum(u.demand for u in units)
        if supply > demand:
            for u in units:
                u.supply *= demand / supply
            return
        room = sum(max(u.most - u.supply, 0) for u in units) if self.reserve else 0
        rise = min(demand - supply, room)
        for u in units:
            if rise > 0:
                u.supply += rise * max(u.most - u.supply, 0) / room
            if supply + rise < demand:
                u.demand *= (supply + rise) / demand

    def islands(self):
        graph = nx.Graph([(b.start, b.end) for b in self.branches.values()])
        graph.add_nodes_from(self.buses)
        return list(nx.connected_components(graph))

    def injection(self, bus):
        return sum(u.supply - u.demand for u in self.units if u.bus == bus)

    def outflow(self, bus):
        return sum(
            self.flow[row] * (int(b.start == bus) - int(b.end == bus))
            for row, b in self.branches.items()
        )

    def solve(self, island, fixed_angles):
        index = {bus: i for i, bus in enumerate(island)}
        inside = {row: b for row, b in self.branches.items() if b.start in island}
        matrix = np.zeros((len(island), len(island)))
        power = np.array([self.injection(bus) for bus in island], dtype=float)
        for b in inside.values():
            for bus, sign in ((b.start, 1), (b.end, -1)):
                matrix[index[bus], index[b.start]] += sign * b.susceptance
                matrix[index[bus], index[b.end]] -= sign * b.susceptance
                power[index[bus]] += sign * b.susceptance * b.shift
        for bus, angle in fixed_angles.items():
            matrix[index[bus]] = np.eye(len(island))[index[bus]]
            power[index[bus]] = angle
        angle = dict(zip(island, np.linalg.solve(matrix, power), strict=True))
        for row, b in inside.items():
            self.flow[row] = b.susceptance * (angle[b.start] - angle[b.end] - b.shift)


def reference_cascade(case, attacked, *, tolerance, reserve=True):
    """The step in which each branch fails, and the grid as it ends."""
    grid = ReferenceGrid(case, reserve=reserve)
    capacity = {row: abs(flow) * (1 + tolerance) for row, flow in grid.flow.items()}
    failed_at = {}
    failing = list(attacked)
    step = 0
    while failing:
        failed_at.update(dict.fromkeys(failing, step))
        grid.fail(failing)
        failing = [row for row, flow in grid.flow.items() if abs(flow) > capacity[row] + 1e-8]
        step += 1
    return failed_at, grid


def reference_cascade_with_buses(case, attacked, *, tolerance, reserve=True):
    """The step in which each (network, label) fails, and the grid as it ends."""
    grid = ReferenceGrid(case, reserve=reserve)
    capacity = {row: abs(flow) * (1 + tolerance) for row, flow in grid.flow.items()}
    failed_at = {}
    failing = set(attacked)
    step = 0
    while failing:
        buses, rows, generators = (
            {label for network, label in failing if network == name}
            for name in ("buses", "branches", "generators")
        )
        rows |= {row for row, b in grid.branches.items() if b.start in buses or b.end in buses}
        generators |= {u.row for u in grid.units if u.row and u.bus in buses}
        failing |= {("branches", row) for row in rows} | {("generators", row) for row in generators}
        failed_at.update(dict.fromkeys(failing, step))
        grid.fail(rows, buses, generators)
        flows = grid.flow.items()
        failing = {("branches", row) for row, flow in flows if abs(flow) > capacity[row] + 1e-8}
        step += 1
    return failed_at, grid
