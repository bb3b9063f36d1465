"""A file being read: its bytes, its text, and what the user should hear about it."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeAlias, TypedDict

from topocascade._checks import listing, warn

FilePath: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 2**31
# A small file may claim this much. A larger claim must be in proportion to the file.
FREE_BYTES, MAX_EXPANSION = 2**26, 200
FREE_ITEMS = 10_000_000

_PACKED = ((b"\x1f\x8b", gzip.open), (b"BZh91AY", bz2.open), (b"\xfd7zXZ", lzma.open))
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class Options(TypedDict, total=False):
    """How a file is written, where it does not show. `read_table` describes each."""

    encoding: str | None
    decimal: str | None
    replace: Mapping[str, float | None] | None
    separator: str | None
    header: bool | None
    skip_lines: int | None
    comment: str | None
    sheet: str | None


SHARED_OPTIONS = ("encoding", "decimal", "replace")
"""These hold for every file of a call. The others describe its first file only."""


def read_text(path: FilePath, *, encoding: str | None = None) -> str:
    """A file's text, unpacked and decoded, with no byte-order mark and `\\n` for each line end."""
    return Source(path, {"encoding": encoding}).text


@dataclass
class Source:
    """One file, with the options to read it by.

    Attributes:
        notes: All that was skipped, merged or inferred.
        quiet: Whether warnings go to `notes` only.
        argument: The argument that named this file, if it is not the call's first.
        takes_encoding: Whether the user has a way to name its encoding.
    """

    path: FilePath
    options: Options = field(default_factory=Options)
    notes: list[str] = field(default_factory=list)
    quiet: bool = False
    argument: str | None = None
    takes_encoding: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise TypeError(
                f"{self.argument or 'path'} is a {type(self.path).__name__}. Give a file's path."
            )

    def companion(self, path: FilePath, argument: str) -> Source:
        """Another file of the same call."""
        shared = Options(
            encoding=self.options.get("encoding"),
            decimal=self.options.get("decimal"),
            replace=self.options.get("replace"),
        )
        return Source(path, shared, self.notes, self.quiet, argument)

    def where(self, line: int | None = None, column: str | None = None) -> str:
        place = os.fspath(self.path) + ("" if line is None else f", line {line}")
        return place + ("" if column is None else f", column {column!r}")

    def error(self, message: str, line: int | None = None, column: str | None = None) -> ValueError:
        return ValueError(f"{self.where(line, column)}: {message}")

    def note(self, message: str, line: int | None = None) -> None:
        """Record something that a user would expect."""
        self.notes.append(f"{self.where(line)}: {message}")

    def warn(self, message: str, line: int | None = None) -> None:
        """Record something that could surprise a user, and say it now."""
        self.note(message, line)
        if not self.quiet:
            warn(self.notes[-1])

    def option(self, setting: str) -> str:
        """How the caller gives this file a layout option such as `header=True`."""
        return f"{self.argument}=read_table(path, {setting})" if self.argument else setting

    def require_plausible(self, count: int, what: str) -> None:
        """Refuse a count that the file is far too small to back up, before it is allocated."""
        if count > max(FREE_ITEMS, 2 * len(self.text)):
            raise self.error(
                f"it calls for {count:,} {what} in only {len(self.text):,} characters, and the "
                f"limit for such a file is {FREE_ITEMS:,}. Check that it is not damaged."
            )

    @cached_property
    def data(self) -> bytes:
        """The bytes, unpacked. A workbook stays the zip archive that it is."""
        path = Path(self.path).expanduser()
        self._require_size(path.stat().st_size, MAX_BYTES)
        with path.open("rb") as file:
            data = self._read(file, MAX_BYTES)
        limit = min(MAX_BYTES, max(FREE_BYTES, MAX_EXPANSION * len(data)))
        try:
            for magic, unpack in _PACKED:
                if data.startswith(magic):
                    data = self._read(unpack(io.BytesIO(data)), limit)
            return self._unzip(data, limit) if data.startswith(b"PK\x03\x04") else data
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error) as e:
            raise self.error(f"it cannot be unpacked ({e}). Get a fresh copy.") from None

    @property
    def is_workbook(self) -> bool:
        return self.data.startswith(b"PK\x03\x04")

    def _unzip(self, data: bytes, limit: int) -> bytes:
        archive = zipfile.ZipFile(io.BytesIO(data))
        self._require_size(sum(member.file_size for member in archive.infolist()), limit)
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "xl/workbook.xml" in names:
            return data
        if len(names) != 1:
            raise self.error(f"it is an archive of {listing(names)}. Unpack the one to read.")
        return archive.read(names[0])

    def _read(self, stream: io.BufferedIOBase, limit: int) -> bytes:
        data = io.BytesIO()
        while chunk := stream.read(2**22):
            data.write(chunk)
            self._require_size(data.tell(), limit)
        return data.getvalue()

    def _require_size(self, size: int, limit: int) -> None:
        if size > MAX_BYTES:
            raise self.error(f"it is over the limit of {MAX_BYTES // 2**30} GiB. Split it.")
        if size > limit:
            raise self.error(
                f"it unpacks to more than {MAX_EXPANSION} times its size. If you trust it, "
                "unpack it first."
            )

    @cached_property
    def text(self) -> str:
        if self.data.startswith(b"\xd0\xcf\x11\xe0"):
            raise self.error("it is an old or encrypted Excel file. Save it as .xlsx or CSV.")
        text = self._decode().lstrip("\ufeff")
        if "\r" in text:
            # "\r\r\n" is what a CSV writer leaves in a file opened as text on Windows.
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            raise self.error(
                "it holds a NUL byte, so it is not plain text. Save it as text.",
                line_at(text, text.index("\0")),
            )
        return text

    def _decode(self) -> str:
        data = self.data
        marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
        stated = marked or self.options.get("encoding") or _evident_encoding(data)
        try:
            return data.decode(stated or "utf-8")
        except LookupError:
            raise self.error(
                f"the encoding {stated!r} is not known. Pass one such as encoding='cp1252'."
            ) from None
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            if stated or not _looks_western(data):
                option = ", or name its encoding, as in encoding='cp1251' or encoding='gbk'"
                raise self.error(
                    f"the byte {data[error.start]:#x} is not {stated or 'utf-8'}. Save the file "
                    f"as UTF-8{option if self.takes_encoding else ''}.",
                    line,
                ) from None
            nearby = data[max(error.start - 12, 0) : error.start + 12].decode("cp1252")
            option = "Pass encoding='cp1252' to confirm that, or name another encoding."
            fix = option if self.takes_encoding else "Save it as UTF-8."
            self.warn(f"this is not UTF-8, so it was read as Windows-1252: {nearby!r}. {fix}", line)
            return data.decode("cp1252")


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _evident_encoding(data: bytes) -> str | None:
    """UTF-16 shows in its zero bytes even with no mark, and XML may declare an encoding."""
    if re.match(rb"([^\0]\0){2}", data):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){2}", data):
        return "utf-16-be"
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)""", data[:200])
    return declared[1].decode() if declared else None


def _looks_western(data: bytes) -> bool:
    """Western text has its accents among plain letters, and none of them spelled in UTF-8."""
    foreign = rb"[\x80-\xff]{4}|[\0\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]"
    return not re.search(foreign, data)
