"""The parts that an attack has damaged, and the state of the system while some stay broken."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.attacks.wave import Wave, in_order
from topocascade.engine.policy import AnyStrategy
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.graphs.edges import edge_ends
from topocascade.measures.measure import Measure
from topocascade.model.draw import Draw
from topocascade.model.parts import Part, part_key
from topocascade.running.trial import Run, Trial

_DIGITS = 12  # of a shortfall, so that rounding breaks no tie


class DamagedPart(NamedTuple):
    """A node or an edge, and the step at which the attack took it."""

    network: int
    of: str
    position: int
    step: int

    @property
    def part(self) -> Part:
        return Part(self.network, self.of, self.position)

    def ends(self, draw: Draw) -> list[int]:
        """The position of the node, or those of the edge's two ends."""
        if self.of == "nodes":
            return [self.position]
        ends: list[int] = edge_ends(draw.topologies[self.network])[self.position].tolist()
        return ends

    def key(self, draw: Draw) -> tuple[Hashable, ...]:
        """As a user writes it: `(network, node)` or `(network, node, other_end)`."""
        return part_key(self.part, dict(zip(draw.names, draw.topologies, strict=True)))


def damaged_parts(run: Run[GraphCascade]) -> list[DamagedPart]:
    """What the waves themselves took: network by network, the nodes and then the edges."""
    cascade = run.cascade
    numbers, steps = cascade.attacked_nodes()
    networks = cascade.draw.network_of(numbers)
    nodes = np.column_stack([networks, numbers - cascade.draw.start[networks], steps]).tolist()
    parts = [DamagedPart(network, "nodes", position, step) for network, position, step in nodes]
    for step, network, edges in cascade.cuts.strikes:
        parts += [DamagedPart(network, "edges", position, step) for position in edges.tolist()]
    # An aftershock also breaks a pump that is without power, which the cascade does not book.
    for wave in run.waves:
        parts += [
            DamagedPart(wave.network, wave.of, at, wave.step) for at in wave.positions.tolist()
        ]
    earliest: dict[tuple[int, bool, int], DamagedPart] = {}
    for part in sorted(parts, key=lambda part: part.step):
        earliest.setdefault((part.network, part.of == "edges", part.position), part)
    return [earliest[key] for key in sorted(earliest)]


class _State(NamedTuple):
    value: float
    shortfall: float
    out_of_use: int


class Outages:
    """Runs the cascade from intact for each set of broken parts, once. It serves one thread."""

    def __init__(
        self, trial: Trial, strategy: AnyStrategy, measure: Measure, parts: Sequence[DamagedPart]
    ) -> None:
        self._trial, self._strategy, self._measure = trial, strategy, measure
        draw = trial.draw
        ends = [draw.start[part.network] + np.resize(part.ends(draw), 2) for part in parts]
        self._ends = np.reshape(ends, (-1, 2)).astype(int)
        self._positions = np.array([part.position for part in parts], dtype=int)
        self._by_wave: dict[tuple[int, int, str], Array] = {}
        for index, part in enumerate(parts):
            wave = part.step, part.network, part.of
            self._by_wave.setdefault(wave, np.zeros(len(parts), dtype=bool))[index] = True
        self._states: dict[int, _State] = {}

    @property
    def cascades(self) -> int:
        return len(self._states)

    def value(self, broken: int) -> float:
        return self._state(broken).value

    def shortfall(self, broken: int) -> float:
        """By how much the measure is worse than in the intact system."""
        return self._state(broken).shortfall

    def out_of_use(self, broken: int) -> int:
        """The parts that are broken, have failed, or have an end that has."""
        return self._state(broken).out_of_use

    def _state(self, broken: int) -> _State:
        if broken not in self._states:
            self._states[broken] = self._run(broken)
        return self._states[broken]

    def _run(self, broken: int) -> _State:
        check_cancelled()
        intact = self.value(0) if broken else None
        run = self._trial.trace(self._waves(broken), self._strategy)
        value = run.measure(self._measure)
        if not math.isfinite(value):
            raise ValueError(
                f"The measure {self._measure.name} is {value} with {broken.bit_count()} of the "
                "parts broken, so no loss can be summed. Give a measure that is always finite."
            )
        failed = ~run.cascade.all_alive()[self._ends].all(axis=1)
        out_of_use = int.from_bytes(np.packbits(failed, bitorder="little").tobytes(), "little")
        shortfall = 0.0 if intact is None else float(self._measure.harm(value - intact))
        return _State(value, float(f"{shortfall:.{_DIGITS}g}"), out_of_use | broken)

    def _waves(self, broken: int) -> list[Wave]:
        n = len(self._positions)
        packed = np.frombuffer(broken.to_bytes(n // 8 + 1, "little"), dtype=np.uint8)
        is_broken = np.unpackbits(packed, count=n, bitorder="little").view(bool)
        taken = {wave: self._positions[own & is_broken] for wave, own in self._by_wave.items()}
        return in_order(Wave.taking(*wave, own) for wave, own in taken.items() if len(own))
