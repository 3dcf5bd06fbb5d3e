"""Labels stay as they were written, and tables are matched by them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import InputError, ncd
from jaxsim.ncd import Tabulated
from jaxsim.ncd._tables.compiled import _place, numbers
from jaxsim.ncd._tables.tabulated import aligned, dense
from tests.ncd.burden.test_burden import series
from tests.ncd.making import SEXES, model_of, quantiles

GENES = ("AA", "Aa", "aa")


@given(st.permutations(GENES), st.permutations(GENES))
def test_labels_that_differ_only_in_case_keep_their_own_values(in_table, in_column):
    table = numbers(Tabulated([GENES.index(g) for g in in_table], gene=in_table), "")
    places = _place(table.axes[0], js.Column("gene", labels=in_column), np.arange(3))
    assert [GENES[int(value)] for value in table.values[np.asarray(places)]] == list(in_column)


def test_one_label_does_not_serve_for_another_that_differs_in_case():
    factor = ncd.RiskFactor("x", ncd.Binary(Tabulated([0.1], gene=["AA"])))
    with pytest.raises(InputError, match="gene=Aa: the cell is missing"):
        gene = js.Column("gene", labels=GENES)
        js.Model(ncd.Lifecourse(), factor, step=js.years(1), columns=[gene])


def test_spellings_of_one_label_are_joined_within_and_between_tables():
    rows = pd.DataFrame({"age": [1, 2, 1, 2], "area": ["Town", "town ", "farm", "FARM"]})
    tables = rows.assign(x=range(4)), Tabulated([5, 6], area=["TOWN", "Farm"])
    one, other = (table.array for table in aligned(*(dense(t, "") for t in tables)))
    assert one["area"].values.tolist() == ["farm", "Town"]
    assert one.values.tolist() == [[2, 0], [3, 1]] and other.values.tolist() == [[6, 5]] * 2


def test_fitted_tables_people_and_a_populations_column_have_the_labels_given():
    margins = Tabulated([[1], [3]], sex=SEXES, age=[50]), Tabulated([3, 1], area=["UK", "Eire"])
    fitted = ncd.ipf(margins, Tabulated([1, 1], area=["uk", "eire"]))
    assert fitted.sel(area="UK").sum() == pytest.approx(3)
    assert ncd.whole_people(fitted, 16)["area"].value_counts().to_dict() == {"UK": 12, "Eire": 4}
    assert model_of(ncd.Population(fitted), ages=(50, 50)).column("area").labels == ("Eire", "UK")


def test_ordered_levels_of_text_are_taken_in_the_order_of_the_values():
    margin = ncd.Ordered(
        Tabulated([0.5, 0.8], level=["never", "former"]), ncd._exposures.smoking.STATES
    )
    assert quantiles(margin, [0.4, 0.7, 0.9]).tolist() == [0, 1, 2]
    with pytest.raises(InputError, match="not the first of `values`"):
        ncd.Ordered(Tabulated([0.5, 0.8], level=["low", "medium"]), ["high", "medium", "low"])


def test_filled_bands_of_people_are_shared_out_and_not_copied():
    bands = Tabulated([50, 20], age=[30, 35], fill="previous")
    assert np.bincount(ncd.whole_people(bands)["age"])[30:].tolist() == [10] * 5 + [4] * 5
    assert ncd.ipf([bands, Tabulated([30, 40], sex=SEXES)]).sum() == pytest.approx(70)
    plain, filled = (
        ncd.Burden(series(), standard=Tabulated([9, 1], age=[30, 65], fill=fill)).counts
        for fill in (None, "previous")
    )
    xr.testing.assert_equal(plain, filled)


def test_costs_and_utilities_keep_copies_of_their_tables():
    table, burden = xr.DataArray([0.5, 0.5], {"sex": SEXES}), ncd.Burden(series())
    cost, utilities = ncd.Cost(each=table), ncd.Utilities(table)
    table[:] = 0
    assert (burden.costs([cost]) == 70_000).all() and (burden.qalys(utilities) == 70_000).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (Tabulated(pd.to_timedelta([1, 2], "D"), sex=SEXES), "lengths of time"),
        (Tabulated([1, 2], age=[False, True]), "other than numbers"),
    ],
)
def test_what_is_no_number_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        ncd.Normal(table, 1)
