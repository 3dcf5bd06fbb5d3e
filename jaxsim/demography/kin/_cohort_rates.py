"""Rates by age and period, laid along birth cohorts of half a year."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import InputError, Rate
from jaxsim.demography._shared.plausibility import checked
from jaxsim.kit.inputs import SEX_WORDS, folded, real_array
from jaxsim.kit.people import SEX
from jaxsim.kit.rates import AGE, Grid
from jaxsim.kit.tables import cells_from
from jaxsim.kit.time import YEAR

Reals = NDArray[np.float64]
STEP = 0.5  # years


class ByAge(NamedTuple):
    """Yearly rates as [sex, periods, bands], with each period's and each band's start in years."""

    periods: Reals
    edges: Reals
    rates: Reals

    def in_cells(self, ages: int, shift: float = 0.0) -> Reals:
        """[sex, periods, ages] the mean rate in each half year of age, `shift` years older."""
        bounds = np.arange(ages + 1) * STEP - shift
        return self.rates @ overlaps(bounds, self.edges).T

    def along_cohorts(self, middles: Reals, shift: float = 0.0) -> Reals:
        """[sex, cohort, step] the events that a survivor expects in each step.

        The steps have these middles, and each is also a cohort: those who are born in it. During a
        step a cohort spends equal time in two cells of age, of which the first is before birth for
        the newest one.
        """
        size = middles.size
        period = np.maximum(np.searchsorted(self.periods, middles, "right") - 1, 0)
        cells = np.pad(self.in_cells(size, shift), ((0, 0), (0, 0), (2, 0)))
        both = STEP * (cells[..., 1:] + cells[..., :-1]) / 2
        return both[:, period, np.maximum(np.arange(size) - np.arange(size)[:, None] + 1, 0)]

    @property
    def last_age(self) -> float:
        """From which every rate is 0."""
        used = np.flatnonzero(self.rates.any(axis=(0, 1)))
        return float(np.append(self.edges, math.inf)[used[-1] + 1]) if used.size else 0.0


def overlaps(bounds: NDArray[Any], edges: Reals) -> Reals:
    """[cells, bands] the share of each cell, between `bounds`, that lies in each band."""
    tops = np.append(edges[1:], np.inf)
    inside = np.minimum(bounds[1:, None], tops) - np.maximum(bounds[:-1, None], edges)
    return np.maximum(inside, 0) / np.diff(bounds)[:, None]


def by_age(rates: Any, event: str, where: str, sex: str | None = None) -> ByAge:
    """From a `Rate` or `Probability`, or a DataArray of yearly rates.

    Args:
        sex: the only one whose rates are wanted.
    """
    grid = checked(
        Rate(rates, per="year") if isinstance(rates, xr.DataArray) else rates, event, where
    )
    if not isinstance(grid, Grid) or (grid.clocks != AGE).any() or set(grid.axes) - {"sex"}:
        remedy = "Give a table by `age`, and perhaps by `year` and `sex`; simulate any other"
        raise InputError(where, "the matrix method cannot take these rates", remedy)
    hazards = grid.hazards.reshape(-1, *grid.hazards.shape[-2:]) * YEAR
    labels = [SEX_WORDS.get(folded(label)) for label in grid.axes.get("sex", ())]
    for lacking in (own for own in ([sex] if sex else SEX.labels) if labels and own not in labels):
        raise InputError(where, f"it has no rates for the {lacking} sex", "Add them")
    rows = [labels.index(sex or own) if labels else 0 for own in SEX.labels]
    if event == "death" and (grid.first_band > 0 or grid.last_band < math.inf):
        raise InputError(
            where, "it does not cover every age", "Begin at 0, and end in an open band"
        )
    periods = np.array([-np.inf]) if grid.periods is None else grid.periods / YEAR
    return ByAge(periods, grid.edges / YEAR, np.minimum(hazards[rows], 1e3))


def by_year(values: Any, middles: Reals, where: str) -> Reals:
    """[steps] a share that is one number, or a table by `year`."""
    cells = cells_from(values, where)
    cells.check(where, 1e-6, 1 - 1e-6)
    if set(cells.labels) - {"year"}:
        raise InputError(where, "it varies by more than the year", "Give a table by `year`")
    years = real_array(cells.labels.get("year", [0]), where)
    order = np.argsort(years)
    period = np.maximum(np.searchsorted(years[order], middles, "right") - 1, 0)
    return real_array(cells.values, where)[order][period]


def people_in_cells(population: xr.DataArray, dates: Reals, ages: int, where: str) -> Reals:
    """[sex, dates, ages] people in half years of age, linear between a table's years."""
    axes = set(population.dims) if isinstance(population, xr.DataArray) else set()
    if "age" not in axes or axes - {"year", "sex", "age"} or axes - set(population.indexes):
        remedy = "Give a DataArray by `age`, and perhaps by `year` and `sex`, with their labels"
        raise InputError(where, "it is not a population by age", remedy)
    for axis, labels in (("year", [0]), ("sex", list(SEX.labels))):
        population = population if axis in axes else population.expand_dims({axis: labels})
    sexes = [SEX_WORDS.get(folded(label)) for label in population["sex"].values]
    table = population.sortby(["year", "age"]).transpose("sex", "year", "age")
    counts, edges = real_array(table.values, where), real_array(table["age"].values, where)
    if set(sexes) != set(SEX.labels) or edges.size < 2 or not (counts >= 0).all():
        remedy = "Give counts from 0 up, for both sexes and two or more bands of age"
        raise InputError(where, "it is not a whole population", remedy)
    edges = np.append(
        edges, 2 * edges[-1] - edges[-2]
    )  # the last band is as wide as the one before
    density = counts[[sexes.index(sex) for sex in SEX.labels]] / np.diff(edges)
    cells = density @ overlaps(np.arange(ages + 1) * STEP, edges)[:, :-1].T * STEP
    years = real_array(table["year"].values, where)
    shares = np.array([np.interp(dates, years, row) for row in np.eye(years.size)])
    return shares.T @ cells
