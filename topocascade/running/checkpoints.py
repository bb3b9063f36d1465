"""Reading and writing the checkpoint file, from which an interrupted experiment is resumed.

The file is in JSON Lines, and is only ever appended to. The first line is a header with the format,
the seed and a digest of the experiment. Then comes a line for each finished task, which is one
piece of the experiment's work in one trial:

    {"trial": 0, "task": 3, "values": [0.8, 0.75], "version": 4}

A later line with the key "experiment" amends the header, and a later line for the same task
replaces the earlier one. The pair (trial, task) is a task's key.
Whether a file belongs to an experiment is decided in `resuming`.

The format version also tells which release computed a line. `earlier_releases` uses it to repair
results that were wrong, so a task may rightly have different values in different versions.

A run locks its checkpoint (see `resuming.open_locked`). No lock keeps a user from deleting or
replacing the file, and some file systems have no locks, so each access also checks that the header
is still the one that this run began with.
"""

import contextlib
import json
import math
import os
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from topocascade._support.checks import error_subject
from topocascade._support.seeds import Seed
from topocascade._support.stored import check_version
from topocascade.running.job import AnyJob, Record, TaskKey

FORMAT = "topocascade-checkpoint"
VERSION = 4  # also on each line, since a file can be begun by one release and finished by another

# The advice with which `resuming` and `earlier_releases` refuse a file.
START_AGAIN = "Choose another path, or delete the file to start again."


class Line(NamedTuple):
    """What is kept in memory about the line of one stored task.

    Attributes:
        offset: Where its line begins in the file.
        total: The sum of its finite values, as a cheap check that two lines for this same task
            agree. It misses differences that leave the sum unchanged.
        version: The format of the release that wrote the line. Formats 1 and 2 both count as 2,
            since their lines do not say.
    """

    offset: int
    total: float
    version: int


class CheckpointReplaced(OSError):
    """The file that a run was using has been deleted, or another one has taken its place."""


class Checkpoint:
    """An open checkpoint file. Opening it changes nothing, and values are read only when asked for.

    `lines` describes the file as it was when opened: `add` does not update it, and neither does
    `amend` update `header`.

    Attributes:
        header: The first line, amended by later ones. It is empty if the file is.
        lines: For each stored task, its latest line.
        conflicting_versions: The format versions in which a task is stored twice with different
            values, which shows that two experiments wrote to the file.
        amendment: What is to replace entries of the header, set by the caller when it accepts a
            file under a new digest. It must have the key "experiment", which marks such a line. It
            is written by `amend`, at the latest before the next task.
    """

    def __init__(self, path: str | os.PathLike[str]):
        self.path = Path(path).expanduser()
        self.header: dict[str, Any] = {}
        self.lines: dict[TaskKey, Line] = {}
        self.conflicting_versions: set[int] = set()
        self.amendment: dict[str, Any] = {}
        self._ends_mid_line = False
        self._first_line = b""  # without its line end
        if self.path.exists():
            with self.path.open("rb") as file:
                offset = 0
                for line in file:
                    if offset > 0:
                        self._index_line(line, offset)
                    else:
                        self.header, self._first_line = self._parse_header(line), line.rstrip()
                    offset += len(line)
                    self._ends_mid_line = not line.endswith(b"\n")

    @property
    def seed(self) -> Seed:
        return Seed(int(self.header["seed"], 16))

    def _parse_header(self, line: bytes) -> dict[str, Any]:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise ValueError(f"{self.path} exists and is not a checkpoint. Choose another path.")
        with error_subject(f"The checkpoint {self.path}"):
            check_version(header.get("version"), VERSION)
        seed = header.get("seed")
        if not (
            isinstance(seed, str) and re.fullmatch("[0-9a-f]+", seed) and "experiment" in header
        ):
            raise ValueError(f"{self.path} is not a checkpoint: its header is damaged.")
        return header

    def _index_line(self, line: bytes, offset: int) -> None:
        """Note where a task's line begins, or apply an amendment to the header."""
        # A line that a kill or a full disk cut short is ignored, and its task is done again.
        with contextlib.suppress(ValueError, KeyError, TypeError):
            entry = json.loads(line)
            if "experiment" in entry:
                self.header.update(entry)
            else:
                total = sum(filter(math.isfinite, _values_from_json(entry)))
                key = entry["trial"], entry["task"]
                new = Line(offset, total, int(entry.get("version", 2)))
                old = self.lines.get(key)
                if old and old.version == new.version and not math.isclose(old.total, new.total):
                    self.conflicting_versions.add(new.version)
                self.lines[key] = new

    def read(self, keys: Iterable[TaskKey]) -> Iterator[tuple[TaskKey, list[float]]]:
        """Yield each of these tasks with its stored values."""
        with self._reopened("rb") as file:
            for key in keys:
                file.seek(self.lines[key].offset)
                try:
                    entry = json.loads(file.readline())
                    is_this_task = (entry["trial"], entry["task"]) == key
                except (ValueError, KeyError, TypeError):
                    is_this_task = False
                if not is_this_task:
                    raise self._replaced_error()
                yield key, _values_from_json(entry)

    def create(self, seed: Seed, experiment: dict[str, Any]) -> None:
        """Begin a new file, whose header holds the seed and the entries of `experiment`.

        Those must include the digest, under the key "experiment". Any file at the path is replaced,
        so the caller first checks that `header` is empty.
        """
        self.header = {"format": FORMAT, "version": VERSION, **experiment}
        self.header["seed"] = f"{seed.entropy:x}"
        self._first_line, self._ends_mid_line = json.dumps(self.header).encode(), False
        # The header is written under another name first, so that the file never holds half of it.
        draft = self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex[:8]}")
        with self._explaining_write_errors():
            try:
                draft.write_bytes(self._first_line + b"\n")
                draft.replace(self.path)
            finally:
                draft.unlink(missing_ok=True)

    def amend(self) -> None:
        """Write the pending amendment to the header, if there is one."""
        if self.amendment:
            self._append({"version": VERSION, **self.amendment})
            self.amendment = {}

    def add(self, key: TaskKey, values: Iterable[float]) -> None:
        """Append the values of a finished task."""
        self.amend()
        entry = {"trial": key[0], "task": key[1], "values": [*map(_value_for_json, values)]}
        self._append(entry | {"version": VERSION})

    def _append(self, entry: dict[str, Any]) -> None:
        """Write one entry on a line of its own, even if the last write was cut short."""
        text = ("\n" if self._ends_mid_line else "") + json.dumps(entry) + "\n"
        self._ends_mid_line = True  # until all of it is written
        with self._explaining_write_errors(), self._reopened("a+b") as file:
            file.write(text.encode())
        self._ends_mid_line = False

    @contextlib.contextmanager
    def _reopened(self, mode: str) -> Iterator[IO[bytes]]:
        """Open the file, provided that it still begins with this run's header."""
        if not self.path.exists():
            raise self._replaced_error()
        with self.path.open(mode) as file:
            file.seek(0)
            if file.readline().rstrip() != self._first_line:
                raise self._replaced_error()
            file.seek(0, os.SEEK_END)
            yield file

    def _replaced_error(self) -> CheckpointReplaced:
        return CheckpointReplaced(
            f"The checkpoint {self.path} was deleted or replaced while this run was using it."
        )

    @contextlib.contextmanager
    def _explaining_write_errors(self) -> Iterator[None]:
        """Add to an error of the file system what the user can do about it."""
        try:
            yield
        except CheckpointReplaced:
            raise
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write the checkpoint {self.path}: {error.strerror}. What it holds is "
                "kept. Free some space or mend its permissions, and repeat the call",
            ) from error


Rework = Callable[[Checkpoint, AnyJob, Sequence[TaskKey], Callable[..., Any], Record], None]
"""The type of `Runner.rework`, by which stored tasks are checked or repaired on the workers.

`rework(checkpoint, job, keys, function, record)` calls `function(task, stored_values, trial)` for
each key, and passes the key and the outcome to the callback `record`.
"""


def agree(first: Any, second: Any) -> bool:
    """Return whether two rows of values are equal but for rounding, which differs between machines.

    This is how a task that was run again is compared with its stored values.
    """
    return len(first) == len(second) and np.allclose(
        first, second, rtol=1e-9, atol=0, equal_nan=True
    )


def _values_from_json(entry: dict[str, Any]) -> list[float]:
    """Return the values on a task's line. This undoes `_value_for_json`."""
    return [math.inf if value is None else float(value) for value in entry["values"]]


def _value_for_json(value: float) -> float | str | None:
    """Return a value as JSON can hold it: infinity as null, and NaN and -inf as text.

    Existing files have null for infinity, so null cannot stand for NaN.
    """
    if value == math.inf:
        return None
    return float(value) if math.isfinite(value) else str(value)
