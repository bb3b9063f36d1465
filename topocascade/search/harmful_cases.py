"""The few attacks that overload anything, and the capacity that would stop each of them.

In a well-built system nearly every failure is harmless, so a sample of attacks teaches `reinforce`
little. This module works from the exceptions. A *case* is one outcome of a random attack, such as
the loss of one line, and it is *harmful* if a node fails by overload in its cascade.

1. The harmful cases are found by a screen, as in `contingencies`, if all cases can be listed
   (`Listing`). Otherwise they come from a sample and a screen of single failures (`find_cases`).
2. A *cure* of a case is the capacity that ends its overloads from some step on. It may be cheaper
   to let the first nodes fail and to hold the next, so a case has several cures (`find_cures`).
3. Capacity on one node can serve many cases. Choosing the cures that a budget pays for is
   therefore a budgeted maximum coverage problem, which `choose_cures` solves greedily.

Everything happens on one *draw* of the system, whose graphs, loads and capacities are fixed. A
node's *number* is its index through all networks, and *harm* is the measure, signed so that more
is worse. The `Evaluator` of `planning.py` counts the cascades against the search's effort.

A *screen* tries every set of so many nodes or edges, and gives a row for each. Its column `MEASURE`
is the measure after the cascade, and `PEAK_LOADING` the highest ratio of load to capacity. A
`Trial` runs cascades on one system. `evaluator.map(tasks, record)` calls each task's `run(trial)`
on a worker, with the trial of the given system, and `record` charges the effort.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.attacks.ranked import RandomAttack
from topocascade.attacks.targets import Targets, parse_on
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.experiments.contingencies import MEASURE, PEAK_LOADING, Screen, cost_of_a_set
from topocascade.model.additions import with_more_capacity
from topocascade.model.draw import Draw
from topocascade.model.overload import breaking_point
from topocascade.model.system import System
from topocascade.running.trial import Trial
from topocascade.search.planning import Batch, Cascades, Evaluator, Objective, Sample


class HarmfulCase(NamedTuple):
    """One outcome of an attack: the arguments of `Objective.run`, and how likely it is."""

    objective: Objective
    seed: Seed
    intensity: float
    probability: float

    def run(self, trial: Trial) -> tuple[GraphCascade, float]:
        """Return the case's cascade on this trial's system, and its harm."""
        check_cancelled()
        run = self.objective.run(trial, self.seed, self.intensity)
        return run.cascade, float(self.objective.measure.harm(self.objective.value(run)))


def overloads(cascade: GraphCascade) -> tuple[Array, Array]:
    """Return by number the capacity that each overloaded node lacked, and the step of its failure.

    Both are 0 for the other nodes.
    """
    networks = cascade.draw.networks
    # `outcome(network)` gives each node's last load and its step of failure, which is 0 if the
    # attack took it at the start.
    load, step = map(np.concatenate, zip(*map(cascade.outcome, range(len(networks))), strict=True))
    capacity = np.concatenate([network.capacity for network in networks])
    is_overloaded = (step > 0) & (load > breaking_point(capacity))
    return np.where(is_overloaded, load - capacity, 0), step * is_overloaded


# --------------------------------------------------------------------------------------------------
# Finding the harmful cases
# --------------------------------------------------------------------------------------------------


# These are round numbers.
_SETS_IN_A_TASK = 1024  # a worker screens this many at a time
_SCREENS = 7  # one finds the cases, and the test screens the system, the plan and four baselines
_SHARE_FOR_SCREENS = 0.75  # of the effort; if they need more, the cases are not listed
_SHARE_FOR_A_SAMPLE = 0.2  # of the effort that is left, where the cases are not listed
_SHARE_FOR_SINGLE_FAILURES = 0.7  # the most of the rest that a screen of single failures may take


@dataclass(frozen=True, eq=False)
class _ScreenTask:
    """Some sets of targets, for one worker to screen on a changed copy of the system."""

    objective: Objective
    system: System
    by: str
    on: tuple[str, ...] | None
    sets: Array

    def run(self, original: Trial) -> tuple[Array, Array]:
        """Return the rows of the screen, and a mask of the sets whose failure spreads."""
        trial, objective = Trial(self.system, original.seed), self.objective
        targets = Targets(trial.draw, self.by, self.on)
        screen = Screen(trial, objective.strategy, targets, objective.measure)
        rows = screen.rows(trial, self.sets)
        for chosen in self.sets[~np.isfinite(rows[:, MEASURE])]:
            objective.value(trial.trace(targets.waves(chosen), objective.strategy))  # it raises
        return rows, ~screen.only_own_nodes_fail(rows)


class Listing:
    """All sets of `count` nodes, or edges, of the networks `on`. `by` is "node" or "edge"."""

    def __init__(self, evaluator: Evaluator, count: int, by: str, on: tuple[str, ...] | None):
        self._evaluator, self._count, self._on = evaluator, count, on
        self.targets = Targets(evaluator.draw, by, on)
        self._cost_of_a_set = cost_of_a_set(self.targets, evaluator.objective.measure)
        self.n_sets = math.comb(len(self.targets), count)

    @classmethod
    def of_attack(cls, evaluator: Evaluator) -> Listing | None:
        """Return the equally likely cases of the attack, or None if they cannot be listed.

        The effort must be enough to score every plan on all of them, and that much is reserved.
        """
        attack, *others = evaluator.objective.attacks
        if others or type(attack) is not RandomAttack or evaluator.objective.cascade_may_be_random:
            return None
        # Only a fixed number of parts, all taken at step 0, can be screened.
        if not attack.count or attack.step:
            return None
        by = "edge" if attack.of == "edges" else "node"
        listing = cls(evaluator, attack.count, by, parse_on(attack.on, evaluator.system.names))
        if not (listing.n_sets and listing.fits(_SHARE_FOR_SCREENS * evaluator.effort / _SCREENS)):
            return None
        evaluator.reserve = math.ceil((_SCREENS - 1) * listing.n_sets * listing._cost_of_a_set)
        return listing

    def fits(self, effort: float) -> bool:
        """Return whether this effort is enough to screen all the sets once."""
        return self.n_sets <= effort / self._cost_of_a_set

    def score(self, systems: Sequence[System]) -> Sample:
        """Return each system's exact mean of the measure over all the sets."""
        means = [self._screen(system)[1][:, MEASURE].mean() for system in systems]
        # One stratum of weight 1 with a single value is how a `Sample` states an exact mean.
        return Sample(np.reshape(means, (-1, 1, 1)), np.ones(1), 0)

    def cases(self, probability: float, seed: Seed) -> list[HarmfulCase]:
        """Return the sets whose failure spreads, as cases that have this probability each.

        Those that overload a node at once come first, and among them the worst.
        """
        objective = self._evaluator.objective
        sets, rows, spreads = self._screen(self._evaluator.system)
        order = np.lexsort([-objective.measure.harm(rows[:, MEASURE]), rows[:, PEAK_LOADING] <= 1])
        named = (self.targets.attacks(chosen) for chosen in sets[order[spreads[order]]])
        return [
            HarmfulCase(replace(objective, attacks=attacks, swept=False), seed, 1, probability)
            for attacks in named
        ]

    def _screen(self, system: System) -> tuple[Array, Array, Array]:
        """Return all the sets, their rows in a screen of this system, and which of them spread."""
        evaluator = self._evaluator
        sets = np.array(list(itertools.combinations(range(len(self.targets)), self._count)))
        tasks = [
            _ScreenTask(evaluator.objective, system, self.targets.by, self._on, some)
            for some in np.array_split(sets, math.ceil(len(sets) / _SETS_IN_A_TASK))
        ]
        done = evaluator.map(
            tasks, lambda _, got: evaluator.spend(len(got[0]) * self._cost_of_a_set)
        )
        rows, spreads = map(np.concatenate, zip(*done, strict=True))
        return sets, rows, spreads


def _note_overloads(draw: Draw, cascades: Cascades) -> tuple[list[bool], Counter[tuple[str, int]]]:
    """Return whether each cascade overloads a node, and the parts attacked, by kind and network."""
    is_harmful = []
    taken: Counter[tuple[str, int]] = Counter()
    for cascade, _ in cascades:
        is_harmful.append(bool(overloads(cascade)[0].any()))
        taken.update(("node", i) for i in draw.network_of(cascade.attacked_nodes()[0]).tolist())
        for _, network, edges in cascade.cuts.strikes:
            taken["edge", network] += len(edges)
    return is_harmful, taken


def find_cases(evaluator: Evaluator, seed: Seed) -> list[HarmfulCase]:
    """Return harmful cases of an attack whose cases cannot be listed.

    A sample finds the commoner ones. Where attacks are small, most of the rest are harmful because
    of one part. So the single failures of each attacked network are screened too, and each counts
    as often as an average part of that network was attacked.
    """
    objective, count = evaluator.objective, max(evaluator.cascades_for(_SHARE_FOR_A_SAMPLE), 1)
    intensities = seed.generator().choice(objective.intensities, count)
    (outcomes,) = evaluator.run([Batch(evaluator.system, seed, intensities)], _note_overloads)
    is_harmful, taken = zip(*outcomes.readings, strict=True)
    sampled = [
        HarmfulCase(objective, seed.child(attack), float(intensities[attack]), 1 / count)
        for attack in np.flatnonzero(np.concatenate(is_harmful)).tolist()
    ]
    singles = []
    for (by, network), times in sum(taken, Counter()).most_common():
        listing = Listing(evaluator, 1, by, (evaluator.draw.names[network],))
        if listing.fits(evaluator.cascades_for(_SHARE_FOR_SINGLE_FAILURES)):
            singles += listing.cases(times / count / listing.n_sets, seed)
    return [*sampled, *singles]


class Verdict(NamedTuple):
    """The harm of some cases, each times its probability, and how many of them overload a node."""

    harm: float
    overloads: int


@dataclass(frozen=True, eq=False)
class _CasesTask:
    """Some cases, for one worker to run on a changed copy of the system."""

    system: System
    cases: Sequence[HarmfulCase]

    def run(self, original: Trial) -> Verdict:
        trial, expected_harm, overloading = Trial(self.system, original.seed), 0.0, 0
        for case in self.cases:
            cascade, harm = case.run(trial)
            expected_harm += case.probability * harm
            overloading += bool(overloads(cascade)[0].any())
        return Verdict(expected_harm, overloading)


def try_cases(evaluator: Evaluator, system: System, cases: Sequence[HarmfulCase]) -> Verdict:
    """Run the cases on a changed copy of the system, and return how it fares."""
    evaluator.require(len(cases) + evaluator.reserve)
    verdict: Verdict = evaluator.map([_CasesTask(system, cases)])[0]
    evaluator.spend(len(cases))
    return verdict


# --------------------------------------------------------------------------------------------------
# The cures of a case, and the choice among them
# --------------------------------------------------------------------------------------------------


# These are round numbers.
_CURES_OF_A_CASE = 3  # its overloads are ended from the first step that has any, the second, ...
_MOST_ROUNDS = 3  # how often a cure is enlarged, if further overloads appear once it is in place
_MOST_CASES = 300  # the choice among the cures compares each with each, so their number is bounded
_FIRST_CURES_TRIED = 5  # see `choose_cures`
_SPARE = 1e-9  # a cure is this share larger than what was lacking, so that rounding cannot undo it


class Cure(NamedTuple):
    """The capacity to add to each of some nodes, and the expected harm that it prevents."""

    nodes: Array  # their numbers
    amounts: Array
    gain: float


@dataclass(frozen=True, eq=False)
class _CureTask:
    """The task of finding the cures of one case. `allowed` is a mask of the nodes, by number."""

    case: HarmfulCase
    allowed: Array
    budget: float

    def run(self, trial: Trial) -> tuple[list[Cure], int]:
        """Return the cures that the budget could pay for, and the number of cascades run."""
        cascade, harm = self.case.run(trial)
        as_given, cures, cascades = overloads(cascade), [], 1
        # `as_given` holds what each node lacked, and its step of overload, without any cure. A cure
        # lets the nodes before the step `since` fail, and saves those from then on.
        for since in np.unique(as_given[1][self.allowed & (as_given[1] > 0)])[:_CURES_OF_A_CASE]:
            (lacking, step), added = as_given, np.zeros(len(self.allowed))
            for _ in range(_MOST_ROUNDS):
                to_save = self.allowed & (step >= since)
                if not to_save.any():
                    break
                # Later overloads may be mere consequences of the earliest, so they can wait.
                added += lacking * (1 + _SPARE) * (to_save & (step == step[to_save].min()))
                if added.sum() > self.budget:
                    break
                cured = Trial(with_more_capacity(trial.system, added), trial.seed)
                cascade, harm_left = self.case.run(cured)
                (lacking, step), cascades = overloads(cascade), cascades + 1
                if harm_left < harm:
                    gain = self.case.probability * (harm - harm_left)
                    cures.append(Cure(np.flatnonzero(added), added[added > 0], gain))
        return cures, cascades


def find_cures(
    evaluator: Evaluator, cases: Sequence[HarmfulCase], allowed: Array, budget: float, effort: int
) -> list[list[Cure]]:
    """Return the cures of each of the first cases, for as many cases as `effort` is enough.

    `allowed` has the numbers of the nodes that may get capacity. Each cure is tried in a cascade,
    so its gain holds under any rule and strategy.
    """
    is_allowed = np.isin(np.arange(evaluator.draw.start[-1]), allowed)
    tasks = [_CureTask(case, is_allowed, budget) for case in cases[:_MOST_CASES]]
    cures: list[list[Cure]] = []
    # Most cases need far fewer cascades than they might, which leaves effort for further ones.
    while some := tasks[len(cures) :][: effort // (1 + _CURES_OF_A_CASE * _MOST_ROUNDS)]:
        for found, cascades in evaluator.map(some, lambda _, got: evaluator.spend(got[1])):
            cures.append(found)
            effort -= cascades
    return cures


def choose_cures(by_case: Sequence[Sequence[Cure]], budget: float, n_nodes: int) -> Array:
    """Return by number the capacity for the cures that prevent the most harm within the budget.

    The cure with the highest further gain for its further cost is bought, again and again. That can
    leave too little for one large cure, so each of the most gainful is also tried as the first.
    """
    cures = [(case, cure) for case, found in enumerate(by_case) for cure in found]
    added = np.zeros(n_nodes)
    if not cures:
        return added
    nodes = np.unique(np.concatenate([cure.nodes for _, cure in cures]))
    amounts = np.zeros((len(cures), len(nodes)))
    for row, (_, cure) in zip(amounts, cures, strict=True):
        row[np.searchsorted(nodes, cure.nodes)] = cure.amounts
    # `gains[i, j]` is what cure i gains in case j, by including one of that case's own cures.
    gains = np.zeros((len(cures), len(by_case)))
    for case, cure in cures:
        includes = (amounts[:, np.searchsorted(nodes, cure.nodes)] >= cure.amounts).all(axis=1)
        gains[includes, case] = np.maximum(gains[includes, case], cure.gain)

    def greedy(bought: Array, gained: Array) -> tuple[float, Array]:
        """Buy further cures while any fits, and return the whole gain and the amounts."""
        while True:
            check_cancelled()
            cost = np.maximum(amounts - bought, 0).sum(axis=1)
            gain = np.maximum(gains - gained, 0).sum(axis=1)
            (useful,) = np.nonzero((gain > 0) & (bought.sum() + cost <= budget))
            if not len(useful):
                return float(gained.sum()), bought
            best = useful[np.argmin(cost[useful] / gain[useful])]
            bought, gained = np.maximum(bought, amounts[best]), np.maximum(gained, gains[best])

    firsts = np.argsort(-gains.sum(axis=1), kind="stable")[:_FIRST_CURES_TRIED]
    choices = [greedy(np.zeros(len(nodes)), np.zeros(len(by_case)))]
    choices += [greedy(amounts[first], gains[first]) for first in firsts]
    added[nodes] = max(choices, key=lambda choice: choice[0])[1]
    return added
