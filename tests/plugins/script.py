"""A component that runs the oracle's programs through the public API, inside the compiled step."""

import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxsim as js
from jaxsim import core, plugins
from tests.plugins.oracle import (
    DAYS,
    FOUNDERS,
    GROUPS,
    MOST_GROUPS,
    OPERATIONS,
    PERSON_PRIORITIES,
    STOCK,
    Action,
)

LENGTH, SNAPSHOT = 30, 18
RISKS, REGIONS = ("A", "B", "C"), ("north", "south")


class Script(core.Component):
    def __init__(self, program):
        rows = [(OPERATIONS.index(a.operation), *a[1:]) for a in program]
        self.length = len(rows)
        self.program = np.pad(np.array(rows, float), ((0, LENGTH - len(rows)), (0, 0)))

    def columns(self):
        return [js.Column("seen", default=0)]

    def tables(self):
        return {"trace": [js.Column(f"value {k}", float) for k in range(SNAPSHOT)]}

    def state(self, capacity):
        return np.int32(0)

    def risks(self):
        def plan(kind):
            def fire(ctx, due):
                risk = (2 * ctx.people[due.who]["risk"] + kind + due.outcome) % 3
                return ctx.update(due.who, due.time, risk=risk)

            return core.Plan(f"plan {kind}", fire, priority=PERSON_PRIORITIES[kind])

        return [plan(kind) for kind in range(3)]

    def handlers(self):
        def still_alive(ctx, event):
            return ctx.people[event.who].alive

        return [
            core.On(core.Changed, self.see, name="risk"),
            core.On(plugins.MembershipChanged, self.hearer(1), where=still_alive),
            core.On(plugins.StockChanged, self.hearer(2), name="beds"),
            core.On(plugins.PropertyChanged, self.hearer(3)),
        ]

    def see(self, ctx, change):
        people = ctx.people[change.who]
        seen = (31 * people["seen"] + 9 * change.old + 3 * change.new + people["risk"]) % 10_007
        return ctx.update(change.who, change.time, seen=seen)

    def hearer(self, kind):
        def handle(ctx, event):
            used = event.who > 0 if kind == 1 else event.happened

            def one(k, heard):
                for number in (kind, event.old[k], event.new[k]):
                    heard = (31 * heard + number) % 10_007
                return heard.astype(jnp.int32)

            return ctx.with_state("script", lax.fori_loop(0, used.sum(), one, ctx.states["script"]))

        return handle

    def init(self, ctx):
        action, index = Action(*self.program.T), np.arange(LENGTH)
        return ctx.plan(
            self.act,
            action.delay,
            priority=action.priority,
            data=index,
            key=100 + index,
            when=action.root > 0,
        )

    def act(self, ctx, call):
        index = call.data.astype(int)
        action = Action(*self.program[index])
        a, b, now = action.a.astype(int), action.b.astype(int), call.time
        does = {name: action.operation == code for code, name in enumerate(OPERATIONS)}
        later, slot = index + 1 + a % 3, ctx.living(a[None] * (a < ctx.archive.size)).index
        who = {name: slot * chosen for name, chosen in does.items()}
        clubs, beds, doses, census = (ctx.plugin(n) for n in ("club", "beds", "doses", "census"))
        at, exists = now + action.delay, later < self.length

        ctx = ctx.plan(
            self.act,
            at,
            priority=action.priority,
            every=action.every,
            data=later,
            key=b % 3,
            when=does["plan"] & exists,
        )
        ctx = ctx.cancel(self.act, key=b % 3, when=does["cancel"])
        ctx = ctx.queue(self.act, now, data=later, when=does["queue"] & exists)
        ctx = ctx.update(who["set"] + who["set_twice"], now, risk=b % 3)
        ctx = ctx.update(who["set_twice"], now, risk=(b + 1) % 3)
        ctx = ctx.plugin("globals").set(ctx, now, level=b, when=does["set_global"])
        ctx = ctx.plugin("region").move(ctx, who["move"], now, b % 2)
        has_room = (clubs.of(ctx.people[slot]) == 0).any(0) & clubs.exists(ctx, b)
        ctx = clubs.join(ctx, who["join"] * has_room, now, b)
        ctx = clubs.leave(ctx, who["leave"], now, b)
        ctx, _ = clubs.create(ctx, now, fee=b, when=does["create_group"])
        ctx = clubs.remove(ctx, b * does["remove_group"], now)
        ctx = clubs.set(ctx, b * does["set_group"], now, fee=a)
        ctx, _ = beds.request(ctx, who["request"], now, b % 3)
        ctx, _ = doses.request(ctx, who["request"], now)
        ctx = beds.release(ctx, who["release"], now, b)
        ctx = beds.supply(ctx, now, b - 2, a % 2, when=does["supply"])
        ctx = ctx.remove(who["remove_person"], now)
        ctx, _ = ctx.plugin("people").add(ctx, does["add_person"], now, risk=b % 3, region=b % 2)
        ctx = census.add(ctx, does["partition"] & (b % 2 == 1))
        ctx = census.remove(ctx, does["partition"] & (b % 2 == 0))
        for kind in range(3):
            name, this = f"plan {kind}", b % 3 == kind
            ctx = ctx.plan(name, at, who=who["plan_person"], every=action.every, data=b, when=this)
            ctx = ctx.cancel(name, who=who["cancel_person"], when=this)
        return self.record(ctx, now, index, b)

    def record(self, ctx, now, index, b):
        first = ctx.living(jnp.ones(1, int)).index
        own = jnp.stack([ctx.planned(f"plan {kind}", who=first).time[0] for kind in range(3)])
        planned = [ctx.planned(self.act, key=b % 3).time, own[b % 3]]
        values = [
            now,
            index,
            *(ctx.plugin("census").count(ctx, risk=x, region=y) for x in RISKS for y in REGIONS),
            *(jnp.where(time == jnp.inf, -1, time) for time in planned),
            ctx.value("population"),
            ctx.value("level"),
            ctx.plugin("club").get(ctx, "size", b),
            ctx.states["script"],
            *ctx.plugin("beds").available(ctx),
            *ctx.plugin("doses").available(ctx),
        ]
        row = {f"value {k}": value for k, value in enumerate(values)}
        return ctx.with_table("trace", ctx.tables["trace"].append(jnp.ones(1, bool), row)[0])


def run(program, step):
    model = js.Model(
        Script(program),
        plugins.Properties(js.Column("risk", labels=RISKS)),
        plugins.Globals(js.Column("level"), level=0),
        plugins.Regions(REGIONS),
        plugins.Groups("club", js.Column("fee", default=0), per_person=MOST_GROUPS),
        plugins.Resource("beds", STOCK, durable=True, by="region"),
        plugins.Resource("doses", STOCK, by="region"),
        plugins.Partition("census", ["risk", "region"]),
        plugins.People(),
        step=js.days(step),
        unit="day",
    )
    numbers = np.arange(1, FOUNDERS + 1)
    people, tables = (
        {"risk": numbers % 3, "region": numbers % 2},
        {"club": {"id": range(1, GROUPS + 1)}},
    )
    return js.simulate(model, people, js.days(DAYS), tables=tables, capacity=1023)
