"""Counts of kin, against sets worked out one person at a time."""

import numpy as np
import pandas as pd
import pytest

from jaxsim import InputError
from jaxsim.demography import kin
from jaxsim.demography.kin import Genealogy, _counts
from jaxsim.demography.rsocsim import retrieve_kin
from tests.demography.families import opop_of, rsocsims

pytestmark = pytest.mark.filterwarnings("ignore:.*no known father")
OPOP, OMAR = rsocsims()
LIVES = Genealogy(OPOP, OMAR, final_year=2020)
PEOPLE = {row["pid"]: row for row in OPOP.to_dict("records")}
LAST = max(OPOP["dob"].max(), OPOP["dod"].max())
BLOOD = {
    "mothers": "mother",
    "great_grandparents": "ggparents",
    "grandfathers": "gfathers",
    "sisters": "sisters",
    "cousins": "firstcousins",
    "great_aunts": "gaunts",
    "nephews": "nephews",
    "grandchildren": "gchildren",
}


def month_of(year):
    """The first month of a year."""
    return LAST + 1 - 12 * (2021 - year)


def alive(pid, month):
    return PEOPLE[pid]["dob"] < month and not 0 < PEOPLE[pid]["dod"] < month


@pytest.mark.parametrize("year", [1990, 2021])
def test_the_living_and_the_lost(year, monkeypatch):
    monkeypatch.setattr(_counts, "_EGOS_AT_ONCE", 100)
    now = month_of(year)
    egos = [pid for pid in PEOPLE if alive(pid, now)]
    extras = ["firstcousins", "gunclesaunts", "niblings"]
    sets = retrieve_kin(OPOP, OMAR, egos, extras, kin_by_sex=True)
    counts = kin.living_kin(LIVES, year, BLOOD)
    means = kin.kin_by_age(LIVES, year, BLOOD, [0, 20, 60], by_sex=True, complete=0).sel(year=year)
    assert counts["person"].values.tolist() == egos and len(egos) > 200
    for ours, theirs in BLOOD.items():
        rows = []
        for ego in egos:
            own, dob = sets[theirs][ego], PEOPLE[ego]["dob"]
            died = [PEOPLE[k]["dod"] for k in own if dob <= PEOPLE[k]["dod"] < now]
            living, age = sum(alive(k, now) for k in own), (now - dob - 1) // 12
            cell = ("male", "female")[PEOPLE[ego]["fem"]], 60 if age >= 60 else 20 * (age >= 20)
            lately = sum(month >= now - 12 for month in died)
            rows.append((*cell, living, not living, len(died), bool(died), lately))
        names = ["living", "none_living", "lost", "bereaved", "lost_last_year"]
        table = pd.DataFrame(rows, columns=["sex", "age", *names])
        assert counts.sel(kin=ours).values.tolist() == table["living"].tolist()
        expected = table.groupby(["sex", "age"]).mean()
        found = means.sel(kin=ours).to_dataframe(["sex", "age"]).loc[expected.index]
        np.testing.assert_allclose(found[names], expected, rtol=1e-12)
        assert found["people"].tolist() == table.groupby(["sex", "age"]).size().tolist()


def test_spouses_and_kinlessness_go_by_the_unions_open_then():
    now, married = month_of(2000), set()
    for union in OMAR.itertuples():
        if union.dstart < now and not 0 < union.dend < now:
            married |= {union.wpid, union.hpid}
    spouses = kin.living_kin(LIVES, 2000, "spouses")[:, 0]
    assert set(spouses["person"].values[spouses.values > 0]) == married and spouses.max() == 1
    children = [p for p in PEOPLE.values() if alive(p["pid"], now)]
    with_kin = married | {child[parent] for child in children for parent in ("mom", "pop")}
    old = [p["pid"] for p in children if now - p["dob"] > 40 * 12]
    found = kin.kinlessness(LIVES, 2000, ages=[40], complete=0)
    assert found["kinless"].item() == pytest.approx(np.mean([p not in with_kin for p in old]))


def test_a_widow_has_lost_a_spouse_and_a_divorcee_has_not():
    people = opop_of(
        *[(1, 1, 1, 0, 0, 0), (2, 0, 1, 500, 0, 0), (3, 1, 1, 0, 0, 0), (4, 0, 1, 500, 0, 0)]
    )
    # The second couple cohabit, marry and divorce.
    unions = [(1, 2, 300, 500, 3), (3, 4, 300, 320, 5), (3, 4, 320, 400, 2)]
    omar = pd.DataFrame(unions, columns=["wpid", "hpid", "dstart", "dend", "rend"])
    lives = Genealogy(people, omar, final_year=2000, last_month=600)
    assert kin.kin_by_age(lives, 2001, "husbands", [0], complete=0)["lost"].item() == 0.5
    assert kin.relatives(lives, 1, "spouses")["id"].tolist() == [2]
    assert kin.relatives(lives, 3, "spouses").empty


def test_an_unknown_father_is_not_a_dead_one():
    parents = [(1, 1, 1, 590, 0, 0), (2, 0, 1, 595, 0, 0), (3, 1, 1, 0, 0, 0), (4, 0, 1, 0, 0, 0)]
    couples = [(1, 2), (1, 4), (3, 2), (3, 2), (3, 4), (3, 0)]
    children = [(10 + i, 0, 500 + i, 0, *couple) for i, couple in enumerate(couples)]
    lives = Genealogy(opop_of(*parents, *children), final_year=2000, last_month=600)
    found = kin.orphanhood(lives, [1999, 2001]).sel(age=0)
    names = ["maternal", "paternal", "double", "either", "father_known"]
    assert [found[name][1] for name in names] == pytest.approx([2 / 6, 3 / 5, 1 / 5, 4 / 5, 5 / 6])
    assert found["either"][0] == 0
    with pytest.warns(match="17% of births have no known father"):
        kin.living_kin(lives, 2001, "siblings")
    assert kin.census(lives, 2001, [0, 18]).values.tolist() == [[[6, 1], [0, 1]]]


def test_means_that_founders_would_lower_are_withheld():
    early = int(LIVES.start) + 22
    means = kin.kin_by_age(LIVES, early, ["mothers", "siblings"], [0, 15, 30])["living"][0]
    assert np.isnan(means).values.tolist() == [[False, True], [True, True], [True, True]]
    assert np.isnan(kin.kinlessness(LIVES, early, ages=[60])["kinless"]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kin.living_kin(LIVES, 2022), "outside the run"),
        (lambda: kin.census(LIVES, 1700), "outside the run"),
        (lambda: kin.living_kin(LIVES, 2000, "sister"), "meant 'sisters'"),
        (lambda: kin.kin_by_age(LIVES, 2000, ages=[5, 0]), "not rising"),
        (lambda: kin.kin_by_age([OPOP], 2000), "Give Genealogy"),
        (lambda: kin.kinlessness(Genealogy(OPOP, final_year=2020), 2000), "no unions"),
        (lambda: Genealogy(OPOP, OMAR[:0]), "people in opop have unions"),
        (lambda: Genealogy(OPOP, last_month=5), "last_month"),
        (lambda: Genealogy(OPOP.assign(dod=1)), "dod is before dob"),
        (lambda: Genealogy(opop_of((1, 1, 5, 0, 1, 0))), "not born before"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_possible_immigrants_are_reported():
    with pytest.warns(match="immigrants"):
        Genealogy(opop_of((1, 1, 1, 100, 0, 0), (2, 1, 200, 0, 0, 0)))
