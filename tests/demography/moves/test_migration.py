"""Arrivals, departures, and a start from an age structure."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsim as js
from jaxsim import core
from jaxsim import demography as dm
from jaxsim.core._base.units import MONTH
from jaxsim.core._run.starting_tables import load_tables
from jaxsim.core._step.step import bound_to
from tests.support import UNLIKELY, assert_follows, assert_share

SEXES = ["male", "female"]
YEAR = {"step": js.years(1)}


def yearly(values, **axes):
    return js.Rate(values, per="year", **axes)


def adults(men, women, ages=(20, 40)):
    return dm.Immigration(yearly([[men, 0], [women, 0]], sex=SEXES, age=ages))


def assert_poisson(count, mean):
    assert UNLIKELY < stats.poisson.cdf(count, mean) < 1 - UNLIKELY, (count, mean)


@pytest.fixture(scope="module")
def open_population():
    """Men come three times as often from the middle of a step on."""
    flows = [[[600, 200, 0], [0, 400, 0]], [[1800, 600, 0], [0, 400, 0]]]
    model = js.Model(
        dm.Immigration(yearly(flows, year=[2000, 2004.5], sex=SEXES, age=[10, 20, 50])),
        dm.Emigration(yearly([[0, 0], [0.1, 0.3]], sex=SEXES, age=[0, 60])),
        dm.AgeStructure([[0, 0], [0, 1]], sex=SEXES, age=[50, 60]),
        **YEAR,
    )
    return js.simulate(model, 5000, js.years(10), start=2000)


def test_arrivals_are_a_poisson_process_by_year_sex_and_age(open_population):
    new = open_population.people[5000:].eval("age = immigrated - birth")
    men, women = (new[new["sex"] == sex] for sex in SEXES)
    assert_poisson(len(men), 4.5 * 800 + 5.5 * 2400)
    assert_poisson(len(women), 4000)
    assert_follows(men["immigrated"], lambda t: np.interp(t, [2000, 2004.5, 2010], [0, 3 / 14, 1]))
    assert_follows(men["age"], lambda age: np.interp(age, [10, 20, 50], [0, 0.75, 1]))
    assert_follows(women["age"], stats.uniform(20, 30).cdf)


def test_departures_follow_their_rates_and_the_books_balance(open_population):
    people, series = open_population.people, open_population.series
    assert_share(people["emigrated"][:5000] < 2003, 1 - np.exp(-0.9))
    young = people[5000:].query("sex == 'female' and immigrated < 2005")
    assert_share(young["emigrated"] < young["immigrated"] + 5, 1 - np.exp(-0.5))
    assert people.query("sex == 'male'")["emigrated"].isna().all()
    assert people["death"].equals(people["emigrated"]) and people["immigrated"].count() > 0
    net = (series["immigrants"] - series["emigrants"]).cumsum()
    np.testing.assert_array_equal(series["population"], 5000 + net)


def founders(counts, size, start=0.0, **options):
    model = js.Model(dm.AgeStructure(counts, **options), **YEAR)
    return pd.DataFrame(model.components[0]._founders(size, start * 12 * MONTH))


def test_founders_have_each_cells_share_to_within_one_person():
    counts = np.random.default_rng(0).integers(0, 10**6, (2, 2, 21))
    ages = [0, 1, *range(5, 100, 5)]
    people = founders(counts, 10_007, 2012, year=[2000, 2010], sex=SEXES, age=ages)
    found = [np.histogram(people["age"][people["sex"] == s], [*ages, 100])[0] for s in SEXES]
    assert np.sum(found) == 10_007
    assert np.abs(found - counts[1] / counts[1].sum() * 10_007).max() < 1
    band = people.query("sex == 'male' and 20 <= age < 25")["age"]
    assert np.abs(np.sort(band) - np.linspace(20, 25, band.size)).max() < 10 / band.size


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dm.Immigration(yearly([1, 0], age=[0, 9])), "not by age and sex"),
        (lambda: dm.Immigration(yearly([[1, 1]], sex=["male"], age=[0, 9])), "no oldest age"),
        (lambda: dm.Immigration(js.Probability(0.1, per="year")), "not a rate"),
        (lambda: dm.AgeStructure([[1, -1]], sex=["male"], age=[0, 9]), "AgeStructure.*age=9"),
        (lambda: founders([[[1, 1]]], 9, year=[5], sex=["male"], age=[0, 9]), "nobody in the year"),
        (lambda: js.Model(dm.Unions(polygamy=True), step=js.months(1)), "whole_steps"),
        (lambda: dm.Unions(yearly([1], status=["married"])), "polygamy=True"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(js.InputError, match=message):
        make()


@pytest.mark.parametrize(("axis", "label"), [("status", "married"), ("mother", 3), ("group", 0)])
def test_arrivals_cannot_be_given_impossible_columns(axis, label):
    arrivals = dm.Immigration(yearly([[[1, 0]]], **{axis: [label]}, sex=["male"], age=[0, 9]))
    with pytest.raises(js.InputError, match=f"axis '{axis}'"):
        js.Model(arrivals, dm.Unions(), step=js.months(1))


@pytest.mark.slow
def test_the_index_ranks_natives_and_immigrants_together_by_age(x64):
    parts = adults(9000, 900, (0, 230)), dm.Mortality(yearly(0.5)), dm.RandomFathers()
    model = js.Model(*parts, step=js.months(1))
    ctx = core.init(model, {"age": np.linspace(0, 230, 3000), "sex": np.arange(3000) % 2})
    step = core.jit(core.step)
    for _ in range(15):
        ctx = step(model, ctx)

    @jax.jit
    def ranked(model, ctx):
        older, member = model.plugin("random_fathers").pools.ranked(bound_to(model, ctx))
        return older[0, 0], member(jnp.zeros(16384, jnp.int32), jnp.arange(16384, dtype=jnp.int32))

    size, ids = ranked(model, ctx)
    column = ctx.people.host_column
    men = (column("_alive") == 1) & (column("sex") == 0)
    ages = pd.Series(14 - np.floor(column("birth")[men] / MONTH), column("_id")[men])
    assert ctx.sound and sorted(ids[: int(size)].tolist()) == sorted(ages.index)
    assert ages[ids[: int(size)].tolist()].clip(upper=2400).is_monotonic_decreasing
    assert 500 < (ages.index <= 3000).sum() < size / 2


@pytest.mark.slow
def test_immigrants_marry_and_bear_children_and_an_emigrants_union_ends():
    model = js.Model(
        adults(300, 300),
        dm.Emigration(yearly(0.03)),
        dm.Mortality(yearly(0.01)),
        dm.Fertility(yearly([0.1, 0], age=[20, 40]), fmult=dm.InheritedFertility()),
        dm.Unions(
            yearly([0, 1], age=[0, 18]),
            scoring=dm.Preference(limits=(js.months(12), js.months(60))),
        ),
        step=js.months(1),
    )
    natives = {"age": np.linspace(0, 50, 3000), "sex": np.arange(3000) % 2}
    result = js.simulate(model, natives, js.years(30))
    people, unions = result.people.set_index("id"), result.unions
    wife, husband = (people.loc[unions[role]].reset_index() for role in ("wife", "husband"))
    kinds = pd.crosstab(wife["immigrated"].notna(), husband["immigrated"].notna())
    assert kinds.shape == (2, 2) and kinds.min(axis=None) > 500
    gaps = np.floor(12 * wife["birth"] + 1e-6) - np.floor(12 * husband["birth"] + 1e-6)
    assert set(gaps) <= set(range(12, 61)) and gaps.mode()[0] == 36
    assert not (unions["start"] < np.fmax(wife["immigrated"], husband["immigrated"])).any()
    left = np.fmin(wife["emigrated"], husband["emigrated"]) == unions["end"]
    assert (left == (unions["ending"] == "emigration")).all()
    assert_share(left[unions["end"].notna()], 0.75)
    alone = people.query("death != death and union > 0 and status != 'married'")
    endings = unions.set_index("id")["ending"][alone["union"]].to_numpy()
    assert ((alone["status"] == "divorced") == (endings == "emigration")).all()
    women = people.query("sex == 'female' and immigrated > 0")
    assert women["fmult"].mean() == pytest.approx(1, abs=0.03) and women["parity"].sum() > 3000
    load_tables(model, result.people, {"unions": unions}, 360 * MONTH)  # it can start another run


@pytest.mark.slow
def test_the_room_for_immigrants_in_the_index_never_changes_a_result():
    parts = adults(40, 40, (20, 21)), dm.Fertility(yearly([1, 0], age=[20, 40])), dm.RandomFathers()
    model, seats = js.Model(*parts, step=js.months(1)), "entrant seats"
    tight = js.simulate(model, 0, js.years(5), capacity={seats: 7})
    roomy = js.simulate(model, 0, js.years(5), capacity={seats: 47})  # to which it grew
    assert tight.people.equals(roomy.people) and tight.people["father"].nunique() > 50
    assert np.floor(12 * tight.people.query("immigrated > 0")["birth"]).value_counts().max() > 8
