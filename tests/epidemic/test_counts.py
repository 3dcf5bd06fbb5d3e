"""One model as people and as counts; R0; and travel between places."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import calibration as cal
import jaxsim as js
from jaxsim import InputError, batch, days, plugins
from jaxsim import epidemic as ep
from tests.epidemic.running import daily

CONTACTS, SIZES = np.array([[8, 5, 1], [2, 8, 1], [1, 3, 2]]), np.array([5000, 11_250, 3750])
BY_AGE = {"age": dict(zip(["0-19", "20-64", "65+"], SIZES.tolist(), strict=True))}
PEOPLE = {"age": np.linspace(0, 80, 20_000, endpoint=False)}
COUNTS = ep.Compartments(population=BY_AGE)
DISEASE = ep.Disease(
    ep.Transition("E", "I", js.Gamma(2, days(3))),
    ep.Transition("I", {"dead": js.Lookup(age={0: 0.001, 65: 0.1}), "R": "rest"}, daily(0.2)),
    ep.Transition("A", "R", js.Rate([0.4, 0.2], per="day", age=[0, 65])),
    infection={"S": {"E": 0.7, "A": "rest"}},
    infectious={"I": 1, "A": 0.5},
)
SIR, MIXING = ep.SIR(daily(0.2)), ep.Transmission(ep.Mixing(daily(0.5)))
TOWNS = pd.DataFrame({"region": list("abc"), "population": [1e4, 2e4, 4e4], "x": [0, 1, 3], "y": 0})


def model(*parts, step=1.0):
    return js.Model(*parts, step=days(step), unit="day")


def country(chance=0.05, cases=200, factor=0.5):
    waits = {"after": daily(0.02), "delay": daily(0.1), "lasts": daily(0.01)}
    return (
        plugins.AgeGroups([0, 20, 65]),
        DISEASE,
        ep.Transmission(ep.ContactMatrix(CONTACTS, per="day", chance=chance)),
        ep.InitialCases(cases),
        ep.Policy("closed", start=days(15.5), lasts=days(20), scales={"contacts": factor}),
        ep.Vaccination(0.8, among={"age": "20+"}, coverage=0.7, takes=0.9, start=days(10), **waits),
        js.Split("infections", by="age_group"),
        js.Split("prevalence", by={"age": [0, 65]}),
    )


def assert_agree(parts, population, people, names):
    """At each report, within 4.5 standard errors; and 0.2% of the largest, for the step."""
    length = {"duration": days(120), "report_every": days(20)}
    counts = js.simulate(model(*parts, ep.Compartments(population=population)), 0, **length).series
    runs = batch.run(model(*parts, step=0.25), people, seeds="1-24", **length).series
    for name in names:
        error = 4.5 * runs[name].std("seed", ddof=1) / 24**0.5 + 0.002 * counts[name].max() + 0.5
        assert (abs(runs[name].mean("seed") - counts[name]) <= error).all(), name


@pytest.mark.slow
def test_people_and_counts_agree_by_age_with_a_policy_and_a_vaccine():
    names = ["prevalence_by_age", "infections_by_age_group", "entries", "disease_deaths"]
    assert_agree(country(), BY_AGE, PEOPLE, [*names, "vaccination_given", "vaccination_status"])


@pytest.mark.slow
def test_they_agree_by_region_with_campaigns():
    sizes = TOWNS.set_index("region")["population"] / 5
    rounds = {"at": [days(5), days(15)], "acceptance": "episode"}
    parts = (
        SIR,
        plugins.Regions(list("abc")),
        ep.Transmission(ep.InRegions(daily(0.4), travel=ep.Gravity(TOWNS, 0.1))),
        ep.InitialCases(100, among={"region": "a"}),
        ep.Vaccination(0.6, coverage={"region": {"a": 0.1, "b": 0.2, "c": 0.3}}, **rounds),
        js.Split("infections", by="region"),
    )
    people = {"region": sizes.index.repeat(sizes.astype(int))}
    assert_agree(parts, sizes, people, ["infections_by_region", "vaccination_given"])


def test_counts_give_the_final_size_and_follow_a_threshold():
    brake = ep.Policy(
        "brake", start=js.Threshold("prevalence", state="I", at_least=2000), scales={"mixing": 0}
    )

    def outbreak(*more):
        parts = SIR, MIXING, ep.InitialCases(12.5), ep.Compartments(population=10_000)
        return js.simulate(model(*parts, *more), 0, days(300)).series["prevalence"]

    left = optimize.brentq(lambda s: s - 0.99875 * np.exp(-2.5 * (1 - s)), 0, 0.9)
    assert outbreak().sel(state="S")[-1] == pytest.approx(10_000 * left, rel=1e-5)
    ill = outbreak(brake).sel(state="I").values
    assert ill[ill.argmax() - 1] < 2000 <= ill.max() and ill[ill.argmax() + 5] == pytest.approx(
        ill.max() / np.e
    )


@pytest.mark.slow
def test_first_cases_a_chance_and_a_policy_are_fitted_by_their_gradient():
    seen = js.simulate(model(*country(), COUNTS), 0, days(60)).series["infections_by_age_group"]
    bounds = {"chance": (0.02, 0.08), "InitialCases.cases": (10, 1000), "scales.contacts": (0.1, 1)}
    problem = cal.Problem(
        model(*country(0.04, 100, 0.7), COUNTS),
        [cal.Parameter(path, *own) for path, own in bounds.items()],
        cal.Target("infections_by_age_group", seen[1:]),
        duration=days(60),
    )
    fit = cal.fit(problem, method="lbfgs")
    assert [float(fit.values[path]) for path in bounds] == pytest.approx([0.05, 200, 0.5], rel=1e-3)


def test_r0_is_the_largest_eigenvalue_and_its_rate_is_found():
    exerted = 0.7 * 5 + 0.3 * 0.5 / np.array([0.4, 0.4, 0.2])
    expected = max(np.linalg.eigvals(0.05 * SIZES[:, None] * CONTACTS * exerted / SIZES).real)
    assert ep.r0(model(*country()), BY_AGE) == pytest.approx(expected, rel=1e-6)
    assert ep.rate_for_r0(model(*country(), COUNTS), 3) == pytest.approx(0.05 * 3 / expected)


def test_r0_of_competing_exits_seasons_and_several_routes():
    exits = ep.Transition("I", "R", js.Gamma(3, days(6))), ep.Transition("I", "dead", daily(0.1))
    disease = ep.Disease(*exits, infection={"S": "I"}, infectious="I")
    season = ep.Mixing(js.Rate([0.6, 0.2], per="day", day_of_year=[1, 74]), name="school")
    town = model(disease, ep.Transmission(ep.Mixing(daily(0.1)), season))
    ill = (1 - 1.2**-3) / 0.1  # the mean of the earlier exit, by the gamma's Laplace transform
    assert ep.r0(town, start="2021-06-01") == pytest.approx(0.3 * ill, rel=1e-5)
    rate = ep.rate_for_r0(town, 0.66 * ill, route="school", start="2021-01-01", over=days(365))
    assert rate.cell_values == pytest.approx([1.2, 0.4], rel=1e-4)


def test_r0_of_plain_compartments():
    flu = ep.Compartments(
        ep.SEIR(daily(1), daily(0.25)), js.Rate(3.5, per="week"), {"S": 9, "I": 1}
    )
    assert ep.r0(model(flu)) == pytest.approx(2)
    assert repr(ep.rate_for_r0(model(flu), 4)) == "Rate(7, per='week')"


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (ep.Vaccination(1, among={"age": "50+"}), "at the age of 50"),
        (ep.Vaccination(1, delay=days(14)), "Give one Rate"),
        (ep.Vaccination(1, coverage={"year": {0: 0.1, 1: 0.9}}), "acceptance='episode'"),
        (ep.Vaccination(1, coverage={"age": {0: 0.1, 65: 0.9}}), "acceptance='episode'"),
        (ep.Testing(daily(0.1)), "needs single people"),
        (ep.InfectionLog(), "needs single people"),
    ],
)
def test_what_counts_cannot_follow_is_refused(part, message):
    with pytest.raises(InputError, match=message):
        model(SIR, MIXING, part, COUNTS)


def test_gravity_and_radiation_have_their_formulas(tmp_path):
    gravity = ep.Gravity(TOWNS, 0.2, size_power=0.5, distance_power=1).shares.loc["b"]
    assert gravity.tolist() == pytest.approx([0.1, 0.8, 0.1])
    TOWNS.to_csv(tmp_path / "towns.csv", sep=";", decimal=",", index=False)
    pulls = np.array([2 / (1 * 3), 4 / (3 * 7)])
    radiation = ep.Radiation(tmp_path / "towns.csv", 1).shares.loc["a"]
    assert radiation.tolist() == pytest.approx([0, *pulls / pulls.sum()])
    globe = TOWNS[["region", "population"]].assign(latitude=[0, 0, 60], longitude=[175, -155, 175])
    assert ep.Gravity(globe, 1).shares.loc["a"].tolist() == pytest.approx([0, 2 / 3, 1 / 3])


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=2, unique=True), st.randoms()
)
def test_travel_does_not_depend_on_the_order_of_places(points, random):
    places = pd.DataFrame(points, columns=["x", "y"]).assign(
        region=lambda own: own.index.astype(str)
    )
    places["population"] = [random.randint(1, 9) for _ in points]
    for kind in (ep.Gravity, ep.Radiation):
        shares, reverse = kind(places, 0.3).shares, kind(places[::-1], 0.3).shares
        assert np.allclose(shares.sum(axis=1), 1) and np.allclose(
            shares, reverse.values[::-1, ::-1]
        )


def test_a_population_that_would_be_misread_is_refused():
    by_age = model(ep.SIR(js.Rate([0.4, 0.2], per="day", age=[0, 30])), MIXING)
    with pytest.raises(InputError, match="at the age of 30"):
        ep.r0(by_age, BY_AGE)
    with pytest.raises(InputError, match="seems to list people"):
        ep.r0(by_age, pd.DataFrame(PEOPLE).assign(home=1))
    fading = ep.Transmission(ep.Mixing(daily(1)), infectiousness={"duration": {0: 1, 0.01: 0.5}})
    with pytest.raises(InputError, match="by `duration`"):
        ep.r0(model(SIR, fading))
    with pytest.raises(InputError, match="take no part"):
        js.simulate(model(SIR, MIXING, COUNTS), 300, days(1))
