"""Independent random streams from one `rng` argument."""

from dataclasses import dataclass

import numpy as np

from topocascade._support.types import RngLike


@dataclass(frozen=True)
class Seed:
    """A place in a tree of streams. A stream depends on its path alone, not on who ran first."""

    entropy: int
    path: tuple[int, ...] = ()

    @classmethod
    def from_rng(cls, rng: RngLike) -> "Seed":
        try:
            generator = np.random.default_rng(rng)
        except (TypeError, ValueError):
            raise ValueError(
                f"rng is {rng!r}. Give a whole number of at least 0, a NumPy Generator, or None."
            ) from None
        return cls(int.from_bytes(generator.bytes(16), "little"))

    def child(self, *path: int) -> "Seed":
        return Seed(self.entropy, self.path + path)

    def for_system(self, trial: int = 0) -> "Seed":
        return self.child(trial, 0)

    def for_attack(self, trial: int = 0) -> "Seed":
        return self.child(trial, 1)

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=self.path))
