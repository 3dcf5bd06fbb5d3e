"""Each form of relative risk, read from the summed chances of onset in a cohort of clones."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim import ncd
from jaxsim.ncd import RelativeRisk, Tabulated
from tests.ncd.making import cohort, model_of, yearly
from tests.support import UNLIKELY, assert_follows

pytestmark = pytest.mark.filterwarnings("ignore:.*'capped'.*held at 20")

BASE, YEARS = 1e-9, 8
DOSE = RelativeRisk("sbp", Tabulated([2, 6], level=[100, 200]), form="dose")


def slope(rr, step, **options):
    return RelativeRisk("sbp", rr, form="log_linear", step=step, **{"ideal": 112} | options)


CASES = {
    "worked": ([slope(0.55, -20)], 3.114),
    "floored": ([slope(2, 10, ideal=160)], 1),
    "capped": ([slope(2, 1)], 20),
    "protective": ([slope(0.9, 75, ideal=0, limits=(0, 20))], 0.81),
    "dose": ([DOSE], 4),
    "topped": ([RelativeRisk("sbp", Tabulated([3], level=[90]), form="dose")], 3),
    "step": ([RelativeRisk("sbp", 1.5, above=140), RelativeRisk("off", 7, above=4)], 1.5),
    "category": ([RelativeRisk("off", Tabulated([5, 9], level=[4, 5]), form="category")], 5),
    "waning": (
        [DOSE, RelativeRisk("off", Tabulated([0.2], level=[8]), form="waning", of="sbp")],
        1 + 3 * 0.6,
    ),
    "exempt": ([RelativeRisk("sbp", 2, above=0, unless={"off": ">= 4"})], 1),
}


def build(uncertainty):
    def disease(name, *risks, incidence=yearly(BASE)):  # noqa: B008
        return ncd.ChronicDisease(name, incidence, incidence_of="unexposed", risks=risks)

    return model_of(
        ncd.RiskFactor("sbp", ncd.Normal(150, 0)),
        ncd.RiskFactor("off", ncd.Normal(4, 0)),
        ncd.Derived("clock", lambda lives: jnp.float32(lives.year - 1990), []),
        *(disease(name, *risks) for name, (risks, _) in CASES.items()),
        disease("lagged", RelativeRisk("clock", 1.1, form="log_linear", step=1, ideal=0, lag=3)),
        disease("wide", RelativeRisk("sbp", 4, ci=3, above=0)),
        disease("weak", RelativeRisk("sbp", 1.05, ci=2, above=0, distribution="normal")),
        disease("null", RelativeRisk("sbp", 1, ci=1.5, above=0)),
        disease("ideal", slope(1.1, 10, ideal=ncd.IdealLevel((110, 120)))),
        disease("even", incidence=ncd.Uncertain(yearly(BASE), 0, 4 * BASE, distribution="uniform")),
        disease("beta", incidence=ncd.Uncertain(yearly(BASE), 0.6 * BASE, 1.5 * BASE)),
        ncd.Scaling(),
        uncertainty=uncertainty,
        max_lag=6,
    )


def ratios(model, seed):
    series = js.simulate(model, cohort(4, 62), js.years(YEARS), start=2000, seed=seed).series
    return series["expected_cases"].sum(["sex", "age"])[1:] / (4 * BASE)


@pytest.fixture(scope="module")
def central():
    return ratios(build(False), 0)


@pytest.fixture(scope="module")
def drawn():
    model = build(True)
    return [ratios(model, seed) for seed in range(150)]


@pytest.mark.parametrize("name", CASES)
def test_forms(central, name):
    np.testing.assert_allclose(central.sel(disease=name), CASES[name][1], 2e-4)


def test_a_lag_reaches_back_before_the_start(central):
    expected = 1.1 ** (np.arange(10, 10 + YEARS) - 3)
    np.testing.assert_allclose(central.sel(disease="lagged"), expected, 1e-5)


def test_without_uncertainty_the_central_values_serve(central):
    found = central.sel(disease=["wide", "weak", "ideal", "even", "beta"])[0]
    np.testing.assert_allclose(found, [4, 1.05, 1.1**3.5, 1, 1], 1e-5)


@pytest.mark.slow
def test_each_seed_draws_its_parameters_once(drawn):
    def sample(name):
        values = np.array([each.sel(disease=name) for each in drawn])
        assert name == "lagged" or np.allclose(values.T, values[:, 0])
        return values[:, 0]

    assert_follows(np.log(sample("wide")), stats.norm(np.log(4), np.log(4 / 3) / 1.96).cdf)
    assert_follows(np.log(sample("null")), stats.norm(0, np.log(1.5) / 1.96).cdf)
    assert sample("weak").min() == pytest.approx(1) and sample("weak").max() > 1.5
    assert_follows(150 - 10 * np.log(sample("ideal")) / np.log(1.1), stats.uniform(110, 10).cdf)
    assert_follows(sample("even"), stats.uniform(0, 4).cdf)
    shape = (3.92 / 0.9) ** 2  # a beta this close to 0 is a gamma
    assert_follows(sample("beta"), stats.gamma(shape, scale=1 / shape).cdf)
    lags = 10 - np.round(np.log(sample("lagged")) / np.log(1.1))
    assert 1 <= lags.min() < lags.max() <= 6
    assert stats.binomtest(int((lags - 1).sum()), 5 * lags.size, 2 / 5).pvalue > UNLIKELY
