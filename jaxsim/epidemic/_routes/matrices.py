"""Who mixes with whom, in the forms that users give it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import Column, InputError
from jaxsim.io.files import read_table
from jaxsim.kit.inputs import by_code, by_label, has_labels, is_series, real_array, refuse_repeats
from jaxsim.kit.tables import is_table

# Those of the rows and of the columns. None stands for a table's default numbering.
Labels = tuple[tuple[str, ...] | None, tuple[str, ...] | None]


def as_matrix(given: Any, where: str) -> tuple[Labels | None, NDArray[np.float64]]:
    """The labels, if it is of a type that has any, and the values."""
    labels = None
    table = _as_table(given, where)
    if hasattr(table, "columns"):
        if table.shape[1] == table.shape[0] + 1:
            table = table.set_index(table.columns[0])
        labels = _labels(table.index), _labels(table.columns)
    values = real_array(table, where)
    is_square = values.ndim == 2 and values.shape[0] == values.shape[1]
    if not is_square or not np.all(np.isfinite(values) & (values >= 0)):
        remedy = "Give as many rows as columns, with a number of 0 or more in every cell"
        raise InputError(where, "it is not a square of numbers", remedy)
    return labels, values


def _as_table(given: Any, where: str) -> Any:
    """A DataFrame, from any form that has labels."""
    if isinstance(given, PathLike) or (isinstance(given, str) and is_table(given)):
        return read_table(given).frame
    if len(getattr(given, "dims", ())) == 2:
        return given.to_pandas()
    if is_series(given) and given.index.nlevels == 2 and given.index.is_unique:
        return given.unstack()
    is_rows = isinstance(given, list | tuple) and given and all(map(has_labels, given))
    if not (is_rows or isinstance(given, Mapping)):
        return given
    import pandas as pd

    if is_rows:
        names = [getattr(row, "name", None) for row in given]
        index = names if all(isinstance(name, str) for name in names) else None
        return pd.DataFrame([by_label(row, where) for row in given], index=index)
    rows = by_label(given, where)
    cells = [by_label(row, where) if has_labels(row) else row for row in rows.values()]
    return pd.DataFrame(cells, index=list(rows))


def _labels(axis: Any) -> tuple[str, ...] | None:
    labels = tuple(map(str, axis))
    return None if labels == _numbering(len(axis)) and axis.name is None else labels


def _numbering(size: int) -> tuple[str, ...]:
    return tuple(map(str, range(size)))


def in_label_order(
    matrix: Any, labels: Labels | None, name: str, wanted: Sequence[Any], where: str
) -> Any:
    """The matrix, with its rows and columns in the order of a column's labels."""
    known = Column(name, labels=tuple(map(str, wanted)))
    if matrix.shape != (len(wanted),) * 2:
        remedy = f"Give a row and a column for each of {', '.join(known.labels)}"
        raise InputError(where, f"its matrix has the shape {matrix.shape}", remedy)
    if labels is None:
        return matrix
    numbers = _numbering(len(wanted))
    are_labels = set(numbers) == set(known.labels)
    rows, columns = (None if own == numbers and not are_labels else own for own in labels)
    if rows is None and columns is None and are_labels and numbers != known.labels:
        cause = "its matrix's index, 0, 1, ..., could be labels or just positions"
        remedy = "Give matrix.rename_axis('from') for labels, or matrix.to_numpy() for positions"
        raise InputError(where, cause, remedy)
    # An axis without labels is in the order of the other.
    for axis, own in enumerate((rows or columns, columns or rows)):
        if own is not None:
            refuse_repeats(own, where)
            places = by_code(known, dict(zip(own, range(len(own)), strict=True)), where)
            matrix = np.take(matrix, [places[code] for code in range(len(own))], axis)
    return matrix
