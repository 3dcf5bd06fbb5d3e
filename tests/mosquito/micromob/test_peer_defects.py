"""MicroMoB's fifteen defects, which its own results cannot show to be absent."""

import json

import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import mosquito as mq
from tests.mosquito.making import (
    MOVES,
    VISITS,
    assert_mean,
    behaviour,
    daily,
    larvae,
    model,
    replicates,
    ross,
    run,
)
from tests.support import shared

slow = pytest.mark.slow


@slow
def test_d1_incubating_adults_have_their_own_patchs_survival():
    def made(stochastic):
        given = {"daily_survival": {"patch": [0.95, 0.5]}, "adults": 500, "infected": 0}
        adults = ross(
            **given, dispersal=MOVES, incubation_days={"day": [4, 2, 3] * 9}, stochastic=stochastic
        )
        return model(
            adults, mq.AquaticTrace(200, stochastic=stochastic), mq.Forcing(kappa=0.5), patches=2
        )

    found, expected = replicates(made(True), 25, 300), run(made(False), 25).isel(time=-1)
    for name in ("adults", "infected_adults", "infectious_adults"):
        assert_mean(found[name], expected[name])


def test_d2_a_falling_eip_loses_nobody():
    adults = behaviour(
        daily_survival=1,
        daily_survival_laying=1,
        incubation_days={"from_day": {1: 9, 6: 7, 9: 3}},
        uninfected=1000,
    )
    series = run(model(adults, mq.Forcing(kappa=0.5), mq.VisitorTrace(5000)), 20)
    np.testing.assert_allclose(series["adults"].sum("site"), 2000, rtol=1e-13)
    assert series["infectious_adults"][-1].sum() > 1000


@slow
def test_d3_stochastic_superinfection_keeps_everyone_even_without_bites():
    humans = mq.HumanMOI(1000, rungs=4, stochastic=True)
    bites = mq.Forcing(eir=daily([0, 2, 0], from_day=[1, 5, 30]))
    with pytest.warns(UserWarning, match="last of 4 rungs"):
        carrying = run(model(humans, bites), 40)["carrying"]
    assert (
        (carrying.sum("moi") == 1000).all()
        and carrying[4, 0, 0] == 1000
        and carrying[29, 0, 3] > 900
    )


@slow
def test_d4_stochastic_behaviour_lays_in_every_habitat():
    def made(stochastic):
        moves = {"after_feeding": [[0.5, 0.3, 0.2], [0, 0.1, 0.9]], "after_laying": VISITS}
        adults = behaviour(**moves, uninfected=[500, 400, 300, 0, 900], stochastic=stochastic)
        parts = larvae(0, stochastic=stochastic), mq.Forcing(kappa=0.4), mq.VisitorTrace(2000)
        return model(adults, *parts, patches=2, habitats=3)

    found, expected = replicates(made(True), 9, 300), run(made(False), 9).isel(time=-1)
    assert found["larvae"].shape == (300, 3)
    for name in ("larvae", "adults", "infected_adults", "infectious_adults"):
        assert_mean(found[name], expected[name])


def test_d5_behavioural_states_feed_under_the_simple_bloodmeal():
    parts = behaviour(uninfected=900, infected=40), mq.HumanSIS(1000, infected=100)
    simple, full = (run(model(*parts, meal()), 9) for meal in (mq.SimpleBloodmeal, mq.Bloodmeal))
    xr.testing.assert_equal(simple, full)
    assert simple["eir"][1].item() == pytest.approx(0.7 / 2 * 40 / 1000)


@slow
def test_d6_habitats_need_not_be_patches_and_real_values_can_feed_counts():
    def made(stochastic):
        routes = {"emergence": VISITS, "egg_placement": [[0.5, 0.3, 0.2], [0, 0.1, 0.9]]}
        adults = ross(**routes, adults=100, species="a", stochastic=stochastic)
        first = mq.AquaticTrace({"habitat": [0.3, 7.5, 20.25]}, species="a"), adults
        second = mq.AdultTrace(2.4, species="b"), larvae(1e15, species="b", stochastic=stochastic)
        return model(*first, *second, patches=2, habitats=3)

    found, expected = replicates(made(True), 30, 400), run(made(False), 30).isel(time=-1)
    for name in ("a_adults", "b_larvae"):
        assert (found[name] % 1 == 0).all()
        assert_mean(found[name], expected[name])


def test_counts_that_outgrow_the_samplers_stop_the_run():
    parts = mq.AquaticTrace(4e14), ross(daily_survival=0.99, stochastic=True)
    assert run(model(*parts), 3)["adults"][-1] > 1e15
    with pytest.raises(js.SimulationError, match="RossMacdonald has a count that is not a number"):
        run(model(*parts), 4)


def test_d7_chances_are_capped_or_refused():
    adults = ross(feeding=daily(2), adults=100)
    series = run(model(adults, mq.HumanSIP(100), mq.Forcing(kappa=1, eir=daily(9))), 5)
    np.testing.assert_allclose(series["infected_adults"][1:], series["adults"][1:])
    assert (series["humans"] >= 0).all() and series["human_incidence"][1] == 100
    for name in ("daily_molt_chance", "daily_survival"):
        with pytest.raises(js.InputError, match=rf"BevertonHolt\({name}=\): it is 1.2"):
            larvae(**{name: 1.2})


@pytest.mark.parametrize(
    "adults", [ross(adults=50, infected=9, infectious=9), behaviour(infected=9)]
)
def test_d8_empty_places_give_no_nan(adults):
    humans = mq.HumanSIS([100, 0], infected=[10, 0], time_at_risk=[[1, 0], [1, 0]])
    series = run(model(larvae(0), adults, humans, mq.Bloodmeal(), mq.BedNets(0.5), patches=2), 9)
    assert all(np.isfinite(values).all() for values in series.values())
    assert series["eir"][1, 0] > 0 and not series["kappa"][:, 1].any()


def test_d9_deterministic_superinfection_is_stable_with_one_stratum():
    humans = mq.HumanMOI(1000, recovery=daily(0.4))
    carrying = run(model(humans, mq.Forcing(eir=daily(3))), 300)["carrying"]
    np.testing.assert_allclose(carrying.sum("moi"), 1000, rtol=1e-12)
    assert (carrying >= 0).all() and carrying.sizes["moi"] == 64


def test_d10_any_whole_eip_feeding_by_patch_and_few_strata():
    given = {"feeding": daily([0.3, 0.5], patch=[0, 1]), "human_fraction": {"patch": [1, 0.4]}}
    humans = mq.HumanSIS(100, infected=100, infectiousness=1, time_at_risk=[[0.5, 0.5]])
    parts = ross(incubation_days=1, adults=1000, **given), humans, mq.Bloodmeal()
    infectious = run(model(*parts, patches=2, strata=1), 2)["infectious_adults"]
    np.testing.assert_allclose(infectious, [[0, 0], [0, 0], [300 * 0.81, 200 * 0.81]])
    for days in (2.7, 0):
        with pytest.raises(js.InputError, match=r"incubation_days=.*whole number from 1"):
            ross(incubation_days=days)


@slow
def test_d10_counts_go_past_two_billion():
    adults = ross(adults=10**12 + 1, daily_survival=1, dispersal=MOVES, stochastic=True)
    series = run(model(adults, mq.Forcing(kappa=0.1), patches=2), 10)
    assert (series["adults"].sum("patch") == 2 * 10**12 + 2).all()
    assert series["infected_adults"][1].sum() == pytest.approx(2e12 * 0.027, rel=2e-5)


def test_d11_shares_keep_their_totals():
    homes = mq.Residency(sizes=[201, 10], shares=[[1 / 3, 0.25], [1 / 3, 0.25], [1 / 3, 0.5]])
    assert homes.size.values.tolist() == [67, 67, 67, 3, 2, 5]
    assert mq.Residency(sizes=[201], shares=[0.33, 0.33, 0.34]).size.values.tolist() == [66, 66, 69]


@slow
@pytest.mark.parametrize("kind", [mq.HumanSIR, mq.HumanMOI, mq.HumanSIP])
def test_d12_any_human_model_can_be_surveyed(kind):
    humans = kind(1000, infected=300.5, recovery=daily(0))
    survey = mq.Survey(0.5, sensitivity=0.8, specificity=0.9, at=js.days(1), every=js.days(2))
    series = run(model(humans, survey), 800)
    expected = np.array([[0.8, 0.2], [0.1, 0.9]]) * [[300.5], [699.5]] / 2
    assert_mean(series["survey"][2::2, 0], expected)
    assert not series["survey"][1::2].any() and (series["humans"] == series["humans"][0]).all()


def test_d12_behavioural_states_have_outputs():
    assert model(behaviour(), patches=["a"]).outputs["adults"].coords == {
        "site": ("patch a", "habitat a")
    }


def test_d13_axes_are_named(tmp_path):
    with pytest.raises(js.InputError, match=r"daily_emergence=.*places or days"):
        mq.AquaticTrace([1, 2, 3])
    (path := tmp_path / "a.json").write_text(
        json.dumps({"stochastic": [False], "lambda": [1, 2, 3]})
    )
    with pytest.raises(js.InputError, match=r"a\.json, lambda: .* by habitat or by day"):
        mq.MicroMoB(path, days=3, patches=3)
    for meaning, expected in (("day", [[1] * 3, [2] * 3, [3] * 3]), ("place", [[1, 2, 3]] * 3)):
        files = mq.MicroMoB(path, days=3, patches=3, vectors={"lambda": meaning})
        assert run(js.Model(files, step=js.days(1)), 3)["emergents"].values[1:].tolist() == expected


def test_d14_the_equilibrium_holds():
    parts = larvae(), ross(incubation_days=12), mq.HumanSIS(1000), mq.SimpleBloodmeal()
    series = run(model(*parts, mq.Equilibrium(prevalence=0.3)), 3650)
    np.testing.assert_allclose(series["humans"][:, 0, 1], 300, rtol=1e-11)
    # MicroMoB holds these still, in the reference case of the same name.
    np.testing.assert_allclose(series["adults"], 517.589832769424, rtol=1e-11)
    np.testing.assert_allclose(series["larvae"], 4347.754595263162, rtol=1e-11)


@pytest.mark.parametrize("humans", ["SIS", "SIR", "MOI"])
def test_d15_the_sample_files_run_and_their_rounding_is_told(humans):
    names = ["aqua_BH", "mosquito_RM", f"humans_{humans}", "visitor_trace", "other_trace"]
    with pytest.warns(UserWarning, match="scaled to sum to 1") as told:
        files = mq.MicroMoB(*(shared(f"micromob/configs/{name}.json") for name in names), days=10)
    assert [str(w.message).split(":")[0].rpartition(" ")[2] for w in told] == ["psi", "theta"]
    series = run(js.Model(files, step=js.days(1)), 10)
    np.testing.assert_allclose(series["humans"].sum("status"), 10)
    assert (series["eir"][1] > 0).all() and (series["infected_adults"][0].round(9) == 20).all()
