"""The tables at the end of a run, in the user's ids, order and unit."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.column import Column, Columns
from jaxsim.core._base.units import unit_days
from jaxsim.core._model.model import Model
from jaxsim.core._model.work_lists import LAPSE
from jaxsim.core._run.starting_tables import StartingTables
from jaxsim.core._tables.table import Table


def user_ids(population: StartingTables, name: str, size: int) -> NDArray[np.int64]:
    """The user's id for each engine id below `size`. New rows continue from the largest."""
    known = population.ids[name].astype(np.int64)
    if name == "people" and population.order is not None:
        known = known[population.order]
    return np.concatenate([known, known.max() + 1 + np.arange(size - known.size)])[:size]


def final_tables(
    model: Model, population: StartingTables, tables: dict[str, Table]
) -> dict[str, Columns]:
    """Every table as the user sees it. It empties `tables` as it goes."""
    unit = unit_days(model.unit, "unit")
    living = _living(model, tables["people"])
    if "archive" in tables:
        tables["people"] = tables.pop("archive")
    ids = {name: user_ids(population, name, int(table.size)) for name, table in tables.items()}
    founders, order = population.ids["people"].size, np.arange(ids["people"].size)
    if population.order is not None:
        order[population.order] = np.arange(founders)
    if "birth" in tables["people"]:
        # Births within a step are handled in no set order, so number them by date here.
        born = tables["people"].host_column("birth")[founders:]
        order[founders:] = founders + np.argsort(born, kind="stable")
        ids["people"][order[founders:]] = ids["people"][founders:].copy()
    final = {}
    for name in sorted(tables, key=lambda name: name != "people"):
        table = tables.pop(name)
        rows: Any = order[1:] if name == "people" else slice(1, None)
        columns = {"id": ids[name][rows]}
        for column in (c for c in table.columns if c.name in table and c.name[0] != "_"):
            values: NDArray[Any] = table.host_column(column.name).astype(_shown(column))
            if name == "people":
                values[living["_id"]] = living.pop(column.name)
            values = values[rows]
            columns[column.name] = ids[column.link][values] if column.link else values
            if column.is_time:
                values /= unit
        final[name] = columns
    for label in ("next_event", "next_outcome"):
        values = np.full(order.size, -1, np.int32)
        values[living["_id"]] = living.pop(label)
        final["people"][label] = values[order[1:]]
    for name, keys in (log for needs in model.needs for log in needs.logs.items()):
        log = final[name]
        rows = np.lexsort([log[key] for key in reversed(keys)] or [log["id"]])
        log |= {column: values[rows] for column, values in log.items() if column != "id"}
    return final


def _shown(column: Column) -> type:
    return {bool: np.bool_, int: np.int32, float: np.float64}[column.dtype]


def _living(model: Model, people: Table) -> Columns:
    """The columns of the living, with the risk and outcome that each was next due for, or -1."""
    slots = np.flatnonzero(people.host_column("_alive"))
    shown = [name for name in model.archived if name in people and not name.startswith("_")]
    columns = {name: people.host_column(name)[slots] for name in ("_id", *shown)}
    soonest = np.full(slots.size, np.inf)
    risks, outcomes = np.full((2, slots.size), -1, np.int32)
    for k, risk in enumerate(model.risks):
        due, name = people.host_column(f"_due.{risk.name}")[slots], f"_outcome.{risk.name}"
        outcome = people.host_column(name)[slots] if name in people else np.zeros_like(risks)
        first = (due < soonest) & (outcome != LAPSE)
        soonest[first], risks[first], outcomes[first] = due[first], k, outcome[first]
    return {**columns, "next_event": risks, "next_outcome": outcomes}
