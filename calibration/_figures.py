"""Figures of predictions, posteriors and scaling. It loads matplotlib."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from calibration._problem.arrays import Floats
from calibration._problem.labels import band, refusal
from calibration._problem.target_times import as_dates
from jaxsim.core._base.reprs import percent
from jaxsim.kit.runs import counted
from jaxsim.plot._style import PALETTE, Figure, finished, in_full, key, panels, plain

if TYPE_CHECKING:
    from calibration._outcomes.validation import Check
    from calibration._problem.problem import Problem

_PANELS, _TICKS = 12, 30
_ALONG = ("date", "time", "year", "duration", "age")


def predictions(checks: Sequence[Check], note: str) -> Figure:
    """Each target's observations, over the mean prediction and its band."""
    parts = [(check, *part) for check in checks for part in _parts(check)]
    figure, grid = panels(len(parts), 3.3 if len(parts) < 4 else 2.7)
    for axes, (check, along, labels, rows) in zip(grid, parts, strict=True):
        measure = plain(f"{check.name} ({check.units})" if check.units else check.name, 32)
        if along is None:
            _against(axes, check.rows)
            axes.set(xlabel=f"observed {measure}", ylabel="model")
        else:
            _panel(axes, check.labels.get(along, pd.Series([""])).loc[rows], check.rows.loc[rows])
            units = {"time": check.unit_of_time, "age": "age, years"}
            axes.set(xlabel=plain(units.get(along) or along), ylabel=measure)
        heading = plain(check.heading)
        axes.set_title(f"{heading}\n{plain(labels)}".strip(), fontsize=10.5)
        in_full(axes.yaxis)
    if grid[0].get_legend_handles_labels()[0]:
        key(grid[0], *grid[0].get_legend_handles_labels())
    return finished(figure, "", plain(note, 400))


def _parts(check: Check) -> Iterator[tuple[str | None, str, Any]]:
    """For each panel: the column along it, the other labels, and its rows."""
    labels = check.labels
    if not labels.shape[1]:
        yield "", "", check.rows.index
        return
    varied = [column for column in labels if labels[column].nunique() > 1] or list(labels)
    along = min(varied, key=lambda c: (*_ALONG, str(c).lower()).index(str(c).lower()))
    others = [column for column in varied if column != along]
    groups = list(labels.groupby(others, sort=False)) if others else [((), labels)]
    if len(groups) > _PANELS:
        yield None, "", labels.index
        return
    for at, own in groups:
        yield str(along), ", ".join(f"{c} {v}" for c, v in zip(others, at, strict=True)), own.index


def _positions(labels: pd.Series[Any]) -> Any:
    """Where labels lie on a scale, or None if they are only names."""
    starts = labels.map(lambda label: (band(label) or [None])[0])
    for found in (as_dates(labels), pd.to_numeric(labels, errors="coerce"), starts):
        if found.notna().all():
            return found.to_numpy()
    return None


def _panel(axes: Axes, labels: pd.Series[Any], rows: pd.DataFrame) -> None:
    x = _positions(labels) if len(rows) > 1 else None
    if x is None:
        x = np.arange(len(rows))
        axes.vlines(x, rows["low"], rows["high"], color=PALETTE[0], alpha=0.3, lw=8)
        axes.plot(x, rows["mean"], "_", color=PALETTE[0], ms=12, label="model")
        some = slice(None, None, 1 + len(x) // _TICKS)
        axes.set_xticks(
            x[some],
            [plain(label, 20) for label in labels.astype(str)[some]],
            rotation=45 if len(x) > 4 else 0,
            ha="right" if len(x) > 4 else "center",
        )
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


def marginals(problem: Problem, x: Floats, names: Sequence[str], level: float) -> Figure:
    """From draws [chains, draws, elements]: a number's density, or an interval for each cell."""
    space, x = problem._space, x.reshape(-1, x.shape[-1])
    for name in names:
        if name not in space.free:
            raise refusal("plot", "parameter", name, list(space.free))
    names = list(names or space.free)
    figure, grid = panels(len(names), 3)
    low, middle, high = np.quantile(x, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    shares = np.linspace(1e-4, 1 - 1e-4, 2001)
    prior = space.quantiles(shares[:, None])
    for axes, name in zip(grid, names, strict=True):
        own, unit = space.slices[name], problem._unit_of(name)
        measure = plain(unit or "value")
        if own.stop - own.start > 1:
            cells = np.arange(own.stop - own.start)
            axes.vlines(cells, low[own], high[own], color=PALETTE[0], alpha=0.4, lw=3)
            axes.plot(cells, middle[own], "o", color=PALETTE[0], ms=4)
            some = slice(None, None, 1 + cells.size // _PANELS)
            words = [plain(w.removeprefix(name).strip(" []"), 24) for w in space.labels[own][some]]
            axes.set_xticks(cells[some], words, rotation=45, ha="right")
            axes.set(ylabel=measure, xlim=(-0.5, cells.size - 0.5))
            axes.set_title(plain(name), fontsize=10.5)
            continue
        k = own.start
        *_, bars = axes.hist(
            x[:, k], min(int(len(x) ** 0.5), 40), density=True, color=PALETTE[0], alpha=0.5
        )
        span = axes.axvspan(low[k], high[k], color="0.9", zorder=0)
        median = axes.axvline(middle[k], color=PALETTE[0])
        edges = np.linspace(*axes.get_xlim(), 41)
        density = np.diff(np.interp(edges, prior[:, k], shares)) / np.diff(edges)
        [before] = axes.plot((edges[1:] + edges[:-1]) / 2, density, "--", color=PALETTE[1])
        axes.set(xlabel=measure, ylabel="density")
        axes.locator_params("x", nbins=5)
        in_full(axes.xaxis)
        found = f"{middle[k]:.4g} ({low[k]:.4g} to {high[k]:.4g})"
        axes.set_title(f"{plain(name)}\n{found}", fontsize=10.5)
        if not any(each.get_legend() for each in grid):
            words = ["posterior", "median", "interval", "prior"]
            key(axes, [bars[0], median, span, before], words)  # type: ignore[index]
    return finished(
        figure, "", f"Median and central {percent(level)} of {counted(len(x), 'draw')}."
    )


def rounds(errors: xr.DataArray) -> Figure:
    """The errors of scaling, by `round` and `target`."""
    figure, [axes] = panels(1)
    lines, styles = [], cycle(product("os^v", PALETTE))
    for own, (marker, colour) in zip(errors.transpose("target", ...), styles, strict=False):
        lines += axes.plot(own["round"], 100 * own, marker=marker, color=colour)
    axes.set(xlabel="round", ylabel="summed gaps, % of the target", ylim=(0, None))
    axes.locator_params("x", integer=True)
    key(axes, lines, errors["target"].values.tolist())
    return finished(figure, "Error of scaling", "One run in each round, so there is no interval.")
