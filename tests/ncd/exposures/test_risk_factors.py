"""One cohort's histories over 40 years, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, special, stats

import jaxsim as js
from jaxsim import ncd
from tests.ncd.making import cohort, model_of, yearly
from tests.support import assert_follows, assert_share

SIZE, YEARS = 20_000, 41
START, QUIT, RELAPSE = 0.02, 0.15, 0.08
NEVER, FORMER, CURRENT = range(3)


@pytest.fixture(scope="module")
def lives():
    """By column, [people, years]."""
    rising = ncd.Tabulated([120, 160], year=[2000, 2040], fill="linear")
    model = model_of(
        ncd.RiskFactor("walking", ncd.Normal(0, 1), persistence=0.9),
        ncd.RiskFactor("settled", ncd.Normal(0, 1), persistence=0.5, lasting=0.6),
        ncd.RiskFactor("untreated", ncd.Normal(rising, 15), effects={"walking": (2, 1)}),
        ncd.RiskFactor("fixed", ncd.Normal(0, 1)),
        ncd.Copula({"walking": {"fixed": 0.4}}),
        ncd.RiskFactor(
            "activity",
            ncd.Ordered(ncd.Tabulated([0.5, 0.8], level=[0, 1]), ["low", "medium", "high"]),
            effects={"sex": 0.7},
        ),
        ncd.Smoking(
            0.3, 0.2, cigarettes=10, start=yearly(START), quit=yearly(QUIT), relapse=yearly(RELAPSE)
        ),
        ncd.Medication("drug", yearly(0.1), yearly(0.2), effects={"sex": np.log(3)}, share=0),
        ncd.Treated(
            "sbp", "untreated", "drug", lowers_by=9, share=0.1, reference=154, adherence=0.5
        ),
        ncd.Derived("excess", lambda lives: jnp.maximum(lives["sbp"] - 140, 0), ["sbp"]),
        ncd.Banded("grade", "sbp", [140, 160], ["normal", "one", "two"]),
        ncd.Condition("ever", {"sbp": ">= 150", "drug": True}),
        ncd.Condition("now", {"sbp": ">= 150", "drug": False}, needs="all", lasts=False),
        ncd.Histories(),
    )
    result = js.simulate(model, cohort(SIZE), js.years(YEARS), start=2000, seed=1)
    found = {name: v.reshape(SIZE, YEARS) for name, v in result.arrays("histories").items()}
    return found | {"series": result.series}


def test_histories_hold_each_person_and_year_and_agree_with_the_sums(lives):
    assert (np.arange(1, SIZE + 1) == lives["person"].T).all()
    assert (lives["year"] == range(2000, 2041)).all() and (lives["age"] == range(30, 71)).all()
    sums = lives["series"]["exposure_sums"].sum(["sex", "age"])[1:]
    np.testing.assert_allclose(sums.sel(exposure="sbp"), lives["sbp"].sum(0), 1e-6)
    assert (sums.sel(exposure="smoking.former") == (lives["smoking"] == FORMER).sum(0)).all()


@pytest.mark.parametrize("name", ["walking", "settled"])
@pytest.mark.parametrize("year", [0, 10, 40])
def test_ranks_stay_uniform(lives, name, year):
    assert_follows(lives[name][:, year], stats.norm.cdf)
    assert_share(lives[name][:, year] > special.ndtri(0.99), 0.01)


def test_ranks_persist_and_correlate_as_given(lives):
    def spearman(one, other):
        return pytest.approx(stats.spearmanr(one, other).statistic, abs=4 / SIZE**0.5)

    assert spearman(*lives["settled"][:, [0, 40]].T) == 6 / np.pi * np.arcsin(0.6 / 2)
    assert (lives["fixed"][:, 0] == lives["fixed"].T).all()
    for year in (0, 40):
        assert spearman(lives["walking"][:, year], lives["fixed"][:, year]) == 0.4
    # The part that the copula takes from a fixed rank does not walk.
    shared, kept = (2 * np.sin(np.pi / 6 * np.array([0.4, 0.9]))) ** [2, 1]
    together = np.corrcoef(*lives["walking"][:, [20, 21]].T)[0, 1]
    assert together == pytest.approx(shared + (1 - shared) * kept, abs=0.005)


def test_people_keep_their_place_while_the_distribution_moves(lives):
    own = lives["untreated"] - 2 * (lives["walking"] - 1) - np.arange(120, 161)
    assert np.ptp(own, axis=1).max() < 1e-3
    assert_follows(own[:, 0], stats.norm(0, 15).cdf)


def test_effects_shift_the_log_odds_of_ordered_categories(lives):
    for sex, level in np.ndindex(2, 2):
        chance = special.expit(special.logit([0.5, 0.8][level]) - 0.7 * sex)
        assert_share(lives["activity"][sex::2, 5] <= level, chance)


def test_smoking_follows_its_matrix_exponential_and_never_is_not_entered_again(lives):
    state = lives["smoking"]
    rates = np.array([[-START, 0, START], [0, -RELAPSE, RELAPSE], [0, QUIT, -QUIT]])
    for year in (0, 1, 12, 40):
        shares = [0.56, 0.14, 0.3] @ linalg.expm(rates * year)
        for code in range(3):
            assert_share(state[:, year] == code, shares[code])
    assert_share(state[:, 1:][state[:, :-1] == NEVER] == FORMER, linalg.expm(rates)[0, 1])
    assert not ((state[:, :-1] != NEVER) & (state[:, 1:] == NEVER)).any()


def test_quit_years_and_pack_years_add_up(lives):
    state, off, packs = lives["smoking"], lives["quit_years"], lives["pack_years"]
    assert (off[:, 1:] == np.where(state[:, 1:] == FORMER, off[:, :-1] + 1, 0)).all()
    assert (lives["cigarettes"] == 10 * (state == CURRENT)).all()
    assert (np.diff(packs) == 0.5 * (state[:, 1:] == CURRENT)).all()
    assert (packs[state[:, 0] == CURRENT, 0] == 5).all() and not packs[state == NEVER].any()


def test_medication_is_a_two_state_chain_that_lowers_the_measured_level(lives):
    for sex, year in ((0, 1), (1, 1), (0, 6), (1, 40)):
        start = 0.1 * 3**sex
        assert_share(
            lives["drug"][sex::2, year], start / (start + 0.2) * -np.expm1(-(start + 0.2) * year)
        )
    fall = 0.5 * np.maximum(9 + 0.1 * (lives["untreated"] - 154), 0) * lives["drug"]
    np.testing.assert_allclose(lives["sbp"], lives["untreated"] - fall, 1e-6)


def test_derived_columns_bands_and_conditions_see_this_years_values(lives):
    sbp, drug = lives["sbp"], lives["drug"]
    np.testing.assert_allclose(lives["excess"], np.maximum(sbp - 140, 0), atol=1e-4)
    assert (lives["grade"] == np.digitize(sbp, [140, 160])).all()
    assert (lives["now"] == (sbp >= 150) & ~drug).all()
    met = (sbp >= 150) | drug
    assert (lives["ever"][:, 1:] == lives["ever"][:, :-1] | met[:, 1:]).all()
    new = lives["series"]["new_cases"].sel(disease="ever").sum(["sex", "age"])[2:]
    assert (new == np.diff(lives["ever"].sum(0))).all()
