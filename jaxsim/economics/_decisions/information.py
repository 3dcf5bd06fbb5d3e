"""The value of knowing some parameters, by regression (Strong, Oakley and Brennan 2014)."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_DRAWS_PER_TERM = 10
_KNOTS = (4, 8)


def regret(benefits: Floats) -> Floats:
    """[...] from [draws, strategies, ...]: what choosing anew in each draw would gain."""
    return np.maximum(benefits.max(1).mean(0) - benefits.mean(0).max(0), 0)


def expected_given(parameters: Floats, values: Floats) -> Floats:
    """[draws, columns] the mean of each column, given the [draws, parameters].

    Each column takes the regression with the least Bayesian information criterion, from a constant
    to splines with interactions. So a parameter without effect is given no value by chance.
    """
    draws = len(values)
    best, least = np.zeros_like(values), np.full(values.shape[1], np.inf)
    for terms in _designs(parameters[:, parameters.std(0) > 0]):
        if terms.shape[1] > max(draws / _DRAWS_PER_TERM, 1):
            continue
        coefficients, _, rank, _ = np.linalg.lstsq(terms, values, rcond=1e-10)
        fitted = terms @ coefficients
        error = ((values - fitted) ** 2).mean(0) + 1e-20 * values.var(0) + 1e-300
        criterion = draws * np.log(error) + rank * np.log(draws)
        best, least = np.where(criterion < least, fitted, best), np.minimum(criterion, least)
    return best


def _designs(parameters: Floats) -> Iterator[Floats]:
    """[draws, terms] each."""
    constant = np.ones((len(parameters), 1))
    yield constant
    if not parameters.size:
        return
    scores = (parameters - parameters.mean(0)) / parameters.std(0)
    pairs = [(one * other)[:, None] for one, other in itertools.combinations(scores.T, 2)]
    shapes = [[], [scores**2], *([_natural_spline(own, k) for own in scores.T] for k in _KNOTS)]
    for curved in shapes:
        yield np.hstack([constant, scores, *curved])
        if pairs:
            yield np.hstack([constant, scores, *curved, *pairs])


def _natural_spline(scores: Floats, count: int) -> Floats:
    """The terms beyond the linear one, of a cubic spline that is straight past its end knots."""
    knots = np.unique(np.quantile(scores, np.linspace(0.025, 0.975, count)))
    cubes = np.maximum(scores[:, None] - knots, 0) ** 3
    slopes = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return slopes[:, :-1] - slopes[:, -1:]
