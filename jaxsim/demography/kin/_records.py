"""The lives and links on record in a run or in SOCSIM's tables."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsim.core import Column, InputError, Result
from jaxsim.demography._shared.columns import COHABITANT_DEATH, DEATH, REND
from jaxsim.demography._shared.rounded_dates import Dates, centring
from jaxsim.demography.kin._links import NOBODY, Links, whole_columns
from jaxsim.kit.inputs import SEX_WORDS, caution, folded, whole
from jaxsim.kit.people import (
    CAUSE,
    NOT_DEATHS,
    SEX,
    UNSTATED,
    Columns,
    causes_of_death,
    refuse_rows,
)
from jaxsim.kit.time import YEAR, unit_days

BY_DEATH = [DEATH, COHABITANT_DEATH]
_ANY_CAUSE = "all"


class Record(NamedTuple):
    """Dates in the run's unit, or NaN for none. Rounded events are at the middle of their step.

    Attributes:
        emigrates: who ceases to be followed without dying, by ageing out too.
        cause: for each who dies, a place in `causes`.
        year: a year's length in the run's unit.
        table: gives the people with all their columns.
        changing: columns that are known to have changed during the run.
        step: in days, if the run's is known.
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
    table: Callable[[], pd.DataFrame]
    step: float = np.inf
    changing: tuple[str, ...] = ()


def of_result(result: Result) -> Record:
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
        parted = np.where(np.isin(table["ending"], BY_DEATH), np.nan, table["end"])
        unions |= {"start": centred(table["start"]), "parted": centred(parted)}
    causes, cause, left_alive = causes_of(declared.get(CAUSE), people)
    return Record(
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
        table=lambda: result.people,
        step=run["step_days"],
        changing=(
            *(c.name for c in declared.values() if c.since),
            *["group"] * ("moves" in result.tables),
        ),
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


def causes_of(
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


def of_opop(table: pd.DataFrame, omar: pd.DataFrame | None, last_month: int | None) -> Record:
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
        stands = (given["dend"] == 0) | np.isin(given["rend"], REND[BY_DEATH])
        unions = {
            "wife": links.ids.follow(given["wpid"], "omar", "wpid"),
            "husband": links.ids.follow(given["hpid"], "omar", "hpid"),
            "start": given["dstart"] + 0.5,
            "parted": np.where(stands, np.nan, given["dend"] + 0.5),
        }
        if not given["wpid"].size and "marid" in table and table["marid"].any():
            remedy = "Check that the result's file was found"
            raise InputError("omar", "it is empty, but people in opop have unions", remedy)
    return Record(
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
        table=lambda: table,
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
