"""What `reinforce` and `add_links` return, and the last test that their plans must pass."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from topocascade._support.checks import counted
from topocascade.model.draw import Draw, draw_of
from topocascade.model.system import System
from topocascade.search.planning.proving import TESTING, Change, ProvingGround

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 5
_ROUNDING = 1e-12
# On too few attacks a rule of thumb wins by luck, so a small effort is exceeded.
_ENOUGH_ATTACKS = 300
_MOST_FOR_ONE = 0.1  # of the effort


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What to add to a system, and how much it helps.

    Attributes:
        system: The system with the additions. It has no random parts.
        added: For capacity, a row for each node that gets any, the most first: `network`, `node`,
            `name` and `added`. For links, a row for each in the order chosen: `source_network`,
            `source`, `target_network`, `target` and `name`.
        before: The mean of `measure` without the additions, on attacks that the search did not see.
        after: The same with them, on the same attacks.
        measure: What `before` and `after` measure.
        baselines: By name, what each rule of thumb reaches on those attacks. None exceeds `after`.
        notes: What a reader of these figures should know, such as that the system was drawn once.
    """

    system: System
    added: pd.DataFrame
    before: float
    after: float
    measure: str
    baselines: dict[str, float]
    notes: tuple[str, ...]

    def _summary(self) -> list[str]:
        if "added" in self.added:
            total = self.added["added"].sum()
            what = f"{total:,.6g} of capacity on {counted(len(self.added), 'node')}"
        else:
            what = counted(len(self.added), "link")
        scores = f"Mean {self.measure}: {self.before:.4f} before, {self.after:.4f} after"
        if self.baselines:
            rule = max(self.baselines, key=self.baselines.__getitem__)
            scores += f", {self.baselines[rule]:.4f} by the best rule of thumb ({rule})"
        return [f"Plan: {what}", scores, *self.notes]

    def __repr__(self) -> str:
        lines = self._summary()
        if len(self.added):
            lines.append(self.added.head(_ROWS_SHOWN).to_string(index=False))
        if len(self.added) > _ROWS_SHOWN:
            lines.append(f"… and {len(self.added) - _ROWS_SHOWN:,} more in .added")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class _NoChange:
    def apply(self, system: System) -> Draw:
        return draw_of(system)


NO_CHANGE = _NoChange()

SomeChange = TypeVar("SomeChange", bound=Change)


class Finding(NamedTuple, Generic[SomeChange]):
    change: SomeChange
    before: float
    after: float
    baselines: dict[str, float]
    measure: str
    notes: tuple[str, ...]

    def as_plan(self, system: System, added: pd.DataFrame) -> Plan:
        return Plan(
            system, added, self.before, self.after, self.measure, self.baselines, self.notes
        )


def final_test(
    ground: ProvingGround,
    found: SomeChange,
    rules: Mapping[str, Sequence[SomeChange]],
    cascades: int,
) -> Finding[SomeChange]:
    """Score the search's plan on new attacks. A rule of thumb that does better takes its place."""
    named = [(name, change) for name, changes in rules.items() for change in changes]
    everyone: list[Change] = [NO_CHANGE, found, *(change for _, change in named)]
    each = max(cascades // len(everyone), min(_ENOUGH_ATTACKS, ground.share(_MOST_FOR_ONE)))
    scores = ground.scores(everyone, ground.seed(TESTING), each)
    before, after, *by_rule = scores.tolist()
    baselines: dict[str, float] = {}
    notes = []
    for (name, change), score in zip(named, by_rule, strict=True):
        baselines[name] = max(score, baselines.get(name, 0.0))
        if score > after:
            found = change
            after = score
            notes = [f"The search did no better than the rule of thumb {name!r}, so this is that."]
    if ground.was_random:
        notes.append("The system's random parts were drawn once, and the plan is for that draw.")
    if ground.aim.is_certain:
        notes.append("The attack names its nodes, so the plan is made and scored for that case.")
    if after < before - _ROUNDING:
        notes.append("The plan does harm: adding nothing beats every choice that was tried.")
    elif after <= before + _ROUNDING:
        notes.append(
            "The plan gains nothing. Either the attack does no harm that can be prevented, or "
            "this is too little to prevent any."
        )
    return Finding(found, before, after, baselines, ground.aim.measure, tuple(notes))
