"""What the oracle's one-at-a-time programs cannot show: batches, sampling, ages and streams."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsim as js
from jaxsim import core
from jaxsim.plugins import (
    AgeGroups,
    Count,
    EventLog,
    Globals,
    GroupCreated,
    GroupRemoved,
    Groups,
    MembershipChanged,
    Partition,
    People,
    Properties,
    PropertyChanged,
    RandomStream,
    Regions,
    Resource,
)
from tests.epidemic.exact import assert_counts
from tests.support import UNLIKELY, assert_follows, assert_share

slow = pytest.mark.slow


def once(action, *parts, people, days=1, columns=(), **options):
    """Run with `action(ctx, everyone)` planned for day 0.5."""

    class Once(core.Component):
        def init(self, ctx):
            return ctx.plan(self.act, ctx.time + 0.5)

        def act(self, ctx, call):
            return action(ctx, ctx.people.all())

    columns = [js.Column(name, float, default=0) for name in columns]
    model = js.Model(Once(), *parts, step=js.days(1), unit="day", columns=columns)
    return js.simulate(model, people, js.days(days), **options)


@slow
def test_a_partition_samples_evenly_from_the_living_and_leaves_out_the_asker():
    def sample(ctx, everyone):
        ctx = ctx.remove(everyone.alive & (everyone.index % 5 == 0), ctx.time)
        partition, uniform = ctx.plugin("adults"), ctx.random("pick", everyone).uniform()
        near = partition.sample(ctx, uniform, region=everyone["region"], but=everyone.index)
        young = partition.sample(ctx, uniform, age_group="18-64")
        member = partition.members(ctx, region="b")
        count = partition.count(ctx, region=everyone["region"])
        return ctx.update(
            everyone.alive, ctx.time, near=near, young=young, member=member, count=count
        )

    people = pd.DataFrame(
        {"age": [30, 70, 40] * 10 + [5] * 29_970, "region": ["a", "b"] * 14_999 + ["c"] * 2}
    )
    parts = AgeGroups([0, 18, 65]), Regions(["a", "b", "c"])
    adults = Partition("adults", {"region": None, "age_group": ["65+", "18-64"]})
    living = once(
        sample, *parts, adults, people=people, columns=["near", "young", "member", "count"]
    ).people.query("death.isna()")
    grown = living.query("age_group != '0-17'")
    for picked, pool in (
        (living.query("region == 'a'")["near"], grown.query("region == 'a'")),
        (living["young"], grown.query("age_group == '18-64'")),
    ):
        counts = picked.value_counts()
        assert set(counts.index) == set(pool["id"])
        assert_counts(counts, np.ones(len(pool)))
    assert (
        not (grown["near"] == grown["id"]).any() and not living.query("region == 'c'")["near"].any()
    )
    assert living.query("member == 1")["id"].tolist() == grown.query("region == 'b'")["id"].tolist()
    assert living["count"].tolist() == living["region"].map({"a": 12, "b": 12, "c": 0}).tolist()


@slow
def test_a_batch_of_requests_is_served_by_priority_and_never_overdraws():
    who = jnp.array([1, 2, 3, 4, 5, 6, 1, 0, 7])
    units, priority = jnp.array([2, 4, 1, 3, 1, 1, 1, 9, 1]), jnp.array([1, 2, 3, 0, 5, 5, 0, 0, 0])

    def request(ctx, everyone):
        ctx = ctx.remove(jnp.array([7]), ctx.time)
        time = ctx.time + jnp.array([0, 0, 0, 0, 0.2, 0.1, 0, 0, 0])
        return ctx.plugin("beds").request(ctx, who, time, units, priority=priority)[0]

    beds = Resource("beds", {"a": 5, "b": 4}, durable=True, by="region")
    result = once(request, Regions(["a", "b"]), beds, people={"region": list("aaabbba")})
    # In a, the request for 4 does not fit and holds up the one behind it.
    assert result.people["beds"].tolist() == [3, 0, 0, 3, 0, 1, 0]
    assert result.series["beds_free"][-1].values.tolist() == [2, 0]
    assert result.series["beds_given"][-1].values.tolist() == [3, 4]


@slow
def test_groups_in_batches_with_their_events():
    def regroup(ctx, everyone):
        teams = ctx.plugin("team")
        ctx, new = teams.create(ctx, ctx.time, when=jnp.array([True, False, True]), rank=7)
        ctx = teams.join(ctx, jnp.array([1, 1, 2, 2]), ctx.time, new[jnp.array([0, 2, 0, 0])])
        ctx = teams.remove(ctx, jnp.array([1, 1, 0, 99]), ctx.time)
        totals = teams.total(ctx, everyone.index * 10.0)
        ctx = ctx.update(teams.members(ctx, new[:1]), ctx.time, total=totals[new[0]])
        return ctx.remove(jnp.array([3]), ctx.time)

    kinds = {"joins": MembershipChanged, "made": GroupCreated, "ended": GroupRemoved}
    logs = [EventLog(name, kind, match={"name": "team"}) for name, kind in kinds.items()]
    teams = Groups("team", js.Column("rank", default=0), per_person=3)
    result = once(regroup, teams, *logs, people={"team": [40, 0, 70]}, columns=["total"])
    joins = result.table("joins")[["person", "old", "new"]].to_numpy().tolist()
    assert sorted(joins) == [[1, 0, 71], [1, 0, 72], [1, 40, 0], [2, 0, 71], [3, 70, 0]]
    assert [result.table(name)["group"].tolist() for name in ("made", "ended")] == [[71, 72], [40]]
    assert result.table("team")[["size", "rank"]].to_numpy().tolist() == [
        [0, 0],
        [0, 0],
        [2, 7],
        [1, 7],
    ]
    assert result.people["total"].tolist() == [30, 30, 0]


@slow
@pytest.mark.parametrize(("group", "message"), [(2, "raise `per_person`"), (9, "does not exist")])
def test_a_membership_that_cannot_be_is_an_error(group, message):
    def join(ctx, everyone):
        return ctx.plugin("team").join(ctx, jnp.array([1 if group == 2 else 3]), ctx.time, group)

    with pytest.raises(js.SimulationError, match=message):
        once(join, Groups("team"), people={"team": [1, 2, 0]})


@slow
def test_newcomers_get_their_columns_and_the_leaving_are_still_counted():
    class Doorman(core.Component):
        def handlers(self):
            def note(column):
                return lambda ctx, event: ctx.with_state(
                    "doorman", {**ctx.states["doorman"], column: ctx.value("all")}
                )

            return {core.Leaving: note("before"), core.Left: note("after")}

        def state(self, capacity):
            return {"before": np.int32(0), "after": np.int32(0)}

        def outputs(self):
            return dict.fromkeys(["before", "after"], core.Output("the count"))

        def report(self, ctx):
            return ctx.states["doorman"]

    def arrive(ctx, everyone):
        ctx = ctx.plugin("people").add_many(ctx, 9000, ctx.time, age=18 - 1 / 365.25)
        return ctx.remove(everyone.alive, ctx.time)

    risk = Properties(
        js.Column("risk", labels=("low", "high")), shares={"risk": {"high": 0.3, "low": 0.7}}
    )
    log = EventLog("birthdays", core.Changed, match={"name": "age_group"})
    parts = People(), risk, AgeGroups([0, 18]), Count("all"), Doorman(), log
    result = once(arrive, *parts, people={"age": [20, 30]}, days=2)
    assert (result.series["before"][-1], result.series["after"][-1]) == (9002, 9000)
    assert_share(result.people["risk"] == "high", 0.3)
    assert result.table("birthdays")["time"].tolist() == pytest.approx([1.5] * 9000)


@slow
def test_a_risk_follows_a_global_and_segments_set_properties():
    class Fall(core.Component):
        def risks(self):
            def draw(people, now, draws, ice):
                return now + draws.exponential() / ice

            return [
                core.Risk(
                    "fall", draw, lambda ctx, due: ctx.remove(due.who, due.time), watches=["ice"]
                )
            ]

    def model(ice, cold):
        log = EventLog("cold", PropertyChanged, match={"owner": "region", "name": "cold"})
        parts = Fall(), Globals(ice=ice), Regions(["a", "b"], shares=[1, 0], cold=cold), log
        return js.Model(*parts, step=js.days(1), unit="day")

    segments = [(model(0, [False, False]), js.days(2)), (model(0.5, [False, True]), js.days(60))]
    result = js.simulate(segments, 20_000)
    assert_follows(result.people["death"], stats.expon(2, 2).cdf)
    assert result.table("cold").drop(columns="id").to_numpy().tolist() == [[2, 1, False, True]]


@slow
def test_streams_are_independent_and_reseeding_forgets_the_seed():
    def draw(ctx, everyone):
        values = {"own": ctx.random("own", everyone).normal()}
        for name, stream in (("first", "one"), ("second", "one"), ("other", "two")):
            ctx, draws = ctx.plugin(stream).draw(ctx, everyone.index.size)
            values[name] = draws.normal()
        ctx, draws = ctx.plugin("one").draw(ctx.plugin("one").reseed(ctx, 7), everyone.index.size)
        values |= {
            "fixed": draws.normal(),
            "common": ctx.reseed(7).random("own", everyone).normal(),
        }
        return ctx.update(everyone.alive, ctx.time, **values)

    names = ["own", "first", "second", "other", "fixed", "common"]
    parts = RandomStream("one"), RandomStream("two")
    one, other = (
        once(draw, *parts, people=20_000, columns=names, seed=s).people[names] for s in (1, 2)
    )
    assert (one == other).all().tolist() == [False] * 4 + [True] * 2
    correlations = np.corrcoef(np.column_stack([one, other[names[:4]]]).T)[np.triu_indices(10, 1)]
    assert abs(correlations).max() < stats.norm.isf(UNLIKELY / 90) / 20_000**0.5
    assert_follows(one.to_numpy().ravel(), "norm")


def model(*parts):
    return js.Model(*parts, step=js.days(1))


def start(*parts, people, **tables):
    js.simulate(model(*parts), people, js.days(1), tables=tables)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Globals(alert="high"), "declare Column"),
        (lambda: Globals(js.Column("beds", least=0), beds=1.5), "cannot hold 1.5"),
        (lambda: Globals(js.Column("beds")), "values are missing"),
        (lambda: Regions(["North", "north"]), "apart from letter case"),
        (lambda: Regions(["a", "b"], size={"a": 1}), "no value for 'b'"),
        (lambda: Regions(["a", "b"], size=[1, 2, 3]), "one for each region"),
        (lambda: Regions(["a", "b"], shares=[0.5, 0.4]), "add up to 0.9"),
        (lambda: model(Regions(["a"]), Resource("beds", {"b": 1}, by="region")), "no value 'b'"),
        (lambda: model(Resource("beds", {"a": 1})), "Give the resource `by`"),
        (lambda: model(Resource("beds", -1)), "cannot hold -1"),
        (lambda: model(Regions(["a"]), Partition("p", "regoin")), "meant 'region'"),
        (lambda: model(Count("c", "birth")), "cannot be listed"),
        (lambda: model(Regions(["a"]), Count("region", "region")), "used twice"),
        (lambda: model(Regions(["a"]), EventLog("log", core.Changed)), "several names"),
        (lambda: Groups("g", js.Column("size")), "Rename it"),
        (lambda: AgeGroups([5, 10]), "do not rise from 0"),
        (lambda: js.Lookup([1, 2], a=["x", "x"]), "given twice"),
        (lambda: start(Groups("g"), people={"g": [3]}, g={"id": [1]}), "row 0: g is 3"),
        (
            lambda: start(
                Groups("g"), people={"id": [5]}, g_members={"person": [5, 5], "group": [1, 2]}
            ),
            "per_person=2",
        ),
        (
            lambda: start(Groups("g"), people={"id": [5]}, g_members={"person": [6], "group": [1]}),
            "no such id",
        ),
        (lambda: start(Groups("g", per_person=2), people={"g": [1], "g_2": [1]}), "the same group"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(js.InputError, match=message):
        make()


@slow
def test_regions_and_resources_set_their_properties_with_the_old_value():
    def change(ctx, everyone):
        ctx = ctx.plugin("region").set(ctx, "b", ctx.time, density=5)
        ctx = ctx.plugin("beds").set(ctx, ctx.time, cost=7)
        density = ctx.plugin("region").get(ctx, "density", everyone["region"])
        bill = density * ctx.plugin("beds").get(ctx, "cost")
        return ctx.update(everyone.alive, ctx.time, bill=bill)

    logs = [EventLog(name, PropertyChanged, match={"name": name}) for name in ("density", "cost")]
    parts = Regions(["a", "b"], density=[1, 2]), Resource("beds", 1, cost=3), *logs
    result = once(change, *parts, people={"region": ["a", "b"]}, columns=["bill"])
    assert result.people["bill"].tolist() == [7, 35]
    for name, row in (("density", [0.5, 1, 2, 5]), ("cost", [0.5, 0, 3, 7])):
        assert result.table(name).drop(columns="id").to_numpy().tolist() == [row]


def test_plugins_tell_other_components_what_they_declare():
    alert = js.Column("alert", labels=("low", "high"))
    shared = Globals(alert, alert="high", contact=0.5)
    assert shared.declared_property("alert") == alert
    assert shared.initial_properties() == {"alert": 1, "contact": 0.5}
    assert shared.checked_property("alert", "low", "mine") == 0
    with pytest.raises(js.InputError, match=r"mine.*cannot hold 2"):
        shared.checked_property("alert", 2, "mine")
    with pytest.raises(js.InputError, match="no property 'alarm'"):
        shared.declared_property("alarm")
    assert Groups("club", per_person=2).membership_columns() == ("club", "club_2")
