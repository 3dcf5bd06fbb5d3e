"""Households, networks, age groups and regions against exact final sizes."""

import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim.demography import Immigration, Mortality
from jaxsim.epidemic import (
    SIR,
    ContactMatrix,
    Disease,
    ImportedCases,
    InGroups,
    InitialCases,
    InRegions,
    Mixing,
    Network,
    Outside,
    Transition,
    Transmission,
)
from jaxsim.plugins import AgeGroups, Groups, Regions
from tests.epidemic.exact import (
    assert_counts,
    assert_mean,
    exponential_escape,
    final_sizes,
    fixed_escape,
    household_sizes,
)
from tests.epidemic.running import daily, run
from tests.support import assert_share

HOUSEHOLDS = 100_000


def households(sizes, count=HOUSEHOLDS):
    """`count` of each size, the first member of each infectious."""
    size = np.repeat(sizes, count)
    home = np.repeat(np.arange(1, size.size + 1), size)
    return {"home": home, "state": np.diff(home, prepend=0)}, size


def assert_household_sizes(result, home, size, escapes):
    cases = np.bincount(home, result.people["state"] != "S")[1:].astype(int)
    for n in np.unique(size):
        assert_counts(
            np.bincount(cases[size == n], minlength=n + 1)[1:], household_sizes(n, escapes)
        )


def test_the_exact_household_sizes_are_the_published_ones():
    assert household_sizes(4, exponential_escape) == pytest.approx(
        [2 / 5, 3 / 20, 7 / 45, 53 / 180]
    )
    assert household_sizes(3, fixed_escape) == pytest.approx(
        [0.367879, 0.289499, 0.342622], abs=1e-6
    )


@pytest.mark.parametrize(
    ("period", "escapes", "step"),
    [
        (daily(0.2), exponential_escape, 1),
        pytest.param(js.days(5), fixed_escape, 1, marks=pytest.mark.slow),
        pytest.param(js.days(5), fixed_escape, 3, marks=pytest.mark.slow),
    ],
)
def test_household_final_sizes(period, escapes, step):
    people, size = households([2, 3, 4, 5, 6])
    spread = Transmission(InGroups("home", daily(0.1)))
    result = run(people, SIR(period), Groups("home"), spread, step=step)
    assert_household_sizes(result, people["home"], size, escapes)


@pytest.mark.slow
def test_households_plus_community():
    size, home = 1_000_000, np.arange(1_000_000) // 4 + 1
    spread = Transmission(InGroups("home", daily(0.1)), Mixing(daily(0.2)))
    parts = SIR(daily(0.2)), Groups("home"), spread, InitialCases(share=0.001)
    results = [run({"home": home}, *parts, seed=seed) for seed in range(8)]
    infected = np.stack([result.people["state"] != "S" for result in results])
    assert_mean(infected.mean(1), 0.776988)
    cases = infected.reshape(8, size // 4, 4).sum(-1)
    for count, chance in enumerate([0.044514, 0.083835, 0.123952, 0.214584, 0.533116]):
        assert_mean((cases == count).mean(1), chance)


@pytest.mark.slow
def test_dilution_weights_and_second_memberships():
    """A case in two groups of three, one of them shut. Diluted, 0.2 is 0.1 for each pair."""
    clubs = np.arange(1, 2 * 30_000 + 1).reshape(-1, 2)
    person = np.arange(1, 5 * len(clubs) + 1).reshape(-1, 5)
    members = {"person": person[:, [0, 1, 2, 0, 3, 4]].ravel(), "group": np.repeat(clubs, 3)}
    tables = {
        "club_members": members,
        "club": {"id": clubs.ravel(), "open": [False, True] * len(clubs)},
    }
    parts = Groups("club", js.Column("open", bool), per_person=2), SIR(daily(0.2))
    spread = Transmission(InGroups("club", daily(0.2), dilution=1, weight="open"))
    result = run({"state": [1, 0, 0, 0, 0] * len(clubs)}, *parts, spread, tables=tables)
    infected = (result.people["state"] != "S").to_numpy().reshape(-1, 5)
    assert not infected[:, 1:3].any()
    assert_counts(np.bincount(infected.sum(1))[1:], household_sizes(3, exponential_escape))


@pytest.mark.slow
def test_nobody_reinfects_themselves():
    sis = Disease(Transition("I", "S", daily(0.7)), infection={"S": "I"}, infectious="I")
    spread = Transmission(InGroups("home", daily(1.0)), Outside(daily(0.3)))
    result = run({"home": np.arange(1, 50_001)}, sis, Groups("home"), spread, days=20)
    infections = result.series["infections"].sum("time").sum().item()
    # Each is a two-state chain, whatever the rate at home.
    time_susceptible = 0.7 * 20 + 0.3 * (1 - np.exp(-20))
    assert infections == pytest.approx(50_000 * 0.3 * time_susceptible, rel=0.008)


@pytest.mark.slow
def test_an_edge_list_of_cliques_is_households_even_with_deaths_and_shuffled_ids():
    people, size = households([4], 40_000)
    ids = np.random.default_rng(0).permutation(people["home"].size) * 7 + 3
    pairs = ids.reshape(-1, 4)[:, np.triu_indices(4, 1)].transpose(1, 0, 2).reshape(2, -1)
    edges = {"source": pairs[0], "target": pairs[1], "weight": np.full(pairs.shape[1], 0.5)}
    fatal = Disease(Transition("I", "dead", daily(0.2)), infection={"S": "I"}, infectious="I")
    start = {"id": ids, "state": people["state"]}
    result = run(start, fatal, Transmission(Network(daily(0.2))), tables={"edges": edges})
    assert_household_sizes(result, people["home"], size, exponential_escape)
    assert result.series["disease_deaths"].sum() == result.people["death"].notna().sum()


@pytest.mark.slow
def test_a_directed_edge_goes_one_way():
    first = np.arange(1, 60_000, 3)
    edges = {"source": np.append(first, first + 1), "target": np.append(first + 1, first + 2)}
    spread = Transmission(Network(daily(0.1), directed=True))
    result = run(
        {"state": [0, 1, 0] * first.size}, SIR(daily(0.2)), spread, tables={"edges": edges}
    )
    infected = (result.people["state"] != "S").to_numpy().reshape(-1, 3)
    assert not infected[:, 0].any()
    assert_share(infected[:, 2], 1 / 3)


def attack_rates(people, by, *parts):
    results = [
        run(people, *parts, InitialCases(share=0.001), seed=seed).people for seed in range(8)
    ]
    return pd.DataFrame([(p["state"] != "S").groupby(p[by], observed=True).mean() for p in results])


@pytest.mark.slow
def test_a_contact_matrix_with_susceptibility_by_age():
    contacts, susceptibility = (
        np.array([[9.0, 6, 1], [2, 7, 1], [1, 3, 2]]),
        np.array([0.6, 1, 1.4]),
    )
    groups = AgeGroups([0, 18, 65])
    shuffled = pd.DataFrame(contacts, groups.labels, groups.labels).iloc[[2, 0, 1], [1, 2, 0]]
    spread = Transmission(
        ContactMatrix(shuffled, per="day", chance=0.04),
        susceptibility=js.Lookup(susceptibility, age_group=groups.labels),
    )
    people = {"age": np.repeat([5, 40, 70], [60_000, 180_000, 60_000])}
    rates = attack_rates(people, "age_group", groups, SIR(daily(0.2)), spread)
    for label, exact in zip(
        rates, final_sizes(susceptibility[:, None] * contacts * 0.2), strict=True
    ):
        assert_mean(rates[label], exact)


@pytest.mark.slow
def test_regions_with_travel_and_weights():
    travel, crowding = np.array([[0.9, 0.1, 0], [0.3, 0.7, 0], [0, 0, 1]]), np.array([1.5, 0.5, 1])
    regions = Regions(["city", "hills", "island"], shares=[0.5, 0.3, 0.2], crowding=crowding)
    spread = Transmission(InRegions(daily(0.3), travel=travel, weight="crowding"))
    rates = attack_rates(300_000, "region", regions, SIR(daily(0.2)), spread)
    for label, exact in zip(rates, final_sizes(crowding[:, None] * travel * 1.5), strict=True):
        assert_mean(rates[label], exact)


@pytest.mark.slow
def test_routes_share_the_infections_and_compete_with_death():
    spread = Transmission(Outside(daily(0.1), name="water"), Outside(daily(0.3), name="food"))
    result = run(40_000, SIR(js.days(1)), spread, Mortality(daily(0.2)), days=100, step=5)
    water, food = result.series["infections"].sum("time").values
    assert_counts([water, food, 40_000 - water - food], [0.1, 0.3, 0.2])


@pytest.mark.slow
def test_immigrants_catch_and_spread_it_only_from_their_arrival():
    flows = [[[2000, 0]], [[200, 0]]]
    arrivals = js.Rate(flows, per="day", state=["S", "I"], sex=["female"], age=[20, 30])
    disease = Disease(infection={"S": "R"}, infectious="I", states=["S", "I", "R"])
    founders = {"age": np.full(20_000, 30), "sex": np.zeros(20_000, int)}
    too_soon = ImportedCases(100, among={"sex": "female"})
    parts = disease, Transmission(Mixing(daily(3))), Immigration(arrivals), too_soon
    people = run(founders, *parts, days=10, step=10).people
    stay = (10 - people["immigrated"]).fillna(10)
    force = 3 * stay[people["state"] == "I"].sum() / 10 / len(people)
    for group in (people["immigrated"].isna(), people["immigrated"].notna()):
        exposed = group & (people["state"] != "I")
        assert_share(people["state"][exposed] == "R", -np.expm1(-force * stay[exposed]).mean())
    assert not (people["state_since"] < people["immigrated"]).any()
