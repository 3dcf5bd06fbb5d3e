"""Batches of uncertain numbers, against the closed form of a model in which people only recover."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from typer.testing import CliRunner

import jaxsim as js
from calibration import Parameter, Problem, Target
from jaxsim import InputError, Uncertain, batch
from jaxsim import epidemic as ep
from jaxsim.cli._main import app
from jaxsim.core._base.unknowns import central
from jaxsim.io import ModelFile

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAYS, RATE = js.days(4), Uncertain("gamma", shape=4, scale=0.05, name="rate")
TRUTH = stats.gamma(4, scale=0.05)


def recovering(rate=RATE, ill=1000.0, stochastic=False):
    disease, never = ep.SIR(js.Rate(rate, per="day")), js.Rate(0, per="day")
    part = ep.Compartments(disease, never, {"I": ill}, stochastic=stochastic)
    return js.Model(part, step=js.days(0.125), unit="day")


def run(model, **options):
    return batch.run(model, duration=DAYS, **options).series


def ill(series):
    return series["prevalence"].sel(state="I").isel(time=-1, seed=0)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_each_draw_has_the_closed_form_and_scenarios_are_paired():
    effect = Uncertain("uniform", lower=1, upper=2)
    scenarios = {"a": {"recovery*": effect}, "b": {"rate*": 2}, "c": {"rate": 0.1}}
    scenarios["own"] = recovering(Uncertain("gamma", shape=4, scale=0.05, name="rate"), 500.0)
    series = run(recovering(), scenarios=scenarios, draws=60)
    rate, factor, left = series["draw_rate"], series["draw_a.recovery"], ill(series)
    assert stats.kstest(rate, TRUTH.cdf).pvalue > 1e-3
    assert abs(stats.spearmanr(rate, factor)[0]) < 4 / 60**0.5
    for name, own in {"baseline": rate, "a": rate * factor, "b": 2 * rate, "c": 0.1}.items():
        close(left.sel(scenario=name), 1000 * np.exp(-4 * own))
    close(left.sel(scenario="own"), 500 * np.exp(-4 * rate))
    error = 1000 * (1.4**-4 - 1.2**-8) ** 0.5 / 60**0.5  # from the gamma's generating function
    assert abs(left.sel(scenario="baseline").mean() - 1000 * 1.2**-4) < 4 * error


def test_a_numbers_draws_outlast_other_changes():
    def unnamed():
        return Uncertain("gamma", shape=4, scale=0.05)

    a, b = ({"recovery*": Uncertain(0.7, 0.6, 0.8)} for _ in "ab")
    first = run(recovering(unnamed()), scenarios={"a": a, "b": b}, draws=4)
    more = recovering(unnamed(), Uncertain("uniform", lower=1, upper=9))
    second = run(more, scenarios={"own": recovering(unnamed()), "b": b, "a": a}, draws=3, seeds=[2])
    for name in ("Compartments.disease.recovery", "a.recovery", "b.recovery"):
        assert first[f"draw_{name}"][1:].values.tolist() == second[f"draw_{name}"].values.tolist()
    assert (first["draw_a.recovery"] != first["draw_b.recovery"]).all()
    close(ill(second).sel(scenario="own"), ill(first).sel(scenario="baseline")[1:])


def test_a_table_sets_every_use_of_a_number_and_the_rest_are_sampled():
    level = Uncertain("uniform", lower=0.1, upper=0.3)
    model = recovering(level, level * Uncertain("uniform", lower=1e3, upper=2e3, name="size"))
    series = run(model, draws={"recovery": [0.1, 0.5]})
    close(ill(series), series["draw_size"] * [0.1, 0.5] * np.exp([-0.4, -2]))
    assert "run_seed" not in series.coords and "draw_Compartments.disease.recovery" not in series
    series = run(lambda own: recovering(RATE, own["ill"]), draws={"ill": [10.0, 20.0]})
    close(ill(series), [10, 20] * np.exp(-4 * series["draw_rate"]))


@pytest.mark.parametrize("options", [{}, pytest.param({"method": "vmap"}, marks=pytest.mark.slow)])
def test_each_draw_has_its_own_seeds_in_a_file_and_after_a_run_in(tmp_path, options):
    options = options | {"draws": 3, "seeds": "4-5", "run_in": js.days(2), "duration": DAYS}
    options |= {"out": tmp_path / "runs.nc", "scenarios": {"same": {"rate*": 1}}}
    runs = batch.run(recovering(stochastic=True), **options)
    with runs.series as series:
        assert series["run_seed"].values.tolist() == [[4, 5], [6, 7], [8, 9]]
        plain = recovering(float(series["draw_rate"][2]), stochastic=True)
        alone = js.simulate(plain, 0, DAYS, seed=9).series["prevalence"]
        np.testing.assert_array_equal(series["prevalence"].isel(scenario=1, draw=2, seed=1), alone)
        assert not runs.differences("prevalence").quantiles()["prevalence"].any()
        assert not len(runs.failures) and runs.plot("prevalence").axes
    batch.run(recovering(stochastic=True), **options, resume=True).series.close()
    other = recovering(Uncertain("gamma", shape=2, scale=0.1, name="rate"), stochastic=True)
    with pytest.raises(InputError, match="other inputs"):
        batch.run(other, **options, resume=True)
    with pytest.raises(InputError, match="seed_per_draw"):
        batch.run(recovering(stochastic=True), **options, resume=True, seed_per_draw=False)


@pytest.mark.slow
def test_a_file_records_shares_and_a_tables_quantile(tmp_path):
    shares = Uncertain("dirichlet", counts={"R": 9, "D": 1})
    ends = ep.Transition("I", shares, js.Rate(0.2, per="day"))
    disease = ep.Disease(ends, infection={"S": "I"}, infectious="I")
    start = Uncertain({"I": 100, "S": 10}, 0, {"S": 20, "I": 200}, distribution="uniform")
    part = ep.Compartments(disease, js.Rate(0, per="day"), start)
    model = js.Model(part, step=js.days(0.125), unit="day")
    with run(model, draws=2, out=tmp_path / "runs.nc") as series:
        died = series.coords["draw_Compartments.disease.Transition_I.to"][:, 1]
        ill = 200 * series.coords["draw_Compartments.initial.quantile"]
        close(series["prevalence"].sel(state="D")[:, 0, -1], -ill * died * np.expm1(-0.8))


def test_a_run_without_draws_says_that_it_is_central():
    for make in (lambda: js.simulate(recovering(), 0, DAYS).series, lambda: run(recovering())):
        with pytest.warns(UserWarning, match="central values of rate"):
            series = make()
        assert series.attrs["central_values"] == "rate"
        close(series["prevalence"].sel(state="I")[..., -1], 1000 * np.exp(-0.8))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (recovering(Uncertain("normal", mean=0.3, sd=0.1)), {"draws": 1}, "refused.*'gamma'"),
        (recovering(RATE, Uncertain(0.5, 0.4, 0.6, name="rate")), {"draws": 2}, "rename one"),
        (recovering(0.1), {"draws": 2, "seed_per_draw": False}, "all are the same"),
        (recovering(0.1), {"seed_per_draw": True}, "no draws"),
        (recovering(), {"draws": 2.5}, "whole number"),
        (recovering(), {"draws": 0}, "1 to"),
        (recovering().replace(step=np.float64(2)), {"draws": 2}, "changed copy"),
    ],
)
def test_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        run(model, **options)


FILE = """
format: 1
step: 0.125 days
unit: day
duration: 4 days
draws: 9
components:
  - Compartments:
      disease:
        SIR:
          recovery:
            Rate:
              values: {Uncertain: {distribution: gamma, mean: 0.2, sd: 0.1, name: rate}}
              per: day
      rate: rate 0 per day
      initial: {I: 1000}
scenarios:
  squared: {recovery*: {Uncertain: {name: rate}}}
"""


def test_a_model_file_gives_the_same_draws(tmp_path):
    (path := tmp_path / "model.yaml").write_text(FILE)
    assert CliRunner().invoke(app, ["run", str(path), "--draws", "3"]).exit_code == 0
    series = xr.load_dataset(tmp_path / "model.nc")
    rate = run(recovering(), draws=3)["draw_rate"].values
    close(ill(series), 1000 * np.exp(-4 * np.stack([rate, rate**2])))
    assert ModelFile(path)._as_batch()["draws"] == 9
    path.write_text(FILE.replace("{name: rate}", "{name: rat}"))
    with pytest.raises(InputError, match=r"yaml:18.*'rate'"):
        ModelFile(path)


def problem(model, *parameters):
    seen = pd.DataFrame({"time": [4], "state": ["I"], "value": [400.0]})
    return Problem(model, parameters, Target("prevalence", seen), duration=DAYS)


@pytest.mark.parametrize("path", ["rate", "SIR.recovery"])
def test_the_models_distribution_is_the_prior(path):
    found = problem(recovering(RATE, 5000 * RATE), Parameter(path, name="x"))
    space = found._space
    assert (space.start, space.low, space.high) == pytest.approx((0.2, 0, np.inf))
    assert space.log_prior(np.array([0.3])) == pytest.approx(TRUTH.logpdf(0.3))
    close(ill(run(found.model_at({"x": 0.1}))), 500 * np.exp(-0.4))


def test_a_prior_of_weeks_is_in_days_and_jax_has_its_density(x64):
    import jax.numpy as jnp

    for own in (stats.gamma(3, scale=2), stats.lognorm(0.5, scale=2), stats.uniform(1, 4)):
        prior = Parameter("x", prior=js.weeks(Uncertain(own)))._prior
        assert prior.ppf(0.3) == pytest.approx(7 * own.ppf(0.3))
        for x in (np.array(14.0), jnp.array(14.0)):
            assert prior.log_density(x) == pytest.approx(own.logpdf(2) - np.log(7))


@pytest.mark.slow
def test_a_table_with_limits_is_fitted_by_its_quantile():
    start = Uncertain({"I": 100, "S": 10}, 0, {"S": 20, "I": 400}, distribution="uniform")
    part = ep.Compartments(ep.SIR(js.Rate(0.2, per="day")), js.Rate(0, per="day"), start)
    model = js.Model(part, step=js.days(0.125), unit="day")
    found = problem(model, Parameter("initial.quantile", name="x"))
    close(ill(run(found.model_at({"x": 0.75}))), 300 * np.exp(-0.8))


def test_a_fit_says_what_it_holds_fixed():
    with pytest.warns(UserWarning, match="holds rate at the central"):
        problem(recovering(), Parameter("initial.I"))


def test_a_number_inside_arithmetic_is_not_recorded_as_the_result():
    series = run(recovering(1 / Uncertain("uniform", lower=4, upper=6)), draws=3)
    close(ill(series), 1000 * np.exp(-4 / series["draw_Compartments.disease.recovery.term"]))


def test_arithmetic_on_a_table_leaves_its_labels_alone():
    frame = pd.DataFrame({"age": [0, 50], "rate": [0.1, 0.2]})
    table = Uncertain(frame, frame.assign(rate=0.05), frame.assign(rate=0.25))
    half = Uncertain(0.5, 0.4, 0.6)
    for formula, values in [
        (2 * table, [0.2, 0.4]),
        (1 - table, [0.9, 0.8]),
        (half * frame, [0.05, 0.1]),
        (frame * half, [0.05, 0.1]),
        (table * frame[::-1], [0.01, 0.04]),
    ]:
        pd.testing.assert_frame_equal(central(formula), frame.assign(rate=values))
    assert central(half * [1, 2]) == [0.5, 1]


def test_a_named_table_is_scaled_by_its_name():
    season = pd.DataFrame({"day_of_year": [1, 100], "rate": [0.2, 0.4]})
    rate = Uncertain(
        season,
        season.assign(rate=0.1),
        season.assign(rate=0.5),
        name="season",
        distribution="uniform",
    )
    left = ill(run(recovering(rate), scenarios={"half": {"season*": 0.5}}, draws=2)) / 1000
    close(left.sel(scenario="half") ** 2, left.sel(scenario="baseline"))
