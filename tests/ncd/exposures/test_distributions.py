import numpy as np
import pytest
import xarray as xr
from scipy import integrate, special, stats

from jaxsim import InputError, ncd
from jaxsim.ncd._tables import float32
from tests.ncd.making import SEXES, quantiles

SHARES = np.array([0.001, 0.02, 0.1, 0.3, 0.5, 0.77, 0.9, 0.999])


def test_single_precision_functions_keep_six_digits():
    x = np.geomspace(1e-9, 30, 2000).astype(np.float32)
    np.testing.assert_allclose(float32.chance_of(x), -np.expm1(-np.float64(x)), 2e-6)
    signed = np.concatenate([x, -x[x < 1]])
    np.testing.assert_allclose(float32.log1p(signed), np.log1p(np.float64(signed)), 3e-6)
    centred = np.linspace(-0.999999, 0.999999, 2000).astype(np.float32)
    exact = special.erfinv(np.float64(centred)) * 2**0.5
    np.testing.assert_allclose(float32.normal_score(centred), exact, 2e-6)


@pytest.mark.parametrize("nu", [-1.2, 0.0, 0.7])
@pytest.mark.parametrize(("family", "tau"), [("t", None), ("t", 4.0), ("power", 1.4)])
def test_box_cox_quantiles_follow_the_truncated_formula(family, tau, nu):
    if tau is None:
        standard = stats.norm()
    elif family == "t":
        standard = stats.t(tau)
    else:
        standard = stats.gennorm(tau, scale=1 / stats.gennorm(tau).std())
    low, high = standard.cdf(special.boxcox(np.array([14, 70]) / 24, nu) / 0.15)
    exact = 24 * special.inv_boxcox(0.15 * standard.ppf(low + SHARES * (high - low)), nu)
    shapes = tau and ncd.Tabulated([tau + 9, tau, tau / 2], age=[59, 60, 61])
    margin = ncd.BoxCox(24, 0.15, nu, shapes, family=family, low=14, high=70)
    np.testing.assert_allclose(quantiles(margin, SHARES), exact, 5e-4)


@pytest.mark.parametrize(("mean", "within"), [(4.0, 0), (280.0, 0.01)])
def test_counts_are_a_negative_binomial_with_extra_zeros(mean, within):
    rest = stats.nbinom(1 / 0.4, 1 / (1 + 0.4 * mean))
    exact = np.where(SHARES < 0.01, 0, rest.ppf((SHARES - 0.01).clip(1e-9) / 0.99))
    found = quantiles(ncd.Counts(mean, 0.4, zeros=0.01), SHARES)
    np.testing.assert_allclose(found, exact, within, within * 100)


def test_counts_may_mix_by_an_inverse_gaussian():
    mixing = stats.invgauss(0.8, scale=1 / 0.8)

    def cumulative(count):
        return integrate.quad(lambda x: stats.poisson.cdf(count, 5 * x) * mixing.pdf(x), 0, 60)[0]

    found = quantiles(ncd.Counts(5, 0.8, family="inverse gaussian"), SHARES)
    assert all(cumulative(k - 1) < u <= cumulative(k) for k, u in zip(found, SHARES, strict=True))


def test_categories_cut_ranks_at_their_shares():
    ordered = ncd.Ordered(ncd.Tabulated([0.05, 0.05, 0.8], level=[0, 1, 2]), [1, 2, 4, 8])
    assert quantiles(ordered, SHARES).tolist() == [1, 1, 4, 4, 4, 4, 8, 8]
    binary = ncd.Binary(ncd.Tabulated([0.2, 1], sex=SEXES))
    assert quantiles(binary, SHARES).sum() == 2 and quantiles(binary, SHARES, sex=1).all()


def test_percentiles_pass_through_their_points_and_are_flat_beyond():
    shares = special.ndtr([-1, 0, 2])
    margin = ncd.Percentiles(ncd.Tabulated([10, 12, 30], quantile=shares))
    found = quantiles(margin, [0.001, *shares, special.ndtr(1), 0.9999])
    np.testing.assert_allclose(found, [10, 10, 12, 30, 21, 30], 1e-5)


def test_an_age_period_cohort_fit_returns_its_table_and_puts_the_trend_in_the_drift():
    year, age = (
        xr.DataArray(v, {n: v}) for n, v in (("year", range(2000, 2011)), ("age", range(40, 61)))
    )
    born = year - age
    logs = (
        3
        + 0.01 * age
        + 0.002 * (year - 2005) ** 2
        + 0.004 * (born - 1955)
        + 1e-4 * (born - 1955) ** 2
    )
    fitted = ncd.AgePeriodCohort.fit(np.exp(logs), 0.1)
    for cell in ({"year": 2000, "age": 60}, {"year": 2007, "age": 43}):
        expected = np.exp(logs.sel(cell).item() + np.array([0, 0.1]))
        np.testing.assert_allclose(quantiles(fitted, special.ndtr([0, 1]), **cell), expected, 1e-5)
    assert fitted._drift.values == pytest.approx(0.004, rel=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ncd.Normal(1, -1), r"Normal\(sd=\).*-1 is not valid"),
        (lambda: ncd.BoxCox(24, 0.1, low=5, high=4), "not above"),
        (lambda: ncd.Binary(ncd.Tabulated([0.2, 20], age=[3, 4])), "age=4.*20 is not valid"),
        (lambda: ncd.Ordered(ncd.Tabulated([0.6, 0.5], level=[0, 1])), "value is lower"),
        (lambda: ncd.Ordered(ncd.Tabulated([0.6, 1], level=[0, 1]), "ab"), "3 categories"),
        (lambda: ncd.Percentiles(ncd.Tabulated([1, 2], quantile=[10, 90])), "between 0 and 1"),
        (lambda: ncd.Copula({"a": {"b": 0.9, "c": 0.9}, "b": {"c": -0.9}}), "at once"),
        (lambda: ncd.Copula({"a": {"b": 0.2}, "b": {"a": 0.3}}), "Copula at a, b"),
    ],
)
def test_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
