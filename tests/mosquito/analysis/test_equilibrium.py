"""Equilibria and R0, against closed forms and against running the model."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim import batch
from jaxsim import mosquito as mq
from tests.mosquito.making import MOVES, VISITS, behaviour, daily, larvae, model, ross, run

SIZE = np.array([900, 500, 200])
MIXED = {"biting_weight": {"stratum": [1, 0.5, 2]}, "time_at_risk": VISITS}
BY_PATCH = {"daily_survival": {"patch": [0.92, 0.85]}, "incubation_days": {"patch": [4, 9]}}
ADULTS = {
    "ross": lambda **more: ross(dispersal=MOVES, egg_placement=MOVES, **BY_PATCH | more),
    "behaviour": lambda **more: behaviour(
        after_feeding=MOVES, after_failing_to_feed=MOVES, **BY_PATCH | more
    ),
}


def assert_steady(series):
    for name, values in series.items():
        np.testing.assert_allclose(
            values[1:], values[[-1] * (len(values) - 1)], 1e-9, 1e-9, err_msg=name
        )
    np.testing.assert_allclose(series["humans"][0], series["humans"][-1], rtol=1e-10)


def test_one_patch_has_the_classical_formulas():
    one = model(ross(adults=2000, incubation_days=12), mq.HumanSIS(1000), mq.Bloodmeal())
    capacity = 0.27**2 * 2 * 0.9**13 / 0.1
    assert mq.vectorial_capacity(one).item() == pytest.approx(capacity, rel=1e-12)
    assert mq.r0(one) == pytest.approx(0.55 * 0.15 * capacity / -np.expm1(-0.005), rel=1e-12)


def test_vectorial_capacity_goes_the_way_that_mosquitoes_fly():
    adults = ross(adults=[1000, 500], dispersal=[[0, 1], [0, 1]])
    capacity = mq.vectorial_capacity(
        model(adults, mq.HumanSIS([100, 200]), mq.Bloodmeal(), patches=["a", "b"])
    )
    assert not capacity.sel(to_patch="a").any()
    np.testing.assert_allclose(
        capacity.sel(to_patch="b"), 0.27**2 * np.array([10, 2.5]) * 0.9**6 / 0.1
    )


@pytest.mark.parametrize(
    ("adults", "humans", "others"),
    [
        ("ross", mq.HumanSIS, []),
        pytest.param(
            "behaviour",
            mq.HumanSIP,
            [mq.BedNets({"stratum": [0.5, 0, 0.2]}), mq.VisitorTrace(90)],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_infection_shrinks_below_an_r0_of_one_and_grows_above_it(adults, humans, others):
    def made(emergence):
        people = humans(SIZE, infected=1e-6, recovery=daily(0.05), **MIXED)
        parts = mq.AquaticTrace(emergence), ADULTS[adults](), people, mq.Bloodmeal(), *others
        return model(*parts, patches=2, strata=3)

    unit = mq.r0(made(1), after=js.days(600))
    for target, low, high in ((0.99, 0, 0.95), (1, 1 - 1e-5, 1 + 1e-5), (1.01, 1.05, 9)):
        infected = run(made(target / unit), 2500)["humans"].sel(status="infected").sum("stratum")
        assert low < infected[-1] / infected[-501] < high


@pytest.mark.parametrize(
    ("adults", "humans", "target"),
    [
        ("ross", mq.HumanMOI, {"eir": js.Rate(8, per="year")}),
        pytest.param("behaviour", mq.HumanSIP, {"prevalence": 0.4}, marks=pytest.mark.slow),
    ],
)
def test_a_mixed_landscape_holds_its_target(adults, humans, target):
    vectors = larvae({"habitat": [3, 1]}, species="a"), ADULTS[adults](species="a")
    vectors += mq.AquaticTrace(0.1, species="b"), ross(species="b")
    others = (
        mq.VisitorTrace(50, 0.1),
        mq.OtherHostTrace(200),
        mq.Travel(daily(1e-4)),
        mq.UnevenExposure(2),
    )
    parts = *vectors, *others, humans(SIZE, **MIXED), mq.Bloodmeal(), mq.Equilibrium(**target)
    series = run(model(*parts, patches=2, strata=3), 300)
    assert_steady(series)
    name, expected = ("eir", 8 / 365.25) if "eir" in target else ("human_prevalence", 0.4)
    assert series[name].values[-1] @ SIZE / SIZE.sum() == pytest.approx(expected, rel=1e-10)
    ratios = series["a_emergents"][-1] / series["b_emergents"][-1]
    np.testing.assert_allclose(ratios, [30, 10], rtol=1e-9)


def by_patch(prevalence, capacity=1, *others):
    humans = mq.HumanSIS([900, 500], infected=100, time_at_risk=MOVES, recovery=daily(0.02))
    target = [mq.Equilibrium(prevalence={"stratum": prevalence})] if len(prevalence) else []
    parts = larvae(capacity, larvae=100), ADULTS["ross"](), humans, mq.Bloodmeal()
    return model(*parts, *target, *others, patches=2)


@pytest.fixture(scope="module")
def settled():
    return run(by_patch([], {"habitat": [900, 2500]}), 6000).isel(time=-1)


def test_targets_by_stratum_lead_back_to_the_habitats_that_gave_them(settled):
    series = run(by_patch(settled["human_prevalence"].values), 400)
    assert_steady(series)
    for name in ("human_prevalence", "larvae", "infectious_adults"):
        np.testing.assert_allclose(series[name][0], settled[name], rtol=1e-8)
    for beyond, why in (
        ([0.9, 0.01], "people and mosquitoes mix"),
        ([0.3, 1], "no EIR"),
        ([0, 0], "no EIR"),
    ):
        with pytest.raises(js.InputError, match=rf"Equilibrium\(prevalence=\).*{why}"):
            by_patch(beyond)


def test_seasons_and_control_act_on_top_of_the_equilibrium(settled):
    target = settled["human_prevalence"].values
    season = 1 + 0.5 * np.sin(2 * np.pi * np.arange(365) / 365)
    plain = run(by_patch(target, 1, mq.LarvalControl({"day_of_year": season})), 400)
    seasonal = run(by_patch(target, {"day_of_year": 7 * season}), 400)
    np.testing.assert_allclose(plain["adults"], seasonal["adults"], rtol=1e-10)
    assert plain["adults"][90, 0] > 1.2 * plain["adults"][0, 0]


def test_what_has_no_equilibrium_is_refused():
    target = mq.Bloodmeal(), mq.Equilibrium(prevalence=0.3)
    with pytest.raises(js.InputError, match="HumanSIR has no steady"):
        model(larvae(), ross(), mq.HumanSIR(1000), *target)
    with pytest.raises(js.InputError, match="too few eggs"):
        model(larvae(), ross(eggs_per_meal=0.1), mq.HumanSIS(1000), *target)
    with pytest.raises(js.InputError, match="never die"):
        model(larvae(), ross(daily_survival=1), mq.HumanSIS(1000), *target)


def test_superinfection_settles_near_poisson():
    series = run(model(mq.HumanMOI(1), mq.Forcing(eir=daily(0.02))), 4000)
    assert series["mean_moi"][-1].item() == pytest.approx(0.55 * 0.02 / 0.005, rel=0.01)
    assert series["carrying"][-1, 0, 0].item() == pytest.approx(np.exp(-2.2), rel=0.02)


def steady(*others, capacity=1, **changes):
    parts = larvae(capacity), ross(**changes), mq.HumanSIS(1000), mq.Bloodmeal()
    return model(*parts, mq.Equilibrium(prevalence=0.3), *others)


def test_a_later_segment_keeps_the_first_fit():
    first = steady()
    for refitted in (steady(daily_survival=0.8), steady(capacity=0.01)):
        with pytest.raises(js.InputError, match="fits the habitats again"):
            js.simulate([(first, js.days(9)), (refitted, js.days(9))], 0)
    kept = (part for part in first.components if not isinstance(part, mq.Adults))
    second = js.Model(*kept, ross(daily_survival=0.8), step=js.days(1), unit="day")
    series = js.simulate([(first, js.days(9)), (second, js.days(900))], 0).series
    assert (
        series["human_prevalence"][9].item() == pytest.approx(0.3)
        and series["human_prevalence"][-1] < 0.03
    )


def test_a_series_by_day_is_fitted_by_its_first_year():
    rain = 1 + 0.9 * np.cos(2 * np.pi * np.arange(730) / 365)
    dated, seasonal = steady(capacity={"day": rain}), steady(capacity={"day_of_year": rain[:365]})
    np.testing.assert_allclose(run(dated, 730)["humans"], run(seasonal, 730)["humans"], rtol=1e-10)
    with pytest.raises(js.InputError, match="the run starts later"):
        run(dated, 9, start=100)


def test_an_r0_without_meaning_is_refused():
    for parts, message in (
        ((ross(), mq.HumanSIS(1000), mq.Bloodmeal()), "no adult mosquitoes"),
        ((ross(adults=9), mq.HumanSIS(0), mq.Bloodmeal()), "no residents"),
        ((ross(adults=9), mq.HumanSIS(1000), mq.Forcing()), "a bloodmeal"),
    ):
        with pytest.raises(js.InputError, match=message):
            mq.r0(model(*parts))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_scenario_that_is_fitted_away_is_warned_of():
    larvae = mq.BevertonHolt(100, daily_survival=0.9, daily_molt_chance=0.1)
    adults = mq.RossMacdonald(daily_survival=0.9, incubation_days=12)
    parts = mq.Landscape(), larvae, adults, mq.HumanSIS(100), mq.Bloodmeal()
    nets = mq.BedNets(0.5, at=js.days(1), decay=js.years(2))
    model = js.Model(*parts, mq.Equilibrium(prevalence=0.3), nets, step=js.days(1), unit="day")

    def run(change):
        batch.run(model, duration=js.days(2), scenarios={"other": change})

    run({"Equilibrium.prevalence": 0.2})
    run({"BedNets.coverage": 0.8})
    with pytest.warns(UserWarning, match="Equilibrium fits the model again"):
        run({"RossMacdonald.daily_survival": 0.8})
