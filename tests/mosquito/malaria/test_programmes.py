"""With no infections in the model, each intervention's coverage and decay against its formula."""

import functools

import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim import days
from jaxsim import mosquito as mq
from tests.mosquito.making import model, ross
from tests.support import assert_follows, assert_share

pytestmark = pytest.mark.slow
SIZE, LAST = 20_000, 200
AGES = np.where(np.arange(SIZE) % 2, 1.0, 30.0)  # half are children all through
FADING = {"decay": days(100), "retention": days(150), "repelled_when_old": 0.2}


@functools.cache
def run(correlation=0.5, second=0.5, resistance=0.25, last=LAST):
    drug = mq.Drug(0.8, js.Weibull(4, days(15)))
    parts = (
        mq.BedNets(0.8, at=days(10), reach=1, name="old", resistance=resistance, **FADING),
        mq.BedNets(second, at=days(100), reach=1, name="new", killed=0.3, **FADING),
        mq.Chemoprevention(0.7, at=days(20), cycles=2, gap=days(50), correlation=correlation),
        mq.MassTreatment(0.6, at=days(160), drug=drug, among={"age": "15+"}),
        mq.Vaccine(
            0.8,
            coverage=0.9,
            half_life=days(60),
            gap=days(20),
            completion=0.8,
            boosters=days(100),
            booster_coverage=0.5,
            booster_efficacy=0.6,
            among={"age": "<5"},
            start=days(5),
        ),
        js.Split("humans", {"age": [0, 15]}),
    )
    mosquitoes = mq.AquaticTrace(100), ross(adults=1000), mq.Bloodmeal()
    whole = model(*mosquitoes, mq.Falciparum(), *parts)
    result = js.simulate(whole, {"age": AGES}, days(last), seed=1)
    assert not result.series["human_infections"].any()
    return result.series.squeeze(["stratum", "patch"]), result.people


def assert_counts(found, trials, chances):
    """Within 4.5 standard errors everywhere."""
    error = (trials * chances * (1 - chances)) ** 0.5
    assert (abs(np.asarray(found) - trials * chances) <= 4.5 * error + 1e-6).all()


def since(day):
    """For each report: the days from the start of `day` to that of the day reported; NaN before."""
    gone = np.arange(LAST + 1.0) - 1 - day
    return np.where(gone >= 0, gone, np.nan)


def net_use():
    new = 0.5 * np.nan_to_num(np.exp(-since(100) / 150))
    return 0.8 * np.nan_to_num(np.exp(-since(10) / 150)) * np.where(new > 0, 0.5, 1), new


def test_nets_are_given_up_and_a_new_kind_replaces_the_old():
    series, people = run()
    for name, expected in zip(("old", "new"), net_use(), strict=True):
        assert_counts(SIZE * series[f"{name}_use"], SIZE, expected)
    assert not (people["old"] & people["new"]).any()
    kept = people["new_until"].dropna() - 100
    assert_follows(kept, stats.expon(scale=150).cdf)


def test_mosquitoes_meet_nets_as_they_do_among_counts_and_resistance_blunts_them():
    """Nets that are shares have closed forms, which tests/mosquito/control checks."""

    def counted(resistance):
        nets = (
            mq.BedNets(0.8, at=days(10), reach=1, name="old", resistance=resistance, **FADING),
            mq.BedNets(0.5, at=days(100), reach=1, name="new", killed=0.3, **FADING),
        )
        whole = model(
            mq.AquaticTrace(100), ross(adults=1000), mq.Bloodmeal(), mq.HumanSIS(9), *nets
        )
        return js.simulate(whole, 0, days(LAST)).series["adult_survival"].values[:, 0]

    deaths = {r: 0.9 - run(resistance=r)[0]["adult_survival"].values for r in (0.25, 1)}
    # Biting weights are uneven, so their share under nets has a standard error of 2%.
    np.testing.assert_allclose(deaths[0.25][11:], 0.9 - counted(0.25)[11:], rtol=0.06)
    assert deaths[1][11:100].max() < 0.05 * deaths[0.25][11:100].min()


def test_a_drugs_protection_fades_as_its_distribution():
    protected = run()[0]["humans_by_age"].sel(status="protected")
    children = 0.7 * 0.9 * np.nan_to_num(np.exp(-(((since(20) + 1) / 38.1) ** 4.3)))
    assert_counts(protected[:71, 0], SIZE / 2, children[:71])
    adults = 0.6 * 0.8 * np.nan_to_num(np.exp(-(((since(160) + 1) / 15) ** 4)))
    assert_counts(protected[:, 1], SIZE / 2, adults)
    given = run()[0]["chemoprevention_given"].values
    assert np.flatnonzero(given).tolist() == [21, 71]
    assert_counts(given[[21, 71]], SIZE / 2, 0.7)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_receipt_is_correlated_between_rounds(correlation):
    people = run(correlation)[1]
    reached = people["protected_until"][AGES < 5].notna()
    scores = stats.multivariate_normal(
        cov=[[1, correlation], [correlation, 1]], allow_singular=True
    )
    both = scores.cdf([stats.norm.ppf(0.7)] * 2)
    assert_share(reached, 2 * 0.7 * 0.9 - both * 0.9**2)


def test_a_vaccines_doses_booster_and_waning():
    series, people = run()
    given, shares = series["vaccine_given"], 0.9 * np.array([1, 0.8, 0.64, 0.32])
    assert given.idxmax("time").values.tolist() == [6, 26, 46, 146]
    assert_counts(given.sum("time"), SIZE / 2, shares)
    assert not people["vaccine_doses"][AGES > 5].any()
    full, boosted = given.sum("time").values[2:]
    first, second = (np.nan_to_num(0.5 ** ((since(day) + 1) / 60)) for day in (45, 145))
    expected = 0.8 * first * (full - boosted * (second > 0)) + 0.6 * second * boosted
    np.testing.assert_allclose(series["vaccine_protected"], expected, rtol=1e-5)


@pytest.mark.exhaustive
def test_kinds_for_different_ages_go_out_on_one_day_and_each_booster_has_its_coverage():
    parts = (
        mq.BedNets(0.9, among={"age": "<5"}, name="small"),
        mq.BedNets(0.5, among={"age": "5+"}, name="large"),
        mq.Vaccine(
            0.5, coverage=1, doses=1, boosters=[days(1), days(2)], booster_coverage=[0.8, 0.5]
        ),
    )
    whole = model(mq.AquaticTrace(100), ross(adults=1000), mq.Bloodmeal(), mq.Falciparum(), *parts)
    result = js.simulate(whole, {"age": AGES}, days(4), seed=1)
    assert_share(result.people["small"][AGES < 5], 0.9)
    assert_share(result.people["large"][AGES > 5], 0.5)
    assert_counts(
        result.series["vaccine_given"].sum(["time", "stratum"]), SIZE / 2, np.array([1, 0.8, 0.4])
    )
