"""What years of life are worth, and what diseases and policies cost."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np
import xarray as xr

from jaxsim.core import Duration, InputError, Tabulated
from jaxsim.kit import Made
from jaxsim.kit.inputs import caution, number, whole
from jaxsim.kit.tables import Numbers
from jaxsim.kit.time import At, When
from jaxsim.ncd._burden.summaries import band_starts, columns_in, in_bands, labelled, on_cells
from jaxsim.ncd._policy.years import Years

Weighted = Callable[[str], xr.DataArray]  # from an output's name to its weighted counts

# The constant; women; CHD, stroke and diabetes.
_JAPAN = {
    "eq5d": (0.989, -0.011, (-0.073, -0.265, -0.046)),
    "hui3": (0.897, 0.011, (-0.081, -0.293, -0.055)),
}
_JAPAN_BY_AGE = {  # from 30, by tens
    "eq5d": (-0.019, -0.018, -0.028, -0.021, -0.057, -0.129),
    "hui3": (-0.018, -0.004, -0.021, -0.013, -0.042, -0.145),
}
_MOST_UTILITY = 1.6  # a state can be worse than death, and so lose more than 1
_COUNTS = {"case year": "case_years", "new case": "new_cases", "death": "disease_deaths"}


class Utilities(Made):
    """The utility of a year of life, for `Burden.qalys`: a base, plus a decrement for each disease.

    Args:
        base: the utility without any of the diseases: a number, or a table by age, sex and year.
            The default is 1.
        diseases: what each disease adds, which must be 0 or negative, by a name such as "stroke" or
            "copd.gold3". Each is a number or a table. By default there are none.

    >>> from jaxsim import ncd
    >>> utilities = ncd.Utilities(0.9, {"chd": -0.07, "stroke": -0.25})
    """

    def __init__(self, base: Numbers = 1.0, diseases: Mapping[str, Numbers] | None = None) -> None:
        self._base, self._diseases = base, {} if diseases is None else dict(diseases)

    @classmethod
    def japan(cls, instrument: Literal["eq5d", "hui3"] = "eq5d") -> Utilities:
        """The utilities that IMPACTncd-Japan uses, for ages from 30.

        Args:
            instrument: "eq5d" for EQ-5D-5L, which is the default, or "hui3".

        Returns:
            `Utilities` by age and sex, with decrements for `chd`, `stroke` and `t2dm`.
        """
        if instrument not in _JAPAN:
            raise InputError("Utilities.japan", f"it has no {instrument!r}", "Use eq5d or hui3")
        constant, women, diseases = _JAPAN[instrument]
        base = constant + np.add.outer([0, women], _JAPAN_BY_AGE[instrument])
        table = Tabulated(base, sex=["male", "female"], age=range(30, 90, 10), fill="previous")
        return cls(table, dict(zip(("chd", "stroke", "t2dm"), diseases, strict=True)))

    def _of(self, weighted: Weighted) -> xr.DataArray:
        people = weighted("person_years")
        base = on_cells(self._base, "Utilities(base=)", people)
        _doubt_scale(base, "Utilities(base=)")
        worth = people * base
        for name, given in self._diseases.items():
            term = on_cells(given, where := f"Utilities(diseases=), '{name}'", people)
            if (term > 0).any():
                remedy = "Give the loss as negative. "
                remedy += "For a utility with the disease, subtract `base`"
                raise InputError(where, "it would make life better", remedy)
            _doubt_scale(term, where)
            worth += labelled(weighted("case_years"), "disease", name) * term
        return worth


def _doubt_scale(values: xr.DataArray, where: str) -> None:
    if (largest := float(abs(values).max())) > _MOST_UTILITY:
        cause = f"its size is {largest:g}, and a year in full health is worth 1"
        caution(where, cause, "Give shares, not per cent")


class Cost(Made):
    """The cost of a disease or a programme, for `Burden.costs`.

    Give either a unit cost as `each`, or a national `total` and its `year`.

    Args:
        disease: the disease's name. By default the cost is for each person-year of everyone alive.
        each: an optional unit cost: a number, or a table by age, sex and year.
        per: the unit: "case year", which is the default, "new case" or "death".
        total: an optional total for the whole population. It is divided by the baseline's count in
            `year` to give the unit cost.
        year: the calendar year that `total` is for. It has no default.
        shares: an optional table by age and sex, in proportion to which `total` is divided.
        band: the width in years of the age bands in which `shares` are pooled. The default is 10.
        scenario: the only scenario that bears the cost. By default all do.
        start, end, every, at: the years in which it is borne, as for `Change` but without
            thresholds.
        name: its label in the results. By default it is made from the disease or the scenario.

    >>> from jaxsim import ncd
    >>> care = ncd.Cost("chd", 2000)
    >>> strokes = ncd.Cost("stroke", per="new case", total=5e8, year=2020)
    >>> programme = ncd.Cost(each=1, scenario="less salt", start=2025)
    """

    not_taken = dict.fromkeys(("among", "coverage"), "Name a disease, or give `each` as a table")

    def __init__(
        self,
        disease: str | None = None,
        each: Numbers | None = None,
        *,
        per: Literal["case year", "new case", "death"] = "case year",
        total: float | None = None,
        year: int | None = None,
        shares: Numbers | None = None,
        band: int = 10,
        scenario: str | None = None,
        start: When | None = None,
        end: When | None = None,
        every: Duration | None = None,
        at: At = None,
        name: str | None = None,
    ) -> None:
        self.name = name or (f"{disease}, per {per}" if disease else scenario or "everyone")
        self._where = where = f"Cost '{self.name}'"
        if per not in _COUNTS or (disease is None and per != "case year"):
            remedy = f"Name a disease, and {', '.join(_COUNTS)}"
            raise InputError(where, f"`per` is {per!r}", remedy)
        is_bottom_up = each is not None and total is None and year is None and shares is None
        is_top_down = each is None and total is not None and year is not None
        if not (is_bottom_up or is_top_down):
            remedy = "Give `each`; or `total` and `year`, and perhaps `shares`"
            raise InputError(where, "its amount is unclear", remedy)
        self._disease, self._per, self._each, self._shares = disease, per, each, shares
        self._total = 0.0 if total is None else number(total, f"{where}, total")
        self._year = None if year is None else whole(year, f"{where}, year", -1e6)
        self._band, self._scenario = whole(band, f"{where}, band", 1), scenario
        if shares is None and band != 10:
            caution(f"{where}, band", "it has no effect without `shares`", "Leave it out")
        places = {name: f"{where}, {name}" for name in ("start", "end", "every", "at")}
        self._years = Years(places, start, end, every, at).in_unit("year")
        for role in self._years.thresholds:
            cause = "costs are worked out after the run, and cannot wait for a Threshold"
            raise InputError(places[role], cause, "Give a calendar year")

    def _of(self, weighted: Weighted) -> xr.DataArray:
        counts = weighted("person_years" if self._disease is None else _COUNTS[self._per])
        if self._disease is not None:
            counts = labelled(counts, "disease", self._disease)
            if self._per == "death" and not counts.any() and not _kills(self._disease, weighted):
                remedy = "Give the disease a fatality, or cost it per case year or new case"
                raise InputError(self._where, f"nobody can die of '{self._disease}'", remedy)
        first, last = counts["year"].values[[0, -1]].tolist()
        years = self._years.from_year(first)
        if not (borne := years.has(counts["year"])).any():
            cause = f"none of its years is from {first} to {last}"
            if years.numbers[0] > last:
                cause = f"its start is after the last year, {last}"
            remedy = "Give a calendar year of the run, or leave this cost out"
            raise InputError(self._where, cause, remedy)
        given = self._each
        each = self._top_down(counts) if given is None else on_cells(given, self._where, counts)
        amounts = counts * each * borne
        if self._scenario is None:
            return amounts
        labelled(counts, "scenario", self._scenario)
        return amounts * (counts["scenario"] == self._scenario)

    def _top_down(self, counts: xr.DataArray) -> xr.DataArray:
        counts = counts.sum(columns_in(counts))
        then = labelled(counts.isel(scenario=0, drop=True), "year", self._year)
        shares, starts = xr.DataArray(1.0), band_starts(then["age"], self._band)
        if self._shares is None:
            then = then.sum(["sex", "age"])
        else:
            given = on_cells(self._shares, f"{self._where}, shares", counts, counts=True)
            shares = given.broadcast_like(counts.isel(scenario=0, draw=0, drop=True))
            shares = in_bands(labelled(shares, "year", self._year), starts)
            then = in_bands(then, starts)
        if ((then == 0) & (shares != 0)).any():
            cause = f"a draw has nobody to bear a share of it in {self._year}"
            remedy = "Simulate more people" + ", or widen `band`" * (self._shares is not None)
            raise InputError(self._where, cause, remedy)
        if not shares.sum() > 0:
            raise InputError(self._where, "its shares are all 0", "Give some at the model's ages")
        each = self._total * shares / shares.sum() / then.where(then > 0, 1)
        return each.sel(age=starts).assign_coords(age=counts["age"]) if "age" in each.dims else each


def _kills(disease: str, weighted: Weighted) -> bool:
    """Whether it, the disease that it is a form of, or a member of its union can kill."""
    names = weighted("case_years")["disease"].values.tolist()
    causes = weighted("cause_deaths")["cause"].values.tolist()

    def is_cause(name: str) -> bool:
        parts = (own.partition(".")[2] for own in names if own.startswith(f"{name}."))
        return name in causes or any(is_cause(part) for part in parts if part != name)

    return any(map(is_cause, disease.split(".")))
