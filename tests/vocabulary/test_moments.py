"""Every form of a moment gives the numbers of the plain form, wherever a run takes one."""

import datetime

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calibration as cal
import jaxsim as js
from jaxsim import batch, core, plugins
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim import mosquito as mq
from jaxsim.io import ModelFile

SIR, SEEDED = ep.SIR(js.Rate(0.2, per="day")), {"S": 99_900, "I": 100}
FLU = ep.Compartments(SIR, js.Rate(0.21, per="day"), SEEDED, stochastic=True)
DAILY = js.Model(FLU, step=js.days(1))
DYING = js.Model(dm.Mortality(js.Rate(0.1, per="year")), step=js.months(1))


def written(iso):
    day = datetime.datetime.fromisoformat(iso)
    forms = [iso, f"{iso}T00:00", day, day.date(), np.datetime64(iso), pd.Timestamp(iso)]
    return [*forms, pd.Timestamp(iso, tz="Asia/Tokyo"), js.Date(iso), js.Date(day.date())]


STARTS = [*written("2021-01-01"), js.Date(2021)]
DAY_59 = [*written("2021-03-01"), js.weeks(8) + js.days(3), datetime.timedelta(59)]
DAY_59 += [np.timedelta64(59, "D"), pd.Timedelta(days=59), js.Date(2021 + 59 / 365.25)]


def infections(model=DAILY, duration=js.days(90), **given):  # noqa: B008
    return js.simulate(model, 0, duration, **given).series["infections"].values


def test_simulate_starts_at_any_form():
    plain = infections(start=2021)
    assert plain.sum() and not np.array_equal(plain, infections(start=2022))
    for start in STARTS:
        np.testing.assert_array_equal(infections(start=start), plain)


@pytest.mark.parametrize("start", ["2021-01-01", pytest.param(2021, marks=pytest.mark.slow)])
def test_until_takes_any_form(start):
    plain = infections(start=2021)[:60]
    for until in DAY_59:
        np.testing.assert_array_equal(infections(start=start, until=until), plain)
    bare, dated = (infections(duration=None, start=start, until=u) for u in (2022, js.Date(2022)))
    np.testing.assert_array_equal(bare, dated)


def test_a_batch_takes_any_start_and_run_in():
    scenarios = {"less": {"Compartments.rate*": 0.5}}

    def found(**given):
        runs = batch.run(DAILY, 0, js.days(90), scenarios=scenarios, **given)
        return runs["infections"].values

    plain = found(start=2021, run_in=js.days(59))
    assert not np.array_equal(plain, found(start=2021, run_in=js.days(58)))
    for start, run_in in zip(STARTS * 2, DAY_59, strict=False):
        np.testing.assert_array_equal(found(start=start, run_in=run_in), plain)


def test_a_problem_takes_any_start():
    data = pd.DataFrame({"date": ["2021-01-05", "2021-02-01"], "n": [1, 2]})
    given = (
        DAILY,
        cal.Parameter("Compartments.rate"),
        cal.Target("infections", data, over=js.days(1)),
    )
    expected = ((infections(start=2021)[[5, 32]].ravel() - [1, 2]) ** 2).sum()
    plain = cal.Problem(*given, duration=js.days(90), start=2021, start_date="2021-01-01")
    assert plain.loss() == expected
    for start in written("2021-01-01")[::4]:
        assert cal.Problem(*given, duration=js.days(90), start=start).loss() == expected
    with pytest.raises(js.InputError, match="differs from the date of `start`"):
        cal.Problem(*given, duration=js.days(90), start="2021-01-01", start_date="2021-01-02")


def test_init_takes_any_start():
    plain = core.init(DAILY, 0, start=2021)
    for start in STARTS:
        ctx = core.init(DAILY, 0, start=start)
        assert (ctx.start, *ctx.seed) == (plain.start, *plain.seed)
    dated = DAILY.with_components(*supply("2021-03-01"))
    with pytest.raises(js.InputError, match=r"model.starting_on\('2020-01-01'\)"):
        core.init(dated.with_components(*supply("2021-03-01", "b")), 0, start="2020-01-01")
    with jax.enable_x64(True):
        placed = dated.starting_on("2020-01-01")
        jax.eval_shape(core.step, placed, core.init(placed, 0, start="2020-01-01"))


def supply(at, name="beds"):
    return plugins.Resource(name, 0), plugins.Supply(name, 1, at=at)


@pytest.mark.slow
def test_r0_takes_any_start():
    meals = js.Rate(xr.DataArray(np.linspace(0.1, 0.4, 365), dims="day_of_year"), per="day")
    adults = mq.RossMacdonald(feeding=meals, daily_survival=0.9, incubation_days=3, adults=1000)
    humans = mq.HumanSIS([500], recovery=js.Rate(0.01, per="day"))
    parts = mq.Landscape(1), mq.AquaticTrace(100), adults, humans, mq.Bloodmeal()
    model = js.Model(*parts, step=js.days(1), unit="day")
    plain = mq.r0(model, start=59)
    assert plain != mq.r0(model, start=60) == mq.r0(model, start="2024-03-01")
    for start in written("2021-03-01"):
        assert mq.r0(model, start=start) == plain
    assert mq.r0(model, start="2024-12-31") == mq.r0(model, start=364)
    assert mq.r0(model, start="2025-01-01") == mq.r0(model, start=0)


@pytest.mark.slow
def test_a_table_of_people_takes_any_form():
    def found(birth, start="2021-01-01"):
        people = {"birth": [birth] * 50, "death": [None] * 50}
        return js.simulate(DYING, people, js.years(5), start=start).arrays("people")

    plain = found(1990.5, 2021)
    assert np.isfinite(plain["death"]).any()
    for birth in written("1990-07-01")[:-2]:
        np.testing.assert_equal(found(birth), plain)
    with pytest.raises(js.InputError, match="Start the run on a calendar date"):
        found("1990-07-01", 2021)
    with pytest.raises(js.InputError, match="row 1: birth is '3/4/1990'"):
        js.simulate(DYING, {"birth": ["1990-07-01", "3/4/1990"]}, js.years(1), start="2021-01-01")
    with pytest.raises(js.InputError, match="2022-01-01 is after the run starts at 2021-01-01"):
        found("2022-01-01")


@pytest.mark.parametrize(
    ("start", "until"),
    [
        ("2021-01-01", "2024-01-01"),
        ("'2021-01-01'", "'3 years'"),
        ("{Date: 2021-01-01}", "{Date: 2024-01-01}"),
        ("2021-01", "2024"),
    ],
)
def test_a_model_file_takes_any_form(tmp_path, start, until):
    (tmp_path / "people.csv").write_text("birth,death\n" + "1990-07-01,\n" * 50)
    (tmp_path / "model.yaml").write_text(
        f"format: 1\nstep: 1 month\nstart: {start}\nuntil: {until}\npeople: people.csv\n"
        "components:\n  - Mortality: {rates: rate 0.1 per year}\n"
    )
    plain = js.simulate(DYING, {"birth": [1990.5] * 50}, js.years(3), start=2021, seed=1)
    found = ModelFile(tmp_path / "model.yaml").simulate(1)
    np.testing.assert_array_equal(found.series["deaths"], plain.series["deaths"])


@pytest.mark.parametrize(
    ("step", "unit", "start", "moment", "refusal"),
    [
        (js.days(1), "day", 0, 30, None),
        (js.years(1), "year", 0, 4, None),
        (js.days(1), "year", 2020, 2021, None),
        (js.months(1), "month", 2020 * 12, "2021-01-01", None),
        (js.days(1), "year", 0, 30, "30 has no unit"),
        (js.weeks(1), "day", 0, 4, "4 has no unit"),
        (js.days(1), "day", 100, 130, "130 has no unit"),
        (js.years(1), "year", 2020, 5, "5 has no unit"),
        (js.days(1), "day", "2020-01-01", 2021, "2021 has no unit"),
        (js.days(1), "day", "2020-01-01", js.Date(30), "far from the run"),
        (js.years(1), "year", 0, "2021-01-01", "start='2021-01-01'"),
        (js.days(1), "day", 738_000, "2021-01-01", "is a calendar date, but"),
        (js.days(1), "day", 0, "2021-02-30", "is not a moment"),
    ],
)
def test_a_moment_that_could_be_misread_is_refused(step, unit, start, moment, refusal):
    def check():
        model = js.Model(*supply(moment), step=step, unit=unit)
        core._run.segments.Course.of(model, step * 500, None, None, start).foresee(0, None, start)

    if refusal is None:
        return check()
    with pytest.raises(js.InputError, match=refusal):
        check()
