"""How many threads a cascade may use, and how work on other threads is stopped by Ctrl-C.

An experiment runs its cascades on worker threads, and a single cascade may use threads too, as for
shortest paths. `threads_allowed` keeps the two levels from together exceeding the cores.

Python delivers Ctrl-C to the main thread alone. That thread then sets an event (`cancel_on`), and
long work on the others looks at it from time to time (`check_cancelled`). `Pace` counts those
looks, to tell whether the work would gain from threads at all.
"""

import contextlib
import importlib
import math
import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

Part = TypeVar("Part")
Outcome = TypeVar("Outcome")
Submit: TypeAlias = Callable[[Callable[[], Any]], Future[Any]]

_this_thread = threading.local()

# The calls of `check_cancelled` so far, in all threads. Losing one in a race does no harm.
_checks = 0


@contextlib.contextmanager
def cancel_on(event: threading.Event, caller: Submit | None = None) -> Iterator[None]:
    """Let `event` cancel the work that this thread does within the block.

    `caller` submits a function to the thread that waits for this one (see `in_calling_thread`).
    """
    _this_thread.event, _this_thread.caller = event, caller
    try:
        yield
    finally:
        _this_thread.event = _this_thread.caller = None


def check_cancelled() -> None:
    """Raise `CancelledError` if this thread's work has been cancelled."""
    global _checks
    _checks += 1
    event = getattr(_this_thread, "event", None)
    if event is not None and event.is_set():
        raise CancelledError


class Pace:
    """Tells whether the work that is under way would gain from more threads.

    Only compiled kernels run side by side. Each time that one returns, its thread must wait for
    Python's global lock, so threads that return often are slower together than one is alone. Work
    calls `check_cancelled` about once for each such return, as before each step of a cascade. The
    processor time between two of those calls is therefore the measure.

    Attributes:
        suits_threads: The latest verdict, or None before the first.
    """

    WINDOW = 0.01
    """The seconds of processor time on which one verdict rests. It is a round number."""

    # A return to Python costs about 0.1 to 0.2 ms, and must be the smaller part of the time.
    _LEAST_SECONDS_PER_CHECK = 0.0005

    def __init__(self) -> None:
        self.suits_threads: bool | None = None
        self.restart()

    def restart(self) -> None:
        """Begin a new window, and keep the verdict."""
        self._seconds, self._checks = time.process_time(), _checks

    def update(self) -> None:
        """Give a new verdict, if a whole window has passed."""
        seconds = time.process_time() - self._seconds
        if seconds >= self.WINDOW:
            checks = _checks - self._checks
            self.suits_threads = seconds >= checks * self._LEAST_SECONDS_PER_CHECK
            self.restart()


def in_calling_thread(work: Callable[[], Outcome]) -> Outcome:
    """Do some work in the thread that waits for this one, if there is one, and return its result.

    This is for long calls to igraph. They hold Python's global lock, so they gain nothing from a
    worker thread, and Ctrl-C interrupts them only in the main thread.
    """
    caller = getattr(_this_thread, "caller", None)
    if caller is None:
        return work()
    future: Future[Outcome] = caller(work)
    while not wait([future], timeout=0.1).done:
        check_cancelled()
    return future.result()


def import_igraph() -> Any:
    """Import igraph outside the workers, since only the importing thread can interrupt it."""
    return in_calling_thread(lambda: importlib.import_module("igraph"))


def usable_cores() -> int:
    """Return how many cores this process may use, within its affinity and its container's quota."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    with contextlib.suppress(OSError, ValueError):  # no quota, or "max"
        # Linux grants a container `quota` microseconds of processor time in each `period`.
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text(encoding="utf-8").split())
        cores = min(cores, math.ceil(quota / period))
    return cores


@contextlib.contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Say how many threads the cascades that this thread runs may use within the block.

    With None, `threads_allowed` decides by the kind of thread.
    """
    before = getattr(_this_thread, "limit", None)
    _this_thread.limit = threads
    try:
        yield
    finally:
        _this_thread.limit = before


def threads_allowed() -> int:
    """Return how many threads a cascade that runs in this thread may use.

    Unless `thread_limit` says otherwise, it is all cores in the main thread, and one in a worker
    thread or process, whose fellow workers have the other cores.
    """
    limit = getattr(_this_thread, "limit", None)
    if limit is not None:
        return int(limit)
    is_main = threading.current_thread() is threading.main_thread()
    return usable_cores() if is_main and multiprocessing.parent_process() is None else 1


def in_order(work: Callable[[Part], Outcome], parts: Sequence[Part]) -> Iterator[Outcome]:
    """Yield `work(part)` for each part in order, computed on as many threads as are allowed.

    Ctrl-C takes effect between parts.
    """
    threads = min(threads_allowed(), len(parts)) if len(parts) > 1 else 1
    if threads == 1:
        for part in parts:
            check_cancelled()
            yield work(part)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="topocascade")
    try:
        yield from pool.map(work, parts)
    finally:
        pool.shutdown(cancel_futures=True)
