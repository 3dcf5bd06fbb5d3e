"""Tables as people lay them out, against the plain form with a row for each cell."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import InputError, Rate, Tabulated
from jaxsim import demography as dm
from jaxsim.core._base.age_bands import band_of
from jaxsim.core._rates.grid import as_grid
from jaxsim.ncd._tables.tabulated import dense

AGES, YEARS, BANDS = [0, 1, 5, 80], [2020, 2021], ["<1", "1-4 years", "5 to 79", "80+"]
VALUES = np.array([[400, 390], [20, 18], [510, 500], [9000, 8800]])
PLAIN = Rate(VALUES / 1e5, per="year", age=AGES, year=YEARS)
WIDE = pd.DataFrame(VALUES / 1e5, pd.Index(BANDS, name="age"), YEARS)
LONG = WIDE.melt(var_name="year", value_name="mx", ignore_index=False).reset_index()


def hazards(rate):
    grid = as_grid(rate, "rate")
    return [grid.axes, grid.edges.tolist(), np.ravel(grid.periods).tolist(), grid.hazards.tolist()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("table", "options"),
    [
        (LONG, {}),
        (LONG[["mx", "year", "age"]], {}),
        (LONG.sample(frac=1, random_state=0), {}),
        (LONG.assign(low=0.5, source="WHO"), {"columns": ["age", "year", "mx"]}),
        (LONG.assign(low=0.5), {"columns": ["age", "year"], "value": "mx"}),
        (
            LONG.rename(columns={"age": "Band"}),
            {"columns": {"Band": "age", "year": "year", "mx": "mx"}},
        ),
        (LONG.set_index(["age", "year"])["mx"], {}),
        (LONG.assign(mx=VALUES.T.ravel()), {"out_of": 100_000}),
        (LONG.assign(age=pd.cut(AGES * 2, [*AGES, np.inf], right=False)), {}),
        (LONG.assign(age=["0-1", "1-5", "5-80", "80+"] * 2), {}),
        (LONG.assign(age=[0, "1-4", "5-79", "80 and over"] * 2), {}),
        (
            LONG.assign(year=[f"{year}-01-01" for year in LONG.year]),
            {"columns": {"age": "age", "year": "date", "mx": "mx"}},
        ),
        (WIDE, {}),
        (WIDE.reset_index().rename(columns=lambda name: f"X{name}" if name != "age" else name), {}),
        (WIDE.T.rename_axis(index="year", columns=None), {}),
        (WIDE.T.rename_axis("year").set_axis(AGES, axis=1), {}),
        (xr.DataArray(VALUES / 1e5, {"age": BANDS, "year": YEARS}), {}),
        (Tabulated(WIDE), {"fill": {"year": "previous"}}),
        (js.Lookup(LONG), {}),
    ],
)
def test_each_form_gives_the_hazards_of_the_plain_one(table, options):
    assert hazards(Rate(table, per="year", **options)) == hazards(PLAIN)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("table", [LONG, WIDE.rename(columns=str).reset_index()])
def test_a_file_reads_as_its_frame(tmp_path, suffix, table):
    path = tmp_path / f"rates{suffix}"
    if suffix == ".parquet":
        pytest.importorskip("pyarrow")
    table.to_csv(path, index=False) if suffix == ".csv" else table.to_parquet(path)
    assert hazards(Rate(path, per="year")) == hazards(Rate(str(path), per="year")) == hazards(PLAIN)


def test_chronic_disease_gives_each_year_of_a_band_its_value():
    expected = np.repeat(VALUES / 1e5, [1, 4, 75, 1], axis=0)
    for form in (WIDE, LONG, Tabulated(LONG), js.Lookup(WIDE), LONG.assign(age=AGES * 2)):
        table = dense(form, "table")
        assert np.array_equal(table.array.transpose("age", "year"), expected)
        assert table.ends == {"age": (False, True), "year": (False, False)}


def test_counts_in_labelled_bands_are_shared_out_and_keep_their_total():
    counts = dense({"age": {"30-34": 50, "35-44": 200}}, "counts", counts=0).array
    assert counts.sel(age=[30, 34, 35, 44, 45]).values.tolist() == [10, 10, 20, 20, 0]
    assert counts.sum() == 250


def test_chronic_disease_takes_each_years_mean_of_dates_and_seasons():
    dated = dense({"date": {"2020-01-01": 1, "2020-07-02": 3, "2022-01-01": 5}}, "table")
    assert dated.array.sel(year=[2020, 2021, 2022]).values.tolist() == [2, 3, 5]
    seasonal = Tabulated([[5, 0], [10, 0]], sex=["male", "female"], day_of_year=[74, 147])
    assert dense(seasonal, "table").array.values == pytest.approx([1, 2])


def test_a_rate_is_0_past_a_closed_band_but_nobody_is_made_immortal():
    births = Rate([0.1, 0.05], per="year", age=["20-29", "30-44"])
    assert hazards(births) == hazards(Rate([0.1, 0.05, 0], per="year", age=[20, 30, 45]))
    deaths = {"age": {"0-49": 0.001, "50-99": 0.02}}
    with pytest.raises(InputError, match="ends at 100, so the old would never die"):
        dm.Mortality(Rate(deaths, per="year"))
    dm.Mortality(Rate(deaths, per="year", fill={"age": "previous"}))


def test_a_line_through_points_is_numpys():
    ages, values = [30, 42, 70], [0.01, 0.04, 0.02]
    grid = as_grid(Rate(values, per="day", age=ages, fill="linear"), "rate")
    assert grid.hazards[0] == pytest.approx(np.interp(grid.edges / 365.25, ages, values))
    assert (grid.edges / 365.25).tolist() == [0, *range(30, 71)]
    days = as_grid(Rate([1, 3], per="day", day_of_year=[15, 196], fill="linear"), "rate")
    wanted = np.interp(np.arange(1, 366), [15, 196], [1, 3], period=365)
    assert days.hazards.ravel() == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"age": {"0-4": 1, "10+": 1}}, "age=5: the cell is missing"),
        ({"age": {"0-9": 1, "5-14": 2, "15+": 1}}, "age=5: the cell is given twice"),
        ({"age": {"0-4": 1, "5+": 1, "All ages": 1}}, "'All ages' is neither"),
        ({"age": {"0-80": 1, ">80": 1}}, "'>80' is neither"),
        (Tabulated([1, 2], age=[0, 5]), "age=1: the cell is missing"),
        ({"date": {"01/02/2020": 1, "01/03/2020": 2}}, "'01/02/2020' is no ISO date"),
        ({"day_of_year": dict.fromkeys(range(1, 13), 1)}, "only the days 1 to 12"),
        ({"day_of_year": {0: 1, 100: 2}}, "from 1, for 1 January"),
        (LONG.assign(date=datetime.date(2020, 1, 1))[["date", "year", "mx"]], "Keep only `date`"),
        (WIDE.rename_axis(None), "its rows have no name"),
    ],
)
def test_what_could_be_misread_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        as_grid(Rate(table, per="year"), "rate")


def test_a_heading_that_names_a_scale_is_not_passed_over():
    table = LONG.rename(columns={"mx": "Deaths per 100,000"})
    with pytest.warns(UserWarning, match="Give `out_of`"):
        Rate(table, per="year")


@given(
    st.integers(0, 110),
    st.integers(0, 20),
    st.sampled_from(
        ["{}-{}", "{} to {} years", "Aged {}\u2013{}", "Y{}-{}", "age_{}_{}", " {} - {} yrs"]
    ),
)
def test_a_band_holds_its_completed_years(first, more, form):
    assert band_of(form.format(first, first + more)) == (first, first + more + 1)
    assert band_of(f"{first}+") == band_of(f"{first} years and over") == (first, math.inf)
    assert band_of(f"<{first + 1}") == band_of(f"under {12 * first + 12} months") == (0, first + 1)


@given(st.text("0123456789 .-+<>=[),ymdto", max_size=12))
def test_any_text_is_a_band_that_rises_or_is_none(text):
    band = band_of(text)
    assert band is None or 0 <= band[0] < band[1]
