"""Where tasks run: on threads, on a Dask cluster, or on any other executor."""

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

from topocascade._support.threads import cancel_on, thread_limit, usable_cores
from topocascade.graphs.convert import is_instance
from topocascade.running.job import Record, TaskKey, Workbench

Finished = tuple[TaskKey, Any]


def execute(
    bench: Workbench, keys: Sequence[TaskKey], workers: int | None, executor: Any, record: Record
) -> None:
    """Run the tasks, and record each in this thread as it finishes."""
    if isinstance(executor, ThreadPoolExecutor):
        _on_threads(bench, keys, executor, record)
    elif is_instance(executor, "distributed", "Client"):
        _on_dask(bench, keys, executor, record)
    elif executor is not None:
        _on_any_executor(bench, keys, executor, record)
    elif (threads := min(int(workers or usable_cores()), len(keys))) <= 1:
        with thread_limit(workers):
            for key in keys:
                record(key, bench.run(key))
    else:
        pool = ThreadPoolExecutor(threads, thread_name_prefix="topocascade")
        try:
            _on_threads(bench, keys, pool, record)
        finally:
            pool.shutdown(wait=False)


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


class _Outstanding:
    """Futures in order of completion, ours and Dask's alike.

    Leaving the context passes the list of those that remain to `cancel`.
    """

    def __init__(self, cancel: Callable[[list[Any]], object] = _cancel_each) -> None:
        self._cancel = cancel
        self._waiting: set[Any] = set()
        self._inbox: queue.SimpleQueue[tuple[Any, Callable[[], Any] | None]] = queue.SimpleQueue()

    def add(self, future: Any) -> None:
        self._waiting.add(future)
        future.add_done_callback(lambda done: self._inbox.put((done, None)))

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        """From a worker: have the thread that iterates do some work while it waits."""
        future: Future[Any] = Future()
        self._inbox.put((future, work))
        return future

    def __iter__(self) -> Iterator[Any]:
        while self._waiting:
            try:
                future, work = self._inbox.get(timeout=0.1)  # on Windows, Ctrl-C cannot end a wait
            except queue.Empty:
                continue
            if work is not None:
                future.set_result(work())
                continue
            self._waiting.discard(future)
            yield future.result()

    def __enter__(self) -> "_Outstanding":
        return self

    def __exit__(self, *_: object) -> None:
        if self._waiting:
            self._cancel(list(self._waiting))


def _on_threads(bench: Workbench, keys: Sequence[TaskKey], pool: Executor, record: Record) -> None:
    lock, cancelled = threading.Lock(), threading.Event()
    by_trial: dict[int, deque[TaskKey]] = {}
    for key in keys:
        by_trial.setdefault(key[0], deque()).append(key)
    untouched = deque(by_trial.values())
    current: dict[int, deque[TaskKey]] = {}

    def run_next() -> Finished:
        # A thread keeps to its trial, so that the draws overlap. At the end it helps the others.
        with lock:
            thread = threading.get_ident()
            if not current.get(thread):
                current[thread] = (
                    untouched.popleft() if untouched else max(current.values(), key=len)
                )
            key = current[thread].popleft()
        with cancel_on(cancelled, futures.submit):
            return key, bench.run(key)

    with _Outstanding() as futures:
        try:
            for _ in keys:
                futures.add(pool.submit(run_next))
            for finished in futures:
                record(*finished)
        finally:
            cancelled.set()


# In a worker process: the latest jobs, by token.
_BENCHES: OrderedDict[str, Workbench] = OrderedDict()
_BENCHES_LOCK = threading.Lock()
_BENCHES_KEPT = 2


def _run_shipped(token: str, parcel: bytes | Path, key: TaskKey) -> tuple[TaskKey, Any]:
    """Run a task in a worker. Its values are None if the job's file cannot be seen from here."""
    import cloudpickle

    with _BENCHES_LOCK:
        if token not in _BENCHES:
            try:
                packed = parcel.read_bytes() if isinstance(parcel, Path) else parcel
            except OSError:
                return key, None
            _BENCHES[token] = cloudpickle.loads(packed)
            if len(_BENCHES) > _BENCHES_KEPT:
                _BENCHES.popitem(last=False)
        bench = _BENCHES[token]
    return key, bench.run(key)


def _pack(bench: Workbench) -> tuple[str, bytes]:
    import cloudpickle

    return uuid.uuid4().hex, cloudpickle.dumps(bench)


def _on_dask(bench: Workbench, keys: Sequence[TaskKey], client: Any, record: Record) -> None:
    token, packed = _pack(bench)
    with warnings.catch_warnings():
        # Dask advises `scatter` for large data, but scattered data dies with its worker. As a
        # task's result, the job is kept by the scheduler, and each worker still fetches it once.
        warnings.filterwarnings("ignore", "Sending large graph")
        parcel = client.submit(bytes, packed, key=f"job-{token}")
    # Each call to cancel is a round trip to the scheduler, so all go in one.
    with _Outstanding(cancel=client.cancel) as futures:
        for turn, key in enumerate(keys):
            name = f"cascades-{token}-{turn}"
            futures.add(client.submit(_run_shipped, token, parcel, key, key=name, priority=-key[0]))
        for finished in futures:
            record(*finished)


def _on_any_executor(
    bench: Workbench, keys: Sequence[TaskKey], executor: Executor, record: Record
) -> None:
    """Workers read the job from a file, once. It goes with a task only after one could not.

    Those that cannot see the file get it with one task at a time, while the other tasks try again
    without it, so it is sent about once for each worker and not with every task.
    """
    token, packed = _pack(bench)
    # After an error a worker may still be reading the file, which Windows then cannot delete.
    temporary = tempfile.TemporaryDirectory(prefix="topocascade-", ignore_cleanup_errors=True)
    cancel = _cancel_in_process_pool if isinstance(executor, ProcessPoolExecutor) else _cancel_each
    with temporary as folder, _Outstanding(cancel) as futures:
        path = Path(folder, token)
        path.write_bytes(packed)
        for key in keys:
            futures.add(executor.submit(_run_shipped, token, path, key))
        refused: list[TaskKey] = []
        carrier = None
        for key, values in futures:
            if values is None:
                refused.append(key)
            else:
                record(key, values)
            if key == carrier:
                carrier = None
                while refused:
                    futures.add(executor.submit(_run_shipped, token, path, refused.pop()))
            elif carrier is None and refused:
                carrier = refused.pop()
                futures.add(executor.submit(_run_shipped, token, packed, carrier))
