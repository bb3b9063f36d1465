"""Running tasks in parallel: on threads, on a Dask cluster, or on any other executor.

A task is one piece of an experiment's work, and its key is the pair (trial, position of the task).
A `Workbench` (see `job`) runs a task from its key alone. Threads share one workbench. For other
processes it is pickled once, and each worker keeps its copy from one task to the next, together
with the graphs that it has sampled. In every case the results are recorded in the calling thread,
so that whatever records them needs no lock.

Threads *pay* if they speed the work up, which they cannot while tasks mostly hold Python's global
lock. A `Pace` measures that as tasks run. Its *verdict*, `suits_threads`, is None until it knows.
"""

import math
import queue
import tempfile
import threading
import uuid
import warnings
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from topocascade._support.threads import Pace, cancel_on, thread_limit, usable_cores
from topocascade.graphs.convert import is_instance
from topocascade.running.job import Record, TaskKey, Workbench

Finished = tuple[TaskKey, Any]
"""A task's key and its values."""


def execute(
    bench: Workbench,
    keys: Sequence[TaskKey],
    workers: int | None,
    executor: Any,
    record: Record,
    pace: Pace,
) -> None:
    """Run the tasks with these keys, and pass each result to `record` as it finishes.

    Without an `executor` they run on `workers` threads. By default that is one for each usable
    core while `pace` says that threads pay, and otherwise this thread alone.
    """
    if isinstance(executor, ThreadPoolExecutor):
        _run_on_threads(bench, keys, executor, record)
    elif is_instance(executor, "distributed", "Client"):
        _run_on_dask(bench, keys, executor, record)
    elif executor is not None:
        _run_on_any_executor(bench, keys, executor, record)
    elif (threads := min(int(workers or usable_cores()), len(keys))) <= 1:
        # No pool is needed. `workers` still caps the threads that a task may start itself.
        with thread_limit(workers):
            for key in keys:
                record(key, bench.run(key))
    else:
        pool = ThreadPoolExecutor(threads, thread_name_prefix="topocascade")
        try:
            if workers is None:
                _run_on_threads_that_pay(bench, keys, pool, threads, record, pace)
            else:
                _run_on_threads(bench, keys, pool, record)
        finally:
            pool.shutdown(wait=False)


def _run_on_threads_that_pay(
    bench: Workbench,
    keys: Sequence[TaskKey],
    pool: Executor,
    threads: int,
    record: Record,
    pace: Pace,
) -> None:
    """Run the tasks on the pool while `pace` says that threads pay, and otherwise in this thread.

    Before any verdict, one task starts on the pool. This thread is then free to watch its pace, and
    to start the others without waiting for the end of a long task.
    """

    def most_pending() -> int:
        pace.update()
        # With two tasks for each thread, the next is ready when one ends.
        return 2 * threads if pace.suits_threads else 0

    pace.restart()
    remaining = deque(keys)
    while remaining:
        if pace.suits_threads is False:
            key = remaining.popleft()
            record(key, bench.run(key))
            pace.update()
        else:
            remaining = deque(_run_on_threads(bench, remaining, pool, record, most_pending))
            # A task that ended before the first verdict is too short to be worth a thread.
            pace.suits_threads = bool(pace.suits_threads)


def _cancel_each(futures: Iterable[Any]) -> None:
    for future in futures:
        future.cancel()


def _cancel_in_process_pool(futures: Iterable[Any]) -> None:
    """Cancel the futures of a pool whose workers may be dying, as they do on Ctrl-C.

    A pool that has lost a worker sets an exception on all its futures. In Python 3.11 that fails on
    a cancelled one, so that the pool never ends its other workers, and the program hangs at exit.
    Nobody waits for these futures any more, so they can ignore the exception.
    """
    for future in futures:
        future.set_exception = lambda exception: None
        future.cancel()


class _PendingFutures:
    """A set of futures, the standard library's or Dask's. Iterating yields results as they come.

    Futures may be added during the iteration. Leaving the context, as on an error or Ctrl-C, passes
    the list of those that are still pending to `cancel`. `add_more` is called after each result and
    now and then during a wait.
    """

    def __init__(
        self,
        cancel: Callable[[list[Any]], object] = _cancel_each,
        add_more: Callable[[], None] = lambda: None,
    ) -> None:
        self._cancel = cancel
        self._add_more = add_more
        self._waiting: set[Any] = set()
        # An entry is a finished future with None, or a worker's request: see `submit`.
        self._inbox: queue.SimpleQueue[tuple[Any, Callable[[], Any] | None]] = queue.SimpleQueue()

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, future: Any) -> None:
        self._waiting.add(future)
        future.add_done_callback(lambda done: self._inbox.put((done, None)))

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        """Have the thread that iterates do some work for a worker thread, and return its future.

        This is for calls that Ctrl-C can interrupt only in the main thread, as igraph's.
        """
        future: Future[Any] = Future()
        self._inbox.put((future, work))
        return future

    def __iter__(self) -> Iterator[Any]:
        while self._waiting:
            try:
                # The wait must end anyway on Windows, where Ctrl-C cannot interrupt it.
                future, work = self._inbox.get(timeout=Pace.WINDOW)
            except queue.Empty:
                self._add_more()
                continue
            if work is not None:
                future.set_result(work())
                continue
            self._waiting.discard(future)
            yield future.result()
            self._add_more()

    def __enter__(self) -> "_PendingFutures":
        return self

    def __exit__(self, *_: object) -> None:
        if self._waiting:
            self._cancel(list(self._waiting))


def _run_on_threads(
    bench: Workbench,
    keys: Sequence[TaskKey],
    pool: Executor,
    record: Record,
    most_pending: Callable[[], float] = lambda: math.inf,
) -> list[TaskKey]:
    """Run the tasks on a pool of threads, each of which chooses its next task when it is free.

    A thread finishes the tasks of its trial before it begins another, so that the threads sample
    different trials at the same time, and do not wait for one sample. When no trial is left to
    begin, it helps with the one that has the most tasks left.

    After the first, tasks are submitted while fewer than `most_pending()` are pending. If none is
    pending and none may be submitted, the keys of those that were not run are returned.
    """
    lock, cancelled = threading.Lock(), threading.Event()
    by_trial: dict[int, deque[TaskKey]] = {}
    for key in keys:
        by_trial.setdefault(key[0], deque()).append(key)
    trials_not_begun = deque(by_trial.values())
    queue_of_thread: dict[int, deque[TaskKey]] = {}

    def run_next() -> Finished:
        with lock:
            thread = threading.get_ident()
            if not queue_of_thread.get(thread):
                queue_of_thread[thread] = (
                    trials_not_begun.popleft()
                    if trials_not_begun
                    else max(queue_of_thread.values(), key=len)
                )
            key = queue_of_thread[thread].popleft()
        # Within this block the task can see `cancelled`, and hand work to the calling thread.
        with cancel_on(cancelled, futures.submit):
            return key, bench.run(key)

    # There is one call for each key. Which key a call takes is decided only when it starts.
    calls_left = len(keys) - 1

    def submit_more() -> None:
        nonlocal calls_left
        limit = most_pending()
        while calls_left and len(futures) < limit:
            futures.add(pool.submit(run_next))
            calls_left -= 1

    with _PendingFutures(add_more=submit_more) as futures:
        try:
            futures.add(pool.submit(run_next))
            submit_more()
            for finished in futures:
                record(*finished)
        finally:
            cancelled.set()
    return [key for waiting in by_trial.values() for key in waiting]


# A worker process keeps the workbenches of its latest jobs here, under each job's unique token.
_BENCHES: OrderedDict[str, Workbench] = OrderedDict()
_BENCHES_LOCK = threading.Lock()
_BENCHES_KEPT = 2  # not tuned; with two, a pair of jobs can share the workers


def _run_in_worker(token: str, job_source: bytes | Path, key: TaskKey) -> tuple[TaskKey, Any]:
    """Run a task in a worker process, and return its key and its values.

    `job_source` is the pickled workbench, or a file that holds it. It is read only for a token that
    is new to this worker. The values are None if the file cannot be seen from here.
    """
    import cloudpickle

    with _BENCHES_LOCK:
        if token not in _BENCHES:
            try:
                pickled = job_source.read_bytes() if isinstance(job_source, Path) else job_source
            except OSError:
                return key, None
            _BENCHES[token] = cloudpickle.loads(pickled)
            if len(_BENCHES) > _BENCHES_KEPT:
                _BENCHES.popitem(last=False)
        bench = _BENCHES[token]
    return key, bench.run(key)


def _pickle_with_token(bench: Workbench) -> tuple[str, bytes]:
    """Return a unique name for the job, and its workbench pickled with the user's functions."""
    import cloudpickle

    return uuid.uuid4().hex, cloudpickle.dumps(bench)


def _run_on_dask(bench: Workbench, keys: Sequence[TaskKey], client: Any, record: Record) -> None:
    """Run the tasks on a Dask cluster, with those of earlier trials first."""
    token, pickled = _pickle_with_token(bench)
    with warnings.catch_warnings():
        # Dask advises `scatter` for large data, but scattered data dies with its worker. As a
        # task's result, the job is kept by the scheduler, and each worker still fetches it once.
        warnings.filterwarnings("ignore", "Sending large graph")
        job_source = client.submit(bytes, pickled, key=f"job-{token}")
    # Each call to cancel is a round trip to the scheduler, so all go in one.
    with _PendingFutures(cancel=client.cancel) as futures:
        for turn, key in enumerate(keys):
            name = f"cascades-{token}-{turn}"
            futures.add(
                client.submit(_run_in_worker, token, job_source, key, key=name, priority=-key[0])
            )
        for finished in futures:
            record(*finished)


def _run_on_any_executor(
    bench: Workbench, keys: Sequence[TaskKey], executor: Executor, record: Record
) -> None:
    """Run the tasks on an executor whose workers may or may not share our file system.

    The job can be large, so it is written to a temporary file, and each task names only that file.
    A worker that cannot see the file returns its task undone. One such task at a time is then sent
    again with the job itself, which the receiving worker keeps, and after it the others are tried
    again without. Thus the job travels about once for each worker, and not with every task.
    """
    token, pickled = _pickle_with_token(bench)
    # After an error a worker may still be reading the file, which Windows then cannot delete.
    temporary = tempfile.TemporaryDirectory(prefix="topocascade-", ignore_cleanup_errors=True)
    cancel = _cancel_in_process_pool if isinstance(executor, ProcessPoolExecutor) else _cancel_each
    with temporary as folder, _PendingFutures(cancel) as futures:
        path = Path(folder, token)
        path.write_bytes(pickled)
        for key in keys:
            futures.add(executor.submit(_run_in_worker, token, path, key))
        undone: list[TaskKey] = []
        # The key of the one task that is under way with the pickled job, if there is one.
        sent_with_job = None
        for key, values in futures:
            if values is None:
                undone.append(key)
            else:
                record(key, values)
            if key == sent_with_job:
                sent_with_job = None
                while undone:
                    futures.add(executor.submit(_run_in_worker, token, path, undone.pop()))
            elif sent_with_job is None and undone:
                sent_with_job = undone.pop()
                futures.add(executor.submit(_run_in_worker, token, pickled, sent_with_job))
