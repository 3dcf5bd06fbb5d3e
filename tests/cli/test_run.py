import hashlib
import re
import shlex
import shutil

import pytest
import xarray as xr

from jaxsim import SimulationError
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
    assert command("run", "model.yaml", "--seeds", "7,3,7", "--people", "--overwrite") == 0
    series, result = xr.load_dataset("model.nc"), ModelFile("model.yaml").simulate(3)
    assert series["seed"].values.tolist() == [7, 3]
    xr.testing.assert_equal(
        series.sel(seed=3, drop=True), result.series.assign(end=2005, ended_by="duration")
    )
    assert series.attrs["model_file"] == (folder / "model.yaml").read_text()
    assert series.attrs["description"] == "Every rate is illustrative."
    for name in ("model.yaml", "people.csv", "deaths.csv"):
        digest = hashlib.sha256((folder / name).read_bytes()).hexdigest()
        assert f"{digest}  {name}\n" in series.attrs["input_sha256"]
    for name in ("people", "moves"):
        stored = xr.load_dataset("model.nc", group=f"seed_3/{name}").to_dataframe()
        assert stored.to_csv(index=False) == result.table(name).to_csv(index=False)
    mean = float(series["deaths"].sum("time").mean())
    assert re.search(rf"deaths in all: (mean )?{mean:g}\b", capsys.readouterr().out)


@pytest.mark.slow
def test_a_run_that_fails_leaves_the_earlier_result(folder, monkeypatch):
    simulate = ModelFile.simulate

    def second_fails(file, seed, **options):
        if seed == 2:
            raise SimulationError("no rates")
        return simulate(file, seed, **options)

    monkeypatch.setattr(ModelFile, "simulate", second_fails)
    (folder / "model.nc").write_text("earlier")
    before = files_in(folder)
    assert command("run", "model.yaml", "--overwrite") == 1
    assert files_in(folder) == before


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
    assert compilations and not any("chunk" in name or "call" in name for name in compilations)
