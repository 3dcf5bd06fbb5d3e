"""What a NumPy or Starsim user writes in a hook does what they meant, or fails at its line."""

import inspect
import itertools
import random
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim import core, ncd
from jaxsim import demography as dm
from jaxsim.core._run.setup import Setup

PEOPLE = {
    "age": [30.0, 31, 32, 33, 34, 35],
    "risk": ["low", "high"] * 3,
    "eligible": [0, 1, 1, 0, 0, 1],
}
COLUMNS = [
    js.Column("risk", labels=("low", "high")),
    js.Column("eligible"),
    js.Column("score", default=0),
    js.Column("dose", float, default=0),
]
GENERATOR, DAYS, SEEN, COUNTS = np.random.default_rng(0), itertools.count(), [], {"calls": 0}


class Mine(core.Component):
    static = ("action",)

    def __init__(self, action):
        self.action, self.by_day, self.total, self.history = action, np.arange(1.0, 4), 0, []

    def state(self, capacity):
        return np.int32(0)

    def outputs(self):
        return {"hits": core.Output("people", tally=True)}

    def step(self, ctx):
        return self.action(self, ctx, ctx.people.all())


def traced(*parts):
    """Trace a step, which is enough for what is refused before a run."""
    model = js.Model(*parts, step=js.days(1), unit="day", columns=COLUMNS)
    with jax.enable_x64(), core._hook_checks.returned_values.explained():
        jax.eval_shape(core.step, model, Setup([model], PEOPLE, {}, 0, 0).first_context())


def simulated(*parts, days=1, **options):
    model = js.Model(*parts, step=js.days(1), unit="day", columns=COLUMNS)
    return js.simulate(model, PEOPLE, js.days(days), **options)


def line_of(function, text=""):
    lines, first = inspect.getsourcelines(function)
    return f"{__file__}:{first + next(k for k, line in enumerate(lines) if text in line)}"


def counts_on_self(self, ctx, people):
    self.total += 1  # here
    return ctx


def counts_in_a_global(self, ctx, people):
    COUNTS["calls"] += 1  # here
    return ctx.update(people.alive, ctx.time, score=COUNTS["calls"])


def imports_chance(self, ctx, people):
    from random import gauss

    return ctx.update(people.alive, ctx.time, dose=gauss(0, 1))  # here


def assigns_a_column(self, ctx, people):
    people["score"] = 1  # here


def assigns_an_attribute(self, ctx, people):
    people.score = 1  # here


def assigns_entries(self, ctx, people):
    people["score"][people.alive] = 1  # here


def returns_the_old_context(self, ctx, people):
    new = ctx.update(people.alive, ctx.time, score=1)  # here  # noqa: F841
    return ctx


def loses_a_write(self, ctx, people):
    self.by_day.at[0].set(2)  # here
    return ctx


def loops_over_people(self, ctx, people):
    for _ in people:  # here
        pass


REFUSED = {
    "drawn once": [
        lambda self, ctx, people: np.random.random(people.alive.shape),
        lambda self, ctx, people: np.random.default_rng().random(),
        lambda self, ctx, people: GENERATOR.normal(),
        lambda self, ctx, people: random.random(),
        lambda self, ctx, people: stats.norm(0, 1).rvs(3),
        imports_chance,
    ],
    "never changes": [
        lambda self, ctx, people: jax.random.uniform(jax.random.key(0), (3,)),
        lambda self, ctx, people: jax.random.poisson(jax.random.PRNGKey(self.total), 2.0),
    ],
    "advanced once": [lambda self, ctx, people: next(DAYS)],
    "does not last": [
        counts_on_self,
        counts_in_a_global,
        lambda self, ctx, people: self.history.append(1) or ctx,
        lambda self, ctx, people: SEEN.append(ctx.time) or ctx,
    ],
    "ctx.update": [
        assigns_a_column,
        assigns_an_attribute,
        assigns_entries,
        loops_over_people,
        lambda self, ctx, people: people.risk,
        lambda self, ctx, people: ctx.people.age,
        lambda self, ctx, people: len(people),
    ],
    "Write x =": [loses_a_write],
    "Scale it": [lambda self, ctx, people: ctx.random("x", people).normal(5, 2)],
    "Write ctx =": [returns_the_old_context],
    "numbers of rows": [
        lambda self, ctx, people: ctx.people["risk"],
        lambda self, ctx, people: ctx.people[people.alive],
    ],
    "meant 'high'": [lambda self, ctx, people: people["risk"] == "hihg"],
    "never equal": [
        lambda self, ctx, people: people["score"] == "high",
        lambda self, ctx, people: ctx.time == js.days(2),
    ],
    "people.has": [
        lambda self, ctx, people: jnp.where(people.alive, "high", "low"),
        lambda self, ctx, people: people["risk"] > "low",
    ],
    "numbers of days": [lambda self, ctx, people: ctx.time + js.days(2)],
    "whole numbers": [lambda self, ctx, people: self.by_day[ctx.time]],
    "spare rows": [
        lambda self, ctx, people: people["dose"].mean(),
        lambda self, ctx, people: 0.3 * people.alive.sum() / len(people.alive),
        lambda self, ctx, people: jnp.std(people.age),
        lambda self, ctx, people: jnp.median(people["dose"]),
        lambda self, ctx, people: ctx.update(people.alive, ctx.time, dose=np.ones(6)),
    ],
    "no mean or bound": [lambda self, ctx, people: ctx.random("x", people).exponential(5.0)],
    "who > 0": [lambda self, ctx, people: ctx.tally("hits", people.index)],
}


@pytest.mark.parametrize(
    ("text", "action"), [(text, action) for text, own in REFUSED.items() for action in own]
)
def test_a_slip_is_refused_at_its_line(text, action):
    with pytest.raises(js.InputError, match=text) as caught:
        traced(Mine(action))
    is_lambda = action.__name__ == "<lambda>"
    assert caught.value.where.split(",")[0] == line_of(action, "" if is_lambda else "# here")


def draws_twice(self, ctx, people):
    first = ctx.random("x", people).uniform()
    both = (first < 0.5) & (ctx.random("x", ctx.people.all()).normal() > 0)  # here
    return ctx.tally("hits", people.alive & both)


def keeps_its_own_key(self, ctx, people):
    key = jax.random.fold_in(jax.random.key(0), ctx.step)
    return ctx.update(people.alive, ctx.time, dose=jax.random.uniform(key))  # here


@pytest.mark.parametrize(
    ("text", "action"), [("same random numbers", draws_twice), ("every seed", keeps_its_own_key)]
)
def test_chance_that_is_not_what_it_seems_is_warned_of(text, action):
    with pytest.warns(UserWarning, match=f"{line_of(action, '# here')}: .*{text}"):
        traced(Mine(action))


@dataclass(frozen=True)
class Tell(core.Event):
    pass


class Slips(core.Component):
    """Makes one of many mistakes, or none, so that all share a compiled step."""

    def __init__(self, slip):
        self.slip, self.by_day, self.by_age = slip, np.arange(1.0, 4), np.ones(40)

    def columns(self):
        return [js.Column(name, float, default=0) for name in ("guarded", "years", "daily", "told")]

    def handlers(self):
        return [core.On(Tell, self.told, where=lambda ctx, event: event.time >= 0)]

    def told(self, ctx, event):
        return ctx.update(event.who, event.time, told=1)

    def outputs(self):
        return {
            "hits": core.Output("people", tally=True),
            "by_risk": core.Output("people", coords={"risk": ["low", "high"]}, tally=True),
            "low": core.Output("people"),
            "mean_age": core.Output("years"),
        }

    def step(self, ctx):
        people, now, on = ctx.people.all(), ctx.time, lambda slip: self.slip == slip
        high = people["risk"] == "high"
        ctx = ctx.update(people.alive & people["eligible"], now, score=jnp.where(high, 2, 1))
        ctx = ctx.emit(Tell(people.alive & high, now))
        guarded = jnp.where(ctx.step < 3, self.by_day[ctx.step], -1)
        daily = self.by_day[jnp.minimum(ctx.step, 2) + on(1)]  # 1
        by_age = self.by_age[people.age.astype(int) + 5 * on(2)]  # 2
        ctx = ctx.update(people.alive, now, guarded=guarded, daily=daily * by_age, years=people.age)
        ctx = ctx.update(people["eligible"] * on(3).astype(int), now, dose=1)  # 3
        ctx = ctx.update(people.alive & on(4), now, score=0.5)  # 4
        ctx = ctx.update(people.alive & on(5), now, risk=2)  # 5
        ctx = ctx.tally("hits", (people["risk"] != "high") & on(6))  # 6
        return ctx.tally("by_risk", people.alive, risk=people["risk"] + on(7))  # 7

    def report(self, ctx):
        people = ctx.people.all()
        low = people.has("risk", ["low"]) & (people.alive | (self.slip == 8))
        return {"low": low.sum(), "mean_age": people.age.mean(where=people.alive)}  # 8


@pytest.mark.filterwarnings("error")
def test_labels_masks_and_ages_mean_what_they_say():
    result = simulated(Slips(0), days=5)
    people, series = result.people, result.series
    assert people["score"].tolist() == [0, 2, 1, 0, 0, 2]
    assert people["told"].tolist() == [0, 1] * 3
    assert (people["guarded"] == -1).all() and (people["daily"] == 3).all()
    np.testing.assert_allclose(people["years"], np.add(PEOPLE["age"], 4 / 365.25), atol=1e-9)
    assert (series["low"] == 3).all() and series["mean_age"][0] == 32.5
    assert series["by_risk"].sum("time").values.tolist() == [15, 15]


@pytest.mark.parametrize(
    ("slip", "text"),
    list(
        enumerate(
            [*["past the end"] * 2, "only 0 and 1", *["cannot hold"] * 2, "spare", "axis", "spare"],
            1,
        )
    ),
)
def test_a_slip_that_shows_only_in_the_run_stops_it_at_its_line(slip, text):
    with pytest.raises(js.SimulationError, match=f"{line_of(Slips, f'# {slip}')}: .*{text}"):
        simulated(Slips(slip), days=5)


class Surname(core.Component):
    def __init__(self, slip):
        self.slip = slip

    def columns(self):
        own = [js.Column(name, default=0) for name in ("surname", "grandmother", "children")]
        return [*own, js.Column("mothers_age", float, default=0)]

    def handlers(self):
        return [core.On(core.Entered, self.born)]

    def born(self, ctx, event):
        child = ctx.people[event.who]
        mother = ctx.follow(child, "mother")
        stranger = ctx.people[jnp.where(self.slip == 1, child["mother"], 0)]  # 1
        ctx = ctx.update(child["mother"] * (self.slip == 2), event.time, children=9)  # 2
        ctx = ctx.update(mother.index, event.time, children=mother["children"] + 1)
        return ctx.update(
            event.who,
            event.time,
            surname=mother["surname"] + stranger["surname"],
            grandmother=ctx.follow(mother, "mother")["surname"],
            mothers_age=mother.age,
        )


def families(slip):
    vital = (
        dm.Mortality(js.Rate(0.03, per="year")),
        dm.Fertility(js.Rate([0.12, 0], per="year", age=[15, 45])),
    )
    people = {"age": np.linspace(0, 50, 200), "sex": ["male", "female"] * 100}
    people |= {"surname": np.arange(1, 201), "id": np.arange(200) * 7 + 3}
    model = js.Model(*vital, Surname(slip), step=js.years(1))
    return js.simulate(model, people, js.years(60), capacity=2047).people.set_index("id")


def test_a_link_is_followed_to_the_living_and_the_dead():
    table = families(0)
    born = table[table["mother"] > 0]
    mothers = table.loc[born["mother"]]
    np.testing.assert_array_equal(born["surname"], mothers["surname"])
    np.testing.assert_allclose(born["mothers_age"], born["birth"] - mothers["birth"].values)
    assert table["children"].sum() == len(born)
    third = mothers["mother"].to_numpy() > 0
    np.testing.assert_array_equal(born["grandmother"], born["surname"] * third)
    died = table["death"].loc[mothers["mother"][third]].to_numpy()
    assert (died < born["birth"][third]).any() and not (died < born["birth"][third]).all()


@pytest.mark.parametrize("slip", [1, 2])
def test_ids_that_are_used_as_slots_stop_the_run(slip):
    with pytest.raises(js.SimulationError, match=f"{line_of(Surname, f'# {slip}')}: ids.*follow"):
        families(slip)


class Waiting(core.Component):
    def risks(self):
        return [core.Risk("visit", self.draw, lambda ctx, due: ctx)]

    def draw(self, people, now, draws):
        return draws.exponential() * (1 + people["score"])

    def step(self, ctx):
        return ctx.update(ctx.people.all().alive, ctx.time, score=1)


def test_a_risk_that_returns_a_waiting_time_or_leaves_out_a_column_is_told():
    with (
        pytest.warns(UserWarning, match=f"{line_of(Waiting, 'score')}: 'score' changes"),
        pytest.raises(js.SimulationError, match=f"{line_of(Waiting.draw)}: .*now \\+ wait"),
    ):
        simulated(Waiting(), start=100)


@pytest.mark.parametrize(
    ("members", "text"),
    [
        ({"step_state": lambda self: None}, "Name it `step`"),
        ({"update": lambda self, ctx: ctx}, "Name it `step`"),
        ({"column": lambda self: []}, "Name it `columns`"),
        ({"columns": []}, "Make it a method"),
        ({"columns": lambda self: js.Column("x")}, r"Return \[Column"),
        ({"outputs": lambda self: {"x": core.Output("x")}}, "nothing gives it a value"),
        ({"report": lambda self, ctx: {"x": 1}}, "which is no output"),
    ],
)
def test_a_component_that_would_not_do_what_it_declares_is_refused(members, text):
    with pytest.raises(js.InputError, match=text), jax.enable_x64():
        model = js.Model(type("Odd", (core.Component,), members)(), step=js.days(1))
        jax.eval_shape(core.report, model, Setup([model], 3, {}, 0, 0).first_context())


def test_a_state_that_changes_its_type_is_named():
    with pytest.raises(js.InputError, match=r"component 'mine'.*Have `state` return"):
        traced(Mine(lambda self, ctx, people: ctx.with_state("mine", ctx.time)))


def test_arrays_compare_as_ever_outside_a_hook():
    with pytest.raises(js.InputError):
        traced(Mine(lambda self, ctx, people: people["score"] == "high"))
    assert (jnp.zeros(2) == "high") is False


def test_a_function_for_a_shipped_component_is_checked_too():
    def smokes(lives):
        return (lives["smoking"] == "current") & (lives.sex != "male")

    parts = ncd.Smoking(0.5), ncd.Derived("flag", smokes, ["smoking"])
    model = js.Model(ncd.Lifecourse((30, 39)), *parts, step=js.years(1))
    table = js.simulate(
        model, {"age": [32] * 40, "sex": ["male", "female"] * 20}, js.years(1)
    ).people
    meant = (table["smoking"] == "current") & (table["sex"] == "female")
    assert meant.any() and (table["flag"] == meant).all()
