"""MATLAB files: their variables, and an adjacency matrix among them or in a struct."""

import contextlib
import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

from topocascade._support.checks import listing, suggest
from topocascade.graphs.matrices import from_dense, from_sparse
from topocascade.io.format import Format
from topocascade.io.parsed import Parsed, from_matrix
from topocascade.io.source import Source
from topocascade.io.unpacking import MAX_EXPANSION

MAGIC = b"MATLAB 5.0 MAT"

# A full matrix is mostly zeros, and packs far better than text. This holds 5,790 × 5,790 of them.
_FREE_BYTES = 2**28
_HEADER_BYTES = 128
_COMPRESSED = 15


def load_variables(source: Source) -> dict[str, Any]:
    """The variables of a .mat file, with dicts for structs."""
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
    """The compressed variables, a few MB at a time. SciPy reports any damage afterwards."""
    tag = struct.Struct("<II" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">II")
    end = _HEADER_BYTES
    while (start := end + tag.size) <= len(data):
        kind, n_bytes = tag.unpack_from(data, end)
        end = min(start + n_bytes, len(data))
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            with contextlib.suppress(zlib.error):
                for at in range(start, end, 4096):
                    yield stream.decompress(data[at : min(at + 4096, end)])


def parse_matlab(source: Source) -> Parsed:
    from scipy import sparse

    found = dict(_matrices(load_variables(source)))
    name = _choose(source, found)
    source.note(f"read the variable {name!r}.")
    matrix = found[name]
    source.require_plausible(matrix.shape[0], "nodes")
    convert = from_sparse if sparse.issparse(matrix) else from_dense
    return from_matrix(convert(matrix, range(1, matrix.shape[0] + 1)))


def _matrices(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The matrices of real numbers. The SuiteSparse collection keeps its own in `Problem.A`."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _matrices(value, f"{prefix}{name}.")
        elif getattr(value, "ndim", 0) == 2 and value.dtype.kind in "biuf":
            yield prefix + name, value


def _choose(source: Source, found: Mapping[str, Any]) -> str:
    square = [name for name, matrix in found.items() if matrix.shape[0] == matrix.shape[1]]
    if not square:
        shapes = [f"{name} is {m.shape[0]:,} × {m.shape[1]:,}" for name, m in found.items()]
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
