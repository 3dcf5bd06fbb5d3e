"""The engine's own classes."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxsim as js
from jaxsim import core
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from tests.arguments.modes import Change, Mode, Refused, Same, Warned, run

PACKAGES = ("jaxsim", "jaxsim.core")
RECORDS = (core.Call, core.Changed, core.Due, core.Entered, core.Event, core.Leaving, core.Left)
RECORDS += (core.Notice, core.Context, core.Draws, core.Result, core.Rows)
SEXES = ["male", "female"]
PEOPLE = {"age": np.linspace(20, 40, 200), "sex": SEXES * 100}
SEX = js.Column("sex", labels=SEXES)
DEATHS = dm.Mortality(js.Rate(0.1, per="year"))


def yearly(*parts, people=PEOPLE, columns=(), **options):
    model = js.Model(*parts, step=js.years(1), columns=[SEX, *columns])
    return run(model, people, js.years(3), **options)


def dying(hazard):
    return yearly(dm.Mortality(hazard))


def recovering(*parts, columns=(), **options):
    stay = ep.Transition("I", "R", js.Rate(0.2, per="day"), **options)
    disease = ep.Disease(stay, infection={"S": "I"}, infectious="I")
    model = js.Model(
        disease, ep.InitialCases(100), *parts, step=js.days(1), columns=[SEX, *columns]
    )
    return run(model, PEOPLE, js.days(3))


class Visits(core.Component):
    """Two risks that come at once, of which the later has the last word; and a plan."""

    static = ("risk", "on", "output")

    def __init__(self, risk=None, on=None, output=None):
        self.risk, self.on, self.output = risk, on, output

    def columns(self):
        return [js.Column("last", default=0), js.Column("heard", default=0)]

    def risks(self):
        return [core.Risk("m", at_one, sets(1)), *([self.risk] if self.risk else [])]

    def handlers(self):
        return [self.on] if self.on else []

    def outputs(self):
        return {"visits": self.output} if self.output else {}

    def init(self, ctx):
        if isinstance(self.risk, core.Plan):
            ctx = ctx.plan(self.risk.name, 1.0, who=ctx.people.all().alive)
        return ctx

    def report(self, ctx):
        if not self.output or self.output.tally:
            return {}
        return {"visits": jnp.ones([len(labels) for labels in self.output.coords.values()])}


def at_one(people, now, draws):
    return jnp.where(now < 1, 1.0, jnp.inf)


def at_random(people, now, draws, start=0.0):
    return now + (100 + start) * draws.exponential()


def sets(value):
    def fire(ctx, due):
        ctx = ctx.update(due.who, due.time, last=value)
        return ctx.update(due.who, due.time, heard=ctx.people[due.who]["heard"] * 2)

    return fire


def plans_again(ctx, due):
    [name] = (risk.name for risk in ctx.model.risks if isinstance(risk, core.Plan))
    return ctx.plan(name, 9e3, who=due.who)


def stamps(ctx, due):
    return ctx.update(due.who, due.time, heard=jnp.floor(due.time))


def hears(amount):
    return lambda ctx, event: ctx.update(event.who, event.time, heard=amount)


def with_attributes(output):
    result = yearly(Visits(output=output))
    return lambda: [(own := result().series["visits"]), list(own.attrs.values())]


class Writes(core.Component):
    def step(self, ctx):
        return ctx.update(ctx.people.all().alive, ctx.time, x=-1.0)


def table(kind):
    cells = pd.DataFrame({"sex": SEXES, "first": [0, 0.5]})
    period = {} if kind is js.Lookup else {"per": "year"}
    other = {} if kind is js.Lookup else {"per": "month"}
    use = (lambda made: recovering(multiplier=made)) if kind is js.Lookup else dying
    idle = {"value": Warned("x"), "columns": Warned(["x"]), "across": Warned("x")}
    idle["fill"] = Warned("linear")
    by_age = {"values": pd.DataFrame({"age": [0, 40], "first": [0, 0.5]})}
    wide = pd.DataFrame({"age": [0, 30], "male": [0, 0.5], "female": [0.1, 0.9]})
    return [
        Mode(
            kind,
            "array",
            use,
            {"values": [0.1, 0.5], "axes": {"sex": SEXES}, **period},
            {"values": [0.3, 0.5], "axes": {"sex": SEXES[::-1]}, "out_of": 10, **idle, **other},
        ),
        Mode(
            kind,
            "frame",
            use,
            {"values": cells, **period},
            {
                "values": cells.assign(first=[1, 0]),
                "value": Refused("second"),
                "out_of": 10,
                "fill": Change("linear", by_age),
                "columns": Change(["age", "male"], {"values": wide}),
                "across": Refused("age", {"values": wide}),
                "axes": Refused({"sex": SEXES}),
                **other,
            },
        ),
    ]


def plain(kind, use, **arguments):
    """For arguments that are each given as their base value and another."""
    base, changes = ({name: pair[k] for name, pair in arguments.items()} for k in (0, 1))
    return Mode(kind, "plain", use, base, changes)


def refusal(result):
    """The run's result or, as that is the argument's effect, its refusal."""

    def outcome():
        try:
            return result()
        except (js.InputError, js.SimulationError) as error:
            return str(error)

    return outcome


def column_in_use(column):
    dates = js.Column("changed", float, default=np.nan, is_time=True)
    if column.name == "scaling":
        return recovering(columns=[column])
    births = dm.Fertility(js.Rate([0.3, 0], per="year", age=[15, 45]))
    people = PEOPLE | {"id": np.arange(200) + 2, column.name: np.arange(200) % 2 * 1.0}
    parts = [Writes()] if column.name == "x" else []
    return refusal(yearly(births, *parts, people=people, columns=[column, dates], start=1))


YEARS = js.years
MODES = [
    *table(js.Rate),
    *table(js.Probability),
    *table(js.Lookup),
    plain(js.Exponential, dying, rate=(js.Rate(0.1, per="year"), js.Probability(0.1, per="year"))),
    plain(js.Weibull, dying, shape=(2, 3), scale=(YEARS(20), YEARS(30))),
    plain(js.Gamma, dying, shape=(2, 3), mean=(YEARS(20), YEARS(30))),
    plain(js.LogNormal, dying, mean=(YEARS(20), YEARS(30)), sd=(YEARS(9), YEARS(5))),
    plain(
        js.Gompertz,
        dying,
        level=(js.Rate(0.01, per="year"), js.Rate(0.02, per="year")),
        slope=(0.05, 0.1),
    ),
    plain(
        js.Quantiles,
        dying,
        times=([YEARS(0), YEARS(30), YEARS(50)], [YEARS(0), YEARS(40), YEARS(50)]),
        shares=([0, 0.5, 1], [0, 0.2, 1]),
    ),
    plain(js.Date, lambda date: yearly(DEATHS, until=date), date=(1.5, 2.5)),
    plain(core.Duration, lambda length: yearly(DEATHS, until=length), days=(400, 800)),
    plain(
        js.Census,
        lambda census: yearly(DEATHS, census),
        name=("a", "b"),
        age=([0, 30], [0, 35]),
        by=({"sex": SEXES}, {"sex": ["male"]}),
    ),
    Mode(
        js.Split,
        "plain",
        lambda split: yearly(DEATHS, split),
        {"output": "deaths", "by": "sex", "name": "a"},
        {"output": "population", "by": {"age": [0, 30]}, "name": "b"},
    ),
    Mode(
        js.Weights,
        "total",
        lambda weights: yearly(
            DEATHS, weights, people=PEOPLE | {"w": PEOPLE["age"]}, columns=[js.Column("w", float)]
        ),
        {"total": 1e6},
        {
            "total": 2e6,
            "each": Refused(5),
            "counts": Refused(js.Lookup([4e5, 6e5], sex=SEXES)),
            "column": "w",
            "scaled": "simulated_population",
            "unscaled": "deaths",
        },
    ),
    Mode(
        js.Model,
        "plain",
        lambda model: run(model, {"age": PEOPLE["age"]}, js.years(3)),
        {"components": (DEATHS,), "step": YEARS(1)},
        {
            "components": (DEATHS, js.Census("all")),
            "step": YEARS(0.5),
            "unit": "month",
            "whole_steps": True,
            "columns": [js.Column("x", default=1)],
            "closed": Same(True, {"components": (Visits(),)}, why="it only saves memory"),
        },
    ),
    Mode(
        js.Column,
        "whole",
        column_in_use,
        {"name": "y", "default": 0},
        {
            "name": "z",
            "dtype": bool,
            "default": 1,
            "labels": ("a", "b"),
            "least": 1,
            "is_time": Refused(True),
            "link": "people",
            "inherited": True,
            "checked": Change(True, {"name": "x", "least": 0}),
            "since": "changed",
            "scales": Change("state.I->R", {"name": "scaling"}),
        },
    ),
    Mode(
        js.Column,
        "real",
        column_in_use,
        {"name": "x", "dtype": float, "default": 0, "least": 0},
        {
            "name": "z",
            "dtype": Change(bool, {"name": "z"}),
            "default": Change(1, {"name": "z"}),
            "labels": Refused(("a", "b")),
            "least": 1,
            "is_time": True,
            "link": Refused("people"),
            "inherited": Change(True, {"name": "z"}),
            "checked": True,
            "since": "changed",
            "scales": Change("state.I->R", {"name": "scaling"}),
        },
    ),
    Mode(
        core.Risk,
        "plain",
        lambda risk: yearly(Visits(risk), start=0.001),
        {"name": "a", "draw": at_random, "fire": stamps},
        {
            "name": "b",
            "draw": at_one,
            "fire": sets(2),
            "reads": ["last"],
            "priority": Change(200, {"draw": at_one, "fire": sets(2)}),
            "watches": ["start"],
        },
    ),
    Mode(
        core.Plan,
        "plain",
        lambda plan: yearly(Visits(plan)),
        {"name": "a", "fire": sets(2)},
        {"name": Change("b", {"fire": plans_again}), "fire": sets(3), "priority": 0},
    ),
    Mode(
        core.On,
        "plain",
        lambda on: yearly(Visits(on=on), DEATHS),
        {"kind": core.Changed, "handle": hears(1), "match": {"name": "last"}},
        {
            "kind": Change(core.Left, {"match": {}, "where": lambda ctx, e: e.time < 2}),
            "handle": hears(2),
            "immediate": True,
            "where": lambda ctx, event: event.who > 100,
            "match": {"name": "last", "new": 2},
        },
    ),
    plain(
        core.Output,
        with_attributes,
        description=("a", "b"),
        units=("people", "visits"),
        coords=({}, {"kind": ["a", "b"]}),
        tally=(False, True),
    ),
]
