"""The labels along a table's axes of people columns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError


def strata_of(
    keys: Mapping[str, NDArray[Any]], size: int, where: str, times: Iterable[NDArray[Any]] = ()
) -> tuple[dict[str, tuple[Any, ...]], NDArray[np.intp]]:
    """Find the distinct labels on each axis of a table, and the stratum of each cell.

    Labels are put in lower case, unless letter case is all that tells two cells apart.

    Args:
        keys: for each axis that is a people column, [cells] labels.
        size: the number of cells.
        where: what error messages call the table.
        times: for each axis of time, [cells] labels, which also tell cells apart. None by default.

    Returns:
        The sorted labels of each axis, by name; and [cells] indices into the flattened strata.
    """
    axes, stratum = {}, np.zeros(size, np.intp)
    for name, column in keys.items():
        own = as_labels(column, f"{where}, axis '{name}'")
        labels, index = np.unique(own, return_inverse=True)
        if own.dtype.kind == "U":
            others = [*times, *(keys[other] for other in keys if other != name)]
            labels, index = _without_case(labels, index, others)
        axes[name] = tuple(labels.tolist())
        stratum = stratum * labels.size + index
    return axes, stratum


def _without_case(
    written: NDArray[np.str_], index: NDArray[np.intp], others: Sequence[NDArray[Any]]
) -> tuple[NDArray[np.str_], NDArray[np.intp]]:
    """An axis's distinct labels and each cell's place among them, from those as written."""
    labels, place = np.unique(np.strings.lower(written), return_inverse=True)
    if labels.size < written.size and np.ptp(np.bincount(index)) == 0:
        cells = zip(place[index], *(other.astype(str) for other in others), strict=True)
        if len(set(cells)) < index.size:
            return written, index
    return labels, place[index]


def as_labels(keys: Sequence[Any] | NDArray[Any], where: str) -> NDArray[Any]:
    """Labels as whole numbers, or as text without outer blanks."""
    array = np.asarray(np.asarray(keys).tolist())
    if array.dtype.kind in "biuf":
        if not np.all((abs(array.astype(float)) < 2**53) & (array == np.floor(array))):
            remedy = (
                "Use names or whole numbers; only age, duration and year have bands. If these are "
                "values, give their axis as `across`; or choose among them with `columns`"
            )
            raise InputError(where, "a label is missing, fractional or huge", remedy)
        return array.astype(np.int64)
    return np.strings.strip(array.astype(str))
