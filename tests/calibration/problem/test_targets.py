"""Alignment, against sums that are picked out of a made-up series by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from calibration import Target
from calibration._problem.clock import Clock
from calibration._problem.losses import losses, replicated
from calibration._problem.target_cells import OutputCells
from calibration._problem.target_matrix import Aligned
from jaxsim import InputError, days

CELLS = {"time": np.arange(29.0), "sex": ["male", "female"], "age": [0, 5, 15, 65]}
SERIES = xr.DataArray(np.random.default_rng(0).integers(1, 99, (29, 2, 4)), CELLS)
ALL = {"sex": "all", "age": "all"}
TOTAL = SERIES.sum(["sex", "age"]).values
CLOCK = Clock("day", 0.0, np.datetime64("2020-03-01", "s"))


def aligned(data, tally=True, **options):
    coords = {"sex": CELLS["sex"], "age": CELLS["age"]}
    layouts = [
        OutputCells(
            coords, CELLS["time"], {True: "events", False: "moment"}.get(tally, tally), True, True
        )
    ]
    layouts += [OutputCells(coords, CELLS["time"], "moment", True, True)] * ("per" in options)
    data = pd.DataFrame(data) if isinstance(data, dict) else data
    return Aligned(Target("n", data, **options), layouts, CLOCK)


def predicted(data, **options):
    found = aligned(data, **options)
    return found.expected(np.concatenate([own @ SERIES.values.ravel() for own in found.sums]), {})


def test_labels_match_whatever_their_order_case_or_banding():
    data = {"Age": ["15+", "0-14", "<5"], "time": [3, 9, 0], "SEX": ["Women", "male ", "M"], "n": 1}
    expected = [SERIES[3, 1, 2:].sum(), SERIES[9, 0, :2].sum(), SERIES[0, 0, 0]]
    assert predicted(data, tally=False).tolist() == expected
    bands = {"age": [0, 15], "n": 1}
    assert predicted(bands, ages="bands", select={"sex": "male"}).tolist() == [
        SERIES[1:, 0, :2].sum(),
        SERIES[1:, 0, 2:].sum(),
    ]


def test_a_date_is_the_day_that_begins_then_and_a_week_may_start_or_end_on_it():
    data = {"date": ["2020-03-08", "2020/3/15"], "n": 1}
    assert predicted(data, select=ALL, over=days(1)).tolist() == TOTAL[[8, 15]].tolist()
    assert predicted(data, select=ALL, tally=False).tolist() == TOTAL[[7, 14]].tolist()
    weeks = {"select": ALL, "over": days(7)}
    assert predicted(data, **weeks).tolist() == [TOTAL[8:15].sum(), TOTAL[15:22].sum()]
    assert predicted(data, ending=True, **weeks).tolist() == [TOTAL[2:9].sum(), TOTAL[9:16].sum()]
    assert predicted({"time": [7], "n": 1}, **weeks) == TOTAL[1:8].sum()
    assert predicted({"time": [7], "n": 1}, tally=False, **weeks) == pytest.approx(
        TOTAL[1:8].mean()
    )


def test_a_days_own_value_is_read_at_the_days_end():
    assert predicted({"date": ["2020-03-08"], "n": 1}, select=ALL, tally="recent") == TOTAL[8]


def test_a_gap_still_ends_the_band_before_it():
    data = {"age": [0, 5, 15], "n": [1, None, 1]}
    found = predicted(data, ages="bands", tally=False, select={"sex": "male"})
    assert found.tolist() == [SERIES[-1, 0, 0], SERIES[-1, 0, 2:].sum()]


def test_the_labels_that_a_selection_leaves_behind_are_used():
    seen = SERIES.sel(time=10, sex="female").assign_coords(seed=3)
    assert predicted(seen, tally=False).tolist() == seen.values.tolist()


def test_a_rate_has_a_denominator_a_size_and_a_reported_share():
    data = {"time": [7], "n": 5, "tested": 200}
    found = predicted(data, select=ALL, over=days(7), per="people", size="tested", reporting=0.5)
    assert found == pytest.approx(7 * 200 * 0.5)


@given(
    st.dictionaries(st.integers(0, 27), st.integers(0, 9) | st.none(), min_size=2), st.booleans()
)
def test_weekly_sums_leave_gaps_out_of_both_sides_or_take_them_for_0(seen, zero):
    seen |= {min(seen): 1, min(seen) + 1 - 2 * (min(seen) == 27): 1}
    data = {
        "date": CLOCK.date + pd.to_timedelta(list(seen), "D"),
        "n": pd.Series(seen.values(), dtype=float),
    }
    options = {"select": ALL, "summed": days(7), "gaps": "zero" if zero else "skip"}
    kept = range(min(seen), max(seen) + 1) if zero else [d for d in seen if seen[d] is not None]
    rows = pd.DataFrame({"seen": [seen.get(d) or 0 for d in kept], "model": TOTAL[np.add(kept, 1)]})
    weeks = rows.groupby((np.array(kept) - min(seen)) // 7).sum()
    assert aligned(data, **options).seen.tolist() == weeks["seen"].tolist()
    assert predicted(data, **options).tolist() == weeks["model"].tolist()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("date,sex,n\n2020-03-02,male,1.5\n2020-03-03,female,\n2020-03-04,female,2\n", "utf-8"),
        ("Cases\r\nDate;Sex;N\r\n2020-03-02;Male;1,5\r\n\r\n2020-03-04;FEMALE;2\r\n", "utf-16"),
    ],
)
def test_a_file_reads_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    options = {"select": {"age": 5}, "over": days(1), "value": "n"}
    assert aligned(tmp_path / "t.csv", **options).seen.tolist() == [1.5, 2]
    assert predicted(tmp_path / "t.csv", **options).tolist() == [SERIES[2, 0, 1], SERIES[4, 1, 1]]


def test_an_error_in_a_file_names_its_line(tmp_path):
    (tmp_path / "t.csv").write_text("sex,n\nmale,1\n\nfemal,2\n")
    with pytest.raises(InputError, match=r"t\.csv:4: the model has no sex 'femal'.*'female'"):
        aligned(tmp_path / "t.csv", select={"age": "all"})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"time": [29]}, {}, "Extend the run"),
        ({"time": [1.5]}, {}, "Shorten the step"),
        ({"time": [0]}, {}, "-1 days after"),
        ({"time": [7, 14]}, {}, "7 days apart"),
        ({"time": [1, 1]}, {}, "row 1: an earlier row"),
        ({"date": ["03/04/2020"]}, {}, "could be either"),
        ({"date": ["2020-02-30"]}, {}, "2020-02-30"),
        ({"region": ["north"]}, {}, "no axis of the output"),
        ({"days": [1]}, {"value": "n"}, "'days' is no axis"),
        ({"time": [7]}, {"over": days(7), "tally": ""}, "a function's values"),
        ({"week": [1]}, {"value": "n"}, "'week' is no axis"),
        ({"age": ["0-9"]}, {"select": {"sex": "all"}}, "do not begin and end"),
        ({"age": ["65-114"]}, {"select": {"sex": "all"}}, "do not begin and end"),
        ({"age": [7]}, {"select": {"sex": "all"}}, "do not begin and end"),
        ({"age": [0, 15]}, {"select": {"sex": "all"}}, "bands or single"),
        ({"time": [1]}, {"select": {"sex": "all"}}, "goes by age"),
        ({"time": [1]}, {"select": ALL | {"sex": "both"}}, "no sex 'both'"),
        ({"time": [1]}, {"select": ALL | {"state": "I"}}, "axis 'state'"),
        ({"time": [1], "n": 0.5}, {"loss": "poisson"}, "no count"),
        ({"time": [1], "n": 0}, {"loss": "relative"}, "no relative error"),
        ({"time": [1], "n": 5}, {"loss": "binomial", "size": 4}, "more than its trials"),
        ({"time": [1], "n": "many"}, {}, "'many'"),
        ({"time": [1]}, {"sd": 2}, "need each other"),
        ({"time": [1]}, {"summed": days(7), "tally": False}, "counts of events"),
    ],
)
def test_nothing_is_dropped_or_guessed(data, options, message):
    with pytest.raises(InputError, match=message):
        aligned(data | {"n": data.get("n", 1)}, **{"select": ALL} | options)


@pytest.mark.parametrize(
    ("loss", "truth"),
    [
        ("normal", stats.norm(7.5, 0.3)),
        ("poisson", stats.poisson(7.5)),
        ("negative binomial", stats.nbinom(1 / 0.3, 1 / (1 + 0.3 * 7.5))),
        ("binomial", stats.binom(20, 7.5 / 20)),
    ],
)
def test_likelihoods_and_their_scatter_are_scipys(loss, truth):
    seen, size = np.arange(21.0), np.array(20.0)
    log_chance = truth.logpdf(seen) if loss == "normal" else truth.logpmf(seen)
    np.testing.assert_allclose(losses(loss, seen, 7.5, 0.3, size), -log_chance)
    drawn = replicated(loss, np.random.default_rng(0), np.full(40_000, 7.5), 0.3, size)
    np.testing.assert_allclose([drawn.mean(), drawn.std()], [7.5, truth.std()], 0.02)
