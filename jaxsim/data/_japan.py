"""Japan's rates and population from the UN World Population Prospects."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd

CREDIT = "UN World Population Prospects 2024 (deaths, population) and 2022 (births), CC BY 3.0 IGO"
PERIOD = 5  # years over which a rate is constant


def _table(name: str) -> pd.DataFrame:
    with resources.files(__package__).joinpath(f"japan_{name}.csv").open("rb") as file:
        table = pd.read_csv(file)
    return table.replace({"sex": {"men": "male", "women": "female"}})


def population() -> pd.DataFrame:
    """People by year, sex and five-year age band."""
    return _table("population")


def people(year: int, count: int) -> pd.DataFrame:
    """`count` people's sex and age, spread evenly through that year's five-year bands."""
    bands = population().query(f"year == {year:d}")
    through = bands["population"].cumsum().to_numpy() / bands["population"].sum()
    places = np.interp((np.arange(count) + 0.5) / count, [0, *through], range(len(bands) + 1))
    band = bands.iloc[places.astype(int)]
    return pd.DataFrame(
        {"sex": band["sex"].to_numpy(), "age": band["age"].to_numpy() + places % 1 * 5}
    )


def tabled_death_rates() -> pd.DataFrame:
    """Yearly rates for every tenth year, by sex and age band."""
    return _table("mx")


def death_rates() -> pd.DataFrame:
    """Yearly rates by period, sex and age: log-linear between the tabled years, at mid-period."""
    rates = tabled_death_rates().pivot_table("mx", "year", ["sex", "age"])
    starts = np.arange(rates.index.min(), rates.index.max(), PERIOD)
    # A tabled rate is for its whole year, and so centred half a year in.
    centres, middles = rates.index + 0.5, starts + PERIOD / 2
    between = {cell: np.exp(np.interp(middles, centres, np.log(rates[cell]))) for cell in rates}
    table = pd.DataFrame(between, pd.Index(starts, name="year")).rename_axis(columns=["sex", "age"])
    return table.melt(value_name="rate", ignore_index=False).reset_index()


def birth_rates() -> pd.DataFrame:
    """Yearly births per woman by period and age: each period's mean, and 0 past the last band."""
    rates = _table("asfr")
    rates["year"] -= rates["year"] % PERIOD
    means = rates.groupby(["year", "age"], as_index=False)[["asfr"]].mean()
    closing = means[means["age"] == means["age"].max()].assign(age=lambda t: t["age"] + 5, asfr=0.0)
    return pd.concat([means, closing], ignore_index=True)
