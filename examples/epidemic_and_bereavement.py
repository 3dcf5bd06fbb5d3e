"""An epidemic through households of kin, with diabetes and too few beds: who is bereaved?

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

START, DURATION = 2020, js.days(730)
POLICY = js.days(60)  # when more beds open
LIFE_TABLE = Country("Indonesia").death_rates().sel(year=START, drop=True)  # [sex, age] per year


@functools.cache
def country() -> dm.CountryModel:
    """About 9,000 people with their kin, and the rates of 2020 from then on."""
    return dm.CountryModel("Indonesia", 9000, start=START, end=START + 25, rates_until=START)


def demography(*net_of: js.Rate) -> list[core.Component]:
    """With households, and without the deaths `net_of`, which other components bring about."""
    vital = country().components(net_of=net_of, name="other")
    return [*vital, dm.Households(), plugins.CausesOfDeath()]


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
    *,
    risk: float = 2.5,
    cases: int = 20,
) -> js.Model:
    """Diabetes multiplies the virus's fatality by `risk`. With `coupling` 0 it kills nobody itself.
    The virus is new, so the life table lacks it."""
    modelled = js.Rate(DEATHS * coupling, per="year", age=AGES)
    outbreak = epidemic(size, more_beds, js.Lookup([1, risk], diabetes=[False, True]), cases)
    people = demography(modelled)
    return js.Model(*people, *diabetes(coupling), *outbreak, step=js.days(1))


def bereaved(result: js.Result) -> xr.DataArray:
    """[kin] the people who lose a relative to the virus."""
    return kin.bereavement(kin.Genealogy(result))["bereaved"].sel(cause_of_death="virus")


def study(seeds: range = range(8)) -> xr.DataArray:
    """[scenario, seed, kin] the bereaved per 1,000 people."""
    size, start = country().size, country().founders
    changes = {"more beds": model(size, 9), "no risk from diabetes": model(size, risk=1)}
    given = {"scenarios": changes, "seeds": seeds, "measures": {"bereaved": bereaved}}
    return 1000 / size * batch.run(model(size), duration=DURATION, **given, **start)["bereaved"]


if __name__ == "__main__":
    print("People bereaved, per 1,000:", study().mean("seed").to_pandas().T.round(1), sep="\n")
