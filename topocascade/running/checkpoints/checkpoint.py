"""Finished tasks on disk, as JSON Lines: a header, then one line for each task."""

import json
import math
import os
import re
from pathlib import Path
from typing import Any

from topocascade._support.checks import error_subject, listing, warn
from topocascade._support.seeds import Seed
from topocascade._support.stored import check_version
from topocascade.running.checkpoints.fingerprint import Fingerprint, fingerprint
from topocascade.running.checkpoints.surroundings import CHECKPOINT_FORMAT
from topocascade.running.checkpoints.users_objects import IDENTITY
from topocascade.running.checkpoints.version1 import Outdated, version1_doubts
from topocascade.running.job import AnyJob, TaskKey

VERSION = 2
LINE_VERSION = 3  # on each line, since a file can be begun by one release and finished by another

_START_AGAIN = "Choose another path, or delete the file to start again."
_STATE_IDENTITY = (
    f"give your function or object an attribute {IDENTITY}: plain values that say all that its "
    "results depend on."
)


class Checkpoint:
    """Opens or creates the file. One that belongs to something else is refused, and not touched.

    Without a seed of the user's own (`seeded`), the stored seed is taken up.
    """

    def __init__(self, path: str | os.PathLike[str], job: AnyJob, seeded: bool):
        self.path = Path(path).expanduser()
        self.seed = job.seed
        self.finished: dict[TaskKey, list[float]] = {}
        self.from_earlier_release: set[TaskKey] = set()
        content = self.path.read_bytes() if self.path.exists() else b""
        self._torn = bool(content) and not content.endswith(b"\n")
        if not content:
            self._create(fingerprint(job.description))
            return
        first, *lines = content.split(b"\n")
        header = self._header(first)
        self.seed = Seed(int(header["seed"], 16))
        if seeded and self.seed != job.seed:
            raise self._of_another("rng")
        if header["version"] == 1:
            self._check_version1(job, header["experiment"])
        else:
            self._check(fingerprint(job.description), header["experiment"])
        for line in lines:
            try:
                entry = json.loads(line)
                values = [math.inf if value is None else float(value) for value in entry["values"]]
                key = entry["trial"], entry["task"]
                self.finished[key] = values
                if entry.get("version") == LINE_VERSION:
                    self.from_earlier_release.discard(key)
                else:
                    self.from_earlier_release.add(key)
            except (ValueError, KeyError, TypeError):
                continue  # cut short by a kill or a full disk: that task is done again

    def _of_another(self, part: str = "system, attack or an option", advice: str = "") -> Exception:
        return ValueError(
            f"The checkpoint {self.path} belongs to another experiment: its {part} differs. "
            f"{_START_AGAIN}{advice}"
        )

    def _check(self, found: Fingerprint, stored: str) -> None:
        if found.opaque:
            raise ValueError(
                f"The checkpoint {self.path} may belong to another experiment: this one depends on "
                f"{found.opaque[0]}, which cannot be compared. To resume, {_STATE_IDENTITY}"
            )
        if found.digest == stored:
            if found.file_readers:
                warn(
                    f"The checkpoint {self.path} is resumed, and {listing(found.file_readers)} may "
                    f"read other files than {listing(found.files)}, which are unchanged. If "
                    f"another has changed, delete it. To settle this, {_STATE_IDENTITY}"
                )
            return
        advice = ""
        if found.users_code:
            advice = (
                f" The comparison covers all that {listing(found.users_code, 4)} can reach, logs "
                f"and counters too. To narrow it, {_STATE_IDENTITY}"
            )
        if found.has_users_objects:
            advice += (
                ' If you are sure that the stored results hold, set "experiment" in the first line '
                f'to "{found.digest}".'
            )
        raise self._of_another(advice=advice)

    def _check_version1(self, job: AnyJob, stored: str) -> None:
        try:
            doubts = version1_doubts(job, stored, self.seed)
        except Outdated as fault:
            raise ValueError(
                f"The checkpoint {self.path} is from an earlier release, and its results may be "
                f"wrong: {fault}. {_START_AGAIN}"
            ) from None
        if doubts is None:
            raise self._of_another(
                advice=" If you have changed nothing, the earlier release that wrote it may have "
                "misread one of your files, as it did TNTP's zones and ids written as 2.0."
            )
        for doubt in doubts:
            warn(f"The checkpoint {self.path} has format version 1. {doubt} Delete it if in doubt.")

    def _header(self, line: bytes) -> dict[str, Any]:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != CHECKPOINT_FORMAT:
            raise ValueError(f"{self.path} exists and is not a checkpoint. Choose another path.")
        with error_subject(f"The checkpoint {self.path}"):
            check_version(header.get("version"), VERSION)
        seed = header.get("seed")
        if not (
            isinstance(seed, str) and re.fullmatch("[0-9a-f]+", seed) and "experiment" in header
        ):
            raise ValueError(f"{self.path} is not a checkpoint: its header is damaged.")
        return header

    def _create(self, found: Fingerprint) -> None:
        if found.opaque:
            warn(
                f"The checkpoint {self.path} cannot be resumed: the experiment depends on "
                f"{found.opaque[0]}, which cannot be compared. To mend that, {_STATE_IDENTITY}"
            )
        header = {
            "format": CHECKPOINT_FORMAT,
            "version": VERSION,
            "experiment": found.digest,
            "seed": f"{self.seed.entropy:x}",
        }
        # Through another name, so that the file never holds half a header.
        draft = self.path.with_name(f".{self.path.name}.{os.getpid()}")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._write(draft, json.dumps(header) + "\n")
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)

    def add(self, key: TaskKey, values: list[float]) -> None:
        entry = {"trial": key[0], "task": key[1], "values": [*map(_for_json, values)]}
        line = json.dumps(entry | {"version": LINE_VERSION})
        if self._torn:
            line = "\n" + line
        self._write(self.path, line + "\n")
        self._torn = False

    def _write(self, path: Path, text: str) -> None:
        try:
            with path.open("ab") as file:
                file.write(text.encode())
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write the checkpoint {self.path}: {error.strerror}. What it holds is "
                "kept. Free some space or mend its permissions, and repeat the call",
            ) from error


def _for_json(value: float) -> float | str | None:
    """JSON has only finite numbers."""
    if value == math.inf:
        return None
    return value if math.isfinite(value) else str(value)
