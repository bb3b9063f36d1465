"""What `reinforce` and `add_links` return, and the test that their plans must pass."""

from __future__ import annotations

import contextlib
import html
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from topocascade._support.checks import counted
from topocascade._support.seeds import TESTING
from topocascade._support.types import Array
from topocascade.measures.columns import measure_format
from topocascade.model.system import System
from topocascade.search.planning.estimation import Sample, sample
from topocascade.search.planning.evaluation import Evaluator, OutOfEffort

if TYPE_CHECKING:
    import pandas as pd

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
