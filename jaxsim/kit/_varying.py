"""Arguments that may be one number or a table. One number stays that, and so costs nothing."""

from __future__ import annotations

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.argument_types import Values
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.units import number
from jaxsim.core._model.model import Model
from jaxsim.core._rates.cells import cells_from, is_table, is_traced
from jaxsim.core._rates.flat import simplest
from jaxsim.core._rates.lookup import Lookup
from jaxsim.core._rates.rate import Probability, Rate, single_hazard, with_period
from jaxsim.core._rates.tabulated import Tabulated
from jaxsim.core._state.context import Context
from jaxsim.core._tables.table import Rows

Numbers = float | Lookup | Tabulated | Values  # one number, or a table in any form
AnyRate = Rate | Probability | Tabulated


def number_or_table(given: Any, where: str, high: float = math.inf) -> float | Lookup:
    """From 0 to `high`. A table that does not vary becomes its one number."""
    if not is_table(given):
        return number(given, where, 0, high)
    cells = cells_from(given, where)
    if cells.period:
        raise InputError(where, "it is no rate and has no period", "Give plain numbers")
    cells.check(cells.source or where, 0, high)
    return simplest(Lookup._of_cells(cells, where))


def hazard_or_table(given: AnyRate, where: str, *, lapses: bool = True) -> float | Lookup:
    """As `number_or_table`, for a rate or a probability: its hazards per day. Outside its ages and
    durations they are 0 if it `lapses`, and otherwise unknown."""
    rate = with_period(given, where)
    if not rate.cell_labels:
        return single_hazard(rate, where)
    if not is_traced(hazards := rate.per_day()) and np.isinf(hazards).any():
        raise InputError(where, "it needs a finite rate", "Give a value short of certain")
    return simplest(Lookup._of_cells(rate._table, where, lapses=lapses))


def is_always(given: float | Lookup) -> bool:
    """Whether a number or a table by the calendar has a value all through any run that it does
    not refuse, so that its dates can be dropped."""
    if not isinstance(given, Lookup):
        return True
    return not isinstance(simplest(given._with(_values=0 * given._values)), Lookup)


def columns_read(*given: float | Lookup) -> list[str]:
    """The people columns that any of these numbers or tables depend on."""
    return [name for each in given if isinstance(each, Lookup) for name in each.reads]


def extremes_of(given: float | Lookup) -> tuple[float, float]:
    """The least and the greatest value of a number or a table."""
    return given._extremes if isinstance(given, Lookup) else (float(given), float(given))


def looked_up(
    ctx: Context,
    given: float | Lookup,
    people: Rows,
    time: ArrayLike,
    *,
    since: Array | None = None,
    needed: ArrayLike = True,
) -> tuple[Context, Any]:
    """A number, or each person's value in a table at a date. The run stops if the table lacks a
    value that is `needed`. A `duration` counts from the dates `since`."""
    if not isinstance(given, Lookup):
        return ctx, given
    values = given.of(people, time, since)
    lacks = people.alive & needed & jnp.isnan(values)
    message = f"{given._where} has no value for someone at this time. Add rows, or give `fill`"
    return ctx.fail(lacks, message, people["_id"]), values


def is_for_everyone(given: float | Lookup) -> bool:
    """Whether it is a number, or a table by the calendar alone."""
    return not isinstance(given, Lookup) or given._is_of_time


def by_step(given: Any, model: Model) -> Any:
    """For `bind_to`: a number or a table, made ready for `in_this_step`."""
    return given._by_step(model) if isinstance(given, Lookup) else given


def in_this_step(ctx: Context, given: float | Lookup) -> Any:
    """A number; or the mean, over this step's days, of a table that `is_for_everyone`. That is NaN
    if the table lacks one of them."""
    return given._for_all(ctx) if isinstance(given, Lookup) else given


def at_dates(given: Lookup, dates: Array) -> Array:
    """The values of a table that `is_for_everyone`, at some dates in days."""
    return given._at(dates)
