"""Partnerships, against the pair equations and the closed forms of their own turnover."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import jaxsim as js
from jaxsim import InputError, core, plugins
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim.core._kernels.prefixes import last_up_to, sorted_prefix
from tests.epidemic.running import daily, run, yearly
from tests.reference.partnership_case import prevalence

ACTIVITY = js.Column("activity", labels=("low", "high"))


def pair_equations(form, end, beta, cure):
    """The steady prevalence, from the shares who are single and the pairs for each person."""

    def slope(_, y):
        well, ill, neither, one, both = y
        meet = form / (well + ill)
        return [
            cure * ill - form * well + end * (2 * neither + one),
            -(cure + form) * ill + end * (2 * both + one),
            meet * well**2 / 2 + cure * one - end * neither,
            meet * well * ill + 2 * cure * both - (beta + cure + end) * one,
            meet * ill**2 / 2 + beta * one - (2 * cure + end) * both,
        ]

    last = solve_ivp(slope, (0, 2000), [0.5, 0.5, 0, 0, 0], "LSODA", rtol=1e-9, atol=1e-12).y[:, -1]
    return last[1] + last[3] + 2 * last[4]


@pytest.mark.slow
@pytest.mark.parametrize("rates", [(5, 2, 6, 1), (2, 1, 1, 1)])
def test_prevalence_is_that_of_the_pair_equations(rates):
    assert prevalence(*rates) == pytest.approx(pair_equations(*rates), abs=0.015)


@pytest.mark.slow
def test_rates_mixing_and_concurrency_hold_for_each_class():
    """Where a partner does not slow the search, a person's partners are Poisson."""
    rates = js.Rate([0.5, 3], per="year", activity=ACTIVITY.labels)
    pairs = ep.Partnerships(rates, js.years(1), concurrency=1, mixing={"activity": 4}, history=True)
    people = {"sex": np.arange(20_000) % 2, "activity": (np.arange(20_000) < 4000) * 1}
    result = js.simulate(
        js.Model(pairs, step=js.months(1), columns=[ACTIVITY]), people, js.years(4)
    )
    found, table = result.people.set_index("id"), result.table("partnerships")
    for label, rate in {"low": 0.5, "high": 3}.items():
        own = found[found["activity"] == label]
        assert abs(own["partners"].mean() - rate) < 4 * (rate / len(own)) ** 0.5
        assert abs(own["partners_ever"].mean() - 4 * rate) < 4 * (8 * rate / len(own)) ** 0.5
    assert set(found["sex"][table["first"]]) == {"male"} != set(found["sex"][table["second"]])
    cells = pd.crosstab(
        *(found["activity"][table[n]].to_numpy() for n in ("first", "second"))
    ).values
    log_odds = np.log(cells[0, 0] * cells[1, 1] / (cells[0, 1] * cells[1, 0]))
    assert abs(log_odds - np.log(16)) < 4 * (1 / cells).sum() ** 0.5
    assert np.allclose(table["end"] - table["start"], 1)
    assert len(table) == result.series["partnerships_formed"].sum()


@pytest.mark.slow
def test_pairs_end_at_a_death_and_a_run_goes_on_from_their_table():
    pairs = ep.Partnerships(
        yearly(2), js.Gamma(2, js.years(3)), among={"age": "20-59"}, initial=0.5
    )
    model = js.Model(pairs, dm.Mortality(yearly(0.1)), step=js.months(1))
    people = {"sex": np.arange(3000) % 3 // 2, "age": np.linspace(0, 80, 3000)}
    result = js.simulate(model, people, js.years(3))
    again = js.simulate(
        model,
        result.people,
        js.months(1),
        start=3,
        tables={"partnerships": result.table("partnerships")},
    )
    for each, end in ((result, 3), (again, 3 + 1 / 12)):
        found, table = each.people.set_index("id"), each.table("partnerships")
        members = pd.concat([table["first"], table["second"]])
        assert members.is_unique and len(table) == each.series["partnerships"][-1] > 200
        assert not (found["death"][members] < end - 1 / 12).any()
        ages = np.tile(table["start"], 2) - found["birth"][members]
        assert ages.between(20, 60).all()
        living = found[found["death"].isna()]
        assert living["partners"].tolist() == living.index.isin(members).tolist()
    before, living = result.table("partnerships"), result.people.query("death != death")["id"]
    lasting = before[
        (before["end"] > 3) & before[["first", "second"]].isin(set(living)).all(axis=1)
    ]
    assert len(lasting.merge(again.table("partnerships"), on=["first", "second"])) == len(lasting)


@pytest.mark.slow
def test_unions_carry_two_diseases_between_spouses_alone():
    size, ids = 8000, np.arange(1, 8001)
    unions = {"husband": ids[::2], "wife": ids[1::2], "start": np.full(size // 2, -1.0)}
    people = {"sex": ["male", "female"] * (size // 2), "age": np.full(size, 30)}
    people |= {"a": ["I", "S"] * (size // 2), "b": ["S", "I"] * (size // 2)}
    parts = [dm.Unions(divorce=daily(0))]
    for name, rate in {"a": 0.1, "b": 0.3}.items():
        route = ep.InPartnerships("unions", daily(rate))
        parts += [ep.SIR(js.days(5), name=name), ep.Transmission(route, disease=name)]
    found = run(people, *parts, days=20, tables={"unions": unions}).people
    for name, rate in {"a": 0.1, "b": 0.3}.items():
        caught = int((found[name] == "R").sum()) - size // 2
        assert stats.binomtest(caught, size // 2, -np.expm1(-5 * rate)).pvalue > 1e-4


def test_diseases_share_a_network():
    parts = [ep.SIR(js.days(2), name=name) for name in "ab"]
    parts += [ep.Transmission(ep.Network(daily(20)), disease=name) for name in "ab"]
    people = {"a": ["I", "S", "S", "S"], "b": ["S", "S", "S", "I"]}
    found = run(
        people, *parts, days=9, tables={"edges": {"source": [1, 3], "target": [2, 4]}}
    ).people
    assert (found["a"].tolist(), found["b"].tolist()) == (list("RRSS"), list("SSRR"))


_PREFIX = core.jit(
    lambda keys, used: (
        (own := sorted_prefix(keys, used)),
        last_up_to(lambda n: own[n - 1] < np.arange(9), used, (9,)),
    )
)


@settings(max_examples=30)
@given(st.integers(0, 700), st.integers(0, 2**31))
def test_a_prefix_is_sorted_and_searched_as_by_numpy(used, seed):
    keys = np.random.default_rng(seed).integers(0, 8, 700, np.int32)
    found, places = _PREFIX(keys, np.int32(used))
    assert found[:used].tolist() == sorted(keys[:used])
    assert places.tolist() == np.searchsorted(np.sort(keys[:used]), np.arange(9)).tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formation": yearly(20)}, "Shorten the step"),
        ({"most": 3}, "nobody seeks a second"),
        ({"mixing": {"age": 3}}, "AgeGroups"),
        ({"mixing": {"age_group": [[1, 2], [3, 1]]}, "opposite_sexes": False}, "its transpose"),
        ({"name": "casual"}, "no partnerships named 'partnerships'"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, message):
    routes = ep.Transmission(ep.InPartnerships("partnerships", yearly(1)))
    with pytest.raises(InputError, match=message):
        pairs = ep.Partnerships(**{"formation": yearly(1), "duration": js.years(1)} | options)
        js.Model(pairs, ep.SIR(yearly(1)), routes, plugins.AgeGroups([0, 30]), step=js.months(1))
