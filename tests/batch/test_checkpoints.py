import collections
import json
import shutil
import signal
import threading
import time
import types
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import interpolate

import jaxsim as js
from jaxsim import batch, core
from jaxsim.batch import Batch, _run_store, _worker_job
from jaxsim.demography.socsim import Study
from jaxsim.io import ModelFile
from jaxsim.io._files import checkpoint
from jaxsim.io._parameters.fingerprint import digest_of
from tests.batch.making import PEOPLE, assert_same, field, pond, vital
from tests.support import ROOT, files_in

GIVEN = {**field("demography"), "seeds": [1, 2, 3]}


@pytest.fixture(scope="module")
def whole():
    return batch.run(**GIVEN)


@pytest.fixture
def ctrl_c():
    """A shell's background job ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def out(tmp_path, monkeypatch, ctrl_c):
    """Of a batch that Ctrl-C has stopped in its third run."""
    save, add = _run_store.CheckpointFolder.save_state, _run_store.CheckpointFolder.add
    done, kept = threading.Event(), threading.Semaphore(0)
    monkeypatch.setattr(core._run.loop, "LEG_SECONDS", 0)  # or a short run is one chunk

    def interrupting(store, run, state):
        save(store, run, state)
        if run == 2 and not done.is_set():
            done.set()
            assert kept.acquire(timeout=60) and kept.acquire(timeout=60)  # the two before it
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            while not _worker_job.halting():
                time.sleep(0.01)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(_run_store.CheckpointFolder, "save_state", interrupting)
        patched.setattr(
            _run_store.CheckpointFolder, "add", lambda *given: add(*given) or kept.release()
        )
        batch.run(**GIVEN, out=tmp_path / "r.nc", checkpoint_seconds=0, devices=jax.devices()[:1])
    return tmp_path / "r.nc"


def saved(out, kind=""):
    return sorted(out.with_name("r.nc.checkpoint").glob(f"{kind}*.ckpt"))


def test_ctrl_c_leaves_what_resumes_without_repeating(out, whole, monkeypatch):
    # It may also have come while a finished run's states were being deleted.
    assert not out.exists() and len(saved(out, "state-00000002")) == 2
    partial = Batch.open(out)
    assert partial.failures.values.tolist() == [[3, "unfinished"]]
    assert_same(partial.series.sel(seed=[1, 2]), whole.series.sel(seed=[1, 2]))
    monkeypatch.setattr(core._run.setup.Setup, "first_context", None)  # nothing starts again
    found = batch.run(**GIVEN, out=out, resume=True)
    xr.testing.assert_equal(found.series, whole.series)
    pd.testing.assert_frame_equal(found.table("people"), whole.table("people"), check_dtype=False)
    assert list(files_in(out.parent)) == ["r.nc", "r.people.csv"]
    before = files_in(out.parent)
    batch.run(**GIVEN, out=out, resume=True)
    assert files_in(out.parent) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": vital(0.06)}, r"Mortality.rates was 0.05 rate per year and is now 0.06"),
        ({"model": vital(0.05 + 1e-12)}, "component 'death' has changed"),
        ({"model": vital(0.05, 0.1, js.Census("n", age=[0]))}, "component 'n' is new"),
        ({"people": PEOPLE | {"sex": 1 - PEOPLE["sex"]}}, "people has changed"),
        ({"duration": js.years(11)}, "the steps was 120 and is now 132"),
        ({"seeds": [1, 2]}, "seeds was 3 from 1 to 3"),
        ({"draws": {"male_share": [0.5]}}, "draws has changed"),
        ({"resume": False}, "holds a batch that has not finished"),
    ],
)
def test_resuming_refuses_other_inputs_and_says_which(out, change, message):
    before = [path.read_bytes() for path in saved(out)]
    with pytest.raises(js.InputError, match=message):
        batch.run(**GIVEN | {"resume": True} | change, out=out)
    assert [path.read_bytes() for path in saved(out)] == before


@pytest.mark.parametrize("kind", ["manifest", "runs", "tables", "state"])
def test_a_truncated_file_is_named_and_the_rest_still_serve(out, whole, kind):
    damaged = saved(out, kind)[-1]
    damaged.write_bytes(damaged.read_bytes()[:-99])
    before = saved(out)
    with pytest.raises(js.InputError, match=f"{damaged.name}: it is cut short.*Delete that file"):
        batch.run(**GIVEN, out=out, resume=True)
    assert saved(out) == before
    damaged.unlink()
    found = batch.run(**GIVEN, out=out, resume=True)
    xr.testing.assert_equal(found.series, whole.series)
    assert len(found.table("people")) == len(whole.table("people"))


@pytest.mark.parametrize("limit", [1000, 20_000, 300_000], ids=["manifest", "tables", "result"])
def test_a_full_disk_is_a_clear_error_and_loses_nothing(out, whole, limit):
    resource = pytest.importorskip("resource")
    usual, before = resource.getrlimit(resource.RLIMIT_FSIZE), set(saved(out, "runs"))
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
    try:
        with pytest.raises(OSError, match=r"could not be written \(File too large\).*and resume"):
            batch.run(**GIVEN, out=out, resume=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert not out.exists() and before <= set(saved(out))
    xr.testing.assert_equal(batch.run(**GIVEN, out=out, resume=True).series, whole.series)


def test_nothing_is_overwritten_unasked(tmp_path, whole):
    out = tmp_path / "r.nc"
    for name in ("r.nc", "r.people.csv"):
        (tmp_path / name).write_text("mine")
        with pytest.raises(js.InputError, match=f"{name}: it already exists"):
            batch.run(**GIVEN, out=out)
        assert files_in(tmp_path) == {name: b"mine"}
        (tmp_path / name).unlink()
    batch.run(**GIVEN | {"seeds": [9]}, out=out)
    with pytest.raises(js.InputError, match="other inputs: seeds was"):
        batch.run(**GIVEN, out=out, resume=True)
    xr.testing.assert_equal(batch.run(**GIVEN, out=out, overwrite=True).series, whole.series)
    with (
        _run_store.held(tmp_path / "r.nc.checkpoint"),
        pytest.raises(js.InputError, match="using it"),
    ):
        batch.run(**GIVEN, out=out, overwrite=True)


@pytest.mark.parametrize("table_format", ["csv", "parquet"])
def test_a_result_opens_lazily_with_its_tables_and_sources(tmp_path, table_format):
    if table_format == "parquet":
        pytest.importorskip("pyarrow")
    names = ["=1+1", "'quoted", "NA", "7"]
    given = GIVEN | {"scenarios": dict.fromkeys(names, ()), "seeds": [4]}
    stored = batch.run(**given, out=tmp_path / "r.nc", table_format=table_format)
    assert not stored["deaths"].variable._in_memory
    kept = batch.run(**given)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "r.nc")["deaths"], kept["deaths"])
    pd.testing.assert_frame_equal(stored.table("people"), kept.table("people"), check_dtype=False)
    about = stored.series.attrs
    assert (about["jaxsim_run_format"], about["jax_version"]) == (2, jax.__version__)
    assert json.loads(about["components"])["baseline"][0]["fertility"]["male_share"] == 0.5112
    table = tmp_path / f"r.people.{table_format}"
    assert b"\n=" not in table.read_bytes() or table_format == "parquet"
    table.write_bytes(table.read_bytes()[:-9])
    with pytest.raises(js.InputError, match="not the table that the batch wrote"):
        stored.table("people")


def test_a_change_in_a_users_code_is_a_change():
    def made(source):
        names = {"core": core, "__name__": "mine"}
        exec(
            f"LIMIT = 1\nclass Mine(core.Component):\n def step(self, ctx): return {source}", names
        )
        return names

    one, same, other = (made(s) for s in ("ctx.stop(LIMIT)", "ctx.stop(LIMIT)  # why", "ctx"))
    assert digest_of(one["Mine"]()) == digest_of(same["Mine"]()) != digest_of(other["Mine"]())
    same["LIMIT"] = 2
    assert digest_of(one["Mine"]()) != digest_of(same["Mine"]())


class Maker:
    def __init__(self, rate):
        self.rate = rate

    def make(self, values):
        return self.rate


def reading(rate):
    settings = types.ModuleType("settings")
    settings.RATE = rate
    return lambda: settings.RATE


@pytest.mark.parametrize(
    "make",
    [
        lambda x: Maker(x).make,
        reading,
        lambda x: interpolate.CubicSpline([0, 1], [0, x]),
        lambda x: np.array([js.Rate([0, x, 9], per="year", age=[0, 1, 2])], object),
        lambda x: [2**60 + x],
        lambda x: collections.deque([x]),
        lambda x: pd.DataFrame({"label": ["a" * x]}),
    ],
)
def test_whatever_a_model_is_made_from_is_in_its_digest(make):
    assert digest_of(make(1)) == digest_of(make(1)) != digest_of(make(2))


@pytest.mark.parametrize("method", ["sequence", "vmap"])
@pytest.mark.parametrize("run_in", [None, js.days(3)])
def test_runs_halted_in_lanes_or_at_the_end_of_a_run_in_go_on(
    tmp_path, monkeypatch, method, run_in
):
    given = {"seeds": range(3), "report_every": js.days(7), "run_in": run_in, "method": method}
    given |= {"model": pond(), "duration": js.days(60), "devices": jax.devices()}
    whole, out = batch.run(**given), tmp_path / "r.nc"
    with monkeypatch.context() as patched, pytest.raises(_worker_job.Halted):
        patched.setattr(_worker_job, "halting", lambda: True)
        batch.run(**given, out=out)
    assert len(list(tmp_path.rglob("state-*"))) >= (3 if method == "vmap" else 1)
    xr.testing.assert_equal(batch.run(**given, out=out, resume=True).series, whole.series)


KINDS = st.sampled_from(["?", "i1", "u4", "i8", "f4", "f8", "U3"]).map(np.dtype)
ARRAYS = arrays.arrays(KINDS, arrays.array_shapes(min_dims=0, min_side=0, max_side=3))


@given(st.lists(ARRAYS, max_size=4), st.text(), st.data())
def test_a_file_gives_back_what_it_was_given_or_is_refused(tmp_path_factory, some, text, data):
    path = tmp_path_factory.getbasetemp() / "any.ckpt"
    checkpoint.write(path, {"text": text, "arrays": [array.T for array in some]})
    found = checkpoint.read(path, "")
    assert found["text"] == text
    for read, written in zip(found["arrays"], some, strict=True):
        np.testing.assert_array_equal(read, written.T, strict=True)
    content = bytearray(path.read_bytes())
    place = data.draw(st.integers(0, len(content) - 1))
    content[place] ^= 1
    path.write_bytes(data.draw(st.sampled_from([content, content[:place]])))
    with pytest.raises(js.InputError, match="cut short or damaged"):
        checkpoint.read(path, "")


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(checkpoint, "CHECKPOINT_FORMAT", 2)
        checkpoint.write(tmp_path / "new.ckpt", [])
    with pytest.raises(js.InputError, match="Upgrade jaxsim"):
        checkpoint.read(tmp_path / "new.ckpt", "")


@pytest.mark.filterwarnings("ignore:.*another version of jaxsim")
def test_the_stored_samples_open_and_resume(tmp_path):
    shutil.copytree(ROOT / "tests" / "formats" / "batch-1", tmp_path, dirs_exist_ok=True)
    finished = Batch.open(tmp_path / "finished.nc")
    dead = (
        finished.table("people")
        .groupby(["scenario", "draw", "seed"], observed=True)["death"]
        .count()
    )
    np.testing.assert_array_equal(finished.totals()["deaths"].values.ravel(), dead)
    assert 0 < len(Batch.open(tmp_path / "stopped.nc").failures) < dead.size
    found = batch.run(ModelFile(tmp_path / "model.yaml"), out=tmp_path / "stopped.nc", resume=True)
    xr.testing.assert_equal(found.series, finished.series)
    assert Batch.open(ROOT / "tests" / "formats" / "run-1.nc")["deaths"].dims == ("seed", "time")


def test_a_result_and_the_tables_beside_it_belong_together(tmp_path):
    given = GIVEN | {"seeds": [1], "out": tmp_path / "r.nc"}
    batch.run(**given).series.close()
    (tmp_path / "r.people.csv").write_text("cut short")
    with pytest.raises(js.InputError, match=r"r\.people\.csv: it is missing, or is not the table"):
        batch.run(**given, resume=True)
    with pytest.warns(UserWarning, match=r"r\.people\.csv: it is of the result that is being"):
        batch.run(**given | {"keep": None}, overwrite=True)


def test_a_run_whose_scenario_lacks_the_kept_tables_is_finished(tmp_path):
    store = _run_store.CheckpointFolder(tmp_path)
    store.add({"run": 0, "tables": []})
    store.flush()
    assert _run_store.CheckpointFolder(tmp_path).finished(with_tables=True) == {0}


def test_a_study_goes_by_the_files_that_it_read_and_not_by_later_edits(tmp_path):
    (tmp_path / "start.opop").write_text("1 1 1 0 100 0 0 0 0 0 0 1 0 1\n")
    rates = "".join(f"death 1 {sex} single\n100 0 0.01\n" for sex in "MF")
    text = f"segments 1\ninput_file start\nduration 1\n{rates}run\n"
    (path := tmp_path / "case.sup").write_text(text)
    with warnings.catch_warnings(action="ignore"):  # of the rates that are left out
        earlier = Study(path)
        path.write_text(text.replace("0.01", "0.02"))
        later = Study(path)
    (folder := tmp_path / "sim_results_case.sup_1_").mkdir()
    (folder / "logfile.log").write_text("\n".join(later._input_lines))
    assert later.run([1], resume=True) == [folder]
    with pytest.raises(js.InputError, match=r"does not show the \.sup file"):
        earlier.run([1], resume=True)
