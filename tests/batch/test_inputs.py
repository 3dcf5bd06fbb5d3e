"""Labelled and odd draws, scenarios and seeds."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import batch
from jaxsim.batch._parameter_draws import ParameterDraws
from jaxsim.batch._run import designed
from jaxsim.batch._scenarios import changed
from tests.batch.making import PEOPLE, YEARLY, assert_same, vital

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DEATHS = "Mortality.rates"


def test_draws_go_by_their_labels_which_the_result_keeps():
    deaths = pd.Series({"low": 0.02, "High": 0.1})
    draws = {DEATHS: deaths, "Fertility.rates*": pd.Series({"High": 0.0, "low": 1.0})}
    scenarios = {"safer": pd.Series({f"{DEATHS}*": 0.5})}
    found = batch.run(vital(), PEOPLE, **YEARLY, draws=draws, scenarios=scenarios).series
    assert found["draw_index"].values.tolist() == ["low", "High"]
    alone = js.simulate(vital(0.05, 0), PEOPLE, **YEARLY, seed=1)
    assert_same(found.sel(scenario="safer", draw=1, seed=1), alone.series)


@pytest.mark.parametrize(
    ("given", "labels"),
    [
        (pd.DataFrame({"x": [1, 2]}), {}),
        (pd.DataFrame({"x": [1, 2]}, [7, 3]), {"draw_index": [7, 3]}),
        (pd.DataFrame({"x": [1, 2], "set": ["A", "a"]}).set_index("set"), {"draw_set": ["A", "a"]}),
        ({"x": pd.Series([1, 2], [7, 3]), "y": pd.Series([1, 2], [4, 9])}, {"draw_y": [1, 2]}),
        (xr.Dataset({"x": ("draw", [1, 2])}, {"draw": [10, 20]}), {"draw_index": [10, 20]}),
        (xr.Dataset({"x": ("draw", [1, 2]), "fixed": 5}), {"draw_fixed": [5, 5]}),
        (
            xr.Dataset({"x": ("draw", [1, 2]), "y": (("draw", "at"), [[3], [4]])}, {"at": ["N"]}),
            {"draw_y": [[3], [4]], "draw_y_at": ["N"]},
        ),
    ],
)
def test_the_labels_of_draws_are_kept(given, labels):
    kept = {name: own.values.tolist() for name, own in ParameterDraws(given).coordinates().items()}
    assert kept == {"draw_x": [1, 2], **labels}


def test_lengths_of_time_and_dates_are_not_taken_for_numbers():
    waits, dates = np.array([36], "m8[h]").astype("m8[ns]"), np.array(["2020-03-01"], "M8[ns]")
    draws = ParameterDraws({"wait": waits, "on": dates})
    assert draws[0] == {"wait": datetime.timedelta(1.5), "on": datetime.datetime(2020, 3, 1)}
    assert draws.coordinates()["draw_wait"].values.tolist() == [1.5]
    [gamma] = changed((js.Gamma(2, js.days(1)),), [("mean", draws[0]["wait"])], "draws")
    assert gamma._made[0][1] == js.days(1.5)


def test_draws_are_copied():
    draws = ParameterDraws({"x": (values := np.array([1.0, 2.0]))})
    values[:] = 0
    assert draws[1] == {"x": 2}


def checked(model=None, **given):
    """All that is done before anything is compiled."""
    return designed(model or vital(), {"people": PEOPLE, **YEARLY, **given}, in_memory=True)[0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"draws": {"male_share": np.ma.array([0.5, 0.4], mask=[0, 1])}}, "number 1: it is nan"),
        ({"draws": {"male_share": [True, False]}}, "it is True"),
        ({"draws": {"male_share": [True, 0.5]}}, "it is True"),
        ({"draws": {"male_share": pd.to_datetime(["2020-01-01"])}}, "Give a number"),
        ({"draws": {"male_share": (x for x in [0.5])}}, "not a table"),
        ({"draws": xr.Dataset(coords={"draw": [1, 2]})}, "not a table"),
        ({"scenarios": {"a": {"male_share": True}}}, "it is True"),
        ({"seeds": [True, False]}, "whole numbers"),
        ({"seeds": {"first": 1}}, "whole numbers"),
        ({"keep": 3}, "names of tables"),
    ],
)
def test_refused(given, message):
    with pytest.raises(js.InputError, match=message):
        checked(**given)


class Idle(js.core.Component):
    def __init__(self, unused):
        pass


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"seeds": [1, 2, 1]}, "seed 1 is repeated, so there are only 2"),
        ({"model": vital(0), "scenarios": {"a": {f"{DEATHS}*": 2}}}, "multiplies 0"),
        ({"model": vital(0.1, 0.1, Idle(1)), "scenarios": {"a": {"unused": 2}}}, "no use of"),
        ({"scenarios": {"a": [(vital(), js.years(5))]}}, "lasts 1826.25 days, and the baseline"),
        ({"model": [(vital(), js.years(1))], "people": None, "duration": None}, "starts empty"),
    ],
)
def test_what_changes_nothing_or_cannot_be_compared_is_warned_of(given, message):
    with pytest.warns(UserWarning, match=message):
        checked(**given)


def test_a_sweep_through_the_baselines_value_gets_no_warning():
    sweep = {"one": {f"{DEATHS}*": 1}, "same": {"male_share": 0.5112}, "none": ()}
    sweep |= {"rate": {DEATHS: js.Rate(0.05, per="year")}, "near": {DEATHS: 0.05 + 1e-12}}
    assert len(checked(scenarios=sweep).scenarios) == 6
    checked(vital(0), scenarios={"a": {f"{DEATHS}*": 2}}, draws={DEATHS: [0, 0.1]})


def test_a_difference_of_unsigned_counts_does_not_wrap_round():
    axes = ("scenario", "seed")
    counts = {"n": (axes, np.array([[5], [3]], np.uint32)), "ended_by": (axes, [["idle"]] * 2)}
    found = batch.Batch(xr.Dataset(counts, {"scenario": ["baseline", "a"], "seed": [1]}), {})
    assert found.differences()["n"].item() == -2
