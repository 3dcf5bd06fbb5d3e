"""A century of Japan's population and kin."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from jaxsim.core import Census, Model, Rate, Result, months, simulate, years
from jaxsim.data import _japan
from jaxsim.demography import Distribution, Fertility, Mortality, Unions
from jaxsim.demography._kin import living_kin
from jaxsim.io._atomic import check_writable, staged
from jaxsim.plot._demography import demography_figure

START, END, FOUNDERS = 1950, 2050, 10_000
_KIN_YEARS = (2020, END)
_ILLUSTRATIVE = (
    "Illustrative: no migration, 51.12% boys, 9 months between births, and unions formed at a "
    "first birth with an age gap of 2 (sd 3) years."
)


def run_demo(out: Path, seed: int) -> str:
    """Simulate, write the results and a figure into `out`, and return a summary."""
    check_writable(out)
    un = _japan.population()
    model = Model(
        Mortality(Rate(_japan.death_rates(), per="year")),
        Fertility(Rate(_japan.birth_rates(), per="year"), min_interval=months(9)),
        Unions(queues=1, scoring=Distribution(), at_childbirth=True),
        Census("by_age", sex=["male", "female"], age=range(0, 105, 5)),
        step=months(1),
    )
    founders = _japan.people(START, FOUNDERS)
    result = simulate(
        model, founders, years(END - START), start=START, seed=seed, report_every=years(1)
    )
    un_total = un[un["year"] <= END].groupby("year")["population"].sum() / 1e6
    millions = result.series["by_age"] * un_total[START] / FOUNDERS
    kin = {year: _mean_kin(result, year) for year in _KIN_YEARS}
    title = f"Japan {START}-{END}, simulated from {FOUNDERS:,} people"
    note = f"Data: {_japan.CREDIT}.\n{_ILLUSTRATIVE}"
    with staged(out) as scratch:
        result.series.to_netcdf(scratch / "series.nc", engine="h5netcdf")
        for name in ("people", "unions"):
            result.table(name).to_csv(scratch / f"{name}.csv", index=False)
        demography_figure(title, note, millions, un_total, kin).savefig(
            scratch / "figure.png", dpi=120
        )
    total = millions.sum(["sex", "age"])
    older = millions.sel(age=slice(65, None)).sum(["sex", "age"]) / total
    lines = [f"{title} (seed {seed})", "", "year  millions  UN millions  aged 65+"]
    for year in range(START, END + 1, 20):
        ours, share = (float(values.sel(time=year)) for values in (total, older))
        lines.append(f"{year}  {ours:8.1f}  {un_total[year]:11.1f}  {share:8.0%}")
    lines.append("")
    for year, means in kin.items():
        children, grandchildren = means["children"].loc[70], means["grandchildren"].loc[70]
        have = f"{children:.2f} living children and {grandchildren:.2f} grandchildren"
        lines.append(f"In {year}, women aged 70-74 have {have}.")
    return "\n".join(
        [*lines, "", note, f"Wrote figure.png, series.nc, people.csv and unions.csv in {out}"]
    )


def _mean_kin(result: Result, year: int) -> pd.DataFrame:
    """Women's mean kin by five-year age, left empty where births before the run would count."""
    kin = living_kin(result.people, year)
    women = kin[kin["sex"] == "female"]
    bands = women.groupby((women["age"] // 5 * 5).astype(int))
    means = bands[["mother", "children", "grandchildren"]].mean()[bands.size() >= 50]
    means.loc[means.index + 5 > year - START, "mother"] = np.nan
    means.loc[means.index + 5 > year - START + 15, ["children", "grandchildren"]] = np.nan
    return means
