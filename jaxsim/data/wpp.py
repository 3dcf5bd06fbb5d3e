"""The extract of the UN World Population Prospects."""

from __future__ import annotations

import functools
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.core._files.csv import parse_csv

__all__ = ["BAND", "CREDIT", "countries", "spread", "table"]

CREDIT = "UN World Population Prospects 2024 (deaths, population) and 2022 (births), CC BY 3.0 IGO"
BAND = 5  # years of age, in the tables of births and of population


@functools.cache
def _file(name: str, iso3: str = "") -> pd.DataFrame:
    """The rows of one country, or of all."""
    file = f"wpp_{name}.csv"
    header, *rows = resources.files(__package__).joinpath(file).read_text("utf-8").splitlines()
    return parse_csv(
        "\n".join([header, *(r for r in rows if r.startswith(iso3))]), Path(file)
    ).frame


def countries() -> pd.DataFrame:
    """List the countries and areas in the embedded tables.

    Returns:
        A row for each, with its ISO codes `iso3` and `iso2`, a short `name` and the UN's `un_name`.

    >>> from jaxsim.data import wpp
    >>> wpp.countries().set_index("iso3").loc["AGO", "name"]
    'Angola'
    """
    return _file("countries").copy()


def table(name: str, iso3: str) -> xr.DataArray:
    """Read one country's table from the embedded extract of the UN World Population Prospects.

    The tables cover 1950 to 2100, as estimates and then the medium variant.

    Args:
        name: "deaths", "population" or "births".
        iso3: the country's three-letter ISO code, in capitals, as `countries` lists it.

    Returns:
        For "deaths", central death rates per person-year, and for "population", numbers of people:
        both by `year` (every tenth), `sex` and `age`. For "births", births per 1,000 women a year,
        by `year` and `age`. Each age is the lower bound of a band, in years.

    >>> from jaxsim.data import wpp
    >>> wpp.table("deaths", "AGO").dims
    ('year', 'sex', 'age')
    """
    rows = _file(name, iso3)
    ages = [column for column in rows.columns if column.isdigit()]
    axes = {
        axis: np.array(rows[axis].unique().tolist()) for axis in ("year", "sex") if axis in rows
    }
    axes["age"] = np.array(ages, int)
    values = rows[ages].to_numpy(copy=True).reshape([labels.size for labels in axes.values()])
    return xr.DataArray(values, axes)


def spread(population: xr.DataArray, count: int) -> pd.DataFrame:
    """Make a starting population with the age and sex structure of a table.

    Nothing is random: the people are placed at evenly spaced quantiles of the table.

    Args:
        population: numbers of people by `sex` and `age`, in five-year bands.
        count: the number of people to make.

    Returns:
        A row for each person, with their `sex` and their exact `age` in years.

    >>> from jaxsim.data import wpp
    >>> wpp.spread(wpp.table("population", "AGO").sel(year=2020), 1000).shape
    (1000, 2)
    """
    bands = population.to_dataframe("people").reset_index()
    through = bands["people"].cumsum().to_numpy() / bands["people"].sum()
    places = np.interp((np.arange(count) + 0.5) / count, [0, *through], range(len(bands) + 1))
    band = bands.iloc[places.astype(int)]
    return pd.DataFrame(
        {"sex": band["sex"].to_numpy(), "age": band["age"].to_numpy() + places % 1 * BAND}
    )
