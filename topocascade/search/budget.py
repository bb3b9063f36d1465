"""How the searches count their effort, and what they do when it runs out.

A user bounds a search with `effort=`, which counts cascades, or other work that takes about as
long. No clock enters the count, so that one seed gives one answer on any machine.

A `Budget` does the counting, and can give a smaller budget to one step of a search. A step
that can use any amount, such as a local search, goes on while its budget has something `left`. A
step that needs a certain amount calls `require`, which raises `OutOfEffort` if that much is not
there. `Search.stage` catches this signal, and notes for the result what had to be skipped.

`Search` is the budget of a whole search, and also holds its system, seeds and workers. It charges
nothing by itself: whoever runs a cascade calls `spend`. `Work` is a budget for the algorithms that
see only a graph. `attack_sets.work_on_graphs` makes one, and converts its visits into cascades.
Each kind of search has its own default effort, in its own module.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from topocascade._support.checks import warn, whole_number
from topocascade._support.progress import progress_bar
from topocascade._support.seeds import Seed
from topocascade._support.threads import thread_limit
from topocascade._support.warning_classes import ResultWarning
from topocascade.model.draw import Draw
from topocascade.model.system import System
from topocascade.running.job import Task, TaskKey, Workbench
from topocascade.running.runner import Runner
from topocascade.running.trial import Trial

# The time that Python takes around one call of a kernel (a function compiled by numba), as a number
# of visits. A round number.
_VISITS_PER_CALL = 10_000


class OutOfEffort(Exception):
    """A step of a search needs more effort than is left. Users never see this exception."""


class Budget:
    """An amount of effort, and a count of how much of it has been spent.

    `on_spend` is called with each amount that is spent. A budget is true while anything is left.
    Spending is never refused, so the last step may overdraw it.
    """

    def __init__(self, effort: float, on_spend: Callable[[float], object] | None = None) -> None:
        self.effort = effort
        self.spent = 0.0
        self._on_spend = on_spend

    @property
    def left(self) -> float:
        return max(self.effort - self.spent, 0)

    def __bool__(self) -> bool:
        return bool(self.left > 0)

    def spend(self, amount: float) -> None:
        self.spent += amount
        if self._on_spend is not None:
            self._on_spend(amount)

    def require(self, amount: float) -> None:
        """Raise `OutOfEffort` unless this amount is left. Nothing is spent."""
        if amount > self.left:
            raise OutOfEffort

    def part(self, amount: float) -> Budget:
        """Return a budget for one step. Only what that step spends is charged to this budget.

        Nothing is reserved, and the caller must keep `amount` within what is left.
        """
        return Budget(amount, self.spend)


class Work(Budget):
    """The budget of an algorithm on a graph, counted in visits to a node or an edge.

    It carries the random generator too, which these algorithms pass on wherever the budget goes.
    """

    def __init__(
        self, visits: float, on_spend: Callable[[float], object], rng: np.random.Generator
    ) -> None:
        super().__init__(visits, on_spend)
        self.rng = rng

    def spend(self, amount: float) -> None:
        """Charge the visits of one call of a kernel, and the overhead of making that call."""
        super().spend(amount + _VISITS_PER_CALL)

    def part(self, amount: float) -> Work:
        # The part's own `spend` adds the overhead. So it reports to `Budget.spend`, which does not.
        return Work(amount, super().spend, self.rng)

    def share(self, fraction: float) -> Work:
        """Return a part that holds this fraction of what is left."""
        return self.part(self.left * fraction)


class Search(Budget):
    """The budget of a whole search, in cascades, with the system and the workers that it runs on.

    The system's random parts are drawn once, and `trial` runs cascades on that draw. A search must
    be entered with `with` before it spends. That shows the progress bar and limits the threads.

    `runner` holds the seed and the workers. If `effort` is None, `default_effort(draw)` sets it.
    """

    effort: int

    def __init__(
        self,
        system: System,
        runner: Runner,
        effort: int | None,
        default_effort: Callable[[Draw], int],
    ) -> None:
        self.runner = runner
        self.trial = Trial(system, runner.seed)
        if effort is None:
            effort = default_effort(self.trial.draw)
        super().__init__(whole_number("effort", effort, 1), self._advance_bar)
        self.skipped: list[str] = []  # what the effort did not allow, for the result's notes
        self.interrupted = False
        self._exits = contextlib.ExitStack()

    def __enter__(self) -> Search:
        layout = "{percentage:3.0f}%|{bar}| of the effort [{elapsed}<{remaining}]"
        bar = progress_bar(self.runner.progress, total=self.effort, bar_format=layout, miniters=0)
        self._bar = self._exits.enter_context(bar)
        self._exits.enter_context(thread_limit(self.runner.workers))
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def seed(self, *path: int) -> Seed:
        """Return a seed of the search's own. `_support/seeds.py` lists how the paths begin.

        A *path* is a series of integers that names an independent stream of random numbers. The
        leading 0 is the index of the trial, of which a search has only one.
        """
        return self.runner.seed.child(0, *path)

    def _advance_bar(self, cascades: float) -> None:
        self._bar.update(min(cascades, self.effort - self._bar.n))

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """End the block if it raises `OutOfEffort`, and list its name as skipped.

        The exception may come from this budget or from any part of it. The code after the block
        goes on as usual, so it must cope with the block's work being unfinished.
        """
        try:
            yield
        except OutOfEffort:
            if name not in self.skipped:
                self.skipped.append(name)

    def map(
        self, tasks: Sequence[Task], record: Callable[[int, Any], object] | None = None
    ) -> list[Any]:
        """Run the tasks on the workers, and return what each one's `run(trial)` gives, in order.

        `record` is called with each task's position and result as soon as that task finishes.

        Tasks finish in no fixed order, so `record` should only do what that order cannot change,
        such as charging their cascades.
        """
        results: dict[int, Any] = {}

        def finish(key: TaskKey, result: Any) -> None:
            results[key[1]] = result
            if record is not None:
                record(key[1], result)

        # The workbench tells a worker how to build its own trial of the same draw. A task's key is
        # (index of the trial, position of the task), and a search has only trial 0.
        bench = Workbench(partial(Trial, self.trial.system, self.runner.seed), tasks)
        self.runner.execute(bench, [(0, position) for position in range(len(tasks))], finish)
        return [results[position] for position in range(len(tasks))]

    @contextlib.contextmanager
    def interruptible(self, has_an_answer: Callable[[], bool]) -> Iterator[None]:
        """Let Ctrl-C end the block with a warning, if the search has an answer by then."""
        try:
            yield
        except KeyboardInterrupt:
            if not has_an_answer():
                raise
            self.interrupted = True
            # A terminal sends Ctrl-C to the workers of a local pool or cluster too, and they die of
            # it. So whatever remains to be done for the answer is done in this process.
            self.runner = replace(self.runner, executor=None)
            warn(
                "The search was interrupted. This is the best that it had found by then.",
                ResultWarning,
            )
