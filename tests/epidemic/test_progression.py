"""Dwell times, competing exits and branches."""

import numpy as np
import pytest
from scipy import integrate, stats

import jaxsim as js
from jaxsim import core, epidemic
from jaxsim.epidemic import (
    SIR,
    ContactMatrix,
    Disease,
    InGroups,
    InitialCases,
    InRegions,
    Mixing,
    Policy,
    Transition,
    Transmission,
    Treatment,
)
from jaxsim.plugins import AgeGroups, EventLog, Properties
from tests.epidemic.exact import assert_counts
from tests.support import assert_follows, assert_share

RATE = js.Rate(0.2, per="day")


@pytest.mark.slow
def test_a_graph_with_competing_exits_and_branches():
    severe = js.Lookup(risk={"low": 0.1, "high": 0.4})
    disease = Disease(
        Transition(
            "E", {"mild": "rest", "severe": severe, "R": 0.2}, js.LogNormal(js.days(3), js.days(2))
        ),
        Transition("mild", "R", js.Quantiles([js.days(1), js.days(2), js.days(6)], [0, 0.5, 1])),
        Transition("severe", "R", js.Gamma(4, js.days(8))),
        Transition(
            "severe",
            "dead",
            js.Weibull(1.5, js.days(12)),
            multiplier=js.Lookup([1, 2], risk=["low", "high"]),
        ),
        infection={"S": "E"},
        infectious=["mild", "severe"],
    )
    risk = Properties(js.Column("risk", labels=("low", "high")), shares={"risk": [0.5, 0.5]})
    log = EventLog("moves", core.Changed, match={"name": "state"}, columns=["risk"])
    model = js.Model(disease, risk, log, InitialCases(share=1), step=js.days(7), unit="day")
    result = js.simulate(model, 40_000, until="idle")
    moves = result.table("moves")
    moves["dwell"] = moves.groupby("person")["time"].diff()
    sigma = np.sqrt(np.log(13 / 9))
    assert_follows(
        moves.query("old == 'E'")["dwell"],
        stats.lognorm(sigma, scale=3 * np.exp(-(sigma**2) / 2)).cdf,
    )
    assert_follows(
        moves.query("old == 'mild'")["dwell"], lambda t: np.interp(t, [1, 2, 6], [0, 0.5, 1])
    )
    recovery = stats.gamma(4, scale=2)
    for label, share, multiplier in (("low", 0.1, 1), ("high", 0.4, 2)):
        own = moves[moves["risk"] == label]
        branches = own.query("old == 'E'")["new"].value_counts()
        assert_counts(branches[["mild", "severe", "R"]], [0.8 - share, share, 0.2])
        death = stats.weibull_min(1.5, scale=12 / multiplier ** (1 / 1.5))
        exits = own.query("old == 'severe'")
        assert_share(
            exits["new"] == "dead",
            integrate.quad(lambda t, d=death: d.pdf(t) * recovery.sf(t), 0, 200)[0],
        )
        assert_follows(exits["dwell"], lambda t, d=death: 1 - d.sf(t) * recovery.sf(t))
    people, series = result.people, result.series
    assert (people["death"].notna() == (people["state"] == "dead")).all()
    assert (series["prevalence"].sum("state") == series["population"]).all()
    assert (
        series["entries"].sum("time").values.tolist()
        == moves["new"].value_counts(sort=False).tolist()
    )


def graph(*transitions, **options):
    return Disease(*transitions, **{"infection": {"S": "I"}, "infectious": "I", **options})


def model(*parts, **options):
    return js.Model(*parts, step=js.days(1), **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SIR(0.2), "could be rates or probabilities"),
        (lambda: Mixing(0.4), "could be rates or probabilities"),
        (lambda: graph(Transition("Inf", "R", RATE)), "nothing leads to"),
        (lambda: graph(infectious="X"), "no value 'X'"),
        (lambda: graph(infectious="S"), "susceptible and infectious at once"),
        (lambda: graph(Transition("i", "R", RATE)), "apart from letter case"),
        (lambda: graph(Transition("I", "dead", RATE), Transition("dead", "S", RATE)), "is fatal"),
        (lambda: graph(Transition("I", "R", RATE), Transition("I", "R", RATE)), "two transitions"),
        (lambda: Transition("I", {"R": 0.5, "dead": 0.4}, RATE), "add up to 0.9"),
        (lambda: Transition("I", "R", js.days(5), multiplier=2), "fixed time"),
        (lambda: model(Transmission(Mixing(RATE))), "no Disease named 'state'"),
        (lambda: model(SIR(RATE), Transmission(Mixing(RATE)), whole_steps=True), "exact times"),
        (lambda: Transmission(Mixing(RATE), Mixing(RATE)), "a name of its own"),
        (lambda: model(SIR(RATE), Transmission(InGroups("home", RATE))), "no Groups named 'home'"),
        (lambda: model(SIR(RATE), Transmission(Mixing(RATE, scale="masks"))), "no Globals"),
        (lambda: InRegions(RATE, travel=[[1, 1], [0, 1]]), "does not add up to 1"),
        (
            lambda: model(
                SIR(RATE),
                AgeGroups([0, 9]),
                Transmission(ContactMatrix([[1]], per="day", chance=1)),
            ),
            "0-8, 9+",
        ),
        (
            lambda: model(
                SIR(RATE),
                Transmission(Mixing(RATE)),
                Policy("p", start=js.days(1), scales={"mixin": 0}),
            ),
            "meant 'mixing'",
        ),
        (lambda: Policy("p", start="soon"), "is not a moment"),
        (
            lambda: model(
                SIR(RATE), Policy("p", start=js.Threshold("prevalence", state="X", at_least=1))
            ),
            "no label 'X'",
        ),
        (
            lambda: model(SIR(RATE), Treatment(among={"state": "I"}, effects={"I->r": 2})),
            "meant 'I->R'",
        ),
        (
            lambda: model(SIR(js.days(5)), Treatment(among={"state": "I"}, effects={"I->R": 2})),
            "fixed time",
        ),
        (
            lambda: model(SIR(RATE), epidemic.Testing(RATE, resource="kits")),
            "no Resource named 'kits'",
        ),
        (lambda: model(SIR(RATE), epidemic.Testing(RATE, during="campaign")), "watches 'campaign'"),
        (
            lambda: js.simulate(model(SIR(RATE), AgeGroups([0])), 10, js.days(1)),
            "no column 'birth' or 'age'",
        ),
    ],
)
def test_what_could_silently_do_nothing_is_refused(make, message):
    with pytest.raises(js.InputError, match=message.replace("+", r"\+")):
        make()
