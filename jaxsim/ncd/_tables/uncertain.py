"""Inputs whose level is drawn anew for each seed."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy import special

from jaxsim.core import Rate, Uncertain
from jaxsim.ncd._tables.tabulated import Dense, aligned, dense

KNOTS = np.linspace(-4, 4, 17)  # the normal scores at which a beta's quantiles are kept
ABOUT = "_about"  # an attribute with the values that the limits are of, if not of its own
_WIDTH = 2 * 1.959964  # of a 95% interval, in standard deviations


def spread_of(given: Uncertain, central: Dense) -> tuple[Dense, xr.DataArray]:
    """The central values, and what multiplies them at each knot."""
    where = central.where
    tables = (dense(own, f"{where}, limits") for own in (given.lower, given.upper, *given.shapes))
    about = dense(vars(given)[ABOUT], where) if ABOUT in vars(given) else central
    central, *others = aligned(central, about, *tables)
    middle, lower, upper, *shapes = (table.array.to_numpy() for table in others)
    top = np.inf if central.period and central.period[0] is Rate else 1
    wrong = (lower < 0) | (lower > middle) | (middle > upper) | (upper > top)
    cause = "its limits are out of range, or do not lie on either side of it"
    central.refuse(wrong, cause, "Give them in the value's own unit")
    with np.errstate(divide="ignore", invalid="ignore"):
        if given.distribution == "uniform":
            quantiles = np.stack([lower, upper])
        else:
            size = middle * (1 - middle) / ((upper - lower) / _WIDTH) ** 2 - 1
            a, b = middle * size, (1 - middle) * size
            if shapes:
                a, b = np.where(shapes[0] * shapes[1] > 0, shapes, (a, b))
            varies = (lower < upper) & (middle > 0)
            cause = "no beta distribution has these limits"
            impossible = varies & ~((a > 0) & (b > 0))
            central.refuse(impossible, cause, "Correct them, or use 'uniform'")
            quantiles = np.repeat(middle[None], KNOTS.size, 0)
            chances = special.ndtr(KNOTS)[:, None]
            quantiles[:, varies] = special.betaincinv(a[varies], b[varies], chances)
        spread = np.where(middle > 0, quantiles / middle, 1.0)
    known = central.having(central.array.where(~np.isnan(lower + upper)))
    return known, xr.DataArray(spread, central.array.coords, ["_knot", *central.array.dims])
