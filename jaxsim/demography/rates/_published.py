"""What the readers of published rates share: bands of years and ages, and checks."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.core import InputError
from jaxsim.demography.rates._life_table import closed, yearly
from jaxsim.demography.rates._socsim_files import span_of
from jaxsim.io.files import Download, shown
from jaxsim.kit.inputs import caution
from jaxsim.kit.people import SEX

_BAND = re.compile(r"(\d{1,4})(?:[.,]0+)?(?: ?[-\u2013] ?(\d{1,4})|([+-]))?", re.ASCII)
_OLD = 80  # from this age a population may be too small to have a rate
_HIGHEST = {"death_rate": 5, "birth_rate": 1}  # per year, below that age; counts are far above


def read_rows(
    file: Download, labels: Collection[str], numbers: Collection[str], country: str | None = None
) -> pd.DataFrame:
    """The wanted columns and each row's `place`; with `country`, of the rows that name it."""
    table = file.rows(labels, numbers, country)
    rows = table.frame
    if rows.empty and country is None:
        raise InputError(table.source, "no rows of rates follow its header", "Download it again")
    if flags := [name for name in rows if rows[name].dtype == bool]:
        raise InputError(table.source, f"{flags[0]} holds true and false", "Give numbers")
    return rows.assign(place=[table.place_of(row) for row in range(len(rows))])


def refuse(rows: pd.DataFrame, bad: Any, cause: str, remedy: str) -> None:
    """Raise at the first bad row's line, filling the fields of `cause` from that row."""
    if first := rows[bad].head(1).to_dict("records"):
        raise InputError(first[0]["place"], cause.format_map(first[0]), remedy)


def _with_bands(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Part labels such as 1, 1-4, 12- and 110+ into `name`, `<name>_last` and `<name>_open`."""
    codes, words = pd.factorize(rows[name])
    bands = []
    for code, word in enumerate(words):
        match = _BAND.fullmatch(word)
        if not match or int(match[2] or match[1]) < int(match[1]):
            remedy = "Give a number or a range such as 1-4; a spreadsheet may have made it a date"
            place = rows["place"].iloc[int(np.argmax(codes == code))]
            raise InputError(place, f"the {name} is {shown(word)}", remedy)
        bands.append((int(match[1]), int(match[2] or match[1]), match[3] == "+"))
    first, last, is_open = np.array(bands)[codes].T
    return rows.assign(**{name: first, f"{name}_last": last, f"{name}_open": is_open > 0})


def as_rates(rows: pd.DataFrame, name: str, years: Sequence[int] | None) -> xr.DataArray:
    """Lay out rows of `year` and `age` as written, `rate`, `place` and, for deaths, `sex`.

    A gap is refused, because a run would quietly stretch the band before it.
    """
    rows = _with_bands(_with_bands(rows.reset_index(drop=True), "year"), "age")
    if years is not None:
        first, last = span_of(years, "years")
        held = f"{rows['year'].min()} to {rows['year_last'].max()}"
        if first < rows["year"].min() or last > rows["year_last"].max():
            raise InputError("years", f"the rates are for {held}", "Give years within those")
        starts = rows["year"][rows["year"] <= first]
        rows = rows[rows["year"].between(starts.max(), last)]
    axes = [axis for axis in ("year", "sex", "age") if axis in rows]
    cell = ", ".join(f"{axis} {{{axis}}}" for axis in axes)
    remedy = "Keep one row for it, from one population"
    refuse(rows, rows.duplicated(axes), f"{cell} is given twice", remedy)
    young, rate = rows["age"] < _OLD, rows["rate"]
    remedy = "Fill it in, or choose other `years`"
    refuse(rows, rate.isna() & (young | (name == "birth_rate")), f"{cell} has no rate", remedy)
    wrong = (rate < 0) | (young & (rate > _HIGHEST[name]))
    refuse(rows, wrong, "{rate:g} cannot be a yearly rate", "Give a file of rates, as downloaded")
    for axis in ("year", "age"):
        bands = rows.drop_duplicates([axis, f"{axis}_last"]).sort_values(axis, kind="stable")
        step = bands[axis] - bands[f"{axis}_last"].shift()
        # The UN wrote periods as 1950-1955, 1955-1960.
        follows = (step == 1) | step.isna() | ((step == 0) & (axis == "year"))
        cause = f"the {axis} {{{axis}}} does not follow on from the {axis} before it"
        bad = ~follows | bands[axis].duplicated()
        refuse(bands, bad, cause, f"Give every {axis} once, in bands that neither gap nor overlap")
    if lacking := _lacking(rows, axes):
        path = rows["place"].iloc[-1].rpartition(":")[0]
        raise InputError(path, f"it has no row for {cell.format_map(lacking)}", "Add that row")
    rates = xr.DataArray.from_series(rows.set_index(axes)["rate"].astype(float).sort_index())
    oldest = rows[rows["age"] == rows["age"].max()]
    if name == "birth_rate":
        cause, early = "the rates end at age {age_last}", oldest["age_last"] < 44
        remedy = "Give all the ages of childbearing"
        refuse(oldest, early, cause, remedy)
        youngest = rows[rows["age"] == rows["age"].min()]
        refuse(youngest, youngest["age"] > 15, "the rates begin at age {age}", remedy)
        return yearly(closed(rates, int(oldest["age_last"].max()) + 1), name)
    refuse(rows, rows["age"] == (rows["age"].min() or -1), "no rate is for age 0", "Add that row")
    cause, remedy = "the last age, {age}, is not an open band", "Give all ages, up to one like 100+"
    refuse(oldest, ~oldest["age_open"] & (oldest["age"] < 100), cause, remedy)
    rates = rates.sel(sex=[sex for sex in SEX.labels if sex in rates["sex"]])
    return yearly(_filled(rates, oldest["place"].iloc[0]), name)


def _lacking(rows: pd.DataFrame, axes: list[str]) -> dict[str, Any] | None:
    """The first cell that has no row, if there is one."""
    sizes = rows.groupby("year").size()
    others = pd.MultiIndex.from_product([rows[axis].unique() for axis in axes[1:]])
    if (short := sizes.index[sizes < len(others)]).empty:
        return None
    given = pd.MultiIndex.from_frame(rows.loc[rows["year"] == short[0], axes[1:]])
    return dict(zip(axes, (short[0], *others.difference(given)[0]), strict=True))


def _filled(rates: xr.DataArray, place: str) -> xr.DataArray:
    """Old ages with no rate, and an open band of 0, in which nobody would ever die."""
    values = rates.values
    absent = np.isnan(values)
    absent[..., -1] |= values[..., -1] == 0
    if not absent.any():
        return rates
    below = np.maximum.accumulate(np.where(values > 0, np.arange(values.shape[-1]), 0), axis=-1)
    cause = f"{absent.sum()} rates at the oldest ages are missing, or 0 in the open band"
    remedy = "Each takes the nearest positive rate below it; life tables have no gaps"
    caution(place.rpartition(":")[0], cause, remedy)
    return rates.copy(data=np.where(absent, np.take_along_axis(values, below, -1), values))
