"""A file's bytes, unpacked within limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from topocascade._support.checks import listing
from topocascade.io import foreign

MAX_BYTES = 2**31
# A small file may unpack to this much. More must be in proportion to the file.
FREE_BYTES = 2**26
MAX_EXPANSION = 200

ZIP = b"PK\x03\x04"
_WORKBOOK = "xl/workbook.xml"
_PACKED = (
    (rb"\x1f\x8b", gzip.open),
    (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),  # the digit is the level of compression
    (rb"\xfd7zXZ", lzma.open),
)
DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error)

Refusal: TypeAlias = Callable[[str], Exception]
"""Makes the error for a problem with the file."""


def unpacked(path: Path, refusal: Refusal) -> bytes:
    """The bytes of a plain, compressed or zipped file. A workbook stays the archive that it is."""
    if path.is_dir():
        raise refusal(_not_one_file("a folder", members(path)))
    _require_size(path.stat().st_size, MAX_BYTES, refusal)
    with path.open("rb") as file:
        data = _read(file, MAX_BYTES, refusal)
    limit = min(MAX_BYTES, max(FREE_BYTES, MAX_EXPANSION * len(data)))
    try:
        for magic, unpack in _PACKED:
            if re.match(magic, data):
                data = _read(unpack(io.BytesIO(data)), limit, refusal)
        return _unzip(data, limit, refusal) if data.startswith(ZIP) else data
    except DAMAGE as error:
        raise refusal(f"it cannot be unpacked ({error}). Get a fresh copy.") from None


def members(path: Path) -> list[str]:
    """The names in a folder, or in a zip archive of several files that is not a workbook."""
    if path.is_dir():
        return sorted(member.name for member in path.iterdir())
    if not path.is_file():  # a pipe can be read only once
        return []
    try:
        with zipfile.ZipFile(path) as archive:
            names = _files_in(archive)
    except DAMAGE:
        return []
    return names if len(names) > 1 and _WORKBOOK not in names else []


def _files_in(archive: zipfile.ZipFile) -> list[str]:
    return [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]


def _unzip(data: bytes, limit: int, refusal: Refusal) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = _files_in(archive)
    if len(names) != 1 and _WORKBOOK not in names:
        raise refusal(_not_one_file("an archive", names))
    _require_size(sum(member.file_size for member in archive.infolist()), limit, refusal)
    return data if _WORKBOOK in names else archive.read(names[0])


def _not_one_file(kind: str, names: list[str]) -> str:
    fix = "Unpack the one to read" if kind == "an archive" else "Name the one to read"
    return foreign.of_members(names) or f"it is {kind} of {listing(names) or 'no files'}. {fix}."


def _read(stream: io.BufferedIOBase, limit: int, refusal: Refusal) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(2**22):
        data.write(chunk)
        _require_size(data.tell(), limit, refusal)
    return data.getvalue()


def _require_size(size: int, limit: int, refusal: Refusal) -> None:
    if size > MAX_BYTES:
        raise refusal(f"it is over the limit of {MAX_BYTES // 2**30} GiB. Split it.")
    if size > limit:
        raise refusal(
            f"it unpacks to more than {MAX_EXPANSION} times its size. If you trust it, unpack it "
            "first."
        )
