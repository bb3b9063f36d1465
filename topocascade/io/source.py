"""The file that is being read: its bytes, its text, and the messages about it.

Every reader starts by making a `Source` of the path and the user's options. The `Source` unpacks
the file (gzip, bzip2, xz or zip), finds its encoding and decodes it, each when first asked. It also
words three kinds of message, which all start with the file and the line:

- An error means that the file cannot be read as it stands.
- A warning, also called a doubt, reports a guess or a skip that could surprise the user.
- A note records something that a user would expect. Only `topocascade inspect` shows notes.

The limits on size keep a small damaged or malicious file from filling the memory. Except for
`TREE_BYTES_PER_BYTE` they are generous round numbers.
"""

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
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from topocascade._support.checks import listing, warn
from topocascade._support.warning_classes import ReadingWarning
from topocascade.io import foreign
from topocascade.io.options import SHARED_OPTIONS, AllOptions, Spelling, as_argument
from topocascade.io.options import FilePath as FilePath

FREE_ITEMS = 10_000_000
"""Any file may declare this many nodes or cells. More must be in proportion to its size."""

TREE_BYTES_PER_BYTE = 32
"""The memory allowed for each byte of a GML or XML file. Parsing takes 22 to 30 bytes."""

# This much of the start of a text is searched for the signs of a format.
_HEAD_CHARACTERS = 100_000


class FileError(ValueError):
    """A file that cannot be read as it stands.

    Attributes:
        path: The file.
        line: The line at fault, from 1, if there is one.
        column: The name of the column at fault, if there is one.
        problem: The cause and the fix, without the place.
    """

    path: str
    line: int | None
    column: str | None
    problem: str


def read_text(path: FilePath, *, encoding: str | None = None) -> str:
    """Return a file's decoded text, with no byte-order mark and with `\\n` for each line end."""
    return Source(path, {"encoding": encoding}).text


@dataclass
class Source:
    """One input file, with the options to read it by and the messages about it so far.

    Attributes:
        notes: All that was skipped, merged or inferred.
        quiet: Whether warnings are only recorded.
        argument: The argument that named this file, if it is not the call's first.
        takes_encoding: Whether the user has a way to name its encoding.
        layered: Whether the caller expects a multilayer network, as `read_layers` does.
        doubts: The notes that are warnings.
        spelling: Writes an option in a message, as `header=True` or as `--header`.
        memo: Partial results, such as the split table, kept so that the next format to examine
            the file need not compute them again.
    """

    path: FilePath
    options: AllOptions = field(default_factory=AllOptions)
    notes: list[str] = field(default_factory=list)
    quiet: bool = False
    argument: str | None = None
    takes_encoding: bool = True
    layered: bool = False
    doubts: list[str] = field(default_factory=list)
    spelling: Spelling = as_argument
    memo: dict[str, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise TypeError(
                f"{self.argument or 'path'} is a {type(self.path).__name__}. Give a file's path."
            )

    def companion(self, path: FilePath, argument: str) -> Source:
        """Return the `Source` of a further file of this call, such as the one in `nodes=`.

        It takes over the options that hold for all files, and adds to the same lists of messages.
        """
        shared = AllOptions(
            encoding=self.options.get("encoding"),
            decimal=self.options.get("decimal"),
            replace=self.options.get("replace"),
        )
        return Source(
            path,
            shared,
            self.notes,
            self.quiet,
            argument,
            doubts=self.doubts,
            spelling=self.spelling,
        )

    def where(self, line: int | None = None, column: str | None = None) -> str:
        """Return a place for a message, such as "edges.csv, line 3, column 'weight'"."""
        place = os.fspath(self.path) + ("" if line is None else f", line {line}")
        return place + ("" if column is None else f", column {column!r}")

    def error(self, problem: str, line: int | None = None, column: str | None = None) -> FileError:
        """Return the error for a problem at this place. The caller raises it."""
        error = FileError(f"{self.where(line, column)}: {problem}")
        error.path = os.fspath(self.path)
        error.line = None if line is None else int(line)
        error.column = column
        error.problem = problem
        return error

    def note(self, message: str, line: int | None = None) -> None:
        """Record something that a user would expect."""
        self.notes.append(f"{self.where(line)}: {message}")

    def warn(self, message: str, line: int | None = None) -> None:
        """Record something that could surprise a user, and say it now."""
        self.note(message, line)
        self.doubts.append(self.notes[-1])
        if not self.quiet:
            warn(self.notes[-1], ReadingWarning)

    def option(self, name: str, value: object = ...) -> str:
        """Return an option as the caller would type it: `header=True`, or `--header`."""
        return self.spelling(name, value)

    def layout_option(self, name: str, value: object = ...) -> str:
        """Return how the caller would pass an option that describes a table's layout.

        Such options apply to a call's first file only. For a further file, the advice is to load it
        with `read_table` and to pass the result.
        """
        if self.argument is None or name in SHARED_OPTIONS:
            return self.option(name, value)
        return f"{self.argument}=read_table(path, {as_argument(name, value)})"

    def refuse_options(self, names: Collection[str], kind: str) -> None:
        """Raise an error if any of these options was given, since this `kind` would ignore it."""
        for name, value in self.options.items():
            if name in names and value is not None:
                raise self.error(f"{self.option(name)} does not apply to {kind}. Remove it.")

    def require_plausible(self, count: int, what: str) -> None:
        """Refuse a count that the file is far too small to back up, before it is allocated."""
        if count > max(FREE_ITEMS, 2 * len(self.data)):
            raise self.error(
                f"it calls for {count:,} {what} in only {len(self.data):,} bytes, and the "
                f"limit for such a file is {FREE_ITEMS:,}. Check that it is not damaged."
            )

    def require_room_for_tree(self) -> None:
        """Refuse a file of nested elements that would not fit in memory once it is parsed."""
        import psutil

        limit = psutil.virtual_memory().total // TREE_BYTES_PER_BYTE
        if len(self.data) > limit:
            raise self.error(
                f"it has {len(self.data) / 1e6:,.0f} MB, and reading this format takes up to "
                f"{TREE_BYTES_PER_BYTE} times that, so the limit on this machine is "
                f"{limit / 1e6:,.0f} MB. Export it as an edge list and a table of nodes."
            )

    @cached_property
    def members(self) -> list[str]:
        """The names of its files, if it is a folder or a zip archive of several."""
        return members(Path(self.path).expanduser())

    @cached_property
    def data(self) -> bytes:
        """The bytes, unpacked. A workbook stays the zip archive that it is."""
        return unpacked(Path(self.path).expanduser(), self.error)

    def starts_with(self, magic: bytes) -> bool:
        """Return whether this is a single file whose unpacked bytes start with `magic`."""
        return not self.members and self.data.startswith(magic)

    @property
    def is_workbook(self) -> bool:
        return self.starts_with(ZIP)

    @cached_property
    def head(self) -> str:
        """The start of the text, to tell the format by. It is empty if this is not a text file."""
        if self.members or self.is_workbook or self._binary_problem:
            return ""
        return self.text[:_HEAD_CHARACTERS].lstrip()

    @cached_property
    def text(self) -> str:
        """The whole decoded text, with newlines for all line ends. A binary file is an error."""
        if self._binary_problem:
            raise self.error(self._binary_problem)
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

    @cached_property
    def _binary_problem(self) -> str | None:
        """The error message for a file that is not text in any encoding, or None for text."""
        if self.is_workbook:
            return "it is an Excel workbook. Read it with read_graph or read_table."
        if known := foreign.explain_bytes(self.data):
            return known
        if is_binary(self.data, self.options.get("encoding")):
            return foreign.explain_binary_name(os.fspath(self.path))
        return None

    def _decode(self) -> str:
        """Decode the bytes in the stated encoding, or else as UTF-8.

        If no encoding is stated and UTF-8 fails, text that looks Western European is read as
        Windows-1252, with a warning. Anything else is refused, since a wrong guess garbles names.
        """
        data = self.data
        stated = stated_encoding(data, self.options.get("encoding"))
        try:
            return data.decode(stated or "utf-8")
        except LookupError:
            raise self.error(
                f"the encoding {stated!r} is not known. Pass one such as "
                f"{self.option('encoding', 'cp1252')}."
            ) from None
        except UnicodeDecodeError as error:
            position = error.start
        line = data.count(b"\n", 0, position) + 1
        if stated or not looks_western(data):
            fix = "Save the file as UTF-8"
            if self.takes_encoding:
                examples = (self.option("encoding", name) for name in ("cp1251", "gbk"))
                fix += f", or name its encoding, as in {' or '.join(examples)}"
            problem = f"the byte {data[position]:#x} is not {stated or 'utf-8'}."
            raise self.error(f"{problem} {fix}.", line)
        nearby = data[max(position - 12, 0) : position + 12].decode("cp1252")
        fix = "Save it as UTF-8."
        if self.takes_encoding:
            confirm = self.option("encoding", "cp1252")
            fix = f"Pass {confirm} to confirm that, or name another encoding."
        self.warn(f"this is not UTF-8, so it was read as Windows-1252: {nearby!r}. {fix}", line)
        return data.decode("cp1252")


def line_at(text: str, position: int) -> int:
    """Return the number, from 1, of the line that holds the character at `position`."""
    return text.count("\n", 0, position) + 1


# --------------------------------------------------------------------------------------------------
# Encodings
# --------------------------------------------------------------------------------------------------


_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE_BYTES = 4096
# Control characters that no text uses. White space, escapes and those that serve as separators are
# left out.
_CONTROL = re.compile(r"[\0\x02-\x08\x10-\x19]")


def stated_encoding(data: bytes, given: str | None) -> str | None:
    """Return the encoding that the file or the user states, or None if neither does.

    In order of priority, the evidence is a byte-order mark, the user's `given` encoding, the zero
    in every second byte that ASCII letters have in UTF-16, and an XML declaration.
    """
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    if given:
        return given
    if re.match(rb"([^\0]\0){2}", data):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){2}", data):
        return "utf-16-be"
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)""", data[:200])
    return declared[1].decode() if declared else None


def is_binary(data: bytes, given: str | None) -> bool:
    """Return whether over 2% of the first characters, and more than two, are control characters.

    Random bytes have 7% of them, whereas text has none but for a stray one.
    """
    try:
        sample = data[:_SAMPLE_BYTES].decode(stated_encoding(data, given) or "latin-1", "replace")
    except LookupError:
        return False
    return len(_CONTROL.findall(sample)) > max(2, 0.02 * len(sample))


def looks_western(data: bytes) -> bool:
    """Return whether bytes that are not valid UTF-8 are likely to be Windows-1252.

    Western European text has its accented letters scattered among plain ones. The signs against it
    are four non-ASCII bytes in a row, as in Cyrillic or Chinese, a byte that Windows-1252 does not
    define, and an accent or a quotation mark in UTF-8, which shows a mix of encodings.
    """
    signs_against = (
        rb"[\x80-\xff]{4}|[\0\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]"
    )
    return not re.search(signs_against, data)


# --------------------------------------------------------------------------------------------------
# Unpacking
# --------------------------------------------------------------------------------------------------


# No file may be larger than this, packed or unpacked.
MAX_BYTES = 2**31
# Any file may unpack to FREE_BYTES. Beyond that, it may unpack to MAX_EXPANSION times its own size.
FREE_BYTES = 2**26
MAX_EXPANSION = 200

# The first bytes of a zip archive. An Excel workbook is such an archive with the member _WORKBOOK.
ZIP = b"PK\x03\x04"
_WORKBOOK = "xl/workbook.xml"
_COMPRESSIONS = (
    (rb"\x1f\x8b", gzip.open),
    (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),  # the digit is the level of compression
    (rb"\xfd7zXZ", lzma.open),
)
# The exceptions that the decompressors raise for a damaged file.
DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error)

Refusal: TypeAlias = Callable[[str], Exception]
"""Makes the error for a problem with the file."""


def unpacked(path: Path, refusal: Refusal) -> bytes:
    """Return the bytes of a plain, compressed or zipped file. A workbook stays a zip archive."""
    if path.is_dir():
        raise refusal(_not_one_file("a folder", members(path)))
    _require_size(path.stat().st_size, MAX_BYTES, refusal)
    with path.open("rb") as file:
        data = _read_within_limit(file, MAX_BYTES, refusal)
    limit = min(MAX_BYTES, max(FREE_BYTES, MAX_EXPANSION * len(data)))
    try:
        for magic, unpack in _COMPRESSIONS:
            if re.match(magic, data):
                data = _read_within_limit(unpack(io.BytesIO(data)), limit, refusal)
        return _unzip(data, limit, refusal) if data.startswith(ZIP) else data
    except DAMAGE as error:
        raise refusal(f"it cannot be unpacked ({error}). Get a fresh copy.") from None


def members(path: Path) -> list[str]:
    """Return the names in a folder, or in a zip archive of several files that is no workbook."""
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
    """Return an archive's only file, or the archive itself if it is a workbook."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = _files_in(archive)
    if len(names) != 1 and _WORKBOOK not in names:
        raise refusal(_not_one_file("an archive", names))
    _require_size(sum(member.file_size for member in archive.infolist()), limit, refusal)
    return data if _WORKBOOK in names else archive.read(names[0])


def _not_one_file(kind: str, names: list[str]) -> str:
    """Return the message for a folder or an archive that was given in place of one file."""
    fix = "Unpack the one to read" if kind == "an archive" else "Name the one to read"
    return (
        foreign.explain_members(names) or f"it is {kind} of {listing(names) or 'no files'}. {fix}."
    )


def _read_within_limit(stream: io.BufferedIOBase, limit: int, refusal: Refusal) -> bytes:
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
