"""IMPACTncd-Japan's tables, calibrated by us and judged on other seeds."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from calibration import calibrate_diseases
from tests.ncd.making import loaded
from tests.support import shared

YEARS, PEOPLE, DRAWS = (2001, 2019), 400_000, 6
TOTALS = {
    ("new_cases", "chd"): (304_300, 421_800),
    ("new_cases", "stroke"): (264_700, 289_600),
    ("cause_deaths", "chd"): (62_000, 55_600),
    ("cause_deaths", "stroke"): (118_700, 86_400),
    ("deaths", None): (924_600, 1_308_000),
}


def tabled(file, column="mu", disease=None):
    rows = pd.read_csv(shared(f"ncd/data/japan/{file}.csv")).replace(
        {"men": "male", "women": "female"}
    )
    rows = rows[rows["disease"] == disease] if disease else rows
    table = rows.set_index(["year", "sex", "age"])[column].to_xarray()
    return table.sel(year=list(YEARS), age=slice(30, 99))


def banded(values):
    return values.coarsen(age=10, coord_func="min").sum()


def of(values, label):
    axes = {"disease", "cause"} & set(values.dims)
    return values.sel(scenario="baseline", **dict.fromkeys(axes, label))


@pytest.mark.slow
def test_japan(subtests):
    japan = loaded(shared("ncd/data"))
    japan.components[0]._uncertainty = np.False_
    model, people = japan.model(), tabled("population", "population")
    fitted = calibrate_diseases(
        model, PEOPLE, YEARS, incidence=japan.incidence, mortality=japan.mortality, rounds=8
    )
    options = {"people": PEOPLE, "years": YEARS, "draws": DRAWS}
    burden = japan.compare(None, fitted.scaling, **options)

    for (name, label), published in TOTALS.items():
        files = {"new_cases": "incidence", "cause_deaths": "mortality_by_cause"}
        expected = banded(tabled(files.get(name, "mortality_all_cause"), disease=label) * people)
        found = (
            of(burden.total(name, ["year", "sex", "age"]), label).mean("draw").sel(year=list(YEARS))
        )
        weight = banded(people) / banded(burden.counts["person_years"].sum("draw"))
        sampling = (expected * of(weight, None)) ** 0.5
        with subtests.test(name=name, of=label):
            np.testing.assert_allclose(found.sum(["sex", "age"]), published, 0.05)
            assert (abs(found - expected) < np.maximum(3.5 * sampling, 0.1 * expected)).all()

    with subtests.test("smoking falls as tabulated"):
        smokers = of(burden.rate("exposure_sums", ["year", "sex"]), None).mean("draw")
        smokers = 100 * smokers.sel(exposure="smoking.current", year=list(YEARS))
        # By 2019 deaths have thinned the smokers, which the tables' own trend includes already.
        np.testing.assert_allclose(smokers[0], [51.3, 16.0], atol=0.3)
        np.testing.assert_allclose(smokers[1], [30.0, 7.0], 0.05)

    with subtests.test("first-year incidence needs no calibration"):
        ones = {name: xr.ones_like(table) for name, table in fitted.factors.items()}
        from calibration._diseases import _scaling

        plain = japan.compare(None, _scaling(ones, range(2001, 2020)), **options)
        for disease in ("chd", "stroke"):
            expected = banded(tabled("incidence", disease=disease) * people).sel(year=2001)
            found = of(plain.total("expected_cases", ["year", "sex", "age"]), disease)
            ratio = found.sel(year=2001).mean("draw") / expected
            assert abs(ratio - 1).max() < 0.05 and abs(ratio.mean() - 1) < 0.01
