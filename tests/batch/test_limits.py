"""Limits on memory and on the length of a run."""

from types import SimpleNamespace

import psutil
import pytest

import jaxsim as js
from jaxsim import batch, demography
from jaxsim.core._run import memory
from jaxsim.core._run.segments import Course
from jaxsim.io import ModelFile
from tests.batch.making import outbreak

GB = 10**9


def dying(step):
    return js.Model(demography.Mortality(js.Rate(0.1, per="year")), step=step)


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """One with 50 GB free, no control group, and a process that has 2 GB, of which 1 is data."""
    limits = {}
    process = SimpleNamespace(
        memory_info=lambda: SimpleNamespace(vms=2 * GB, data=GB),
        rlimit=lambda kind: (limits.get(kind, -1), -1),
    )
    monkeypatch.setattr(psutil, "Process", lambda: process)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=50 * GB))
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    return limits


def test_the_budget_is_of_the_free_memory_on_any_system(machine, monkeypatch):
    monkeypatch.setattr(psutil, "LINUX", False)
    assert memory.free_on_host() == 40 * GB


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces them")
@pytest.mark.parametrize(("kind", "left"), [("RLIMIT_AS", 2.0), ("RLIMIT_DATA", 3.0)])
def test_the_budget_is_within_ulimit(machine, kind, left):
    machine[getattr(psutil, kind)] = 4 * GB
    assert memory.free_on_host() == 0.8 * (left * GB)
    with pytest.raises(js.InputError, match=f"and there is {left} GB"):
        batch.run(outbreak(), 10**8, js.days(1), memory="500GB")
    machine[getattr(psutil, kind)] = 2.05 * GB if kind == "RLIMIT_AS" else 1.05 * GB
    with pytest.raises(js.InputError, match=r"people: the run needs .* there is 40 MB"):
        js.simulate(outbreak(), 10**7, js.days(1))


@pytest.mark.parametrize("files", memory._CGROUPS)
def test_the_budget_is_within_a_control_group(machine, tmp_path, files):
    limit, statistics, used = files
    (tmp_path / "memory").mkdir()
    (tmp_path / limit).write_text(f"{6 * GB}\n")
    (tmp_path / statistics).write_text(f"file {3 * GB}\n{used} {GB}\n")
    assert memory.free_on_host() == 4 * GB


def test_reports_that_cannot_fit_are_refused(machine, monkeypatch):
    monkeypatch.setattr(memory, "free_on_host", lambda: GB)
    with pytest.raises(js.InputError, match="report_every: the reports need about"):
        js.simulate(dying(js.days(1)), 10, js.days(10**9))


@pytest.mark.parametrize("run", [js.simulate, batch.run])
@pytest.mark.parametrize("step", [js.days(1), js.years(1), js.years(9e8)])
@pytest.mark.parametrize("until", [None, "idle"])
def test_900_million_years_are_refused(run, step, until, compilations):
    with pytest.raises(js.InputError, match="duration: it is 900,000,000 years long"):
        run(dying(step), 10, js.years(9e8), until=until)
    assert not compilations


def test_the_limit_is_on_all_segments_together_and_not_on_an_open_end():
    with pytest.raises(js.InputError, match="4,000,000 years long"):
        js.simulate([(dying(js.years(1)), js.years(2e6))] * 2, 10)
    with pytest.raises(js.InputError, match="until: it is 900,000,000 years long"):
        js.simulate(dying(js.years(1)), 10, until=js.years(9e8))
    assert Course.of(dying(js.years(1)), js.years(5), js.years(1e9), None).ends == [5]
    assert Course.of(dying(js.years(100)), None, None, "idle").ends == [100_000]


@pytest.mark.parametrize("run", [js.simulate, batch.run])
@pytest.mark.parametrize("start", [1e15, -1e15, 1e308])
def test_a_start_at_which_the_step_is_lost_is_refused(run, start):
    with pytest.raises(js.InputError, match=r"start: .* cannot resolve a step of 1 days"):
        run(dying(js.days(1)), 10, js.days(5), start=start)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("duration: 900000000 years", "900,000,000 years long"),
        ("start: 1.0e+15\nduration: 1 year", "cannot resolve"),
    ],
)
def test_a_model_file_is_refused_at_the_line(tmp_path, lines, message):
    text = "format: 1\nstep: 1 year\npeople: 5\ncomponents: [Mortality: rate 0.1 per year]\n"
    (path := tmp_path / "m.yaml").write_text(text + lines)
    with pytest.raises(js.InputError, match=f"m.yaml\\D+5.*{message}"):
        ModelFile(path).check()
