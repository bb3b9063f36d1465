"""Independent random streams from one `rng` argument.

Each random quantity has a stream of its own, which is named by a path of whole numbers: the spawn
key of a NumPy `SeedSequence`. So one network's loads, say, stay the same when another network is
added, and no result depends on the order in which threads run.

These are the paths in use. Words in capitals are the constants below, `|` separates alternatives,
and a trial, a network or a step stands for its index. LIMIT is a node's capacity, free space or
tolerance. Stored results depend on these paths, so they never change. A final 1 names
a second stream below the first, and the words after a colon say what is drawn from it.

    trial, SYSTEM, network, TOPOLOGY | LOAD | LIMIT | DEMAND | SUPPLY | EDGE_CAPACITY
    trial, SYSTEM, network, LIMIT, 1: free space beside a tolerance
    trial, SYSTEM, LINKS, LINK_ORDER, network
    trial, SYSTEM, LINKS, LINK_SHARE, network, network
    trial, SYSTEM, LINKS, LINK_FUNCTION | DEPENDENCY_FUNCTION: for a user's function that gives them
    trial, ATTACK, the attack's place in its list, network | ALL_NETWORKS
    trial, ATTACK, the attack's place in its list, network, 1: a hazard's drawn probabilities
    trial, ATTACK, ALL_NETWORKS, step: what a step's hazards have in common, such as an epicentre
    trial, SYSTEM, network, RULE_VALUES, the rule's place in the network's list
    trial, CASCADE, RULES, network, the rule's place in the network's list
    trial, CASCADE, STRATEGY, step, and below that, as below CASCADE, the forks of that step
    0, TRAINING | VALIDATION | TESTING | PROPOSING, and below that as each search likes
"""

import re
from dataclasses import dataclass

import numpy as np

from topocascade._support.types import RngLike

SYSTEM, ATTACK, TRAINING, VALIDATION, TESTING, PROPOSING, CASCADE = range(7)
RULES, STRATEGY = range(2)
TOPOLOGY, LOAD, LIMIT, DEMAND, SUPPLY, EDGE_CAPACITY = range(6)
RULE_VALUES = 100  # it leaves room for further values of a network
LINK_ORDER, LINK_SHARE, LINK_FUNCTION, DEPENDENCY_FUNCTION = range(4)
# These stand in a path where a network's index would, so they are larger than any such index.
LINKS = ALL_NETWORKS = 2**31


@dataclass(frozen=True)
class Seed:
    """A place in a tree of streams. A stream depends on its path alone, not on who ran first.

    `entropy` is the random number at the root, which all seeds of one tree share.
    """

    entropy: int
    path: tuple[int, ...] = ()

    @classmethod
    def from_rng(cls, rng: RngLike) -> "Seed":
        """Return the root seed for a user's `rng`, which is 128 bits drawn from that generator.

        A text from `as_rng` gives those bits themselves.
        """
        if isinstance(rng, str) and re.fullmatch("[0-9a-f]{32}", rng):
            return cls(int(rng, 16))
        try:
            generator = np.random.default_rng(rng)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise ValueError(
                f"rng is {rng!r}. Give a whole number of at least 0, a NumPy Generator, or None."
            ) from None
        return cls(int.from_bytes(generator.bytes(16), "little"))

    def as_rng(self) -> str:
        """Return the text that, given as `rng`, leads to the root of this seed's tree again."""
        return f"{self.entropy:032x}"

    def child(self, *path: int) -> "Seed":
        """Return the seed that lies further down the tree, along this path."""
        return Seed(self.entropy, self.path + path)

    def for_system(self, trial: int = 0) -> "Seed":
        return self.child(trial, SYSTEM)

    def for_attack(self, trial: int = 0) -> "Seed":
        return self.child(trial, ATTACK)

    def for_cascade(self, trial: int = 0) -> "Seed":
        return self.child(trial, CASCADE)

    def generator(self) -> np.random.Generator:
        """Return a new generator at the start of this seed's stream."""
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=self.path))


def generator_for(rng: RngLike) -> np.random.Generator:
    """Return NumPy's generator for a user's `rng`, or for the text of a recorded seed."""
    return Seed.from_rng(rng).generator() if isinstance(rng, str) else np.random.default_rng(rng)


class DrawnSeed(dict[str, str]):
    """`{"rng": ...}`, which a table has in `attrs["seed"]` if its sweep drew its own seed.

    pandas drops all `attrs` when it joins tables whose `attrs` differ, and the joined table would
    then forget its measure. So any two of these count as equal, while the texts in them do not.
    """

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DrawnSeed) or super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other
