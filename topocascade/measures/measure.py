"""What a measure is, and how one is read from a finished cascade."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from topocascade._support.checks import choice
from topocascade._support.frozen import set_fields
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.attacks.wave import Wave
from topocascade.engine.cascade import Cascade
from topocascade.model.draw import Draw

UNNAMED = "measure"


@stored("measure")
@dataclass(frozen=True, init=False, repr=False)
class Measure:
    """A number read from a finished cascade, and which way is worse.

    Every `measure=` and `collapse=` takes one. Where lower is worse, a plain function will do.

    Args:
        function: From a result to one number.
        name: Its column in tables. By default the function's name, or `"measure"` for a lambda.
        worse: `"lower"` or `"higher"`.

    Raises:
        TypeError: If `function` cannot be called, or `name` is no text.
        ValueError: If `worse` is neither of the two.

    >>> Measure(lambda result: result.n_steps, name="steps", worse="higher")
    Measure('steps', worse='higher')
    """

    function: Callable[[Any], Any]
    name: str
    worse: str = "lower"

    def __init__(
        self, function: Callable[[Any], Any], name: str | None = None, worse: str = "lower"
    ) -> None:
        if not callable(function):
            raise TypeError(f"function is {function!r}. Give one from a result to a number.")
        if name is None:
            name = getattr(function, "__name__", UNNAMED).replace("<lambda>", UNNAMED)
        if not isinstance(name, str):
            raise TypeError(f"name is {name!r}. Give a text, which names the measure's column.")
        worse = choice("worse", worse, ("lower", "higher"))
        set_fields(self, function=function, name=name, worse=worse)

    def __repr__(self) -> str:
        return f"Measure({self.name!r}, worse={self.worse!r})"


MeasureLike: TypeAlias = str | Measure | Callable[[Any], Any]


@dataclass(frozen=True, repr=False)
class BuiltIn(Measure):
    """One of ours. Its function reads the cascade itself, and it states what shortcuts may rely on.

    Attributes:
        bounds: The least and the most that it can be.
        zero_in_collapse: It is 0 once no node is alive, so a cascade may stop when that is sure.
        at_most_survivors: It never exceeds the surviving fraction, so a cascade may stop once that
            is down to a threshold.
        curve: For a draw in which nothing spreads: its value at each of many ascending sizes of the
            swept waves, in one pass.
        nan_means: Why it has no value, if it can have none.
        connectivity: Whether it is the share of the `"largest"` component of each network, or of
            the `"mutual"` one of all, so that a search for attacks may work on the graphs.
    """

    bounds: tuple[float, float] = (0, 1)
    zero_in_collapse: bool = False
    at_most_survivors: bool = False
    curve: Callable[[Draw, Sequence[Wave], Array], Array] | None = None
    nan_means: str | None = None
    connectivity: Literal["largest", "mutual"] | None = None


def read(measure: Measure, cascade: Cascade, result: Callable[[], object]) -> float:
    """A measure's value. `result` is asked for only if the measure is a user's."""
    if isinstance(measure, BuiltIn):
        return float(measure.function(cascade))
    value = measure.function(result())
    if not isinstance(value, numbers.Real | np.bool_):
        called = getattr(measure.function, "__name__", measure.name)
        raise TypeError(
            f"the measure {called} returned a {type(value).__name__}. Return one number."
        )
    return float(value)


def harm(measure: Measure, values: ArrayLike) -> Array:
    """Values turned so that more is worse. NaN is no harm."""
    signed = np.multiply(values, 1.0 if measure.worse == "higher" else -1.0)
    return np.where(np.isnan(signed), -np.inf, signed)


def bounds_of(measure: Measure) -> tuple[float, float]:
    return measure.bounds if isinstance(measure, BuiltIn) else (-math.inf, math.inf)


def for_task(measure: Measure) -> MeasureLike:
    """In the plainest form that means the same, by which checkpoints know it."""
    if isinstance(measure, BuiltIn):
        return measure.name
    return measure.function if measure.worse == "lower" else measure
