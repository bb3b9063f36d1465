"""Locks on files that several processes may want to write at the same time."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path


@contextlib.contextmanager
def locked(path: Path, before_waiting: Callable[[], object]) -> Iterator[None]:
    """Keep other processes and threads that ask for `path` waiting until the block ends.

    The lock is the operating system's, so it ends with its process, also after a kill. It is taken
    on a hidden file beside `path`, since Windows cannot read or replace a file that is locked.
    Where no lock can be had, as in a read-only folder, the block runs without one.

    Args:
        path: The file to be guarded. It need not exist.
        before_waiting: Called once if another holds the lock. It may raise an error to give up.
    """
    import filelock

    path = path.resolve()  # so that all links to one file have one lock
    lock_file = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(lock_file)
    try:
        is_held_by_another = False
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            is_held_by_another = True
        except OSError:
            pass  # no lock can be had here
        if is_held_by_another:
            before_waiting()
            lock.acquire()
        yield
    finally:
        if lock.is_locked:
            # The file goes while it is still locked, so that those who wait notice it and lock a
            # new one. Windows refuses this, and there filelock removes the file itself.
            with contextlib.suppress(OSError):
                lock_file.unlink()
            lock.release()
