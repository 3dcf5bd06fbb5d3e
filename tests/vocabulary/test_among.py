"""What `among` and `by` accept, against Python's own comparisons, and what they refuse."""

import math
import operator

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import days, io, ncd, plugins, years
from jaxsim import epidemic as ep
from jaxsim import mosquito as mq
from jaxsim.core._base.pytree import are_equal
from jaxsim.kit.people import Selection
from tests.vocabulary.test_who_and_when import chronic, epidemic, malaria

SIGNS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
SIGNS |= {"==": operator.eq, "!=": operator.ne}
TESTS = st.lists(
    st.tuples(st.sampled_from(sorted(SIGNS)), st.integers(1, 20)), min_size=1, max_size=4
)
QUICK = settings(max_examples=100, derandomize=True, deadline=None)


def meant(tests, value):
    """Any of the tests, and all of those that leave a value out."""
    wanted = [SIGNS[sign](value, limit) for sign, limit in tests if sign != "!="]
    return any(wanted or [True]) and all(value != limit for sign, limit in tests if sign == "!=")


class Table(dict):
    def __init__(self, column, values):
        super().__init__({column.name: np.asarray(values)})
        self.column = lambda name: column

    def passing(self, test):
        [name] = self
        [passes] = Selection({name: test}, "test").on_columns([self.column(name)]).results(self)
        return passes.tolist()


@QUICK
@given(TESTS, st.sampled_from([("", 1), (" years", 1), (" months", 12)]))
def test_ages_are_in_completed_units(tests, unit):
    (word, in_a_year), ages = unit, np.arange(0.25, 23, 0.5)
    expected = [meant(tests, math.floor(age)) for age in ages]
    among = {"age": [f"{sign} {limit}{word}" for sign, limit in tests]}
    if not any(expected):
        with pytest.raises(js.InputError, match="no age passes"):
            Selection(among, "test")
        return
    edges = Selection(among, "test").ages
    assert [edges is None or (age / in_a_year >= edges).sum() % 2 == 1 for age in ages] == expected


@QUICK
@given(TESTS, st.sampled_from([int, float]))
def test_numbers_are_compared_as_they_are(tests, kind):
    values = np.arange(0, 22, 1 if kind is int else 0.5)
    passing = Table(js.Column("x", kind), values).passing([f"{s} {limit}" for s, limit in tests])
    assert passing == [meant(tests, value) for value in values]


@QUICK
@given(st.text("0123456789<>=!+-.,[) emonthsy", max_size=8), st.sampled_from(["age", "x"]))
@pytest.mark.filterwarnings("ignore:.*nobody reaches")
def test_any_text_is_read_or_refused(text, name):
    try:
        selection = Selection({name: text}, "test").on_columns([js.Column("x", float)])
    except js.InputError:
        return
    assert selection.ages is None or (np.diff(selection.ages) > 0).all()


def test_flags_ranges_missing_values_and_labels_that_look_like_tests():
    counts = Table(js.Column("x"), range(5))
    assert counts.passing(True) == counts.passing("1+") == [False, True, True, True, True]
    assert counts.passing("1-3") == [False, True, True, True, False]
    reals = Table(js.Column("x", float, default=np.nan), [18.5, 25, np.nan])
    assert reals.passing("18.5 to <25") == reals.passing("!= 25") == [True, False, False]
    assert reals.passing(True) == [True, True, False]
    groups = Table(js.Column("x", labels=("65+", "<5", "1-2")), range(3))
    assert groups.passing("<5") == [False, True, False]
    assert groups.passing("!= 65+") == groups.passing(["1-2", "<5"]) == [False, True, True]


def test_a_new_limit_compiles_nothing():
    def structure(limit):
        parts = ep.Vaccination(0.5, among={"sbp": f">= {limit}"})
        return jax.tree.structure(epidemic(parts, ep.InitialCases(1, among={"age": f"< {limit}"})))

    assert structure(100) == structure(120)


def counting(**given):
    return epidemic(plugins.Count("count", **given))


def waiting(output="infections", **given):
    return epidemic(ep.Vaccination(0.5, start=js.Threshold(output, at_least=5, **given)))


@pytest.mark.parametrize(
    ("make", "argument", "wrong", "said", "right"),
    [
        (counting, "among", {"age": (15, 49)}, "'15-49' for a range", {"age": "15-49"}),
        (counting, "among", {"age": "old"}, "'>= 65'", {"age": ">= 65"}),
        (counting, "among", {"age": ("<=", years(5))}, "Use '<'", {"age": ("<", years(5))}),
        (counting, "among", {"sbp": "120-139"}, "'18.5 to <25'", {"sbp": "120 to <140"}),
        (counting, "among", {"sex": "> 0"}, "Use male, female", {"sex": "female"}),
        (counting, "among", {"birth": "> 1980"}, "labels or amounts", {"sbp": "> 1"}),
        (counting, "by", "age", "lower bounds", {"age": [0, 15, 65]}),
        (counting, "by", {"age": ["0-15", "15-64"]}, "overlap", {"age": ["0-14", "15-64"]}),
        (waiting, "over", 7, "no unit", years(7)),
        (waiting, "over", days(7), "whole number of steps", years(1)),
        (
            lambda **own: waiting("prevalence", state="I", **own),
            "over",
            years(1),
            "Leave out",
            None,
        ),
        (
            lambda **own: epidemic(ep.Policy("term", every=years(1), **own)),
            *("lasts", None, "each `lasts`", years(0.5)),
        ),
        (
            lambda **own: chronic(ncd.Change("sbp", add=-1, **own)),
            *("among", {"age": "< 486 months"}, "whole years", {"age": "< 480 months"}),
        ),
        (
            lambda **own: chronic(ncd.Change("sbp", add=-1, **own)),
            *("every", years(1.5), "whole number of years", years(2)),
        ),
        (
            lambda **own: malaria(mq.BedNets(0.5, **own)),
            *("among", {"age": "< 5"}, "Make strata", {"stratum": "a"}),
        ),
    ],
)
def test_a_refusal_has_a_remedy_that_works(make, argument, wrong, said, right):
    with pytest.raises(js.InputError, match=said):
        make(**{argument: wrong})
    make(**{argument: right})


def test_a_model_file_takes_them_all(tmp_path):
    (tmp_path / "model.yaml").write_text(
        """
format: 1
step: 1 day
unit: day
duration: 20 days
people: {age: [3, 70]}
components:
  - SIR: {recovery: rate 0.2 per day}
  - Transmission: {routes: [Mixing: {rate: rate 0.4 per day}]}
  - Vaccination:
      efficacy: 0.8
      among: {age: [< 5, 65+], state: "!= I"}
      start:
        Threshold: {output: infections, over: 7 days, at_least: 10}
      every: 1 week
      end: 30 days
  - Count: {name: ages, by: {age: [0, 15, 65]}, start: 2 days, every: 2 days}
"""
    )
    rising = js.Threshold("infections", over=days(7), at_least=10)
    among = {"age": ["0-4", ">= 65"], "state": ["S", "R"]}
    model = js.Model(
        ep.SIR(recovery=js.Rate(0.2, per="day")),
        ep.Transmission(ep.Mixing(js.Rate(0.4, per="day"))),
        ep.Vaccination(0.8, among=among, start=rising, every=days(7), end=days(30)),
        plugins.Count("ages", {"age": ["0-14", "15-64", "65+"]}, start=days(2), every=days(2)),
        step=days(1),
        unit="day",
    )
    assert are_equal(io.ModelFile(tmp_path / "model.yaml").model, model)
