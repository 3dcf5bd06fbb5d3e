"""Rates and probabilities as users give them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn, Self

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.argument_types import ArgumentError, Values, names_wrong_types
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.reprs import rate_text
from jaxsim.core._base.units import unit_days
from jaxsim.core._base.unknowns import formula, uses_in
from jaxsim.core._base.user_arrays import real_array, snapshot
from jaxsim.core._rates.cells import Cells, Fill, HoldsCells, cells_from, is_traced


class PerPeriod(HoldsCells):
    """Values with a period, held as one entry per cell."""

    # A stored run knows a rate by a digest of its attributes, so this is set only if it is used.
    _extras: Mapping[str, Any] = {}

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        """With an uncertain number in it, it is made only when a component takes it."""
        given = dict(zip(["values"], args, strict=False)) | keywords
        if len(args) < 2 and uses_in(given):
            return formula("()", cls, snapshot(given))  # type: ignore[return-value]
        return super().__new__(cls)

    @names_wrong_types
    def __init__(
        self,
        values: Values | HoldsCells,
        *,
        per: str,
        value: str | None = None,
        out_of: float | None = None,
        fill: Fill = None,
        columns: Sequence[str] | Mapping[str, str] | None = None,
        across: str | None = None,
        **axes: Values,
    ) -> None:
        where = type(self).__name__
        unit_days(per, f"{where}(per=)")
        layout: Any = {"value": value, "columns": columns, "across": across}
        cells = cells_from(values, where, axes, out_of=out_of, fill=fill, **layout)
        if cells.period:
            raise InputError(where, "its values have a period already", "Give them as they are")
        self._hold(cells, per)

    def _hold(self, cells: Cells, per: str) -> None:
        where = cells.source or type(self).__name__
        cells.check(where, 0, 1 if isinstance(self, Probability) else np.inf)
        self.per, self._keys, self._unlabelled = per, cells.labels, cells.unlabelled
        self._values = cells.values if is_traced(cells.values) else real_array(cells.values, where)
        if cells.ends or cells.rules or cells.exact or cells.out_of != 1:
            self._extras = {n: getattr(cells, n) for n in ("ends", "rules", "exact", "out_of")}

    def _with_values(self, values: Any) -> Self:
        """A copy with other [cells] values."""
        changed = object.__new__(type(self))
        changed._hold(replace(self._table, values=values), self.per)
        return changed

    @property
    def _table(self) -> Cells:
        about: Any = {"period": (type(self), self.per), "unlabelled": self._unlabelled}
        return Cells(self._keys, self._values, **about, **self._extras)

    # Its own signature would hide the constructor's from model files and from `help`.
    __new__.__wrapped__ = __init__  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return rate_text(type(self).__name__, self._values, self._keys, self.per)

    def __mul__(self, factor: Any) -> NoReturn:
        remedy = f"Multiply its values instead, as in {type(self).__name__}(0.5 * values, per=...)"
        raise ArgumentError(repr(self), "it cannot be multiplied", remedy)

    __rmul__ = __truediv__ = __mul__

    def per_day(self) -> NDArray[np.float64]:
        """Convert the values to hazards per day.

        Returns:
            [cells] the hazards, in the order of `cell_labels`.
        """
        return daily_hazards(self._table)

    @property
    def cell_labels(self) -> Mapping[str, Any]:
        """For each axis, the label of every cell. It is empty for a single number."""
        return self._keys

    @property
    def cell_values(self) -> Any:
        """[cells] the values for one person and one period, after division by any `out_of`."""
        return self._values


class Rate(PerPeriod):
    """A rate of events per person per period, that is, a hazard.

    It is one number, or a table that varies with people's columns and with time. A rate r gives the
    probability 1 - exp(-r) of an event within one period. If your data are such probabilities, use
    `Probability`.

    The axes `age`, `duration` and `year` hold the lower bounds of bands in years, and the last band
    is open. They can instead hold labels such as "50-54 years", "80+" and "<1". Outside its ages or
    durations the rate is 0, although `Mortality` refuses a table that leaves ages out. The axes
    `date` and `day_of_year` hold the first day of each period. Any other axis is the name of a
    people column, such as `sex`.

    Args:
        values: a number; an array, with `axes`; a long or wide DataFrame; the path of a CSV, Excel
            or Parquet file; or any other form that `Tabulated` takes. A Series or DataArray is
            matched by its own labels.
        per: the period: "day", "week", "month" or "year".
        value, fill, columns, across: as for `Tabulated`.
        out_of: the number of people that the values are for, such as 100_000. By default, one.
        axes: for an array, the labels along each of its axes, as keywords in the axes' order.

    Illustrative rates: one number, an array by sex and age, and a DataFrame per 100,000.

    >>> import jaxsim as js
    >>> import pandas as pd
    >>> js.Rate(0.2, per="day")
    Rate(0.2, per='day')
    >>> js.Rate([[0.05, 0.002], [0.04, 0.001]], per="year", sex=["male", "female"], age=[0, 1])
    Rate(<0.001 to 0.05 by sex, age>, per='year')
    >>> table = pd.DataFrame({"age": ["0-64", "65+"], "deaths": [200, 4500]})
    >>> js.Rate(table, per="year", out_of=100_000)
    Rate(<0.002 to 0.045 by age>, per='year')
    """


class Probability(PerPeriod):
    """The probability that an event happens within one period, if no other event intervenes.

    A probability p is converted to the constant hazard -log(1 - p) per period, so the period need
    not be the model's step. Like a `Rate`, it is one number or a table.

    Args:
        values: probabilities from 0 to 1, in any form that `Rate` takes.
        per: the period: "day", "week", "month" or "year".
        out_of: what the values are counted out of, such as 100 for percentages. By default, 1.
        value, fill, columns, across, axes: as for `Rate`.

    Illustrative yearly probabilities of dying, and a daily one with its hazard:

    >>> import jaxsim as js
    >>> qx = js.Probability([0.004, 0.0005, 0.03], per="year", age=[0, 1, 65])
    >>> round(js.Probability(0.5, per="day").per_day().item(), 3)
    0.693
    """


def daily_hazards(cells: Cells) -> NDArray[np.float64]:
    """Convert a table of rates or probabilities to hazards per day.

    Args:
        cells: a table that has a `period`.

    Returns:
        [cells] the hazards per day. A probability of 1 gives infinity.
    """
    assert cells.period is not None
    (kind, per), values = cells.period, cells.values
    log1p: Any = jax.numpy.log1p if is_traced(values) else np.log1p
    with np.errstate(divide="ignore"):
        hazards = -log1p(-values) if issubclass(kind, Probability) else values
    return hazards / unit_days(per, "per")


def as_rate(given: Any) -> Any:
    """Unwrap a rate or probability that is held in a `Tabulated`.

    Args:
        given: any argument.

    Returns:
        The `Rate` or `Probability` that it holds. Anything else is returned unchanged.
    """
    if not isinstance(given, HoldsCells) or isinstance(given, PerPeriod):
        return given
    if (period := given._table.period) is None:
        return given
    rate: PerPeriod = object.__new__(period[0])
    rate._hold(given._table, period[1])
    return rate


def with_period(rates: object, where: str) -> Rate | Probability:
    """Check that an argument is a rate or a probability, and not a bare number or table.

    Args:
        rates: a `Rate`, a `Probability`, or a `Tabulated` that holds one.
        where: what error messages call the argument.

    Returns:
        The `Rate` or `Probability`.
    """
    if not isinstance(rates := as_rate(rates), Rate | Probability):
        remedy = "Write Rate(x, per='year') or Probability(x, per='year')"
        raise InputError(where, "bare numbers could be rates or probabilities", remedy)
    return rates


def single_hazard(rate: Rate | Probability, where: str) -> float:
    """The hazard per day of a rate or probability that has no axes."""
    rate = with_period(rate, where)
    if not rate._keys and is_traced(rate._values):
        return rate.per_day()[0]
    if rate._keys:
        cause = f"it takes one value, and this varies by {', '.join(rate._keys)}"
        raise InputError(where, cause, f"Give one, as in Rate(0.1, per='{rate.per}')")
    if np.isinf(rate.per_day()[0]):
        raise InputError(where, "it needs a finite rate", "Give a value short of certain")
    return float(rate.per_day()[0])
