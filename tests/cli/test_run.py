import hashlib
import re
import shlex
import shutil

import pytest
import xarray as xr

from jaxsim import SimulationError
from jaxsim.batch import Batch
from jaxsim.core._parallel import runner
from jaxsim.io import ModelFile
from tests.support import ROOT, command, files_in


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "formats" / "model-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
def test_check_writes_nothing(folder, capsys):
    before = files_in(folder)
    assert command("run", "model.yaml", "--check") == 0
    assert "is valid" in capsys.readouterr().out and files_in(folder) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("gone.yaml", "cannot be read"),
        ("people.csv", "format: 1"),
        ("slash.yaml --out new.nc", "cannot hold the name 'by/group'"),
        ("model.yaml", "already exists"),
        ("model.yaml --seeds 3-1", "not a seed"),
        ("model.yaml --out model.yaml --overwrite", "one of the model's inputs"),
        ("model.yaml --out link.nc --overwrite", "one of the model's inputs"),
        ("model.yaml --out people.csv/x.nc", "not a writable folder"),
        ("model.yaml --out . --overwrite", "is a folder"),
        ("model.yaml --out new.csv", "End its name with .nc"),
        ("model.yaml --check --method fast", "Use auto"),
        ("model.yaml --check --memory 8", "Write it as 8GB"),
        ("model.yaml --check --table-format xlsx", "Use csv or parquet"),
    ],
)
def test_bad_input_gives_one_line_and_changes_nothing(folder, capsys, arguments, message):
    (folder / "model.nc").write_text("earlier")
    (folder / "link.nc").symlink_to("deaths.csv")
    text = (folder / "model.yaml").read_text()
    (folder / "slash.yaml").write_text(text.replace("by_group", "by/group"))
    before = files_in(folder)
    assert command("run", *arguments.split()) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line and files_in(folder) == before


@pytest.mark.slow
def test_a_result_holds_its_runs_and_sources(folder, capsys):
    (folder / "model.nc").write_text("earlier")
    assert (
        command(
            "run", "model.yaml", "--seeds", "7,3,7", "--people", "--keep", "moves", "--overwrite"
        )
        == 0
    )
    series, result = xr.load_dataset("model.nc"), ModelFile("model.yaml").simulate(3)
    assert series["seed"].values.tolist() == [7, 3]
    xr.testing.assert_equal(
        series.sel(seed=3, drop=True), result.series.assign(end=2005, ended_by="duration")
    )
    assert series.attrs["model_file"] == (folder / "model.yaml").read_text()
    assert result.series.attrs["input_sha256"] == series.attrs["input_sha256"]
    assert series.attrs["description"] == "Every rate is illustrative."
    for name in ("model.yaml", "people.csv", "deaths.csv"):
        digest = hashlib.sha256((folder / name).read_bytes()).hexdigest()
        assert f"{digest}  {name}\n" in series.attrs["input_sha256"]
    for name in ("people", "moves"):
        stored = Batch.open("model.nc").table(name).query("seed == 3").drop(columns="seed")
        assert stored.to_csv(index=False) == result.table(name).to_csv(index=False)
    mean = float(series["deaths"].sum("time").mean())
    assert re.search(rf"deaths in all: (mean )?{mean:g}\b", capsys.readouterr().out)


@pytest.mark.slow
def test_a_seed_that_fails_costs_no_other_and_is_tried_again(folder, monkeypatch, capsys):
    places, failing = runner.run_points, {1, 2}

    def fragile(setup, *others):
        if setup.seed in failing:
            raise SimulationError("no rates")
        return places(setup, *others)

    monkeypatch.setattr(runner, "run_points", fragile)
    (folder / "model.nc").write_text("earlier")
    assert command("run", "model.yaml", "--overwrite") == 1
    assert (folder / "model.nc").read_text() == "earlier"
    failing.remove(1)
    assert command("run", "model.yaml", "--overwrite") == 1
    assert "1 of 2 replicates failed" in capsys.readouterr().err
    assert xr.load_dataset("model.nc")["error"].values.tolist() == ["", "no rates"]
    failing ^= {1, 2}
    assert command("run", "model.yaml", "--resume") == 0
    assert xr.load_dataset("model.nc")["ended_by"].values.tolist() == ["duration"] * 2
    assert not (folder / "model.nc.checkpoint").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("scenarios:\n  a: {rate: 1}", r"yaml:20, scenarios.a: .*no number there"),
        ("scenarios:\n  a: [Mortalty]", r"yaml:20, .*'Mortality'"),
        ("scenarios: [a]", r"yaml:19, scenarios: it is a list"),
        ("draws: {Mortality.rates*: [1, -1]}", r"yaml:19, draws: .*number 1"),
        ("draws: people.csv", r"people.csv:2: sex is '\w+'"),
        ("draws: {absent: [1]}", r"yaml:19, draws: .*no number there"),
        ("run_in: 5 years", r"yaml:19, run_in: it leaves no time"),
        ("keep: [persons]", r"yaml:19, keep: .*no table 'persons'"),
        ("chunks: 2", r"yaml:19, chunks: .*'moves' ties people"),
    ],
)
def test_a_batchs_faults_are_placed_at_their_lines(folder, capsys, keys, message):
    with (folder / "model.yaml").open("a") as file:
        file.write(keys)
    assert command("run", "model.yaml", "--check") == 2
    assert re.search(message, capsys.readouterr().err)


def test_more_people_than_fit_are_refused_with_the_estimate(tmp_path, capsys):
    parts = "components: [SIR: {recovery: rate 1 per day}]"
    text = f"format: 1\nstep: 1 day\nduration: 1 day\npeople: 1000000000\n{parts}"
    (tmp_path / "m.yaml").write_text(text)
    assert command("run", tmp_path / "m.yaml", "--memory", "8GB") == 2
    assert re.search(r"needs about [\d.]+ GB, and there is 8.0 GB", capsys.readouterr().err)
    assert list(files_in(tmp_path)) == ["m.yaml"]


@pytest.mark.slow
def test_the_manuals_example_runs(folder):
    page = (ROOT / "docs" / "model-files.md").read_text()
    *files, line = re.findall(r"```(?:yaml|csv|sh)\n(.*?)```", page, re.S)
    for name, text in zip(["village.yaml", "people.csv", "births.csv"], files, strict=True):
        (folder / name).write_text(text)
    assert command(*shlex.split(line)[1:]) == 0
    series = xr.load_dataset("village.nc")
    assert series["by_age"].shape == (3, 21, 2, 3) and series["births"].sum() > 0


@pytest.mark.slow
def test_debug_runs_uncompiled_and_gives_the_same_result(tmp_path, compilations):
    parts = "[Landscape, AquaticTrace: 7, RossMacdonald: {daily_survival: 0.5, incubation_days: 2}]"
    (path := tmp_path / "m.yaml").write_text(
        f"format: 1\nstep: 1 day\nduration: 2 days\ncomponents: {parts}"
    )
    assert command("run", path, "--debug") == 0
    assert xr.load_dataset(tmp_path / "m.nc")["adults"].values.ravel().tolist() == [0, 7, 10.5]
    assert compilations and not any("chunk" in name or "begin" in name for name in compilations)


@pytest.mark.parametrize(
    ("cell", "said"), [("#DIV/0!", "'#DIV/0!', a spreadsheet's error"), ("NA", "missing")]
)
def test_a_draw_without_a_value_is_refused_at_its_own_line(folder, capsys, cell, said):
    (folder / "draws.csv").write_text(f"Mortality.rates*\n1\n2\n{cell}\n")
    with (folder / "model.yaml").open("a") as file:
        file.write("draws: draws.csv")
    assert command("run", "model.yaml", "--check") == 2
    assert f"draws.csv:4: mortality.rates* is {said}." in capsys.readouterr().err
