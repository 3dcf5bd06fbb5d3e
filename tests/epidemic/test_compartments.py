import numpy as np
import pytest
from scipy import integrate

import jaxsim as js
from jaxsim import InputError
from jaxsim import epidemic as ep


def daily(rate):
    return js.Rate(rate, per="day")


def series(start, step, stochastic, days):
    disease = ep.Disease(
        ep.Transition("E", "I", daily(0.5)),
        ep.Transition("I", {"dead": 0.25, "R": "rest"}, daily(0.2)),
        ep.Transition("I", "S", daily(0.1), multiplier=2),
        infection={"S": "E", "R": "E"},
        susceptibility={"R": 0.3},
        infectious={"E": 0.5, "I": 1},
    )
    part = ep.Compartments(disease, daily(0.8), start, stochastic=stochastic)
    found = js.simulate(js.Model(part, step=js.days(step), unit="day"), 0, js.days(days)).series
    return found.sel(state=["S", "E", "I", "R", "dead"])


def test_the_differential_equations_are_met_to_the_fourth_order():
    def slope(_, y):
        s, e, i, r, _ = y
        force = 0.8 * (0.5 * e + i) / (s + e + i + r)
        caught = force * (s + 0.3 * r)
        return [
            0.2 * i - force * s,
            caught - 0.5 * e,
            0.5 * e - 0.4 * i,
            0.15 * i - 0.3 * force * r,
            0.05 * i,
        ]

    exact = integrate.solve_ivp(slope, (0, 12), [990, 0, 10, 0, 0], rtol=1e-12, atol=1e-12).y[:, -1]
    coarse, fine = (
        abs(series({"S": 990, "I": 10}, step, False, 12)["prevalence"][-1] - exact).max()
        for step in (0.5, 0.25)
    )
    assert fine < 1e-2 and 12 < coarse / fine < 20


def test_competing_exits_share_a_binomial_and_everyone_is_kept():
    found = series({"I": 1e8}, 2, True, 6)
    left = -np.expm1(-0.8) * np.array([0.5, 0, 0, 0.375, 0.125])
    assert (abs(found["entries"][1] - 1e8 * left) <= 4 * (1e8 * left) ** 0.5).all()
    assert (found["prevalence"].sum("state") == 1e8).all() and not (found["prevalence"] % 1).any()
    assert (found["infections"] == found["entries"].sel(state="E")).all()


def test_what_counts_cannot_hold_is_refused():
    with pytest.raises(InputError, match="the same for everyone"):
        ep.Compartments(ep.SIR(js.days(3)), daily(1), {"I": 1})
    with pytest.raises(InputError, match="whole number"):
        ep.Compartments(ep.SIR(daily(1)), daily(1), {"I": 0.5}, stochastic=True)
