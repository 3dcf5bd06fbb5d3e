"""The demography demo's figure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxsim.plot._style import COLOURS, finished


def demography_figure(
    title: str,
    note: str,
    counts: xr.DataArray,
    un_total: pd.Series,
    kin: Mapping[int, pd.DataFrame],
) -> Figure:
    """Draw `counts` (millions by time, sex and age), the UN's totals, and mean kin by age."""
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    total, pyramid, relatives = figure.subplots(1, 3)
    total.plot(counts["time"], counts.sum(["sex", "age"]), color=COLOURS[0], label="simulated")
    total.plot(un_total.index, un_total, "o", color="0.3", label="UN, with migration")
    total.set(title="Population", xlabel="year", ylabel="millions", ylim=(0, None))
    total.legend(frameon=False, loc="lower right")
    _pyramid(pyramid, counts)
    _kin(relatives, kin)
    return finished(figure, title, note)


def _pyramid(axes: Axes, counts: xr.DataArray) -> None:
    edges = [*counts["age"].values, counts["age"].values[-1] + 5]
    for position, colour in zip((0, -1), COLOURS, strict=False):
        year = counts.isel(time=position)
        for sex, sign in (("male", -1), ("female", 1)):
            label = f"{float(year['time']):.0f}" if sign > 0 else None
            bars = sign * year.sel(sex=sex).values
            axes.stairs(bars, edges, orientation="horizontal", color=colour, label=label, lw=1.5)
    axes.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    axes.set(title="Age structure", xlabel="men    millions    women", ylabel="age, years")
    axes.legend(frameon=False)


def _kin(axes: Axes, kin: Mapping[int, pd.DataFrame]) -> None:
    keys = []
    for year, means in kin.items():
        style: Any = "-" if year == max(kin) else "--"
        keys.append(Line2D([], [], color="0.3", linestyle=style, label=f"in {year}"))
        for name, colour in zip(means, COLOURS, strict=True):
            axes.plot(means.index + 2.5, means[name], style, color=colour)
    names = next(iter(kin.values())).columns
    keys += [Line2D([], [], color=c, label=name) for name, c in zip(names, COLOURS, strict=True)]
    axes.set(title="Women's living kin", xlabel="age, years", ylabel="mean number")
    axes.legend(handles=keys, frameon=False, loc="upper left")
