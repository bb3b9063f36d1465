"""The command `run`, which turns a scenario file into a folder of results.

Beside its results a run writes a *record*, run.json. That holds the scenario's text, the seed, a
digest of each input file and the libraries' versions, so the run can be repeated from it.

While it works, a run writes only into a subfolder `unfinished-<identity>`, where the *identity* is
a hash of the scenario, the seed and the inputs. The same command finds its checkpoints there after
an interruption, and resumes. The results move up into the folder only when all are written.
"""

from __future__ import annotations

import contextlib
import csv
import hashlib
import json
import os
import platform
import re
import secrets
import shutil
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import pandas as pd
import typer
from matplotlib.figure import Figure
from pydantic import BaseModel, Field, ValidationError

from topocascade import __version__
from topocascade._support.checks import counted, error_subject, listing, warn
from topocascade._support.locks import locked
from topocascade._support.stored import check_version
from topocascade._support.warning_classes import CheckpointWarning
from topocascade.attacks.resolving import flatten
from topocascade.experiments.curves import named_attacks
from topocascade.io.cells import protected
from topocascade.io.source import read_text
from topocascade.scenario.experiment import FileContent, RunReport, ScenarioRun
from topocascade.scenario.file import Scenario, parse_scenario, scenario_text
from topocascade.scenario.output import as_text
from topocascade.scenario.validation import first_fault, parse_toml

_SUMMARY = "summary.csv"


def run_scenario(
    path: Path, out: Path, *, workers: int | None, scheduler: str | None, overwrite: bool
) -> None:
    """Run a scenario, or repeat a recorded run, and write the results to the folder `out`.

    It reads and checks the scenario, locks the folder, and settles the seed. The experiment then
    computes and writes its files in the subfolder for unfinished work, from which `publish` moves
    them up. `workers` is a number of threads, and `scheduler` the address of a Dask scheduler.
    """
    text, scenario_folder, recorded_seed = _read_scenario_or_record(path)
    scenario = parse_scenario(text, scenario_folder, str(path))
    experiment = scenario.experiment
    if not experiment.runs_many and (workers is not None or scheduler is not None):
        raise typer.BadParameter("--workers and --scheduler do not apply to a single cascade")

    input_files = scenario.inputs.files
    digests = {name: digest(file) for name, file in input_files.items()}
    outputs = [_SUMMARY, *experiment.files(scenario.setups[0])]
    seed = scenario.seed if recorded_seed is None else recorded_seed
    folder = RunFolder(
        out, identity(text, seed, digests), outputs, [*input_files.values()], overwrite
    )

    with folder.held():
        interrupted = folder.interrupted()
        if seed is None:  # The scenario sets none. A resumed run must keep the one that it drew.
            seed = interrupted.seed if interrupted else secrets.randbits(32)
        record = Record(
            scenario=text,
            folder=folder.relative(scenario_folder),
            seed=seed,
            inputs=digests,
            versions=versions(),
        )

        with folder.working(record), _cluster(scheduler) as executor:
            _print(f"{'Resuming' if interrupted else 'Running'} {path} with seed {seed}")
            _print(_describe(scenario))
            run = ScenarioRun(
                scenario.setups, scenario.inputs, seed, workers, executor, folder.checkpoint
            )
            with error_subject(f"{path}: experiment"):
                findings = experiment.compute(run)
                report = experiment.report(findings)
                contents = experiment.file_contents(scenario.setups[0], findings)
            for name, content in {_SUMMARY: report.summary, **contents}.items():
                write_result(content, folder.unfinished / name)
        record.outputs = [name for name in outputs if (folder.unfinished / name).exists()]
        folder.publish(record)
    _print(f"\n{_report_text(report)}\n")
    _print(f"Wrote to {out}: {', '.join([*record.outputs, FILE_NAME])}")


def _read_scenario_or_record(path: Path) -> tuple[str, Path, int | None]:
    """Return the scenario's text, the folder at which its paths start, and a record's seed.

    The path is that of a scenario file, which has no recorded seed, or of a record.
    """
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name the scenario or the {FILE_NAME} in it.")
    text = scenario_text(path)
    if not text.lstrip().startswith("{"):  # A record is JSON, and no TOML starts so.
        return text, path.parent, None
    record = Record.read(path)
    record.check_inputs(path)
    return record.scenario, path.parent / record.folder, record.seed


def _cluster(address: str | None) -> contextlib.AbstractContextManager[Any]:
    """Return a context that gives a Dask client for this address, or None if there is none."""
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ImportError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        client: contextlib.AbstractContextManager[Any] = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, as in "
            "tcp://HOST:8786."
        ) from error
    return client


def _describe(scenario: Scenario) -> str:
    """Return lines that name the networks and attacks, to be printed before the work starts."""
    first = scenario.setups[0]
    networks = []
    for name, network in first.system.networks.items():
        graph = network.topology
        # The line graph of a random graph is a function, and its size differs from draw to draw.
        size = repr(graph) if callable(graph) else counted(graph.n_nodes, "node")
        networks.append(f"{name!r} ({size})")
    lines = [f"Networks: {', '.join(networks)}"]
    for name, attacks in named_attacks(first.attacks).items():
        title = "Attack" if name is None else f"Attack {name!r}"
        lines += [f"{title}: {attack!r}" for attack in flatten(attacks)]
    if len(scenario.setups) > 1:
        lines.insert(0, f"The first of {len(scenario.setups):,} systems to scan:")
    return "\n".join(lines)


def _report_text(report: RunReport) -> str:
    table = report.text or as_text(report.summary)
    return "\n\n".join([table, *report.notes])


def _print(text: str) -> None:
    """Print text with control characters escaped, since a terminal would act on any in a label."""
    typer.echo(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda c: repr(c[0])[1:-1], text))


# --------------------------------------------------------------------------------------------------
# The record of a run
# --------------------------------------------------------------------------------------------------


FORMAT, VERSION = "topocascade-run", 1
FILE_NAME = "run.json"
# The libraries whose versions are recorded: those that draw random numbers, compute or read files.
_LIBRARIES = ("numpy", "scipy", "numba", "igraph", "pandas")


class Record(BaseModel):
    """The content of run.json, whose fields docs/command-line.md describes.

    Unknown fields are ignored, so a later release may add some.
    """

    format: str = FORMAT
    version: int = VERSION
    scenario: str  # the text of the scenario file
    folder: str  # the path from the results to the folder at which the scenario's paths start
    seed: int = Field(ge=0)
    inputs: dict[str, str]  # each input file's digest, by its path as the scenario has it
    versions: dict[str, str]
    outputs: list[str] = []

    @classmethod
    def read(cls, path: Path) -> Self:
        """Return the record in a file, or raise a `ValueError` that says what is wrong with it."""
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
        installed = versions()
        if changed := [
            f"{name} {old}" for name, old in self.versions.items() if installed.get(name) != old
        ]:
            warn(
                f"{path} was made with {listing(changed)}, so the results may differ.",
                CheckpointWarning,
            )


def identity(scenario: str, seed: int | None, inputs: Mapping[str, str]) -> str:
    """Return a hash that two commands share if one may finish the other's work.

    The scenario's comments play no part. Nor does the release, since checkpoints outlast it. The
    constant "0.1.0" stays in the hash because the folders that users have stored are named with it.
    """
    parts = parse_toml(scenario), seed, inputs, "0.1.0"
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def digest(path: Path) -> str:
    """Return the SHA-256 digest of a file, or of a GTFS folder's files with their names."""
    if path.is_dir():
        files = sorted(f for f in path.iterdir() if f.suffix.lower() == ".txt" and f.is_file())
        listed = json.dumps({file.name: digest(file) for file in files})
        return "sha256:" + hashlib.sha256(listed.encode()).hexdigest()
    with path.open("rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"topocascade": __version__, "python": platform.python_version(), **libraries}


# --------------------------------------------------------------------------------------------------
# The folder of results
# --------------------------------------------------------------------------------------------------


_DOTS_PER_INCH = 130  # of the PNG files


@dataclass(frozen=True)
class RunFolder:
    """Where one run writes.

    Attributes:
        identity: Names the subfolder, so that no run takes up or disturbs another's work.
        outputs: The files that the run may write, besides its record.
        inputs: The files that it reads, which it never replaces.
    """

    path: Path
    identity: str
    outputs: Collection[str]
    inputs: Collection[Path]
    overwrite: bool

    @property
    def unfinished(self) -> Path:
        return self.path / f"unfinished-{self.identity}"

    def interrupted(self) -> Record | None:
        """Return the record of this same run if it was begun here before, and else None."""
        path = self.unfinished / FILE_NAME
        return Record.read(path) if path.exists() else None

    def relative(self, folder: Path) -> str:
        """Return the path from here to a folder, which stays right when both are moved together."""
        try:
            return Path(os.path.relpath(folder.resolve(), self.path.resolve())).as_posix()
        except ValueError:  # on another drive
            return folder.resolve().as_posix()

    def checkpoint(self, number: int) -> Path:
        return self.unfinished / f"checkpoint-{number}.jsonl"

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Make the folder, and keep other runs out of it. One that stays empty is removed again."""

        def before_waiting() -> None:
            warn(
                f"Another run is working in {self.path}. This one waits until that has ended. To "
                "run both at once, give each its own --out.",
                CheckpointWarning,
            )

        if self.path.exists() and not self.path.is_dir():
            raise FileExistsError(f"{self.path} is a file. Give --out a folder.")
        is_new = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            with locked(self.path / FILE_NAME, before_waiting):
                yield
        finally:
            if is_new:
                with contextlib.suppress(OSError):  # it holds results, or work to be resumed
                    self.path.rmdir()

    @contextlib.contextmanager
    def working(self, record: Record) -> Iterator[None]:
        """Make the subfolder for the work. Remove it if the run fails with nothing to resume."""
        self.check_free()
        self.unfinished.mkdir(parents=True, exist_ok=True)
        try:
            record.write(self.unfinished / FILE_NAME)
            yield
        except Exception:
            checkpoints = self.unfinished.glob("checkpoint-*")
            # A checkpoint's first line is its header, so only further lines hold finished work.
            if not any(file.read_bytes().count(b"\n") > 1 for file in checkpoints):
                shutil.rmtree(self.unfinished, ignore_errors=True)
            raise

    def check_free(self) -> None:
        """Refuse to replace an input or a folder, and any other file unless `overwrite` is set."""
        taken = [name for name in (FILE_NAME, *self.outputs) if os.path.lexists(self.path / name)]
        for name in taken:
            if self._is_input(self.path / name) or (self.path / name).is_dir():
                raise FileExistsError(
                    f"{self.path / name} is an input or a folder, and a result has the same name. "
                    "Choose another --out."
                )
        if taken and not self.overwrite:
            what = "another run's results" if self._earlier_outputs() else listing(taken)
            raise FileExistsError(
                f"{self.path} holds {what}. Choose another --out, or add --overwrite."
            )

    def publish(self, record: Record) -> None:
        """Move the results up, in place of an earlier run's."""
        self.check_free()  # files may have been put here in the meantime
        record.write(self.unfinished / FILE_NAME)
        for file in self._earlier_outputs():
            if not self._is_input(file):
                file.unlink()
        for name in (*record.outputs, FILE_NAME):
            (self.unfinished / name).replace(self.path / name)
        shutil.rmtree(self.unfinished)

    def _earlier_outputs(self) -> list[Path]:
        """Return the files here that the record of an earlier run lists as its results."""
        try:
            names = Record.read(self.path / FILE_NAME).outputs
        except (OSError, ValueError):
            return []
        # By the folder's own listing, so that no record can point outside it.
        return [file for file in self.path.iterdir() if file.name in names and file.is_file()]

    def _is_input(self, file: Path) -> bool:
        return file.exists() and any(
            file.samefile(given) for given in self.inputs if given.exists()
        )


def write_result(content: FileContent, path: Path) -> None:
    if isinstance(content, pd.DataFrame):
        write_csv(content, path)
    elif isinstance(content, Figure):
        content.savefig(path, dpi=_DOTS_PER_INCH)
    else:
        path.write_text(content, encoding="utf-8")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table with text in quotes, and no cell that a spreadsheet takes for a formula."""
    safe = table.copy(deep=False)
    for name in table:
        if not pd.api.types.is_numeric_dtype(table[name]):
            # Not by map, which would turn whole-number labels with gaps into floats.
            safe[name] = pd.Series([protected(cell) for cell in table[name]], table.index, object)
    safe.columns = [protected(name) for name in table]
    safe.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
