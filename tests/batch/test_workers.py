import os
import shutil
import signal
import subprocess
import sys

import pytest
import xarray as xr

import calibration as cal
import jaxsim as js
from jaxsim import batch, core
from jaxsim.batch import _run_store
from jaxsim.cli._runtime import local_cluster
from tests.batch.making import PEOPLE, YEARLY, assert_same, field, pond, vital
from tests.support import ROOT, command

pytestmark = pytest.mark.slow
FIELDS = ["demography", "epidemic", "mosquito", "ncd"]
ON_FOUR_DEVICES = """
import sys, jax
jax.config.update("jax_num_cpu_devices", 4)
from jaxsim import batch
from jaxsim.batch import _worker_job
from tests.batch.making import field
used, finished = set(), _worker_job.finished
def noting(setup, course, end):
    used.update(end[0].ctx.step.devices())
    return finished(setup, course, end)
_worker_job.finished = noting
for name in sys.argv[2:]:
    batch.run(**field(name), seeds=range(8), out=f"{sys.argv[1]}/{name}.nc")
assert len(used) == 4, used
"""


def test_four_devices_share_the_runs_and_change_none(tmp_path):
    names = ["demography", "mosquito"]
    subprocess.run([sys.executable, "-c", ON_FOUR_DEVICES, tmp_path, *names], cwd=ROOT, check=True)
    for name in names:
        here = batch.run(**field(name), seeds=range(8))
        assert_same(xr.load_dataset(tmp_path / f"{name}.nc"), here.series)


def test_dask(tmp_path, monkeypatch, capsys, subtests):
    """One test, so that one cluster serves it all."""
    distributed, psutil = pytest.importorskip("distributed"), pytest.importorskip("psutil")
    with local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        with subtests.test("it listens only on this machine"):
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            sockets = [each for process in family for each in process.net_connections()]
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        for name in FIELDS:
            with subtests.test(name):
                here = batch.run(**field(name), seeds=[1, 2])
                assert_same(
                    batch.run(**field(name), seeds=[1, 2], client=client).series, here.series
                )
        for check in (a_users_own_class_and_a_run_in, calibration):
            with subtests.test(check.__name__):
                check(client)
        with subtests.test("the commands"):
            the_commands(tmp_path, cluster.scheduler_address)
        with subtests.test("a killed worker"):
            a_killed_worker(client, tmp_path, monkeypatch)


def a_users_own_class_and_a_run_in(client):
    class Counter(core.Component):
        static = ("label",)

        def __init__(self, by):
            self.label, self.by = "days", by

        def outputs(self):
            return {self.label: core.Output("days", "days")}

        def report(self, ctx):
            return {self.label: ctx.step * self.by}

    model = js.Model(Counter(1.0), step=js.days(1))
    given = {"scenarios": {"twice": {"by": 2}}, "run_in": js.days(2), "client": client}
    days = batch.run(model, 0, js.days(4), **given)["days"].sel(seed=1)
    assert days.values.tolist() == [[0, 1, 2, 3, 4], [0, 1, 2, 6, 8]]


def calibration(client):
    def losses(model, path, output, client, **run):
        seen = js.simulate(
            model, run.get("people", 0), run["duration"], report_every=run["report_every"]
        )
        target = cal.Target(output, seen.series[output].isel(time=slice(1, None)))
        problem = cal.Problem(model, cal.Parameter(path), target, client=client, **run)
        return [problem.loss(seeds=seeds) for seeds in ([1, 2, 3], [4, 5, 6])]

    weekly = {"duration": js.days(28), "report_every": js.days(7)}
    for given, run in [
        ((vital(), "Mortality.rates", "deaths"), {"people": PEOPLE, **YEARLY}),
        ((pond(), "daily_survival", "adults"), weekly),
    ]:
        here = losses(*given, None, **run)
        assert here[0] != here[1] and losses(*given, client, **run) == pytest.approx(here, 1e-12)


def the_commands(folder, address):
    shutil.copytree(ROOT / "tests" / "formats" / "batch-1", folder / "batch")
    assert command("run", folder / "batch" / "model.yaml", "--scheduler", address) == 0
    stored = (xr.load_dataset(folder / "batch" / name) for name in ("model.nc", "finished.nc"))
    xr.testing.assert_equal(*stored)


def a_killed_worker(client, folder, monkeypatch):
    given, kept, add = (
        {**field("mosquito"), "seeds": range(30)},
        [],
        _run_store.CheckpointFolder.add,
    )
    victim = next(iter(client.run(os.getpid).values()))

    def adding(store, record):
        kept.append(record["run"])
        if len(kept) == 3:
            os.kill(victim, signal.SIGKILL)
        add(store, record)

    monkeypatch.setattr(_run_store.CheckpointFolder, "add", adding)
    found = batch.run(**given, client=client, out=folder / "killed.nc")
    assert sorted(kept) == list(range(30)) and victim not in client.run(os.getpid).values()
    xr.testing.assert_equal(found.series, batch.run(**given).series)


def test_the_command_starts_its_own_cluster(tmp_path):
    pytest.importorskip("distributed")
    shutil.copytree(ROOT / "tests" / "formats" / "batch-1", tmp_path, dirs_exist_ok=True)
    arguments = [sys.executable, "-m", "jaxsim", "run", tmp_path / "model.yaml", "--workers", "1"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    xr.testing.assert_equal(*(xr.load_dataset(tmp_path / n) for n in ("model.nc", "finished.nc")))
