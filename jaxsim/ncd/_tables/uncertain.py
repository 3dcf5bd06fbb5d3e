"""Inputs whose level is drawn anew for each seed."""

from __future__ import annotations

from typing import Literal

import numpy as np
import xarray as xr
from scipy import special

from jaxsim.core import InputError, Probability, Rate
from jaxsim.kit import Made
from jaxsim.kit.inputs import caution, listed
from jaxsim.ncd._tables.tabulated import Dense, Numbers, Tabulated, aligned, dense

KNOTS = np.linspace(-4, 4, 17)  # the normal scores at which a beta's quantiles are kept
_WIDTH = 2 * 1.959964  # of a 95% interval, in standard deviations


class Uncertain(Made):
    """An incidence, prevalence or death rate with 95% limits. A run draws one quantile, and every
    cell takes that quantile of its own distribution.

    Args:
        values: the central values, which serve where `Lifecourse` has `uncertainty=False`.
        lower, upper: the limits, as plain numbers in the unit of `values`.
        distribution: "beta", with the mean and spread that these imply; or "uniform" between them.
        shapes: the beta's two shapes, where they are known.
    """

    def __init__(
        self,
        values: Rate | Probability | Numbers,
        lower: Numbers,
        upper: Numbers,
        *,
        distribution: Literal["beta", "uniform"] = "beta",
        shapes: tuple[Numbers, Numbers] | None = None,
    ) -> None:
        if distribution not in ("beta", "uniform"):
            cause = f"{distribution!r} is no distribution"
            raise InputError("Uncertain(distribution=)", cause, "Use beta or uniform")
        self._values = values if isinstance(values, Tabulated) else Tabulated(values)
        self._limits, self._shapes = (lower, upper), () if shapes is None else listed(shapes)
        self._uniform = distribution == "uniform"
        if shapes is not None and len(self._shapes) != 2:
            raise InputError("Uncertain(shapes=)", "they are not two", "Give a pair")
        if self._shapes and self._uniform:
            caution("Uncertain(shapes=)", "a uniform distribution has none", "Leave them out")
        self._about: Numbers | None = None  # what the limits are of, if not of `values`

    def _spread(self, central: Dense) -> tuple[Dense, xr.DataArray]:
        """The central values, and what multiplies them at each knot."""
        where = central.where
        given = (dense(table, f"{where}, limits") for table in (*self._limits, *self._shapes))
        about = central if self._about is None else dense(self._about, where)
        central, *others = aligned(central, about, *given)
        middle, lower, upper, *shapes = (table.array.to_numpy() for table in others)
        top = np.inf if central.period and central.period[0] is Rate else 1
        wrong = (lower < 0) | (lower > middle) | (middle > upper) | (upper > top)
        cause = "its limits are out of range, or do not lie on either side of it"
        central.refuse(wrong, cause, "Give them in the value's own unit")
        with np.errstate(divide="ignore", invalid="ignore"):
            if self._uniform:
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
