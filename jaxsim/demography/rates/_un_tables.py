"""One location's rows in the files of the UN's 2024 revision."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.demography.rates._un_download import SHA256, file_in, is_published
from jaxsim.io.files import Download, FileTable, shown
from jaxsim.kit.inputs import caution

FIRST_YEAR, FIRST_PROJECTED, LAST_YEAR = 1950, 2024, 2100
FIRST_BY_AGE = 2020  # the year from which the UN gives migration by age
YEARS = np.arange(FIRST_YEAR, LAST_YEAR + 1)
# The lower bounds of the bands of age.
DEATH_AGES = np.array([0, 1, *range(5, 101, 5)])
BIRTH_AGES = np.arange(10, 55, 5)
AGES = np.arange(0, 101, 5)

Reals = NDArray[np.float64]
_CODE = "country_code"
_AGAIN = "Run `jaxsim data` and give data='full', or put the UN's file back"
_MOST_THOUSANDS = 1e8


@dataclass(frozen=True)
class UNTables:
    """What the UN publishes for a location. Years run from 1950 to 2100, and men come first.

    Attributes:
        deaths: [five-year periods, sex, DEATH_AGES] per person per year.
        life_expectancy: [years, sex] at birth.
        births: [years, BIRTH_AGES] per woman per year.
        sex_ratio: [years] boys for each girl.
        migrants: [years] net, in people.
        migrants_by_age: [five-year periods from 2020, sex, AGES] net, in people in a period.
        totals: [years from 2024] people on 31 December.
    """

    deaths: Reals
    life_expectancy: Reals
    births: Reals
    sex_ratio: Reals
    migrants: Reals
    migrants_by_age: Reals
    totals: Reals


def altered_in(folder: Path) -> list[str]:
    """The files that are not as the UN published them, with a warning. None may be absent."""
    files = {name: file_in(folder, name) for name in SHA256}
    if absent := [file.name for file in files.values() if not file.is_file()]:
        cause = f"it lacks the UN's file {absent[0]}" if folder.is_dir() else "it is no folder"
        remedy = "Give 'embedded', 'full' to download the files, or a folder from `jaxsim data`"
        raise InputError(f"data={shown(str(folder))}", cause, remedy)
    altered = [file.name for name, file in files.items() if not is_published(file, name)]
    if altered:
        cause = f"{', '.join(altered)} is not as the UN published it, so results may not be theirs"
        caution(folder, cause, _AGAIN)
    return altered


def locations(folder: Path) -> pd.DataFrame:
    """Each location's `code` and `un_name`."""
    table = _opened(folder, "e0F", ["country"]).rows(["country"], [_CODE])
    codes = _numbers(table, [_CODE], np.arange(len(table.frame)), 1, 1e6)[:, 0]
    return pd.DataFrame({"code": codes.astype(int), "un_name": table.frame["country"].to_numpy()})


def read_location(folder: Path, code: int) -> UNTables:
    """Every number is checked against the range in which it makes sense."""

    def by_year(names: Sequence[str], least: float, most: float) -> Reals:
        spans = np.split(YEARS, [FIRST_PROJECTED - FIRST_YEAR]) if len(names) > 1 else [YEARS]
        pairs = zip(names, spans, strict=True)
        return np.concatenate([_values(folder, n, code, own, least, most)[0] for n, own in pairs])

    def by_period(
        name: str, first: int, ages: NDArray[np.int_], least: float, most: float
    ) -> Reals:
        periods = [f"{year}-{year + 5}" for year in range(first, LAST_YEAR, 5)]
        sexes = [_values(folder, f"{name}{s}5", code, periods, least, most, ages).T for s in "MF"]
        return np.stack(sexes, axis=1)

    percent = _values(folder, "percentASFR5", code, YEARS, 0, 100, BIRTH_AGES).T
    if (wrong := np.abs(percent.sum(axis=1) - 100) > 0.5).any():
        cause = f"the shares of location {code} in {YEARS[wrong][0]} do not add up to 100"
        raise InputError(file_in(folder, "percentASFR5"), cause, _AGAIN)
    flows = -_MOST_THOUSANDS, _MOST_THOUSANDS
    projected = YEARS[YEARS >= FIRST_PROJECTED]
    return UNTables(
        deaths=by_period("mx", FIRST_YEAR, DEATH_AGES, 1e-9, 10),
        life_expectancy=np.stack([by_year([f"e0{s}", f"e0{s}proj"], 5, 110) for s in "MF"], 1),
        births=by_year(["tfr", "tfrprojMed"], 0.1, 12)[:, None] * percent / 100 / 5,
        sex_ratio=by_year(["sexRatio"], 0.5, 2),
        migrants=1000 * by_year(["migration", "migrationprojMed"], *flows),
        migrants_by_age=1000 * by_period("migration", FIRST_BY_AGE, AGES, *flows),
        totals=1000 * _values(folder, "popprojMed", code, projected, 1e-3, _MOST_THOUSANDS)[0],
    )


def _opened(folder: Path, name: str, columns: Sequence[str]) -> Download:
    path = file_in(folder, name)
    file = Download(path, lambda names: _CODE in names)
    if absent := [column for column in (_CODE, *columns) if column not in file.names]:
        raise InputError(file.place, f"it has no column '{absent[0]}'", _AGAIN)
    return file


def _values(
    folder: Path,
    name: str,
    code: int,
    headings: Sequence[str] | NDArray[np.int_],
    least: float,
    most: float,
    ages: NDArray[np.int_] | None = None,
) -> Reals:
    """[ages, headings] a location's numbers. A table without ages has one row."""
    columns, labels = [str(heading) for heading in headings], [] if ages is None else ["age"]
    file = _opened(folder, name, [*labels, *columns])
    table = file.rows(labels, [_CODE, *columns], containing=str(code))
    rows = np.flatnonzero(table.frame[_CODE] == code)
    if ages is None:
        is_whole = rows.size == 1
    else:
        bounds = table.frame["age"].iloc[rows].str.extract(r"^(\d+)(?:-\d+|\+)?$")[0].astype(float)
        rows = rows[np.argsort(bounds.to_numpy())]
        is_whole = np.array_equal(np.sort(bounds), ages)
    if not is_whole:
        wanted = "one row" if ages is None else f"one row for each of {ages.size} bands of age"
        raise InputError(table.source, f"it does not have {wanted} for location {code}", _AGAIN)
    return _numbers(table, columns, rows, least, most)


def _numbers(
    table: FileTable, columns: Sequence[str], rows: NDArray[np.intp], least: float, most: float
) -> Reals:
    values = table.frame[list(columns)].to_numpy(float)[rows]
    if (wrong := np.argwhere(~((values >= least) & (values <= most)))).size:
        row, column = wrong[0]
        cause = f"'{columns[column]}' is {values[row, column]:g}, not from {least:g} to {most:g}"
        raise InputError(table.place_of(rows[row], columns[column]), cause, _AGAIN)
    return values
