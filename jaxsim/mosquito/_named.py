"""Arrays with named axes, from the forms in which users give them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import Duration, InputError
from jaxsim.core._rates import MAX_CELLS, PerPeriod, as_cells, is_traced, strata_of, with_period
from jaxsim.mosquito._places import Labels


class Named(NamedTuple):
    """Values with each axis's labels, or its length if it has none. A bare array has no axes."""

    values: Any
    axes: dict[str, Labels | int]


def numbers(values: Any, where: str) -> Any:
    """As float64, unless JAX is tracing them."""
    if is_traced(values):
        return values
    if isinstance(values, PerPeriod | Duration):
        cause = f"it is a {type(values).__name__}, and its name gives its unit already"
        raise InputError(where, cause, "Give plain numbers")
    if isinstance(values, str):
        remedy = "Give numbers; in a model file, a table is {table: FILE.csv}"
        raise InputError(where, "it is text, something other than numbers", remedy)
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        raise InputError(where, "its rows differ in length", "Give rows of equal length") from None
    if array.dtype.kind not in "iuf" or not array.size:
        raise InputError(
            where, "it is empty, or holds something other than numbers", "Give numbers"
        )
    return array.astype(np.float64)


def named(value: Any, where: str, axis: str = "patch") -> Named:
    """From a number or array, a DataArray, a table of cells, or `{"axes": values}`."""
    if isinstance(value, Named):
        return value
    if isinstance(value, Mapping):
        return _from_mapping(value, where, axis)
    if hasattr(value, "dims"):
        axes = {
            str(dim): tuple(value[dim].values.tolist()) if dim in value.coords else size
            for dim, size in value.sizes.items()
        }
        return Named(numbers(value.values, where), axes)
    if hasattr(value, "columns") or hasattr(value, "to_frame"):
        keys, cells = as_cells(where, value, None, {})
        return _from_cells(keys, numbers(cells, where), where)
    return Named(numbers(value, where), {})


def hazards(rate: Any, where: str) -> Named:
    """A `Rate` or `Probability`, as events a day."""
    values, axes = _from_cells(with_period(rate, where)._keys, rate._per_day(), where)
    sizes = dict(zip(axes, values.shape, strict=True))
    return Named(values, axes | {axis: sizes[axis] for axis in rate._unlabelled})


def _from_mapping(value: Mapping[Any, Any], where: str, axis: str) -> Named:
    if len(value) != 1:
        remedy = f"Put the values under their axis, as in {{'{axis}': values}}"
        raise InputError(where, f"it has the keys {list(value)[:5]} where its axes belong", remedy)
    [(key, given)] = value.items()
    names = [name.strip().lower() for name in str(key).split(",")]
    labels = tuple(given) if isinstance(given, Mapping) else None
    values = numbers(given if labels is None else list(given.values()), where)
    if not values.ndim == len(names) == len(set(names)):
        cause = f"it names the axes {names} and has values of shape {values.shape}"
        raise InputError(where, cause, "Name each axis once, in order")
    axes: dict[str, Labels | int] = dict(zip(names, values.shape, strict=True))
    return Named(values, axes | ({} if labels is None else {names[0]: labels}))


def _from_cells(keys: Mapping[str, NDArray[Any]], cells: Any, where: str) -> Named:
    labels, cell = strata_of({k.strip().lower(): v for k, v in keys.items()}, cells.size, where)
    shape = tuple(map(len, labels.values()))
    if not math.prod(shape) == cells.size == np.unique(cell).size or cells.size > MAX_CELLS:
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
