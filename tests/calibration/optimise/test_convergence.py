"""A fit lands or says that it has not, and what is saved opens again."""

import warnings

import numpy as np
import optax
import pandas as pd
import pytest
import xarray as xr

import calibration as cal
import jaxsim as js
from calibration._optimise import optimisers
from jaxsim import batch, epidemic
from tests.support import ROOT

SAMPLE = ROOT / "tests" / "formats" / "study-1"
WEEKLY = {"people": 5000, "duration": js.days(105), "report_every": js.days(7)}
TRUTH = {"rate": 0.6, "factor": 0.3}


def lockdown(rate, factor):
    return js.Model(
        epidemic.SEIR(js.Rate(1 / 3, per="day"), js.Rate(0.2, per="day")),
        epidemic.Transmission(epidemic.Mixing(js.Rate(rate, per="day"))),
        epidemic.InitialCases(10),
        epidemic.Policy("lockdown", start=js.days(25), scales={"mixing": factor}),
        step=js.days(1),
        unit="day",
    )


@pytest.fixture(scope="module")
def outbreak():
    runs = batch.run(lockdown(**TRUTH), **WEEKLY, seeds=range(400))
    mean = runs["infections"].sum("route").mean("seed")[1:]
    seen = mean.copy(data=np.random.default_rng(1).poisson(mean))
    parameters = [
        cal.Parameter("Mixing.rate", name="rate"),
        cal.Parameter("scales.mixing", 0, 1, name="factor"),
    ]
    target = cal.Target("infections", seen, loss="poisson")
    return cal.Problem(lockdown(0.3, 0.7), parameters, target, **WEEKLY)


def fitted(*given, **options):
    with warnings.catch_warnings(action="ignore"):
        return cal.fit(*given, **options)


def doubts(found):
    return [note for note in found.notes if "not converged" in note or "not settled" in note]


@pytest.mark.slow
@pytest.mark.parametrize(
    "gradient", [pytest.param("differences", marks=pytest.mark.exhaustive), "score"]
)
def test_a_rate_and_a_lockdowns_factor_are_found(outbreak, gradient):
    found, seeds = fitted(outbreak, gradient=gradient, steps=70), range(1000, 1400)
    assert not found.failed and not doubts(found)
    assert outbreak.loss(found.values, seeds=seeds) < outbreak.loss(TRUTH, seeds=seeds) + 4
    np.testing.assert_allclose([found.values[name] for name in TRUTH], [*TRUTH.values()], 0.05)


@pytest.mark.slow
def test_a_search_that_has_stalled_says_so(outbreak):
    given = {"gradient": "differences", "optimiser": optax.adam(1e-4), "steps": 8}
    with pytest.warns(UserWarning) as caught:
        cal.fit(outbreak, **given, start={"rate": 0.56, "factor": 0.35})
    assert any("not converged: the loss falls" in str(each.message) for each in caught)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.4, 1.0])
def test_the_score_of_a_policys_factor_is_the_closed_forms(factor):
    """Of 20 people, each infected from outside at 0.1 a day, times the factor from 2.5 to 6.5."""
    model = js.Model(
        epidemic.SIR(js.Rate(0.2, per="day")),
        epidemic.Transmission(epidemic.Outside(js.Rate(0.1, per="day"))),
        epidemic.Policy("brake", start=js.days(2.5), lasts=js.days(4), scales={"outside": factor}),
        step=js.days(1),
        unit="day",
    )
    parameters = [cal.Parameter("Outside.rate"), cal.Parameter("scales.outside")]
    target = cal.Target("prevalence", pd.DataFrame({"time": [8], "state": "S", "value": [9]}))
    problem = cal.Problem(model, parameters, target, people=20, duration=js.days(8))
    found = cal.gradient(problem, "score", runs=4000)
    spared = 20 * np.exp(-0.1 * (4 + 4 * factor))
    exact, error = -spared * np.array([4 + 4 * factor, 0.4]), found["standard_error"].values.ravel()
    assert (error < 0.06 * abs(exact)).all()
    assert (abs(found["derivative"].values.ravel() - exact) < 4 * error).all()


@pytest.fixture(scope="module")
def study():
    return cal.Fit.open(SAMPLE / "stored" / "fit.nc", SAMPLE / "study.yaml")


def test_a_model_without_chance_is_doubted_only_away_from_its_optimum(study, monkeypatch):
    monkeypatch.setattr(
        optimisers,
        "nelder_mead",
        lambda trials, start, _: (trials.losses(start[None]), (start, True))[1],
    )
    assert doubts(fitted(study.problem, "nelder-mead"))
    assert not doubts(fitted(study.problem, "nelder-mead", start=study.values))


def test_a_saved_fit_opens_as_one(study, tmp_path):
    assert study.problem.loss(study.values) == pytest.approx(study.loss)
    study.save(tmp_path / "fit.nc")
    again = cal.Fit.open(tmp_path / "fit.nc", study.problem)
    xr.testing.assert_identical(again.values, study.values)
    xr.testing.assert_identical(again.history, study.history)
    assert repr(again) == repr(study) and study.runs == study.history["runs"][-1]
    assert js.simulate(again.model, 0, js.days(2)).series["prevalence"].any()


def test_a_saved_posterior_opens_as_one(study):
    path = SAMPLE / "stored" / "posterior.nc"
    found, draws = cal.Posterior.open(path, study.problem), xr.load_dataset(path, group="posterior")
    xr.testing.assert_identical(found.draws, draws)
    assert found.summary().loc["beta", "mean"] == pytest.approx(float(draws["beta"].mean()))
    assert len(list(found.models(3))) == 3 and "1 x 100 draws" in repr(found)


def test_what_is_no_fit_of_this_problem_is_refused(study, tmp_path):
    stored, [target, *_] = SAMPLE / "stored", study.problem._targets
    other = study.problem.observing({target.target.name: target.seen + 1})
    (tmp_path / "cut.nc").write_bytes((stored / "fit.nc").read_bytes()[:3000])
    for path, problem, message in (
        (stored / "fit.nc", other, "its observations differ"),
        (stored / "fit.nc", None, "Give the Problem"),
        (stored / "posterior.nc", study.problem, "no saved fit"),
        (tmp_path / "cut.nc", study.problem, "not a whole NetCDF file"),
        (tmp_path / "absent.nc", study.problem, "no such file"),
    ):
        with pytest.raises(js.InputError, match=message):
            cal.Fit.open(path, problem)
