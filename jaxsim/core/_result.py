"""What a run returns."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._agenda import LAPSE
from jaxsim.core._model import Model
from jaxsim.core._population import Population
from jaxsim.core._table import Column, Columns, Table
from jaxsim.core._units import unit_days

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

SERIES_FORMAT = 1


class Result:
    """The time series and final tables of one run. Dates are in the model's unit.

    Attributes:
        seed: the run's seed.
        capacity: the rows that each table ended with. Pass it to a similar run to save that
            run from growing, and so from compiling again.
    """

    def __init__(
        self,
        model: Model,
        population: Population,
        tables: dict[str, Table],
        seed: int,
        dates: NDArray[np.float64],
        records: Mapping[str, NDArray[Any]],
    ) -> None:
        self.seed = seed
        self.capacity = {name: table.capacity - 1 for name, table in tables.items()}
        self._unit, self._outputs = model.unit, model.outputs
        self._dates, self._records = dates / unit_days(model.unit, "unit"), records
        self._declared = dict(model.layout)
        self._risks = tuple(risk.name for risk in model.risks)
        self._tables = _final_tables(model, population, tables)

    def __repr__(self) -> str:
        rows = ", ".join(f"{len(t['id']):,} {name}" for name, t in self._tables.items())
        span = f"{self._unit}s {self._dates[0]:g} to {self._dates[-1]:g}"
        return f"Result(seed {self.seed}, {span}, {rows})"

    @cached_property
    def series(self) -> xr.Dataset:
        """Every output at each report time. A tally counts the events since the report before."""
        import xarray as xr

        variables = {}
        for name, output in self._outputs.items():
            values = self._records[name]
            variables[name] = xr.DataArray(
                np.diff(values, prepend=0) if output.tally else values,
                {"time": self._dates, **{n: list(labels) for n, labels in output.coords.items()}},
                attrs={"long_name": output.description, "units": output.units},
            )
        aligned = xr.align(*variables.values(), join="outer")
        attrs = {"seed": self.seed, "jaxsim_format": SERIES_FORMAT}
        series = xr.Dataset(dict(zip(variables, aligned, strict=True)), attrs=attrs)
        series["time"].attrs["units"] = self._unit
        return series

    @property
    def people(self) -> pd.DataFrame:
        """Everyone who ever lived: the starting rows in their order, then those added."""
        return self.table("people")

    @property
    def unions(self) -> pd.DataFrame:
        """Every union, in a model that has them."""
        return self.table("unions")

    def table(self, name: str) -> pd.DataFrame:
        """A table by name, with labelled columns as categories."""
        import pandas as pd

        columns: dict[str, Any] = self.arrays(name)
        for column in (*self._declared[name], Column("next_event", labels=self._risks)):
            if column.labels and column.name in columns:
                labels = pd.Index(column.labels)
                columns[column.name] = pd.Categorical.from_codes(columns[column.name], labels)
        return pd.DataFrame(columns)

    def arrays(self, name: str) -> Columns:
        """A table as NumPy arrays, with labelled columns as codes."""
        if name not in self._tables:
            raise KeyError(f"this run has no table '{name}'; it has {', '.join(self._tables)}")
        return dict(self._tables[name])


def user_ids(population: Population, name: str, size: int) -> NDArray[np.int64]:
    """The user's id for each engine id below `size`. New rows continue from the largest."""
    known = population.ids[name]
    known = known[population.by_birth] if name == "people" else known
    return np.concatenate([known, known.max() + 1 + np.arange(size - known.size)])


def _final_tables(
    model: Model, population: Population, tables: dict[str, Table]
) -> dict[str, Columns]:
    """The tables in the user's ids, order and unit. It empties `tables` as it goes."""
    unit = unit_days(model.unit, "unit")
    living = _living(model, tables.pop("people"))
    tables["people"] = tables.pop("archive")
    ids = {name: user_ids(population, name, int(table.size)) for name, table in tables.items()}
    # Births within a step are handled in no set order, so number them by date here.
    founders = population.by_birth.size
    by_date = founders + np.argsort(tables["people"].host_column("birth")[founders:], kind="stable")
    ids["people"][by_date] = ids["people"][founders:].copy()
    final = {}
    for name in sorted(tables, key=lambda name: name != "people"):
        table, rows = tables.pop(name), np.arange(ids[name].size)
        if name == "people":
            rows[population.by_birth], rows[founders:] = np.arange(founders), by_date
        columns = {"id": ids[name][rows[1:]]}
        for column in (c for c in table.columns if not c.name.startswith("_")):
            values = table.host_column(column.name).copy()
            if name == "people":
                values[living["_id"]] = living.pop(column.name)
            values = values[rows[1:]].astype(bool) if column.dtype is bool else values[rows[1:]]
            columns[column.name] = ids[column.link][values] if column.link else values
            if column.is_time:
                values /= unit
        for label in ("next_event", "next_outcome") if name == "people" else ():
            values = np.full(rows.size, -1, np.int32)
            values[living["_id"]] = living.pop(label)
            columns[label] = values[rows[1:]]
        final[name] = columns
    return final


def _living(model: Model, people: Table) -> Columns:
    """The columns of the living, with the risk and outcome that each was next due for, or -1."""
    slots = np.flatnonzero(people.host_column("_alive"))
    shown = [name for name in model.archived if not name.startswith("_")]
    columns = {name: people.host_column(name)[slots] for name in ("_id", *shown)}
    soonest = np.full(slots.size, np.inf)
    risks, outcomes = np.full((2, slots.size), -1, np.int32)
    for k, risk in enumerate(model.risks):
        due, outcome = (people.host_column(f"{c}.{risk.name}")[slots] for c in ("_due", "_outcome"))
        first = (due < soonest) & (outcome != LAPSE)
        soonest[first], risks[first], outcomes[first] = due[first], k, outcome[first]
    return {**columns, "next_event": risks, "next_outcome": outcomes}
