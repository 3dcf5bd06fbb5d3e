"""The numbers of any table as a flat list, and the table again, in its own form, with others."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError, did_you_mean
from jaxsim.core._base.pytree import Made, remade_with, settings_of
from jaxsim.core._base.reprs import brief
from jaxsim.core._base.units import Duration, as_duration
from jaxsim.core._base.user_arrays import is_series, named_levels, real_array
from jaxsim.core._rates.cells import cells_from, is_table
from jaxsim.core._rates.frames import TIME_AXES, value_column, value_columns
from jaxsim.core._rates.rate import PerPeriod
from jaxsim.core._rates.tabulated import Tabulated, tabulated
from jaxsim.core._uncertainty.families import Floats


@dataclass(frozen=True)
class Flat:
    """A number or a table.

    Attributes:
        values: [cells]
        labels: by axis, each cell's label. An axis without a name has its position, as "0".
        holding: from other values to the form in which these were given.
        is_read: its labels are as a `Rate` reads them, with a band as its lower bound.
        is_bare: it is an array, whose labels are only positions.
    """

    values: Floats
    labels: Mapping[str, Any]
    holding: Callable[[Any], Any]
    is_time: bool = False
    is_read: bool = False
    is_bare: bool = False

    def names(self, axes: Any = None) -> list[str]:
        """[cells] the labels along these axes, or all, as text."""
        columns = [
            map(_text, self.labels[axis]) for axis in (self.labels if axes is None else axes)
        ]
        return [", ".join(cell) for cell in zip(*columns, strict=True)] or [""] * self.values.size

    def place(self, where: str, cell: Any) -> str:
        return f"{where} at {self.names()[cell]}" if self.labels else where


def _text(label: Any) -> str:
    return str(label).removesuffix(".0")


def flat(given: Any, where: str, *, column: Any = None, axes: Any = None) -> Flat:
    """`column` names a DataFrame's values, or lists them if it is wide. `axes` label an array."""
    if isinstance(given, PerPeriod):
        return Flat(given.cell_values, given.cell_labels, given._with_values, is_read=True)
    if isinstance(given, Tabulated) and not settings_of(given):  # a field's own reader made it
        cells = cells_from(given, where)
        values = real_array(cells.values, where)
        return Flat(
            values, cells.labels, lambda new: tabulated(replace(cells, values=new)), is_read=True
        )
    if isinstance(given, Made):
        if "values" not in (settings := settings_of(given)):
            raise InputError(where, f"it cannot be {brief(given)}", "Give a number or a table")
        if settings["values"] is None and settings.get("axes"):  # as in Lookup(age={0: 1, 65: 2})
            own = _of_mapping(settings["axes"], where)
            return replace(own, holding=lambda new: remade_with(given, {"axes": own.holding(new)}))
        inner = flat(
            settings["values"], where, column=settings.get("value"), axes=settings.get("axes")
        )
        return replace(
            inner, holding=lambda new: remade_with(given, {"values": inner.holding(new)})
        )
    if (length := as_duration(given)) is not None:
        return Flat(np.array([length.days]), {}, lambda new: Duration(float(new[0])), is_time=True)
    if isinstance(given, Mapping):
        return _of_mapping(given, where)
    if is_series(given):
        labels = _of_index(given.index)
        return Flat(real_array(given, where), labels, lambda new: given * 0.0 + new)
    if hasattr(given, "columns"):
        return _of_frame(given, where, column)
    if given is None or isinstance(given, str | bool):
        raise InputError(where, f"it is {brief(given)}", "Give a number or a table")
    array = real_array(given, where)
    if hasattr(given, "dims"):
        labels = _grid({str(axis): given[axis].values for axis in given.dims})
        return Flat(array.ravel(), labels, lambda new: given.copy(data=new.reshape(array.shape)))
    if not array.ndim:
        return Flat(array.ravel(), {}, lambda new: new[0].item() if _is_host(new) else new[0])
    if is_bare := not axes or tuple(np.size(own) for own in axes.values()) != array.shape:
        axes = {str(k): range(size) for k, size in enumerate(array.shape)}

    def holding(new: Floats) -> Any:
        shaped = new.reshape(array.shape)
        return shaped.tolist() if isinstance(given, list | tuple) else shaped

    return Flat(array.ravel(), _grid(axes), holding, is_bare=is_bare)


def _is_host(values: Any) -> bool:
    return isinstance(values, np.ndarray)


def _grid(axes: Mapping[str, Any]) -> dict[str, Any]:
    grids = np.meshgrid(*(np.asarray(own) for own in axes.values()), indexing="ij")
    return {axis: grid.ravel() for axis, grid in zip(axes, grids, strict=True)}


def _of_index(index: Any) -> dict[str, Any]:
    return {str(n or k): np.asarray(index.get_level_values(k)) for k, n in enumerate(index.names)}


def _of_mapping(given: Mapping[Any, Any], where: str) -> Flat:
    def cells(own: Any, keys: tuple[Any, ...]) -> list[tuple[tuple[Any, ...], Any]]:
        if not isinstance(own, Mapping):
            return [(keys, own)]
        return [cell for key, item in own.items() for cell in cells(item, (*keys, key))]

    def holding(own: Any, new: Any) -> Any:
        return (
            {k: holding(v, new) for k, v in own.items()} if isinstance(own, Mapping) else next(new)
        )

    found = cells(given, ())
    if len({len(keys) for keys, _ in found}) != 1 or any(np.ndim(value) for _, value in found):
        remedy = "Give a number for each label, or a dict of such dicts"
        raise InputError(where, "its entries are not alike", remedy)
    keys, values = zip(*found, strict=True)
    labels = {str(k): own for k, own in enumerate(zip(*keys, strict=True))}
    return Flat(real_array(values, where), labels, lambda new: holding(given, iter(new.tolist())))


def _of_frame(frame: Any, where: str, column: Any) -> Flat:
    if frame.empty:
        raise InputError(where, "the table is empty", "Give at least one row")
    column = value_columns(frame, where) if column is None else column
    own = column if isinstance(column, list) else [column]
    labels = {str(name): frame[name].to_numpy() for name in frame.columns if name not in own}
    if not labels or named_levels(frame):
        labels = _of_index(frame.index) | labels
    if isinstance(column, list):
        labels = {axis: np.repeat(rows, len(own)) for axis, rows in labels.items()}
        labels["column"] = np.tile(np.array(own, object), len(frame))

    def holding(new: Floats) -> Any:
        changed = frame.copy()
        changed[own] = new.reshape(len(frame), -1)
        return changed

    return Flat(real_array(frame[own], where).ravel(), labels, holding)


def split_by_columns(frame: Any, lower: str, upper: str) -> tuple[Any, Any, Any]:
    """A DataFrame with columns of limits, as three tables. Its values are its last other column."""
    for argument, name in (("lower", lower), ("upper", upper)):
        if name not in frame.columns:
            known = list(map(str, frame.columns))
            remedy = did_you_mean(name, known, f"Its columns are {', '.join(known)}")
            raise InputError(f"Uncertain({argument}=)", f"the table has no column {name!r}", remedy)
    values = frame.drop(columns=[lower, upper])
    if not len(values.columns):
        raise InputError("Uncertain", "the table has only limits", "Add a column of means")
    means = value_column(values, "Uncertain")
    axes = [name for name in values.columns if name != means]
    return values[[*axes, means]], frame[[*axes, lower]], frame[[*axes, upper]]


def with_limits(values: Any, others: Mapping[str, Any]) -> tuple[Flat, list[Floats]]:
    """A table, and [cells] for each of the others, such as its limits, matched by their labels."""
    lower, upper, column = others["lower"], others["upper"], None
    if all(hasattr(each, "columns") for each in (values, lower, upper)):
        shared = [n for n in values.columns if n in lower.columns and n in upper.columns]
        if values.columns[-1] in shared and len(lower) == len(upper):
            # In a wide table, the limits of several columns are apart in every row.
            numeric = (n for n in shared if lower[n].dtype.kind in "iuf" and n not in TIME_AXES)
            apart = [n for n in numeric if _are_apart(lower[n].to_numpy(), upper[n].to_numpy())]
            column = apart if len(apart) > 1 else None
    table = flat(values, "Uncertain(values=)", column=column)

    def matched(given: Any, where: str) -> Floats:
        if table.is_read and is_table(given):
            cells = cells_from(given, where)
            return _matched(
                Flat(real_array(cells.values, where), cells.labels, float), table, where
            )
        return _matched(flat(given, where, column=column), table, where)

    return table, [matched(given, f"Uncertain({name}=)") for name, given in others.items()]


def _are_apart(lower: Floats, upper: Floats) -> bool:
    return bool((lower < upper).any() and not (lower > upper).any())


def _matched(own: Flat, table: Flat, where: str) -> Floats:
    if own.is_time != table.is_time:
        remedy = "Give the value and both limits as durations, or write days(Uncertain(...))"
        raise InputError(where, "it is not in the unit of the value", remedy)
    axes = list(own.labels)
    if own.is_bare:
        if _shape(own) in (_shape(table), [table.values.size]):
            return own.values
    elif set(axes) <= set(table.labels):
        cells = dict(zip(own.names(), own.values, strict=True))
        wanted = table.names(axes)
        if len(cells) == own.values.size and set(wanted) <= cells.keys():
            return np.array([cells[name] for name in wanted])
    elif own.names() == table.names():
        return own.values
    raise InputError(where, "its cells are not those of the values", "Give both the same labels")


def cell_by_cell(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """Arithmetic on the values of tables, matched by their labels, in the form of the larger."""
    where = "arithmetic on an Uncertain"
    sides = [flat(side, where) for side in (left, right)]
    if all(isinstance(side, PerPeriod) for side in (left, right)):
        raise InputError(where, "both sides are rates", "Do it on their values, inside one Rate")
    if isinstance(left, PerPeriod) or isinstance(right, PerPeriod):
        table = sides[isinstance(right, PerPeriod)]
    else:
        table = max(sides, key=lambda side: (side.values.size, bool(side.labels), not side.is_bare))
    values = (own.values if own is table else _matched(own, table, where) for own in sides)
    return table.holding(operation(*values))


def _shape(table: Flat) -> list[int]:
    return [len(set(map(_text, labels))) for labels in table.labels.values()]


def in_rows(given: Any, where: str) -> tuple[Flat, NDArray[np.intp]]:
    """A table whose last axis holds shares, and [cells] the row of each."""
    column = None
    if hasattr(given, "columns"):
        column = [name for name in given.columns if given[name].dtype.kind in "iuf"]
        if len(column) < 2 or {"age", "year", "duration"} & set(map(str, column)):
            remedy = (
                "Give it a column for each share, with the rows' labels as text or as its index"
            )
            raise InputError(where, "the DataFrame is no matrix", remedy)
    table = flat(given, where, column=column)
    if not table.labels or not table.values.size:
        raise InputError(where, "it is no row", "Give a list, a dict or a matrix")
    return table, np.unique(table.names(list(table.labels)[:-1]), return_inverse=True)[1]
