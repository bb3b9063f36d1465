"""MATLAB's binary `.mat` files, and the small part of its language that case files use.

The first section loads the variables of a `.mat` file with SciPy, and reads a square matrix among
them as an adjacency matrix, with nodes numbered from 1.

The second serves `matpower_case.py`. A MATPOWER case is a MATLAB program, with statements such as
`mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;`. Nothing is run: the text is split into statements, and
plain arithmetic is evaluated here. Anything more raises `NotUnderstood`.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `note` records a remark that only `topocascade inspect` shows. Its
`option` spells an option for a message, as the user would type it.
"""

import contextlib
import io
import re
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from topocascade._support.checks import listing, suggest
from topocascade._support.types import Array
from topocascade.graphs.frames import from_dense, from_sparse
from topocascade.io.format import Format, Parsed, from_matrix
from topocascade.io.source import MAX_EXPANSION, Source

# --------------------------------------------------------------------------------------------------
# Binary files
# --------------------------------------------------------------------------------------------------


MAGIC = b"MATLAB 5.0 MAT"

# A file that unpacks to no more than this is accepted however well it was packed, since an
# adjacency matrix is mostly zeros. That many bytes hold a full matrix of 5,790 × 5,790.
_FREE_BYTES = 2**28
# A file is a header, whose last two bytes give the byte order, and then a run of elements. Each
# starts with a tag of its type and its length, and type 15 is compressed with zlib.
_HEADER_BYTES = 128
_COMPRESSED = 15


def load_variables(source: Source) -> dict[str, Any]:
    """Return the variables of a .mat file, with dicts for structs."""
    from scipy.io import loadmat

    if "variables" not in source.memo:
        _require_plausible_size(source)
        try:
            source.memo["variables"] = loadmat(io.BytesIO(source.data), simplify_cells=True)
        except NotImplementedError:
            raise source.error("it is a MATLAB 7.3 file. Save it again with -v7.") from None
        except Exception as error:  # SciPy has no one type for a damaged file
            raise source.error(f"it is not a sound MATLAB file ({error}). Save it again.") from None
    return dict(source.memo["variables"])


def _require_plausible_size(source: Source) -> None:
    """Refuse a file that unpacks to far more than its own size, and so could fill the memory."""
    limit = max(_FREE_BYTES, MAX_EXPANSION * len(source.data))
    size = 0
    for piece in _unpacked_pieces(source.data):
        size += len(piece)
        if size > limit:
            raise source.error(
                f"it unpacks to more than {_FREE_BYTES // 2**20} MiB, and to more than "
                f"{MAX_EXPANSION} times its size. Save a large matrix as a sparse one, or, if you "
                "trust the file, open it with scipy.io.loadmat."
            )


def _unpacked_pieces(data: bytes) -> Iterator[bytes]:
    """Yield the unpacked variables a few MB at a time. SciPy reports any damage afterwards."""
    # "IM" means little-endian. zlib expands at most about 1,000-fold, so 4,096 bytes give 4 MB.
    tag = struct.Struct("<II" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">II")
    end = _HEADER_BYTES
    while (start := end + tag.size) <= len(data):
        kind, n_bytes = tag.unpack_from(data, end)
        end = min(start + n_bytes, len(data))
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            with contextlib.suppress(zlib.error):
                for offset in range(start, end, 4096):
                    yield stream.decompress(data[offset : min(offset + 4096, end)])


def parse_matlab(source: Source) -> Parsed:
    """Return the graph of the adjacency matrix in a .mat file."""
    from scipy import sparse

    matrices = dict(_matrices(load_variables(source)))
    name = _choose_matrix(source, matrices)
    source.note(f"read the variable {name!r}.")
    matrix = matrices[name]
    source.require_plausible(matrix.shape[0], "nodes")
    convert = from_sparse if sparse.issparse(matrix) else from_dense
    return from_matrix(convert(matrix, range(1, matrix.shape[0] + 1)))


def _matrices(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each real matrix with its name, even in a struct such as SuiteSparse's `Problem.A`."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _matrices(value, f"{prefix}{name}.")
        elif getattr(value, "ndim", 0) == 2 and value.dtype.kind in "biuf":
            yield prefix + name, value


def _choose_matrix(source: Source, matrices: Mapping[str, Any]) -> str:
    """Return the name of the square matrix that the user chose, or else of the only one."""
    square = [name for name, matrix in matrices.items() if matrix.shape[0] == matrix.shape[1]]
    if not square:
        shapes = [f"{name} is {m.shape[0]:,} × {m.shape[1]:,}" for name, m in matrices.items()]
        others = f" ({', '.join(shapes[:8])})" if shapes else ""
        raise source.error(f"it holds no square matrix of real numbers{others}. Save one in it.")
    wanted = source.options.get("variable")
    if wanted is None and len(square) > 1:
        example = source.option("variable", square[0])
        raise source.error(f"it has the matrices {listing(square)}. Choose one, as in {example}.")
    if wanted is not None and wanted not in square:
        raise source.error(f"it has no square matrix {wanted!r}. {suggest(wanted, square)}")
    return wanted or square[0]


MATLAB = Format(
    name="mat",
    title="MATLAB",
    recognises=lambda source: source.starts_with(MAGIC),
    parse=parse_matlab,
    options=["variable"],
)


# --------------------------------------------------------------------------------------------------
# Statements and expressions
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class Statement:
    """`target = text`, without comments. One without `=` has no target, and `a = b = 1` two."""

    line: int
    targets: tuple[str, ...]
    text: str

    @property
    def target(self) -> str:
        return self.targets[0] if self.targets else ""


class NotUnderstood(Exception):
    """An expression is more than plain arithmetic on known values."""


@dataclass
class BadCell(NotUnderstood):
    """A matrix has a cell that is no number. Rows and columns count from 1."""

    row: int
    column: int
    text: str


@dataclass
class RaggedRow(NotUnderstood):
    """A matrix has a row of another width than the first."""

    row: int
    width: int
    expected: int


_BLOCK_COMMENT_MARK = re.compile(r"[ \t]*[%#]([{}])[ \t]*")
_STRING = r"""(?:"[^"\n]*"|(?<![\w)\]}.'])'(?:[^'\n]|'')*')"""
# The pieces of a program that matter for splitting it. Comments and `...` continuations are
# skipped. An apostrophe right after a value is a transpose, and does not start a string. `other` is
# any remaining text. It stops at a dot, which may begin `...`, unless a digit follows.
_PIECE = re.compile(
    rf"(?P<string>{_STRING})"
    r"""| (?P<skipped>[%\#].*|\.\.\..*\n?)
    | (?P<opening>[(\[{]) | (?P<closing>[)\]}]) | (?P<end>[;,\n]|\Z)
    | (?P<assignment>(?<![=<>~!])=(?!=))
    | (?P<other>[^%\#"'()\[\]{};,\n=.]+(?:\.\d[^%\#"'()\[\]{};,\n=.]*)*|.)""",
    re.VERBOSE,
)


def split_statements(source: Source) -> Iterator[Statement]:
    """Yield the statements of a file. Each ends at a `;`, `,` or line end outside all brackets."""
    line = first_line = 1
    depth = 0
    targets: list[str] = []
    pieces: list[str] = []
    for piece in _PIECE.finditer(_without_block_comments(source.text)):
        kind = piece.lastgroup
        if piece[0].endswith("\n"):
            line += 1
        if depth == 0 and kind == "end":
            text = "".join(pieces).strip()
            if text or targets:
                yield Statement(first_line, tuple(targets), text)
            first_line = line
            targets = []
            pieces = []
        elif depth == 0 and kind == "assignment":
            targets.append("".join(pieces).strip())
            pieces = []
        else:
            pieces.append(" " if kind == "skipped" else piece[0])
        if kind == "opening":
            depth += 1
        elif kind == "closing":
            depth -= 1
        if depth < 0:
            raise source.error(f"this {piece[0]!r} closes nothing. Correct it.", line)
    if depth > 0:
        raise source.error("a bracket is never closed. Is the file cut short?", first_line)


def _without_block_comments(text: str) -> str:
    """Blank the lines from a lone %{ to its %}. Such comments nest."""
    depth = 0
    lines = text.split("\n")
    for i, line in enumerate(lines):
        mark = _BLOCK_COMMENT_MARK.fullmatch(line)
        if mark and mark[1] == "{":
            depth += 1
        if depth:
            lines[i] = ""
            if mark and mark[1] == "}":
                depth -= 1
    return "\n".join(lines)


# In `2.*x` the dot belongs to the operator. A dotted name such as `mpc.bus` is one token, and so is
# a whole matrix in square brackets, which therefore cannot nest.
_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\[[^\[\]]*\]|\.[*/^]|\S")
_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "acos": np.arccos,
}


def evaluate(text: str, values: Mapping[str, Array | None]) -> Array:
    """Return an expression's value as a 2-D array, which is 1 × 1 for a number.

    `values` holds the variables, with None for one whose value is not known.
    """
    try:
        with np.errstate(all="ignore"):
            return _Expression(text, values).whole()
    except (RecursionError, ValueError):  # nested without end, or of shapes that do not fit
        raise NotUnderstood from None


def listed_strings(text: str) -> list[str] | None:
    """Return the strings of a plain list such as `{'North'; 'South'}`, or None for other text."""
    if not re.fullmatch(r"\{[\s;,]*\}|\[[\s;,]*\]", re.sub(_STRING, " ", text)):
        return None
    # Within a string, its quotation mark is written twice.
    return [quoted[1:-1].replace(2 * quoted[0], quoted[0]) for quoted in re.findall(_STRING, text)]


def positions(index: Array, size: int) -> Array:
    """Return MATLAB's indices, from 1 to `size`, as NumPy's. Others raise `NotUnderstood`."""
    if not np.isin(index, np.arange(1, size + 1)).all():
        raise NotUnderstood
    return np.asarray(index.ravel(order="F") - 1, dtype=int)


class _Expression:
    """A recursive-descent evaluator, with one method for each level of MATLAB's precedence.

    From the loosest to the tightest, the levels are `sum`, `product`, `signed`, `power` and
    `operand`. `unread` is the stack of the remaining tokens, with "" at the bottom for the end.
    """

    def __init__(self, text: str, values: Mapping[str, Array | None]) -> None:
        self.values = values
        self.unread = ["", *reversed(_TOKEN.findall(text))]

    def take(self, *wanted: str) -> str | None:
        """Consume and return the next token if it is one of those wanted, or else return None."""
        return self.unread.pop() if self.unread[-1] in wanted else None

    def expect(self, token: str) -> None:
        if self.take(token) is None:
            raise NotUnderstood

    def whole(self) -> Array:
        """Evaluate the text, which must be one expression and nothing more."""
        value = self.sum()
        self.expect("")
        return value

    def sum(self) -> Array:
        value = self.product()
        while sign := self.take("+", "-"):
            term = self.product()
            value = value + term if sign == "+" else value - term
        return value

    def product(self) -> Array:
        """Evaluate factors joined by `*`, `/`, `.*` or `./`, but no products of two matrices."""
        value = self.signed(self.power)
        while operator := self.take("*", "/", ".*", "./"):
            factor = self.signed(self.power)
            if operator == ".*" or (operator == "*" and 1 in (value.size, factor.size)):
                value = value * factor
            elif operator == "./" or value.size == factor.size == 1:
                value = value / factor
            elif operator == "/" and factor.size == 1:
                # This can differ from `value / factor` in the last bit. Users' saved sweeps know
                # a grid by a hash of its numbers, and would not resume with other rounding.
                value = value * (1 / factor)
            else:
                raise NotUnderstood
        return value

    def signed(self, operand: Callable[[], Array]) -> Array:
        """Evaluate any leading signs, and then what the method `operand` reads."""
        if sign := self.take("+", "-"):
            value = self.signed(operand)
            return value if sign == "+" else -value
        return operand()

    def power(self) -> Array:
        value = self.operand()
        while operator := self.take("^", ".^"):
            exponent = self.signed(self.operand)
            if operator == "^" and not value.size == exponent.size == 1:
                raise NotUnderstood
            value = value**exponent
        return value

    def operand(self) -> Array:
        """Evaluate a number, a matrix, a variable, a function's call or a bracketed sum."""
        token = self.unread.pop()
        if token == "(":
            value = self.sum()
            self.expect(")")
            return value
        if re.fullmatch(_NUMBER, token):
            return np.array([[float(token.lower().replace("d", "e"))]])
        if token.startswith("[") and token.endswith("]"):
            return self.matrix(token[1:-1])
        if (known := self.values.get(token)) is not None:
            return self.part_of(known) if self.take("(") else known
        if token in _FUNCTIONS and token not in self.values and self.unread[-1] == "(":
            return _FUNCTIONS[token](self.operand())
        raise NotUnderstood

    def part_of(self, matrix: Array) -> Array:
        """Evaluate the `rows, columns)` that follow a matrix's name and its opening bracket."""
        rows = self.index(matrix.shape[0])
        self.expect(",")
        columns = self.index(matrix.shape[1])
        self.expect(")")
        return np.asarray(matrix[np.ix_(rows, columns)])

    def index(self, size: int) -> Array:
        return np.arange(size) if self.take(":") else positions(self.sum(), size)

    def matrix(self, text: str) -> Array:
        """Evaluate the text between square brackets, where expressions have no space or comma."""
        lines = text.replace(",", " ").replace(";", "\n").split("\n")
        rows = [cells for line in lines if (cells := line.split())]
        matrix = np.empty((len(rows), len(rows[0]) if rows else 0))
        for i, cells in enumerate(rows):
            if len(cells) != matrix.shape[1]:
                raise RaggedRow(i + 1, len(cells), matrix.shape[1])
            try:
                matrix[i] = cells  # NumPy parses plain numbers, Inf and NaN at once
            except ValueError:
                matrix[i] = [self.cell(cell, i + 1, j + 1) for j, cell in enumerate(cells)]
        return matrix

    def cell(self, text: str, row: int, column: int) -> float:
        try:
            return float(evaluate(text, self.values).item())
        except (NotUnderstood, ValueError):
            raise BadCell(row, column, text) from None
