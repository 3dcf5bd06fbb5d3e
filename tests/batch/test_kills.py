import json
import os
import signal
import subprocess
import sys
import time

import pytest
import xarray as xr

from jaxsim import batch
from tests.batch.killed import SEEDS
from tests.batch.making import field
from tests.support import ROOT, command

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="it forks")]


@pytest.mark.parametrize("name", ["demography", "epidemic", "mosquito", "ncd"])
def test_a_batch_killed_again_and_again_ends_as_if_it_had_not_been(name, tmp_path):
    whole = batch.run(**field(name), seeds=SEEDS)
    tries = [sys.executable, "-m", "tests.batch.killed", name, tmp_path / "r.nc"]
    left = json.loads(subprocess.run(tries, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)
    killed = [files for status, files in left if status == -signal.SIGKILL]
    assert len(killed) >= 3 and left[-1] == [0, []]
    for kind in ("state-", "runs-", ".partial-"):
        assert any(file.startswith(kind) for files in killed for file in files)
    found = batch.Batch.open(tmp_path / "r.nc")
    xr.testing.assert_equal(found.series, whole.series)
    for table in whole.tables:
        assert found.table(table).to_csv() == whole.table(table).to_csv()


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_the_command_saves_when_it_is_interrupted(tmp_path, sent):
    parts = "[Landscape: 2, AquaticTrace: 50, RossMacdonald: {daily_survival: 0.9, "
    parts += "incubation_days: 2, stochastic: true}]"
    length = "duration: 1000000000 days\nreport_every: 100000000 days"
    (path := tmp_path / "m.yaml").write_text(
        f"format: 1\nstep: 1 day\nunit: day\n{length}\ncomponents: {parts}"
    )
    folder = tmp_path / "m.nc.checkpoint"

    def interrupted(*flags):
        arguments = [
            sys.executable,
            "-m",
            "jaxsim",
            "run",
            path,
            "--checkpoint-seconds",
            "0",
            *flags,
        ]
        before = set(folder.glob("state-*"))
        with subprocess.Popen(
            arguments,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            while process.poll() is None and not set(folder.glob("state-*")) - before:
                time.sleep(0.02)
            process.send_signal(sent)
            said = process.stderr.read()
        assert (
            process.returncode == 130 and "Go on with --resume" in said and "Traceback" not in said
        )
        return max(folder.glob("state-*"))

    first = interrupted()
    assert command("run", path) == 2
    if sent == signal.SIGINT:
        assert interrupted("--resume") > first
