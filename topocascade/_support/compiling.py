"""Tells the user when numba is compiling our functions, and makes that wait a little shorter.

A kernel is a function that numba compiles to machine code on its first use (see `jit`).
"""

import gc
import sys
from typing import Any

from numba.core import event

from topocascade._support.checks import is_watched

_NOTICE = (
    "topocascade: compiling for this machine, which takes some seconds. Later runs use the cache."
)


class CompileWatcher(event.Listener):  # type: ignore[misc]
    """Listens to numba, which reports the start and the end of each compilation.

    In a terminal or a notebook it says once why the first answer is slow. It also pauses Python's
    garbage collector, which would spend a tenth of the time on searching the compiler's many small
    objects again and again.

    numba compiles under one lock, and compiles a kernel's callees within the kernel's own
    compilation. So the pause lasts from the start to the end of the outermost kernel.
    """

    def __init__(self) -> None:
        self.has_spoken = False
        self.paused_for: Any = None  # the kernel (numba's "dispatcher") that began the pause

    def on_start(self, started: Any) -> None:
        if not str(started.data["dispatcher"].py_func.__module__).startswith("topocascade."):
            return
        if not self.has_spoken and is_watched():
            self.has_spoken = True
            print(_NOTICE, file=sys.stderr, flush=True)
        if gc.isenabled():
            self.paused_for = started.data["dispatcher"]
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()
