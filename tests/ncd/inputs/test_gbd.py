"""Exports of the GBD results tool, and their consistency. The numbers are invented."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import ncd
from tests.support import advice_test

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BANDS = {f"{age}-{age + 4} years": age + 2.5 for age in range(40, 80, 5)} | {"80+ years": 82.5}
ONSET, FATALITY = 0.004, 0.02
MEASURES = {"Incidence": 6, "Prevalence": 5, "Deaths": 1, "YLDs (Years Lived with Disability)": 3}


def prevalence_at(age, remission=0.0):
    """Of the illness-death model without remission, in closed form."""
    lost = np.exp((ONSET - FATALITY) * np.asarray(age, float))
    return ONSET * (1 - lost) / (FATALITY - ONSET * lost)


def export(more_incidence=1.0):
    rows = []
    for measure, (band, age) in [
        (m, b) for m in MEASURES for b in [*BANDS.items(), ("All ages", 50), ("50-69 years", 60)]
    ]:
        share = prevalence_at(age)
        rates = more_incidence * ONSET * (1 - share), share, FATALITY * share, 0.2 * share
        rate = 1e5 * dict(zip(MEASURES, rates, strict=True))[measure]
        for sex, year, metric in np.ndindex(3, 2, 2):
            own = {"measure_id": MEASURES[measure], "measure_name": measure, "location_id": 9}
            own |= {
                "location_name": "Testland",
                "sex_id": sex + 1,
                "sex_name": ["Male", "Female", "Both"][sex],
            }
            own |= {
                "age_id": 1,
                "age_name": band,
                "cause_id": 493,
                "cause_name": "Ischemic heart disease",
            }
            own |= {
                "metric_id": 3,
                "metric_name": ["Rate", "Number"][metric],
                "year": 2010 + 9 * year,
            }
            value = rate * (1 + 77 * metric)
            rows.append(own | {"val": value, "upper": 1.2 * value, "lower": 0.9 * value})
    return pd.DataFrame(rows).sample(frac=1, random_state=1)


def written(rows, folder, name="IHME-GBD_2021_DATA-1.csv"):
    rows.to_csv(folder / name, index=False)
    return folder / name


def test_every_download_reads_alike(tmp_path):
    rows = export()
    found = ncd.read_gbd(written(rows, tmp_path))
    assert found["age"].values.tolist() == [name.removesuffix(" years") for name in BANDS]
    own = found.sel(year=2019, sex="female")
    np.testing.assert_allclose(own["prevalence"], prevalence_at(list(BANDS.values())))
    np.testing.assert_allclose(own["deaths_upper"], 1.2 * FATALITY * own["prevalence"])
    np.testing.assert_allclose(own["disability_weight"], 0.2)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("citation.txt", "Global Burden of Disease Collaborative Network.")
        for part, own in enumerate([rows[:100], rows[100:]]):
            archive.writestr(f"IHME-GBD_2021_DATA-{part}.csv", own.to_csv(index=False))
    names = rows.filter(regex="^(?!.*_id)").rename(columns=lambda name: name.removesuffix("_name"))
    older = rows.replace(
        {"age_name": {r"(\d+)-(\d+) years": r"\1 to \2", r"\+ years": " plus"}}, regex=True
    )
    for path in (
        tmp_path / "all.zip",
        written(names, tmp_path, "a.csv"),
        written(older, tmp_path, "b.csv"),
    ):
        xr.testing.assert_allclose(
            ncd.read_gbd(path, "ischemic heart disease", location="Testland"), found
        )


@settings(max_examples=20, deadline=None)
@given(
    st.sets(
        st.sampled_from(
            [
                "<5 years",
                "<1 year",
                "1-4 years",
                "2-4 years",
                "12-23 months",
                "<20 years",
                "5-14 years",
            ]
        )
    )
)
def test_whatever_else_is_there_the_bands_cover_each_age_once(tmp_path_factory, others):
    bands = {"<5 years", "5-9 years", "10-14 years", "15-19 years", "20+ years", *others}
    rows = (
        export()
        .query("metric_name == 'Rate'")[:1]
        .drop(columns="age_name")
        .merge(pd.DataFrame({"age_name": sorted(bands)}), "cross")
    )
    ages = ncd.read_gbd(written(rows, tmp_path_factory.mktemp("gbd")))["age"].values
    edges = [[int(end) for end in label.rstrip("+").split("-")] for label in ages]
    assert [own[0] for own in edges] == [0, *(own[1] + 1 for own in edges[:-1])]
    assert edges[-4:] == [[5, 9], [10, 14], [15, 19], [20]]


def tables(path):
    found = ncd.read_gbd(path)
    return found["incidence"], found["prevalence"], found["deaths"]


def test_the_illness_death_models_own_rates_are_consistent(tmp_path):
    found = ncd.consistency(*tables(written(export(), tmp_path)))
    # Beyond the middles of the first and last bands, there is nothing to interpolate between.
    inner = found.sel(age=slice(52, 82))
    np.testing.assert_allclose(inner["implied"], inner["prevalence"], rtol=0.005)
    assert found.sizes["year"] == 10


@pytest.mark.parametrize("solve", ["incidence", "remission", "mortality"])
def test_too_much_incidence_is_found_and_each_rate_can_mend_it(tmp_path, solve):
    given = tables(written(export(more_incidence=2), tmp_path))
    with pytest.warns(UserWarning, match="more cases"):
        ncd.consistency(*given)
    found = ncd.consistency(*given, solve=solve)
    np.testing.assert_allclose(found["adjusted"], found["prevalence"], rtol=1e-9)
    own, age = found.sel(year=2015, sex="male", age=60), 60.5
    share = prevalence_at(age)
    spare = ONSET * (1 - share)  # new cases a year, which have to go
    exact = {"incidence": spare, "remission": spare / share, "mortality": FATALITY * share + ONSET}
    assert own[solve] == pytest.approx(exact[solve], rel=0.04)


@pytest.mark.slow
def test_a_simulated_disease_keeps_the_exports_prevalence_only_with_its_remission(tmp_path):
    path, ages = written(export(more_incidence=2), tmp_path), np.arange(45, 80)
    counts = ncd.Tabulated(np.ones((2, ages.size)), sex=["male", "female"], age=ages)
    course = ncd.Lifecourse((45, 79), oldest="leave"), ncd.Population(counts)
    model = js.Model(*course, ncd.GBDDisease("chd", path), step=js.years(1))
    stopped = ncd.Prevention("chd", remission=0)
    burden = ncd.compare(model, 100_000, (2010, 2019), {"no remission": stopped})
    last = (burden.rate("case_years") - burden.rate("new_cases") / 2).sel(year=2019).squeeze()
    assert last[0] == pytest.approx(prevalence_at(ages + 0.5).mean(), rel=0.04)
    assert last[1] > 1.12 * last[0]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(change, **given):
    change(export()).to_csv("export.csv", index=False)
    return ncd.read_gbd("export.csv", **given)


def two_causes(rows):
    return pd.concat([rows, rows.assign(cause_name="Stroke")])


def by(change):
    return {"change": change}


WHOLE = by(lambda rows: rows)
test_each_message_names_a_remedy_that_works = advice_test(
    [
        (read, by(two_causes), "Stroke", by(two_causes) | {"cause": "stroke"}),
        (read, by(lambda rows: rows.filter(regex="^(?!.*_name)")), "with names", WHOLE),
        (read, by(lambda rows: rows.query("metric_name == 'Number'")), "metric Rate", WHOLE),
        (read, by(lambda rows: rows.query("age_name != '45-49 years'")), "gap from 45", WHOLE),
        (read, by(lambda rows: rows.assign(rei_name="Smoking")), "due to a risk", WHOLE),
        (read, by(lambda rows: pd.concat([rows, rows.assign(val=1)])), "another value", WHOLE),
        (read, by(lambda rows: rows.assign(val=-rows["val"])), "export.csv:2", WHOLE),
    ],
    [],
)
