"""Waiting times against SciPy's distributions, by inverting the same exposures."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxsim import Exponential, Gamma, Gompertz, InputError, Probability, Rate, Weibull, days
from jaxsim.core._rates.piecewise import Curves

EXPOSURES = np.geomspace(1e-9, 35, 200)


@jax.jit
def event_at(hazard, *arguments):
    return hazard.event_at(*arguments)


@pytest.mark.parametrize(
    ("hazard", "law"),
    [
        (Exponential(Rate(0.2, per="day")), stats.expon(scale=5)),
        (Exponential(Probability(0.5, per="week")), stats.expon(scale=7 / np.log(2))),
        (Weibull(0.6, days(9)), stats.weibull_min(0.6, scale=9)),
        (Weibull(4, days(9)), stats.weibull_min(4, scale=9)),
        (Gompertz(Rate(0.007, per="week"), 0.7), stats.gompertz(0.01, scale=10)),
        (Gompertz(Rate(0.1, per="day"), 0), stats.expon(scale=10)),
        *((Gamma(k, days(6)), stats.gamma(k, scale=6 / k)) for k in (0.05, 0.5, 1, 3.5, 40, 1000)),
    ],
)
@pytest.mark.parametrize("survived", [1, 0.7, 1e-6])
def test_the_integrated_hazard_at_the_event_is_the_exposure(x64, hazard, law, survived):
    clock = np.full(EXPOSURES.size, law.isf(survived))
    times = np.asarray(event_at(hazard, clock, EXPOSURES))
    np.testing.assert_allclose(
        law.logsf(clock) - law.logsf(times), EXPOSURES, rtol=1e-6, atol=1e-10
    )


def test_gamma_far_in_its_tail_has_the_exponential_hazard(x64):
    clock = np.full(EXPOSURES.size, 5000.0)
    times = np.asarray(event_at(Gamma(2, days(2)), clock, EXPOSURES))
    gained = times - clock - np.log((1 + times) / (1 + clock))  # survival is (1 + t) exp(-t)
    np.testing.assert_allclose(gained, EXPOSURES, rtol=1e-6, atol=1e-9)


def test_a_fading_or_zero_hazard_spares_some_for_ever(x64):
    start = np.zeros(EXPOSURES.size)
    times = event_at(Gompertz(Rate(0.1, per="day"), -0.05), start, EXPOSURES)
    np.testing.assert_array_equal(np.isinf(times), EXPOSURES > 2)
    assert np.isinf(event_at(Exponential(Rate(0, per="day")), start, EXPOSURES)).all()


@given(
    rates=st.lists(st.sampled_from([0.0, 0.001, 0.3, 7.0, np.inf]), min_size=5, max_size=5),
    widths=st.sampled_from([[2.0] * 4, [0.5, 3.0, 1.0, 10.0]]),
    clock=st.floats(0, 20).map(lambda x: round(x, 3)),
    exposure=st.floats(1e-3, 30).map(lambda x: x * np.pi / 3),
)
def test_piecewise_hazards_match_a_walk_through_the_bands(rates, widths, clock, exposure):
    edges = np.cumsum([0.0, *widths])
    expected, left = np.inf, exposure
    for low, high, rate in zip(edges, [*edges[1:], np.inf], rates, strict=True):
        start = max(low, clock)
        if high > clock and rate > 0:
            if left / rate < high - start:
                expected = start + left / rate
                break
            left -= rate * (high - start)
    with jax.enable_x64(True):
        found = event_at(
            Curves(edges, np.array([rates])), 0, np.array([clock]), np.array([exposure])
        )
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Exponential(0.1), "rates or probabilities"),
        (lambda: Exponential(Rate([1, 2], per="day", age=[0, 1])), "takes one value"),
        (lambda: Weibull(2, 10), "no unit"),
        (lambda: Weibull(0, days(1)), "not above zero"),
        (lambda: Gamma(float("nan"), days(1)), "not a finite number"),
        (lambda: Gompertz(Probability(0.1, per="year"), 0.1), "not a rate"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
