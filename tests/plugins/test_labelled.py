"""Values by label, and masks, mean what they say: in arguments and in the plugins' methods."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import plugins
from tests.plugins.test_plugins import once

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAMES = ["North", "Mid", "South"]
FORMS = {
    "dict": pd.Series.to_dict,
    "Series": lambda values: values,
    "DataArray": xr.DataArray,
    "column": pd.Series.to_frame,
    "two columns": pd.Series.reset_index,
    "row": lambda values: values.to_frame().T,
}


def numbers(form):
    parts = (
        plugins.Regions(NAMES, shares=form([0.2, 0.3, 0.5]), density=form([1, 2, 3])),
        plugins.Properties(js.Column("home", labels=NAMES), shares={"home": form([0.6, 0.4, 0])}),
        plugins.Resource("beds", form([4, 5, 6]), by="region"),
        plugins.Supply("beds", form([7, 8, 9])),
    )
    return [leaf.tolist() for leaf in jax.tree.leaves(js.Model(*parts, step=js.days(1)))]


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_values_by_region_are_read_by_their_labels(form):
    shuffled = numbers(lambda values: form(pd.Series(values, NAMES).iloc[[2, 0, 1]]))
    np.testing.assert_equal(shuffled, numbers(list))


def test_a_masked_value_is_missing():
    with pytest.raises(js.InputError, match="cannot hold nan"):
        plugins.Regions(NAMES, density=np.ma.masked_equal([1, -9, 3], -9))


@pytest.mark.slow
def test_methods_take_masks_and_labels():
    def act(ctx, everyone):
        regions, teams, beds = (ctx.plugin(name) for name in ("region", "team", "beds"))
        by_label = pd.Series({"South": 30, "North": 10, "Mid": 20})
        ctx = regions.set(ctx, None, ctx.time, density=by_label)
        ctx = regions.set(ctx, regions.get(ctx, "density") > 25, ctx.time, open=False)
        ctx = beds.supply(beds.supply(ctx, ctx.time, by_label), ctx.time, 1, ["Mid", "South"])
        ctx = teams.remove(ctx, ctx.tables["team"].all()["size"] == 1, ctx.time)
        ctx, _ = teams.create(ctx, ctx.time, when=jnp.array([2, 0]))
        ctx, _ = beds.request(ctx, everyone.has("region", "South").astype(int), ctx.time)
        return ctx.update(everyone.alive, ctx.time, events=0.25)

    parts = (
        plugins.Regions(NAMES, density=1, open=True),
        plugins.Groups("team"),
        plugins.Resource("beds", 0, by="region"),
        plugins.Resource("doses", 1),
        plugins.Allocation("doses", priority="birth"),
        plugins.Total("sum", "events", at=js.days(1)),
    )
    people = {"region": NAMES, "team": [1, 1, 2], "age": [30, 80, 50]}
    result = once(act, *parts, people=people, columns=["events"])
    last = result.series.isel(time=-1)
    assert last["region"].values.tolist() == NAMES
    assert last["region_density"].values.tolist() == [10, 20, 30]
    assert last["region_open"].values.tolist() == [True, True, False]
    assert last["beds_free"].values.tolist() == [10, 21, 30]
    assert result.table("team")["removed"].notna().tolist() == [False, True, False]
    assert result.people["doses"].tolist() == [0, 1, 0]  # the oldest, born before the date 0
    assert last["sum"].item() == 0.75
