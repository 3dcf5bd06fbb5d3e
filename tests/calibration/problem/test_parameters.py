import collections
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxsim as js
from calibration import Parameter, Prior, Problem, Target, paths
from calibration._problem.parameter_vector import Space
from calibration._problem.parameters import resolved
from jaxsim import InputError, ncd
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from tests.calibration.studies import daily

SEXES = ["male", "female"]


def town(deaths=((1, 2), (3, 4)), shape=2.0, home=0.1, severe=(0.1, 0.2), wait=3):
    exits = {"R": "rest", "dead": js.Lookup(list(severe), sex=SEXES)}
    disease = ep.Disease(
        ep.Transition("I", exits, js.Gamma(shape, js.days(wait))),
        infection={"S": "I"},
        infectious="I",
    )
    return js.Model(
        dm.Mortality(js.Rate(np.divide(deaths, 100), per="year", sex=SEXES, age=[0, 60])),
        disease,
        ep.Transmission(ep.Mixing(daily(0.3)), ep.Mixing(daily(home), name="home")),
        step=js.days(1),
    )


def problem(*parameters, model=None):
    people = {"age": [30, 40], "sex": SEXES}
    target = Target("population", 1)
    return Problem(model or town(), parameters, target, people=people, duration=js.days(2))


def assert_same(one, other):
    for own, theirs in zip(*map(jax.tree.leaves, (one, other)), strict=True):
        np.testing.assert_allclose(own, theirs)


@pytest.mark.parametrize(
    ("parameter", "value", "expected"),
    [
        (Parameter("home.rate"), 0.5, {"home": 0.5}),
        (Parameter("gamma.SHAPE"), 4, {"shape": 4}),
        (Parameter("Transition.after.mean"), 5, {"wait": 5}),
        (Parameter("to.dead"), [0.3, 0.4], {"severe": (0.3, 0.4)}),
        (Parameter("Mortality.rates"), [[0.05, 0.06], [0.07, 0.08]], {"deaths": ((5, 6), (7, 8))}),
        (Parameter("rates", by="age"), [2, 3], {"deaths": ((2, 6), (6, 12))}),
        (Parameter("rates", by=(), select={"sex": "Women"}), 2, {"deaths": ((1, 2), (6, 8))}),
        (Parameter("rates", select={"age": 60}), [0.1, 0.2], {"deaths": ((1, 10), (3, 20))}),
        (
            Parameter("rates", by="sex"),
            xr.DataArray([2, 1], {"sex": SEXES[::-1]}),
            {"deaths": ((1, 2), (6, 8))},
        ),
    ],
)
def test_a_value_at_a_path_gives_the_model_made_with_it(parameter, value, expected):
    assert_same(problem(parameter).model_at({parameter.name: value}), town(**expected))


def test_every_listed_path_names_one_place_and_survives_pickling():
    model = pickle.loads(pickle.dumps(town()))
    listed = paths(model)
    assert listed.loc["Transmission.home.rate"].tolist() == [0.1, "rate per day"]
    assert_same(problem(*map(Parameter, listed.index), model=model).model_at({}), model)


def test_values_carry_over_to_a_scenario():
    fitted = problem(Parameter("home.rate"))
    assert_same(fitted.model_at({"home.rate": 0.7}, town(shape=5)), town(shape=5, home=0.7))


def test_a_scenarios_own_value_is_not_overwritten():
    with pytest.raises(InputError, match="would be lost"):
        problem(Parameter("home.rate")).model_at({}, town(home=0.05))
    halved = problem(Parameter("home.rate", by=())).model_at({"home.rate": 3}, town(home=0.05))
    assert_same(halved, town(home=0.15))


def test_a_square_table_is_scaled_whole():
    def model(scale):
        contacts = ep.ContactMatrix(
            pd.DataFrame([[1, 2], [3, 4]], SEXES, SEXES) * scale, per="day", by="sex", chance=0.1
        )
        sex = js.Column("sex", labels=tuple(SEXES))
        return js.Model(ep.SIR(daily(1)), ep.Transmission(contacts), step=js.days(1), columns=[sex])

    scaled = problem(Parameter("ContactMatrix.contacts", by=(), name="k"), model=model(1))
    assert_same(scaled.model_at({"k": 10}), model(10))


def test_a_chronic_diseases_table_is_reached_by_its_owner():
    def model(values):
        table = ncd.Tabulated(pd.DataFrame({"age": [30, 60], "rr": values}), fill="previous")
        disease = ncd.ChronicDisease(
            "a", js.Rate(0.1, per="year"), risks=[ncd.RelativeRisk("sex", table)]
        )
        return js.Model(ncd.Lifecourse(), disease, step=js.days(1))

    found = problem(Parameter("RelativeRisk.rr"), model=model([2.0, 3.0]))
    assert_same(found.model_at({"RelativeRisk.rr": [4, 5]}), model([4.0, 5.0]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [Parameter("rate")], "any of .*home.rate"),
        (lambda: [Parameter("Mortality.rate")], "Mortality.rates"),
        (lambda: [Parameter("rates", by="year")], "no axis 'year'"),
        (lambda: [Parameter("rates", select={"age": 50})], "no age '50'"),
        (lambda: [Parameter("home.rate", 0.2, 1)], "start at 0.1"),
        (lambda: [Parameter("home.rate", 1, 0)], "no room"),
        (lambda: [Parameter("shape", transform="logit")], "logit scale"),
        (lambda: [Parameter("shape"), Parameter("shape")], "one name"),
        (lambda: [Parameter("shape"), Parameter("Gamma.shape")], "what another"),
        (lambda: [Parameter("shape", prior=Prior("normal", mean=1))], "mean and sd"),
    ],
)
def test_refused(make, message):
    with pytest.raises(InputError, match=message):
        problem(*make())


def test_arguments_that_changed_after_the_model_was_made_are_refused():
    start = collections.UserDict({"S": 9, "I": 1})  # a plain dict would have been copied
    model = js.Model(ep.Compartments(ep.SIR(daily(1)), daily(1), start), step=js.days(1))
    start["I"] = 5
    with pytest.raises(InputError, match="changed since"):
        Problem(model, Parameter("Compartments.rate"), Target("infections", 1), duration=js.days(1))


SPACE = Space(
    [
        resolved(parameter, None)
        for parameter in (
            Parameter("a", 1, 3),
            Parameter("b", 0.1, 0.9, transform="logit", prior=Prior("beta", a=2, b=3)),
            Parameter("c", prior=Prior("lognormal", median=2, sigma=4)),
            Parameter("d", high=1, prior=Prior("normal", mean=0, sd=2)),
            Parameter("e", prior=Prior("normal", mean=5, sd=2)),
            Parameter("f", prior=Prior("gamma", shape=3, mean=6)),
            Parameter("g", 1, prior=Prior("exponential", mean=2)),
        )
    ]
)


@given(st.lists(st.floats(0.001, 0.999), min_size=7, max_size=7))
def test_the_scales_are_inverses(shares):
    x = SPACE.quantiles(np.array(shares))
    np.testing.assert_allclose(SPACE.natural(SPACE.searched(x)), x, 1e-9, 1e-12)
    np.testing.assert_allclose(SPACE.bounded(SPACE.unbounded(x))[0], x, 1e-9, 1e-12)


def test_the_density_on_the_unbounded_scale_is_the_priors(x64):
    grid = np.linspace(-22, 22, 16_001)
    for k in range(7):
        z = np.outer(grid, np.eye(7)[k])
        x, log_density = SPACE.bounded(z)
        below = np.cumsum(weights := np.exp(log_density)) / weights.sum()
        np.testing.assert_allclose(
            np.interp(0.3, below, x[:, k]), SPACE.quantiles(np.full(7, 0.3))[k], 0.02, 0.02
        )
    np.testing.assert_allclose(jax.jit(SPACE.bounded)(z[8100])[1], log_density[8100])
    assert SPACE.start[5] == pytest.approx(stats.gamma(3, scale=2).median())
