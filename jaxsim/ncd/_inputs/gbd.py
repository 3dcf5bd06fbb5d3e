"""Exports of the GBD results tool (Institute for Health Metrics and Evaluation)."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.core import Component, InputError, Probability, Rate, Tabulated
from jaxsim.io.files import FileTable, read_table, read_zipped_tables
from jaxsim.kit import Bundle
from jaxsim.kit.inputs import SEX_WORDS, caution, did_you_mean, folded, names_wrong_types
from jaxsim.kit.runs import some
from jaxsim.ncd._diseases.chronic import ChronicDisease
from jaxsim.ncd._diseases.relative_risk import RelativeRisk
from jaxsim.ncd._inputs.consistency import Solved, consistency

_NAMED = ("measure", "location", "sex", "age", "cause", "metric")
_NUMBERS = {"val": "", "lower": "_lower", "upper": "_upper"}
_MEASURES = ("incidence", "prevalence", "deaths", "ylds", "ylls", "dalys")
_PER = 100_000  # people, in a rate
_TOTALS = ("all ages", "age-standardized", "age-standardised")
_IN_A_YEAR = {"day": 365.25, "month": 12, "year": 1}
_INFANTS = {
    "early neonatal": "0-6 days",
    "late neonatal": "7-27 days",
    "post neonatal": "28-364 days",
}
_BAND = re.compile(r"(<|under )?(\d+)(?: ?(?:-|to) ?(\d+)| ?(\+|plus))?(?: (day|month|year)s?)?")
_AGAIN = "Download it from the GBD results tool, with names"


@names_wrong_types
def read_gbd(
    path: Path | str | PathLike[str], cause: str | None = None, *, location: str | None = None
) -> xr.Dataset:
    """Read one cause's rates from an export of the Global Burden of Disease (GBD) results tool.

    It reads the metric "Rate". Totals over ages are left out, and so is "Both" if each sex is
    there. Where age bands overlap it takes the narrowest, but none shorter than a year.

    Args:
        path: the ZIP file that the tool gives, or a CSV file from it, with names in English.
        cause, location: their names. Each is optional if the file has only one.

    Returns:
        Rates per person, by year, sex and age band: whichever of `incidence`, `prevalence`,
        `deaths`, `ylds`, `ylls` and `dalys` the file has, each with limits such as `deaths_lower`.
        If it has `ylds` and `prevalence`, their ratio is the mean `disability_weight`.

    >>> from jaxsim import ncd
    >>> def stroke_incidence(path):
    ...     return ncd.read_gbd(path, "Stroke", location="Japan")["incidence"]
    """
    path = Path(path)
    tables = read_zipped_tables(path) or [read_table(path)]
    rows = pd.concat([_rows_of(table) for table in tables], ignore_index=True)
    chosen = {}
    for column, name in [("cause", cause), ("location", location)]:
        chosen[column] = _one_of(rows[column], name, column, path)
        rows = rows[rows[column].map(folded) == folded(chosen[column])]
    rows = rows[(rows["metric"].map(folded) == "rate") & rows["measure"].isin(_MEASURES)]
    rows = rows[~rows["age"].map(folded).isin(_TOTALS)]
    if rows.empty:
        remedy = "Download the metric Rate, for groups of age"
        raise InputError(path, f"it has no rates by age for {chosen['cause']}", remedy)
    sexes = rows["sex"].map(lambda word: SEX_WORDS.get(folded(word), folded(word)))
    if strange := set(sexes) - {"male", "female", "both"}:
        raise InputError(path, f"it has the sex {min(strange)!r}", f"{_AGAIN}, in English")
    is_by_sex = set(sexes) >= {"male", "female"} or "both" not in set(sexes)
    rows = rows.assign(sex=sexes)[(sexes != "both") == is_by_sex]
    labels = _partition(rows, path)
    rows = rows[rows["age"].isin(list(labels))].assign(age=lambda own: own["age"].map(labels))
    axes = ["measure", "year", *["sex"] * is_by_sex, "age"]
    rows = rows.drop_duplicates([*axes, "val"])
    if (again := rows.duplicated(axes)).any():
        remedy = "Download one estimate: no risks, population groups or scenarios side by side"
        raise InputError(rows["place"][again].iloc[0], "its cell has another value too", remedy)
    grid = rows.set_index(axes)[[n for n in _NUMBERS if n in rows]].to_xarray() / _PER
    grid = grid.sel(age=list(labels.values()))
    found = xr.Dataset(attrs={"source": "Global Burden of Disease study, IHME", **chosen})
    for measure in grid["measure"].values:
        for kind, own in grid.sel(measure=measure, drop=True).items():
            # It leaves out the cells in which a cause cannot be, such as the youngest ages.
            is_lacking = own.isnull().all([axis for axis in own.dims if axis != "year"])
            found[f"{measure}{_NUMBERS[str(kind)]}"] = own.fillna(0).where(~is_lacking)
    if {"ylds", "prevalence"} <= set(found):
        weights = found["ylds"] / found["prevalence"].where(found["prevalence"] > 0, 1)
        found["disability_weight"] = weights
    return found


def _rows_of(table: FileTable) -> pd.DataFrame:
    frame = table.frame.rename(columns={"age_group_name": "age", "year_id": "year"})
    frame = frame.rename(columns={f"{name}_name": name for name in _NAMED})
    for name in (*_NAMED, "year", "val"):
        if name not in frame or frame.columns.has_duplicates:
            raise InputError(table.source, f"it has no one column of the {name}", _AGAIN)
        if name in _NAMED and frame[name].dtype.kind in "iuf":
            raise InputError(table.source, f"its {name} is an ID, and no name", _AGAIN)
    if {"rei", "rei_name", "rei_id"} & set(frame):
        cause = "it has only the share that is due to a risk"
        raise InputError(table.source, cause, "Download the estimate 'Cause of death or injury'")
    rows = frame[list(_NAMED)].astype(str).apply(lambda own: own.str.normalize("NFC").str.strip())
    for name in ("year", *(own for own in _NUMBERS if own in frame)):
        rows[name] = pd.to_numeric(frame[name], errors="coerce")
        wrong = ~(rows[name] >= 0) if name in ("year", "val") else rows[name].isna()
        if (bad := np.flatnonzero(wrong | np.isinf(rows[name]))).size:
            cause = f"its {name} is {frame[name].tolist()[bad[0]]!r:.40}"
            raise InputError(table.place_of(bad[0], name), cause, "Give a number from 0 up")
    measures = rows["measure"].str.lower().str.split().str[0]
    places = f"{table.source}:" + pd.Series(table.lines, frame.index).astype(str)
    return rows.assign(measure=measures, year=rows["year"].astype(int), place=places)


def _one_of(names: pd.Series[str], wanted: str | None, column: str, path: Path) -> str:
    known = names[~names.map(folded).duplicated()].tolist()
    found = [name for name in known if wanted is None or folded(name) == folded(wanted)]
    if len(found) != 1:
        cause = f"it has {len(known)}" if wanted is None else f"it has no {wanted!r} among its"
        remedy = did_you_mean(str(wanted), known, f"Give `{column}` as one of {some(known, 8)}")
        raise InputError(path, f"{cause} {column}s", remedy)
    return str(found[0])


def _band(label: str, place: str) -> tuple[float, float]:
    """Where it begins and ends, in years."""
    words = folded(label)
    if (match := _BAND.fullmatch(_INFANTS.get(words, words))) is None:
        raise InputError(place, f"its age is {label!r:.40}", f"{_AGAIN}, in English")
    under, first, last, is_open, unit = match.groups()
    ends = (
        (0, int(first)) if under else (int(first), math.inf if is_open else int(last or first) + 1)
    )
    start, end = (own / _IN_A_YEAR[unit or "year"] for own in ends)
    return start, end


def _partition(rows: pd.DataFrame, path: Path) -> dict[str, str]:
    """The file's bands to keep, in order, each with its label as tables take it."""
    firsts = rows.drop_duplicates("age")
    bands = {
        age: _band(age, place) for age, place in zip(firsts["age"], firsts["place"], strict=True)
    }
    whole = {n: own for n, own in bands.items() if not any(end % 1 > 0 for end in own)}
    # By the age that they reach, the longest chain of bands from the youngest.
    chains: dict[float, list[str]] = {min((own[0] for own in whole.values()), default=0): []}
    for name, (start, end) in sorted(whole.items(), key=lambda item: item[1]):
        if start in chains and len(chains[start]) >= len(chains.get(end, ())):
            chains[end] = [*chains[start], name]
    if not whole or max(chains) < max(end for _, end in whole.values()):
        cause = f"its bands of age have a gap from {max(chains):g}"
        raise InputError(path, cause, "Download every group of age, with '<1 year' for infants")
    if min(own[0] for own in bands.values()) < min(chains):
        caution(path, "its bands of less than a year are left out", "Download '<1 year' too")
    ends = {name: whole[name] for name in chains[max(chains)]}
    return {n: f"{a:g}+" if b == math.inf else f"{a:g}-{b - 1:g}" for n, (a, b) in ends.items()}


class GBDDisease(Bundle):
    """A `ChronicDisease` with the incidence, prevalence and any deaths of a GBD export.

    Put it in a `Model`. Beyond the file's years and ages, the nearest values hold. GBD's
    uncertainty limits are not sampled.

    Args:
        name: the name of the disease and of its column.
        path, cause, location: as for `read_gbd`.
        solve: the rate to replace so that the tables agree, as for `consistency`. The default is
            "remission". With None, the rates stay as they are.
        risks: a list of `RelativeRisk` for onset. By default there are none.

    Attributes:
        components: the components that it adds to a model.
        rates: the Dataset that `consistency` returned.

    >>> from jaxsim import ncd
    >>> def stroke(path):
    ...     pressure = ncd.RelativeRisk("sbp", 2.0, form="log_linear", step=20, ideal=115)
    ...     return ncd.GBDDisease("stroke", path, "Stroke", risks=[pressure])
    """

    def __init__(
        self,
        name: str,
        path: Path | str | PathLike[str],
        cause: str | None = None,
        *,
        location: str | None = None,
        solve: Solved | None = "remission",
        risks: Sequence[RelativeRisk] = (),
    ) -> None:
        given = read_gbd(path, cause, location=location).dropna("year", how="any")
        if {"incidence", "prevalence"} - set(given) or not given.sizes["year"]:
            cause = "it lacks the incidence or the prevalence, or has them for different years"
            raise InputError(path, cause, "Download both measures")
        tables = given["incidence"], given["prevalence"], given.get("deaths", 0.0)
        self.rates = rates = consistency(*tables, solve=solve)

        def table(name: str, kind: Any = None) -> Any:
            fill: Any = {"year": "nearest", "age": "nearest"}
            values = rates[name].drop_attrs()
            return Tabulated(values if kind is None else kind(values, per="year"), fill=fill)

        disease = ChronicDisease(
            name,
            table("incidence", Probability),
            incidence_of="population",
            prevalence=table("starting"),
            risks=risks,
            mortality=table("mortality", Rate) if rates["mortality"].any() else None,
            remission=table("remission", Probability) if solve == "remission" else None,
        )
        self.components: list[Component] = [disease]
        self.source_files = [Path(path)]
