"""Measures by group, of ages, of further kinds and of each person, against plain sets."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxsim import InputError
from jaxsim.demography import kin
from tests.demography.families import rsocsims

pytestmark = pytest.mark.filterwarnings("ignore:.*no known father")
OPOP, OMAR = rsocsims()
OPOP["group"] = 1 + OPOP["pid"] % 3
LIVES = kin.Genealogy(OPOP, OMAR, final_year=2020)
LAST = max(OPOP["dob"].max(), OPOP["dod"].max())
PEOPLE = OPOP.set_index("pid")
PEOPLE["birth"], PEOPLE["death"] = (2021 + (PEOPLE[n] - LAST - 0.5) / 12 for n in ("dob", "dod"))
PEOPLE.loc[PEOPLE["dod"] == 0, "death"] = np.inf
BIRTH, DEATH = PEOPLE["birth"].to_dict(), PEOPLE["death"].to_dict()
PARENTS = {
    pid: {row.mom, row.pop} - {0}
    for pid, row in zip(PEOPLE.index, PEOPLE.itertuples(), strict=True)
}
CHILDREN = {pid: {child for child, own in PARENTS.items() if pid in own} for pid in PARENTS}
STANDING = OMAR[(OMAR["dend"] == 0) | OMAR["rend"].isin([3, 6])]
SPOUSES = {pid: set() for pid in PARENTS}
for wife, husband in zip(STANDING["wpid"], STANDING["hpid"], strict=True):
    SPOUSES[wife].add(husband)
    SPOUSES[husband].add(wife)


def of(relation, people):
    return set().union(*(relation[person] for person in people))


def further_kin(ego):
    siblings = of(CHILDREN, PARENTS[ego]) - {ego}
    full = {one for one in siblings if len(PARENTS[one] & PARENTS[ego]) == 2}
    steps = {one for one in of(SPOUSES, PARENTS[ego]) - PARENTS[ego] if DEATH[one] > BIRTH[ego]}
    theirs = of(CHILDREN, SPOUSES[ego]) - CHILDREN[ego]
    return {
        "full_siblings": full,
        "half_siblings": siblings - full,
        "step_parents": steps,
        "step_children": {one for one in theirs if BIRTH[one] < DEATH[ego]},
        "step_siblings": of(CHILDREN, steps) - siblings - {ego},
        "children_in_law": of(SPOUSES, CHILDREN[ego]),
    }


def alive(year):
    return [pid for pid in BIRTH if BIRTH[pid] <= year < DEATH[pid]]


def test_half_siblings_step_kin_and_in_laws():
    kinds = list(further_kin(1))
    table = kin.relatives(LIVES, list(PEOPLE.index), kinds)
    wanted = {(e, kind, one) for e in BIRTH for kind, own in further_kin(e).items() for one in own}
    assert set(table[["person", "kin", "id"]].itertuples(index=False, name=None)) == wanted
    assert table["kin"].value_counts()[kinds].min() > 20


def test_pairs_and_the_ages_of_kin():
    pairs = kin.kin_pairs(LIVES, 2000, ["parents", "children"], columns="group")
    wanted = {
        (e, one) for e in alive(2000) for one in PARENTS[e] | CHILDREN[e] if BIRTH[one] < 2000
    }
    assert set(zip(pairs["person"], pairs["relative"], strict=True)) == wanted
    relative = PEOPLE.loc[pairs["relative"]]
    assert ((pairs["state"] == "dead").values == (relative["death"] < 2000)).all()
    ages = np.minimum(relative["death"], 2000) - relative["birth"]
    assert pairs["relative_age"].values == pytest.approx(ages.values)
    assert (pairs["relative_group"] == 1 + pairs["relative"] % 3).all()

    options = {"kin_ages": [10, 40], "complete": 0, "by": "group"}
    means = kin.kin_by_age(LIVES, 2000, ["parents", "children"], [0], **options).squeeze()
    living = pairs[pairs["state"] == "living"].groupby(["group", "kin"], observed=True)
    for (group, kind), age in living["relative_age"]:
        cell = means.sel(group=group, kin=kind)
        assert [cell["mean_age"], cell["sd_age"]] == pytest.approx([age.mean(), age.std(ddof=0)])
        counts = np.histogram(age, [10, 40, 200])[0]
        assert cell["living_by_age"].values * cell["people"].item() == pytest.approx(counts)


def test_means_by_columns_and_cohorts_are_those_of_their_people():
    by = {"group": [3, 1], "cohort": [1940, 1970]}
    means = kin.kin_by_age(LIVES, 2010, "children", [0], by=by, by_sex=True, complete=0).squeeze()
    assert means["living"].dims == ("sex", "group", "cohort")
    people = PEOPLE.loc[alive(2010)].query("group != 2 and birth >= 1940")
    people["children"] = [len(CHILDREN[pid] & set(alive(2010))) for pid in people.index]
    for (fem, group, late), own in people.groupby(["fem", "group", people["birth"] >= 1970]):
        cell = means.sel(sex=["male", "female"][fem], group=group, cohort=1970 if late else 1940)
        assert [cell["people"], cell["living"]] == pytest.approx([len(own), own["children"].mean()])
    each = kin.living_kin(LIVES, 2010, "children", by=by)
    assert each["person"].values.tolist() == people.index.tolist()
    assert (each["group"] == people["group"].values).all()
    years = kin.census(LIVES, 2010, [0], by="cohort").sum(["year", "sex", "age"]).to_series()
    counts = np.floor(PEOPLE.loc[alive(2010), "birth"]).value_counts()
    assert years[years > 0].to_dict() == counts.to_dict()


@pytest.mark.parametrize("measure", [kin.orphanhood, kin.kinlessness, kin.sandwich_generation])
def test_groups_add_up_to_everyone(measure):
    options = {} if measure is kin.orphanhood else {"complete": 0}
    whole, parts = (measure(LIVES, 2015, ages=[20, 50], by=by, **options) for by in (None, "group"))
    name = {kin.orphanhood: "maternal", kin.kinlessness: "kinless"}.get(measure, "sandwiched")
    weights = parts["people"] * parts.get("mother_known", 1)
    xr.testing.assert_allclose(parts[name].weighted(weights).mean("group"), whole[name])


@pytest.mark.parametrize("options", [{}, {"dying_within": 5, "under": 15}, {"over": 55}])
def test_the_sandwich_generation(options):
    here, under = set(alive(2000)), options.get("under", 18)
    over = options.get("over", 0 if "dying_within" in options else 65)
    old = {p for p in here if 2000 - BIRTH[p] >= over}
    old = {p for p in old if DEATH[p] <= 2000 + options.get("dying_within", np.inf)}
    young = {p for p in here if 2000 - BIRTH[p] < under}
    both = [bool(PARENTS[ego] & old and CHILDREN[ego] & young) for ego in here]
    found = kin.sandwich_generation(LIVES, 2000, [0], complete=0, **options)
    assert found["sandwiched"].item() == pytest.approx(np.mean(both)) and sum(both) > 3


def test_each_persons_losses_add_up_to_the_bereavement():
    span = {"between": (1980, 2010), "under": 50, "by": "group"}
    each = kin.kin_lost(LIVES, "parents", **span).squeeze()
    for ego, losses, age in zip(*(each[n].values for n in ("person", *each)), strict=True):
        since, until = max(BIRTH[ego], 1980), min(DEATH[ego], BIRTH[ego] + 50, 2010)
        dates = [DEATH[one] for one in PARENTS[ego] if since <= DEATH[one] < until]
        assert losses == len(dates)
        assert age == pytest.approx(min(dates, default=np.nan) - BIRTH[ego], nan_ok=True)
    totals = kin.bereavement(LIVES, "parents", **span).squeeze()
    assert (each["losses"].groupby("group").sum() == totals["losses"]).all()
    assert ((each["losses"] > 0).groupby("group").sum() == totals["bereaved"]).all()
    assert totals["people"].sum() == each.sizes["person"] and totals["losses"].min() > 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kin.census(LIVES, 2000, by="groop"), "If you meant 'group'"),
        (lambda: kin.census(LIVES, 2000, by="age"), "Use `ages`"),
        (lambda: kin.census(LIVES, 2000, by="fmult"), "lower bounds of bands"),
        (lambda: kin.census(LIVES, 2000, by={"sex": ["women"]}), "does not have"),
        (lambda: kin.census(LIVES, 2000, by=["pid", "dob"]), "over 100,000 groups"),
        (lambda: kin.kin_lost(LIVES, causes="flu"), "CausesOfDeath"),
        (lambda: kin.kin_lost(LIVES, "step_parents"), "change as unions"),
        (lambda: kin.sandwich_generation(LIVES, 2020, dying_within=5), "Give dates to 2016"),
        (lambda: kin.intervals(kin.census(LIVES, 2000)), "fewer than two runs"),
        (lambda: kin.intervals(pd.DataFrame()), "DataArray"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_column_that_changes_is_not_passed_off_as_it_was_earlier():
    with pytest.warns(match="'mstat' is as it was at death or at the run's end"):
        kin.census(LIVES, 2000, by="mstat")
