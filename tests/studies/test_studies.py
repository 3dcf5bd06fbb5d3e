"""The scripts in examples/. Scenarios differ only in numbers, so each study compiles once."""

import functools
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxsim as js
from examples import epidemic_and_bereavement as epidemic
from examples import malaria_and_orphanhood as malaria
from examples import smoking_and_kin as smoking
from jaxsim import demography as dm
from jaxsim import mosquito, plugins
from jaxsim.demography import kin
from tests.support import UNLIKELY, assert_share

pytestmark = pytest.mark.slow
each_study = pytest.mark.parametrize(
    "study", [smoking, malaria, epidemic], ids=["smoking", "malaria", "epidemic"]
)
# These end a run on purpose before the first delivery of nets.
cut_short = pytest.mark.filterwarnings(
    "ignore:Supply .* it does nothing before", "ignore:Change .* is after the run's years"
)
CAUSES = {
    smoking: ["chd", "heart_attack", "other"],
    malaria: ["malaria", "other"],
    epidemic: ["diabetes", "other", "virus"],
}
RESOURCE = {smoking: "places", malaria: "nets", epidemic: "beds"}
POLICY = {smoking: 450, malaria: 0.1, epidemic: 9}
FOUR_YEARS, EIGHT_YEARS = js.years(4), js.years(8)
SPAN = {smoking: EIGHT_YEARS, malaria: FOUR_YEARS, epidemic: FOUR_YEARS}


@functools.cache
def start_of(study):
    return study.founders() if study is malaria else study.country().founders


def living(people):
    return people[people["death"].isna()]


def size_of(study):
    return len(living(start_of(study)["people"]))


def still(study, **homes):
    """A study's demography with rates of 0."""
    births = study.country().births.sel(year=study.START, drop=True)
    mortality = dm.Mortality(js.Rate(0 * study.LIFE_TABLE, per="year"), name="other")
    parts = [mortality, dm.Fertility(js.Rate(0 * births, per="year"))]
    homes |= {"together": "region"} if study is malaria else {}
    return [
        *parts,
        study.country().components()[2],
        dm.Households(**homes),
        plugins.CausesOfDeath(),
    ]


def model_of(study, *policy, **options):
    return study.model(*[size_of(study)] * (study is not smoking), *policy, **options)


def standing_still(study, *arguments, **options):
    """The model that a study builds, with demography at a standstill."""
    with mock.patch.object(study, "demography", lambda *_: still(study)):
        return study.model(*arguments, **options)


def run(study, model, duration=FOUR_YEARS, *, seed=0, **changes):
    return js.simulate(model, duration=duration, seed=seed, **start_of(study) | changes)


@functools.cache
def scenario(study, with_policy):
    return run(study, model_of(study, POLICY[study] * with_policy), SPAN[study])


def dead_in(result):
    return result.people[result.people["death"] >= result.metadata["start"]]


@each_study
def test_everyone_dies_once_of_one_cause(study):
    result = scenario(study, True)
    series, people, dead = result.series, result.people, dead_in(result)
    deaths = series["deaths_by_cause"]
    change = series["births"] - deaths.sum("cause_of_death")
    assert (series["population"] == size_of(study) + change.cumsum()).all()
    assert people["id"].is_unique and len(living(people)) == series["population"][-1]
    assert (living(people)["cause_of_death"] == "none").all()
    # Each component also keeps a count of its own, without the shared column's totals.
    for cause in CAUSES[study]:
        own = series.get(f"{cause}_deaths", series.get(f"{cause}_disease_deaths"))
        own = series["cause_deaths"].sel(cause=cause) if own is None else own
        recorded = (dead["cause_of_death"] == cause).sum()
        assert own.sum() == deaths.sel(cause_of_death=cause).sum() == recorded > 0
    assert dead["cause_of_death"].isin(CAUSES[study]).all() and len(dead) == deaths.sum()


def expected_deaths(result, life_table):
    """The life table's rates, times the years that were lived at each sex and age."""
    people, first, last = result.people, result.metadata["start"], result.metadata["end"]
    birth, until = people["birth"].values[:, None], people["death"].fillna(last).values[:, None]
    bounds = np.append(life_table["age"], 200)
    lived = np.minimum(until, birth + bounds[1:]) - np.maximum(first, birth + bounds[:-1])
    rates = life_table.sel(sex=people["sex"].astype(str).values).transpose("sex", "age")
    return (np.maximum(lived, 0) * rates.values).sum()


@each_study
def test_modelled_deaths_are_not_counted_again_in_the_background(study):
    duration, seeds = {smoking: (smoking.DURATION, 2), malaria: (FOUR_YEARS, 4)}.get(
        study, (FOUR_YEARS, 5)
    )
    results = [run(study, model_of(study), duration, seed=seed) for seed in range(seeds)]
    causes = pd.concat([dead_in(result)["cause_of_death"] for result in results])
    causes = causes[causes != "virus"]  # a new disease, which the life table does not hold
    expected = sum(expected_deaths(result, study.LIFE_TABLE) for result in results)

    def fits(mean):
        return 2 * stats.norm.sf(abs(len(causes) - mean) / np.sqrt(mean)) > UNLIKELY

    assert fits(expected), (len(causes), expected)
    assert not fits(expected + (causes != "other").sum())  # as it would be, counting them twice


@cut_short
@each_study
def test_a_death_of_any_cause_ends_unions_memberships_and_holdings(study):
    before, name = start_of(study)["people"], RESOURCE[study]
    holders = before.assign(**{name: before["death"].isna().astype(int)})
    result = run(study, model_of(study), people=holders)
    people, unions, dead = result.people.set_index("id"), result.unions, dead_in(result)

    deaths = [people.loc[unions[role], "death"].values for role in ("wife", "husband")]
    first = np.fmin(*deaths)
    assert np.isnan(first[unions["ending"] == "open"]).all() and not (unions["end"] > first).any()
    widowing = (unions["ending"] == "death").values
    assert (unions["end"][widowing] == first[widowing]).all()

    members = living(people)["household"].value_counts()
    sizes = result.table("household").set_index("id")["size"]
    assert (sizes == members.reindex(sizes.index, fill_value=0)).all()

    free = result.series[f"{name}_free"]
    assert (dead[name] == 0).all()
    assert free[-1].sum() + living(people)[name].sum() == free[0].sum() + size_of(study)

    # Each cause took people who had all three. Only smokers keep a place on the course.
    held = dead["id"].isin(before["id"]) & (dead.get("smoking", "current") == "current")
    tied = dead[held & (dead["status"] == "married") & (dead["household"] > 0)]
    assert set(tied["cause_of_death"]) == set(CAUSES[study])


def by_date(result):
    """Its people and unions, with the unions numbered by date and wife. A run numbers those of
    one day in the order in which it reaches them, which other fields' events can change."""
    unions = result.unions.sort_values(["start", "wife"], kind="stable", ignore_index=True)
    numbers = {0: 0} | {old: new for new, old in enumerate(unions["id"], 1)}
    links = {name: unions[name].map(numbers) for name in ("id", "wife_prior", "husband_prior")}
    people = result.people.assign(union=result.people["union"].map(numbers))
    return SimpleNamespace(series=result.series, people=people, unions=unions.assign(**links))


def assert_alike(whole, part):
    """Every output and people column of a part is as in the whole, but for rounding."""
    for name in part.series:
        own = part.series[name]
        same = whole.series[name].sel({axis: own[axis] for axis in own.dims})
        xr.testing.assert_allclose(same, own, rtol=1e-9)
    columns = part.people.columns.drop(["next_event", "next_outcome"])
    tables = [
        result.people[columns].set_index("id").loc[part.people["id"]] for result in (whole, part)
    ]
    for table in tables:
        labelled = table.select_dtypes("category").columns
        table[labelled] = table[labelled].astype(str)
    pd.testing.assert_frame_equal(*tables, rtol=1e-12)


@each_study
def test_without_coupling_demography_is_as_it_is_alone(study):
    # An infection delays a partner search within its day, and so would change who is chosen.
    options = {"cases": 0} if study is epidemic else {}
    whole = run(study, model_of(study, POLICY[study], coupling=0, **options), SPAN[study])
    people = start_of(study)["people"].drop(columns="region", errors="ignore")
    parts = *study.country().components(name="other"), dm.Households(), plugins.CausesOfDeath()
    alone = run(study, js.Model(*parts, step=js.days(1)), SPAN[study], people=people)
    whole, alone = by_date(whole), by_date(alone)
    assert_alike(whole, alone)
    pd.testing.assert_frame_equal(whole.unions, alone.unions, rtol=1e-12)
    assert min(alone.series[name].sum() for name in ("births", "other_deaths", "new_unions")) > 100


def without_demography(study, parts, whole, *columns, duration=FOUR_YEARS):
    """Some components alone, on the whole's founders as they were once it had housed them."""
    founders = whole.people["id"].isin(living(start_of(study)["people"])["id"])
    people = whole.people.loc[founders, ["id", "birth", *columns]]
    model = js.Model(*parts, step=js.days(1))
    return js.simulate(model, people, duration, start=study.START)


def test_without_coupling_smoking_and_disease_are_as_they_are_alone():
    whole = run(smoking, standing_still(smoking, 450), EIGHT_YEARS)
    parts = *smoking.health(450), plugins.CausesOfDeath()
    alone = without_demography(smoking, parts, whole, "sex", duration=EIGHT_YEARS)
    assert_alike(whole, alone)
    assert (alone.people["smoking"] == "former").sum() > 450 and len(dead_in(alone)) > 50


@cut_short
def test_without_coupling_malaria_is_as_it_is_alone():
    parts = malaria.malaria(size_of(malaria), 0.1)
    model = js.Model(*still(malaria, every=js.years(100)), *parts, step=js.days(1))
    housed = run(malaria, model, js.days(1)).people["region"]
    whole = run(malaria, model, people=start_of(malaria)["people"].assign(region=housed))
    alone = without_demography(malaria, parts, whole, "sex", "region")
    assert_alike(whole, alone)
    assert alone.series["nets_given"].sum() > 500 and len(dead_in(alone)) > 10


def test_without_coupling_diabetes_is_as_it_is_alone():
    whole = run(epidemic, standing_still(epidemic, size_of(epidemic), cases=0))
    alone = without_demography(epidemic, epidemic.diabetes(), whole, "sex")
    assert_alike(whole, alone)
    assert len(dead_in(alone)) > 10


def test_without_coupling_the_epidemic_is_as_it_is_alone():
    size, homes = size_of(epidemic), still(epidemic, every=js.years(100))  # nobody leaves home
    outbreak = epidemic.epidemic(size, 9, js.Lookup([1, 1], diabetes=[False, True]))
    whole = run(epidemic, js.Model(*homes, *epidemic.diabetes(0), *outbreak, step=js.days(1)))
    parts = *epidemic.epidemic(size, 9), plugins.Groups("household")
    alone = without_demography(epidemic, parts, whole, "household")
    assert_alike(whole, alone)
    assert (alone.series["virus_infections"].sum("time") > 500).all() and len(dead_in(alone)) > 10


@each_study
def test_a_policy_changes_nothing_before_it_starts(study):
    base, policy = scenario(study, False), scenario(study, True)
    starts = study.START + 60 / 365.25 if study is epidemic else study.POLICY
    early = {"time": slice(None, starts)}
    xr.testing.assert_equal(base.series.sel(early), policy.series.sel(early))
    assert base.series.sel(early).sizes["time"] >= 60
    for table, date in (("people", "birth"), ("people", "death"), ("unions", "start")):
        columns = [
            "id",
            date,
            *(["wife", "husband"] if table == "unions" else ["mother", "father"]),
        ]
        one, other = (r.table(table).query(f"{date} < {starts}")[columns] for r in (base, policy))
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    if study is malaria:  # one run's 40 deaths are too few to show what two years of nets do
        infected = [(living(r.people)["infection"] == "infected").mean() for r in (base, policy)]
        assert infected[1] < infected[0] - 4 * np.sqrt(0.5 / size_of(study))
        return
    cause = CAUSES[study][-1 if study is epidemic else 0]
    deaths = [(dead_in(result)["cause_of_death"] == cause).sum() for result in (base, policy)]
    assert deaths[1] < deaths[0]


@pytest.mark.parametrize("beds", [0, 10_000])
def test_diabetes_and_the_lack_of_a_bed_each_raise_fatality(beds):
    """Everyone starts severely ill, and dies with the chance hazard / (hazard + recovery)."""
    ill = start_of(epidemic)["people"].assign(virus="severe")
    model = standing_still(epidemic, 1000 * beds, coupling=0, cases=0)
    people = run(epidemic, model, js.days(360), people=ill).people
    people = people[~(people["death"] < epidemic.START)]
    for diabetic, risk in ((False, 1), (True, 2.5)):
        hazard = 0.04 * risk * (0.25 if beds else 1)
        died = people.loc[people["diabetes"] == diabetic, "death"].notna()
        assert_share(died, hazard / (hazard + 0.1))


@cut_short
def test_a_held_net_protects_its_holder_and_hinders_mosquitoes_as_its_coverage_would():
    founders = living(start_of(malaria)["people"])[["id", "birth", "sex", "region"]]
    founders = founders.assign(nets=(np.arange(len(founders)) % 4 == 0).astype(int))
    parts = malaria.malaria(size_of(malaria), coupling=0)
    model = js.Model(*parts, step=js.days(1))
    before, after = (js.simulate(model, founders, js.days(n), start=2020) for n in (1, 20))
    holds = founders["nets"].values > 0
    caught = (before.people["infection"] == "susceptible") & (
        after.people["infection"] == "infected"
    )
    exposure = np.where(holds, 1 - 0.8 * (0.56 + 0.41), 1) * (
        before.people["infection"] == "susceptible"
    )
    assert caught.sum() > 100
    assert_share(holds[caught], exposure[holds].sum() / exposure.sum())

    coverage = founders.groupby("region")["nets"].mean()[malaria.REGIONS].tolist()
    vectors = [part for part in parts if isinstance(part, (mosquito.Aquatic, mosquito.Adults))]
    nets = mosquito.BedNets({"stratum": coverage}, in_bed=0.8)
    rest = mosquito.Landscape(malaria.REGIONS), mosquito.HumanSIS(1000), mosquito.Bloodmeal()
    counted = js.simulate(js.Model(*vectors, nets, *rest, step=js.days(1)), 0, js.days(20))
    for name in ("adult_survival", "feeding_rate", "adults"):
        assert after.series[name].values == pytest.approx(counted.series[name].values, rel=1e-9)


@cut_short
def test_households_follow_from_kinship():
    """Against the rule, applied to one person at a time."""
    before = run(
        malaria, standing_still(malaria, size_of(malaria), coupling=200), js.days(365)
    )  # many orphans
    date, model = before.metadata["end"], standing_still(malaria, size_of(malaria), coupling=0)
    tables = {"unions": before.unions}
    result = js.simulate(model, before.people, js.days(1), start=date, tables=tables)
    people = result.people.set_index("id").to_dict("index")
    couples = result.unions.query("ending == 'open'")
    wives, alive = (
        dict(zip(couples["husband"], couples["wife"], strict=True)),
        living(result.people),
    )
    partnered, known = {*wives, *wives.values()}, set(alive["id"])

    def parents(person):
        return [people[person][side] if person else 0 for side in ("mother", "father")]

    def head(person):
        if person in partnered or date - people[person]["birth"] >= 18:
            return wives.get(person, person)
        elders = [*parents(person), *(one for each in parents(person) for one in parents(each))]
        return next((head(elder) for elder in elders if elder in known), None)

    heads = alive.assign(head=alive["id"].map(head)).dropna(subset="head")
    assert (heads.groupby("head")[["household", "region"]].nunique() == 1).all(axis=None)
    assert (heads.groupby("household")["head"].nunique() == 1).all()
    assert (alive["household"] > 0).all() and len(heads) > 0.9 * len(alive)
    with_grandparents = [
        person
        for person in heads.query("birth > @date - 15")["id"]
        if not known & {*parents(person)}
    ]
    assert len(with_grandparents) > 5
    kept = living(before.people)["household"].values == alive["household"].values
    assert kept.mean() > 0.9


def test_kin_years_and_bereavement_agree_with_each_persons_relatives():
    result = scenario(epidemic, False)
    lives, span = kin.Genealogy(result), (2020, 2023.5)
    years = kin.kin_years(lives, ["grandparents", "siblings"], between=span, under=3)
    lost = kin.bereavement(lives, ["grandparents", "siblings"], between=span, under=3)
    people, losses = result.people.set_index("id"), []
    for person in years["person"].values:
        birth, death = people.loc[person, ["birth", "death"]]
        since, until = max(birth, span[0]), np.nanmin([death, birth + 3, span[1]])
        found = kin.relatives(lives, person, ["grandparents", "siblings"])
        shared = (np.fmin(found["death"], until) - np.maximum(found["birth"], since)).clip(lower=0)
        shared = shared.groupby(found["kin"]).sum().reindex(years["kin"].values, fill_value=0)
        assert years.sel(person=person).values == pytest.approx(shared.values)
        died = found[(found["death"] >= since) & (found["death"] < until)]
        causes = people.loc[died["id"], "cause_of_death"]
        losses += [(cause, kind, person) for cause, kind in zip(causes, died["kin"], strict=True)]
    assert (
        years.sizes["person"]
        == (
            (people["birth"] > 2017) & (people["birth"] < span[1]) & ~(people["death"] <= 2020)
        ).sum()
    )
    losses = pd.DataFrame(losses, columns=["cause", "kin", "person"])
    assert lost["losses"].sum() == len(losses) > 100
    for (cause, kind), some in losses.groupby(["cause", "kin"]):
        cell = lost.sel(cause_of_death=cause, kin=kind)
        assert (cell["losses"], cell["bereaved"]) == (len(some), some["person"].nunique())

    widowed = kin.bereavement(lives, "spouses")["losses"].sum()
    assert widowed == len(result.unions.query("ending == 'death' and end >= 2020"))
