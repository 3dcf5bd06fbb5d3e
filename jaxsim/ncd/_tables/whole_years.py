"""A table's bands, dates and seasons, as the whole years in which chronic disease works."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxsim.core import InputError, Probability
from jaxsim.kit.tables import (
    SEASON,
    Cells,
    check_shared_bands,
    completed,
    rule_for,
    split_at,
    time_axes_of,
)

_LONGEST = 10_000  # years that one axis may span


def in_whole_years(table: Cells, where: str, *, counts: bool) -> tuple[Cells, set[str]]:
    """The table with a cell for each year of each band, and the axes whose last band is open.

    Args:
        counts: it holds numbers of people, whose bands of age are left to be shared out.
    """
    open_ended = set()
    if "day_of_year" in table.labels:
        table = _yearly_means(table, "day_of_year", where)
    if "date" in time_axes_of(table):
        table, open_ended = _yearly_means(table, "date", where), {"year"}
    for axis in time_axes_of(table):
        if counts and axis == "age":
            table = _to_share_out(table, where)
        elif (ends := _ends(table, axis, where)) is not None:
            starts = np.asarray(table.labels[axis], float)
            last = max(starts.max() + 1, ends[np.isfinite(ends)].max(initial=0))
            if (
                np.append(starts, ends[np.isfinite(ends)]) % 1
            ).any() or last - starts.min() > _LONGEST:
                cause = f"its bands of {axis} are not of whole years, or span over {_LONGEST:,}"
                raise InputError(where, cause, "Merge those that are shorter than a year")
            if axis == "duration" and np.isfinite(ends).all() and not rule_for(table, axis):
                cause = f"its last band of duration ends at {last:g} years"
                raise InputError(where, cause, f"Add a row for '{last:g}+', if only of 0")
            table = replace(table, ends={**table.ends, axis: ends})
            table = split_at(table, axis, np.arange(starts.min(), last), where)
            table = replace(table, labels={**table.labels, axis: table.labels[axis].astype(int)})
            open_ended |= {axis} if np.isinf(ends).any() else set()
    return table, open_ended


def _ends(table: Cells, axis: str, where: str) -> Any:
    """[cells] where each band ends; None for a table of single years, in which a gap is likelier
    to be a lost row than a band."""
    if axis in table.ends:
        if np.isnan(table.ends[axis]).any():
            raise InputError(where, f"a row has no {axis}", "Give every row one")
        return table.ends[axis]
    if table.exact or rule_for(table, axis) or table.labels[axis].dtype.kind not in "iuf":
        return None
    starts, place = np.unique(table.labels[axis], return_inverse=True)
    is_banded = starts.size > 1 and (starts % 1 == 0).all() and np.median(np.diff(starts)) > 1
    return np.append(starts[1:], np.inf)[place] if is_banded else None


def _to_share_out(table: Cells, where: str) -> Cells:
    """Counts by labelled bands of age, with the rule that shares them out."""
    if "age" not in table.ends:
        return table
    bands = np.unique(np.stack([table.labels["age"], table.ends["age"]], 1), axis=0)
    if (apart := bands[1:, 0] != bands[:-1, 1]).any():
        cause = f"its bands of age overlap or leave a gap at {bands[1:, 0][apart][0]:g}"
        raise InputError(where, cause, "Give bands that follow each other, if only with 0")
    check_shared_bands(table, where)
    labels, values = dict(table.labels), table.values
    if np.isfinite(bands[-1, 1]):  # nobody is older
        last = table.labels["age"] == bands[-1, 0]
        labels = {axis: np.append(own, own[last]) for axis, own in labels.items()}
        labels["age"][last.size :], values = bands[-1, 1], np.append(values, 0 * values[last])
        ends = {a: np.append(own, own[last]) for a, own in table.ends.items() if a != "age"}
        table = replace(table, ends=ends)
    return replace(table, labels=labels, values=values, rules={**table.rules, "age": "previous"})


def _yearly_means(table: Cells, axis: str, where: str) -> Cells:
    """A table by season or by date, as each year's mean. A probability is averaged as a hazard."""
    others = {name: own for name, own in table.labels.items() if name != axis}
    extras = {f"_end of {name}": own for name, own in table.ends.items()}
    frame = pd.DataFrame(others | extras | {"_all": np.zeros(table.values.size)})
    curve = frame.groupby(list(frame), sort=False, dropna=False).ngroup().to_numpy()
    rule: Any = rule_for(table, axis)
    curves = Cells({"_curve": curve.astype(str), axis: table.labels[axis]}, table.values)
    curves, _ = completed(replace(curves, rules={axis: rule} if rule else {}), where)
    rows = pd.DataFrame({**curves.labels, "_value": curves.values}).astype({"_curve": int})
    if rows.duplicated(["_curve", axis]).any():
        raise InputError(where, "a cell is given twice", "Keep one row for it")
    by_time = rows.pivot(index="_curve", columns=axis, values="_value")
    years, weights = _weights(by_time.columns.to_numpy(), table.labels[axis], axis)
    is_chance = table.period is not None and table.period[0] is Probability
    with np.errstate(divide="ignore", invalid="ignore"):
        values = -np.log1p(-by_time.to_numpy()) if is_chance else by_time.to_numpy()
        means = np.stack([values[:, own > 0] @ own[own > 0] for own in weights], 1)
    first = np.repeat(np.unique(curve, return_index=True)[1], len(weights))
    labels = {name: own[first] for name, own in others.items()}
    labels |= {} if years is None else {"year": np.tile(years, len(by_time))}
    rules = {"year" if name == "date" else name: own for name, own in table.rules.items()}
    ends = {name: own[first] for name, own in table.ends.items()}
    means = -np.expm1(-means) if is_chance else means
    return replace(table, labels=labels, values=means.ravel(), ends=ends, rules=rules)


def _weights(starts: Any, given: Any, axis: str) -> tuple[Any, Any]:
    """The years that a table by date covers whole, and [years, periods] each period's share."""
    if axis == "day_of_year":
        days = np.diff(np.minimum(starts, SEASON + 1), append=starts[0] + SEASON)
        return None, days[None] / SEASON
    starts, second = starts.astype("M8[s]"), np.timedelta64(1, "s")
    year = np.timedelta64(1, "Y")
    first, last = given.min().astype("M8[Y]"), given.max().astype("M8[Y]") + year
    bounds = np.arange(first + int(starts[0] > first) * year, last + 2 * year, year).astype("M8[s]")
    edges = np.clip(np.append(starts, bounds[-1]), bounds[:-1, None], bounds[1:, None])
    shares = np.diff(edges) / second
    return bounds[:-1].astype("M8[Y]").astype(int) + 1970, shares / shares.sum(1, keepdims=True)
