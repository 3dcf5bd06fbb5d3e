"""What a run returns."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.calendar import as_axis, date_text
from jaxsim.core._base.column import Column, Columns
from jaxsim.core._base.errors import SimulationError
from jaxsim.core._base.reprs import Summarised, output_text, some
from jaxsim.core._base.units import SLACK, unit_days
from jaxsim.core._model.attribution import as_described
from jaxsim.core._model.model import Model
from jaxsim.core._model.output import Output, Recent
from jaxsim.core._run.final_tables import final_tables
from jaxsim.core._run.loop import RunPoint, joined
from jaxsim.core._run.metadata import described
from jaxsim.core._run.periods import is_whole
from jaxsim.core._run.segments import OPEN_STEPS, Course
from jaxsim.core._run.setup import Setup
from jaxsim.core._state.context import Context
from jaxsim.core._state.state import ENDINGS

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

SERIES_FORMAT, DATED_SERIES_FORMAT = 1, 2
SHORT = "short_periods"  # an attribute of `time`: the reports that close a period early


class Result(Summarised):
    """The time series and final tables of one run. It is returned by `simulate`.

    `series` holds the outputs over time, and `people` has a row for each person. Dates are numbers
    in the model's unit, or calendar dates if the run started on one. Print a result to see what it
    holds.

    Attributes:
        seed: the run's seed.
        capacity: the rows allocated to each table by the end. Pass it as the `capacity` of a
            similar run, so that its tables need not grow, which would compile the model again.
        tables: the names that `table` takes.
        metadata: a dict of what was run: the versions, seed, start, end and step, why the run ended
            (`ended_by`), and every parameter (`components`).

    With an illustrative death rate:

    >>> import jaxsim as js
    >>> from jaxsim.demography import Mortality
    >>> model = js.Model(Mortality(js.Rate(0.02, per="year")), step=js.years(1))
    >>> result = js.simulate(model, {"age": [60] * 1000}, js.years(10), start=2020, seed=1)
    >>> result.series["deaths"].sizes["time"]  # the start, and the end of each year
    11
    >>> dead = result.people.dropna(subset="death")
    >>> age_at_death = dead["death"] - dead["birth"]
    >>> bool(age_at_death.between(60, 70).all())
    True
    """

    def __init__(
        self,
        models: Sequence[Model],
        setup: Setup,
        final: list[Context],
        dates: NDArray[np.float64],
        records: Mapping[str, NDArray[Any]],
        ends_short: bool = False,
    ) -> None:
        model, ctx = models[0], final.pop()
        unit = unit_days(model.unit, "unit")
        self.seed, self.capacity = setup.seed, setup.capacities.reached
        self.tables = tuple(name for name, _ in model.layout if name != "archive")
        self._unit, self._dates = model.unit, dates / unit
        self._calendar, self._ends_short = model.calendar if model.dated else None, ends_short
        ended_by = ENDINGS[int(ctx._ending)]
        self.metadata = described(models, self.seed, self._dates, ended_by, setup.facts)
        outputs = setup.facts.outputs.items()
        self._variables = {name: ("time", own, self._dates, records[name]) for name, own in outputs}
        for component in model._extensions:
            for name, (output, days, values) in component.final_outputs(ctx, records).items():
                axis = "time" if days is None else f"time_{component.name}"
                own = self._dates if days is None else days / unit
                self._variables[name] = axis, as_described(model, name, output), own, values
        self._declared = dict(model.layout)
        self._risks = model._risk_names
        tables = dict(ctx.tables)
        self._final: Callable[[], dict[str, Columns]] | None
        self._final = functools.partial(final_tables, model, setup.population, tables)
        snug = all(table.capacity <= 2 * int(table.size) for table in tables.values())
        self._is_compact = ctx._storage.closed and snug

    def _compacted(self) -> Result:
        """For a result that will be kept. Its tables are converted now, unless the engine's own,
        which it holds until then, are about as small."""
        return self if self._is_compact else self._converted()

    def _converted(self) -> Result:
        if self._final is not None:
            self._tables, self._final = self._final(), None
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self._converted())

    def _summary(self) -> tuple[str, Mapping[str, str]]:
        span = f"{self._unit}s {self._dates[0]:g} to {self._dates[-1]:g}"
        if self._calendar is not None:
            span = "{start_date} to {end_date}".format(**self.metadata)
        rows = {name: output_text(output) for name, (_, output, *_) in self._variables.items()}
        _, counted, _, alive = self._variables["population"]
        if alive.any():
            rows["population"] = f"{alive[0]:,.0f} {counted.units} at the start, "
            rows["population"] += f"{alive[-1]:,.0f} at the end"
        rows["(tables)"] = some(self.tables)
        reports = f"{self._dates.size:,} reports" + ", the last period short" * self._ends_short
        return f"Result: seed {self.seed}, {span}, {reports}", rows

    def plot(self, *names: str) -> Figure:
        """Plot outputs against time.

        One run has no interval. To draw one, give several runs to `jaxsim.plot.series`.

        Args:
            names: the outputs to draw. By default, as many as fit.

        Returns:
            A Matplotlib `Figure`.
        """
        from jaxsim.plot import series

        return series(self.series, *names)

    def _shown(self, dates: NDArray[np.float64]) -> NDArray[Any]:
        """Dates in the model's unit, as the user sees them."""
        calendar = self._calendar
        return dates if calendar is None else calendar.dates_of(dates * calendar.unit)

    def _axis(self, dates: NDArray[np.float64]) -> NDArray[Any]:
        return dates if self._calendar is None else as_axis(self._shown(dates))

    def _labelled(self) -> tuple[dict[str, Any], dict[str, Any] | None]:
        """Each variable's values, labels and attributes; and the labels of every axis, if the
        variables agree on them."""
        distinct = {id(dates): dates for _, _, dates, _ in self._variables.values()}
        axes = {key: self._axis(dates) for key, dates in distinct.items()}
        parts = {
            name: _labelled(axis, output, axes[id(dates)], values)
            for name, (axis, output, dates, values) in self._variables.items()
        }
        coords = {axis: labels for _, own, _ in parts.values() for axis, labels in own.items()}
        agree = all(
            labels is coords[axis] or list(labels) == list(coords[axis])
            for _, own, _ in parts.values()
            for axis, labels in own.items()
        )
        return parts, coords if agree else None

    @cached_property
    def series(self) -> xr.Dataset:
        """Every output at each report time, as an xarray Dataset by `time` and its own axes.

        A count of events, such as `deaths`, covers the period that ends at its report. A level,
        such as `population`, is the value at that moment. If the last period is shorter than
        `report_every`, its end is listed in `series["time"].attrs["short_periods"]`.
        """
        import xarray as xr

        layout = SERIES_FORMAT if self._calendar is None else DATED_SERIES_FORMAT
        attrs = {**self.metadata, "jaxsim_format": layout}
        del attrs["components"]
        parts, coords = self._labelled()
        if coords is not None:
            # Aligning would take longer than a small run.
            variables: Any = {n: (list(own), v, about) for n, (v, own, about) in parts.items()}
            series = xr.Dataset(variables, coords, attrs)
        else:
            arrays = (xr.DataArray(v, own, attrs=about) for v, own, about in parts.values())
            aligned = xr.align(*arrays, join="outer")
            series = xr.Dataset(dict(zip(parts, aligned, strict=True)), attrs=attrs)
        for axis, *_ in self._variables.values() if self._calendar is None else ():
            series[axis].attrs["units"] = self._unit
        mark_short(series, series["time"].values[-1:] if self._ends_short else [])
        return series

    @property
    def people(self) -> pd.DataFrame:
        """A DataFrame of everyone who lived: the starting rows in their order, then those added.

        It has `id` and the model's people columns, as they were at death or at the end of the run.
        `death` is missing for the living.
        """
        return self.table("people")

    @property
    def unions(self) -> pd.DataFrame:
        """A DataFrame with a row for every union, in a model that has them."""
        return self.table("unions")

    def table(self, name: str) -> pd.DataFrame:
        """Get one of the run's final tables as a DataFrame.

        Args:
            name: one of `tables`, such as "people".

        Returns:
            A DataFrame in which columns with labels are categorical, and dates are in the same form
            as the run's `start`.
        """
        import pandas as pd

        columns: dict[str, Any] = self.arrays(name)
        for column in (*self._declared[name], Column("next_event", labels=self._risks)):
            if column.labels and column.name in columns:
                labels = pd.Index(column.labels)
                columns[column.name] = pd.Categorical.from_codes(columns[column.name], labels)
            elif column.is_time and column.name in columns:
                columns[column.name] = self._shown(columns[column.name])
        return pd.DataFrame(columns)

    def arrays(self, name: str) -> Columns:
        """Get one of the run's final tables as NumPy arrays.

        Args:
            name: one of `tables`, such as "people".

        Returns:
            An array for each column, by name. Labels are integer codes, and dates are numbers in
            the model's unit.
        """
        if name not in self.tables:
            raise KeyError(f"this run has no table '{name}'; it has {', '.join(self.tables)}")
        return dict(self._converted()._tables[name])

    def declared_columns(self, table: str = "people") -> tuple[Column, ...]:
        """Get the declarations of a table's columns, with their labels and links.

        Args:
            table: one of `tables`. By default, "people".

        Returns:
            A `Column` for each, including the working columns whose names start with `_`.
        """
        return tuple(self._declared[table])


def finished(setup: Setup, course: Course, reached: list[RunPoint]) -> Result:
    """The result of a run. It takes the last point out of `reached`, so that each table is freed
    as the result takes it over."""
    end, step = reached.pop(), float(setup.model.step)
    if course.open_ended and not int(end.ctx._ending):
        remedy = "Give a `duration`, or an `until` that will be met"
        raise SimulationError(f"the run had not ended after {OPEN_STEPS:,} steps. {remedy}.")
    steps = int(end.ctx.step)
    last = max(setup.start + steps * step, float(end.ctx._clock))
    taken = (last - setup.start) / step
    ends_short = not (is_whole(taken) and course.every.ends_at(round(taken)))
    dates = setup.start + course.every.between(0, min(course.ends[-1], steps + 2)) * step
    dates = np.append(dates[dates < last - SLACK * step], last)
    records = {n: np.concatenate([r[: dates.size - 1], r[-1:]]) for n, r in joined(end).items()}
    final = [end.ctx]
    del end
    return Result(course.models, setup, final, dates, records, ends_short)


def mark_short(series: xr.Dataset, ends: Any) -> None:
    """Note the times that close a short period. A file's attribute can hold a date only as text."""
    if (times := np.unique(ends)).size:
        is_dated = times.dtype.kind == "M"
        series["time"].attrs[SHORT] = list(map(date_text, times)) if is_dated else times.tolist()


def short_periods(time: xr.DataArray) -> NDArray[np.bool_]:
    """[times] which of an axis's reports close a short period."""
    return np.isin(time.values, np.array(time.attrs.get(SHORT, []), time.dtype))


def _labelled(
    axis: str, output: Output, dates: NDArray[Any], values: NDArray[Any]
) -> tuple[Any, ...]:
    """A variable's values, labels and attributes."""
    about = {"long_name": output.description, "units": output.units}
    if output.tally:
        about["cell_methods"] = f"{axis}: sum"  # as the CF conventions mark it
    elif isinstance(output, Recent):
        about["covers"] = "the time just before its report"
    coords = {axis: dates, **{name: list(labels) for name, labels in output.coords.items()}}
    return np.diff(values, axis=0, prepend=0) if output.tally else values, coords, about
