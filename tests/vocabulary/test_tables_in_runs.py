"""What tables by age, duration, date and season do in a run, against closed forms."""

import datetime

import numpy as np
import pytest
from scipy import integrate

import jaxsim as js
from jaxsim import Lookup, Rate, SimulationError, days, plugins
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim import mosquito as mq
from tests.support import assert_follows, assert_share

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]
N, YEAR = 20_000, 365.25
NEVER = Rate(0, per="day")


def steps(bounds, values):
    return lambda t: np.asarray(values)[np.searchsorted(bounds, t, "right") - 1]


def assert_waits(times, hazard, end):
    """That the events before `end`, and how many they are, follow a hazard by the day."""
    grid = np.arange(0, end + 0.125, 0.25)
    share = 1 - np.exp(-np.append(0, np.cumsum(hazard(grid[:-1] + 0.125)) * 0.25))
    happened = times[times < end]
    assert_share(times < end, share[-1])
    assert_follows(happened, lambda t: np.interp(t, grid, share / share[-1]))


def test_deaths_follow_the_seasons_and_the_dates_of_the_real_calendar():
    winter = Rate([[0.004, 0.02], [1, 1]], per="day", age=[0, 90], day_of_year=[60, 335], out_of=10)
    shock = Rate({"date": {"2023-06-01": 0, "2024-03-01": 0.03, "2024-03-08": 0}}, per="day")
    with pytest.warns(UserWarning, match="life expectancy"):
        parts = dm.Mortality(winter), dm.Mortality(shock, name="shock")
    model = js.Model(*parts, step=days(7), unit="day")
    result = js.simulate(model, {"age": np.full(N, 30)}, days(700), start="2023-07-01")
    first = np.datetime64("2023-07-01")
    dates = (first + np.arange(700).astype("m8[D]")).astype(datetime.date)
    season = [0.0004 if 60 <= date.timetuple().tm_yday < 335 else 0.002 for date in dates]
    daily = season + 0.03 * np.array(
        [str(date)[:9] == "2024-03-0" and date.day < 8 for date in dates]
    )
    died = (result.people["death"].to_numpy() - first) / np.timedelta64(1, "D")
    assert_waits(np.nan_to_num(died, nan=np.inf), steps(np.arange(700), daily), 700)


def test_a_transition_follows_age_duration_and_season_at_once():
    lengths = [days(0), days(20)]
    after = Rate([[0.002, 0.01], [0.03, 0.005]], per="day", age=["<65", "65+"], duration=lengths)
    factors = [Lookup([1, 3], day_of_year=[1, 51]), Lookup([1, 0.5], duration=[days(0), days(70)])]
    shares = {"R": {"age": {"<65": 0.9, "65+": 0.4}}, "X": "rest"}
    disease = ep.Disease(
        ep.Transition("I", shares, after, multiplier=factors), infection={"S": "I"}, infectious="I"
    )
    people = {"age": np.full(N, 65 - 10 / YEAR), "state": ["I"] * N}
    result = js.simulate(js.Model(disease, step=days(5), unit="day"), people, days(100)).people
    left = result.state_since.where(result.state != "I", np.inf).to_numpy()
    assert_waits(left, steps([0, 10, 20, 50, 70], [0.002, 0.03, 0.005, 0.015, 0.0075]), 100)
    assert_share(result.state[left < 10] == "R", 0.9)
    assert_share(result.state[(left >= 10) & (left < 100)] == "R", 0.4)


def test_each_route_has_its_own_table_and_susceptibility_follows_birthdays():
    by_season = ep.Outside(Rate([0.002, 0.01], per="day", day_of_year=[1, 31]), name="season")
    by_sex = ep.Outside(Rate({"sex": {"men": 0, "women": 0.004}}, per="day"), name="sex")
    spread = ep.Transmission(by_season, by_sex, susceptibility={"age": {"<5": 2, "5+": 0.5}})
    sex = js.Column("sex", labels=("male", "female"))
    model = js.Model(ep.SIR(NEVER), spread, columns=[sex], step=days(1), unit="day")
    people = {"age": np.full(2 * N, 5 - 45.5 / YEAR), "sex": ["male", "female"] * N}
    result = js.simulate(model, people, days(60)).people
    caught = result.state_since.where(result.state == "I", np.inf).to_numpy()
    assert_waits(caught[::2], steps([0, 30, 45.5], [0.004, 0.02, 0.005]), 60)
    assert_waits(caught[1::2], steps([0, 30, 45.5], [0.012, 0.028, 0.007]), 60)


def test_counts_with_seasons_solve_their_equations():
    beta = 0.3 + 0.1 * np.cos(np.arange(365) / 365 * 2 * np.pi)
    dying = Lookup([0.1, 0.02], day_of_year=[1, 41])
    recovery = ep.Transition(
        "I", {"dead": dying, "R": "rest"}, Rate([0.2, 0.25], per="day", day_of_year=[1, 61])
    )
    disease = ep.Disease(recovery, infection={"S": "I"}, infectious="I")
    flu = ep.Compartments(
        disease, Rate(beta, per="day", day_of_year=range(1, 366)), {"S": 9990, "I": 10}
    )
    result = js.simulate(js.Model(flu, step=days(0.5), unit="day"), 0, days(120))

    def slopes(t, counts, day):
        s, i, r, _ = counts
        new, out, fatal = (
            beta[day] * s * i / (s + i + r),
            (0.2 if day < 60 else 0.25) * i,
            0.1 if day < 40 else 0.02,
        )
        return -new, new - out, (1 - fatal) * out, fatal * out

    counts = [9990, 10, 0, 0]
    for day in range(120):
        counts = integrate.solve_ivp(slopes, (0, 1), counts, args=(day,), rtol=1e-10).y[:, -1]
    ours = result.series.prevalence.isel(time=-1).sel(state=["S", "I", "R", "dead"])
    assert ours.values == pytest.approx(counts, rel=1e-5)


def test_shares_follow_their_tables_for_founders_and_newborns():
    smokes = {"yes": {"age": {"<18": 0.05, "18+": 0.3}}, "no": "rest"}
    habits = plugins.Properties(
        js.Column("smoker", labels=("no", "yes")), shares={"smoker": smokes}
    )
    boys = Lookup([0.5, 0.8], year=[2020, 2021])
    births = dm.Fertility(Rate({"age": {"15-49": 0.2}}, per="year"), male_share=boys)
    model = js.Model(habits, births, step=js.years(1))
    founders = {"age": np.full(N, 25), "sex": ["female"] * N}
    people = js.simulate(model, founders, js.years(2), start=2020).people
    assert_share(people.smoker[:N] == "yes", 0.3)
    assert_share(people.smoker[N:] == "yes", 0.05)
    for year, share in {2020: 0.5, 2021: 0.8}.items():
        assert_share(people.sex[people.birth // 1 == year] == "male", share)
    with pytest.raises(SimulationError, match=r"Fertility\(male_share=\) has no value"):
        js.simulate(model, founders, js.years(2), start=2019)


def test_a_vaccine_wanes_and_a_rising_coverage_reaches_those_who_declined():
    waning = Lookup([1, 0.5], duration=[days(0), days(20)])
    uptake = js.Tabulated([[0.2, 0.6], [1, 1]], age=["<65", "65+"], day_of_year=[1, 11])
    first = ep.InitialCases(share={"age": {"<65": 0, "65+": 0.1}})
    scaled = ep.Policy(
        "masks", start=days(0), scales={"outside": Lookup([0, 1], day_of_year=[1, 16])}
    )
    spread = ep.Transmission(ep.Outside(Rate(0.02, per="day")))
    parts = ep.SIR(NEVER), spread, ep.Vaccination(waning, coverage=uptake), first, scaled
    result = js.simulate(
        js.Model(*parts, step=days(1), unit="day"), {"age": [30, 70] * N}, days(50)
    )
    young, old = (result.people[k::2] for k in (0, 1))
    given = young.vaccination_since.where(young.vaccination == "active")
    assert_share(given == 0, 0.2)
    assert_share(given == 10, 0.4)
    assert_share((old.state == "I") & (old.state_since == 0), 0.1)
    caught = young.state_since.where(young.state == "I", np.inf).to_numpy()
    assert_waits(caught[given.isna()], steps([0, 15], [0, 0.02]), 50)
    assert_waits(caught[given == 0], steps([0, 20], [0, 0.01]), 50)
    assert_waits(caught[given == 10], steps([0, 30], [0, 0.01]), 50)


def test_a_test_finds_more_as_an_infection_ages_and_the_old_are_served_first():
    found = Lookup([0.2, 0.9], duration=[days(0), days(3)])
    tests = [ep.Testing(days(n), sensitivity=found, repeats=False, name=f"t{n}") for n in (1, 5)]
    doses = plugins.Resource("doses", 1000)
    order, takers = {"age": {"<65": 2, "65+": 1}}, {"age": {"<65": 1, "65+": 0.04}}
    handed = plugins.Allocation("doses", priority=order, coverage=takers)
    model = js.Model(ep.SIR(NEVER), *tests, doses, handed, step=days(1), unit="day")
    people = js.simulate(model, {"age": [30, 70] * (N // 2), "state": ["I"] * N}, days(6)).people
    assert_share(people.t1 == "active", 0.2)
    assert_share(people.t5 == "active", 0.9)
    assert_share(people.doses[1::2] == 1, 0.04)
    assert people.doses.sum() == 1000


def test_individuals_are_infected_and_cured_by_their_age():
    def by_age(young, old):
        return {"age": {"<5": young, "5+": old}}

    humans = mq.Individuals(
        prevalence=by_age(0.6, 0.2),
        infection_chance=by_age(0.5, 0.1),
        recovery=Rate(by_age(0.02, 0.1), per="day"),
    )
    bites = mq.Forcing(eir=Rate({"date": {"2024-01-01": 0, "2024-03-01": 0.4}}, per="day"))
    drug = mq.MassTreatment(by_age(0.9, 0.3), at="2024-03-03")
    model = js.Model(mq.Landscape(), humans, bites, drug, step=days(1), unit="day")
    people = js.simulate(model, {"age": [2, 30] * N}, days(7), start="2024-02-27").people
    for k, (share, chance, recovery, cured) in enumerate(
        [(0.6, 0.5, 0.02, 0.9), (0.2, 0.1, 0.1, 0.3)]
    ):
        for day in range(7):  # 1 March is the fourth day of this leap year's run
            share *= 1 - cured * (day == 5)
            caught = -np.expm1(-0.4 * chance) * (day >= 3)
            share = share * np.exp(-recovery) + (1 - share) * caught
        assert_share(people.infection[k::2] == "infected", share)
