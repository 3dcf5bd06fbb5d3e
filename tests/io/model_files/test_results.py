from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from jaxsim import InputError
from jaxsim.io import combine
from tests.support import ROOT


def run(seed, counts, weeks=1, name="n", **attrs):
    series = xr.Dataset(
        {name: ("time", counts), "weekly": ("time_weekly", [seed] * weeks)},
        {"time": np.arange(len(counts)) * 1.0, "time_weekly": np.arange(weeks) * 7.0},
        {"seed": seed, "shared": "yes", **attrs},
    )
    series["time"].attrs["units"] = "day"
    return SimpleNamespace(seed=seed, series=series, tables=())


def test_runs_that_end_apart_are_joined():
    runs = [run(9, [5, 4], end=1.0, ended_by="idle", own=1), run(2, [5, 3, 1], 2, end=2.0)]
    combined = combine(iter(runs))
    assert combined["seed"].values.tolist() == [9, 2] and combined.attrs == {"shared": "yes"}
    np.testing.assert_equal(combined["n"].values, [[5, 4, np.nan], [5, 3, 1]])
    np.testing.assert_equal(combined["weekly"].values, [[9, np.nan], [2, 2]])
    assert combined["end"].values.tolist() == [1, 2] and combined["end"].attrs["units"] == "day"
    assert combined["ended_by"].values.tolist() == ["idle", ""]
    assert combined["time"].attrs["units"] == "day" and runs[0].series.attrs["seed"] == 9


def test_runs_that_report_at_other_times_are_warned_of():
    other = run(2, [0, 9, 9])
    other.series["time"] = ("time", [0.0, 2, 4], {"units": "day"})
    with pytest.warns(UserWarning, match="seeds 1 and 2 report at different times"):
        combine([run(1, [0, 4, 5, 4, 5]), other])


def test_one_run_has_the_same_layout():
    combined = combine([run(1, [5], end=0.0)])
    assert combined["n"].dims == ("seed", "time") and combined["end"].dims == ("seed",)
    assert combined.attrs == {"shared": "yes"}


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        ([], "no results"),
        ([run(1, [1]), run(1, [1])], "seed 1 comes 2 times"),
        ([run(1, [1]), run(2, [1], name="m")], "differ in their outputs"),
        ([run(1, [1], name="end")], "named 'end'"),
        (run(1, [1]), "given a SimpleNamespace. Give a list"),
        ({"a": run(1, [1])}, "given a dict"),
        ([run(1, [1]).series], "given a Dataset"),
    ],
)
def test_refused(runs, message):
    with pytest.raises(InputError, match=message):
        combine(runs)


def test_a_result_of_format_1_opens():
    path = ROOT / "tests" / "formats" / "run-1.nc"
    series = xr.load_dataset(path)
    assert series.attrs["jaxsim_run_format"] == 1 and "format: 1" in series.attrs["model_file"]
    assert series["by_group"].dims == ("seed", "time", "group", "age")
    people = xr.load_dataset(path, group="seed_2/people").to_dataframe()
    assert people["death"].count() == series["deaths"].sel(seed=2).sum() > 0
    assert set(people["sex"]) == {"male", "female"}
