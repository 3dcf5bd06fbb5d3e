"""A table of rates, laid out as a dense grid of hazards."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.calendar import Calendar
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.units import YEAR
from jaxsim.core._rates.cells import MAX_CELLS, Cells, cell_name
from jaxsim.core._rates.filling import bounds_on, completed, doubt_ages, rule_for, time_axes_of
from jaxsim.core._rates.rate import Probability, Rate, daily_hazards, with_period
from jaxsim.core._rates.strata_labels import strata_of
from jaxsim.core._rates.tabulated import Tabulated

# What a curve's bands measure. The calendar is also an axis of its own beside the other two.
AGE = 0
DURATION = 1
CALENDAR = 2
_CLOCKS = ("age", "duration", "year")


@dataclass(frozen=True)
class Grid:
    """A dense array of hazards by stratum, period and band. It is returned by `as_grid`.

    Attributes:
        axes: the labels of each axis of strata. `day_of_year` is such an axis, and so is `age`, in
            years, if the bands are of duration.
        periods: [periods] start dates in days, or None if only the bands vary with time.
        edges: [bands] lower bounds in days, of which the first is 0.
        clocks: [*axes] what each stratum's bands measure: `AGE`, `DURATION` or `CALENDAR`.
        hazards: [*axes, periods, bands] the hazards per day.
        given: [*axes] whether the table had any cell in the stratum.
        first_band: the lowest bound that was given, in days.
        origin: the date, in days, at which a `CALENDAR` clock reads 0.
        last_band: where the last given band ends, in days. If it is closed, a band of 0 follows.
        dated: whether the periods were given as calendar dates. They are placed as if every year
            had 365.25 days.
        fills: the filling rules of the axes that are people columns.
    """

    axes: dict[str, tuple[Any, ...]]
    periods: NDArray[np.float64] | None
    edges: NDArray[np.float64]
    clocks: NDArray[np.int32]
    hazards: NDArray[np.float64]
    given: NDArray[np.bool_]
    first_band: float
    origin: float
    last_band: float = math.inf
    dated: bool = False
    fills: Mapping[str, str] = field(default_factory=dict)

    @property
    def dates(self) -> NDArray[np.int64]:
        """If it is `dated`: each period's first moment, in seconds since 1970."""
        days = self.origin + self.edges if self.periods is None else self.periods
        return Calendar("even").dates_of(days).astype(np.int64)


def as_grid(rates: Rate | Probability | Tabulated, where: str, *, sparse: bool = False) -> Grid:
    """Arrange a table of rates as a dense array of hazards.

    Args:
        rates: a `Rate`, a `Probability`, or a `Tabulated` that holds one.
        where: what error messages call the table.
        sparse: give a hazard of 0 to a stratum that has no cells. By default that is an error.

    Returns:
        A `Grid` of hazards per day.
    """
    cells, tops = completed(with_period(rates, where)._table, where)
    hazards, (axes, stratum, times) = daily_hazards(cells), _strata_and_times(cells, where)
    clock, band = _bands(times, hazards.size, where)
    origin, years = 0.0, times.get("year")
    if years is not None and np.isnan(years).any():
        raise InputError(where, "a row has no year", "Give every row a year")
    if years is not None and len(times) == 1:
        origin = float(years.min())
        clock, band, years = np.full_like(clock, CALENDAR), years - origin, None
    starts = np.zeros_like(band) if years is None else years
    periods, period = np.unique(starts, return_inverse=True)
    edges = np.unique(np.append(band, 0.0))
    shape = tuple(len(labels) for labels in axes.values())
    strata = int(np.prod(shape, dtype=float))
    if strata * periods.size * edges.size > MAX_CELLS:
        cause = f"its axes {[*axes, *times]} span more than {MAX_CELLS:,} cells"
        raise InputError(where, cause, "Drop the columns that are not axes, or use wider bands")

    def cell_at(s: Any, p: Any, b: Any = None) -> str:
        places = np.unravel_index(s, shape) if shape else ()
        cell = {name: axes[name][i] for name, i in zip(axes, places, strict=True)}
        cell |= {} if years is None else {"year": f"{periods[p]:g}"}
        if b is not None and times:
            cell[_CLOCKS[clocks[s]]] = f"{edges[b] + origin:g}"
        return cell_name(where, cell)

    clocks = np.zeros(strata, np.int32)
    clocks[stratum] = clock
    if (mixed := clocks[stratum] != clock).any():
        row = mixed.argmax()
        raise InputError(cell_at(stratum[row], period[row]), "it mixes clocks", "Use one of them")
    dense = np.zeros((strata, periods.size, edges.size))
    uses = np.zeros(dense.shape, np.int32)
    place = (stratum, period, np.searchsorted(edges, band))
    dense[place] = hazards
    np.add.at(uses, place, 1)
    if (twice := np.argwhere(uses > 1)).size:
        raise InputError(cell_at(*twice[0]), "the cell is given twice", "Keep one row for it")
    given = uses > 0
    # Curves on the same clock share their bands, so that a dropped row cannot pass unseen.
    expected = np.stack([given[clocks == c].any(axis=(0, 1)) for c in range(3)])[clocks, None]
    if sparse:
        expected = expected & given.any(axis=(1, 2), keepdims=True)
    if (missing := np.argwhere(expected & ~given)).size:
        raise InputError(cell_at(*missing[0]), "the cell is missing", "Add a row for it")
    latest = np.maximum.accumulate(np.where(given, np.arange(edges.size), 0), axis=-1)
    dense, last = np.take_along_axis(dense, latest, axis=-1), math.inf
    for own, name in enumerate(_CLOCKS[:CALENDAR]):
        if name in tops and name in times:
            last, (edges, dense) = tops[name], _closed(edges, dense, tops[name], clocks == own)
    if "age" in tops and "age" in axes:
        axes, clocks, dense, given = _with_idle_age(axes, clocks, dense, given, tops["age"])
        shape = tuple(map(len, axes.values()))
    numeric = (name for name, own in axes.items() if isinstance(own[0], int))
    return Grid(
        axes,
        None if years is None else periods * YEAR,
        edges * YEAR,
        clocks.reshape(shape),
        dense.reshape(shape + dense.shape[1:]),
        np.reshape(given.any(axis=(1, 2)), shape),
        band.min() * YEAR,
        origin * YEAR,
        last * YEAR,
        "date" in time_axes_of(cells),
        {name: rule for name in numeric if (rule := rule_for(cells, name))},
    )


def _strata_and_times(cells: Cells, where: str) -> tuple[Any, Any, Any]:
    """The stratum axes, each cell's stratum, and its bounds in years by clock."""
    times = {name: bounds_on(cells, name, where) for name in time_axes_of(cells)}
    keys = {name: own for name, own in cells.labels.items() if name not in times}
    if "age" in times:
        doubt_ages(times["age"], where)
    if "date" in times:
        del times["date"]
        times["year"] = Calendar("even").days_of(cells.labels["date"]) / YEAR
    if "day_of_year" in times:
        keys["day_of_year"] = times.pop("day_of_year")
    both = times.keys() >= {"age", "duration"}
    ages = (
        times.pop("age") if both and not np.isnan(times["age"] + times["duration"]).any() else None
    )
    others = [*times.values(), *([] if ages is None else [ages])]
    axes, stratum = strata_of(keys, cells.values.size, where, others)
    if ages is not None:
        bounds, place = np.unique(ages, return_inverse=True)
        axes["age"], stratum = tuple(bounds.tolist()), stratum * bounds.size + place
    return axes, stratum, times


def _closed(edges: Any, hazards: Any, top: float, strata: Any) -> tuple[Any, Any]:
    """The edges and [strata, periods, bands] hazards, with 0 in some strata from `top` on."""
    wider = np.union1d(edges, [top])
    hazards = hazards[..., np.searchsorted(edges, wider, "right") - 1]
    return wider, np.where(strata[:, None, None] & (wider >= top), 0.0, hazards)


def _with_idle_age(axes: Any, clocks: Any, hazards: Any, given: Any, top: float) -> tuple[Any, ...]:
    """With one more label on `age`, the last stratum axis, from which the hazards are 0."""

    def longer(flat: Any, mode: Any) -> Any:
        by_age = flat.reshape(-1, len(axes["age"]), *flat.shape[1:])
        widths = [(0, 0), (0, 1), *[(0, 0)] * (flat.ndim - 1)]
        return np.pad(by_age, widths, mode).reshape(-1, *flat.shape[1:])

    arrays = longer(clocks, "edge"), longer(hazards, "constant"), longer(given, "edge")
    return axes | {"age": (*axes["age"], top)}, *arrays


def _bands(
    times: Mapping[str, NDArray[np.float64]], size: int, where: str
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """Each cell's clock, and its band's lower bound in years."""
    age, duration = (times.get(name, np.full(size, np.nan)) for name in ("age", "duration"))
    by_age = ~np.isnan(age)
    if not times.keys() & {"age", "duration"}:
        return np.full(size, AGE, np.int32), np.zeros(size)
    if (unclear := by_age != np.isnan(duration)).any():
        at, cause = f"{where}, row {unclear.argmax()}", "it needs an age or a duration"
        raise InputError(at, cause, "Fill one and leave the other empty; or both, in every row")
    return np.where(by_age, AGE, DURATION).astype(np.int32), np.where(by_age, age, duration)
