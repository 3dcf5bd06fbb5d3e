"""What could never apply is refused or warned of, and each message's advice works when followed."""

import jax
import jax.numpy as jnp
import pytest

import jaxsim as js
from jaxsim import Column, core, days, plugins
from jaxsim.core._run.segments import Course
from jaxsim.core._state.callbacks import Tracing
from jaxsim.plugins import AgeGroups, Count, EventRate, Globals, Groups, Regions, Resource, Supply
from tests.support import advice_test

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PARTS = (
    Regions(["a", "b"], shares=[0.5, 0.5], density=[1, 2]),
    Resource("beds", 5),
    Groups("team"),
    plugins.People(),
    plugins.Partition("first", {"region": "a"}),
    Globals(level=0),
)


def model(*parts):
    return js.Model(*PARTS, *parts, step=days(1), unit="day")


def check(*parts, start=0):
    Course.of(model(*parts), days(100), None, None).foresee(10, None, start)


def test_a_run_that_continues_a_result_may_have_its_deliveries_behind_it():
    course = Course.of(model(Supply("beds", 1, at=js.Date(0))), days(100), None, None)
    with pytest.raises(js.InputError, match="before the run starts"):
        course.foresee({"id": [1]}, None, 40)
    course.foresee({"id": [1], "next_event": [None]}, None, 40)


def in_turn(at):
    segments = [(model(Supply("beds", units, at=at)), days(50)) for units in (0, 9)]
    Course.of(segments, None, None, None).foresee(10, None, 0)


def hook(plugin, method, *first):
    """Trace a call as a component makes it, which compiles nothing."""

    def call(**given):
        def act(ctx):
            ctx = ctx.replace(model=setup.model, _tracing=Tracing())
            _ = getattr(ctx.plugin(plugin), method)(ctx, *first, **given)

        setup = Course.of(model(), days(1), None, None).setup({"age": [1, 2]}, None, 0, 0)
        with jax.enable_x64(True):
            jax.eval_shape(act, setup.blank())

    return call


ONE, TWO = jnp.array([1]), jnp.array([True, False])

# What is called, the faulty arguments, the text expected, and the arguments with its advice taken.
REFUSED = [
    (AgeGroups, {"bounds": [18, 65]}, "with 0 first", {"bounds": [0, 18, 65]}),
    (lambda **g: check(Supply("beds", 1, end=days(9), **g)), {}, "`every`", {"every": days(1)}),
    (
        lambda end: Supply("beds", 1, every=days(1), end=end),
        {"end": [days(3), days(9)]},
        "is not a moment",
        {"end": days(9)},
    ),
    (
        lambda end: check(Supply("beds", 1, at=js.Date(30), every=days(1), end=end)),
        {"end": days(9)},
        "Give a later `end`",
        {"end": days(39)},
    ),
    (
        lambda start: check(
            Supply("beds", 1, at=js.Date(0), every=days(7), end=js.Date(30)), start=start
        ),
        {"start": 40},
        "before the run starts",
        {"start": 20},
    ),
    (
        lambda units: check(*(Supply("beds", n, name=f"s{k}") for k, n in enumerate(units))),
        {"units": [[5, 9]]},
        "its own `name` for each moment",
        {"units": [5, 9]},
    ),
    (
        lambda **given: check(plugins.Allocation("beds", **given)),
        {"priority": 1},
        "the name of a column",
        {"priority": "birth"},
    ),
    (
        lambda **given: check(EventRate("moves", core.Changed, per="day", **given)),
        {},
        "match={'name'",
        {"match": {"name": "region"}},
    ),
    (
        lambda **given: Globals(Column("masks", float, **given), masks=0.5),
        {"scales": "state.susceptibility"},
        "a route's `scale`",
        {},
    ),
    (
        lambda value: Globals(Column("alert", labels=("high", "low")), alert=value),
        {"value": True},
        "one of high, low",
        {"value": "high"},
    ),
    (
        lambda size: Regions(["a", "b"], size=size),
        {"size": {"a": 1, "A": 2, "b": 3}},
        "'a' is given twice",
        {"size": {"a": 1, "b": 3}},
    ),
    (lambda **g: Resource("x", 1, **g), {"durable": "no"}, "True or False", {"durable": False}),
    (hook("region", "get", "density"), {"region": 2}, "one of a, b", {"region": "b"}),
    (hook("region", "get", "density"), {"region": TWO}, "a label or codes", {"region": ONE}),
    (hook("globals", "set", 0.0), {"level": TWO}, "jnp.sum", {"level": TWO.sum()}),
    (hook("team", "create", 0.0), {"when": 3}, "jnp.ones(3, bool)", {"when": jnp.ones(3, bool)}),
    (hook("team", "members"), {"groups": TWO}, "jnp.where", {"groups": jnp.where(TWO, 1, 0)}),
    (hook("team", "join", ONE, 0.0), {"group": True}, "number of a group", {"group": 1}),
    (hook("team", "total"), {"values": "birth"}, "values=", {"values": 1.0}),
    (hook("first", "count"), {"region": "b"}, "Use one of a", {"region": "a"}),
    (
        lambda **given: hook("beds", "request")(time=0.0, **given),
        {"who": TWO},
        "jnp.where(condition, who, 0)",
        {"who": jnp.where(TWO, 1, 0)},
    ),
    (hook("first", "sample"), {"uniform": 5}, "from 0 to 1", {"uniform": jnp.zeros(5)}),
    (hook("people", "add", True, 0.0), {"age": 3, "birth": 0.0}, "Keep one", {"age": days(3)}),
    (hook("people", "add_many", 2, 0.0), {"age": [3, 4]}, "Give one value", {"age": 3}),
]
WARNED = [
    (AgeGroups, {"bounds": [0, 365]}, "days(n)", {"bounds": [0, days(365.25)]}),
    (lambda names: Regions(names), {"names": {"a", "b"}}, "Give a list", {"names": ["a", "b"]}),
    (lambda **g: Resource("x", 1, **g), {"durabel": True}, "meant 'durable'", {"durable": True}),
    (lambda at: check(Count("c", at=at)), {"at": js.Date(2025)}, "run ends", {"at": js.Date(25)}),
    (
        lambda tier: Globals(Column("tier", labels=("1", "2", "3")), tier=tier),
        {"tier": 1},
        "labels as text",
        {"tier": "1"},
    ),
    (in_turn, {"at": days(0)}, "the start of the whole run", {"at": days(50)}),
    (hook("beds", "available"), {"region": "a"}, "leave `region` out", {}),
    (hook("people", "add", True, 0.0), {"age": 6570}, "in years", {"age": 18}),
]


test_the_advice_works = advice_test(REFUSED, WARNED)
