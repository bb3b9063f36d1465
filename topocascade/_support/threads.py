"""Threads: how many a cascade may use beside those of a sweep, and how their work is stopped."""

import contextlib
import importlib
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

Part = TypeVar("Part")
Outcome = TypeVar("Outcome")
Submit: TypeAlias = Callable[[Callable[[], Any]], Future[Any]]

_this_thread = threading.local()


@contextlib.contextmanager
def cancel_on(event: threading.Event, caller: Submit | None = None) -> Iterator[None]:
    """Let `event` cancel the work of this thread. Ctrl-C itself reaches the main thread alone.

    `caller` hands work to the thread that waits for this one.
    """
    _this_thread.event, _this_thread.caller = event, caller
    try:
        yield
    finally:
        _this_thread.event = _this_thread.caller = None


def check_cancelled() -> None:
    event = getattr(_this_thread, "event", None)
    if event is not None and event.is_set():
        raise CancelledError


def in_calling_thread(work: Callable[[], Outcome]) -> Outcome:
    """For long calls to igraph. They hold the GIL, and hear Ctrl-C only in the main thread."""
    caller = getattr(_this_thread, "caller", None)
    if caller is None:
        return work()
    future: Future[Outcome] = caller(work)
    while not wait([future], timeout=0.1).done:
        check_cancelled()
    return future.result()


def import_igraph() -> Any:
    """It hears Ctrl-C only in the thread that first imported it, which must not be a worker."""
    return in_calling_thread(lambda: importlib.import_module("igraph"))


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    with contextlib.suppress(OSError, ValueError):  # no quota, or "max"
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text(encoding="utf-8").split())
        cores = min(cores, -(-quota // period))
    return cores


@contextlib.contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Say how many threads the cascades that this thread runs may use. None is the default."""
    before = getattr(_this_thread, "limit", None)
    _this_thread.limit = threads
    try:
        yield
    finally:
        _this_thread.limit = before


def threads_allowed() -> int:
    """By default all cores, but one in a worker thread or process: its peers have the others."""
    limit = getattr(_this_thread, "limit", None)
    if limit is not None:
        return int(limit)
    is_main = threading.current_thread() is threading.main_thread()
    return usable_cores() if is_main and multiprocessing.parent_process() is None else 1


def in_order(work: Callable[[Part], Outcome], parts: Sequence[Part]) -> Iterator[Outcome]:
    """Each part's outcome in turn, worked out on the threads allowed. Ctrl-C acts between parts."""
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
