"""Checking a coupling matrix that a user gave."""

from typing import Any

import numpy as np

from topocascade._support.types import Array

_ROW_SUM_TOLERANCE = 1e-6  # single precision passes; 0.333 for a third does not


def labels_of(matrix: Any) -> list[tuple[str, ...]]:
    """The names on a DataFrame's rows and columns, if it has any."""
    axes = [tuple(axis) for axis in getattr(matrix, "axes", ())]
    return [axis for axis in axes if all(isinstance(name, str) for name in axis)]


def check_labels(subject: str, labels: list[tuple[str, ...]], names: tuple[str, ...]) -> None:
    for axis in labels:
        if axis != names:
            raise ValueError(
                f"{subject} is labelled {axis}. Give it in the system's order, {names}."
            )


def as_matrix(subject: str, given: Any, k: int | None = None) -> Array:
    """A checked copy of a coupling matrix."""
    try:
        matrix = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{subject} is {given!r}. Give a square matrix of numbers.") from None
    if matrix.ndim != 2 or matrix.shape != (k or len(matrix),) * 2 or not matrix.size:
        wanted = f"a {k} × {k} matrix" if k else "a square matrix"
        found = "is None" if given is None else f"has shape {matrix.shape}"
        raise ValueError(f"{subject} {found}. Give {wanted}, with a row for each network.")
    sums = matrix.sum(axis=1)
    if matrix.min() >= 0 and abs(sums - 1).max() <= _ROW_SUM_TOLERANCE:
        return matrix
    for row, (shares, total) in enumerate(zip(matrix, sums, strict=True)):
        if not shares.min() >= -1e-12:
            raise ValueError(f"{subject} has {shares.tolist()} in row {row}. Shares lie in [0, 1].")
        if not abs(total - 1) <= _ROW_SUM_TOLERANCE:
            by_column = np.allclose(matrix.sum(axis=0), 1)
            fix = "Its columns do: transpose it." if by_column else "Divide it by its sum."
            raise ValueError(
                f"{subject} has {shares.tolist()} in row {row}, which sums to {total:.7g}. Each "
                f"row must sum to 1. {fix}"
            )
    return matrix.clip(0)  # 1 - 0.8 - 0.2 is a little below zero
