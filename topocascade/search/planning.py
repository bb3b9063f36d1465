"""What the searches for a plan share: the objective, its estimate from cascades, and the result.

A *plan* adds something to a system, such as capacity (`capacity.py`), links (`links.py`) or
protection (`protect.py`). Each such search works on one *draw* of the system, whose random graphs
and values are fixed while attacks may still be random. It has these parts:

1. An `Objective` says what is to be improved: the mean of a measure over random attacks and their
   sizes.
2. An `Evaluator` runs cascades on changed copies of the system, and charges them to the search's
   effort, which counts cascades. `sample` estimates the objective from them.
3. The search proper keeps its best `Proposal` in `Findings`, beside *baselines*: the proposals of
   simple rules of thumb. It learns most from attacks near the `CriticalIntensity`.
4. `search_and_test` scores all of these on attacks that the search has not seen, and returns the
   best as a `Plan`, with confidence intervals.

A measure's *harm* is its value, with the sign chosen so that more is worse.
"""

from __future__ import annotations

import contextlib
import html
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from topocascade._support.bisection import narrow
from topocascade._support.checks import counted, installed_memory, number, one_or_many
from topocascade._support.seeds import CASCADE, TESTING, Seed
from topocascade._support.statistics import margin_of_mean
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.attacks.base import Attack, AttackLike, is_certain, is_open
from topocascade.attacks.many import DrawnAttacks, ListedAttacks, ManyAttacks
from topocascade.attacks.resolving import flatten, parse_attack, plan_waves
from topocascade.attacks.waves import Wave, at_size, weakened
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.measures.base import Measure, MeasureLike
from topocascade.measures.catalogue import as_measure, measure_format
from topocascade.measures.counts import SURVIVING_FRACTION
from topocascade.model.draw import Draw
from topocascade.model.system import System, is_random
from topocascade.rules.catalogue import rules_of
from topocascade.running.runner import Runner
from topocascade.running.trial import Run, Trial
from topocascade.search.budget import OutOfEffort, Search

if TYPE_CHECKING:
    import pandas as pd


# --------------------------------------------------------------------------------------------------
# The objective
# --------------------------------------------------------------------------------------------------


_DEFAULT_SIZES = np.linspace(0, 1, 101)


@dataclass(frozen=True, eq=False)
class Objective:
    """What a plan improves: the mean of a measure under one strategy, over attacks and intensities.

    If the attack leaves its size open, its *intensity* is that size. Otherwise the objective has
    the one intensity 1, and an intensity below 1 is a factor by which the search weakens the
    attack.
    """

    attacks: Sequence[Attack]
    strategy: AnyStrategy
    measure: Measure
    intensities: Array  # ascending
    swept: bool  # whether the intensities are sizes
    cascade_may_be_random: bool = False  # whether one attack can have several outcomes

    @classmethod
    def of(
        cls,
        system: System,
        attack: AttackLike,
        strategy: AnyStrategy,
        sizes: Any,
        measure: MeasureLike,
    ) -> Objective:
        """Check the user's arguments, and return the objective that they describe."""
        swept = sizes is not None or any(map(is_open, flatten(attack)))
        listed = [] if sizes is None else _parse_sizes(sizes)
        attacks = parse_attack(attack, system, swept=swept, sizes=listed)
        if not attacks:
            raise ValueError("attack is empty. Give one such as RandomAttack(0.3).")
        policy = Policy(strategy, system.names)  # raises if the strategy does not fit the system
        intensities = np.sort(listed or _DEFAULT_SIZES) if swept else np.ones(1)
        # A user's strategy may draw from `state.rng`, which matters only where load is shared.
        shares_load = any(network.load is not None for network in system.networks.values())
        may_be_random = shares_load and policy.traits.may_be_random
        may_be_random |= any(rule.may_be_random for rule in rules_of(system))
        return cls(attacks, strategy, as_measure(measure), intensities, swept, may_be_random)

    @property
    def is_certain(self) -> bool:
        """Whether the attack has the same outcome every time, so that one cascade is enough."""
        return all(map(is_certain, self.attacks)) and not self.cascade_may_be_random

    def waves(self, draw: Draw, seed: Seed, intensity: float) -> list[Wave]:
        """Return what one attack, drawn from `seed`, takes from each network at each step."""
        waves = plan_waves(self.attacks, draw, seed)
        if self.swept:
            return at_size(waves, intensity)
        return weakened(waves, intensity, seed.generator()) if intensity < 1 else waves

    def run(self, trial: Trial, seed: Seed, intensity: float) -> Run[GraphCascade]:
        """Run the cascade of one attack, drawn from `seed`. It is valid until the trial's next."""
        waves = self.waves(trial.draw, seed, intensity)
        # `stop_for` lets the cascade end early where that cannot change the measure.
        stop = trial.stop_for([self.measure])
        return trial.trace(waves, self.strategy, stop, seed=seed.child(CASCADE))

    def value(self, run: Run[GraphCascade]) -> float:
        """Return the measure after a cascade, which must be finite."""
        value = run.measure(self.measure)
        if not math.isfinite(value):
            raise ValueError(
                f"The measure {self.measure.name} is {value} after one of the attacks, so it has "
                "no mean to improve. Give a function that is finite in a collapse too."
            )
        return value


def _parse_sizes(sizes: Any) -> list[float]:
    checked = [number("An entry of sizes", size, 0, 1) for size in one_or_many(sizes)]
    if not checked:
        raise ValueError("sizes is empty. Give shares of the nodes, such as [0.1, 0.2].")
    return checked


# --------------------------------------------------------------------------------------------------
# Running cascades on changed systems
# --------------------------------------------------------------------------------------------------


# These constants are round numbers that trade time against precision, and are not derived.
_CASCADES_IN_A_TASK = 50  # a worker runs this many at a time
_DEFAULT_EFFORTS = 2_000, 30_000  # the least and the most that the default effort can be
_MOST_WORK = 250_000_000  # within that range, the default keeps nodes × cascades below this
_COST_OF_A_COSTLY_RULE = 100  # a cascade with such a rule, like a flow, counts as this many
_SYSTEMS_TESTED = 6  # the given one, the plan, and four rules of thumb
# The final test gets this many cascades, but no less and no more than these shares of the effort.
_TEST_CASCADES = 1_500
_TEST_SHARES = 0.15, 0.4

Cascades = Iterator[tuple[GraphCascade, float]]
"""Finished cascades, each with its loss: how much worse the measure is than in the intact system.

They share their arrays, so each one is valid only until the next is asked for.
"""

Reading = Callable[[Draw, Cascades], Any]
"""A function that goes through all of a task's cascades on its worker, and returns a summary."""


class Batch(NamedTuple):
    """Attacks on one system, one for each intensity. Batches with one seed get the same attacks."""

    system: System
    seed: Seed
    intensities: Array


class BatchResult(NamedTuple):
    values: Array  # the measure after each attack
    collapsed: Array  # for each attack, whether less than half of what it spared is left
    readings: list[Any]  # what the `Reading` returned, for each task


@dataclass(frozen=True, eq=False)
class _Task:
    """Some of a batch's attacks, for one worker to run."""

    objective: Objective
    intact: float  # the measure without any attack
    batch: Batch
    attacks: range  # indices into the batch's intensities
    reading: Reading

    def run(self, original: Trial) -> BatchResult:
        objective, measure = self.objective, self.objective.measure
        trial = Trial(self.batch.system, original.seed)
        intensities = self.batch.intensities[self.attacks]
        # Where the measure does not say how much there is to lose, the surviving fraction does.
        has_own_scale = measure.worse == "lower" and self.intact > 0
        measures = [measure, measure if has_own_scale else SURVIVING_FRACTION]
        table, summary = np.empty((len(self.attacks), 2)), None

        def cascades() -> Cascades:
            for row, attack in enumerate(self.attacks):
                check_cancelled()
                run = objective.run(trial, self.batch.seed.child(attack), float(intensities[row]))
                value = objective.value(run)
                table[row] = value, value if has_own_scale else run.measure(SURVIVING_FRACTION)
                yield run.cascade, max(float(measure.harm(value - self.intact)), 0)

        # The compiled loop keeps no cascade that could be read, and its measures are all finite.
        if self.reading is _read_nothing and trial.batch_length(objective.strategy, measures):
            table = trial.values_of_many(self._attacks_on(trial.draw), objective.strategy, measures)
        else:
            summary = self.reading(trial.draw, cascades())
        share_left = table[:, 1] / (self.intact if has_own_scale else 1)
        # An attack of size p spares the share 1 − p. For an attack that has its own size, collapse
        # is judged against the whole system.
        collapsed = share_left < 0.5 * (1 - intensities if objective.swept else 1)
        return BatchResult(table[:, 0], collapsed, [summary])

    def _attacks_on(self, draw: Draw) -> ManyAttacks:
        """Return the task's attacks, as `Objective.run` would draw each."""
        objective, (_, seed, intensities) = self.objective, self.batch
        if not objective.swept and (intensities[self.attacks] >= 1).all():
            return DrawnAttacks(draw, objective.attacks, seed, self.attacks)
        waves = [objective.waves(draw, seed.child(i), float(intensities[i])) for i in self.attacks]
        return ListedAttacks(draw, waves)


def _read_nothing(draw: Draw, cascades: Cascades) -> None:
    """Run the cascades, for a caller that needs only their values."""
    for _ in cascades:
        pass


class Evaluator(Search):
    """The budget of a search for a plan, which also runs that search's cascades.

    It keeps `reserve` cascades back for the final test, so that a search which runs out of effort
    can still have its plan scored.
    """

    def __init__(
        self,
        system: System,
        objective: Objective,
        runner: Runner,
        effort: int | None,
        effort_per_node: int,
    ) -> None:
        super().__init__(system, runner, effort, lambda d: _default_effort(d, effort_per_node))
        self.objective = objective
        self.system, self.draw = self.trial.system, self.trial.draw
        self.was_random = is_random(system)
        self.may_stop = True  # whether `run` may raise OutOfEffort; False until there is a plan
        # The test needs one cascade for each system, or at least two if the attack is random.
        self.reserve = _SYSTEMS_TESTED
        if not objective.is_certain:
            wanted = np.clip(_TEST_CASCADES, *np.multiply(_TEST_SHARES, self.effort))
            self.reserve = max(int(wanted), 2 * _SYSTEMS_TESTED)
        if self.reserve * np.dtype(float).itemsize > installed_memory():
            raise ValueError(
                f"effort is {self.effort:.3g}. A plan spends all of it, and the outcomes of so "
                "many cascades do not fit into this machine's memory. Give a smaller effort, such "
                "as 100_000."
            )

    def cascades_for(self, share: float) -> int:
        """Return how many cascades make this share of what is left beside the reserve."""
        return int(share * max(self.left - self.reserve, 0))

    @cached_property
    def _intact_value(self) -> float:
        """The measure without any attack. It costs a cascade, and one more for each flow."""
        self.spend(1 + len(self.draw.flows))
        return self.objective.value(self.trial.trace([], self.objective.strategy))

    def run(
        self, batches: Sequence[Batch], reading: Reading = _read_nothing, is_test: bool = False
    ) -> list[BatchResult]:
        """Run the attacks of each batch on the workers, and return a result for each batch.

        Tasks have a fixed length, so the results do not depend on the number of workers. Only the
        final test (`is_test`) may use the reserve. Any other call that would need it raises
        `OutOfEffort`.
        """
        intact, tasks = self._intact_value, []
        for batch in batches:
            attacks = range(len(batch.intensities))
            starts = attacks[::_CASCADES_IN_A_TASK]
            chunks = [attacks[start : start + _CASCADES_IN_A_TASK] for start in starts]
            tasks.append([_Task(self.objective, intact, batch, chunk, reading) for chunk in chunks])
        cascades = sum(len(batch.intensities) for batch in batches)
        if self.may_stop and not is_test:
            self.require(cascades + self.reserve)
        all_tasks = list(itertools.chain(*tasks))
        # Each task is charged as it finishes. The results are then regrouped by batch.
        results = iter(self.map(all_tasks, lambda _, done: self.spend(len(done.values))))
        return [_concatenate([next(results) for _ in batch_tasks]) for batch_tasks in tasks]


def _concatenate(parts: list[BatchResult]) -> BatchResult:
    values, collapsed, readings = zip(*parts, strict=True)
    return BatchResult(
        np.concatenate(values), np.concatenate(collapsed), [*itertools.chain(*readings)]
    )


def _default_effort(draw: Draw, per_node: int) -> int:
    """Return `per_node` cascades for each node, or fewer where they would take too long."""
    nodes = int(draw.start[-1])
    cost = nodes * _COST_OF_A_COSTLY_RULE if draw.has_costly_rule else nodes
    return int(np.clip(min(per_node * nodes, _MOST_WORK // cost), *_DEFAULT_EFFORTS))


# --------------------------------------------------------------------------------------------------
# Estimating the objective by stratified sampling
# --------------------------------------------------------------------------------------------------


# These are round numbers. They affect how wide the intervals are, and cannot bias the means.
_PILOT_SHARE = 0.25  # the share of the cascades that goes to the pilot run
_SMOOTHING = 5  # the pilot's slopes are smoothed over this many neighbouring attacks
_EVEN_SHARE = 0.25  # the share of the strata that is spread evenly, whatever the pilot shows


class Sample(NamedTuple):
    """The measure for several systems, from the same two attacks in each stratum."""

    values: Array  # shape (systems, strata, 2), or (systems, 1, 1) if the attack is certain
    weights: Array  # the width of each stratum; they sum to 1
    span: float  # the range of the measure or, if it is unbounded, of the values seen

    @property
    def means(self) -> Array:
        """The estimate of the objective for each system: the weighted mean over the strata."""
        # Averaging the differences from one value keeps the mean of equal values free of rounding.
        first = self.values[:, 0, 0]
        means: Array = first + ((self.values.mean(axis=2) - first[:, None]) * self.weights).sum(1)
        return means

    def margin(self, values: Array, error: float = 0.05) -> float:
        """Return half the width of a confidence interval of level 1 − `error`.

        `values` has the shape (strata, 2), and holds one system's values or the differences between
        two systems. With weights w and each stratum's two values a and b, the variance of the mean
        is estimated as Σ (w · (a − b) / 2)².
        """
        if values.shape[1] == 1:  # the attack is certain
            return 0.0
        variance = np.sum((self.weights * (values[:, 0] - values[:, 1]) / 2) ** 2)
        # A rare collapse, or survival, would move one attack of a stratum by the whole span.
        pull = np.median(self.weights) * self.span / 2
        return float(margin_of_mean(variance, len(self.weights), pull, error))


def sample(
    evaluator: Evaluator,
    systems: Sequence[System],
    seed: Seed,
    cascades: int,
    is_test: bool = False,
) -> Sample:
    """Estimate the objective for several systems, by stratified sampling with common random
    numbers.

    The intensities are laid out side by side from 0 to 1, and that range is cut into strata. Each
    stratum gets two attacks, whose difference shows the noise, and every system meets the same
    attacks. A pilot run puts narrow strata where the outcome changes fast. Its values are then set
    aside, so that the means are unbiased.

    This takes about `cascades` cascades in all, but at least two attacks for each system.
    """
    intensities = evaluator.objective.intensities

    def values_at(quantiles: Array, seed: Seed) -> Array:
        chosen = intensities[(quantiles * len(intensities)).astype(int)]
        batches = [Batch(system, seed, chosen) for system in systems]
        return np.array([outcomes.values for outcomes in evaluator.run(batches, is_test=is_test)])

    if evaluator.objective.is_certain:
        return Sample(values_at(np.zeros(1), seed)[:, :, None], np.ones(1), 0)
    per_system = cascades // len(systems)
    n_pilot = int(_PILOT_SHARE * per_system)
    density = np.ones(1)
    if len(intensities) > 1 and n_pilot > _SMOOTHING:
        density = _density_of_strata(values_at((np.arange(n_pilot) + 0.5) / n_pilot, seed.child(0)))
        per_system -= n_pilot
    bounds = _bounds_of_strata(density, max(per_system // 2, 1), len(intensities))
    weights = np.diff(bounds)
    quantiles = bounds[:-1, None] + weights[:, None] * seed.generator().random((len(weights), 2))
    values = values_at(quantiles.ravel(), seed.child(1)).reshape(len(systems), -1, 2)
    span = np.ptp(evaluator.objective.measure.bounds)
    return Sample(values, weights, float(span if span < np.inf else np.ptp(values)))


def _density_of_strata(curves: Array) -> Array:
    """Return how densely the strata should lie: most densely where any curve is steep.

    `curves` holds the pilot's values, with the shape (systems, pilot attacks).
    """
    change = np.abs(np.gradient(curves, axis=1)).max(axis=0)
    change = np.convolve(change, np.ones(_SMOOTHING), mode="same")
    if not change.any():
        return np.ones(1)
    density: Array = _EVEN_SHARE + (1 - _EVEN_SHARE) * change / change.mean()
    return density


def _bounds_of_strata(density: Array, count: int, n_intensities: int) -> Array:
    """Return the bounds of at most `count` strata from 0 to 1, at quantiles of the density.

    If there are two or more strata for each intensity, none of them spans two intensities.
    """
    fixed = np.linspace(0, 1, n_intensities + 1 if count >= 2 * n_intensities else 2)
    mass = np.append(0, np.cumsum(density))
    # Of the count + 1 bounds, `fixed` gives some. Two more are made here, as the ends are dropped.
    quantiles = np.linspace(0, mass[-1], count + 3 - len(fixed))[1:-1]
    return np.union1d(fixed, np.interp(quantiles, mass, np.linspace(0, 1, len(mass))))


# --------------------------------------------------------------------------------------------------
# The intensity at which a system begins to collapse
# --------------------------------------------------------------------------------------------------


# These are empirical settings, not derived ones. They steer the search, and never enter a score.
_COLLAPSES_WANTED = 0.4  # the share of attacks that bring collapse at the critical intensity
_OCTAVES = 12  # it is sought down to 2 ** -12 times the objective's highest intensity
_HALVINGS = 9  # the steps of that bisection
_ATTACKS_IN_A_HALVING = 5  # the most attacks that decide one step
_GAIN = 0.2  # the change in log(intensity) for each unit of error in the share of collapses
_MILDER = 4  # every fourth attack to learn from takes one of the objective's lower intensities


@dataclass
class CriticalIntensity:
    """The intensity of attack at which a system begins to collapse.

    Small changes to the system matter most there, so that is where a search learns most from a
    cascade. It rises as the plan improves, and `follow` keeps track of it. It never exceeds the
    objective's highest intensity.
    """

    objective: Objective
    value: float

    @classmethod
    def find(cls, evaluator: Evaluator, system: System, seed: Seed) -> CriticalIntensity:
        """Estimate it for a system, by bisection on a logarithmic scale."""
        highest = float(evaluator.objective.intensities[-1])
        if evaluator.objective.is_certain:
            return cls(evaluator.objective, highest)
        count = int(np.clip(evaluator.cascades_for(0.1 / _HALVINGS), 1, _ATTACKS_IN_A_HALVING))

        def holds(octave: float) -> bool:
            (outcomes,) = evaluator.run([Batch(system, seed, np.full(count, highest * 2**octave))])
            return bool(outcomes.collapsed.mean() <= _COLLAPSES_WANTED)

        # `narrow` bisects to the given width, and returns the ends that hold and that do not.
        _, octave = narrow(holds, _OCTAVES / 2**_HALVINGS, -_OCTAVES, 0)
        return cls(evaluator.objective, highest * 2**octave)

    def around(self, count: int, seed: Seed) -> Array:
        """Return `count` intensities to learn from, or just one if the attack is certain.

        Most are the critical one. Some are lower, because losses short of collapse count too.
        """
        intensities = np.full(1 if self.objective.is_certain else max(count, 1), self.value)
        milder = self.objective.intensities[self.objective.intensities <= self.value]
        if milder.any():
            others = intensities[_MILDER - 1 :: _MILDER]
            # `others` is a view, so this writes into `intensities`.
            others[:] = seed.generator().choice(milder, len(others))
        return intensities

    def follow(self, intensities: Array, outcomes: BatchResult, pace: float = 1) -> None:
        """Move the intensity toward the wanted share of collapses, by stochastic approximation.

        The step shrinks with the search's `pace`, from 1 down. Where collapse is sharp, steps of a
        constant length would keep the attacks off the critical intensity.

        `outcomes` are those of a batch with these `intensities`. Only its attacks at the critical
        intensity count: too few collapses among them raise it, and too many lower it.
        """
        if not self.objective.is_certain:
            error = _COLLAPSES_WANTED - outcomes.collapsed[intensities == self.value].mean()
            moved = self.value * math.exp(_GAIN * pace**2 * error)
            self.value = min(moved, float(self.objective.intensities[-1]))


# --------------------------------------------------------------------------------------------------
# The plan, and its test
# --------------------------------------------------------------------------------------------------


# A printed plan lists the parts or links that were chosen. Capacity is often spread over many
# nodes, of which a few tell enough.
_CHOICES_SHOWN = 20
_AMOUNTS_SHOWN = 5
_ROUNDING = 1e-12  # a gain below this share of the means is taken for rounding error
_SECONDS_AFTER_CTRL_C = 0.5  # about how long the test of an interrupted search may take
_UNKNOWN = math.nan, math.nan


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What to add to a system, and how much it helps.

    Attributes:
        system: The given system with the additions and no other change. It has no random parts.
        added: For capacity, a row for each node that gets any, the most first: `network`, `node`,
            `name` and `added`. For links, a row for each in the order chosen: `source_network`,
            `source`, `target_network`, `target` and `name`. For protection, a row for each part:
            `network`, `node`, `other_end`, `name`, `cost`, and the `gain` that the plan would lose
            without it, the most first. That gain is from the search's own attacks.
        before: The mean of `measure` without the additions, on attacks that the search did not see.
        after: The same with them, on the same attacks.
        measure: The name of what `before` and `after` measure.
        baselines: By name, what each rule of thumb reaches on those attacks. None beats `after`.
        notes: What a reader of these figures should know, such as that the system was drawn once.
        before_interval: The 95% confidence interval of `before`.
        after_interval: That of `after`. It allows for the plan being the best of several.
        baseline_intervals: Those of the baselines.
        gain_interval: That of `gain`, from the differences attack by attack.
        worse: Whether `"lower"` or `"higher"` values of the measure are worse.
    """

    system: System
    added: pd.DataFrame
    before: float
    after: float
    measure: str
    baselines: dict[str, float]
    notes: tuple[str, ...]
    before_interval: tuple[float, float] = _UNKNOWN
    after_interval: tuple[float, float] = _UNKNOWN
    baseline_intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    gain_interval: tuple[float, float] = _UNKNOWN
    worse: str = "lower"

    @property
    def gain(self) -> float:
        """By how much `after` is better than `before`."""
        return self.after - self.before if self.worse == "lower" else self.before - self.after

    def __repr__(self) -> str:
        if "added" in self.added:
            total = self.added["added"].sum()
            what = f"{total:,.6g} of capacity on {counted(len(self.added), 'node')}"
        elif "cost" in self.added:
            what = f"{counted(len(self.added), 'part')} to protect"
            if (self.added["cost"] != 1).any():
                what += f", at a cost of {self.added['cost'].sum():,.6g}"
        else:
            what = counted(len(self.added), "link")
        lines = [f"Plan: {what}", *scores_in_words(self), *self.notes]
        shown = self.added.head(_AMOUNTS_SHOWN if "added" in self.added else _CHOICES_SHOWN)
        if len(shown):
            if "other_end" in shown:  # which is empty for a node
                ends = ["" if end is None else end for end in shown["other_end"]]
                shown = shown.assign(other_end=ends)
            lines.append(shown.to_string(index=False))
        if len(self.added) > len(shown):
            lines.append(f"… and {len(self.added) - len(shown):,} more in .added")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def scores_in_words(plan: Plan) -> list[str]:
    """Return the lines that state a plan's scores, its best baseline and its gain."""
    form = measure_format(max(abs(plan.before), abs(plan.after)))
    lines = [f"Mean {plan.measure}: {plan.before:{form}} before, {plan.after:{form}} after"]
    if plan.baselines:
        best = max if plan.worse == "lower" else min
        name = best(plan.baselines, key=plan.baselines.__getitem__)
        lines[0] += f", {plan.baselines[name]:{form}} by the best rule of thumb ({name})"
    low, high = plan.gain_interval
    if low < high:
        interval = f"{low:{form}} to {high:{form}}"
        lines.append(f"Gain: {plan.gain:{form}}, with the 95% interval {interval}")
    return lines


class Proposal(NamedTuple):
    """A candidate for the plan."""

    additions: Array  # amounts of capacity, pairs of nodes, or the candidates to protect
    system: System  # the given system with these additions


@dataclass
class Findings:
    """What a search has found so far, kept up to date because it may be stopped at any point.

    `baselines` holds the proposal of each rule of thumb by name. `stage` names the step under way,
    for the note on what was skipped.
    """

    best: Proposal | None = None
    baselines: dict[str, Proposal] = field(default_factory=dict)
    stage: str = "the search"


def search_and_test(
    evaluator: Evaluator,
    search: Callable[[Findings], None],
    describe: Callable[[Proposal], tuple[pd.DataFrame, list[str]]],
    exact_score: Callable[[Sequence[System]], Sample] | None = None,
) -> Plan:
    """Run a search, score its proposal and the baselines on new attacks, and return the best.

    `search` fills in the `Findings` that it is given. `describe` returns the table of a proposal's
    additions, and any notes on them. After Ctrl-C the test is cut short, or left out. If all the
    attack's cases can be listed, `exact_score` scores systems on them, in place of a sample.
    """
    findings, start_time, tested = Findings(), time.perf_counter(), None

    def test(cascades: int) -> Sample:
        assert findings.best is not None
        systems = [proposal.system for proposal in (findings.best, *findings.baselines.values())]
        if exact_score is not None and not evaluator.interrupted:
            return exact_score([evaluator.system, *systems])
        seed = evaluator.seed(TESTING)
        return sample(evaluator, [evaluator.system, *systems], seed, cascades, is_test=True)

    with evaluator:
        with evaluator.interruptible(lambda: findings.best is not None):
            try:
                search(findings)
            except OutOfEffort:
                evaluator.skipped.append(f"the search from {findings.stage} on")
            tested = test(evaluator.reserve)
        if evaluator.interrupted:
            # The cascades that fit into the time allowed, at the speed of the search so far.
            affordable = (
                _SECONDS_AFTER_CTRL_C * evaluator.spent / (time.perf_counter() - start_time)
            )
            # Each system needs two attacks at least.
            if affordable >= 2 * (2 + len(findings.baselines)):
                with contextlib.suppress(KeyboardInterrupt):  # a second one leaves it unscored
                    tested = test(min(int(affordable), evaluator.reserve))
    assert findings.best is not None
    if tested is None:
        added, notes = describe(findings.best)
        notes += [*_notes_on_search(evaluator), "There was no time to score the plan."]
        name, worse = evaluator.objective.measure.name, evaluator.objective.measure.worse
        return Plan(findings.best.system, added, *_UNKNOWN, name, {}, tuple(notes), worse=worse)
    return _choose_plan(evaluator, findings.best, findings.baselines, tested, describe)


def _choose_plan(
    evaluator: Evaluator,
    searched: Proposal,
    baselines: dict[str, Proposal],
    tested: Sample,
    describe: Callable[[Proposal], tuple[pd.DataFrame, list[str]]],
) -> Plan:
    """Return the plan for whichever proposal did best in the test, even if that is a baseline.

    The systems in `tested` are the given one, then `searched`, and then the baselines.
    """
    measure, means, values = evaluator.objective.measure, tested.means, tested.values
    harms, (lowest, highest) = measure.harm(means), measure.bounds
    # `best` is a row of `tested`. Row 0 is the given system, which cannot be the plan.
    best = 1 + int(harms[1:].argmin())
    winner = [searched, *baselines.values()][best - 1]
    # The best of several is partly the luckiest, so those that tie with it share the 5% of error.
    margins = [tested.margin(other - values[best]) for other in values[1:]]
    error = 0.05 / np.count_nonzero(harms[1:] - harms[best] <= margins)

    def interval(row: int, error: float = 0.05) -> tuple[float, float]:
        margin = tested.margin(values[row], error)
        return float(max(means[row] - margin, lowest)), float(min(means[row] + margin, highest))

    gain, margin = float(harms[0] - harms[best]), tested.margin(values[0] - values[best], error)
    verdict = _notes_on_gain(gain, margin, scale=float(np.abs(means).max()))
    added, notes = describe(winner)
    if winner is not searched:
        name = list(baselines)[best - 2]
        notes.append(f"The search did no better than the rule of thumb {name!r}, so this is that.")
    return Plan(
        winner.system,
        added,
        before=float(means[0]),
        after=float(means[best]),
        measure=measure.name,
        baselines={name: float(means[row]) for row, name in enumerate(baselines, 2)},
        notes=(*verdict, *notes, *_notes_on_search(evaluator)),
        before_interval=interval(0),
        after_interval=interval(best, error),
        baseline_intervals={name: interval(row) for row, name in enumerate(baselines, 2)},
        gain_interval=(max(gain - margin, lowest - highest), min(gain + margin, highest - lowest)),
        worse=measure.worse,
    )


def _notes_on_gain(gain: float, margin: float, scale: float) -> list[str]:
    """Return notes if the gain is nothing, is negative, or lies within its margin of error."""
    notes = []
    if abs(gain) <= _ROUNDING * scale:
        notes.append("The plan gains nothing in the attacks that scored it.")
    elif gain < -margin:
        notes.append("The plan does harm: adding nothing beats every choice that was tried.")
    if margin > 0 and abs(gain) <= margin:
        notes.append("The gain is within the noise. More effort would narrow its interval.")
    return notes


def _notes_on_search(evaluator: Evaluator) -> list[str]:
    """Return notes on what the plan is valid for, and on anything that cut the search short."""
    notes = []
    if evaluator.was_random:
        notes.append("The system's random parts were drawn once, and the plan is for that draw.")
    if all(map(is_certain, evaluator.objective.attacks)):
        notes.append("The attack names what it takes, so the plan is made for that one case.")
    if evaluator.interrupted:
        notes.append("The search was interrupted, and this is the best that it had by then.")
    if evaluator.skipped:
        notes.append(f"Skipped for lack of effort: {'; '.join(dict.fromkeys(evaluator.skipped))}.")
    if evaluator.spent > evaluator.effort and not evaluator.interrupted:
        notes.append(f"Making one plan and scoring it took an effort of {evaluator.spent:,.0f}.")
    return notes
