"""Warnings of demographic rates and settings that can be run, but are unlikely to be meant."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import Exponential, Gompertz, Model, Probability, Rate
from jaxsim.kit.inputs import caution, is_traced
from jaxsim.kit.rates import AGE, CALENDAR, DURATION, Grid, as_grid, as_rate
from jaxsim.kit.time import OLDEST, SLACK, YEAR

Reals = NDArray[np.float64]

UNSCALED = "Divide rates per 1,000 or per 100,000 by that number"
YEARLY = "If the values are yearly, write per='year'"
USUAL_LIMITS = "limits=(years(-2), years(8))"  # illustrative: fathers are about three years older
AGES = np.arange(100)  # the last axis of what `by_year_of_age` gives
MOST_CHILDREN = 14  # births in a woman's life; no population has come near
MOST_IN_A_MONTH = {"marriage": 0.1, "divorce": 0.02}

# A search for a partner can fail, and people can move with the seasons.
_MOST_IN_A_YEAR = {"marriage": 4, "divorce": 1, "move": 4, "emigration": 1, "conception": 6}
_LONGEST = {AGE: ("age", 200), DURATION: ("duration", 100)}  # years
# Rates differ along these axes by degree. Another may single out a few, such as the very ill.
_OF_EVERYONE = ("sex", "group", "status", "parity", "to", "day_of_year")
_NO_END = (999, 1000, 9999)  # as tables write the end of their last band
_YOUNGEST_MOTHER, _OLDEST_FIRST_BAND = 10, 30  # years: where a band such as 'under 20' may end
_CERTAIN = 1e5  # per year: a rate that stands for a cut-off

_is_vouched_for = ContextVar("is_vouched_for", default=False)


@contextmanager
def vouched_for() -> Iterator[None]:
    """For components made from a .sup file, which has warnings of its own that name its lines;
    or from the UN's data."""
    token = _is_vouched_for.set(True)
    try:
        yield
    finally:
        _is_vouched_for.reset(token)


def doubt(where: str, cause: str, remedy: str) -> None:
    """`caution`, unless the components are `vouched_for`."""
    if not _is_vouched_for.get():
        caution(where, cause, remedy)


def doubt_without_births(model: Model, where: str) -> None:
    """For what acts only at a birth. A user's own component may bring births about."""
    names = [component.name for component in model.components]
    if "fertility" not in names and not model.may_write("mother"):
        doubt(where, "it has no effect, as nobody gives birth", "Add Fertility, or leave it out")


def doubt_bands(edges: NDArray[Any], where: str, clock: int = AGE) -> bool:
    """Warn of bounds, in years, that must be in a smaller unit. Returns whether it did."""
    name, longest = _LONGEST[clock]
    if edges[-1] <= longest + SLACK:
        return False
    cause = f"a band of {name} begins at {edges[-1]:g} years"
    doubt(where, cause, f"Give `{name}` in years: divide months by 12")
    return True


def doubt_grid(grid: Grid, where: str) -> bool:
    """`doubt_bands` for a table. Laying it out has already warned of several impossible ages."""
    edges, clock = grid.edges / YEAR, int(grid.clocks.min())
    if clock == AGE and np.count_nonzero(edges > OLDEST + SLACK) > 1:
        return True
    return clock != CALENDAR and doubt_bands(edges, where, clock)


def by_year_of_age(edges: NDArray[Any], rates: Reals) -> Reals:
    """[..., AGES] the rates in the middle of each year of age, from [..., bands] rates."""
    band = np.searchsorted(edges, AGES + 0.5, "right") - 1
    return np.where(band >= 0, rates[..., band], 0.0)


def doubt_unscaled_deaths(yearly: Reals, where: str, remedy: str = UNSCALED) -> bool:
    """Of [..., AGES] rates. Real ones pass 1 a year only in infancy and among the very old."""
    high = (yearly[..., 1:85] > 1) & (yearly[..., 1:85] < _CERTAIN)
    if (high.sum(axis=-1) < 10).all():
        return False
    *cell, age = np.argwhere(high)[0]
    cause = f"the death rate at age {age + 1} is {yearly[(*cell, age + 1)]:.3g} per person per year"
    doubt(where, cause, remedy)
    return True


def too_deadly(yearly: Reals) -> str:
    """Why one curve of death rates, by `AGES`, is beyond human experience; or "" if it is not.

    In the UN's tables the highest rate is 0.57 at 80, and 0.88 from 85 to 94. Twelve times the
    lowest up to 2020 is above the second. Ages at which death is all but certain close a table.
    """
    is_open = yearly < 25
    life = np.exp(-np.cumsum(yearly)).sum() + 0.5
    oldest = yearly[85:95][is_open[85:95]]
    # War has cut life expectancy to 11 years, but never made the young die as fast as the old.
    is_short = life < (10 if yearly[80] > 2 * yearly[10] else 15)
    if is_short or (is_open[80] and yearly[80] > 0.6) or oldest.sum() > 0.95 * oldest.size:
        dying = -np.expm1(-yearly[80])
        return f"life expectancy is {life:.0f} years, and {dying:.0%} die in a year at 80"
    return ""


def checked(rates: Any, kind: str, where: str, *, sparse: bool = False) -> Any:
    """A table of rates laid out as a `Grid`, after any warning. A hazard is returned as it is.

    Args:
        kind: "death", "birth", "conception" (a birth, among those who are able), "marriage",
            "divorce", "move" or "emigration".
    """
    if isinstance(rates, Gompertz) and kind == "death":
        _doubt_gompertz(rates, where)
    if isinstance(rates, Exponential) and not is_traced(rates.rate):
        _doubt_level(float(rates.rate) * YEAR, kind, "year", False, where)
    if not isinstance(rates := as_rate(rates), Rate | Probability):
        return rates
    grid = as_grid(rates, where, sparse=sparse)
    edges, clock = grid.edges / YEAR, int(grid.clocks.min())
    if round(edges[-1]) not in _NO_END and doubt_grid(grid, where):
        return grid
    special = tuple(k for k, name in enumerate(grid.axes) if name not in _OF_EVERYONE)
    yearly = grid.hazards.min(axis=special).reshape(-1, edges.size) * YEAR
    has_bands = clock != CALENDAR and edges.size > 1
    if kind == "death" and has_bands:
        _doubt_deaths(by_year_of_age(edges, yearly), rates.per, where)
    elif kind in ("birth", "conception") and has_bands:
        is_conditional = kind == "conception" or "parity" in grid.axes
        most = 100 if is_conditional else 20 if "status" in grid.axes else MOST_CHILDREN
        _doubt_births(yearly, edges, most, rates.per, where)
    else:
        _doubt_level(yearly[yearly < _CERTAIN].max(initial=0), kind, rates.per, has_bands, where)
    return grid


def _doubt_deaths(yearly: Reals, per: str, where: str) -> None:
    if doubt_unscaled_deaths(yearly, where, UNSCALED if per == "year" else f"{YEARLY}. {UNSCALED}"):
        return
    if per != "year" and (cause := too_deadly(yearly[np.argmax(yearly[:, 80])])):
        doubt(where, cause, YEARLY)


def _doubt_gompertz(hazard: Gompertz, where: str) -> None:
    level, slope = hazard.level, hazard.slope
    if isinstance(level, float) and slope * YEAR > 0.5:
        cause = f"the death rate doubles every {np.log(2) / slope:.0f} days"
        doubt(where, cause, f"{YEARLY} in `level`, whose period is that of `slope` too")
    elif isinstance(level, float) and level * YEAR > 1:
        doubt(where, f"the death rate is {level * YEAR:.3g} per person per year", UNSCALED)


def _doubt_births(yearly: Reals, edges: Reals, most: float, per: str, where: str) -> None:
    total = (np.where(yearly < _CERTAIN, yearly, 0)[:, :-1] * np.diff(edges)).sum(axis=1).max()
    if total > most + SLACK:
        remedy = UNSCALED if per == "year" else f"{YEARLY}. {UNSCALED}"
        doubt(where, f"the rates add up to {total:,.0f} births a woman", remedy)
    elif yearly[:, 0].any() and _YOUNGEST_MOTHER < edges[1] <= _OLDEST_FIRST_BAND:
        cause = f"its first band is from age 0 to {edges[1]:g}, so infants give birth too"
        doubt(where, cause, "Begin that band where childbearing does, as in '15-19' for 'under 20'")


def _doubt_level(highest: float, kind: str, per: str, has_bands: bool, where: str) -> None:
    cause = f"a rate is {highest:.3g} per person per year"
    if per == "year" and highest > _MOST_IN_A_YEAR.get(kind, 1) + SLACK:
        doubt(where, cause, f"{UNSCALED}, and counts by the people at risk")
    elif per == "month" and has_bands and highest / 12 > MOST_IN_A_MONTH.get(kind, 0.1) + SLACK:
        doubt(where, cause, YEARLY)


def rates_of(grid: Grid, axis: str, label: str) -> Reals | None:
    """The hazards under one label of an axis: None if there is no such axis, and none at all if
    it lacks the label."""
    if axis not in grid.axes:
        return None
    places = [k for k, own in enumerate(grid.axes[axis]) if str(own).lower() == label]
    return grid.hazards.take(np.array(places, np.intp), list(grid.axes).index(axis))
