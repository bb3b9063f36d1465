"""What a measure is, and how one is read from a finished cascade.

A measure gives one number for the outcome of a cascade, and says whether lower or higher is worse.
A user's `Measure` is a function of the full result. A `BuiltIn` one reads the engine's own state of
the cascade, which is quicker, and declares `MeasureTraits`. These are the properties that let an
experiment or a search save work, for example by stopping a cascade early. A measure that declares
none is always computed in full.
"""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from topocascade._support.checks import choice
from topocascade._support.stored import stored
from topocascade._support.types import Array, set_fields
from topocascade.engine.loop import BaseCascade

UNNAMED = "measure"
"""The name of a measure whose function has none, such as a lambda."""

HarmlessValue: TypeAlias = Callable[[Array], float]
"""From the numbers of some live nodes, to the worst that a measure can be if these fail and
nothing else follows from it."""


@dataclass(frozen=True)
class MeasureTraits:
    """What experiments may assume about a measure. The defaults are safe for any function.

    Attributes:
        is_built_in: Its function reads the cascade itself, so no `Result` need be built, and its
            name alone identifies it in a checkpoint.
        digits: How many leading digits can be trusted. Values that agree in these are a tie.
        zero_in_collapse: It is 0 once no node is alive, so a cascade may stop when that is sure.
        at_most_survivors: It never exceeds the surviving fraction, so a cascade may stop once that
            is down to a threshold.
        blind_to_cuts: It notices a cut edge only through the nodes that fail or the load that is
            lost.
        in_mean_field: It is a share, from 0 to 1, that the mean field of shared load predicts.
        outcome: Its name among the `Outcomes` that `contingencies` can get without a cascade.
        curve: A function that returns its values at many attack sizes in one pass, for a system in
            which no failure spreads. It takes a sample of the system, the attacks on that sample,
            and the ascending sizes.
        connectivity: Whether it is the share of the `"largest"` component of each network, of the
            `"mutual"` one of all, or of the connected `"pairs"`, so that a search for attacks may
            work on the graphs.
        nan_means: Why it has no value, if it can have none.
        if_harmless: For a measure that the mere loss of the attacked nodes changes. It takes the
            cascade without an attack, and returns a `HarmlessValue`.
    """

    is_built_in: bool = False
    digits: int = 12
    zero_in_collapse: bool = False
    at_most_survivors: bool = False
    blind_to_cuts: bool = False
    in_mean_field: bool = False
    outcome: str | None = None
    curve: Callable[..., Array] | None = None
    connectivity: Literal["largest", "mutual", "pairs"] | None = None
    nan_means: str | None = None
    if_harmless: Callable[..., HarmlessValue] | None = None


@stored("measure")
@dataclass(frozen=True, init=False, repr=False)
class Measure:
    """A number read from a finished cascade, and which way is worse.

    Every `measure=` and `collapse=` takes one. Where lower is worse, a plain function will do.

    NaN means that nothing is left to measure, as when no trip is left to have a length. Every
    question takes that for the worst outcome: it is a collapse, and it is never harmless.

    Args:
        function: From a result to one number.
        name: Its column in tables. By default the function's name, or `"measure"` for a lambda.
        worse: `"lower"` or `"higher"`.

    Attributes:
        bounds: The least and the most that it can be. A function of yours has no known bounds.

    Raises:
        TypeError: If `function` cannot be called, or `name` is no text.
        ValueError: If `worse` is neither of the two.

    >>> Measure(lambda result: result.n_steps, name="steps", worse="higher")
    Measure('steps', worse='higher')
    """

    function: Callable[[Any], Any]
    name: str
    worse: str = "lower"

    # These have no annotations, since they are not among the fields that identify a measure.
    bounds = (-math.inf, math.inf)
    _traits = MeasureTraits()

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

    def harm(self, values: ArrayLike) -> Array:
        """Values of this measure, turned so that more is worse.

        Args:
            values: A number, or an array of them.

        Returns:
            The values, negated if lower is worse. NaN is the worst outcome, and becomes infinity.

        >>> Measure(lambda result: result.served).harm([0.9, 0.2, math.nan]).tolist()
        [-0.9, -0.2, inf]
        """
        signed = np.multiply(values, 1.0 if self.worse == "higher" else -1.0)
        return np.where(np.isnan(signed), np.inf, signed)

    def __repr__(self) -> str:
        return f"Measure({self.name!r}, worse={self.worse!r})"


MeasureLike: TypeAlias = str | Measure | Callable[[Any], Any]


# Built-in measures are sums over millions of paths, or come from a linear solver, so they gather
# rounding error, and fewer of their digits can be trusted.
_BUILT_IN_DIGITS = 9


class BuiltIn(Measure):
    """A measure of this package. Further keywords are the fields of its `MeasureTraits`."""

    def __init__(
        self,
        function: Callable[..., float],
        name: str,
        worse: str = "lower",
        bounds: tuple[float, float] = (0, 1),
        **traits: Any,
    ) -> None:
        super().__init__(function, name, worse)
        stated = MeasureTraits(is_built_in=True, digits=_BUILT_IN_DIGITS, **traits)
        set_fields(self, bounds=bounds, _traits=stated)


def networks_read(names: tuple[str, ...], network: int | None) -> list[int]:
    """Return the indices of the networks that a measure reads: the one given, or else all."""
    return list(range(len(names))) if network is None else [network]


def read(measure: Measure, cascade: BaseCascade, result: Callable[[], object]) -> float:
    """Return the value of a measure at the end of a cascade.

    `result` builds the full result, and is called only if the measure is a user's.
    """
    if measure._traits.is_built_in:
        return float(measure.function(cascade))
    value = measure.function(result())
    if not isinstance(value, numbers.Real | np.bool_):
        called = getattr(measure.function, "__name__", measure.name)
        raise TypeError(
            f"the measure {called} returned a {type(value).__name__}. Return one number."
        )
    return float(value)


def harm_without_noise(measure: Measure, values: ArrayLike, typical: float) -> Array:
    """Return the harm of values, rounded so that those differing by rounding error are equal.

    The result is for comparisons, and does not depend on the measure's unit. A bounded measure is
    rounded as a share of its range. Any other is divided by a `typical` value, such as that with no
    attack, and keeps its leading digits.
    """
    (lowest, highest), digits = measure.bounds, measure._traits.digits
    if math.isfinite(highest - lowest):
        return np.asarray(np.round(measure.harm(values) / (highest - lowest), digits))
    unit = abs(typical) if 0 < abs(typical) < math.inf else 1.0
    # Rounding the mantissa alone keeps as many digits of a tiny value as of a huge one.
    mantissa, exponent = np.frexp(measure.harm(values) / unit)
    return np.asarray(np.ldexp(mantissa.round(digits), exponent))


def for_task(measure: Measure) -> MeasureLike:
    """Return a measure in the plainest form that means the same: a name, a function or itself.

    Tasks hold this form, so that a checkpoint matches however the user wrote the measure.
    """
    if measure._traits.is_built_in:
        return measure.name
    return measure.function if measure.worse == "lower" else measure
