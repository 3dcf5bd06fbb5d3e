"""The UN World Population Prospects' CSV files and workbooks."""

from __future__ import annotations

import re
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from jaxsim.core import InputError
from jaxsim.demography.rates._published import as_rates, read_rows, refuse
from jaxsim.io.files import Download, shown
from jaxsim.kit.inputs import caution, names_wrong_types
from jaxsim.kit.people import SEX

_PLACES = (
    *("location", "iso3_code", "iso2_code", "locid"),
    *("region, subregion, country or area *", "iso3 alpha-code", "iso2 alpha-code"),
    "location code",
)
_LABELS = (*_PLACES, "variant", "time", "year", "sex", "agegrp")
_YEAR = re.compile(r"^\s*([0-9]{4})\b")
_AGE = re.compile(r"\d+(-\d+|\+)?")


@names_wrong_types
def read_wpp(
    *paths: str | PathLike[str],
    country: str | int,
    variant: str = "Medium",
    years: tuple[int, int] | None = None,
) -> xr.DataArray:
    """Read death or birth rates from the UN's own CSV files and workbooks.

    Args:
        paths: `Life_Table` or `Fertility_by_Age` files, as .csv or .csv.gz; or a workbook of age-
            specific fertility rates, whole or as sheets saved as CSV. Several may share out the
            sexes or years.
        country: the name in the file, an ISO code or the UN's number.
        variant: the projection, by default "Medium". Rows marked Estimates are kept too.
        years: the first and last year to keep. By default all are kept.

    Returns:
        Rates per person per year: of death by `year`, `sex` and `age`, or of birth by `year` and
            `age`.

    >>> from pathlib import Path
    >>> rows = [f"Peru,2020,{age}-{age + 4},60" for age in range(15, 50, 5)]
    >>> _ = Path("Fertility.csv").write_text("\\n".join(["Location,Time,AgeGrp,ASFR", *rows]))
    >>> read_wpp("Fertility.csv", country="Peru").sel(year=2020, age=25).item()
    0.06
    """
    tables = [table for path in paths for table in _sheets(Path(path), variant)]
    parts = [_rows(table, str(country).strip(), variant, years is None) for table in tables]
    if len({"sex" in rows for rows in parts}) != 1:
        cause = "it needs files of one kind"
        raise InputError("read_wpp", cause, "Give either life tables or fertility rates")
    rates = as_rates(pd.concat(parts), "death_rate" if "sex" in parts[0] else "birth_rate", years)
    if rates.name == "birth_rate" and 0 < rates.max() < 0.001:
        cause = f"the highest birth rate is {rates.max().item():.2g} per woman per year"
        caution("read_wpp", cause, "Give rates per 1,000 women, as the UN's files have them")
    return rates


def _sheets(path: Path, variant: str) -> list[Path]:
    """The UN's workbooks have a sheet of estimates, one for each variant, and one of notes."""
    sheets = {_plain_variant(name): name for name in Download.sheets(path)}
    sheets.pop("notes", None)
    if "estimates" not in sheets:
        return [path]
    if len(sheets) > 1 and _plain_variant(variant) not in sheets:
        cause = f"its variants are {', '.join(map(shown, sheets))}"
        raise InputError(path, cause, "Give one of them as `variant`")
    wanted = ("estimates", _plain_variant(variant))
    return [Path(f"{path}#{name}") for key, name in sheets.items() if key in wanted]


def _plain_variant(name: str) -> str:
    return name.casefold().strip().removesuffix(" variant")


def _is_header(names: list[str]) -> bool:
    return bool(set(names) & set(_PLACES) and set(names) & {"time", "year"})


def _rows(path: Path, country: str, variant: str, every_year: bool) -> pd.DataFrame:
    """One country's `year`, `age`, `rate`, `place` and, for deaths, `sex`."""
    file, wanted = Download(path, _is_header), country.casefold()
    if not (names := file.names):
        cause = "no line names the columns Location and Time"
        raise InputError(path, cause, "Give a file of the World Population Prospects")
    values = _values(names, " ".join(text for _, text in file.title).lower(), file.place)
    columns = " or ".join(shown(name) for name in names if name in _PLACES)
    remedy = f"Give `country` as it stands in the column {columns}"
    absent = InputError(path, f"it has no rows for {shown(country)}", remedy)
    if not wanted:
        raise absent
    rows = read_rows(file, _LABELS, values, country)
    places = rows[[name for name in _PLACES if name in rows]]
    rows = rows[(places.map(str.casefold) == wanted).any(axis=1)]
    if rows.empty:
        raise absent
    if "variant" in rows:
        held, rows = rows["variant"].unique(), rows.assign(variant=rows["variant"].str.casefold())
        if variant.casefold() not in set(rows["variant"]) and set(rows["variant"]) != {"estimates"}:
            cause = f"its variants are {', '.join(map(shown, held[:30]))}"
            raise InputError(path, cause, "Give one of them as `variant`")
        rows = rows[rows["variant"].isin([variant.casefold(), "estimates"])]
    elif variant.casefold() != "medium":
        cause = f"it has no column of variants, so its rates may not be {shown(variant)}"
        caution(path, cause, "Check that they are, and leave `variant` out")
    rows = rows.assign(year=rows["time" if "time" in rows else "year"])
    if values == ["mx"]:
        return _of_each_sex(rows.assign(age=rows["agegrp"], rate=rows["mx"]), path)
    if values == ["asfr"]:
        return rows.assign(age=rows["agegrp"], rate=rows["asfr"] / 1000)
    # A sheet has one row for a year, so a damaged label would take the whole year with it.
    written = file.distinct("time" if "time" in names else "year") if every_year else ()
    tabled = {year for word in written for year in _YEAR.findall(word)}
    if lacking := tabled - set(rows["year"].str[:4]):
        cause = f"it has rows for {min(lacking)}, but none for {shown(country)} in this variant"
        raise InputError(path, cause, "Correct that row's country or variant, or give `years`")
    rows = rows.melt(["year", "place"], values, "age", "rate")
    return rows.assign(rate=rows["rate"] / 1000)


def _values(names: list[str], title: str, where: str) -> list[str]:
    """The columns that hold the rates."""
    if {"agegrp", "sex", "mx"} <= set(names):
        return ["mx"]
    if {"agegrp", "asfr"} <= set(names):
        return ["asfr"]
    # Sheets of births and of percentages have the same columns, so only the title can tell.
    ages = [name for name in names if _AGE.fullmatch(name)]
    if ages and "fertility rates" in title and re.search(r"per 1.?000", title):
        after_year = names[names.index("time" if "time" in names else "year") + 1 :]
        if odd := [name for name in after_year if name not in ages and re.search(r"\d", name)]:
            remedy = "Give an age or a range such as 10-14; a spreadsheet may have made it a date"
            raise InputError(where, f"a column is named {shown(odd[0])}", remedy)
        return ages
    cause = "it has no AgeGrp with ASFR or with Sex and mx, and no title of fertility rates"
    raise InputError(where, cause, "Give a Life_Table or Fertility_by_Age file")


def _of_each_sex(rows: pd.DataFrame, path: Path) -> pd.DataFrame:
    rows = rows.assign(sex=rows["sex"].str.lower())
    known = rows["sex"].isin([*SEX.labels, "total", "both", "both sexes"])
    refuse(rows, ~known, "the sex is {sex!r}", "Write Male, Female or Total")
    rows = rows[rows["sex"].isin(SEX.labels)]
    if rows.empty:
        raise InputError(path, "it is for both sexes together", "Give the Male and Female files")
    return rows
