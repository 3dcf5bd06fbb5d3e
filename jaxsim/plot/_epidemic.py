"""The epidemic demo's figure."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxsim.plot._style import COLOURS, Figure, finished, in_full


def epidemic_figure(title: str, note: str, series: xr.Dataset) -> Figure:
    """Draw the series of each scenario: the mean over seeds, and their range."""
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    cases, deaths, routes = figure.subplots(1, 3)
    _curves(cases, series["prevalence"].sel(state="I"))
    cases.set(title="Infectious", xlabel="day", ylabel="people")
    cases.legend(frameon=False)
    _curves(deaths, series["disease_deaths"].cumsum("time"))
    deaths.set(title="Deaths so far", xlabel="day", ylabel="people")
    totals = series["infections"].sum("time")
    places = np.arange(totals["route"].size)
    for turn, (scenario, colour) in enumerate(zip(totals, COLOURS, strict=True)):
        mean = scenario.mean("seed")
        reach = np.array([mean - scenario.min("seed"), scenario.max("seed") - mean])
        routes.bar(places + (turn - 1) * 0.27, mean, 0.27, yerr=reach, color=colour)
    routes.set_xticks(places, totals["route"].values)
    routes.set(title="Where people were infected", ylabel="people")
    in_full(routes.yaxis)
    return finished(figure, title, note)


def _curves(axes: Axes, values: xr.DataArray) -> None:
    for runs, colour in zip(values, COLOURS, strict=True):
        low, high = runs.min("seed"), runs.max("seed")
        axes.fill_between(runs["time"], low, high, color=colour, alpha=0.2, lw=0)
        axes.plot(runs["time"], runs.mean("seed"), color=colour, label=runs["scenario"].item())
