"""The figures of an economic evaluation."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxsim.core import InputError
from jaxsim.core._base.argument_types import names_wrong_types
from jaxsim.core._base.errors import did_you_mean
from jaxsim.plot._style import PALETTE, Figure, finished, in_full, key, panels, plain

if TYPE_CHECKING:
    from jaxsim.economics import Evaluation

_MOST_BARS = 15
_PRICE = "willingness to pay"


def evaluation_figure(evaluation: Evaluation, kind: str, willingness: Any) -> Figure:
    kinds = {"frontier": _frontier, "net_benefit": _net_benefit, "acceptability": _acceptability}
    kinds |= {"evpi": _evpi, "evppi": _evppi, "inequality": _groups}
    if not isinstance(kind, str) or kind not in kinds:
        remedy = did_you_mean(str(kind), kinds, f"Use {', '.join(kinds)}")
        raise InputError("plot(kind=)", f"there is no figure {kind!r}", remedy)
    figure, [axes] = panels(1)
    note = kinds[kind](axes, evaluation, willingness)
    return finished(figure, "", note)


def _prices(evaluation: Evaluation, willingness: Any) -> Any:
    """For a curve."""
    given = evaluation.data.attrs.get("willingness") if willingness is None else willingness
    if given is not None and np.size(given) > 1:
        return np.sort(given)
    most = np.nanmax([*evaluation.table()["icer"], *np.ravel(given or 0)])
    return np.linspace(0, 2 * most or 1, 101)


def _lines(axes: Axes, values: xr.DataArray, each: str) -> None:
    colours = itertools.cycle(PALETTE)
    rows = values.transpose(each, "willingness")
    lines = [axes.plot(own["willingness"], own, color=next(colours))[0] for own in rows]
    key(axes, lines, values[each].values.tolist())
    axes.set_xlabel(_PRICE)
    in_full(axes.xaxis)
    in_full(axes.yaxis)


def _frontier(axes: Axes, evaluation: Evaluation, willingness: Any) -> str:
    table, (cost, gain) = evaluation.table(), evaluation._cost_and_gain()
    cost, gain = (own - own.isel(scenario=0, drop=True) for own in (cost, gain))
    names, marks, middles = cost["scenario"].values.tolist(), [], {}
    for name, colour in zip(names, itertools.cycle(PALETTE)):
        x, y = (own.sel(scenario=name).values for own in (gain, cost))
        axes.scatter(x, y, s=5, color=colour, alpha=0.25, lw=0)
        middles[name] = x.mean(), y.mean()
        fill = colour if table["status"][name] == "frontier" else "white"
        marks.append(
            axes.scatter(
                *middles[name], s=55, fc=fill, ec="black" if fill == colour else colour, zorder=3
            )
        )
    axes.plot(
        *zip(*(middles[n] for n in table.index[table["status"] == "frontier"]), strict=True),
        color="0.3",
        lw=1,
    )
    note = "The line is the frontier. Hollow marks are dominated, and dots are draws."
    price = evaluation.data.attrs.get("willingness") if willingness is None else willingness
    if price is not None and np.size(price) == 1:
        axes.axline((0, 0), slope=float(np.ravel(price)[0]), color="0.5", ls=":", lw=1)
        note += f" The dotted line is a {_PRICE} of {float(np.ravel(price)[0]):,.0f}."
    key(axes, marks, names)
    health = "QALYs gained" if "qalys" in table else "DALYs averted"
    axes.set(xlabel=f"{health}, against {plain(names[0])}", ylabel="further cost")
    in_full(axes.xaxis)
    in_full(axes.yaxis)
    return note


def _net_benefit(axes: Axes, evaluation: Evaluation, willingness: Any) -> str:
    benefit = evaluation.net_benefit(_prices(evaluation, willingness))
    benefit = benefit - benefit.isel(scenario=0, drop=True)
    axes.set_ylabel(f"net benefit over {plain(benefit['scenario'].values[0])}")
    _lines(axes, benefit.mean("draw") if "draw" in benefit.dims else benefit, "scenario")
    if "draw" not in benefit.dims:
        return ""
    limits = benefit.quantile([0.025, 0.975], "draw").transpose("scenario", "quantile", ...)
    for own, colour in zip(limits, itertools.cycle(PALETTE)):
        axes.fill_between(own["willingness"], own[0], own[1], color=colour, alpha=0.2, lw=0)
    return "Means, with 95% of the draws."


def _acceptability(axes: Axes, evaluation: Evaluation, willingness: Any) -> str:
    chance = evaluation.acceptability(_prices(evaluation, willingness))
    _lines(axes, chance, "scenario")
    best = chance.where(chance["scenario"] == chance["best"]).max("scenario")
    axes.plot(best["willingness"], best, "k.", ms=3)
    axes.set(ylabel="chance of being cost-effective", ylim=(-0.02, 1.02))
    return "Dots mark the strategy with the highest mean net benefit."


def _evpi(axes: Axes, evaluation: Evaluation, willingness: Any) -> str:
    value = evaluation.evpi(_prices(evaluation, willingness))
    axes.plot(value["willingness"], value, color=PALETTE[0])
    axes.set(xlabel=_PRICE, ylabel="expected value of perfect information", ylim=(0, None))
    in_full(axes.xaxis)
    in_full(axes.yaxis)
    return ""


def _evppi(axes: Axes, evaluation: Evaluation, willingness: Any) -> str:
    given = evaluation.data.attrs.get("willingness") if willingness is None else willingness
    if given is None or np.size(given) > 1:
        value = evaluation.evppi(_prices(evaluation, willingness))
        _lines(axes, value.sortby(-value.max("willingness"))[: len(PALETTE)], "parameter")
        axes.set_ylabel("value of knowing the parameter")
    else:
        value = evaluation.evppi(float(np.ravel(given)[0]))
        own = value.sortby(value)[-_MOST_BARS:]
        labels = [plain(name, 40) for name in own["parameter"].values]
        axes.barh(range(own.size), own, color=PALETTE[0], tick_label=labels)
        axes.set_xlabel(f"value of knowing it, at a {_PRICE} of {float(own['willingness']):,.0f}")
        in_full(axes.xaxis)
    return "Those of most value, by regression on the draws."


def _groups(axes: Axes, evaluation: Evaluation, willingness: Any) -> str:
    evaluation.inequality()  # which refuses what has no groups
    own = evaluation.outcomes(by := evaluation._groups[0], per_person=True)
    name = evaluation._main_outcome(own)
    values = own[name].mean("draw") if "draw" in own.dims else own[name]
    places, colours = range(values.sizes[by]), itertools.cycle(PALETTE)
    lines = [axes.plot(places, each, "o-", color=next(colours))[0] for each in values]
    key(axes, lines, values["scenario"].values.tolist())
    axes.set_xticks(places, [plain(label, 14) for label in values[by].values])
    axes.set(xlabel=plain(by), ylabel=f"{own[name].attrs['long_name']} per person")
    return ""


def _ranged(outcomes: xr.Dataset, name: str) -> str:
    low, _, high = outcomes["value"].sel(parameter=name).values
    return plain(name, 40) + (
        f"\n{float(f'{low:.3g}'):,.10g} to {float(f'{high:.3g}'):,.10g}" if np.isfinite(low) else ""
    )


@names_wrong_types
def tornado(outcomes: xr.Dataset) -> Figure:
    """Plot a tornado diagram of a one-way sensitivity analysis.

    Each bar runs from the incremental net benefit with all parameters at their central values, to
    the incremental net benefit with one parameter at its low or high value.

    Args:
        outcomes: what `economics.one_way` returns. Its first scenario is the comparator.

    Returns:
        A matplotlib figure with a panel for each other scenario. It shows up to 15 parameters, with
        the most influential at the top.

    >>> from jaxsim import economics, plot
    >>> def save_tornado(model, valuation, people, duration, scenarios):
    ...     outcomes = economics.one_way(model, valuation, people, duration, scenarios=scenarios)
    ...     plot.tornado(outcomes).savefig("tornado.png")
    """
    if "net_benefit" not in outcomes or not {"parameter", "end", "scenario"} <= set(outcomes.dims):
        remedy = "Give what economics.one_way returns"
        raise InputError("plot.tornado", "these are no outcomes by parameter", remedy)
    benefit = outcomes["net_benefit"].isel(scenario=slice(1, None)).transpose("scenario", ...)
    if not benefit.size:
        raise InputError("plot.tornado", "there is only one scenario", "Compare two or more")
    rows = min(benefit.sizes["parameter"], _MOST_BARS)
    figure, grid = panels(len(benefit), max(2.6, 1 + 0.42 * rows))
    for axes, own in zip(grid, benefit, strict=True):
        own = own.sortby(own.max("end") - own.min("end")).isel(parameter=slice(-rows, None))
        middle = float(own.sel(end="central")[0])
        bars = [
            axes.barh(range(rows), own.sel(end=end) - middle, left=middle, color=colour)
            for end, colour in zip(("low", "high"), PALETTE, strict=False)
        ]
        axes.set_yticks(range(rows), [_ranged(outcomes, name) for name in own["parameter"].values])
        axes.axvline(middle, color="0.3", lw=1)
        axes.set(title=plain(own["scenario"].item()), xlabel="net benefit")
        axes.locator_params(axis="x", nbins=4)
        in_full(axes.xaxis)
        key(axes, bars, ["low", "high"])
    price, first = float(outcomes["willingness"]), plain(outcomes["scenario"].values[0])
    return finished(figure, "", f"Against {first}, at a {_PRICE} of {price:,.0f}.")
