"""Run-ins, checkpoints and results outlive an upgrade, and another batch."""

import shutil
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import batch, core
from jaxsim.batch import Batch, _saved_states, _worker_job
from jaxsim.io import ModelFile
from jaxsim.io._files import checkpoint
from tests.batch.making import PEOPLE, YEARLY, assert_same, field, vital
from tests.support import ROOT, files_in
from tests.test_contract import MAKERS, STEPS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
[NOW] = _saved_states.versions_after(None)
GIVEN = {**field("demography"), "seeds": [1]}


def sample(name, folder):
    shutil.copytree(ROOT / "tests" / "formats" / name, folder, dirs_exist_ok=True)
    return ModelFile(folder / "model.yaml"), Batch.open(folder / "finished.nc")


def states_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("sta[rt][te]-*")}


@pytest.mark.slow
def test_run_ins_of_format_1_are_run_again_and_kept(tmp_path):
    file, expected = sample("state-1", tmp_path)
    before = files_in(folder := tmp_path / "run-ins")
    with pytest.warns(UserWarning, match="saved 1 run-in. They are run again"):
        found = batch.run(file, run_in_folder=folder)
    assert_same(found.series, expected.series)
    assert before.items() < files_in(folder).items() and (found.versions == NOW).all()
    assert_same(batch.run(file, run_in_folder=folder).series, expected.series)


@pytest.mark.slow
def test_a_checkpoint_of_format_1_is_run_again_and_kept(tmp_path):
    file, expected = sample("state-1", tmp_path)
    before, out = states_in(tmp_path), tmp_path / "stopped.nc"
    release = expected.versions.values[0, 0]
    assert Batch.open(out).versions.values.tolist() == [[release], [""]]
    with pytest.warns(UserWarning, match="another version of jaxsim") as said:
        found = batch.run(file, out=out, resume=True)
    assert any("saved 1 unfinished run" in str(each.message) for each in said)
    assert_same(found.series, expected.series)
    assert len(before) == 3 and states_in(tmp_path) == before
    assert found.versions.values.tolist() == [[release], [NOW]] and release != NOW
    assert found.differences().versions.values.tolist() == [[NOW]]
    assert_same(batch.run(file, out=out, resume=True).series, expected.series)


@pytest.mark.parametrize("stored", ["run-ins", "checkpoint"])
def test_this_engine_goes_on_from_states_of_format_2(tmp_path, monkeypatch, stored):
    """If it fails, what a state holds has changed. Take a new `STATE_FORMAT`, and convert these."""
    file, expected = sample("state-2", tmp_path)
    monkeypatch.setattr(core._run.setup.Setup, "first_context", None)  # nothing starts again
    monkeypatch.setattr(batch._run, "check_branches", lambda _: None)
    warnings.filterwarnings("ignore", ".*another version of jaxsim (began|made)")
    if stored == "run-ins":
        found = batch.run(file, run_in_folder=tmp_path / "run-ins")
    else:
        found = batch.run(file, out=tmp_path / "stopped.nc", resume=True)
    assert_same(found.series, expected.series)
    pd.testing.assert_frame_equal(
        found.table("people"), expected.table("people"), check_dtype=False
    )
    both = dict.fromkeys([expected.versions.values[1, 0], NOW])
    assert found.versions.values[1, 0] == ", ".join(both)


def test_a_run_in_holds_the_used_rows_by_name_and_serves_a_later_engine(tmp_path, monkeypatch):
    given = {"run_in": js.years(4), "run_in_folder": tmp_path, **GIVEN}
    first = batch.run(**given)
    [path] = tmp_path.glob("start-*")
    everyone = checkpoint.read(path, "")["tables"]["archive"]
    born = first.table("people").query("birth < 4")
    np.testing.assert_allclose(np.sort(everyone["birth"][1:]) / 365.25, np.sort(born["birth"]))
    assert path.stat().st_size < 300 * len(born)
    before = files_in(tmp_path)
    monkeypatch.setattr(_saved_states, "VERSION", "9.0")
    monkeypatch.setattr(_saved_states, "source_digest", lambda: "f" * 64)
    monkeypatch.setattr(core._run.setup.Setup, "first_context", None)
    later = batch.run(**given)
    assert_same(later.series, first.series)
    assert later.versions.item() == f"{NOW}, 9.0+ffffffff" and files_in(tmp_path) == before


def test_a_run_in_under_way_outlives_a_batch_of_other_seeds(tmp_path, monkeypatch):
    given = {"run_in": js.years(4), "run_in_folder": tmp_path, **GIVEN}
    with monkeypatch.context() as patched, pytest.raises(_worker_job.Halted):
        patched.setattr(_worker_job, "halting", lambda: True)
        batch.run(**given)
    (tmp_path / f".partial-{'0' * 32}").mkdir()
    (tmp_path / ".partial-notes").write_text("mine")
    before = set(tmp_path.iterdir())
    batch.run(**given | {"seeds": [2]})
    assert list(tmp_path.glob("state-*")) and before < set(tmp_path.iterdir())
    monkeypatch.setattr(core._run.setup.Setup, "first_context", None)
    found = batch.run(**given)
    monkeypatch.undo()
    assert_same(found.series.sel(seed=1), js.simulate(vital(), PEOPLE, **YEARLY, seed=1).series)


def test_run_ins_that_are_kept_in_the_checkpoint_on_request_stay(tmp_path):
    folder = tmp_path / "r.nc.checkpoint" / "run-in"
    batch.run(**GIVEN, run_in=js.years(4), run_in_folder=folder, out=tmp_path / "r.nc")
    assert len(states_in(folder)) == 1


def test_results_whose_names_are_alike_keep_their_own_tables(tmp_path):
    names = ["run_0.5", "run_0.8", "run_0.nc"]
    made = [batch.run(**GIVEN | {"seeds": [k]}, out=tmp_path / n) for k, n in enumerate(names)]
    with pytest.raises(js.InputError, match=r"people\.csv: it is a table of run_0\.5\. Choose"):
        batch.run(**GIVEN, out=tmp_path / "run_0.5.nc", overwrite=True)
    assert [set(each.table("people")["seed"]) for each in made] == [{0}, {1}, {2}]
    assert (tmp_path / "run_0.people.csv").exists()


def test_a_result_whose_table_lost_part_of_its_name_still_opens(tmp_path):
    _, finished = sample("batch-1", tmp_path)
    finished.series.close()
    (tmp_path / "finished.nc").rename(tmp_path / "finished.5")
    assert len(Batch.open(tmp_path / "finished.5").table("people"))
    with pytest.raises(js.InputError, match=r"it is a table of finished\.5"):
        batch.run(**GIVEN, out=tmp_path / "finished.nc", overwrite=True)


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("make", MAKERS)
def test_every_shipped_component_goes_on_from_a_state_as_if_it_had_not_stopped(make):
    with warnings.catch_warnings(action="ignore"):
        model, people, tables = make(1.0)
        keep = [name for name, _ in model.layout if name != "archive"]
        half = js.days(STEPS // 2 * float(model.step))
        given = {"tables": tables, "keep": keep, "devices": jax.devices()[:1]}
        whole, halves = (
            batch.run(model, people, js.days(2 * half.days), run_in=run_in, **given)
            for run_in in (None, half)
        )
    xr.testing.assert_equal(halves.series, whole.series)
    for name in keep:
        pd.testing.assert_frame_equal(halves.table(name), whole.table(name))
