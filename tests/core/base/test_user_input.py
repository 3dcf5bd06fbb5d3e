"""Labelled and odd input gives what its plain form does, or is refused or warned of."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim import plugins
from jaxsim.core._parallel.chunks import DealtOut
from jaxsim.core._rates.grid import as_grid
from jaxsim.core._run.segments import Course
from jaxsim.core._run.starting_tables import load_tables

pytestmark = pytest.mark.filterwarnings("error")
SEXES, AGES = ["male", "female"], [0, 5, 10]
VALUES = np.arange(6).reshape(2, 3) / 10
BY_SEX_AND_AGE = xr.DataArray(VALUES, {"sex": SEXES, "age": AGES})
GENOTYPES = ["AA", "Aa", "aa"]


def hazards(values, **axes):
    grid = as_grid(js.Rate(values, per="day", **axes), "rate")
    return grid.axes, grid.edges.tolist(), grid.hazards.tolist(), grid.origin


@given(st.permutations(range(2)), st.permutations(range(3)), st.booleans())
def test_a_table_is_read_by_its_own_labels_in_any_order(sexes, ages, turned):
    table = BY_SEX_AND_AGE.isel(sex=list(sexes), age=list(ages))
    table, plain = table.T if turned else table, hazards(VALUES, sex=SEXES, age=AGES)
    rows = [table.sel(sex=sex).to_series() for sex in SEXES]
    for form in (table, table.to_series(), rows, table.rename(sex="s")):
        assert hazards(form, sex=SEXES, age=AGES) == plain
    assert hazards(table) == hazards(table.to_dataframe("rate")) == plain


@pytest.mark.parametrize(
    ("values", "axis", "labels"),
    [
        (pd.Series({"F": 2, "M": 1}), "sex", SEXES),
        (pd.Series({" Female": 2, "MALE": 1}), "sex", SEXES),
        (pd.Series({"10-14": 2, "5-9": 1}), "age", [5, 10]),  # as text sorts them
        (pd.Series([2, 1], pd.IntervalIndex.from_tuples([(10, 15), (5, 10)])), "age", [5, 10]),
        (pd.Series([1, 2], [7, 3]), "age", [5, 10]),  # the rows of a filtered table
        (pd.Series([2, 1], [0, 1]), "age", pd.Series([5, 10], [1, 0])),
        (pd.Series([2, 1], pd.to_datetime(["2001", "2000"])), "year", [2000, 2001]),
    ],
)
def test_labels_are_matched_as_people_write_them(values, axis, labels):
    assert hazards(values, **{axis: labels}) == hazards([1, 2], **{axis: list(labels)})


@pytest.mark.parametrize(
    "years",
    [
        pd.to_datetime(["2019-01-01", "2020-07-02"]),
        pd.to_datetime(["2019-01-01", "2020-07-02"]).tz_localize("Asia/Tokyo"),
        [datetime.date(2019, 1, 1), datetime.date(2020, 7, 2)],
        pd.PeriodIndex(["2019-01-01", "2020-07-02"], freq="D"),
    ],
)
def test_dates_on_the_calendar_are_years(years):
    plain = hazards([1, 2], year=[2019, 2020.5])
    assert (
        hazards([1, 2], year=years) == hazards(pd.DataFrame({"year": years, "x": [1, 2]})) == plain
    )


def test_lengths_of_time_are_ages():
    plain = hazards([1, 2], age=[0, 2])
    assert hazards([1, 2], age=pd.to_timedelta([0, 730.5], "D")) == plain
    assert hazards([1, 2], age=[js.days(0), js.months(24)]) == plain


def test_an_index_of_ages_is_never_dropped():
    table = pd.DataFrame({"rate": [1.0]}, pd.Index([15], name="age"))
    assert hazards(table) == hazards([1], age=[15])


def test_durations_add_and_scale():
    assert js.years(1) + js.months(6) == 3 * js.years(1) / 2 > js.years(2) - js.months(7)


def test_nothing_changes_with_the_callers_array():
    values, frame = np.array([0.1, 0.2]), pd.DataFrame({"age": [0, 5], "rate": [0.1, 0.2]})
    shares = [0, 0.5, 1]
    rates = js.Rate(values, per="day", age=[0, 5]), js.Rate(frame, per="day")
    quantiles = js.Quantiles([js.days(k) for k in range(3)], shares)
    values *= 2
    frame.loc[1], shares[1] = [9, 9.0], 0.9
    assert all(as_grid(rate, "").hazards.ravel().tolist() == [0.1, 0.2] for rate in rates)
    assert all(rate._keys["age"].tolist() == [0, 5] for rate in rates) and "0.5" in repr(quantiles)


def loaded(people, *columns):
    model = js.Model(dm.Fertility(js.Rate(0.1, per="year")), step=js.years(1), columns=columns)
    population = load_tables(model, people, {}, 0.0)
    columns = population.tables["people"].items()
    table = {name: np.nan_to_num(values[1:], nan=-1).tolist() for name, values in columns}
    return {"id": population.ids["people"][1:].tolist(), **table}


FAMILY = pd.DataFrame({"id": [2, 1, 3], "age": [35.0, 60, 10], "mother": [0, 0, 2]})
FAMILY["sex"] = ["female", "female", "male"]


@pytest.mark.parametrize(
    "people",
    [
        FAMILY.set_index("id"),
        FAMILY.set_index(["id", "sex"]).rename_axis(["ID", "sex"]),
        FAMILY.set_index("id").to_xarray(),
        dict(FAMILY.set_index("id")),
        {**FAMILY, "age": FAMILY["age"].sort_values()},
        FAMILY.assign(age=pd.to_timedelta(FAMILY["age"] * 365.25, "D")),
        FAMILY.assign(mother=pd.array([None, None, 2], "Int64")),
        {**FAMILY, "mother": np.ma.masked_equal([1, 1, 2], 1)},
    ],
)
def test_a_table_of_people_reads_as_its_plain_form(people):
    assert loaded(people) == loaded(FAMILY)


def test_chunks_keep_the_index():
    model = js.Model(dm.Mortality(js.Rate(0.1, per="year")), step=js.years(1))
    people = FAMILY.set_index(["id", "age"])[[]].assign(death=np.nan)
    chunk = DealtOut(Course.of(model, js.years(1), None, None), people, 0, 2).chunk(0)[1]
    assert chunk["id"].tolist() == [2, 3] and chunk["age"].tolist() == [35, 10]


def test_numbers_that_are_labels_are_not_codes():
    grade = js.Column("grade", labels=("1", "2", "3"))
    assert loaded(FAMILY.assign(grade=[3, 1, 2]), grade)["grade"] == [2, 0, 1]


def test_labels_that_differ_in_case_stay_apart_and_as_written():
    parts = (
        dm.Mortality(js.Rate([0, np.inf, 0], per="year", g=GENOTYPES)),
        js.Census("every", g=GENOTYPES),
        plugins.Count("count", "g"),
    )
    model = js.Model(*parts, step=js.years(1), columns=[js.Column("g", labels=GENOTYPES)])
    people = ["AA", "Aa", "Aa", "aa", "aa", "aa"]
    result = js.simulate(model, {"age": [1] * 6, "g": people}, js.years(1))
    assert result.people["g"].tolist() == people
    for name in ("every", "count"):
        assert result.series[name].sel(g=GENOTYPES).values.tolist() == [[1, 2, 3], [1, 0, 3]]


def test_a_table_that_spells_a_label_two_ways_still_has_one_label():
    rows = pd.DataFrame({"sex": ["Male", "Female", "male", "female"], "age": [0, 0, 5, 5], "x": 1})
    assert hazards(rows) == hazards(np.ones((2, 2)), sex=SEXES, age=[0, 5])


WIDE = BY_SEX_AND_AGE.T.to_pandas()
SHUFFLED = pd.Series([0.2, 0.1], [2, 1])
NUMBERED = FAMILY.set_index("id").rename_axis(None)
GRADES = js.Column("grade", labels=("1", "2", "3"))
RATE = js.Rate(0.1, per="day")
DAY = js.days(1)
DAILY = js.Model(dm.Mortality(RATE), step=js.days(1))


def with_groups(*parts, **among):
    outbreak = ep.SIR(RATE), ep.Transmission(ep.Mixing(RATE))
    return js.Model(*outbreak, ep.Vaccination(0.9, among=among), *parts, step=js.days(1))


# The call, what it is told, and the call with that advice followed beside the plain form.
ADVICE = {
    "rename_axis\\('group'\\)": (
        lambda: hazards(SHUFFLED, group=[1, 2]),
        lambda: hazards(SHUFFLED.rename_axis("group"), group=[1, 2]),
        lambda: hazards([0.1, 0.2], group=[1, 2]),
    ),
    "values.to_numpy": (
        lambda: hazards(pd.Series({"b": 1, "c": 2}), kind=["a", "b"]),
        lambda: hazards(pd.Series({"b": 1, "c": 2}).to_numpy(), kind=["a", "b"]),
        lambda: hazards([1, 2], kind=["a", "b"]),
    ),
    "paired in order": (lambda: hazards(pd.Series({"x": 1, "y": 2}), kind=["a", "b"]),),
    "rename_axis\\('id'\\)": (
        lambda: loaded(NUMBERED),
        lambda: loaded(NUMBERED.rename_axis("id")),
        lambda: loaded(FAMILY),
    ),
    "reset_index": (
        lambda: loaded(FAMILY[["age", "sex"]].rename_axis("id")),
        lambda: loaded(FAMILY[["age", "sex"]].rename_axis("id").reset_index(drop=True)),
        lambda: loaded(FAMILY[["age", "sex"]]),
    ),
    "True as 'female'": (
        lambda: loaded(FAMILY.assign(sex=[False, False, True])),
        lambda: loaded(FAMILY.assign(sex=np.where([False, False, True], "male", "female"))),
        lambda: loaded(FAMILY),
    ),
    "astype\\(str\\)": (
        lambda: loaded(FAMILY.assign(grade=[1, 2, 1]), GRADES),
        lambda: loaded(FAMILY.assign(grade=np.array([1, 2, 1]).astype(str)), GRADES)["grade"],
        lambda: [0, 1, 0],
    ),
    "Column\\('weight', float": (
        lambda: js.Column("weight", default=0.5),
        lambda: js.Column("weight", float, default=0.5).default,
        lambda: 0.5,
    ),
    "as `value`": (
        lambda: hazards(pd.DataFrame({"rate": [1, 2], "n": [7, 7], "age": [0, 5]})),
        lambda: hazards(
            pd.DataFrame({"rate": [1, 2], "n": [7, 7], "age": [0, 5]}),
            value="rate",
            columns=["age"],
        ),
        lambda: hazards([1, 2], age=[0, 5]),
    ),
    "holds words": (
        lambda: hazards(pd.DataFrame({"rate": [1, 2], "n": [7, 7], "sex": SEXES})),
        lambda: hazards(
            pd.DataFrame({"rate": [1, 2], "n": [7, 7], "sex": SEXES}), value="rate", columns=["sex"]
        ),
        lambda: hazards([1, 2], sex=SEXES),
    ),
    "divide them by 12": (
        lambda: hazards([1, 2, 3], age=[0, 180, 600]),
        lambda: hazards([1, 2, 3], age=np.divide([0, 180, 600], 12)),
        lambda: hazards([1, 2, 3], age=[0, 15, 50]),
    ),
    "row 1: the age is 999": (lambda: loaded(FAMILY.assign(age=[35, 999, 10])),),
    "the age is 1990": (lambda: loaded(FAMILY.drop(columns="age").assign(birth=-1990)),),
    "nobody is alive": (lambda: loaded(FAMILY.assign(death=0)),),
    "True and False": (lambda: loaded(FAMILY.assign(death=False)),),
    "nan is not valid": (lambda: hazards(np.ma.masked_equal([1, 9], 9), age=[0, 5]),),
    "complex": (lambda: hazards(1j),),
    "no order": (lambda: hazards([1, 2], kind={"a", "b"}),),
    "calendar dates": (lambda: hazards([1, 2], age=pd.to_datetime(["2000", "2001"])),),
    "not a finite number": (lambda: js.days(np.timedelta64(3, "h")),),
    "given twice": (lambda: js.Column("x", labels=("a", "a")),),
    "in order": (lambda: js.Column("x", labels="abc"),),
    "link to 'person'": (lambda: loaded(FAMILY, js.Column("x", default=0, link="person")),),
    "no column of dates": (lambda: loaded(FAMILY, js.Column("x", default=0, since="when")),),
    "not one fixed length": (lambda: js.Model(step=js.Gamma(2, js.days(1))),),
    "varies by age": (lambda: js.Exponential(js.Rate([1, 2], per="day", age=[0, 5])),),
    "Model\\(closed=\\): it is 'no'": (lambda: js.Model(step=js.days(1), closed="no"),),
    "simulate\\(debug=": (lambda: js.simulate(DAILY, 3, js.days(1), debug="no"),),
    "Rate: missing a required.*'per'": (lambda: js.Rate(0.1),),
    "another `name`": (
        lambda: js.Model(dm.Mortality(RATE), dm.Mortality(RATE), step=js.days(1)),
        lambda: len(js.Model(dm.Mortality(RATE), dm.Mortality(RATE, name="war"), step=DAY).risks),
        lambda: 2,
    ),
    "into one Globals": (lambda: js.Model(plugins.Globals(a=1), plugins.Globals(b=1), step=DAY),),
    "Write labels as text": (
        lambda: js.Model(plugins.Count("n", among={"grade": 1}), step=DAY, columns=[GRADES]),
    ),
    "0 for 'male', 1 for 'female'": (lambda: loaded(FAMILY.assign(sex=[2, 2, 1])),),
    "float32 may have rounded": (lambda: loaded(FAMILY.assign(id=np.float32([2, 1, 2**25]))),),
    "`across`": (
        lambda: hazards(WIDE.set_axis(["north", "south"], axis=1)),
        lambda: hazards(WIDE.set_axis(["north", "south"], axis=1), across="region"),
        lambda: hazards(VALUES, region=["north", "south"], age=AGES),
    ),
    "Multiply its values": (lambda: 0.5 * RATE,),
    "450 for each person in a year": (lambda: ep.Outside(js.Rate(450, per="year")),),
    "450 for each person in a day": (lambda: ep.Mixing(js.Rate(450, per="day")),),
    "450 per person per year": (lambda: dm.Mortality(js.Exponential(js.Rate(450, per="year"))),),
    "no multipliers": (
        lambda: js.Model(ep.SIR(RATE), step=DAY, columns=[replace(GRADES, scales="state.I->R")]),
    ),
    "only one of AA, Aa, aa": (
        lambda: js.Model(
            dm.AgeStructure(np.ones((1, 2, 2)), g=["Aa"], sex=SEXES, age=[0, 5]),
            step=DAY,
            columns=[js.Column("g", labels=GENOTYPES), js.Column("sex", labels=SEXES)],
        ),
    ),
    "meant 'recovery'": (lambda: ep.SIR(recovry=RATE),),
    "Quantiles\\(times=\\)": (lambda: js.Quantiles(3),),
    "meant 'seed'": (lambda: js.simulate(DAILY, 3, js.days(1), sead=1),),
}


@pytest.mark.parametrize("text", ADVICE)
def test_odd_input_is_told_and_its_advice_works(text):
    faulty, *mended = ADVICE[text]
    with pytest.raises((js.InputError, UserWarning), match=text):
        faulty()
    if mended:
        assert mended[0]() == mended[1]()
