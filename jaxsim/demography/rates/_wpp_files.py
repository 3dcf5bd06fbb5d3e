"""The UN World Population Prospects' CSV files, which are streamed, as they run to gigabytes."""

from __future__ import annotations

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from jaxsim.core import InputError
from jaxsim.demography.rates._published import (
    MAX_TITLE_LINES,
    as_rates,
    header_of,
    read_rows,
    refuse,
)
from jaxsim.io.files import as_text, at_line, check_file, encoding_of, shown
from jaxsim.kit.inputs import caution, names_wrong_types
from jaxsim.kit.people import SEX

MAX_BYTES = 16 * 2**30  # also once unpacked
MAX_ROWS = 1_000_000  # that name the country
_LONGEST_LINE = 10_000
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
    """[year, sex, age] death rates from life tables, or [year, age] birth rates.

    Args:
        paths: `Life_Table` or `Fertility_by_Age` files, as .csv or .csv.gz; or sheets of
            age-specific fertility rates, saved as CSV. Several may share out the sexes or years.
        country: the name in the file, an ISO code or the UN's number.
        variant: the projection. Rows marked Estimates are kept too.
        years: the first and last year to keep.
    """
    parts = [_rows(Path(path), str(country).strip(), variant, years is None) for path in paths]
    if len({"sex" in rows for rows in parts}) != 1:
        cause = "it needs files of one kind"
        raise InputError("read_wpp", cause, "Give either life tables or fertility rates")
    rates = as_rates(pd.concat(parts), "death_rate" if "sex" in parts[0] else "birth_rate", years)
    if rates.name == "birth_rate" and 0 < rates.max() < 0.001:
        cause = f"the highest birth rate is {rates.max().item():.2g} per woman per year"
        caution("read_wpp", cause, "Give rates per 1,000 women, as the UN's files have them")
    return rates


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    check_file(path, MAX_BYTES)
    try:
        with path.open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            data = io.BufferedReader(gzip.GzipFile(fileobj=file)) if packed else file
            head = data.read(2**16)
            data.seek(0)
            if head.startswith(b"PK\x03\x04"):
                remedy = "Unpack it, or save the sheet as CSV"
                raise InputError(path, "it is a zip archive or an Excel workbook", remedy)
            # Whole lines only, as half a character would pass for another encoding.
            encoding = encoding_of(head[: head.rfind(b"\n") + 1] or head)
            with io.TextIOWrapper(data, encoding, "replace") as text:
                size = 0
                for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
                    size += len(line)
                    if len(line) == _LONGEST_LINE or size > MAX_BYTES or "\0" in line:
                        cause = "it is not text, or the line or the file is too long"
                        raise InputError(at_line(path, number), cause, "Give the UN's CSV file")
                    yield number, line
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        raise InputError(path, f"it cannot be read ({error})", "Download it again") from None


def _plain(line: str, path: Path) -> str:
    return as_text(line.encode("utf-8-sig"), path).rstrip("\n")


def _rows(path: Path, country: str, variant: str, every_year: bool) -> pd.DataFrame:
    """One country's `year`, `age`, `rate`, `place` and, for deaths, `sex`."""
    title, wanted = "", country.casefold()
    with closing(_lines(path)) as lines:  # type: ignore[type-var]
        for number, line in islice(lines, MAX_TITLE_LINES):
            kept = [(number, _plain(line, path))]
            mark, names = header_of(kept[0][1], blanks=False)
            if set(names) & set(_PLACES) and set(names) & {"time", "year"}:
                break
            title += line.lower()
        else:
            cause = "no line names the columns Location and Time"
            raise InputError(path, cause, "Give a CSV file of the World Population Prospects")
        values = _values(names, title, at_line(path, number))
        whole_cell = re.compile(rf'(?:^|[,;\t])[\s"]*{re.escape(wanted)}[\s"]*(?:[,;\t]|$)')
        # A sheet has one row for a year, so a damaged label would take the whole year with it.
        is_sheet, tabled = values not in (["mx"], ["asfr"]), set[str]()
        column = names.index("time" if "time" in names else "year")
        for number, line in lines:
            if is_sheet and every_year:
                cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
                tabled.update(_YEAR.findall("".join(cells[column : column + 1])))
            if wanted in (folded := line.casefold()) and whole_cell.search(folded):
                kept.append((number, _plain(line, path)))
                if len(kept) > MAX_ROWS:
                    cause = f"over {MAX_ROWS:,} rows hold {shown(country)}"
                    raise InputError(path, cause, "Give the country's name or three-letter code")
    columns = " or ".join(shown(name) for name in names if name in _PLACES)
    remedy = f"Give `country` as it stands in the column {columns}"
    absent = InputError(path, f"it has no rows for {shown(country)}", remedy)
    if len(kept) == 1 or not wanted:
        raise absent
    rows = read_rows(path, kept, _LABELS, values)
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
