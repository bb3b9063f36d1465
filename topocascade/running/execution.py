"""The options that every call with many cascades takes, checked once."""

import os
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, TypeAlias

from topocascade._support.checks import is_watched, whole_number
from topocascade._support.seeds import Seed
from topocascade._support.types import RngLike
from topocascade.graphs.convert import is_instance

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Execution:
    """How work is run. Only the seed has a say in its results."""

    seed: Seed
    seeded: bool  # by the user; otherwise a checkpoint's seed is taken up
    progress: bool | None
    workers: int | None
    executor: Any
    checkpoint: PathLike | None

    @classmethod
    def of(
        cls,
        rng: RngLike,
        progress: bool | None,
        workers: int | None,
        executor: Any,
        checkpoint: PathLike | None = None,
    ) -> "Execution":
        if workers is not None:
            workers = whole_number("workers", workers, 1)
        if executor is not None:
            _check_executor(executor, workers)
        return cls(Seed.from_rng(rng), rng is not None, progress, workers, executor, checkpoint)


def _check_executor(executor: Any, workers: int | None) -> None:
    if workers is not None:
        raise ValueError("Give workers= or executor=, not both: an executor has its own workers.")
    if not (isinstance(executor, Executor) or is_instance(executor, "distributed", "Client")):
        raise TypeError(
            f"executor is {executor!r}. Give a concurrent.futures.Executor, or a Dask Client "
            "(pip install 'dask[distributed]')."
        )


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """By default a bar shows after a second, in a terminal or a notebook, and not in a pipe."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # the text bar serves as well
        from tqdm.auto import tqdm

    shown = is_watched() if progress is None else progress
    options = {"delay": 0 if progress else 1, "leave": False, "unit": "task"} | options
    return tqdm(disable=not shown, **options)
