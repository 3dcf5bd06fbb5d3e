"""Every form of table as a list of labelled cells. Each field lays these out in its own way."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.column import listed
from jaxsim.core._base.errors import InputError, caution, did_you_mean
from jaxsim.core._base.units import positive
from jaxsim.core._base.user_arrays import aligned, is_series, named_levels, plain_array, real_array
from jaxsim.core._files.file_table import FROM_WORKBOOK, PERCENT_SIGNS
from jaxsim.core._files.tables import is_table_file, read_table
from jaxsim.core._files.text import real
from jaxsim.core._rates.frames import Chosen, long_form, value_column, with_columns
from jaxsim.core._rates.time_axes import on_time_axes

Rule = Literal["previous", "nearest", "linear"]
Fill = Rule | Mapping[str, Rule] | None
MAX_CELLS = 50_000_000
# Axes that released programs may leave unlabelled, and the number of their first entry.
_COUNTED = {"day": 1, "day_of_year": 1, "patch": 0, "habitat": 0, "stratum": 0}
_SCALED = re.compile(r"per[ _]?(1[,_ ]?000|100?[,_ ]?000|100k|cent)(?!\d)|%|^pct|_pct", re.I)


@dataclass(frozen=True)
class Cells:
    """A table in long form, with one entry for each cell. It is returned by `cells_from`.

    Attributes:
        labels: for each axis, [cells] labels. Ages, durations and years are lower bounds in years.
        values: [cells] the values.
        ends: for each axis that was given in bands, [cells] where each band ends; infinity if open.
        rules: the filling rule of each axis. The rule under "" is for every other numeric axis.
        exact: whether a number on an axis of time stands for that one year, and not for the start
            of a band.
        period: for a rate or probability, its class and its `per`; otherwise None.
        unlabelled: the axes along which the cells were given only by position.
        source: the file that the table came from, for error messages.
        out_of: the number by which the values have been divided.
    """

    labels: Mapping[str, NDArray[Any]]
    values: Any
    ends: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    rules: Mapping[str, Rule] = field(default_factory=dict)
    exact: bool = False
    period: tuple[type, str] | None = None
    unlabelled: tuple[str, ...] = ()
    source: str | None = None
    out_of: float = 1.0

    def place(self, where: str, cell: Any) -> str:
        """Name one cell, for an error message.

        Args:
            where: what error messages call the table.
            cell: the cell's index.

        Returns:
            Text such as "Rate at sex=male, age=65".
        """
        return cell_name(where, {axis: own[cell] for axis, own in self.labels.items()})

    def check(self, where: str, low: float, high: float) -> None:
        """Refuse an empty table, a value out of bounds, or a missing value that no rule will fill.

        Args:
            where: what error messages call the table.
            low, high: the least and greatest values allowed.
        """
        if is_traced(self.values):
            return
        values = real_array(self.values, where)
        if not values.size:
            raise InputError(where, "the table is empty", "Give at least one row")
        wrong = ~((values >= low) & (values <= high) | np.isnan(values) & bool(self.rules))
        if wrong.any():
            bounds = f"from {low:g} to {high:g}" if high < np.inf else f"of {low:g} or more"
            remedy = f"Give a value {bounds}"
            if high == 1 and 1 < values[wrong][0] <= 100 and self.labels:
                remedy += ". For percentages, give out_of=100"
            cause = f"{values[wrong][0]} is not valid"
            raise InputError(self.place(where, wrong.argmax()), cause, remedy)


class HoldsCells:
    """The base of `Rate`, `Probability`, `Lookup` and `Tabulated`."""

    __slots__ = ()

    @property
    def _table(self) -> Cells:
        raise NotImplementedError


def cell_name(where: str, cell: Mapping[Any, Any]) -> str:
    """Name one cell of a table, for an error message.

    Args:
        where: what error messages call the table.
        cell: the cell's label on each axis.

    Returns:
        Text such as "Rate at sex=male, age=65".
    """
    shown = (f"{axis}={str(label).removesuffix('T00:00:00')}" for axis, label in cell.items())
    return f"{where} at {', '.join(shown)}" if cell else where


def is_traced(value: Any) -> bool:
    """Say whether JAX is tracing a value, which then has no numbers that could be checked.

    Args:
        value: any value.

    Returns:
        True for a tracer, such as an argument of `jax.grad`, `jax.jit` or `jax.vmap`.
    """
    return isinstance(value, jax.core.Tracer)


def is_table(given: Any) -> bool:
    """Say whether an argument is a table, in any of its forms.

    Args:
        given: any argument.

    Returns:
        True for labelled data, a dict, the path of a table's file, or a `Rate`, `Lookup` or the
        like. False for a number, a name or a bare list.
    """
    is_labelled = hasattr(given, "dims") or hasattr(given, "to_frame") or hasattr(given, "melt")
    return is_labelled or isinstance(given, HoldsCells | Mapping) or is_table_file(given)


def cells_from(
    values: Any,
    where: str,
    axes: Mapping[str, Any] | None = None,
    *,
    value: str | None = None,
    columns: Chosen = None,
    across: str | None = None,
    out_of: float | None = None,
    fill: Fill = None,
) -> Cells:
    """Read a table in any of its forms.

    Args:
        values, value, columns, across, out_of, fill: as for `Tabulated`.
        where: what error messages call the table.
        axes: for an array, a dict of the labels along each axis, in order. None by default.

    Returns:
        The table as `Cells`, which later changes to `values` do not affect.
    """
    layout = {"value": value, "columns": columns, "across": across}
    if isinstance(values, HoldsCells):
        if axes or any(option is not None for option in layout.values()):
            cause = f"its {type(values).__name__} has its own axes and value"
            raise InputError(where, cause, "Give them there alone")
        cells = values._table
    elif is_table_file(values):
        frame = frame_in(values, columns, value)
        where = f"{where}, {os.fspath(values)}"
        cells = replace(_read(frame, where, axes or {}, out_of, **layout), source=where)
        _refuse_marks(cells.values, values)
    else:
        cells = _read(values, where, axes or {}, out_of, **layout)
    if out_of is not None:
        numbers = cells.values if is_traced(cells.values) else real_array(cells.values, where)
        scale = positive(out_of, f"{where}(out_of=)")
        cells = replace(cells, values=numbers / scale, out_of=cells.out_of * scale)
    return cells if fill is None else _with_rules(cells, fill, f"{where}(fill=)")


def frame_in(file: Any, columns: Chosen, value: str | None) -> Any:
    """A file's table. Where columns are chosen, nothing in the others can cause an error."""
    chosen = [str(name) for name in listed(columns or ())]
    is_renamed = isinstance(columns, Mapping) and value in columns.values()
    chosen += [] if value is None or is_renamed else [value]
    frame = read_table(file, spellings=chosen, columns=chosen if columns else None).frame
    # If one is missing, the error is to list all that the file has.
    return frame if set(chosen) <= set(frame) else read_table(file).frame


def _refuse_marks(values: Any, file: Any) -> None:
    """Name the line of a value such as ".." or "<5", with which agencies suppress a number."""
    words = set(map(str, values)) if np.asarray(values).dtype.kind in "OU" else ()
    if not (marks := [w for w in words if w and real(w) is None and not re.search("[A-Za-z]", w)]):
        return
    table = read_table(file)
    for row, column in np.argwhere(table.frame.astype(str).isin(marks).to_numpy())[:1]:
        name = table.frame.columns[column]
        cause = f"{name} is {table.frame[name].iloc[row]!r}, which is not a number"
        remedy = "Give a number, or leave the cell empty and give a rule for `fill`"
        raise InputError(table.place_of(row, name), cause, remedy)


def _with_rules(cells: Cells, fill: Rule | Mapping[str, Rule], where: str) -> Cells:
    rules: Mapping[str, Rule] = fill if isinstance(fill, Mapping) else {"": fill}
    for rule in rules.values():
        if rule not in get_args(Rule):
            remedy = f"Use {', '.join(get_args(Rule))}"
            raise InputError(where, f"{rule!r} is no filling rule", remedy)
    if isinstance(fill, Mapping) and (unknown := fill.keys() - cells.labels.keys()):
        axis = min(unknown, key=str)
        remedy = did_you_mean(str(axis), cells.labels, f"Its axes are: {', '.join(cells.labels)}")
        raise InputError(where, f"the table has no axis {axis!r}", remedy)
    return replace(cells, rules={**cells.rules, **rules} if isinstance(fill, Mapping) else rules)


def _read(values: Any, where: str, axes: Mapping[str, Any], out_of: Any, **layout: Any) -> Cells:
    if isinstance(values, Mapping):
        values, axes = _from_mapping(values, axes, where)
    if not hasattr(values, "columns"):
        for name, option in layout.items():
            if option is not None and not (name == "value" and option == _name_of(values)):
                cause = "it has no effect, as only a DataFrame has columns"
                caution(f"{where}({name}=)", cause, "Drop it")
    if is_series(values) and not axes:
        if None in values.index.names:
            raise InputError(where, "the Series' index has no name", "Name it, for example 'age'")
        keys, cells = _rows_as_cells(where, values.to_frame("_value").reset_index(), "_value")
    elif hasattr(values, "columns"):
        table, value = tidied(values, where, axes, **layout)
        if out_of is None and _SCALED.search(str(value)):
            cause = f"its values are headed '{value}', and are taken as they stand"
            caution(where, cause, "Give `out_of`, such as out_of=100_000; or 1 if that is meant")
        keys, cells = _rows_as_cells(where, table, value)
        if out_of == 100:
            _check_percentages(values.attrs, cells, f"{where}(out_of=)")
    else:
        keys, cells = _array_as_cells(where, values, axes)
    labels, ends = on_time_axes(keys, where)
    return Cells(labels, cells, ends, unlabelled=() if axes else _unlabelled(values))


def _check_percentages(about: Mapping[Any, Any], values: Any, where: str) -> None:
    """`about` is what the reader noted of a file."""
    if about.get(PERCENT_SIGNS):
        raise InputError(where, "the file's 5% is read as 0.05 already", "Leave it out")
    if about.get(FROM_WORKBOOK) and np.nanmax(real_array(values, where), initial=0) <= 1:
        cause = "no value is above 1, and a cell that shows 5% is read as 0.05 already"
        caution(where, cause, "If the cells show percent signs, leave it out")


def _name_of(values: Any) -> Any:
    return getattr(values, "name", None)


def _unlabelled(array: Any) -> tuple[str, ...]:
    """The axes of a DataArray that have no labels."""
    return tuple(str(dim) for dim in getattr(array, "dims", ()) if dim not in array.coords)


def _from_mapping(given: Mapping[Any, Any], axes: Any, where: str) -> tuple[Any, dict[str, Any]]:
    """The values and the one axis of {axis: {label: value}}."""
    name, own = next(iter(given.items()), ("", None))
    if axes or len(given) != 1 or not (isinstance(name, str) and hasattr(own, "items")):
        remedy = "Put them under their axis, as in {'age': {'0-64': 0.1, '65+': 0.5}}"
        raise InputError(where, "its values are a mapping", remedy)
    pairs = list(own.items())  # type: ignore[union-attr]
    values = [value for _, value in pairs]
    return jax.numpy.stack(values) if any(map(is_traced, values)) else values, {
        name: [label for label, _ in pairs]
    }


def tidied(
    table: Any,
    where: str,
    axes: Any = None,
    value: str | None = None,
    columns: Chosen = None,
    across: str | None = None,
) -> tuple[Any, Any]:
    """A DataFrame with a row for each cell, and the name of its column of values. One that was
    in that form is returned as it is."""
    names = list(table.columns)
    if len(set(names)) < len(names):
        raise InputError(where, f"a name is used twice in the columns {names}", "Rename one")
    table = with_columns(table, columns, value, where)
    if value is not None and across is not None:
        cause = "a wide table has no one column of values"
        raise InputError(f"{where}(value=)", cause, "Give `value` or `across`")
    value = columns.get(value, value) if isinstance(columns, Mapping) and value else value
    if axes or not names or (value is not None and value not in table.columns):
        cause = f"the table has the columns {names}"
        raise InputError(where, cause, "Name one of them as `value`, and give no axes")
    if value is None:
        table = long_form(table, across, where)
        value = value_column(table, where)
    if value in ("age", "duration", "year"):
        raise InputError(where, f"'{value}' is an axis", "Name the column of values as `value`")
    return table, value


def _rows_as_cells(where: str, table: Any, value: Any) -> tuple[dict[str, NDArray[Any]], Any]:
    keys = {str(name): np.array(table[name]) for name in table.columns if name != value}
    # Other than of ages, an index holds axes only if the columns do not tell the rows apart.
    levels = named_levels(table)
    if levels and not (table.drop(columns=value).duplicated().any() if keys else len(table) > 1):
        levels = [name for name in levels if name in ("age", "duration")]
    keys = {name: np.array(table.index.get_level_values(name)) for name in levels} | keys
    return keys, np.array(table[value])


def _array_as_cells(
    where: str, values: Any, axes: Mapping[str, Any]
) -> tuple[dict[str, NDArray[Any]], Any]:
    if hasattr(values, "dims") and not axes:
        known = (dim for dim in values.dims if dim in values.coords or dim in _COUNTED)
        axes = {str(dim): values[dim].values for dim in known}
        axes |= {dim: axes[dim] + _COUNTED[dim] for dim in _unlabelled(values) if dim in axes}
    else:
        values = aligned(values, axes, where)
    labels = {name: plain_array(keys, f"{where}, axis '{name}'") for name, keys in axes.items()}
    array = values if is_traced(values) else plain_array(values, where).copy()
    shape = tuple(keys.size for keys in labels.values())
    if array.shape != shape:
        cause = f"the values have shape {array.shape} but the axes {list(labels)} make {shape}"
        raise InputError(where, cause, "Give the labels of each axis, in order, as in age=[0, 1]")
    grids = np.meshgrid(*labels.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(labels, grids, strict=True)}, array.ravel()
