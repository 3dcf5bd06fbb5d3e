"""Routine vaccination, campaigns, courses of doses, and what mothers pass on."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsim as js
from jaxsim import days, plugins, years
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from tests.epidemic.running import daily, run, yearly
from tests.support import assert_share

pytestmark = pytest.mark.slow
NEVER = ep.SIR(days(1)), ep.Transmission(ep.Outside(daily(0)))


def test_infants_are_vaccinated_at_an_age_by_the_coverage_of_their_year_and_region():
    coverage = pd.DataFrame({"region": ["n", "s"] * 2, "year": [2020, 2020, 2021, 2021]})
    coverage["share"] = [0.9, 0.3, 0.5, 0.8]
    routine = ep.Vaccination(1, among={"age": "9 months"}, coverage=coverage, acceptance="episode")
    model = js.Model(*NEVER, routine, plugins.Regions(["n", "s"]), step=js.months(3))
    people = {"age": np.linspace(0, 0.74, 12_000), "region": ["n", "s"] * 6000}
    found = js.simulate(model, people, years(1), start=2020.5).people
    given = found[found["vaccination_times"] == 1]
    assert np.allclose(given["vaccination_since"] - given["birth"], 0.75)
    for region, year, share in coverage.to_numpy():
        own = (found["region"] == region) & ((found["birth"] + 0.75) // 1 == year)
        assert_share(found["vaccination_times"][own], share)


def test_acceptance_is_for_life_or_for_each_round():
    rounds = {"every": days(10), "lasts": days(5), "repeats": True, "coverage": 0.6}
    doses = [ep.Vaccination(1, **rounds, acceptance=way, name=way) for way in ("life", "episode")]
    people = run(6000, *NEVER, *doses, days=29).people
    assert set(people["life_times"]) == {0, 3}
    assert_share(people["life_times"] == 3, 0.6)
    expected = 6000 * stats.binom(3, 0.6).pmf(range(4))
    assert stats.chisquare(np.bincount(people["episode_times"]), expected).pvalue > 1e-4


def test_whoever_declines_care_decides_again_when_next_ill():
    steps = ep.Transition("S", "I", days(2)), ep.Transition("I", "S", days(2))
    disease = ep.Disease(*steps, infection={}, infectious="I")
    care = ep.Treatment(among={"state": "I"}, effects={}, coverage=0.5, acceptance="episode")
    times = run(4000, disease, care, days=9).people["treatment_times"]
    assert stats.chisquare(np.bincount(times), [1000, 2000, 1000]).pvalue > 1e-4


def test_a_later_dose_replaces_the_earlier_against_each_disease():
    both = {"disease": ["a", "b"]}
    first = ep.Vaccination({"a": 0.5, "b": 0.2}, **both, name="first")
    second = ep.Vaccination(0.8, **both, follows="first", after=days(4), takes=0.5, name="second")
    parts = [ep.SIR(days(1), name=name) for name in "ab"]
    parts += [ep.Transmission(ep.Outside(daily(0.2)), disease=name) for name in "ab"]
    people = run(12_000, *parts, first, second, days=10).people
    assert (people["second_since"] == 4).all()
    assert_share(took := people["first"] == "over", 0.5)
    for name, left in {"a": 0.5, "b": 0.8}.items():
        assert_share(people[name][took] == "S", np.exp(-0.2 * (4 * left + 6 * 0.2)))
        assert_share(people[name][~took] == "S", np.exp(-0.2 * 10 * left))


def test_a_delay_and_a_duration_are_drawn_for_each_person():
    vaccine = ep.Vaccination(1, delay=daily(0.5), lasts=js.Gamma(2, days(4)))
    people = run(4000, *NEVER, vaccine, days=80, step=10).people
    assert stats.kstest(people["vaccination_since"], stats.gamma(3, scale=2).cdf).pvalue > 1e-4


def test_mothers_pass_on_infection_and_immunity():
    size = 9000
    mothers = {"age": np.full(size, 25), "sex": ["female"] * size, "state": ["S", "I", "R"] * 3000}
    care = ep.Treatment(
        among={"state": "I", "age": "15+"}, effects={"birth.infectiousness": 0.25}, coverage=0.5
    )
    model = js.Model(
        dm.Fertility(js.Rate([0, 1, 0], per="year", age=[0, 15, 50])),
        ep.SIR(years(99)),
        ep.Transmission(ep.MotherToChild(0.4), ep.Outside(yearly(0))),
        ep.MaternalImmunity(js.months(6)),
        ep.InfectionLog(),
        care,
        step=js.months(1),
    )
    result = js.simulate(model, mothers, years(1))
    people = result.people.set_index("id")
    children = people[size:].join(people[["state", "treatment"]].add_prefix("her_"), on="mother")
    ill = children["state"] == "I"
    assert not ill[children["her_state"] != "I"].any()
    assert_share(ill[children["her_treatment"] == "active"], 0.1)
    assert_share(ill[children["her_treatment"] == "declined"], 0.4)
    log = result.table("infection_log").set_index("person")
    assert log["source"].sort_index().tolist() == children["mother"][ill].tolist()
    protected = (children["her_state"] == "R") & (children["birth"] > 0.5)
    assert (children["maternal_immunity"] == "active").equals(protected)
