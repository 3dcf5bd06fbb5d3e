import sys
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np
import numpy.typing as npt
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import InputError, demography
from jaxsim.core import Component, Duration, Hazard, Left
from jaxsim.io._files.inputs import Inputs
from jaxsim.io._files.yaml import parse_yaml
from jaxsim.io._model_files.type_hints import UNANNOTATED
from jaxsim.io._model_files.values import Reader
from tests.support import ROOT


def read(text, hint=Component, folder=ROOT):
    return Reader(Inputs(folder)).read(parse_yaml(text, folder / "m.yaml"), hint)


@pytest.mark.parametrize(
    ("text", "hint", "value"),
    [
        ("[no, on, NO, 010, 1:30, 1e-3]", list[str], ["no", "on", "NO", "010", "1:30", "1e-3"]),
        ("[NO, 010, '5', 5, 1e-3, true, ~]", Any, ["NO", "010", "5", 5, 0.001, True, None]),
        ("[2020-01-01, 5 days]", Any, ["2020-01-01", "5 days"]),
        ("[5 days]", UNANNOTATED, [js.days(5)]),
        ("[010, 1e6, 9007199254740993]", Sequence[int], (10, 1_000_000, 2**53 + 1)),
        ("[1, 1e-3, -.inf]", Sequence[float], (1.0, 0.001, -np.inf)),
        ("[no, On, true]", list[bool], [False, True, True]),
        ("[no, 1, 1.0, false]", list[bool | int | float | str], ["no", 1, 1.0, False]),
        ("[1 month, 2 weeks]", tuple[Duration, Duration], (js.months(1), js.days(14))),
        ("{1: null}", Mapping[int, float | None], {1: None}),
        ("[2, b]", list[Literal[2, "b"]], [2, "b"]),
        ("[[1, 2]]", npt.ArrayLike | None, [[1, 2]]),
        ("[[1, 2]]", jax.typing.ArrayLike, np.array([[1, 2]])),
        ("Column: {name: x, dtype: float}", js.Column, js.Column("x", float)),
    ],
)
def test_a_word_is_read_as_its_parameter_expects(text, hint, value):
    assert repr(read(text, hint)) == repr(value)


@pytest.mark.parametrize(
    ("text", "hint", "message"),
    [
        ("0,5", float, "decimal comma"),
        ("1,2", Any, "decimal comma"),
        ("1,5 days", Duration, "decimal comma"),
        ("1.000", int, "thousands mark"),
        ("1.5", int, "Give a whole number"),
        ("1:30", float, "Give a number"),
        ("true", float, "Give a number"),
        ("1e999", Any, "too large"),
        ("1", bool, "true or false"),
        ("null", str, "cannot be null"),
        ("a:", Mapping[str, float | None], "a: it has no value"),
        ("{1: a, 01: b}", Mapping[int, str], "already given"),
        ("[1]", tuple[int, int], "Give 2"),
        ("ab", Sequence[str], "Give a list"),
        ("[[1], [1, 2]]", np.ndarray, "equal length"),
        ("5", Duration, "5 has no unit"),
        ("0.2", js.Rate | js.Probability, "could be a rate or a probability"),
        ("0.2 per day", js.Rate | js.Probability, "rate 0.2 per year"),
        ("probability 0.2 per day", js.Rate, "Give `rate 0.2 per year`"),
        ("probability 2 per day", js.Probability, "from 0 to 1"),
        ("Mortalty", Component, "meant 'Mortality'"),
        ("Mortality", Component, "needs 'rates'"),
        ("Mortality: {rate: x}", Component, "Mortality.rate: .*meant 'rates'"),
        ("Mortality:\nrates: x", Component, "Indent"),
        ("Mortality: [a, b]", Component, "takes 1 arguments"),
        ("Census: {name: c, ages: [0]}", Component, "meant 'age'"),
        ("Census: {name: c, group: [[1], [2, 3]]}", Component, "Census cannot use these"),
        ("Census:\n name: c\n age: [5, 0]", Component, "m.yaml:3, Census.age: the bounds do not"),
        ("Rate: {values: 1, pre: day}", js.Rate, "meant 'per'"),
        ("Weibull: [1, 1 day]", Component, "cannot be used here"),
        ("Hazard", Hazard, "cannot be used here"),
        ("Component", Component, "cannot be used here"),
        ("Model: {step: 1 day}", UNANNOTATED, "cannot be used here"),
        ("simulate: []", Component, "not a known name"),
        ("pathlib.Path: x", Component, "not a known name"),
    ],
)
def test_refused(text, hint, message):
    with pytest.raises(InputError, match=message):
        read(text, hint)


def test_every_demography_class_equals_its_python_twin():
    rate, dm = js.Rate(0.1, per="year"), demography
    twins = {
        "Mortality: {rates: {Weibull: [2, 80 years]}}": dm.Mortality(js.Weibull(2, js.years(80))),
        "Fertility: {rates: rate 0.1 per year, fmult: {InheritedFertility: 0.3}}": dm.Fertility(
            rate, fmult=dm.InheritedFertility(0.3)
        ),
        "Emigration: rate 0.1 per year": dm.Emigration(rate),
        "Immigration: [Rate: {values: [[9, 0]], per: year, sex: [male], age: [0, 40]}]": (
            dm.Immigration(js.Rate([[9, 0]], per="year", sex=["male"], age=[0, 40]))
        ),
        "AgeStructure: {counts: [[9, 5]], sex: [male], age: [0, 40]}": dm.AgeStructure(
            [[9, 5]], sex=["male"], age=[0, 40]
        ),
        "Households: {leaving_age: 20 years}": dm.Households(leaving_age=js.years(20)),
        "NetMigration: {net: {Tabulated: {values: [[-9, 0]], sex: [male], age: [0-39, 40+]}}, "
        "per: year}": dm.NetMigration(
            js.Tabulated([[-9, 0]], sex=["male"], age=["0-39", "40+"]), per="year"
        ),
        "RandomFathers: {age_gap: [3 years, 4 years]}": dm.RandomFathers(
            age_gap=(js.years(3), js.years(4))
        ),
        "Replacement": dm.Replacement(),
        "RandomFathers": dm.RandomFathers(),
        "RandomFathers: {limits: [-1 year, 9 years]}": dm.RandomFathers(
            limits=(js.years(-1), js.years(9))
        ),
        "GroupInheritance: from_father": dm.GroupInheritance("from_father"),
        "GroupInheritance: 2": dm.GroupInheritance(2),
        "Moves: [Rate: {values: [[1]], per: day, group: [1], to: [2]}]": dm.Moves(
            js.Rate([[1]], per="day", group=[1], to=[2])
        ),
        "Unions: {marriage: rate 0.1 per year, scoring: {Preference: 1 year}}": dm.Unions(
            rate, scoring=dm.Preference(js.years(1))
        ),
        "Unions: {queues: 1, scoring: Distribution, cohabitation: {Cohabitation: 0.2}}": dm.Unions(
            queues=1, scoring=dm.Distribution(), cohabitation=dm.Cohabitation(0.2)
        ),
    }
    classes = [name for name in dm.__all__ if isinstance(getattr(dm, name), type)]
    assert [name for name in classes if name not in "".join(twins)] == ["CountryModel"]  # no part
    for text, twin in twins.items():
        np.testing.assert_equal(jax.tree.flatten(read(text)), jax.tree.flatten(twin))


def test_a_new_field_needs_no_change_to_the_reader(field, tmp_path):
    (tmp_path / "c.csv").write_text("Note,Share,Age\nx,0.5,0\n")
    illness = read(
        """
        Illness:
          passages:
            - Passage: [E, I, 5 days]
            - Passage:
                source: I
                to: {R: 0.9, NO: {Chart: {values: {table: c.csv, columns: [age, share]}}}}
                after: {Gamma: {shape: 2, mean: 1 week}}
          infectious: [I]
        """,
        folder=tmp_path,
    )
    first, second = illness.passages
    assert first == field.Passage("E", "I", js.days(5)) and illness.infectious == ("I",)
    assert second.to["NO"].values.to_csv(index=False).split() == ["age,share", "0,0.5"]
    assert second.to["R"] == 0.9 and second.after.scale == 3.5
    assert read("Illness: [Passage: [E, I, 5 days]]").passages == (first,)
    assert read("Illness: {infectious: {I: 1}}").infectious == {"I": 1.0}


def test_catch_all_parameters(field):
    settings = read("Settings: {columns: [Column: x], country: NO, values: {column: 2}}")
    assert settings.given == ((js.Column("x"),), {"country": "NO", "column": 2})
    decree = read("Decree: {name: d, start: {Limit: {output: n, state: I}}, sets: {shut: on}}")
    assert decree.given[1].given == ("n", None, {"state": "I"}) and decree.given[2]["shut"] is True
    assert read("Diary: [d, Left]").given == ("d", Left, {})
    assert read("Diary: {name: d, of: Bulletin, to: I}").given[1:] == (field.Bulletin, {"to": "I"})
    loose = read("Loose: {rest: [1 day], h: {Exponential: rate 2 per day}, m: {S: 1}}")
    assert loose.given[:2] == (None, (js.days(1),))
    assert loose.given[2]["h"].rate == 2 and loose.given[2]["m"] == {"S": 1}
    assert isinstance(read("Awkward: [Weibull: [1, 1 day]]").given[0], js.Weibull)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Decree: {name: d, start: {Limit: {output: n, atleast: 1}}, sets: {}}", "'at_least'"),
        ("Settings: {a: 1, values: {a: 2}}", "already has"),
        ("Diary: [d, Mortality]", "cannot be used here"),
        ("Loose: [Gompretz: [1]]", "meant 'Gompertz'"),
        ("Awkward: {lost: 1}", "hint in Awkward cannot be resolved"),
        ("Awkward: {function: print}", "a file cannot hold it"),
        ("Awkward: {mode: fats}", "meant 'fast'"),
    ],
)
def test_refused_in_a_new_field(field, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (tmp_path / "my_parts.py").write_text(
        "from jaxsim.core import Component\n"
        "class Vaping(Component):\n"
        "    def __init__(self, lag): self.lag = lag\n"
        "def helper(): raise AssertionError\n"
    )
    info = tmp_path / "My_Parts-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: My_Parts\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[jaxsim.components]\nVaping = my_parts:Vaping\nMortality = my_parts:Vaping\n"
        "Helper = my_parts:helper\nBroken = my_missing_module:Broken\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("my_parts", None)


def test_an_entry_point_is_loaded_only_when_named(installed):
    assert isinstance(read("demography.Mortality: rate 1 per day"), demography.Mortality)
    assert "my_parts" not in sys.modules
    assert read("Vaping: {lag: 2 years}").lag == js.years(2)
    assert read("my-parts.Mortality: 3").lag == 3


@pytest.mark.parametrize(
    ("text", "hint", "message"),
    [
        ("Mortality: 1", Component, "Write demography.Mortality or my-parts.Mortality"),
        ("Vapng", Component, "meant 'Vaping'"),
        ("Vaping: 1", Hazard, "cannot be used here"),
        ("Helper", Component, "not a class"),
        ("Broken", Component, "cannot be loaded"),
    ],
)
def test_entry_points_refused(installed, text, hint, message):
    with pytest.raises(InputError, match=message):
        read(text, hint)


LEAVES = st.integers(-(2**63), 2**63) | st.floats(allow_nan=False) | st.booleans() | st.none()


@given(
    st.recursive(
        LEAVES, lambda x: st.lists(x) | st.dictionaries(st.text("xyz", min_size=1), x), max_leaves=8
    )
)
def test_data_round_trip(data):
    assert read(yaml.safe_dump(data), Any) == data
