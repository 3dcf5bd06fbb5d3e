"""The starting tables: checked, coded, and put into a context."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._context import Context
from jaxsim.core._errors import InputError, did_you_mean, refuse_rows
from jaxsim.core._model import IDENTITY, Model
from jaxsim.core._table import Column, Columns
from jaxsim.core._units import YEAR, unit_days

_INT32 = 2**31 - 1
_MAX_ID = 2**53  # the largest that survives a trip through a float
_DERIVED = ("next_event", "next_outcome")  # in results, and passed over when one is fed back


@dataclass(frozen=True)
class Population:
    """Starting tables in the engine's terms.

    Attributes:
        tables: columns with a row 0 for nobody, then the rows in the user's order. Dates are
            in days, labels are codes and links are row numbers.
        ids: by table, the user's id of each row.
        by_birth: the people's rows, oldest first. A person's place here is their engine id.
    """

    tables: dict[str, Columns]
    ids: dict[str, NDArray[np.int64]]
    by_birth: NDArray[np.intp]

    @property
    def alive(self) -> NDArray[np.bool_]:
        return is_alive(self.tables["people"])


def is_alive(people: Columns) -> NDArray[np.bool_]:
    """Which rows of a starting table are living people."""
    return np.isnan(people["death"]) & (np.arange(people["death"].size) > 0)


def refuse(table: str, bad: NDArray[Any], cause: str, remedy: str, **values: NDArray[Any]) -> None:
    """`refuse_rows` for columns that start with nobody's row."""
    refuse_rows(table, bad[1:], cause, remedy, **{name: v[1:] for name, v in values.items()})


def load(model: Model, people: Any, tables: Mapping[str, Any], start: float) -> Population:
    """Check users' tables against a model that starts at `start` days."""
    layout = {name: columns for name, columns in model.layout if name != "archive"}
    for name in tables.keys() - (layout.keys() - {"people"}):
        remedy = did_you_mean(name, layout, "Add the component that owns it, or leave it out")
        raise InputError("tables", f"the model has no table '{name}'", remedy)
    given = {name: _as_columns(name, tables.get(name, {})) for name in layout}
    given["people"] = _as_columns("people", people)
    ids = {name: _ids(name, columns) for name, columns in given.items()}
    unit = unit_days(model.unit, "unit")
    if "age" in given["people"]:
        if "birth" in given["people"]:
            raise InputError("people table", "it has both 'age' and 'birth'", "Keep one")
        age = _numbers("people", "age", given["people"].pop("age"))
        refuse_rows("people", ~(age >= 0), "age is {age}", "Give years from 0 up", age=age)
        given["people"]["birth"] = (start - age * YEAR) / unit
    coded = {name: _coded(name, layout[name], given[name], ids, unit) for name in layout}
    born = coded["people"]["birth"]
    died = coded["people"].setdefault("death", np.full(born.size, np.nan))
    refuse("people", died < born, "death is before birth", "Correct one of the dates")
    for name, columns in layout.items():
        for column in columns:
            if column.is_time and column.name in coded[name]:
                dates = coded[name][column.name]
                cause = f"{column.name} {{date:g}} is after the run starts at {start / unit:g}"
                late = dates > start + 1e-6
                refuse(name, late, cause, "Correct it, or start later", date=dates / unit)
                np.minimum(dates, start, out=dates)
    for component in model.components:
        component.prepare(coded)
    by_birth = np.concatenate([[0], 1 + np.lexsort((ids["people"][1:], born[1:]))])
    return Population(coded, ids, by_birth)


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


def _whole(table: str, name: str, values: NDArray[Any], low: float, high: float) -> NDArray[Any]:
    numbers = _numbers(table, name, values)
    good = (numbers >= low) & (numbers <= high) & (numbers == np.floor(numbers))
    remedy = f"Give a whole number from {low:.0f} to {high:.0f}"
    refuse_rows(table, ~good, f"{name} is {{value:g}}", remedy, value=numbers)
    return numbers.astype(np.int64)


def _ids(table: str, columns: Columns) -> NDArray[np.int64]:
    rows = len(next(iter(columns.values()), ()))
    if "id" not in columns:
        return np.arange(rows + 1)
    ids = _whole(table, "id", columns.pop("id"), 1, _MAX_ID - 1)
    order = np.argsort(ids, kind="stable")
    repeated = np.zeros(rows, bool)
    repeated[order[1:]] = np.diff(ids[order]) == 0
    refuse_rows(table, repeated, "id {id} is used twice", "Give each row its own id", id=ids)
    return np.concatenate([[0], ids])


def rows_of(
    table: str, name: str, links: NDArray[Any], ids: NDArray[np.int64], target: str
) -> NDArray[np.intp]:
    """The row that each link points to, among `ids`, which start with nobody's 0."""
    if not links.any():
        return np.zeros(links.size, np.intp)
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
    for name in sorted(given.keys() - columns.keys()):
        remedy = did_you_mean(name, columns, "Drop it, or declare it in Model(columns=)")
        raise InputError(f"{table} table", f"nothing in the model uses column '{name}'", remedy)
    coded = {}
    for name, column in columns.items():
        if name not in given and column.default is not None:
            continue
        if name not in given and ids[table].size > 1:
            what = "'birth' or 'age'" if name == "birth" else f"'{name}'"
            raise InputError(f"{table} table", f"it has no column {what}", "Add it")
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
        links = _whole(table, name, np.nan_to_num(_numbers(table, name, values)), 0, _MAX_ID)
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
    return _whole(table, name, values, low, high).astype(np.int32)


def populate(ctx: Context, population: Population) -> Context:
    """Fill a blank context. The living take slots, and everyone an id, in order of birth."""
    order, alive = population.by_birth, population.alive
    engine_id = np.empty_like(order)
    engine_id[order] = np.arange(order.size)
    living = np.concatenate([[0], order[alive[order]]])
    slot = np.zeros_like(order)
    slot[living] = np.arange(living.size)
    user_id = population.ids["people"]
    words = (user_id.astype(np.uint32).view(np.int32), user_id >> 32)
    people = {**population.tables["people"], **dict(zip(IDENTITY, words, strict=True))}
    people |= {"_id": engine_id, "_slot": slot, "_changed_at": np.full(order.size, ctx.start)}
    sources = {"people": (people, living), "archive": (people, order)}
    for name, table in ctx.tables.items():
        columns, rows = sources.get(name) or (
            population.tables[name],
            np.arange(population.ids[name].size),
        )
        table = table.replace(size=np.int32(rows.size))
        for column in table.columns:
            if column.name in columns:
                values = columns[column.name][rows[1:]]
                links = {"people": engine_id, "slots": slot}.get(column.link or "")
                table.host_column(column.name)[1:] = values if links is None else links[values]
            elif column.default:
                table.host_column(column.name)[1:] = column.default
        ctx = ctx.with_table(name, table)
    return ctx
