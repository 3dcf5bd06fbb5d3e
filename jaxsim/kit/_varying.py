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
    """Read an argument that is either one number or a table of numbers, none of them negative.

    Args:
        given: a number, or a table in any form. A rate or probability per period is refused.
        where: what errors call the argument, such as "Falls(fatal=)".
        high: the largest value allowed. By default there is no limit.

    Returns:
        A float, or a `Lookup` for `looked_up`. A table that does not vary becomes its one number.
    """
    if not is_table(given):
        return number(given, where, 0, high)
    cells = cells_from(given, where)
    if cells.period:
        raise InputError(where, "it is no rate and has no period", "Give plain numbers")
    cells.check(cells.source or where, 0, high)
    return simplest(Lookup._of_cells(cells, where))


def hazard_or_table(given: AnyRate, where: str, *, lapses: bool = True) -> float | Lookup:
    """Read an argument that is a rate or a probability per period, as hazards per day.

    Args:
        given: a `Rate`, a `Probability` or a table of either.
        where: what errors call the argument.
        lapses: if True, the default, the hazard is 0 outside the table's ages and durations.
            Otherwise it is unknown there.

    Returns:
        The hazard per day: a float, or a `Lookup` if it varies.
    """
    rate = with_period(given, where)
    if not rate.cell_labels:
        return single_hazard(rate, where)
    if not is_traced(hazards := rate.per_day()) and np.isinf(hazards).any():
        raise InputError(where, "it needs a finite rate", "Give a value short of certain")
    return simplest(Lookup._of_cells(rate._table, where, lapses=lapses))


def is_always(given: float | Lookup) -> bool:
    """Test whether a number, or a table by calendar time, has a value throughout any run it
    accepts.

    Args:
        given: a number or a table, from `number_or_table`.

    Returns:
        True if so. Its dates are then not needed to tell when it applies.
    """
    if not isinstance(given, Lookup):
        return True
    return not isinstance(simplest(given._with(_values=0 * given._values)), Lookup)


def columns_read(*given: float | Lookup) -> list[str]:
    """List the people columns that some numbers or tables depend on, for a `reads`.

    Args:
        given: numbers or tables, from `number_or_table`.

    Returns:
        The names of the columns.
    """
    return [name for each in given if isinstance(each, Lookup) for name in each.reads]


def extremes_of(given: float | Lookup) -> tuple[float, float]:
    """Find the range of a number or a table.

    Args:
        given: a number or a table, from `number_or_table`.

    Returns:
        Its least and its greatest value.
    """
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
    """Look up each person's value of a number or a table, during a run.

    Args:
        ctx: the state of the run.
        given: a number or a table, from `number_or_table` or `hazard_or_table`.
        people: the people's rows.
        time: the date in days, or one for each person.
        since: [people] the dates from which a `duration` axis counts. It is optional for a table
            that has no such axis.
        needed: True for the people who must have a value. By default, all of the living must.

    Returns:
        The context, and the number itself or the [people] values. If the table lacks a value that
        is needed, the context carries a fault that stops the run.
    """
    if not isinstance(given, Lookup):
        return ctx, given
    values = given.of(people, time, since)
    lacks = people.alive & needed & jnp.isnan(values)
    message = f"{given._where} has no value for someone at this time. Add rows, or give `fill`"
    return ctx.fail(lacks, message, people["_id"]), values


def is_for_everyone(given: float | Lookup) -> bool:
    """Test whether a number or a table has the same value for all people at any one time.

    Args:
        given: a number or a table, from `number_or_table`.

    Returns:
        True for a number, or a table by calendar time alone.
    """
    return not isinstance(given, Lookup) or given._is_of_time


def by_step(given: Any, model: Model) -> Any:
    """Prepare a number or a table for `in_this_step`. Call it from `Extension.bind_to`.

    Args:
        given: a number or a table, from `number_or_table`.
        model: the model, whose step is used.

    Returns:
        The prepared table, or the number unchanged.
    """
    return given._by_step(model) if isinstance(given, Lookup) else given


def in_this_step(ctx: Context, given: float | Lookup) -> Any:
    """Look up the value, during the current step, of something that is the same for everyone.

    Args:
        ctx: the state of the run.
        given: a number, or a table that `is_for_everyone` and has been through `by_step`.

    Returns:
        The number, or the table's mean over the days of this step. That is NaN if the table lacks
        any of those days.
    """
    return given._for_all(ctx) if isinstance(given, Lookup) else given


def at_dates(given: Lookup, dates: Array) -> Array:
    """Look up the values at some dates of a table that is the same for everyone.

    Args:
        given: a table that `is_for_everyone`.
        dates: the dates, in days.

    Returns:
        A value for each date.
    """
    return given._at(dates)
