"""Malaria and orphanhood: how many children keep their parents when bed nets are scarce?

Death and birth rates are the UN's. Every other number is illustrative.
"""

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
FOUNDERS = 1200
REGIONS = ["lake", "hills"]
COUNTRY = Country("Uganda")
LIFE_TABLE = COUNTRY.death_rates().sel(year=START, drop=True)  # [sex, age] per year


def demography(*net_of: js.Rate, pace: float = 1.0, **homes: Any) -> list[core.Component]:
    """The UN's rates for 2020, less the deaths `net_of`, with births only within unions."""
    statuses = ["single", "divorced", "widowed", "married", "cohabiting"]
    partnered = xr.DataArray([0, 0, 0, 1, 1], {"status": statuses})
    births = COUNTRY.birth_rates().sel(year=START, drop=True) * partnered
    searches = js.Rate([0.3 * pace, 0], per="year", age=[15, 60])
    return [
        dm.Mortality(js.Rate(pace * LIFE_TABLE, per="year"), net_of=net_of, name="other"),
        dm.Fertility(js.Rate(pace * births, per="year")),
        dm.Unions(searches, js.Rate(0.003 * pace, per="year"), queues=1),
        dm.Households(**homes),
        plugins.CausesOfDeath(),
    ]


def families(founders: int, months: float = 1.0, **options: Any) -> dict[str, Any]:
    """The start for `simulate`, with kin: a century of demography alone, in steps of `months`."""
    model = js.Model(*demography(), step=js.months(months))
    people = COUNTRY.people(1950, founders)
    past = js.simulate(model, people, js.years(100), start=START - 100, **options)
    people = past.people.assign(region=np.take(REGIONS, past.people["household"] % 2))
    people = people.drop(columns=["household", "cause_of_death"])
    return {"people": people, "tables": {"unions": past.unions}, "start": START}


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


def model(size: int, nets: float = 0.0, coupling: float = 1.0, pace: float = 1.0) -> js.Model:
    """With `coupling` 0 malaria kills nobody, and with `pace` 0 demography stands still."""
    modelled = js.Rate(DEATHS * coupling * pace, per="year")
    people = demography(modelled, pace=pace, together="region")
    return js.Model(*people, *malaria(size, nets, coupling), step=js.days(1))


def orphaned(result: js.Result) -> xr.DataArray:
    """[cause_of_death] children under 18 who lose a parent, per 1,000 child-years of the policy."""
    lives = kin.Genealogy(result)
    span = {"between": (POLICY, lives.end), "under": 18}
    children = kin.bereavement(lives, "parents", **span)["bereaved"].sel(kin="parents", drop=True)
    return 1000 * children / kin.kin_years(lives, "parents", **span)["years"].sum()


def study(seeds: range = range(5)) -> xr.Dataset:
    """[scenario, seed] orphanhood, and every output by time."""
    size = int((start := families(FOUNDERS))["people"]["death"].isna().sum())
    given = {"scenarios": {"nets": model(size, 0.1)}, "measures": {"orphaned": orphaned}}
    return batch.run(model(size), duration=DURATION, seeds=seeds, **given, **start).series


if __name__ == "__main__":
    means = study()["orphaned"].mean("seed")
    print("Children who lose a parent, per 1,000 a year:", means.to_pandas().round(2), sep="\n")
