"""State-transition models, and the values of their runs."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

import jaxsim as js
from jaxsim import economics as ec
from jaxsim import years
from tests.arguments.modes import Change, Mode, run
from tests.economics.making import YEAR, model

PACKAGES = ("jaxsim.economics",)
RECORDS = ()

MOVES = {"well": {"ill": 0.3, "dead": 0.1}, "ill": {"well": 0.1, "dead": 0.3}}
COURSE = ec.StateTransitions(MOVES, cycle=YEAR)
BY_SEX = {"sex": {"male": 10, "female": 30}}
USUAL = ec.StateCost("prevalence", {"ill": 5}), ec.Utility("prevalence", 0.5)


@functools.cache
def runs():
    return js.simulate(model(ec.Cohort(COURSE, BY_SEX, by="sex")), 0, years(5))


def valued(value):
    valuation = ec.Valuation(value, strategies="drug", discount_costs=0.1, discount_effects=0.1)
    return lambda: valuation.of(runs()).data


def value(kind, base, **changes):
    usual = {"scenario": "drug", "name": "another"}
    usual |= {} if kind is ec.OneOffCost else {"start": years(2), "end": years(2)}
    return Mode(kind, "plain", valued, base, usual | changes)


def totals(*amounts):
    return xr.DataArray(np.array(amounts, float), {"scenario": ["a", "b"]})


def decided(evaluation):
    return lambda: [evaluation.outcomes(), evaluation.data.attrs.get("willingness")]


MODES = [
    Mode(
        ec.StateTransitions,
        "plain",
        lambda course: run(model(course), 300, years(4)),
        {"transitions": MOVES, "cycle": YEAR},
        {
            "transitions": MOVES | {"ill": {"dead": 0.5}},
            "cycle": years(2),
            "states": ["ill", "well", "dead"],
            "initial": "ill",
            "fatal": Change([], {"transitions": MOVES | {"dead": {}}}),
            "given_survival": True,
            "age": 40,
            "name": "flu",
        },
    ),
    Mode(
        ec.Cohort,
        "plain",
        lambda cohort: run(model(cohort), 0, years(4)),
        {"transitions": COURSE, "population": BY_SEX},
        {
            "transitions": ec.StateTransitions(MOVES, cycle=YEAR, initial="ill"),
            "population": pd.DataFrame({"sex": ["male", "female"], "people": [7.0, 9.0]}),
            "by": "sex",
        },
    ),
    value(
        ec.StateCost, {"output": "prevalence", "each": 5}, output="population", each=6, per="month"
    ),
    value(ec.EventCost, {"output": "entries", "each": 5}, output="transitions", each=6),
    value(ec.OneOffCost, {"amount": 5}, amount=6, output="prevalence", at=years(2)),
    *(
        value(
            kind,
            {"output": "entries", "weights": 0.5, "lasts": YEAR},
            output="transitions",
            weights=0.4,
            lasts=years(2),
        )
        for kind in (ec.Utility, ec.Disability)
    ),
    value(
        ec.YearsLost,
        {"output": "entries", "life_expectancy": 20, "share": 0.5},
        output="transitions",
        life_expectancy=30,
        share={"dead": 1},
    ),
    Mode(
        ec.Valuation,
        "plain",
        lambda valuation: lambda: [decided(own := valuation.of(runs()))(), own.data],
        {"values": USUAL},
        {
            "values": USUAL[:1],
            "discount_costs": 0.1,
            "discount_effects": 0.1,
            "half_cycle": False,
            "strategies": "drug",
            "by": "sex",
            "per_person": True,
            "willingness": 100,
        },
    ),
    Mode(
        ec.Evaluation,
        "plain",
        decided,
        {"cost": totals(1, 2), "qalys": totals(3, 4)},
        {"cost": totals(1, 3), "qalys": totals(3, 5), "dalys": totals(2, 1), "willingness": 100},
    ),
]
