"""Well-mixed epidemics against the equations of their large-population limit."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim.epidemic import (
    SEIR,
    SIR,
    SIRS,
    ImportedCases,
    InitialCases,
    Mixing,
    Outside,
    Policy,
    Transmission,
)
from tests.epidemic.exact import (
    BETA,
    GAMMA,
    SEEDED,
    assert_mean,
    final_sizes,
    growth_rate,
    sir_curve,
)
from tests.epidemic.running import daily
from tests.support import assert_share

PEOPLE = 1_000_000


def model(disease=None, *more, beta=BETA, step=1.0, seeded=SEEDED):
    parts = (
        disease or SIR(daily(GAMMA)),
        Transmission(Mixing(daily(beta))),
        InitialCases(share=seeded),
    )
    return js.Model(*parts, *more, step=js.days(step), unit="day")


def shares(model, days, seeds, people=PEOPLE):
    """[seeds, days, states]"""
    runs = (
        js.simulate(model, people, js.days(days), seed=s, report_every=js.days(1)) for s in seeds
    )
    return np.stack([run.series["prevalence"].values for run in runs]) / people


def test_the_final_size_is_exact_at_a_one_day_step():
    runs = shares(model(), 200, range(6))
    assert np.all(runs[:, 0] == [1 - SEEDED, SEEDED, 0]) and np.allclose(runs.sum(-1), 1)
    assert final_sizes(BETA / GAMMA) == pytest.approx(0.797154, abs=1e-6)
    assert_mean(1 - runs[:, -1, 0], 0.797154, sd=0.911 / PEOPLE**0.5)


@pytest.mark.slow
def test_the_final_size_is_exact_at_a_step_longer_than_the_illness():
    runs = [js.simulate(model(step=10), PEOPLE, js.days(600), seed=seed) for seed in range(3)]
    sizes = [SEEDED + int(run.series["infections"].sum()) / PEOPLE for run in runs]
    assert_mean(sizes, 0.797154, sd=0.911 / PEOPLE**0.5)


@pytest.mark.slow
def test_growth_and_peak_converge_as_the_step_shrinks():
    def measures(infectious):
        slopes = np.polyfit(range(5, 16), np.log(infectious[..., 5:16].T), 1)[0]
        return slopes, infectious.max(-1), infectious[..., 30]

    exact = measures(sir_curve(np.arange(46))[1])
    assert exact == pytest.approx((0.1939, 0.15392, 0.140122), abs=1e-4)
    found = [measures(shares(model(step=step), 45, range(24))[..., 1]) for step in (1, 0.5, 0.125)]
    for measure, truth in enumerate(exact):
        coarse, finer, _ = (abs(each[measure].mean() - truth) for each in found)
        assert finer < coarse / 2 and coarse < 0.15 * truth
        assert_mean(found[-1][measure], truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "period",
    [
        pytest.param(js.days(5), marks=pytest.mark.exhaustive),
        js.Gamma(3, js.days(5)),
        pytest.param(js.LogNormal(js.days(5), js.days(3)), marks=pytest.mark.exhaustive),
        pytest.param(js.Quantiles([js.days(1), js.days(9)]), marks=pytest.mark.exhaustive),
    ],
    ids=lambda period: type(period).__name__,
)
def test_the_final_size_depends_only_on_the_mean_period(period):
    runs = shares(model(SEIR(js.days(1.3), period)), 250, range(4), 250_000)
    assert_mean(1 - runs[:, -1, 0], 0.797154, sd=0.911 / 500)  # no more variable than exponential


@pytest.mark.slow
def test_a_latent_period_slows_growth_as_euler_and_lotka_say():
    seir = model(SEIR(js.Gamma(2, js.days(3)), daily(GAMMA)), step=0.25, seeded=2e-4)
    runs = shares(seir, 30, range(24))
    # The susceptible share stays above 0.99, and its mean enters the equation.
    left = runs[:, 15:, 0].mean()
    rate = growth_rate(lambda r: left * BETA / (GAMMA + r) / (1 + 1.5 * r) ** 2)
    assert_mean(np.log(runs[:, 30, 2] / runs[:, 15, 2]) / 15, rate)


@pytest.mark.slow
def test_waning_immunity_settles_at_the_endemic_equilibrium():
    runs = shares(model(SIRS(daily(GAMMA), daily(0.05)), step=0.25), 500, range(8), 200_000)
    settled = runs[:, 300:].mean(1)
    assert_mean(settled[:, 0], GAMMA / BETA)
    assert_mean(settled[:, 1], (1 - GAMMA / BETA) * 0.05 / (0.05 + GAMMA))


@pytest.mark.slow
def test_a_policy_cuts_the_step_at_its_dates():
    """Infection from outside has a known hazard, so every date of infection has a known law."""
    parts = SIR(js.days(100)), Transmission(Outside(daily(0.1)))
    pause = Policy("pause", start=js.days(2.25), end=js.Date(103.5), scales={"outside": 0.0})
    surge = Policy("surge", start=js.days(3.25), lasts=js.days(1.5), scales={"outside": 3.0})
    run = js.simulate(
        js.Model(*parts, pause, surge, step=js.days(2), unit="day"), 50_000, js.days(6), start=100
    )
    dates = run.people["state_since"].where(run.people["state"] == "I", np.inf) - 100
    assert not dates.between(2.25, 3.5).any() and run.series["surge"].values.tolist() == [
        0,
        0,
        1,
        0,
    ]
    for day, exposure in {1: 0.1, 2.25: 0.225, 4: 0.375, 4.75: 0.6, 5: 0.625, 6: 0.725}.items():
        assert_share(dates <= day, 1 - np.exp(-exposure))


@pytest.mark.slow
def test_imports_come_at_their_moments_and_the_run_ends_when_idle():
    dated = ImportedCases([3, 0, 5], at=[js.days(0.5), js.days(2), js.days(300.25)], name="dated")
    regular = ImportedCases(2, at=js.days(1), every=js.days(1.5), end=js.days(4))
    run = js.simulate(model(SIR(js.days(2)), dated, regular, beta=0, seeded=0), 12, until="idle")
    recovered = sorted(run.people["state_since"] - 2)
    assert recovered == [0.5] * 3 + [1, 1, 2.5, 2.5, 4, 4] + [300.25] * 3  # only three were left
    assert (run.metadata["ended_by"], run.metadata["end"]) == ("idle", 303)
    assert (run.series["dated"].sum(), run.series["imported_cases"].sum()) == (6, 6)
