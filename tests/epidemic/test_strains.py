"""Branches at infection, immunity that wanes, and strains that compete."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp

import jaxsim as js
from jaxsim import InputError
from jaxsim import epidemic as ep
from tests.epidemic.running import daily, run
from tests.support import assert_share


@pytest.mark.slow
def test_infections_branch_by_age_and_a_vaccine_shifts_them():
    shares = {"I": js.Lookup(age={0: 0.2, 65: 0.8}), "A": "rest"}
    disease = ep.Disease(infection={"S": shares}, infectious="I")
    vaccine = ep.Vaccination(0, effects={"S->I": 0.5}, coverage=0.5)
    parts = disease, ep.Transmission(ep.Outside(daily(5))), vaccine
    people = run({"age": [30, 70] * 6000}, *parts, days=5).people
    for (birth, status), own in people.groupby(["birth", "vaccination"], observed=True):
        usual = 0.2 if birth > -65 * 365 else 0.8
        assert_share(own["state"] == "I", usual / 2 if status == "active" else usual)


@pytest.mark.slow
def test_protection_wanes_smoothly_whatever_the_step():
    """Everyone has just had `a`, and is exposed to `b` and `c` for 20 days."""
    cross = pd.DataFrame({"b": [0.9], "c": [0.3]}, index=["a"])
    immunity = ep.Immunity(list("abc"), cross=cross, half_life=js.days(10))
    parts = [ep.SIR(js.days(1), name=name) for name in "abc"]
    parts += [ep.Transmission(ep.Outside(daily(0.1)), disease=name) for name in "bc"]
    people = run({"a": ["R"] * 12_000}, *parts, immunity, days=20, step=10).people
    for name, first in {"b": 0.9, "c": 0.3}.items():
        exposure = quad(lambda t, first=first: 0.1 * (1 - first * 2 ** (-t / 10)), 0, 20)[0]
        assert_share(people[name] == "S", np.exp(-exposure))
        assert people[f"{name}_last_infected"].isna().equals(people[name] == "S")


@pytest.mark.slow
def test_the_winner_among_strains_is_that_of_the_equations_at_a_long_step():
    def slope(_, y):
        s, a, b, _ = y
        return [-s * (0.8 * a + 0.5 * b), (s * 0.8 - 0.2) * a, (s * 0.5 - 0.2) * b, s * 0.5 * b]

    exact = solve_ivp(slope, (0, 80), [0.96, 0.02, 0.02, 0.02], rtol=1e-9).y[3, -1]
    parts = [ep.Immunity(["a", "b"], cross=1)]
    for name, rate in {"a": 0.8, "b": 0.5}.items():
        parts += [
            ep.SIR(daily(0.2), name=name),
            ep.Transmission(ep.Mixing(daily(rate)), disease=name),
        ]
    tier = np.arange(400_000) // 8000
    people = run({"a": (tier == 0) * 1, "b": (tier == 1) * 1}, *parts, days=80).people
    assert not ((people["a"] != "S") & (people["b"] != "S")).any()
    # Runs of this size spread by 0.0015. Without anticipation, the error is 0.014.
    assert (people["b"] != "S").mean() == pytest.approx(exact, abs=0.006)


@pytest.mark.slow
def test_without_coinfection_the_second_waits_for_recovery():
    parts = ep.SEIR(js.days(2), js.days(3), name="a"), ep.SIR(js.days(1), name="b")
    spread = ep.Transmission(ep.Outside(daily(1)), disease="b")
    immunity = ep.Immunity(["a", "b"], coinfection=False)
    people = run({"a": ["E"] * 2000}, *parts, spread, immunity, days=40).people
    assert stats.kstest(people["b_last_infected"] - 5, "expon").pvalue > 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diseases": "a", "cross": 0.5}, "no other disease"),
        ({"cross": {"a": {"c": 0.5}}}, "'c' is not one of"),
        ({"cross": {"a": {"a": 0.5}}, "own": 1}, "in one place"),
        ({"cross": 1.5}, "out of range"),
    ],
)
def test_unclear_protection_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        ep.Immunity(**{"diseases": ["a", "b"]} | options)
