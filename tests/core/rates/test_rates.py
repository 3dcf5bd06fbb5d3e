import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxsim import InputError, Probability, Rate
from jaxsim.core._rates.grid import AGE, DURATION, as_grid

VALUES = [[0.05, 0.002], [0.04, 0.001]]
AXES = {"sex": ["female", "male"], "age": [0, 1]}
FRAME = xr.DataArray(VALUES, AXES, name="mx").to_dataframe().reset_index()


@pytest.mark.parametrize(
    "rate",
    [
        Rate(VALUES, per="year", **AXES),
        Rate(xr.DataArray(VALUES, AXES).T, per="year"),
        Rate(FRAME, per="year"),
        Rate(FRAME.set_index(["sex", "age"])["mx"], per="year"),
        Rate(FRAME[::-1][["mx", "age", "sex"]], per="year", value="mx"),
        Rate(FRAME.assign(sex=FRAME["sex"].str.title() + " ", mx=FRAME["mx"] / 12), per="month"),
        Probability(-np.expm1(-np.array(VALUES)), per="year", **AXES),
    ],
)
def test_every_form_of_a_table_gives_the_same_hazards(rate):
    grid = as_grid(rate, "rates")
    assert grid.axes == {"sex": ("female", "male")}
    np.testing.assert_array_equal(grid.edges, [0, 365.25])
    np.testing.assert_allclose(grid.hazards[:, 0] * 365.25, VALUES)


def test_strata_can_run_on_different_clocks():
    rows = [("a", 20, None, 1.0), ("a", 30, None, 2.0), ("b", None, 0, 3.0), ("b", None, 25, 4.0)]
    table = pd.DataFrame(rows, columns=["kind", "age", "duration", "rate"])
    grid = as_grid(Rate(table, per="day"), "rates")
    assert grid.clocks.tolist() == [AGE, DURATION]
    assert grid.hazards[:, 0].tolist() == [[0, 1, 1, 2], [3, 3, 4, 4]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FRAME, "rates or probabilities"),
        (lambda: Rate(FRAME, per="decade"), "not a unit of time"),
        (lambda: Rate(FRAME.drop(index=3), per="year"), "at sex=male, age=1: the cell is missing"),
        (lambda: Rate(pd.concat([FRAME, FRAME[:1]]), per="year"), "age=0: the cell is given twice"),
        (lambda: Rate(FRAME.assign(mx=[1, 1, -1, 1]), per="year"), "sex=male, age=0: -1.0 is not"),
        (lambda: Rate(FRAME.assign(mx=[1, None, 1, 1]), per="year"), "nan is not valid"),
        (lambda: Probability(1.2, per="year"), "from 0 to 1"),
        (lambda: Rate(FRAME.assign(age=["0", "all"] * 2), per="year"), "'all' is neither a number"),
        (lambda: Rate(FRAME, per="year", value="age"), "'age' is an axis"),
        (lambda: Rate(FRAME.assign(qx=0.1), per="year"), "axis 'mx'.*fractional"),
        (lambda: Rate([1, 2], per="year"), "labels of each axis"),
        (lambda: Rate(FRAME[:0], per="year"), "empty"),
    ],
)
def test_bad_tables_are_refused_by_cell(make, message):
    with pytest.raises(InputError, match=message):
        as_grid(make(), "rates")
