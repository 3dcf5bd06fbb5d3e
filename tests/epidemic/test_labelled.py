"""Input with labels of its own gives the model that its plain form gives, in any order."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import epidemic as ep
from jaxsim.plugins import Regions
from tests.epidemic.running import daily

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAMES, RATE = ["North", "Mid", "South"], daily(0.2)
TRAVEL = np.array([[0.7, 0.2, 0.1], [0.05, 0.8, 0.15], [0.3, 0.1, 0.6]])


def numbers(*parts):
    model = js.Model(*parts, step=js.days(1))
    return [leaf.tolist() for leaf in jax.tree.leaves(model)]


def mixing(matrix, names=NAMES):
    routes = (
        ep.InRegions(RATE, travel=matrix),
        ep.ContactMatrix(matrix, per="day", chance=0.1, by="region"),
    )
    return numbers(Regions(names), ep.SIR(RATE), ep.Transmission(*routes))


@settings(max_examples=8)
@given(st.permutations(NAMES), st.permutations(NAMES))
def test_a_matrix_is_read_by_its_labels(rows, columns):
    table = pd.DataFrame(TRAVEL, NAMES, NAMES).loc[rows, columns]
    array = xr.DataArray(table, dims=["from", "to"])
    forms = (
        table,
        table.reset_index(),
        table.stack(),
        table.to_dict("index"),
        [table.loc[row] for row in rows],
        array,
        array.assign_coords(country="Peru"),
        array.sel({"to": rows}).drop_vars("to"),
    )
    plain = mixing(TRAVEL)
    assert [mixing(form) == plain for form in forms] == [True] * len(forms)


def test_regions_that_are_numbered_from_0_are_read_by_label_too():
    table = pd.DataFrame(TRAVEL, [2, 0, 1], [2, 0, 1]).sort_index().sort_index(axis=1)
    assert mixing(table.rename_axis("from"), [2, 0, 1]) == mixing(TRAVEL, [2, 0, 1])


@pytest.mark.parametrize(
    "matrix",
    [np.ma.masked_equal(TRAVEL, 0.7), pd.DataFrame(TRAVEL, ["Mid", "mid", "North"], NAMES)],
)
def test_a_matrix_with_a_gap_is_refused(matrix):
    with pytest.raises(js.InputError, match=r"every cell|twice"):
        mixing(matrix)


@pytest.mark.parametrize("form", [pd.Series, lambda values: xr.DataArray(pd.Series(values))])
def test_values_by_state_and_by_route_can_be_labelled_arrays(form):
    def parts(form):
        disease = ep.Disease(
            ep.Transition("I", form({"A": 0.25, "R": 0.75}), RATE),
            infection=form({"S": "I", "R": "A"}),
            infectious=form({"A": 0.5, "I": 1.0}),
            susceptibility=form({"R": 0.1, "S": 0.9}),
        )
        return (
            disease,
            ep.Transmission(ep.Mixing(RATE)),
            ep.Vaccination(0.5, effects=form({"infectiousness": 0.3, "I->A": 0.2})),
            ep.Policy("masks", start=js.days(1), scales=form({"mixing": 0.4})),
        )

    assert numbers(*parts(form)) == numbers(*parts(dict))
    counts = (ep.Compartments(ep.SIR(RATE), RATE, f({"I": 1, "S": 9})) for f in (form, dict))
    assert numbers(next(counts)) == numbers(next(counts))


def test_imports_follow_their_own_days():
    cases, at = pd.Series({20: 3, 10: 5}).rename_axis("day"), [js.days(10), js.days(20)]
    labelled, plain = (numbers(ep.SIR(RATE), ep.ImportedCases(n, at=at)) for n in (cases, [5, 3]))
    assert labelled == plain
    with pytest.raises(js.InputError, match="moments as `at`"):
        ep.ImportedCases(cases.to_dict(), at=at)
