"""An epidemic's diseases, carried by mosquitoes, against Ross and Macdonald and the SIS strata."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim import days
from jaxsim import epidemic as ep
from jaxsim import mosquito as mq
from tests.mosquito.making import MOVES, daily, model, ross, run
from tests.support import advice_test

HOMES = {"home": {0: 10_000, 1: 10_000}}
RECOVERY = 1 / 50


def sis(name="state", *routes, chance=0.55):
    cure = ep.Transition("I", "S", daily(RECOVERY))
    disease = ep.Disease(cure, infection={"S": "I"}, infectious="I", name=name)
    return disease, ep.Transmission(ep.ByVectors(chance, 0.15), *routes, disease=name)


def river(*parts):
    adults = ross(adults=[30_000, 6000], dispersal=MOVES)
    return model(
        mq.AquaticTrace({"habitat": [3000, 600]}), adults, mq.Bloodmeal(), *parts, patches=2
    )


def hosts():
    return mq.DiseaseHosts(time_at_risk=MOVES, biting_weight={"home": {0: 1, 1: 2}})


def strata(chance=0.55, *parts):
    """A day's chance of recovery is the rate, so that an infection lasts as long."""
    recovery, weight = js.Probability(RECOVERY, per="day"), {"stratum": [1, 2]}
    shared = {"time_at_risk": MOVES, "biting_weight": weight, "infection_chance": chance}
    return river(mq.HumanSIS(10_000, infected=3000, recovery=recovery, **shared), *parts)


def test_r0_is_ross_and_macdonalds():
    m, a, b, c, p, n = 3, 0.3 * 0.9, 0.55, 0.15, 0.9, 5
    village = mq.AquaticTrace(1), ross(adults=m * 1000), mq.Bloodmeal()
    # A mosquito first bites n + 1 days after its meal, and then on each day that it lives.
    expected = m * a**2 * b * c * p ** (n + 1) / (1 - p) / RECOVERY
    one = model(*village, mq.DiseaseHosts(), *sis())
    assert ep.r0(one, 1000) == pytest.approx(expected, rel=1e-6)
    assert ep.rate_for_r0(one, 2, 1000) == pytest.approx(b * 2 / expected, rel=1e-6)
    both = model(*village, mq.DiseaseHosts(), *sis("state", ep.Mixing(daily(0.01))))
    assert ep.r0(both, 1000) == pytest.approx(expected + 0.5, rel=1e-6)
    # Half are bitten three times as much: 1 plus the squared coefficient of variation.
    uneven = model(*village, mq.DiseaseHosts(biting_weight={"age": {0: 1, 15: 3}}), *sis())
    assert ep.r0(uneven, {"age": {0: 500, 15: 500}}) == pytest.approx(1.25 * expected, rel=1e-6)


def test_r0_with_patches_and_nets_is_that_of_the_strata():
    nets = mq.BedNets({"stratum": [0.3, 0]})
    found = ep.r0(river(hosts(), *sis(), nets), HOMES)
    assert found == pytest.approx(mq.r0(strata(0.55, nets)), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("chances", [{"a": 0.55}, {"a": 0.55, "b": 0.4}], ids=["one", "two"])
def test_each_disease_settles_at_the_prevalence_of_the_strata(chances):
    parts = [part for name, chance in chances.items() for part in sis(name, chance=chance)]
    parts += [ep.InitialCases(6000, disease=name) for name in chances]
    parts += [
        js.Split(f"{name}_prevalence", {"home": [0, 1]}, name=f"{name}_homes") for name in chances
    ]
    series = run(river(hosts(), *parts), 1500, {"home": np.arange(20_000) % 2}, seed=1)
    for name, chance in chances.items():
        found = series[f"{name}_homes"].sel({name: "I"})[500:].mean("time") / 10_000
        expected = run(strata(chance), 1500).isel(time=-1)
        np.testing.assert_allclose(found, expected["human_prevalence"], atol=0.012)
        eir = series[f"{name}_eir" if len(chances) > 1 else "eir"][500:].mean("time")
        np.testing.assert_allclose(eir, expected["eir"], rtol=0.03)


@pytest.mark.slow
def test_vaccines_policies_and_the_log_serve_the_route():
    parts = (
        ep.InitialCases(6000),
        ep.Vaccination(1.0, among={"home": 0}),
        ep.Policy("repellent", start=days(40), lasts=days(10), scales={"vectors": 0}),
        ep.InfectionLog(),
        js.Split("infections", {"home": [0, 1]}),
    )
    result = js.simulate(river(hosts(), *sis(), *parts), {"home": np.arange(20_000) % 2}, days(60))
    new = result.series["infections_by_home"].sum("route").values
    assert not new[:, 0].any() and not new[41:51].any() and new[[40, 51], 1].all()
    assert len(result.table("infection_log")) == 6000 + new.sum()


def among(parts):
    return river(*parts)


def r0(population):
    return ep.r0(model(ross(adults=9), mq.Bloodmeal(), mq.DiseaseHosts(), *sis()), population)


WHOLE = {"parts": [hosts(), *sis()]}
test_each_message_names_a_remedy_that_works = advice_test(
    [
        (among, {"parts": [mq.Individuals(), *sis()]}, "DiseaseHosts", WHOLE),
        (among, {"parts": [hosts()]}, "no disease is carried", WHOLE),
        (among, {"parts": [hosts(), *sis(), mq.Travel()]}, "Outside", WHOLE),
        (among, {"parts": [hosts(), *sis(), mq.Equilibrium(prevalence=0.1)]}, "settle", WHOLE),
        (r0, {"population": None}, "how many people", {"population": 100}),
    ],
    [],
)
