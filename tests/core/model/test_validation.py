"""Mistakes in a model or its inputs are refused before anything compiles."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim.core import Component
from jaxsim.demography import (
    Cohabitation,
    Distribution,
    Fertility,
    GroupInheritance,
    Mortality,
    Moves,
    Preference,
    Unions,
)

MONTH, YEAR = js.months(1), js.years(1)
RATE = js.Rate(0.1, per="year")
PEOPLE = {"age": [30, 31, 2], "sex": ["female", "male", "male"]}


def by(**axes):
    return js.Rate(np.ones([len(labels) for labels in axes.values()]), per="year", **axes)


def model(*components, **options):
    return js.Model(*components, **({"step": MONTH} | options))


def run(*components, duration=YEAR, **options):
    components = components or (Fertility(RATE), Unions())
    people = {
        name: values for name, values in (PEOPLE | options.pop("people", {})).items() if values
    }
    js.simulate(model(*components), people, duration, **options)


def unions(**columns):
    return {"unions": {"wife": [1], "husband": [2], "start": [-3.0], **columns}}


class Labelled(Component):
    def __init__(self):
        self.label = "text"


CASES = [
    (lambda: model(Mortality(by(status=["single"]))), "reads column 'status', which nothing"),
    (lambda: model(Fertility(RATE), Mortality(by(sexx=["male"]))), "If you meant 'sex'"),
    (lambda: model(Mortality(RATE), Mortality(RATE)), "name 'death' is used twice"),
    (lambda: model(Fertility(RATE), columns=[js.Column("sex", float)]), "'sex' differently"),
    (lambda: model(columns=[js.Column("age", float)]), "reserved"),
    (lambda: model(Labelled()), r"attribute \.label: it is not a number"),
    (lambda: model([Mortality(RATE)]), "not a component"),
    (lambda: model(step=1), "no unit"),
    (lambda: model(Unions(), step=YEAR), "longer than a month"),
    (lambda: Mortality(0.01), "rates or probabilities"),
    (lambda: Mortality(by(age=[30, 40])), "no rate from age 0"),
    (lambda: Mortality(by(duration=[0, 1])), "no duration to run on"),
    (lambda: Fertility(by(age=[15, 45])), "give birth at every age"),
    (lambda: Fertility(by(parity=[0, 2])), "no gap"),
    (lambda: Fertility(RATE, min_interval=js.months(9)), "needs rates by age"),
    (lambda: Fertility(js.Rate([9, 0], per="year", age=[15, 45]), min_interval=YEAR), "too high"),
    (lambda: Unions(by(status=["married"])), "polygamy"),
    (lambda: Unions(endogamy=0.9), "needs the number of groups"),
    (lambda: Unions(scoring=Distribution([YEAR, YEAR]), groups=3), "targets for 2 groups"),
    (lambda: Unions(scoring="preference"), "not a scoring"),
    (lambda: Preference(limits=(YEAR, MONTH)), "allow no age gap"),
    (lambda: Distribution(js.years(2.5), js.days(1)), "no yearly bin"),
    (lambda: Cohabitation(1.5), "from 0 to 1"),
    (lambda: Moves(by(group=[1], to=[1])), "moving to itself"),
    (lambda: Moves(by(group=[1])), "needs an axis 'to'"),
    (lambda: GroupInheritance("from_fater"), "If you meant 'from_father'"),
    (lambda: run(Mortality(by(sex=["boys", "girls"]))), "'boys' is unknown. Use male, female"),
    (lambda: run(Mortality(by(sex=["male"]))), "'female' is missing"),
    (lambda: run(duration=js.days(45)), "1.47844 steps long"),
    (lambda: run(duration=None), "length of the run is unclear"),
    (lambda: run(seed=-1), "seed"),
    (lambda: run(capacity={"peple": 5}), "If you meant 'people'"),
    (lambda: run(people={"sex": None}), "no column 'sex'"),
    (lambda: run(people={"age": None}), "no column 'birth' or 'age'"),
    (lambda: run(people={"sex": ["female", "X", "male"]}), "row 1: sex is 'X'"),
    (lambda: run(people={"age": [30, np.nan, 2]}), "row 1: age is nan"),
    (lambda: run(people={"age": [30, 2]}), "shapes"),
    (lambda: run(people={"mothre": [0, 0, 1]}), "If you meant 'mother'"),
    (lambda: run(people={"id": [7, 8, 7]}), "row 2: id 7 is used twice"),
    (lambda: run(people={"mother": [0, 0, 9]}), "row 2: mother is 9, but the people table has no"),
    (lambda: run(people={"mother": [0, 0, 2]}), "row 2: the mother is not female"),
    (lambda: run(people={"father": [3, 0, 0]}), "row 0: the father was not born before"),
    (lambda: run(people={"death": [np.nan, -40, np.nan]}), "row 1: death is before birth"),
    (lambda: run(people={"age": None, "birth": [1950] * 3}), "birth 1950 is after the run starts"),
    (
        lambda: run(people={"status": ["married", "single", "single"]}),
        "row 0: the status 'married'",
    ),
    (lambda: run(tables=unions(wife=[3])), "the wife is missing or of the other sex"),
    (lambda: run(tables=unions(end=[-1.0])), "disagree on whether it is open"),
    (lambda: run(tables=unions(wife=[1, 1], husband=[2, 3], start=[-3, -1])), "polygamy"),
    (lambda: run(tables=unions(), people={"death": [np.nan, -1, np.nan]}), "husband is dead"),
    (lambda: run(tables={"moves": {}}), "no table 'moves'"),
    (
        lambda: js.simulate([(model(Fertility(RATE)), YEAR), (model(Unions()), YEAR)], PEOPLE),
        "segment 2",
    ),
]


@pytest.mark.parametrize(("attempt", "message"), CASES, ids=[message for _, message in CASES])
def test_refused(attempt, message, compilations):
    with pytest.raises(js.InputError, match=message):
        attempt()
    assert set(compilations) <= {"jit(begin_first)"}  # which is compiled while the step is traced
