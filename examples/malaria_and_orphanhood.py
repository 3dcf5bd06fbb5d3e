"""Malaria and orphanhood: how many children keep their parents when bed nets are scarce?

Death and birth rates are the UN's. Every other number is illustrative.
"""

import functools
from typing import Any

import numpy as np
import xarray as xr

import jaxsim as js
from jaxsim import batch, core, plugins
from jaxsim import demography as dm
from jaxsim import mosquito as mq
from jaxsim.demography import kin
from jaxsim.demography.rates import Country

START, POLICY, DURATION = 2020, 2022, js.years(8)
REGIONS = ["lake", "hills"]
LIFE_TABLE = Country("Uganda").death_rates().sel(year=START, drop=True)  # [sex, age] per year


@functools.cache
def country() -> dm.CountryModel:
    """About 9,000 people with their kin, and the rates of 2020 from then on."""
    return dm.CountryModel("Uganda", 9000, start=START, end=START + 25, rates_until=START)


def demography(*net_of: js.Rate) -> list[core.Component]:
    """With households, and without the deaths `net_of`, which other components bring about."""
    vital = country().components(net_of=net_of, name="other")
    return [*vital, dm.Households(together="region"), plugins.CausesOfDeath()]


PREVALENCE, RECOVERY = 0.6, 1 / 200  # the share infected at the start, and the rate per day
AGES = LIFE_TABLE["age"]
# Malaria is 30% of the life table's deaths below 60. Infants are born free of it.
DEATHS = 0.3 * LIFE_TABLE * (AGES < 60)  # [sex, age] per head per year
CATCHING_UP = (1 - PREVALENCE) / RECOVERY / 365.25  # years
INFECTED = PREVALENCE * xr.where(AGES < 1, 1 + CATCHING_UP * np.expm1(-1 / CATCHING_UP), 1)


def malaria(size: int, nets: float = 0.0, coupling: float = 1.0) -> list[core.Component]:
    """Daily mosquitoes and infection for `size` people, with nets handed out monthly. Each year
    brings `nets` for each person by the lake, and a quarter as many in the hills."""
    recovery = js.Rate(RECOVERY, per="day")
    steady = js.Model(
        mq.Landscape(REGIONS),
        mq.BevertonHolt(1, daily_survival=0.9, daily_molt_chance=0.1),
        mq.RossMacdonald(daily_survival=0.9, incubation_days=12),
        mq.HumanSIS(size // 2, recovery=recovery),
        mq.Bloodmeal(),
        mq.Equilibrium(prevalence=PREVALENCE),
        step=js.days(1),
    )
    ill = xr.DataArray([0, 1, 0], {"infection": ["susceptible", "infected", "protected"]})
    delivery = {"lake": round(nets * size / 2), "hills": round(nets * size / 8)}
    return [
        *(part for part in steady.components if not isinstance(part, mq.Humans)),
        mq.Individuals(home="region", prevalence=PREVALENCE, recovery=recovery),
        dm.Mortality(js.Rate(coupling * ill * DEATHS / INFECTED, per="year"), name="malaria"),
        plugins.Regions(REGIONS),
        plugins.Resource("nets", 0, durable=True, by="region"),
        plugins.Supply("nets", delivery, start=POLICY, every=js.years(1)),
        plugins.Allocation("nets", every=js.months(1)),
        mq.BedNets("nets", in_bed=0.8),
    ]


def model(size: int, nets: float = 0.0, coupling: float = 1.0) -> js.Model:
    """With `coupling` 0 malaria kills nobody."""
    modelled = js.Rate(DEATHS * coupling, per="year")
    people = demography(modelled)
    return js.Model(*people, *malaria(size, nets, coupling), step=js.days(1))


def orphaned(result: js.Result) -> xr.DataArray:
    """[cause_of_death] children under 18 who lose a parent, per 1,000 child-years of the policy."""
    lives = kin.Genealogy(result)
    span = {"between": (POLICY, lives.end), "under": 18}
    children = kin.bereavement(lives, "parents", **span)["bereaved"].sel(kin="parents", drop=True)
    return 1000 * children / kin.kin_years(lives, "parents", **span)["years"].sum()


def founders() -> dict[str, Any]:
    """Half of the people in each region. `Households` then gathers each family in one."""
    people = country().founders["people"]
    return country().founders | {"people": people.assign(region=np.take(REGIONS, people["id"] % 2))}


def study(seeds: range = range(5)) -> xr.Dataset:
    """[scenario, seed] orphanhood, and every output by time."""
    size, start = country().size, founders()
    given = {"scenarios": {"nets": model(size, 0.1)}, "measures": {"orphaned": orphaned}}
    return batch.run(model(size), duration=DURATION, seeds=seeds, **given, **start).series


if __name__ == "__main__":
    means = study()["orphaned"].mean("seed")
    print("Children who lose a parent, per 1,000 a year:", means.to_pandas().round(2), sep="\n")
