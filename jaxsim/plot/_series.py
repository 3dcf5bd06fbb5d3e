"""The figure of any runs' series, which the `plot` method of every result draws."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from numpy.typing import NDArray

from jaxsim.core._base.calendar import date_text
from jaxsim.core._base.errors import InputError, did_you_mean
from jaxsim.core._base.reprs import counted, percent, some
from jaxsim.core._base.units import number
from jaxsim.core._run.result import short_periods
from jaxsim.plot._style import PALETTE, Figure, finished, in_full, key, panels, plain

RUNS = ("chain", "draw", "seed")
_SCALES = {"year": "year", "age": "age, years", "duration": "duration, years"}
_MOST_PANELS, _USUAL_PANELS, _MOST_LINES, _MOST_ROWS = 24, 12, 2000, 40


@dataclass(frozen=True)
class _Panel:
    """`values` have the axes of runs, `along` and `colours`; without `along`, any others too."""

    values: xr.DataArray
    along: str | None
    colours: str | None
    heading: str
    is_first: bool  # of its variable


def series(
    data: xr.Dataset | xr.DataArray,
    *names: str,
    level: float = 0.9,
    along: str | None = None,
    title: str = "",
) -> Figure:
    """Plot outputs as the median over runs, with a band that shows how much the runs vary.

    The runs are the axes `seed`, `draw` and `chain`. Each `scenario` has a colour, and any other
    axis is shown by colours or panels. Nothing is summed, and NaN values are left out.

    Args:
        data: a result's `series`, those of several runs, or a Dataset or DataArray computed from
            them. The attributes `long_name` and `units` give the labels.
        names: the variables to draw. By default, as many as fit in 12 panels.
        level: the central share of the runs that a band holds. By default 0.9.
        along: the axis to draw horizontally. By default it is time, year, age or duration. If the
            data have none of these, each label gets a point and an interval.
        title: the figure's title. By default there is none.

    Returns:
        A matplotlib figure with one or more panels for each variable.

    Three illustrative runs:

    >>> import xarray as xr
    >>> from jaxsim import plot
    >>> axes = {"seed": [0, 1, 2], "time": [0, 1, 2]}
    >>> cases = xr.DataArray([[5, 9, 20], [5, 12, 26], [5, 8, 15]], axes, name="cases")
    >>> figure = plot.series(cases, level=0.5, title="An outbreak")
    """
    number(level, "plot(level=)", 0.01, 1)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="value" if data.name in (None, *data.coords) else data.name)
    is_one_run = "seed" in _checked(data).attrs or "seed" in data.coords
    selected = _selection(data) if len(data.data_vars) > 1 else ""
    if selected:  # xarray marks every variable with it, even those that never had that axis
        data = data.drop_vars([name for name, label in data.coords.items() if not label.ndim])
    chosen, left_out = _chosen(data, names, along)
    figure, grid = panels(len(chosen), max(3.3, *(0.2 * _rows(panel) for panel in chosen)))
    keyed = set()
    for axes, panel in zip(grid, chosen, strict=True):
        # Scenarios have the same colours throughout, so one key serves.
        wants_key = panel.is_first and not (panel.colours == "scenario" and "scenario" in keyed)
        keyed.add(panel.colours)
        if panel.along is None:
            _draw_points(axes, panel.values, panel.colours, level, wants_key)
        else:
            draw_lines(axes, panel.values, panel.along, panel.colours, level, wants_key)
        axes.set_title(panel.heading, fontsize=10.5)
    notes = [f"Selected: {plain(selected, 400)}."] if selected else []
    notes += _notes(chosen, level, is_one_run)
    if any(_short(panel.values, panel.along).any() for panel in chosen):
        notes.append("An open circle marks a last period that is short.")
    if left_out:
        notes.append(f"Not shown: {plain(some(left_out), 400)}.")
    return finished(figure, plain(title, 70), " ".join(notes))


def variable(data: xr.Dataset, name: str) -> xr.DataArray:
    """One of the variables, by the name that a user gave."""
    known = list(map(str, _checked(data).data_vars))
    if not isinstance(name, str) or name not in known:
        remedy = did_you_mean(str(name), known, f"Use {some(known, 30)}")
        raise InputError("plot", f"there is no output {name!r}", remedy)
    if data[name].dtype.kind not in "biuf" or not data[name].size:
        raise InputError("plot", f"'{name}' holds no numbers", "Name another, or select less")
    return data[name]


def _checked(data: xr.Dataset) -> xr.Dataset:
    if not isinstance(data, xr.Dataset):
        cause = f"it was given a {type(data).__name__}, not a Dataset"
        raise InputError("plot", cause, "Pass `result.series`")
    return data


def clock_of(values: xr.DataArray) -> str | None:
    return next((d for d in map(str, values.dims) if d.partition("_")[0] == "time"), None)


def _scale_of(values: xr.DataArray, along: str | None) -> str | None:
    if along is not None:
        return along if along in values.dims else None
    scales = (d for d in _SCALES if d in values.dims and values[d].dtype.kind in "iuf")
    return clock_of(values) or next(scales, None)


def _chosen(
    data: xr.Dataset, names: Sequence[str], along: str | None
) -> tuple[list[_Panel], list[str]]:
    """The panels, and the variables for which there was no room."""
    if names:
        return [p for name in names for p in _panels_of(variable(data, name), along)], []
    every = [v for v in data.data_vars.values() if v.dtype.kind in "biuf" and v.size]
    every = [v for v in every if _scale_of(v, along)] or every
    # A model of counts has nobody in its people table.
    every = [v for v in every if v.name != "population" or v.fillna(0).any()] or every
    if not every:
        raise InputError("plot", "the data hold no numbers", "Pass `result.series`")
    chosen: list[_Panel] = []
    left_out, errors = [], []
    for values in every:
        try:
            own = _panels_of(values, along)
        except InputError as error:
            own = []
            errors.append(error)
        if own and (not chosen or len(chosen) + len(own) <= _USUAL_PANELS):
            chosen += own
        else:
            left_out.append(str(values.name))
    if not chosen:
        raise errors[0]
    return chosen, left_out


def _panels_of(values: xr.DataArray, given: str | None) -> list[_Panel]:
    along, name = _scale_of(values, given), values.name
    if given is not None and (along is None or along in RUNS):
        cause = f"'{name}' cannot be drawn along {given!r}"
        raise InputError("plot", cause, f"Use {some(d for d in values.dims if d not in RUNS)}")
    labels = [str(d) for d in values.dims if d not in (*RUNS, along)]
    values = values.squeeze([d for d in labels if values.sizes[d] == 1])
    sizes = {d: values.sizes[d] for d in labels if d in values.dims}
    cells, remedy = math.prod(sizes.values()), "Choose some with `sel`, or add them up with `sum`"
    crowded = InputError("plot", f"'{name}' has {cells:,} series, by {some(sizes)}", remedy)
    if along is None:
        if cells > _MOST_ROWS:
            raise crowded
        colours = "scenario" if "scenario" in sizes and len(sizes) > 1 else None
        return [_Panel(values, None, colours, heading(values), True)]
    colours = max(sizes, key=lambda d: sizes[d], default=None)
    if "scenario" in sizes and cells <= _MOST_PANELS * sizes["scenario"]:
        colours = "scenario"
    lines = sizes.pop(colours) if colours else 1
    if cells > _MOST_PANELS * lines or lines > _MOST_LINES:
        raise crowded
    parts = (values.isel(dict(zip(sizes, at, strict=True))) for at in np.ndindex(*sizes.values()))
    return [_Panel(own, along, colours, heading(own), k == 0) for k, own in enumerate(parts)]


def heading(values: xr.DataArray) -> str:
    """What it is, over the labels that were selected."""
    words = str(values.attrs.get("long_name") or values.name)
    words = words[:1].upper() + words[1:] if "long_name" in values.attrs else words
    return f"{plain(words)}\n{plain(_selection(values))}".strip()


def _selection(data: xr.Dataset | xr.DataArray) -> str:
    return ", ".join(f"{n}: {_label(c.values[()])}" for n, c in data.coords.items() if not c.ndim)


def measure(values: xr.DataArray) -> str:
    """Its name and unit, for an axis."""
    name, units = str(values.name), values.attrs.get("units", "")
    return plain(name if units in ("", "1", name) else f"{name} ({units})", 36)


def scale_name(values: xr.DataArray, along: str) -> str:
    units = values[along].attrs.get("units")
    if along == clock_of(values):
        return "date" if values[along].dtype.kind == "M" else plain(units or "time")
    return plain(f"{along}, {units}" if units else _SCALES.get(along, along))


def _label(label: Any) -> str:
    if isinstance(label, np.datetime64):
        return date_text(label)
    return f"{label:g}" if isinstance(label, float) else str(label)


def show_dates(axes: Axes) -> None:
    """Label the horizontal axis with few dates, and only what changes between them."""
    locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    formatter = ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=locator, major_formatter=formatter)


def _short(values: xr.DataArray, along: str | None) -> NDArray[np.bool_]:
    """[along] the values that are of a short period."""
    of_spans = along == clock_of(values) and {"cell_methods", "covers"} & values.attrs.keys()
    return short_periods(values[along]) & bool(of_spans) if along else np.zeros(0, bool)


def _by_run(values: xr.DataArray, *kept: str) -> NDArray[np.float64]:
    """[runs, *kept], with NaN for anything that is not finite."""
    array = values.transpose(..., *kept).to_numpy().astype(float)
    array = array.reshape(-1, *(values.sizes[axis] for axis in kept))
    return np.where(np.isfinite(array), array, np.nan)


def _spread(runs: NDArray[np.float64], level: float) -> NDArray[np.float64]:
    """[3, ...] the band's foot, the median and the band's top."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # where no run has a value
        quantile: Any = np.nanquantile if np.isnan(runs).any() else np.quantile
        return quantile(runs, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)


def _is_shaded(labels: NDArray[Any]) -> bool:
    """Whether there are too many to tell apart, so that a scale of colour stands for a key."""
    return labels.size > len(PALETTE) * (1 if labels.dtype.kind in "iuf" else 2)


def draw_lines(
    axes: Axes,
    values: xr.DataArray,
    along: str,
    colours: str | None,
    level: float = 0.9,
    wants_key: bool = True,
) -> None:
    """A line and a band for each label of `colours`. Any further axis counts as runs."""
    x, labels = values[along].to_numpy(), values[colours].to_numpy() if colours else np.array([""])
    runs = _by_run(values, colours, along) if colours else _by_run(values, along)[:, None]
    of_spans = along == clock_of(values) and {"cell_methods", "covers"} & values.attrs.keys()
    if of_spans and x.size > 1 and not np.nan_to_num(runs[..., 0]).any():
        runs[..., 0] = np.nan  # no time comes before the first report, so its 0 is no value
    short = _short(values, along)
    if x.dtype.kind in "iufM":
        x, runs, short = np.sort(x), runs[..., np.argsort(x)], short[np.argsort(x)]
    low, middle, high = _spread(runs, level)
    shades = ScalarMappable(Normalize(0, labels.size - 1), colormaps["viridis"])
    lines, is_shaded = [], _is_shaded(labels)
    for k in range(labels.size):
        kept = ~np.isnan(middle[k])
        style: Any = {"color": PALETTE[k % len(PALETTE)], "ls": "--" if k >= len(PALETTE) else "-"}
        if colours == "scenario":  # they often coincide, and the lower ones must still show
            style["lw"] = np.linspace(min(1.1 + 0.5 * labels.size, 3), 1.2, labels.size)[k]
        if is_shaded:
            style = {"color": shades.to_rgba(np.array(k)), "lw": 0.9}
        is_point = kept.sum() == 1
        lines += axes.plot(x[kept], middle[k, kept], marker="o" if is_point else "", **style)
        if short.any():
            axes.scatter(
                x[short], middle[k, short], 24, "white", edgecolors=style["color"], zorder=3
            )
        if len(runs) > 1 and not is_shaded:
            band: Any = axes.vlines if is_point else axes.fill_between
            edge = 6 if is_point else 0
            band(x[kept], low[k, kept], high[k, kept], color=style["color"], alpha=0.2, lw=edge)
    axes.set(xlabel=scale_name(values, along), ylabel=measure(values))
    if np.isnan(middle).all():
        axes.text(0.5, 0.5, "no values", ha="center", transform=axes.transAxes)
    elif np.nanmin(low) < 0:
        axes.axhline(0, color="0.6", lw=0.8, zorder=0)
    elif not np.nanmax(high):
        axes.set_ylim(-0.02, 1)
    elif np.nanmin(low) < np.nanmax(high) / 2:
        axes.set_ylim(bottom=-0.02 * np.nanmax(high))
    in_full(axes.yaxis)
    if x.dtype.kind in "iuf":
        axes.locator_params("x", integer=bool((x % 1 == 0).all()), nbins=6, steps=[1, 2, 5, 10])
        axes.ticklabel_format(axis="x", useOffset=False)
    elif x.dtype.kind == "M":
        show_dates(axes)
    if colours and is_shaded:
        ticks = np.arange(0, labels.size, math.ceil(labels.size / 8))
        bar = axes.figure.colorbar(shades, ax=axes, label=plain(_SCALES.get(colours, colours)))
        bar.set_ticks(ticks.tolist(), labels=[plain(label, 20) for label in labels[ticks]])
    elif colours and wants_key:
        key(axes, lines, labels.tolist(), "" if colours == "scenario" else colours)


def _rows(panel: _Panel) -> int:
    labels = (size for axis, size in panel.values.sizes.items() if axis not in RUNS)
    return 0 if panel.along else math.prod(labels)


def _draw_points(
    axes: Axes, values: xr.DataArray, colours: str | None, level: float, wants_key: bool
) -> None:
    others = [str(d) for d in values.dims if d not in (*RUNS, colours)]
    runs, count = _by_run(values, *filter(None, [colours]), *others), values.sizes.get(colours, 1)
    low, middle, high = _spread(runs.reshape(len(runs), count, -1), level)
    rows, points = np.arange(middle.shape[1]), []
    for k in range(count):
        y, colour = rows + 0.6 * ((k + 0.5) / count - 0.5), PALETTE[k % len(PALETTE)]
        axes.hlines(y, low[k], high[k], color=colour, alpha=0.4, lw=4)
        points += axes.plot(middle[k], y, "os^vDP"[k // len(PALETTE)], color=colour, ms=5)
    words = (
        ", ".join(_label(values[d].values[i]) for d, i in zip(others, at, strict=True))
        for at in np.ndindex(*(values.sizes[d] for d in others))
    )
    axes.set_yticks(rows, [plain(each, 28) for each in words])
    axes.set(xlabel=measure(values), ylabel=plain(", ".join(others)), ylim=(rows.size - 0.5, -0.5))
    if (low < 0).any():
        axes.axvline(0, color="0.6", lw=0.8, zorder=0)
    axes.locator_params("x", nbins=4)
    in_full(axes.xaxis)
    if colours and wants_key:
        key(axes, points, values[colours].values.tolist())


def _notes(chosen: Sequence[_Panel], level: float, is_one_run: bool) -> Iterator[str]:
    """What the lines and bands are, and are not."""
    sizes = {d: p.values.sizes[d] for d in RUNS for p in chosen if d in p.values.dims}
    count = math.prod(sizes.values())
    if count == 1:
        reason = "One run" if sizes or is_one_run else "No seeds or draws"
        yield f"{reason}, so there is no interval."
        return
    parts = " x ".join(counted(size, axis) for axis, size in sizes.items())
    yield f"Median and central {percent(level)} of {parts}."
    held = [np.array([count])]
    for values in (panel.values for panel in chosen):
        own = [d for d in RUNS if d in values.dims]
        if math.prod(values.sizes[d] for d in own) == count:
            held.append((abs(values.astype(float)) < np.inf).sum(own).to_numpy().ravel())
    if note := runs_left(np.concatenate(held), count):
        yield note
    if any(p.along and p.colours and _is_shaded(p.values[p.colours].values) for p in chosen):
        yield "Panels with a scale of colour have medians only."


def runs_left(held: NDArray[Any], count: int) -> str:
    """A note, if a value that is drawn is `held` by fewer than all `count` runs."""
    fewest = held[held > 0].min(initial=count)
    if fewest == count:
        return ""
    return f"Runs that failed or had ended are left out: as few as {fewest} of {count} remain."
