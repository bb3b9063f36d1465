"""Checks of users' arguments, and helpers for the wording of errors and warnings.

A check takes the argument's name and its value, and returns the value or raises an error that names
the cause and the fix. Every warning of the package is given through `warn`.

The module also tells how much memory there is, and whether anybody watches the output.
"""

import contextlib
import difflib
import functools
import itertools
import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from fractions import Fraction
from typing import Any

from topocascade._support.warning_classes import TopocascadeWarning

# The kinds of warning that `muted` has switched off, separately for each thread.
_muted: ContextVar[tuple[type[TopocascadeWarning], ...]] = ContextVar("muted", default=())


def suggest(name: object, known: Iterable[object]) -> str:
    """Return a sentence that points from an unknown name to the nearest known one."""
    # Comparing with millions of labels would delay the error by minutes.
    by_text = {str(item).casefold(): item for item in itertools.islice(known, 50_000)}
    nearest = difflib.get_close_matches(str(name).casefold(), by_text, n=1)
    if nearest:
        return f"Did you mean {by_text[nearest[0]]!r}?"
    return f"Choose from {listing(by_text.values())}."


def listing(items: Collection[object], most: int = 8) -> str:
    """Return the first few items as text for a message, as in "'A', 'B', …"."""
    shown = ", ".join(repr(item) for item in itertools.islice(items, most))
    return shown + (", …" if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, as in "1 trial" or "2,000 trials"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def choice(argument: str, value: object, options: Collection[str]) -> str:
    """Return a value after checking that it is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{argument}={value!r} is not known. {suggest(value, options)}")
    return value


def is_too_large(value: object) -> bool:
    """Return whether this is an integer or a fraction beyond the range of floats."""
    largest = sys.float_info.max
    return isinstance(value, int | Fraction) and not -largest <= value <= largest


def number(argument: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    """Return a value as a float, after checking that it is a finite number in [low, high].

    A float that exceeds `high` only by a rounding error gives `high`.
    """
    wanted = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument} is {value!r}. Give a number {wanted}.")
    if is_too_large(value):
        # The value is not shown, since Python refuses to write out the longest integers.
        raise ValueError(
            f"{argument} has over 300 digits, which is too large to compute with. Give a smaller "
            f"number {wanted}."
        )
    if high < float(value) <= high * (1 + 1e-14) and not isinstance(value, numbers.Integral):
        return high  # It is too high only by rounding, as the last value of np.arange can be.
    if not (low <= float(value) <= high and math.isfinite(value)):
        raise ValueError(f"{argument} is {value}. Give a finite number {wanted}.")
    return float(value)


def whole_number(argument: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """Return a value as an int, after checking that it is a whole number in [low, high]."""
    if not number(argument, value, low, high).is_integer():
        raise ValueError(f"{argument} is {value}. Give a whole number.")
    return int(value)


def one_or_many(given: Any) -> tuple[Any, ...]:
    """Return names or labels as a tuple, given one of them or any collection.

    A tuple counts as a collection, so a single label such as (0, 1) must come in a list. The items
    of an array become plain Python values.
    """
    if isinstance(given, str) or not isinstance(given, Iterable):
        return (given,)
    if isinstance(given, set | frozenset):  # their order differs from process to process
        return tuple(sorted(given, key=repr))
    return tuple(given.tolist() if hasattr(given, "tolist") else given)


@contextlib.contextmanager
def error_subject(subject: str) -> Iterator[None]:
    """Say in an error's message what it is about, such as which network."""
    try:
        yield
    except (TypeError, ValueError) as error:
        say_subject(error, subject)
        raise


def say_subject(error: Exception, subject: str) -> None:
    """Put the subject in front of an error's message.

    If the message is not simply the error's one argument, as in a `UnicodeDecodeError`, the subject
    is added as a note instead.
    """
    if len(error.args) == 1 and str(error) == error.args[0]:
        error.args = (f"{subject}: {error}",)
    else:
        error.add_note(f"{subject}.")


def short_name(value: object) -> str:
    """Return an object's name for a table: its `repr` if it defines one, or else its class.

    Empty brackets are left out, so that the strategy `SBD()` is listed as SBD.
    """
    has_own_repr = repr(value) != object.__repr__(value)
    return repr(value).removesuffix("()") if has_own_repr else type(value).__name__


@functools.cache  # Asking the system takes as long as a small cascade.
def installed_memory() -> int:
    """This machine's memory, in bytes."""
    import psutil

    return int(psutil.virtual_memory().total)


def require_memory(what: str, n_nodes: float, n_edges: float) -> None:
    """Refuse a graph that cannot fit, before it is allocated. `what` names it in the error.

    The counts may be expected values, of a random graph that is yet to be drawn. A graph with 2³¹
    nodes or more is refused whatever the memory.
    """
    needed = 100 * n_nodes + 28 * n_edges  # bytes at the peak of sampling and simulating
    installed = installed_memory()
    # Nodes are numbered by 32-bit integers.
    if needed > installed or n_nodes >= 2**31:
        raise MemoryError(
            f"{what} is too large: {n_nodes:,.0f} nodes and {n_edges:,.0f} edges need about "
            f"{needed / 1e9:,.0f} GB of memory, and this machine has {installed / 1e9:,.0f} GB. "
            "Use fewer nodes or edges; complete(n) stores no edges."
        )


def is_watched() -> bool:
    """Return whether someone sees standard error: in a terminal or a notebook, not in a pipe."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def warn(message: str, category: type[TopocascadeWarning] = TopocascadeWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    import inspect

    if issubclass(category, _muted.get()):
        return
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = inspect.currentframe(), 1
    # Our context managers are entered through the frames of contextlib.
    not_the_users = package, contextlib.__file__
    while frame is not None and frame.f_code.co_filename.startswith(not_the_users):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def muted(category: type[TopocascadeWarning]) -> Iterator[None]:
    """Keep `warn` from giving one kind of warning in this thread.

    `warnings.catch_warnings` would change the filters of every thread in the process.
    """
    before = _muted.set((*_muted.get(), category))
    try:
        yield
    finally:
        _muted.reset(before)
