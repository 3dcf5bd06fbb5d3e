"""`Equilibrium` where the residents are people."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim import mosquito as mq
from tests.mosquito.making import MOVES, daily, larvae, model, ross, run

SIZE = 40_000
PEOPLE = {"age": np.arange(SIZE) // 2 % 40 + 0.5, "home": np.arange(SIZE) % 2}
SHARED = {"recovery": daily(1 / 50), "time_at_risk": MOVES}


def river(humans, *parts):
    mosquitoes = larvae({"habitat": [3, 1]}), ross(dispersal=MOVES), mq.Bloodmeal()
    return model(*mosquitoes, humans, mq.Equilibrium(prevalence=0.3), *parts, patches=2)


@pytest.mark.slow
def test_individuals_start_as_the_strata_do_and_uneven_biting_needs_more_mosquitoes():
    counted = run(river(mq.HumanSIS(SIZE / 2, **SHARED)), 1)
    for young, is_even in [(1, True), (0.1, False)]:
        humans = mq.Individuals(biting_by_age={0: young, 20: 1}, **SHARED)
        series = run(river(humans), 200, PEOPLE, seed=1)
        np.testing.assert_allclose(series["human_prevalence"].mean("stratum"), 0.3, atol=0.012)
        np.testing.assert_allclose(series["adults"][-1], series["adults"][0], rtol=1e-9)
        np.testing.assert_allclose(series["eir"][-1], series["eir"][1], rtol=0.05)
        same = np.allclose(series["infectious_adults"][0], counted["infectious_adults"][0], 1e-3)
        assert same == is_even


@pytest.mark.slow
def test_without_mosquitoes_forcing_holds_the_eir_of_a_prevalence():
    humans = mq.Falciparum(treated=0.4)
    held = model(humans, mq.Forcing(), mq.Equilibrium(prevalence=0.4364))  # the table's, at 20
    assert 365 * run(held, 2, 5000)["eir"][-1].item() == pytest.approx(20, rel=0.01)
    with pytest.raises(js.InputError, match="too high"):
        run(model(humans, mq.Forcing(), mq.Equilibrium(prevalence=0.99)), 2, 5000)
    with pytest.raises(js.InputError, match="nobody is of the ages"):
        run(held, 2, {"age": [30] * 5000})
