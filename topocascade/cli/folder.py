"""A run's folder. Work goes into a subfolder, and moves up only when all of it is done."""

import contextlib
import csv
import os
import shutil
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from topocascade._support.checks import listing, warn
from topocascade._support.locks import locked
from topocascade._support.warning_classes import CheckpointWarning
from topocascade.cli.record import FILE_NAME, Record
from topocascade.io.tables.formulas import protected

_DOTS_PER_INCH = 130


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
        """The record of this same run, if it was begun here before."""
        path = self.unfinished / FILE_NAME
        return Record.read(path) if path.exists() else None

    def relative(self, folder: Path) -> str:
        """The way from here to a folder, which holds when both are moved together."""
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
        """Begin the run. If it fails before it has finished any task, it leaves nothing."""
        self.check_free()
        self.unfinished.mkdir(parents=True, exist_ok=True)
        try:
            record.write(self.unfinished / FILE_NAME)
            yield
        except Exception:
            checkpoints = self.unfinished.glob("checkpoint-*")
            if not any(file.read_bytes().count(b"\n") > 1 for file in checkpoints):
                shutil.rmtree(self.unfinished, ignore_errors=True)
            raise

    def check_free(self) -> None:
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


def write_result(content: pd.DataFrame | Figure | str, path: Path) -> None:
    if isinstance(content, pd.DataFrame):
        write_csv(content, path)
    elif isinstance(content, Figure):
        content.savefig(path, dpi=_DOTS_PER_INCH)
    else:
        path.write_text(content, encoding="utf-8")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text in quotes, numbers bare, and no cell that a spreadsheet takes for a formula."""
    safe = table.copy(deep=False)
    for name in table:
        if not pd.api.types.is_numeric_dtype(table[name]):
            # Not by map, which would turn whole-number labels with gaps into floats.
            safe[name] = pd.Series([protected(cell) for cell in table[name]], table.index, object)
    safe.columns = [protected(name) for name in table]
    safe.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
