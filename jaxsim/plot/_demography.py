"""Age pyramids, realised rates and kin by age."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import cycle, product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.core._base.argument_types import names_wrong_types
from jaxsim.plot._series import heading
from jaxsim.plot._style import COLOURS, PALETTE, Figure, finished, plain

_MEANS = ("living", "emigrated", "lost", "lost_last_year")  # the rest are shares
_FEWEST = 30  # people behind a mean that is drawn


@names_wrong_types
def pyramid(counts: xr.DataArray) -> Figure:
    """Plot a population pyramid, with men on the left and women on the right.

    The area of a bar is proportional to its count, so a wider age band has a shorter bar.

    Args:
        counts: numbers of people by `sex` ("male" and "female") and `age` (each band's lower bound,
            in years), as `kin.census` returns them. Any further axis, such as `year`, gives an
            outline for each label, up to 7 in all.

    Returns:
        A matplotlib figure with one panel.

    With illustrative numbers:

    >>> import xarray as xr
    >>> from jaxsim import plot
    >>> axes = {"sex": ["male", "female"], "age": [0, 30, 60]}
    >>> figure = plot.pyramid(xr.DataArray([[510, 380, 140], [490, 390, 180]], axes))
    """
    figure = Figure(figsize=(6, 4.8), layout="constrained")
    is_weighted = getattr(counts, "attrs", {}).get("units") == "weighted people"
    _pyramid(figure.add_subplot(), counts, "weighted people" if is_weighted else "people")
    return finished(figure, "", "")


@names_wrong_types
def rates_against(realised: xr.DataArray, given: xr.DataArray) -> Figure:
    """Plot the birth or death rates that a run produced against the rates that it was given.

    The realised rates are points with 95% Poisson intervals, and the given rates are steps. If the
    given rates change within a period, their mean over the simulated part of that period is drawn.

    Args:
        realised: what `realised_birth_rates` or `realised_death_rates` returns, for up to 7
            periods.
        given: the model's rates per person-year, by `age` and optionally by `sex` and `year`.

    Returns:
        A matplotlib figure of rates against age, with a panel for each sex and a colour for each
        period. Death rates are on a logarithmic scale.

    With illustrative numbers in place of a run's:

    >>> import xarray as xr
    >>> from jaxsim import plot
    >>> given = xr.DataArray([0.002, 0.03], {"age": [0, 50]}, name="death_rate")
    >>> counts = {"events": ("age", [22, 145]), "exposure": ("age", [10_000, 5000])}
    >>> realised = given.copy(data=[0.0022, 0.029]).assign_coords(**counts, since=2020, until=2025)
    >>> figure = plot.rates_against(realised, given)
    """
    from jaxsim.demography.rates._life_table import by_age

    where = "rates_against"
    realised, given = by_age(realised, where), by_age(given, where)
    if not {"events", "exposure", "since", "until"} <= set(realised.coords):
        remedy = "Give what realised_birth_rates or realised_death_rates returns, then the input"
        raise InputError(where, "the first rates have no counts of events", remedy)
    if not set(given.dims) <= {"year", *realised.dims} or given.name in (
        {"birth_rate", "death_rate"} - {realised.name}
    ):
        raise InputError(where, "the two are not of one kind", "Give the rates that the run used")
    if "year" not in realised.dims:
        realised = realised.expand_dims("year").assign_coords(
            {name: ("year", [realised[name].item()]) for name in ("since", "until")}
        )
    realised = realised.isel(year=(realised["since"] < realised["until"]).values)
    sexes = realised["sex"].values.tolist() if "sex" in realised.dims else [None]
    figure = Figure(figsize=(1 + 5 * len(sexes), 4.4), layout="constrained")
    panels = figure.subplots(1, len(sexes), sharey=True, squeeze=False)[0]
    is_deaths = realised.name == "death_rate"
    for axes, sex in zip(panels, sexes, strict=True):
        own, inputs = (r.sel(sex=sex) if "sex" in r.dims else r for r in (realised, given))
        for (_, period), colour in zip(_lines(own, where), PALETTE, strict=False):
            first, last = period["since"].item(), period["until"].item()
            mean = _mean_over(inputs, first, last)
            axes.stairs(mean.values, _edges(mean), baseline=None, color=colour, alpha=0.6, lw=1.5)
            _intervals(axes, period, colour, f"{first:g} to {last:g}", logarithmic=is_deaths)
        axes.set(title=sex or "", xlabel="age, years", yscale="log" if is_deaths else "linear")
    panels[0].set_ylabel(f"{'deaths per person' if is_deaths else 'births per woman'} per year")
    panels[0].legend(frameon=False, loc="upper left" if is_deaths else "upper right")
    return finished(figure, "", "Points: realised, with 95% Poisson intervals. Steps: input.")


@names_wrong_types
def kin_over_life(means: xr.Dataset, name: str = "living") -> Figure:
    """Plot people's kin against their own age. Age bands of fewer than 30 people are left out.

    Args:
        means: what `kin.kin_by_age` returns.
        name: the variable to draw, such as "lost" or "bereaved". By default "living".

    Returns:
        A matplotlib figure with a panel for each kind of kin. Each combination of the other axes,
        such as year and sex, has a line, up to 7 in all.

    With illustrative numbers in place of a run's:

    >>> import xarray as xr
    >>> from jaxsim import plot
    >>> living = xr.DataArray([[2.0, 1.6, 0.2]], {"kin": ["parents"], "age": [0, 30, 60]})
    >>> means = xr.Dataset({"living": living, "people": ("age", [1000, 770, 320])})
    >>> figure = plot.kin_over_life(means)
    """
    held = [str(n) for n, v in getattr(means, "data_vars", {}).items() if "kin" in v.dims]
    if name not in held or "people" not in means:
        remedy = f"Give what kin_by_age returns, and one of: {', '.join(held) or 'its variables'}"
        raise InputError("kin_over_life", f"there is no {name!r} by kind of kin", remedy)
    values = means[name].where(means["people"] >= _FEWEST)
    kinds = values["kin"].values.tolist()
    columns = len(kinds) if len(kinds) < 4 else min(math.ceil(len(kinds) / 2), 4)
    rows = math.ceil(len(kinds) / columns)
    figure = Figure(figsize=(max(3.3 * columns, 6), 2.7 * rows + 0.8), layout="constrained")
    for place, kind in enumerate(kinds, 1):
        axes = figure.add_subplot(rows, columns, place)
        lines = _lines(values.sel(kin=kind), "kin_over_life")
        for (label, line), colour in zip(lines, PALETTE, strict=False):
            axes.plot(_middles(line), line.values, ".-", color=colour, label=label, ms=4)
        title = kind.replace("_uncles", " and uncles").replace("_", " ")
        axes.set(title=title, xlabel="age, years", xlim=_edges(values)[[0, -1]])
        axes.set_ylim(bottom=0)
        if (place - 1) % columns == 0:
            axes.set_ylabel("kin per person" if name in _MEANS else "share of people")
    if values.ndim > 2:
        figure.axes[0].legend(frameon=False)
    note = f"Left out: bands of under {_FEWEST} people, and kin who may not be on record."
    return finished(figure, heading(means[name]), note)


def demography_figure(
    title: str, note: str, counts: xr.DataArray, un_total: xr.DataArray, kin: xr.Dataset
) -> Figure:
    """The demo's `counts` (millions by time, sex and age), the UN's totals, and women's kin."""
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    total, ages, relatives = figure.subplots(1, 3)
    total.plot(counts["time"], counts.sum(["sex", "age"]), color=COLOURS[0], label="simulated")
    total.plot(un_total["year"], un_total, "o", color="0.3", label="UN")
    total.set(title="Population", xlabel="year", ylabel="millions", ylim=(0, None))
    total.legend(frameon=False)
    _pyramid(ages, counts.isel(time=[0, -1]), "millions")
    ages.set_title("Age structure")
    living, keys = kin["living"].where(kin["people"] >= _FEWEST), []
    style: Any
    for year, style in zip(living["year"].values[::-1], cycle(["-", "--"])):
        keys.append(Line2D([], [], color="0.3", linestyle=style, label=f"in {year}"))
        for means, colour in zip(living.sel(year=year).transpose("kin", ...), COLOURS, strict=True):
            relatives.plot(_middles(means), means, style, color=colour)
    names = living["kin"].values
    keys += [Line2D([], [], color=c, label=name) for name, c in zip(names, COLOURS, strict=True)]
    relatives.set(title="Women's living kin", xlabel="age, years", ylabel="mean number")
    relatives.legend(handles=keys, frameon=False, loc="upper left")
    return finished(figure, title, note)


def _edges(values: xr.DataArray) -> NDArray[np.float64]:
    """The bounds of the bands of age. The open one is drawn as wide as the one before it."""
    ages = values["age"].values
    return np.append(ages, ages[-1] + (ages[-1] - ages[-2] if ages.size > 1 else 5))


def _middles(values: xr.DataArray) -> NDArray[np.float64]:
    return (_edges(values)[1:] + _edges(values)[:-1]) / 2


def _lines(
    values: xr.DataArray, where: str, kept: tuple[str, ...] = ("age",)
) -> Iterator[tuple[str, xr.DataArray]]:
    """A label and the values for each combination of the other axes."""
    others = [axis for axis in values.dims if axis not in kept]
    if math.prod(values.sizes[axis] for axis in others) > len(PALETTE):
        cause = f"the axes {others} make more than {len(PALETTE)} lines"
        raise InputError(where, cause, "Choose some with `sel`")
    for labels in product(*(values[axis].values.tolist() for axis in others)):
        yield ", ".join(map(plain, labels)), values.sel(dict(zip(others, labels, strict=True)))


def _pyramid(axes: Axes, counts: xr.DataArray, unit: str) -> None:
    from jaxsim.demography.rates._life_table import by_age

    counts = by_age(counts, "pyramid")
    if "sex" not in counts.indexes or set(counts["sex"].values) != {"male", "female"}:
        raise InputError("pyramid", "the counts are not by sex", "Give an axis of male and female")
    edges = _edges(counts)
    # A band's area is its count, so a wider one is drawn shorter.
    usual = float(np.median(np.diff(edges)))
    dates = _lines(counts, "pyramid", ("sex", "age"))
    for (label, date), colour in zip(dates, PALETTE, strict=False):
        for sex, sign in (("male", -1), ("female", 1)):
            bars = sign * date.sel(sex=sex).values * usual / np.diff(edges)
            named = label if sign > 0 else None
            axes.stairs(bars, edges, orientation="horizontal", color=colour, label=named, lw=1.5)
    widest = max(map(abs, axes.get_xlim()))
    axes.axvline(0, color="0.7", lw=0.8)
    axes.xaxis.set_major_formatter(lambda value, _: f"{round(abs(value), 6):,.12g}")
    axes.set(xlabel=f"{unit} per {usual:g}-year band", ylabel="age, years", ylim=(edges[0], None))
    for place, sex in ((0.25, "men"), (0.75, "women")):
        axes.text(place, 0.97, sex, ha="center", va="top", color="0.3", transform=axes.transAxes)
    axes.set_xlim(-widest, widest)
    if counts.ndim > 2:
        axes.legend(frameon=False, loc="upper right", bbox_to_anchor=(1, 0.92), handlelength=1)


def _mean_over(rates: xr.DataArray, first: float, last: float) -> xr.DataArray:
    """Rates averaged over a span of time. The last of their periods is open."""
    if "year" not in rates.dims:
        return rates
    rates = rates.sortby("year")
    if rates["year"].values[0] > first:
        cause = f"the given rates begin after {first:g}"
        raise InputError("rates_against", cause, "Use periods that they cover")
    shares = np.diff(np.append(rates["year"].values, np.inf).clip(first, last)) / (last - first)
    return (rates * xr.DataArray(shares, dims="year")).sum("year", skipna=False)


def _intervals(
    axes: Axes, rates: xr.DataArray, colour: str, label: str, *, logarithmic: bool
) -> None:
    from scipy import special

    events, exposure = rates["events"].values, rates["exposure"].values
    shown = (events > 0) if logarithmic else (exposure > 0)
    events, exposure, values = events[shown], exposure[shown], rates.values[shown]
    low = np.where(events > 0, special.gammaincinv(np.maximum(events, 1), 0.025), 0) / exposure
    high = special.gammaincinv(events + 1, 0.975) / exposure
    ages, errors = _middles(rates)[shown], [values - low, high - values]
    axes.errorbar(ages, values, errors, fmt="o", color=colour, ms=3.5, label=label)
