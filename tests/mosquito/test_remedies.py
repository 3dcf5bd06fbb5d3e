"""Each message's advice, followed, gives a model that is taken without a word."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim import core
from jaxsim import mosquito as mq
from jaxsim.core._run.segments import check_outlook, check_spans
from jaxsim.core._step.step import bound_to
from tests.mosquito.making import MOVES, daily, larvae, model, ross

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
D = js.days
PEOPLE = mq.HumanSIS(100)
TOWN = ross(adults=100), PEOPLE, mq.Bloodmeal()
LAST = {"retention": D(900)}


def controlled(*controls):
    return (*TOWN, *controls)


def topped(day, **fading):
    return controlled(mq.BedNets({"from_day": {1: 0.8, day: 0.1}}, every=D(365), **fading))


def sprayed(**nets):
    return controlled(mq.BedNets(0.5, **nets), mq.IndoorSpraying(0.5, killed=0.5, indoors=0.7))


def steady(eggs):
    return larvae(), ross(eggs_per_meal=eggs), PEOPLE, mq.Bloodmeal(), mq.Equilibrium(eir=daily(1))


ADVICE = {
    r"Write Rate\(x, per='day'\)": (lambda x: ross(feeding=x), 0.3, daily(0.3)),
    r"give Rate\(1 / 3, per='day'\)": (lambda x: ross(feeding=daily(x)), 3, 1 / 3),
    "give per='year'": (
        lambda per: (PEOPLE, mq.Forcing(eir=js.Rate(50, per=per))),
        "day",
        "year",
    ),
    r"write \{'patch': values\}": (lambda x: ross(daily_survival=x), [1, 0.9], {"patch": [1, 0.9]}),
    "Give plain numbers": (lambda x: ross(incubation_days=x), D(12), 12),
    "name the axis 'day'": (lambda axis: larvae({axis: [1] * 366}), "day_of_year", "day"),
    "use `day_of_year`": (lambda axis: larvae({axis: [1] * 365}), "day", "day_of_year"),
    "transpose it": (lambda x: ross(dispersal=x), np.transpose(MOVES), MOVES),
    "Add Bloodmeal": (lambda x: (ross(), PEOPLE, *x), [], [mq.Bloodmeal()]),
    r"Forcing\(\) to keep": (lambda x: (ross(), PEOPLE, *x), [], [mq.Forcing()]),
    "use Forcing in its place": (lambda x: (PEOPLE, x), mq.Bloodmeal(), mq.Forcing()),
    "Use Bloodmeal": (
        lambda kind: (ross(), PEOPLE, mq.VisitorTrace(5), kind()),
        mq.SimpleBloodmeal,
        mq.Bloodmeal,
    ),
    "correct `species`": (lambda x: (ross(species="a"), mq.BedNets(0.5, species=x)), "A", "a"),
    r"such as at=days\(0\)": (lambda x: controlled(mq.BedNets(0.5, at=x, **LAST)), None, D(0)),
    r"Give `at`": (lambda x: controlled(mq.MassTreatment(0.5, at=x)), None, D(0)),
    "`in_bed`, such as 0.7": (lambda x: sprayed(in_bed=x), 0.85, 0.7),
    "give a coverage such as": (
        lambda x: controlled(mq.BedNets(**x)),
        {"coverage": 0.8, "end": D(365)},
        {"coverage": {"from_day": {1: 0.8, 366: 0}}},
    ),
    "leave out `end`": (
        lambda x: controlled(mq.BedNets(0.5, at=D(0), end=x, **LAST)),
        D(365),
        None,
    ),
    "Give a later `end`": (
        lambda x: controlled(mq.MassTreatment(0.5, at=D(9), every=D(9), end=x)),
        D(5),
        D(50),
    ),
    r"BedNets\(at=\).*Correct the moment": (
        lambda x: controlled(mq.BedNets(0.5, at=x)),
        js.Date(2025),
        js.Date(25),
    ),
    r"MassTreatment\(at=\).*Correct the moment": (
        lambda x: controlled(mq.MassTreatment(0.5, at=x)),
        js.Date(-5),
        js.Date(25),
    ),
    "a day or more apart": (lambda x: controlled(mq.Survey(0.1, every=D(x))), 0.5, 1),
    "Give `retention` or `reach`": (
        lambda x: controlled(mq.BedNets(0.5, every=D(365), reach=x)),
        None,
        1,
    ),
    "below `coverage`": (lambda x: controlled(mq.BedNets(0.5, every=D(9), reach=x)), 0.4, 0.5),
    "let it fall on day 366": (lambda day: topped(day, **LAST), 365, 366),
    "to keep theirs, give `retention`": (lambda x: topped(366, decay=D(99), **x), {}, LAST),
    "Give `decay`": (
        lambda x: controlled(mq.BedNets(0.5, repelled_when_old=0.2, at=D(0), decay=x)),
        None,
        D(99),
    ),
    "cut of 80%, give 0.2": (lambda x: (larvae(), mq.LarvalControl(x)), 80, 0.2),
    "Give their `availability`": (
        lambda x: controlled(mq.VisitorTrace(infectiousness=0.1, **x)),
        {},
        {"availability": 5},
    ),
    "Give both": (
        lambda x: controlled(mq.Travel(time_away=0.1, eir_away=x)),
        None,
        daily(0.1),
    ),
    "Give ages in years": (lambda x: mq.Individuals(biting_by_age={0: 0.3, x: 1}), 1825, 5),
    "by stratum at most": (lambda x: mq.Individuals(prevalence=x), {"day": [0.1] * 999}, 0.1),
    "or only `carrying`": (
        lambda x: mq.HumanMOI(x, carrying=[[5, 5], [5, 5]]),
        10,
        None,
    ),
    "Raise `eggs_per_meal`": (steady, 0.01, 25),
}


@pytest.mark.parametrize(
    "message", [pytest.param(m, marks=[pytest.mark.slow] * ("eggs" in m)) for m in ADVICE]
)
def test_advice_works(message):
    make, wrong, advised = ADVICE[message]

    def ready(value):
        parts = make(value)
        made = model(*(parts if isinstance(parts, tuple) else [parts]), patches=2)
        check_spans([(made, 366)], 0.0)
        check_outlook([(made, 366)], 0, None, 0.0)

    with pytest.raises((js.InputError, UserWarning), match=message):
        ready(wrong)
    ready(advised)


@pytest.mark.parametrize("measure", [mq.r0, mq.vectorial_capacity])
@pytest.mark.parametrize("when", [{"after": D(3)}, {"start": 3}, {"start": -1}])
def test_a_measure_reads_no_day_that_was_not_given(measure, when):
    made = model(ross(adults=9, daily_survival={"day": [0.9, 0.8, 0.7]}), PEOPLE, mq.Bloodmeal())
    with pytest.raises(js.InputError, match=r"daily_survival=\): it has days 1 to 3"):
        measure(made, **when)


@pytest.mark.slow
def test_a_parameter_has_no_value_past_its_last_day(x64):
    made = model(mq.AquaticTrace({"day": [1, 2, 3]}))
    given = made.plugin("aquatic")._emergence
    found = [given.today(bound_to(made, core.init(made, 0, start=day)))[0] for day in (2, 3)]
    np.testing.assert_array_equal(found, [3, np.nan])
