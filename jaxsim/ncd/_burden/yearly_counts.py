"""From runs' series to yearly counts by scenario and draw, and the weights of their people."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.core import InputError
from jaxsim.kit.inputs import caution
from jaxsim.kit.time import MONTH, YEAR, unit_days
from jaxsim.ncd._burden.summaries import doubt_order, on_cells, ratio
from jaxsim.ncd._lifecourse.counts import LIVING
from jaxsim.ncd._synthpop.population import REAL
from jaxsim.ncd._tables.tabulated import CELLS, dense

OUTPUTS = (
    *("person_years", "healthy_years", "multimorbid_years", "new_cases", "case_years"),
    *("diagnosed_years", "cause_deaths", "case_deaths", "disease_deaths", "exposure_sums"),
    *("expected_cases", "expected_deaths", "followed_cases", "followed_deaths"),
)
_ROUNDING = 1 + 1e-9  # of weighted counts
_GIVE_COUNTS = "Give the real counts by year, sex and age as `population`"


def kept_in(series: xr.Dataset) -> list[str]:
    """The names of its outputs that a burden holds, and then of their splits."""
    splits = (
        str(n)
        for n in series.data_vars
        if "_by_" in str(n) and str(n).partition("_by_")[0] in OUTPUTS
    )
    return [*(name for name in OUTPUTS if name in series), *splits]


def by_scenario(runs: Any) -> dict[str, xr.Dataset]:
    """Each scenario's series, with its runs along `draw`."""
    if isinstance(runs, xr.Dataset):
        names = runs["scenario"].values.tolist() if "scenario" in runs.dims else []
        runs = {name: runs.sel(scenario=name) for name in names} or {"baseline": runs}
    if not isinstance(runs, Mapping) or not runs:
        remedy = "Give a batch's `series`, or {'baseline': combine(results), ...}"
        raise InputError("Burden(runs=)", "it holds no series", remedy)
    doubt_order(list(runs))
    return {name: _by_draw(series, f"scenario '{name}'") for name, series in runs.items()}


def _by_draw(series: Any, where: str) -> xr.Dataset:
    if "person_years" not in getattr(series, "data_vars", ()) or "unit" not in series.attrs:
        remedy = "Give a whole `series`, or combine(results)"
        raise InputError(where, "it is no series of a model with a Lifecourse", remedy)
    if "scenario" in series.dims:
        raise InputError(where, "it has scenarios of its own", "Write Burden(series)")
    series = series[[*kept_in(series), *[REAL] * (REAL in series)]]
    series = series.drop_vars([name for name, own in series.coords.items() if not own.ndim])
    if "draw" in series.dims and "seed" in series.dims:
        series = series.stack(_run=("draw", "seed"), create_index=False).drop_vars("draw")
        return series.rename(_run="draw").assign_coords(draw=range(series.sizes["_run"]))
    if "seed" in series.dims:
        return series.rename(seed="draw")
    return series if "draw" in series.dims else series.expand_dims(draw=[0])


def joined(runs: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The outputs by scenario, draw and calendar year."""
    yearly = [_by_year(series, f"scenario '{name}'") for name, series in runs.items()]
    try:
        names = xr.DataArray(list(runs), dims="scenario", name="scenario")
        counts = xr.concat(yearly, names, "all", "minimal", "equals", join="exact")
    except ValueError:
        cause = "the scenarios differ in their seeds, draws, years or outputs"
        raise InputError("Burden", cause, "Run each with the same ones") from None
    if not counts["person_years"].any():
        remedy = "Give people of those ages, in years, or change Lifecourse(ages=)"
        raise InputError("Burden", "nobody ever has the model's ages", remedy)
    return counts


def _years(dates: xr.DataArray, series: xr.Dataset) -> Any:
    if dates.dtype.kind == "M":
        if not (series.attrs.get("step_days", MONTH) / MONTH).is_integer():
            cause = "its years have 365.25 days, and its reports follow the calendar's"
            raise InputError("Burden", cause, "Run it with a step of years(1), or of whole months")
        return 1970 + dates.to_numpy().astype("M8[M]").astype(int) / 12
    return dates.to_numpy() * unit_days(series.attrs["unit"], "the series' unit") / YEAR


def _by_year(series: xr.Dataset, where: str) -> xr.Dataset:
    counts = series[kept_in(series)]
    for axis in ("time", *CELLS[1:]):  # other reports may have had further labels
        counts = counts.dropna(axis, how="all", subset=["person_years"])
    if not counts["person_years"].size or counts["person_years"].isnull().any():
        remedy = "Run each to the same end, or leave out those that failed"
        raise InputError(where, "its runs ended at different times", remedy)
    dates = _years(counts["time"], series)
    passed = np.round(dates - dates[0], 6)
    if not (passed[-1] >= 1 and np.isin(np.arange(np.ceil(passed[-1]) + 1), passed).all()):
        remedy = "Run whole years, with report_every=years(1)"
        raise InputError(where, "it does not report at the end of each year", remedy)
    years = (np.floor(dates[0] + 1e-7) + np.ceil(passed[1:]) - 1).astype(int)
    counts = counts.isel(time=slice(1, None)).assign_coords(time=years).rename(time="year")
    if years.size > np.unique(years).size:
        counts = counts.groupby("year").sum(keep_attrs=True, skipna=False)
    return counts.transpose("draw", "year", ...)


def oldest_in(series: xr.Dataset) -> str | None:
    """Whether the oldest "stay" or "leave", if the series says."""
    text = series["person_years"].attrs.get("long_name")
    return next((rule for rule, own in LIVING.items() if own == text), None)


def kept_population(runs: Mapping[str, xr.Dataset], like: xr.Dataset) -> xr.DataArray | None:
    """The real counts that the series hold, on the cells of `like`; NaN in years that they lack."""
    found = []
    for series in runs.values():
        if REAL not in series:
            # A batch's file says what its model was, even if it is too old to hold the counts.
            if '"type": "Population"' in str(series.attrs.get("components")):
                cause = "the series lacks its Population's counts, so totals are not weighted"
                caution("Burden", cause, _GIVE_COUNTS)
            return None
        real, time = series[REAL].reset_coords(drop=True), "time_population"
        years = np.floor(_years(real[time], series) + 1e-7).astype(int)
        real = real.assign_coords({time: years}).rename({time: "year"}).dropna("year", how="all")
        found.append(real.reindex({axis: like[axis] for axis in CELLS}))
        if not np.allclose(found[-1], found[0].transpose(*real.dims), equal_nan=True):
            remedy = "Make a Burden of each, or give the counts that weight both as `population`"
            raise InputError("Burden", "the scenarios differ in their Population", remedy)
    return found[0]


def given_population(given: Any, like: xr.Dataset, oldest: str | None) -> xr.DataArray:
    """A user's counts on the cells of `like`."""
    real = on_cells(given, "population", like, counts=True)
    for axis in CELLS[1:]:
        if axis not in real.dims:
            cause = f"it does not vary by {axis}, so every {axis} gets the whole count"
            caution("population", cause, "Give counts by sex and age")
    if oldest == "stay" and "age" in real.dims:  # as in a `Population`
        top = like["age"][-1].item()
        table = dense(given, "population", counts=top)
        if table.array["age"][-1] > top:
            older = table.having(table.array.sel(age=slice(top + 1, None)).sum("age"))
            real = real + on_cells(older, "population", like) * (real["age"] == top)
    return real


def weights(real: xr.DataArray, baseline: xr.Dataset, *, stay: bool) -> xr.DataArray:
    """[draw, year, sex, age] real people for each of the baseline's.

    A cohort that has died out there keeps its last weight, for those whom a policy keeps alive.
    If nobody enters and the counts do not vary by year, they are those of a closed cohort at its
    start, and everyone keeps their first weight.
    """
    people = baseline["person_years"].transpose("draw", *CELLS)
    real = real.broadcast_like(people).transpose(*people.dims)
    alive, counts = people.to_numpy(), real.to_numpy()
    is_steady = ((counts == counts[:, :1]) | np.isnan(counts)).all()
    is_closed = is_steady and (alive[:, 1:] <= _a_year_on(alive[:, :-1], stay) * _ROUNDING).all()
    survivors = (people - baseline["cause_deaths"].sum("cause")).to_numpy()
    staying = stay * survivors[..., -1] / np.maximum(_a_year_on(survivors, stay)[..., -1], 1)
    known = slice(1 if is_closed else None)  # the years that the counts are for
    if len(missing := np.argwhere(np.isnan(counts[:, known]))):
        cause = f"the Population has no counts for {people['year'][missing[0, 1]].item()}"
        raise InputError("Burden", cause, _GIVE_COUNTS)
    found = ratio(real, people).copy()
    values = found.values
    for year in range(1, values.shape[1]):
        before = values[:, year - 1]
        last = np.concatenate([before[..., :1], before[..., :-1]], -1)
        last[..., -1] = np.where(np.isnan(last[..., -1]), before[..., -1], last[..., -1])
        if is_closed:  # cohorts meet at the oldest age
            last[..., -1] += np.nan_to_num(staying[:, year - 1] * (before - last)[..., -1])
        values[:, year] = np.where(np.isnan(values[:, year]) | is_closed, last, values[:, year])
    _doubt_cover(counts[:, known], alive[:, known])
    return found.fillna(0)


def _a_year_on(people: Any, stay: bool) -> Any:
    """Counts along a last axis of ages, if nobody died or entered."""
    older = np.concatenate([0 * people[..., :1], people[..., :-1]], -1)
    older[..., -1] += stay * people[..., -1]
    return older


def _doubt_cover(real: Any, simulated: Any) -> None:
    """Both are [draw, year, sex, age]."""
    cohort = "for a closed cohort, Population(entrants=False) with counts that do not vary by year"
    if (lost := real[simulated == 0].sum() / max(real.sum(), 1e-300)) > 1e-3:
        cause = f"{lost:.1%} of the population is in cells where nobody was simulated"
        remedy = "Simulate more people, of all its ages"
        if simulated.shape[1] > 1 and not simulated[:, 1:, :, 0].any():
            remedy = f"Nobody enters: give Population(entrants=True) or, {cohort}"
        caution("Burden", f"{cause}, so totals are short", remedy)
    if (idle := simulated[real == 0].sum() / max(simulated.sum(), 1)) > 1e-2:
        cause = f"{idle:.1%} of simulated years are at ages where the population has nobody"
        remedy = (
            "Give counts there: an open band such as '85+' counts only as wide as the one before "
            f"it, so split it, or end Lifecourse's `ages` with it. Or, {cohort}"
        )
        caution("Burden", f"{cause}, and count for nothing", remedy)
