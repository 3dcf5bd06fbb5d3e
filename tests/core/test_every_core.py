"""A large run of independent people is split over the cores, and gives the unsplit run's result."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import demography
from jaxsim.core import _on_every_core, _workers
from jaxsim.core._segments import Course
from tests.batch.making import PEOPLE, chronic, outbreak, vital

MORTALITY = js.Model(demography.Mortality(js.Rate(0.1, per="year")), step=js.years(1))
SHUFFLED = PEOPLE | {"id": np.random.default_rng(0).permutation(2000) * 3 + 5}
del SHUFFLED["sex"]


@pytest.fixture
def split(monkeypatch):
    """`simulate`, as if 300 people were a large run."""

    def simulate(*given, cores=2, **options):
        with monkeypatch.context() as patched:
            patched.setattr(_on_every_core, "_CHUNK", 300)
            patched.setattr(_workers, "cores", lambda: cores)
            return js.simulate(*given, **options)

    return simulate


@pytest.mark.parametrize(
    "given",
    [(MORTALITY, SHUFFLED), pytest.param((chronic(), 1003), marks=pytest.mark.slow)],
    ids=["own ids", "entrants"],
)
def test_the_result_is_the_unsplit_runs_on_any_number_of_cores(given, split):
    whole = js.simulate(*given, js.years(10), seed=4)
    found, alone = (split(*given, js.years(10), seed=4, cores=cores) for cores in (3, 1))
    assert found.capacity != whole.capacity
    xr.testing.assert_identical(found.series, alone.series)
    xr.testing.assert_allclose(found.series, whole.series, rtol=1e-12)
    assert {n: v.dtype for n, v in found.series.items()} == {
        n: v.dtype for n, v in whole.series.items()
    }
    pd.testing.assert_frame_equal(found.people, whole.people)
    assert repr(found.metadata) == repr(whole.metadata)


def test_an_error_names_the_row_of_the_whole_table(split):
    people = {"age": np.where(np.arange(2000) == 1234, -1, PEOPLE["age"])}
    with pytest.raises(js.InputError) as whole:
        js.simulate(MORTALITY, people, js.years(1))
    with pytest.raises(js.InputError) as found:
        split(MORTALITY, people, js.years(1))
    assert str(found.value) == str(whole.value)


def test_people_who_affect_each_other_or_have_mothers_are_not_split():
    def chunks(model, until=None):
        return _on_every_core.chunks_for(Course.of(model, js.days(0), None, until), 10**6, None)

    assert chunks(MORTALITY) == 8
    assert chunks(outbreak()) == chunks(vital()) == chunks(MORTALITY, "idle") == 1
