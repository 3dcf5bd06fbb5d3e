"""`jaxsim calibrate`, its report, and the files that it stores."""

import hashlib
import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calibration as cal
from calibration._study import StudyFile
from calibration._support.journal import records_in
from tests.support import ROOT, command, files_in

SAMPLE = ROOT / "tests" / "formats" / "study-1"


@pytest.fixture
def study(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, ignore=shutil.ignore_patterns("stored"), dirs_exist_ok=True)
    return tmp_path / "study.yaml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def tags_in(page):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(page)
    return found


def test_a_study_is_fitted_reported_and_resumed(study, capsys):
    hostile = "=1+<script>$\\\\x{$"
    edit(study, "name: beta", f'name: "{hostile}"')
    edit(study, "name: ill at the end", f'name: "{hostile}2"')
    out = study.parent / "study-results"
    assert command("calibrate", study) == 0
    assert "ABC is approximate" in capsys.readouterr().out
    fitted = xr.load_dataset(out / "fit.nc")
    np.testing.assert_allclose([value.item() for value in fitted.values()], [1.2, 0.5, 0.5], 0.15)
    assert fitted.attrs["study_file"] == study.read_text() and fitted.attrs["seed"] == 0
    cases = hashlib.sha256((study.parent / "cases.csv").read_bytes()).hexdigest()
    assert f"{cases}  cases.csv" in fitted.attrs["study_sha256"]
    assert "Compartments" in fitted.attrs["model_file"] and fitted.attrs["jax_version"]
    assert pd.read_csv(out / "parameters.csv")["parameter"][0].startswith("'=1+")
    page = (out / "report.html").read_text()
    tags = tags_in(page)
    assert "illustrative" in page and "script" not in dict(tags) and not re.search("https?:", page)
    assert [own["src"][:14] for tag, own in tags if tag == "img"] == ["data:image/png"] * 2
    before = files_in(out)
    assert (
        command("calibrate", study) == 0 and files_in(out)["report.html"] == before["report.html"]
    )
    edit(study.parent / "cases.csv", "2020-03-14,", "2020-03-14,1")
    assert command("calibrate", study) == 2 and "the data changed" in capsys.readouterr().err
    assert files_in(out)["sample.journal"] == before["sample.journal"]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.yaml", "format: 1", "format: 2", "study.yaml:1.*Upgrade"),
        ("study.yaml", "SIR.recovery", "SIR.recover", r"study.yaml:7, parameters\[1\].*recovery"),
        ("study.yaml", "loss: poisson", "loss: poison", r"study.yaml:13.*'poisson'"),
        ("study.yaml", "output: infections", "output: cases", r"study.yaml:11.*no output 'cases'"),
        ("study.yaml", "state: I", "state: E", r"study.yaml:16.*no state 'E'"),
        ("study.yaml", "start_date: 2020-03-01", "", "start_date"),
        ("study.yaml", "draws: 100", "drawz: 100", "study.yaml:18.*'draws'"),
        ("study.yaml", "method: abc", "method: nuts", "study.yaml:18.*`generations` has no use"),
        ("cases.csv", "2020-03-14", "2020-03-15", "cases.csv:15.*Extend the run"),
        ("model.yaml", "S: 490", "Q: 490", "model.yaml:.*'Q'"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(study, capsys, file, old, new, message):
    edit(study.parent / file, old, new)
    assert command("calibrate", study) == 2
    assert re.search(message, capsys.readouterr().err)
    assert not (study.parent / "study-results").exists()


def test_results_of_format_1_open():
    stored, problem = SAMPLE / "stored", StudyFile(SAMPLE / "study.yaml").problem
    fitted = xr.load_dataset(stored / "fit.nc")
    assert problem.loss(fitted) == pytest.approx(fitted.attrs["loss"])
    assert xr.load_dataset(stored / "fit.nc", group="history")["loss"].min() == fitted.attrs["loss"]
    assert xr.load_dataset(stored / "posterior.nc", group="posterior")["beta"].shape == (1, 100)
    assert xr.load_dataset(stored / "sensitivity.nc")["mean_size"].shape == (2, 3)
    assert len(records_in(stored / "fit.journal")[0]) == fitted.attrs["runs"] + 1


def test_a_journal_of_format_1_resumes(study):
    lines = (SAMPLE / "stored" / "fit.journal").read_bytes().splitlines(keepends=True)
    (study.parent / "j").write_bytes(b"".join(lines[:20]))
    found = cal.fit(StudyFile(study).problem, "nelder-mead", journal=study.parent / "j")
    xr.testing.assert_allclose(
        found.values, xr.load_dataset(SAMPLE / "stored" / "fit.nc"), rtol=1e-3
    )


def test_runs_that_are_done_are_validated_by_their_draws(tmp_path):
    draws = xr.DataArray(np.linspace(0.9, 1.1, 101), dims="draw")
    alive = xr.DataArray([0.8, 0.5, 0.2], {"duration": [1, 2, 5]})
    pairs = xr.DataArray([0.3, 0.1], {"pair": ["bmi, sbp", "bmi, hdl"]})
    runs = xr.Dataset({"survival": draws * alive, "correlation": draws * pairs})
    targets = [cal.Target("survival", alive * [1, 1.05, 1.5]), cal.Target("correlation", pairs)]
    checked = cal.validate(runs, targets)
    row = checked.summary().loc["survival"]
    expected = [2 / 3, 0.18 * 0.5, -0.125 / 1.625, 0.125 / 1.625]
    np.testing.assert_allclose(row[["inside", "width", "bias", "error"]].astype(float), expected)
    checked.save(tmp_path / "report.html")
    assert sum(tag == "img" for tag, _ in tags_in((tmp_path / "report.html").read_text())) == 2
