"""Matrix Market."""

import io
import re

import numpy as np

from topocascade.graphs.matrices import from_sparse
from topocascade.io.format import Format, text_matches
from topocascade.io.parsed import Parsed, from_matrix
from topocascade.io.source import Source, line_at

_FORTRAN_EXPONENT = re.compile(r"[dD](?<=[\d.][dD])(?=[+-]?\d)")
_WHOLE = r"[+-]?\d++(?:\.0*+)?"
_REAL = r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?|(?i:inf(?:inity)?|nan))"


def parse_matrix_market(source: Source) -> Parsed:
    from scipy import sparse
    from scipy.io import mminfo, mmread

    # Network Repository writes the banner with one percent sign.
    text = _FORTRAN_EXPONENT.sub("e", source.text)
    data = ("%%" + text.lstrip().lstrip("%") + "\n").encode()
    invalid = "it is not valid Matrix Market ({}). Correct it."
    try:
        rows, columns, entries, _, field, _ = mminfo(io.BytesIO(data))
    except (ValueError, OverflowError) as error:
        raise source.error(invalid.format(error)) from None
    source.require_plausible(rows, "nodes")
    if rows != columns or entries > len(data) or field == "complex":
        raise source.error(
            f"it declares a {field} matrix of {rows:,} × {columns:,} with {entries:,} entries. "
            "A graph needs a real, square one, with all of its entries in the file."
        )
    _require_numbers(source, text, whole=field.endswith("integer"))
    try:
        matrix = sparse.coo_array(mmread(io.BytesIO(data), spmatrix=False))
    except (ValueError, OverflowError) as error:
        raise source.error(invalid.format(error)) from None

    if zeros := np.count_nonzero(matrix.data == 0):
        source.warn(f"left out {zeros:,} entries that are 0.")
    parsed = from_matrix(from_sparse(matrix, range(1, rows + 1)))
    if field == "pattern":
        parsed.edge_attributes = {}
    return parsed


def _require_numbers(source: Source, text: str, *, whole: bool) -> None:
    """SciPy cuts a value at its first odd character, so that 1,5 would be 1."""
    sound = re.match(rf"(?:\s++|%.*+|{_WHOLE if whole else _REAL}(?!\S))*+", text)
    assert sound is not None
    if sound.end() < len(text):
        word = text[sound.end() : sound.end() + 40].split()[0]
        wanted = "a whole number, as the first line declares" if whole else "a number such as 1.5"
        raise source.error(f"{word!r} is not {wanted}. Correct it.", line_at(text, sound.end()))


MATRIX_MARKET = Format(
    name="mtx",
    title="Matrix Market",
    recognises=text_matches(r"(?i)\A%+MatrixMarket"),
    parse=parse_matrix_market,
)
