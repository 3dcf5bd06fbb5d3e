"""Smoking and kin: how many grandparent-years does a tobacco policy give to children?

Death and birth rates are the UN's. Every other number is illustrative.
"""

import functools

import numpy as np
import xarray as xr

import jaxsim as js
from jaxsim import batch, core, ncd, plugins
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim.demography import kin
from jaxsim.demography.rates import Country

START, POLICY, DURATION = 2020, 2024, js.years(24)
LIFE_TABLE = Country("Indonesia").death_rates().sel(year=START, drop=True)  # [sex, age] per year


@functools.cache
def country() -> dm.CountryModel:
    """About 9,000 people with their kin, and the rates of 2020 from then on."""
    return dm.CountryModel("Indonesia", 9000, start=START, end=START + 25, rates_until=START)


def demography(*net_of: js.Rate) -> list[core.Component]:
    """With households, and without the deaths `net_of`, which other components bring about."""
    vital = country().components(net_of=net_of, name="other")
    return [*vital, dm.Households(), plugins.CausesOfDeath()]


# Coronary heart disease, with the incidence that keeps its prevalence steady.
AGES = np.arange(30, 90)
CASES = 0.005 * np.exp(0.07 * (AGES - 30))  # the share who have it
FATALITY = 0.12  # per year, among cases
ATTACKS, FATAL_ATTACKS = 0.1, 0.3  # per year among cases, and the share that kill
DEATHS = CASES * (FATALITY + ATTACKS * FATAL_ATTACKS)  # per head per year
ONSET = 0.07 * CASES / (1 - CASES) + DEATHS


def health(places: int = 0, coupling: float = 1.0) -> list[core.Component]:
    """Yearly smoking and disease, monthly enrolment in a cessation course, and attacks of days."""
    risk = {"level": {"never": 1, "former": 1.3, "current": 3}}
    attacks = js.Rate([0, ATTACKS * coupling], per="year", chd=[False, True])
    return [
        ncd.Lifecourse(ages=(30, 89), uncertainty=False),
        ncd.Smoking({"sex": {"male": 0.6, "female": 0.1}}, quit=js.Rate(0, per="year")),
        ncd.ChronicDisease(
            "chd",
            js.Rate(ONSET, per="year", age=AGES),
            prevalence=ncd.Tabulated(CASES - ONSET * (1 - CASES), age=AGES),
            risks=[ncd.RelativeRisk("smoking", risk, form="category")],
            fatality=js.Rate(FATALITY * coupling, per="year"),
        ),
        ep.Disease(
            ep.Transition("none", "acute", attacks),
            ep.Transition("acute", {"dead": FATAL_ATTACKS, "none": "rest"}, js.days(3)),
            infection={},
            infectious=[],
            name="heart_attack",
        ),
        # Whoever holds a place at the new year quits, and the place goes to another smoker.
        plugins.Resource("places", 0, durable=True),
        plugins.Supply("places", places, at=POLICY),
        plugins.Allocation("places", among={"smoking": "current"}, every=js.months(1)),
        ncd.Change("smoking", to="former", among={"places": True}, start=POLICY),
    ]


def model(places: int = 0, coupling: float = 1.0) -> js.Model:
    """With `coupling` 0 the disease kills nobody."""
    modelled = js.Rate(DEATHS * coupling, per="year", age=AGES)
    return js.Model(*demography(modelled), *health(places, coupling), step=js.days(1))


def grandparent_years(result: js.Result) -> xr.DataArray:
    """[kin] the years that a child under 5 at the policy's start shares with them until 18."""
    lives = kin.Genealogy(result)
    kinds = ["grandmothers", "grandfathers"]
    shared = kin.kin_years(lives, kinds, between=(POLICY, lives.end), under=18)
    return shared.where((shared["birth"] > POLICY - 5) & (shared["birth"] < POLICY)).mean("person")


def study(seeds: range = range(5)) -> xr.DataArray:
    """[seed, kin] the years that each child gains from places for one person in twenty."""
    size, start = country().size, country().founders
    given = {"scenarios": {"course": model(size // 20)}, "measures": {"years": grandparent_years}}
    runs = batch.run(
        model(), duration=DURATION, seeds=seeds, report_every=DURATION, **given, **start
    )
    return runs.differences("years")["years"].sel(scenario="course", drop=True)


if __name__ == "__main__":
    print("Years gained by each child, in each seed:", study().to_pandas().round(3), sep="\n")
