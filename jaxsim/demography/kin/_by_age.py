"""Means over the living, by date, age and any columns; and whom those means cover."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxsim.demography.kin._counts import on_record
from jaxsim.demography.kin._genealogy import Genealogy, ages_of, bounds_of
from jaxsim.demography.kin._strata import By, strata
from jaxsim.kit.inputs import caution, listed, number
from jaxsim.kit.time import SLACK

Years = float | Sequence[float]
Reals = NDArray[np.float64]
# For each variable: its axes after `age`, and its [cells, *those axes] values.
Measures = dict[str, tuple[tuple[str, ...], NDArray[Any]]]

_COVERED = "share of the people whom the means are over"
_COVERS = (
    "Where `covered` is below 1, the means leave out those whose kin are not on record because "
    "they, or an ancestor or spouse, immigrated."
)


class LivingAt:
    """The people alive at a date, each in a cell of a table.

    Attributes:
        egos: their rows.
        cell: [egos] each one's flat cell.
        people: [cells] how many each has.
    """

    def __init__(
        self, date: float, egos: NDArray[np.intp], cell: NDArray[np.intp], size: int
    ) -> None:
        self.date, self.egos, self.cell = date, egos, cell
        self.people = np.bincount(cell, minlength=size)

    def sums(self, values: NDArray[Any]) -> NDArray[Any]:
        """[cells, ...] from [egos] or [egos, columns]."""
        columns = values.reshape(self.egos.size, math.prod(values.shape[1:])).T
        sums = [np.bincount(self.cell, column, self.people.size) for column in columns]
        return np.stack(sums, axis=-1).reshape(-1, *values.shape[1:])

    def shares(self, values: NDArray[Any]) -> Reals:
        """The means over everyone in each cell."""
        return ratio(self.sums(values).T, self.people).T

    def known_means(self, values: Reals) -> Reals:
        """The means over those whose value is not NaN."""
        return ratio(self.sums(np.nan_to_num(values)), self.sums(~np.isnan(values)))


class Coverage:
    """Whom the means of some kinds of kin can be over, in each cell.

    That is everyone, if a share `least` of them have all such kin on record. Otherwise it is those
    whose record immigration has not cut, if that share of them have. Otherwise it is nobody: those
    who are furthest from the founders are no fair sample, as their parents were young.

    Args:
        together: treat the kinds as one.

    Attributes:
        included: [egos, kinds] or [egos]; None if it is all or none of each cell.
        people: [cells, kinds] or [cells] how many are included.
    """

    def __init__(
        self, lives: Genealogy, at: LivingAt, names: Sequence[str], least: float, *, together: bool
    ) -> None:
        def whose(*, but_for_founders: bool) -> Any:
            each = on_record(lives, at.date, at.egos, names, but_for_founders=but_for_founders)
            return each.all(axis=1) if together else each

        self._at, least = at, number(least, "complete", 0, 1)
        complete = at.sums(whose(but_for_founders=False))
        self._complete = ratio(complete.T, at.people).T
        everyone = self._complete >= least
        self.included, self.people = None, (everyone.T * at.people).T
        if not np.isfinite(lives._immigrated).any():
            return
        uncut = whose(but_for_founders=True)
        natives = at.sums(uncut)
        self.included = everyone[at.cell] | (ratio(complete, natives) >= least)[at.cell] & uncut
        self.people = at.sums(self.included)
        if ((natives == 0) & ~everyone).T[..., at.people > 0].any():
            cause = (
                "some means are NaN, as immigrants' kin are not on record, which no run-in cures"
            )
            caution("complete", cause, "`complete=0` gives the means of the kin who are on record")
        elif ((self.people > 0).T & (at.people > 2 * self.people.T)).any():
            cause = "some means cover under half of their people, the others' kin being abroad"
            caution("complete", cause, "See `covered`, and compare the means with `complete=0`")

    def means(self, values: NDArray[Any]) -> Reals:
        chosen = values if self.included is None else values * self.included
        return ratio(self._at.sums(chosen), self.people)

    def shares(self, axes: tuple[str, ...]) -> Measures:
        covered = ratio(self.people.T, self._at.people).T
        return {"complete": (axes, self._complete), "covered": (axes, covered)}


def ratio(above: NDArray[Any], below: NDArray[Any]) -> Reals:
    """NaN where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.nan)


def with_sex(by: By, by_sex: bool) -> By:
    if not by_sex:
        return by
    others = by if isinstance(by, Mapping) else dict.fromkeys(() if by is None else listed(by))
    return {"sex": None, **others}


def by_age(
    lives: Genealogy,
    where: str,
    years: Years,
    ages: Sequence[float],
    by: By,
    measure: Callable[[LivingAt], Measures],
    labels: Mapping[str, Any] | None = None,
    about: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """[year, *by, age, ...] what `measure` gives at each date, and the `people` in each cell.

    Args:
        labels: of the measures' own axes.
        about: what each measure is.
    """
    dates, bounds = bounds_of(years, f"{where}(years=)"), ages_of(ages, f"{where}(ages=)")
    for date in dates:
        lives._date(date, f"{where}(years=)")
    groups = strata(lives, by, where, dates[0])
    shape, parts = (*groups.shape, bounds.size), []
    for date in dates.tolist():
        age = date - lives._birth + SLACK
        egos = np.flatnonzero(lives._present(date) & (age >= bounds[0]) & (groups.cell >= 0))
        cell = groups.cell[egos] * bounds.size + np.searchsorted(bounds, age[egos], "right") - 1
        at = LivingAt(date, egos, cell, math.prod(shape))
        parts.append({"people": ((), at.people), **measure(at)})
    variables, names = {}, {"covered": _COVERED, **(about or {})}
    for name, (own, first) in parts[0].items():
        values = np.stack([part[name][1] for part in parts])
        values = values.reshape(dates.size, *shape, *first.shape[1:])
        attrs = {"long_name": names[name]} if name in names else {}
        variables[name] = (("year", *groups.axes, "age", *own), values, attrs)
    coords = {"year": dates.tolist(), **groups.axes, "age": bounds.tolist(), **(labels or {})}
    has_gaps = "covered" in variables and np.isfinite(lives._immigrated).any()
    return xr.Dataset(variables, coords, {"covers": _COVERS} if has_gaps else {})
