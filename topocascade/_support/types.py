"""Type aliases, and helpers for immutable arrays and objects, that every layer uses."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# What users may give as `rng=`: a seed or a generator, or None for fresh random numbers.
RngLike: TypeAlias = (
    int
    | str
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
) | None


def read_only(array: Array) -> Array:
    """Return a view of the array that cannot be written to.

    Nothing is copied, so a change to the original shows in the view.
    """
    view = array.view()
    view.setflags(write=False)
    return view


def set_fields(instance: object, **values: object) -> None:
    """Set fields of a frozen dataclass. For `__init__` and `__post_init__` alone."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
