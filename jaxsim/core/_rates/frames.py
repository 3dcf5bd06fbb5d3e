"""From a table as people lay it out to one with a row for each cell."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsim.core._base.age_bands import band_of
from jaxsim.core._base.calendar import calendar_date
from jaxsim.core._base.column import listed
from jaxsim.core._base.errors import InputError, did_you_mean
from jaxsim.core._base.labels import SEX_WORDS, folded, position_of
from jaxsim.core._base.user_arrays import named_levels

TIME_AXES = ("age", "duration", "year", "date", "day_of_year")
Chosen = Sequence[str] | Mapping[str, str] | None
_YEAR = re.compile(r"[XxYy]?([12]\d{3}(?: ?[-\u2013] ?[12]\d{3})?)(?:\.0)?")  # R writes X2020
_SAYS_AGE = re.compile(r"age|year|yr|month", re.IGNORECASE)
_VALUES = "value"
_BOTH_SEXES = ("total", "both", "both sexes", "persons", "all")
_OF_FRACTIONS = ("level", "quantile")  # the axes whose labels need not be whole


def with_columns(table: Any, columns: Chosen, value: str | None, where: str) -> Any:
    """Only the chosen columns and that of the values, under any new names."""
    if columns is None:
        return table
    table = table.reset_index(named_levels(table)) if named_levels(table) else table
    names = dict(columns) if isinstance(columns, Mapping) else {n: n for n in listed(columns)}
    if value is not None and value not in (*names, *names.values()):
        names[value] = value
    places = [_place_of(name, table, f"{where}(columns=)") for name in names]
    return table.iloc[:, places].set_axis(list(names.values()), axis=1)


def _place_of(name: Any, table: Any, where: str) -> int:
    header = list(map(str, table.columns))
    if (place := position_of(str(name), header)) is None:
        remedy = did_you_mean(str(name), header, f"Use {', '.join(header)}")
        raise InputError(where, f"the table has no column {name!r}", remedy)
    return place


def long_form(table: Any, across: str | None, where: str) -> Any:
    """A wide table with its values in one last column. Any other is returned as it is.

    Args:
        across: the axis whose labels head the columns. Years, ages, dates and sexes need none.
    """
    table = _without_total(table)
    headers = list(table.columns)
    for axis, spread in _readings(table, across):
        if across is None and not _is_clearly_wide(table, spread, axis):
            continue
        if not spread:
            raise InputError(f"{where}(across=)", "no column holds numbers", "Leave it out")
        kept = [name for name in headers if name not in spread]
        rows = table.reset_index(named_levels(table)) if named_levels(table) else table
        if not (kept or named_levels(table)) and len(table) > 1:
            cause = f"its columns are by {axis}, and its rows have no name"
            raise InputError(where, cause, "Name them, as in table.rename_axis('age')")
        rows = rows.rename(columns=lambda name: _row_axis(name, axis, rows))  # noqa: B023
        ids = [name for name in rows.columns if name not in spread]
        if axis in ids:
            cause = f"'{axis}' is a column, and also runs across the table"
            raise InputError(where, cause, "Drop that column, or give another axis as `across`")
        cells = rows.rename_axis(columns=None).melt(ids, list(spread), axis, _VALUES)
        return cells.assign(**{axis: cells[axis].map(spread).infer_objects()})
    return table


def _without_total(table: Any) -> Any:
    """Agencies print a column for both sexes beside those for men and women."""
    headers = {folded(name): name for name in table.columns}
    if not {SEX_WORDS.get(word) for word in headers} >= {"male", "female"}:
        return table
    totals = [name for word, name in headers.items() if word in _BOTH_SEXES]
    return table.drop(columns=totals) if len(totals) == 1 else table


def _readings(table: Any, across: str | None) -> list[tuple[str, dict[Any, Any]]]:
    """The axes that may run across a table, each with its labels by their columns."""
    headers, named = list(table.columns), across or table.columns.name
    years = {h: _as_year(m[1]) for h in headers if (m := _YEAR.fullmatch(str(h).strip()))}
    ages = {h: h for h in headers if h not in years and band_of(str(h))}
    dates = {h: h for h in headers if calendar_date(h) is not None}
    sexes = {h: SEX_WORDS[folded(h)] for h in headers if folded(h) in SEX_WORDS}
    known = {"year": years, "date": dates, "age": ages, "sex": sexes}
    if not isinstance(named, str):
        rows = {*headers, *named_levels(table)}
        # Numbers and ranges could head columns by anything, such as parity or BMI.
        is_clear = rows & {"year", "date"} or any(_SAYS_AGE.search(str(h)) for h in ages)
        return [(a, own) for a, own in known.items() if a not in rows and (a != "age" or is_clear)]
    if known.get(named):
        return [(named, known[named])]
    numeric = (h for h in headers if h not in TIME_AXES and table[h].dtype.kind in "iuf")
    return [(named, {h: int(h) if str(h).isdecimal() else h for h in numeric})]


def _is_clearly_wide(table: Any, spread: Mapping[Any, Any], axis: str) -> bool:
    """Whether several columns hold values, and no other could."""
    numeric, fractional = _numeric_columns(table)
    if len(spread) < 2 or not set(fractional) | set(numeric[-1:]) <= set(spread):
        return False
    return axis in (*TIME_AXES, "sex") or bool(set(fractional) - {numeric[-1], *_OF_FRACTIONS})


def _numeric_columns(table: Any) -> tuple[list[Any], list[Any]]:
    """Those of numbers that are no axis of time, and those of them that hold fractions."""
    numeric = [n for n in table.columns if n not in TIME_AXES and table[n].dtype.kind in "iuf"]
    values = {name: table[name].to_numpy(float, na_value=np.nan) for name in numeric}
    return numeric, [n for n in numeric if (np.nan_to_num(values[n]) % 1).any()]


def _as_year(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _row_axis(name: Any, across: str, table: Any) -> Any:
    """A first column without a name is the other of age and year."""
    other = {"year": "age", "age": "year"}.get(across)
    return other if name == "row_names" and other and other not in table else name


def value_columns(table: Any, where: str) -> Any:
    """The list of a wide table's columns of values, or else the one of a long table."""
    for axis, spread in _readings(table, None):
        if _is_clearly_wide(table, spread, axis):
            return list(spread)
    return value_column(table, where)


def value_column(table: Any, where: str) -> Any:
    """The last column, unless that can only be an axis and just one other can be the values."""
    last, (numeric, fractional) = table.columns[-1], _numeric_columns(table)
    is_text = last not in numeric and min(table.shape) > 1 and not _has_a_number(table[last])
    if last in TIME_AXES or is_text:
        if len(candidates := fractional or numeric) == 1:
            return candidates[0]
        cause = f"'{last}' is an axis"
        if last not in TIME_AXES:
            cause = f"its last column, '{last}', holds words and not the values"
        raise InputError(
            where, cause, "Name the column of values as `value`, and the axes as `columns`"
        )
    is_stray = len(fractional) == 1 and fractional[0] not in _OF_FRACTIONS and last in numeric
    return fractional[0] if is_stray else last


def _has_a_number(cells: Any) -> bool:
    words = (str(cell).strip() for cell in cells.unique())
    return any(re.fullmatch(r"[+-]?[\d.,]+([eE][+-]?\d+)?|True|False|nan|None", w) for w in words)
