"""The start of a run, and the dates in its starting tables, on the model's clock."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from importlib.metadata import version
from numbers import Real
from typing import Any

import numpy as np
from jax.core import Tracer
from numpy.typing import NDArray

from jaxsim.core._base.calendar import (
    Calendar,
    calendar_date,
    date_text,
    fits_nanoseconds,
    year_number,
)
from jaxsim.core._base.column import Column, Columns
from jaxsim.core._base.errors import InputError, refuse_rows
from jaxsim.core._base.units import Date, as_duration, number, unit_days
from jaxsim.core._model.model import Model

# A number is a date in the model's unit, and text an ISO date.
Start = float | Date | datetime.date | np.datetime64 | str

_FURTHEST = 1e11  # steps from date 0, where a float64 still tells 45,000 moments in each apart
_LAST_YEAR = 9999
_BLANKS = ("", "NA", "N/A", "#N/A", "NaN", "nan", "NaT", "None", "<NA>")


def start_date(start: Start) -> np.datetime64 | None:
    """Find the calendar date on which a run starts.

    Args:
        start: as for `simulate`.

    Returns:
        The date, or None if the run starts at a number.
    """
    given = start.date if isinstance(start, Date) else start
    date = calendar_date(given)
    if date is None and (isinstance(given, str) or as_duration(given) is not None):
        remedy = "Give a number in the model's unit, or a calendar date such as '2025-03-01'"
        raise InputError("start", f"{given!r} is not a date", remedy)
    if date is not None and not 1 <= year_number(date) <= _LAST_YEAR:
        remedy = f"Give one in the years 1 to {_LAST_YEAR}, or a number in the model's unit"
        raise InputError("start", f"it is {date_text(date)}", remedy)
    return date


def _calendar_from(model: Model, date: np.datetime64) -> Calendar:
    """That of a run from this date. It is on the host, even where JAX traces a dated model."""
    return Calendar(
        "months" if model.calendar.kind == "months" else "real", first=year_number(date)
    )


def for_start(model: Model, start: Start) -> Model:
    """Place a model on the calendar, if its run starts on a calendar date.

    Args:
        model: the model. One that is on the calendar already cannot start at a number.
        start: as for `simulate`.

    Returns:
        The model itself, or its copy from `Model.starting_on`.
    """
    if (date := start_date(start)) is None:
        if model.dated:
            cause = "it is a number, but the model is on the calendar"
            raise InputError("start", cause, "Give the date that `starting_on` was given")
        return model
    is_placed = model.dated and model.calendar.offset == _calendar_from(model, date).offset
    return model if is_placed else model.starting_on(date)


def start_in_unit(model: Model, start: Start) -> float:
    if start_date(start) is None:
        return number(start.date if isinstance(start, Date) else start, "start")
    return start_in_days(model, start) / unit_days(model.unit, "unit")


def start_in_days(model: Model, start: Start) -> float:
    """Convert a run's start to days on the model's clock.

    A start so far from 0 that the clock could not resolve a step there is refused.

    Args:
        model: the model.
        start: as for `simulate`.

    Returns:
        The date in days.
    """
    unit, date = unit_days(model.unit, "unit"), start_date(start)
    if date is None:
        days = start_in_unit(model, start) * unit
    else:
        days = float(_calendar_from(model, date).days_of(np.asarray(date)))
    if days and not isinstance(model.step, Tracer) and abs(days) > _FURTHEST * model.step:
        at = f"{model.unit} {days / unit:g}" if date is None else date_text(date)
        cause = f"at {at}, the clock cannot resolve a step of {model.step:g} days"
        remedy = f"Give a date in {model.unit}s, within {_FURTHEST * model.step / unit:.3g} of 0"
        raise InputError("start", cause, remedy)
    return days


def date_shown(model: Model, days: float) -> str:
    """For a message: as a calendar date, or else in the model's unit."""
    if model.dated:
        return date_text(model.calendar.dates_of(days)[()])
    return f"{model.unit} {days / unit_days(model.unit, 'unit'):g}"


def check_years(model: Model, start: float, end: float) -> None:
    """Refuse a run on the calendar, between these days, whose dates a result could not hold."""
    dates = model.calendar.dates_of([start, end])
    remedy = "Give `start` as a number in the model's unit"
    if year_number(dates[1]) > _LAST_YEAR:
        cause = f"the run would end after the year {_LAST_YEAR}"
        raise InputError("duration", cause, f"{remedy}, or shorten the run")
    if not fits_nanoseconds(dates) and tuple(map(int, version("xarray").split(".")[:2])) < (
        2025,
        3,
    ):
        cause = "this version of xarray holds only the years 1678 to 2261"
        raise InputError("start", cause, f"{remedy}, or upgrade xarray to 2025.3")


def with_dates_placed(
    model: Model, table: str, given: Columns, declared: Sequence[Column]
) -> Columns:
    """A starting table, with any calendar dates as numbers in the model's unit."""
    placed = dict(given)
    for name in (column.name for column in declared if column.is_time and column.name in given):
        if (dates := _dates_in(table, name, given[name], model.dated)) is None:
            continue
        if not model.dated:
            remedy = (
                "Start the run on a calendar date, as with start='2025-01-01'. Or give numbers in "
                "the model's unit, as `start` is, such as 1990.5 for years"
            )
            cause = "it is not numeric, but holds calendar dates"
            raise InputError(f"{table} table, column '{name}'", cause, remedy)
        known, calendar = ~np.isnat(dates), model.calendar
        placed[name] = np.full(dates.size, np.nan)
        placed[name][known] = calendar.days_of(dates[known]) / calendar.unit
    return placed


def _dates_in(
    table: str, name: str, values: NDArray[Any], dated: bool
) -> NDArray[np.datetime64] | None:
    """None if it has none. In a `dated` run, one that is wholly blank counts as dates."""
    if values.dtype.kind == "M":
        return values.astype("M8[s]")
    if values.dtype.kind not in "OU":
        return None
    cells = values.tolist()
    read = {cell: calendar_date(cell) for cell in dict.fromkeys(cells)}
    others = {cell for cell, date in read.items() if date is None and not _is_blank(cell)}
    if all(date is None for date in read.values()) and (others or not dated):
        return None
    remedy = "Give every date in one form, such as 1990-07-02, and leave it empty for never"
    wrong = [cell in others for cell in cells] if others else []
    refuse_rows(table, wrong, f"{name} is '{{value}}'", remedy, value=values)
    return np.array([read[cell] for cell in cells], "M8[s]")


def _is_blank(cell: Any) -> bool:
    return str(cell).strip() in _BLANKS or (isinstance(cell, Real) and cell != cell)
