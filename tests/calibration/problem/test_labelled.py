"""Labelled values go by their labels, and a setting that can do nothing says so."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calibration as cal
import jaxsim as js
from calibration import Parameter, Prior, Problem, Target
from calibration._problem.parameter_vector import Space
from calibration._problem.parameters import resolved
from calibration._problem.target_cells import OutputCells
from calibration._problem.target_matrix import Aligned
from jaxsim.io._parameters.paths import Setting
from jaxsim.io._parameters.slots import slot_of
from tests.calibration.problem.test_parameters import SEXES, assert_same, problem, town
from tests.calibration.problem.test_targets import ALL, CLOCK, SERIES, TOTAL, aligned, predicted
from tests.calibration.studies import sir

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS = pd.DataFrame({"sex": SEXES * 2, "time": [1, 1, 2, 2], "n": 1, "own": [2.0, 3, 4, 5]})
OWN = ROWS.set_index(["time", "sex"])["own"]
GENES = ["AA", "Aa", "aa"]


@pytest.mark.parametrize("given", [OWN[::-1], OWN.to_xarray(), ROWS["own"], ROWS["own"][::-1]])
def test_sd_and_size_go_by_label(given):
    options = {"select": {"age": "all"}, "loss": "normal", "sd": given, "size": given}
    found = aligned(ROWS.drop(columns="own"), **options)
    assert found.size.tolist() == found.scatter({}).tolist() == [2, 3, 4, 5]


def test_a_size_may_have_fewer_axes_but_no_gap():
    by_sex, data = pd.Series({"Women": 7, "men": 9}).rename_axis("sex"), ROWS.drop(columns="own")
    assert aligned(data, select={"age": "all"}, size=by_sex).size.tolist() == [9, 7, 9, 7]
    with pytest.raises(js.InputError, match=r"row 0: .*missing"):
        Target("n", data, size=by_sex[:1])


def test_times_may_be_an_index_of_dates_or_lengths_of_time():
    dated = pd.Series([1, 1], pd.date_range("2020-03-08", periods=2))
    assert predicted(dated, select=ALL).tolist() == TOTAL[[8, 9]].tolist()
    assert predicted({"time": pd.to_timedelta([8], "D"), "n": 1}, select=ALL) == TOTAL[8]
    with pytest.raises(js.InputError, match="Give a number"):
        aligned({"n": [SERIES.size], "week": dated.index[:1]})


def test_labels_that_differ_only_in_case_stay_apart():
    def cells(data, **options):
        target = Target("n", data, **options)
        return Aligned(target, [OutputCells({"gene": GENES}, None)], CLOCK).sums[0] @ np.arange(3)

    assert cells(pd.DataFrame({"gene": ["Aa", "aa", "AA"], "n": 1})).tolist() == [1, 2, 0]
    assert cells(1, select={"gene": "Aa"}) == 1
    table = slot_of(xr.DataArray([1, 2, 3], {"gene": GENES}), (), None)
    slot = Setting(**vars(table), keys=(), _words=())
    assert resolved(Parameter("x", select={"gene": "Aa"}), slot).element.tolist() == [-1, 0, -1]


def test_values_and_bounds_go_by_label():
    women_first = pd.Series({"female": 2.0, "male": 1.0})
    fitted = problem(Parameter("rates", high=women_first * 5, by="sex"))
    assert fitted._space.high.tolist() == [5, 10]
    assert_same(fitted.model_at({"rates": women_first}), town(deaths=((1, 2), (6, 8))))
    wide = pd.DataFrame([[0.08, 0.07], [0.06, 0.05]], SEXES[::-1], pd.Index([60, 0], name="age"))
    table = problem(Parameter("rates"))
    for given in (wide, wide.T):
        assert_same(table.model_at({"rates": given}), town(deaths=((5, 6), (7, 8))))
    own = Space([resolved(Parameter("x", high=women_first[::-1] * 5, start=women_first), None)])
    assert (own.high.tolist(), own.vector({"x": women_first[::-1]}).tolist()) == ([10, 5], [2, 1])


def test_new_observations_go_by_label():
    target = Target("population", pd.DataFrame({"time": [1, 2], "n": 1}))
    model = js.Model(*town()._made[0], step=js.days(1), unit="day")
    people = {"age": np.array([30.0]), "sex": ["male"]}
    fitted = Problem(model, Parameter("shape"), target, people=people, duration=js.days(2))
    seen = xr.DataArray([8, 7], {"time": [2, 1]})
    for given in (seen, seen.to_series(), [7, 8]):
        assert fitted.observing({"population": given})._seen[0].tolist() == [7, 8]
    people["age"] += 1
    assert fitted._engine.run.people["age"].tolist() == [30]


def aimed(output="population", data=1, model=None, parameter=None, **options):
    people, target = {"age": [30], "sex": ["male"]}, Target(output, data, **options)
    parameter = parameter or Parameter("shape")
    return Problem(model or town(), parameter, target, people=people, duration=js.days(2))


def named(name):
    return aimed(model=lambda v: town(shape=v.get("shape", 2)), parameter=Parameter(name, 1, 3))


ADVICE = {
    "changes nothing in the model": (named, "shap", "shape"),
    "fit values in place of factors": (
        lambda by: aimed(model=town(home=0), parameter=Parameter("home.rate", by=by)),
        (),
        None,
    ),
    "length of time is days": (
        lambda mean: problem(Parameter("after.mean", 1, 9, prior=Prior("normal", mean=mean, sd=1))),
        120,
        5,
    ),
    "plain number, in the model's unit or in days": (
        lambda high: problem(Parameter("after.mean", high=high)),
        js.days(9),
        9,
    ),
    "Give up to 1": (lambda high: aimed(reporting=Parameter("share", 0, high)), 100, 1),
    "size=100 for per cents": (lambda size: aimed(data=35, per="population", size=size), None, 100),
    "`ages` has no effect": (lambda ages: aimed(ages=ages), "bands", None),
    "Name a column of the data": (
        lambda size: Target("n", ROWS, value="n", size=size),
        [2, 3, 4, 5],
        "own",
    ),
    "Give `size`": (lambda size: Target("n", 1, loss="binomial", size=size), None, 5),
    "Give both, or neither": (lambda loss: Target("n", 1, sd=2, loss=loss), "squared", "normal"),
    "Give `over`, such as days.7": (
        lambda over: aligned({"time": [7, 14], "n": 1}, select=ALL, over=over),
        None,
        js.days(7),
    ),
    "give ages='bands'": (
        lambda ages: aligned({"age": [0, 15], "n": 1}, select={"sex": "all"}, ages=ages),
        None,
        "bands",
    ),
    "Give select=.'sex': 'male'": (
        lambda select: aligned({"age": [0], "n": 1}, select=select),
        None,
        {"sex": "male"},
    ),
    "Give a `start` within": (
        lambda start: problem(Parameter("shape", 3, 5, start=start)),
        None,
        4,
    ),
    "Give log a low": (lambda low: problem(Parameter("shape", low, transform="log")), None, 0),
    "Give each a `name`": (
        lambda name: problem(Parameter("rates", by="age"), Parameter("rates", by="sex", name=name)),
        None,
        "other",
    ),
    "Give them by name": (lambda x: aimed().model_at(x), [3], {"shape": 3}),
}


@pytest.mark.parametrize("message", ADVICE)
def test_advice_works(message):
    make, wrong, advised = ADVICE[message]
    with pytest.raises((js.InputError, UserWarning), match=message):
        make(wrong)
    make(advised)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: cal.fit(p, priors=True), "`priors` has no effect"),
        (lambda p: cal.fit(p, runs=50), "`runs` has no effect"),
        (lambda p: cal.gradient(p, runs=50), "`runs` has no effect"),
        (lambda p: cal.gradient(p, step=0.3), "`step` is only"),
        (lambda p: cal.sensitivity(p, runs=50), "`runs` has no effect"),
        (lambda p: cal.validate(xr.Dataset(), Target("n", 1), runs=5), "no effect"),
        (lambda p: p.loss(seeds=[0.5]), "whole number"),
        (lambda p: cal.fit("problem"), r"fit\(problem=\)"),
        (lambda p: cal.validate(p), r"validate\(source=\)"),
        (lambda p: cal.scale_iteratively(len, {"a": [1]}), r"targets="),
    ],
)
def test_a_setting_that_does_nothing_is_told(call, message):
    rate, target = Parameter("Compartments.rate"), Target("infections", 1)
    with pytest.raises((js.InputError, UserWarning), match=message):
        call(Problem(sir(), rate, target, duration=js.days(1)))
