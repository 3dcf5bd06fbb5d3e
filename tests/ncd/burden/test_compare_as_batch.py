"""`compare` takes what a batch takes, and gives what a `Burden` of that batch gives."""

import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import batch, ncd
from tests.ncd.making import SEXES, cohort, model_of, yearly

YEARS, PEOPLE = (2020, 2024), cohort(4000, 50)


def model(*parts, onset=0.04):
    disease = ncd.ChronicDisease("chd", yearly(onset), fatality=yearly(0.1))
    return model_of(disease, *parts, ages=(50, 59))


def cases(burden):
    return burden.total("new_cases", ()).sel(disease="chd", drop=True)


def test_every_form_of_scenario_goes_to_a_file_that_resumes(tmp_path):
    scenarios = {"path": {"chd.incidence*": 0.5}, "own": model(onset=0.02)}
    options = {"draws": 2, "seed": 7, "out": tmp_path / "runs.nc", "resume": True}
    burden = ncd.compare(model(), PEOPLE, YEARS, scenarios, **options)
    found = cases(burden)
    assert found["draw"].values.tolist() == [7, 8]
    assert (found.sel(scenario="path") == found.sel(scenario="own")).all()
    assert found.sel(scenario="own").mean() == pytest.approx(4000 * (1 - np.exp(-0.1)), rel=0.15)
    alone = js.simulate(model(), PEOPLE, js.years(5), start=2020, seed=8).series
    assert found.sel(scenario="baseline", draw=8) == alone["new_cases"].sum()
    written = options["out"].stat().st_mtime_ns
    again = ncd.compare(model(), PEOPLE, YEARS, scenarios, **options)
    assert options["out"].stat().st_mtime_ns == written
    xr.testing.assert_equal(again.counts, burden.counts)
    with batch.Batch.open(options["out"]).series as series:
        xr.testing.assert_equal(ncd.Burden(series).counts, burden.counts)


def test_each_draw_of_a_table_has_its_own_seed():
    drawn = cases(ncd.compare(model(), PEOPLE, YEARS, draws={"chd.incidence": [0.04, 0.02]}))
    for seed, onset in ((1, 0.04), (2, 0.02)):
        alone = cases(ncd.compare(model(onset=onset), PEOPLE, YEARS, seed=seed))
        assert drawn.sel(draw=seed).item() == alone.item()


@pytest.mark.slow
def test_an_uncertain_effect_is_drawn_as_in_a_batch():
    effect = js.Uncertain(0.5, 0.2, 0.8)
    scenarios = {"care": ncd.Prevention("chd", incidence=effect, start=2020)}
    burden = ncd.compare(model(), PEOPLE, YEARS, scenarios, draws=3, seed=4)
    given = {"scenarios": scenarios, "draws": 3, "seeds": [4], "start": 2020}
    runs = batch.run(model(), PEOPLE, js.years(5), **given)
    assert cases(burden)["draw"].values.tolist() == [4, 5, 6]
    assert (cases(burden).values == cases(ncd.Burden(runs.series)).values).all()


@pytest.mark.slow
def test_a_burden_is_weighted_once():
    plain = cases(ncd.compare(model(), PEOPLE, YEARS))
    xr.testing.assert_allclose(
        cases(ncd.compare(model(js.Weights(4e6)), PEOPLE, YEARS)), 1e3 * plain
    )
    counts = ncd.Tabulated(np.full((2, 10), 3e5), sex=SEXES, age=range(50, 60))
    real = ncd.Population(counts, entrants=False)
    once, both = (ncd.compare(model(real, *w), 4000, YEARS) for w in ([], [js.Weights(7e5)]))
    xr.testing.assert_allclose(cases(both), cases(once))
