"""IMPACTncd-Japan's tables, calibrated by us and judged on other seeds."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from calibration import calibrate_diseases
from jaxsim.ncd._burden.scaling_problem import _scaling
from tests.calibration import studies
from tests.support import shared

YEARS, PEOPLE, DRAWS = (2001, 2019), 400_000, 6
TOTALS = {
    ("new_cases", "chd"): (304_300, 421_800),
    ("new_cases", "stroke"): (264_700, 289_600),
    ("cause_deaths", "chd"): (62_000, 55_600),
    ("cause_deaths", "stroke"): (118_700, 86_400),
    ("deaths", None): (924_600, 1_308_000),
}
FILES = {
    "new_cases": ("incidence", "expected_cases"),
    "cause_deaths": ("mortality_by_cause", "expected_deaths"),
    "deaths": ("mortality_all_cause", None),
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
    japan, people = studies.japan(), tabled("population", "population")
    fitted = calibrate_diseases(
        japan.model(), PEOPLE, YEARS, incidence=japan.incidence, mortality=japan.mortality, rounds=8
    )
    options = {"people": PEOPLE, "years": YEARS, "draws": DRAWS}
    burden = japan.compare(None, fitted.scaling, **options)
    weight = of(banded(people) / banded(burden.counts["person_years"].sum("draw")), None)

    def by_cell(burden, name, label):
        found = of(burden.total(name, ["year", "sex", "age"]), label)
        return found.mean("draw").sel(year=list(YEARS))

    for (name, label), published in TOTALS.items():
        file, chances = FILES[name]
        wanted = banded(tabled(file, disease=label) * people)
        found = by_cell(burden, name, label)
        # Counts of CHD deaths are 2.4% noisy here, so totals go by the summed chances.
        total = (by_cell(burden, chances, label) if label else found).sum(["sex", "age"])
        with subtests.test(name=name, of=label):
            np.testing.assert_allclose(total, published, 0.05)
            noise = (wanted * weight).sum(["sex", "age"]) ** 0.5
            assert (abs(found.sum(["sex", "age"]) - total) < 4 * noise).all()
            within = np.maximum(4 * (wanted * weight) ** 0.5, 0.1 * wanted)
            assert (abs(found - wanted) < within).all()

    with subtests.test("smoking falls as tabulated"):
        smokers = of(burden.rate("exposure_sums", ["year", "sex"]), None).mean("draw")
        smokers = 100 * smokers.sel(exposure="smoking.current", year=list(YEARS))
        np.testing.assert_allclose(smokers[0], [51.3, 16.0], atol=0.3)
        # By 2019 deaths have thinned the smokers, which the tables' own trend includes already.
        np.testing.assert_allclose(smokers[1], [30.0, 7.0], 0.05)

    with subtests.test("first-year incidence needs no calibration"):
        ones = {name: xr.ones_like(table) for name, table in fitted.factors.items()}
        plain = japan.compare(None, _scaling(ones, range(2001, 2020)), **options | {"draws": 3})
        for disease in ("chd", "stroke"):
            wanted = banded(tabled("incidence", disease=disease) * people)
            ratio = (by_cell(plain, "expected_cases", disease) / wanted).sel(year=2001)
            assert abs(ratio - 1).max() < 0.05 and abs(ratio.mean() - 1) < 0.01

    with subtests.test("factors of 2001-2012 do better on 2013-2019 than none"):
        # A year's factors answer only to the years up to it, so these are a fit to 2001-2012.
        early = {name: table.sel(year=slice(2012)) for name, table in fitted.factors.items()}
        later = japan.compare(None, _scaling(early, range(2001, 2020)), **options | {"draws": 3})
        errors = [studies.held_out(japan, each).summary()["error"] for each in (later, plain)]
        assert errors[0].mean() < errors[1].mean()


@pytest.mark.slow
@pytest.mark.exhaustive
def test_with_consistent_inputs_the_prevalence_is_as_tabled_too(subtests):
    japan, people = studies.japan(consistent=True), tabled("population", "population")
    fitted = calibrate_diseases(
        japan.model(), PEOPLE, YEARS, incidence=japan.incidence, mortality=japan.mortality, rounds=8
    )
    burden = japan.compare(None, fitted.scaling, people=PEOPLE, years=YEARS, draws=3)

    def total(name, label):
        return of(burden.total(name), label).mean("draw").sel(year=list(YEARS))

    for (name, label), published in TOTALS.items():
        with subtests.test(name=name, of=label):
            found = total(FILES[name][1] or name, label)
            np.testing.assert_allclose(found, published, 0.05)
    for disease in ("chd", "stroke"):
        with subtests.test("prevalence", of=disease):
            share = tabled("prevalence", disease=disease)
            wanted, found = (share * people).sum(["sex", "age"]), total("case_years", disease)
            np.testing.assert_allclose(found, wanted, 0.15)
