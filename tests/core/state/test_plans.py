"""Plans, the cut in a step, and the ways in which a run ends. See also plugins/oracle.py."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim import core


class Diary(core.Component):
    """It plans the given entries, each of which plans another `again` days on unless that is
    NaN. People ring once, a day after their birth."""

    def __init__(self, times, priorities=100, every=0.0, again=np.nan, stops=-1):
        self.times = np.pad(np.array(times, float), (0, 100 - len(times)), constant_values=np.inf)
        self.priorities = np.resize(priorities, 100)
        self.every, self.again, self.stops = float(every), float(again), stops

    def tables(self):
        return {"diary": [js.Column(name, float) for name in ("time", "entry", "rung")]}

    def outputs(self):
        return {"rings": core.Output("people who rang", tally=True)}

    def risks(self):
        return [core.Plan("ring", lambda ctx, due: ctx.tally("rings", due.who > 0), priority=50)]

    def init(self, ctx):
        people = ctx.people.all()
        ctx = ctx.plan("ring", people["birth"] + 1, who=people.alive)
        return ctx.plan(
            self.write, self.times, priority=self.priorities, every=self.every, data=np.arange(100)
        )

    def write(self, ctx, call):
        row = {"time": call.time, "entry": call.data, "rung": ctx.value("rings")}
        ctx = ctx.with_table("diary", ctx.tables["diary"].append(jnp.ones(1, bool), row)[0])
        ctx = ctx.plan(self.write, ctx.time + self.again, data=-2, when=~jnp.isnan(self.again))
        return ctx.stop(call.data == self.stops)


def run(diary, duration=4, **options):
    model = js.Model(diary, step=js.days(2), unit="day", closed=True)
    people = {"birth": np.arange(-8, 0) / 8}  # they ring at 0, 1/8, ... 7/8
    options.setdefault("capacity", {"_plans": 127})
    return js.simulate(model, people, duration and js.days(duration), **options)


def entries(result):
    return result.table("diary").drop(columns="id").to_numpy().tolist()


def test_plans_come_by_time_then_priority_then_creation_and_cut_the_step():
    result = run(Diary([3, 0.5, 0.5, 0.5, 0.3, 4], [0, 60, 40, 60, 0, 0]))
    # The person who rings at 0.5 has the priority 50, and a plan at the very end never comes.
    assert entries(result) == [[0.3, 4, 3], [0.5, 2, 4], [0.5, 1, 5], [0.5, 3, 5], [3, 0, 8]]


def test_repeats_do_not_drift():
    times = run(Diary([0], every=0.1), 1000).table("diary")["time"]
    assert times.tolist() == [0.1 * n for n in range(10_000)]


def test_a_plan_can_stop_the_run_within_a_step():
    result = run(Diary([0.3, 0.7], stops=0))
    assert result.series["time"].values.tolist() == [0, 0.3] and len(entries(result)) == 1
    assert result.series["rings"].sum() == 3 and result.metadata["ended_by"] == "stop"


@pytest.mark.parametrize(
    ("diary", "message"),
    [
        (Diary([1], again=-0.5), "day 0: a plan is dated in the past"),
        (Diary([np.nan]), "in the past or not at all"),
        (Diary([1], every=-1), "negative interval"),
    ],
)
def test_a_plan_that_cannot_come_is_an_error(diary, message):
    with pytest.raises(js.SimulationError, match=message):
        run(diary)


@pytest.mark.slow
def test_plans_that_never_let_time_pass_are_an_error():
    with pytest.raises(js.SimulationError, match="100,000 plans for the run came in one step"):
        run(Diary([1], again=0), capacity={"_plans": 127, "diary": 200_000})


@pytest.mark.slow
def test_the_queue_of_plans_grows():
    times = np.random.default_rng(0).uniform(0, 4, 100)
    result = run(Diary(times), capacity=None)
    assert (
        result.table("diary")["time"].tolist() == sorted(times) and result.capacity["_plans"] >= 100
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("until", "end", "reason"),
    [
        ("idle", 1202, "idle"),
        (js.days(0.3), 0.3, "stop"),
        (js.Date(5), 5, "stop"),
        (js.Threshold("rings", at_least=8), 2, "condition"),
        (lambda ctx: ctx.tables["diary"].size > 1, 4, "condition"),
    ],
)
def test_a_run_ends_at_a_time_on_a_condition_or_when_idle(until, end, reason):
    result = run(Diary([3, 1201]), None, until=until, report_every=js.days(4))
    assert (result.series.attrs["end"], result.series.attrs["ended_by"]) == (end, reason)
    assert result.series["time"].values.tolist() == [*np.arange(0, end, 4), end]
    assert result.series["rings"].sum() == min(8, np.ceil(8 * end))


@pytest.mark.slow
def test_a_run_that_never_ends_is_an_error():
    with pytest.raises(js.SimulationError, match="had not ended after 100,000 steps"):
        run(Diary([]), None, until=js.Threshold("rings", at_least=9), report_every=js.days(1000))
