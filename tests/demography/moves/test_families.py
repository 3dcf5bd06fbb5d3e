"""Families who arrive and leave together, in the numbers of their tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxsim as js
from jaxsim import demography as dm
from jaxsim.demography import kin, rates
from tests.support import UNLIKELY, assert_share

pytestmark = pytest.mark.filterwarnings("error")
SEXES, AGES = ["male", "female"], [0, 10, 18, 30, 50, 70]
COME = np.array([[300, 150, 700, 500, 50, 0], [280, 150, 600, 450, 80, 0]])
# The old go on arriving while everyone else leaves.
GO = np.array([[-100, -60, -260, -200, 30, 0], [-90, -60, -200, -180, 30, 0]])
NET = xr.DataArray([COME, GO], {"year": [2000, 2010], "sex": SEXES, "age": AGES})


def model_of(net=NET):
    return js.Model(
        dm.NetMigration(net, per="year"),
        dm.Fertility(js.Rate([0.06, 0], per="year", age=[20, 40])),
        dm.Unions(queues=1, at_childbirth=True),
        dm.Households(),
        step=js.months(1),
    )


def run(model, **options):
    people = {"age": np.linspace(20, 60, 4000), "sex": SEXES * 2000}
    return js.simulate(model, people, js.years(20), start=2000, report_every=js.years(1), **options)


@pytest.fixture(scope="module")
def result():
    return run(model_of(), capacity=2**16 - 1)


def moved(people, column, first, last):
    own = people[people[column].between(first, last)]
    ages = [(own[column] - own["birth"])[own["sex"] == sex] for sex in SEXES]
    return np.array([np.histogram(age, [*AGES, 200])[0] for age in ages])


@pytest.mark.slow
@pytest.mark.parametrize(("first", "table"), [(2000, COME), (2010, GO)])
def test_net_numbers_by_age_and_sex_are_those_of_the_table(result, first, table):
    came, left = (moved(result.people, n, first, first + 10) for n in ("immigrated", "emigrated"))
    # Brothers and sisters move together, which at most doubles the variance of a cell.
    z = (came - left - 10 * table) / np.sqrt(2 * (came + left) + 1)
    assert np.abs(z).max() < stats.norm.isf(UNLIKELY / z.size), z
    series = result.series
    change = series["births"] + series["immigrants"] - series["emigrants"]
    assert (series["population"] == 4000 + change.cumsum()).all()


@pytest.mark.slow
def test_a_child_arrives_with_its_mother_and_often_its_father(result):
    people = result.people.set_index("id")
    children = people[people["immigrated"] - people["birth"] < 18]
    mothers = people.loc[children["mother"]]
    assert len(children) > 8000 and (mothers["immigrated"].values == children["immigrated"]).all()
    ages = children["birth"].values - mothers["birth"]
    assert ages.min() > 15 and ages.max() < 46 and (mothers["sex"] == "female").all()
    fathers = children.groupby("mother")["father"].agg(["first", "nunique"])
    assert (fathers["nunique"] == 1).all() and 0.7 < (fathers["first"] > 0).mean() < 0.82
    couples = fathers.query("first > 0")["first"].items()
    assert set(couples) <= set(zip(result.unions["wife"], result.unions["husband"], strict=True))
    assert (
        people["parity"] == people["mother"].value_counts().reindex(people.index).fillna(0)
    ).all()
    living = people[people["death"].isna() & (people["household"] > 0)]
    assert (2020 - living.groupby("household")["birth"].min()).min() > 17.9


@pytest.mark.slow
def test_families_leave_whole(result):
    people, unions = result.people.set_index("id"), result.unions
    wives, husbands = (people.loc[unions[role], "emigrated"].values for role in ("wife", "husband"))
    np.testing.assert_array_equal(wives, husbands)
    children = people[people["mother"] > 0]
    left = people.loc[children["mother"], "emigrated"].values
    is_minor = np.fmin(left, children["emigrated"]) - children["birth"] < 18
    assert is_minor.sum() > 2000 and (left == children["emigrated"])[is_minor].all()
    assert set(np.unique(people["emigrated"].dropna() % 1).round(6)) == {0.5}


@pytest.mark.slow
def test_children_born_abroad_are_no_births_and_couples_who_came_are_no_weddings(result):
    born = rates.realised_birth_rates(result, [2000, 2020], [20, 40])
    assert born["events"].sum() == result.series["births"].sum()
    assert_share(np.arange(int(born["exposure"][0, 0])) < born["events"][0, 0].item(), 0.06)
    weddings = dm.first_marriage_rates(result, [20, 40]).item()
    assert weddings == pytest.approx(0.06, rel=0.1)
    means = kin.kin_by_age(result, 2020, "mothers", [0, 18]).sel(age=0)
    assert means["living"].item() == means["covered"].item() == 1


@pytest.mark.slow
def test_a_population_that_runs_out_of_emigrants_says_so():
    with pytest.warns(match="Scale a real"), pytest.warns(match="too few people were there"):
        run(model_of(NET * xr.DataArray([1, 6], {"year": NET["year"]})), capacity=2**16 - 1)


@given(st.lists(st.integers(-50, 50), min_size=20, max_size=20))
def test_any_table_is_the_arrivals_less_the_departures(numbers):
    values = np.pad(np.reshape(numbers, (2, 2, 5)), ((0, 0), (0, 0), (0, 1)))
    net = xr.DataArray(values, {"group": [1, 2], "sex": SEXES, "age": AGES})
    part = dm.NetMigration(net, per="day")
    families = part._families
    heads = np.diff(part._through, prepend=0).reshape(2, 2, -1)
    women = heads[:, 1]
    arrivals = heads + families._children[0] * (women @ families._mothers)[:, None]
    arrivals[:, 0] += families._fathers[0] * families._fathers_wanted(women[None])[0]
    arrivals = np.add.reduceat(arrivals, AGES, axis=-1)
    np.testing.assert_allclose(arrivals - part._departures.reshape(2, 2, -1), values, atol=1e-9)


def test_with_households_children_come_in_families_or_there_is_a_warning():
    def housed(flows, **options):
        arrivals = js.Rate([flows] * 2, per="year", sex=SEXES, age=[0, 10, 40])
        parts = dm.Immigration(arrivals, **options), dm.Households()
        return js.Model(*parts, step=js.months(1)).components_of(dm.Immigration)[0]

    assert housed([20, 40, 0])._families is not None
    for flows, options in (([20, 40, 0], {"families": False}), ([20, 0, 0], {})):
        with pytest.warns(match="household of one"):
            housed(flows, **options)
    with pytest.raises(js.InputError, match="too few women"):
        housed([20, 0, 0], families=True)


@pytest.mark.parametrize(
    ("net", "message"),
    [
        (NET.isel(age=slice(3)), "last age band is open"),
        (NET.sum("sex"), "not by age and sex"),
        (js.Rate(abs(NET), per="year"), "period of its own"),
        (NET.where(NET > 0), "not valid"),
        (pd.DataFrame({"age": [0, 9], "sex": "other", "net": [1, 0]}), "male"),
    ],
)
def test_a_bad_table_is_refused(net, message):
    with pytest.raises(js.InputError, match=message):
        dm.NetMigration(net, per="year")
