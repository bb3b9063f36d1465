"""What every search has: one draw, a bound on its work, workers, a progress bar and Ctrl-C."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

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


class Search:
    """To be used as a context manager. `effort` and `spent` count cascades, or work worth as much.

    No clock enters them, so that one seed gives one answer on any machine.
    """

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
        self.effort = whole_number("effort", effort, 1)
        self.spent = 0.0
        self.skipped: list[str] = []  # what the effort did not allow, for the result's notes
        self.interrupted = False
        self._exits = contextlib.ExitStack()

    def __enter__(self) -> "Search":
        layout = "{percentage:3.0f}%|{bar}| of the effort [{elapsed}<{remaining}]"
        bar = progress_bar(self.runner.progress, total=self.effort, bar_format=layout, miniters=0)
        self._bar = self._exits.enter_context(bar)
        self._exits.enter_context(thread_limit(self.runner.workers))
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def seed(self, *path: int) -> Seed:
        """A stream of the search's own. `seeds.py` lists where the paths begin."""
        return self.runner.seed.child(0, *path)

    @property
    def left(self) -> float:
        return max(self.effort - self.spent, 0)

    def spend(self, cascades: float) -> None:
        self._bar.update(min(cascades, self.effort - self._bar.n))
        self.spent += cascades

    def map(
        self, tasks: Sequence[Task], record: Callable[[int, Any], object] | None = None
    ) -> list[Any]:
        """What each task's `run(trial)` returns, in their order, from the runner's workers.

        `record` is told of each as it finishes, with its position.
        """
        results: dict[int, Any] = {}

        def finish(key: TaskKey, result: Any) -> None:
            results[key[1]] = result
            if record is not None:
                record(key[1], result)

        bench = Workbench(partial(Trial, self.trial.system, self.runner.seed), tasks)
        self.runner.execute(bench, [(0, position) for position in range(len(tasks))], finish)
        return [results[position] for position in range(len(tasks))]

    @contextlib.contextmanager
    def interruptible(self, has_an_answer: Callable[[], bool]) -> Iterator[None]:
        """Ctrl-C ends the block with a warning, if the search has something to return by then."""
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
