"""Values that carry their own labels go by them, wherever a plain list could stand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import mosquito as mq
from tests.mosquito.inputs.test_inputs import NAMES, VALUES
from tests.mosquito.making import MOVES, model, ross

WIDE = VALUES.to_pandas()
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def held(values, patches=NAMES):
    """[habitats, days] as the model holds them."""
    trace = model(mq.AquaticTrace(values), patches=patches).plugin("aquatic")
    return trace._emergence._values.T.tolist()


@pytest.mark.parametrize(
    "values",
    [
        {"habitat, day": WIDE.iloc[::-1, ::-1]},
        {"habitat, day": VALUES.T[::-1, ::-1]},
        {"habitat, day": {name: WIDE.loc[name][::-1] for name in NAMES[::-1]}},
        {"day, habitat": [WIDE[day][::-1] for day in WIDE]},
        {"habitat, day": pd.DataFrame(VALUES.values)},
    ],
)
def test_a_table_under_its_axes(values):
    assert held(values) == VALUES.values.tolist()


def test_a_series_under_its_axis():
    assert held({"habitat": pd.Series({"hill": 4, "river": 1})}) == [[1], [4]]
    assert held({"habitat": pd.Series([1, 4], [9, 3])}) == [[1], [4]]  # the rows of a table
    numbered = pd.Series([4, 1], [1, 0])
    assert held({"habitat": numbered.rename_axis("habitat")}, 2) == [[1], [4]]
    with pytest.raises(js.InputError, match="row numbers"):
        held({"habitat": numbered}, 2)
    dated = pd.Series([1, 2, 3], pd.date_range("2020-01-01", periods=3))
    assert held({"day": dated}) == held({"day": dated.reset_index(drop=True)}) == [[1, 2, 3]]
    with pytest.raises(js.InputError, match="do not rise"):
        held({"day": dated[::-1]})


def test_a_matrix_of_labelled_rows():
    rows = [pd.Series(row, NAMES)[::-1] for row in MOVES]
    own, plain = (model(ross(dispersal=m), patches=NAMES).plugin("adults") for m in (rows, MOVES))
    np.testing.assert_array_equal(own._dispersal.sparse.shares, plain._dispersal.sparse.shares)


def test_a_masked_value_is_missing():
    with pytest.raises(js.InputError, match="nan at day entry 2"):
        held({"day": np.ma.masked_equal([1, 9999, 3], 9999)})


def test_a_tables_labels_are_kept_as_written():
    homes = mq.Residency(pd.DataFrame({"patch": ["Hill", "River"], "group": "U5", "n": [3, 4]}))
    assert homes.size.to_series().to_dict() == {"U5, Hill": 3, "U5, River": 4}


def test_an_array_that_changes_later_leaves_the_model_alone():
    values = VALUES.copy()
    trace = mq.AquaticTrace(values)
    values *= 0
    xr.testing.assert_equal(trace._made[0][0], VALUES)
    assert trace._emergence._values.T.tolist() == VALUES.values.tolist()
