"""Lives and links from a run or from SOCSIM's tables, on one calendar."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsim.core import Column, InputError, Result
from jaxsim.demography._shared.columns import COHABITANT_DEATH, DEATH, REND
from jaxsim.demography._shared.plausibility import doubt_bands
from jaxsim.demography._shared.rounded_dates import Dates, centring
from jaxsim.demography.kin._links import NOBODY, Links, Relation, relation, whole_columns
from jaxsim.kit.inputs import (
    SEX_WORDS,
    caution,
    folded,
    names_wrong_types,
    number,
    plain_array,
    whole,
)
from jaxsim.kit.people import (
    CAUSE,
    NOT_DEATHS,
    SEX,
    UNSTATED,
    Columns,
    causes_of_death,
    refuse_rows,
)
from jaxsim.kit.time import SLACK, YEAR, unit_days

_BY_DEATH = [DEATH, COHABITANT_DEATH]
_ANY_CAUSE = "all"
_CALENDAR = 1500  # a run that starts in a later year is taken to have real dates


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

    @names_wrong_types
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
        self._links, self._unions = source.links, source.unions
        origin = 0.0 if final_year is None else source.end
        first = 0 if final_year is None else whole(final_year, "final_year", -1e6, 1e6) + 1

        def in_years(dates: Any, absent: float = np.inf) -> Any:
            return first + (np.where(np.isnan(dates), absent, dates) - origin) / source.year

        self.start, self.end = float(in_years(source.start)), float(in_years(source.end))
        # With a short step, whole years end at the nearest step, and so perhaps a little early.
        step = people.metadata["step_days"] if isinstance(people, Result) else np.inf
        self._leeway = (step + 1) / YEAR if step <= 7 else 0.0
        is_dated = isinstance(people, Result) and source.start / source.year > _CALENDAR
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
        return f"Genealogy({self._links.size:,} people, years {self.start:g} to {self.end:g})"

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

    def _spouses(self, date: float) -> Relation:
        """[people, people] partners in unions begun by a date, unless they have since parted."""
        if self._unions is None:
            remedy = "Give `omar`, or a run with Unions; or ask for other kinds"
            raise InputError("Genealogy", "it has no unions, so no spouses or in-laws", remedy)
        unions, size = self._unions, self._links.size
        held = (unions["start"] <= date + SLACK) & (unions["parted"] > date + SLACK)
        wives = relation(unions["husband"][held], unions["wife"][held], (size, size))
        return wives + wives.T


class _Source(NamedTuple):
    """Dates in the run's unit, or NaN for none. Rounded events are at the middle of their step.

    Attributes:
        emigrates: who ceases to be followed without dying, by ageing out too.
        cause: for each who dies, a place in `causes`.
    """

    links: Links
    birth: Dates
    aged_from: Dates
    immigrated: Dates
    followed_until: Dates
    emigrates: NDArray[np.bool_]
    causes: list[str]
    cause: NDArray[np.intp]
    unions: Columns | None
    start: float
    end: float
    year: float


def _of_result(result: Result) -> _Source:
    people, run = result.arrays("people"), result.metadata
    if "birth" not in people:
        raise InputError("Genealogy", "the run's people have no ages", "Give the founders an `age`")
    declared = {column.name: column for column in result.declared_columns()}
    people["sex"] = _sex_codes(declared.get("sex"), people)
    for name in ("immigrated", "emigrated"):
        if name in people and not declared[name].is_time:  # a user's own flag, not a date
            del people[name]
    people = {name: np.zeros_like(people["id"]) for name in ("mother", "father")} | people
    links = Links(people, "people", ("id", "sex", "mother", "father"))
    centred, never = centring(result), np.full(links.size, np.nan)
    unions: Columns | None = None
    if "unions" in result.tables:
        table = result.arrays("unions")
        unions = {n: links.ids.follow(table[n], "unions", n) for n in ("wife", "husband")}
        parted = np.where(np.isin(table["ending"], _BY_DEATH), np.nan, table["end"])
        unions |= {"start": centred(table["start"]), "parted": centred(parted)}
    causes, cause, left_alive = _causes_of(declared.get(CAUSE), people)
    return _Source(
        links,
        birth=np.where(links.mother == NOBODY, people["birth"], centred(people["birth"])),
        aged_from=people["birth"],
        immigrated=people.get("immigrated", never),  # if rounded, they ran the whole step's risks
        followed_until=centred(people["death"]),
        emigrates=~np.isnan(people.get("emigrated", never)) | left_alive,
        causes=causes,
        cause=cause,
        unions=unions,
        start=run["start"],
        end=run["end"],
        year=YEAR / unit_days(run["unit"], "unit"),
    )


def _sex_codes(column: Column | None, people: Columns) -> NDArray[Any]:
    """[people] 1 for women. A model that declares the column itself can label it in any order."""
    labels = [SEX_WORDS.get(folded(label)) for label in column.labels] if column else [None]
    remedy = "Declare Column('sex', labels=('male', 'female')) in Model(columns=), and give it"
    if None in labels:
        raise InputError("Genealogy", "the run's people have no sex of male or female", remedy)
    if not labels:
        caution("Genealogy", "the run's sex has no labels, so 1 is taken to be female", remedy)
        return people["sex"]
    return np.take([SEX.labels.index(str(label)) for label in labels], people["sex"])


def _causes_of(
    column: Column | None, people: Columns
) -> tuple[list[str], NDArray[np.intp], NDArray[np.bool_]]:
    """The causes of death; [people] each one's place among them; and who left without dying."""
    codes = people.get(CAUSE, np.zeros_like(people["id"]))
    labels = list(column.labels) if column and CAUSE in people else []
    left_alive = np.isin(codes, [k for k, label in enumerate(labels) if label in NOT_DEATHS])
    if UNSTATED not in labels:  # without CausesOfDeath, the column has only `Lifecourse`'s causes
        return [_ANY_CAUSE], np.zeros(codes.size, np.intp), left_alive
    causes = causes_of_death(labels)
    places = np.array([causes.index(label if label in causes else UNSTATED) for label in labels])
    return causes, places[codes], left_alive


def _of_opop(table: pd.DataFrame, omar: pd.DataFrame | None, last_month: int | None) -> _Source:
    opop = whole_columns(table, "opop", ("pid", "fem", "mom", "pop", "dob", "dod"))
    links, dob, dod = Links(opop, "opop", ("pid", "fem", "mom", "pop")), opop["dob"], opop["dod"]
    refuse_rows("opop", (dod > 0) & (dod < dob), "dod is before dob", "Correct one of them")
    for name, rows in (("mom", links.mother), ("pop", links.father)):
        later = (rows != NOBODY) & (dob[rows] >= dob)
        refuse_rows("opop", later, f"{name} was not born before this child", "Correct the link")
    last = int(max(dob.max(), dod.max())) if last_month is None else last_of(opop, last_month)
    # The file does not say when the run began, but nothing happens to founders before then.
    first = np.append(dob[links.mother != NOBODY], dod[dod > 0]).min(initial=last + 1)
    unions = None
    if omar is not None:
        given = whole_columns(omar, "omar", ("wpid", "hpid", "dstart", "dend", "rend"))
        stands = (given["dend"] == 0) | np.isin(given["rend"], REND[_BY_DEATH])
        unions = {
            "wife": links.ids.follow(given["wpid"], "omar", "wpid"),
            "husband": links.ids.follow(given["hpid"], "omar", "hpid"),
            "start": given["dstart"] + 0.5,
            "parted": np.where(stands, np.nan, given["dend"] + 0.5),
        }
        if not given["wpid"].size and "marid" in table and table["marid"].any():
            remedy = "Check that the result's file was found"
            raise InputError("omar", "it is empty, but people in opop have unions", remedy)
    return _Source(
        links,
        birth=dob + 0.5,
        aged_from=dob,
        immigrated=np.full(links.size, np.nan),
        followed_until=np.where(dod == 0, np.nan, dod + 0.5),
        emigrates=np.zeros(links.size, bool),
        causes=[_ANY_CAUSE],
        cause=np.zeros(links.size, np.intp),
        unions=unions,
        start=first,
        end=last + 1,
        year=12.0,
    )


def last_of(opop: Columns, last_month: int) -> int:
    """A user's `last_month`, checked against the latest birth or death."""
    latest = int(max(opop["dob"].max(), opop["dod"].max()))
    last = whole(last_month, "last_month", latest)
    # A thousand people do not go two years without a birth or a death.
    if last - latest >= 24 and np.count_nonzero(opop["dod"] == 0) >= 1000:
        cause = f"it is {last}, but nobody is born or dies after month {latest}"
        caution("last_month", cause, "Give it in SOCSIM's months, not as a year")
    return last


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


def checked(genealogy: Genealogy, where: str) -> Genealogy:
    if not isinstance(genealogy, Genealogy):
        cause = f"it was given a {type(genealogy).__name__}"
        raise InputError(where, cause, "Give Genealogy(result) or Genealogy(opop, omar)")
    return genealogy
