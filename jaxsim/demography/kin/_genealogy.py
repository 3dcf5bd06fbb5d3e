"""Lives and links from a run, a batch, a saved table or SOCSIM's tables, on one calendar."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsim.core import InputError, Result
from jaxsim.demography._shared.plausibility import doubt_bands
from jaxsim.demography.kin._links import NOBODY, Relation, relation
from jaxsim.demography.kin._records import Record, of_opop, of_result
from jaxsim.demography.kin._saved import (
    KeptRuns,
    RunKey,
    Saved,
    is_people_table,
    of_batch,
    of_saved,
)
from jaxsim.kit.inputs import caution, names_wrong_types, number, plain_array, whole
from jaxsim.kit.time import SLACK, YEAR

_CALENDAR = 1500  # a run that starts in a later year is taken to have real dates


class Genealogy:
    """Everyone who ever lived, with their parents and unions. Its dates are in years.

    One made from a batch holds every run. A measure of it has the batch's `scenario`, `draw` and
    `seed` in front, and `intervals` sums it up.

    Args:
        people: a `Result`; a `Batch` that kept its "people", and for spouses its "unions"; a people
            table of either, as a DataFrame or a CSV, Excel or Parquet file; or a table from
            `read_opop`.
        omar: with an opop, the table from `read_omar`, for spouses and in-laws. It is optional.
        final_year: the calendar year with whose December the run ends. By default dates are the
            run's own, in years.
        last_month: an opop's last simulated month. By default, its latest birth or death.
        unions: with a people table, the run's table of unions. Without it there are no spouses, in-
            laws or step-kin.
        start, end: with a people table, the run's first and last dates, in years. By default they
            are those of its first and last events, or the whole years just beyond them.
        unit: with a people table, the unit of its dates: "day", "week", "month" or, by default,
            "year".

    Attributes:
        start, end: the span in which events are on record.

    >>> people = {"id": [1, 2], "sex": ["female", "male"], "mother": [0, 1]}
    >>> dates = {"birth": [1960, 1990.5], "death": [2011.2, None]}
    >>> Genealogy(pd.DataFrame(people | dates), start=1990, end=2020)
    Genealogy(2 people, years 1990 to 2020)
    """

    start: float
    end: float

    @names_wrong_types
    def __init__(
        self,
        people: Result | KeptRuns | Saved,
        omar: pd.DataFrame | None = None,
        *,
        final_year: int | None = None,
        last_month: int | None = None,
        unions: Saved | None = None,
        start: float | None = None,
        end: float | None = None,
        unit: str | None = None,
    ) -> None:
        of_table = {"unions": unions, "start": start, "end": end, "unit": unit}
        is_opop = isinstance(people, pd.DataFrame) and not is_people_table(people)
        if isinstance(people, Result | KeptRuns):
            _refuse(of_table | {"omar": omar, "last_month": last_month}, "a run has its own")
            records = {(): of_result(people)} if isinstance(people, Result) else of_batch(people)
        elif isinstance(people, pd.DataFrame) and is_opop:
            _refuse(of_table, "it is for a run's people table, and this is an opop")
            records = {(): of_opop(people, omar, last_month)}
        else:
            # The second argument may be the unions, as it is beside an opop.
            unfit = {"last_month": last_month, "omar": None if unions is None else omar}
            _refuse(unfit, "it is for an opop, and this is a run's people table")
            records = of_saved(people, omar if unions is None else unions, start, end, unit)
        self._runs: dict[RunKey, Genealogy] = {}
        if () in records:
            self._hold(records[()], final_year, is_opop)
            return
        for key, record in records.items():
            self._runs[key] = object.__new__(Genealogy)
            self._runs[key]._runs = {}
            self._runs[key]._hold(record, final_year, is_opop)
        self.start = max(run.start for run in self._runs.values())
        self.end = min(run.end for run in self._runs.values())

    def _hold(self, source: Record, final_year: int | None, is_opop: bool) -> None:
        self._table, self._changing = functools.cache(source.table), source.changing
        self._links, self._unions = source.links, source.unions
        origin = 0.0 if final_year is None else source.end
        first = 0 if final_year is None else whole(final_year, "final_year", -1e6, 1e6) + 1

        def in_years(dates: Any, absent: float = np.inf) -> Any:
            return first + (np.where(np.isnan(dates), absent, dates) - origin) / source.year

        self.start = float(in_years(source.start))
        self.end = float(in_years(source.end))
        # With a short step, whole years end at the nearest step, and so perhaps a little early.
        self._leeway = (source.step + 1) / YEAR if source.step <= 7 else 0.0
        is_dated = not is_opop and source.start / source.year > _CALENDAR
        self._has_calendar = is_dated or final_year is not None
        if is_dated and abs(shift := self.end - source.end / source.year) > 0.01:
            cause = f"it moves the run's own dates by {shift:+g} years, to end as {first} begins"
            caution("Genealogy(final_year=)", cause, "Leave it out to keep them")
        # Each is [people]. Ages at risk count from a rounded birth, as they did in the run.
        self._birth, self._aged_from = in_years(source.birth), in_years(source.aged_from)
        self._immigrated = in_years(source.immigrated, -np.inf)
        self._followed_until = in_years(source.followed_until)  # infinite for those still here
        self._death = np.where(source.emigrates, np.inf, self._followed_until)
        self._emigrated = np.where(source.emigrates, self._followed_until, np.inf)
        self._causes, self._cause = source.causes, source.cause
        if source.unions is not None:
            dates = {name: in_years(source.unions[name]) for name in ("start", "parted")}
            self._unions = source.unions | dates
        unexplained = (self._links.mother == NOBODY) & np.isnan(source.immigrated)
        if (unexplained & (source.aged_from > source.start)).any():
            remedy = (
                "If they are immigrants, they count as present from birth, which lowers rates and "
                "alters means of kin"
            )
            caution("Genealogy", "some people with no mother were born after the run began", remedy)

    def __repr__(self) -> str:
        held = f"{len(self._runs):,} runs" if self._runs else f"{self._links.size:,} people"
        return f"Genealogy({held}, years {self.start:g} to {self.end:g})"

    def _date(self, year: float, where: str) -> float:
        date = number(year, where)
        if self.end < date <= self.end + self._leeway:
            return self.end
        if not self.start - SLACK <= date <= self.end + SLACK:
            raise self._outside(f"{date:g} is", where)
        return date

    def _outside(self, subject: str, where: str) -> InputError:
        cause = f"{subject} outside the run, which spans {self.start:g} to {self.end:g}"
        # On a run that has a calendar, another `final_year` would only mislabel its years.
        other = "" if self._has_calendar else ", or give Genealogy the run's `final_year`"
        return InputError(where, cause, f"Give dates within it{other}")

    def _present(self, date: float) -> NDArray[np.bool_]:
        """[people] who is alive and in the population. As in a run's reports, those who arrive at
        the start of a step are not yet counted then."""
        entered = (self._birth <= date + SLACK) & (self._immigrated < date - SLACK)
        return entered & (self._followed_until > date + SLACK)

    @functools.cached_property
    def _depths(self) -> tuple[NDArray[np.int8], NDArray[np.int8]]:
        """[people] generations back to the nearest ancestor whose own parents are not on record;
        and to the nearest such who is an immigrant."""
        links, came = self._links, np.isfinite(self._immigrated)
        abroad = came & ((links.mother == NOBODY) | (links.father == NOBODY))
        return links.depth_to((links.mother == NOBODY) | abroad), links.depth_to(abroad)

    def _spouses(self, date: float) -> Relation:
        """[people, people] partners in unions begun by a date, unless they have since parted."""
        if self._unions is None:
            remedy = (
                "Give `omar` or `unions`, or a run with Unions, whose table a batch must `keep`; "
                "or ask for other kinds"
            )
            raise InputError("Genealogy", "it has no unions, so no spouses or in-laws", remedy)
        unions, size = self._unions, self._links.size
        held = (unions["start"] <= date + SLACK) & (unions["parted"] > date + SLACK)
        wives = relation(unions["husband"][held], unions["wife"][held], (size, size))
        return wives + wives.T


def ages_of(values: Any, where: str) -> NDArray[Any]:
    """The lower bounds of bands of age, in years."""
    bounds = bounds_of(values, where)
    doubt_bands(bounds, where)
    return bounds


def bounds_of(values: Any, where: str, *, least: int = 1) -> NDArray[Any]:
    """Rising numbers of years."""
    bounds = np.atleast_1d(plain_array(values, where)).copy()
    is_numeric = bounds.ndim == 1 and bounds.dtype.kind in "iuf" and np.isfinite(bounds).all()
    if not is_numeric or bounds.size < least or (bounds[1:] <= bounds[:-1]).any():
        raise InputError(where, "they are not rising numbers", f"Give {least} or more, in years")
    return bounds


def _refuse(arguments: dict[str, Any], cause: str) -> None:
    for name in (name for name, value in arguments.items() if value is not None):
        raise InputError(f"Genealogy({name}=)", cause, "Leave it out")


Lives = Genealogy | Result | KeptRuns | Saved


def as_genealogy(lives: Lives, where: str) -> Genealogy:
    if isinstance(lives, Genealogy):
        return lives
    if not isinstance(lives, Result | KeptRuns | Saved):
        cause = f"it was given a {type(lives).__name__}"
        raise InputError(where, cause, "Give Genealogy(result) or Genealogy(opop, omar)")
    return Genealogy(lives)


def checked(lives: Lives, where: str) -> Genealogy:
    """That of one run."""
    if (genealogy := as_genealogy(lives, where))._runs:
        remedy = "Give one run's rows of the batch's people table, without its `seed`"
        raise InputError(where, "it was given many runs", remedy)
    return genealogy
