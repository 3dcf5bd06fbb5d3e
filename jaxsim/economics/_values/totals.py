"""One value's discounted totals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.core import InputError, Uncertain
from jaxsim.core._uncertainty.sampling import numbers_in, value_at, with_drawn
from jaxsim.economics._values.amounts import YEAR_AXIS, Axes, Floats, NoSuchAxis
from jaxsim.economics._values.runs import ValuedRuns, is_tally, years_in_each
from jaxsim.economics._values.values import Discounting, OneOffCost, Utility, ValuedItem
from jaxsim.kit.inputs import caution
from jaxsim.kit.time import YEAR

# Those that can say how many people there are at the start.
_HEAD_COUNTS = ("person_years", "population", "prevalence", "humans")
_WHOLE_UTILITY = 0.5  # from which a weight is no mere gain


# By label, each uncertain number with its [draws, ...] uniform numbers.
Sampled = Mapping[str, tuple[Uncertain, Floats]]


class DrawnItem:
    """A value in each draw, or just one for all. Each is made as it is needed, and not kept."""

    def __init__(self, given: ValuedItem, sampled: Sampled) -> None:
        keys = {number._key for number in numbers_in(given)}
        self.given, self._own = given, [pair for pair in sampled.values() if pair[0]._key in keys]

    def __len__(self) -> int:
        return len(self._own[0][1]) if self._own else 1

    def __getitem__(self, draw: int) -> ValuedItem:
        values = {number._key: value_at(number, own[draw]) for number, own in self._own}
        return with_drawn(self.given, values)


def output_for(
    runs: ValuedRuns, value: ValuedItem, by: Sequence[str], timing: Discounting
) -> xr.DataArray:
    """The first of the output and its splits that has the axes which are needed."""
    first, *splits = runs.candidates(str(value.output), value._where)
    value.check_output(first)
    remedy = f"Add Split('{first.name}', by={list(by)}) to the model, with any axes of its amounts"
    error = InputError(value._where, f"'{first.name}' is not by {', '.join(by)}", remedy)
    for output in (own for own in (first, *splits) if set(by) <= set(own.dims)):
        try:
            value.amounts(runs.axes_of(output), timing)
        except NoSuchAxis as lacking:
            error = InputError(lacking.where, lacking.cause, lacking.remedy)
        else:
            return output
    raise error


def totals(
    runs: ValuedRuns,
    drawn: DrawnItem,
    by: Sequence[str],
    timing: Discounting,
    draws: int,
) -> Floats:
    """[draws, seeds, scenarios, *by]"""
    value = drawn[0]
    output = output_for(runs, value, by, timing)
    axes = runs.axes_of(output)
    _check_whole(runs, output, value)
    _doubt_reports(runs, output, value, timing)
    kept = [0, 1, 2, *(2 + list(axes).index(axis) for axis in by)]
    every = list(range(2 + len(axes)))
    found, is_counted = (
        np.zeros((draws, runs.seeds, *(len(axes[a]) for a in ("scenario", *by)))),
        False,
    )
    weights = value.weights(runs, output, timing).reshape(-1, *[1] * (len(axes) - 2))
    first = value.amounts(axes, timing)
    value.doubt(first)
    for own, counts in runs.blocks(output):
        is_counted = is_counted | (counts != 0).any((0, 1))
        # Where only the values have draws, all share the one run.
        places = range(draws) if runs.draws < draws else range(own.start, own.stop)
        for k, draw in enumerate(places):
            amounts = drawn[draw].amounts(axes, timing) if len(drawn) > 1 else first
            own_counts = counts[min(k, len(counts) - 1)] * weights
            if (lacking := np.isnan(amounts)).any():
                _check_known(lacking & (own_counts != 0).any(0), axes, lacking.shape, value)
            found[draw] = np.einsum(own_counts * np.nan_to_num(amounts), every[1:], kept[1:])
    if not is_tally(output):
        _doubt_unused(first, np.asarray(is_counted), axes, value)
    return found


def lump_sums(runs: ValuedRuns, drawn: DrawnItem, timing: Discounting, draws: int) -> Floats:
    """[draws, 1, scenarios] of a `OneOffCost` without an output."""
    axes: Axes = {"scenario": runs.scenarios, YEAR_AXIS: runs.calendar_years.tolist()}
    weights = drawn[0].weights(runs, xr.DataArray(0), timing)
    sums = [(drawn[k].amounts(axes, timing) * weights).sum(1) for k in range(len(drawn))]
    if np.isnan(sums).any():
        raise InputError(drawn[0]._where, "it has no value for a scenario or a year", "Add one")
    return np.array(sums)[:, None] + np.zeros((draws, 1, len(runs.scenarios)))


def head_counts(runs: ValuedRuns, by: Sequence[str]) -> Floats | None:
    """[draws, seeds, 1, *by] the people at the start of the first scenario, if an output says."""
    for name in (name for name in _HEAD_COUNTS if name in runs.series):
        for output in runs.candidates(name, "people"):
            if not set(by) <= set(output.dims):
                continue
            axes, each = list(runs.axes_of(output)), years_in_each(output)
            report, scale = (1, each / runs.years[1]) if each else (0, 1)
            kept = [0, 1, 2, *(2 + axes.index(axis) for axis in by)]
            first = (counts[:, :, :1, report : report + 1] for _, counts in runs.blocks(output))
            people = np.einsum(np.concatenate(list(first)), list(range(2 + len(axes))), kept)
            if people.any():
                return people * scale
    return None


def doubt_utilities(runs: ValuedRuns, values: Sequence[ValuedItem]) -> None:
    """Warn where a scenario's own utilities were meant to replace the others, or are all it has."""
    sums: dict[Any, Floats] = {}  # by output or split, [scenarios, years, ...]
    plain = Discounting(0.0, half_cycle=True)
    for value in (own for own in values if isinstance(own, Utility) and own._lasts is None):
        output = output_for(runs, value, (), plain)
        weights = np.nan_to_num(value.amounts(runs.axes_of(output), plain))
        if value._times:  # those of different periods do not add up
            weights = np.minimum(weights, 0) + 1e-12 * (weights > 0)
        sums[output.name] = sums.get(output.name, 0) + weights
    each = [
        own.reshape(len(own), -1).max(1) + np.zeros(len(runs.scenarios)) for own in sums.values()
    ]
    most = np.max([np.zeros(len(runs.scenarios)), *each], 0)
    for name, own in zip(runs.scenarios, most, strict=True):
        if own > 1.001 and sum(isinstance(value, Utility) for value in values) > 1:
            remedy = "Give the change alone, or one Utility with a dict by scenario"
            caution("Utility", f"in '{name}' they add up to {own:.3g}, above full health", remedy)
        elif own == 0 and most.max() >= _WHOLE_UTILITY:
            caution("Utility", f"'{name}' has none, and so no QALYs", "Give it one too")


def _check_whole(runs: ValuedRuns, output: xr.DataArray, value: ValuedItem) -> None:
    """Refuse a split that leaves people out, unless it was asked for by name."""
    if output.name == value.output:
        return
    one = dict.fromkeys(("draw", "seed"), 0)
    part, whole = (
        float(own.isel(one, missing_dims="ignore").sum())
        for own in (output, runs.series[value.output])
    )
    if not np.isclose(part, whole, rtol=1e-6):
        cause = f"'{output.name}' has only {part / whole:.1%} of '{value.output}'"
        remedy = f"Split it for everyone or, to value only those, name '{output.name}'"
        raise InputError(value._where, cause, remedy)


def _doubt_reports(
    runs: ValuedRuns, output: xr.DataArray, value: ValuedItem, timing: Discounting
) -> None:
    longest, step = np.diff(runs.years).max(), runs.series.attrs.get("step_days", YEAR) / YEAR
    if is_tally(output):
        allowed = max(step, 1) if timing.discount else np.inf
    else:
        allowed = max(step, 1 / 12) if timing.half_cycle else step
    if longest > 1.05 * allowed and not isinstance(value, OneOffCost):
        cause = f"reports are {longest * YEAR:.0f} days apart, so its total is only a rough one"
        caution(value._where, cause, "Leave out `report_every`, or shorten it")


def _cell(place: Sequence[int], axes: Axes, shape: Sequence[int]) -> str:
    varying = (
        (n, own[k])
        for (n, own), k, size in zip(axes.items(), place, shape, strict=True)
        if size > 1
    )
    return ", ".join(
        f"{n}={label:g}" if isinstance(label, float) else f"{n}={label}" for n, label in varying
    )


def _check_known(missing: np.ndarray, axes: Axes, shape: Sequence[int], value: ValuedItem) -> None:
    if missing.any():
        cause = f"it has no value at {_cell(np.argwhere(missing)[0], axes, shape)}"
        raise InputError(value._where, cause, "Add one, if only of 0")


def _doubt_unused(amounts: Floats, is_counted: np.ndarray, axes: Axes, value: ValuedItem) -> None:
    """Warn of an amount for the dead on an output of the living."""
    for along, (axis, labels) in enumerate(axes.items()):
        for k, label in enumerate(labels if amounts.shape[along] > 1 else ()):
            is_death = (
                str(label).lower() in ("dead", "death") and not is_counted.take(k, along).any()
            )
            if is_death and np.nan_to_num(amounts.take(k, along)).any():
                cause = f"nobody is ever counted at {axis}={label}, so that amount has no effect"
                caution(value._where, cause, "For a cost at death, give EventCost('entries', ...)")
