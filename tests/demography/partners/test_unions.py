"""Unions with exact times, from Python. One model serves every test."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsim as js
from jaxsim import core
from jaxsim.core._run.setup import Setup
from jaxsim.demography import Cohabitation, Fertility, Mortality, Preference, RandomFathers, Unions
from tests.support import assert_follows, assert_share

STATUSES = ["single", "divorced", "widowed", "cohabiting"]


def model(deaths=0, births=0, searches=0, weddings=0, divorces=(0, 0), cohabits=0):
    marriage = js.Rate([searches] * 3 + [weddings], per="year", status=STATUSES)
    divorce = js.Rate(
        [[0, rate] for rate in divorces], per="year", sex=["male", "female"], duration=[0, 1]
    )
    return js.Model(
        Mortality(js.Rate(deaths, per="year")),
        Fertility(js.Rate([births, 0], per="year", age=[15, 45])),
        Unions(
            marriage, divorce, scoring=Preference(limits=None), cohabitation=Cohabitation(cohabits)
        ),
        RandomFathers(limits=(js.years(-200), js.years(200))),
        step=js.months(1),
    )


def crowd(size, **columns):
    return {"age": np.linspace(20, 40, size), "sex": np.arange(size) % 2, **columns}


def couples(count, **columns):
    rows = np.arange(count)
    return {"unions": {"husband": 2 * rows + 1, "wife": 2 * rows + 2, "start": 0 * rows, **columns}}


def test_both_partners_run_the_risk_of_divorce_by_duration():
    result = js.simulate(
        model(divorces=(0.2, 0.3)), crowd(6000), js.years(40), tables=couples(3000)
    )
    assert_follows(result.unions["end"], stats.expon(loc=1, scale=2).cdf)
    assert set(result.people["status"]) == {"divorced"}
    assert result.series["separations"].sum() == 3000


def test_the_first_death_ends_a_union_even_within_one_step():
    result = js.simulate(model(deaths=12), crowd(6000), js.years(2), tables=couples(3000))
    deaths = result.people["death"].to_numpy().reshape(-1, 2)
    assert_follows(deaths.ravel(), stats.expon(scale=1 / 12).cdf)
    np.testing.assert_array_equal(result.unions["end"], deaths.min(axis=1))
    widowed = (result.people["status"] == "widowed").to_numpy().reshape(-1, 2)
    np.testing.assert_array_equal(widowed, deaths > deaths[:, ::-1])


def test_cohabitants_wed_or_go_back_to_what_they_were():
    tables = couples(3000, cohabitation=[True] * 3000)
    chosen = model(weddings=0.5, divorces=(0.5, 0.5))
    result = js.simulate(chosen, crowd(6000), js.years(20), tables=tables)
    first, marriages = result.unions[:3000], result.unions[3000:]
    assert_share(first["ending"] == "breakup", np.exp(-1) / 2)
    wed = first[first["ending"] == "wedding"].set_index("id").loc[marriages["wife_prior"]]
    np.testing.assert_array_equal(
        wed[["wife", "husband", "end"]], marriages[["wife", "husband", "start"]]
    )
    status = result.people.set_index("id")["status"]
    assert set(status[first["wife"][first["ending"] == "breakup"]]) == {"single"}
    assert set(status[marriages["wife"]]) == {"divorced"}


def test_new_unions_are_cohabitations_with_the_given_chance():
    result = js.simulate(model(searches=1, cohabits=0.3), crowd(6000), js.years(10))
    assert len(result.unions) > 2900
    assert_share(result.unions["cohabitation"], 0.3)


FAMILY = pd.DataFrame(
    [
        ("great-grandmother", "female", 99, 0, 0),
        ("grandmother", "female", 80, 1, 0),
        ("founding father", "male", 60, 0, 0),
        ("mother", "female", 55, 2, 0),
        ("aunt", "female", 50, 2, 0),
        ("ego", "male", 30, 4, 3),
        ("sister", "female", 28, 4, 3),
        ("paternal half-sister", "female", 27, 0, 3),
        ("cousin", "female", 26, 5, 0),
        ("niece", "female", 5, 7, 0),
        ("great-aunt", "female", 78, 1, 0),
        ("her daughter", "female", 52, 11, 0),
        ("second cousin", "female", 25, 12, 0),
        ("former wife", "female", 29, 0, 0),
        ("stranger", "female", 31, 0, 0),
    ],
    columns=["name", "sex", "age", "mother", "father"],
)
ALLOWED = ("great-aunt", "her daughter", "second cousin", "stranger")


@pytest.mark.parametrize("woman", FAMILY["name"][FAMILY["sex"] == "female"])
def test_kin_rules(woman):
    # B14
    people = FAMILY.assign(death=np.where(FAMILY["name"].isin(["ego", woman]), np.nan, -1.0))
    former = {"wife": [14], "husband": [6], "start": [-5], "end": [-2], "ending": ["divorce"]}
    result = js.simulate(
        model(searches=50), people.drop(columns="name"), js.years(1), tables={"unions": former}
    )
    assert len(result.unions) - 1 == (woman in ALLOWED)


def test_random_fathers_are_uniform_among_men_old_enough():
    # B3
    people = {"age": [20] * 4000 + [5, 16, 30, 31, 90], "sex": [1] * 4000 + [0] * 5}
    result = js.simulate(model(births=0.3), people, js.years(5))
    fathers = result.people["father"][4005:]
    assert set(fathers) == {4002, 4003, 4004, 4005} and result.unions.empty
    for man in set(fathers):
        assert_share(fathers == man, 0.25)


BUSY = model(deaths=0.03, births=0.15, searches=3, weddings=1, divorces=(1, 1), cohabits=0.5)


def test_histories_are_consistent_when_events_crowd_into_steps():
    result = js.simulate(BUSY, crowd(500), js.years(50))
    people, unions = result.people.set_index("id"), result.unions
    death, until = people["death"].fillna(np.inf), unions["end"].fillna(np.inf)
    assert len(unions) > 5000 and (until >= unions["start"]).all()
    for role in ("wife", "husband"):
        assert (until.to_numpy() <= death[unions[role]].to_numpy()).all()
        assert (unions["start"].to_numpy() >= people["birth"][unions[role]].to_numpy()).all()
        before = np.append(-np.inf, until)[unions[f"{role}_prior"]]
        assert (before <= unions["start"]).all()
    assert (unions["start"].to_numpy() - people["birth"][unions["husband"]] >= 15).all()
    children = people[people["mother"] > 0].reset_index()
    for parent in ("mother", "father"):
        known = children[children[parent] > 0]
        assert (known["birth"].to_numpy() <= death[known[parent]].to_numpy()).all()
    pairs = children.merge(unions.assign(until=until), left_on="mother", right_on="wife")
    inside = pairs[(pairs["start"] < pairs["birth"]) & (pairs["birth"] < pairs["until"])]
    assert len(inside) > 500 and (inside["father"] == inside["husband"]).all()
    # A result restarts as it is, which also checks every status against the unions.
    later = js.simulate(BUSY, result.people, js.years(1), start=50, tables={"unions": unions})
    assert len(later.unions) > len(unions)


def first_context():
    return Setup([BUSY], crowd(10), None, 0, 0).first_context()


def test_the_step_lowers_for_cuda_with_no_callback(x64):
    leaves, structure = jax.tree.flatten((BUSY, first_context()))

    def step(*leaves):
        return jax.tree.leaves(core.step(*jax.tree.unflatten(structure, leaves)))

    module = jax.export.export(jax.jit(step), platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.scatter" in module and "custom_call" not in module


@pytest.mark.slow
def test_the_step_copies_no_table(x64):
    """One such copy in a loop makes a large run ten times slower."""
    ctx = first_context()
    code = core.jit(core.step, donate_argnums=1).lower(BUSY, ctx).compile().as_text()
    flat = "|".join(str(block.size) for table in ctx.tables.values() for block in table.blocks)
    table = rf"= \w+\[(?:{ctx.people.capacity},\d+|{flat})\]\S* "
    assert re.search(table + "fusion", code)
    assert not re.findall(table + r"copy\(", code)
