"""The safe route to numba, by its documented interface. `jit.py` takes it on untested releases.

numba's own cache notices an edit to the file that defines a kernel, but not to the kernels and
constants that it takes from other files. However, it names its files after the function. So each
kernel's name here ends in a stamp of all the package's source files, and after an edit to any of
them numba finds no file to load.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import psutil

from topocascade._support.threads import check_cancelled


def _stamp_of_sources() -> str | None:
    """Return a short digest of the names, sizes and modification times of the package's files.

    It is None if a file has changed since this process started, because the process may then
    have imported other code than the files now hold. It is also None if there are no files.
    """
    try:
        started = psutil.Process().create_time()
        files = {path: path.stat() for path in sorted(Path(__file__).parents[1].rglob("*.py"))}
    except (OSError, psutil.Error):
        return None
    if not files or any(status.st_mtime >= started for status in files.values()):
        return None
    listing = [(str(path), status.st_size, status.st_mtime_ns) for path, status in files.items()]
    return hashlib.sha256(repr(listing).encode()).hexdigest()[:12]


_STAMP = _stamp_of_sources()


def make_kernel(
    function: Callable[..., Any], options: dict[str, Any], *, inner: bool, allocates: bool
) -> Any:
    """Return the kernel of a function. `jit.py` explains the arguments.

    On this route every kernel may allocate. An inner kernel is cached as a part of its callers.
    """
    is_stamped = _STAMP is not None and function.__module__.startswith("topocascade.")
    if is_stamped and not inner:
        if function.__closure__:
            function = _without_closure(numba.njit(**options)(function))
        function.__qualname__ += f"_stamp_{_STAMP}"
        with contextlib.suppress(RuntimeError):  # numba has found no folder that it can write to
            kernel = numba.njit(cache=True, **options)(function)
            _remove_outdated_files(kernel.stats.cache_path)
            return kernel
    return numba.njit(**options)(function)


def _without_closure(kernel: Any) -> Callable[..., Any]:
    """Return a function that only calls the kernel, which it finds among its global variables.

    numba never finds the cached code of a closure over other kernels, because it knows those by
    an identifier that is new in each process.
    """
    namespace = {"__name__": __name__, "_forwarded_to": kernel}
    function = FunctionType(_forward.__code__, namespace)
    function.__qualname__ = kernel.py_func.__qualname__
    return function


_forwarded_to: Callable[..., Any]  # each copy of `_forward` has its own


def _forward(*arguments: Any) -> Any:
    return _forwarded_to(*arguments)  # noqa: F821


@functools.cache
def _remove_outdated_files(folder: str) -> None:
    """Remove the cache files that have another stamp, since no new process will ask for them."""
    with contextlib.suppress(OSError):
        # numba's index files end in .nbi, and its code files in .nbc.
        for path in Path(folder).glob("*_stamp_*.nb[ic]"):
            if f"_stamp_{_STAMP}" not in path.name:
                path.unlink(missing_ok=True)


@numba.njit  # type: ignore[untyped-decorator]
def prefetch(array: Any, index: Any) -> None:
    """Do nothing, since numba has no documented way to give this hint."""


@numba.njit  # type: ignore[untyped-decorator]
def loops_are_short() -> None:
    """Do nothing, since numba has no documented way to give this hint."""


@numba.njit(nogil=False, forceinline=False)  # type: ignore[untyped-decorator]
def raise_if_interrupted() -> None:
    """Call the Python function `check_cancelled`, and pass on any exception that it raises.

    That covers Ctrl-C too, since Python handles a waiting signal whenever it enters a function.
    """
    with numba.objmode():
        check_cancelled()
