"""Reports beside the same figures worked out from the final table of lives."""

import json
import pickle

import numpy as np
import pytest

import jaxsim as js
from jaxsim import core
from jaxsim.demography import Mortality
from jaxsim.io import combine
from jaxsim.plugins import AgeGroups, Count, EventRate, Properties, Total

pytestmark = pytest.mark.slow
SIZE, START = 5000, 2000


def run(seed):
    model = js.Model(
        Mortality(js.Rate([0.05, 0.2], per="year", age=[0, 50])),
        AgeGroups([0, 50]),
        Properties(js.Column("income", float), js.Column("insured", bool)),
        Count("living", ["age_group", "insured"]),
        Count("dead", "age_group", include="dead", at=[js.Date(2003.3), js.years(0), js.years(10)]),
        Total("pay", "income", among={"insured": True}, every=js.months(7)),
        Total("ever", "income", include="all"),
        EventRate("mortality", core.Left, "age_group", per="year", every=js.years(2.5)),
        EventRate("ageing", core.Changed, "age_group", per="year", match={"name": "age_group"}),
        step=js.years(1),
    )
    people = {
        "age": np.linspace(40, 60, SIZE),
        "income": np.arange(SIZE),
        "insured": np.arange(SIZE) % 3 == 0,
    }
    people["death"] = np.where(np.arange(SIZE) < 10, START - 1, np.nan)
    return js.simulate(
        model, people, js.years(10), start=START, seed=seed, report_every=js.years(5)
    )


@pytest.fixture(scope="module")
def result():
    return run(1)


def test_counts_and_sums_leave_out_the_dead_unless_asked(result):
    people, series = result.people, result.series
    for date in series["time"].values:
        living = people[~(people["death"] <= date)]
        counts = living.groupby([date - living["birth"] >= 50, "insured"]).size().unstack()
        counts = counts.reindex([False, True], fill_value=0)
        assert series["living"].sel(time=date).values.tolist() == counts.to_numpy().tolist()
    assert series["time_dead"].values == pytest.approx([2000, 2003.3, 2010])
    assert series["dead"].sum("age_group").values.tolist() == [
        (people["death"] <= d).sum() for d in series["time_dead"].values
    ]
    assert series["time_pay"].values == pytest.approx(START + np.arange(0, 120, 7) / 12)
    pay = [
        people["income"][people["insured"] & ~(people["death"] <= d)].sum()
        for d in series["time_pay"].values
    ]
    assert series["pay"].values.tolist() == pay and (series["ever"] == people["income"].sum()).all()


def test_rates_have_exact_person_time(result):
    people, series = result.people, result.series
    fifty, death = people["birth"] + 50, people["death"].fillna(np.inf)
    for turn, end in enumerate(series["time_mortality"].values[1:], 1):
        first, last = end - 2.5, np.minimum(death, end)
        lived = [
            (np.minimum(last, fifty) - first).clip(0).sum(),
            (last - np.maximum(fifty, first)).clip(0).sum(),
        ]
        died = np.bincount((death >= fifty)[death.between(first, end)], minlength=2)
        assert series["mortality_person_time"][turn].values == pytest.approx(lived, rel=1e-9)
        assert series["mortality_events"][turn].values.tolist() == died.tolist()
        assert series["mortality"][turn].values == pytest.approx(died / lived)
    turned = (fifty.between(START, START + 10, "right") & (death > fifty)).sum()
    assert series["ageing_events"].sum("time").values.tolist() == [turned, 0]  # by the group left


def test_runs_combine_and_say_what_was_run(result):
    both = combine([result, run(2)])
    assert both["mortality"].dims == ("seed", "time_mortality", "age_group")
    assert (
        both["ended_by"].values.tolist() == ["duration"] * 2 and both.attrs["step_days"] == 365.25
    )
    [components] = json.loads(json.dumps(result.metadata))["components"]
    assert components["death"]["rates"]["curves"]["rates"] == [
        pytest.approx([0.05 / 365.25, 0.2 / 365.25])
    ]
    assert pickle.loads(pickle.dumps(result)).people.equals(result.people)
