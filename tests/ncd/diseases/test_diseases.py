"""Diseases with constant hazards. They are independent, so among the living each has the states
of its own matrix exponential."""

import numpy as np
import pytest
from scipy import linalg

import jaxsim as js
from jaxsim import InputError, ncd
from jaxsim.io import combine
from tests.ncd.making import cohort, model_of, yearly
from tests.support import assert_share

SIZE, YEARS = 200_000, 12
STAGES = [
    ncd.Stage("mild", yearly(0.6), prevalent_share=0.7),
    ncd.Stage("moderate", yearly(0.9), fatality=yearly(0.05), prevalent_share=0.3),
    ncd.Stage("severe", fatality=yearly(0.2)),
]
FIRST_YEAR = {"ischaemic": 0.05, "haemorrhagic": 0.3}


@pytest.fixture(scope="module")
def result():
    subtypes = [
        ncd.Subtype(name, share, first_year=js.Probability(FIRST_YEAR[name], per="year"))
        for name, share in zip(FIRST_YEAR, (0.75, 0.25), strict=True)
    ]
    by_duration = ncd.Tabulated(yearly([0, 0.3], duration=[0, 2]), fill="previous")
    model = model_of(
        ncd.ChronicDisease("copd", yearly(0), prevalence=0.5, stages=STAGES),
        ncd.ChronicDisease("stroke", yearly(0.04), subtypes=subtypes, fatality=yearly(0.02)),
        ncd.ChronicDisease("chd", js.Probability(0.1, per="year")),
        ncd.AnyOf("cvd", ["chd", "stroke"]),
        ncd.ChronicDisease(
            "cancer",
            yearly(0.03),
            fatality=ncd.CureMixture(0.4, js.years(2), 1.3),
            cured_after=js.years(5),
        ),
        ncd.ChronicDisease("t2dm", yearly(0.1), diagnosis=yearly(0.4)),
        ncd.ChronicDisease("retinopathy", by_duration, requires="t2dm"),
        ncd.OtherDeaths(yearly(0.01)),
        ncd.Survival(5),
        ncd.Histories(0.25),
    )
    return js.simulate(model, cohort(SIZE), js.years(YEARS), start=2000, seed=2)


@pytest.fixture(scope="module")
def counts(result):
    return result.series.sum(["sex", "age"]).isel(time=slice(1, None))


def assert_count(count, among, chance):
    assert_share(np.arange(int(among)) < int(count), chance)


def test_stages_follow_their_matrix_exponential(counts):
    rates = np.array([[0, 0, 0, 0], [0, -0.6, 0.6, 0], [0, 0, -0.95, 0.9], [0, 0, 0, -0.2]])
    for year in (0, 1, 2, 5, 11):
        shares = [0.5, 0.35, 0.15, 0] @ linalg.expm(rates * year)
        for stage, share in zip(STAGES, shares[1:] / shares.sum(), strict=True):
            cases = counts["case_years"].sel(disease=f"copd.{stage.name}")[year]
            assert_count(cases, counts["person_years"][year], share)


@pytest.mark.parametrize("name", ["new_cases", "case_years", "case_deaths", "disease_deaths"])
@pytest.mark.parametrize("disease", ["stroke", "copd", "cvd"])
def test_subtypes_sum_to_their_total(result, name, disease):
    values = result.series[name]
    parts = values.sel(disease=values["disease"].str.startswith(f"{disease}."))
    assert (
        parts.sizes["disease"] > 1 and (parts.sum("disease") == values.sel(disease=disease)).all()
    )


def test_first_year_incidence_and_shares_are_the_inputs(counts):
    new = counts["new_cases"][0]
    assert_count(new.sel(disease="chd"), SIZE, 0.1)
    assert_count(new.sel(disease="stroke"), SIZE, -np.expm1(-0.04))
    assert_count(new.sel(disease="stroke.ischaemic"), new.sel(disease="stroke"), 0.75)
    chd = -np.log(0.9)
    assert_count(new.sel(disease="cvd"), SIZE, 1 - 0.9 * np.exp(-0.04))
    assert_count(new.sel(disease="cvd.chd"), new.sel(disease="cvd"), chd / (chd + 0.04))


def test_everyone_is_accounted_for(result, counts):
    deaths, people = counts["cause_deaths"].sum("cause"), result.people
    assert (counts["person_years"][1:].values == SIZE - deaths.cumsum()[:-1].values).all()
    causes = people.loc[people["death"].notna(), "cause_of_death"].value_counts()
    for cause in ("copd", "stroke", "cancer", "other"):
        assert causes[cause] == counts["cause_deaths"].sel(cause=cause).sum() > 0
    assert (np.bincount((people["death"].dropna() - 2000).astype(int)) == deaths).all()


def test_causes_compete_in_proportion_to_their_hazards(result):
    first = result.table("histories").query("year == 2000 and copd == 'none' and not cancer")
    fate = result.people.set_index("id").loc[first["person"]]
    for subtype, chance in FIRST_YEAR.items():
        own, hazard = fate[(first["stroke"] == subtype).values], -np.log1p(-chance)
        killed = (own["death"] < 2001) & (own["cause_of_death"] == "stroke")
        assert_share(killed, hazard / (hazard + 0.01) * -np.expm1(-hazard - 0.01))


def test_a_cure_mixture_gives_its_survival_and_cases_are_cured_on_time(result):
    years = result.table("histories").query("cancer")
    fate = result.people.set_index("id").loc[years["person"]]
    killed = (fate["cause_of_death"] == "cancer").values & (
        fate["death"].values < years["year"].values + 1
    )
    lived = (fate["death"].values - years["year"].values).clip(max=1)
    lived[np.isnan(lived)] = 1
    survival = 0.4 + 0.6 * np.exp(-((np.arange(6) / 2) ** 1.3))
    for year, hazard in enumerate(-np.diff(np.log(survival)), 1):
        own = years["cancer_years"].values == year
        expected = hazard * lived[own].sum()
        assert abs(killed[own].sum() - expected) < 4 * expected**0.5
    assert years["cancer_years"].max() == 5 and years.groupby("person").size().max() == 5


def test_survival_curves_are_those_of_the_simulated_cases(result):
    curve = ncd.Burden({"baseline": combine([result])}).survival("cancer", ()).squeeze()
    years = result.table("histories").query("cancer_years == 1 and year < 2008")
    lasted = result.people.set_index("id").loc[years["person"], "death"].fillna(9999)
    for duration in (1, 4):
        assert_share(lasted.values >= years["year"] + duration, curve.sel(duration=duration).item())


def test_complications_and_diagnosis_follow_the_years_with_diabetes(result, counts):
    rows = result.table("histories")
    assert not rows.loc[rows["t2dm_years"] < 3, "retinopathy"].any()
    for years in (1, 3, 6):
        own = rows[rows["t2dm_years"] == years]
        assert_share(own["retinopathy"], -np.expm1(-0.3 * max(years - 2, 0)))
        assert_share(own["t2dm_diagnosed"] > 0, -np.expm1(-0.4 * years))
    known, cases = (counts[n].sel(disease="t2dm")[0] for n in ("diagnosed_years", "case_years"))
    assert_count(known, cases, -np.expm1(-0.4))


def disease(name="a", **options):
    return ncd.ChronicDisease(name, yearly(0.1), **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.Model(disease(), step=js.years(1)), "needs a Lifecourse"),
        (
            lambda: model_of(disease(risks=[ncd.RelativeRisk("b", 2)]), disease("b", requires="a")),
            "in a circle: a, b",
        ),
        (lambda: model_of(disease(risks=[ncd.RelativeRisk("bmi", 2)])), "bmi"),
        (lambda: model_of(disease(subtypes=[ncd.Subtype("x", 0.5)])), "add up to 0.5"),
        (lambda: model_of(disease(), ncd.Prevention("a", fatality=0.5)), "has any fatality"),
        (lambda: model_of(disease(), ncd.AnyOf("any", ["a", "c"])), "'c'"),
        (lambda: disease(stages=STAGES[:2]), "chain"),
        (lambda: disease(mortality=yearly(0.01)), "needs prevalence"),
        (lambda: disease(risks=[ncd.RelativeRisk("x", 2)] * 2), "twice"),
        (lambda: ncd.RelativeRisk("x", 2, step=10), "no meaning for a flag"),
        (lambda: ncd.RelativeRisk("x", 2, form="log_linear", step=10), "needs `ideal`"),
    ],
)
def test_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
