"""A network's loads and limits as the user gave them, before any is drawn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.model.laws.distributions import Distribution
from topocascade.model.laws.profile import Profile, joint_profile, tolerance_profile


@stored("described")
@dataclass(frozen=True, eq=False)
class Described:
    """`argument` says whether `limit` is the free space, the capacity or the tolerance.

    `free_space` is what a network has on top of its tolerance.
    """

    load: float | Distribution | Array
    argument: str
    limit: float | Distribution | Array
    overload_margin: float | None
    free_space: float | Distribution | Array | None = None

    @cached_property
    def profile(self) -> Profile:
        """Only SWO and the theory need it."""
        if self.free_space is not None:
            return tolerance_profile(self.load, self.limit, self.free_space)
        return joint_profile(self.load, self.argument, self.limit, self.overload_margin)

    @property
    def is_a_law(self) -> bool:
        """Whether this says more than a draw does. Values given node by node do not."""
        if isinstance(self.free_space, Distribution | np.ndarray):
            return any(isinstance(part, Distribution) for part in (self.limit, self.free_space))
        if isinstance(self.limit, float):
            return isinstance(self.load, float | Distribution)
        return isinstance(self.limit, Distribution)
