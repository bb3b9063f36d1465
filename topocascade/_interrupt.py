"""Ctrl-C reaches the main thread alone. This passes it on to cascades in worker threads."""

import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError

_worker = threading.local()


@contextlib.contextmanager
def cancel_on(event: threading.Event) -> Iterator[None]:
    """Let `event` cancel the work of this thread."""
    _worker.event = event
    try:
        yield
    finally:
        _worker.event = None


def check_cancelled() -> None:
    event = getattr(_worker, "event", None)
    if event is not None and event.is_set():
        raise CancelledError
