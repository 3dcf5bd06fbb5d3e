"""The people at either end of a country's run-in."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.core import InputError
from jaxsim.demography.rates._projection import MIDDLES, STEP, Reals
from jaxsim.kit.people import SEX

_FEWEST = 50  # people at the start of the run-in
_CHILDHOOD = 15.5  # years
_COHORT = 5  # years of birth
_MOST_SURPLUS = 0.2


def first_founders(people: Reals, size: int) -> pd.DataFrame:
    """A table of `sex` and `age`, spread evenly through [sex, cells] simulated people."""
    count = round(people.sum())
    if count < _FEWEST:
        cause = f"the run-in would begin with only {count} people"
        enough = size * (_FEWEST // max(count, 1) + 1)
        remedy = f"Give a size of {enough:,}, or a shorter `run_in`"
        raise InputError("CountryModel(size=)", cause, remedy)
    through = np.append(0, people.cumsum()) / people.sum()
    places = np.interp((np.arange(count) + 0.5) / count, through, np.arange(through.size))
    sex, cell = np.divmod(places, people.shape[1])
    return pd.DataFrame({"sex": np.take(SEX.labels, sex.astype(int)), "age": cell * STEP})


class SpareBirths:
    """Chance in the number of children at the start would be handed on to every later generation.
    So the run-in's last years have some births to spare, and the children who are not needed are
    then left out as if never born. That is the same as having had lower rates.

    Args:
        births: the rates, by `year`.
        begins, start: the dates between which the run-in lies.
        expected: [sex, cells] simulated people at `start`.
    """

    def __init__(self, births: xr.DataArray, begins: float, start: int, expected: Reals) -> None:
        years = births["year"]
        raised = (years >= max(start - _CHILDHOOD, begins)) & (years < start)
        self._start, self._expected = start, expected
        self._oldest = start - float(years.where(raised).fillna(start).min())
        # Three standard deviations of the smallest cohort, with the chance in its parents' number.
        cohort = expected[:, MIDDLES < _COHORT].sum(axis=1).min()
        self.births = births * (1 + raised * min(4 / np.sqrt(cohort), _MOST_SURPLUS))

    def without_surplus(
        self, people: pd.DataFrame, unions: pd.DataFrame, seed: int
    ) -> pd.DataFrame:
        """Everyone but the children beyond those expected for so many adults."""
        age, alive = (self._start - people["birth"]).to_numpy(), people["death"].isna().to_numpy()
        female, is_child = (people["sex"] == "female").to_numpy(), age < self._oldest
        adults = self._expected[:, self._oldest < MIDDLES].sum()
        expected = self._expected * (alive & ~is_child).sum() / adults
        linked = np.r_[people["mother"], people["father"], unions["wife"], unions["husband"]]
        may_go = is_child & (people["mother"] > 0).to_numpy() & ~np.isin(people["id"], linked)
        if "immigrated" in people:
            may_go &= people["immigrated"].isna().to_numpy()
        lots, kept = np.random.default_rng(seed).random(len(people)), np.ones(len(people), bool)
        for sex, youngest in np.ndindex(2, round(self._oldest / _COHORT + 0.3)):
            span = youngest * _COHORT, min((youngest + 1) * _COHORT, self._oldest)
            cohort = (female == sex) & (age >= span[0]) & (age < span[1])
            wanted = expected[sex, (span[0] < MIDDLES) & (span[1] > MIDDLES)].sum()
            living = np.sort(lots[cohort & alive & may_go])
            if 0 < (surplus := round((cohort & alive).sum() - wanted)) < living.size:
                # Those who have died go in the same proportion.
                kept &= ~(cohort & may_go & (lots < living[surplus]))
        return people[kept].reset_index(drop=True)
