"""The record of a run: all that it takes to repeat it."""

import hashlib
import json
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field, ValidationError

from topocascade import __version__
from topocascade._support.checks import error_subject, listing, warn
from topocascade._support.stored import check_version
from topocascade._support.warning_classes import CheckpointWarning
from topocascade.io.source import read_text
from topocascade.scenario.validation import first_fault, parse_toml

FORMAT, VERSION = "topocascade-run", 1
FILE_NAME = "run.json"
# Those that draw the random numbers, compute, or read the files.
_LIBRARIES = ("numpy", "scipy", "numba", "igraph", "pandas")


class Record(BaseModel):
    """Its fields are described in docs/command-line.md. Unknown ones are passed over."""

    format: str = FORMAT
    version: int = VERSION
    scenario: str
    folder: str
    seed: int = Field(ge=0)
    inputs: dict[str, str]
    versions: dict[str, str]
    outputs: list[str] = []

    @classmethod
    def read(cls, path: Path) -> Self:
        text = read_text(path)
        with error_subject(str(path)):
            try:
                fields = json.loads(text)
            except (ValueError, RecursionError):
                fields = None
            if not isinstance(fields, dict) or fields.get("format") != FORMAT:
                raise ValueError(f"it is neither a scenario nor an intact {FILE_NAME}.")
            check_version(fields.get("version"), VERSION)
            try:
                return cls.model_validate(fields)
            except ValidationError as error:
                raise ValueError(f"the record is damaged. {first_fault(error)}") from None

    def write(self, path: Path) -> None:
        # Through another name, so that the file never holds half a record.
        draft = path.with_suffix(".draft")
        draft.write_text(self.model_dump_json(indent=2) + "\n", encoding="utf-8")
        draft.replace(path)

    def check_inputs(self, path: Path) -> None:
        """Refuse to repeat the record at `path` on other data, and warn of other versions."""
        for name, recorded in self.inputs.items():
            file = path.parent / self.folder / Path(name).expanduser()
            if not file.exists():
                raise ValueError(
                    f'{path}: its input {file} is missing. Restore it, or set "folder" '
                    "to where the scenario's files are now."
                )
            if digest(file) != recorded:
                raise ValueError(
                    f"{path}: {name} has changed since that run. Restore it, or run the scenario "
                    "file to use the new data."
                )
        now = versions()
        if then := [f"{name} {old}" for name, old in self.versions.items() if now.get(name) != old]:
            warn(
                f"{path} was made with {listing(then)}, so the results may differ.",
                CheckpointWarning,
            )


def identity(scenario: str, seed: int | None, inputs: Mapping[str, str]) -> str:
    """What two commands share if one may finish the other's work. Comments play no part.

    Nor does the release, since checkpoints outlast it. Stored folders have 0.1.0 in their digest.
    """
    parts = parse_toml(scenario), seed, inputs, "0.1.0"
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def digest(path: Path) -> str:
    """That of a file, or of the text files in a transit feed's folder, with their names."""
    if path.is_dir():
        files = sorted(f for f in path.iterdir() if f.suffix.lower() == ".txt" and f.is_file())
        listed = json.dumps({file.name: digest(file) for file in files})
        return "sha256:" + hashlib.sha256(listed.encode()).hexdigest()
    with path.open("rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"topocascade": __version__, "python": platform.python_version(), **libraries}
