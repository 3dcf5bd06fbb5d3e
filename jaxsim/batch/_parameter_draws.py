"""A batch's sets of parameter values."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.core import Duration, InputError
from jaxsim.core._base.units import whole
from jaxsim.core._base.user_arrays import aligned, is_series, named_levels, plain_array

MAX_DRAWS = 100_000
MOST_TRIED = 41  # draws whose models are made before the batch starts


class ParameterDraws:
    """The rows of a table, or a Dataset along `draw` and any `chain`; or only a count.

    Attributes:
        labels: by name, what the table's own index calls each draw, unless it only counts them.
    """

    def __init__(self, given: Any) -> None:
        self._labelled = isinstance(given, xr.Dataset)
        if self._labelled and any("draw" in own.dims for own in given.values()):
            along = [axis for axis in ("chain", "draw") if axis in given.dims]
            flat = given.stack(_each=along).reset_index("_each", drop=True).rename(_each="draw")
            shared = {n: own for n, own in flat.items() if "draw" not in own.dims}
            count = flat.sizes["draw"]
            flat = flat.assign({n: own.expand_dims(draw=count) for n, own in shared.items()})
            self.values = flat.transpose("draw", ...)
            index = given.indexes.get("draw") if along == ["draw"] else None
        elif isinstance(given, Real):
            self.values, index = xr.Dataset(), None
        else:
            columns, index = _columns(given)
            self.values = xr.Dataset({name: ("draw", own) for name, own in columns.items()})
        self.is_count = isinstance(given, Real)
        if isinstance(given, bool):
            raise InputError("draws", f"it is {given}", "Give a number of draws, or a table")
        self.count = whole(given, "draws") if self.is_count else self.values.sizes.get("draw", 0)
        if not 0 < self.count <= MAX_DRAWS:
            raise InputError("draws", f"there are {self.count:,}", f"Give 1 to {MAX_DRAWS:,}")
        self.labels = _labels(index)
        self.indexed_by = named_levels(given) if isinstance(given, pd.DataFrame) else []

    def __getitem__(self, draw: int) -> Any:
        """The values by name."""
        if self._labelled:
            return self.values.isel(draw=draw)
        return {name: _item(own.values[draw : draw + 1]) for name, own in self.values.items()}

    def changes(self, draw: int) -> list[tuple[str, Any]]:
        own = self[draw].items()
        return [(str(n), _item(v.values) if self._labelled and not v.ndim else v) for n, v in own]

    @property
    def furthest(self) -> list[int]:
        """The first draw, and those with a parameter's least or greatest value, or with none."""
        numbers = (own for own in self.values.values() if own.dtype.kind in "iuf")
        flat = [own.to_numpy().reshape(self.count, -1) for own in numbers]
        ends = (int(k) for own in flat for k in (own.min(1).argmin(), own.max(1).argmax()))
        return list(dict.fromkeys([0, *ends]))[:MOST_TRIED]

    def coordinates(self, /, **sampled: xr.DataArray) -> dict[str, xr.DataArray]:
        """Its values and these as they are kept in a result, each named `draw_` and its name."""
        kept = {}
        if both := sampled.keys() & {*self.labels, *self.values}:
            cause = f"the table and the batch's own draws both have a '{min(both)}'"
            raise InputError("draws", cause, "Rename one")
        indexes = {name: xr.DataArray(own, dims="draw") for name, own in self.labels.items()}
        for name, own in (indexes | dict(self.values.items()) | dict(sampled)).items():
            label = f"draw_{name}".replace("/", "_")
            axes = {str(axis): f"{label}_{axis}" for axis in own.dims[1:]}
            kept[label] = _stored(own.to_numpy(), ["draw", *axes.values()])
            kept[label].attrs |= own.attrs if name in sampled else {}
            labelled = (axis for axis in axes if axis in own.coords)
            kept |= {axes[axis]: _stored(own[axis].values, [axes[axis]]) for axis in labelled}
        return kept


def _stored(values: Any, axes: list[str]) -> xr.DataArray:
    if values.dtype.kind == "m":
        return xr.DataArray(values / np.timedelta64(1, "D"), dims=axes, attrs={"units": "day"})
    if all(isinstance(value, Duration) for value in values):
        return xr.DataArray([value.days for value in values], dims=axes, attrs={"units": "day"})
    return xr.DataArray(values if values.dtype.kind in "iuf" else values.astype(str), dims=axes)


def _item(value: Any) -> Any:
    """From an array of one. Python has no type for nanoseconds, which would be a bare number."""
    return (value.astype(f"{value.dtype.kind}8[us]") if value.dtype.kind in "mM" else value).item()


def _labels(index: Any) -> dict[str, Any]:
    if index is None or index.equals(pd.RangeIndex(len(index))):
        return {}
    unnamed = ["index"] if index.nlevels == 1 else [f"index_{k}" for k in range(index.nlevels)]
    names = [unnamed[k] if n in (None, "draw") else n for k, n in enumerate(index.names)]
    return {str(name): index.get_level_values(k).to_numpy() for k, name in enumerate(names)}


def _columns(given: Any) -> tuple[dict[str, Any], Any]:
    """Each column by its name, and their index if they have one. Series go by their labels."""
    is_table = isinstance(given, pd.DataFrame | Mapping) and not isinstance(given, xr.Dataset)
    columns = {name: given[name] for name in given} if is_table else {}
    sized = all(
        np.iterable(own) and isinstance(own, Sized) and not isinstance(own, str)
        for own in columns.values()
    )
    if not sized or len({len(own) for own in columns.values()}) != 1:
        remedy = "Give a column for each parameter and a row for each draw"
        raise InputError(
            "draws", "they are not a table", f"{remedy}, a Dataset along `draw`, or a count"
        )
    for name, own in columns.items():
        if isinstance(own, xr.DataArray) and own.ndim == 1 and own.dims[0] in own.coords:
            columns[name] = own.to_series()
    series = {name: own for name, own in columns.items() if is_series(own)}
    first = next(iter(series.values()), None)
    is_shared = first is not None
    for name, own in series.items():
        assert first is not None
        if own.index.equals(first.index):
            continue
        if own.index.is_unique and set(own.index) == set(first.index):
            columns[name] = aligned(own, {"draw": first}, f"draws, '{name}'")
        else:  # samples of different tables, which only their order can pair
            is_shared = False
    index = first.index if first is not None and is_shared else None
    return {str(name): _column(name, own) for name, own in columns.items()}, index


def _column(name: Any, values: Any) -> Any:
    with suppress(InputError):
        if (column := plain_array(values, "draws")).ndim == 1:
            # NumPy makes text of any numbers that stand among text, and numbers of truth values.
            kinds = {isinstance(v, str) + 2 * isinstance(v, bool | np.bool_) for v in values}
            return np.array(values, object) if len(kinds) > 1 else column.copy()
    raise InputError(f"draws, '{name}'", "it is not one column", "Give one value for each draw")
