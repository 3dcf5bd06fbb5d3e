"""Seasons from rainfall."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxsim.mosquito import seasons_from_rainfall as seasons
from tests.support import advice_test

ANGLE = 2 * np.pi * np.arange(365) / 365
WAVES = 1 + 0.5 * np.cos(ANGLE - 1) + 0.3 * np.sin(2 * ANGLE)
DAYS = pd.date_range("2021-01-01", "2022-12-31")
DAILY = pd.Series(np.tile(7 * WAVES, 2), DAYS)
MONTHLY = DAILY.resample("MS").sum()
YEAR = MONTHLY[:12].to_numpy()


def test_it_keeps_the_first_waves_and_drops_the_rest():
    np.testing.assert_allclose(seasons(7 * WAVES + np.cos(9 * ANGLE)), WAVES)
    np.testing.assert_allclose(seasons(WAVES, harmonics=1), 1 + 0.5 * np.cos(ANGLE - 1))
    np.testing.assert_allclose(seasons(YEAR), WAVES, atol=0.04)  # a month's mean blurs the waves


def test_every_form_gives_the_same_curve():
    for form in (
        DAILY[::-1],
        DAILY.mask(DAYS.year == 2021),
        DAILY.to_xarray(),
        DAILY.tz_localize("Etc/GMT-3"),
    ):
        np.testing.assert_allclose(seasons(form), WAVES)
    named = pd.Series(YEAR, MONTHLY.index[:12].month_name()).sort_index()
    numbered = pd.Series(YEAR, range(1, 13))[::-1]
    ends = DAILY.resample("ME").sum()
    for form in (MONTHLY, MONTHLY.to_period(), ends, named, numbered, dict(numbered), list(YEAR)):
        np.testing.assert_allclose(seasons(form), seasons(YEAR))


@given(st.lists(st.floats(0, 1e4), min_size=12, max_size=12).filter(lambda rain: sum(rain) > 1))
def test_its_mean_is_1_and_no_day_is_dry(rain):
    curve = seasons(rain)
    assert curve.mean() == pytest.approx(1) and curve.min() > 0.02


def of(rain):
    return seasons(rain)


test_each_message_names_a_remedy_that_works = advice_test(
    [
        (of, {"rain": YEAR[:11]}, "11 values", {"rain": YEAR}),
        (of, {"rain": [-99, *YEAR[1:]]}, "entry 1 is -99", {"rain": YEAR}),
        (of, {"rain": DAILY[:300]}, "day 301", {"rain": DAILY}),
        (of, {"rain": DAILY[::10]}, "neither", {"rain": DAILY[::10].resample("MS").sum()}),
        (of, {"rain": 0 * YEAR}, "never rains", {"rain": YEAR}),
        (of, {"rain": pd.Series(YEAR, range(2001, 2013))}, "labels", {"rain": pd.Series(YEAR)}),
    ],
    [],
)
