"""Exact results for epidemics, from their equations."""

from fractions import Fraction
from math import comb

import numpy as np
from scipy import integrate, optimize, stats

from tests.support import UNLIKELY

BETA, GAMMA, SEEDED = 0.4, 0.2, 0.001


def final_sizes(reproduction, seeded=SEEDED):
    """The share ever infected in each stratum, where entry [a, b] of the matrix is the exposure
    that each person in a would get if all of b were infected."""
    matrix, size = np.atleast_2d(reproduction), 1.0
    for _ in range(5000):
        size = 1 - (1 - np.asarray(seeded)) * np.exp(-matrix @ (size * np.ones(len(matrix))))
    return size


def sir_curve(days, beta=lambda day: BETA):
    """[2, days] the shares susceptible and infectious."""

    def change(day, state):
        flow = beta(day) * state[0] * state[1]
        return [-flow, flow - GAMMA * state[1]]

    start = [1 - SEEDED, SEEDED]
    return integrate.solve_ivp(change, (0, days[-1]), start, t_eval=days, rtol=1e-9, atol=1e-12).y


def household_sizes(size, escapes):
    """The chances of 1 to `size` cases from one (Ball 1986), where j people all escape a case
    with the probability `escapes(j)`."""
    others, chances = size - 1, []
    for last in range(size):
        phi = escapes(others - last)
        known = sum(comb(others - k, last - k) * p / phi ** (k + 1) for k, p in enumerate(chances))
        chances.append((comb(others, last) - known) * phi ** (last + 1))
    return np.array(chances, float)


def exponential_escape(j):
    return 1 / (1 + Fraction(j, 2))


def fixed_escape(j):
    return np.exp(-j / 2)


def growth_rate(transform):
    """The root of the Euler-Lotka equation, given its left side."""
    return optimize.brentq(lambda rate: transform(rate) - 1, 1e-4, 5)


def assert_counts(counts, chances):
    counts, chances = np.asarray(counts), np.asarray(chances)
    assert stats.chisquare(counts, chances / chances.sum() * counts.sum()).pvalue > UNLIKELY


def assert_mean(sample, expected, sd=None):
    """Within sampling error, by the known standard deviation if there is one."""
    sample = np.asarray(sample)
    error = (sample.std(ddof=1) if sd is None else sd) / np.sqrt(sample.size)
    freedom = sample.size - 1 if sd is None else np.inf
    assert abs(sample.mean() - expected) < stats.t.isf(UNLIKELY / 2, freedom) * error
