"""Arrays with named axes, from the forms in which users give them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import Duration, InputError, Probability, Rate
from jaxsim.kit.inputs import is_series, is_traced, plain_array
from jaxsim.kit.rates import as_rate
from jaxsim.kit.tables import (
    MAX_CELLS,
    SEASON,
    Cells,
    cells_from,
    completed,
    daily_hazards,
    is_table,
    number_or_table,
    strata_of,
    tabulated,
    time_axes_of,
)
from jaxsim.mosquito._inputs.places import Labels, OwnLabels


class Named(NamedTuple):
    """Values with each axis's labels, or its length if it has none. A bare array has no axes.

    Attributes:
        periods: if it has the axis "date", a table of the place on it that each day has.
    """

    values: Any
    axes: dict[str, Labels | int]
    periods: Any = None


def numbers(values: Any, where: str) -> Any:
    """As float64, unless JAX is tracing them."""
    if is_traced(values):
        return values
    if isinstance(values, Rate | Probability | Duration):
        cause = f"it is a {type(values).__name__}, and its name gives its unit already"
        raise InputError(where, cause, "Give plain numbers")
    if isinstance(values, str):
        remedy = "Give numbers; in a model file, a table is {table: FILE.csv}"
        raise InputError(where, "it is text, something other than numbers", remedy)
    array = plain_array(values, where)
    if array.dtype.kind not in "iuf" or not array.size:
        cause = "it is empty, or holds something other than numbers"
        raise InputError(where, cause, "Give numbers")
    return array.astype(np.float64)


def named(value: Any, where: str, axis: str = "patch") -> Named:
    """From a number or array, a table in any form, or `{"axes": values}`."""
    if isinstance(value, Named):
        return value
    if isinstance(value, Rate | Probability):
        numbers(value, where)
    axes = value if isinstance(value, Mapping) else getattr(value, "dims", None)
    if is_table(value) and (axes is None or {"date", "year"} & set(axes)):
        if (cells := cells_from(value, where)).period:
            raise InputError(
                where, "it is a rate, and its name gives its unit", "Give plain numbers"
            )
        return _from_table(replace(cells, values=numbers(cells.values, where)), where)
    if isinstance(value, Mapping):
        return _from_mapping(value, where, axis)
    if hasattr(value, "dims"):
        own = {
            str(dim): tuple(value[dim].values.tolist()) if dim in value.coords else size
            for dim, size in value.sizes.items()
        }
        return Named(numbers(value.values, where), own)
    return Named(numbers(value, where), {})


def hazards(rate: Any, where: str) -> Named:
    """A `Rate` or `Probability`, as events a day."""
    if not isinstance(rate := as_rate(rate), Rate | Probability):
        remedy = "Write Rate(x, per='day') or Probability(x, per='day'), in the period that x has"
        raise InputError(where, "bare numbers could be rates or probabilities", remedy)
    return _from_table(cells_from(rate, where), where)


def _from_table(cells: Cells, where: str) -> Named:
    cells, tops = completed(cells, where) if cells.rules or "year" in cells.labels else (cells, {})
    keys, periods = dict(cells.labels), None
    if {"date", "year"} & set(clocks := time_axes_of(cells)):
        times = {axis: keys.pop(axis) for axis in clocks if axis not in ("age", "duration")}
        codes = np.stack([np.unique(own, return_inverse=True)[1] for own in times.values()])
        _, firsts, keys["date"] = np.unique(codes, return_index=True, return_inverse=True, axis=1)
        index = Cells({axis: own[firsts] for axis, own in times.items()}, np.arange(firsts.size))
        if "year" in tops and not cells.period:
            years = np.append(np.unique(times["year"]), tops["year"])
            ends = years[np.searchsorted(years, index.labels["year"], "right")]
            index = replace(index, ends={"year": ends})
        periods = number_or_table(tabulated(index), where)
    values, axes, _ = _from_cells(
        keys, daily_hazards(cells) if cells.period else cells.values, where
    )
    sizes = dict(zip(axes, values.shape, strict=True))
    return Named(values, axes | {axis: sizes[axis] for axis in cells.unlabelled}, periods)


def over_the_year(given: Named, where: str) -> Named:
    """With a value for each day of the year, if `day_of_year` holds the first days of periods."""
    labels = given.axes.get("day_of_year")
    if not isinstance(labels, tuple) or isinstance(labels, OwnLabels) or len(labels) == SEASON:
        return given
    days = Cells({"day_of_year": numbers(labels, where)}, np.arange(len(labels)))
    if SEASON + 1 in labels:  # only the calendar knows which years have that day
        axes = {"date" if axis == "day_of_year" else axis: own for axis, own in given.axes.items()}
        return Named(
            given.values, axes | {"date": len(labels)}, number_or_table(tabulated(days), where)
        )
    number_or_table(tabulated(days), where)  # for its checks
    order = np.argsort(labels)
    rows = order[np.searchsorted(np.array(labels)[order], np.arange(1, SEASON + 1), "right") - 1]
    values = given.values.take(rows, list(given.axes).index("day_of_year"))
    return Named(values, given.axes | {"day_of_year": SEASON})


def _from_mapping(value: Mapping[Any, Any], where: str, axis: str) -> Named:
    if len(value) != 1:
        remedy = f"Put the values under their axis, as in {{'{axis}': values}}"
        raise InputError(where, f"it has the keys {list(value)[:5]} where its axes belong", remedy)
    [(key, given)] = value.items()
    names = [name.strip().lower() for name in str(key).split(",")]
    if sorted(getattr(given, "dims", ())) == sorted(names):
        given = given.transpose(*names)
    keyed = isinstance(given, Mapping)
    values, labels = with_own_labels(list(given.values()) if keyed else given, where)
    if not values.ndim == len(names) == len(set(names)):
        cause = f"it names the axes {names} and has values of shape {values.shape}"
        raise InputError(where, cause, "Name each axis once, in order")
    axes = dict(zip(names, labels, strict=True))
    return Named(values, axes | ({names[0]: tuple(given)} if keyed else {}))


def with_own_labels(given: Any, where: str) -> tuple[Any, list[Labels | int]]:
    """What stands for an array, with the labels that it has on each axis, or else its length."""
    values = numbers(given.values if hasattr(given, "dims") else given, where)
    own: list[Any] = [None] * values.ndim
    if hasattr(given, "dims"):
        own = [given[dim].to_index() if dim in given.coords else None for dim in given.dims]
    elif hasattr(given, "columns") or is_series(given):
        own = given.axes
    elif isinstance(given, list | tuple) and values.ndim == 2:
        rows = [with_own_labels(row, where)[1][0] for row in given]
        labelled = [row for row in rows if isinstance(row, OwnLabels) and not row.may_be_rows]
        if len(set(labelled)) > 1:
            remedy = "Give each the same labels in the same order, or join them with pd.concat"
            raise InputError(where, "its rows' own labels differ", remedy)
        return values, [len(rows), labelled[0] if labelled else values.shape[1]]
    pairs = zip(own, values.shape, strict=True)
    return values, [size if index is None else OwnLabels.of(index) for index, size in pairs]


def as_written(keys: Mapping[str, NDArray[Any]], where: str) -> tuple[dict[str, Labels], Any]:
    """Each axis's labels as they are first written, and each row's flat cell."""
    size = len(next(iter(keys.values()), [0]))
    if not size:
        raise InputError(where, "the table is empty", "Give at least one row")
    labels, cell = strata_of(keys, size, where)
    places = np.unravel_index(cell, tuple(map(len, labels.values()))) if keys else ()
    for (axis, column), place in zip(keys.items(), places, strict=True):
        if isinstance(labels[axis][0], str):
            firsts = np.unique(place, return_index=True)[1]
            labels[axis] = tuple(str(label).strip() for label in column[firsts])
    return labels, cell


def check_once(keys: Mapping[str, NDArray[Any]], cell: Any, where: str) -> None:
    """Refuse the first row whose cell an earlier row has."""
    again = np.setdiff1d(np.arange(cell.size), np.unique(cell, return_index=True)[1])
    if again.size:
        at = ", ".join(f"{axis} {column[again[0]]}" for axis, column in keys.items())
        raise InputError(where, f"a value is given twice at {at}", "Keep one row for it")


def _from_cells(keys: Mapping[str, NDArray[Any]], cells: Any, where: str) -> Named:
    labels, cell = as_written({k.strip().lower(): v for k, v in keys.items()}, where)
    shape = tuple(map(len, labels.values()))
    if keys:
        check_once(keys, cell, where)
    if math.prod(shape) != cells.size or cells.size > MAX_CELLS:
        remedy = f"Give one row for each combination of {', '.join(labels)}, {MAX_CELLS:,} at most"
        raise InputError(where, "a value is missing or given twice", remedy)
    return Named(cells[np.argsort(cell)].reshape(shape), dict(labels))


def check_range(given: Named, where: str, low: float, high: float, *, whole: bool = False) -> None:
    """Refuse the first value outside the inclusive bounds."""
    if is_traced(given.values):
        return
    values = np.asarray(given.values)
    good = (values >= low) & (values <= high) & ((values == np.floor(values)) | (not whole))
    if not good.all():
        cell = np.unravel_index(np.argmin(good), values.shape)
        places = [
            f"{axis} {labels[i]}" if isinstance(labels, tuple) else f"{axis} entry {i + 1}"
            for (axis, labels), i in zip(given.axes.items(), cell, strict=False)
        ]
        at = f" at {', '.join(places)}" if places else ""
        kind = "a whole number" if whole else "a value"
        bounds = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise InputError(where, f"it is {values[cell]:.15g}{at}", f"Give {kind} {bounds}")
