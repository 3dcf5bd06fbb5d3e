"""Births, moves and groups from Python, against closed forms. One model serves every test."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import jaxsim as js
from jaxsim.demography import Fertility, GroupInheritance, InheritedFertility, Moves
from tests.support import assert_follows, assert_share

SIZE = 8000
WOMEN = {"age": np.full(SIZE, 15), "sex": ["female"] * SIZE, "wealth": np.arange(SIZE) % 3}


def by_wealth(mother, father, child, draws):
    return jnp.where(child["sex"] == 1, mother["wealth"] + 1, 1 + (draws.uniform() < 0.25))


def run(births=(0.1, 0.1), moves=(0, 0, 0, 0), years=30, people=WOMEN, **fertility):
    rates = js.Rate([[rate, 0] for rate in births], per="year", parity=[0, 1], age=[15, 45])
    fertility = {
        "min_interval": js.months(0),
        "fmult": InheritedFertility(applied=False),
    } | fertility
    rows = [(1, 2, 0, None), (1, 3, 0, None), (2, 1, None, 0), (2, 1, None, 2)]
    table = pd.DataFrame(rows, columns=["group", "to", "age", "duration"]).assign(rate=moves)
    model = js.Model(
        Fertility(rates, **fertility),
        Moves(js.Rate(table, per="year")),
        GroupInheritance(by_wealth),
        columns=[js.Column("wealth", inherited=True)],
        step=js.years(1),
    )
    return js.simulate(model, people, js.years(years))


def test_births_are_a_poisson_process_with_the_given_share_of_boys():
    people = run(male_share=0.6).people
    children = people[people["mother"].between(1, SIZE)]
    np.testing.assert_array_equal(
        people["parity"][:SIZE], np.bincount(children["mother"], minlength=SIZE + 1)[1:]
    )
    for parity in range(6):
        assert_share(people["parity"][:SIZE] == parity, stats.poisson.pmf(parity, 3))
    assert_follows(children["birth"], stats.uniform(0, 30).cdf)
    assert_share(children["sex"] == "male", 0.6)


def test_parity_selects_the_rate_and_the_highest_serves_the_rest():
    parity = run(births=(0.02, 0.2), years=10).people["parity"][:SIZE]
    rates = np.array([0.02, 0.2, 0.2, 0.2, 0.2])
    expected = linalg.expm(10 * (np.diag(-rates) + np.diag(rates[:-1], 1)))[0]
    for count, probability in enumerate(expected):
        assert_share(parity == count, probability)


def test_a_minimum_interval_is_kept_and_made_up_for():
    people = run(births=(0.2, 0.2), min_interval=js.months(18)).people
    children = people[people["mother"].between(1, SIZE)]
    intervals = children.sort_values("birth").groupby("mother")["birth"].diff()
    assert 1.5 - 1e-9 <= intervals.min() < 1.51
    # Late on, nearly all are mothers, whose rate without making up would be 0.2 / 1.3.
    assert children["birth"].between(20, 30).sum() / SIZE / 10 == pytest.approx(0.2, rel=0.03)


def test_fmult_has_its_stated_law_scales_births_and_is_inherited():
    people = run(years=10, fmult=InheritedFertility(alpha=1, beta=2)).people
    women, children = people[:SIZE], people[SIZE:]
    u = np.linspace(0, 1, 10_001)
    assert_follows(
        women["fmult"], lambda x: np.interp(x, 2.178 * u - 1.764 * u**2 + 1.995 * u**3, u)
    )
    for some in (women[women["fmult"] < 0.5], women[women["fmult"] > 1.5]):
        assert_share(some["parity"] == 0, np.exp(-some["fmult"]).mean())
    mothers = women["fmult"].to_numpy()[children["mother"] - 1]
    np.testing.assert_allclose(children["fmult"], (children["sex"] == "female") * mothers**2 / 2.5)


def test_moves_compete_by_age_and_restart_the_duration():
    result = run(births=(0, 0), moves=(0.3, 0.1, 0.0, 1.0), years=60)
    moves = result.table("moves").sort_values("time")
    first = moves.groupby("person").head(1)
    assert_follows(first["time"], stats.expon(scale=2.5).cdf)
    assert_share(first["to"] == 2, 0.75)
    stays = moves.assign(stay=moves.groupby("person")["time"].diff())
    stays = stays[(stays["from"] == 2) & (stays["time"] - stays["stay"] < 30)]
    assert_follows(stays["stay"], stats.expon(loc=2).cdf)
    last = moves.groupby("person")["to"].last()
    np.testing.assert_array_equal(result.people.set_index("id")["group"][last.index], last)


def test_a_users_rule_sets_the_group_and_a_trait_is_inherited():
    children = run(years=10).people[SIZE:]
    np.testing.assert_array_equal(children["wealth"], (children["mother"] - 1) % 3)
    daughters, sons = (children[children["sex"] == sex] for sex in ("female", "male"))
    np.testing.assert_array_equal(daughters["group"], daughters["wealth"] + 1)
    assert_share(sons["group"] == 2, 0.25)


def test_a_rule_that_gives_no_group_stops_the_run():
    with pytest.raises(js.SimulationError, match=r"person \d+: the group rule gave"):
        run(people=WOMEN | {"wealth": np.full(SIZE, -5)})
