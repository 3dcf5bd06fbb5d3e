"""The .csvy reader, and folders in IMPACTncd's layout."""

import re
import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import InputError, ncd
from jaxsim.ncd._diseases.csvy import read_csvy
from tests.ncd.making import loaded, quantiles
from tests.support import shared
from tests.workbooks import rows_of, workbook_bytes

CSVY = """---
xps_name: SBP
outcome: chd
lag: 4
distribution: lognormal
apply_rr_extra_fn: !expr |
  function(x) { file.create("ran"); lag: 9 }
notes: !!python/object/apply:os.mkdir [ran]
---
agegroup,sex,rr,ci_rr
<1,men,1,1
01-59,men,0.5,0.54
60+,men,0.55,0.57
"""


def read(folder, text, encoding="utf-8"):
    (folder / "a.csvy").write_bytes(text.encode(encoding))
    return read_csvy(folder / "a.csvy")


def test_a_header_is_read_as_text_and_never_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = read(tmp_path, CSVY)
    assert (found.exposure, found.outcome, found.lag) == ("SBP", "chd", 4)
    assert found.rows.set_index("age")["rr"][[0, 1, 59, 60, 99]].tolist() == [
        1,
        0.5,
        0.5,
        0.55,
        0.55,
    ]
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CSVY, "utf-8-sig"),
        (CSVY.replace("\n", "\r\n"), "utf-16"),
        (CSVY.replace(",", ";").replace("0.5", "0,5"), "utf-8"),
        ("A title\n" + CSVY.replace("agegroup,sex", "\nAgeGroup,SEX") + "\n\n", "utf-8"),
    ],
)
def test_an_ordinary_file_reads_as_the_clean_one(tmp_path, text, encoding):
    pd.testing.assert_frame_equal(read(tmp_path, text, encoding).rows, read(tmp_path, CSVY).rows)


def test_a_sheet_reads_as_the_clean_file(tmp_path):
    (path := tmp_path / "rr.xlsx").write_bytes(workbook_bytes({"A": [[1]], "SBP": rows_of(CSVY)}))
    found = read_csvy(tmp_path / "rr.xlsx#SBP")
    pd.testing.assert_frame_equal(found.rows, read(tmp_path, CSVY).rows)
    assert (found.lag, found.path) == (4, path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lag: 4\n", "", "no 'lag'"),
        ("lag: 4", "lag: 1.5", ":4: "),
        ("lognormal", "gamma", ":5: .*gamma"),
        ("01-59", "04-Jan", ":12: .*spreadsheet"),
        ("0.55,", ",", ":13: "),
        ("60+,men", "60+,mn", ":13: .*sex"),
        ("60+", "59+", ":13: .*given twice"),
        ("ci_rr", "ci", "no column 'ci_rr'"),
        ("---\nagegroup", "agegroup", "no header"),
    ],
)
def test_a_bad_file_is_refused_at_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"a.csvy.*{message}"):
        read(tmp_path, CSVY.replace(old, new))


@given(st.integers(0, len(CSVY)), st.integers(0, 9), st.text('-,;:"\n<+0e# ', max_size=4))
def test_any_damage_is_read_or_refused_cleanly(tmp_path_factory, at, cut, put):
    try:
        found = read(tmp_path_factory.getbasetemp(), CSVY[:at] + put + CSVY[at + cut :])
    except InputError as error:
        assert "a.csvy" in str(error)
    else:
        assert (found.rows[["rr", "ci_rr"]] >= 0).all(axis=None)


def test_every_real_file_reads_with_the_lag_that_the_index_lists():
    folder = shared("ncd/data/rr")
    for row in pd.read_csv(folder / "index.csv").itertuples():
        assert read_csvy(folder / row.file).lag == row.lag


def test_the_real_smoking_risks_for_the_lungs_make_a_disease():
    extra, fill = shared("ncd/data/rr/extra"), {"age": "nearest"}
    risks = [
        ncd.RelativeRisk(
            "pack_years", file=extra / "smok_packyrs~copd.csvy", form="dose", fill=fill
        ),
        ncd.RelativeRisk(
            "quit_years",
            file=extra / "smok_quit_yrs~copd.csvy",
            form="waning",
            of="pack_years",
            fill=fill,
        ),
    ]
    copd = ncd.ChronicDisease("copd", js.Rate(0.01, per="year"), risks=risks)
    model = js.Model(ncd.Lifecourse(), ncd.Smoking(0.3, cigarettes=20), copd, step=js.years(1))
    assert model.plugin("lifecourse")._max_lag == 5


@pytest.fixture(scope="module")
def japan():
    with pytest.warns(UserWarning, match="hba1c, ldlc, sbp: these are illustrative"):
        return ncd.ImpactNCD(shared("ncd/data"))


def part(loaded, name):
    return next(component for component in loaded.components if component.name == name)


def test_the_design_gives_the_settings_and_diseases(japan):
    assert (japan.people, japan.years, japan.draws) == (200_000, (2001, 2040), 15)
    outputs = japan.model().outputs["cause_deaths"].coords
    assert outputs["cause"] == ("chd", "nonmodelled", "stroke", "elsewhere")
    assert [len(part(japan, n)._all_risks()) for n in outputs["cause"][:3]] == [7, 4, 7]


def test_the_worked_bmi_and_blood_pressure_risk(japan):
    found = quantiles(part(japan, "bmi")._margin, [0.1, 0.5, 0.9], pa_3cat=1)
    np.testing.assert_allclose(found, [20.068, 23.907, 28.593], atol=1e-3)
    [risk] = (risk for risk in part(japan, "chd")._risks if risk.exposure == "sbp")
    assert risk._rr.values[62, 0] ** ((150 - 112) / risk._step) == pytest.approx(3.114, abs=5e-4)


@pytest.fixture
def edited(tmp_path):
    def edit(**changes):
        shutil.copytree(
            shared("ncd/data"), tmp_path / "data", copy_function=shutil.copyfile, dirs_exist_ok=True
        )
        for name, (old, new) in changes.items():
            [path] = tmp_path.rglob(f"{name}.*")
            path.write_text(re.sub(old, new, path.read_text(), flags=re.M))
        return tmp_path / "data"

    return edit


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("sim_design", "ageL: 30", "ageL: thirty", r"sim_design.yaml:11, ageL"),
        ("sim_design", "^maxlag.*", "", "'maxlag' is not given"),
        ("sim_design", "      - stroke", "      - strok", "strok"),
        ("incidence", r"^(chd,2001,men,30),[^,]+", r"\1,450", r"incidence.csv:842: mu is 450"),
        ("index", "dose_table", "dose", r"index.csv:22: .*no form"),
        ("index", r"U\(6,7\)", "runif(6)", "no ideal level"),
    ],
)
def test_a_bad_design_or_index_is_refused(edited, file, old, new, message):
    with pytest.raises(InputError, match=message):
        loaded(edited(**{file: (old, new)})).model()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "row", "cell"),
    [
        ("incidence", "stroke,2001,women,45,", "stroke at sex=female, age=45"),
        ("mortality_by_cause", r"chd,2010,\w+,\d+,", "chd at year=2010"),
        ("exposure_bmi", "2005,men,77,2,", "year=2005, sex=male, age=77, pa_3cat=2"),
        ("population", "2003,women,30,", "year=2003, age=30, sex=female"),
    ],
)
def test_a_missing_row_is_named_unless_a_rule_fills_it(edited, file, row, cell):
    from jaxsim.core._run.segments import check_spans

    folder = edited(**{file: (f"^{row}.*\n", "")})
    with pytest.raises(InputError, match=f"{file}.csv.*{cell}"):
        js.simulate(loaded(folder).model(), 1000, js.years(19), start=2001)
    check_spans([(loaded(folder, fill="linear").model(), 19)], 2001 * 365.25)


@pytest.mark.slow
def test_workbooks_and_parquet_stand_in_for_csv_files(edited, japan):
    folder = edited()
    for name in ("index", "population", "exposure_correlation", "incidence"):
        [path] = folder.rglob(f"{name}.csv")
        if name == "incidence":
            pd.read_csv(path).to_parquet(path.with_suffix(".parquet"))
        else:
            path.with_suffix(".xlsx").write_bytes(workbook_bytes({"A": rows_of(path.read_text())}))
        path.unlink()
    found = loaded(folder)
    assert {"index.xlsx", "incidence.parquet"} <= {path.name for path in found.source_files}
    np.testing.assert_equal(*(jax.tree.leaves(each.components) for each in (found, japan)))


@pytest.mark.slow
def test_a_table_of_blood_pressure_and_a_first_year_fatality_are_used(edited, japan):
    folder = edited(
        mortality_by_cause=(
            r"(?<=shape2)$|(?<=[\d,])$",
            lambda m: ",1e-5" if m.start() > 70 else ",mu1",
        )
    )
    cells = pd.read_csv(folder / "japan/exposure_binary.csv")[["year", "sex", "age"]]
    table = cells.merge(pd.DataFrame({"med_ht": [0, 1], "mu": [120, 140]}), "cross")
    table.assign(sigma=0.1, nu=0, tau=2).to_csv(folder / "japan/exposure_sbp.csv", index=False)
    found = loaded(folder)
    assert found.stand_ins == ["hba1c", "ldlc"] and found.model()
    assert quantiles(part(found, "sbp")._margin, [0.5], med_ht=1) == pytest.approx(140)
    assert np.nanmax(jax.tree.leaves(part(found, "chd")._kinds[0].first_year)) == np.float32(1e-5)
