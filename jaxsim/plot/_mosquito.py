"""The mosquito demo's figure."""

from __future__ import annotations

import xarray as xr

from jaxsim.plot._places import draw_grid
from jaxsim.plot._series import draw_lines
from jaxsim.plot._style import Figure, finished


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
