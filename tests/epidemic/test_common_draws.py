"""What does not act changes nothing, to the last bit."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim import core
from jaxsim.demography import Fertility, Mortality
from jaxsim.epidemic import (
    SEIR,
    ContactMatrix,
    ImportedCases,
    Infected,
    InGroups,
    InitialCases,
    Policy,
    Transmission,
    Treatment,
    Vaccination,
)
from jaxsim.plugins import AgeGroups, Count, EventLog, Groups, Partition, Resource, Supply

pytestmark = pytest.mark.slow
SIZE = 20_000
PEOPLE = {
    "age": np.linspace(0, 80, SIZE),
    "home": np.arange(SIZE) % 6000 + 1,
    "sex": np.arange(SIZE) % 2,
}


class Fidget(core.Component):
    """It uses every mechanism, on nothing that the epidemic reads."""

    def columns(self):
        return [js.Column("fidgets", default=0)]

    def risks(self):
        return [
            core.Risk("fidget", lambda people, now, draws: now + 9 * draws.exponential(), self.fire)
        ]

    def handlers(self):
        return [core.On(Infected, self.fire)]

    def fire(self, ctx, event):
        others = jnp.where(event.who > 0, event.who // 2 + 1, 0)
        return ctx.update(event.who, event.time, fidgets=1).update(others, event.time, fidgets=2)

    def init(self, ctx):
        return ctx.plan(self.tick, ctx.time + 0.1, every=0.37)

    def tick(self, ctx, call):
        chosen = ctx.random("fidget", ctx.people.all()).uniform() < 0.1
        return ctx.update(chosen, call.time, fidgets=3)


def run(*more, days=80, **options):
    contacts = ContactMatrix([[6, 4], [1, 7]], per="day", chance=0.03)
    model = js.Model(
        SEIR(js.days(1.7), js.Rate(0.25, per="day")),
        Transmission(contacts, InGroups("home", js.Rate(0.1, per="day"))),
        AgeGroups([0, 18]),
        Groups("home", inherited=True),
        InitialCases(100),
        Resource("beds", 25, durable=True),
        Treatment(
            among={"state": "I"}, effects={"I->R": 2, "infectiousness": 0.5}, resource="beds"
        ),
        EventLog("cases", Infected, match={"name": "state"}),
        *more,
        step=js.days(1),
        unit="day",
        columns=[js.Column("sex", labels=("male", "female"))],
    )
    return js.simulate(model, PEOPLE, js.days(days), seed=5, **options)


def cases(result, before=np.inf):
    rows = result.table("cases").drop(columns="id").query(f"time < {before}")
    return rows.sort_values(["time", "person"], ignore_index=True)


@pytest.fixture(scope="module")
def base():
    return run()


@pytest.mark.parametrize(
    "inert",
    [
        pytest.param([Fidget()], marks=pytest.mark.exhaustive),
        pytest.param(
            [Count("count", "state", every=js.days(0.3)), Partition("partition", "state")],
            marks=pytest.mark.exhaustive,
        ),
        [Mortality(js.Rate(0, per="year")), Fertility(js.Rate(0, per="year"))],
    ],
    ids=["a user's", "observers", "demography"],
)
def test_an_inert_component_changes_no_draw(base, inert):
    result = run(*inert)
    assert len(cases(base)) > SIZE / 3
    pd.testing.assert_frame_equal(cases(result), cases(base), check_exact=True)
    columns = ["state", "state_since", "treatment_since", "treatment_times"]
    pd.testing.assert_frame_equal(result.people[columns], base.people[columns], check_exact=True)


def test_a_scenario_changes_no_draw_before_it_acts(base):
    day = js.days(50)
    scenario = run(
        Policy("distancing", start=day, scales={"contacts": 0.5}),
        ImportedCases(5, at=js.days(50.5)),
        Resource("doses", 0),
        Supply("doses", 500, at=day, every=js.days(1)),
        Vaccination(0.8, start=day, resource="doses"),
    )
    pd.testing.assert_frame_equal(cases(scenario, 50), cases(base, 50), check_exact=True)
    assert len(cases(base, 50)) > 1000 and len(cases(scenario)) < 0.9 * len(cases(base))


@pytest.mark.exhaustive
def test_capacity_never_changes_a_result():
    vital = Mortality(js.Rate(0.3, per="year")), Fertility(js.Rate(2, per="year"))
    roomy, tight = run(*vital), run(*vital, capacity=SIZE + 700)
    assert tight.capacity["people"] > SIZE + 700
    pd.testing.assert_frame_equal(tight.people, roomy.people, check_exact=True)
    homes = roomy.people[roomy.people["death"].isna()]["home"].value_counts()
    sizes = roomy.table("home").set_index("id")["size"]
    assert sizes[sizes > 0].to_dict() == homes.to_dict()
