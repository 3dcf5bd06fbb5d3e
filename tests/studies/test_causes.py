"""What the studies stand on, where they do not reach it themselves."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim import core, demography, mosquito, ncd, plugins
from jaxsim.demography import kin
from tests.support import assert_share

SEXES = ["male", "female"]


def yearly(values, **axes):
    return js.Rate(values, per="year", **axes)


class Flood(core.Component):
    def __init__(self, cause):
        self.cause = cause

    static = ("cause",)

    def causes(self):
        return ["flood"]

    def step(self, ctx):
        first, second = jnp.array([1, 2]), jnp.array([2, 3])
        return ctx.remove(first, ctx.time, self.cause).remove(second, ctx.time)


def test_causes_are_recorded_once_and_net_rates_go_by_sex_age_and_year():
    whole = yearly([[0.5, 0.9], [0.4, 0.8]], sex=SEXES, age=[0, 50])
    taken = [
        yearly([[0.1], [0.3]], year=[0, 1], age=[20]),
        yearly([[0.1], [0.05]], sex=SEXES, age=[0]),
    ]
    model = js.Model(
        demography.Mortality(whole, net_of=taken),
        demography.Emigration(yearly([0, 1], age=[0, 80])),
        Flood("flood"),
        plugins.CausesOfDeath(),
        step=js.years(1),
    )
    ages, sexes = np.tile([90, 10, 30, 60], 6000), np.arange(24_000) // 4 % 2
    result = js.simulate(model, {"age": ages, "sex": sexes}, js.years(2))
    causes, deaths = result.people["cause_of_death"], result.series["deaths_by_cause"].sum("time")
    assert causes[:3].tolist() == ["flood", "flood", "unstated"]
    assert deaths.to_series().to_dict() == {
        "death": result.series["deaths"].sum(),
        "flood": 2,
        "unstated": 1,
    }
    assert (causes == "emigration").sum() == result.series["emigrants"].sum() > 0
    for age, hazards in {10: (0.8, 0.7), 30: (0.4, 0.3), 60: (1.2, 1.1)}.items():
        for sex, hazard in enumerate(hazards):
            assert_share(causes[(ages == age) & (sexes == sex)] == "none", np.exp(-hazard))


@pytest.mark.parametrize("others", [[], [plugins.CausesOfDeath()]], ids=["alone", "with causes"])
def test_nobody_is_bereaved_by_a_relative_who_ages_out(others):
    """The mother ages out in the first year, and the father dies in the third."""
    deaths = yearly([[0, 1e9], [0, 0]], sex=SEXES, age=[0, 52.5])
    parts = ncd.Lifecourse(ages=(30, 60), oldest="leave"), demography.Mortality(deaths)
    parents = [js.Column(name, default=0, link="people") for name in ("mother", "father")]
    model = js.Model(*parts, *others, columns=parents, step=js.years(1))
    people = {"age": [60, 50, 10], "sex": [1, 0, 0], "mother": [0, 0, 1], "father": [0, 0, 2]}
    result = js.simulate(model, people, js.years(4))
    lives, kinds = kin.Genealogy(result), ["mothers", "fathers"]
    lost = kin.bereavement(lives, kinds).isel(cause_of_death=0)
    assert lost["losses"].values.tolist() == [0, 1] and lost["deaths"] == 1
    assert kin.orphanhood(lives, 4)["maternal"].sel(age=0) == 0
    shared = kin.kin_years(lives, kinds).sel(person=3)
    assert shared.values == pytest.approx(result.people["death"].values[:2])


@pytest.mark.parametrize("column", ["nets", "status", "age_group", "group", "sex"])
def test_a_household_cannot_share_a_column_that_stands_for_other_state(column):
    parts = (
        demography.Unions(),
        demography.Moves(yearly([[0.1]], group=[1], to=[2])),
        plugins.AgeGroups([0, 18]),
        plugins.Resource("nets", 5),
        plugins.Allocation("nets", among={"sex": "female"}),
    )
    with pytest.raises(js.InputError, match=f"cannot take their head's '{column}'"):
        js.Model(*parts, demography.Households(together=column), step=js.months(1))


def test_a_delivery_comes_before_a_round_whose_date_differs_only_by_rounding():
    nets = plugins.Resource("nets", 0), plugins.Supply("nets", 2, at=js.Date(2.7))
    model = js.Model(*nets, plugins.Allocation("nets", every=js.years(1)), step=js.years(1))
    assert 0.7 * 365.25 + 2 * 365.25 < 2.7 * 365.25
    given = js.simulate(model, 4, js.years(4), start=0.7).series["nets_given"]
    assert given.values.tolist() == [0, 0, 0, 2, 0]


@pytest.mark.parametrize("name", ["none", "Flood"])
def test_a_cause_that_would_merge_with_another_is_refused(name):
    parts = Flood("flood"), demography.Mortality(yearly(0.1), name=name), plugins.CausesOfDeath()
    with pytest.raises(js.InputError, match=r"causes of death.* repeat apart from letter case"):
        js.Model(*parts, step=js.years(1))


def test_a_cause_must_be_listed():
    with pytest.raises(js.InputError, match="no component lists the cause 'flod'"):
        js.simulate(js.Model(Flood("flod"), step=js.years(1)), 5, js.years(1))


@pytest.mark.parametrize(
    ("whole", "part", "message"),
    [
        (yearly([0.1, 0.2], age=[0, 50]), yearly([0.15], age=[40]), "from age 40 the causes take"),
        (yearly(0.1), yearly([0.01, 0.02], sex=SEXES), "the same axis 'sex'"),
        (js.Gompertz(yearly(1e-4), 0.09), yearly(0.01), "tables by age"),
        (yearly(0.1), 0.01, "bare numbers"),
    ],
)
def test_rates_that_cannot_be_taken_off_are_refused(whole, part, message):
    with pytest.raises(js.InputError, match=message):
        demography.Mortality(whole, net_of=part)


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ([mosquito.HumanSIS(100)], "the residents are not people"),
        ([mosquito.Individuals(), mosquito.BedNets(0.1, name="old")], "cannot be combined"),
    ],
)
def test_held_nets_are_refused_where_they_would_be_wrong(others, message):
    adults = mosquito.RossMacdonald(daily_survival=0.9, incubation_days=12, adults=100)
    parts = mosquito.Landscape(1), adults, mosquito.Bloodmeal(), plugins.Resource("nets", 5)
    with pytest.raises(js.InputError, match=message):
        js.Model(*parts, mosquito.BedNets("nets"), *others, step=js.days(1))
