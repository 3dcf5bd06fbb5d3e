"""The chronic-disease demo's figure."""

from __future__ import annotations

import xarray as xr
from matplotlib.axes import Axes

from jaxsim.plot._style import PALETTE, Figure, finished

_NAMES = {"chd": "coronary heart disease", "t2dm": "type 2 diabetes", "copd": "COPD"}


def ncd_figure(
    title: str, note: str, smoking: xr.DataArray, prevented: xr.DataArray, survival: xr.DataArray
) -> Figure:
    """Draw the medians over draws, with their 80% ranges."""
    figure = Figure(figsize=(14, 4.6), layout="constrained")
    smokers, cases, alive = figure.subplots(1, 3)
    _curves(smokers, 100 * smoking, "scenario", "year")
    smokers.set(title="Current smokers", xlabel="year", ylabel="%", ylim=(0, None))
    _curves(cases, prevented / 1000, "disease", "year")
    cases.set(title="Cases prevented or postponed so far", xlabel="year", ylabel="thousands")
    _curves(alive, 100 * survival, "disease", "duration")
    alive.set_title("Survival with lung cancer")
    alive.set(xlabel="years since onset", ylabel="%", ylim=(0, 100))
    return finished(figure, f"{title} (median and 80% range of draws)", note)


def _curves(axes: Axes, values: xr.DataArray, each: str, along: str) -> None:
    for label, colour in zip(values[each].values, PALETTE, strict=False):
        low, middle, high = values.sel({each: label}).quantile([0.1, 0.5, 0.9], "draw")
        axes.fill_between(values[along], low, high, color=colour, alpha=0.2, lw=0)
        words = _NAMES.get(label, label.split(".")[-1].replace("_", " "))
        axes.plot(values[along], middle, color=colour, label=words)
    axes.legend(frameon=False)
