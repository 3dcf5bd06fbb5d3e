"""Costs and health against sums by hand."""

import functools

import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim import batch, plot, years
from jaxsim import economics as ec
from jaxsim import mosquito as mq
from tests.economics.making import YEAR, expected, model, sick_sicker, treatment
from tests.mosquito import making as mosquitoes
from tests.support import advice_test

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CYCLES = np.arange(11)
ALIVE, WORTH = 0.9**CYCLES, 1.05**-CYCLES
DEATHS = -np.diff(ALIVE)


@functools.cache
def decline():
    """Two groups of 100 and 300 people of 60, of whom a tenth die each year."""
    course = ec.StateTransitions({"well": {"dead": 0.1}}, cycle=YEAR, age=60)
    by = {"income": None, "age": [60, 65], "duration": [0, 2]}
    cohort = ec.Cohort(course, {"income": {"low": 100, "high": 300}}, by=by)
    return js.simulate(model(cohort), 0, years(10), start=2020)


def total(*values, **given):
    settings = {"discount_costs": 0.05, "half_cycle": False, "per_person": True} | given
    return ec.Valuation(*values, **settings).of(decline()).breakdown().sum().item()


def test_time_in_a_state_with_and_without_the_half_cycle_correction():
    cost = ec.StateCost("prevalence", 10)
    assert total(cost) == pytest.approx(10 * ALIVE @ WORTH)
    assert total(cost, half_cycle=True) == pytest.approx(10 * np.trapezoid(ALIVE * WORTH))
    assert total(cost, per_person=False) == pytest.approx(400 * total(cost))
    assert total(ec.StateCost("prevalence", 10 / 12, per="month")) == pytest.approx(total(cost))
    assert total(ec.Utility("prevalence", 1), discount_effects=0.02) == pytest.approx(
        ALIVE @ 1.02**-CYCLES
    )


def test_costs_at_an_event_at_death_and_once():
    funeral = ec.EventCost("entries", {"dead": 7})
    assert total(funeral) == pytest.approx(7 * DEATHS @ WORTH[1:])
    assert total(funeral, half_cycle=True) == pytest.approx(7 * DEATHS @ WORTH[1:] * 1.05**0.5)
    move = ec.EventCost("transitions", {"from_state": {"well": {"to_state": {"dead": 7}}}})
    assert total(move) == pytest.approx(total(funeral))
    assert total(ec.OneOffCost(800, at=[2020, years(3)])) == pytest.approx(2 * (1 + WORTH[3]))
    assert total(ec.OneOffCost(8, output="prevalence", at=2023)) == pytest.approx(
        8 * ALIVE[3] * WORTH[3]
    )


@pytest.mark.parametrize(
    ("each", "by_cycle"),
    [
        ({"low": 4}, 1.0),
        ({"Income": {"LOW": 4, "high": 8}}, 7.0),
        (pd.Series({"high": 8, "low": -4}).rename_axis("income"), 5.0),
        ({"age": {0: 1, 65: 3}}, np.where(CYCLES < 5, 1, 3)),
        ({"duration": {0: 5, 2: 1}}, np.where(CYCLES < 2, 5, 1)),
        ({"year": {2000: 1, 2023: 2}}, np.where(CYCLES < 3, 1, 2)),
        ({"high": {"age": {"0-64": 0, "65+": 4}}}, np.where(CYCLES < 5, 0, 3)),
        (
            pd.DataFrame(
                {"age": [0, 65] * 2, "income": ["low"] * 2 + ["high"] * 2, "cost": [4, 8, 0, 4]}
            ),
            np.where(CYCLES < 5, 1, 5),
        ),
    ],
)
def test_amounts_by_column_age_duration_and_year(each, by_cycle):
    assert total(ec.StateCost("prevalence", each)) == pytest.approx((by_cycle * ALIVE) @ WORTH)


def test_a_cost_between_two_moments():
    own = ec.StateCost("prevalence", 1, start=2022, end=years(5))
    assert total(own) == pytest.approx(ALIVE[2:5] @ WORTH[2:5])
    assert total(own, half_cycle=True) == pytest.approx(np.trapezoid((ALIVE * WORTH)[2:6]))


def test_dalys_against_a_worked_life_table():
    """1,000 people of 60. Each year a fifth of the well fall ill, and a tenth of the ill die.

    age   well   ill    deaths in the year   years left at mid-year
    60    1000   0      0                    23.6
    61    800    200    20                   22.8
    62    640    340    34                   22.0
    63    512    434
    """
    course = ec.StateTransitions({"well": {"ill": 0.2}, "ill": {"dead": 0.1}}, cycle=YEAR, age=60)
    runs = expected(course, 3, 1000, by={"age": [60, 61, 62, 63]})
    values = (
        ec.Disability("prevalence", {"ill": 0.25}),
        ec.Disability("entries", {"ill": 0.5}, lasts=js.months(1)),
        ec.YearsLost("entries", {"age": {60: 24, 65: 20}}, share={"dead": 1}),
    )
    found = ec.Valuation(*values).of(runs).outcomes().squeeze()
    assert found["yld"] == pytest.approx(
        0.25 * (200 + 340 + 434 / 2) + 0.5 * (200 + 160 + 128) / 12
    )
    assert found["yll"] == pytest.approx(20 * 22.8 + 34 * 22.0)
    assert found["dalys"] == found["yld"] + found["yll"]
    rate = np.log(1.03)
    lost = sum(
        n * 1.03**-t * (1 - np.exp(-rate * left)) / rate
        for n, t, left in [(20, 1.5, 22.8), (34, 2.5, 22)]
    )
    assert ec.Valuation(values[2], discount_effects=0.03).of(runs).outcomes()[
        "yll"
    ] == pytest.approx(lost)


def test_results_by_group_add_up_and_have_their_inequality():
    values = ec.Utility("prevalence", {"low": 0.6, "high": 0.9}), ec.OneOffCost(400)
    evaluation = ec.Valuation(*values, by="income", half_cycle=False).of(decline())
    each = evaluation.outcomes("income", per_person=True).squeeze()
    np.testing.assert_allclose(each["qalys"], np.array([0.6, 0.9]) * ALIVE.sum())
    np.testing.assert_allclose(each["cost"], 1)
    assert evaluation.outcomes()["qalys"] == pytest.approx(330 * ALIVE.sum())
    measures = evaluation.inequality().squeeze()
    assert measures["ratio"] == pytest.approx(1.5)
    assert measures["slope_index"] == pytest.approx(2 * 0.3 * ALIVE.sum())  # ranks 1/8 and 5/8
    assert evaluation.plot("inequality").axes[0].get_xlabel() == "income"


def test_a_net_campaign_is_valued_by_the_same_call():
    parts = mq.AquaticTrace(100), mosquitoes.ross(), mq.HumanSIS(1000), mq.Bloodmeal()
    village = mosquitoes.model(*parts, mq.Equilibrium(prevalence=0.5))
    runs = batch.run(village, duration=js.days(200), scenarios={"nets": mq.BedNets(0.5)})
    valuation = ec.Valuation(
        ec.OneOffCost(0.5 * 4, output="humans", scenario="nets"),
        ec.EventCost("human_infections", 1),
        ec.YearsLost("human_infections", 60, share=0.002),
    )
    averted = -runs.totals().differences()["human_infections"].sum().item()
    table = valuation.of(runs).table()
    assert table["icer"]["nets"] == pytest.approx((2000 - averted) / (0.12 * averted))


def uncertain():
    onset = js.Uncertain("beta", a=30, b=170, name="onset")
    price = js.Uncertain("gamma", shape=73.5, scale=163.3, name="price")
    return (
        model(ec.Cohort(sick_sicker(onset))),
        treatment(price, js.Uncertain(0.95, 0.9, 0.98), willingness=1e5),
        onset,
    )


def test_each_draw_has_its_own_effects_costs_and_utilities():
    cohort, valuation, onset = uncertain()
    evaluation = valuation.of(runs := batch.run(cohort, duration=years(30), draws=6))
    drawn = evaluation.parameters
    assert drawn.shape == (6, 3) and (drawn.nunique() == 6).all()
    [utility] = set(drawn) - {"onset", "price"}
    for draw, own in drawn.iterrows():
        alone = treatment(own["price"], own[utility]).of(expected(sick_sicker(own["onset"]), 30))
        assert alone.outcomes().to_dataarray().values == pytest.approx(
            evaluation.outcomes().isel(draw=draw).to_dataarray().values
        )
    shared = ec.Valuation(ec.OneOffCost(onset)).of(runs).outcomes()["cost"]
    np.testing.assert_allclose(shared[0], runs.series["draw_onset"])
    with pytest.warns(UserWarning, match="central values"):
        valuation.of(expected(sick_sicker(), 30))
    assert valuation.of(expected(sick_sicker(), 30), draws=5).outcomes()["cost"][1].std() > 100


def test_one_way_moves_each_parameter_alone():
    cohort, valuation, onset = uncertain()
    found = ec.one_way(cohort, valuation, duration=years(30))
    assert found.sizes["parameter"] == 3
    central = {"price": 73.5 * 163.3}
    high = treatment(**central).of(expected(sick_sicker(onset.quantile(0.975)), 30)).outcomes()
    np.testing.assert_allclose(found["cost"].sel(parameter="onset", end="high"), high["cost"])
    ranged = ec.one_way(
        cohort, valuation, duration=years(30), ranges={"discount_costs": [0, 0.05], "price": [0, 1]}
    )
    free = treatment(**central, discount_costs=0).of(expected(sick_sicker(), 30)).outcomes()
    np.testing.assert_allclose(ranged["cost"][0, 0], free["cost"])
    assert ranged["cost"][1, 0].diff("scenario") == pytest.approx(0)
    assert len(plot.tornado(found).axes[0].patches) == 6


def valued(value, runs=None, **given):
    return ec.Valuation(value, **given).of(runs or expected(sick_sicker(), 3))


def of(value):
    return {"value": value}


def from_age(age):
    return total(ec.StateCost("prevalence", {"age": {0: 1, age: 2}}))


def rarely(every):
    return valued(
        COST, js.simulate(model(ec.Cohort(sick_sicker())), 0, years(4), report_every=every)
    )


COST = ec.StateCost("prevalence", {"S1": 1})
FINE = of(COST)
WHOLE = {"H": 1, "S1": 0.7, "S2": 0.5}
test_each_message_names_a_remedy_that_works = advice_test(
    [
        (valued, of(ec.StateCost("prevalance", 1)), "'prevalence'", FINE),
        (valued, of(ec.StateCost("prevalence", {"S3": 1})), "no label 'S3'", FINE),
        (valued, of(ec.StateCost("entries", 1)), "Use EventCost", of(ec.EventCost("entries", 1))),
        (valued, of(ec.EventCost("prevalence", 1)), "Use StateCost", FINE),
        (
            valued,
            of(ec.EventCost("transitions", {"H": 1})),
            "Name the axis",
            of(ec.EventCost("transitions", {"to_state": {"H": 1}})),
        ),
        (
            valued,
            of(ec.Utility("prevalence", {"H": 1, "S1": 0.7})),
            "state=S2",
            of(ec.Utility("prevalence", WHOLE)),
        ),
        (
            valued,
            of(ec.Utility("entries", -0.1)),
            "`lasts`",
            of(ec.Utility("entries", -0.1, lasts=js.days(9))),
        ),
        (
            valued,
            of(ec.Disability("prevalence", -0.1)),
            "from 0 to 1",
            of(ec.Disability("prevalence", 0.1)),
        ),
        (
            valued,
            of(ec.YearsLost("entries", 9)),
            "every move",
            of(ec.YearsLost("entries", 9, share={"dead": 1})),
        ),
        (from_age, {"age": 63}, "changes within", {"age": 65}),
        (
            valued,
            of(ec.OneOffCost(5, scenario="new")),
            "strategies",
            of(ec.OneOffCost(5, scenario="new")) | {"strategies": "new"},
        ),
        (
            valued,
            of(ec.OneOffCost(5, at=years(9))),
            "after the run",
            of(ec.OneOffCost(5, at=years(2))),
        ),
        (valued, FINE | {"by": "income"}, "Split", FINE),
    ],
    [
        (
            valued,
            of(ec.StateCost("prevalence", {"dead": 5})),
            "cost at death",
            of(ec.EventCost("entries", {"dead": 5})),
        ),
        (valued, of(ec.Utility("prevalence", 90)), "per cent", of(ec.Utility("prevalence", 0.9))),
        (rarely, {"every": years(2)}, "rough", {"every": None}),
    ],
)


@pytest.mark.parametrize(
    ("usual", "message"), [([0.8], "add up to 1.65"), ([], "'baseline' has none")]
)
def test_a_scenarios_own_utility_is_doubted_where_it_does_not_replace_the_usual(usual, message):
    values = [ec.Utility("prevalence", own) for own in usual]
    values.append(ec.Utility("prevalence", 0.85, scenario="drug"))
    with pytest.warns(UserWarning, match=message):
        ec.Valuation(*values, strategies="drug").of(expected(sick_sicker(), 30))
