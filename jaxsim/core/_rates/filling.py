"""The rule for a table's bands and gaps."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.units import OLDEST
from jaxsim.core._base.user_arrays import real_array
from jaxsim.core._rates.cells import MAX_CELLS, Cells, cell_name, is_traced
from jaxsim.core._rates.strata_labels import strata_of
from jaxsim.core._rates.time_axes import IN_YEARS, is_dated

SEASON = 365  # days; day 366 takes the value of day 365 unless it has its own
_DAY = 86_400  # seconds
_LONG_AGO = np.datetime64("0001-01-01", "s").astype(np.int64) / _DAY


def bounds_on(cells: Cells, axis: str, where: str) -> NDArray[np.float64]:
    """[cells] checked lower bounds on an axis of time: years, or days for `date` and
    `day_of_year`. They may be NaN, where a cell is on another clock."""
    if axis == "date":
        return cells.labels[axis].astype(np.int64) / _DAY
    try:
        values = real_array(cells.labels[axis], where)
    except InputError:
        remedy = "Give each band's lower bound as a number of years"
        raise InputError(where, f"'{axis}' holds something other than numbers", remedy) from None
    if axis == "day_of_year" and not np.isin(values, np.arange(1, SEASON + 2)).all():
        remedy = "Give whole numbers from 1, for 1 January, to 366"
        raise InputError(where, "a `day_of_year` is missing or out of range", remedy)
    if axis == "day_of_year" and 3 < values.max() == np.unique(values).size < SEASON:
        cause = f"its axis 'day_of_year' has only the days 1 to {values.max():g}"
        remedy = f"Give all {SEASON}; or the first day of each period, as in 1, 32, 60 for months"
        raise InputError(where, cause, remedy)
    if np.isinf(values).any() or (axis != "year" and (values < 0).any()):
        raise InputError(where, f"'{axis}' is negative or infinite", "Give lower bounds from 0 up")
    return values


def doubt_ages(ages: NDArray[np.float64], where: str) -> None:
    """Warn of bounds that cannot be in years."""
    if np.unique(ages[ages > OLDEST]).size > 1:  # one may close the last band
        cause = f"its ages go up to {np.nanmax(ages):g} years"
        caution(where, cause, "If they are months or days, divide them by 12 or 365.25")


def time_axes_of(cells: Cells) -> list[str]:
    """List a table's axes of time.

    Args:
        cells: the table.

    Returns:
        Those of "age", "duration", "year", "day_of_year" and "date" that it has, in that order.
    """
    axes = (*IN_YEARS, "day_of_year", *["date"] * is_dated(cells.labels))
    return [axis for axis in axes if axis in cells.labels]


def rule_for(cells: Cells, axis: str) -> str | None:
    """Look up the filling rule of a numeric axis.

    Args:
        cells: the table.
        axis: the name of the axis.

    Returns:
        "previous", "nearest" or "linear"; or None if the axis has no rule.
    """
    return cells.rules.get(axis, cells.rules.get(""))


def split_at(cells: Cells, axis: str, edges: NDArray[Any], where: str) -> Cells:
    """Split the bands of one axis into narrower ones, each with the value of its original.

    Args:
        cells: the table.
        axis: an axis that is in bands, and so is in `cells.ends`.
        edges: the lower bounds of the narrower bands, in increasing order.
        where: what error messages call the table.

    Returns:
        `Cells` in which each cell is repeated at every edge that its band holds.
    """
    starts = np.asarray(cells.labels[axis], np.float64)
    first, last = (np.searchsorted(edges, bound) for bound in (starts, cells.ends[axis]))
    counts = np.where(np.isnan(starts), 1, last - first)
    if counts.sum() > MAX_CELLS:
        raise InputError(where, f"its bands span more than {MAX_CELLS:,} cells", "Narrow them")
    row = np.repeat(np.arange(counts.size), counts)
    place = first[row] + np.arange(row.size) - (np.cumsum(counts) - counts)[row]
    labels = {name: own[row] for name, own in cells.labels.items()}
    labels[axis] = np.append(edges, np.nan)[place]
    ends = {name: own[row] for name, own in cells.ends.items() if name != axis}
    return replace(cells, labels=labels, values=cells.values[row], ends=ends)


def check_counts(cells: Cells, where: str) -> None:
    """Refuse a table of counts in which a band of age would be split, and so be counted twice.

    Args:
        cells: the table of counts.
        where: what error messages call the table.
    """
    if "age" not in cells.labels or is_traced(cells.values):
        return
    if rule_for(cells, "age") in ("nearest", "linear"):
        remedy = "Fill only its other axes, as in fill={'year': 'linear'}"
        raise InputError(where, "filling along age would copy its counts", remedy)
    if cells.rules or "age" in cells.ends:
        check_shared_bands(cells, where)


def check_shared_bands(cells: Cells, where: str) -> None:
    """Refuse a table whose strata do not all have the same bands of age.

    Args:
        cells: a table with an `age` axis.
        where: what error messages call the table.
    """
    known, starts = ~np.isnan(real_array(cells.values, where)), bounds_on(cells, "age", where)
    bands = np.stack([starts, cells.ends.get("age", starts)], 1)[known]
    bands, rows = np.unique(bands, axis=0, return_counts=True)
    overlaps = np.append(bands[1:, 0] < bands[:-1, 1], False)
    if (odd := (rows < rows.max(initial=0)) | overlaps).any():
        at, cause = (
            cell_name(where, {"age": f"{bands[odd][0, 0]:g}"}),
            "not every stratum has this band",
        )
        raise InputError(at, cause, "Give them all the same bands, if only with 0")


def completed(cells: Cells, where: str) -> tuple[Cells, dict[str, float]]:
    """Apply a table's filling rules, and make each band last until the next one starts.

    A gap between bands that no rule covers raises `InputError`.

    Args:
        cells: the table.
        where: what error messages call the table.

    Returns:
        The completed `Cells`; and, for each axis whose last band is closed, where it ends in years.
    """
    if not np.size(cells.values):
        raise InputError(where, "the table is empty", "Give at least one row")
    tops = {}
    for axis in (axis for axis in IN_YEARS if axis in cells.labels):
        starts, rule = bounds_on(cells, axis, where), rule_for(cells, axis)
        if cells.exact and not rule and axis not in cells.ends:
            cells = replace(cells, ends={**cells.ends, axis: starts + 1})
        if axis not in cells.ends:
            continue
        ends, known = cells.ends[axis], ~np.isnan(starts)
        *edges, top = np.unique([*starts[known], *ends[known]])
        cells = split_at(cells, axis, np.array(edges), where)
        if not rule and (gaps := np.setdiff1d(edges, cells.labels[axis])).size:
            remedy = f"Add it or, if each {axis} starts a band, give fill={{'{axis}': 'previous'}}"
            raise InputError(
                cell_name(where, {axis: f"{gaps[0]:g}"}), "the cell is missing", remedy
            )
        if rule in ("nearest", "linear"):  # which then start from the end of a band
            cells = _with_last_years(cells, axis, np.array([*edges, top]), where)
        elif not rule and top < math.inf:
            tops[axis] = float(top)
    return (_with_gaps_filled(cells, where) if cells.rules else cells), tops


def _with_last_years(cells: Cells, axis: str, edges: NDArray[Any], where: str) -> Cells:
    ends = edges[np.searchsorted(edges, cells.labels[axis]).clip(0, edges.size - 2) + 1]
    lasts = edges[1:][(np.diff(edges) > 1) & np.isfinite(edges[1:])] - 1
    cells = replace(cells, ends={**cells.ends, axis: ends})
    return split_at(cells, axis, np.union1d(edges[:-1], lasts), where)


def _with_gaps_filled(cells: Cells, where: str) -> Cells:
    if is_traced(cells.values):
        raise InputError(where, "a table with `fill` cannot be traced", "Give every cell")
    times = {axis: bounds_on(cells, axis, where) for axis in time_axes_of(cells)}
    if any(np.isnan(own).any() for own in times.values()):
        remedy = f"Give every row its {' and '.join(times)}, or leave out `fill`"
        raise InputError(where, "a row lacks a label to fill along", remedy)
    others = {axis: own for axis, own in cells.labels.items() if axis not in times}
    strata, cell = strata_of(others, cells.values.size, where, times.values())
    coords = {axis: np.array(own) for axis, own in strata.items()}
    places = dict(zip(strata, _unravelled(cell, coords), strict=True))
    rules = {axis: rule_along(cells, axis, coords.get(axis), where) for axis in (*strata, *times)}
    if not any(rules.values()):
        caution(where, "its `fill` has no axis of numbers to act on", "Leave it out")
    for axis in (axis for axis in rules if axis in times or (rules[axis] and axis != "sex")):
        given = times[axis] if axis in times else coords[axis][places[axis]]
        coords[axis] = _points(axis, np.unique(given), rules[axis], axis in times, where)
        places[axis] = np.searchsorted(coords[axis], given)
    values = laid_out(cells, coords, places, where)
    for position, axis in enumerate(coords):
        if axis == "day_of_year" and (rule := rules[axis]):  # the year goes round
            days = np.concatenate([coords[axis] + turn * SEASON for turn in (-1, 0, 1)])
            thrice = filled(np.concatenate([values] * 3, position), position, rule, days)
            values = np.split(thrice, 3, position)[1]
        elif rule := rules[axis]:
            values = filled(values, position, rule, None if axis == "sex" else coords[axis])
    if "date" in times:
        coords["date"] = np.round(coords["date"] * _DAY).astype(np.int64).astype("M8[s]")
    grids, known = np.meshgrid(*coords.values(), indexing="ij"), ~np.isnan(values)
    labels = {axis: grid[known] for axis, grid in zip(coords, grids, strict=True)}
    if rules.get("sex") and coords["sex"].size == 1:
        del labels["sex"]
    return replace(cells, labels=labels, values=np.atleast_1d(values[known]))


def _unravelled(cell: NDArray[np.intp], coords: dict[str, NDArray[Any]]) -> Any:
    return np.unravel_index(cell, [own.size for own in coords.values()]) if coords else ()


def rule_along(cells: Cells, axis: str, labels: NDArray[Any] | None, where: str) -> str | None:
    """Look up the filling rule of an axis whose labels may be text.

    Text has no order, so the only rule that it may have is "nearest" for `sex`.

    Args:
        cells: the table.
        axis: the name of the axis.
        labels: the axis's labels, or None for an axis of time.
        where: what error messages call the table.

    Returns:
        "previous", "nearest" or "linear"; or None if the axis has no rule.
    """
    if labels is None or labels.dtype.kind != "U":
        return rule_for(cells, axis)
    if axis in cells.rules and (axis, cells.rules[axis]) != ("sex", "nearest"):
        raise InputError(where, f"'{axis}' has no order to fill along", "Add the missing rows")
    return cells.rules.get(axis)


def _points(axis: str, given: Any, rule: str | None, is_time: bool, where: str) -> NDArray[Any]:
    """The labels that an axis has once it is filled: each whole number between those given and,
    if the rule is flat beyond both ends, one that lies before any run."""
    if rule is None or (is_time and rule == "previous"):
        return given
    if axis == "day_of_year":
        return np.union1d(given, np.arange(1, SEASON + 1))
    if given[-1] - given[0] > 1e6:
        raise InputError(where, f"'{axis}' spans over a million", "Give it in a larger unit")
    whole = np.arange(math.ceil(given[0]), given[-1]).astype(given.dtype)
    first = [min(_LONG_AGO if axis == "date" else 0, given[0])] if is_time else given[:1]
    return np.unique(np.concatenate([first, given, whole]))


def laid_out(cells: Cells, coords: Any, places: Any, where: str) -> NDArray[np.float64]:
    """Arrange a table's cells as a dense array.

    Args:
        cells: the table. A cell may be given twice only if both have the same value.
        coords: an array of the labels along each axis, by name and in order.
        places: for each axis, [cells] the position of each cell among its labels.
        where: what error messages call the table.

    Returns:
        [*axes] the values, with NaN in missing cells.
    """
    shape = tuple(labels.size for labels in coords.values())
    if math.prod(shape) > MAX_CELLS:
        cause = f"its axes {list(coords)} span more than {MAX_CELLS:,} cells"
        raise InputError(where, cause, "Drop the columns that are not axes")
    given, values = real_array(cells.values, where), np.full(shape, np.nan)
    flat = np.zeros(given.size, np.intp)
    if shape:
        flat = np.ravel_multi_index([places[axis] for axis in coords], shape)
    values.flat[flat] = given
    if (clash := ~np.isclose(values.flat[flat], given, 0, 0, equal_nan=True)).any():
        cause = "the cell is given twice, with different values"
        raise InputError(cells.place(where, clash.argmax()), cause, "Keep one row")
    return values


def filled(values: NDArray[Any], axis: int, rule: str, points: Any = None) -> NDArray[Any]:
    """Fill the NaN values along one axis of an array.

    Args:
        values: the array.
        axis: the position of the axis.
        rule: "previous", "nearest" or "linear", as for `Tabulated`.
        points: the coordinate of each entry along the axis. By default they are evenly spaced.

    Returns:
        An array of the same shape. NaN remains where the rule has no value to use.
    """
    values = np.moveaxis(values, axis, -1)
    size, known = values.shape[-1], ~np.isnan(values)
    here = np.arange(size)
    before = np.maximum.accumulate(np.where(known, here, -1), -1)
    after = np.minimum.accumulate(np.where(known, here, size)[..., ::-1], -1)[..., ::-1]
    low, high = (np.take_along_axis(values, i.clip(0, size - 1), -1) for i in (before, after))
    if rule != "previous":
        points = here if points is None else points
        first, last = (points[i.clip(0, size - 1)] for i in (before, after))
        share = (points - first) / np.where(last > first, last - first, 1)
        nearest = np.where(share > 0.5, high, low)
        between = low + (high - low) * share if rule == "linear" else nearest
        low = np.where(before < 0, high, np.where(after == size, low, between))
    return np.moveaxis(low, -1, axis)
