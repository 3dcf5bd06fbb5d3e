"""The results of scenarios on common random numbers, and what is read off them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
import xarray as xr

from jaxsim.core import InputError
from jaxsim.core._column import listed
from jaxsim.core._display import Summarised, counted, some
from jaxsim.core._errors import did_you_mean
from jaxsim.core._units import YEAR, unit_days
from jaxsim.io._atomic import staged_file
from jaxsim.io._formats import check_format
from jaxsim.io._text import check_file
from jaxsim.ncd import _summaries as summaries
from jaxsim.ncd._economics import Cost, Utilities
from jaxsim.ncd._summaries import difference, labelled, ratio, summed
from jaxsim.ncd._tabulated import CELLS, Numbers

if TYPE_CHECKING:
    from jaxsim.core._figures import Figure

BURDEN_FORMAT = 1
_MARK = "jaxsim_burden_format"
_OUTPUTS = (
    *("person_years", "healthy_years", "multimorbid_years", "new_cases", "case_years"),
    *("diagnosed_years", "cause_deaths", "case_deaths", "disease_deaths", "exposure_sums"),
    *("expected_cases", "expected_deaths", "followed_cases", "followed_deaths"),
)
_OPEN_AGE, _YOUNGEST_OPEN = 95, 85

By = str | Sequence[str]


class Burden(Summarised):
    """Counts by scenario, draw, year, sex and age. `compare` makes one.

    The methods return xarray over `scenario` and `draw`, weighted to the real population. `by`
    names the axes to keep, of year, sex and age; and `band` is the width of the age bands.

    Args:
        runs: by scenario, the baseline first, the `combine`d series of the same seeds.
        population: the real counts by year, sex and age; by default, the simulated ones.
        standard: a standard population, by the first age of each band; by default, the baseline's
            first year in five-year bands.
        oldest: as in their `Lifecourse`.

    Attributes:
        counts: the unweighted outputs, with `weight` and `standard`.
    """

    def __init__(
        self,
        runs: Mapping[str, xr.Dataset],
        population: Numbers | None = None,
        standard: Numbers | None = None,
        *,
        oldest: Literal["stay", "leave"] = "stay",
    ) -> None:
        yearly = [_by_year(series, name) for name, series in runs.items()]
        try:
            names = xr.DataArray(list(runs), dims="scenario", name="scenario")
            counts = xr.concat(yearly, names, data_vars="all", join="exact")
        except ValueError:
            cause = "the scenarios differ in their seeds, years or outputs, or there is none"
            raise InputError("Burden", cause, "Run each with the same ones") from None
        simulated = counts["person_years"].isel(scenario=0, drop=True)
        counts["weight"] = xr.ones_like(simulated, float)
        if population is not None:
            real = summaries.on_cells(population, "population", counts, counts=True)
            counts["weight"] = summaries.cohort_weights(real, simulated)
        open_ended = oldest == "stay" or standard is None
        if standard is None:
            standard = summed((simulated * counts["weight"]).isel(year=[0]), "age", 5).mean("draw")
        counts["standard"] = summaries.standard_shares(
            standard, counts["age"].to_numpy(), open_ended
        )
        self.counts = counts.reset_coords("band").assign_attrs({_MARK: BURDEN_FORMAT})

    def _summary(self) -> tuple[str, Mapping[str, str]]:
        counts = self.counts
        years, ages = counts["year"].values, counts["age"].values
        axes = (
            axis for axis in ("scenario", "disease", "cause", "exposure") if axis in counts.dims
        )
        rows = {f"{axis}s": some(counts[axis].values, 20) for axis in axes}
        rows["outputs"] = some(["deaths", *(name for name in _OUTPUTS if name in counts)], 20)
        if "description" in counts.attrs:
            rows["description"] = str(counts.attrs["description"]).replace("\n", " ")
        span = f"years {years[0]}-{years[-1]}, ages {ages[0]}-{ages[-1]}"
        return f"Burden: {counted(counts.sizes['draw'], 'draw')}, {span}", rows

    def plot(self, *names: str, prevented: bool = False, level: float = 0.9) -> Figure:
        """Yearly totals of these outputs, by default new cases and deaths, or the means of
        "exposure_sums": the median of the draws, in a band that holds a share `level` of them.

        `prevented` draws the baseline less each scenario instead, within each draw and cumulated.
        """
        from jaxsim.core._drawing import series

        drawn: dict[str, xr.DataArray] = {}
        usual = ["new_cases", "deaths"] if "new_cases" in self.counts else ["deaths"]
        for name in names or usual:
            if name == "exposure_sums":
                if prevented:
                    raise InputError(
                        "Burden.plot", "exposures are no events", "Leave out `prevented`"
                    )
                for mean in self.rate(name).transpose("exposure", ...):  # each in its own unit
                    label = mean["exposure"].item()
                    words = f"{'share with' if '.' in label else 'mean of'} {label}"
                    drawn[label] = _named(mean.drop_vars("exposure"), label, words, "")
                continue
            values = self.prevented(name, cumulative=True) if prevented else self.total(name)
            if not names and "disease" in values.dims:  # without their subtypes and stages
                values = values.sel(disease=["." not in d for d in values["disease"].values])
            # With the baseline, at 0, each scenario has the colour that it has elsewhere.
            drawn[name] = values.reindex(scenario=self.counts["scenario"], fill_value=0)
        return series(xr.Dataset(drawn), *drawn, level=level)

    def _weighted(self, name: str) -> xr.DataArray:
        known = [n for n in _OUTPUTS if n in self.counts and "age" in self.counts[n].dims]
        if name == "deaths":
            return self._weighted("cause_deaths").sum("cause")
        if name not in known:
            remedy = did_you_mean(name, [*known, "deaths"], f"Use deaths, {', '.join(known)}")
            raise InputError("Burden", f"it has no output {name!r}", remedy)
        return self.counts[name] * self.counts["weight"]

    def total(self, name: str, by: By = "year", *, band: int = 10) -> xr.DataArray:
        """An output, such as "new_cases", "case_years" or "cause_deaths"; or all "deaths"."""
        units = "" if name == "exposure_sums" else "person-years" if "years" in name else "people"
        return _named(summed(self._weighted(name), by, band), name, name.replace("_", " "), units)

    def rate(
        self, name: str, by: By = "year", *, band: int = 10, standardised: bool = False
    ) -> xr.DataArray:
        """An output per person alive at the start of the year: incidence from "new_cases",
        prevalence from "case_years", mortality, and risk factors' means from "exposure_sums".

        `standardised` gives both sexes the standard's ages, and NaN if a band has nobody.
        """
        words = f"{'standardised ' if standardised else ''}{name.replace('_', ' ')} per person"
        units = "per person-year" if name.endswith(("cases", "deaths")) else ""
        if not standardised:
            crude = ratio(
                self.total(name, by, band=band), self.total("person_years", by, band=band)
            )
            return _named(crude, name, words, units)
        kept, starts = listed(by), self.counts["band"].to_numpy()
        if "age" in kept:
            raise InputError("by", "a standardised rate is over all ages", "Leave out 'age'")
        events, people = (
            summaries.in_bands(self.total(each, [*kept, "sex", "age"], band=1), starts)
            for each in (name, "person_years")
        )
        shares = self.counts["standard"].isel(age=np.unique(starts, return_index=True)[1])
        rates = (ratio(events, people) * shares.assign_coords(age=events["age"])).sum(
            "age", skipna=False
        )
        return _named(
            rates if "sex" in kept else rates.mean("sex", skipna=False), name, words, units
        )

    def prevented(
        self, name: str, by: By = "year", *, band: int = 10, cumulative: bool = False
    ) -> xr.DataArray:
        """Cases, case-years or deaths prevented or postponed: the baseline less each scenario."""
        total = self.total(name, by, band=band)
        fewer, words = 0 - difference(total), f"{total.attrs['long_name']} prevented or postponed"
        if cumulative and "year" in fewer.dims:
            fewer, words = fewer.cumsum("year", skipna=False), f"{words} so far"
        return _named(fewer, name, words, total.attrs["units"])

    def _life_table(
        self, age: int | None, by: By, open_age: int | None
    ) -> tuple[xr.DataArray, ...]:
        ages = self.counts["age"].to_numpy()
        first = ages[0] if age is None else age
        last = max(min(_OPEN_AGE, ages[-1]), first) if open_age is None else open_age
        if open_age is None and last < _YOUNGEST_OPEN:
            cause = f"the death rate at {last} would serve for all older ages, and is far too low"
            raise InputError("life_expectancy", cause, "Model older ages, or give `open_age`")
        if not (first in ages and first <= last <= ages[-1]) or "age" in listed(by):
            remedy = f"Give rising ages from {ages[0]} to {ages[-1]}, and leave 'age' out of `by`"
            raise InputError("Burden", f"there is no life table from {first} to {last}", remedy)
        deaths, healthy, people = (
            summaries.in_bands(
                self.total(name, [*listed(by), "age"], band=1), np.minimum(ages, last)
            ).sel(age=slice(first, None))
            for name in ("deaths", "healthy_years", "person_years")
        )
        return *summaries.years_lived(ratio(deaths, people)), ratio(healthy, people)

    def life_expectancy(
        self,
        age: int | None = None,
        by: By = ("year", "sex"),
        *,
        healthy: bool = False,
        open_age: int | None = None,
    ) -> xr.DataArray:
        """Years left at `age`, by default the youngest, from a period life table. It is NaN if an
        age has nobody, or the open one has no death.

        Args:
            healthy: count only years with a multimorbidity score of 0, by Sullivan's method.
            open_age: from which ages are pooled; by default 95.
        """
        _, lived, well = self._life_table(age, by, open_age)
        left = (lived * well if healthy else lived).sum("age", skipna=False)
        words = f"{'healthy ' if healthy else ''}life expectancy at {lived['age'][0].item()}"
        return _named(left, "life_expectancy", words, "years")

    def survival(self, disease: str | None = None, by: By = "sex") -> xr.DataArray:
        """The period life table's share alive at each `age`; or, in a model with `Survival`, that
        of a disease's simulated cases at each `duration` in years from onset, until any cure."""
        if disease is None:
            alive = self._life_table(None, by, self.counts["age"][-1].item())[0]
            return _named(alive, "survival", "share alive", "1")
        if "followed_cases" not in self.counts or "age" in listed(by):
            raise InputError("Burden", "cases were not followed so", "Add Survival(), and no 'age'")
        deaths, cases = (
            summed(labelled(self.counts[name], "disease", disease), by, 1)
            for name in ("followed_deaths", "followed_cases")
        )
        alive = (1 - ratio(deaths, cases)).cumprod("duration", skipna=False)
        alive = alive.assign_coords(duration=alive["duration"] + 1)
        return _named(alive, "survival", "share of cases alive", "1")

    def qalys(
        self,
        utilities: Utilities,
        by: By = "year",
        *,
        band: int = 10,
        discount: float = 0.0,
        base_year: int | None = None,
    ) -> xr.DataArray:
        """Quality-adjusted life years, discounted by a yearly share to `base_year`."""
        worth = summaries.discounted(utilities._of(self._weighted), discount, base_year)
        return _named(summed(worth, by, band), "qalys", "quality-adjusted life years", "years")

    def costs(
        self,
        costs: Sequence[Cost],
        by: By = "year",
        *,
        band: int = 10,
        discount: float = 0.0,
        base_year: int | None = None,
    ) -> xr.DataArray:
        """Each of the costs, along `cost`, discounted as `qalys` are."""
        each = [
            summaries.discounted(cost._of(self._weighted), discount, base_year)
            for cost in listed(costs)
        ]
        if not each:
            raise InputError("costs", "there is none", "Give a list of Cost")
        names = xr.DataArray([cost.name for cost in listed(costs)], dims="cost", name="cost")
        return _named(summed(xr.concat(each, names), by, band), "costs", "costs", "")

    def cost_effectiveness(
        self,
        utilities: Utilities,
        costs: Sequence[Cost],
        willingness: float | Sequence[float],
        *,
        discount: float = 0.0,
        base_year: int | None = None,
    ) -> xr.Dataset:
        """Each scenario against the baseline, at each `willingness` to pay for a QALY.

        By draw it has the further `qalys` and `costs` and the `net_benefit`. Over the draws it has
        `icer`, the ratio of their means, and the `chance` that the benefit is above 0.
        """
        gained = difference(self.qalys(utilities, (), discount=discount, base_year=base_year))
        spent = difference(
            self.costs(costs, (), discount=discount, base_year=base_year).sum("cost")
        )
        prices = np.asarray(willingness, float)
        benefit = (
            gained * (xr.DataArray(prices, {"willingness": prices}) if prices.ndim else prices)
            - spent
        )
        mean = gained.mean("draw")
        found = (
            _named(gained, "qalys", "quality-adjusted life years gained", "years"),
            _named(spent, "costs", "further costs", ""),
            _named(benefit, "net_benefit", "net monetary benefit", ""),
            _named(spent.mean("draw") / mean.where(mean != 0), "icer", "cost per QALY gained", ""),
            _named((benefit > 0).mean("draw"), "chance", "chance of a net benefit", "1"),
        )
        return xr.Dataset({each.name: each for each in found})

    def save(self, path: str | PathLike[str]) -> None:
        """Write `counts` as NetCDF, whole or not at all."""
        with staged_file(path) as file:
            packed = {name: {"zlib": True} for name in self.counts.data_vars}
            self.counts.to_netcdf(file, engine="h5netcdf", encoding=packed)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """What `save` wrote."""
        check_file(Path(path), 2**40)
        try:
            counts = xr.load_dataset(path, engine="h5netcdf")
        except (OSError, ValueError):
            counts = xr.Dataset()
        version = counts.attrs.get(_MARK)
        if version is None:
            raise InputError(path, "it is not a whole stored Burden", "Give a file from `save`")
        check_format(version, BURDEN_FORMAT, path, "the file")
        burden = object.__new__(cls)
        burden.counts = counts
        return burden


def _named(values: xr.DataArray, name: str, words: str, units: str) -> xr.DataArray:
    """Arithmetic keeps the attributes of its inputs, which would mislabel a figure."""
    values = values.rename(name)
    values.attrs = {"long_name": words, "units": units}
    return values


def _by_year(series: xr.Dataset, scenario: str) -> xr.Dataset:
    """A series' outputs by draw and calendar year."""
    where = f"scenario '{scenario}'"
    if "person_years" not in getattr(series, "data_vars", ()) or "seed" not in series.dims:
        raise InputError(where, "it is no series of a Lifecourse's seeds", "Give combine(results)")
    counts = series[[name for name in _OUTPUTS if name in series]]
    for axis in ("time", *CELLS[1:]):  # other reports may have had further labels
        counts = counts.dropna(axis, how="all", subset=["person_years"])
    dates = counts["time"].to_numpy() * unit_days(series.attrs["unit"], where) / YEAR
    passed = np.round(dates - dates[0], 6)
    if not (passed[-1] >= 1 and np.isin(np.arange(np.ceil(passed[-1]) + 1), passed).all()):
        remedy = "Run whole years, with report_every=years(1)"
        raise InputError(where, "it does not report at the end of each year", remedy)
    if counts["person_years"].isnull().any():
        raise InputError(where, "its seeds ended at different times", "Run each to the same end")
    years = (np.floor(dates[0] + 1e-7) + np.ceil(passed[1:]) - 1).astype(int)
    counts = (
        counts.isel(time=slice(1, None)).assign_coords(time=years).rename(time="year", seed="draw")
    )
    if years.size > np.unique(years).size:
        counts = counts.groupby("year").sum(keep_attrs=True, skipna=False)
    return counts.transpose("draw", "year", ...)
