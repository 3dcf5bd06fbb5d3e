"""The forms in which a model is given numbers, each as a list of labelled cells."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import Duration, InputError, Probability, Rate
from jaxsim.core._base.units import as_duration
from jaxsim.core._rates.cells import is_traced, tidied

_LABELLED = (pd.Series, xr.DataArray)


@dataclass(frozen=True)
class Slot:
    """A number or a table that a model was given.

    Attributes:
        values: [cells]
        labels: by axis, each cell's label.
        holding: from other values to the form in which the model was given these.
    """

    values: NDArray[np.float64]
    labels: Mapping[str, NDArray[Any]]
    holding: Callable[[Any], Any]
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf


class _Traced:
    """A DataArray's labels around values that JAX is tracing, which xarray cannot hold."""

    def __init__(self, like: xr.DataArray, values: Any) -> None:
        self.dims, self.coords, self.sizes, self._like = like.dims, like.coords, like.sizes, like
        self.values = values.reshape(like.shape)

    def __getitem__(self, axis: str) -> xr.DataArray:
        return self._like[axis]


def slot_of(given: Any, axes: Any, column: str | None) -> Slot | None:
    """None for what is no number or table. `axes` may name a bare array's, or also label them."""
    if isinstance(given, Rate | Probability):
        return _of_rate(given)
    if (length := as_duration(given)) is not None:
        return Slot(np.array([length.days]), {}, lambda new: Duration(float(new[0])), "days", 0)
    if isinstance(given, Real) and not isinstance(given, bool):
        number = np.array([float(given)])
        return Slot(number, {}, lambda new: new[0] if is_traced(new) else float(new[0]))
    if isinstance(given, pd.Series):
        return _of_series(given)
    if isinstance(given, pd.DataFrame) and (matrix := _of_matrix(given)):
        return matrix
    if isinstance(given, pd.DataFrame):
        with suppress(InputError):  # a frame that is no table of cells is taken as it stands
            given, column = tidied(given, "", value=column)
        return _of_frame(given, column or given.columns[-1])
    if isinstance(given, xr.DataArray):
        return _of_array(given, lambda new: _like(given, new))
    if not isinstance(given, list | tuple | np.ndarray):
        return None
    if not isinstance(given, np.ndarray) and any(isinstance(row, _LABELLED) for row in given):
        return None  # each row is then a slot, and keeps its labels
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        return None
    if array.dtype.kind not in "iuf" or not array.size:
        return None
    names = [str(axis).strip() for axis in axes]
    names = names if len(names) == array.ndim else [f"axis_{k}" for k in range(array.ndim)]
    coords = {n: list(axes[n]) for n in names if isinstance(axes, Mapping) and n in axes}

    def holding(new: Any) -> Any:
        shaped = new.reshape(array.shape)
        return shaped if is_traced(new) or isinstance(given, np.ndarray) else shaped.tolist()

    return _of_array(xr.DataArray(array, coords, names), holding)


def _like(array: xr.DataArray, new: Any) -> Any:
    return _Traced(array, new) if is_traced(new) else array.copy(data=new.reshape(array.shape))


def _of_array(array: xr.DataArray, holding: Callable[[Any], Any]) -> Slot | None:
    if array.dtype.kind not in "iuf":
        return None
    grids = np.meshgrid(*(array[axis].to_numpy() for axis in array.dims), indexing="ij")
    labels = {str(axis): grid.ravel() for axis, grid in zip(array.dims, grids, strict=True)}
    return Slot(array.to_numpy().astype(float).ravel(), labels, holding)


def _of_series(series: pd.Series[Any]) -> Slot | None:
    """It stays a Series, whose index may be labels or only the numbers of its rows."""
    slot = _of_frame(series.to_frame("_value").reset_index(), "_value")
    if slot is None:
        return None

    def holding(new: Any) -> Any:
        if not is_traced(new):
            return pd.Series(new, series.index, name=series.name)
        is_numbered = series.index.dtype.kind in "iu" and not series.index.name
        return new if is_numbered else slot.holding(new)

    return replace(slot, holding=holding)


def _of_matrix(frame: pd.DataFrame) -> Slot | None:
    """A square table whose columns are named as its rows are, by the index or the first column."""
    first = frame.shape[1] - len(frame)
    if first not in (0, 1) or len(frame) < 2:
        return None
    rows, columns = frame.iloc[:, 0] if first else frame.index, frame.columns[first:]
    if set(map(str, rows)) != set(map(str, columns)):
        return None

    def holding(new: Any) -> pd.DataFrame:
        changed = frame.copy()
        changed[columns] = np.reshape(np.asarray(new), (len(frame), -1))
        return changed

    labels = {"row": list(map(str, rows)), "column": list(map(str, columns))}
    return _of_array(xr.DataArray(frame[columns].to_numpy(), labels), holding)


def _of_frame(frame: pd.DataFrame, column: str) -> Slot | None:
    if frame.empty or frame[column].dtype.kind not in "iuf":
        return None
    axes = [name for name in frame.columns if name != column]

    def holding(new: Any) -> Any:
        if not is_traced(new):
            return frame.assign(**{column: new})
        rows = pd.Series(range(len(frame)), frame.set_index(axes).index).to_xarray()
        return _Traced(rows, new[rows.to_numpy().ravel()])

    return Slot(frame[column].to_numpy(float), {n: frame[n].to_numpy() for n in axes}, holding)


def _of_rate(rate: Rate | Probability) -> Slot:
    """In the unit in which it was given, such as per 100,000."""
    scale = rate._table.out_of
    high = scale if isinstance(rate, Probability) else math.inf

    def holding(new: Any) -> Rate | Probability:
        if not is_traced(new) and not ((new >= 0) & (new <= high) | np.isnan(rate._values)).all():
            remedy = f"Keep it {f'within 0 to {high:g}' if high < math.inf else 'at 0 or more'}"
            raise InputError(type(rate).__name__, "a value is out of range", remedy)
        changed = copy.copy(rate)
        changed._values = new if scale == 1 else new / scale
        return changed

    unit = f"{type(rate).__name__.lower()} {f'in {scale:,g} ' * (scale != 1)}per {rate.per}"
    return Slot(
        rate._values if scale == 1 else rate._values * scale, rate._keys, holding, unit, 0, high
    )


def slot_of_mapping(given: Any) -> Slot | None:
    """For a table that is written {axis: {label: number}}. Each number has a path too."""
    axis, own = next(iter(given.items()), (0, 0)) if isinstance(given, Mapping) else (0, 0)
    if not (isinstance(axis, str) and len(given) == 1 and isinstance(own, Mapping) and own):
        return None
    if not all(isinstance(value, Real) and not isinstance(value, bool) for value in own.values()):
        return None

    def holding(new: Any) -> Any:
        return {axis: dict(zip(own, new if is_traced(new) else new.tolist(), strict=True))}

    return Slot(np.array(list(own.values()), float), {axis: np.array(list(own))}, holding)
