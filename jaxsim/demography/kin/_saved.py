"""The lives and links in a people table that was saved, or that a batch kept."""

from __future__ import annotations

import math
from os import PathLike, fspath
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import Column, InputError
from jaxsim.demography._shared.columns import ENDINGS
from jaxsim.demography._shared.rounded_dates import Dates, centred_in_steps
from jaxsim.demography.kin._links import NOBODY, Links
from jaxsim.demography.kin._records import BY_DEATH, Record, causes_of
from jaxsim.io.files import read_table
from jaxsim.kit.inputs import SEX_WORDS, folded, named_levels, number
from jaxsim.kit.people import CAUSE, SEX, UNSTATED, Columns, RowError, refuse_rows
from jaxsim.kit.time import YEAR, unit_days

Saved = pd.DataFrame | str | PathLike  # type: ignore[type-arg]
RunKey = tuple[tuple[str, Any], ...]  # a run's label on each of a batch's axes

RUN_AXES = ("scenario", "draw", "seed")
_OLDEST = 250  # years; beyond this the dates must be in a smaller unit
_ENOUGH_TIES = 20  # events that share their date with another, before dates are taken as rounded
_LONGEST_LULL = 10  # times the mean wait for an event, between the last one and a whole year


@runtime_checkable
class KeptRuns(Protocol):
    """A `jaxsim.batch.Batch`."""

    series: xr.Dataset
    tables: tuple[str, ...]
    failures: Any

    def table(self, name: str) -> pd.DataFrame: ...


class _RunClock(NamedTuple):
    """A run's clock in years, with None for what must be told from its events.

    Attributes:
        unit: of the table's dates, in years.
        rounding: the step to whose start dates were rounded, or 0.
    """

    start: float | None
    end: float | None
    unit: float
    rounding: float | None = None
    step_days: float = np.inf


def is_people_table(table: pd.DataFrame) -> bool:
    """As against an opop."""
    names = {folded(name) for name in (*table.columns, *named_levels(table))}
    return "pid" not in names and bool(names & {"id", "birth", "mother"})


def of_batch(batch: KeptRuns) -> dict[RunKey, Record]:
    if "people" not in batch.tables:
        remedy = (
            "Run it with keep=['people'], and for spouses and in-laws keep=['people', 'unions']"
        )
        raise InputError("Genealogy", "the batch has kept no people", remedy)
    run, ends = batch.series.attrs, batch.series["end"]
    unit = unit_days(run["unit"], "unit") / YEAR
    rounding = run["step_days"] / YEAR * run["whole_steps"]
    unions = _by_run(batch.table("unions")) if "unions" in batch.tables else None
    records = {}
    for key, people in _by_run(batch.table("people"), batch.series["seed"].values).items():
        labels = dict(key)
        end = _in_years(pd.Series([ends.sel(labels).values[()]]), unit, "batch", "end")[0]
        clock = _RunClock(run["start"] * unit, end, unit, rounding, run["step_days"])
        records[key] = _record(people, _unions_of(people, unions), clock, "people")
    if not records:
        raise InputError("Genealogy", "no run of the batch has finished", "See its `failures`")
    return records


def of_saved(
    people: Saved, unions: Saved | None, start: float | None, end: float | None, unit: str | None
) -> dict[RunKey, Record]:
    span = [
        None if date is None else number(date, f"Genealogy({name}=)")
        for name, date in (("start", start), ("end", end))
    ]
    clock = _RunClock(span[0], span[1], unit_days(unit or "year", "Genealogy(unit=)") / YEAR)
    table, lines = _opened(people, "people")
    couples, union_lines = (None, None) if unions is None else _opened(unions, "unions")
    by_run = None if couples is None else _by_run(couples)
    records = {}
    for key, own in _by_run(table).items():
        own_unions = _unions_of(own, by_run)
        try:
            records[key] = _record(own, own_unions, clock, _name_of(people, "people"))
        except RowError as error:
            file, rows = (union_lines, own_unions) if error.table == "unions" else (lines, own)
            if file is None or rows is None:
                raise
            raise InputError(file(rows.index[error.row]), error.cause, error.remedy) from None
    return records


def _name_of(saved: Saved, table: str) -> str:
    return table if isinstance(saved, pd.DataFrame) else fspath(saved)


def _opened(saved: Saved, name: str) -> tuple[pd.DataFrame, Any]:
    """The table; and if it is a file, what gives the place of a row."""
    if isinstance(saved, pd.DataFrame):
        return saved.reset_index(named_levels(saved)).reset_index(drop=True), None
    if not isinstance(saved, str | PathLike):
        cause = f"{name} is a {type(saved).__name__}"
        raise InputError("Genealogy", cause, "Give a Result, a Batch, a DataFrame or a file")
    if fspath(saved).endswith(".nc"):
        raise InputError(saved, "it holds no tables", "Give jaxsim.batch.Batch.open(file)")
    file = read_table(saved)
    return file.frame, file.place_of


def _by_run(table: pd.DataFrame, seeds: Any = None) -> dict[RunKey, pd.DataFrame]:
    """Each run's rows. Where every draw has seeds of its own, they are labelled by their place."""
    axes = [axis for axis in RUN_AXES if axis in table]
    if "seed" not in axes or table.empty:
        return {(): table}
    labels = table[axes].copy()
    if "draw" in axes:
        distinct = labels[["draw", "seed"]].drop_duplicates()
        if distinct["draw"].nunique() > 1 and distinct["seed"].is_unique:
            place = distinct.groupby("draw").cumcount().to_numpy()
            own = place + 1 if seeds is None else seeds[place]
            labels["seed"] = labels["seed"].map(dict(zip(distinct["seed"], own, strict=True)))
    groups = table.groupby([labels[axis] for axis in axes], sort=False, observed=True)
    return {tuple(zip(axes, key, strict=True)): rows for key, rows in groups}


def _unions_of(
    people: pd.DataFrame, unions: dict[RunKey, pd.DataFrame] | None
) -> pd.DataFrame | None:
    """Those of the run that these people are from. It may have formed none."""
    if unions is None:
        return None
    axes = [axis for axis in RUN_AXES if axis in people and "seed" in people]
    some = next(iter(unions.values()))
    if axes != [axis for axis in RUN_AXES if axis in some and "seed" in some] and len(some):
        cause = "one table has a batch's labels, such as `seed`, and the other does not"
        raise InputError("Genealogy(unions=)", cause, "Give both tables of the same runs")
    own = people[axes].iloc[0].tolist() if len(people) else []
    same = (rows for rows in unions.values() if len(rows) and rows[axes].iloc[0].tolist() == own)
    return next(same, some.iloc[:0])


def _record(
    table: pd.DataFrame, unions: pd.DataFrame | None, clock: _RunClock, name: str
) -> Record:
    _need(table, name, ["id", "sex", "birth", "death", "mother"])
    columns: Columns = {n: _ids(table, "people", n) for n in ("id", "mother", "father")}
    links = Links(columns | {"sex": _female(table)}, "people", ("id", "sex", "mother", "father"))
    birth, death = (_in_years(table[n], clock.unit, "people", n) for n in ("birth", "death"))
    refuse_rows("people", np.isnan(birth), "it has no date of birth", "Give one")
    refuse_rows("people", death < birth, "death is before birth", "Correct one of them")
    for parent, rows in (("mother", links.mother), ("father", links.father)):
        later = (rows != NOBODY) & (birth[rows] >= birth)
        refuse_rows("people", later, f"the {parent} was not born before this child", "Correct it")
    came, left = (_moved(table, n, clock.unit) for n in ("immigrated", "emigrated"))
    death = np.fmin(death, left)
    born_here = (links.mother != NOBODY) & np.isnan(came)
    start, end, rounding = _span(np.r_[birth[born_here], death], clock, name)
    if (np.fmin(death, end) - birth).max() > _OLDEST and clock.rounding is None:
        remedy = "Give the `unit` of its dates, such as unit='day'"
        raise InputError(name, f"someone lives for over {_OLDEST} years", remedy)

    def centred(dates: Dates) -> Dates:
        return centred_in_steps(dates, start, rounding) if rounding else dates

    pairs: Columns | None = None
    if unions is not None:
        if len(unions) or len(unions.columns):
            _need(unions, "unions", ["wife", "husband", "start", "end", "ending"])
        unions = unions.reindex(columns=["wife", "husband", "start", "end", "ending"])
        pairs = {
            n: links.ids.follow(_ids(unions, "unions", n), "unions", n) for n in ("wife", "husband")
        }
        dates = [_in_years(unions[n], clock.unit, "unions", n) for n in ("start", "end")]
        refuse_rows("unions", np.isnan(dates[0]), "it has no start", "Give one")
        widowed = np.isin(_codes(unions, "unions", "ending", [*ENDINGS, "emigration"]), BY_DEATH)
        pairs |= {
            "start": centred(dates[0]),
            "parted": centred(np.where(widowed, np.nan, dates[1])),
        }
    causes, cause, left_alive = _causes(table)
    return Record(
        links,
        birth=np.where(born_here, centred(birth), birth),
        aged_from=birth,
        immigrated=came,
        followed_until=centred(death),
        emigrates=~np.isnan(left) | left_alive,
        causes=causes,
        cause=cause,
        unions=pairs,
        start=start,
        end=end,
        year=1.0,
        table=lambda: table,
        step=clock.step_days,
    )


def _need(table: pd.DataFrame, name: str, columns: list[str]) -> None:
    if absent := [column for column in columns if column not in table]:
        remedy = "Give the table as a run with births wrote it"
        raise InputError(name, f"it has no column '{absent[0]}'", remedy)
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(name, f"it has two columns named '{twice}'", "Keep one")


def _ids(table: pd.DataFrame, name: str, column: str) -> NDArray[np.int64]:
    """An empty cell is 0, for nobody."""
    given = table[column] if column in table else pd.Series(0, table.index)
    values = pd.to_numeric(given.where(given.notna() & (given != ""), 0), errors="coerce")
    wrong = ~((values >= 0) & (values % 1 == 0)).to_numpy(bool)
    remedy = "Give a whole number, or 0 for nobody"
    refuse_rows(name, wrong, f"{column} is {{value}}", remedy, value=given.to_numpy())
    return values.to_numpy(np.int64)


def _codes(table: pd.DataFrame, name: str, column: str, labels: list[str]) -> NDArray[np.intp]:
    """Each row's place among some labels, which it may give as that place."""
    places, distinct = pd.factorize(table[column].to_numpy(), use_na_sentinel=False)
    known = {folded(label): code for code, label in enumerate(labels)}
    known |= {word: known[sex] for word, sex in SEX_WORDS.items() if sex in known}
    known |= {form: code for code in range(len(labels)) for form in (f"{code}", f"{code}.0")}
    codes = np.array([known.get(folded(str(each)), -1) for each in distinct], np.intp)[places]
    cause, remedy = f"{column} is {{value}}", f"Write one of {', '.join(labels)}"
    refuse_rows(name, codes < 0, cause, remedy, value=table[column].to_numpy())
    return codes


def _female(table: pd.DataFrame) -> NDArray[np.intp]:
    return _codes(table, "people", "sex", list(SEX.labels))


def _in_years(given: pd.Series[Any], unit: float, name: str, column: str) -> Dates:
    """Numbers in a unit, or calendar dates, as years; NaN for none."""
    if given.dtype.kind != "M":
        given = given.where(given.notna() & (given != ""))
        numbers = pd.to_numeric(given, errors="coerce")
        if numbers.notna().any() or given.isna().all():
            wrong = (given.notna() & ~np.isfinite(numbers)).to_numpy(bool)
            cause, remedy = f"{column} is {{value}}", "Give a date, or nothing for none"
            refuse_rows(name, wrong, cause, remedy, value=given.to_numpy())
            return numbers.to_numpy(float, na_value=np.nan) * unit
        dates = pd.to_datetime(given, errors="coerce", format="ISO8601")
        wrong, remedy = (given.notna() & dates.isna()).to_numpy(), "Write it as in 2020-03-31"
        refuse_rows(name, wrong, f"{column} is {{value}}", remedy, value=given.to_numpy())
        given = dates
    moments = given.to_numpy("M8[s]")
    year = moments.astype("M8[Y]")
    first, last = year.astype("M8[s]"), (year + 1).astype("M8[s]")
    return 1970 + year.astype(np.int64) + (moments - first) / (last - first)


def _moved(table: pd.DataFrame, column: str, unit: float) -> Dates:
    """The dates of a move. A column of that name with no gaps is a user's own flag."""
    if column not in table or table[column].isin([0, 1, "yes", "no"]).all():
        return np.full(len(table), np.nan)
    return _in_years(table[column], unit, "people", column)


def _span(events: Dates, clock: _RunClock, name: str) -> tuple[float, float, float]:
    """The run's start and end, and the step to which it rounded its dates, or 0."""
    events = np.sort(events[~np.isnan(events)])
    start, end, rounding = clock.start, clock.end, clock.rounding
    if not events.size and (start is None or end is None):
        raise InputError(name, "nobody is born or dies in it", "Give its `start` and `end`")
    if rounding is None:
        rounding = _rounding_of(events)
    # The first and the last hundred events show how long a wait for one may be.
    first, last = events[:100], events[-100:]
    if start is None:
        start = _whole_year(first[0], math.floor(first[0] + 1e-6), np.ptp(first) / first.size)
    if end is None:
        latest = last[-1] + rounding
        end = _whole_year(latest, math.ceil(latest - 1e-6), np.ptp(last) / last.size)
    if start > end:
        raise InputError("Genealogy(start=)", f"it is after the end, {end:g}", "Give it in years")
    return start, end, rounding


def _whole_year(date: float, whole: int, wait: float) -> float:
    return float(whole if abs(date - whole) <= _LONGEST_LULL * wait + 1e-6 else date)


def _rounding_of(events: Dates) -> float:
    """The step of a run with `whole_steps`, or of a table in whole years: most of its events
    share their dates, and those lie evenly apart."""
    gaps = np.diff(events)
    steps = gaps[gaps > 1e-6]
    if gaps.size - steps.size < max(_ENOUGH_TIES, gaps.size / 2) or not steps.size:
        return 0.0
    multiples = steps / steps.min()
    is_even = np.abs(multiples - np.rint(multiples)) < 1e-3
    return float(steps[np.rint(multiples) == 1].mean()) if is_even.mean() > 0.9 else 0.0


def _causes(table: pd.DataFrame) -> tuple[list[str], NDArray[np.intp], NDArray[np.bool_]]:
    everyone = {"id": np.zeros(len(table), np.intp)}
    if CAUSE not in table:
        return causes_of(None, everyone)
    given = table[CAUSE].astype("category")
    labels = tuple(dict.fromkeys([*map(str, given.cat.categories), UNSTATED]))
    codes = np.where(given.isna(), labels.index(UNSTATED), given.cat.codes)
    return causes_of(Column(CAUSE, labels=labels), everyone | {CAUSE: codes})
