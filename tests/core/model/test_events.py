"""Queued and immediate handlers, their filters, and loops that never settle."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim import core
from jaxsim.plugins import Count, Partition, Properties

GRADE = js.Column("grade", labels=("A", "B", "C"))


def run(*parts, people=None, **options):
    model = js.Model(Properties(GRADE), *parts, step=js.days(1), unit="day", closed=True)
    return js.simulate(model, people or {"grade": ["A"] * 3}, js.days(1), **options)


class Twice(core.Component):
    """The first person goes from A to B and on to C within one turn."""

    def tables(self):
        names = ("immediate", "old", "new", "current", "A", "B", "C", "sampled")
        return {"seen": [js.Column(name) for name in names]}

    def handlers(self):
        def note(immediate):
            def handle(ctx, change):
                partition = ctx.plugin("grades")
                row = {label: partition.count(ctx, grade=label) for label in "ABC"}
                row |= {"immediate": immediate, "old": change.old, "new": change.new}
                row["current"] = ctx.people[change.who]["grade"]
                row["sampled"] = partition.sample(
                    ctx, jnp.full(change.who.shape, 0.5), grade=change.new
                )
                return ctx.with_table("seen", ctx.tables["seen"].append(change.who > 0, row)[0])

            return core.On(core.Changed, handle, immediate=immediate, name="grade")

        return [note(False), note(True)]

    def step(self, ctx):
        first = jnp.array([1])
        return ctx.update(first, ctx.time, grade="B").update(first, ctx.time, grade="C")


def test_a_to_b_to_c_keeps_a_partition_right():
    seen = run(Twice(), Partition("grades", "grade")).table("seen").drop(columns="id")
    assert seen.to_numpy().tolist() == [
        [1, 0, 1, 1, 2, 1, 0, 1],
        [1, 1, 2, 2, 2, 0, 1, 1],
        # Queued, the first event says B when the person is already C. The partition does not.
        [0, 0, 1, 2, 2, 0, 1, 0],
        [0, 1, 2, 2, 2, 0, 1, 1],
    ]


@dataclass(frozen=True)
class Rumour(core.Event):
    topic: str
    hops: jax.Array
    secret: jax.Array


class Gossip(core.Component):
    """Everyone starts a rumour. Each hearing passes it on `copies` times, up to `most` hops."""

    static = ("copies", "immediate")

    def __init__(self, most, copies=1, immediate=False):
        self.most, self.copies, self.immediate = most, copies, immediate

    def outputs(self):
        return {"heard": core.Output("hearings", coords={"hops": range(4)}, tally=True)}

    def handlers(self):
        def public(ctx, rumour):
            return ~rumour.secret

        return [core.On(Rumour, self.hear, immediate=self.immediate, where=public, topic="news")]

    def step(self, ctx):
        people = ctx.people.all()
        who, hops = people.index * people.alive, jnp.zeros_like(people.index)
        ctx = ctx.emit(Rumour(who, ctx.time, "weather", hops, people.has("grade", "B")))
        return ctx.emit(Rumour(who, ctx.time, "news", hops, people.has("grade", "B")))

    def hear(self, ctx, rumour):
        assert rumour.hops.dtype == jnp.int32 and rumour.secret.dtype == bool
        who = rumour.who * (rumour.hops < self.most)
        for _ in range(self.copies):
            ctx = ctx.emit(Rumour(who, rumour.time, "news", rumour.hops + 1, rumour.secret))
        return ctx.tally("heard", rumour.who > 0, hops=jnp.minimum(rumour.hops, 3))


@pytest.mark.slow
def test_filtered_events_keep_their_types_and_the_queue_grows():
    result = run(Gossip(3, 2), people={"grade": ["A", "B", "C"] * 1000}, capacity={"_queue": 5000})
    assert result.series["heard"][-1].values.tolist() == [2000, 4000, 8000, 16_000]


def test_a_queued_loop_that_never_settles_is_an_error():
    assert run(Gossip(900)).series["heard"].sum() == 3 * 901
    with pytest.raises(js.SimulationError, match=r"without settling.*Rumour of component 'gossip'"):
        run(Gossip(10**9))


@pytest.mark.slow
def test_a_queued_loop_that_explodes_is_an_error():
    with pytest.raises(js.SimulationError, match="keep raising each other's events"):
        run(Gossip(10**9, 2), capacity={"_queue": 300_000})


def test_an_immediate_loop_is_refused_before_it_runs():
    with pytest.raises(js.InputError, match="handler of Rumour leads back to itself"):
        run(Gossip(3, immediate=True))


@pytest.mark.parametrize(
    ("match", "message"),
    [
        ({"name": "grades"}, "meant 'grade'"),
        ({"name": "grade", "new": "D"}, "no value 'D'"),
        ({"nmae": "grade"}, "meant 'name'"),
    ],
)
def test_a_filter_that_could_never_match_is_refused(match, message):
    class Listener(core.Component):
        def handlers(self):
            return [core.On(core.Changed, lambda ctx, event: ctx, **match)]

    with pytest.raises(js.InputError, match=message):
        run(Listener())


class Setter(core.Component):
    def __init__(self, who, grade):
        self.who, self.grade = np.array(who), np.array(grade, float)

    def step(self, ctx):
        return ctx.update(self.who, ctx.time, grade=self.grade)


def test_a_repeated_slot_counts_once_and_types_are_checked():
    def graded(who, grade):
        return run(Setter(who, grade), Count("count", "grade")).series["count"][-1].values.tolist()

    assert graded([2, 2, 0, 2], [1, 2, 2, 2]) == [2, 1, 0]
    for wrong in (3, -1, 0.5, np.nan):
        with pytest.raises(js.SimulationError, match=r"person 2: 'grade' was set.*one of A, B, C"):
            graded([1, 2, 0, 0], [1, wrong, 9, 9])
    with pytest.raises(js.SimulationError, match="no slot"):
        graded([1, -2, 0, 0], [1, 1, 1, 1])


class Relay(core.Component):
    """Those whose `told` changes are doomed by its handler, and then die within a day."""

    static = ("by_hand",)

    def __init__(self, by_hand):
        self.by_hand = by_hand

    def columns(self):
        return [js.Column("told", bool, default=False), js.Column("doomed", default=0)]

    def risks(self):
        def draw(people, now, draws):
            return jnp.where(people["doomed"] == 1, now + draws.uniform(), jnp.inf)

        return [core.Risk("doom", draw, lambda ctx, due: ctx.remove(due.who, due.time), ["doomed"])]

    def handlers(self):
        def doom(ctx, change):
            return ctx.update(change.who, change.time, doomed=1)

        return [core.On(core.Changed, doom, immediate=True, name="told", new=True)]

    def step(self, ctx):
        who = jnp.array([2, 5, 5, 0]) * (ctx.step == 1)
        if not self.by_hand:
            return ctx.update(who, ctx.time, told=True)
        yes = jnp.ones(4, bool)
        return ctx.emit(core.Changed(who, jnp.full(4, ctx.time), "told", ~yes, yes))


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_handlers_change_is_reviewed_whoever_raised_the_event(by_hand):
    """Only the engine's own events are known to hold distinct people who await review."""
    result = js.simulate(js.Model(Relay(by_hand), step=js.days(1), unit="day"), 8, js.days(3))
    assert result.series["population"].values.tolist() == [8, 8, 6, 6]
    assert result.people.dropna(subset="death")["id"].tolist() == [2, 5]
