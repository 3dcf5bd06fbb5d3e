"""The cells of an output that a row's labels stand for."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibration._problem import target_times
from calibration._problem.arrays import Floats
from calibration._problem.clock import Clock
from calibration._problem.labels import age_edges, band, keyed, refusal
from calibration._problem.targets import Target
from jaxsim.core import InputError
from jaxsim.kit.inputs import listed


@dataclass(frozen=True)
class OutputCells:
    """The cells of an output, as [reports, *coords].

    Attributes:
        reports: in days from the start; None if it has no axis of time.
        timing: "events" since the report before, a "recent" value of that time, one of the
            "moment", or "" if it is unknown.
        adds: whether neighbouring ages can be summed.
        open_ended: whether its last band of age is known to hold everyone older.
    """

    coords: Mapping[str, Sequence[Any]]
    reports: Floats | None
    timing: str = ""
    adds: bool = False
    open_ended: bool = False

    @property
    def tally(self) -> bool:
        return self.timing == "events"


def weights_of(
    target: Target,
    layout: OutputCells,
    axes: Mapping[str, str],
    rows: pd.DataFrame,
    span: float,
    even: Clock | None,
) -> sparse.csr_array:
    """[rows, cells] for rows whose times may be in a clock's `even` time."""
    found, source = sparse.csr_array(np.ones((len(rows), 1))), rows["_row"].to_numpy()
    if layout.reports is not None:
        first = rows["_first"].to_numpy()
        if layout.tally and not span:
            raise InputError(target._where, "`per` counts events, at a moment", "Give `over`")
        last = first + span
        if even:
            first, last = (even.at_steps(days, layout.reports) for days in (first, last))
        found = target_times.weights(target, source, first, last, layout.reports, layout.tally)
    who = (axis for axis in target._select if axis == "sex" or axis.startswith("age"))
    if lacking := {*axes, *who} - layout.coords.keys():
        cause = f"it goes by {min(lacking)}, and '{target._per}' does not"
        remedy = "Divide by an output that has that axis, or by `size`"
        raise InputError(target._where, cause, remedy)
    for axis, labels in layout.coords.items():
        if axis in axes:
            code, given = pd.factorize(rows[axes[axis]], use_na_sentinel=False)
            places = [target._place(row) for row in source[np.unique(code, return_index=True)[1]]]
            every = list(target._labels[axes[axis]].unique())  # with gaps, which also end a band
            member = _members(target, layout, axis, list(given), places, every)[code]
        else:
            same_for_all = sparse.csr_array(_selected(target, layout, axis)[None])
            member = same_for_all[np.zeros(len(rows), int)]
        found = _crossed(found, member, len(labels))
    return found


def _selected(target: Target, layout: OutputCells, axis: str) -> Floats:
    labels, wanted = layout.coords[axis], target._select.get(axis)
    if wanted is None and len(labels) > 1:
        cause = f"the output goes by {axis}, and the data do not"
        remedy = f"Give select={{'{axis}': {labels[0]!r}}} for one label, or 'all' for their sum"
        raise InputError(target._where, cause, remedy)
    if wanted is None or (isinstance(wanted, str) and wanted == "all" and "all" not in labels):
        return np.ones(len(labels))
    places = [f"{target._where}, select"] * len(listed(wanted))
    return _members(target, layout, axis, list(listed(wanted)), places).sum(0).clip(max=1)


def _members(
    target: Target,
    layout: OutputCells,
    axis: str,
    given: list[Any],
    places: list[str],
    every: Sequence[Any] = (),
) -> sparse.csr_array:
    """[given, labels] which of the model's labels each one stands for."""
    labels = layout.coords[axis]
    key = keyed(labels, axis)
    known = {key(label): k for k, label in enumerate(labels)}
    edges: Any = age_edges(labels) if axis.casefold().startswith("age") else None
    bare = target._ages if every else "single"
    bands = {} if edges is None else _age_bands(target, edges, list(every or given), bare)
    cells: list[Any] = []
    for label, place in zip(given, places, strict=True):
        if label in bands and not (isinstance(label, str) and key(label) in known and band(label)):
            cells.append(_within(layout, edges, label, bands[label], place))
        elif key(label) in known:
            cells.append([known[key(label)]])
        else:
            raise refusal(place, axis, label, labels)
    rows = np.repeat(range(len(cells)), list(map(len, cells)))
    shape = len(cells), len(labels)
    return sparse.csr_array((np.ones(rows.size), (rows, np.concatenate(cells))), shape)


def _age_bands(target: Target, edges: Floats, given: list[Any], bare: str | None) -> dict[Any, Any]:
    bands = {label: own for label in given if not isinstance(label, Real) and (own := band(label))}
    numbers = pd.to_numeric(pd.Series(given, given, object), errors="coerce").dropna().sort_values()
    place = np.searchsorted(edges, numbers)
    if bare is None and not bands and (np.diff(place) > 1).any():
        cause = "its ages skip some of the model's, so they could be bands or single ages"
        remedy = "Write them as 30-39, or give ages='bands' or 'single'"
        raise InputError(target._where, cause, remedy)
    next_edges = np.append(edges, math.inf)[(place + 1).clip(max=edges.size)]
    ends = [*numbers[1:], math.inf] if bare == "bands" else next_edges
    return bands | dict(zip(numbers.index, zip(numbers, ends, strict=False), strict=True))


def _within(
    layout: OutputCells, edges: Floats, label: Any, ages: tuple[float, float], place: str
) -> Any:
    low, high = ages
    widths = np.diff(edges)
    closes = widths.size and (not layout.open_ended or (widths == 1).all())
    ends_well = high in edges or high == math.inf or (closes and high == edges[-1] + widths[-1])
    if low not in edges or not ends_well or high <= low:
        each = [f"{edge:g}" for edge in edges]
        some = ", ".join(each) if len(each) < 25 else f"{each[0]} to {each[-1]}"
        cause = f"the ages {label} do not begin and end with the model's, which start at {some}"
        raise InputError(place, cause, "Regroup the data, or report the model in those bands")
    cells = np.flatnonzero((edges >= low) & (edges < high))
    if cells.size > 1 and not layout.adds:
        cause = f"the ages {label} span several of the model's, whose values may not add up"
        raise InputError(place, cause, "Compute the output in those bands")
    return cells


def _crossed(one: sparse.csr_array, other: sparse.csr_array, size: int) -> sparse.csr_array:
    """Each row's outer product, flattened."""
    left, counts = one.tocoo(), np.diff(other.indptr)
    repeats = counts[left.row]
    entry = np.repeat(np.arange(left.nnz), repeats)
    within = np.arange(entry.size) - (np.cumsum(repeats) - repeats)[entry]
    right = other.indptr[left.row[entry]] + within
    cell = left.col[entry].astype(np.int64) * size + other.indices[right]
    shape = one.shape[0], one.shape[1] * size
    return sparse.csr_array((left.data[entry] * other.data[right], (left.row[entry], cell)), shape)
