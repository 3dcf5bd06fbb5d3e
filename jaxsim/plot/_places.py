"""Any series over time, and over places."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsim.core import InputError
from jaxsim.core._errors import did_you_mean
from jaxsim.core._units import number
from jaxsim.plot._style import PALETTE, finished

_MOST_TICKS = 25


def time_series(series: xr.Dataset, *names: str) -> Figure:
    """A panel for each named output, with a line for each place or other label.

    Along a `seed` axis, a line is the mean and its band holds 90% of the runs.
    """
    if not names:
        raise InputError("time_series", "it was given no output", "Name one, such as 'adults'")
    chosen, columns = [_variable(series, name) for name in names], min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(4.6 * columns, 3.5 * rows + 0.3), layout="constrained")
    for place, values in enumerate(chosen, 1):
        draw_lines(figure.add_subplot(rows, columns, place), values)
    runs = series.sizes.get("seed", 1)
    return finished(figure, "", f"Mean and 90% range of {runs} runs" * (runs > 1))


def patches(
    series: xr.Dataset,
    name: str,
    *,
    x: Sequence[float] | None = None,
    y: Sequence[float] | None = None,
    time: float | None = None,
) -> Figure:
    """An output in every place: against time; or, given each one's `x` and `y`, on a map.

    The map is of the report nearest to `time`, by default the last. Seeds are averaged.
    """
    values = _variable(series, name)
    values = values.mean("seed", keep_attrs=True) if "seed" in values.dims else values
    if values.ndim != 2:
        cause = f"'{name}' has the axes {list(values.dims)}"
        raise InputError("patches", cause, "Select all but time and one axis of places, with `sel`")
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes, clock = figure.add_subplot(), _clock(values)
    if x is None and y is None and time is None:
        draw_grid(axes, values)
        return finished(figure, "", "")
    date = values[clock].max() if time is None else number(time, "patches(time=)")
    then = values.sel({clock: date}, method="nearest")
    if x is None or y is None or not np.shape(x) == np.shape(y) == then.shape:
        cause = f"a map needs the position of each of the {then.size} places"
        raise InputError("patches", cause, "Give `x` and `y`, in their order")
    dots = axes.scatter(x, y, min(300, 20_000 / then.size), then.values, edgecolors="0.3", lw=0.4)
    if then.size <= _MOST_TICKS:
        for label, *position in zip(then[then.dims[0]].values, x, y, strict=True):
            shift: Any = {"xytext": (0, 11), "textcoords": "offset points", "ha": "center"}
            axes.annotate(_plain(label), (position[0], position[1]), **shift)
    figure.colorbar(dots, label=_units(values))
    axes.set(title=f"{_title(values)}, {_unit(values)} {float(then[clock]):g}", aspect="equal")
    axes.margins(0.15)
    return finished(figure, "", "")


def draw_lines(axes: Axes, values: xr.DataArray) -> None:
    clock = _clock(values)
    runs = values if "seed" in values.dims else values.expand_dims("seed")
    others = [dim for dim in runs.dims if dim not in (clock, "seed")]
    table = runs.transpose(*others, "seed", clock).values.reshape(
        -1, runs.sizes["seed"], runs.sizes[clock]
    )
    few, dates = len(table) <= len(PALETTE), values[clock].values
    for line, (cell, own) in enumerate(
        zip(np.ndindex(*(runs.sizes[d] for d in others)), table, strict=True)
    ):
        kept = ~np.isnan(own).all(0)
        style: Any = (
            {"color": PALETTE[line]} if few else {"color": PALETTE[0], "alpha": 0.3, "lw": 0.6}
        )
        label = ", ".join(_plain(runs[dim].values[i]) for dim, i in zip(others, cell, strict=True))
        axes.plot(dates[kept], np.nanmean(own[:, kept], 0), label=label, **style)
        if few and len(own) > 1:
            low, high = np.nanquantile(own[:, kept], [0.05, 0.95], 0)
            axes.fill_between(dates[kept], low, high, alpha=0.2, lw=0, **style)
    axes.set(title=_title(values), xlabel=_unit(values), ylabel=_units(values))
    if few and len(table) > 1:
        axes.legend(title=", ".join(map(_plain, others)), frameon=False, fontsize="small")


def draw_grid(axes: Axes, values: xr.DataArray) -> None:
    clock = _clock(values)
    [place] = (dim for dim in values.dims if dim != clock)
    rows = np.arange(values.sizes[place])
    mesh = axes.pcolormesh(values[clock].values, rows, values.transpose(place, clock).values)
    ticks = rows[:: math.ceil(rows.size / _MOST_TICKS)]
    axes.set_yticks(ticks, [_plain(label) for label in values[place].values[ticks]])
    axes.invert_yaxis()
    axes.figure.colorbar(mesh, label=_units(values))
    axes.set(title=_title(values), xlabel=_unit(values), ylabel=_plain(place))


def _variable(series: xr.Dataset, name: str) -> xr.DataArray:
    if not isinstance(series, xr.Dataset):
        raise InputError("plot", "it was given no Dataset", "Pass `result.series`")
    if name not in series.data_vars:
        known = list(map(str, series.data_vars))
        remedy = did_you_mean(str(name), known, f"Use {', '.join(known)}")
        raise InputError("plot", f"there is no output {name!r}", remedy)
    return series[name]


def _clock(values: xr.DataArray) -> str:
    for dim in map(str, values.dims):
        if dim.startswith("time"):
            return dim
    raise InputError("plot", f"'{values.name}' has no axis of time", "Pass the whole series")


def _plain(text: object) -> str:
    """Users' text, which matplotlib would otherwise read as mathematics."""
    return str(text).replace("$", r"\$")


def _title(values: xr.DataArray) -> str:
    words = _plain(values.attrs.get("long_name", values.name))
    return textwrap.fill(words[:1].upper() + words[1:], 44)


def _unit(values: xr.DataArray) -> str:
    return _plain(values[_clock(values)].attrs.get("units", "time"))


def _units(values: xr.DataArray) -> str:
    units = values.attrs.get("units", "")
    return "share" if units == "1" else _plain(units)
