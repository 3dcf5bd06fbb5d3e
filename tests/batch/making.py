"""A small model of each field. Every number is illustrative."""

import numpy as np

import jaxsim as js
from jaxsim import demography, epidemic, mosquito, ncd

PEOPLE = {"age": np.linspace(0, 60, 2000), "sex": np.arange(2000) % 2}
YEARLY = {"duration": js.years(10), "report_every": js.years(1)}


def vital(deaths=0.05, births=0.1, *others):
    return js.Model(
        demography.Mortality(js.Rate(deaths, per="year")),
        demography.Fertility(js.Rate([births, 0], per="year", age=[15, 45])),
        *others,
        step=js.months(1),
    )


def pond(emerging=50.0, survival=0.9):
    return js.Model(
        mosquito.Landscape(2),
        mosquito.AquaticTrace(emerging),
        mosquito.RossMacdonald(daily_survival=survival, incubation_days=2, stochastic=True),
        step=js.days(1),
        unit="day",
    )


def outbreak(contacts=0.4):
    return js.Model(
        epidemic.SIR(js.Rate(0.2, per="day")),
        epidemic.Transmission(epidemic.Mixing(js.Rate(contacts, per="day"))),
        epidemic.InitialCases(10),
        step=js.days(1),
        unit="day",
    )


def chronic():
    counts = ncd.Tabulated(np.ones((2, 10)), sex=["male", "female"], age=range(50, 60))
    risk = ncd.RelativeRisk("sbp", 1.5, form="log_linear", step=20, ideal=110, lag=1)
    return js.Model(
        ncd.Lifecourse((50, 59), sample=32),
        ncd.Population(counts),
        ncd.RiskFactor("sbp", ncd.Normal(130, 15), persistence=0.9),
        ncd.ChronicDisease(
            "chd", js.Rate(0.05, per="year"), risks=[risk], fatality=js.Rate(0.1, per="year")
        ),
        step=js.years(1),
    )


def field(name):
    """The arguments of `batch.run`, but for the seeds."""
    policy = {"less salt": ncd.Change("sbp", add=-20, start=3)}
    return {
        "demography": lambda: {"model": vital(), "people": PEOPLE, "keep": "people", **YEARLY},
        "epidemic": lambda: {"model": outbreak(), "people": 2000, "duration": js.days(80)},
        "mosquito": lambda: {"model": pond(), "duration": js.days(600), "method": "sequence"},
        "ncd": lambda: {"model": chronic(), "people": 1003, "scenarios": policy, **YEARLY},
    }[name]()


def assert_same(found, expected):
    """Whole numbers exactly and reals to rounding, for each variable that is expected."""
    assert expected.data_vars
    for name, own in expected.data_vars.items():
        assert found[name].dims == own.dims
        if own.dtype.kind == "f":
            np.testing.assert_allclose(found[name], own, rtol=1e-6, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], own, err_msg=name)
