"""Japan's part of the UN's tables, in the shapes that the demos of other fields take."""

from __future__ import annotations

import pandas as pd

from jaxsim.data import wpp


def population() -> pd.DataFrame:
    """People by year, sex and five-year age band."""
    return wpp.table("population", "JPN").to_dataframe("population").reset_index()


def people(year: int, count: int) -> pd.DataFrame:
    """`count` people's sex and age, spread evenly through that year's five-year bands."""
    return wpp.spread(wpp.table("population", "JPN").sel(year=year), count)


def tabled_death_rates() -> pd.DataFrame:
    """Yearly rates for every tenth year, by sex and age band."""
    return wpp.table("deaths", "JPN").to_dataframe("mx").reset_index()
