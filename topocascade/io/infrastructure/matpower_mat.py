"""MATPOWER cases that MATLAB saved as .mat files."""

import io
from collections.abc import Mapping
from typing import Any

from topocascade._support.checks import listing
from topocascade.io.infrastructure.matpower_case import Case, case_from
from topocascade.io.source import Source

MAGIC = b"MATLAB 5.0 MAT"


def holds_case(source: Source) -> bool:
    """Whether this is a .mat file with a case in it."""
    return source.starts_with(MAGIC) and bool(_cases(source))


def parse_mat(source: Source) -> Case:
    """The case in a .mat file."""
    source.refuse_options(["encoding"], "a .mat file")
    cases = _cases(source)
    if not cases:
        raise source.error(
            "it holds no case: no struct with bus and branch matrices. Read an adjacency matrix "
            "with read_graph."
        )
    if len(cases) > 1:
        raise source.error(
            f"it holds several cases: {listing(cases)}. Choose one, as in "
            f"read_matpower(scipy.io.loadmat(path, simplify_cells=True)[{next(iter(cases))!r}])."
        )
    return case_from(source, *cases.values())


def _cases(source: Source) -> dict[str, Mapping[str, Any]]:
    """By variable. Version 1 of the format has the matrices as variables of their own."""
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(source.data), simplify_cells=True)
    except Exception as error:  # SciPy has no one type for a damaged file
        raise source.error(f"this MATLAB file cannot be read ({error}). Save it again.") from None
    return {
        name: fields
        for name, fields in {**variables, "the variables": variables}.items()
        if isinstance(fields, Mapping) and {"bus", "branch"} <= fields.keys()
    }
