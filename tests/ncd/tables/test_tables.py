import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import InputError, ncd
from jaxsim.ncd._tables.tabulated import dense
from tests.ncd.making import SEXES, cohort, model_of, yearly

CELLS = pd.MultiIndex.from_product(
    [range(2000, 2004), SEXES, range(30, 35)], names=["year", "sex", "age"]
).to_frame(index=False)
FULL = CELLS.assign(value=0.1)


def checked(table):
    """Everything that precedes a run."""
    model = model_of(ncd.RiskFactor("x", ncd.Binary(table)), ages=(30, 34))
    from jaxsim.core._run.segments import check_spans

    check_spans([(model, 4)], 2000 * 365.25)


@given(st.integers(0, len(FULL) - 1))
def test_any_missing_cell_is_named(row):
    year, sex, age, _ = FULL.iloc[row]
    with pytest.raises(
        InputError, match=f"'x'.* at year={year}, sex={sex}, age={age}: the cell is"
    ):
        checked(FULL.drop(row))
    checked(ncd.Tabulated(FULL.drop(row), fill="nearest"))


@pytest.mark.parametrize(("axis", "label"), [("year", 2003), ("sex", "female"), ("age", 30)])
def test_a_missing_year_sex_or_age_stops_a_run_unless_it_is_filled(axis, label):
    table = FULL[FULL[axis] != label]
    with pytest.raises(InputError, match=f"{axis}={label}.*filling rule"):
        model = model_of(ncd.OtherDeaths(yearly(table)), ages=(30, 34))
        js.simulate(model, cohort(10), js.years(4), start=2000)
    checked(ncd.Tabulated(table, fill={axis: "nearest"}))


@pytest.mark.filterwarnings("ignore:.*seems to be in bands")
@given(st.dictionaries(st.integers(0, 40), st.floats(0, 9), min_size=1, max_size=6))
def test_filling_rules(given):
    ages, values = np.array(sorted(given.items())).T
    filled = {
        rule: dense(ncd.Tabulated(list(given.values()), age=list(given), fill=rule), "").array
        for rule in ("previous", "nearest", "linear")
    }
    every = np.arange(ages[0], ages[-1] + 1)
    np.testing.assert_allclose(filled["linear"], np.interp(every, ages, values), atol=1e-12)
    assert (filled["previous"] == values[np.searchsorted(ages, every, "right") - 1]).all()
    assert (filled["nearest"] == values[abs(every[:, None] - ages).argmin(1)]).all()


def test_order_of_rows_and_spelling_of_sexes_do_not_matter():
    table = CELLS.assign(value=np.arange(len(CELLS)))
    other = table.sample(frac=1, random_state=0).replace({"male": "Men ", "female": "F"})
    xr.testing.assert_equal(dense(table, "").array, dense(other, "").array)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: checked(pd.concat([FULL, FULL[:1].assign(value=0.2)])), "twice"),
        (lambda: checked(FULL.assign(age=FULL["age"] + 0.5)), "age=30.5"),
        (lambda: checked(FULL.replace({"male": "boy"})), "'boy'"),
        (lambda: checked(FULL.rename(columns={"age": "agee"})), "agee"),
        (lambda: ncd.Tabulated(FULL, fill="next"), "no filling rule"),
        (lambda: ncd.Tabulated(FULL, fill={"ages": "linear"}), "no axis 'ages'"),
        (lambda: ncd.ChronicDisease("x", 0.1), "rates or probabilities"),
        (lambda: ncd.Binary(yearly(0.1)), "no rate"),
        (lambda: ncd.OtherDeaths(ncd.Uncertain(yearly(0.1), 0.3, 0.2)), "either side"),
    ],
)
def test_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
