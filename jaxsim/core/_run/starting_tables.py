"""The starting tables: checked and coded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.column import Column, Columns, PlannedColumn
from jaxsim.core._base.errors import InputError, caution, did_you_mean, refuse_rows
from jaxsim.core._base.units import OLDEST, YEAR, unit_days, whole
from jaxsim.core._base.user_arrays import in_years, real_array
from jaxsim.core._model.model import Model
from jaxsim.core._run.dates import date_shown, with_dates_placed
from jaxsim.core._tables.table import no_ages
from jaxsim.core._tables.user_tables import as_columns, check_unused_index, codes_of, holds_labels

MAX_ROWS = 2**30
_INT32 = 2**31 - 1
MAX_ID = 2**53  # the largest that survives a trip through a float


@dataclass(frozen=True)
class StartingTables:
    """Starting tables in the engine's terms.

    Attributes:
        tables: columns with a row 0 for nobody, then the rows in the user's order. Dates are
            in days, labels are codes and links are row numbers.
        ids: by table, the user's id of each row.
        order: the people's row for each engine id, or None if ids are the rows themselves.
        living: how many are alive.
        numbered: the people's ids are 1, 2, 3, ...
        ageless: no ages were given.
    """

    tables: dict[str, Columns]
    ids: dict[str, NDArray[Any]]
    order: NDArray[np.intp] | None
    living: int
    numbered: bool
    ageless: bool


def is_alive(people: Columns) -> NDArray[np.bool_]:
    """Find the living in a starting table of people.

    Args:
        people: the table's columns as `load_tables` gives them, with a row 0 that is nobody.

    Returns:
        [rows] whether each row is a living person.
    """
    alive = np.isnan(people["death"])
    alive[0] = False
    return alive


def refuse(table: str, bad: NDArray[Any], cause: str, remedy: str, **values: NDArray[Any]) -> None:
    """Raise `RowError` for the first bad row of a table whose row 0 is a placeholder.

    A component's `prepare` receives tables in that form. The error gives the user's row number.

    Args:
        table, bad, cause, remedy, values: as for `refuse_rows`, with the placeholder in every
            array.
    """
    refuse_rows(table, bad[1:], cause, remedy, **{name: v[1:] for name, v in values.items()})


def load_tables(
    model: Model, people: Any, tables: Mapping[str, Any], start: float
) -> StartingTables:
    """Check a user's starting tables against a model, and convert them for the engine.

    Args:
        model: the model.
        people: as for `simulate`.
        tables: the components' starting tables, by name. It may be empty.
        start: the date on which the run starts, in days.

    Returns:
        An object whose `tables` holds each table's columns, and whose `ids` holds the user's id of
        each row. Row 0 is a placeholder, dates are in days, labels are codes and links are row
        numbers.
    """
    layout = {name: columns for name, columns in model.layout if name != "archive"}
    if not isinstance(tables, Mapping):
        raise InputError("tables", "it is not a mapping", "Write {'name': table}")
    given = {name: as_columns(name, own, layout.get(name, ())) for name, own in tables.items()}
    is_count = isinstance(people, Real)
    count = whole(people, "people", 0, MAX_ROWS - 1) if is_count else 0
    given["people"] = {} if is_count else as_columns("people", people, layout["people"])
    given = {n: with_dates_placed(model, n, own, layout.get(n, ())) for n, own in given.items()}
    amend(model, given, count if is_count else None, start)
    if unknown := (given.keys() - layout.keys()) | (tables.keys() & {"people"}):
        name = min(unknown, key=str)
        remedy = did_you_mean(name, layout, "Add the component that owns it, or leave it out")
        raise InputError("tables", f"the model has no table '{name}'", remedy)
    for name, table in {**tables, "people": people}.items():
        if name in layout and "id" not in given.get(name, ()):
            linking = ((own, c.name) for own in given for c in layout[own] if c.link == name)
            check_unused_index(name, table, [given[t][c] for t, c in linking if c in given[t]])
    numbered = "id" not in given["people"]
    ids = {name: ids_of(name, given.setdefault(name, {})) for name in layout}
    if is_count:
        ids["people"] = np.arange(count + 1, dtype=np.int32)
    unit, size = unit_days(model.unit, "unit"), ids["people"].size
    ageless = size > 1 and not given["people"].keys() & {"age", "birth"}
    if ageless and any("birth" in component.reads() for component in model.components):
        raise no_ages()
    if "age" in given["people"]:
        if "birth" in given["people"]:
            raise InputError("people table", "it has both 'age' and 'birth'", "Keep one")
        age = in_years(given["people"].pop("age"), "people table, column 'age'", dates=False)
        refuse_rows("people", ~(age >= 0), "age is {age}", "Give years from 0 up", age=age)
        given["people"]["birth"] = (start - age * YEAR) / unit
    layout["people"] = tuple(c for c in layout["people"] if not ageless or c.name != "birth")
    coded = {name: _coded(name, layout[name], given[name], ids, unit) for name in layout}
    for name, columns in layout.items():
        for column in (c for c in columns if c.is_time and c.name in coded[name]):
            if isinstance(column, PlannedColumn):
                continue
            dates = coded[name][column.name]
            if (late := dates > start + 1e-6)[1:].any():
                both = (date_shown(model, each) for each in (dates[1:][late[1:]][0], start))
                date, begins = (text.removeprefix(f"{model.unit} ") for text in both)
                cause = f"{column.name} {date} is after the run starts at {begins}"
                refuse(name, late, cause, "Correct it, or start later")
            np.minimum(dates, start, out=dates)
    people = coded["people"]
    # Where nothing can write to it, one value stands for a whole column and saves its memory.
    never = np.broadcast_to(np.nan, size)
    born = people.setdefault("birth", never)
    died = people.setdefault("death", never if model._closed else never.copy())
    refuse("people", died < born, "death is before birth", "Correct one of the dates")
    _doubt_ages(born[1:], died[1:], start)
    for since in (column.since for column in layout["people"] if column.since):
        known = people.get(since)
        people[since] = np.broadcast_to(start, size) if known is None else np.fmin(known, start)
    for component in model.components:
        component.prepare(coded)
    order = None
    if model._searches:
        order = np.concatenate([[0], 1 + np.lexsort((ids["people"][1:], born[1:]))])
    return StartingTables(coded, ids, order, int(is_alive(people).sum()), numbered, ageless)


def amend(model: Model, given: dict[str, Columns], count: int | None, start: float) -> None:
    """Let components change the starting tables; last, those that own one and so read them all."""
    for extension in sorted(model._extensions, key=lambda each: bool(each.tables())):
        extension.amend_tables(given, count, start)


def _doubt_ages(born: NDArray[np.float64], died: NDArray[np.float64], start: float) -> None:
    """Warn of a table that can be run, but whose ages or deaths cannot be meant."""
    if born.size and born.min() < start - OLDEST * YEAR:
        ages = np.where(np.isnan(died), start - born, 0) / YEAR
        if (rows := np.flatnonzero(ages > OLDEST)).size:
            cause = (
                f"the age is {ages[rows[0]]:g}, and {rows.size:,} of the living are over {OLDEST}"
            )
            remedy = (
                "Give `age` in years, or `birth` and `start` as dates in the model's unit, and "
                "replace any code for an unknown age"
            )
            caution(f"people table, row {rows[0]}", cause, remedy)
    if died.size and not np.isnan(died[0]) and not np.isnan(died).any():
        cause = "everyone has a date of `death`, so nobody is alive"
        caution("people table", cause, "Leave it empty, as NaN, for the living")


def _numbers(table: str, name: str, values: NDArray[Any]) -> NDArray[np.float64]:
    where = f"{table} table, column '{name}'"
    try:
        return real_array(values, where)
    except InputError as error:
        raise InputError(where, f"it is not numeric: {error.cause}", "Give numbers") from None


def whole_numbers(
    table: str, name: str, values: NDArray[Any], low: float, high: float, *, blank: float = np.nan
) -> NDArray[Any]:
    """Checked whole numbers, with `blank` for those missing. Integers are not copied."""
    if values.dtype.kind == "i" and values.size and low <= values.min() and values.max() <= high:
        return values
    numbers = _numbers(table, name, values)
    if values.dtype.kind == "f" and values.dtype.itemsize < 8:
        rounded = abs(numbers) > 2 ** (np.finfo(values.dtype).nmant + 1)
        cause = f"{name} is {{value:.0f}}, which {values.dtype} may have rounded"
        refuse_rows(table, rounded, cause, "Read that column as integers", value=numbers)
    numbers[np.isnan(numbers)] = blank
    good = (numbers >= low) & (numbers <= high) & (numbers == np.floor(numbers))
    remedy = f"Give a whole number from {low:.0f} to {high:.0f}"
    refuse_rows(table, ~good, f"{name} is {{value:g}}", remedy, value=numbers)
    return numbers.astype(np.int64)


def ids_of(table: str, columns: Columns) -> NDArray[Any]:
    """Check a starting table's ids, which must be distinct whole numbers from 1 up.

    Args:
        table: the table's name, for error messages.
        columns: the table as the user gave it. Without an `id` column, its rows are numbered from
            1.

    Returns:
        [rows + 1] a 0 that stands for nobody, and then each row's id.
    """
    rows = len(next(iter(columns.values()), ()))
    if "id" not in columns:
        return np.arange(rows + 1, dtype=np.int32)
    ids = whole_numbers(table, "id", columns["id"], 1, MAX_ID - 1)
    if not (ids[1:] > ids[:-1]).all():
        order = np.argsort(ids, kind="stable")
        repeated = np.zeros(rows, bool)
        repeated[order[1:]] = np.diff(ids[order]) == 0
        refuse_rows(table, repeated, "id {id} is used twice", "Give each row its own id", id=ids)
    return np.concatenate([np.zeros(1, np.int32), ids])


def rows_of(
    table: str, name: str, links: NDArray[Any], ids: NDArray[np.int64], target: str
) -> NDArray[np.intp]:
    """Convert a column of links from ids to row numbers. An unknown id raises `RowError`.

    Args:
        table, name: the table and the column that hold the links, for error messages.
        links: [rows] the ids that are linked to, with 0 for none.
        ids: the ids of the table that is linked to, as `ids_of` gives them.
        target: what error messages call that table.

    Returns:
        [rows] the position of each link in `ids`.
    """
    if not links.any():
        return np.zeros(links.size, np.intp)
    if ids[-1] == ids.size - 1 and np.array_equal(ids, np.arange(ids.size)):
        rows = np.minimum(links.astype(np.intp), ids.size - 1)
    else:
        order = np.argsort(ids, kind="stable")
        rows = order[np.minimum(np.searchsorted(ids[order], links), ids.size - 1)]
    cause = f"{name} is {{id}}, but {target} has no such id"
    refuse_rows(table, ids[rows] != links, cause, "Add that row, or write 0 for none", id=links)
    return rows


def _coded(
    table: str,
    declared: Sequence[Column],
    given: Columns,
    ids: Mapping[str, NDArray[np.int64]],
    unit: float,
) -> Columns:
    columns = {column.name: column for column in declared if not column.name.startswith("_")}
    if unused := given.keys() - columns.keys() - {"id"}:
        name = min(unused)
        remedy = did_you_mean(name, columns, "Drop it, or declare it in Model(columns=)")
        raise InputError(f"{table} table", f"nothing in the model uses column '{name}'", remedy)
    coded = {}
    for name, column in columns.items():
        if name not in given and column.default is not None:
            continue
        if name not in given and ids[table].size > 1:
            raise InputError(f"{table} table", f"it has no column '{name}'", "Add it")
        values = _coded_column(table, column, given.get(name, np.zeros(0)), ids, unit)
        coded[name] = np.concatenate([np.zeros(1, values.dtype), values])
    return coded


def _coded_column(
    table: str,
    column: Column,
    values: NDArray[Any],
    ids: Mapping[str, NDArray[np.int64]],
    unit: float,
) -> NDArray[Any]:
    name = column.name
    if column.labels and holds_labels(table, column, values):
        return codes_of(table, column, values)
    if column.is_time and values.dtype == bool:
        remedy = "Give dates in the model's unit, and NaN for never"
        raise InputError(f"{table} table, column '{name}'", "it holds True and False", remedy)
    if column.link:
        links = whole_numbers(table, name, values, 0, MAX_ID, blank=0)
        rows = rows_of(table, name, links, ids[column.link], f"the {column.link} table")
        return rows.astype(np.int32)
    if column.dtype is float:
        numbers = _numbers(table, name, values)
        remedy = f"Give {column.allowed()}"
        refuse_rows(table, column.misfits(numbers), f"{name} is {{v}}", remedy, v=numbers)
        return numbers * unit if column.is_time else numbers
    codes_up_to = 1 if column.dtype is bool else len(column.labels) - 1
    if column.labels and values.size and values.max() > codes_up_to:
        codes = ", ".join(f"{code} for '{label}'" for code, label in enumerate(column.labels[:5]))
        remedy = f"Give the labels themselves. Codes count from 0: {codes}"
        refuse_rows(table, values > codes_up_to, f"{name} is {{value:g}}", remedy, value=values)
    low, high = (0, codes_up_to) if codes_up_to >= 0 else (max(column.least, -_INT32), _INT32)
    return whole_numbers(table, name, values, low, high).astype(np.int32)
