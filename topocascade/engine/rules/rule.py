"""What a cascade asks of a rule. All arrays are by node number."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Self

import numpy as np

from topocascade._support.types import Array
from topocascade.engine.cuts import Cuts
from topocascade.model.draw import Draw

NOBODY = -1


class Rule(ABC):
    """A reason for nodes to fail that follows from what is alive. One object serves one cascade."""

    cause: ClassVar[str]  # as `result.causes` names it
    networks: tuple[int, ...] = ()  # those whose edges it reads

    @classmethod
    @abstractmethod
    def of(cls, draw: Draw) -> Iterable[Self]:
        """The rules of this kind that a draw calls for. Costly parts go in the draw's memos."""

    @abstractmethod
    def failing(self, alive: Array, step: int) -> Array:
        """The live nodes that fail in this step, ascending, given who was alive before it."""

    def follow(self, cuts: Cuts) -> None:
        """Go on without these edges. It is called when one of its `networks` has lost some."""
        raise NotImplementedError

    def culprits(self, nodes: Array, failed_at: Array) -> Array:
        """For nodes that this rule failed: the one node to blame for each, or NOBODY."""
        return np.full(len(nodes), NOBODY)
