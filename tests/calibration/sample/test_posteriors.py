import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import calibration as cal
import jaxsim as js
from calibration import Parameter, Prior, Problem, Target
from jaxsim import InputError
from jaxsim import demography as dm
from tests.calibration import studies
from tests.calibration.studies import daily, sir

TIMES, ILL = [1, 2, 4], [14, 11, 5]
PRIOR = Prior("gamma", shape=2, mean=0.4)


def recovering(model, path="SIR.recovery", output="prevalence", ill=ILL, run=None, **options):
    """Twenty people recover, and those still ill are counted."""
    select = {"select": {"state": "I"}} if output == "prevalence" else {}
    target = Target(output, pd.DataFrame({"time": TIMES, "ill": ill}), **select, **options)
    return Problem(
        model, Parameter(path, prior=PRIOR, name="rate"), target, duration=js.days(4), **run or {}
    )


def exact_likelihood(rate):
    """With Poisson counts of a chain of binomials, by the forward algorithm."""
    states, chances = np.arange(21), np.eye(21)[20]
    for days, seen in zip(np.diff(TIMES, prepend=0), ILL, strict=True):
        chances = chances @ stats.binom.pmf(states, states[:, None], np.exp(-rate * days))
        chances = chances * stats.poisson.pmf(seen, states)
    return chances.sum()


def moments(likelihood):
    grid = np.linspace(0.01, 1.5, 300)
    weights = stats.gamma(2, scale=0.2).pdf(grid) * [likelihood(rate) for rate in grid]
    mean = np.average(grid, weights=weights)
    return mean, np.average((grid - mean) ** 2, weights=weights) ** 0.5


@pytest.fixture(scope="module")
def chain():
    return recovering(sir(0, 0.3, (0, 20), 1, stochastic=True), loss="poisson")


def test_the_filters_likelihood_is_unbiased(chain):
    found = np.exp([cal.log_likelihood(chain, particles=10, seed=seed) for seed in range(1500)])
    assert (
        abs(found.mean() - exact_likelihood(0.3))
        < 4 * found.std() / 1500**0.5
        < 0.05 * found.mean()
    )


@pytest.mark.slow
def test_the_filter_takes_people_too():
    model = js.Model(dm.Mortality(daily(0.3)), step=js.days(1), unit="day")
    run = {"people": {"age": np.full(20, 30.0)}}
    people = recovering(model, "rates", "population", loss="poisson", run=run)
    found = cal.log_likelihood(people, particles=600)
    assert found == pytest.approx(np.log(exact_likelihood(0.3)), abs=0.12)


@pytest.mark.slow
def test_particle_mcmc_finds_the_exact_posterior_and_resumes(chain, tmp_path):
    options = {"particles": 10, "draws": 2000, "journal": tmp_path / "j"}
    found = cal.sample(chain, **options)
    (mean, sd), row = moments(exact_likelihood), found.summary().loc["rate"]
    assert found.method == "particles" and row["ess"] > 500 and found.notes == []
    np.testing.assert_allclose(row[["mean", "sd"]], [mean, sd], atol=4 * sd / row["ess"] ** 0.5)
    (tmp_path / "j").write_bytes((tmp_path / "j").read_bytes()[:-90_000])
    xr.testing.assert_identical(cal.sample(chain, **options).draws, found.draws)


def test_abc_reaches_the_exact_posterior_when_it_accepts_only_the_data():
    seen = recovering(sir(0, 0.3, (0, 20), 1, stochastic=True), ill=[np.nan, 11, 5])
    found = cal.sample(seen, draws=500, generations=14)
    assert "a distance of at most 0," in found.notes[0]
    mean, sd = moments(lambda rate: stats.binom.pmf([11, 5], [20, 11], np.exp(-2 * rate)).prod())
    np.testing.assert_allclose(
        found.summary().loc["rate", ["mean", "sd"]], [mean, sd], atol=4 * sd / 300**0.5
    )


@pytest.mark.slow
def test_the_boarding_schools_deterministic_posterior_opens_in_arviz_and_feeds_scenarios(tmp_path):
    import arviz

    found = cal.sample(studies.school_deterministic(), journal=tmp_path / "j")
    r0 = found.draws["beta"] / found.draws["gamma"]
    error = 0.276 / found.summary()["ess"].min() ** 0.5
    assert found.method == "nuts" and r0.mean() == pytest.approx(3.222, abs=4 * error)
    np.testing.assert_allclose(r0.quantile([0.025, 0.975]), [2.74, 3.83], atol=4 * 3 * error)
    found.save(tmp_path / "posterior.nc")
    for opened in (found.to_arviz(), arviz.from_netcdf(tmp_path / "posterior.nc")):
        assert arviz.summary(opened).loc["beta", "mean"] == pytest.approx(1.735, abs=0.01)
    (tmp_path / "j").write_bytes((tmp_path / "j").read_bytes()[:-90_000])
    xr.testing.assert_identical(
        cal.sample(found.problem, journal=tmp_path / "j").draws, found.draws
    )
    sizes = [
        [
            js.simulate(model, 0, js.days(60)).series["infections"].sum().item()
            for model in found.models(9, own)
        ]
        for own in (None, sir(start=(400, 1)))
    ]
    # The share infected solves z = 1 - exp(-R0 z), whatever the size.
    assert np.ptp(sizes[0]) > 5
    np.testing.assert_allclose(np.divide(*sizes), 762 / 400, 1e-3)


@pytest.mark.slow
def test_the_boarding_schools_stochastic_posterior():
    school = studies.school_stochastic()
    likely = cal.log_likelihood(school, {"beta": 1.85, "gamma": 0.5}, particles=60 * 50)
    assert likely == pytest.approx(-61.8, abs=0.35)
    found = cal.sample(school, particles=60, chains=2, warmup=300, draws=1200)
    r0, ess = found.draws["beta"] / found.draws["gamma"], found.summary()["ess"].min()
    assert ess > 100
    np.testing.assert_allclose([r0.mean(), r0.std()], [3.74, 0.54], atol=4 * 0.54 / ess**0.5)


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_90_percent_intervals_cover_the_truth():
    covered = studies.coverage()
    assert ((covered >= 0.82) & (covered <= 0.97)).all(), covered


@pytest.mark.slow
def test_a_posterior_that_is_its_prior_is_warned_of():
    parameters = [Parameter("SIR.recovery", prior=PRIOR), Parameter("Compartments.rate", 0.1, 0.9)]
    target = Target(
        "prevalence",
        pd.DataFrame({"time": TIMES, "ill": ILL}),
        select={"state": "I"},
        loss="poisson",
    )
    idle = Problem(sir(0.5, 0.3, (0, 20)), parameters, target, duration=js.days(4))
    with pytest.warns(UserWarning) as said:
        cal.sample(idle, "abc", generations=4)
    for words in ("identify Compartments.rate:", "the prior for Compartments.rate."):
        assert any(words in str(each.message) for each in said)


@pytest.mark.slow
def test_sobols_indices_are_those_of_a_product():
    """Those ill at the end are a uniform number at the start, times a uniform reported share."""
    share = Parameter("share", 0, 1)
    target = Target("prevalence", 0, select={"state": "I"}, reporting=share)
    parameters = [Parameter("initial.I", 10, 30), Parameter("Compartments.rate", 0.1, 1)]
    problem = Problem(sir(0.5, 0.3, (0, 20)), parameters, target, duration=js.days(2))
    found = cal.sensitivity(problem, samples=1024).sel(output="prevalence")
    own, other, both = np.array([1 / 12, 1 / 3, 1 / 36]) / (16 / 36)
    np.testing.assert_allclose(found["first_order"], [own, 0, other], atol=0.02)
    np.testing.assert_allclose(found["total"], [own + both, 0, other + both], atol=0.02)
    sizes = cal.sensitivity(problem, "morris", samples=200)["mean_size"].sel(output="prevalence")
    np.testing.assert_allclose(sizes, np.array([10, 0, 20]) * np.exp(-0.6), 0.15, 1e-9)


def test_refused(chain):
    unbounded = Problem(
        sir(), Parameter("SIR.recovery"), Target("infections", 1), duration=js.days(1)
    )
    for problem, options, message in (
        (chain, {"method": "nuts"}, "by chance.*'particles' or 'abc'"),
        (chain, {"method": "abc", "chains": 2}, "`chains` has no use"),
        (recovering(sir()), {"method": "nuts"}, "squared loss is no likelihood"),
        (unbounded, {}, "no prior"),
        (recovering(sir()), {}, "shrink to a point"),
    ):
        with pytest.raises(InputError, match=message):
            cal.sample(problem, **options)
