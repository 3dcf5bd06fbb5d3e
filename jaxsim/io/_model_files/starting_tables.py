"""The starting tables that a model file gives, in a CSV file or inline."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsim.core import Column
from jaxsim.io._files.inputs import Inputs, names_a_table
from jaxsim.io._files.yaml import Entry
from jaxsim.io._model_files.values import Reader


@dataclass(frozen=True)
class StartingTable:
    """Rows for `simulate`, with the place that gave each."""

    entry: Entry
    rows: Any
    place_of: Callable[[int], str]


def read_starting(
    entry: Entry, declared: Sequence[Column], reader: Reader, inputs: Inputs, *, dated: bool
) -> StartingTable:
    """A table whose columns are read as the model declares them. In a `dated` run, those of time
    may hold calendar dates."""
    # Labels are always text, or the labels 1 and 2 would be taken for the codes of others.
    types: dict[str, type] = {"id": float, "age": float}
    types |= {column.name: str if column.labels else float for column in declared}
    times = [column.name for column in declared if dated and column.is_time]
    types = {name: kind for name, kind in types.items() if name not in times}
    if names_a_table(entry):
        table = inputs.table(entry, types)
        return StartingTable(entry, table.frame, table.place_of)
    lists = {name: column.as_list() for name, column in entry.as_mapping().items()}
    first = next(iter(lists.values()), [])
    hints: dict[type | None, Any] = {str: str, float: float | bool | None, None: Any}
    rows = {}
    for name, items in lists.items():
        if len(items) != len(first):
            cause = f"it has {len(items)} values and the first column has {len(first)}"
            raise entry.as_mapping()[name].error(cause, "Give every column one value per row")
        hint = float | datetime.date | None if name in times else hints[types.get(name)]
        values = (reader.read(item, hint) for item in items)
        column = [math.nan if value is None else value for value in values]
        rows[name] = np.array(column, None if name in types else object)
    return StartingTable(entry, rows, lambda row: f"{entry.where}, row {row + 1}")
