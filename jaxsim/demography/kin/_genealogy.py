"""Lives and links from a run or from SOCSIM's tables, on one calendar."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsim.core import InputError, Result
from jaxsim.core._column import Columns
from jaxsim.core._errors import refuse_rows
from jaxsim.core._units import SLACK, YEAR, number, unit_days, whole
from jaxsim.demography._couples import COHABITANT_DEATH, DEATH
from jaxsim.demography.kin._links import NOBODY, Links, Relation, relation, whole_columns
from jaxsim.demography.socsim._start import REND

_BY_DEATH = [DEATH, COHABITANT_DEATH]


class Genealogy:
    """Everyone who ever lived, with their parents and unions. Its dates are in years.

    Args:
        people: a `Result`, or a table from `read_opop`.
        omar: the table from `read_omar`, for spouses and in-laws.
        final_year: the calendar year with whose December the run ends. By default dates are the
            run's own, in years.
        last_month: an opop's last simulated month. By default, its latest birth or death.

    Attributes:
        start, end: the span in which events are on record.
    """

    def __init__(
        self,
        people: Result | pd.DataFrame,
        omar: pd.DataFrame | None = None,
        *,
        final_year: int | None = None,
        last_month: int | None = None,
    ) -> None:
        if not isinstance(people, Result):
            source = _of_opop(people, omar, last_month)
        elif omar is None and last_month is None:
            source = _of_result(people)
        else:
            cause = "a Result has its own unions and end"
            raise InputError("Genealogy", cause, "Give `omar` and `last_month` only with an opop")
        self._links, (birth, death), unions, (start, end, lag), unit = source
        origin = 0.0 if final_year is None else end
        first = 0 if final_year is None else whole(final_year, "final_year", -1e6, 1e6) + 1

        def in_years(dates: Any) -> Any:
            return first + (dates - origin) / unit

        self.start, self.end = float(in_years(start)), float(in_years(end))
        # Where events are rounded down to their step, they happened half a step later on average.
        # Ages at risk still count from the rounded birth, as they did in the run.
        is_rounded = (self._links.mother != NOBODY) | (not isinstance(people, Result))
        self._birth = in_years(birth + lag * is_rounded)  # [people]
        self._aged_from = in_years(birth)
        self._death = in_years(np.nan_to_num(death, nan=np.inf) + lag)  # infinite for survivors
        self._unions = unions
        if unions is not None:
            self._unions = unions | {n: in_years(unions[n] + lag) for n in ("start", "parted")}
        if ((self._links.mother == NOBODY) & (birth > start)).any():
            text = (
                "some people with no mother were born after the run began. If they are immigrants, "
                "they count as present from birth, which lowers rates and alters means of kin"
            )
            warnings.warn(text, stacklevel=2)

    def __repr__(self) -> str:
        return f"Genealogy({self._links.size:,} people, years {self.start:g} to {self.end:g})"

    def _date(self, year: float, where: str) -> float:
        date = number(year, where)
        if not self.start - SLACK <= date <= self.end + SLACK:
            cause = f"{date:g} is outside the run, which spans {self.start:g} to {self.end:g}"
            raise InputError(where, cause, "Give a date within it, or set `final_year`")
        return date

    def _alive(self, date: float) -> NDArray[np.bool_]:
        return (self._birth <= date + SLACK) & (self._death > date + SLACK)

    def _spouses(self, date: float) -> Relation:
        """[people, people] partners in unions begun by a date, unless they have since parted."""
        if self._unions is None:
            remedy = "Give `omar`, or a run with Unions; or ask for other kinds"
            raise InputError("Genealogy", "it has no unions, so no spouses or in-laws", remedy)
        unions, size = self._unions, self._links.size
        held = (unions["start"] <= date + SLACK) & ~(unions["parted"] <= date + SLACK)
        wives = relation(unions["husband"][held], unions["wife"][held], (size, size))
        return wives + wives.T


# Links; births and deaths; unions; start, end and half a step; and a year. All in the run's unit.
_Source = tuple[Links, Sequence[NDArray[Any]], Columns | None, Sequence[float], float]


def _of_result(result: Result) -> _Source:
    people, run = result.arrays("people"), result.metadata
    for name in ("sex", "birth"):
        if name not in people:
            raise InputError("Genealogy", f"the run's people have no {name}", "Add Fertility")
    people = {name: np.zeros_like(people["id"]) for name in ("mother", "father")} | people
    links = Links(people, "people", ("id", "sex", "mother", "father"))
    unions = None
    if "unions" in result.tables:
        table = result.arrays("unions")
        unions = {n: links.ids.follow(table[n], "unions", n) for n in ("wife", "husband")}
        parted = np.where(np.isin(table["ending"], _BY_DEATH), np.nan, table["end"])
        unions |= {"start": table["start"], "parted": parted}
    unit = unit_days(run["unit"], "unit")
    step, dates = run["step_days"] / unit, (people["birth"], people["death"])
    steps = (np.concatenate([each[each > run["start"]] for each in dates]) - run["start"]) / step
    is_rounded = steps.size and np.abs(steps - np.rint(steps)).max() < 1e-6
    return links, dates, unions, (run["start"], run["end"], step / 2 * is_rounded), YEAR / unit


def _of_opop(table: pd.DataFrame, omar: pd.DataFrame | None, last_month: int | None) -> _Source:
    opop = whole_columns(table, "opop", ("pid", "fem", "mom", "pop", "dob", "dod"))
    links, dob, dod = Links(opop, "opop", ("pid", "fem", "mom", "pop")), opop["dob"], opop["dod"]
    refuse_rows("opop", (dod > 0) & (dod < dob), "dod is before dob", "Correct one of them")
    for name, rows in (("mom", links.mother), ("pop", links.father)):
        later = (rows != NOBODY) & (dob[rows] >= dob)
        refuse_rows("opop", later, f"{name} was not born before this child", "Correct the link")
    last = int(max(dob.max(), dod.max()))
    if last_month is not None:
        last = whole(last_month, "last_month", last)
    # The file does not say when the run began, but nothing happens to founders before then.
    first = np.append(dob[links.mother != NOBODY], dod[dod > 0]).min(initial=last + 1)
    unions = None
    if omar is not None:
        given = whole_columns(omar, "omar", ("wpid", "hpid", "dstart", "dend", "rend"))
        stands = (given["dend"] == 0) | np.isin(given["rend"], REND[_BY_DEATH])
        unions = {
            "wife": links.ids.follow(given["wpid"], "omar", "wpid"),
            "husband": links.ids.follow(given["hpid"], "omar", "hpid"),
            "start": given["dstart"],
            "parted": np.where(stands, np.nan, given["dend"]),
        }
        if not given["wpid"].size and "marid" in table and table["marid"].any():
            remedy = "Check that the result's file was found"
            raise InputError("omar", "it is empty, but people in opop have unions", remedy)
    return links, (dob, np.where(dod == 0, np.nan, dod)), unions, (first, last + 1, 0.5), 12.0


def bounds_of(values: Any, where: str, *, least: int = 1) -> NDArray[Any]:
    """Rising numbers of years."""
    bounds = np.atleast_1d(values)
    is_numeric = bounds.ndim == 1 and bounds.dtype.kind in "iuf" and np.isfinite(bounds).all()
    if not is_numeric or bounds.size < least or (bounds[1:] <= bounds[:-1]).any():
        raise InputError(where, "they are not rising numbers", f"Give {least} or more, in years")
    return bounds


def checked(genealogy: Genealogy, where: str) -> Genealogy:
    if not isinstance(genealogy, Genealogy):
        cause = f"it was given a {type(genealogy).__name__}"
        raise InputError(where, cause, "Give Genealogy(result) or Genealogy(opop, omar)")
    return genealogy
