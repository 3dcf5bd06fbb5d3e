"""The starting tables: checked and coded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._column import Column, Columns
from jaxsim.core._errors import InputError, did_you_mean, refuse_rows
from jaxsim.core._model import Model
from jaxsim.core._table import no_ages
from jaxsim.core._units import YEAR, unit_days, whole

MAX_ROWS = 2**30
_INT32 = 2**31 - 1
MAX_ID = 2**53  # the largest that survives a trip through a float
_DERIVED = ("next_event", "next_outcome")  # in results, and passed over when one is fed back


@dataclass(frozen=True)
class Population:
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
    """Which rows of a starting table are living people."""
    alive = np.isnan(people["death"])
    alive[0] = False
    return alive


def refuse(table: str, bad: NDArray[Any], cause: str, remedy: str, **values: NDArray[Any]) -> None:
    """`refuse_rows` for columns that start with nobody's row."""
    refuse_rows(table, bad[1:], cause, remedy, **{name: v[1:] for name, v in values.items()})


def load(model: Model, people: Any, tables: Mapping[str, Any], start: float) -> Population:
    """Check users' tables against a model that starts at `start` days."""
    layout = {name: columns for name, columns in model.layout if name != "archive"}
    given = {name: _as_columns(name, table) for name, table in tables.items()}
    is_count = isinstance(people, Real)
    count = whole(people, "people", 0, MAX_ROWS - 1) if is_count else 0
    given["people"] = {} if is_count else _as_columns("people", people)
    for extension in model._extensions if is_count else ():
        given["people"] |= extension._founders(count, start)
    for extension in model._extensions:
        extension._amend(given)
    for name in (given.keys() - layout.keys()) | (tables.keys() & {"people"}):
        remedy = did_you_mean(name, layout, "Add the component that owns it, or leave it out")
        raise InputError("tables", f"the model has no table '{name}'", remedy)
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
        age = _numbers("people", "age", given["people"].pop("age"))
        refuse_rows("people", ~(age >= 0), "age is {age}", "Give years from 0 up", age=age)
        given["people"]["birth"] = (start - age * YEAR) / unit
    layout["people"] = tuple(c for c in layout["people"] if not ageless or c.name != "birth")
    coded = {name: _coded(name, layout[name], given[name], ids, unit) for name in layout}
    for name, columns in layout.items():
        for column in (c for c in columns if c.is_time and c.name in coded[name]):
            dates = coded[name][column.name]
            cause = f"{column.name} {{date:g}} is after the run starts at {start / unit:g}"
            if (late := dates > start + 1e-6)[1:].any():
                refuse(name, late, cause, "Correct it, or start later", date=dates / unit)
            np.minimum(dates, start, out=dates)
    people = coded["people"]
    # Where nothing can write to it, one value stands for a whole column and saves its memory.
    never = np.broadcast_to(np.nan, size)
    born = people.setdefault("birth", never)
    died = people.setdefault("death", never if model._closed else never.copy())
    refuse("people", died < born, "death is before birth", "Correct one of the dates")
    for since in (column.since for column in layout["people"] if column.since):
        known = people.get(since)
        people[since] = np.broadcast_to(start, size) if known is None else np.fmin(known, start)
    for component in model.components:
        component.prepare(coded)
    order = None
    if any(extension._pairs for extension in model._extensions):
        order = np.concatenate([[0], 1 + np.lexsort((ids["people"][1:], born[1:]))])
    return Population(coded, ids, order, int(is_alive(people).sum()), numbered, ageless)


def _as_columns(name: str, table: Any) -> Columns:
    if not hasattr(table, "keys"):
        raise InputError(f"{name} table", "it is not a table", "Give a DataFrame or dict of arrays")
    columns = {str(key): np.asarray(table[key]) for key in table if key not in _DERIVED}
    shapes = {key: values.shape for key, values in columns.items()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        remedy = "Give every column one value per row"
        raise InputError(f"{name} table", f"its columns have the shapes {shapes}", remedy)
    return columns


def _numbers(table: str, name: str, values: NDArray[Any]) -> NDArray[np.float64]:
    try:
        if values.dtype.kind in "mM":
            raise TypeError("it holds calendar dates")
        return values.astype(np.float64)
    except (TypeError, ValueError) as error:
        where = f"{table} table, column '{name}'"
        raise InputError(where, f"it is not numeric ({error})", "Give numbers") from None


def whole_numbers(
    table: str, name: str, values: NDArray[Any], low: float, high: float, *, blank: float = np.nan
) -> NDArray[Any]:
    """Checked whole numbers, with `blank` for those missing. Integers are not copied."""
    if values.dtype.kind == "i" and values.size and low <= values.min() and values.max() <= high:
        return values
    numbers = _numbers(table, name, values)
    numbers[np.isnan(numbers)] = blank
    good = (numbers >= low) & (numbers <= high) & (numbers == np.floor(numbers))
    remedy = f"Give a whole number from {low:.0f} to {high:.0f}"
    refuse_rows(table, ~good, f"{name} is {{value:g}}", remedy, value=numbers)
    return numbers.astype(np.int64)


def ids_of(table: str, columns: Columns) -> NDArray[Any]:
    """Each row's id, after nobody's 0."""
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
    """The row that each link points to, among `ids`, which start with nobody's 0."""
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
    for name in sorted(given.keys() - columns.keys() - {"id"}):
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
    if column.labels and values.dtype.kind not in "biuf":
        text = np.strings.lower(np.strings.strip(values.astype(str)))
        codes = np.full(text.size, -1, np.int32)
        for code, label in enumerate(column.labels):
            codes[text == label.lower()] = code
        remedy = f"Use {', '.join(column.labels)}"
        refuse_rows(table, codes < 0, f"{name} is '{{value}}'", remedy, value=values)
        return codes
    if column.link:
        links = whole_numbers(table, name, values, 0, MAX_ID, blank=0)
        return rows_of(table, name, links, ids[column.link], f"the {column.link} table").astype(
            np.int32
        )
    if column.dtype is float:
        numbers = _numbers(table, name, values)
        may_lack = column.default is not None and np.isnan(column.default)
        good = (np.isfinite(numbers) & (numbers >= column.least)) | (np.isnan(numbers) & may_lack)
        least = f" of at least {column.least:g}" if np.isfinite(column.least) else ""
        refuse_rows(table, ~good, f"{name} is {{v}}", f"Give a finite number{least}", v=numbers)
        return numbers * unit if column.is_time else numbers
    codes_up_to = 1 if column.dtype is bool else len(column.labels) - 1
    low, high = (0, codes_up_to) if codes_up_to >= 0 else (max(column.least, -_INT32), _INT32)
    return whole_numbers(table, name, values, low, high).astype(np.int32)
