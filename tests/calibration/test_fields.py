"""Demography and mosquitoes, through the public API. tests/reference has chronic disease."""

import numpy as np
import optax
import pandas as pd
import pytest

import calibration as cal
import jaxsim as js
from jaxsim import core, ncd, plugins
from jaxsim import demography as dm
from tests.calibration import studies

pytestmark = pytest.mark.slow


def test_marriage_rates_are_tuned_until_first_marriages_follow_a_schedule():
    problem = studies.marriage()
    found = cal.fit(problem, "scaling", steps=24, runs=2)
    checked = cal.validate(found, runs=8).rows("first_marriages")
    np.testing.assert_allclose(checked["mean"], studies.SCHEDULE, 0.05)
    assert problem.loss() > 1 > 100 * found.loss

    run = problem._engine.run
    result = js.simulate(found.model, run.people, run.duration)
    women = result.people.query("sex == 'female'").set_index("id")
    wed = result.unions.groupby("wife")["start"].min().reindex(women.index)
    entry, end = -women["birth"], wed.fillna(10) - women["birth"]
    lived = (end.clip(22, 30) - entry.clip(22, 30)).sum()
    events = (wed.notna() & end.between(22, 30, "left")).sum()
    assert dm.first_marriage_rates(result, [22, 30]).item() == pytest.approx(events / lived)


def test_optax_recovers_100_seasonal_carrying_capacities():
    problem, truth = studies.patches()
    found = cal.fit(
        problem, optimiser=optax.adam(optax.cosine_decay_schedule(0.1, 600), b2=0.95), steps=600
    )
    np.testing.assert_allclose(found.values["capacity"], truth, 0.01)
    assert found.notes == []


def test_a_reports_rate_is_that_of_the_year_that_a_row_names():
    deaths = dm.Mortality(js.Rate([0.01, 0.1, 0.4], per="year", year=[2000, 2001, 2002]))
    rate = plugins.EventRate("dr", core.Left, per="year", every=js.years(1))
    seen = pd.DataFrame({"year": [2001, 2002], "rate": [0.1, 0.4]})
    targets = [
        cal.Target("dr", seen, loss="relative"),
        cal.Target("dr_events", seen, per="dr_person_time", loss="relative"),
    ]
    run = {"people": {"age": np.full(50_000, 30.0)}, "start": 2000, "duration": js.years(3)}
    problem = cal.Problem(
        js.Model(deaths, rate, step=js.months(6)), cal.Parameter("rates"), targets, **run
    )
    assert problem.loss() < 4 * 0.05**2


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_girardots_zika_weeks_lie_inside_the_predictive_band():
    checked = cal.validate(cal.fit(studies.zika(), priors=True))
    row = checked.summary().iloc[0]
    assert checked.rows("human_infections")["observed"].sum() == 1936
    assert row["rows"] == 14 and row["inside"] >= 0.8
    # Any wide band would hold them. This one is narrower than the weeks' own spread.
    assert row["width"] < 0.6 * np.ptp(checked.rows("human_infections")["observed"])


def test_a_chronic_diseases_incidence_is_fitted_by_year_and_age_band():
    disease = ncd.ChronicDisease("chd", js.Probability(0.01, per="year"))
    model = js.Model(ncd.Lifecourse((40, 59)), disease, step=js.years(1))
    seen = pd.DataFrame({"year": [2020, 2021], "age": ["40-49", "50+"], "share": [0.1, 0.19]})
    target = cal.Target("case_years", seen, per="person_years", select={"sex": "all"})
    people = {"age": np.linspace(40, 58, 20_000), "sex": np.arange(20_000) % 2}
    run = {"people": people, "start": 2020, "duration": js.years(2)}
    problem = cal.Problem(model, cal.Parameter("chd.incidence"), target, **run)
    found = cal.fit(problem, runs=1, steps=30)
    assert found.values["chd.incidence"] == pytest.approx(0.1, rel=0.03) and found.notes == []
