"""Figures of a calibration: its predictions, its posterior and its rounds of scaling."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from jaxsim.core._base.reprs import counted, percent
from jaxsim.plot._style import PALETTE, Figure, finished, in_full, key, panels, plain

_NAMED_ROWS, _NAMED_CELLS = 30, 12  # at most, along an axis


def predictions(tables: Sequence[pd.DataFrame], note: str = "") -> Figure:
    """Plot observations against a model's mean prediction and its interval.

    `calibration.Validation.plot` draws this figure. Call it directly for tables of your own.

    Args:
        tables: a table for each panel, with the columns `observed`, `mean`, `low` and `high`. Its
            index is the horizontal axis. If the index has no name, the observations are on the
            horizontal axis instead. Its `attrs` may give a "title", a "subtitle" and a "measure",
            which labels the values.
        note: a caption. By default there is none.

    Returns:
        A matplotlib figure with a panel for each table.

    With illustrative numbers:

    >>> import pandas as pd
    >>> from jaxsim import plot
    >>> cases = {"observed": [12, 30], "mean": [14, 27], "low": [8, 19], "high": [21, 36]}
    >>> figure = plot.predictions([pd.DataFrame(cases, pd.Index([1, 2], name="week"))])
    """
    figure, grid = panels(len(tables), 3.3 if len(tables) < 4 else 2.7)
    for axes, rows in zip(grid, tables, strict=True):
        measure = plain(rows.attrs.get("measure", ""), 32)
        if rows.index.name is None:
            _against(axes, rows)
            axes.set(xlabel=f"observed {measure}", ylabel="model")
        else:
            _along_index(axes, rows)
            axes.set(xlabel=plain(rows.index.name), ylabel=measure)
        titles = (plain(rows.attrs.get(name, "")) for name in ("title", "subtitle"))
        axes.set_title("\n".join(titles).strip(), fontsize=10.5)
        in_full(axes.yaxis)
    if grid[0].get_legend_handles_labels()[0]:
        key(grid[0], *grid[0].get_legend_handles_labels())
    return finished(figure, "", plain(note, 400))


def _along_index(axes: Axes, rows: pd.DataFrame) -> None:
    x = rows.index.to_numpy()
    if x.dtype.kind == "O":  # names, which lie on no scale
        x = np.arange(len(rows))
        axes.vlines(x, rows["low"], rows["high"], color=PALETTE[0], alpha=0.3, lw=8)
        axes.plot(x, rows["mean"], "_", color=PALETTE[0], ms=12, label="model")
        some = slice(None, None, 1 + len(x) // _NAMED_ROWS)
        rotation, side = (45, "right") if len(x) > 4 else (0, "center")
        words = [plain(label, 20) for label in rows.index[some]]
        axes.set_xticks(x[some], words, rotation=rotation, ha=side)
        axes.set_xlim(-0.5, len(x) - 0.5)
        axes.axhline(0, color="0.6", lw=0.8)  # or the least gap would fill a panel of one row
    else:
        x, rows = np.sort(x), rows.iloc[np.argsort(x)]
        axes.fill_between(x, rows["low"], rows["high"], color=PALETTE[0], alpha=0.25, lw=0)
        axes.plot(x, rows["mean"], color=PALETTE[0], label="model")
        if x.dtype.kind == "M":
            dates = x[:: 1 + (len(x) - 1) // 5]
            axes.set_xticks(dates, pd.DatetimeIndex(dates).strftime("%d %b\n%Y"))
        elif (x % 1 == 0).all():
            axes.locator_params("x", integer=True, nbins=6)
    axes.plot(x, rows["observed"], "o", color="black", ms=3.5, label="observed")


def _against(axes: Axes, rows: pd.DataFrame) -> None:
    axes.vlines(rows["observed"], rows["low"], rows["high"], color=PALETTE[0], alpha=0.25)
    axes.plot(rows["observed"], rows["mean"], "o", color=PALETTE[0], ms=2.5)
    axes.axline((rows["observed"].mean(),) * 2, slope=1, color="black", lw=1)


def marginals(
    draws: Mapping[str, pd.DataFrame], priors: Mapping[str, pd.Series[float]], level: float = 0.95
) -> Figure:
    """Plot each parameter's marginal posterior distribution.

    A parameter that is one number gets a histogram, with its prior. A table gets a median and an
    interval for each cell. `calibration.Posterior.plot` draws this figure.

    Args:
        draws: for each parameter, by name, a table with a row for each draw and a column for each
            cell. Its `attrs` may give the "units".
        priors: for each parameter that is one number, the quantiles of its prior, indexed by their
            cumulative probabilities.
        level: the share of the draws that an interval holds. By default 0.95.

    Returns:
        A matplotlib figure with a panel for each parameter.

    Illustrative draws, against a prior that is uniform from 1 to 3:

    >>> import numpy as np
    >>> import pandas as pd
    >>> from jaxsim import plot
    >>> draws = pd.DataFrame(np.random.default_rng(0).normal(2, 0.1, 500))
    >>> figure = plot.marginals({"R0": draws}, {"R0": pd.Series([1.0, 3.0], index=[0.0, 1.0])})
    """
    figure, grid = panels(len(draws), 3)
    for axes, (name, own) in zip(grid, draws.items(), strict=True):
        measure = plain(own.attrs.get("units") or "value")
        spread = np.quantile(own.to_numpy(), [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
        if own.shape[1] > 1:
            _cells(axes, own.columns, *spread)
            axes.set_ylabel(measure)
            axes.set_title(plain(name), fontsize=10.5)
            continue
        low, middle, high = spread[:, 0]
        handles = _density(axes, own.to_numpy()[:, 0], priors[name], low, middle, high)
        axes.set(xlabel=measure, ylabel="density")
        axes.set_title(f"{plain(name)}\n{middle:.4g} ({low:.4g} to {high:.4g})", fontsize=10.5)
        if not any(each.get_legend() for each in grid):
            key(axes, handles, ["posterior", "median", "interval", "prior"])
    note = f"Median and central {percent(level)} of {counted(len(own), 'draw')}."
    return finished(figure, "", note)


def _cells(axes: Axes, labels: pd.Index[Any], low: Any, middle: Any, high: Any) -> None:
    cells, some = np.arange(labels.size), slice(None, None, 1 + labels.size // _NAMED_CELLS)
    axes.vlines(cells, low, high, color=PALETTE[0], alpha=0.4, lw=3)
    axes.plot(cells, middle, "o", color=PALETTE[0], ms=4)
    axes.set_xticks(cells[some], [plain(w, 24) for w in labels[some]], rotation=45, ha="right")
    axes.set_xlim(-0.5, cells.size - 0.5)


def _density(axes: Axes, x: Any, prior: Any, low: float, middle: float, high: float) -> list[Any]:
    bins = min(int(len(x) ** 0.5), 40)
    bars: Any = axes.hist(x, bins, density=True, color=PALETTE[0], alpha=0.5)[-1]
    span = axes.axvspan(low, high, color="0.9", zorder=0)
    median = axes.axvline(middle, color=PALETTE[0])
    edges = np.linspace(*axes.get_xlim(), 41)
    density = np.diff(np.interp(edges, prior, prior.index)) / np.diff(edges)
    [before] = axes.plot((edges[1:] + edges[:-1]) / 2, density, "--", color=PALETTE[1])
    axes.locator_params("x", nbins=5)
    in_full(axes.xaxis)
    return [bars[0], median, span, before]


def scaling_errors(errors: xr.DataArray) -> Figure:
    """Plot how far a model is from each target, in each round of calibration by scaling.

    Args:
        errors: the `errors` of a `calibration.Scaled`, by `round` and `target`. Each is a fraction
            of its target, and is drawn as a percentage.

    Returns:
        A matplotlib figure with a line for each target.

    With illustrative numbers:

    >>> import xarray as xr
    >>> from jaxsim import plot
    >>> errors = xr.DataArray([[0.3], [0.08], [0.01]], {"round": [0, 1, 2], "target": ["deaths"]})
    >>> figure = plot.scaling_errors(errors)
    """
    figure, [axes] = panels(1)
    lines, styles = [], cycle(product("os^v", PALETTE))
    for own, (marker, colour) in zip(errors.transpose("target", ...), styles, strict=False):
        lines += axes.plot(own["round"], 100 * own, marker=marker, color=colour)
    axes.set(xlabel="round", ylabel="summed gaps, % of the target", ylim=(0, None))
    axes.locator_params("x", integer=True)
    key(axes, lines, errors["target"].values.tolist())
    return finished(figure, "Error of scaling", "One run in each round, so there is no interval.")
