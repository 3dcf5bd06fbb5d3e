"""The diseases of a design, from a folder's tables of incidence, prevalence and deaths."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.core import Component, InputError, Probability, Rate, Tabulated, Uncertain, years
from jaxsim.kit.inputs import caution
from jaxsim.kit.tables import cells_from, tabulated
from jaxsim.ncd._diseases.chronic import ChronicDisease, OtherDeaths
from jaxsim.ncd._diseases.condition import AnyOf, Condition
from jaxsim.ncd._exposures.categorical import Counts
from jaxsim.ncd._impactncd.design import DiseaseEntry, SimDesign
from jaxsim.ncd._impactncd.folder import Folder
from jaxsim.ncd._impactncd.relative_risks import Listed, index
from jaxsim.ncd._inputs.consistency import TOLERANCE, consistency
from jaxsim.ncd._tables.uncertain import ABOUT

FILES = {"incd": "incidence.csv", "prvl": "prevalence.csv", "ftlt": "mortality_by_cause.csv"}
_COLUMNS = ("mu", "mu_lower", "mu_upper", "shape1", "shape2")
_FAMILIES: dict[str, Any] = {"nbi": "gamma", "pig": "inverse gaussian"}
Pick = Callable[[xr.DataArray], xr.DataArray]
_TREND = 10  # last years of prevalence, whose straight line is carried on


class Diseases:
    """Builds the design's diseases.

    Attributes:
        incidence, mortality: by name, the central rates per head by year, sex and age.
    """

    def __init__(self, folder: Folder, design: SimDesign, *, consistent: bool = False) -> None:
        self._consistent = consistent
        self._folder, self._design, self._index = folder, design, index(folder)
        begun = (entry.name for entry in design.diseases if entry.incidence in "23")
        self.incidence = {name: self._array("incd", name) for name in begun}
        fatal = (entry.name for entry in design.diseases if entry.mortality)
        self.mortality = {name: self._array("ftlt", name) for name in fatal}

    def components(self) -> Iterator[Component]:
        for entry in self._design.diseases:
            listed = [row for row in self._index if row.outcome == entry.name]
            kind = entry.incidence
            for row in listed:
                if row.defines != (kind == "1") or kind == "0":
                    cause = f"the form {row.form} does not go with incidence of type {kind}"
                    raise InputError(row.place, cause, "Correct it, or the design")
            self._folder.files += [row.path for row in listed]
            known: dict[str, Any] = {"weight": entry.weight}
            if entry.diagnosis < 1:
                known["diagnosis"] = Probability(entry.diagnosis, per="year")
            if kind == "0":
                yield AnyOf(entry.name, entry.onset_after, weight=entry.weight)
            elif kind == "1":
                tests = {row.exposure: row.test(self._folder, self._design.ages) for row in listed}
                if len(tests) < len(listed) or not tests:
                    cause = "it has no definition, or two for one exposure"
                    raise entry.entry.error(cause, "List one for each in rr/index.csv")
                lasts = not entry.recurs
                yield Condition(entry.name, tests, needs=entry.needs, lasts=lasts, **known)
            else:
                yield self._with_risks(entry, listed, known)

    def _with_risks(
        self, entry: DiseaseEntry, listed: Sequence[Listed], options: dict[str, Any]
    ) -> Component:
        risks = {row: row.risk(self._folder) for row in listed}
        flags = {row.exposure: row for row in listed if row.form == "disease_flag"}
        named, shared = {*entry.onset_after, *entry.death_after}, self._design.risks_on_fatality
        if unlisted := named - flags.keys():
            cause = f"no file has the risk of '{min(unlisted)}' for it"
            raise entry.entry.error(cause, "List one in rr/index.csv")
        for name in sorted(flags.keys() - named):
            reason = f"the design does not list it under influenced_by_disease_name of {entry.name}"
            warnings.warn(f"{flags[name].place}: {name} has no effect, as {reason}.", stacklevel=2)
        exposures = [risk for row, risk in risks.items() if row.form != "disease_flag"]
        counted = entry.onset_after if shared else []  # among the risks of onset
        fatal = [risks[flags[name]] for name in entry.death_after if name not in counted]
        if entry.incidence == "universal":
            own = exposures + fatal if shared else fatal
            return OtherDeaths(self._mortality(entry.name), risks=own, name=entry.name)
        if entry.mortality:
            options["mortality"] = self._mortality(entry.name)
            options["risks_on_fatality"] = shared and bool(exposures or entry.onset_after)
            options |= {"fatality_risks": fatal, "first_year": self._first_year(entry.name)}
        if entry.cure:
            options |= {"cured_after": years(entry.cure), "recurs": entry.recurs}
        if self._consistent and not entry.cure:
            options["remission"] = self._remission(entry.name)
        return ChronicDisease(
            entry.name,
            self._incidence(entry.name),
            incidence_of="population",
            prevalence=self._prevalence(entry.name),
            prior_years=self._prior_years(entry.name),
            risks=exposures + [risks[flags[name]] for name in entry.onset_after],
            **options,
        )

    def _rows(self, key: str, name: str) -> pd.DataFrame:
        columns = [*_COLUMNS, "prvl_mltp"] if key == "prvl" else _COLUMNS
        rows = self._folder.rows(FILES[key], columns, disease=name)
        return rows.fillna(dict.fromkeys(_COLUMNS[3:], 0))  # a value with no interval has no shapes

    def _array(self, key: str, name: str, column: str = "mu") -> xr.DataArray:
        return self._folder.array(f"{FILES[key]}, {name}", self._rows(key, name), column)

    def _table(self, key: str, name: str, values: xr.DataArray, kind: Any = None) -> Tabulated:
        """Unlike a `Rate`, it may have gaps, which matter only if a run needs them."""
        table = self._folder.table(f"{FILES[key]}, {name}", values)
        return tabulated(replace(cells_from(table, name), period=kind and (kind, "year")))

    def _uncertain(
        self,
        key: str,
        name: str,
        values: xr.DataArray,
        kind: Any,
        pick: Pick = lambda array: array,
        source: str | None = None,
    ) -> Uncertain:
        """Values that follow from a file's own, with the relative uncertainty of those. Errors
        name that file, unless another `source` is given."""
        middle, lower, upper, first, second = (
            self._table(key, name, pick(self._array(key, name, column))) for column in _COLUMNS
        )
        central, family = self._table(key, name, values, kind), self._design.distributions[key]
        if source:
            central = tabulated(replace(cells_from(central, name), source=source))
        shapes = (first, second) if family == "beta" else None
        given = Uncertain(central, lower, upper, distribution=family, shapes=shapes)
        vars(given)[ABOUT] = middle
        return given

    def _incidence(self, name: str) -> Uncertain:
        """Only the first year's: later, exposures and calibration move it."""
        tabled, first = self.incidence[name], self._design.years[0]
        has_first = (tabled.where(tabled["year"] == first) >= 0).any()
        if not has_first and "year" not in self._folder.rules(["year"]):
            cell = f"{self._folder.tables / FILES['incd']}, {name} at year={first}"
            raise InputError(cell, "the cell is missing", "Add it, or choose a filling rule")

        def pick(array: xr.DataArray) -> xr.DataArray:
            return array.sel(year=first, method="nearest", drop=True)

        return self._uncertain("incd", name, pick(tabled), Probability, pick)

    def _prevalence(self, name: str) -> Uncertain:
        tabled = self._array("prvl", name)
        first, last = tabled["year"].values[[0, -1]]
        span = xr.DataArray(np.arange(first, max(self._design.years[1], last) + 1), dims="year")

        def carried(array: xr.DataArray) -> xr.DataArray:
            return array.reindex(year=span.values, method="nearest")

        recent = tabled.isel(year=slice(-_TREND, None))
        centre = recent["year"].mean()
        gap = recent["year"] - centre
        slope = (recent * gap).sum("year", skipna=False) / max(float((gap**2).sum()), 0.5)
        line = recent.mean("year", skipna=False) + slope * (span - centre)
        shares = carried(tabled).where(span <= last, line)
        shares *= carried(self._array("prvl", name, "prvl_mltp"))
        before = shares - carried(self.incidence[name])  # the year's new cases come on top
        source = None
        if (shares.notnull() & before.isnull()).any():
            source = f"{self._folder.tables / FILES['incd']} or {FILES['prvl']}, {name}"
        return self._uncertain("prvl", name, before.clip(0, 1), None, carried, source)

    def _remission(self, name: str) -> Tabulated:
        shares = self._array("prvl", name) * self._array("prvl", name, "prvl_mltp")
        first, last = self._design.ages
        tables = self.incidence[name], shares, self.mortality.get(name, 0 * shares)
        known = (
            own.sel(age=slice(first, last), year=slice(self._design.years[0], None))
            for own in tables
        )
        incidence, prevalence, deaths = (
            own.dropna("year", how="all").dropna("age", how="all") for own in known
        )
        rows = self._folder.rows(file := "population.csv", ["population"])
        people = self._folder.array(file, rows, "population").fillna(0)
        found = consistency(
            incidence,
            prevalence,
            deaths,
            solve="remission",
            prevalence_of="year",
            population=people,
            tolerance=1e9,
        )
        if (gap := float(abs(found["adjusted_gap"]).max())) > TOLERANCE:
            cause = f"even with remission, '{name}' misses its prevalence by {gap:.0%} in some year"
            caution("ImpactNCD(consistent=)", cause, "Look into its tables with `consistency`")
        return Tabulated(
            Probability(found["remission"], per="year"), fill={"year": "nearest", "age": "nearest"}
        )

    def _mortality(self, name: str) -> Uncertain:
        """The files have deaths per head of those alive at the start of the year. As competing
        hazards, each cause has its share of the hazard of dying at all."""
        own = self.mortality[name]
        dying: Any = sum(rates.reindex_like(own).fillna(0) for rates in self.mortality.values())
        if (dying >= 1).any():
            cause = "at some age the causes add up to 1"
            raise InputError(self._folder.tables / FILES["ftlt"], cause, "Give deaths per head")
        hazards = own * -np.log1p(-dying) / dying.where(dying > 0, 1)
        return self._uncertain("ftlt", name, hazards, Rate)

    def _first_year(self, name: str) -> Tabulated | None:
        rows = self._rows("ftlt", name)
        if "mu1" not in rows or rows["mu1"].isna().all():
            return None
        return self._table("ftlt", name, self._array("ftlt", name, "mu1"), Probability)

    def _prior_years(self, name: str) -> Counts:
        file, axes = "duration.csv", ("sex", "age")
        rows = self._folder.rows(file, ("mu", "sigma"), axes, name)
        families = {str(family).strip().lower() for family in rows.get("family", ())}
        if len(families) != 1 or not families <= _FAMILIES.keys():
            cause = f"{name} has no one family"
            raise InputError(self._folder.tables / file, cause, "Give all its rows NBI, or PIG")
        rows = rows.assign(mu=(rows["mu"] - 2).clip(lower=0))
        oldest = rows[rows["age"] == rows["age"].max()]
        older = range(int(rows["age"].max()) + 1, self._design.ages[1] + 1)
        rows = pd.concat([rows, *(oldest.assign(age=age) for age in older)])
        mean, spread = self._folder.columns(file, rows, ("mu", "sigma"), axes)
        return Counts(mean, spread, family=_FAMILIES[families.pop()])
