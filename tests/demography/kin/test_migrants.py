"""Kin and rates where people arrive, leave and have several spouses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsim as js
from jaxsim import demography as dm
from jaxsim import plot
from jaxsim.core._base.column import SEX, time_column
from jaxsim.demography import kin, rates
from jaxsim.demography._shared.columns import DEATH, EMIGRATION, OPEN, WIDOWED
from tests.support import UNLIKELY, assert_share

pytestmark = pytest.mark.filterwarnings("error")
NO = np.nan
PEOPLE = ["id", "sex", "birth", "death", "mother", "father", "immigrated", "emigrated"]


class MadeUp(js.Result):
    """Tables for a run from 2000 to 2010, in steps of a year."""

    def __init__(self, people, unions=()):
        people = pd.DataFrame(people, columns=PEOPLE)
        unions = pd.DataFrame(unions, columns=["wife", "husband", "start", "end", "ending"])
        whole = dict.fromkeys(["wife", "husband", "ending"], int)
        self.frames = {
            "people": people.astype({"birth": float}).assign(status=0),
            "unions": unions.astype(float).astype(whole).assign(cohabitation=False),
        }
        self.tables = tuple(self.frames)
        self._declared = {"people": (SEX, *map(time_column, PEOPLE[-2:]))}
        self.metadata = {"start": 2000.0, "end": 2010.0, "unit": "year", "step_days": 365.25}
        self.metadata["whole_steps"] = 0

    def arrays(self, name):
        return {column: values.to_numpy() for column, values in self.frames[name].items()}


def family():
    """Man 3 weds the sisters 4 and 5, and the immigrant 6. Then 4 emigrates, and 5 dies."""
    people = [
        (1, 1, 1950, NO, 0, 0, NO, NO),
        (2, 0, 1950, NO, 0, 0, NO, NO),
        (3, 0, 1975, NO, 0, 0, NO, NO),
        (4, 1, 1975, 2005.25, 1, 2, NO, 2005.25),
        (5, 1, 1977, 2007.5, 1, 2, NO, NO),
        (6, 1, 1980, NO, 0, 0, 2002.5, NO),
        (7, 0, 2001.5, NO, 4, 3, NO, NO),
        (8, 0, 2003.5, NO, 5, 3, NO, NO),
        (9, 0, 2004.0, NO, 0, 0, 2008.0, NO),
        (10, 1, 1982, NO, 0, 0, 2010.5, NO),
    ]
    unions = [(4, 3, 2000.5, 2005.25, EMIGRATION), (5, 3, 2002.0, 2007.5, DEATH)]
    return MadeUp(people, [*unions, (6, 3, 2004.5, NO, OPEN)])


@pytest.fixture(scope="module")
def lives():
    return kin.Genealogy(family())


def test_only_time_in_the_population_counts(lives):
    counts = kin.census(lives, [2002, 2004, 2006, 2010], [0])
    assert counts.values[..., 0].tolist() == [[3, 3], [4, 4], [4, 3], [5, 2]]
    deaths = rates.realised_death_rates(lives, [2000, 2010], [0])
    assert deaths["events"].values.ravel().tolist() == [0, 1]
    women = 10 + 5.25 + 7.5 + 7.5
    assert deaths["exposure"].values.ravel() == pytest.approx([10 + 10 + 8.5 + 6.5 + 2, women])
    assert rates.realised_birth_rates(lives, [2000, 2010], [0]).item() == pytest.approx(2 / women)
    assert dm.first_marriage_rates(family(), [15, 40]).item() == pytest.approx(3 / (0.5 + 2 + 2))
    men = dm.first_marriage_rates(family(), [15, 40], "male")
    assert men.item() == pytest.approx(1 / 0.5)


def test_an_emigrant_is_neither_living_nor_dead(lives):
    counts = kin.living_kin(lives, 2006, ["daughters", "mothers"]).sel(person=[1, 7])
    assert counts.values.tolist() == [[1, 0], [0, 0]]
    assert counts["emigrated"].values.tolist() == [[1, 0], [0, 1]]
    means = kin.kin_by_age(lives, 2008, "mothers", [0, 5, 18], complete=0).squeeze()
    names = ["living", "emigrated", "none_living", "only_emigrated", "lost", "lost_last_year"]
    assert [means[name][0] for name in names] == [0, 0, 1, 0, 1, 1]
    assert [means[name][1] for name in names] == [0, 1, 0, 1, 0, 0]
    alone = kin.kinlessness(lives, 2008, "mothers", [0, 18], complete=0).sel(age=0)
    assert alone["kinless"].item() == alone["only_emigrated"].item() == 0.5
    orphans = kin.orphanhood(lives, [2005, 2006, 2010]).sel(age=0)
    assert orphans["maternal"].values.tolist() == [0, 0, 0.5]
    assert orphans["mother_emigrated"].values.tolist() == [0, 0.5, 0.5]


def test_means_leave_out_immigrants_and_say_whom_they_cover(lives):
    means = kin.kin_by_age(lives, 2010, "mothers", [0, 18]).squeeze()
    # Of three children, one came from abroad. The adults are founders and immigrants.
    assert means["lost"].values[0] == 0.5 and np.isnan(means["lost"][1])
    assert means["covered"].values.tolist() == [2 / 3, 0] and "immigrated" in means.attrs["covers"]
    everyone = kin.kin_by_age(lives, 2010, "mothers", [0, 18], complete=0).squeeze()
    assert everyone["lost"][0] == 1 / 3 and (everyone["covered"] == 1).all()
    with pytest.warns(match="no run-in cures"):
        assert np.isnan(kin.kin_by_age(lives, 2010, "mothers", [6, 6.2])["living"][0, 0])


def test_a_family_tree_shows_who_left(lives):
    [mother] = kin.relatives(lives, 7, "mothers").itertuples()
    assert np.isnan(mother.death) and mother.emigrated == 2005.25
    labels = {text.get_text() for text in plot.family_tree(lives, 3).axes[0].texts}
    assert {"4\n1975\u2013\nleft 2005", "5\n1977\u2013\n2007", "6\n1980\u2013\n"} < labels


def test_several_spouses(lives):
    wives = [kin.living_kin(lives, y, "wives").sel(person=3).item() for y in (2005, 2006, 2008)]
    assert wives == [3, 2, 1]
    means = kin.kin_by_age(lives, 2010, "wives", [35, 36], complete=0)
    assert means["lost"].sel(age=35).item() == 1
    assert kin.living_kin(lives, 2005, "brothers_in_law").sel(person=4).item() == 0


def test_an_immigrant_spouses_parents_are_not_on_record():
    line = [(i, 1, 1900 + 20 * i, NO, i - 1, 0, NO, NO) for i in (1, 2, 3, 4)]
    run = MadeUp([*line, (5, 0, 1980, NO, 0, 0, 2001.5, NO)], [(4, 5, 2004.5, NO, OPEN)])
    with pytest.warns(match="no known father"):
        counts = [kin.living_kin(kin.Genealogy(run), y, "parents_in_law") for y in (2003, 2005)]
    assert [each["complete"].sel(person=4).item() for each in counts] == [True, False]


def test_rounded_dates_are_centred_and_given_ones_are_not():
    people = [
        (1, 1, 1980, 2004.0, 0, 0, NO, NO),
        (2, 0, 1999.8, NO, 1, 0, NO, NO),
        (3, 0, 2001.3, NO, 0, 0, 2003.0, NO),
    ]
    run = MadeUp(people, [(1, 3, 2003.0, 2004.0, DEATH)])
    run.metadata["whole_steps"] = 1
    lives = kin.Genealogy(run)
    deaths = rates.realised_death_rates(lives, [2000, 2010], [0])
    assert deaths["exposure"].values.ravel() == pytest.approx([10 + 7, 4.5])
    assert rates.realised_birth_rates(lives, [2000, 2010], [0]).item() == 0
    assert dm.first_marriage_rates(run, [15, 40]).item() == pytest.approx(1 / 3.5)


def test_a_founder_aged_0_was_not_born_in_the_run():
    people = [(1, 1, 1980, 2004.3, 0, 0, NO, NO), (2, 0, 2000, NO, 1, 0, NO, NO)]
    assert rates.realised_birth_rates(kin.Genealogy(MadeUp(people)), [2000, 2010], [0]).item() == 0


def test_a_widow_with_no_marriage_on_record_is_not_taken_as_never_married():
    run = family()
    run.frames["people"].loc[0, "status"] = WIDOWED
    with pytest.raises(js.InputError, match="no marriage on record"):
        dm.first_marriage_rates(run, [15, 40])


@pytest.mark.slow
def test_immigrants_in_whole_steps_are_at_risk_for_all_of_their_first():
    arrivals = js.Rate([[10_000, 0]], per="year", sex=["female"], age=[0, 40])
    parts = dm.Immigration(arrivals), dm.Mortality(js.Probability(0.2, per="year"))
    model = js.Model(*parts, step=js.years(1), whole_steps=True)
    result = js.simulate(model, 0, js.years(3), start=2000, capacity=2**16 - 1)
    lives, population = kin.Genealogy(result), result.series["population"]
    counts = kin.census(lives, population["time"].values.tolist()).sum(["sex", "age"])
    np.testing.assert_array_equal(counts, population)
    found = rates.realised_death_rates(lives, [2000, 2003], [0]).sel(sex="female")
    deaths = found["events"].item()
    steps_begun = round(found["exposure"].item() + deaths / 2)
    assert UNLIKELY < stats.binom.cdf(deaths, steps_begun, 0.2) < 1 - UNLIKELY


@pytest.mark.slow
def test_an_open_population_returns_its_rates():
    dying, leaving, bearing = 0.05, 0.1, 0.15
    model = js.Model(
        dm.Immigration(js.Rate([[3000, 0]], per="year", sex=["female"], age=[0, 40])),
        dm.Emigration(js.Rate(leaving, per="year")),
        dm.Mortality(js.Rate(dying, per="year")),
        dm.Fertility(js.Rate([bearing, 0], per="year", age=[15, 60])),
        step=js.months(3),
    )
    result = js.simulate(model, 0, js.years(12), start=2000, capacity=2**16 - 1)
    lives, population = kin.Genealogy(result), result.series["population"]
    counts = kin.census(lives, population["time"].values.tolist()).sum(["sex", "age"])
    np.testing.assert_array_equal(counts, population)
    deaths = rates.realised_death_rates(lives, [2000, 2012], [0]).sel(sex="female")
    births = rates.realised_birth_rates(lives, [2000, 2012], [15, 60]).sel(age=15)
    for found, given in ((deaths, dying), (births, bearing)):
        chance = stats.poisson.cdf(found["events"].item(), given * found["exposure"].item())
        assert UNLIKELY < chance < 1 - UNLIKELY, found
    # A mother is alive at a birth, and then runs two competing risks. One child of each is taken.
    children = result.people.query("mother > 0 and death != death").drop_duplicates("mother")
    away = kin.living_kin(lives, 2012, "mothers")["emigrated"].sel(person=children["id"].values)
    gone = -np.expm1(-(dying + leaving) * (2012 - children["birth"]))
    assert_share(away.values.ravel() > 0, gone.mean() * leaving / (dying + leaving))
