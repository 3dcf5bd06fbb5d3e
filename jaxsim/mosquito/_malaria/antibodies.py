"""The efficacy of the licensed vaccines, as their antibodies wane."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.kit.arrays import take
from jaxsim.kit.time import YEAR

Normal = tuple[float, float]  # a mean and a standard deviation
_LONGEST, _POINTS = 40 * YEAR, 513  # a curve's days are even in their square root


class Antibodies(NamedTuple):
    """A titre that has a short-lived and a long-lived part, and the efficacy that it gives.

    Attributes:
        most, shape, half: the efficacy's limit, its Hill exponent, and the titre for half of it.
        peaks, short_shares: after the course and after a booster: the logarithm of the titre, and
            the logit of its short-lived share.
        half_lives: the logarithms of the two parts', in days.
    """

    most: float
    shape: float
    half: float
    peaks: tuple[Normal, Normal]
    short_shares: tuple[Normal, Normal]
    half_lives: tuple[Normal, Normal]


# As malariasimulation 3.0.0 has them, from White et al. (2015) and from Schmit, Topazian et al.
PUBLISHED = {
    "RTS,S": Antibodies(
        0.93, 0.74, 99.4,
        peaks=((6.37008, 0.35), (5.56277, 0.35)),
        short_shares=((2.37832, 1.00813), (1.03431, 1.02735)),
        half_lives=((3.74502, 0.341185), (6.30365, 0.396515)),
    ),
    "R21": Antibodies(
        0.87, 0.91, 471.0,
        peaks=((9.3199677, 0.8387902), (9.2372858, 0.7188541)),
        short_shares=((0.8071676, 0.6010363), (0.07140337, 0.54175154)),
        half_lives=((3.7996007, 0.1618982), (6.28202, 0.4549185)),
    ),
}  # fmt: skip


@functools.cache
def mean_efficacy(vaccine: str) -> NDArray[np.float64]:
    """[course or booster, points] against infection, over the spread between people."""
    own, (scores, weights) = PUBLISHED[vaccine], np.polynomial.hermite_e.hermegauss(5)
    grid = [axis.ravel() for axis in np.meshgrid(*[scores] * 4)]
    chances = np.prod(np.meshgrid(*[weights / weights.sum()] * 4), 0).ravel()
    days, curves = _LONGEST * np.linspace(0, 1, _POINTS)[:, None] ** 2, []
    for first in zip(own.peaks, own.short_shares, strict=True):
        normals = zip((*first, *own.half_lives), grid, strict=True)
        peak, odds, short, long = (np.exp(mean + sd * score) for (mean, sd), score in normals)
        titre = peak * (odds * 0.5 ** (days / short) + 0.5 ** (days / long)) / (1 + odds)
        curves.append(own.most * (1 - 1 / (1 + (titre / own.half) ** own.shape)) @ chances)
    return np.array(curves)


def on_curve(curves: Array, is_boosted: Array, days: Array) -> Array:
    """Each one's value of `mean_efficacy`, so many days after their latest dose."""
    place = jnp.sqrt(jnp.clip(days / _LONGEST, 0, 1)) * (_POINTS - 1)
    row, before = is_boosted.astype(jnp.int32), jnp.minimum(place.astype(jnp.int32), _POINTS - 2)
    first, second = take(curves, row, before), take(curves, row, before + 1)
    return first + (place - before) * (second - first)
