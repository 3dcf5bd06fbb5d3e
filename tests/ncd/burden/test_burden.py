"""Summaries of counts that are made up, so that each has a value worked by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from jaxsim import InputError, ncd
from jaxsim.ncd import Cost, Tabulated
from tests.ncd.making import SEXES, cohort, model_of, yearly
from tests.support import ROOT, shared

AGES = np.arange(30, 100)
REAL = Tabulated(np.full((2, AGES.size), 5000), sex=SEXES, age=AGES)


def series(dying=0.1, ill=100, people=1000, draws=2):
    """Three years in which every cell has the same counts, or those given by sex and age."""
    cells = {"seed": range(draws), "time": range(2020, 2024), "sex": SEXES, "age": AGES}
    one = xr.DataArray(np.ones((draws, 4, 2, AGES.size)), cells)
    chd = one.expand_dims(disease=["chd"], axis=2)
    found = {"person_years": one * people, "healthy_years": one * (people - ill)}
    found |= {"case_years": chd * ill, "new_cases": chd * ill / 10, "disease_deaths": chd * 2}
    found["cause_deaths"] = one.expand_dims(cause=["other"], axis=2) * people * dying
    return xr.Dataset(found, attrs={"unit": "year"})


@pytest.fixture(scope="module")
def burden():
    fewer = xr.DataArray([80, 60], {"seed": range(2)})
    return ncd.Burden({"baseline": series(), "policy": series(ill=fewer)}, population=REAL)


def test_totals_rates_and_paired_differences(burden):
    assert (burden.total("person_years") == 5000 * 140).all()
    assert burden.total("deaths", "age", band=35)["age"].values.tolist() == [30, 65]
    assert (burden.rate("case_years").sel(scenario="baseline") == 0.1).all()
    prevented = burden.prevented("new_cases", cumulative=True).squeeze()
    np.testing.assert_allclose(prevented, np.outer([2, 4], [1, 2, 3]) * 5 * 140)
    np.testing.assert_allclose(ncd.interval(prevented, [0, 50])[:, 0], [1400, 2100])


def test_a_run_on_the_calendar_gives_the_same_years():
    dated = series().assign_coords(time=pd.date_range("2020", periods=4, freq="YS"))
    found, plain = (ncd.Burden({"one": own}).total("new_cases") for own in (dated, series()))
    xr.testing.assert_identical(found, plain)
    with pytest.raises(InputError, match="whole months"):
        ncd.Burden({"one": dated.assign_attrs(step_days=1.0)})


def test_standardised_rates_take_the_standards_ages():
    dying = xr.DataArray(np.where(AGES < 65, 0.01, 0.11), {"age": AGES})
    found = ncd.Burden({"one": series(dying)}, standard=Tabulated([9, 1], age=[30, 65]))
    np.testing.assert_allclose(found.rate("deaths"), 0.06)
    np.testing.assert_allclose(found.rate("deaths", ["year", "sex"], standardised=True), 0.02)


def test_a_constant_risk_gives_the_geometric_life_table(burden):
    np.testing.assert_allclose(burden.life_expectancy(), 9.5)
    np.testing.assert_allclose(burden.life_expectancy(60, healthy=True)[0], 9.5 * 0.9)
    np.testing.assert_allclose(burden.survival().sel(age=40), 0.9**10)


def test_japans_life_expectancy_at_30_in_2019():
    rows = pd.read_csv(shared("ncd/data/japan/mortality_all_cause.csv")).query("year == 2019")
    rates = xr.DataArray(rows["mu"].to_numpy().reshape(2, -1), {"sex": SEXES, "age": AGES})
    found = ncd.Burden({"japan": series(-np.expm1(-rates))}).life_expectancy(open_age=99)
    np.testing.assert_allclose(found[0, 0, 0], [52.24, 58.32], atol=0.01)


def test_qalys_costs_and_their_ratio_are_discounted(burden):
    worth = 5 * 140 * (1 + 1 / 1.05 + 1 / 1.05**2)
    utilities = ncd.Utilities(0.9, {"chd": -0.2})
    np.testing.assert_allclose(burden.qalys(utilities, (), discount=0.05)[0], 880 * worth)
    costs = [Cost("chd", 10), Cost("chd", 50, per="new case"), Cost(each=1, scenario="policy")]
    value = burden.cost_effectiveness(utilities, costs, [40, 100, 200], discount=0.05).squeeze()
    np.testing.assert_allclose(value["qalys"], np.array([4, 8]) * worth)
    np.testing.assert_allclose(value["costs"], np.array([700, 400]) * worth)
    assert value["icer"] == pytest.approx(550 / 6) and value["chance"].values.tolist() == [
        0,
        0.5,
        1,
    ]
    late = burden.costs([Cost(each=1, start=2021)], discount=0.05, base_year=2021)[0, 0, 0]
    np.testing.assert_allclose(late, np.array([0, 1, 1 / 1.05]) * 7e5)


def test_an_uncertain_cost_or_utility_is_drawn_once_for_each_draw():
    price, loss = ncd.Uncertain("gamma", mean=10, sd=2), ncd.Uncertain(0.2, 0.1, 0.3, name="loss")
    burden = ncd.Burden({"baseline": series(draws=20), "policy": series(ill=50, draws=20)})
    paid = burden.costs([Cost("chd", price)], ()).squeeze() / (3 * 140)
    np.testing.assert_allclose(paid[0], 2 * paid[1])
    assert stats.kstest(paid[0] / 100, stats.gamma(25, scale=0.4).cdf).pvalue > 1e-3
    worth = burden.qalys(ncd.Utilities(1, {"chd": -loss}), ()) / (3 * 140)
    np.testing.assert_allclose(1000 - worth, burden.costs([Cost("chd", loss)], ())[0] / (3 * 140))
    assert np.unique(worth[0]).size == 20
    with pytest.raises(InputError, match="used elsewhere"):
        burden.costs([Cost("chd", price, per="death")])


@pytest.mark.slow
def test_a_number_that_a_model_and_a_cost_share_has_one_value_in_a_draw():
    effect = ncd.Uncertain("uniform", lower=0.1, upper=0.9, name="effect")
    model = model_of(ncd.ChronicDisease("chd", yearly(0.5)), ages=(30, 32))
    scenarios = {"drug": ncd.Prevention("chd", incidence=effect)}
    burden = ncd.compare(model, cohort(20_000), (2020, 2020), scenarios, draws=4, seed=7)
    drawn = burden.costs([Cost(each=effect)], ())[0, 0] / 20_000
    np.testing.assert_allclose(drawn, burden.counts["draw_effect"])
    assert burden.counts["draw"].values.tolist() == [7, 8, 9, 10]
    ill = burden.total("new_cases", ()).sel(scenario="drug").squeeze() / 20_000
    np.testing.assert_allclose(ill, -np.expm1(-0.5 * drawn), atol=4 * 0.5 / 20_000**0.5)


def test_a_national_total_is_shared_out_by_the_baselines_cases(burden):
    shares = Tabulated([3, 1], sex=SEXES)
    costs = [
        Cost("chd", total=1e6, year=2021, shares=shares),
        Cost("chd", total=9, year=2020, per="death"),
    ]
    found = burden.costs(costs, ["year", "sex"]).sel(year=2022, draw=0)
    np.testing.assert_allclose(found[0], [[7.5e5, 2.5e5], [6e5, 2e5]])
    np.testing.assert_allclose(found[1], 4.5)


def test_japans_utilities_add_up():
    counts = series(ill=1000).reindex(disease=["chd", "stroke", "t2dm"], fill_value=0)
    found = ncd.Burden({"one": counts}).qalys(ncd.Utilities.japan(), ["sex", "age"], band=1)
    assert found.sel(sex="female", age=85)[0, 0] == pytest.approx(
        3000 * (0.989 - 0.129 - 0.011 - 0.073)
    )


def test_it_is_stored_whole(burden, tmp_path):
    burden.save(tmp_path / "b.nc")
    loaded = ncd.Burden.load(tmp_path / "b.nc")
    xr.testing.assert_identical(loaded.counts, burden.counts)
    xr.testing.assert_equal(*(b.rate("deaths", standardised=True) for b in (loaded, burden)))
    (tmp_path / "cut.nc").write_bytes((tmp_path / "b.nc").read_bytes()[:2000])
    with pytest.raises(InputError, match="not a whole"):
        ncd.Burden.load(tmp_path / "cut.nc")


def test_a_burden_of_format_1_opens():
    stored = ncd.Burden.load(ROOT / "tests" / "formats" / "burden-1.nc")
    assert stored.prevented("new_cases", ()).sel(disease="chd").sum() > 0
    assert stored.rate("deaths", standardised=True).notnull().all()


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda b: b.total("new_case"), "new_cases"),
        (lambda b: b.total("deaths", "ages"), "no axis 'ages'"),
        (lambda b: b.qalys(ncd.Utilities(1, {"chd": 0.2})), "negative"),
        (lambda b: b.qalys(ncd.Utilities(1, {"stroke": -0.2})), "no disease 'stroke'"),
        (lambda b: b.qalys(ncd.Utilities(Tabulated([1], age=[30]))), "age=31"),
        (lambda b: b.costs([Cost(each=1, scenario="polcy")]), "policy"),
        (lambda b: b.costs([Cost("chd", total=1, year=2019)]), "no year 2019"),
        (lambda b: b.qalys(ncd.Utilities(), discount=3), "discount"),
        (lambda b: ncd.Burden({"a": series(), "b": series(draws=3)}), "differ"),
    ],
)
def test_refused(burden, use, message):
    with pytest.raises(InputError, match=message):
        use(burden)


def test_the_oldest_band_keeps_its_weight_when_ages_end_within_it():
    dying = xr.DataArray(np.where(AGES < 90, 0.01, 0.62), {"age": AGES})
    runs, standard = (
        {"one": series(dying).sel(age=slice(90))},
        Tabulated([60, 5, 5], age=[30, 90, 95]),
    )
    for options, share in (
        ({}, 1 / 61),
        ({"standard": standard}, 10 / 70),
        ({"standard": standard, "oldest": "leave"}, 1 / 61),
    ):
        found = ncd.Burden(runs, **options).rate("deaths", standardised=True)
        np.testing.assert_allclose(found, 0.01 + 0.61 * share)


def test_a_costs_bands_are_shared_out_and_not_copied(burden):
    shares = Tabulated([1, 1], age=[30, 80], fill="previous")
    found = burden.costs([Cost("chd", total=2, year=2020, shares=shares)], ["year", "age"], band=50)
    np.testing.assert_allclose(found.sel(scenario="baseline"), 1)


def test_what_would_mislead_is_refused_or_warned_of():
    with pytest.raises(InputError, match="rate at 69 would serve"):
        ncd.Burden({"one": series().sel(age=slice(69))}).life_expectancy()
    with pytest.warns(UserWarning, match="14.3% of the population is in cells where nobody"):
        ncd.Burden({"one": series(people=xr.DataArray(AGES < 90, {"age": AGES}))}, population=REAL)
