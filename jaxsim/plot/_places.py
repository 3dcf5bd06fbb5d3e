"""A series over places."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxsim.core import InputError
from jaxsim.core._base.argument_types import names_wrong_types
from jaxsim.core._base.errors import caution
from jaxsim.core._base.reprs import counted
from jaxsim.core._base.units import number
from jaxsim.core._base.user_arrays import aligned
from jaxsim.plot._series import clock_of, heading, measure, runs_left, scale_name, variable
from jaxsim.plot._style import Figure, finished, plain

_MOST_TICKS = 25


@names_wrong_types
def patches(
    series: xr.Dataset,
    name: str,
    *,
    x: Sequence[float] | None = None,
    y: Sequence[float] | None = None,
    time: float | None = None,
) -> Figure:
    """An output in every place: against time; or, given each one's `x` and `y`, on a map.

    The map is of the report nearest to `time`, by default the last. Seeds are averaged. A Series
    of positions is matched by its labels.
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
    date = values[clock].max() if time is None else number(time, "patches(time=)")
    then = values.sel({clock: date}, method="nearest")
    first, last = float(values[clock].min()), float(values[clock].max())
    slack = (last - first) / values.sizes[clock]
    if not first - slack <= date <= last + slack:
        cause = f"{date:g} is outside the run, from {first:g} to {last:g}"
        remedy = "Give a time in the model's unit"
        caution("patches(time=)", f"{cause}, so its nearest end is drawn", remedy)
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
    moment = f"{scale_name(values, clock)} {float(then[clock]):g}"
    axes.set(title=f"{heading(values)}\n{moment}", xlabel="x", ylabel="y")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.15)
    return finished(figure, "", note)


def draw_grid(axes: Axes, values: xr.DataArray) -> None:
    clock = _clock(values)
    [place] = (dim for dim in values.dims if dim != clock)
    rows = np.arange(values.sizes[place])
    mesh = axes.pcolormesh(values[clock].values, rows, values.transpose(place, clock).values)
    ticks = rows[:: math.ceil(rows.size / _MOST_TICKS)]
    axes.set_yticks(ticks, [plain(label) for label in values[place].values[ticks]])
    axes.invert_yaxis()
    axes.figure.colorbar(mesh, label=measure(values))
    axes.set(title=heading(values), xlabel=scale_name(values, clock), ylabel=plain(place))


def _clock(values: xr.DataArray) -> str:
    if (clock := clock_of(values)) is None:
        raise InputError("patches", f"'{values.name}' has no axis of time", "Pass the whole series")
    return clock
