"""The plugins."""

import jax.numpy as jnp
import numpy as np

import jaxsim as js
from jaxsim import Column, core, days, plugins
from jaxsim import demography as dm
from tests.arguments.modes import Mode, Refused, Same, run

PACKAGES = ("jaxsim.plugins",)
RECORDS = (
    plugins.GroupCreated,
    plugins.GroupRemoved,
    plugins.MembershipChanged,
    plugins.PropertyChanged,
    plugins.StockChanged,
)

ROW = np.arange(60)
PEOPLE = {"age": ROW * 1.0, "risk": ROW % 2, "pay": ROW * 1.0}
COLUMNS = [Column("risk", labels=("a", "b"), default="a"), Column("pay", float, default=0)]
DEATH, SOME = dm.Mortality(js.Rate(0.1, per="day")), {"risk": "a"}
TIER = Column("tier", labels=("low", "high"))
BEDS = plugins.Resource("beds", 5), plugins.Resource("cots", 5)
ALIAS = Same("other", why="it only tells two components of one kind apart")


def beside(*others, people=PEOPLE):
    def use(part):
        model = js.Model(part, *others, step=days(1), unit="day", columns=COLUMNS)
        return run(model, people, days(6))

    return use


class Calling(core.Component):
    """It calls a plugin at each step."""

    static = ("plugin", "call")

    def __init__(self, plugin, call):
        self.plugin, self.call = plugin, call

    def step(self, ctx):
        return self.call(ctx, ctx.plugin(self.plugin))


def called(call):
    return lambda part: beside(Calling(part.name, call))(part)


def paid(ctx, pay):
    return ctx.update(ctx.people.all().alive, ctx.time, pay=pay)


def count(ctx, partition):
    return paid(ctx, partition.count(ctx))


def draw(ctx, stream):
    ctx, draws = stream.draw(ctx)
    return paid(ctx, draws.uniform()[0])


def add(ctx, source):
    ctx = source.add(ctx, jnp.array([True]), ctx.time)[0]
    return paid(ctx, ctx.random("pay", ctx.people.all()).uniform())


def housed(groups):
    people = PEOPLE | {"sex": ROW % 2, groups.name: ROW // 3 + 1}
    return beside(dm.Fertility(js.Rate(0.1, per="day")), people=people)(groups)


def timed(kind, use, base, changes):
    """Once, and at intervals."""
    changes = changes | {"at": days(2), "every": days(3), "start": days(1), "name": ALIAS}
    yield Mode(kind, "once", use, base, changes | {"end": Refused(days(3))})
    yield Mode(kind, "regular", use, base | {"every": days(1)}, changes | {"end": days(3)})


def reported(kind, base, changes):
    """With the other series, and on an axis of its own."""
    changes |= {"name": "other", "by": "risk", "among": SOME, "at": days(2), "every": days(3)}
    modes = ("series", {}, Refused(days(3))), ("timed", {"every": days(2)}, days(3))
    for name, own, end in modes:
        times = {"start": days(1), "end": end}
        yield Mode(kind, name, beside(DEATH), {"name": "report"} | base | own, changes | times)


ENTRY = {"of": core.Entered}
MODES = [
    Mode(
        plugins.AgeGroups,
        "plain",
        beside(),
        {"bounds": [0, 9]},
        {"bounds": [0, 20], "name": "band"},
    ),
    Mode(
        plugins.Globals,
        "plain",
        beside(),
        {"values": {"level": 1}},
        {"columns": (Column("alert", default=2),), "values": {"level": 2}},
    ),
    Mode(
        plugins.Properties,
        "plain",
        beside(),
        {"columns": (TIER,), "shares": {"tier": [0.5, 0.5]}},
        {
            "columns": (TIER, Column("more", default=1)),
            "shares": {"tier": [0.1, 0.9]},
            "name": ALIAS,
        },
    ),
    Mode(
        plugins.Regions,
        "plain",
        beside(),
        {"names": ["x", "y"], "shares": [0.5, 0.5], "properties": {"size": 1}},
        {"names": ["y", "x"], "columns": (Column("rank", default=2),), "name": "zone"}
        | {"shares": [0.1, 0.9], "properties": {"size": 2}},
    ),
    Mode(
        plugins.Groups,
        "plain",
        housed,
        {"name": "home"},
        {
            "name": "club",
            "properties": (Column("fee", default=2),),
            "per_person": 2,
            "inherited": True,
        },
    ),
    Mode(
        plugins.Partition,
        "plain",
        called(count),
        {"name": "index"},
        {"name": ALIAS, "by": {"risk": "a"}, "among": SOME, "active": False},
    ),
    Mode(plugins.People, "plain", called(add), {}, {"name": "other"}),
    Mode(plugins.RandomStream, "plain", called(draw), {"name": "one"}, {"name": "other"}),
    *(
        Mode(
            plugins.Resource,
            "durable" if durable else "consumed",
            lambda part: beside(DEATH, plugins.Allocation(part.name))(part),
            {"name": "beds", "stock": 20, "durable": durable},
            {"name": "cots", "stock": 9, "columns": (Column("rank", default=2),)}
            | {"durable": not durable, "by": "risk", "properties": {"cost": 2}},
        )
        for durable in (False, True)
    ),
    *timed(
        plugins.Supply,
        beside(*BEDS),
        {"resource": "beds", "units": 3},
        {"resource": "cots", "units": 4, "expires": True},
    ),
    *timed(
        plugins.Allocation,
        beside(*BEDS, plugins.Supply("beds", 2, every=days(1))),
        {"resource": "beds"},
        {"resource": "cots", "among": SOME, "priority": "pay", "coverage": 0.3},
    ),
    *reported(plugins.Count, {}, {"include": "dead"}),
    *reported(plugins.Total, {"column": "pay"}, {"column": Refused("risk"), "include": "all"}),
    *reported(
        plugins.EventRate,
        {"of": core.Left, "per": "day"},
        ENTRY | {"per": "year", "match": {"who": list(range(1, 30))}},
    ),
    Mode(
        plugins.EventLog,
        "plain",
        beside(DEATH),
        {"name": "log", "of": core.Left},
        ENTRY | {"name": "other", "match": {"who": list(range(1, 30))}, "columns": ["risk"]},
    ),
]
