"""The decorators that turn Python functions into kernels, which numba compiles to machine code.

There are two routes to numba, which offer the same functions and compute the same things:

- `numba_internals` is the quicker one. It reaches into parts of numba that may change in any
  release, so it is taken only on the releases in `TESTED_NUMBA_RELEASES`.
- `numba_public` keeps to numba's documented interface. It is taken on every other release, and
  whenever the environment variable `TOPOCASCADE_PUBLIC_NUMBA` is 1.
"""

import hashlib
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

from topocascade._support.compiling import CompileWatcher

# Add a release here once the tests pass with it (see docs/contributing.md).
TESTED_NUMBA_RELEASES = ("0.68",)

if numba.config.DISABLE_JIT:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, and topocascade cannot run without the compiler: its kernels "
        "use processor instructions and integer types that Python lacks. Unset the variable."
    )

_release = ".".join(numba.__version__.split(".")[:2])
if _release in TESTED_NUMBA_RELEASES and os.environ.get("TOPOCASCADE_PUBLIC_NUMBA") != "1":
    from topocascade._support import numba_internals as route
else:
    from topocascade._support import numba_public as route  # type: ignore[no-redef]

# The watcher tells the user why a first run is slow, and pauses the garbage collector meanwhile.
event.register("numba:compile", CompileWatcher())

Function = TypeVar("Function", bound=Callable[..., Any])


def _decorator(
    *, inner: bool = False, allocates: bool = False, **options: Any
) -> Callable[[Function], Function]:
    """Return a decorator for one kind of kernel. Each kernel is compiled on its first call.

    Both routes keep the machine code in a cache on disk, from which later processes load it.

    Args:
        inner: Whether only other kernels call it, and never Python.
        allocates: Whether it may create arrays.
        **options: Options of `numba.njit`.
    """
    # All are set, since numba takes a missing option from whichever caller compiles first.
    defaults = {"error_model": "numpy", "fastmath": False, "forceinline": False, "nogil": True}

    def decorate(function: Function) -> Function:
        if function.__closure__:
            _name_after_callees(function)
        compiled = route.make_kernel(function, defaults | options, inner=inner, allocates=allocates)
        return cast(Function, compiled)

    return decorate


def _name_after_callees(function: Any) -> None:
    """Give a kernel that a factory has built around other kernels a name of its own.

    numba names machine code after its function, so two kernels from one factory could be taken
    for each other. The name is short because it may become a file's name, and Windows limits a
    path to 260 characters.

    Such a kernel may capture nothing but kernels. Pass it numbers and flags as arguments.
    """
    callees = [cell.cell_contents.py_func for cell in function.__closure__]
    names = " ".join(f"{callee.__module__}.{callee.__qualname__}" for callee in callees)
    function.__qualname__ = f"{function.__name__}_{hashlib.sha256(names.encode()).hexdigest()[:8]}"


# Kernels that Python calls. They release the global interpreter lock (GIL), so that threads can
# run trials side by side.

# The ordinary kernel, which may create arrays.
kernel = _decorator(allocates=True)
# A kernel that creates no arrays, and so need not count references to them. That saves much time
# where tuples of arrays are passed around once for each node. It may take slices. Creating an array
# in it is a compile error on the `numba_internals` route, and goes unnoticed on the other.
lean_kernel = _decorator()
# A lean kernel that keeps the GIL, since handing it to another thread would outlast the work.
brief_kernel = _decorator(nogil=False)

# Kernels that only other kernels call. They are lean too, and calling one from Python is an error.

inner_kernel = _decorator(inner=True)
# An inner kernel whose body is copied into each of its callers.
inline_kernel = _decorator(inner=True, forceinline=True)
# An inner kernel whose sums and minima may be reordered to use vector (SIMD) instructions.
# It must never meet a NaN, but infinities keep their meaning. A copy from the disk cache may be
# reordered in another way than a fresh one, and so round differently. Therefore add each new such
# kernel to the test of equal bits in tests/support/test_kernel_cache.py.
simd_kernel = _decorator(inner=True, fastmath={"reassoc", "nnan", "nsz"})


# Functions for use inside kernels.

# `array[unsigned(i)]` skips numba's check for a negative index.
unsigned: Callable[[Any], Any] = numba.uint64
# `callee(signed(3))` passes a plain integer. With a bare 3, numba would compile the callee once
# more for that very number.
signed: Callable[[Any], int] = numba.int64
# `prefetch(array, index)` hints that `array[index]` will be read soon, so that the processor can
# fetch it meanwhile. An index past the end is harmless.
prefetch: Callable[[Any, Any], None] = route.prefetch
# `loops_are_short()` hints that all loops of the calling kernel take only a few turns, such as one
# for each network of a system. They are then not unrolled, which saves time in compiling.
loops_are_short: Callable[[], None] = route.loops_are_short
_raise_if_interrupted: Callable[[], None] = route.raise_if_interrupted


def _count_trailing_zeros(_typing_context: Any, word: Any) -> Any:
    """Return the signature of `lowest_bit`, and the function that writes its LLVM instruction."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        # The second argument is a one-bit True, which promises LLVM that the word is not zero.
        return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 1))

    return numba.int64(word), generate


# `lowest_bit(word)` is the position of the lowest set bit of a 64-bit word that is not zero.
lowest_bit: Callable[[Any], int] = intrinsic(_count_trailing_zeros)

# Reading this many nodes or edges takes some hundredths of a second, so Ctrl-C feels immediate.
_WORK_BETWEEN_CHECKS = 2**23


@inline_kernel
def add_work(done: int, more: int) -> int:
    """Return `done + more`, the count of the nodes or edges that a long kernel has read.

    Python cannot interrupt machine code. So now and then this checks whether to stop. It raises
    `KeyboardInterrupt` after Ctrl-C in the main thread, and `CancelledError` in a worker thread
    whose experiment has been stopped (see `threads.cancel_on`).
    """
    if done // _WORK_BETWEEN_CHECKS != (done + more) // _WORK_BETWEEN_CHECKS:
        _raise_if_interrupted()
    return done + more
