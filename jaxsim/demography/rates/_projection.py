"""The cohort-component projection, by which the UN's tables are completed and founders are sized.

People are held as [sex, cells], in cells of half a year of age, and time moves by half a year.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

Reals = NDArray[np.float64]
STEP = 0.5  # years
MIDDLES = np.arange(STEP / 2, 110, STEP)  # [cells] ages in years


class Vital(NamedTuple):
    """The rates of one moment or, with a further axis in front, of several.

    Attributes:
        deaths: [sex, cells] per person per year.
        births: [cells] per woman per year.
        male_share: of births.
    """

    deaths: Reals
    births: Reals
    male_share: Reals

    def at(self, place: int) -> Vital:
        return Vital(*(field[place] for field in self))


def rates_by_cell(rates: Reals, bounds: NDArray[np.int_]) -> Reals:
    """[..., cells] from [..., bands]. The last band is open, and below the first the rate is 0."""
    return np.where(bounds[0] < MIDDLES, rates[..., np.searchsorted(bounds, MIDDLES) - 1], 0)


def counts_by_cell(counts: Reals, bounds: NDArray[np.int_], shape: Reals | None = None) -> Reals:
    """[..., cells] from [..., bands], spread within a band evenly or in proportion to `shape`."""
    shape = (MIDDLES < 105).astype(float) if shape is None else shape
    return shape * rates_by_cell(counts / counts_by_band(shape, bounds), bounds)


def counts_by_band(counts: Reals, bounds: NDArray[np.int_]) -> Reals:
    """[..., bands] from [..., cells]."""
    return np.add.reduceat(counts, np.searchsorted(MIDDLES, bounds), axis=-1)


def survivorship(deaths: Reals) -> Reals:
    """[..., cells] the share of births who reach the middle of each cell."""
    return np.exp(-STEP * (deaths.cumsum(axis=-1) - deaths / 2))


def advanced(people: Reals, vital: Vital, migrants: Reals | float = 0.0) -> Reals:
    """[sex, cells] a step later. `migrants` are net people a year; half move at each end."""
    before = np.maximum(people + migrants * STEP / 2, 0)
    after = np.zeros_like(before)
    after[:, 1:] = before[:, :-1] * np.exp(-STEP * (vital.deaths[:, :-1] + vital.deaths[:, 1:]) / 2)
    born = STEP * vital.births @ (before[1] + after[1]) / 2
    after[:, 0] = born * _sexes(vital) * np.exp(-STEP * vital.deaths[:, 0] / 2)
    return np.maximum(after + migrants * STEP / 2, 0)


def growth_rate(vital: Vital) -> float:
    """Lotka's intrinsic rate, per year."""
    daughters = STEP * (1 - vital.male_share) * vital.births * survivorship(vital.deaths[1])
    return float(brentq(lambda rate: daughters @ np.exp(-rate * MIDDLES) - 1, -1, 1))


def stable(vital: Vital) -> Reals:
    """[sex, cells] the shares of the population that these rates lead to."""
    people = survivorship(vital.deaths) * np.exp(-growth_rate(vital) * MIDDLES)
    people *= _sexes(vital)[:, None]
    return people / people.sum()


def _sexes(vital: Vital) -> Reals:
    return np.array([vital.male_share, 1 - vital.male_share])
