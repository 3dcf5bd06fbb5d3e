"""Whether a new union is a cohabitation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, InputError, Probability, Rows
from jaxsim.demography._shared.plausibility import doubt_grid
from jaxsim.kit import Node
from jaxsim.kit.arrays import last_true, take
from jaxsim.kit.inputs import Values
from jaxsim.kit.rates import Axis, as_grid, stratum_of
from jaxsim.kit.tables import (
    Numbers,
    cells_from,
    columns_read,
    looked_up,
    number_or_table,
    tabulated,
    time_axes_of,
)
from jaxsim.kit.time import SAME_DATE

_WHERE = "Cohabitation"


class Cohabitation(Node):
    """The probability that a new union is a cohabitation rather than a marriage.

    The value of the person who searched is used. If the table leaves that person out, the partner's
    is used, and if it leaves out both, the union is a marriage.

    Args:
        shares: a number, or a table by `age` and any people columns, given as for `Rate`. One that
            also goes by the calendar must have a value for every searcher.
        value: the column of probabilities, as for `Rate`. By default it is the last.
        axes: the labels of an array's axes, in order, as for `Rate`.

    >>> young = Cohabitation([0.7, 0.3], age=[0, 30])
    """

    static = ("_axes",)
    _axes: tuple[Axis, ...]
    _dated: Any = None  # the whole table, if it goes by the calendar

    def __init__(self, shares: Numbers, *, value: str | None = None, **axes: Values) -> None:
        # Laid out as a daily probability would be, and turned back from the hazard.
        try:
            options: Any = axes  # which may be those of any table too
            cells = Probability(shares, per="day", value=value, **options)
        except InputError as error:
            where = error.where.replace("Probability", f"{_WHERE}(shares=)", 1)
            raise InputError(where, error.cause, error.remedy) from None
        table = cells_from(cells, _WHERE)
        if "duration" in table.labels:
            raise InputError(_WHERE, "a new union has no duration", "Drop that axis")
        if set(time_axes_of(table)) - {"age"}:
            self._axes = ()
            self._dated = number_or_table(tabulated(replace(table, period=None)), _WHERE, 1)
            return
        grid = as_grid(cells, _WHERE, sparse=True)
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
        return (*(axis.name for axis in self._axes), *columns_read(self._dated))

    def _chance(
        self, ctx: Context, searcher: Rows, partner: Rows, time: Array
    ) -> tuple[Context, Array]:
        if self._dated is not None:
            return looked_up(ctx, self._dated, searcher, time, needed=partner.index > 0)
        own, other = (self._share(people, time) for people in (searcher, partner))
        return ctx, jnp.nan_to_num(jnp.where(jnp.isnan(own), other, own))

    def _share(self, people: Rows, time: Array) -> Array:
        stratum, left_out, _ = stratum_of(self._axes, people, _WHERE)
        age = time - people["birth"] + SAME_DATE
        band = last_true(lambda b: take(self._edges, b) <= age, self._edges.size, age.shape)
        return jnp.where(left_out, jnp.nan, take(self._shares, stratum, band))
