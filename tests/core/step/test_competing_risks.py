"""Event times and causes from whole runs, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxsim as js
from jaxsim.core import Column, Component, Risk, schedule
from jaxsim.demography import Mortality
from tests.support import assert_follows, assert_share

SIZE = 20_000
FIVE = js.years(5)
STEPS = {"by_age": ([0, 45, 60], [0.01, 0, 0.04]), "by_year": ([2000, 2010], [0.005, 0.02])}


class Cause(Component):
    """A risk that records its name's number in the people it removes."""

    def __init__(self, name, number, rates):
        self.name, self.number, self.rates = name, number, schedule(rates, name)

    def columns(self):
        return [Column("cause", default=-1)]

    def risks(self):
        def draw(people, now, draws):
            return self.rates.next_event(people, now, draws.exponential())

        def fire(ctx, due):
            return ctx.update(due.who, due.time, cause=self.number).remove(due.who, due.time)

        return [Risk(self.name, draw, fire)]


def stepwise(bounds, rates):
    return lambda x: np.array(rates)[np.searchsorted(bounds, x, "right") - 1]


GAMMA = stats.gamma(3, scale=30)
# Each cause, and its hazard t years after 2000 for someone then aged 40.
CAUSES = [
    (js.Exponential(js.Rate(0.01, per="year")), lambda t: 0.01 + 0 * t),
    (js.Gompertz(js.Rate(1e-4, per="year"), 0.08), lambda t: 1e-4 * np.exp(0.08 * (40 + t))),
    (js.Weibull(2, js.years(100)), lambda t: 2 * (40 + t) / 100**2),
    (js.Gamma(3, js.years(90)), lambda t: GAMMA.pdf(40 + t) / GAMMA.sf(40 + t)),
    (
        js.Rate(STEPS["by_age"][1], per="year", age=STEPS["by_age"][0]),
        lambda t: stepwise(*STEPS["by_age"])(40 + t),
    ),
    (
        js.Rate(STEPS["by_year"][1], per="year", year=STEPS["by_year"][0]),
        lambda t: stepwise(*STEPS["by_year"])(2000 + t),
    ),
]


def race(step):
    causes = (Cause(f"cause{k}", k, rates) for k, (rates, _) in enumerate(CAUSES))
    people = {"age": np.full(SIZE, 40)}
    return js.simulate(js.Model(*causes, step=step), people, js.years(100), start=2000).people


@pytest.fixture(scope="module")
def lives():
    return race(FIVE)


def test_times_and_causes_follow_the_summed_hazards(lives):
    t = np.linspace(0, 100, 100_001)
    hazards = np.array([hazard(t) for _, hazard in CAUSES])
    survival = np.exp(-integrate.cumulative_trapezoid(hazards.sum(axis=0), t, initial=0))
    assert_follows(lives["death"] - 2000, lambda x: 1 - np.interp(x, t, survival))
    for cause, hazard in enumerate(hazards):
        incidence = integrate.cumulative_trapezoid(hazard * survival, t, initial=0)
        assert_share(lives["cause"] == cause, incidence[-1])
        times = lives["death"][lives["cause"] == cause] - 2000
        assert_follows(times, lambda x, total=incidence: np.interp(x, t, total / total[-1]))


def test_exact_times_do_not_depend_on_the_step(lives):
    pd.testing.assert_frame_equal(race(js.years(25)), lives, check_exact=True)


def test_rates_by_age_and_year_change_in_the_middle_of_a_step():
    rates = js.Rate([[0.1, 0.0], [0.0, 0.3]], per="year", year=[2000, 2002.5], age=[0, 4])
    model = js.Model(Mortality(rates), step=FIVE)
    result = js.simulate(model, {"age": np.zeros(SIZE)}, js.years(100), start=2000)

    def died_by(t):
        return -np.expm1(-0.1 * np.minimum(t, 2.5) - 0.3 * np.maximum(t - 4, 0))

    assert_follows(result.people["death"] - 2000, died_by)
    with pytest.raises(
        js.SimulationError, match=r"year 1990, person \d+: risk 'death' has no rate"
    ):
        js.simulate(model, {"age": np.zeros(SIZE)}, FIVE, start=1990)


def test_whole_steps_give_each_step_its_probability():
    rates = js.Probability([0.3, 1.0], per="year", age=[0, 4])
    model = js.Model(Mortality(rates), step=js.years(1), whole_steps=True)
    result = js.simulate(model, {"age": np.zeros(SIZE)}, js.years(6))
    death = result.people["death"]
    assert set(death) == {0, 1, 2, 3, 4}
    for year in range(4):
        assert_share(death[death >= year] == year, 0.3)
    assert result.series["deaths"].values.tolist() == [0, *np.bincount(death.astype(int)), 0]


def test_a_run_continued_on_the_same_seed_is_independent_of_the_first():
    model = js.Model(
        Mortality(js.Rate([[0.1] * 2] * 2, per="year", year=[0, 1], age=[0, 1])), step=FIVE
    )
    first = js.simulate(model, {"age": np.zeros(SIZE)}, FIVE).people
    second = js.simulate(model, first, FIVE, start=5).people
    assert_share(second["death"][first["death"].isna()].isna(), np.exp(-0.5))
