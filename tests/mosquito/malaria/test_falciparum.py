"""Falciparum with patches, species, births, treatment and vaccines."""

import functools

import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim import days, demography
from jaxsim import mosquito as mq
from jaxsim.mosquito._malaria.antibodies import PUBLISHED, mean_efficacy
from tests.mosquito.making import daily, larvae, model, ross
from tests.support import advice_test, assert_follows, assert_share

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIZE = 40_000
VISITS = [[0.98, 0.02], [0.05, 0.95]]
BIRTHS = js.Rate([0, 0.3, 0], per="year", age=[0, 15, 45])


@functools.cache
def district(coverage=0.0, vaccinated=0.0):
    """Two patches, two species, and real mothers, at an equilibrium by stratum."""
    species = [
        larvae({"habitat": [3, 1]}, species="gambiae"),
        ross(species="gambiae", dispersal=VISITS),
        mq.AquaticTrace({"habitat": [0.1, 0.2]}, species="funestus"),
        ross(species="funestus", human_fraction=0.6),
    ]
    parts = (
        mq.Falciparum(treated={"home": {0: 0.2, 1: 0.5}}, drug="AL", time_at_risk=VISITS),
        mq.Equilibrium(prevalence={"stratum": [0.4, 0.33]}),
        mq.CaseTreatment(coverage, drug=mq.Drug(0.5, days(20)), among={"age": "<5"}, start=days(0)),
        mq.Vaccine(0.6, coverage=vaccinated, doses=1, boosters=(), among={"age": "5+"}),
        demography.Fertility(BIRTHS),
        js.Split("clinical_cases", {"age": [0, 5]}),
        js.Split("treated_cases", {"age": [0, 5]}),
    )
    rng = np.random.default_rng(1)
    people = {"age": rng.exponential(21, SIZE).clip(0, 90), "sex": rng.integers(0, 2, SIZE)}
    whole = model(*species, mq.Bloodmeal(), *parts, patches=2)
    return js.simulate(whole, people | {"home": np.arange(SIZE) % 2}, days(120), seed=1)


@pytest.mark.slow
def test_each_stratum_holds_its_prevalence_and_eir():
    series = district().series
    np.testing.assert_allclose(series["prevalence_2_10"], [[0.4, 0.33]] * 121, atol=0.025)
    np.testing.assert_allclose(series["eir"][-1], series["eir"][1], rtol=0.05)
    np.testing.assert_allclose(series["gambiae_eir"] + series["funestus_eir"], series["eir"])
    assert (series["humans"].sum(["stratum", "status"]) == series["population"]).all()
    under_five = series["clinical_cases_by_age"].isel(age=0, drop=True)
    assert (under_five == series["clinical_cases_under_5"]).all()


@pytest.mark.slow
def test_the_tests_find_people_as_their_formulas_say():
    result = district()
    people, last = result.people, result.series.isel(time=-1).sum("stratum")
    age, state = 120 - people["birth"], people["malaria"]
    maturity = 1 - (1 - 0.0071) / (1 + (age / 7993.5) ** 4.81)
    q = 0.161 + (1 - 0.161) / (1 + maturity * (people["detection_immunity"] / 1.58) ** 0.477)
    ill, carriers = state.isin(["clinical", "treated"]).sum(), q[state == "asymptomatic"]
    assert last["microscopy_positive"] == pytest.approx(ill + carriers.sum(), rel=1e-5)
    by_pcr = ill + (carriers**0.757).sum() + (q[state == "subpatent"] ** 0.186).sum()
    assert last["pcr_positive"] == pytest.approx(by_pcr, rel=1e-5)
    assert_follows(np.log(people["relative_biting"]), stats.norm(-1.67 / 2, 1.67**0.5).cdf)


@pytest.mark.slow
def test_a_newborn_has_the_immunity_of_a_woman_of_20_who_is_bitten_as_much():
    people = district().people.assign(age=lambda own: 120 - own["birth"])
    people["bitten"] = np.digitize(
        np.log(people["relative_biting"]), -0.835 + np.array([-0.65, 0.65])
    )
    newborn, adults = people[people["birth"] > 0], people[people["age"].between(15 * 365, 25 * 365)]
    at_birth = newborn["maternal_clinical_immunity"] * np.exp(newborn["age"] / 67.7)
    expected = 0.774 * adults.groupby(["home", "bitten"])["clinical_immunity"].mean()
    found = at_birth.groupby([newborn["home"], newborn["bitten"]]).mean()
    np.testing.assert_allclose(found, expected, rtol=0.12)
    assert expected.max() > 4 * expected.min()


@pytest.mark.slow
def test_case_treatment_raises_the_share_treated_and_a_vaccine_prevents_its_share():
    series, usual = (district(*given).series.sum("time") for given in [(0.9, 1.0), ()])
    cases, treated = (series[f"{name}_cases_by_age"].values for name in ("clinical", "treated"))
    for cell, expected in np.ndenumerate([[0.9, 0.2], [0.9, 0.5]]):
        assert_share(np.arange(cases[cell]) < treated[cell], expected)
    assert (series["case_treatment_given"] == treated[:, 0]).all()
    # In the first 20 days, no change has yet come back through the mosquitoes.
    early = [district(*given).series.isel(time=slice(21)) for given in [(0.9, 1.0), ()]]
    with_it, without = (int(own["clinical_cases_by_age"].isel(age=1).sum()) for own in early)
    assert_share(np.arange(without) < with_it, 0.4)
    assert not usual["case_treatment_given"].any()


@pytest.mark.parametrize("vaccine", PUBLISHED)
def test_a_published_vaccines_curve_is_the_mean_over_its_antibodies(vaccine):
    own, rng = PUBLISHED[vaccine], np.random.default_rng(1)
    for boosted, point in [(0, 0), (0, 81), (1, 40), (1, 200)]:
        given = own.peaks[boosted], own.short_shares[boosted], *own.half_lives
        peak, logit, short, long = (rng.normal(*each, 200_000) for each in given)
        rho, t = stats.logistic.cdf(logit), 40 * 365.25 * (point / 512) ** 2
        titre = np.exp(peak) * (
            rho * 2 ** (-t / np.exp(short)) + (1 - rho) * 2 ** (-t / np.exp(long))
        )
        efficacy = own.most * (1 - 1 / (1 + (titre / own.half) ** own.shape))
        assert mean_efficacy(vaccine)[boosted, point] == pytest.approx(efficacy.mean(), abs=0.002)


def site(*parts, humans=None, meal=None):
    humans = mq.Falciparum() if humans is None else humans
    return model(mq.AquaticTrace(1), ross(), meal or mq.Bloodmeal(), humans, *parts)


def beside(part):
    return site(part)


def vaccine(efficacy="R21", **given):
    return mq.Vaccine(efficacy, coverage=0.5, **given)


def steady(**given):
    return mq.Falciparum(**given).steady_state(daily(0.1))


def with_nets(meal):
    return site(mq.BedNets(0.5), meal=meal)


COUNTS, FALCIPARUM = {"humans": mq.HumanSIS(9)}, {"humans": mq.Falciparum()}
REFUSED = [
    (mq.Falciparum, {"parameters": {"phio0": 0.5}}, "phi0", {"parameters": {"phi0": 0.5}}),
    (mq.Falciparum, {"parameters": {"Q0": 0.5}}, "human_fraction", {"parameters": {}}),
    (mq.Falciparum, {"parameters": {"rA": 200}}, "from 0 to 1", {"parameters": {"rA": 0.005}}),
    (mq.Falciparum, {"parameters": {"dE": 40}}, "from 0 to 30", {"parameters": {"dE": 14}}),
    (mq.Falciparum, {"drug": "DHAPQ"}, "DHA-PQ", {"drug": "dha-pq"}),
    (steady, {"treated": {"age": {0: 0.5, 5: 0.1}}}, "one number", {"treated": 0.5}),
    (vaccine, {"efficacy": "R12"}, "no vaccine", {"efficacy": "rtss"}),
    (vaccine, {"half_life": days(9)}, "own waning", {"half_life": days(9), "efficacy": 0.5}),
    (vaccine, {"correlation": 0.5}, "between rounds", {"correlation": 0.5, "every": days(365)}),
    (vaccine, {"boosters": [days(9), days(9)]}, "in order", {"boosters": [days(9), days(18)]}),
    (functools.partial(site, vaccine()), COUNTS, "acts on Falciparum", FALCIPARUM),
    (
        functools.partial(site, mq.Chemoprevention(0.5, at=days(1), among=None)),
        COUNTS,
        "no use for a drug",
        FALCIPARUM,
    ),
    (beside, {"part": mq.UnevenExposure(1)}, "shares out", {"part": mq.Travel()}),
    (beside, {"part": mq.BedNets(0.5, replaces=False)}, "always", {"part": mq.BedNets(0.5)}),
]
WARNED = [
    (vaccine, {"doses": 1, "completion": 0.5}, "no such dose", {"doses": 1}),
    (with_nets, {"meal": mq.Forcing(eir=daily(0.1))}, "protect nobody", {"meal": mq.Bloodmeal()}),
]
test_each_message_names_a_remedy_that_works = advice_test(REFUSED, WARNED)
