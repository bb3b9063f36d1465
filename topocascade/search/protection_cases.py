"""The attacks on which `protect` compares sets of parts, and the harm that each does.

The search draws its attacks once and keeps what each takes, which is a *case*. Every set of parts
then meets the same cases (common random numbers). A part *matters* in a case if choosing it can
change the outcome: if the attack takes it or, for a backup, if it fails in the cascade. So only
those cases are run again when the part is chosen.

A *situation* is a case together with the chosen parts that matter in it. Its harm is computed once,
and stored under a key of 64 bits, by Zobrist hashing: each part has a random word, and the key of a
set is the exclusive or of its words. Choosing a part, or dropping it, flips its word in the key.

Parts have *numbers*, which count through the nodes of all networks and then through their edges. A
measure's *harm* is its value, with the sign chosen so that more is worse.

`draw` is the one sample of the system that the search works on. `draw.start` has the number of each
network's first node, and then the count of all nodes, and `draw.edge_start` the same for edges. A
*wave* is what an attack takes from one network at one step. A *backup* frees a node from the nodes
that it depends on. The `Evaluator` runs cascades on the workers, and counts them as effort.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from topocascade._support.seeds import CASCADE, PROPOSING, TRAINING, Seed
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.attacks.many import DrawnAttacks, MaskedAttacks
from topocascade.attacks.resolving import plan_waves
from topocascade.attacks.waves import Wave, at_size, taken_by, waves_on
from topocascade.model.additions import with_backups
from topocascade.model.draw import Draw
from topocascade.model.parts import Part
from topocascade.running.trial import Trial
from topocascade.search.planning import Evaluator, Objective
from topocascade.search.repair_orders import damaged_parts

# These are round numbers, which trade time and memory against precision.
_MOST_CASES = 10_000
_MOST_CELLS = 30_000_000  # cases × parts
_EFFORT_FOR_A_CASE = 8, 40  # the least and the most; it grows with the parts that a case takes
_ATTACKS_DRAWN_AT_ONCE = 256
_CASCADES_IN_A_TASK = 50
_CASCADES_IN_A_BATCH = 1_000  # the same, where they run in a compiled loop
_COST_OF_A_SYSTEM = 10  # building a system with other backups counts as this many cascades


def number_of(part: Part, draw: Draw) -> int:
    """Return the number of a part."""
    first = draw.start if part.of == "nodes" else draw.start[-1] + draw.edge_start
    return int(first[part.network]) + part.position


def part_with(number: int, draw: Draw) -> Part:
    """Return the part that has this number."""
    is_node = number < draw.start[-1]
    first = draw.start if is_node else draw.start[-1] + draw.edge_start
    network = int(first.searchsorted(number, side="right")) - 1
    return Part(network, "nodes" if is_node else "edges", int(number - first[network]))


# --------------------------------------------------------------------------------------------------
# Drawing the cases
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False)
class Cases:
    """Distinct cases, in random order. The tables have a row for each, and a column for each part.

    Attributes:
        parts: The numbers of the parts that any case takes, ascending.
        taken: Whether the case takes the part.
        steps: The step at which it does, or None if all strike at step 0.
        weights: The share of the drawn attacks that each case stands for.
        n_drawn: How many attacks were drawn.
        seed: The seed below which a case's cascade draws its random numbers, by its row.
    """

    parts: Array
    taken: Array
    steps: Array | None
    weights: Array
    n_drawn: int
    seed: Seed

    @classmethod
    def draw(cls, evaluator: Evaluator) -> Cases:
        """Draw as many attacks as the effort can make use of, and merge those that are equal."""
        objective, seed = evaluator.objective, evaluator.seed(TRAINING)
        attacks = _endless_attacks(evaluator, seed)
        drawn: list[tuple[Array, Array]] = []
        n_taken, wanted = 0, 1
        while len(drawn) < wanted:
            check_cancelled()
            drawn.append(next(attacks))
            n_taken += len(drawn[-1][0])
            if not objective.is_certain:
                wanted = _cases_wanted(evaluator, n_taken / len(drawn))

        rows_alike: dict[object, list[int]] = {}
        for row, (numbers, steps) in enumerate(drawn):
            # Under a random rule or strategy, equal attacks can end differently.
            key = row if objective.cascade_may_be_random else (numbers.tobytes(), steps.tobytes())
            rows_alike.setdefault(key, []).append(row)
        distinct = [drawn[rows[0]] for rows in rows_alike.values()]
        parts = np.unique(np.concatenate([numbers for numbers, _ in distinct]))
        taken = np.zeros((len(distinct), len(parts)), dtype=bool)
        is_late = any(steps.any() for _, steps in distinct)
        all_steps = np.zeros(taken.shape, dtype=np.int32) if is_late else None
        for row, (numbers, steps) in enumerate(distinct):
            columns = parts.searchsorted(numbers)
            taken[row, columns] = True
            if all_steps is not None:
                all_steps[row, columns] = steps
        weights = np.array([len(rows) for rows in rows_alike.values()]) / len(drawn)
        return cls(parts, taken, all_steps, weights, len(drawn), seed)

    def __len__(self) -> int:
        return len(self.weights)

    def taking(self, numbers: Array) -> Array:
        """Return whether each case takes each of these parts, with the shape (parts, cases)."""
        taking = np.zeros((len(numbers), len(self)), dtype=bool)
        is_known = np.isin(numbers, self.parts)
        taking[is_known] = self.taken[:, self.parts.searchsorted(numbers[is_known])].T
        return taking

    def waves(self, draw: Draw, row: int, taken: Array) -> list[Wave]:
        """Return the waves that take the parts in the mask `taken`, at their steps in one case."""
        numbers, n_nodes = self.parts[taken], draw.start[-1]
        steps = np.zeros_like(numbers) if self.steps is None else self.steps[row, taken]
        waves = []
        for step in np.unique(steps).tolist():
            now = numbers[steps == step]
            waves += waves_on(draw, now[now < n_nodes], "nodes", step)
            waves += waves_on(draw, now[now >= n_nodes] - n_nodes, "edges", step)
        return waves


def _cases_wanted(evaluator: Evaluator, parts_in_a_case: float) -> int:
    """Return how many attacks to draw, so that each can be run again for many of its parts."""
    least, most = _EFFORT_FOR_A_CASE
    effort_for_one = min(max(4 * parts_in_a_case, least), most)
    n_parts = max(int(evaluator.draw.start[-1]), parts_in_a_case)
    affordable = (evaluator.effort - evaluator.reserve) / effort_for_one
    return int(min(affordable, _MOST_CASES, _MOST_CELLS / n_parts))


def _endless_attacks(evaluator: Evaluator, seed: Seed) -> Iterator[tuple[Array, Array]]:
    """Yield `_taken_by_attack` for one attack after another. Open sizes take turns."""
    objective, draw = evaluator.objective, evaluator.draw
    if objective.swept or objective.is_certain or not runs_in_batches(evaluator.trial, objective):
        # This loop never ends, so the code after it serves only the other attacks.
        sizes = itertools.cycle(seed.generator().permutation(objective.intensities).tolist())
        for index, size in enumerate(sizes):
            yield _taken_by_attack(evaluator, seed.child(index), size)
    # The same attacks can be drawn many at a time, as tables with a row for each.
    for first in itertools.count(step=_ATTACKS_DRAWN_AT_ONCE):
        indices = range(first, first + _ATTACKS_DRAWN_AT_ONCE)
        # For each attack, `turns` is not 0 at the nodes that it takes, and `is_cut` marks its
        # edges. An attack that the tables do not hold whole is drawn again by itself.
        blows = DrawnAttacks(draw, objective.attacks, seed, indices).blows(0, len(indices))
        blows.spare_protected()
        for index, nodes, edges in zip(indices, blows.turns, blows.is_cut, strict=True):
            if blows.is_whole[index - first]:
                numbers = np.concatenate([nodes, edges]).nonzero()[0]
                yield numbers, np.zeros_like(numbers)
            else:
                yield _taken_by_attack(evaluator, seed.child(index), 1)


def _taken_by_attack(evaluator: Evaluator, seed: Seed, size: float) -> tuple[Array, Array]:
    """Return the numbers of the parts that one attack takes, and the step at which each falls."""
    objective, draw = evaluator.objective, evaluator.draw
    if any(attack.step for attack in objective.attacks):
        # What a later wave takes depends on what is left by then, which takes a cascade to know.
        evaluator.spend(1)
        damage = damaged_parts(objective.run(evaluator.trial, seed, size))
        numbers = [number_of(Part(*part[:3]), draw) for part in damage]
        return np.array(numbers, dtype=int), np.array([part.step for part in damage], dtype=int)
    taken = taken_by(at_size(plan_waves(objective.attacks, draw, seed), size), draw)
    firsts = [*draw.start[:-1], *(draw.start[-1] + draw.edge_start[:-1])]
    masks = zip(firsts, [*taken.nodes, *taken.edges], strict=True)
    all_numbers = np.concatenate([first + mask.nonzero()[0] for first, mask in masks])
    return all_numbers, np.zeros_like(all_numbers)


# --------------------------------------------------------------------------------------------------
# Running them
# --------------------------------------------------------------------------------------------------


class _Request(NamedTuple):
    """Some cases to run, with the parts of these numbers chosen."""

    numbers: Array
    rows: Array


@dataclass(frozen=True, eq=False)
class _Task:
    """Cascades for one worker. With `is_backup`, there is a single request."""

    objective: Objective
    cases: Cases
    requests: Sequence[_Request]
    is_backup: bool

    def run(self, trial: Trial) -> Array:
        """Return the measure after each cascade, request by request."""
        cases, objective = self.cases, self.objective
        if self.is_backup:
            ((numbers, rows),) = self.requests
            trial = Trial(with_backups(trial.system, numbers), trial.seed)
            taken = cases.taken[rows]
        else:
            rows = np.concatenate([request.rows for request in self.requests])
            taken = np.concatenate([self._unprotected(*request) for request in self.requests])
        if runs_in_batches(trial, objective):
            attacks = self._masks(trial.draw, taken)
            return trial.values_of_many(attacks, objective.strategy, [objective.measure])[:, 0]
        values, stop = [], trial.stop_for([objective.measure])
        for row, parts in zip(rows.tolist(), taken, strict=True):
            check_cancelled()
            waves, seed = cases.waves(trial.draw, row, parts), cases.seed.child(row, CASCADE)
            values.append(objective.value(trial.trace(waves, objective.strategy, stop, seed=seed)))
        return np.array(values)

    def _unprotected(self, numbers: Array, rows: Array) -> Array:
        """Return what these cases still take, once the parts with these numbers are protected."""
        return np.asarray(self.cases.taken[rows] & ~np.isin(self.cases.parts, numbers))

    def _masks(self, draw: Draw, taken: Array) -> MaskedAttacks:
        parts, n_nodes = self.cases.parts, draw.start[-1]
        takes_edges = (parts >= n_nodes).any()
        masks = np.zeros((len(taken), n_nodes + takes_edges * draw.edge_start[-1]), dtype=bool)
        masks[:, parts] = taken
        return MaskedAttacks(draw, masks[:, :n_nodes], masks[:, n_nodes:] if takes_edges else None)


def runs_in_batches(trial: Trial, objective: Objective) -> bool:
    """Return whether the objective's cascades run many at a time, in a compiled loop."""
    if objective.cascade_may_be_random or any(attack.step for attack in objective.attacks):
        return False
    return trial.batch_length(objective.strategy, [objective.measure]) > 0


def failing_in_cascades(evaluator: Evaluator, cases: Cases, nodes: Array) -> Array:
    """Return whether each node fails although it is not attacked, with the shape (nodes, cases)."""
    failing = ~cases.taking(nodes)
    for row, taken in enumerate(cases.taken):
        waves, seed = cases.waves(evaluator.draw, row, taken), cases.seed.child(row, CASCADE)
        run = evaluator.trial.trace(waves, evaluator.objective.strategy, seed=seed)
        failing[:, row] &= ~run.cascade.all_alive()[nodes]
        evaluator.spend(1)
    return failing


class Situations:
    """The harm of each situation, which takes a cascade when it is first asked for.

    A *choice* is a collection of candidates, which are indices into `numbers`.

    Attributes:
        numbers: The number of each candidate's part.
        matters: Whether each candidate matters in each case, with the shape (candidates, cases).
        weights: The share of the drawn attacks that each case stands for.
        overhead: The effort of running any cases under a new choice, besides their cascades.
    """

    def __init__(
        self, evaluator: Evaluator, cases: Cases, numbers: Array, matters: Array, is_backup: bool
    ) -> None:
        self.evaluator, self.cases, self.numbers, self.matters = evaluator, cases, numbers, matters
        self.weights, self._is_backup = cases.weights, is_backup
        self.overhead = _COST_OF_A_SYSTEM if is_backup else 0
        self._harms: dict[int, float] = {}
        rng = evaluator.seed(PROPOSING).generator()
        self._words = rng.integers(2**63, size=len(numbers))
        self._case_keys = rng.integers(2**63, size=len(cases))
        if not (is_backup or evaluator.objective.cascade_may_be_random or cases.steps is not None):
            # The damage that is left is then all that counts. Making it the key lets two cases
            # share a cascade wherever protection leaves them the same.
            words = rng.integers(2**63, size=len(cases.parts))
            is_taken = np.isin(numbers, cases.parts)
            self._words[is_taken] = words[cases.parts.searchsorted(numbers[is_taken])]
            self._case_keys = np.array([np.bitwise_xor.reduce(words[row]) for row in cases.taken])

    def flips(self, choice: Sequence[int], rows: Array) -> Array:
        """Return the bits that choosing or dropping these candidates flips in each case's key."""
        flips = np.zeros(len(rows), dtype=np.int64)
        for candidate in choice:
            flips ^= self._words[candidate] * self.matters[candidate, rows]
        return flips

    def keys(self, choice: Sequence[int], rows: Array) -> Array:
        """Return the keys of these cases under a choice."""
        return np.asarray(self._case_keys[rows] ^ self.flips(choice, rows))

    def known_harms(self, keys: Array) -> Array:
        """Return the harm that is stored under each key, or NaN."""
        stored = map(self._harms.get, keys.tolist(), itertools.repeat(math.nan))
        return np.fromiter(stored, dtype=float, count=len(keys))

    def is_new(self, keys: Array) -> Array:
        """Return a mask of the keys that would take a cascade: unknown ones, at first mention."""
        unknown = np.flatnonzero(np.isnan(self.known_harms(keys)))
        is_new = np.zeros(len(keys), dtype=bool)
        is_new[unknown[np.unique(keys[unknown], return_index=True)[1]]] = True
        return is_new

    def harms(self, asked: Sequence[tuple[Sequence[int], Array]]) -> list[Array]:
        """Return the harms for each pair of a choice and some rows of the cases."""
        if not asked:
            return []
        keys = np.concatenate([self.keys(choice, rows) for choice, rows in asked])
        ends = np.cumsum([len(rows) for _, rows in asked])[:-1]
        is_new = self.is_new(keys)
        requests = [
            _Request(self.numbers[list(choice)], rows[new])
            for (choice, rows), new in zip(asked, np.split(is_new, ends), strict=True)
            if new.any()
        ]
        if requests:
            self._harms.update(zip(keys[is_new].tolist(), self._run(requests), strict=True))
        return np.split(self.known_harms(keys), ends)

    def _run(self, requests: list[_Request]) -> list[float]:
        """Run the cascades on the workers, charge them, and return their harms in order."""
        evaluator, objective = self.evaluator, self.evaluator.objective
        in_batches = runs_in_batches(evaluator.trial, objective)
        length = _CASCADES_IN_A_BATCH if in_batches else _CASCADES_IN_A_TASK
        # Pack the requests into tasks of at most `length` cascades. With backups, each request
        # needs a system of its own, and so cannot share a task.
        groups: list[list[_Request]] = []
        room = 0
        for numbers, rows in requests:
            for begin in range(0, len(rows), length):
                piece = _Request(numbers, rows[begin : begin + length])
                if self._is_backup or len(piece.rows) > room:
                    groups.append([])
                    room = length
                groups[-1].append(piece)
                room -= len(piece.rows)
        evaluator.spend(self.overhead * len(requests))
        tasks = [_Task(objective, self.cases, group, self._is_backup) for group in groups]
        values = np.concatenate(evaluator.map(tasks, lambda _, done: evaluator.spend(len(done))))
        harms: list[float] = objective.measure.harm(values).tolist()
        return harms
