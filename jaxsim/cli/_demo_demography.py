"""A century of a country's population and kin."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from jaxsim.core import Census, Model, Rate, months, simulate, years
from jaxsim.demography import Distribution, Fertility, Mortality, Unions
from jaxsim.demography.kin import Genealogy, kin_by_age
from jaxsim.demography.rates import Country, realised_birth_rates, total_fertility
from jaxsim.io._files.atomic import check_writable, staged
from jaxsim.plot._demography import demography_figure

START, END, FOUNDERS = 1950, 2050, 10_000
PERIOD = 5  # years over which a rate is constant
_KIN_YEARS = (2025, END)  # the first in which women aged 70-74 were all born in the run
_SPAN = 20  # years to a row of the summary
_ILLUSTRATIVE = (
    "Illustrative: no migration, 51.12% boys, 9 months between births, and unions formed at a "
    "first birth with an age gap of 2 (sd 3) years."
)


def run_demo(out: Path, seed: int, country: str = "Japan") -> str:
    """Simulate, write the results and a figure into `out`, and return a summary."""
    un = Country(country)
    check_writable(out)
    births = un.birth_rates(PERIOD)
    model = Model(
        Mortality(Rate(un.death_rates(PERIOD), per="year")),
        Fertility(Rate(births, per="year"), min_interval=months(9)),
        Unions(queues=1, scoring=Distribution(), at_childbirth=True),
        Census("by_age", sex=["male", "female"], age=range(0, 105, 5)),
        step=months(1),
    )
    founders, span, rows = un.people(START, FOUNDERS), years(END - START), _room(births)
    result = simulate(
        model, founders, span, start=START, seed=seed, report_every=years(1), capacity=rows
    )
    un_total = un.population.sel(year=slice(END)).sum(["sex", "age"]) / 1e6
    millions = result.series["by_age"] * un_total.sel(year=START).item() / FOUNDERS
    lives = Genealogy(result)
    kinds = ["mothers", "children", "grandchildren"]
    kin = kin_by_age(lives, _KIN_YEARS, kinds, by_sex=True).sel(sex="female")
    title = f"{un.name} {START}-{END}, simulated from {FOUNDERS:,} people"
    note = f"Data: {un.credit}.\n{_ILLUSTRATIVE}"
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
    return "\n".join([*lines, "", note, wrote])


def _room(births: xr.DataArray) -> int | None:
    """Rows enough for most runs, since each growth compiles again. It never alters a result."""
    per_parent = total_fertility(births).sel(year=[1960, 1990, 2020]) / 2  # in three generations
    return None if per_parent.prod() < 2 else 2**19 - 1


def _table(
    millions: xr.DataArray, un_total: xr.DataArray, lives: Genealogy, births: xr.DataArray
) -> list[str]:
    total = millions.sum(["sex", "age"])
    older = millions.sel(age=slice(65, None)).sum(["sex", "age"]) / total
    lines = [f"year  millions  UN millions  aged 65+  TFR, next {PERIOD} years  UN TFR"]
    for year in range(START, END + 1, _SPAN):
        ours, share = (values.sel(time=year).item() for values in (total, older))
        line = f"{year}  {ours:8.2f}  {un_total.sel(year=year).item():11.2f}  {share:8.0%}"
        if year < END:
            realised = realised_birth_rates(lives, [year, year + PERIOD])
            found, given = (total_fertility(r).sel(year=year).item() for r in (realised, births))
            line += f"  {found:17.2f}  {given:6.2f}"
        lines.append(line)
    return lines
