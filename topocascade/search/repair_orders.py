"""Orders of repair: what each loses, and the search for the best."""

import heapq
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from topocascade._support.checks import counted
from topocascade._support.seeds import PROPOSING, TRAINING, VALIDATION, Seed
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.attacks.waves import Wave, in_order
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.policy import AnyStrategy
from topocascade.graphs.edges import edge_ends
from topocascade.measures.base import Measure
from topocascade.model.draw import Draw
from topocascade.model.parts import Part, part_key
from topocascade.running.trial import Run, Trial
from topocascade.search.budget import Budget, Search

# --------------------------------------------------------------------------------------------------
# The parts that an attack has damaged, and the state of the system while some stay broken.
# --------------------------------------------------------------------------------------------------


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
        self,
        trial: Trial,
        strategy: AnyStrategy,
        measure: Measure,
        parts: Sequence[DamagedPart],
        budget: Budget,
    ) -> None:
        self.budget = budget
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
            self.budget.spend(1)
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


# --------------------------------------------------------------------------------------------------
# What an order of repair leads to. Parts are numbered from 0, and a set of them is a bit mask.
# --------------------------------------------------------------------------------------------------


def members(parts: int) -> list[int]:
    """The parts in a set."""
    return [part for part, bit in enumerate(reversed(f"{parts:b}")) if bit == "1"]


class Repair(NamedTuple):
    end: float
    part: int
    start: float
    crew: int  # within its team


@dataclass(frozen=True)
class Crews:
    """Who repairs what, and how long it takes. A team serves one network, or all of them."""

    durations: Sequence[float]  # by part
    teams: Sequence[int]  # by part
    sizes: Sequence[int]  # by team

    @property
    def all_parts(self) -> int:
        return (1 << len(self.durations)) - 1

    def schedule(self, order: Sequence[int]) -> list[Repair]:
        """Each free crew starts the next of its team's parts. The repairs stay in their order."""
        free_at = [[(0.0, crew) for crew in range(size)] for size in self.sizes]
        repairs = []
        for part in order:
            team = free_at[self.teams[part]]
            start, crew = team[0]
            end = start + self.durations[part]
            heapq.heapreplace(team, (end, crew))
            repairs.append(Repair(end, part, start, crew))
        return repairs

    def stages(self, order: Sequence[int]) -> list[tuple[float, int]]:
        """From time 0 to the last repair's end: each time of a change, and what is then broken."""
        broken = self.all_parts
        stages = {0.0: broken}
        for repair in sorted(self.schedule(order)):
            broken ^= 1 << repair.part
            stages[repair.end] = broken
        return list(stages.items())

    def loss(self, order: Sequence[int], shortfall: Callable[[int], float]) -> float:
        """The integral over time of the shortfall."""
        stages = self.stages(order)
        return sum(
            (until - since) * shortfall(broken)
            for (since, broken), (until, _) in itertools.pairwise(stages)
        )


# --------------------------------------------------------------------------------------------------
# Orders of repair: the greedy one, one built from the end, and local improvement.
# --------------------------------------------------------------------------------------------------


_MEAN_RUN = 2.5  # parts that move together
_MEAN_REACH = 10  # places that they move


def greedy(outages: Outages, crews: Crews, looks: int) -> list[int]:
    """Always the repair that gains most for its duration. Of equal ones, the first.

    Each choice looks anew at `looks` parts, those seen longest ago. With all, it is exact.
    """
    broken, order = crews.all_parts, []
    gain = dict.fromkeys(members(broken), 0.0)  # by how long ago each was seen
    while gain:
        now = outages.shortfall(broken)
        for part in list(itertools.islice(gain, looks)):
            del gain[part]
            gain[part] = _rate(now - outages.shortfall(broken ^ 1 << part), crews.durations[part])
        order.append(max(sorted(gain), key=gain.__getitem__))
        del gain[order[-1]]
        broken ^= 1 << order[-1]
    return order


def from_the_end(outages: Outages, crews: Crews, rng: np.random.Generator) -> list[int]:
    """Starting from intact, leave to the last the part that is missed least, and so on.

    This sees that a pump needs both its pipe and its power, where no single repair gains anything.
    A part that is missed takes others out of use, which can then wait for free, so its cost is
    spread over their durations too. Ties go at random: they choose among redundant routes.

    Costs are taken lazily: only the least is checked again, while the budget lasts.
    """
    broken, last_first = 0, []
    cost = dict.fromkeys(rng.permutation(len(crews.durations)).tolist(), -math.inf)
    while cost:
        now, idle = outages.shortfall(broken), outages.out_of_use(broken)
        cost |= {part: min(cost[part], 0.0) for part in members(idle & ~broken)}
        checked = set()
        while (part := min(cost, key=cost.__getitem__)) not in checked:
            if outages.budget.left <= len(cost):
                break
            checked.add(part)
            without = broken | 1 << part
            freed = members(outages.out_of_use(without) & ~idle | 1 << part)
            time = sum(crews.durations[other] for other in freed)
            cost[part] = _rate(outages.shortfall(without) - now, time)
        del cost[part]
        last_first.append(part)
        broken |= 1 << part
    return last_first[::-1]


def _rate(change: float, time: float) -> float:
    if time == 0:
        return math.copysign(math.inf, change) if change else 0.0
    return change / time


def improvements(
    outages: Outages, crews: Crews, order: list[int], rng: np.random.Generator
) -> Iterator[list[int]]:
    """Slide short runs of parts to their best place nearby. Yields the order after each such move.

    A run also moves where that changes nothing, which opens other moves.
    """
    n, loss = len(order), crews.loss(order, outages.shortfall)
    tried = 0
    while tried < outages.budget.effort and outages.budget.left > n:
        current = order
        for other in _slides(current, rng):
            if outages.budget.left <= n:
                break
            tried += 1
            if (other_loss := crews.loss(other, outages.shortfall)) <= loss:
                order, loss = other, other_loss
        yield order


def _slides(order: Sequence[int], rng: np.random.Generator) -> Iterator[list[int]]:
    """One run, one place further each time, so that each order needs few new cascades."""
    length = min(int(rng.geometric(1 / _MEAN_RUN)), len(order) - 1)
    first = int(rng.integers(len(order) - length + 1))
    run, rest = order[first : first + length], [*order[:first], *order[first + length :]]
    places = range(first - 1, -1, -1) if rng.random() < 0.5 else range(first + 1, len(rest) + 1)
    for place in places[: rng.geometric(1 / _MEAN_REACH)]:
        yield [*rest[:place], *run, *rest[place:]]


# --------------------------------------------------------------------------------------------------
# The search for an order of repair: baselines, orders built from the end, then local moves.
# --------------------------------------------------------------------------------------------------


_MOST_FOR_EVERY_ORDER = 8  # parts
_STARTS_AT_ONCE = 4
_MOST_STARTS = 64

_WORK = 200_000_000  # nodes times cascades
_COST_OF_A_COSTLY_RULE = 100
_DEFAULT_EFFORTS = 3_000, 20_000


def default_effort(draw: Draw) -> int:
    cost = int(draw.start[-1]) * (_COST_OF_A_COSTLY_RULE if draw.has_costly_rule else 1)
    return int(np.clip(_WORK // cost, *_DEFAULT_EFFORTS))


class ScoredOrder(NamedTuple):
    order: list[int]
    loss: float
    curve: list[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class RepairProblem:
    strategy: AnyStrategy
    measure: Measure
    parts: Sequence[DamagedPart]
    crews: Crews

    def outages(self, trial: Trial, budget: Budget) -> Outages:
        return Outages(trial, self.strategy, self.measure, self.parts, budget)

    def scored(self, order: Sequence[int], outages: Outages) -> ScoredOrder:
        curve = [(time, outages.value(broken)) for time, broken in self.crews.stages(order)]
        return ScoredOrder(list(order), float(self.crews.loss(order, outages.shortfall)), curve)


Method = Callable[[Outages, Crews], Sequence[int]]


@dataclass(frozen=True, eq=False)
class _OrderTask:
    problem: RepairProblem
    method: Method
    effort: float

    def run(self, trial: Trial) -> tuple[ScoredOrder, float]:
        """The order that the method gives, and the cascades that it took."""
        outages = self.problem.outages(trial, Budget(self.effort))
        order = self.method(outages, self.problem.crews)
        return self.problem.scored(order, outages), outages.budget.spent


class OrderSearch:
    """`best` and `baselines` hold what has been found at any time."""

    def __init__(self, search: Search, problem: RepairProblem) -> None:
        self.search, self.problem = search, problem
        self.best: ScoredOrder | None = None
        self.baselines: dict[str, ScoredOrder] = {}
        self.notes: list[str] = []
        self._n = len(problem.parts)
        self._curve_cost = self._n + 1
        self._is_given = False

    def run(self, given: Sequence[int] | None) -> None:
        if given is not None:
            self._try([_fixed(given)])
            self._is_given = True
        self._baselines()
        if self._n == 0:
            self.notes.append("The attack damages nothing.")
        elif given is None and self._n <= _MOST_FOR_EVERY_ORDER and 2**self._n <= self.search.left:
            self._try([_best_of_all])
            self.notes.append("Every order was tried, and none loses less.")
        elif given is None:
            with self.search.stage("a search"):
                self._require(3 * self._curve_cost)
                self._build_from_the_end()
                self._improve()

    def why_baselines_are_missing(self) -> dict[str, str]:
        """Return, for each baseline, the reason to give if it was not computed."""
        if self.search.interrupted:
            reason = "the search was interrupted."
        else:
            # Three curves come first at most, and the greedy order may get only half of the rest.
            enough = 3 * self._curve_cost + 2 * (self._curve_cost + self._n * (self._n + 1) // 2)
            reason = (
                f"the effort was too low for {counted(self._n, 'damaged part')}. With "
                f"effort={enough}, all baselines are computed in full."
            )
        return dict.fromkeys(("degree", "random", "greedy"), reason)

    def _try(
        self, methods: Sequence[Method], effort_of_each: float = math.inf
    ) -> list[ScoredOrder]:
        tasks = [_OrderTask(self.problem, method, effort_of_each) for method in methods]
        outcomes = self.search.map(tasks, lambda _, outcome: self.search.spend(outcome[1]))
        for scored, _ in outcomes:
            self._consider(scored)
        return [scored for scored, _ in outcomes]

    def _consider(self, scored: ScoredOrder) -> None:
        if self.best is None or (scored.loss < self.best.loss and not self._is_given):
            self.best = scored

    def _require(self, cascades: int) -> None:
        """Raise `OutOfEffort` if these are not left. The first order is scored at any cost."""
        if self.best is not None:
            self.search.require(cascades)

    def _baselines(self) -> None:
        draw = self.search.trial.draw
        degree = [
            draw.topologies[p.network].degree[p.ends(draw)].mean() for p in self.problem.parts
        ]
        plain = {
            "degree": np.argsort(np.negative(degree), kind="stable"),
            "random": self.search.seed(VALIDATION).generator().permutation(self._n),
        }
        for name, order in plain.items():
            with self.search.stage(f"the baseline {name!r}"):
                self._require(self._curve_cost)
                (self.baselines[name],) = self._try([_fixed(order.tolist())])
        # Half of the effort is for the search, unless an order is given.
        allowed = (self.search.left if self._is_given else self.search.left / 2) - self._curve_cost
        is_exact = self._n * (self._n + 1) / 2 <= allowed
        looks = self._n if is_exact else int(allowed // self._curve_cost) - 1
        if looks < 1 and self._n:
            self.search.skipped.append("the baseline 'greedy'")
            return
        (self.baselines["greedy"],) = self._try([partial(greedy, looks=looks)])
        if not is_exact:
            self.search.skipped.append(
                f"an exact greedy baseline: for each choice it looked anew at {looks:,} parts"
            )

    def _build_from_the_end(self) -> None:
        """Again and again with other ties, for half of the effort that is left."""
        keep, started = self.search.left / 2, 0
        while started < _MOST_STARTS and self.search.left > keep:
            count = min(int(self.search.left // (3 * self._curve_cost)), _STARTS_AT_ONCE)
            if count == 0:
                break
            limit = int(self.search.left // count) - self._curve_cost
            seeds = [self.search.seed(PROPOSING, started + i) for i in range(count)]
            self._try([partial(_from_the_end, seed=seed) for seed in seeds], limit)
            started += count

    def _improve(self) -> None:
        """One chain of moves, in the calling thread."""
        assert self.best is not None
        if self._n < 2 or self.search.left < 2 * self._curve_cost:
            return
        outages = self.problem.outages(self.search.trial, self.search.part(int(self.search.left)))
        rng = self.search.seed(TRAINING).generator()
        for order in improvements(outages, self.problem.crews, self.best.order, rng):
            self._consider(self.problem.scored(order, outages))


def _fixed(order: Sequence[int]) -> Method:
    return lambda outages, crews: order


def _from_the_end(outages: Outages, crews: Crews, seed: Seed) -> list[int]:
    return from_the_end(outages, crews, seed.generator())


def _best_of_all(outages: Outages, crews: Crews) -> Sequence[int]:
    every_order = itertools.permutations(range(len(crews.durations)))
    return min(every_order, key=lambda order: crews.loss(order, outages.shortfall))
