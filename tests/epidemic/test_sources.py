"""Who infected whom, and tracing, against the closed forms of branching processes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxsim as js
from jaxsim import InputError, plot, plugins
from jaxsim import epidemic as ep
from tests.epidemic.exact import assert_counts
from tests.epidemic.running import daily, run

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
KIND = js.Column("kind", labels=("a", "b"))


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * stats.sem(values)


@pytest.fixture(scope="module")
def dying_out():
    """R0 = 0.8 from 10,000 cases. Recovery makes people susceptible, so that few are used up."""
    disease = ep.Disease(ep.Transition("I", "S", daily(0.2)), infection={"S": "I"}, infectious="I")
    parts = disease, ep.Transmission(ep.Mixing(daily(0.16))), ep.InitialCases(4000)
    return run(1_000_000, *parts, ep.InfectionLog(), days=250, step=0.25)


@pytest.mark.slow
def test_offspring_are_geometric_and_generation_intervals_exponential(dying_out):
    tree = ep.TransmissionTree(dying_out)
    cases = tree.cases
    assert len(cases) == 4000 + dying_out.series["infections"].sum()
    assert ((cases["parent"] < 0) == (cases["route"] == "seeded")).all()
    shares = stats.geom(1 / 1.8).pmf(np.arange(1, 8))
    assert_counts(np.bincount(cases["offspring"].clip(upper=7)), [*shares, 1 - shares.sum()])
    # One interval of each source, as siblings share their source's length of illness.
    only = cases[cases["parent"] >= 0].join(cases["offspring"].rename("of"), on="parent")
    assert_mean(only.query("of == 1")["interval"], 1 / 0.36)
    assert only["interval"].mean() == pytest.approx(5, abs=0.25)
    by_week = tree.reproduction_number(js.weeks(1))
    assert by_week["cases"].sum() == len(cases) and by_week["seen"][:20].min() == 1
    assert (abs(by_week["R"] - 0.8) < 4 * 1.2 / by_week["cases"] ** 0.5)[:10].all()
    assert len(plot.transmission_tree(tree, first=50).axes[0].collections[-1].get_offsets()) == 50


@pytest.mark.slow
def test_sources_shares_are_their_hazards_on_every_route_and_nothing_else_changes():
    """Each home has two cases, of which the second is 3 times as infectious, and two others."""
    size = 24_000
    row = np.arange(size)
    people = {"state": np.isin(row % 4, (0, 1)) * 1, "home": row // 4 + 1, "kind": row // 4 % 2}
    people["load"] = np.where(row % 4 == 1, 3.0, 1.0)
    ends = row[row % 4 == 2] + 1
    edges = {"source": np.r_[ends - 2, ends - 1], "target": np.r_[ends, ends]}
    edges["weight"] = np.repeat([2.0, 1.0], ends.size)
    routes = (
        ep.Mixing(daily(0.04)),
        ep.ContactMatrix([[1, 4], [2, 1]], per="day", chance=0.02, by="kind"),
        ep.InGroups("home", daily(0.01)),
        ep.Network(daily(0.02)),
        ep.Outside(daily(0.01)),
    )
    disease = ep.Disease(infection={"S": "E"}, infectious="I", states=["S", "I", "E"])
    parts = disease, ep.Transmission(*routes, infectiousness="load"), plugins.Groups("home")

    def outbreak(*log):
        columns = [KIND, js.Column("load", float)]
        model = js.Model(*parts, *log, step=js.days(1), unit="day", columns=columns)
        return js.simulate(model, people, js.days(10), tables={"edges": edges})

    plain, logged = outbreak(), outbreak(ep.InfectionLog(columns=["home", "kind", "load"]))
    assert logged.series.equals(plain.series) and logged.people.equals(plain.people)
    log = dict(list(logged.table("infection_log").groupby("route", observed=True)))
    assert [len(log[r.name]) for r in routes] == plain.series["infections"].sum(
        "time"
    ).values.tolist()
    assert (log.pop("outside")["source"] == 0).all()
    for route, own in log.items():
        assert set((own["source"] - 1) % 4) == {0, 1}
        assert_counts(np.bincount((own["source"] - 1) % 4), [2, 3] if route == "edges" else [1, 3])
        assert (own["home"] == own["source_home"]).all() == (route in ("home", "edges"))
    for kind, contacts in {"a": [1, 4], "b": [2, 1]}.items():
        own = log["contacts"][log["contacts"]["kind"] == kind]
        assert_counts(own["source_kind"].value_counts(sort=False).values, contacts)
    assert stats.kstest(log["mixing"]["source"] / size, "uniform").pvalue > 1e-4


@pytest.mark.slow
def test_a_case_who_dies_within_a_step_is_still_a_source():
    disease = ep.Disease(ep.Transition("I", "dead", daily(2)), infection={"S": "I"}, infectious="I")
    parts = disease, ep.Transmission(ep.InGroups("home", daily(1))), plugins.Groups("home")
    homes = {"home": np.arange(3000) // 6 + 1}
    result = run(homes, *parts, ep.InitialCases(300), ep.InfectionLog(columns="home"), days=30)
    cases = ep.TransmissionTree(result).cases.query("route == 'home'")
    assert len(cases) > 300 and (cases["interval"] > 0).all()
    assert (cases["home"] == cases["source_home"]).all()


@pytest.mark.slow
def test_tracing_cuts_offspring_as_in_a_branching_process():
    """A first case is found at the rate 0.2 of the 0.3 at which it stops. Each whom it has infected
    is then an Exp(0.3) into its own course, and is stopped a day later with the chance 0.8."""
    tests = ep.Testing(daily(0.2), among={"state": "I"}, effects={"infectiousness": 0})
    tracing = ep.ContactTracing(
        {"testing": "active"}, 0.8, delay=js.days(1), lasts=js.days(999), backward=False
    )
    parts = ep.SIR(daily(0.1)), ep.Transmission(ep.Mixing(daily(0.15))), ep.InitialCases(10_000)
    result = run(1_000_000, *parts, tests, tracing, days=45, step=0.25)
    offspring = ep.TransmissionTree(result).cases.groupby("generation")["offspring"]
    untraced = 0.15 / 0.3 * 0.985  # the share who are susceptible
    assert_mean(offspring.get_group(0), untraced)
    assert_mean(offspring.get_group(1), untraced * (1 - 0.8 * 2 / 3 * np.exp(-0.3) / 2))


@pytest.mark.slow
def test_tracing_finds_each_settings_share_of_contacts_after_its_delay():
    row = np.arange(9000)
    people = {"state": (row % 3 == 0) * 1, "home": np.where(row % 3 < 2, row // 3 + 1, 0)}
    edges = {"source": row[2::3] + 1, "target": row[::3] + 1}
    routes = ep.InGroups("home", daily(0)), ep.Network(daily(0), directed=True)
    tracing = ep.ContactTracing(
        {"state": "R"}, {"home": 0.9, "edges": 0.4}, delay=js.days(2), lasts=js.days(14)
    )
    parts = ep.SIR(js.days(1.5)), ep.Transmission(*routes), plugins.Groups("home"), tracing
    found = run(people, *parts, days=5, tables={"edges": edges}).people
    held = (found["tracing"] == "active").to_numpy()
    assert not held[::3].any() and (found["tracing_since"][held] == 3.5).all()
    assert_mean(held[1::3], 0.9)
    assert_mean(held[2::3], 0.4)


@given(st.lists(st.tuples(st.integers(1, 5), st.integers(0, 5)), max_size=12))
def test_a_parent_is_the_sources_latest_infection(pairs):
    log = pd.DataFrame(pairs, columns=["person", "source"], dtype=int).assign(
        time=range(len(pairs))
    )
    tree = ep.TransmissionTree(log, unit="week")
    for row, case in tree.cases.iterrows():
        parent = max((k for k in range(row) if pairs[k][0] == case["source"]), default=-1)
        assert case["parent"] == parent and (parent < 0 or case["interval"] == 7 * (row - parent))
        assert case["generation"] == (parent >= 0 and tree.cases["generation"][parent] + 1)
    assert tree.reproduction_number(js.weeks(2))["cases"].sum() == len(pairs)


def test_a_log_of_several_runs_or_without_its_unit_is_refused():
    log = pd.DataFrame({"time": [0, 1], "person": [1, 2], "source": [0, 1]})
    with pytest.raises(InputError, match="unit="):
        ep.TransmissionTree(log)
    with pytest.raises(InputError, match="several runs"):
        ep.TransmissionTree(log.assign(seed=[1, 2]), unit="day")


def test_periods_of_months_are_the_calendars():
    dates = pd.to_datetime(["2020-01-01", "2020-01-31 23:00", "2020-03-01"], format="ISO8601")
    tree = ep.TransmissionTree({"time": dates, "person": [1, 2, 3], "source": [0, 1, 1]})
    found = tree.reproduction_number(js.months(1))
    assert found["cases"].values.tolist() == [2, 0, 1] and (found["time"].dt.day == 1).all()
