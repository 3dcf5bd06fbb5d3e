"""Founders with the ages and sexes of a real population."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxsim.core import Column, InputError, Model, Rate, Tabulated
from jaxsim.demography._shared.columns import Demographic, traits
from jaxsim.demography._shared.plausibility import doubt, doubt_grid
from jaxsim.kit.inputs import SEX_WORDS, Values
from jaxsim.kit.people import Columns
from jaxsim.kit.rates import AGE, Grid, as_grid, as_rate
from jaxsim.kit.tables import Numbers, cells_from, check_counts
from jaxsim.kit.time import SAME_DATE, YEAR

_WHERE = "AgeStructure(counts=)"
_OLDEST = 125  # years


def by_age_and_sex(numbers: Rate | Tabulated, where: str) -> Grid:
    """A table of numbers of people, laid out."""
    if not isinstance(numbers := as_rate(numbers), Rate):
        raise InputError(where, "it is not a rate", "Write Rate(table, per='year')")
    check_counts(cells_from(numbers, where), where)
    grid = as_grid(numbers, where)
    if "sex" not in grid.axes or (grid.clocks != AGE).any() or grid.edges.size < 2:
        cause = f"it is not by age and sex, but by {', '.join(map(repr, numbers.cell_labels))}"
        remedy = "Give `sex`, and two or more ages. Name those columns 'sex' and 'age'"
        raise InputError(
            where, cause if numbers.cell_labels else "it is not by age and sex", remedy
        )
    if not np.isfinite(grid.hazards).all():
        raise InputError(where, "a value is infinite", "Give numbers of people")
    doubt_grid(grid, where)
    sexes = tuple(SEX_WORDS.get(label, label) for label in grid.axes["sex"])
    return replace(grid, axes=grid.axes | {"sex": sexes})


class AgeStructure(Demographic):
    """Given a number in place of a table of people, a run starts with these shares of it.

    Each cell gets its share to within one person. Ages are even within a band, and the last
    band is as wide as the one before it.

    Args:
        counts: people by `age` (lower bounds of bands) and `sex`, and perhaps by `year` and further
            people columns, given as for `Rate`. The year is that of the run's start.
        value: the column of counts, as for `Rate`. By default it is the last.
        axes: the labels of an array's axes, in order, as for `Rate`.

    >>> pyramid = AgeStructure([[30, 20], [29, 23]], sex=["male", "female"], age=[0, 40])
    """

    independent = True
    name = "age_structure"
    static = ("_axes",)
    _dates: Any = None  # as a `Grid` has them

    def __init__(self, counts: Numbers, *, value: str | None = None, **axes: Values) -> None:
        try:
            options: Any = axes  # which may be those of any table too
            cells = Rate(counts, per="day", value=value, **options)
        except InputError as error:
            where = error.where.replace("Rate", _WHERE, 1)
            raise InputError(where, error.cause, error.remedy) from None
        grid = by_age_and_sex(cells, _WHERE)
        if "day_of_year" in grid.axes:
            raise InputError(_WHERE, "it varies by season", "Give the people at the run's start")
        if np.count_nonzero(grid.edges >= grid.first_band) < 2:
            raise InputError(_WHERE, "its one age band has no end", "Add a row of 0 where it ends")
        self._axes = tuple(grid.axes.items())
        self._edges = np.append(grid.edges, 2 * grid.edges[-1] - grid.edges[-2]) / YEAR
        if grid.hazards[..., -1].any() and self._edges[-2] <= _OLDEST < self._edges[-1]:
            cause = f"its last band is as wide as the one before, so it ends at {self._edges[-1]:g}"
            doubt(_WHERE, cause, "Add a row of 0 at the age where it ends")
        self._periods = np.array([-np.inf]) if grid.periods is None else grid.periods
        if grid.dated:
            self._dates = grid.dates
        self._people = np.moveaxis(grid.hazards, -2, 0)  # [periods, *axes, bands]

    def bind_to(self, model: Model) -> AgeStructure:
        if self._dates is None:
            return self
        return self.replace(_periods=model.calendar.days_of(self._dates.astype("M8[s]")))

    def columns(self) -> Sequence[Column]:
        return traits(self.reads())

    def reads(self) -> Sequence[str]:
        return [name for name, _ in self._axes]

    def check_model(self, model: Model) -> None:
        for name, labels in self._axes:
            model.column(name).check_case(labels, f"{_WHERE}, axis '{name}'")

    def amend_tables(self, tables: dict[str, Columns], count: int | None, start: float) -> None:
        if count is not None:
            tables["people"] |= self._founders(count, start)

    def _founders(self, count: int, start: float) -> Columns:
        period = np.searchsorted(self._periods, start + SAME_DATE) - 1
        if period < 0 or not self._people[period].any():
            cause = f"it has nobody in the year {start / YEAR:g}"
            raise InputError(_WHERE, cause, "Add that year, or give another `start`")
        counts = self._people[period]
        through = np.cumsum(counts)
        points = (np.arange(count) + 0.5) / max(count, 1) * through[-1]
        cell = np.searchsorted(through, points, "right")
        *strata, band = np.unravel_index(cell, counts.shape)
        left = (through[cell] - points) / counts.ravel()[cell]
        ages = self._edges[band + 1] - np.minimum(left, 1) * np.diff(self._edges)[band]
        pairs = zip(self._axes, strata, strict=True)
        return {"age": ages, **{name: np.array(labels)[at] for (name, labels), at in pairs}}
