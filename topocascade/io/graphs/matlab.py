"""An adjacency matrix in a MATLAB file, as a variable or as a field of a struct."""

import io
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

from topocascade._support.checks import listing, suggest
from topocascade.graphs.matrices import from_dense, from_sparse
from topocascade.io.format import Format
from topocascade.io.parsed import Parsed, from_matrix
from topocascade.io.source import Source


def parse_matlab(source: Source) -> Parsed:
    from scipy import sparse
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        variables = loadmat(io.BytesIO(source.data), simplify_cells=True)
    except NotImplementedError:
        raise source.error("it is a MATLAB 7.3 file. Save it again with -v7.") from None
    except (MatReadError, ValueError, TypeError, IndexError, OSError, zlib.error) as error:
        raise source.error(f"it is not a sound MATLAB file ({error}). Save it again.") from None
    found = dict(_matrices(variables))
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
    recognises=lambda source: source.starts_with(b"MATLAB 5.0 MAT"),
    parse=parse_matlab,
    options=["variable"],
)
