"""Orders of repair: the service that each one loses, and the search for the best.

`repair.py` reads the user's arguments and reports the result, and this module does the computing. A
*part* is a damaged node or edge. Parts are numbered from 0, an order is a list of these numbers,
and a set of parts is an integer whose bit i stands for part i.

At any time, the system is in the state in which a cascade from the parts that are still broken
would leave it. Its *shortfall* is how much worse the measure is than in the intact system. The
*loss* of an order is the integral of the shortfall over time, until the last repair ends.

`Outages` gives the shortfall of a set, and `Crews` turns an order into a schedule and a loss.
With few parts, `OrderSearch` finds the best of all orders, by listing them or by dynamic
programming. Otherwise it builds orders greedily, forwards and backwards, and improves the best by
local search.

Effort counts cascades. Scoring the *curve* of one order of n parts takes n + 1 of them. A `Budget`
never refuses to spend, so each step first checks what is `left`. An attack strikes in *waves*, each
on one network at one step of the cascade. `PROPOSING`, `TRAINING` and `VALIDATION` only name
independent streams of random numbers.
"""

import heapq
import itertools
import math
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from topocascade._support.checks import counted
from topocascade._support.seeds import PROPOSING, TRAINING, VALIDATION, Seed
from topocascade._support.types import Array
from topocascade.attacks.many import ListedAttacks, ManyAttacks, MaskedAttacks
from topocascade.attacks.waves import Wave, in_order
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.policy import AnyStrategy
from topocascade.graphs.edges import edge_ends
from topocascade.measures.base import Measure
from topocascade.model.draw import Draw
from topocascade.model.parts import Part, part_key
from topocascade.results.served import served_shares, shares_in_words
from topocascade.running.trial import Run, Trial
from topocascade.search.budget import Budget, Search

# --------------------------------------------------------------------------------------------------
# The damage, and the system's state while some of it remains
# --------------------------------------------------------------------------------------------------


_DIGITS = 12  # shortfalls keep this many significant digits, so that rounding errors break no tie


class DamagedPart(NamedTuple):
    """A node or an edge, and the step at which the attack took it."""

    network: int
    of: str  # "nodes" or "edges"
    position: int  # its index among those of its network
    step: int

    @property
    def part(self) -> Part:
        return Part(self.network, self.of, self.position)

    def ends(self, draw: Draw) -> list[int]:
        """Return the position of the node, or the positions of the edge's two ends."""
        if self.of == "nodes":
            return [self.position]
        ends: list[int] = edge_ends(draw.topologies[self.network])[self.position].tolist()
        return ends

    def key(self, draw: Draw) -> tuple[Hashable, ...]:
        """Return the part as users write it: `(network, node)` or `(network, node, other_end)`."""
        return part_key(self.part, dict(zip(draw.names, draw.topologies, strict=True)))


def damaged_parts(run: Run[GraphCascade]) -> list[DamagedPart]:
    """Return the parts that the attack itself took, as opposed to those that its cascade failed.

    They come network by network, the nodes before the edges, each with the first step that hit it.
    """
    cascade = run.cascade
    # The cascade records the nodes and edges that were taken while they still stood.
    numbers, steps = cascade.attacked_nodes()
    networks = cascade.draw.network_of(numbers)
    nodes = np.column_stack([networks, numbers - cascade.draw.start[networks], steps]).tolist()
    parts = [DamagedPart(network, "nodes", position, step) for network, position, step in nodes]
    for step, network, edges in cascade.cuts.strikes:
        parts += [DamagedPart(network, "edges", position, step) for position in edges.tolist()]
    # A later wave also damages parts that had failed by then, which the cascade does not record:
    # an aftershock breaks a pump even if it is without power.
    unprotected = cascade.draw.protection.unprotected
    for wave in run.waves:
        parts += [
            DamagedPart(wave.network, wave.of, position, wave.step)
            for position in unprotected(wave.network, wave.of, wave.positions).tolist()
        ]
    earliest: dict[tuple[int, bool, int], DamagedPart] = {}
    for part in sorted(parts, key=lambda part: part.step):
        earliest.setdefault((part.network, part.of == "edges", part.position), part)
    return [earliest[key] for key in sorted(earliest)]


class _State(NamedTuple):
    value: float
    shortfall: float
    out_of_use: int  # a set of parts; see `Outages.out_of_use`


class Outages:
    """The state of the system for any set of broken parts, each from a cascade of its own.

    States are cached, and each new one is charged to `budget`. An object serves one thread. The
    `parts` must be in the order of `damaged_parts`.

    Attributes:
        runs_in_batches: Whether the cascades run in a compiled loop, so that `shortfalls` is far
            quicker than as many calls of `shortfall`.
    """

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
        # Each part's two ends, by their index through all networks. A node is both of its ends.
        ends = [draw.start[part.network] + np.resize(part.ends(draw), 2) for part in parts]
        self._ends = np.reshape(ends, (-1, 2)).astype(int)
        self._positions = np.array([part.position for part in parts], dtype=int)
        # For each (step, network, nodes or edges), a mask of the parts that the attack took then.
        self._by_wave: dict[tuple[int, int, str], Array] = {}
        for index, part in enumerate(parts):
            wave = part.step, part.network, part.of
            self._by_wave.setdefault(wave, np.zeros(len(parts), dtype=bool))[index] = True
        self._states: dict[int, _State] = {}
        self._is_node = np.array([part.of == "nodes" for part in parts], dtype=bool)
        networks = np.array([part.network for part in parts], dtype=int)
        firsts = np.where(self._is_node, draw.start[networks], draw.edge_start[networks])
        self._numbers = firsts + self._positions  # counted through all networks
        # How many cascades the compiled loop runs at a time, or 0 if it cannot run these. It takes
        # masks of parts, which cannot say that a part falls at a later step.
        self._at_once = trial.batch_length(strategy, [measure])
        self.runs_in_batches = self._at_once > 0 and not any(part.step for part in parts)

    def value(self, broken: int) -> float:
        """Return the measure while this set of parts is broken."""
        return self._state(broken).value

    def shortfall(self, broken: int) -> float:
        """Return by how much the measure is worse than in the intact system."""
        return self._state(broken).shortfall

    def shortfalls(self, sets: Sequence[int]) -> Array:
        """Return the `shortfall` of each set. Those that are not yet known run together."""
        # Shortfalls are measured from the intact state, the set 0. So that is learnt first, alone.
        if any(sets):
            self._state(0)
        new = [broken for broken in dict.fromkeys(sets) if broken not in self._states]
        at_once = max(self._at_once, 1)
        for first in range(0, len(new), at_once):
            self._learn(new[first : first + at_once])
        return np.array([self._states[broken].shortfall for broken in sets])

    def out_of_use(self, broken: int) -> int:
        """Return the set of parts that are broken, have no service, or have an end without any."""
        return self._state(broken).out_of_use

    def shares_in_words(self, broken: int) -> str:
        """Return how much of each demand is served while these parts are broken, at no effort."""
        draw = self._trial.draw
        if not (draw.flows or draw.demands):
            return ""
        cascade = self._trial.trace(self._waves(broken), self._strategy).cascade
        return shares_in_words(draw, served_shares(cascade))

    def _state(self, broken: int) -> _State:
        if broken not in self._states:
            self._learn([broken])
        return self._states[broken]

    def _learn(self, sets: Sequence[int]) -> None:
        """Run the cascades of these sets, which are new and distinct, and keep their states.

        The empty set must come alone, since the others are compared with its value.
        """
        intact = self.value(0) if any(sets) else None
        attacks = self._attacks(sets)
        values, in_use = self._trial.run_many(attacks, self._strategy, [self._measure])
        for broken, value in zip(sets, values[:, 0].tolist(), strict=True):
            if not math.isfinite(value):
                raise ValueError(
                    f"The measure {self._measure.name} is {value} with {broken.bit_count()} of the "
                    "parts broken, so no loss can be summed. Give a measure that is always finite."
                )
        shortfalls = [0.0] if intact is None else self._measure.harm(values[:, 0] - intact).tolist()
        # Turn each mask of failed parts into a set: entry i becomes bit i.
        failed = np.packbits(~in_use[:, self._ends].all(axis=2), axis=1, bitorder="little")
        rows = zip(sets, values[:, 0].tolist(), shortfalls, failed, strict=True)
        for broken, value, shortfall, bits in rows:
            out_of_use = int.from_bytes(bits.tobytes(), "little") | broken
            self._states[broken] = _State(value, float(f"{shortfall:.{_DIGITS}g}"), out_of_use)
        self.budget.spend(len(sets))

    def _masks(self, sets: Sequence[int]) -> Array:
        """Return a mask of the parts for each set: bit i becomes entry i."""
        n = len(self._positions)
        as_bytes = b"".join([broken.to_bytes(n // 8 + 1, "little") for broken in sets])
        packed = np.frombuffer(as_bytes, dtype=np.uint8).reshape(len(sets), -1)
        return np.unpackbits(packed, axis=1, count=n, bitorder="little").view(bool)

    def _attacks(self, sets: Sequence[int]) -> ManyAttacks:
        """Return for each set the attack that takes just its parts."""
        draw = self._trial.draw
        if not self.runs_in_batches:
            return ListedAttacks(draw, [self._waves(broken) for broken in sets])
        is_broken = self._masks(sets)
        nodes = np.zeros((len(sets), draw.start[-1]), dtype=bool)
        edges = np.zeros((len(sets), draw.edge_start[-1]), dtype=bool)
        nodes[:, self._numbers[self._is_node]] = is_broken[:, self._is_node]
        edges[:, self._numbers[~self._is_node]] = is_broken[:, ~self._is_node]
        return MaskedAttacks(draw, nodes, edges)

    def _waves(self, broken: int) -> list[Wave]:
        """Return the attack that takes just these parts, each at its original step."""
        (is_broken,) = self._masks([broken])
        taken = {wave: self._positions[mask & is_broken] for wave, mask in self._by_wave.items()}
        return in_order(
            Wave.taking(*wave, positions) for wave, positions in taken.items() if len(positions)
        )


# --------------------------------------------------------------------------------------------------
# From an order to a schedule and its loss
# --------------------------------------------------------------------------------------------------


def members(parts: int) -> list[int]:
    """Return the numbers of the parts in a set, in ascending order."""
    return [part for part, bit in enumerate(reversed(f"{parts:b}")) if bit == "1"]


class Repair(NamedTuple):
    """One entry of a schedule. `end` comes first, so that repairs sort by when they finish."""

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
        """Return the repairs in this order, by list scheduling.

        Whenever a crew is free, it starts the next part that belongs to its team.
        """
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
        """Return each time at which the set of broken parts changes, from 0 on, with that set."""
        broken = self.all_parts
        if sum(self.sizes) == 1:  # one crew needs no schedule, which saves the search much time
            ends = itertools.accumulate([self.durations[part] for part in order], initial=0.0)
            sets = itertools.accumulate([1 << part for part in order], operator.xor, initial=broken)
            return list(dict(zip(ends, sets, strict=True)).items())
        stages = {0.0: broken}
        for repair in sorted(self.schedule(order)):
            broken ^= 1 << repair.part
            stages[repair.end] = broken
        return list(stages.items())

    def loss(self, order: Sequence[int], shortfall: Callable[[int], float]) -> float:
        """Return the integral over time of the shortfall, under this order."""
        stages = self.stages(order)
        return sum(
            (until - since) * shortfall(broken)
            for (since, broken), (until, _) in itertools.pairwise(stages)
        )

    def losses(self, orders: Sequence[Sequence[int]], outages: Outages) -> list[float]:
        """Return the `loss` of each order. The cascades that they need run together."""
        # For each order, its times and its sets. The last set is the empty one, which lasts no
        # time. The sums below are those of `loss`, in a quicker form.
        stages = [tuple(zip(*self.stages(order), strict=True)) for order in orders]
        needed = list(dict.fromkeys(itertools.chain(*(sets[:-1] for _, sets in stages))))
        shortfall = dict(zip(needed, outages.shortfalls(needed).tolist(), strict=True))
        return [
            sum(map(operator.mul, np.diff(times).tolist(), map(shortfall.__getitem__, sets)))
            for times, sets in stages
        ]


# --------------------------------------------------------------------------------------------------
# Heuristics that build and improve an order
# --------------------------------------------------------------------------------------------------


# The means of two geometric distributions in the local search. They are not tuned.
_MEAN_RUN = 2.5  # how many consecutive parts move together
_MEAN_REACH = 10  # how many places they move, and how far a stretch reaches to each side
# These settings of `_with_another_route` were chosen among a few, on Shelby County's larger quake.
_SLIDES_IN_VAIN = 4  # it is tried after so many moves in a row that gained nothing
_SUBSTITUTES = 2  # how many newcomers are chosen for making up for the banned part
_MEAN_RANDOM_NEWCOMERS = 10  # one more than their mean number, since there may be none


def greedy(outages: Outages, crews: Crews, looks: int) -> list[int]:
    """Return the order that always repairs the part with the highest gain per unit of time.

    A tie goes to the lowest number. Before each choice, the `looks` stalest gains are computed
    anew. If that covers all parts, the greedy order is exact.

    A part's *gain* is the fall in shortfall if it alone were repaired now. The stalest gains are
    those computed longest ago, and a part that has not been looked at has the gain 0.
    """
    broken, order = crews.all_parts, []
    gain = dict.fromkeys(members(broken), 0.0)  # the stalest estimate comes first
    while gain:
        now = outages.shortfall(broken)
        looked_at = list(itertools.islice(gain, looks))
        repaired = outages.shortfalls([broken ^ 1 << part for part in looked_at]).tolist()
        for part, shortfall in zip(looked_at, repaired, strict=True):
            del gain[part]  # so that it moves to the end
            gain[part] = _rate(now - shortfall, crews.durations[part])
        order.append(max(sorted(gain), key=gain.__getitem__))
        del gain[order[-1]]
        broken ^= 1 << order[-1]
    return order


def from_the_end(outages: Outages, crews: Crews, parts: list[int], broken: int = 0) -> list[int]:
    """Return an order of `parts` by reverse greedy: keep breaking the part that is missed least.

    It starts from the system in which only the set `broken` is unrepaired.

    The part that is broken first is repaired last. This sees that a pump needs both its pipe and
    its power, where no single repair gains anything. A part's cost is the rise in shortfall per
    unit of repair time. That time includes the parts that it takes out of use, since those can then
    wait at no further loss. Of parts that tie, the first in `parts` is broken, which chooses among
    redundant routes.

    Costs are evaluated lazily: only the lowest is computed again, and only while the budget lasts.

    That is an approximation, since a cost that is out of date may have fallen as well as risen.
    """
    # A cost of −∞ has not been computed yet, and so comes up first.
    last_first, cost = [], dict.fromkeys(parts, -math.inf)
    if outages.budget.left > 3 * len(parts):  # the first round needs these, so run them together
        outages.shortfalls([broken | 1 << part for part in parts])
    while cost:
        now, idle = outages.shortfall(broken), outages.out_of_use(broken)
        # A part that is out of use already costs nothing more to break.
        cost |= {part: min(cost[part], 0.0) for part in members(idle & ~broken) if part in cost}
        # Recompute the lowest cost until the lowest is one that is up to date. One cascade is kept
        # back for each part that remains.
        checked = set()
        while (part := min(cost, key=cost.__getitem__)) not in checked:
            if outages.budget.left <= len(cost):
                break
            checked.add(part)
            with_part_broken = broken | 1 << part
            can_wait = members((outages.out_of_use(with_part_broken) & ~idle) | (1 << part))
            time = sum(crews.durations[other] for other in can_wait)
            cost[part] = _rate(outages.shortfall(with_part_broken) - now, time)
        del cost[part]
        last_first.append(part)
        broken |= 1 << part
    return last_first[::-1]


def _rate(change: float, time: float) -> float:
    """Return the change per unit of time, which is infinite for a change that takes no time."""
    if time == 0:
        return math.copysign(math.inf, change) if change else 0.0
    return change / time


def improvements(
    outages: Outages, crews: Crews, order: list[int], rng: np.random.Generator
) -> Iterator[list[int]]:
    """Improve an order by local search while the budget lasts, and yield it after each move.

    Most moves slide a short run of consecutive parts to its best place nearby. The run also moves
    where the loss stays the same, since that opens other moves. Slides cannot trade one route for
    another, so whenever several in a row have gained nothing, `_with_another_route` is tried.

    Orders whose states are all cached cost no cascade, so the number of orders tried is bounded by
    the budget too.
    """
    n, loss = len(order), crews.loss(order, outages.shortfall)
    tried = in_vain = 0
    while tried < outages.budget.effort and outages.budget.left > n:
        if in_vain >= _SLIDES_IN_VAIN and outages.budget.left > n * n:
            others, in_vain = _with_another_route(outages, crews, order, rng), 0
            tried += n  # it takes about as long as trying so many
        else:
            others, in_vain = list(_slides(order, rng)), in_vain + 1
        improved = False
        # No order needs more than n cascades, so this many can be tried together.
        while some := others[: int(max(outages.budget.left - 1, 0) // n)]:
            for other, other_loss in zip(some, crews.losses(some, outages), strict=True):
                if other_loss <= loss:
                    improved |= other_loss < loss
                    order, loss = other, other_loss
            tried, others = tried + len(some), others[len(some) :]
        if improved:
            in_vain = 0
            yield order


def _with_another_route(
    outages: Outages, crews: Crews, order: list[int], rng: np.random.Generator
) -> list[list[int]]:
    """Return a list with an order that does without one part for longer, or an empty list.

    This is a step of large neighbourhood search. A random part is *banned* from the stretch of the
    order around it. Some later parts join the stretch as *newcomers*: those that best make up for
    the banned one, and a few at random. The stretch is then ordered anew from the end, which also
    drops the parts that were of use only together with the banned one.

    The new order is kept up to where it is furthest ahead of the old one, and is given up if it is
    never ahead. The other parts follow as before, but those of the stretch are postponed.

    The new order is *ahead* at a time if it has lost less by then. Times are taken as if one crew
    did all repairs, which is only a guide: the caller scores the result with the real crews.
    """
    # Ban a part that is repaired while service is still short, and take the stretch around it.
    times, lost = _lost_by_repair(outages, crews, order)
    (places_with_loss,) = np.nonzero(np.diff(lost))
    if not len(places_with_loss):
        return []
    place = int(rng.choice(places_with_loss))
    before, after = rng.geometric(1 / _MEAN_REACH, 2).tolist()
    first, last = max(place - before, 0), place + after
    banned, stretch, later = order[place], order[first:last], rng.permutation(order[last:]).tolist()

    # Choose the newcomers, by the shortfall that each leaves once all else in the stretch works.
    broken = sum(1 << part for part in [banned, *later])
    with_each = outages.shortfalls([broken ^ 1 << part for part in later])
    substitutes = [later[i] for i in np.argsort(with_each, kind="stable")[:_SUBSTITUTES]]
    at_random = later[: rng.geometric(1 / _MEAN_RANDOM_NEWCOMERS) - 1]
    newcomers = list(dict.fromkeys([*at_random, *substitutes]))
    # Order the stretch anew. In a tie `from_the_end` repairs later what is listed earlier, so the
    # newcomers are listed last, and replace old parts wherever they can.
    parts = [*(part for part in rng.permutation(stretch).tolist() if part != banned), *newcomers]
    broken ^= sum(1 << part for part in newcomers)
    start = [*order[:first], *from_the_end(outages, crews, parts, broken)]

    # Keep this new start of the order up to its greatest lead, and append the other parts.
    new_times, new_lost = _lost_by_repair(outages, crews, start)
    lead = np.interp(new_times, times, lost) - new_lost
    start = start[: int(np.argmax(lead.round(_DIGITS)))]
    if len(start) <= first:
        return []
    new_order = [*start, *(part for part in order if part not in start)]
    for part in reversed([part for part in stretch if part not in start]):
        new_order = _postponed(outages, crews, new_order, part)
    return [new_order]


def _postponed(outages: Outages, crews: Crews, order: list[int], part: int) -> list[int]:
    """Return the order with this part 0, 1, 3, 7, … places later, whichever loses least."""
    place, rest = order.index(part), [other for other in order if other != part]
    places = [place + 2**doublings - 1 for doublings in range(len(order).bit_length() + 1)]
    orders = [[*rest[:place], part, *rest[place:]] for place in places]
    if outages.budget.left <= len(orders) * len(order):
        return order
    return orders[int(np.argmin(crews.losses(orders, outages)))]


def _lost_by_repair(outages: Outages, crews: Crews, order: list[int]) -> tuple[Array, Array]:
    """Return the time and the loss after 0, 1, 2, … of these repairs, if one crew did them all."""
    durations = [crews.durations[part] for part in order]
    repaired = [1 << part for part in order[:-1]]
    sets = list(itertools.accumulate(repaired, operator.xor, initial=crews.all_parts))
    return np.cumsum([0, *durations]), np.cumsum([0, *(outages.shortfalls(sets) * durations)])


def _slides(order: Sequence[int], rng: np.random.Generator) -> Iterator[list[int]]:
    """Yield the order with one random run moved by one place, by two, and so on in one direction.

    Each differs little from the one before, so it needs few new cascades.
    """
    length = min(int(rng.geometric(1 / _MEAN_RUN)), len(order) - 1)
    first = int(rng.integers(len(order) - length + 1))
    run, rest = order[first : first + length], [*order[:first], *order[first + length :]]
    places = range(first - 1, -1, -1) if rng.random() < 0.5 else range(first + 1, len(rest) + 1)
    for place in places[: rng.geometric(1 / _MEAN_REACH)]:
        yield [*rest[:place], *run, *rest[place:]]


# --------------------------------------------------------------------------------------------------
# The search
# --------------------------------------------------------------------------------------------------


_MOST_FOR_EVERY_ORDER = 8  # up to this many parts, all orders are tried: 40,320 from 256 cascades
# The other constants are round numbers.
_MOST_FOR_ONE_CREW = 16  # up to this many, one crew's best order is found by dynamic programming
_STARTS_AT_ONCE = 4  # the orders that are built from the end in parallel
_MOST_STARTS = 64  # and in all

_WORK = 200_000_000  # the default effort keeps nodes × cascades near this
_COST_OF_A_COSTLY_RULE = 100  # a cascade with such a rule, like a flow, counts as this many
_DEFAULT_EFFORTS = 3_000, 20_000  # the least and the most that the default effort can be
# Where cascades run in batches, the most is this many for each pair of parts, within a limit.
_EFFORT_PER_PAIR = 40
_MOST_EFFORT_IN_BATCHES = 400_000


def default_effort(draw: Draw, parts_in_batches: int = 0) -> int:
    """Return the number of cascades that `restore` gets if the user gives no effort.

    If cascades run in batches, `parts_in_batches` is the number of damaged parts. Cascades are then
    far cheaper, and many parts get more of them.
    """
    cost = int(draw.start[-1]) * (_COST_OF_A_COSTLY_RULE if draw.has_costly_rule else 1)
    least, most = _DEFAULT_EFFORTS
    most = max(most, min(_EFFORT_PER_PAIR * parts_in_batches**2, _MOST_EFFORT_IN_BATCHES))
    return int(np.clip(_WORK // cost, least, most))


class ScoredOrder(NamedTuple):
    order: list[int]
    loss: float
    curve: list[tuple[float, float]]  # each time of a change, and the measure from then on


@dataclass(frozen=True, eq=False)
class RepairProblem:
    """Everything that decides the loss of an order, apart from the system."""

    strategy: AnyStrategy
    measure: Measure
    parts: Sequence[DamagedPart]
    crews: Crews

    def outages(self, trial: Trial, budget: Budget) -> Outages:
        return Outages(trial, self.strategy, self.measure, self.parts, budget)

    def score(self, order: Sequence[int], outages: Outages) -> ScoredOrder:
        curve = [(time, outages.value(broken)) for time, broken in self.crews.stages(order)]
        return ScoredOrder(list(order), float(self.crews.loss(order, outages.shortfall)), curve)


Method = Callable[[Outages, Crews], Sequence[int]]
"""A function that returns an order of repair."""


@dataclass(frozen=True, eq=False)
class _OrderTask:
    """The task of finding one order by a method, within `effort` cascades, and scoring it."""

    problem: RepairProblem
    method: Method
    effort: float

    def run(self, trial: Trial) -> tuple[ScoredOrder, float]:
        """Return the scored order, and the number of cascades that it took."""
        outages = self.problem.outages(trial, Budget(self.effort))
        order = self.method(outages, self.problem.crews)
        return self.problem.score(order, outages), outages.budget.spent


class OrderSearch:
    """The search for the best order. `best` and `baselines` hold what it has found so far."""

    def __init__(self, search: Search, problem: RepairProblem) -> None:
        self.search, self.problem = search, problem
        self.best: ScoredOrder | None = None
        self.baselines: dict[str, ScoredOrder] = {}
        self.notes: list[str] = []
        self._n_parts = len(problem.parts)
        self._curve_cost = self._n_parts + 1  # the cascades that scoring one order takes
        self._is_given = False

    def run(self, given: Sequence[int] | None) -> None:
        """Score the baselines, and either score the `given` order or search for the best one."""
        # A given order stays `best`, even if a baseline loses less.
        if given is not None:
            self._try([_fixed(given)])
            self._is_given = True
        self._score_baselines()
        if self._n_parts == 0:
            self.notes.append("The attack damages nothing.")
        elif given is None and (exact := self._exact_method()) is not None:
            self._try([exact])
            self.notes.append("Every order was tried, and none loses less.")
        elif given is None:
            # A stage ends without an error if its effort runs out, and is listed as skipped.
            with self.search.stage("a search"):
                self._require(3 * self._curve_cost)
                self._build_from_the_end()
                self._improve()

    def _exact_method(self) -> Method | None:
        """Return a method that finds the best of all orders within the effort, if there is one."""
        if self._n_parts > _MOST_FOR_ONE_CREW or 2**self._n_parts > self.search.left:
            return None
        if self._n_parts <= _MOST_FOR_EVERY_ORDER:
            return _best_of_all
        return _best_for_one_crew if sum(self.problem.crews.sizes) == 1 else None

    def why_baselines_are_missing(self) -> dict[str, str]:
        """Return, for each baseline, the reason to give if it was not computed."""
        if self.search.interrupted:
            reason = "the search was interrupted."
        else:
            # The curves of the given order, by degree and at random come first, and the greedy
            # order may get only half of the rest.
            enough = 3 * self._curve_cost + 2 * (
                self._curve_cost + self._n_parts * (self._n_parts + 1) // 2
            )
            reason = (
                f"the effort was too low for {counted(self._n_parts, 'damaged part')}. With "
                f"effort={enough}, all baselines are computed in full."
            )
        return dict.fromkeys(("degree", "random", "greedy"), reason)

    def _try(
        self, methods: Sequence[Method], effort_of_each: float = math.inf
    ) -> list[ScoredOrder]:
        """Run the methods on the workers, keep the best order, and return all of them."""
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

    def _score_baselines(self) -> None:
        """Score repair by degree, at random and greedily, as far as the effort allows."""
        draw = self.search.trial.draw
        degree = [
            draw.topologies[part.network].degree[part.ends(draw)].mean()
            for part in self.problem.parts
        ]
        plain = {
            "degree": np.argsort(np.negative(degree), kind="stable"),
            "random": self.search.seed(VALIDATION).generator().permutation(self._n_parts),
        }
        for name, order in plain.items():
            with self.search.stage(f"the baseline {name!r}"):
                self._require(self._curve_cost)
                (self.baselines[name],) = self._try([_fixed(order.tolist())])
        # Half of the effort is for the search, unless an order is given.
        allowed = (self.search.left if self._is_given else self.search.left / 2) - self._curve_cost
        # The exact greedy order looks at n parts, then at n − 1, and so on, for a cascade each.
        is_exact = self._n_parts * (self._n_parts + 1) / 2 <= allowed
        # Otherwise each choice costs its looks and one cascade for the state that it leads to.
        looks = self._n_parts if is_exact else int(allowed // self._curve_cost) - 1
        if looks < 1 and self._n_parts:
            self.search.skipped.append("the baseline 'greedy'")
            return
        (self.baselines["greedy"],) = self._try([partial(greedy, looks=looks)])
        if not is_exact:
            self.search.skipped.append(
                f"an exact greedy baseline: for each choice it looked anew at {looks:,} parts"
            )

    def _build_from_the_end(self) -> None:
        """Build orders from the end, with other ties each time, for half of the effort left."""
        keep, started = self.search.left / 2, 0
        while started < _MOST_STARTS and self.search.left > keep:
            # Start only as many orders as can each have the cascades of three curves: about
            # one for the first costs, one for updating them, and one for scoring the order.
            count = min(int(self.search.left // (3 * self._curve_cost)), _STARTS_AT_ONCE)
            if count == 0:
                break
            limit = int(self.search.left // count) - self._curve_cost
            seeds = [self.search.seed(PROPOSING, started + i) for i in range(count)]
            self._try([partial(_from_the_end, seed=seed) for seed in seeds], limit)
            started += count

    def _improve(self) -> None:
        """Spend the rest of the effort on a local search from the best order, in this thread."""
        assert self.best is not None
        if self._n_parts < 2 or self.search.left < 2 * self._curve_cost:
            return
        # `search.part` is a smaller budget, whose spending is charged to the search too.
        outages = self.problem.outages(self.search.trial, self.search.part(int(self.search.left)))
        rng = self.search.seed(TRAINING).generator()
        for order in improvements(outages, self.problem.crews, self.best.order, rng):
            self._consider(self.problem.score(order, outages))


def _fixed(order: Sequence[int]) -> Method:
    """Return the method that gives just this order."""
    return lambda outages, crews: order


def _from_the_end(outages: Outages, crews: Crews, seed: Seed) -> list[int]:
    return from_the_end(outages, crews, seed.generator().permutation(len(crews.durations)).tolist())


def _best_of_all(outages: Outages, crews: Crews) -> Sequence[int]:
    """Return the order of least loss among all permutations."""
    outages.shortfalls(range(crews.all_parts, 0, -1))  # these are needed, so run them together
    every_order = itertools.permutations(range(len(crews.durations)))
    return min(every_order, key=lambda order: crews.loss(order, outages.shortfall))


def _best_for_one_crew(outages: Outages, crews: Crews) -> Sequence[int]:
    """Return one crew's order of least loss, by dynamic programming over the sets of parts.

    What is still to be lost depends only on which parts are broken, and not on the order so far.
    """
    sets = range(1, crews.all_parts + 1)  # each comes after its subsets
    still_lost, next_part = {0: 0.0}, {}
    for broken, shortfall in zip(sets, outages.shortfalls(sets).tolist(), strict=True):
        still_lost[broken], next_part[broken] = min(
            (crews.durations[part] * shortfall + still_lost[broken ^ 1 << part], part)
            for part in members(broken)
        )
    broken, order = crews.all_parts, []
    while broken:
        order.append(next_part[broken])
        broken ^= 1 << order[-1]
    return order
