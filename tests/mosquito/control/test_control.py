"""Vector control, exposure and treatment, against published figures and closed forms."""

import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import mosquito as mq
from tests.mosquito.making import VISITS, behaviour, daily, larvae, model, ross, run

G = 0.1


def controlled(*controls, days=1, adults=None, **axes):
    adults = adults or ross(daily_survival=np.exp(-G), adults=900, infected=90, infectious=90)
    return run(
        model(adults, mq.HumanSIS(1000, infected=300), mq.Bloodmeal(), *controls, **axes), days
    )


def behaviour_of(series):
    """[days, 3] the feeding rate, human fraction and death rate."""
    parts = series["feeding_rate"], series["human_fraction"], -np.log(series["adult_survival"][1:])
    return np.column_stack([part[-len(parts[2]) :, 0] for part in parts])


def cycle(fed, repelled, f=0.3, q=0.9):
    w, z, search, rest = 1 - q + q * fed, q * repelled, 0.68 / 3 / f, 2.32 / 3 / f
    rate, first = 1 / (search / (1 - z) + rest), np.exp(-G * search)
    return np.transpose(
        [rate, q * fed / w, -rate * np.log(first * np.exp(-G * rest) * w / (1 - z * first))]
    )


def test_nets_give_ramp_dts_figures():
    found = behaviour_of(controlled(mq.BedNets(0.8)))[0]
    np.testing.assert_allclose(
        found, [0.2601599554, 0.6684350133, 0.2767602974], rtol=0, atol=5e-11
    )


def test_nets_age_are_dropped_and_are_renewed():
    rounds = {"at": js.days(3), "every": js.days(10), "end": js.days(15)}
    fading = {"decay": js.days(8), "retention": js.days(20), "repelled_when_old": 0.2}
    found = behaviour_of(controlled(mq.BedNets(0.8, **rounds, **fading), days=30))
    age = np.r_[0:10, 0:17]
    used, left = 0.8 * np.exp(-age / 20), np.exp(-age / 8)
    repelled = 0.2 + 0.36 * left
    np.testing.assert_allclose(found[:3], [[0.3, 0.9, G]] * 3, rtol=1e-13)
    np.testing.assert_allclose(
        found[3:], cycle(1 - used * (repelled + 0.41 * left), used * repelled), rtol=1e-12
    )


def test_spraying_combines_with_nets_over_the_four_kinds_of_people():
    fed = repelled = 0
    for netted, r, u in ((0.6, 0.56, 0.03), (0.4, 0, 1)):
        for sprayed, r_s, u_s in ((0.7, 0.2, 0.5), (0.3, 0, 1)):
            fed += netted * sprayed * (1 - 0.9 + (1 - r_s) * u_s * (0.85 * u + 0.9 - 0.85))
            repelled += netted * sprayed * (0.85 * (1 - r_s) * r + 0.9 * r_s)
    spray = mq.IndoorSpraying(0.7, repelled=0.2, killed=0.5)
    nets = mq.BedNets(0.2, in_bed=0.85), mq.BedNets({"stratum": [0.4]}, in_bed=0.85, name="more")
    np.testing.assert_allclose(
        behaviour_of(controlled(spray, *nets))[0], cycle(fed, repelled), rtol=1e-12
    )
    found = behaviour_of(controlled(mq.SprayContact(0.4)))[0]
    np.testing.assert_allclose(found, [0.3, 0.9, G + 0.3 * 0.9 * 0.4], rtol=1e-13)


def test_contradictory_controls_are_refused():
    with pytest.raises(js.InputError, match=r"BedNets\(in_bed=\).*0\.85"):
        controlled(mq.BedNets(0.5), mq.IndoorSpraying(0.5, killed=0.5))
    with pytest.raises(js.InputError, match="add up to more than 1"):
        controlled(mq.BedNets(0.5, repelled=0.7))
    with pytest.raises(js.SimulationError, match="coverages add up"):
        controlled(mq.BedNets(0.6), mq.BedNets(0.6, name="more"))
    with pytest.raises(js.InputError, match="no adults model of the species 'funestus'"):
        controlled(mq.BedNets(0.5, species="funestus"))


@pytest.mark.parametrize("kind", [ross, behaviour])
def test_bites_given_are_bites_received(kind):
    start = {"infected": 40} | ({"adults": 900, "infectious": 40} if kind is ross else {})
    size, weight, guests = np.array([500, 300, 80]), np.array([1, 0.5, 2]), np.array([0, 150])
    humans = mq.HumanSIS(size, infected=50, biting_weight={"stratum": weight}, time_at_risk=VISITS)
    others = mq.VisitorTrace({"patch": guests}, 0.1), mq.OtherHostTrace(300), mq.Bloodmeal()
    nets = mq.BedNets({"stratum": [0.9, 0, 0.5]}, at=js.days(5))
    series = run(model(kind(**start), humans, nets, *others, patches=2, strata=3), 10)
    exposed = np.where(np.arange(10)[:, None] < 5, 1, 1 - 0.97 * np.array([0.9, 0, 0.5]))
    present = (size * weight * exposed) @ VISITS
    given = (series["feeding_rate"] * series["human_fraction"]).values[1:] * series[
        "infectious_adults"
    ].values[:-1, :2]
    np.testing.assert_allclose(
        series["eir"].values[1:] @ size, (given * present / (present + guests)).sum(1), rtol=1e-13
    )
    # A net's users get fewer of the bites, and the others more.
    expected = weight * exposed * ((given / (present + guests)) @ np.transpose(VISITS))
    np.testing.assert_allclose(series["eir"][1:], expected, rtol=1e-13)


def test_nets_kill_and_delay_behavioural_adults():
    series = controlled(mq.BedNets(0.8), adults=behaviour(uninfected=[1000, 0]))
    tries, lives = 0.35, 0.9 * np.exp(-0.35 * 0.8 * 0.41)
    feeds = -np.expm1(-tries * (1 - 0.8 * 0.97))
    np.testing.assert_allclose(
        series["adults"][1], [1000 * lives * (1 - feeds), 1000 * lives * feeds]
    )


def test_larval_control_scales_capacity_for_its_species():
    def species(name, capacity):
        return larvae(capacity, species=name), ross(adults=500, species=name)

    control = mq.LarvalControl({"from_day": {1: 1, 11: 0.25}}, species="a")
    halved = {"from_day": {1: 1000, 11: 250}}
    series = run(
        model(*species("a", 1000), *species("b", halved), *species("c", 1000), control), 30
    )
    np.testing.assert_allclose(series["a_adults"], series["b_adults"], rtol=1e-13)
    assert (series["a_adults"][:11] == series["c_adults"][:11]).all()
    assert (series["a_adults"][11:] < series["c_adults"][11:]).all()


def test_two_species_of_half_the_size_are_as_one():
    def species(name, part):
        adults = ross(adults=900 * part, infected=90 * part, species=name)
        return larvae(1000 * part, species=name), adults

    shared = mq.HumanSIS(1000, infected=100), mq.Bloodmeal(), mq.BedNets(0.2)
    one, two = (
        model(*species(None, 1), *shared),
        model(*species("a", 0.25), *species("b", 0.75), *shared),
    )
    whole, split = run(one, 100), run(two, 100)
    xr.testing.assert_allclose(whole[["eir", "humans"]], split[["eir", "humans"]], rtol=1e-12)
    np.testing.assert_allclose(split["a_eir"], 0.25 * whole["eir"], rtol=1e-12)
    assert mq.r0(two) == pytest.approx(mq.r0(one), rel=1e-12)


def test_uneven_exposure_and_travel():
    travel = mq.Travel(daily(0.01), time_away=0.1, eir_away=daily(3))
    uneven = mq.UnevenExposure({"stratum": [0.5, 1e12]})
    series = run(model(mq.HumanSIS(1), mq.Forcing(eir=daily(2)), travel, uneven, strata=2), 1)
    force = 0.01 + np.array([0.5 * np.log((1 + 1.1 / 0.5) * (1 + 0.165 / 0.5)), 1.1 + 0.165])
    np.testing.assert_allclose(series["human_incidence"][1], -np.expm1(-force), rtol=1e-11)


@pytest.mark.parametrize(
    ("humans", "expected"),
    [
        (mq.HumanSIS(100, infected=50, recovery=daily(0)), [85, 15]),
        (mq.HumanSIR(100, infected=50, recovery=daily(0)), [50, 15, 35]),
        (mq.HumanSIP(100, infected=50, recovery=daily(0), waning=daily(0)), [15, 15, 70]),
        (mq.HumanMOI(carrying=[[50, 20, 30]], recovery=daily(0)), [85, 15]),
    ],
)
def test_mass_treatment(humans, expected):
    rounds = (
        mq.MassTreatment(0.8, efficacy=0.5, at=js.days(2.5)),
        mq.MassTreatment(0.5, at=js.Date(2), name="more"),
    )
    counts = run(model(humans, *rounds), 5)["humans"].values[:, 0]
    np.testing.assert_allclose(counts, [counts[0]] * 3 + [expected] * 3)
