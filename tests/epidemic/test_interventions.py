"""Vaccination, testing, treatment and policies, each where its effect has a closed form."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim import core, epidemic
from jaxsim.epidemic import (
    SIR,
    Disease,
    InitialCases,
    Mixing,
    Outside,
    Policy,
    Transition,
    Transmission,
    Treatment,
    Vaccination,
)
from jaxsim.plugins import EventLog, Globals, Properties, PropertyChanged, Regions, Resource, Supply
from tests.epidemic.exact import assert_mean, final_sizes
from tests.epidemic.running import daily, run
from tests.support import assert_follows, assert_share

pytestmark = pytest.mark.slow
RECOVERY = js.Rate(0.2, per="day")


def outbreak(*parts, beta=0.6, seeds=8, step=1.0):
    base = SIR(RECOVERY), Transmission(Mixing(daily(beta))), InitialCases(share=0.001)
    return [run(200_000, *base, *parts, seed=seed, step=step).people for seed in range(seeds)]


@pytest.mark.parametrize(
    ("efficacy", "takes"), [(0.6, 1.0), (1.0, 0.6)], ids=["leaky", "all or nothing"]
)
def test_a_vaccine_gives_the_final_size_of_its_kind(efficacy, takes):
    runs = outbreak(Vaccination(efficacy, takes=takes, coverage=0.7))
    shares = np.array([1 - 0.7 * takes, 0.7 * takes])
    exact = final_sizes(3 * np.outer([1, 1 - efficacy], shares)) @ shares
    assert_mean([(people["state"] != "S").mean() for people in runs], exact)
    assert_share(runs[0]["vaccination"] == "declined", 0.3)


def test_a_vaccine_acts_from_its_delay_until_it_wanes_within_one_step():
    vaccine = Vaccination(0.75, start=js.days(1), delay=js.days(1.5), lasts=js.days(4))
    people = run(
        60_000, SIR(js.days(99)), Transmission(Outside(daily(0.1))), vaccine, days=10, step=10
    ).people
    dates = people["state_since"].where(people["state"] == "I", np.inf)
    for day, exposure in {2.5: 0.25, 4.5: 0.3, 6.5: 0.35, 10: 0.7}.items():
        assert_share(dates <= day, 1 - np.exp(-exposure))


def test_doses_go_by_region_and_priority_and_are_never_overdrawn():
    parts = (
        SIR(RECOVERY),
        Transmission(Outside(daily(0))),
        Regions(["north", "south"]),
        Properties(js.Column("risk", labels=("low", "high"))),
        Resource("doses", 0, by="region"),
        Supply(
            "doses", {"south": 100, "north": 300}, at=js.days(2), every=js.days(1), end=js.days(4)
        ),
        Vaccination(0.9, resource="doses", priority=js.Lookup(risk={"high": 1, "low": 2})),
    )
    start = {
        "region": np.repeat(["north", "south"], 2000),
        "risk": ["low", "low", "low", "high"] * 1000,
    }
    result = run(start, *parts, days=8)
    people = result.people.assign(done=lambda people: people["vaccination"] == "active")
    assert people.groupby(["region", "risk"], observed=True)["done"].sum().tolist() == [
        400,
        500,
        0,
        300,
    ]
    assert result.series["vaccination_given"].values.tolist() == [0, 0, 0, 400, 400, 400, 0, 0, 0]
    assert (result.series["doses_free"] == 0).all() and (people["doses"] == people["done"]).all()
    assert_follows(people.query("done & risk == 'low'").index / 2000, "uniform")


def test_testing_and_isolation_shorten_the_infectious_time():
    tests = epidemic.Testing(
        daily(0.25), among={"state": "I"}, sensitivity=0.8, effects={"infectiousness": 0.25}
    )
    runs = outbreak(tests)
    # Found at the rate 0.2: half of the five days come before that, and half after.
    assert_mean(
        [(people["state"] != "S").mean() for people in runs],
        final_sizes(0.6 * (2.5 + 2.5 * 0.25))[0],
    )


def test_results_come_after_the_delay_with_the_right_errors():
    tests = epidemic.Testing(
        js.days(1), sensitivity=0.7, specificity=0.95, delay=js.days(1.5), repeats=False
    )
    result = run({"state": [0, 1] * 20_000}, SIR(js.days(2)), tests, days=4)
    positive = (result.people["testing"] == "active").to_numpy().reshape(-1, 2)
    assert_share(positive[:, 0], 0.05)
    assert_share(positive[:, 1], 0.7)  # by their state when tested, though they have recovered
    assert result.series["testing_positive"].values.tolist() == [0, 0, 0, positive.sum(), 0]


def test_treatment_scales_a_hazard_and_a_branch():
    disease = Disease(
        Transition("I", {"severe": 0.4, "R": 0.6}, RECOVERY),
        Transition("severe", "R", RECOVERY),
        Transition("severe", "dead", daily(0.1)),
        infection={"S": "I"},
        infectious="I",
    )
    care = Treatment(
        among={"state": ["I", "severe"]},
        effects={"I->severe": 0.5, "severe->dead": 0.25},
        coverage=0.5,
    )
    people = run({"state": np.ones(200_000, int)}, disease, care).people
    for treated, chance in ((0, 0.4 / 3), (1, 0.2 / 9)):
        assert_share(people["death"].notna()[people["treatment_times"] == treated], chance)
    assert not people["treatment"][people["death"].isna()].isin(["active", "waiting"]).any()


def test_beds_are_conserved_and_go_to_those_who_waited_longest():
    disease = Disease(
        Transition("I", "R", RECOVERY),
        Transition("I", "dead", daily(0.05)),
        infection={"S": "I"},
        infectious="I",
    )
    care = Treatment(among={"state": "I"}, effects={"I->dead": 0.1}, resource="beds")
    log = EventLog("care", core.Changed, match={"name": "treatment"})
    parts = (
        disease,
        Transmission(Outside(daily(0.05))),
        care,
        Resource("beds", 100, durable=True),
        log,
    )
    result = run(5000, *parts, days=400)
    status, free = result.series["treatment_status"], result.series["beds_free"]
    assert (
        (status.sel(treatment="active") + free == 100).all() and free.min() < 30 and free[-1] == 100
    )
    waits = result.table("care").query("old == 'waiting'")
    asked = result.table("care").query("new == 'waiting'").set_index("person")["time"]
    served = waits.query("new == 'given'").assign(asked=lambda rows: asked[rows["person"]].values)
    spans = served.groupby("time")["asked"].agg(["min", "max"]).to_numpy().ravel()
    assert len(served) > 1000 and np.all(np.diff(spans) >= 0)


def test_a_count_switches_a_policy_on_and_off_again():
    cases = {"output": "prevalence", "state": "I"}
    brake = Policy(
        "brake",
        start=js.Threshold(**cases, at_least=2000),
        end=js.Threshold(**cases, below=500),
        repeats=True,
        sets={"contact": 0.2},
    )
    spread = Transmission(Mixing(daily(0.4), scale="contact"))
    series = run(
        100_000, SIR(RECOVERY), spread, InitialCases(100), Globals(contact=1), brake, days=100
    ).series
    infectious, expected = series["prevalence"].sel(state="I").values, [False]
    for count in infectious[:-1]:
        expected.append(bool(count >= (500 if expected[-1] else 2000)))
    assert series["brake"].values.tolist() == expected and np.diff(expected).sum() >= 4
    assert series["contact"].values.tolist() == [0.2 if on else 1 for on in expected]
    assert infectious.max() < 2600


def test_overlapping_policies_hand_a_property_back():
    alert = js.Column("alert", labels=("low", "raised", "high"))
    parts = (
        Globals(alert, alert="low"),
        Policy("long", start=js.days(1.5), end=js.days(6), sets={"alert": "raised"}),
        Policy(
            "short",
            start=js.days(2),
            delay=js.days(0.25),
            lasts=js.days(0.5),
            sets={"alert": "high"},
        ),
        EventLog("alerts", PropertyChanged, match={"name": "alert"}),
    )
    alerts = run(1, *parts, days=8).table("alerts")
    assert alerts[["time", "new"]].values.tolist() == [
        [1.5, "raised"],
        [2.25, "high"],
        [2.75, "raised"],
        [6, "low"],
    ]


def test_a_service_runs_during_a_policy():
    campaign = Policy("campaign", start=js.days(2.5), lasts=js.days(3))
    vaccine = Vaccination(1, after=daily(0.2), during="campaign")
    people = run(
        30_000, SIR(RECOVERY), Transmission(Outside(daily(0))), campaign, vaccine, days=10
    ).people
    dates = people["vaccination_since"][people["vaccination"] == "active"]
    assert_share(people["vaccination"] == "active", 1 - np.exp(-0.6))
    assert_follows(dates - 2.5, lambda days: np.expm1(-0.2 * days) / np.expm1(-0.6))


def test_tests_stop_when_the_kits_run_out_and_contacts_stay_within_a_region():
    risk = Properties(js.Column("risk", labels=("low", "high")), shares={"risk": [0.5, 0.5]})
    contacts = epidemic.ContactMatrix(
        np.ones((2, 2)), per="day", chance=1, by="risk", within="region"
    )
    tests = epidemic.Testing(daily(1), resource="kits", repeats=False)
    parts = (
        SIR(js.days(99)),
        Transmission(contacts),
        Regions(["a", "b"]),
        risk,
        Resource("kits", 300),
    )
    start = {"region": ["a", "b"] * 500, "state": [1, 0] * 10 + [0] * 980}
    result = run(start, *parts, tests, days=30)
    assert result.people["state"].tolist() == ["I", "S"] * 500
    assert result.series["testing_given"].sum() == 300 and result.series["kits_free"][-1] == 0
    assert (result.people["testing"] == "waiting").sum() == 700
