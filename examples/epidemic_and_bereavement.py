"""An epidemic through households of kin, with diabetes and too few beds: who is bereaved?

Death and birth rates are the UN's. Every other number is illustrative.
"""

from typing import Any

import numpy as np
import xarray as xr

import jaxsim as js
from jaxsim import batch, core, ncd, plugins
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim.demography import kin
from jaxsim.demography.rates import Country

START, DURATION = 2020, js.days(730)
POLICY = js.days(60)  # when more beds open
FOUNDERS = 7000
COUNTRY = Country("Indonesia")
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
    people = past.people.drop(columns=["household", "cause_of_death"])
    return {"people": people, "tables": {"unions": past.unions}, "start": START}


# Diabetes, with the incidence that keeps its prevalence steady.
AGES = np.arange(30, 90)
CASES = 0.02 * np.exp(0.04 * (AGES - 30))  # the share who have it
FATALITY = 0.02 * np.exp(0.03 * (AGES - 30))  # per year, among cases
DEATHS = CASES * FATALITY  # per head per year
ONSET = 0.04 * CASES / (1 - CASES) + DEATHS


def diabetes(coupling: float = 1.0) -> list[core.Component]:
    """A year at a time."""
    disease = ncd.ChronicDisease(
        "diabetes",
        js.Rate(ONSET, per="year", age=AGES),
        prevalence=ncd.Tabulated(CASES - ONSET * (1 - CASES), age=AGES),
        fatality=js.Rate(FATALITY * coupling, per="year", age=AGES),
    )
    return [ncd.Lifecourse(ages=(30, 89), uncertainty=False), disease]


def epidemic(
    size: int, more_beds: float = 0.0, fatality: float | js.Lookup = 1.0, cases: int = 20
) -> list[core.Component]:
    """A day at a time, for `size` people. They have a bed for each 1,000, and then `more_beds`."""
    worsens = js.Rate([0.001, 0.005, 0.02, 0.06], per="day", age=[0, 30, 50, 70])
    disease = ep.Disease(
        ep.Transition("E", "I", js.Rate(1 / 3, per="day")),
        ep.Transition("I", "R", js.Rate(1 / 5, per="day")),
        ep.Transition("I", "severe", worsens),
        ep.Transition("severe", "R", js.Rate(0.1, per="day")),
        ep.Transition("severe", "dead", js.Rate(0.04, per="day"), multiplier=fatality),
        infection={"S": "E"},
        infectious="I",
        name="virus",
    )
    home = ep.InGroups("household", js.Rate(0.1, per="day"))
    care = {"among": {"virus": "severe"}, "effects": {"severe->dead": 0.25}}
    return [
        disease,
        ep.Transmission(ep.Mixing(js.Rate(0.25, per="day")), home, disease="virus"),
        ep.InitialCases(cases, disease="virus"),
        plugins.Resource("beds", size // 1000, durable=True),
        plugins.Supply("beds", round(more_beds * size / 1000), at=POLICY),
        ep.Treatment(**care, resource="beds", disease="virus"),
    ]


def model(
    size: int,
    more_beds: float = 0.0,
    coupling: float = 1.0,
    pace: float = 1.0,
    *,
    risk: float = 2.5,
    cases: int = 20,
) -> js.Model:
    """Diabetes multiplies the virus's fatality by `risk`. With `coupling` 0 it kills nobody itself,
    and with `pace` 0 demography stands still. The virus is new, so the life table lacks it."""
    modelled = js.Rate(DEATHS * coupling * pace, per="year", age=AGES)
    outbreak = epidemic(size, more_beds, js.Lookup([1, risk], diabetes=[False, True]), cases)
    people = demography(modelled, pace=pace)
    return js.Model(*people, *diabetes(coupling), *outbreak, step=js.days(1))


def bereaved(result: js.Result) -> xr.DataArray:
    """[kin] the people who lose a relative to the virus."""
    return kin.bereavement(kin.Genealogy(result))["bereaved"].sel(cause_of_death="virus")


def study(seeds: range = range(8)) -> xr.DataArray:
    """[scenario, seed, kin] the bereaved per 1,000 people."""
    size = int((start := families(FOUNDERS))["people"]["death"].isna().sum())
    changes = {"ten times the beds": model(size, 9), "no risk from diabetes": model(size, risk=1)}
    given = {"scenarios": changes, "seeds": seeds, "measures": {"bereaved": bereaved}}
    return 1000 / size * batch.run(model(size), duration=DURATION, **given, **start)["bereaved"]


if __name__ == "__main__":
    print("People bereaved, per 1,000:", study().mean("seed").to_pandas().T.round(1), sep="\n")
