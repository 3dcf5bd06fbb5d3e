"""A large run is split over the cores, and gives the unsplit run's result."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import demography, epidemic, plugins
from jaxsim.core._parallel import on_every_core, workers
from jaxsim.core._run.segments import Course
from tests.batch.making import PEOPLE, chronic, outbreak, vital

MORTALITY = js.Model(demography.Mortality(js.Rate(0.1, per="year")), step=js.years(1))
SHUFFLED = PEOPLE | {"id": np.random.default_rng(0).permutation(2000) * 3 + 5}
del SHUFFLED["sex"]
SICK = [c for c in outbreak().components if not isinstance(c, epidemic.InitialCases)]


@pytest.fixture
def split(monkeypatch):
    """`simulate`, as if 300 people were a large run."""

    def simulate(*given, cores=2, **options):
        with monkeypatch.context() as patched:
            patched.setattr(on_every_core, "_CHUNK", 300)
            patched.setattr(on_every_core, "_EXCHANGE", 100)
            patched.setattr(workers, "cores", lambda: cores)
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


def towns(*others, cases=None, contacts=0.5):
    """Two routes, a fatal disease, and a measure that starts and ends within steps."""
    day = functools.partial(js.Rate, per="day")
    return js.Model(
        epidemic.Disease(
            epidemic.Transition("I", {"R": 0.9, "dead": 0.1}, day(0.2)),
            infection={"S": "I"},
            infectious="I",
        ),
        plugins.Regions(["a", "b"], shares=[0.3, 0.7], density=[1.0, 2.0]),
        epidemic.Transmission(
            epidemic.Mixing(day(contacts)),
            epidemic.InRegions(day(0.1), travel=[[0.9, 0.1], [0.2, 0.8]], weight="density"),
        ),
        cases or epidemic.InitialCases(3),
        epidemic.Policy("shut", start=js.days(6.5), lasts=js.days(9), scales={"mixing": 0.2}),
        *others,
        step=js.days(1),
        unit="day",
    )


def two_diseases():
    """Fixed durations put events at the very start of a step, in some chunks and not in others."""
    day = functools.partial(js.Rate, per="day")
    second = [
        epidemic.SEIR(js.days(2), js.days(3), name="flu"),
        epidemic.Transmission(epidemic.Mixing(day(0.9), name="air"), disease="flu"),
        epidemic.InitialCases(share=0.001, disease="flu"),
    ]
    return js.Model(*outbreak().components, *second, step=js.days(1), unit="day")


IN_STEP = {
    "sir": lambda: (outbreak(), 2000, js.days(80)),
    "towns": lambda: (towns(), 2003, js.days(60)),
    "two diseases": lambda: (two_diseases(), 2003, js.days(60)),
    "segments": lambda: ([(outbreak(0.5), js.days(12)), (outbreak(0.1), js.days(30))], 2000),
}


@pytest.mark.parametrize(
    "case",
    [name if name == "sir" else pytest.param(name, marks=pytest.mark.slow) for name in IN_STEP],
)
def test_an_epidemic_in_chunks_is_the_unsplit_run_to_the_last_bit(case, split):
    given = IN_STEP[case]()
    for cores, every in ((2, None), (3, js.days(7))):
        whole = js.simulate(*given, seed=4, report_every=every)
        found = split(*given, seed=4, report_every=every, cores=cores)
        assert found.capacity != whole.capacity
        assert whole.series["infections"].sum() > 100
        xr.testing.assert_identical(found.series, whole.series)
        pd.testing.assert_frame_equal(found.people, whole.people, check_exact=True)
        assert repr(found.metadata) == repr(whole.metadata)


def test_a_fault_in_chunks_that_keep_in_step_is_the_unsplit_runs(split):
    model = js.Model(*SICK, epidemic.InitialCases(2001), step=js.days(1), unit="day")
    with pytest.raises(js.SimulationError, match="more cases than there are"):
        split(model, 2000, js.days(5))


def test_the_other_chunks_do_not_wait_for_one_that_is_refused(split):
    ages = {"age": np.where(np.arange(2000) == 1235, -1, PEOPLE["age"])}
    with pytest.raises(js.InputError, match="row 1235"):
        split(outbreak(), ages, js.days(5))


def test_which_runs_are_split(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 4)

    def chunks(model, people=10**7, until=None):
        course = Course.of(model, js.days(0), None, until)
        return on_every_core.chunks_for(course, people, None).number

    assert chunks(MORTALITY, 10**6) == 8
    assert (chunks(outbreak()), chunks(towns(), 2 * 10**6), chunks(outbreak(), 10**6)) == (4, 2, 1)
    assert chunks(vital()) == chunks(MORTALITY, until="idle") == 1
    untransmitted = [c for c in outbreak().components if not isinstance(c, epidemic.Transmission)]
    assert chunks(js.Model(*untransmitted, step=js.days(1), unit="day")) == 1
    watching = epidemic.Policy("alarm", start=js.Threshold("prevalence", at_least=9, state="I"))
    scarce = plugins.Resource("beds", 10)
    others = [watching, scarce, epidemic.InitialCases(5, name="more"), epidemic.ImportedCases(1)]
    assert [chunks(towns(other)) for other in others] == [1] * len(others)
    assert chunks(towns(cases=epidemic.InitialCases(3, among={"region": "a"}))) == 1
    for column in ("state", "id", "death"):
        assert chunks(outbreak(), {column: np.zeros(2 * 10**6)}) == 1
