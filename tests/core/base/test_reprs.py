"""Summaries say what was given, keep users' text as text, and run nothing."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim import core
from jaxsim.cli._demo_epidemic import town_model
from jaxsim.cli._demo_mosquito import river_model
from jaxsim.cli._demo_ncd_model import japan_model
from jaxsim.core._base.pytree import Made
from jaxsim.core._base.reprs import brief, summary_html, summary_text
from jaxsim.core._compiler.signature import _nodes
from jaxsim.demography import Mortality

MARKUP = "<img src=x>&"


class Own(core.Component):
    def __init__(self, name, level):
        self.name, self.level = name, level

    def outputs(self):
        return {self.name: core.Output(MARKUP, tally=True)}


def gompertz():
    deaths = js.Gompertz(js.Rate(5e-5, per="year"), slope=0.09)
    return js.Model(Mortality(deaths), step=js.months(1))


def test_a_model_shows_the_calls_that_made_it():
    assert repr(gompertz()).splitlines()[:2] == [
        "Model: steps of 1 month, dates in years",
        "  1.       Mortality(Gompertz(Rate(5e-05, per='year'), slope=0.09))",
    ]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (
            js.Probability([0.1, 0], per="day", age=[0, 5]),
            "Probability(<0 to 0.1 by age>, per='day')",
        ),
        (js.Weibull(2, js.years(2.5)), "Weibull(2, years(2.5))"),
        ([js.days(365), js.months(9), js.days(0.5)], "[days(365), months(9), days(0.5)]"),
        (np.zeros((1000, 2)), "<1,000 x 2 values>"),
        (list(range(10**5)), "[0, 1, 2, 3, 4, 5, ... 100,000 in all]"),
        (pd.DataFrame({"age": [0, 1], "rate": 0.1}), "<2 rows of age, rate>"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_values_read_as_written_or_are_cut_short(value, text):
    assert brief(value) == text


def test_users_text_stays_text():
    own = Own(MARKUP, 1.0)
    pages = own._repr_html_(), js.Model(own, step=js.days(1))._repr_html_()
    for page in (*pages, summary_html(MARKUP, {MARKUP: MARKUP})):
        assert "<img" not in page and "&lt;img src=x&gt;&amp;" in page
    assert summary_text("a\x1b[2J", {"b\n": "c"}) == "a\\x1b[2J\n  b\\n  c"


def test_copies_and_traced_models_have_summaries(x64, compilations):
    model, seen = gompertz(), []
    jax.eval_shape(lambda traced: seen.append(repr(traced)), model)
    jax.eval_shape(lambda x: seen.append(repr(Own("own", [js.Rate(x, per="day"), x]))), 1.0)
    assert "steps of a traced length" in seen[0] and "<Mortality 'death'>" in seen[0]
    assert seen[1] == "Own('own', [Rate(<traced>, per='day'), <traced>])"
    for copy in (model.replace(), pickle.loads(pickle.dumps(model))):
        assert "1 month" in repr(copy) and "Mortality" in copy._repr_html_()
    assert not compilations


@pytest.mark.parametrize(
    "make", [japan_model, lambda: town_model(1.0, 0), lambda: river_model(0.4, 0.8)]
)
def test_large_models_have_short_summaries_that_are_no_keys(make):
    model = make()
    text = repr(model)
    assert " at 0x" not in text and len(text.splitlines()) < 120

    # A stored program is found by the repr of the structure, where a summary could match wrongly.
    def inside(value):
        yield value
        for each in value if isinstance(value, tuple) else ():
            yield from inside(each)

    held = [v for _, static in _nodes(jax.tree.structure(model)) for v in inside(static)]
    assert held and not [v for v in held if isinstance(v, Made | js.Rate | js.Probability)]
