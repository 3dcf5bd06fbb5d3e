"""Endemic measles, against its differential equations. The numbers are illustrative."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxsim as js
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from tests.epidemic.running import daily, yearly

pytestmark = pytest.mark.slow
YEAR, LATENT, ILL, TURNOVER, RATE, IMPORTS = 365.25, 8, 5, 0.02, 3.4, 5e-3
FORCING = 0.2
R0 = RATE * ILL / (1 + TURNOVER / YEAR * LATENT) / (1 + TURNOVER / YEAR * ILL)


def seasons(forcing, day):
    return RATE * (1 + forcing * np.cos(2 * np.pi * day / YEAR))


def equations(forcing, imports, state, years):
    """The shares in S, E and I at the end, and the share infected in each year."""

    def slope(day, y):
        (s, e, i, _), turnover = y, TURNOVER / YEAR
        new = s * (seasons(forcing, day) * i + imports / YEAR)
        return [
            turnover * (1 - s) - new,
            new - (1 / LATENT + turnover) * e,
            e / LATENT - (1 / ILL + turnover) * i,
            new,
        ]

    times = np.arange(years + 1) * YEAR
    found = solve_ivp(slope, times[[0, -1]], [*state, 0], "LSODA", times, rtol=1e-8, atol=1e-13).y
    return found[:3, -1], np.diff(found[3])


def town(size, forcing, imports, state, years):
    days = np.arange(1, 366)
    # A table that does not vary would compile apart.
    rate = js.Rate(seasons(max(forcing, 1e-9), days - 0.5), per="day", day_of_year=days)
    model = js.Model(
        ep.SEIR(daily(1 / LATENT), daily(1 / ILL)),
        ep.Transmission(ep.Mixing(rate), ep.Outside(yearly(imports))),
        dm.Fertility(js.Rate([2 * TURNOVER], per="year", age=[0])),
        dm.Mortality(yearly(TURNOVER)),
        step=js.years(1 / 365),
    )
    states = np.searchsorted(np.cumsum(state), np.arange(size) / size, "right")
    people = {"age": np.full(size, 20), "sex": np.arange(size) % 2, "state": states}
    return js.simulate(model, people, js.years(years), report_every=js.years(1 / 73)).series


def test_forcing_gives_the_biennial_cycle():
    state = equations(FORCING, IMPORTS, [1 / R0, 4e-4, 2e-4], 100)[0]
    expected = equations(FORCING, IMPORTS, state, 8)[1]
    series = town(1_000_000, FORCING, IMPORTS, state, 8)
    found = series["infections"].sum("route").values[1:].reshape(8, -1).sum(1) / 1_000_000
    major = expected > expected.mean()
    assert major.tolist() in ([True, False] * 4, [False, True] * 4)
    assert found[major].min() > found[~major].max()
    # In a chain of binomials of this size, that mean has a standard deviation of 0.0017.
    assert found[~major].mean() == pytest.approx(expected[~major].mean(), abs=0.005)
    assert found[major].mean() == pytest.approx(expected[major].mean(), rel=0.1)


def test_without_forcing_susceptibles_average_one_over_r0():
    state = equations(0, 0, [1 / R0, 4e-4, 2e-4], 200)[0]
    series = town(1_000_000, 0, 0, state, 8)
    share = series["prevalence"].sel(state="S") / series["population"]
    assert share.mean() == pytest.approx(1 / R0, rel=0.02)


def test_it_fades_out_in_a_small_town():
    state = equations(FORCING, 0, [1 / R0, 4e-4, 2e-4], 100)[0]
    series = town(20_000, FORCING, 0, np.maximum(state, 3e-4), 8)
    carriers = series["prevalence"].sel(state=["E", "I"]).sum("state")
    assert carriers[0] > 0 == carriers[-1] and series["prevalence"].sel(state="S")[-1] > 20_000 / R0
