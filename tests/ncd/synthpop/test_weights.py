"""A population's weights, on every way from a run to a `Burden`."""

import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import InputError, batch, ncd
from jaxsim.io import combine
from jaxsim.ncd import Burden, Tabulated
from tests.ncd.making import SEXES, model_of, yearly
from tests.support import command

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AGES, SIZE, DYING = np.arange(50, 55), 4000, 0.1
COUNTS = np.outer([1, 3], [1000, 2000, 0, 0, 0])
COHORT = Tabulated(COUNTS, sex=SEXES, age=AGES)
YEARLY = {"duration": js.years(6), "start": 2020}


def closed(counts=COHORT):
    parts = ncd.Population(counts, entrants=False), ncd.OtherDeaths(yearly(DYING))
    return model_of(*parts, ages=(50, 54))


@pytest.fixture(scope="module")
def compared():
    return ncd.compare(closed(), SIZE, (2020, 2025))


@pytest.fixture(scope="module")
def series():
    return js.simulate(closed(), SIZE, seed=1, **YEARLY).series


def assert_alike(one, other):
    np.testing.assert_allclose(*(b.total("deaths", ["year", "sex", "age"]) for b in (one, other)))


def test_a_closed_cohort_keeps_its_first_weights(compared):
    alive = compared.total("person_years").squeeze()
    np.testing.assert_allclose(alive, 12_000 * np.exp(-DYING * np.arange(6)), 4 / SIZE**0.5)
    np.testing.assert_allclose(
        alive, 3 * compared.counts["person_years"].sum(["sex", "age"])[0, 0], 2e-3
    )


def test_cohorts_of_unlike_weights_are_conserved_when_they_meet_at_the_oldest_age():
    people = {"age": np.repeat([50.5, 51.5], [3000, 1000]), "sex": np.arange(SIZE) % 2}
    burden = ncd.compare(closed(), people, (2020, 2025))
    alive, deaths = (burden.total(name).squeeze().values for name in ("person_years", "deaths"))
    assert alive[0] == pytest.approx(12_000)
    np.testing.assert_allclose(alive[1:], (alive - deaths)[:-1])


@pytest.mark.slow
def test_a_closed_cohorts_counts_may_name_their_year(compared):
    dated = Tabulated([COUNTS], year=[2020], sex=SEXES, age=AGES)
    assert_alike(ncd.compare(closed(dated), SIZE, (2020, 2025)), compared)


def test_one_run_and_its_stored_series_are_weighted(compared, series, tmp_path):
    series.to_netcdf(tmp_path / "run.nc")
    for given in (series, xr.load_dataset(tmp_path / "run.nc")):
        assert_alike(Burden({"baseline": given}), compared)
    assert_alike(Burden(series, population=COHORT), compared)


@pytest.mark.slow
def test_given_counts_put_all_who_are_older_at_the_oldest_age_as_a_population_does():
    counts = Tabulated(np.ones((2, 10)), sex=SEXES, age=range(50, 60))
    runs = combine([js.simulate(closed(counts), SIZE, seed=1, **YEARLY)])
    for burden in (Burden(runs), Burden(runs, population=counts)):
        assert burden.total("person_years")[0, 0, 0] == pytest.approx(20)


@pytest.mark.slow
def test_a_batchs_draws_seeds_and_chunks_make_a_weighted_burden():
    drug = ncd.Prevention("other", fatality=0.7, name="drug")
    given = {"draws": {"drug.fatality": [0, 0.5, 1]}, "seeds": [1, 2], "chunks": 2}
    runs = batch.run(closed(), SIZE, scenarios={"treated": drug}, **given, **YEARLY).series
    burden = Burden(runs)
    assert_alike(
        burden, Burden({n: runs.sel(scenario=n, drop=True) for n in ("baseline", "treated")})
    )
    np.testing.assert_allclose(burden.total("person_years").sel(year=2020), 12_000)
    saved = burden.prevented("deaths", ()).squeeze()
    assert saved["seed"].values.tolist() == [1, 2] * 3
    np.testing.assert_allclose(saved[:2], burden.total("deaths", ())[0, :2])
    assert (saved[2:4] > 0).all() and not saved[4:].any()


@pytest.mark.slow
def test_a_model_files_result_is_weighted(tmp_path):
    (tmp_path / "town.yaml").write_text(
        "format: 1\nstep: 1 year\nstart: 2020\nduration: 2 years\npeople: 400\ncomponents:\n"
        "  - Lifecourse: {ages: [50, 51], oldest: leave}\n"
        "  - Population: {counts: {Tabulated: "
        "{values: [[10, 20], [30, 40]], sex: [male, female], age: [50, 51]}}}\n"
    )
    assert command("run", tmp_path / "town.yaml") == 0
    series = xr.load_dataset(tmp_path / "town.nc")
    burden = Burden({"baseline": series}, standard=Tabulated([1, 1, 8], age=[50, 51, 52]))
    np.testing.assert_allclose(burden.total("person_years"), 100)
    assert burden.counts["standard"].values.tolist() == [0.5, 0.5]  # nobody stays past 51
    with pytest.warns(UserWarning, match="lacks its Population's counts"):
        Burden(series.drop_vars("real_population"))


def test_scenarios_of_other_populations_do_not_take_the_baselines_weights(series):
    other = series.assign(real_population=2 * series["real_population"])
    with pytest.raises(InputError, match="differ in their Population"):
        Burden({"baseline": series, "larger": other})


def test_people_who_would_count_for_nothing_are_warned_of(series):
    by_year = Tabulated(
        [COUNTS, 2 * COUNTS], year=[2020, 2021], sex=SEXES, age=AGES, fill="previous"
    )
    with pytest.warns(UserWarning) as said:
        Burden(series, population=by_year)
    assert "Nobody enters" in str(said[0].message) and "count for nothing" in str(said[1].message)
