"""The results of scenarios on common random numbers, and what is read off them."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import xarray as xr

from jaxsim.core import InputError
from jaxsim.io.files import read_stored, staged_file
from jaxsim.kit.inputs import (
    did_you_mean,
    for_each_draw,
    listed,
    names_wrong_types,
    numbers_in,
    real_array,
)
from jaxsim.kit.runs import Summarised, counted, some
from jaxsim.kit.tables import Numbers
from jaxsim.ncd._burden import summaries, yearly_counts
from jaxsim.ncd._burden.economics import Cost, Utilities
from jaxsim.ncd._burden.summaries import difference, labelled, ratio, summed
from jaxsim.ncd._burden.yearly_counts import OUTPUTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BURDEN_FORMAT = 1
_MARK = "jaxsim_burden_format"
_OPEN_AGE, _YOUNGEST_OPEN = 95, 85

By = str | Sequence[str]


class Burden(Summarised):
    """The results of a chronic-disease model, by scenario, draw, year, sex and age.

    `compare` makes one. Its methods return xarray objects with the axes `scenario` and `draw`,
    weighted to the real population.

    Args:
        runs: the `series` of a run or a batch; or a dict of series by scenario, with the baseline
            first and the same seeds in each. Each pair of a batch's draws and seeds becomes a draw.
        population: the real counts by year, sex and age. The default is those of the model's
            `Population` or, if it has none, the simulated counts.
        standard: the standard population for standardised rates, by the first age of each band. The
            default is the baseline's first year, in five-year bands.
        oldest: "stay" or "leave", as in the model's `Lifecourse`. By default it is read from the
            series.

    Attributes:
        counts: a Dataset of the unweighted outputs, with `weight` and `standard`.

    >>> from jaxsim import ncd
    >>> def prevalence_by_sex(result):
    ...     return ncd.Burden(result.series).rate("case_years", by=["year", "sex"])
    """

    def __init__(
        self,
        runs: Mapping[str, xr.Dataset] | xr.Dataset,
        population: Numbers | None = None,
        standard: Numbers | None = None,
        *,
        oldest: Literal["stay", "leave"] | None = None,
    ) -> None:
        if not isinstance(oldest, str | None) or oldest not in (None, "stay", "leave"):
            raise InputError("Burden(oldest=)", f"it is {oldest!r}", "Use stay or leave")
        if numbers_in([population, standard]):
            cause = "its population and its standard cannot be uncertain"
            raise InputError("Burden", cause, "Give their central values")
        series = yearly_counts.by_scenario(runs)
        counts = yearly_counts.joined(series)
        rule = oldest or yearly_counts.oldest_in(next(iter(series.values())))
        baseline = counts.isel(scenario=0, drop=True)
        simulated = baseline["person_years"]
        counts["weight"] = xr.ones_like(simulated, float)
        if population is None:
            real = yearly_counts.kept_population(series, counts)
        else:
            real = yearly_counts.given_population(population, counts, rule)
        if real is not None:
            counts["weight"] = yearly_counts.weights(real, baseline, stay=rule != "leave")
        open_ended = rule != "leave" or standard is None
        if standard is None:
            first = [simulated.any(["draw", "sex", "age"]).values.argmax()]  # that has anyone
            people = (simulated * counts["weight"]).isel(year=first)
            standard = summed(people, "age", 5).mean("draw")
        counts["standard"] = summaries.standard_shares(standard, counts["age"].values, open_ended)
        self.counts = counts.reset_coords("band").assign_attrs({_MARK: BURDEN_FORMAT})

    def _summary(self) -> tuple[str, Mapping[str, str]]:
        counts = self.counts
        years, ages = counts["year"].values, counts["age"].values
        axes = ("scenario", "disease", "cause", "exposure")
        rows = {f"{axis}s": some(counts[axis].values, 20) for axis in axes if axis in counts.dims}
        rows["outputs"] = some(["deaths", *(name for name in OUTPUTS if name in counts)], 20)
        if "description" in counts.attrs:
            rows["description"] = str(counts.attrs["description"]).replace("\n", " ")
        span = f"years {years[0]}-{years[-1]}, ages {ages[0]}-{ages[-1]}"
        return f"Burden: {counted(counts.sizes['draw'], 'draw')}, {span}", rows

    def plot(self, *names: str, prevented: bool = False, level: float = 0.9) -> Figure:
        """Plot yearly totals, as the median of the draws with a band around it.

        Args:
            names: the outputs to plot. The default is new cases and deaths. "exposure_sums" plots
                the mean of each risk factor.
            prevented: plot the cumulative number prevented instead, which is the baseline less each
                scenario within each draw. The default is False.
            level: the proportion of draws that the band holds. The default is 0.9.

        Returns:
            A Matplotlib figure.
        """
        from jaxsim.plot import series

        drawn: dict[str, xr.DataArray] = {}
        usual = ["new_cases", "deaths"] if "new_cases" in self.counts else ["deaths"]
        for name in names or usual:
            if name == "exposure_sums":
                if prevented:
                    cause = "exposures are no events"
                    raise InputError("Burden.plot", cause, "Leave out `prevented`")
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

    def _weighted(self, name: str, by: By = ()) -> xr.DataArray:
        """An output or, if `by` has people's columns, a split of it that has them."""
        known = [n for n in OUTPUTS if n in self.counts and "age" in self.counts[n].dims]
        if name == "deaths":
            return self._weighted("cause_deaths", by).sum("cause")
        if name not in known:
            remedy = did_you_mean(name, [*known, "deaths"], f"Use deaths, {', '.join(known)}")
            raise InputError("Burden", f"it has no output {name!r}", remedy)
        whole, wanted = self.counts[name], set(listed(by)) - set(self.counts[name].dims)
        splits = (own for n, own in self.counts.items() if str(n).startswith(f"{name}_by_"))
        fitting = [own for own in splits if wanted and wanted <= set(own.dims)]
        own = min(fitting, key=lambda split: split.size, default=whole)
        if own is not whole and not np.isclose(own.sum(), whole.sum()):
            raise InputError("by", f"'{own.name}' leaves some people out", "Split it for everyone")
        unwanted = [axis for axis in summaries.columns_in(own) if axis not in wanted]
        return (own.sum(unwanted) if unwanted else own) * self.counts["weight"]

    def _as_series(self) -> xr.Dataset:
        """Its weighted outputs as tallies over time, for `economics.Valuation`."""
        counts, found = self.counts, {}
        for name in (n for n in yearly_counts.kept_in(counts) if "age" in counts[n].dims):
            units = "person-years" if "years" in name.partition("_by_")[0] else "people"
            about = {"units": units, "cell_methods": "time: sum"}
            found[name] = (
                (counts[name] * counts["weight"]).drop_attrs(deep=False).assign_attrs(about)
            )
            if name.startswith("cause_deaths"):
                found[name.removeprefix("cause_")] = found[name].sum("cause", keep_attrs=True)
        years = counts["year"].to_numpy()
        series = xr.Dataset(found, attrs={"unit": "year"}).assign_coords(year=years + 1)
        return series.reindex(year=[years[0], *years + 1], fill_value=0).rename(year="time")

    @names_wrong_types
    def total(self, name: str, by: By = "year", *, band: int = 10) -> xr.DataArray:
        """The total of an output in the real population.

        Args:
            name: an output, such as "new_cases", "case_years" or "cause_deaths"; or "deaths" for
                deaths from all causes.
            by: the axes to keep, out of "year", "sex", "age" and the columns in `Lifecourse(by=)`.
                The default is "year". The others are summed over.
            band: the width of the age bands in years, if age is kept. The default is 10.

        Returns:
            People or person-years, by `scenario`, `draw`, the axes kept, and the output's own axis
            of `disease`, `cause` or `exposure`.
        """
        units = "" if name == "exposure_sums" else "person-years" if "years" in name else "people"
        return _named(
            summed(self._weighted(name, by), by, band), name, name.replace("_", " "), units
        )

    @names_wrong_types
    def rate(
        self, name: str, by: By = "year", *, band: int = 10, standardised: bool = False
    ) -> xr.DataArray:
        """An output per person alive at the start of the year.

        "new_cases" gives incidence, "case_years" prevalence, "deaths" mortality, and
        "exposure_sums" the means of the risk factors.

        Args:
            name, by, band: as for `total`.
            standardised: standardise directly to the ages of the standard population. Unless sex is
                kept, the two sexes count equally. The default is False.

        Returns:
            Rates with the axes of `total`. A standardised rate is NaN if an age band has nobody.
        """
        words = f"{'standardised ' if standardised else ''}{name.replace('_', ' ')} per person"
        units = "per person-year" if name.endswith(("cases", "deaths")) else ""
        if not standardised:
            events, people = (self.total(each, by, band=band) for each in (name, "person_years"))
            return _named(ratio(events, people), name, words, units)
        kept, starts = listed(by), self.counts["band"].to_numpy()
        if "age" in kept:
            raise InputError("by", "a standardised rate is over all ages", "Leave out 'age'")
        events, people = (
            summaries.in_bands(self.total(each, [*kept, "sex", "age"], band=1), starts)
            for each in (name, "person_years")
        )
        shares = self.counts["standard"].isel(age=np.unique(starts, return_index=True)[1])
        weighted = ratio(events, people) * shares.assign_coords(age=events["age"])
        rates = weighted.sum("age", skipna=False)
        rates = rates if "sex" in kept else rates.mean("sex", skipna=False)
        return _named(rates, name, words, units)

    @names_wrong_types
    def prevented(
        self, name: str, by: By = "year", *, band: int = 10, cumulative: bool = False
    ) -> xr.DataArray:
        """Cases, case-years or deaths prevented or postponed: the baseline less each scenario.

        Args:
            name, by, band: as for `total`.
            cumulative: sum over the years so far. The default is False.

        Returns:
            Differences within each draw, with the axes of `total`. The baseline is left out.
        """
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
            remedy = f"Model ages up to {_YOUNGEST_OPEN} or more, with Lifecourse(ages=)"
            raise InputError("life_expectancy", cause, remedy)
        if not (first in ages and last in ages and first <= last) or "age" in listed(by):
            remedy = f"Give rising ages from {ages[0]} to {ages[-1]}, and leave 'age' out of `by`"
            raise InputError("Burden", f"there is no life table from {first} to {last}", remedy)
        names, starts = ("deaths", "healthy_years", "person_years"), np.minimum(ages, last)
        totals = (self.total(name, [*listed(by), "age"], band=1) for name in names)
        pooled = (summaries.in_bands(total, starts) for total in totals)
        deaths, healthy, people = (each.sel(age=slice(first, None)) for each in pooled)
        return *summaries.years_lived(ratio(deaths, people)), ratio(healthy, people)

    @names_wrong_types
    def life_expectancy(
        self,
        age: int | None = None,
        by: By = ("year", "sex"),
        *,
        healthy: bool = False,
        open_age: int | None = None,
    ) -> xr.DataArray:
        """Life expectancy, from a period life table.

        Args:
            age: the age in years at which it is wanted. The default is the model's youngest.
            by: the axes to keep, as for `total` but without age. The default is year and sex.
            healthy: count only years with a multimorbidity score of 0, by Sullivan's method. The
                default is False.
            open_age: the age at which the open interval starts. The default is 95, or the model's
                oldest age if that is lower, which must then be at least 85.

        Returns:
            Years by `scenario`, `draw` and the axes kept. It is NaN if some age has nobody, or the
            open interval has no death.
        """
        _, lived, well = self._life_table(age, by, open_age)
        left = (lived * well if healthy else lived).sum("age", skipna=False)
        words = f"{'healthy ' if healthy else ''}life expectancy at {lived['age'][0].item()}"
        return _named(left, "life_expectancy", words, "years")

    @names_wrong_types
    def survival(self, disease: str | None = None, by: By = "sex") -> xr.DataArray:
        """The survival curve of the period life table, or of a disease's cases.

        Args:
            disease: the disease whose cases to follow from onset, until any cure. The model needs a
                `Survival`, and the cases are not weighted. By default the life table is used.
            by: the axes to keep, as for `total` but without age. The default is "sex".

        Returns:
            The proportion alive at each `age` or, for a disease, at each `duration` in years since
            onset; by `scenario`, `draw` and the axes kept.
        """
        if disease is None:
            alive = self._life_table(None, by, self.counts["age"][-1].item())[0]
            return _named(alive, "survival", "share alive", "1")
        if "followed_cases" not in self.counts:
            raise InputError("Burden", "cases were not followed", "Add Survival() to the model")
        if "age" in listed(by):
            raise InputError("by", "cases were not followed by age", "Leave out 'age'")
        deaths, cases = (
            summed(labelled(self.counts[name], "disease", disease), by, 1)
            for name in ("followed_deaths", "followed_cases")
        )
        alive = (1 - ratio(deaths, cases)).cumprod("duration", skipna=False)
        alive = alive.assign_coords(duration=alive["duration"] + 1)
        return _named(alive, "survival", "share of cases alive", "1")

    def _valued(self, given: Utilities | Cost, by: By) -> xr.DataArray:
        """Its amounts, with one draw of its uncertain numbers for each of the burden's draws."""
        numbers = self.counts.get("draw_number", self.counts["draw"]).values.tolist()
        weighted = functools.cache(functools.partial(self._weighted, by=by))
        if (drawn := for_each_draw(given, numbers))[0] is given:
            return given._of(weighted)

        def amounts(draw: int) -> xr.DataArray:
            return drawn[draw]._of(lambda name: weighted(name).isel(draw=[draw]))

        return xr.concat([amounts(draw) for draw in range(len(drawn))], "draw")

    @names_wrong_types
    def qalys(
        self,
        utilities: Utilities,
        by: By = "year",
        *,
        band: int = 10,
        discount: float = 0.0,
        base_year: int | None = None,
    ) -> xr.DataArray:
        """Quality-adjusted life years (QALYs).

        Args:
            utilities: the `Utilities` that weight each year of life.
            by, band: as for `total`.
            discount: the yearly discount rate, such as 0.03 for 3%. The default is 0.
            base_year: the calendar year to discount to. The default is the first. Earlier years are
                not adjusted.

        Returns:
            QALYs in the real population, by `scenario`, `draw` and the axes kept.
        """
        worth = summaries.discounted(self._valued(utilities, by), discount, base_year)
        return _named(summed(worth, by, band), "qalys", "quality-adjusted life years", "years")

    @names_wrong_types
    def costs(
        self,
        costs: Sequence[Cost],
        by: By = "year",
        *,
        band: int = 10,
        discount: float = 0.0,
        base_year: int | None = None,
    ) -> xr.DataArray:
        """The total of each cost.

        Args:
            costs: a list of `Cost`.
            by, band: as for `total`.
            discount, base_year: as for `qalys`.

        Returns:
            Amounts in the real population, by `cost`, `scenario`, `draw` and the axes kept.
        """
        given = listed(costs)
        if not given or not all(isinstance(cost, Cost) for cost in given):
            raise InputError("costs", "there is none, or one is no Cost", "Give a list of Cost")
        names = xr.DataArray([cost.name for cost in given], dims="cost", name="cost")
        each = xr.concat([self._valued(cost, by) for cost in given], names)
        worth = summaries.discounted(each, discount, base_year)
        return _named(summed(worth, by, band), "costs", "costs", "")

    @names_wrong_types
    def cost_effectiveness(
        self,
        utilities: Utilities,
        costs: Sequence[Cost],
        willingness: float | Sequence[float],
        *,
        discount: float = 0.0,
        base_year: int | None = None,
    ) -> xr.Dataset:
        """Compare the costs and QALYs of each scenario with the baseline's.

        Args:
            utilities: the `Utilities` that weight each year of life.
            costs: a list of `Cost`.
            willingness: the willingness to pay for a QALY: one amount or a list.
            discount, base_year: as for `qalys`. They apply to both costs and QALYs.

        Returns:
            By scenario and draw, the incremental `qalys` and `costs`, and the `net_benefit`. By
            scenario, the `icer`, which is the ratio of their means, and `chance`, the proportion of
            draws with a positive net benefit. A list of amounts adds the axis `willingness`.
        """
        terms: Any = {"discount": discount, "base_year": base_year}
        gained = difference(self.qalys(utilities, (), **terms))
        spent = difference(self.costs(costs, (), **terms).sum("cost"))
        prices = real_array(willingness, "willingness")
        if prices.ndim > 1 or not (prices.size and ((prices >= 0) & np.isfinite(prices)).all()):
            remedy = "Give an amount of 0 or more, or a list of them"
            raise InputError("willingness", f"it is {willingness!r:.60}", remedy)
        price = xr.DataArray(prices, {"willingness": prices}) if prices.ndim else prices
        benefit = gained * price - spent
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
        """Write `counts` to a NetCDF file. A write that fails leaves no partial file.

        Args:
            path: the file to write.
        """
        with staged_file(path) as file:
            packed = {name: {"zlib": True} for name in self.counts.data_vars}
            self.counts.to_netcdf(file, engine="h5netcdf", encoding=packed)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a burden from a file.

        Args:
            path: a file that `save` or `jaxsim run` wrote.

        Returns:
            The `Burden`.
        """
        counts = read_stored(path, "Burden", _MARK, BURDEN_FORMAT)
        burden = object.__new__(cls)
        burden.counts = counts
        return burden


def _named(values: xr.DataArray, name: str, words: str, units: str) -> xr.DataArray:
    """Arithmetic keeps the attributes of its inputs, which would mislabel a figure."""
    values = values.rename(name)
    values.attrs = {"long_name": words, "units": units}
    return values
