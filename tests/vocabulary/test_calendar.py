"""Durations, reports by month and year, and the results of runs on the calendar."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import calibration as cal
import jaxsim as js
from jaxsim import batch, io, plugins
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim.core._base.calendar import Calendar
from jaxsim.core._run.periods import Periods
from jaxsim.core._run.segments import Course
from jaxsim.demography import kin
from tests.test_layout import ROOT
from tests.vocabulary.test_moments import DAILY, DYING

DAYS = st.dates(datetime.date(1700, 1, 1), datetime.date(2200, 1, 1))


def test_durations_add_and_multiply():
    assert sum([js.weeks(1), js.days(3), 2 * js.weeks(1) / 7]) == js.days(12)
    assert js.years(1) - js.months(6) == js.months(1) * np.int64(6)
    assert js.weeks(2) / js.days(7) == js.weeks(2) / datetime.timedelta(7) == 2
    assert js.days(1) + pd.Timedelta(hours=12) == js.days(1.5)
    for wrong in (lambda: js.days(1) + 1, lambda: js.days(1) * js.days(1)):
        with pytest.raises(TypeError):
            wrong()


@given(st.datetimes(), st.integers(1, 9999), st.sampled_from(["real", "months"]))
def test_a_date_comes_back_from_the_clock(moment, first, kind):
    date, calendar = np.array([moment], "M8[s]"), Calendar(kind, first=first)
    assert calendar.dates_of(calendar.days_of(date)) == date


@given(DAYS, st.integers(1, 30), st.sampled_from([0.5, 1, 3, 7]), st.integers(0, 2000))
def test_months_end_at_the_step_nearest_to_those_of_pandas(day, months, step, first):
    start = pd.Timestamp(day)
    model = js.Model(step=js.days(step))
    periods = Periods.of(model, js.months(months), "every", np.datetime64(day, "s"))
    ends = (start + pd.DateOffset(months=k * months) - start for k in range(500 // months + 2))
    steps = np.array([round(end.days / step) for end in ends])
    wanted = steps[(steps >= first) & (steps < first + 100)]
    np.testing.assert_array_equal(periods.between(first, first + 100), wanted)
    assert np.diff(steps).min() >= periods.fewest


@pytest.mark.parametrize(
    ("start", "every", "days"),
    [
        (0, js.years(1), [0, 365, 730, 1096]),
        (0, js.months(1), [0, 30, 61, 91]),
        ("2024-01-01", js.years(1), [0, 366, 731, 1096]),
        ("2024-01-31", js.months(1), [0, 29, 60, 90]),
        ("1600-01-01", js.months(1), [0, 31, 60, 91]),
    ],
)
def test_reports_by_month_and_year_are_sums_of_the_days(start, every, days):
    daily = js.simulate(DAILY, 0, js.years(3), start=start).series
    series = js.simulate(DAILY, 0, js.years(3), start=start, report_every=every).series
    np.testing.assert_array_equal(series["time"][:4], daily["time"][days])
    totals = daily["infections"].cumsum("time").sel(time=series["time"])
    np.testing.assert_array_equal(series["infections"].cumsum("time"), totals)
    assert daily.sizes["time"] == 1097 and "short_periods" not in series["time"].attrs


def test_another_date_compiles_nothing(compilations):
    def run(start):
        js.simulate(DAILY, 0, js.years(1), start=start, report_every=js.months(1))

    run("2021-01-01")
    compilations.clear()
    run("1987-06-15")
    assert not compilations


def test_segments_count_their_years_on():
    assert Course.of([(DAILY, js.years(1))] * 4, None, None, None).ends == [365, 730, 1096, 1461]
    parts = [(DAILY, length) for length in (js.months(1), js.days(14), js.months(1))]
    assert Course.of(parts, None, None, None, "2024-01-01").ends == [31, 45, 74]


@pytest.mark.parametrize(
    ("step", "length"),
    [
        (js.months(1), js.days(45)),
        (js.months(1), js.weeks(4)),
        (js.weeks(1), js.days(30)),
        (js.days(1), js.years(0.1)),
        (js.days(30), js.years(1)),
    ],
)
def test_any_other_part_of_a_step_is_refused(step, length):
    with pytest.raises(js.InputError, match="steps long"):
        js.simulate(js.Model(step=step), 0, length, start="2021-01-01")


@pytest.mark.parametrize(("start", "end"), [(0, 30 / 365.25), ("2024-01-01", "2024-01-31")])
def test_a_short_period_is_marked_everywhere(tmp_path, start, end):
    given = {"duration": js.days(30), "start": start, "report_every": js.weeks(1)}
    results = [js.simulate(DAILY, 0, **given, seed=seed) for seed in (1, 2)]
    stored = batch.run(DAILY, 0, **given, seeds=[1, 2], out=tmp_path / "runs.nc")
    for series in (results[0].series, io.combine(results), stored.series):
        assert np.ravel(series["time"].attrs["short_periods"]).tolist() == [end]
        assert series.drop_sel(time=series["time"].attrs["short_periods"]).sizes["time"] == 5
    figure = stored.plot("infections")
    assert any(
        "short" in text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text"))
    )
    assert (figure.axes[0].get_xlabel() == "date") == bool(start)
    stored.series.close()


@pytest.mark.parametrize(("year", "method"), [(2024, "sequence"), (1600, "vmap")])
def test_a_batch_has_cf_times(tmp_path, year, method):
    given = {"start": f"{year}-01-01", "report_every": js.months(1)}
    runs = [js.simulate(DAILY, 0, js.years(1), **given, seed=seed) for seed in (1, 2)]
    given |= {"seeds": [1, 2], "method": method, "run_in": js.months(2), "out": tmp_path / "r.nc"}
    with batch.run(DAILY, 0, js.years(1), **given).series as series:
        for name in ("infections", "end"):
            xr.testing.assert_equal(series[name], io.combine(runs)[name])
    with xr.open_dataset(given["out"], decode_times=False) as raw:
        assert raw["time"].attrs["units"] == f"days since {year}-01-01"
        assert raw["time"].values[:3].tolist() == [0, 31, 60]
    with pytest.raises(js.InputError, match=f"start was {year}-01-01 and is now {year}-01-02"):
        batch.run(DAILY, 0, js.years(1), **given | {"start": f"{year}-01-02"}, resume=True)


def test_the_stored_sample_opens():
    runs = batch.Batch.open(ROOT / "tests" / "formats" / "run-3" / "dated.nc")
    with runs.series as series:
        assert series["time"][-1] == series["end"] == np.datetime64("2023-07-01")
        assert series["time"].attrs["short_periods"] == "2023-07-01"
    assert runs.table("people")["birth"][0] == pd.Timestamp("1950-03-04")


@pytest.mark.slow
@pytest.mark.parametrize("table_format", ["csv", "parquet"])
def test_tables_and_own_axes_have_dates(tmp_path, table_format):
    model = DYING.with_components(plugins.Count("alive", at=["2022-07-01"]))
    people = {"birth": pd.date_range("1950-01-01", periods=40, freq="200D")}
    result = js.simulate(model, people, js.years(5), start="2021-01-01", seed=1)
    assert result.series["time_alive"] == np.datetime64("2022-07-01")
    assert (result.people["birth"] == people["birth"]).all()
    deaths = result.people["death"].dt.year.value_counts().sort_index()
    yearly = result.series["deaths"].values[1:].reshape(5, 12).sum(1)
    assert deaths.tolist() == yearly[yearly > 0].tolist()
    given = {"start": "2021-01-01", "keep": "people", "table_format": table_format}
    runs = batch.run(model, people, js.years(5), **given, out=tmp_path / "r.nc")
    pd.testing.assert_frame_equal(
        *(t[["birth", "death"]] for t in (runs.table("people"), result.people))
    )
    assert runs.series["time_alive"] == np.datetime64("2022-07-01")
    runs.series.close()
    later = js.simulate(DYING, result.people, js.years(1), start=result.metadata["end_date"])
    assert later.series["population"][0] == result.series["population"][-1]
    whole, split = (
        batch.run(DYING, people, js.years(5), start="2021-01-01", chunks=n) for n in (1, 2)
    )
    xr.testing.assert_equal(whole["deaths"], split["deaths"])


@pytest.mark.slow
def test_kin_are_counted_at_the_end_of_a_daily_run():
    model = js.Model(dm.Fertility(js.Rate(0.3, per="year")), step=js.days(1))
    people = {"birth": ["1995-01-01"] * 20, "sex": ["female"] * 20}
    result = js.simulate(model, people, js.years(2), start="2021-01-01")
    assert (
        kin.living_kin(kin.Genealogy(result), 2023, ["children"]).sum() == len(result.people) - 20
    )


@pytest.mark.parametrize("start", ["2023-01-01", "2022-11-15", 2023])
def test_targets_by_month_and_year_are_sums_of_the_days(start):
    given = {"duration": js.years(3), "start": start}
    series = js.simulate(DAILY, 0, **given).series["infections"].squeeze(drop=True)
    if start == 2023:
        cases = series.values[1:]
        data = [
            pd.DataFrame({"year": [2023, 2024], "n": [cases[:365].sum(), cases[365:730].sum()]})
        ]
    else:
        days = series.to_series().shift(-1, "D")["2023":"2024"]
        data = [days.groupby(days.index.year.rename("year")).sum().reset_index()]
        data.append(days.resample("MS").sum().rename_axis("date").reset_index())
    if start != "2022-11-15":
        given["report_every"] = js.months(1)
    own = js.simulate(DAILY, 0, **given).series["infections"].squeeze(drop=True)[1:]
    targets = [cal.Target("infections", own, name="own"), cal.Target("infections", data[0])]
    targets += [cal.Target("infections", d, over=js.months(1), name="m") for d in data[1:]]
    problem = cal.Problem(DAILY, cal.Parameter("Compartments.rate"), targets, **given)
    assert problem.loss() == 0 < problem.loss(seeds=[1])


@given(DAYS, st.integers(0, 23), st.integers(-600, 600), st.integers(1700, 2200))
def test_whole_months_later_are_those_of_pandas(day, hour, months, first):
    date, calendar = pd.Timestamp(day) + pd.Timedelta(hours=hour), Calendar("real", first=first)
    time = calendar.days_of(date.to_datetime64().astype("M8[s]"))
    found = calendar.dates_of(calendar.later(time, js.months(months).days))
    assert found == date.as_unit("s") + pd.DateOffset(months=months)
    assert calendar.later(time, 30.0) == time + 30


@pytest.mark.slow
def test_rounds_and_what_they_last_follow_the_calendars_months():
    doses = ep.Vaccination(0.5, every=js.months(1), lasts=js.months(1), repeats=True)
    closed = ep.Policy("closed", at=js.months(1), every=js.years(1), lasts=js.months(1))
    routes = ep.Transmission(ep.Outside(js.Rate(0, per="day")))
    model = js.Model(ep.SIR(js.days(5)), routes, doses, closed, step=js.days(1))
    series = js.simulate(model, 10, js.years(3), start="2023-01-01").series
    # What happens as a day begins is in the report at its end.
    given, active = (series[n].to_series().shift(-1)[:-1] for n in ("vaccination_given", "closed"))
    assert given.tolist() == (10 * (given.index.day == 1)).tolist()
    assert active.tolist() == (active.index.month == 2).tolist()
