"""The figures of the epidemic, mosquito, malaria and chronic-disease demos."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxsim.plot._places import draw_grid
from jaxsim.plot._series import draw_lines
from jaxsim.plot._style import COLOURS, PALETTE, Figure, finished, in_full

_NAMES = {"chd": "coronary heart disease", "t2dm": "type 2 diabetes", "copd": "COPD"}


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


def mosquito_figure(title: str, note: str, series: xr.Dataset) -> Figure:
    """Draw each scenario's totals, and the last one's prevalence in every village."""
    figure = Figure(figsize=(14, 4.6), layout="constrained")
    adults, infected, villages = figure.subplots(1, 3)
    everywhere = series["adults"].sum("patch", keep_attrs=True)
    draw_lines(adults, everywhere, "time", "scenario", wants_key=False)
    people = series["humans"].sum("stratum")
    draw_lines(infected, people.sel(status="infected") / people.sum("status"), "time", "scenario")
    infected.set(title="Prevalence", ylabel="share of residents", ylim=(0, None))
    adults.set(title="Adult female mosquitoes", ylabel="mosquitoes", ylim=(0, None))
    last = series["human_prevalence"].isel(scenario=-1)
    draw_grid(villages, last.median("seed").rename("share of residents").drop_attrs(deep=False))
    villages.set(title=f"Prevalence with {last['scenario'].item()}", ylabel="village")
    return finished(figure, title, note)


def malaria_figure(title: str, note: str, series: xr.Dataset, year: int) -> Figure:
    """Draw each scenario's prevalence and cases, and the cases that it has averted so far."""
    figure = Figure(figsize=(14, 4.6), layout="constrained")
    found, ill, spared = figure.subplots(1, 3)
    series = series.isel(time=slice(1, None)).drop_attrs()
    series = series.assign_coords(time=series["time"] / year)
    cases = series["clinical_cases_under_5"]
    averted = (cases.sel(scenario="baseline", drop=True) - cases).cumsum("time")
    draw_lines(found, series["prevalence_2_10"], "time", "scenario", wants_key=False)
    draw_lines(ill, cases, "time", "scenario", wants_key=False)
    draw_lines(spared, averted, "time", "scenario")
    found.set(title="Prevalence at ages 2 to 10", ylabel="share, by microscopy", ylim=(0, None))
    ill.set(title="Clinical cases under 5", ylabel="cases in 5 days", ylim=(0, None))
    spared.set(title="Cases under 5 averted so far", ylabel="cases")
    for axes in (found, ill, spared):
        axes.set_xlabel("year")
    return finished(figure, title, note)


def ncd_figure(
    title: str, note: str, smoking: xr.DataArray, prevented: xr.DataArray, survival: xr.DataArray
) -> Figure:
    """Draw the medians over draws, with their 80% ranges."""
    figure = Figure(figsize=(14, 4.6), layout="constrained")
    smokers, cases, alive = figure.subplots(1, 3)
    _labelled_curves(smokers, 100 * smoking, "scenario", "year")
    smokers.set(title="Current smokers", xlabel="year", ylabel="%", ylim=(0, None))
    _labelled_curves(cases, prevented / 1000, "disease", "year")
    cases.set(title="Cases prevented or postponed so far", xlabel="year", ylabel="thousands")
    _labelled_curves(alive, 100 * survival, "disease", "duration")
    alive.set_title("Survival with lung cancer")
    alive.set(xlabel="years since onset", ylabel="%", ylim=(0, 100))
    return finished(figure, f"{title} (median and 80% range of draws)", note)


def _labelled_curves(axes: Axes, values: xr.DataArray, each: str, along: str) -> None:
    for label, colour in zip(values[each].values, PALETTE, strict=False):
        low, middle, high = values.sel({each: label}).quantile([0.1, 0.5, 0.9], "draw")
        axes.fill_between(values[along], low, high, color=colour, alpha=0.2, lw=0)
        words = _NAMES.get(label, label.split(".")[-1].replace("_", " "))
        axes.plot(values[along], middle, color=colour, label=words)
    axes.legend(frameon=False)
