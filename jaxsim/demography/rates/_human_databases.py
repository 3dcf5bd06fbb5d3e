"""The text files of the Human Mortality Database and the Human Fertility Database."""

from __future__ import annotations

import re
from collections.abc import Collection
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from jaxsim.core import InputError
from jaxsim.demography.rates._published import as_rates, read_rows
from jaxsim.io.files import Download, shown
from jaxsim.kit.inputs import caution, names_wrong_types
from jaxsim.kit.people import SEX

_POPULATION = ("code", "popname")  # the column that tells countries apart in a pooled file
# These have the columns of period rates, so only the title gives them away.
_OTHER_TABLES = re.compile(r"cohort|deaths \(|exposure|population size|lexis triangle", re.I)


@names_wrong_types
def read_hmd(
    *paths: str | PathLike[str], country: str | None = None, years: tuple[int, int] | None = None
) -> xr.DataArray:
    """Read period death rates from files of the Human Mortality Database.

    Args:
        paths: an `Mx` file, or the life tables `fltper` and `mltper` together.
        country: the code to take from a file of several populations. Without it, a file must have
            one.
        years: the first and last year to keep. By default all are kept.

    Returns:
        Deaths per person per year, by `year`, `sex` and `age`.

    >>> from pathlib import Path
    >>> rows = [f"2020 {age} 0.004 0.005" for age in ("0", "1-4", "5+")]
    >>> _ = Path("Mx.txt").write_text("\\n".join(["Year Age Female Male", *rows]))
    >>> read_hmd("Mx.txt").sel(year=2020, sex="male", age=1).item()
    0.005
    """
    if not paths:
        raise InputError("read_hmd", "it was given no file", "Give one, such as Mx_1x1.txt")
    parts, places = [], {}
    for path in map(Path, paths):
        title, rows = _read(path, ("mx", *SEX.labels), country, "Mx, fltper or mltper")
        if place := _place(title, rows):
            places[place.casefold()] = shown(place)
        if "mx" not in rows:
            sexes = [sex for sex in SEX.labels if sex in rows]
            parts += [rows.assign(sex=sex, rate=rows[sex]) for sex in sexes]
            continue
        sexes = [sex for sex in SEX.labels if re.search(rf"\b{sex}s?\b", title, re.I)]
        if len(sexes) != 1:
            remedy = "Give fltper and mltper, each with its first line"
            raise InputError(path, "its title does not name one sex", remedy)
        parts.append(rows.assign(sex=sexes[0], rate=rows["mx"]))
    rates = as_rates(pd.concat(parts), "death_rate", years)
    if len(places) > 1:
        cause = f"the files are for {' and '.join(places.values())}"
        caution("read_hmd", cause, "Give those of one population")
    return rates


def _place(title: str, rows: pd.DataFrame) -> str:
    """The population that a file is about: its code, or the start of its title. "" if unknown."""
    if columns := [name for name in _POPULATION if name in rows]:
        return str(rows[columns[0]].iloc[0])
    match = re.match(r'[\s"]*([^,"]+),', title)
    return match[1].strip() if match else ""


@names_wrong_types
def read_hfd(
    path: str | PathLike[str], *, country: str | None = None, years: tuple[int, int] | None = None
) -> xr.DataArray:
    """Read period birth rates from a file of the Human Fertility Database.

    The ages 12- and 55+ each count as one year of age.

    Args:
        path: an `asfrRR` file.
        country, years: as for `read_hmd`.

    Returns:
        Births per woman per year, by `year` and `age`, ending in a band of 0.

    >>> from pathlib import Path
    >>> rows = [f"2020 {age} 0.05" for age in range(15, 50)]
    >>> _ = Path("asfrRR.txt").write_text("\\n".join(["Year Age ASFR", *rows]))
    >>> read_hfd("asfrRR.txt").sel(year=2020, age=30).item()
    0.05
    """
    _, rows = _read(Path(path), ("asfr",), country, "asfrRR")
    return as_rates(rows.assign(rate=rows["asfr"]), "birth_rate", years)


def _read(
    path: Path, values: Collection[str], country: str | None, wanted: str
) -> tuple[str, pd.DataFrame]:
    """A file's title, and one population's rows."""

    def is_header(names: list[str]) -> bool:
        return {"year", "age"} <= set(names) and not set(names).isdisjoint(values)

    file = Download(path, is_header, blanks=True)
    for place, text in file.title:
        if other := _OTHER_TABLES.search(text):
            cause = f"the title says {shown(other[0].strip(' ('))}, so these are not period rates"
            raise InputError(place, cause, f"Give the file {wanted}")
    if not file.names:
        cause = f"no line names the columns Year, Age and {' or '.join(values)}"
        raise InputError(path, cause, f"Give the file {wanted}, as downloaded")
    if "cohort" in file.names:
        raise InputError(file.place, "these are by cohort", f"Give the file {wanted}")
    rows = read_rows(file, ("year", "age", *_POPULATION), values)
    title = " ".join(text for _, text in file.title)
    return title, _one_population(rows, path, title, country)


def _one_population(
    rows: pd.DataFrame, path: Path, title: str, country: str | None
) -> pd.DataFrame:
    codes = next((rows[name].str.upper() for name in _POPULATION if name in rows), None)
    if codes is None:
        if country is not None:
            cause = f"it has no column of country codes, and its title is {shown(title.strip())}"
            raise InputError(path, cause, "If that is the population you want, leave `country` out")
        return rows
    held = codes.unique().tolist()
    code = held[0] if country is None and len(held) == 1 else str(country).strip().upper()
    if code not in held:
        cause = f"it holds {', '.join(map(shown, held[:60]))}"
        raise InputError(path, cause, "Give one of them as `country`")
    return rows[codes == code]
