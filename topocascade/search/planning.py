"""What all plans share: their objective, its estimate, and the result."""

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
from topocascade._support.seeds import TESTING, Seed
from topocascade._support.statistics import margin_of_mean
from topocascade._support.threads import check_cancelled
from topocascade._support.types import Array
from topocascade.attacks.base import Attack, AttackLike, is_certain, is_open
from topocascade.attacks.resolving import flatten, parse_attack, plan_waves
from topocascade.attacks.waves import at_size, weakened
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.policy import AnyStrategy, Policy
from topocascade.measures.base import Measure, MeasureLike
from topocascade.measures.catalogue import as_measure, measure_format
from topocascade.measures.counts import SURVIVING_FRACTION
from topocascade.model.draw import Draw
from topocascade.model.system import System, is_random
from topocascade.running.runner import Runner
from topocascade.running.trial import Run, Trial
from topocascade.search.budget import OutOfEffort, Search

if TYPE_CHECKING:
    import pandas as pd


# --------------------------------------------------------------------------------------------------
# What a plan is for: a measure under one strategy, averaged over attacks and their sizes.
# --------------------------------------------------------------------------------------------------


_DEFAULT_SIZES = np.linspace(0, 1, 101)


@dataclass(frozen=True, eq=False)
class Objective:
    """An attack's *intensity* is its size, if that is open. Otherwise it is a factor on the attack
    as it was given, and the objective has the one intensity 1.
    """

    attacks: Sequence[Attack]
    strategy: AnyStrategy
    measure: Measure
    intensities: Array  # ascending
    swept: bool

    @classmethod
    def of(
        cls,
        system: System,
        attack: AttackLike,
        strategy: AnyStrategy,
        sizes: Any,
        measure: MeasureLike,
    ) -> Objective:
        swept = sizes is not None or any(map(is_open, flatten(attack)))
        listed = [] if sizes is None else _parse_sizes(sizes)
        attacks = parse_attack(attack, system, swept=swept, sizes=listed)
        if not attacks:
            raise ValueError("attack is empty. Give one such as RandomAttack(0.3).")
        Policy(strategy, system.names)
        intensities = np.sort(listed or _DEFAULT_SIZES) if swept else np.ones(1)
        return cls(attacks, strategy, as_measure(measure), intensities, swept)

    @property
    def is_certain(self) -> bool:
        """Whether the attack names what it takes, so that one cascade tells all."""
        return all(map(is_certain, self.attacks))

    def run(self, trial: Trial, seed: Seed, intensity: float) -> Run[GraphCascade]:
        """One attack, drawn from `seed`. Its cascade holds until the trial runs the next."""
        waves = plan_waves(self.attacks, trial.draw, seed)
        if self.swept:
            waves = at_size(waves, intensity)
        elif intensity < 1:
            waves = weakened(waves, intensity, seed.generator())
        return trial.trace(waves, self.strategy, trial.stop_for([self.measure]))

    def value(self, run: Run[GraphCascade]) -> float:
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
# Running the cascades of a search on changed systems, within its effort.
# --------------------------------------------------------------------------------------------------


_CASCADES_IN_A_TASK = 50
_DEFAULT_EFFORTS = 2_000, 30_000
_MOST_WORK = 250_000_000  # by default: nodes times cascades
_COST_OF_A_COSTLY_RULE = 100
_SYSTEMS_TESTED = 6  # the given one, the plan, and four rules of thumb
_TEST_CASCADES = 1_500  # as far as these shares of the effort allow
_TEST_SHARES = 0.15, 0.4

Cascades = Iterator[tuple[GraphCascade, float]]
"""Each with the loss that the measure suffered in it. One holds until the next is asked for."""

Reading = Callable[[Draw, Cascades], Any]


class Batch(NamedTuple):
    """Attacks on one system. Batches with one seed meet the same attacks."""

    system: System
    seed: Seed
    intensities: Array


class BatchResult(NamedTuple):
    values: Array  # of the measure, by attack
    collapsed: Array  # by attack: whether less than half is left of what it could have spared
    readings: list[Any]  # one for each task


@dataclass(frozen=True, eq=False)
class _Task:
    objective: Objective
    intact: float
    batch: Batch
    attacks: range
    reading: Reading

    def run(self, given: Trial) -> BatchResult:
        objective, measure = self.objective, self.objective.measure
        trial = Trial(self.batch.system, given.seed)
        values, collapsed = [], []

        def cascades() -> Cascades:
            for attack in self.attacks:
                check_cancelled()
                intensity = float(self.batch.intensities[attack])
                run = objective.run(trial, self.batch.seed.child(attack), intensity)
                value = objective.value(run)
                if measure.worse == "lower" and self.intact > 0:
                    left = value / self.intact
                else:  # the measure does not say how much there is to lose
                    left = run.measure(SURVIVING_FRACTION)
                values.append(value)
                collapsed.append(left < 0.5 * (1 - intensity if objective.swept else 1))
                yield run.cascade, max(float(measure.harm(value - self.intact)), 0)

        found = self.reading(trial.draw, cascades())
        return BatchResult(np.array(values), np.array(collapsed), [found])


def _read_nothing(draw: Draw, cascades: Cascades) -> None:
    for _ in cascades:
        pass


class Evaluator(Search):
    """A search with an objective. It keeps a `reserve` of its effort for the test of the plan."""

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
        self.may_stop = True  # not so while the search has no plan at all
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
        """A number of cascades for the search."""
        return int(share * max(self.left - self.reserve, 0))

    @cached_property
    def _intact(self) -> float:
        self.spend(1 + len(self.draw.flows))
        return self.objective.value(self.trial.trace([], self.objective.strategy))

    def run(
        self, batches: Sequence[Batch], reading: Reading = _read_nothing, is_test: bool = False
    ) -> list[BatchResult]:
        """The outcomes of each batch. No worker has a say in how they are cut into tasks."""
        intact, tasks = self._intact, []
        for batch in batches:
            attacks = range(len(batch.intensities))
            cuts = [attacks[at : at + _CASCADES_IN_A_TASK] for at in attacks[::_CASCADES_IN_A_TASK]]
            tasks.append([_Task(self.objective, intact, batch, cut, reading) for cut in cuts])
        cascades = sum(len(batch.intensities) for batch in batches)
        if self.may_stop and not is_test:
            self.require(cascades + self.reserve)
        all_tasks = list(itertools.chain(*tasks))
        results = iter(self.map(all_tasks, lambda _, done: self.spend(len(done.values))))
        return [_joined([next(results) for _ in own]) for own in tasks]


def _joined(parts: list[BatchResult]) -> BatchResult:
    values, collapsed, readings = zip(*parts, strict=True)
    return BatchResult(
        np.concatenate(values), np.concatenate(collapsed), [*itertools.chain(*readings)]
    )


def _default_effort(draw: Draw, per_node: int) -> int:
    """It grows with the nodes, until the work is too much."""
    nodes = int(draw.start[-1])
    cost = nodes * _COST_OF_A_COSTLY_RULE if draw.has_costly_rule else nodes
    return int(np.clip(min(per_node * nodes, _MOST_WORK // cost), *_DEFAULT_EFFORTS))


# --------------------------------------------------------------------------------------------------
# The objective's value for several systems, by stratified sampling with common random numbers.
#
# The intensities are laid out from 0 to 1, and that range is cut into strata. Each stratum gets two
# attacks, whose difference shows the noise. A pilot run puts narrow strata where the outcome turns,
# and is then set aside, so that the means are unbiased.
# --------------------------------------------------------------------------------------------------


_PILOT_SHARE = 0.25
_SMOOTHING = 5  # pilot attacks
_EVEN_SHARE = 0.25  # of the strata are spread evenly, whatever the pilot shows


class Sample(NamedTuple):
    values: Array  # by system, stratum and attack
    weights: Array  # by stratum
    span: float  # of the values that the measure can take, or else of those seen

    @property
    def means(self) -> Array:
        first = self.values[:, 0, 0]  # taken out, so that equal values have just that mean
        means: Array = first + ((self.values.mean(axis=2) - first[:, None]) * self.weights).sum(1)
        return means

    def margin(self, values: Array, error: float = 0.05) -> float:
        """Half the width of the interval for one system's values, or for two's differences."""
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
    """From so many cascades in all, but from two attacks at least."""
    intensities = evaluator.objective.intensities

    def values_at(places: Array, seed: Seed) -> Array:
        chosen = intensities[(places * len(intensities)).astype(int)]
        batches = [Batch(system, seed, chosen) for system in systems]
        return np.array([outcomes.values for outcomes in evaluator.run(batches, is_test=is_test)])

    if evaluator.objective.is_certain:
        return Sample(values_at(np.zeros(1), seed)[:, :, None], np.ones(1), 0)
    each = cascades // len(systems)
    n_pilot = int(_PILOT_SHARE * each)
    density = np.ones(1)
    if len(intensities) > 1 and n_pilot > _SMOOTHING:
        density = _density(values_at((np.arange(n_pilot) + 0.5) / n_pilot, seed.child(0)))
        each -= n_pilot
    bounds = _strata(density, max(each // 2, 1), len(intensities))
    weights = np.diff(bounds)
    places = bounds[:-1, None] + weights[:, None] * seed.generator().random((len(weights), 2))
    values = values_at(places.ravel(), seed.child(1)).reshape(len(systems), -1, 2)
    span = np.ptp(evaluator.objective.measure.bounds)
    return Sample(values, weights, float(span if span < np.inf else np.ptp(values)))


def _density(curves: Array) -> Array:
    """High where any of the curves moves."""
    change = np.abs(np.gradient(curves, axis=1)).max(axis=0)
    change = np.convolve(change, np.ones(_SMOOTHING), mode="same")
    if not change.any():
        return np.ones(1)
    density: Array = _EVEN_SHARE + (1 - _EVEN_SHARE) * change / change.mean()
    return density


def _strata(density: Array, count: int, n_intensities: int) -> Array:
    """The bounds of at most `count` strata. If there are plenty, none spans two intensities."""
    fixed = np.linspace(0, 1, n_intensities + 1 if count >= 2 * n_intensities else 2)
    mass = np.append(0, np.cumsum(density))
    quantiles = np.linspace(0, mass[-1], count + 3 - len(fixed))[1:-1]
    return np.union1d(fixed, np.interp(quantiles, mass, np.linspace(0, 1, len(mass))))


# --------------------------------------------------------------------------------------------------
# The intensity of attack at which a system begins to collapse. Small changes count most there.
# --------------------------------------------------------------------------------------------------


_COLLAPSES_WANTED = 0.4  # as a share of the attacks
_OCTAVES = 12  # below the objective's highest intensity, in which it is sought
_HALVINGS = 9
_ATTACKS_IN_A_HALVING = 5
_GAIN = 0.2  # of its logarithm, for each unit of error in the share of collapses
_MILDER = 4  # every so many attacks take a lower one of the objective's intensities


@dataclass
class CriticalIntensity:
    """It is followed while a search moves it, and never passes the objective's highest."""

    objective: Objective
    value: float

    @classmethod
    def find(cls, evaluator: Evaluator, system: System, seed: Seed) -> CriticalIntensity:
        """By bisection on a logarithmic scale."""
        highest = float(evaluator.objective.intensities[-1])
        if evaluator.objective.is_certain:
            return cls(evaluator.objective, highest)
        count = int(np.clip(evaluator.cascades_for(0.1 / _HALVINGS), 1, _ATTACKS_IN_A_HALVING))

        def holds(octave: float) -> bool:
            (outcomes,) = evaluator.run([Batch(system, seed, np.full(count, highest * 2**octave))])
            return bool(outcomes.collapsed.mean() <= _COLLAPSES_WANTED)

        _, octave = narrow(holds, _OCTAVES / 2**_HALVINGS, -_OCTAVES, 0)
        return cls(evaluator.objective, highest * 2**octave)

    def around(self, count: int, seed: Seed) -> Array:
        """Intensities to learn from: mostly this one, and some at which smaller losses count."""
        intensities = np.full(1 if self.objective.is_certain else max(count, 1), self.value)
        milder = self.objective.intensities[self.objective.intensities <= self.value]
        if milder.any():
            others = intensities[_MILDER - 1 :: _MILDER]
            others[:] = seed.generator().choice(milder, len(others))
        return intensities

    def follow(self, intensities: Array, outcomes: BatchResult, pace: float = 1) -> None:
        """Move toward the wanted share of collapses, and less as a search slows its `pace`."""
        if not self.objective.is_certain:
            error = _COLLAPSES_WANTED - outcomes.collapsed[intensities == self.value].mean()
            moved = self.value * math.exp(_GAIN * pace**2 * error)
            self.value = min(moved, float(self.objective.intensities[-1]))


# --------------------------------------------------------------------------------------------------
# What `reinforce` and `add_links` return, and the test that their plans must pass.
# --------------------------------------------------------------------------------------------------


_ROWS_SHOWN = 5
_ROUNDING = 1e-12  # of the means that a gain is the difference of
_SECONDS_AFTER_CTRL_C = 0.5
_UNKNOWN = math.nan, math.nan


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What to add to a system, and how much it helps.

    Attributes:
        system: The given system with the additions and no other change. It has no random parts.
        added: For capacity, a row for each node that gets any, the most first: `network`, `node`,
            `name` and `added`. For links, a row for each in the order chosen: `source_network`,
            `source`, `target_network`, `target` and `name`.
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
        else:
            what = counted(len(self.added), "link")
        lines = [f"Plan: {what}", *scores_in_words(self), *self.notes]
        if len(self.added):
            lines.append(self.added.head(_ROWS_SHOWN).to_string(index=False))
        if len(self.added) > _ROWS_SHOWN:
            lines.append(f"… and {len(self.added) - _ROWS_SHOWN:,} more in .added")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def scores_in_words(plan: Plan) -> list[str]:
    form = measure_format(max(abs(plan.before), abs(plan.after)))
    lines = [f"Mean {plan.measure}: {plan.before:{form}} before, {plan.after:{form}} after"]
    if plan.baselines:
        best = max if plan.worse == "lower" else min
        rule = best(plan.baselines, key=plan.baselines.__getitem__)
        lines[0] += f", {plan.baselines[rule]:{form}} by the best rule of thumb ({rule})"
    low, high = plan.gain_interval
    if low < high:
        interval = f"{low:{form}} to {high:{form}}"
        lines.append(f"Gain: {plan.gain:{form}}, with the 95% interval {interval}")
    return lines


class Proposal(NamedTuple):
    additions: Array  # amounts of capacity, or pairs of nodes
    system: System  # which has them


@dataclass
class Findings:
    """What a search has so far. It may be stopped at any point."""

    best: Proposal | None = None
    rules: dict[str, Proposal] = field(default_factory=dict)
    stage: str = "the search"


def search_and_test(
    evaluator: Evaluator,
    search: Callable[[Findings], None],
    describe: Callable[[Proposal], tuple[pd.DataFrame, list[str]]],
) -> Plan:
    """Run a search, and score its plan on new attacks. `describe` gives a table and notes."""
    findings, begun, tested = Findings(), time.perf_counter(), None

    def test(cascades: int) -> Sample:
        assert findings.best is not None
        systems = [proposal.system for proposal in (findings.best, *findings.rules.values())]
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
            in_time = _SECONDS_AFTER_CTRL_C * evaluator.spent / (time.perf_counter() - begun)
            if in_time >= 2 * (2 + len(findings.rules)):
                with contextlib.suppress(KeyboardInterrupt):  # a second one leaves it unscored
                    tested = test(min(int(in_time), evaluator.reserve))
    assert findings.best is not None
    if tested is None:
        added, notes = describe(findings.best)
        notes += [*_circumstances(evaluator), "There was no time to score the plan."]
        name, worse = evaluator.objective.measure.name, evaluator.objective.measure.worse
        return Plan(findings.best.system, added, *_UNKNOWN, name, {}, tuple(notes), worse=worse)
    return _scored(evaluator, findings.best, findings.rules, tested, describe)


def _scored(
    evaluator: Evaluator,
    found: Proposal,
    rules: dict[str, Proposal],
    tested: Sample,
    describe: Callable[[Proposal], tuple[pd.DataFrame, list[str]]],
) -> Plan:
    """`tested` has the given system, `found`, and the rules. A better rule takes its place."""
    measure, means, values = evaluator.objective.measure, tested.means, tested.values
    harms, (least, most) = measure.harm(means), measure.bounds
    best = 1 + int(harms[1:].argmin())
    winner = [found, *rules.values()][best - 1]
    # The best of several is partly the luckiest, so those that tie with it share the 5% of error.
    margins = [tested.margin(other - values[best]) for other in values[1:]]
    error = 0.05 / np.count_nonzero(harms[1:] - harms[best] <= margins)

    def interval(row: int, error: float = 0.05) -> tuple[float, float]:
        margin = tested.margin(values[row], error)
        return float(max(means[row] - margin, least)), float(min(means[row] + margin, most))

    gain, margin = float(harms[0] - harms[best]), tested.margin(values[0] - values[best], error)
    verdict = _verdict(gain, margin, scale=float(np.abs(means).max()))
    added, notes = describe(winner)
    if winner is not found:
        rule = list(rules)[best - 2]
        notes.append(f"The search did no better than the rule of thumb {rule!r}, so this is that.")
    return Plan(
        winner.system,
        added,
        before=float(means[0]),
        after=float(means[best]),
        measure=measure.name,
        baselines={rule: float(means[row]) for row, rule in enumerate(rules, 2)},
        notes=(*verdict, *notes, *_circumstances(evaluator)),
        before_interval=interval(0),
        after_interval=interval(best, error),
        baseline_intervals={rule: interval(row) for row, rule in enumerate(rules, 2)},
        gain_interval=(max(gain - margin, least - most), min(gain + margin, most - least)),
        worse=measure.worse,
    )


def _verdict(gain: float, margin: float, scale: float) -> list[str]:
    notes = []
    if abs(gain) <= _ROUNDING * scale:
        notes.append("The plan gains nothing in the attacks that scored it.")
    elif gain < -margin:
        notes.append("The plan does harm: adding nothing beats every choice that was tried.")
    if margin > 0 and abs(gain) <= margin:
        notes.append("The gain is within the noise. More effort would narrow its interval.")
    return notes


def _circumstances(evaluator: Evaluator) -> list[str]:
    notes = []
    if evaluator.was_random:
        notes.append("The system's random parts were drawn once, and the plan is for that draw.")
    if evaluator.objective.is_certain:
        notes.append("The attack names what it takes, so the plan is made for that one case.")
    if evaluator.interrupted:
        notes.append("The search was interrupted, and this is the best that it had by then.")
    if evaluator.skipped:
        notes.append(f"Skipped for lack of effort: {'; '.join(dict.fromkeys(evaluator.skipped))}.")
    if evaluator.spent > evaluator.effort and not evaluator.interrupted:
        notes.append(f"Making one plan and scoring it took an effort of {evaluator.spent:,.0f}.")
    return notes
