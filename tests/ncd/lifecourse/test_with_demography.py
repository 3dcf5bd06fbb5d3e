"""Diseases on the people table of a monthly demographic model."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim import demography, ncd
from tests.ncd.making import yearly
from tests.support import assert_share

SIZE = 60_000
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def result():
    model = js.Model(
        demography.Mortality(yearly([0.01, 0.2], gout=[0, 1])),
        demography.Fertility(yearly([0.1, 0], age=[20, 40])),
        demography.Emigration(yearly(0.01)),
        ncd.Lifecourse((5, 60)),
        ncd.RiskFactor("bmi", ncd.Normal(25, 4), effects={"poor": 2}),
        ncd.ChronicDisease(
            "gout",
            js.Probability(0.05, per="year"),
            risks=[ncd.RelativeRisk("poor", 3)],
            fatality=yearly(0.1),
        ),
        step=js.months(1),
        columns=[js.Column("poor", bool, default=False)],
    )
    people = {"age": np.linspace(0, 50, SIZE), "sex": np.arange(SIZE) % 2}
    people["poor"] = np.arange(SIZE) % 8 < 2
    return js.simulate(model, people, js.years(10), start=2000, seed=1, report_every=js.years(1))


def test_a_column_of_the_users_shares_out_the_incidence(result):
    first = result.series.isel(time=1).sum(["sex", "age", "disease"])
    assert_share(np.arange(int(first["person_years"])) < int(first["new_cases"]), 0.05)
    adults = result.people[:SIZE].query("birth < 1995")
    assert adults.groupby("poor")["bmi"].mean().values == pytest.approx([25, 27], abs=0.15)
    hazards = -np.log1p(
        -adults.assign(early=adults["death"].isna() & (adults["gout_years"] == 10))
        .groupby("poor")["early"]
        .mean()
    )
    assert hazards[True] / hazards[False] == pytest.approx(3, rel=0.5)


def test_the_newborn_join_at_the_youngest_age(result):
    born = result.people[SIZE:].query("death != death")
    assert (born["bmi"].notna() == (born["birth"] <= 2004)).all() and born["bmi"].count() > 1000


def test_another_components_deaths_answer_to_the_disease_and_compete_with_it(result):
    cases = result.people.query("gout and death == death and emigrated != emigrated")
    assert_share(cases["cause_of_death"] == "gout", 0.1 / 0.3)
    deaths = result.series["cause_deaths"].sum(["time", "sex", "age"])
    followed = result.people.query("death == death and bmi == bmi and emigrated != emigrated")
    assert deaths.values.tolist() == [
        (followed["cause_of_death"] == c).sum() for c in ("gout", "none")
    ]
