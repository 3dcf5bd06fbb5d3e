"""What could never apply is refused or warned of, and each message's advice works when followed."""

import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim import Threshold, days
from jaxsim import epidemic as ep
from jaxsim.core._run.segments import Course
from jaxsim.plugins import Globals, Groups, Regions, Resource
from tests.epidemic.running import daily
from tests.support import advice_test

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RATE, SIZE = daily(0.2), 5000
SIR = ep.SIR(RATE), ep.Transmission(ep.Mixing(RATE))
RISK = js.Column("risk", labels=("low", "high"), default="low")
LEVEL = js.Column("level", labels=("low", "high"), default="low")
MANY, FEW = (Threshold("prevalence", state="I", **b) for b in ({"at_least": 50}, {"below": 10}))
TOTAL = Threshold("infections", at_least=50)
BY_RISK = js.Lookup(risk={"low": 1, "high": 2})


def check(*parts, people=SIZE, until=None, tables=None, start=0, base=SIR):
    """All that `simulate` does before it compiles."""
    model = js.Model(*base, *parts, step=days(1), unit="day", columns=[RISK])
    course = Course.of(model, days(100), None, until)
    course.foresee(people, tables, start)
    course.setup(people, tables, start, 0)


def alone(*parts, **options):
    check(*parts, base=(), **options)


def spread(*routes, beside=(), people=SIZE, tables=None, **factors):
    alone(SIR[0], ep.Transmission(*routes, **factors), *beside, people=people, tables=tables)


def policy(**given):
    check(ep.Policy("lockdown", **{"start": MANY, "scales": {"mixing": 0.1}} | given))


def graph(*transitions, **given):
    return ep.Disease(*transitions, **{"infection": {"S": "I"}, "infectious": "I"} | given)


FATAL = graph(ep.Transition("I", {"R": 0.6, "dead": 0.4}, RATE))


def until(output, **given):
    alone(FATAL, SIR[1], until=Threshold(output, **given))


def care(kind, *beside, base=SIR, **given):
    first = {ep.Vaccination: [0.9], ep.Testing: [RATE], ep.Treatment: []}[kind]
    check(kind(*first, **given), *beside, base=base)


def edges(source, target, **given):
    spread(ep.Network(RATE, **given), tables={"edges": {"source": source, "target": target}})


def dwell(bounds):
    ep.Transition("I", "R", js.Rate([0, 0.3], per="day", duration=bounds))


def named(kind, **given):
    alone(ep.SIR(RATE, name="flu"), kind(5, **given))


def numbered(matrix):
    spread(ep.InRegions(RATE, travel=matrix), beside=[Regions([1, 0], shares=[0.5, 0.5])])


ILL, SEASONS = {"state": "I"}, js.Rate([0.4, 0.2], per="day", year=[2020, 2020.5])
TRAVEL = pd.DataFrame([[0.9, 0.1], [0.3, 0.7]])

# What is called, the faulty arguments, the text expected, and the arguments with its advice taken.
REFUSED = [
    (policy, {"end": Threshold("infections", below=10)}, "running total", {"end": FEW}),
    (policy, {"start": Threshold("infections", below=10)}, "'prevalence'", {"start": FEW}),
    (
        policy,
        {"start": TOTAL, "lasts": days(9), "repeats": True},
        "Leave out `repeats`",
        {"start": TOTAL, "lasts": days(9)},
    ),
    (policy, {"start": Threshold("infections", at_least=5001)}, "at most 5,000", {"start": TOTAL}),
    (
        policy,
        {"start": days(1), "end": Threshold("prevalence", **ILL, below=1e6)},
        "always hold",
        {"end": FEW},
    ),
    (policy, {"end": Threshold("prevalence", **ILL, below=0)}, "below=1", {"end": FEW}),
    (policy, {"start": Threshold("prevalence", **ILL, at_least=0.01)}, "a share", {"start": MANY}),
    (policy, {"start": Threshold("prevalence", at_least=50)}, "state='I'", {"start": MANY}),
    (policy, {"start": Threshold("population", below=9)}, "adds or removes", {"start": MANY}),
    (
        policy,
        {"start": days(30), "end": days(14)},
        "give `lasts`",
        {"start": days(30), "lasts": days(14)},
    ),
    (policy, {"start": js.Date(-9), "lasts": days(5)}, "before the run", {"start": js.Date(-9)}),
    (policy, {"repeats": "no"}, "Give True or False", {"repeats": False}),
    (
        lambda **given: until("infections", **given),
        {"below": 1},
        "running total",
        {"at_least": 1},
    ),
    (
        until,
        {"output": "prevalence", "state": "dead", "at_least": 5},
        "'disease_deaths'",
        {"output": "disease_deaths", "at_least": 5},
    ),
    (
        until,
        {"output": "disease_deaths", "at_least": 1e4},
        "never hold",
        {"output": "disease_deaths", "at_least": 5000},
    ),
    (
        lambda **given: care(ep.Vaccination, Resource("doses", 9), **given),
        {"priority": "risk"},
        "Name a Resource",
        {"priority": "risk", "resource": "doses"},
    ),
    (
        lambda **given: care(ep.Vaccination, Resource("doses", 9), resource="doses", **given),
        {"priority": 2},
        "Give a Lookup",
        {"priority": BY_RISK},
    ),
    (
        lambda **given: care(ep.Vaccination, **given),
        {"at": MANY},
        "as `start`",
        {"at": None, "start": MANY},
    ),
    (
        lambda **given: care(ep.Vaccination, Globals(uptake=0.5), during="uptake", **given),
        {},
        "Give `after` as a Rate",
        {"after": RATE},
    ),
    (
        lambda **given: care(ep.Vaccination, **given),
        {"among": {"state": "R"}},
        "acts only in S",
        {"among": {"state": ["R", "S"]}},
    ),
    (
        lambda **given: care(ep.Vaccination, **given),
        {"base": SIR[:1]},
        "Add a Transmission",
        {"base": SIR},
    ),
    (
        lambda **given: care(ep.Treatment, effects={"I->R": 2}, **given),
        {"among": {"state": "S"}},
        "Add such a state to `among`",
        {"among": {"state": ["S", "I"]}},
    ),
    (
        lambda **given: care(ep.Treatment, among=ILL, **given),
        {"effects": {"I-R": 2}},
        "meant 'I->R'",
        {"effects": {"I->R": 2}},
    ),
    (
        lambda **given: care(ep.Treatment, effects={}, base=[FATAL], **given),
        {"among": {"state": "dead"}},
        "only the dead",
        {"among": ILL},
    ),
    (
        lambda **given: care(ep.Testing, among={"state": "R"}, sensitivity=0.8, **given),
        {},
        "as `detects`",
        {"detects": "R"},
    ),
    (
        lambda **given: care(ep.Testing, specificity=0.9, **given),
        {"among": ILL},
        "Widen `among`",
        {"among": {"state": ["S", "I"]}},
    ),
    (
        lambda **given: check(ep.Testing(days(0), among=ILL, sensitivity=0.7, **given)),
        {},
        "repeats=False",
        {"repeats": False},
    ),
    (
        lambda status: check(ep.Vaccination(0.9), people={"vaccination": [status]}),
        {"status": "waiting"},
        "Write 'no'",
        {"status": "no"},
    ),
    (
        lambda **given: spread(ep.Mixing(RATE), **given),
        {"susceptibility": "risk"},
        "a Lookup with a number for each label",
        {"susceptibility": BY_RISK},
    ),
    (
        lambda **given: spread(ep.Mixing(RATE), **given),
        {"susceptibility": np.array([1, 2])},
        "give a table with labels",
        {"susceptibility": BY_RISK},
    ),
    (
        lambda **given: spread(ep.Outside(RATE), **given),
        {"infectiousness": 0.5},
        "Scale `susceptibility`",
        {"susceptibility": 0.5},
    ),
    (
        lambda scale: spread(ep.Mixing(RATE, scale=scale), beside=[Globals(LEVEL, x=2)]),
        {"scale": "level"},
        "a number or a flag",
        {"scale": "x"},
    ),
    (
        lambda **given: spread(ep.InGroups("home", RATE), beside=[Groups("home")], **given),
        {},
        "a column 'home'",
        {"people": {"home": [1, 1]}},
    ),
    (numbered, {"matrix": TRAVEL}, "rename_axis('from')", {"matrix": TRAVEL.rename_axis("from")}),
    (
        lambda to: ep.Transition("I", to, RATE),
        {"to": {"dead": 0.3}},
        "the others go to",
        {"to": {"dead": 0.3, "R": "rest"}},
    ),
    (
        lambda to: ep.Transition("I", to, RATE),
        {"to": {"dead": BY_RISK}},
        "the others go to",
        {"to": {"dead": BY_RISK, "R": "rest"}},
    ),
    (
        lambda **given: graph(ep.Transition("V", "S", RATE), **given),
        {},
        "`states`, S first",
        {"states": np.array(["S", "I", "V"])},
    ),
    (lambda **g: named(ep.InitialCases, **g), {}, "disease='flu'", {"disease": "flu"}),
    (lambda **g: check(ep.InitialCases(**g)), {"cases": 0.01}, "share=0.01", {"share": 0.01}),
    (lambda **g: check(ep.InitialCases(**g)), {"share": 1e-5}, "Give `cases`", {"cases": 1}),
    (lambda **g: check(ep.InitialCases(share=0.1, **g)), {"among": ILL}, "give `state`", ILL),
    (lambda **g: check(ep.InitialCases(5, **g)), {"state": "S"}, "leave it out", {}),
    (
        lambda **given: check(ep.ImportedCases(5, end=days(9), **given)),
        {},
        "Give `every`",
        {"every": days(1)},
    ),
    (
        lambda **given: check(ep.ImportedCases(5, at=days(20), every=days(1), **given)),
        {"end": days(9)},
        "Give a later `end`",
        {"end": days(29)},
    ),
    (
        lambda **given: check(ep.ImportedCases(5, at=js.Date(3)), **given),
        {"start": 50},
        "the run's `start`",
        {"start": 0},
    ),
    (
        lambda disease: alone(disease, ep.InitialCases(5)),
        {"disease": ep.Compartments(SIR[0], RATE, {"S": 9})},
        "Give the Disease itself",
        {"disease": SIR[0]},
    ),
]
WARNED = [
    (policy, {"start": js.Date(2025)}, "the run ends at day 100", {"start": js.Date(25)}),
    (policy, {"repeats": True}, "Give `end` or `lasts`", {"repeats": True, "lasts": days(9)}),
    (policy, {"start": Threshold("prevalence", **ILL, at_least=0)}, "days(0)", {"start": days(0)}),
    (policy, {"end": Threshold("prevalence", **ILL, below=0.01)}, "a share", {"end": FEW}),
    (
        policy,
        {"end": Threshold("prevalence", **ILL, below=200)},
        "Swap",
        {
            "start": Threshold("prevalence", **ILL, at_least=200),
            "end": Threshold("prevalence", **ILL, below=50),
        },
    ),
    (lambda **g: care(ep.Vaccination, **g), {"start": days(101)}, "run ends", {"start": days(99)}),
    (lambda **g: care(ep.Vaccination, repeats=True, **g), {}, "`lasts`", {"lasts": days(9)}),
    (
        lambda x: care(ep.Treatment, among=ILL, effects={"I->dead": x}, base=[FATAL]),
        {"x": 3},
        "share to 1.2",
        {"x": 2.5},
    ),
    (
        lambda **given: spread(ep.Mixing(RATE), **given),
        {"susceptibility": [0.5, 1, 3]},
        "give the product",
        {"susceptibility": 1.5},
    ),
    (
        lambda rate, x: spread(ep.Mixing(daily(rate)), infectiousness=x),
        {"rate": 40, "x": 1e-7},
        "in the routes' rates",
        {"rate": 4e-6, "x": 1},
    ),
    (lambda **g: edges([1, 2], [2, 1], **g), {}, "directed=True", {"directed": True}),
    (dwell, {"bounds": [0, 3]}, "duration=[days(0), days(3)", {"bounds": [days(0), days(3)]}),
    (
        lambda exits: graph(*(ep.Transition("I", to, days(n)) for to, n in exits)),
        {"exits": [("R", 5), ("dead", 7)]},
        "branch",
        {"exits": [({"R": 0.9, "dead": 0.1}, 5)]},
    ),
]


test_the_advice_works = advice_test(REFUSED, WARNED)


def test_a_total_can_pass_the_population_where_people_are_infected_again():
    again = ep.SIRS(RATE, RATE), SIR[1]
    check(until=Threshold("infections", at_least=2 * SIZE), base=again)
    with pytest.raises(js.InputError, match="never hold"):
        check(until=Threshold("infections", at_least=2 * SIZE))


def test_a_share_is_a_bound_for_counts_that_are_shares():
    shares = ep.Compartments(SIR[0], RATE, {"S": 0.99, "I": 0.01})
    alone(shares, people=0, until=Threshold("prevalence", **ILL, at_least=0.05))
    with pytest.raises(js.InputError, match="at most 1 "):
        alone(shares, people=0, until=Threshold("prevalence", **ILL, at_least=50))
