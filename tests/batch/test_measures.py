"""Values worked out from each run's result, against the same function of `simulate`."""

import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import InputError, batch
from jaxsim.demography import Mortality

MODEL = js.Model(Mortality(js.Rate(0.1, per="year")), step=js.years(1))
RUN = {"age": np.linspace(20, 80, 200)}, js.years(5)


def lived(result):
    years = result.people["death"].fillna(5)
    return xr.DataArray([years.min(), years.mean()], {"statistic": ["least", "mean"]})


def test_a_measure_is_that_of_the_run_alone_and_is_summarised_and_stored(tmp_path):
    given = {
        "scenarios": {"safer": {"Mortality.rates*": 0.5}},
        "seeds": [1, 2],
        "out": tmp_path / "r.nc",
    }
    runs = batch.run(MODEL, *RUN, measures={"lived": lived, "seven": lambda result: 7}, **given)
    alone = lived(js.simulate(MODEL, *RUN, seed=2))
    assert runs["lived"].sel(scenario="baseline", seed=2).values.tolist() == alone.values.tolist()
    assert (runs["seven"] == 7).all()
    assert (runs.differences().quantiles("lived")["lived"] > 0).all()
    assert runs.plot().axes
    with pytest.raises(InputError, match="the measure 'lived'"):
        batch.run(MODEL, *RUN, measures={"lived": lambda result: 0}, resume=True, **given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"measures": lived}, "not functions by name"),
        ({"measures": {"deaths": lived}}, "'deaths' is taken"),
        ({"measures": {"lived": lived}, "chunks": 2}, "Leave out `chunks`"),
        ({"measures": {"all": lambda result: result.people}}, "returns a DataFrame"),
        ({"measures": {"odd": lambda result: lived(result).rename(statistic="time")}}, "Rename it"),
    ],
)
def test_what_cannot_be_measured_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        batch.run(MODEL, *RUN, **given)
