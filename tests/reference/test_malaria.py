"""Falciparum against the mean equations' table, and against malariasimulation.

malariasimulation.csv has the mean and standard deviation of 8 seeds of version 3.0.0, from
benchmarks/malaria_peer.R with the settings of benchmarks/malaria_site.py.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim import mosquito as mq
from tests.benchmarks import malaria_site as site
from tests.reference import malaria_case as case

HERE = Path(__file__).parent
TABLE = dict(
    list(pd.read_csv(HERE / "malaria_equilibria.csv").groupby(["eir_per_year", "treated"]))
)
PEER = pd.read_csv(HERE / "malariasimulation.csv", index_col=[0, 1, 2])["mean"]


@pytest.mark.parametrize(("eir", "treated"), TABLE)
def test_the_steady_state_is_the_tables(eir, treated):
    humans, rate = mq.Falciparum(treated=treated), js.Rate(eir / 365, per="day")
    for row in TABLE[eir, treated].itertuples():
        found = humans.steady_state(rate, ages=[row.from_age, row.to_age]).isel(age=0)
        expected = row.prevalence, row.clinical_per_year, row.severe_per_1000_years / 1000
        assert found.to_dataarray().values == pytest.approx(expected, rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(("eir", "treated"), TABLE)
def test_founders_start_at_the_tables_prevalence(eir, treated):
    """Within 1%, and three standard errors, which come to about as much again."""
    equilibrium = mq.Equilibrium(eir=js.Rate(eir / 365, per="day"))
    model = case.model_of(eir, treated).with_components(equilibrium)
    first = js.simulate(model, 400_000, js.days(1), seed=1).series.isel(time=0)
    for row in TABLE[eir, treated].itertuples():
        own = first.isel(age=slice(*map(case.EDGES.index, (row.from_age, row.to_age)))).sum()
        error = (row.prevalence * (1 - row.prevalence) / own["people"].item()) ** 0.5
        found = own["positive"] / own["people"]
        assert found == pytest.approx(row.prevalence, abs=0.01 * row.prevalence + 3 * error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("eir", "treated"),
    [pytest.param(*key, marks=[pytest.mark.exhaustive] * (key != (20, 0.4))) for key in TABLE],
)
def test_individuals_settle_at_the_table(eir, treated):
    found = pd.DataFrame(case.settled(eir, treated, people=5000)).T
    expected = TABLE[eir, treated]
    np.testing.assert_allclose(found["prevalence"], expected["prevalence"], atol=0.025)
    np.testing.assert_allclose(found["clinical_per_year"], expected["clinical_per_year"], rtol=0.12)
    under_five = (own["severe_per_1000_years"].iloc[0] for own in (found, expected))
    assert next(under_five) == pytest.approx(next(under_five), rel=0.12 + 3 / 200**0.5)


def campaign(name):
    """With both controls, and no coverage for what is not in it, so that all share one step."""
    both = site.SITE | site.CAMPAIGNS["nets"] | site.CAMPAIGNS["chemoprevention"]
    idle = {"nets": "net_coverage", "chemoprevention": "drug_coverage"}
    return both | {setting: 0 for other, setting in idle.items() if other != name}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nets", "chemoprevention"])
def test_a_campaign_agrees_with_malariasimulation(name):
    settings = campaign(name)
    runs = [site.simulated(site.model_of(settings), settings, seed) for seed in (1, 2)]
    peers = PEER[name].unstack().loc[list(site.MEASURES)].to_numpy()
    ours = np.mean([site.measures(run) for run in runs], 0)
    assert not site.misses(ours, peers).any(), ours / peers
    untouched = PEER["none"].unstack().loc[list(site.MEASURES)].to_numpy()
    assert site.misses(ours, untouched)[:2, 1:4].all()  # so the tolerances can tell an effect


@pytest.mark.slow
@pytest.mark.parametrize(
    "eir",
    [pytest.param(eir, marks=[pytest.mark.exhaustive] * (eir != 5)) for eir in (1, 5, 20, 100)],
)
def test_an_equilibrium_with_live_mosquitoes_holds_for_ten_years(eir):
    settings = campaign("none") | {"eir": eir, "years": 10, "people": 50_000}
    found = site.measures(site.simulated(site.model_of(settings), settings, 1))
    np.testing.assert_allclose(found[2], eir, rtol=0.05)
