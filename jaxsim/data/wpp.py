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
    """The countries and areas of the embedded tables: `iso3`, `iso2`, `name` and `un_name`."""
    return _file("countries").copy()


def table(name: str, iso3: str) -> xr.DataArray:
    """[year, sex, age] "deaths" or "population", or [year, age] "births", as the file has them."""
    rows = _file(name, iso3)
    ages = [column for column in rows.columns if column.isdigit()]
    axes = {
        axis: np.array(rows[axis].unique().tolist()) for axis in ("year", "sex") if axis in rows
    }
    axes["age"] = np.array(ages, int)
    values = rows[ages].to_numpy(copy=True).reshape([labels.size for labels in axes.values()])
    return xr.DataArray(values, axes)


def spread(population: xr.DataArray, count: int) -> pd.DataFrame:
    """`count` people's sex and age, spread evenly through a [sex, age] table's bands."""
    bands = population.to_dataframe("people").reset_index()
    through = bands["people"].cumsum().to_numpy() / bands["people"].sum()
    places = np.interp((np.arange(count) + 0.5) / count, [0, *through], range(len(bands) + 1))
    band = bands.iloc[places.astype(int)]
    return pd.DataFrame(
        {"sex": band["sex"].to_numpy(), "age": band["age"].to_numpy() + places % 1 * BAND}
    )
