"""What a simulation needs and the UN's files lack: yearly death rates, migrants' ages before 2020,
and for some locations a population by age. docs/demography-method.md has each one's error."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from jaxsim.demography.rates._life_table import years_lived
from jaxsim.demography.rates._projection import (
    MIDDLES,
    STEP,
    Reals,
    Vital,
    advanced,
    counts_by_band,
    counts_by_cell,
    stable,
)
from jaxsim.demography.rates._un_tables import (
    AGES,
    DEATH_AGES,
    FIRST_BY_AGE,
    FIRST_PROJECTED,
    FIRST_YEAR,
    YEARS,
    UNTables,
)

_PANDEMIC = (2020, 2021, 2022)
_STEPS_A_DECADE = round(10 / STEP)
_FITTING_TURNS = 3
_PAST_CHILDBEARING = 40  # years
# The most people by whom a decade's pattern is altered, for each net migrant in its years. Without
# a limit, small errors in a large country's deaths would turn into many migrants.
_MOST_ALTERED = 2.0


def yearly_deaths(un: UNTables) -> Reals:
    """[years, sex, DEATH_AGES] rates whose life table gives each year's life expectancy."""
    place = np.clip((YEARS - FIRST_YEAR - 2) / 5, 0, len(un.deaths) - 1)  # among the middles
    before = np.minimum(place.astype(int), len(un.deaths) - 2)
    later, logs = (place - before)[:, None, None], np.log(un.deaths)
    trend = (1 - later) * logs[before] + later * logs[before + 1]
    # How far each age takes part in a year's departure from the trend. Death rates vary less at
    # the oldest ages, and the pandemic largely spared children.
    part = np.tile(np.interp(DEATH_AGES, [60, 100], [1, 0.3]), (YEARS.size, 1, 1))
    part[np.isin(YEARS, _PANDEMIC)] *= np.interp(DEATH_AGES, [10, 25], [0.01, 1])
    low, high = np.full((2, *un.life_expectancy.shape, 1), [[[[-8.0]]], [[[8.0]]]])
    for _ in range(40):
        middle = (low + high) / 2
        rates = np.exp(trend + middle * part)
        too_long = years_lived(rates, DEATH_AGES).sum(axis=-1) > un.life_expectancy
        low = np.where(too_long[..., None], middle, low)
        high = np.where(too_long[..., None], high, middle)
    return rates


def _model_schedule() -> Reals:
    """[sex, AGES] the shares of migrants: a Rogers-Castro curve of childhood and working ages,
    the same for both sexes. Its parameters are illustrative."""
    childhood = 0.02 * np.exp(-0.1 * MIDDLES)
    working = 0.06 * np.exp(-0.1 * (MIDDLES - 20) - np.exp(-0.4 * (MIDDLES - 20)))
    shares = counts_by_band((childhood + working) * (MIDDLES < 85), AGES)
    return np.tile(shares / shares.sum() / 2, (2, 1))


def scheduled_migrants(un: UNTables) -> Reals:
    """[years, sex, AGES] net migrants. From 2020 a year has a fifth of its period's, by the UN's
    ages. What is left of each year's total follows the model schedule."""
    periods = np.minimum((YEARS - FIRST_BY_AGE) // 5, len(un.migrants_by_age) - 1)
    given = np.where(periods[:, None, None] >= 0, un.migrants_by_age[np.maximum(periods, 0)] / 5, 0)
    return given + (un.migrants - given.sum(axis=(1, 2)))[:, None, None] * _model_schedule()


def projected(people: Reals, vital: Vital, migrants: Reals, first: int, steps: int) -> Reals:
    """[steps + 1, sex, cells] from so many steps after 1950 began. The last year's rates hold."""
    path = [people]
    for step in range(first, first + steps):
        year = min(int(step * STEP), len(migrants) - 1)
        path.append(advanced(path[-1], vital.at(year), migrants[year]))
    return np.array(path)


def fitted_migrants(migrants: Reals, vital: Vital, pyramids: Reals) -> Reals:
    """Migrants with the same yearly totals, whose ages and sexes before 2020 bring a projection
    nearer to the UN's [tenth years, sex, AGES] populations. This is the residual method."""
    migrants, people = migrants.copy(), first_people(pyramids[0], vital)
    for decade in range((FIRST_BY_AGE - FIRST_YEAR) // 10):
        years = slice(10 * decade, 10 * decade + 10)
        scheduled, change = migrants[years].copy(), np.zeros_like(migrants[years])
        most = _MOST_ALTERED * np.abs(scheduled).sum()
        for turn in range(_FITTING_TURNS + 1):
            migrants[years] = scheduled + change
            span = 1 + decade * _STEPS_A_DECADE, _STEPS_A_DECADE  # from 1 July to 1 July
            end = projected(people, vital, counts_by_cell(migrants, AGES), *span)[-1]
            if turn < _FITTING_TURNS:
                change += _along_cohorts(pyramids[decade + 1] - counts_by_band(end, AGES), end)
                change *= min(most / max(np.abs(change).sum(), 1e-9), 1)
        people = end
    return migrants


def _along_cohorts(lacking: Reals, people: Reals) -> Reals:
    """[10 years, sex, AGES] the moves that make up the [sex, AGES] people lacking at a decade's
    end, spread over the years in which each cohort was alive. Each year's add up to 0."""
    by_cell = counts_by_cell(lacking, AGES) / np.clip(MIDDLES, 1, 10)
    younger = [round((10 - year) / STEP) for year in range(10)]
    moves = np.array([np.pad(by_cell[:, cells:], ((0, 0), (0, cells))) for cells in younger])
    # What the UN's totals leave no room for is taken from older people, who do not hand it on.
    older = people * (MIDDLES > _PAST_CHILDBEARING)
    moves -= moves.sum(axis=(1, 2), keepdims=True) * older / older.sum()
    return counts_by_band(moves, AGES)


def usual_rates(vital: Vital) -> Vital:
    """The median rates of 1950 to 1954, which a war in one or two of those years does not upset."""
    return Vital(*(np.median(field[:5], axis=0) for field in vital))


def first_people(pyramid: Reals, vital: Vital) -> Reals:
    """[sex, cells] from the [sex, AGES] people on 1 July 1950."""
    return counts_by_cell(pyramid, AGES, stable(usual_rates(vital)))


def reconstructed_pyramids(un: UNTables, vital: Vital, migrants: Reals) -> Reals:
    """[tenth years, sex, AGES] people on 1 July, for a location whose own are not at hand: a stable
    population in 1950, of the size that leads to the UN's total at the end of 2024."""
    shares, flows = stable(usual_rates(vital)), counts_by_cell(migrants, AGES)
    steps = round((FIRST_PROJECTED + 1 - FIRST_YEAR) / STEP) - 1

    def surplus(log_size: float) -> float:
        end = projected(shares * np.exp(log_size), vital, flows, 1, steps)[-1]
        return float(end.sum() / un.totals[0] - 1)

    least, most = np.log(un.totals[0] * np.array([1e-2, 1e3]))
    size = np.exp(least if surplus(least) > 0 else brentq(surplus, least, most, xtol=1e-5))
    path = projected(shares * size, vital, flows, 1, _STEPS_A_DECADE * (YEARS.size // 10))
    return counts_by_band(path[::_STEPS_A_DECADE], AGES)
