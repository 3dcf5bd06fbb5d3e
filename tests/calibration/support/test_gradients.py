import numpy as np
import pandas as pd
import pytest

import calibration as cal
import jaxsim as js
from calibration import Parameter, Problem, Target
from jaxsim import InputError
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from tests.calibration.studies import daily, sir

ERRORS = 3.5  # standard errors, within which an estimate must cover the truth


def assert_covers(found, exact, precision):
    gaps = abs(found["derivative"].squeeze() - np.array(exact))
    assert (gaps < ERRORS * found["standard_error"].squeeze() + 1e-9).all(), found[
        "derivative"
    ].values
    assert found["standard_error"].max() < precision * np.abs(exact).max()


def final_size(model, parameters, select=None, **run):
    target = Target("infections", 0, size=1 / 60, select=select)
    return Problem(model, list(map(Parameter, parameters)), target, **run)


@pytest.mark.parametrize(("first", "exact"), [(1, 2.019), (6, 1.781)])
def test_both_estimators_cover_the_exact_gradient_of_a_small_outbreak(first, exact):
    model = sir(0.36, 0.2, (60 - first, first), 1, stochastic=True)
    problem = final_size(model, ["Compartments.rate"], duration=js.days(30))
    for method in ("score", "differences"):
        found = cal.gradient(problem, method, runs=8000)
        assert_covers(found, exact, 0.04)
        assert (found.attrs["bias"] == "none") == (method == "score")


def test_autodiff_through_chance_is_refused_with_the_alternatives():
    counts = final_size(sir(stochastic=True), ["SIR.recovery"], duration=js.days(3))
    people = js.Model(ep.SIR(daily(1)), ep.Transmission(ep.Mixing(daily(1))), step=js.days(1))
    for problem in (counts, final_size(people, ["SIR.recovery"], people=60, duration=js.days(3))):
        for attempt in (cal.gradient, lambda problem: cal.fit(problem, "optax")):
            with pytest.raises(InputError, match=r"gives 0.*'score' or 'differences'"):
                attempt(problem)


def test_an_exact_gradient_is_the_closed_form_and_differences_agree():
    reporting = Parameter("share", start=0.5)
    target = Target("prevalence", 0, select={"state": "I"}, reporting=reporting)
    problem = Problem(sir(0, 0.3, (0, 100)), Parameter("SIR.recovery"), target, duration=js.days(4))
    exact = np.array([-4 * 0.5, 1]) * 100 * np.exp(-1.2)
    for options in ({}, {"method": "differences", "step": 1e-4}):
        np.testing.assert_allclose(
            cal.gradient(problem, **options)["derivative"].squeeze(), exact, 1e-5
        )


@pytest.mark.slow
def test_the_score_of_peoples_waiting_times_covers_closed_forms():
    """Deaths by a table with bands and periods, and by a Weibull hazard."""
    table = js.Rate([[0.08, 0.12], [0.05, 0.1]], per="year", year=[0, 6], age=[0, 34])
    parts = dm.Mortality(table), dm.Mortality(js.Weibull(2, js.years(40)), name="wear")
    parameters = [Parameter("0.rates", name="table"), Parameter("Weibull.shape")]
    run = {
        "people": {"age": np.full(20, 30.0)},
        "duration": js.years(10),
        "report_every": js.years(10),
    }
    problem = Problem(
        js.Model(*parts, step=js.years(5)), parameters, Target("population", 0), **run
    )
    alive = 20 * np.exp(-0.32 - 0.24 - 0.4 - 1 + 0.75**2)
    exact = -alive * np.array([4, 2, 0, 4, -(0.75**2) * np.log(0.75)])
    assert_covers(cal.gradient(problem, "score", runs=2000), exact, 0.08)


@pytest.mark.slow
def test_the_score_of_infection_agrees_with_paired_differences():
    """With two routes, uneven susceptibility and a policy that starts in mid-step."""
    routes = ep.Mixing(daily(0.3)), ep.Outside(daily(0.02))
    model = js.Model(
        ep.SIR(js.Gamma(2, js.days(4))),
        ep.Transmission(*routes, susceptibility="frailty"),
        ep.InitialCases(3),
        ep.Policy("brake", start=js.days(2.5), scales={"mixing": 0.5}),
        step=js.days(2),
        columns=[js.Column("frailty", float)],
    )
    run = {"people": pd.DataFrame({"frailty": [0.5, 2] * 10}), "duration": js.days(8)}
    problem = final_size(
        model, ["Mixing.rate", "Outside.rate", "Gamma.mean"], {"route": "all"}, **run
    )
    score, paired = (
        cal.gradient(problem, "score", runs=1600),
        cal.gradient(problem, "differences", runs=160, step=0.25),
    )
    noise = np.hypot(score["standard_error"], paired["standard_error"])
    assert (abs(score["derivative"] - paired["derivative"]) < ERRORS * noise).all()
    assert (noise < 0.2 * paired["derivative"]).all()


@pytest.mark.parametrize("path", ["InitialCases.share", "SIR.recovery", "susceptibility"])
def test_a_score_is_refused_for_what_is_no_rate(path):
    parts = ep.SIR(js.days(3)), ep.Transmission(ep.Mixing(daily(1))), ep.InitialCases(share=0.1)
    problem = final_size(js.Model(*parts, step=js.days(1)), [path], people=60, duration=js.days(3))
    with pytest.raises(InputError, match=r"only rates of events.*differences"):
        cal.gradient(problem, "score")
