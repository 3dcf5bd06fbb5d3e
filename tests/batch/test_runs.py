import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import batch, core, demography, ncd
from jaxsim.batch import _worker_job, _worker_pool
from jaxsim.core._parallel import runner
from tests.batch.making import PEOPLE, YEARLY, assert_same, field, outbreak, pond, vital
from tests.support import assert_share

DEATHS = "Mortality.rates"


@pytest.fixture(scope="module")
def runs():
    scenarios = {"safer": {f"{DEATHS}*": 0.5}, "barren": {"Fertility.rates*": 0}}
    draws = pd.DataFrame({DEATHS: [0.02, 0.1]})
    given = {"scenarios": scenarios, "draws": draws, "seeds": [7, 3, 5], "keep": "people"}
    return batch.run(vital(), PEOPLE, **YEARLY, **given)


def test_each_replicate_is_the_run_made_alone(runs):
    assert runs["deaths"].dims == ("scenario", "draw", "seed", "time")
    assert runs["deaths"].dtype.kind == "i" and runs["deaths"].attrs["units"] == "people"
    assert runs.series[f"draw_{DEATHS}"].values.tolist() == [0.02, 0.1]
    people = runs.table("people").set_index(["scenario", "draw", "seed"]).sort_index()
    for scenario, draw, seed, model in [
        ("baseline", 0, 7, vital(0.02)),
        ("safer", 1, 3, vital(0.05)),
        ("barren", 1, 5, vital(0.1, 0)),
    ]:
        alone = js.simulate(model, PEOPLE, **YEARLY, seed=seed)
        assert_same(runs.series.sel(scenario=scenario, draw=draw, seed=seed), alone.series)
        assert people.loc[scenario, draw, seed].to_csv(index=False) == alone.people.to_csv(
            index=False
        )


def test_differences_are_paired_and_match_the_closed_form(runs):
    saved = runs.differences("population")["population"].isel(time=-1)
    assert saved["scenario"].values.tolist() == ["safer", "barren"]
    founders = runs.table("people").query("id <= 2000 and draw == 1")
    alive = {
        name: own["death"].isna().to_numpy()
        for name, own in founders.groupby("scenario", observed=True)
    }
    assert not (alive["baseline"] & ~alive["safer"]).any()
    assert_share(alive["safer"] & ~alive["baseline"], np.exp(-0.5) - np.exp(-1))
    totals = runs.totals().differences()
    xr.testing.assert_equal(totals["births"] - totals["deaths"], saved.drop_vars("time"))
    xr.testing.assert_equal(totals["deaths"], runs.differences().totals()["deaths"])


def test_quantiles_are_over_draws_and_seeds(runs):
    found = runs.quantiles("deaths", q=[0.1, 0.5])["deaths"].sel(scenario="safer")
    each = runs["deaths"].sel(scenario="safer").values.reshape(6, -1)
    np.testing.assert_allclose(found, np.quantile(each, [0.1, 0.5], 0))


def test_it_shows_itself(runs):
    assert "3 scenarios x 2 draws x 3 seeds" in repr(runs) and "barren" in runs._repr_html_()
    assert runs.differences().plot("deaths").axes[0].get_xlabel() == "year"


def test_drawn_durations_are_kept_in_days(tmp_path):
    draws = {"wait": [js.days(5), js.years(1)]}
    found = batch.run(lambda _: vital(), PEOPLE, **YEARLY, draws=draws, out=tmp_path / "r.nc")
    drawn = found.series["draw_wait"]
    assert drawn.values.tolist() == [5, 365.25] and drawn.attrs["units"] == "day"
    assert found.totals()["deaths"].attrs["long_name"] == "deaths, over the whole run"


def test_a_function_takes_each_draw_of_a_posterior():
    draws = xr.Dataset({"rate": (("chain", "draw"), [[0.02], [0.1]])})
    found = batch.run(lambda values: vital(float(values["rate"])), PEOPLE, **YEARLY, draws=draws)
    alone = js.simulate(vital(0.1), PEOPLE, **YEARLY, seed=1)
    assert_same(found.series.sel(draw=1, seed=1), alone.series)


@pytest.mark.parametrize("draws", [None, {"daily_survival": [0.9, 0.5]}], ids=["seeds", "draws"])
def test_side_by_side_equals_in_turn(draws, monkeypatch):
    given = {"seeds": range(5), "draws": draws, "report_every": js.days(7)}
    in_turn = batch.run(pond(), 0, js.days(60), method="sequence", **given)
    monkeypatch.setattr(runner.Runner, "_alone", None)
    assert_same(batch.run(pond(), 0, js.days(60), method="vmap", **given).series, in_turn.series)


@pytest.mark.slow
def test_people_side_by_side(monkeypatch):
    model = js.Model(demography.Mortality(js.Rate(0.1, per="year")), step=js.months(1))
    given = {"people": {"age": np.zeros(99)}, "seeds": [1, 2], "devices": jax.devices(), **YEARLY}
    in_turn = batch.run(model, **given, keep="people")
    monkeypatch.setattr(runner.Runner, "_alone", None)
    both = batch.run(model, **given, keep="people", method="vmap")
    assert_same(both.series, in_turn.series)
    pd.testing.assert_frame_equal(both.table("people"), in_turn.table("people"))


@pytest.mark.slow
def test_a_lane_that_overflows_is_run_again():
    class Ticks(core.Component):
        def __init__(self, count):
            self.count = count

        def outputs(self):
            return {"ticks": core.Output("ticks", tally=True)}

        def init(self, ctx):
            return ctx.plan(self.tick, np.linspace(0, 1, 200), when=np.arange(200) < self.count)

        def tick(self, ctx, call):
            return ctx.tally("ticks", np.array([True]))

    given = {"draws": {"count": [5, 200]}, "devices": jax.devices(), "method": "vmap"}
    found = batch.run(js.Model(Ticks(1.0), step=js.days(2)), 0, js.days(2), **given)
    assert found.totals()["ticks"].values.ravel().tolist() == [5, 200]


@pytest.mark.parametrize(("timed", "width"), [((2, 1), 0), ((1, 2), 3)])
def test_measuring_chooses_the_quicker(monkeypatch, timed, width):
    measure, widths = _worker_pool.speeds, []
    monkeypatch.setattr(
        _worker_pool, "speeds", lambda *given: min(measure(*given)) > 0 and (*timed, 3)
    )
    monkeypatch.setattr(
        _worker_job.Job,
        "do",
        lambda job, task, do=_worker_job.Job.do: widths.append(job.runner.lanes) or do(job, task),
    )
    given = {"seeds": range(3), "devices": jax.devices()[:1], "report_every": js.days(7)}
    batch.run(pond(), 0, js.days(60), method="measure", **given)
    assert set(widths) == {width}


@pytest.mark.slow
def test_runs_that_end_apart_and_outputs_that_only_some_have():
    model = js.Model(demography.Mortality(js.Rate(1, per="year")), step=js.months(1))
    people, until = {"age": np.zeros(20)}, js.Threshold("population", below=1)
    scenarios = {"two": demography.Mortality(js.Rate(3, per="year"), name="other")}
    found = batch.run(model, people, until=until, seeds=[1, 2], scenarios=scenarios)
    assert found["end"].min() < found["end"].max() == found.series["time"][-1]
    assert (found["population"].isnull() == (found.series["time"] > found["end"] + 1e-9)).all()
    assert found["other_deaths"].sel(scenario="baseline").isnull().all()
    change = found.differences().totals()
    assert (change["deaths"] + change["other_deaths"] == 0).all() and change["other_deaths"].all()
    assert found.quantiles("population")["population"].sel(scenario="two")[:, -1].isnull().all()


class Fragile(core.Component):
    def __init__(self, limit):
        self.limit = limit

    def step(self, ctx):
        return ctx.fail(ctx.step > self.limit, "it broke")


@pytest.mark.parametrize("method", ["sequence", "vmap"])
def test_a_failed_replicate_is_reported_and_costs_no_other(method):
    model = js.Model(*pond()._made[0], Fragile(99.0), step=js.days(1), unit="day")
    given = {"draws": {"limit": [99, 3, 99]}, "scenarios": {"wet": {"daily_emergence*": 2}}}
    with pytest.warns(
        UserWarning, match="2 of 6 replicates failed.*draw 1, seed 1: day 4: it broke"
    ):
        found = batch.run(model, 0, js.days(9), method=method, **given)
    assert found.failures[["scenario", "draw"]].values.tolist() == [["baseline", 1], ["wet", 1]]
    assert found["adults"].isnull().all(["seed", "time", "patch"])[0].values.tolist() == [0, 1, 0]
    middle = found.differences().quantiles("adults", q=0.5)["adults"]
    xr.testing.assert_equal(middle[0, 0].variable, found.differences()["adults"][0, 0, 0].variable)
    with pytest.raises(js.SimulationError, match=r"every run failed.*it broke"):
        batch.run(model, 0, js.days(200), seeds=[1, 2], method="sequence")


def test_a_draw_that_the_function_cannot_use_fails_alone():
    with pytest.warns(UserWarning, match="draw 1.*ZeroDivisionError"):
        found = batch.run(
            lambda v: vital(0.1 / v["x"] ** 2), PEOPLE, **YEARLY, draws={"x": [-1, 0, 1]}
        )
    assert found["ended_by"].values.ravel().tolist() == ["duration", "failed", "duration"]


def test_an_input_that_was_changed_in_place_does_not_reach_a_scenario():
    survival = xr.DataArray([0.9, 0.8], dims="patch")
    model = pond(survival=survival)
    survival *= 0.5
    found = batch.run(model, 0, js.days(9), scenarios={"same": {"incubation_days": 2}})
    assert found["adults"].any() and not found.differences()["adults"].any()


def test_an_input_that_a_users_class_shares_and_was_changed_in_place_is_refused():
    limit = np.array(3.0)
    fragile = Fragile(limit)
    limit *= 2
    with pytest.raises(js.InputError, match=r"Fragile: an array or table .* changed since"):
        batch.run(js.Model(fragile, step=js.days(1)), 0, js.days(2), scenarios={"a": {"limit": 9}})


def test_a_last_tally_between_reports_is_compared_with_the_same_period():
    counts = [[[0, 4, 1, np.nan, np.nan]], [[0, 5, np.nan, 2, 3]]]
    deaths = (("scenario", "seed", "time"), counts, {"cell_methods": "time: sum"})
    ends = (("scenario", "seed"), [["idle"], ["duration"]])
    labels = {"scenario": ["baseline", "a"], "seed": [1], "time": [0, 10, 13, 20, 30]}
    found = batch.Batch(xr.Dataset({"deaths": deaths, "ended_by": ends}, labels), {})
    np.testing.assert_equal(found.differences()["deaths"].values.ravel(), [0, 1, np.nan, 1, 3])


def test_scenarios_branch_from_one_saved_run_in(tmp_path, monkeypatch):
    given = {"seeds": [1, 2], "run_in": js.months(50), "run_in_folder": tmp_path, **YEARLY}
    first = batch.run(vital(), PEOPLE, scenarios={"safer": {DEATHS: 0.01}}, **given)
    assert_same(
        first.series.sel(scenario="baseline", seed=2),
        js.simulate(vital(), PEOPLE, **YEARLY, seed=2).series,
    )
    monkeypatch.setattr(core._run.setup.Setup, "first_context", None)  # nothing starts again
    monkeypatch.setattr(batch._run, "check_branches", lambda _: None)
    later = batch.run(vital(), PEOPLE, scenarios={"worse": {DEATHS: 0.2}}, **given)
    monkeypatch.undo()
    for found, name, rate in [(first, "safer", 0.01), (later, "worse", 0.2)]:
        segments = [(vital(), js.months(50)), (vital(rate), js.months(70))]
        alone = js.simulate(segments, PEOPLE, seed=1, report_every=js.years(1))
        assert_same(found.series.sel(scenario=name, seed=1), alone.series)
    with pytest.raises(js.InputError, match=r"Mortality\.rates was 0\.05 .* now 0\.06"):
        batch.run(vital(0.06), PEOPLE, **given)


@pytest.mark.slow
def test_a_branch_cannot_silently_lose_what_acts_at_the_start():
    class Once(core.Component):
        def __init__(self, day):
            self.day = day

        def init(self, ctx):
            return ctx.plan(self.end, self.day)

        def end(self, ctx, call):
            return ctx.stop()

    model, soon = js.Model(Once(8.0), step=js.days(1)), {"soon": {"day": 4}}
    with pytest.raises(js.InputError, match="changes a date that is planned when the run starts"):
        batch.run(model, 0, js.days(9), run_in=js.days(2), scenarios=soon)
    with pytest.warns(UserWarning, match="another starting state"):
        more = {"more": {"RossMacdonald.adults": 500}}
        batch.run(pond(), 0, js.days(9), run_in=js.days(2), scenarios=more)


def test_chunks_add_up_to_the_whole():
    whole, split = (batch.run(**field("demography"), chunks=count) for count in (1, 3))
    assert_same(split.series, whole.series)
    one, other = (each.table("people") for each in (whole, split))
    assert other["id"].is_unique and other["mother"].isin([0, *other["id"]]).all()

    def lives(people):
        mothers = people.set_index("id")["birth"].reindex(people["mother"]).to_numpy()
        return people[["birth", "death"]].assign(mother=mothers).sort_values("birth").to_numpy()

    np.testing.assert_array_equal(lives(other), lives(one))


@pytest.mark.slow
def test_chronic_disease_in_chunks_with_entrants_and_a_policy():
    whole, split = (batch.run(**field("ncd"), chunks=count) for count in (1, 4))
    assert_same(split.series, whole.series)
    fewer = whole.differences()["new_cases"].sum(["seed", "disease", "sex", "age"])[0]
    assert not fewer[:4].any() and fewer[4:].sum() < 0


@pytest.mark.slow
def test_a_saved_run_in_serves_another_intervention(tmp_path):
    given = field("ncd") | {"run_in": js.years(3), "run_in_folder": tmp_path}
    batch.run(**given | {"scenarios": {"less salt": ncd.Change("sbp", add=-1, start=3)}})
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("start-*")}
    assert_same(batch.run(**given).series, batch.run(**field("ncd")).series)
    assert saved and saved == {path: path.stat().st_mtime_ns for path in saved}


@pytest.mark.slow
def test_a_budget_splits_independent_people_and_refuses_others(monkeypatch):
    crowd = {"age": np.zeros(150_000), "sex": np.zeros(150_000, int)}
    found = batch.run(vital(), crowd, js.years(1), memory="150MB", keep="people")
    assert found.table("people")["chunk"].nunique() > 1
    assert_share(found.table("people")["death"].notna(), 1 - np.exp(-0.05))
    with pytest.raises(js.InputError, match=r"a run needs about \d+\.\d GB, and there is 2\.0 GB"):
        batch.run(outbreak(), 10**9, js.days(1), memory="2GB")
    monkeypatch.setattr(core._run.memory, "free_on_host", lambda: 1e9)
    with pytest.raises(js.InputError, match=r"the run needs about [\d,.]+ GB"):
        js.simulate(outbreak(), 10**9, js.days(1))
    with pytest.raises(js.InputError, match=r"the results [\d,.]+ GB.*Give `out`"):
        batch.run(pond(), 0, js.days(10**5), seeds=range(10**5))


@pytest.mark.slow
def test_a_run_that_outgrows_the_budget_fails_alone():
    crowd = {"age": np.full(30_000, 20.0), "sex": np.ones(30_000, int)}
    with pytest.warns(UserWarning, match="its tables grew to need about"):
        found = batch.run(
            vital(),
            crowd,
            js.years(2),
            draws={"Fertility.rates*": [1, 10]},
            memory="60MB",
            chunks=1,
        )
    assert found.failures["draw"].tolist() == [1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"seeds": 100}, "could be a seed or a count"),
        ({"seeds": [-1]}, "seeds"),
        ({"scenarios": {"a": 3}}, "scenarios 'a': 3 is not a change"),
        ({"scenarios": {"a": {"Mortality.rate": 1}}}, "If you meant 'Mortality.rates'"),
        ({"scenarios": {"a": {"rates": 1}}}, "could be any of"),
        ({"scenarios": {"a": {"Fertility.rates": 1}}}, "2 cells and is given one number"),
        ({"scenarios": {"a": {"male_share": 2}}}, r"scenarios 'a': Fertility\(male_share=\)"),
        ({"scenarios": {"a": outbreak()}}, "scenarios 'a': its 'time' has other axes or units"),
        ({"draws": {"male_share": [0.5, 0.4, 1.5]}}, "draws, number 2"),
        ({"draws": {"male_share": [0.5, np.nan]}}, "number 1: it is nan"),
        ({"scenarios": {"baseline": {"male_share": 0.5}}}, "the model as given"),
        ({"run_in": js.years(2), "scenarios": {"a": [(vital(), js.years(2))]}}, "scenario 'a'"),
        ({"draws": {"male_share": [[0.5], [0.5, 0.4]]}}, "not one column"),
        ({"memory": float("inf")}, "Write it as 8GB"),
        ({"draws": {"absent": [1]}}, "draws, 'absent'"),
        ({"draws": {"a": [1], "b": [1, 2]}}, "not a table"),
        ({"run_in": js.years(10)}, "no time for the scenario"),
        ({"run_in": js.years(1), "scenarios": {"a": js.Census("n", age=[0])}}, "cannot branch"),
        ({"chunks": 2, "scenarios": {"a": demography.RandomFathers()}}, "ties people"),
        ({"keep": "peple"}, "If you meant 'people'"),
        ({"memory": "8"}, "Write it as 8GB"),
        ({"resume": True}, "no checkpoint"),
        ({"client": "tcp://127.0.0.1:1"}, "no Dask client|pip install"),
        ({"method": "fast"}, "Use auto"),
    ],
)
def test_refused_before_anything_runs(given, message, compilations):
    with pytest.raises(js.InputError, match=message):
        batch.run(vital(), PEOPLE, **YEARLY, **given)
    assert not compilations


def test_a_machine_whose_memory_is_unknown_still_runs(monkeypatch):
    monkeypatch.setattr(core._run.memory, "free_on_host", lambda: np.inf)
    assert core._run.memory.runs_that_fit(1e6) > 1
    assert batch.run(vital(), PEOPLE, **YEARLY, seeds=[1, 2]).failures.empty


def test_numbers_among_text_stay_numbers():
    draws = batch._parameter_draws.ParameterDraws({"limit": [1, "none"]})
    assert [draws[0], draws[1]] == [{"limit": 1}, {"limit": "none"}]


def test_a_result_names_the_workers_device_and_the_unit_of_its_ends(monkeypatch):
    monkeypatch.setattr(
        _worker_pool, "room_of", lambda *_: batch._memory_plan.Room("gpu", 1e9, 1e9)
    )
    found = batch.run(vital(), PEOPLE, **YEARLY, method="sequence")
    assert found.series.attrs["device"] == "gpu" and found["end"].attrs["units"] == "year"
