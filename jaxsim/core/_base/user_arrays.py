"""The one way in for a user's lists, arrays, Series and DataArrays.

What comes through is a copy, in the order of its own labels. What would be lost on the way, such
as a mask or a calendar, is converted or refused.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.labels import SEX_WORDS, folded, position_of
from jaxsim.core._base.units import YEAR, Duration

_BAND = re.compile(r"[\[(]?\s*(\d+(?:\.\d+)?)\s*(?:$|[-\u2013,+]|to\b)")  # "5-9", "[5, 10)", "80+"


def snapshot(value: Any) -> Any:
    """Copy an argument, so that the caller's later changes do not affect it.

    Args:
        value: any value. Arrays, pandas and xarray objects, lists, tuples and dicts are copied.

    Returns:
        The copy. A broadcast array, or a value of another type, is returned itself.
    """
    if isinstance(value, np.ndarray):
        return value if 0 in value.strides else value.copy()  # a broadcast array would be filled
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    if type(value) is dict:
        return {key: snapshot(item) for key, item in value.items()}
    is_labelled = type(value).__module__.startswith(("pandas", "xarray"))
    return value.copy(deep=True) if is_labelled and hasattr(value, "copy") else value


def plain_array(values: Any, where: str) -> NDArray[Any]:
    """Convert a user's values to a NumPy array of any dtype.

    Args:
        values: anything like an array. A set, or rows of unequal length, are refused.
        where: what error messages call the argument.

    Returns:
        An array in which masked entries are NaN or None. It may share memory with `values`.
    """
    if isinstance(values, Set):
        raise InputError(where, "a set has no order", "Give a list")
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        is_number = values.dtype.kind in "biuf"
        filled = np.array(values.data, np.float64 if is_number else object)
        filled[np.ma.getmaskarray(values)] = np.nan if is_number else None
        return filled
    try:
        return np.asarray(values)
    except (TypeError, ValueError):
        raise InputError(where, "its rows differ in length", "Give rows of equal length") from None


def real_array(values: Any, where: str) -> NDArray[np.float64]:
    """Convert a user's values to an array of real numbers.

    Args:
        values: anything like an array. Its labels are ignored, so call `aligned` first if they
            decide the order. Dates, lengths of time and complex numbers are refused.
        where: what error messages call the argument.

    Returns:
        A float64 copy, with NaN for missing values.
    """
    array = plain_array(values, where)
    kinds = {"M": "calendar dates", "m": "lengths of time", "c": "complex numbers"}
    if array.dtype.kind in kinds:
        raise InputError(where, f"it holds {kinds[array.dtype.kind]}", "Give plain numbers")
    try:
        return array.astype(np.float64)
    except (TypeError, ValueError):
        return np.reshape([_real(item, where) for item in array.ravel().tolist()], array.shape)


def _real(item: Any, where: str) -> float:
    try:
        return np.nan if item is None or type(item).__name__ == "NAType" else float(item)
    except (TypeError, ValueError):
        cause = f"a value is not a number ({str(item)[:60]!r})"
        raise InputError(where, cause, "Correct it") from None


def in_years(keys: Any, where: str, *, dates: bool) -> NDArray[np.float64]:
    """Convert the labels of an axis of time to numbers of years.

    Args:
        keys: numbers of years, calendar dates or lengths of time.
        where: what error messages call the argument.
        dates: True if the axis is the calendar, on which 2 July 2020 is 2020.5. False if it is an
            age or a duration, which can be given as lengths of time.

    Returns:
        The years, as a float64 array of the same shape.
    """
    array = plain_array(keys, where)
    if array.dtype.kind not in "mMO":
        return real_array(array, where)
    years = [_year(item, where, dates) for item in array.ravel()]
    return np.array(years, np.float64).reshape(array.shape)


def _year(item: Any, where: str, dates: bool) -> float:
    item = getattr(item, "start_time", item)  # of a pandas Period
    if isinstance(item, datetime.date | np.datetime64):
        if not dates:
            raise InputError(where, "it holds calendar dates", "Give numbers of years")
        if item != item:  # NaT
            return np.nan
        local = item.replace(tzinfo=None) if isinstance(item, datetime.datetime) else item
        moment = np.datetime64(local).astype("M8[s]")
        year = moment.astype("M8[Y]")
        first, following = year.astype("M8[s]"), (year + np.timedelta64(1, "Y")).astype("M8[s]")
        return 1970 + year.astype(int) + (moment - first) / (following - first)
    if isinstance(item, Duration | datetime.timedelta | np.timedelta64):
        if dates:
            raise InputError(where, "it holds lengths of time", "Give calendar years, such as 2020")
        if isinstance(item, Duration):
            return item.days / YEAR
        return np.timedelta64(item).astype("m8[s]") / np.timedelta64(1, "D") / YEAR
    return _real(item, where)


def is_series(value: Any) -> bool:
    """Recognise a pandas Series without importing pandas.

    Args:
        value: any value.

    Returns:
        Whether it is a Series.
    """
    return hasattr(value, "to_frame") and hasattr(value, "index")


def aligned(values: Any, axes: Mapping[str, Any], where: str) -> Any:
    """Reorder labelled values to match the order of some axes and their labels.

    The shape is not checked, so the caller must refuse a wrong one.

    Args:
        values: a Series, a DataArray or a list of them.
        axes: the labels wanted along each axis, by name and in order.
        where: what error messages call the argument.

    Returns:
        A NumPy array, or a list of them for a list. Values without labels are returned unchanged.
    """
    if type(values) in (list, tuple) and any(is_series(v) or hasattr(v, "dims") for v in values):
        inner = dict(list(axes.items())[1:])
        return [aligned(row, inner, where) for row in values]
    if is_series(values) and values.index.nlevels == len(axes) > 1 and values.index.is_unique:
        values = values.to_xarray()
    if is_series(values) and len(axes) == 1:
        [(name, labels)] = axes.items()
        return values.to_numpy()[_series_order(values, name, labels, where)]
    if not hasattr(values, "dims") or len(values.dims) != len(axes):
        return values
    others = (dim for dim in values.dims if dim not in axes)
    dims = [name if name in values.dims else next(others) for name in axes]
    array = values.transpose(*dims).to_numpy()
    for place, (dim, (name, labels)) in enumerate(zip(dims, axes.items(), strict=True)):
        if dim in values.coords:
            array = array.take(_order(values[dim].to_numpy(), name, labels, where), place)
    return array


def _series_order(values: Any, name: str, labels: Any, where: str) -> Sequence[int]:
    index, in_order = values.index, range(len(values))
    if is_series(labels) and index.is_unique and set(index) == set(labels.index):
        return index.get_indexer(labels.index)  # two columns of one table
    if index.name is not None or index.dtype.kind not in "iu":
        return _order(index.to_numpy(), name, labels, where)
    # Whole numbers with no name are most often the row numbers of a table.
    own, wanted = index.tolist(), np.ravel(labels).tolist()
    if own not in (wanted, list(in_order)) and set(own) == set(wanted):
        cause = f"the Series' index could be its labels on '{name}', or just its row numbers"
        remedy = f"Give series.rename_axis('{name}') for labels, or series.to_numpy() for rows"
        raise InputError(where, cause, remedy)
    return in_order


def _order(own: NDArray[Any], name: str, labels: Any, where: str) -> Sequence[int]:
    """For each label of an axis, the position of its value."""
    wanted, in_order = plain_array(labels, f"{where}, axis '{name}'").ravel(), range(own.size)
    if own.size != wanted.size:
        return in_order
    have, want = (_comparable(each, name) for each in (own, wanted))
    exact = {label: place for place, label in enumerate(have)}
    places: list[Any] = [exact[k] if k in exact else position_of(k, have) for k in want]
    if None not in places and len(set(places)) == len(places):
        return places
    shown = [", ".join(map(str, each[:4])) + ", ..." * (len(each) > 4) for each in (have, want)]
    cause = f"the values' own labels ({shown[0]}) are not those of '{name}' ({shown[1]})"
    remedy = "Give both the same labels, or pass values.to_numpy() to pair them in order"
    if have != want and any(place not in (None, k) for k, place in enumerate(places)):
        raise InputError(where, cause, remedy)
    if have != want:
        caution(where, f"{cause}, so they are paired in order", remedy)
    return in_order


def _comparable(labels: NDArray[Any], axis: str) -> list[Any]:
    """Labels in one form: a band as its lower bound, a date as its year, a sex as its word."""

    def plain(label: Any) -> Any:
        label = getattr(label, "left", label)  # of a pandas Interval
        if not isinstance(label, str):
            is_time = isinstance(label, Duration | datetime.date | datetime.timedelta)
            if is_time or isinstance(label, np.datetime64 | np.timedelta64):
                return _year(label, axis, isinstance(label, datetime.date | np.datetime64))
            return label.item() if isinstance(label, np.generic) else label
        if band := _BAND.match(label.strip()):
            return float(band[1])
        return SEX_WORDS.get(folded(label), str(label)) if axis == "sex" else str(label)

    plains = [plain(label) for label in labels]
    return plains if len(set(plains)) == len(plains) else labels.tolist()


def named_levels(table: Any) -> list[str]:
    """List the named levels of a DataFrame's index.

    Args:
        table: a DataFrame. A table without an index has no levels.

    Returns:
        The names of the levels that are not also columns.
    """
    names = getattr(getattr(table, "index", None), "names", ())
    return [name for name in names if isinstance(name, str) and name not in table]
