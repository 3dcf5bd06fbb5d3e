import hashlib
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import InputError
from jaxsim import demography as dm
from jaxsim.io import ModelFile
from jaxsim.io._parameters.fingerprint import digest_of
from tests.support import ROOT
from tests.workbooks import rows_of, workbook_bytes

SAMPLE = ROOT / "tests" / "formats" / "model-1"
TEXT = (SAMPLE / "model.yaml").read_text()


@pytest.fixture
def edited(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)

    def edited(old="", new=""):
        assert old in TEXT
        (tmp_path / "model.yaml").write_text(TEXT.replace(old, new, 1))
        return ModelFile(tmp_path / "model.yaml")

    return edited


def test_a_file_of_format_1_opens():
    file = ModelFile(SAMPLE / "model.yaml")
    assert {c.name for c in file.model.components} >= {"death", "by_group"}
    assert (file.seeds, file.description) == ([1, 2], "Every rate is illustrative.")
    assert list(file.digests) == ["model.yaml", "deaths.csv", "people.csv"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 1\n", "", "has no 'format'"),
        ("format: 1", "format: 2\nnovelty: 1", "yaml:1, format: .*format 2.*Upgrade"),
        ("step:", "stepp:", "yaml:3, stepp: .*meant 'step'"),
        ("1 month", "0 days", "yaml:3, step: 0 days is too short"),
        ("start: 2000", "unit: yr", "yaml:4, unit: 'yr' is not a unit"),
        ("2000", "2000-02-30", "yaml:4, start: .*Give a number"),
        ("5 years", "5 days", "yaml:5, duration: it is 0.16.* steps long"),
        ("duration: 5 years\n", "", "length of the run"),
        ("1-2", "1-1,000", "yaml:7, seeds: .*thousands mark"),
        ("people.csv", "gone.csv", "yaml:8, people: .*gone.csv cannot be read"),
        ("people.csv", "1,000", "thousands mark"),
        ("people.csv", "-1", "from 0 up"),
        ("people.csv", "{age: [1], sex: [male], grup: [1]}", "yaml:8, people: .*meant 'group'"),
        ("people.csv", "{age: [1, 2], sex: [male]}", "people.sex: it has 1 values"),
        ("people.csv", "{age: [1, 2], sex: [male, 1]}", "yaml:8, people, row 2: sex is '1'"),
        ("seeds: 1-2", "tables: {move: m.csv}", "tables.move: .*meant 'moves'"),
        ("deaths.csv", "deaths.csv, columns: [ages]", "meant 'age'"),
        ("group: [1, 2]", "grp: [1]", r"yaml:16, components\[2\].Census: .*meant 'group'"),
        ("by_group", "deaths", "yaml:9, components: .*used twice"),
    ],
)
def test_refused(edited, old, new, message):
    with pytest.raises(InputError, match=message):
        edited(old, new)


@pytest.mark.parametrize("table", ["{table: in.xlsx, sheet: deaths}", "in.xlsx#Deaths"])
def test_one_workbook_in_place_of_the_csv_files(edited, tmp_path, table):
    plain = edited()
    sheets = {n: rows_of((SAMPLE / f"{n.lower()}.csv").read_text()) for n in ("Deaths", "People")}
    (tmp_path / "in.xlsx").write_bytes(data := workbook_bytes(sheets))
    text = TEXT.replace("{table: deaths.csv}", table).replace("people.csv", "in.xlsx#People")
    file = edited(TEXT, text)
    assert digest_of(file.model) == digest_of(plain.model)
    pd.testing.assert_frame_equal(file.arguments["people"], plain.arguments["people"])
    assert list(file.digests) == ["model.yaml", "in.xlsx"]
    assert file.digests["in.xlsx"] == hashlib.sha256(data).hexdigest()
    sheets["Deaths"][2][-1] = -1
    (tmp_path / "in.xlsx").write_bytes(workbook_bytes(sheets))
    with pytest.raises(InputError, match=r"in\.xlsx#Deaths:3: .*-1"):
        edited(TEXT, text)


def test_a_bad_row_is_named_by_its_file_and_line(edited, tmp_path):
    (tmp_path / "people.csv").write_text("Census\nAge;Sex\n1,5;male\n\n-2;male\n")
    with pytest.raises(InputError, match=r"people\.csv:5: age is -2"):
        edited()
    shutil.copy(SAMPLE / "people.csv", tmp_path)
    moves = dict(ModelFile(SAMPLE / "model.yaml").model.layout)["moves"]
    rows = pd.DataFrame({column.name: [1, 99 if column.link else 1] for column in moves})
    rows.to_csv(tmp_path / "m.csv", index=False)
    with pytest.raises(InputError, match=r"m\.csv:3: .* no such id"):
        edited("seeds: 1-2", "tables: {moves: m.csv}")


def test_a_guessed_code_page_is_said(edited, tmp_path):
    edited()
    (tmp_path / "model.yaml").write_text(TEXT.replace("Every", "Évery"), "cp1252")
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert ModelFile(tmp_path / "model.yaml").description.startswith("Évery")


def test_an_oversized_file_is_refused(edited):
    with pytest.raises(InputError, match="limit of 1 MiB"):
        edited("seeds", "#" * 2**20)


@pytest.mark.slow
def test_a_trace_finds_labels_that_match_nobody(edited):
    file = edited("group: [1, 2]", "sex: [boy]")
    with pytest.raises(InputError, match=r"yaml:16, components\[2\].Census: .*'boy' is unknown"):
        file.check()


def test_until_stands_in_for_a_duration_and_a_count_of_people_is_checked(edited):
    until = "until: {Threshold: {output: population, below: 5}}"
    assert edited("duration: 5 years", until)._run["until"].below == 5
    assert edited("duration: 5 years", "until: idle")._run["until"] == "idle"
    with pytest.raises(InputError, match=r"model\.yaml:8, people: .* no column"):
        edited("people.csv", "1e3")


def _places(tree):
    keys = range(len(tree)) if isinstance(tree, list) else tree if isinstance(tree, dict) else ()
    return [place for key in keys for place in [(tree, key), *_places(tree[key])]]


ODD = st.sampled_from([None, -1, 0.5, 1e308, "", "x", "0 days", "Rate", [], [[]], {}, {"x": []}])


@given(place=st.integers(0, 1000), value=ODD | st.text(max_size=5))
def test_any_damage_is_read_or_refused(tmp_path_factory, place, value):
    folder = shutil.copytree(SAMPLE, tmp_path_factory.mktemp("damaged"), dirs_exist_ok=True)
    tree = yaml.safe_load(TEXT)
    holder, key = _places(tree)[place % len(_places(tree))]
    holder[key] = value
    (folder / "model.yaml").write_text(yaml.safe_dump(tree, sort_keys=False))
    try:
        assert isinstance(ModelFile(folder / "model.yaml").model, js.Model)
    except InputError as error:
        assert error.where.startswith(str(folder))


@pytest.mark.slow
def test_a_file_runs_as_the_same_model_in_python():
    model = js.Model(
        dm.Mortality(js.Rate(pd.read_csv(SAMPLE / "deaths.csv"), per="year")),
        dm.Moves(js.Probability([[0.1]], per="year", group=[1], to=[2])),
        js.Census("by_group", group=[1, 2], age=[0, 65]),
        step=js.months(1),
        columns=[js.Column("sex", labels=("male", "female"))],
    )
    people, file = pd.read_csv(SAMPLE / "people.csv"), ModelFile(SAMPLE / "model.yaml")
    for seed in (1, 2):
        twin = js.simulate(
            model, people, js.years(5), start=2000, seed=seed, report_every=js.years(1)
        )
        result = file.simulate(seed)
        xr.testing.assert_equal(result.series, twin.series)
        pd.testing.assert_frame_equal(result.people, twin.people)
        assert np.isfinite(result.people["death"]).any()
