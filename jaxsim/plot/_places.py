"""A series over places."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.core._base.argument_types import names_wrong_types
from jaxsim.core._base.calendar import calendar_date, date_text
from jaxsim.core._base.errors import caution
from jaxsim.core._base.reprs import counted
from jaxsim.core._base.units import Date, number
from jaxsim.core._base.user_arrays import aligned
from jaxsim.core._run.dates import Start
from jaxsim.plot._series import (
    clock_of,
    heading,
    measure,
    runs_left,
    scale_name,
    show_dates,
    variable,
)
from jaxsim.plot._style import Figure, finished, plain

_MOST_TICKS = 25


@names_wrong_types
def patches(
    series: xr.Dataset,
    name: str,
    *,
    x: Sequence[float] | None = None,
    y: Sequence[float] | None = None,
    time: Start | None = None,
) -> Figure:
    """Plot an output in every place: as a heat map against time, or on a map at one time.

    Args:
        series: a result's `series`, or those of several seeds, which are then averaged.
        name: the output. Apart from `seed`, it must have only time and one axis of places.
        x, y: each place's position, for a map. Give lists in the places' order, or Series, which
            are matched by their labels. Without them, the output is drawn against time.
        time: the time to map, in the model's unit, or as a date if the run is on the calendar. The
            nearest report is drawn. By default the last.

    Returns:
        A matplotlib figure in which colour shows the output's value.

    With illustrative numbers:

    >>> import xarray as xr
    >>> from jaxsim import plot
    >>> cases = xr.DataArray([[5, 0], [9, 2], [4, 7]], {"time": [0, 7, 14], "patch": ["a", "b"]})
    >>> series = xr.Dataset({"cases": cases})
    >>> over_time = plot.patches(series, "cases")
    >>> on_a_map = plot.patches(series, "cases", x=[0, 3], y=[0, 1], time=7)
    """
    values = variable(series, name)
    note = ""
    if "seed" in values.dims:
        runs, held = values.sizes["seed"], values.count("seed").to_numpy()
        note = f"Mean of {counted(runs, 'seed')}. {runs_left(held, runs)}".strip()
        values = values.mean("seed", keep_attrs=True)
    if values.ndim != 2:
        cause = f"'{name}' has the axes {list(values.dims)}"
        raise InputError("patches", cause, "Select all but time and one axis of places, with `sel`")
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes, clock = figure.add_subplot(), _clock(values)
    if x is None and y is None and time is None:
        draw_grid(axes, values)
        return finished(figure, "", note)
    then = values.isel({clock: _nearest(values[clock].values, time)})
    labels = {str(then.dims[0]): then[then.dims[0]].values}
    x, y = (aligned(own, labels, f"patches({axis}=)") for axis, own in (("x", x), ("y", y)))
    if x is None or y is None or not np.shape(x) == np.shape(y) == then.shape:
        cause = f"a map needs the position of each of the {then.size} places"
        raise InputError("patches", cause, "Give `x` and `y`, in their order")
    dots = axes.scatter(x, y, min(300, 20_000 / then.size), then.values, edgecolors="0.3", lw=0.4)
    if then.size <= _MOST_TICKS:
        for label, *position in zip(then[then.dims[0]].values, x, y, strict=True):
            shift: Any = {"xytext": (0, 11), "textcoords": "offset points", "ha": "center"}
            axes.annotate(plain(label), (position[0], position[1]), **shift)
    figure.colorbar(dots, label=measure(values))
    moment = f"{scale_name(values, clock)} {_text(then[clock].values[()])}"
    axes.set(title=f"{heading(values)}\n{moment}", xlabel="x", ylabel="y")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.15)
    return finished(figure, "", note)


def _nearest(times: NDArray[Any], time: Start | None) -> int:
    """The position of the report to map."""
    if time is None:
        return int(times.argmax())
    where, given = "patches(time=)", time.date if isinstance(time, Date) else time
    date: Any
    if times.dtype.kind == "M":
        times, date = times.astype("M8[s]"), calendar_date(given)
        remedy = "Give a calendar date, such as '2025-03-01'"
        if date is None:
            raise InputError(where, f"it is {time!r}, and the run is on the calendar", remedy)
    else:
        date, remedy = number(given, where), "Give a time in the model's unit"
    first, last = times.min(), times.max()
    slack = (last - first) / times.size
    if not first - slack <= date <= last + slack:
        cause = f"{_text(date)} is outside the run, from {_text(first)} to {_text(last)}"
        caution(where, f"{cause}, so its nearest end is drawn", remedy)
    return times.size - 1 - int(abs(times - date)[::-1].argmin())  # of two, the later


def _text(time: Any) -> str:
    return date_text(time) if isinstance(time, np.datetime64) else f"{time:g}"


def draw_grid(axes: Axes, values: xr.DataArray) -> None:
    clock = _clock(values)
    [place] = (dim for dim in values.dims if dim != clock)
    rows = np.arange(values.sizes[place])
    mesh = axes.pcolormesh(values[clock].values, rows, values.transpose(place, clock).values)
    ticks = rows[:: math.ceil(rows.size / _MOST_TICKS)]
    axes.set_yticks(ticks, [plain(label) for label in values[place].values[ticks]])
    axes.invert_yaxis()
    if values[clock].dtype.kind == "M":
        show_dates(axes)
    axes.figure.colorbar(mesh, label=measure(values))
    axes.set(title=heading(values), xlabel=scale_name(values, clock), ylabel=plain(place))


def _clock(values: xr.DataArray) -> str:
    if (clock := clock_of(values)) is None:
        raise InputError("patches", f"'{values.name}' has no axis of time", "Pass the whole series")
    return clock
