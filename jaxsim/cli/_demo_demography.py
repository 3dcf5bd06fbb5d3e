"""A century of a country's population and kin."""

from __future__ import annotations

import textwrap
from pathlib import Path

import xarray as xr

from jaxsim.demography import CountryModel
from jaxsim.demography.kin import Genealogy, kin_by_age
from jaxsim.demography.rates import Country, realised_birth_rates, total_fertility
from jaxsim.io._files.atomic import check_writable, staged
from jaxsim.plot._demography import demography_figure

START, END, FOUNDERS = 1950, 2050, 10_000
PERIOD = 5  # years over which a rate is constant
_KIN_YEARS = (2025, END)
_SPAN = 20  # years to a row of the summary


def run_demo(out: Path, seed: int, country: str = "Japan", data: str = "embedded") -> str:
    """Simulate, write the results and a figure into `out`, and return a summary."""
    un = Country(country, data)
    check_writable(out)
    ready = CountryModel(un, FOUNDERS, start=START, end=END, period=PERIOD, seed=seed)
    result, births = ready.simulate(seed=seed), un.birth_rates(PERIOD)
    un_total = un.population.sel(year=slice(END)).sum(["sex", "age"]) / 1e6
    millions, lives = result.series["by_age"] / 1e6, Genealogy(result)
    kinds = ["mothers", "children", "grandchildren"]
    kin = kin_by_age(lives, _KIN_YEARS, kinds, by_sex=True).sel(sex="female")
    title = f"{un.name} {START}-{END}, simulated from {ready.size:,} people"
    note = textwrap.fill(ready.note, 150)
    with staged(out) as scratch:
        result.series.to_netcdf(scratch / "series.nc", engine="h5netcdf")
        for name in ("people", "unions"):
            result.table(name).to_csv(scratch / f"{name}.csv", index=False)
        figure = demography_figure(title, note, millions, un_total, kin)
        figure.savefig(scratch / "figure.png", dpi=120)
    lines = [f"{title} (seed {seed})", "", *_table(millions, un_total, lives, births), ""]
    for year in _KIN_YEARS:
        _, children, grandchildren = kin["living"].sel(year=year, age=70).values
        have = f"{children:.2f} living children and {grandchildren:.2f} grandchildren"
        lines.append(f"In {year}, women aged 70-74 have {have}.")
    wrote = f"Wrote figure.png, series.nc, people.csv and unions.csv in {out}"
    return "\n".join([*lines, "", textwrap.fill(ready.note, 100), wrote])


def _table(
    millions: xr.DataArray, un_total: xr.DataArray, lives: Genealogy, births: xr.DataArray
) -> list[str]:
    total = millions.sum(["sex", "age"])
    older = millions.sel(age=slice(65, None)).sum(["sex", "age"]) / total
    lines = [f"year  millions  UN, 1 July  aged 65+  TFR, next {PERIOD} years  UN TFR"]
    for year in range(START, END + 1, _SPAN):
        ours, share = (values.sel(time=year).item() for values in (total, older))
        line = f"{year}  {ours:8.2f}  {un_total.sel(year=year).item():10.2f}  {share:8.0%}"
        if year < END:
            realised = realised_birth_rates(lives, [year, year + PERIOD])
            found, given = (total_fertility(r).sel(year=year).item() for r in (realised, births))
            line += f"  {found:17.2f}  {given:6.2f}"
        lines.append(line)
    return lines
