"""A real country, ready to run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.core import (
    Census,
    Component,
    Duration,
    InputError,
    Lookup,
    Model,
    Rate,
    Result,
    Weights,
    months,
    simulate,
    years,
)
from jaxsim.demography._fertility import Fertility
from jaxsim.demography._mortality import Mortality
from jaxsim.demography._moves.net_migration import NetMigration
from jaxsim.demography._partners.age_gap_scores import Distribution
from jaxsim.demography._partners.unions import Unions
from jaxsim.demography._run_in import SpareBirths, first_founders
from jaxsim.demography._shared.plausibility import vouched_for
from jaxsim.demography.rates._country import Country, Data
from jaxsim.demography.rates._history import History
from jaxsim.demography.rates._un_tables import FIRST_YEAR, LAST_YEAR
from jaxsim.kit import Extension, Needs
from jaxsim.kit.inputs import listed, names_wrong_types, number, whole
from jaxsim.kit.people import SEX, snug_capacity
from jaxsim.kit.tables import AnyRate
from jaxsim.kit.time import YEAR, in_days

_YEAR, _CENTURY = years(1), years(100)
_LONGEST_RUN_IN = 400  # years
_SPARE = 1.2  # rows for each that is expected to be used
_SMALLEST_WIDTH = 25_600  # people, who fill a batch of 32 with a month's births
_ILLUSTRATIVE = (
    "Illustrative: all women of an age are equally fertile, and unions form at a birth with an "
    "age gap of 2 (sd 3) years."
)


class BatchSize(Extension):
    """Sizes the engine's batches for so many people, however few there are at the start."""

    static = ("_people",)
    independent = True

    def __init__(self, people: float) -> None:
        # The engine has a width for each doubling from this size, and the number is compiled in.
        self._people = _SMALLEST_WIDTH * 2 ** int(
            np.clip(np.log2(people / _SMALLEST_WIDTH) + 0.5, 0, 4)
        )

    def engine_needs(self) -> Needs:
        return Needs(events="rare", people=self._people, deterministic=True)


class CountryModel:
    """A country's model on the UN's rates, and people to start it with who already have kin.

    Making one runs the run-in, which takes some seconds. Its people have the country's ages and
    sexes at `start`, to within chance, and the model reports counts in real people.

    Args:
        country: a name or code as for `rates.Country`, or a `Country`.
        size: about how many simulated people are alive at `start`. The default is 10,000.
        data: as for `Country`. The default is the embedded extract, which has no migration.
        start: the year with which the run begins. The default, 1950, is the earliest.
        end: the date at which it ends, where 2050 is that year's first moment. By default it is a
            century after `start`, or 2100 if that is sooner.
        run_in: the time that is simulated before `start`, from people without kin. With the default
            of a century, grandparents are on record for the young and siblings for the middle-aged.
            Lengthen it for the kin of the old.
        period: the years for which a rate holds. The default is 1. Runs are quicker with 5.
        rates_until: a year whose rates and migration hold ever after. By default they follow the
            UN's medium projection.
        migration: False leaves it out. By default there is migration if the data have it.
        unions: a `Unions` in place of the illustrative default, in which a single woman takes a
            partner when she gives birth.
        seed: the seed of the run-in. The default is 0.

    Attributes:
        model: `components()`, the output `by_age` and `Weights`, in steps of a month.
        founders: the arguments `people`, `tables` and `start`, for `simulate` or `batch.run`.
        duration: the time from `start` to `end`.
        size: how many simulated people are alive at `start`.
        scale: the real people for whom each simulated person stands.
        deaths, births, male_share: the model's tables by `year`, with those of the run-in.
        country: its `Country`.
        note: the source, its limits and what is illustrative, to state with any result.

    >>> japan = CountryModel("Japan", 1000, start=2020, end=2025, run_in=years(20))
    >>> round(japan.simulate(seed=1).series["population"].sel(time=2020).item() / 1e6)
    127
    """

    @names_wrong_types
    def __init__(
        self,
        country: str | int | Country,
        size: int = 10_000,
        *,
        data: Data | None = None,
        start: int = FIRST_YEAR,
        end: float | None = None,
        run_in: Duration = _CENTURY,
        period: int = 1,
        rates_until: int | None = None,
        migration: bool | None = None,
        unions: Unions | None = None,
        seed: int = 0,
    ) -> None:
        if isinstance(country, Country) and data is not None:
            raise InputError("CountryModel(data=)", "the Country has its own", "Leave it out")
        size = whole(size, "CountryModel(size=)", 100, 10**8)
        start = whole(start, "CountryModel(start=)", FIRST_YEAR, LAST_YEAR - 1)
        end = min(start + 100, LAST_YEAR) if end is None else end
        self.duration = _whole_months(
            number(end, "CountryModel(end=)", start, LAST_YEAR + 1) - start
        )
        before = in_days(run_in, "CountryModel(run_in=)", least=0) / YEAR
        run_in = _whole_months(
            number(before, "CountryModel(run_in=), in years", 0, _LONGEST_RUN_IN)
        )
        if rates_until is not None:
            rates_until = whole(rates_until, "CountryModel(rates_until=)", start, LAST_YEAR)
        if not isinstance(unions, Unions | None):
            raise InputError("CountryModel(unions=)", f"it is {unions!r}", "Give Unions(...)")
        if not isinstance(country, Country):
            country = Country(country, "embedded" if data is None else data)
        migrates = country._un is not None if migration is None else migration
        begins, self._start = start - run_in.days / YEAR, start
        history = History(country, begins, period, migrates)
        until = {"year": slice(None, rates_until)}
        self.deaths, self.births = history.deaths.sel(until), history.births.sel(until)
        self.male_share = history.male_share.sel(until)
        self._migrants = None if history.migrants is None else history.migrants.sel(until)
        self._unions = unions or Unions(queues=1, scoring=Distribution(), at_childbirth=True)
        self.country = country
        self.note = f"Data: {country.credit}. {country.limits}"
        self.note += f" {_ILLUSTRATIVE}" if unions is None else ""

        # The run-in has the run's model, capacity and batches, and so shares its compiled step.
        self.scale = history.people(start).sum() / size
        self._capacity = _capacity(history, begins, end, self.scale)
        usual = max(history.totals(start, end).mean() / self.scale, 1.25 * size)
        self._batches = BatchSize(usual)
        founders = first_founders(history.people(begins) / self.scale, size)
        spare = SpareBirths(self.births, begins, start, history.people(start) / self.scale)
        options: Any = {"start": begins, "seed": seed, "capacity": self._capacity}
        past = simulate(self._model(spare.births), founders, run_in, report_every=_YEAR, **options)
        people = spare.without_surplus(past.people, past.unions, seed)
        # A run works a mother's `parity` and `last_birth` out from the children who are left.
        derived = ["parity", "last_birth", "person_weight", "next_event", "next_outcome"]
        tables = {"unions": past.unions}
        self.founders = {"people": people.drop(columns=derived), "tables": tables, "start": start}
        self.size = int(people["death"].isna().sum())
        if not self.size:
            raise InputError("CountryModel(size=)", "the run-in died out", "Give more people")
        self.scale, self._capacity = history.real_total(start) / self.size, past.capacity
        self.model = self._model(self.births)

    def __repr__(self) -> str:
        span = f"{self._start} to {self._start + self.duration.days / YEAR:g}"
        people = f"{self.size:,} people who each stand for {self.scale:,.0f}"
        return f"CountryModel: {self.country.name}, {span}, {people}. {self.note}"

    @names_wrong_types
    def components(
        self, *, net_of: AnyRate | Sequence[AnyRate] = (), name: str = "death"
    ) -> list[Component]:
        """The country's deaths, births, unions and migration from `start` on, for a model of yours.

        Args:
            net_of, name: as for `Mortality`, if other components bring about some of the deaths.

        Returns:
            Components for a `Model` whose step is a month or less. They count simulated people
            unless it has `Weights(each=scale)`.
        """
        return self._components(self.births, self._start, net_of=listed(net_of), name=name)

    def simulate(self, *components: Component, seed: int = 0, **options: object) -> Result:
        """Run the model on its founders from `start` to `end`, with a report each year.

        Args:
            components: any to add to the model, such as a further cause of death.
            seed, options: as for `jaxsim.simulate`.

        Returns:
            The `Result`. Its series count real people, and its tables hold the simulated ones.
        """
        usual = {"duration": self.duration, "report_every": _YEAR, "capacity": self._capacity}
        arguments: Any = {**usual, **self.founders, **options}
        return simulate(self.model.with_components(*components), seed=seed, **arguments)

    def _model(self, births: xr.DataArray) -> Model:
        reports = Census("by_age", sex=SEX.labels, age=range(0, 105, 5)), Weights(each=self.scale)
        return Model(*self._components(births, None), *reports, self._batches, step=months(1))

    def _components(
        self, births: xr.DataArray, first: float | None, **mortality: Any
    ) -> list[Component]:
        def from_first(table: xr.DataArray) -> xr.DataArray:
            if first is not None:
                table = table.isel(year=slice(int((table["year"] <= first).sum()) - 1, None))
            return table.squeeze("year", drop=True) if table["year"].size == 1 else table

        boys = from_first(self.male_share)
        share = Lookup(boys) if boys.ndim else boys.item()
        parts: list[Component] = [
            Mortality(Rate(from_first(self.deaths), per="year"), **mortality),
            Fertility(Rate(from_first(births), per="year"), male_share=share),
            self._unions,
        ]
        if self._migrants is not None:
            with vouched_for():  # a small sample of a large country has very few migrants
                parts.append(NetMigration(from_first(self._migrants) / self.scale, per="year"))
        return parts


def _whole_months(length: float) -> Duration:
    return months(round(12 * length))


def _capacity(history: History, begins: float, end: float, scale: float) -> dict[str, int]:
    """Rows enough for most runs, since each growth compiles again. It never alters a result."""
    totals = history.totals(begins, end)
    ever = snug_capacity(max(_SPARE * (totals[0] + history.entrants(begins, end)) / scale, 2**16))
    living = snug_capacity(_SPARE * totals.max() / scale)
    return {"people": living - 1, "archive": ever - 1, "unions": max(ever // 2, 2**16) - 1}
