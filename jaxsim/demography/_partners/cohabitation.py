"""Whether a new union is a cohabitation."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import InputError, Probability, Rows
from jaxsim.demography._shared.plausibility import doubt_grid
from jaxsim.kit import Node
from jaxsim.kit.arrays import last_true, take
from jaxsim.kit.inputs import Values
from jaxsim.kit.rates import AGE, Axis, as_grid, stratum_of
from jaxsim.kit.time import SAME_DATE

_WHERE = "Cohabitation"


class Cohabitation(Node):
    """The probability that a new union is a cohabitation rather than a marriage.

    The searcher's value counts; the partner's if the table leaves the searcher out; else 0.

    Args:
        shares: a number, or a table by `age` and any people columns, given as for `Rate`.
        value: as for `Rate`.

    >>> young = Cohabitation([0.7, 0.3], age=[0, 30])
    """

    static = ("_axes",)

    def __init__(self, shares: Values, *, value: str | None = None, **axes: Values) -> None:
        # Laid out as a daily probability would be, and turned back from the hazard.
        try:
            cells = Probability(shares, per="day", value=value, **axes)
        except InputError as error:
            where = error.where.replace("Probability", f"{_WHERE}(shares=)", 1)
            raise InputError(where, error.cause, error.remedy) from None
        grid = as_grid(cells, _WHERE, sparse=True)
        if grid.periods is not None or (grid.clocks != AGE).any():
            raise InputError(_WHERE, "it varies with year or duration", "Use age, or use segments")
        doubt_grid(grid, _WHERE)
        self._axes = tuple(Axis(name, labels, optional=True) for name, labels in grid.axes.items())
        self._edges = grid.edges
        self._shares = -np.expm1(-grid.hazards).reshape(-1, grid.edges.size)
        self._shares[~grid.given.ravel()] = np.nan

    @classmethod
    def _laid_out(cls, axes: tuple[Axis, ...], edges: Any, shares: Any) -> Cohabitation:
        """From [strata, bands] shares, NaN for strata left out, with lower bounds in days."""
        return cls(0.0).replace(_axes=axes, _edges=edges, _shares=shares)

    @property
    def reads(self) -> tuple[str, ...]:
        """The people columns that it varies by."""
        return tuple(axis.name for axis in self._axes)

    def _chance(self, searcher: Rows, partner: Rows, time: Array) -> Array:
        own, other = (self._share(people, time) for people in (searcher, partner))
        return jnp.nan_to_num(jnp.where(jnp.isnan(own), other, own))

    def _share(self, people: Rows, time: Array) -> Array:
        stratum, left_out, _ = stratum_of(self._axes, people, _WHERE)
        age = time - people["birth"] + SAME_DATE
        band = last_true(lambda b: take(self._edges, b) <= age, self._edges.size, age.shape)
        return jnp.where(left_out, jnp.nan, take(self._shares, stratum, band))
