"""Progress bars, and the way in which work deep inside a task moves one.

A *task* is one piece of an experiment's work on one trial. `running.job` wraps each task in
`reporting_to`, with a listener that passes the reports on to whoever holds the bar. Code within the
task then calls `report_progress`, and needs no reference to the bar.
"""

import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from topocascade._support.checks import is_watched

_this_thread = threading.local()


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """Return a tqdm bar with these options, which is shown if `progress` is true.

    If it is None, the bar appears after a second in a terminal or a notebook, and not in a pipe.
    """
    shown = is_watched() if progress is None else progress
    options = {"delay": 0 if progress else 1, "leave": False} | options
    return _bar_class()(disable=not shown, **options)


# This is cached so that `catch_warnings`, which is not thread-safe, runs for the first bar only.
@functools.cache
def _bar_class() -> Any:
    from tqdm import TqdmWarning

    with warnings.catch_warnings():
        # tqdm warns in a notebook that has no widgets, where its text bar serves as well.
        warnings.simplefilter("ignore", TqdmWarning)
        from tqdm.auto import tqdm
    return tqdm


@contextlib.contextmanager
def reporting_to(listener: Callable[[float], object]) -> Iterator[None]:
    """Let `listener` hear what this thread passes to `report_progress`."""
    before = getattr(_this_thread, "listener", None)
    _this_thread.listener = listener
    try:
        yield
    finally:
        _this_thread.listener = before


def report_progress(share: float) -> None:
    """Say what share of the whole current task is done, from 0 to 1. Only a long task needs to."""
    listener = getattr(_this_thread, "listener", None)
    if listener is not None:
        listener(share)
