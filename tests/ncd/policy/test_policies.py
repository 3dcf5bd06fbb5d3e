"""What is left of a change once it ends, and scenarios that come to nothing."""

import warnings

import numpy as np
import pytest

import jaxsim as js
from jaxsim import InputError, batch, ncd
from jaxsim.ncd import Change
from tests.ncd.making import cohort, model_of

QUIT = {"factor": "smoking", "to": "former", "among": {"smoking": "current"}}
SCENARIOS = {
    "campaign": Change(**QUIT, start=2021, end=2021),
    "at 51": Change(**QUIT, ages=(51, 51)),
    "undone": [Change(**QUIT, end=2020), Change("smoking", to="current", start=2022, end=2022)],
    "nobody": Change(**QUIT, ages=(58, 60)),
    "check": Change(**QUIT, coverage=0),
}
MODEL = model_of(ncd.Smoking(0.4), ages=(50, 60))


def test_those_made_to_quit_do_not_relapse_and_a_scenario_that_reaches_nobody_is_warned_of():
    with pytest.warns(UserWarning, match="changed nothing") as said:
        burden = ncd.compare(MODEL, cohort(1000, 50), (2020, 2023), SCENARIOS)
    assert [str(each.message)[:17] for each in said] == ["scenario 'nobody'"]
    smokers = burden.rate("exposure_sums").sel(exposure="smoking.current").squeeze()
    usual = smokers[0, 0].item()
    assert usual == pytest.approx(0.4, abs=4 * (0.24 / 1000) ** 0.5)
    expected = [[usual] * 4, [usual, 0, 0, 0], [usual, 0, 0, 0], [0, 0, 1, usual]]
    np.testing.assert_allclose(smokers[:4], expected)


def test_every_way_of_running_sees_a_change_outside_its_years():
    late = {"late": Change(**QUIT, start=2030)}
    with pytest.raises(InputError, match="2030 is after"):
        ncd.compare(MODEL, cohort(10), (2020, 2023), late)
    with pytest.raises(InputError, match="2030 is after"):
        batch.run(MODEL, cohort(10), js.years(4), start=2020, scenarios=late)
    with warnings.catch_warnings(), pytest.raises(UserWarning, match="after the run's years, 0-3"):
        warnings.simplefilter("error")
        js.simulate(MODEL.with_components(late["late"]), cohort(10), js.years(4))
