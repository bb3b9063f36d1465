"""`save` and `load`, which keep graphs, systems, attacks, strategies and results in one file.

The file is a zip archive of JSON and NumPy arrays, as docs/saving.md describes. This module writes
and reads that container. `archive_values.py` turns values into JSON, and `archive_objects.py` takes
this package's objects apart and makes them again. Nothing in a file is ever run as code.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import platform
import shutil
import uuid
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

import topocascade as tc
from topocascade._support.checks import counted, listing, muted, number, warn
from topocascade._support.stored import check_version
from topocascade._support.types import Array
from topocascade._support.warning_classes import ResultWarning, TopocascadeWarning
from topocascade.io.archive_objects import is_answer
from topocascade.io.archive_values import ARRAY_KINDS, Reader, Writer
from topocascade.io.format import Report
from topocascade.io.options import FilePath

FORMAT, VERSION = "topocascade archive", 1
_HEADER, _CONTENT = "topocascade.json", "content.json"
# The default limit on a file's unpacked size. It is a round number that leaves room for systems of
# tens of millions of nodes.
MAX_BYTES = 4 * 10**9
# A zip archive starts with a record of this many bytes, and then the name of its first member.
_BYTES_BEFORE_FIRST_NAME = 30


def save(thing: Any, path: FilePath) -> None:
    """Keep a graph, a system, an attack, a strategy, a result, or a dict of them in one file.

    The file is a zip archive of JSON and NumPy arrays, which every later release can load. It holds
    no code. A result that was made with your own function or class is saved without it, with a
    warning. A networkx or igraph graph is saved as a `Topology`.

    Args:
        thing: What to keep. Dicts and lists may be nested, and may hold numbers, texts, arrays and
            tables too.
        path: The file to write. An earlier one is replaced only once the new one is complete.

    Raises:
        TypeError: If anything but a result holds a function, or an object of a foreign class.
        OSError: If the file cannot be written.

    >>> import tempfile, topocascade as tc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tc.save({"attack": tc.RandomAttack(0.3)}, f"{folder}/study.zip")
    ...     tc.load(f"{folder}/study.zip")
    {'attack': RandomAttack(0.3)}
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is a {type(path).__name__}. Write save(thing, path), in that order.")
    writer = Writer()
    try:
        for place, item in _items_in(thing):
            _refuse_code(writer, item, place)
        # The value refers by index to `entries`, which hold the arrays, tables and objects.
        content = {"value": writer.write(thing), "entries": writer.entries}
    except RecursionError:
        raise ValueError("What is to be saved contains itself, or is nested too deeply.") from None
    with _replacing(path) as file:
        _write_zip(file, content, writer.arrays)
    if writer.omitted:
        warn(
            f"{path} was saved without {_listed(writer.omitted)}, since a file "
            "holds no code. The result's tables are there. Keep your script to run it again.",
            ResultWarning,
        )


def load(path: FilePath, *, max_bytes: float = MAX_BYTES) -> Any:
    """Read what `save` wrote. It runs no code from the file.

    Args:
        path: The file.
        max_bytes: A file that would unpack to more than this is refused before it is read.

    Returns:
        What was saved, which gives the same answers and goes on with the same checkpoints.

    Raises:
        ValueError: If the file is damaged, too large, not from `save`, or from a newer release.
        OSError: If the file cannot be opened.
    """
    return _read(path, number("max_bytes", max_bytes))[1]


# --------------------------------------------------------------------------------------------------
# Writing
# --------------------------------------------------------------------------------------------------


def _items_in(thing: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    """Yield everything in nested dicts and lists, each with its place, as in `['runs'][0]`."""
    if isinstance(thing, dict) or type(thing) in (list, tuple):
        for key, item in thing.items() if isinstance(thing, dict) else enumerate(thing):
            yield from _items_in(item, f"{place}[{key!r}]")
    else:
        yield place, thing


def _listed(omitted: Iterable[str]) -> str:
    """Return the first few of the things that cannot be saved, each once."""
    distinct = list(dict.fromkeys(omitted))
    return ", ".join(distinct[:5]) + (" and more" if distinct[5:] else "")


def _refuse_code(writer: Writer, item: Any, place: str) -> None:
    """Write one item, and raise an error if that omits anything, unless it is a result or a table.

    The writer remembers its entries, so writing the whole afterwards stores nothing twice.
    """
    omitted_before = len(writer.omitted)
    writer.write(item)
    omitted = dict.fromkeys(writer.omitted[omitted_before:])
    if not omitted or is_answer(item) or isinstance(item, pd.DataFrame | pd.Series):
        return
    if isinstance(item, tc.Cascade):
        advice = "Save its result, cascade.run()."
    elif any(what.startswith("a distribution") for what in omitted):
        advice = "Use one of SciPy's named distributions, or give an array of draws in its place."
    elif isinstance(item, tc.System | tc.Network) and all("function" in what for what in omitted):
        advice = "Save system.sample(rng=...), which has the function's values in its place."
    else:
        advice = "Save the rest without it, and add it again in your script. Its results do save."
    subject = f"The entry {place}" if place else f"This {type(item).__name__}"
    raise TypeError(
        f"{subject} cannot be saved: it needs {_listed(omitted)}, and a file holds no code. "
        f"{advice}"
    )


@contextlib.contextmanager
def _replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Yield a new file, which takes the place of `path` once it is complete and on the disk."""
    target = Path(path).expanduser().resolve()  # a symbolic link stays one
    if target.exists() and not target.is_file():
        raise OSError(f"{path} is a folder or a device. Give the name of a file.")
    draft = target.with_name(f".topocascade-{uuid.uuid4().hex[:8]}")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:  # It would name the draft, which the user does not know.
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _write_zip(file: IO[bytes], content: dict[str, Any], arrays: dict[str, Array]) -> None:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "igraph")}
    versions = {"topocascade": tc.__version__, "python": platform.python_version(), **libraries}
    header = {"format": FORMAT, "version": VERSION, "written_by": versions}
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, json.dumps(header, indent=1))
        text = json.dumps(content, allow_nan=False, separators=(",", ":"))
        archive.writestr(_CONTENT, text, zipfile.ZIP_DEFLATED, compresslevel=1)
        # Arrays are not compressed, since random numbers hardly shrink.
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


# --------------------------------------------------------------------------------------------------
# Reading
# --------------------------------------------------------------------------------------------------


class _Refusal(Exception):
    """A reason not to load a file, other than damage. It calls the file "it"."""


def _read(path: FilePath, max_bytes: float) -> tuple[dict[str, Any], Any]:
    """Return a file's header, and what it holds."""
    with Path(path).expanduser().open("rb") as file:
        try:
            # The warnings about a system were given when it was first made.
            with zipfile.ZipFile(file) as archive, muted(TopocascadeWarning):
                header = _checked_header(archive, max_bytes)
                content = json.loads(archive.read(_CONTENT))
                reader = Reader(content["entries"], partial(_array, archive, set()), max_bytes)
                return header, reader.read(content["value"])
        except Exception as error:  # Damage can show as almost any error of zipfile or pandas.
            raise ValueError(f"Cannot load {path}: {_reason(error, path)}") from error


_FOREIGN = "it was not written by save(). For a graph or a table, use read_graph or read_table."


def _reason(error: Exception, path: FilePath) -> str:
    """Return why a file cannot be loaded, and what to do about it."""
    if isinstance(error, _Refusal):
        return str(error)
    if isinstance(error, zipfile.BadZipFile) and not is_archive(path):
        return _FOREIGN
    if isinstance(error, ImportError):
        return f"it needs the package {error.name}. Install that."
    if isinstance(error, MemoryError):
        return f"it is too large ({error})."
    if type(error) is LookupError:  # the reader's sign of an unknown kind, unlike a KeyError
        return f"it holds {error}, which this release does not know. Upgrade topocascade."
    detail = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
    return f"it is damaged ({detail}). Use another copy, or save it again."


def _checked_header(archive: zipfile.ZipFile, max_bytes: float) -> dict[str, Any]:
    """Return the header, after checking the format, its version and the unpacked size."""
    if _HEADER not in archive.namelist():
        raise _Refusal(_FOREIGN)
    # zipfile never unpacks more than a member's stated size, for these two ways of packing.
    members = archive.infolist()
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise ValueError("it is packed by another method than Deflate")
    if (size := sum(member.file_size for member in members)) > max_bytes:
        raise _Refusal(
            f"it would unpack to {size:,} bytes, and the limit is {max_bytes:,.0f}. If you trust "
            f"it, use load(path, max_bytes={size:_})."
        )
    header: dict[str, Any] = json.loads(archive.read(_HEADER))
    if header["format"] != FORMAT:
        raise _Refusal(_FOREIGN)
    try:
        check_version(header["version"], VERSION)
    except ValueError:
        raise _Refusal(
            f"it has format version {header['version']}, and this release reads up to version "
            f"{VERSION}. Upgrade topocascade."
        ) from None
    return header


def _array(archive: zipfile.ZipFile, already_read: set[str], name: str) -> Array:
    """Return the array in one member, whose size is checked before any memory is taken."""
    if name in already_read:  # otherwise a small file could fill the memory
        raise ValueError(f"{name} is used twice")
    already_read.add(name)
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.kind not in ARRAY_KINDS:
            raise ValueError(f"{name} holds values of the type {dtype}")
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} has the wrong length")
    with archive.open(name) as member:
        array: Array = np.lib.format.read_array(member, allow_pickle=False)
    return array.astype(dtype.newbyteorder("="), copy=False)


# --------------------------------------------------------------------------------------------------
# The report of `topocascade inspect`
# --------------------------------------------------------------------------------------------------


def is_archive(path: FilePath) -> bool:
    """Return whether a file starts as those of `save` do, even if the rest of it is damaged."""
    path = Path(path).expanduser()
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(_BYTES_BEFORE_FIRST_NAME + len(_HEADER))
    return start.startswith(b"PK") and start.endswith(_HEADER.encode())


def report_archive(path: FilePath) -> Report:
    """Return which versions wrote a file, and what it holds."""
    header, thing = _read(path, MAX_BYTES)
    written_by = ", ".join(f"{name} {version}" for name, version in header["written_by"].items())
    facts: dict[str, object] = {"written by": written_by}
    if isinstance(thing, dict):
        facts |= {f"entry {key!r}": _summary(item) for key, item in thing.items()}
    else:
        facts["holds"] = _summary(thing)
    return Report(f"{FORMAT}, version {header['version']}", facts)


def _summary(thing: Any) -> str:
    """Return a short description of something saved, with any further lines indented."""
    if isinstance(thing, pd.DataFrame):
        return f"a table of {counted(len(thing), 'row')}: {', '.join(map(str, thing.columns))}"
    if isinstance(thing, dict):
        return f"a dict of {listing(thing)}"
    if isinstance(thing, pd.Series | np.ndarray | list | tuple):
        return counted(int(getattr(thing, "size", 0)) or len(thing), "value")
    return repr(thing).replace("\n", "\n  ")
