"""People as individuals, against the strata that they would make."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim import mosquito as mq
from jaxsim.demography import Fertility, Mortality
from jaxsim.plugins import Count, Regions
from tests.mosquito.making import MOVES, assert_mean, daily, model, ross, run
from tests.support import assert_share

pytestmark = pytest.mark.slow
HOMES = mq.Residency(
    [[8000, 16000], [4000, 12000]], patches=["river", "hill"], groups=["child", "adult"]
)
PEOPLE = {
    "age": np.repeat([2, 2, 30, 30], HOMES.size.values.astype(int)),
    "home": np.repeat(HOMES.patches * 2, HOMES.size.values.astype(int)),
}


def vectors():
    adults = ross(adults=[30_000, 9000], infected=900, infectious=300, dispersal=MOVES)
    return mq.AquaticTrace({"habitat": [3000, 900]}), adults, mq.Bloodmeal()


@pytest.mark.parametrize(
    ("kind", "course", "own"),
    [
        (mq.HumanSIS, {"recovery": daily(0.03)}, {}),
        pytest.param(
            mq.HumanSIR,
            {"recovery": daily(0.2), "infectiousness": 0.9},
            {"immune": True},
            marks=pytest.mark.exhaustive,
        ),
        (mq.HumanSIP, {"recovery": daily(0.03), "treated": 0.3, "waning": daily(0.1)}, {}),
    ],
)
def test_their_mean_is_that_of_the_strata(kind, course, own):
    shared = *vectors(), mq.MassTreatment(0.5, at=js.days(30)), mq.Travel(daily(0.001))
    weights = {
        "biting_weight": {"stratum": [0.3, 0.3, 1, 1]},
        "time_at_risk": HOMES.time_at_risk(MOVES),
    }
    strata = kind(HOMES.size, infected=0.1 * HOMES.size, **weights, **course)
    counted = model(strata, *shared, patches=HOMES.patches, strata=HOMES.strata)
    residents = mq.Individuals(
        time_at_risk=MOVES, biting_by_age={0: 0.3, 15: 1}, prevalence=0.1, **course, **own
    )
    each = model(residents, *shared, patches=HOMES.patches)
    runs = [run(each, 60, PEOPLE, seed=seed, report_every=js.days(20)) for seed in range(16)]
    expected = run(counted, 60, report_every=js.days(20))
    for name in ("humans", "human_infections"):
        by_home = expected[name].values[:, :2] + expected[name].values[:, 2:]
        found = np.array([series[name] for series in runs])
        assert_mean(found[..., : by_home.shape[-1]], by_home)
    assert mq.r0(each, PEOPLE) == pytest.approx(mq.r0(counted), rel=1e-10)


def test_births_and_deaths_keep_the_counts_right():
    size = 3000
    people = {
        "age": np.arange(size) % 40,
        "sex": np.arange(size) // 40 % 2,
        "region": np.arange(size) % 2,
    }
    deaths = Mortality(
        js.Rate([0, 2, 0], per="year", infection=["susceptible", "infected", "protected"])
    )
    residents = mq.Individuals(home="region", biting_by_age={0: 0, 1: 1}, prevalence=0.2)
    parts = deaths, Fertility(js.Rate(2, per="year")), Regions(["hill", "river"]), residents
    made = model(*parts, *vectors(), Count("count", ["region", "infection"]), patches=HOMES.patches)
    result = js.simulate(made, people, js.days(200))
    series, table = result.series, result.people
    np.testing.assert_array_equal(series["humans"], series["count"].sel(region=["river", "hill"]))
    np.testing.assert_array_equal(series["humans"].sum(["stratum", "status"]), series["population"])
    born, dead = table[size:], table[table["death"].notna()]
    assert len(born) > 500 and (born["infection"] == "susceptible").all()  # too young to be bitten
    assert len(dead) > 500 and (dead["infection"] == "infected").all()
    assert (
        born["region"].values == table.set_index("id").loc[born["mother"], "region"].values
    ).all()


def test_columns_scale_them_and_bad_values_stop_the_run():
    traits = ("susceptibility", "infectiousness", "biting_weight")
    columns = [js.Column(name, float, default=1.0, scales=f"humans.{name}") for name in traits]
    parts = (
        mq.Landscape(),
        ross(adults=1e5, infected=1e4, infectious=1e4),
        mq.Individuals(),
        mq.Bloodmeal(),
    )
    made = js.Model(*parts, step=js.days(1), unit="day", columns=columns)
    group = np.arange(40_000) % 4
    people = {
        "infection": group // 3,
        "susceptibility": 1.0 * (group != 0),
        "biting_weight": 1.0 + (group == 2),
    }
    result = js.simulate(made, people | {"infectiousness": np.full(group.size, 0.5)}, js.days(1))
    assert result.series["kappa"][1].item() == pytest.approx(0.15 * 0.5 / 5)
    caught = (result.people["infection"] == "infected").to_numpy()
    assert not caught[group == 0].any()
    for weight in (1, 2):
        assert_share(caught[group == weight], -np.expm1(-0.55 * 2700 * weight / 50_000))
    for name in traits:
        with pytest.raises(js.SimulationError, match="negative"):
            js.simulate(made, people | {name: np.where(group == 1, -1, 1)}, js.days(1))


def test_a_home_outside_the_landscape_is_refused():
    with pytest.raises(js.InputError, match="row 1: home is 2"):
        run(model(mq.Individuals(), patches=2), 1, {"home": [0, 2]})
    with pytest.raises(js.InputError, match="column 'region' are not the landscape's strata"):
        model(mq.Individuals(home="region"), Regions(["a", "b"]), patches=["a", "c"])


def test_a_held_net_scales_the_bites_at_home_and_not_those_of_travel(x64):
    one = np.ones(1)
    bites = mq.Bites(2 * one, one, one, None, (0 * one, 0.1 * one))
    force = bites._force_on(np.zeros(2, np.int32), np.ones(2), np.array([1.9, 0.1]))
    assert np.asarray(force) == pytest.approx([3.9, 0.3])
    assert float(bites._most_on(np.float64(1), 1.9)) == pytest.approx(3.9)
