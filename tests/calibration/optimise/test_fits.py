import subprocess
import sys
import time
import warnings

import jax
import numpy as np
import optax
import pandas as pd
import pytest
import xarray as xr

import calibration as cal
import jaxsim as js
from calibration import Parameter, Problem, Target
from calibration._problem import compiled_run
from calibration._support.journal import records_in
from jaxsim import InputError, SimulationError
from jaxsim import mosquito as mq
from tests.calibration import studies
from tests.calibration.studies import sir
from tests.support import ROOT

RUN = {"duration": js.days(14)}
TRUTH = {"Compartments.rate": 1.5, "SIR.recovery": 0.5}


def outbreak(model=None, parameters=None, **options):
    """Fitted to the curve that the true values give."""
    seen = js.simulate(sir(*TRUTH.values()), 0, js.days(14), report_every=js.days(1)).series
    target = Target(
        "prevalence", seen["prevalence"].sel(state="I", drop=True), select={"state": "I"}, **options
    )
    return Problem(model or sir(), parameters or list(map(Parameter, TRUTH)), target, **RUN)


@pytest.fixture(scope="module")
def problem():
    return outbreak()


@pytest.mark.filterwarnings("ignore:.*runs failed")
@pytest.mark.parametrize("method", ["lbfgs", "optax", "cma-es", "nelder-mead"])
def test_each_method_finds_the_truth_and_compiles_once(problem, method, compilations):
    found = cal.fit(problem, method)
    np.testing.assert_allclose(found.summary()["value"], list(TRUTH.values()), 1e-3)
    assert len(compilations) == len(set(compilations)) <= 4
    assert found.loss == pytest.approx(float(found.history["loss"].min()), abs=1e-9)
    assert [note for note in found.notes if "failed" not in note] == []


@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_the_boarding_schools_least_squares():
    school = studies.school(sir())
    for options in ({"optimiser": optax.adam(0.02)}, {"method": "cma-es"}):
        found = cal.fit(school, **options)
        np.testing.assert_allclose(found.summary()["value"], [1.669, 0.4435], 0.01)
        assert found.loss == pytest.approx(4121.9, rel=1e-3)


def test_a_batch_gives_what_simulate_does_for_each_seed():
    model = sir(stochastic=True, step=1)
    weekly = Target("infections", pd.DataFrame({"time": [7, 14], "n": 0}), over=js.days(7))
    batch = Problem(model, Parameter("SIR.recovery"), weekly, start=0, **RUN)
    for seed, found in enumerate(batch._runs(batch._space.start[None], np.arange(5))[0]):
        series = js.simulate(model, 0, seed=seed, report_every=js.days(7), **RUN).series
        assert found.tolist() == series["infections"][1:].values.tolist()


def test_failed_runs_are_counted_and_never_the_optimum():
    """The step cannot take a rate above 1 a day, and the truth is beyond."""
    coarse = outbreak(sir(0.9, step=1))
    with pytest.warns(UserWarning, match=r"\d+ of \d+ runs failed.*Shorten the step"):
        found = cal.fit(coarse, "cma-es", steps=40)
    assert 0 < found.failed < found.runs and 0.95 < found.values["Compartments.rate"] <= 1
    with pytest.raises(SimulationError, match="no result"):
        cal.fit(coarse, "nelder-mead", start={"Compartments.rate": 9}, steps=9)


@pytest.mark.parametrize("method", ["lbfgs", "cma-es"])
def test_a_parameter_on_its_bound_is_warned_of(method):
    bounded = outbreak(sir(1.0, 0.5), [Parameter("Compartments.rate", 0.5, 1.2)])
    with pytest.warns(UserWarning, match="upper bound: Compartments.rate"):
        assert cal.fit(bounded, method).values["Compartments.rate"] == pytest.approx(1.2)


def test_a_search_has_no_bounds_of_its_own():
    far = outbreak(sir(1.5, 0.5, (2, 1)), [Parameter("initial.S")])
    assert cal.fit(far, "nelder-mead").values["initial.S"] == pytest.approx(762, rel=1e-4)


def test_what_cannot_vary_or_be_made_is_refused():
    with pytest.raises(InputError, match=r"beside its start.*whole number"):
        outbreak(sir(stochastic=True), [Parameter("initial.I")])
    with pytest.raises(InputError, match="out of range"):
        outbreak(parameters=[Parameter("initial.I")]).loss({"initial.I": -5})


def test_a_longer_validation_leaves_the_fitted_targets_where_they_were():
    total = Problem(sir(0.6), Parameter("Compartments.rate"), Target("infections", 50), **RUN)
    later = Target("infections", 300, name="later")
    checked = cal.validate(cal.fit(total, "nelder-mead"), later, duration=js.days(40))
    assert checked.rows("infections")["mean"].item() == pytest.approx(50, rel=1e-3)
    assert checked.rows("later")["mean"].item() > 300


def test_parameters_that_the_targets_do_not_identify_are_named():
    parameters = [Parameter(name, 0, start=1) for name in ("contacts", "chance", "recovery")]
    tangled = outbreak(lambda v: sir(v["contacts"] * v["chance"], v["recovery"]), parameters)
    with pytest.warns(UserWarning, match="do not identify contacts, chance:"):
        cal.fit(tangled, "nelder-mead")


@pytest.mark.slow
def test_an_optimiser_with_a_line_search_works(problem):
    found = cal.fit(problem, optimiser=optax.lbfgs(), steps=40)
    np.testing.assert_allclose(found.summary()["value"], list(TRUTH.values()), 1e-4)


@pytest.mark.slow
def test_a_long_run_keeps_little_and_has_the_same_gradient(monkeypatch, x64):
    def gradient():
        own = studies.patches(20, 330)[0]
        engine = own._engine
        loss = jax.grad(lambda x: engine.smooth_sums(x).sum())
        compiled = jax.jit(loss).lower(engine.start).compile()
        return compiled(engine.start), compiled.memory_analysis().temp_size_in_bytes

    plain = gradient()
    monkeypatch.setattr(compiled_run, "_KEPT", 0)
    lean = gradient()
    np.testing.assert_allclose(lean[0], plain[0], 1e-10)
    assert lean[1] < plain[1] / 2


@pytest.mark.slow
def test_a_model_that_cannot_be_traced_is_fitted_without_a_gradient():
    def model(prevalence):
        adults = mq.RossMacdonald(daily_survival=0.9, incubation_days=5)
        parts = mq.Landscape(1), mq.AquaticTrace(1), adults, mq.HumanSIS(1000), mq.Bloodmeal()
        return js.Model(*parts, mq.Equilibrium(prevalence=prevalence), step=js.days(1))

    steady = Problem(
        model(0.2), Parameter("Equilibrium.prevalence"), Target("human_prevalence", 0.6), **RUN
    )
    with pytest.raises(InputError, match="cannot be differentiated"):
        cal.fit(steady, "lbfgs")
    with pytest.warns(UserWarning, match="runs failed.*Equilibrium"):
        assert cal.fit(steady).values["Equilibrium.prevalence"] == pytest.approx(0.6, rel=1e-3)


@pytest.mark.slow
def test_a_model_with_chance_is_scored_on_fresh_seeds():
    noisy = outbreak(sir(1.0, 0.3, (7520, 100), stochastic=True, step=0.5), reporting=0.1)
    means = []
    for estimator in (None, "differences", "score"):
        with warnings.catch_warnings(action="ignore"):
            found = cal.fit(noisy, gradient=estimator)
        means.append(noisy.loss(found.values, seeds=range(500, 900)))
        assert (
            found.loss == pytest.approx(means[-1], rel=0.2)
            and found.loss not in found.history["loss"]
        )
        assert any("bias" in note for note in found.notes) == (estimator == "differences")
    assert max(means) < 1.05 * min(means) < 0.25 * noisy.loss(seeds=range(400))


@pytest.mark.filterwarnings("ignore:.*runs failed")
@pytest.mark.parametrize("method", ["cma-es", "lbfgs", "optax"])
def test_a_journal_cut_anywhere_resumes_to_the_same_fit(problem, tmp_path, method, monkeypatch):
    path, steps = tmp_path / "j", {"steps": 200}
    whole = cal.fit(problem, method, journal=path, **steps)
    text = path.read_bytes()
    for length in (0, 20, len(text) // 2, len(text) - 3):
        path.write_bytes(text[:length])
        again = cal.fit(problem, method, journal=path, **steps)
        xr.testing.assert_identical(again.history, whole.history)
        assert path.read_bytes() == text and again.notes == whole.notes
    monkeypatch.setattr("calibration._support.journal.Journal.write", None)
    xr.testing.assert_identical(
        cal.fit(problem, method, journal=path, **steps).values, whole.values
    )


def test_a_journal_of_another_study_or_another_file_is_left_alone(problem, tmp_path):
    path = tmp_path / "j"
    cal.fit(problem, journal=path)
    text = path.read_bytes()
    for other, options, message in (
        (problem, {"seed": 1}, "the seed changed"),
        (problem.observing({"prevalence": np.ones(15)}), {}, "the data changed"),
        (outbreak(sir(start=(700, 1))), {}, "the model changed"),
        (problem, {"start": TRUTH}, "left its recorded path"),
    ):
        with pytest.raises(InputError, match=message):
            cal.fit(other, journal=path, **options)
        assert path.read_bytes() == text
    for content, message in ((b"notes", "no journal"), (text.replace(b"slope", b"Slope"), "j:2")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            cal.fit(problem, journal=path)
        assert path.read_bytes() == content


@pytest.mark.slow
def test_a_fit_that_is_killed_resumes(problem, tmp_path):
    path = tmp_path / "j"
    call = f"cal.fit(outbreak(), 'optax', steps=4000, journal={str(path)!r})"
    script = f"from tests.calibration.optimise.test_fits import *; {call}"
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 20_000):
            time.sleep(0.01)
        process.kill()
    assert 50 < len(records_in(path)[0]) < 4000
    resumed, whole = (cal.fit(problem, "optax", steps=4000, journal=own) for own in (path, None))
    xr.testing.assert_identical(resumed.history, whole.history)


def test_progress_is_shown_when_asked_for(problem, capsys):
    for progress in (True, False):
        cal.fit(problem, progress=progress)
        assert ("lbfgs" in capsys.readouterr().err) == progress


def test_a_fit_is_stored_with_its_history(problem, tmp_path):
    found = cal.fit(problem)
    found.save(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert problem.loss(stored) == stored.attrs["loss"] == found.loss
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "fit.nc", group="history"), found.history)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "bfgs"}, "no method"),
        ({"method": "cma-es", "gradient": "exact"}, "`gradient` has no use"),
        ({"method": "lbfgs", "optimiser": optax.sgd(1)}, "`optimiser` has no use"),
        ({"gradient": "score"}, "no score function"),
        ({"start": {"rate": 1}}, "no parameter 'rate'"),
        ({"start": {"SIR.recovery": -1}}, "not from 0"),
    ],
)
def test_refused(problem, options, message):
    with pytest.raises(InputError, match=message):
        cal.fit(problem, **options)
