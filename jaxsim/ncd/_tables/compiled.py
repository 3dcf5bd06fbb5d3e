"""Tables in the compiled step: looked up for people, and checked against a run's needs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy import special
from numpy.typing import NDArray

from jaxsim.core import Column, InputError, Model, Probability, Rate, Tabulated, Uncertain
from jaxsim.kit import Node
from jaxsim.kit.arrays import take
from jaxsim.kit.inputs import caution, is_traced, position_of
from jaxsim.kit.tables import cell_name
from jaxsim.kit.time import YEAR, unit_days
from jaxsim.ncd._tables.lives import Lives
from jaxsim.ncd._tables.tabulated import Dense, dense, matched
from jaxsim.ncd._tables.uncertain import KNOTS, spread_of

Timed = Rate | Probability | Tabulated | Uncertain
LEVEL = "_level"  # an axis that the table's owner indexes itself
_OWN = ("year", "age", "sex", "born", "duration", LEVEL)
_CERTAIN = 50.0  # the yearly hazard that stands for a probability of 1
_FAR = 100  # years, over which no table is meant to be carried
# The yearly rate, by its use, above which it is likelier to be per cent or per 100,000. From the
# age of 90, at which life tables come near 1, ten times as much passes.
_PLAUSIBLE = dict.fromkeys(("incidence", "mortality"), 1.0)
_PLAUSIBLE |= dict.fromkeys(("fatality", "first_year", "progression"), 6.0)
_PLAUSIBLE |= dict.fromkeys(("start", "stop", "quit", "relapse"), 4.0) | {"diagnosis": 53.0}
_VERY_OLD = 90


@dataclass(frozen=True)
class _GridAxis:
    name: str
    size: int
    first: int
    labels: tuple[str, ...]
    ends: tuple[bool, bool]

    def label(self, place: int) -> Any:
        return self.labels[place] if self.labels else self.first + place

    def place(self, label: Any) -> int:
        """Where a label or whole number stands, or -1."""
        if self.labels:
            found = position_of(str(label), self.labels)
            return -1 if found is None else found
        if not str(label).lstrip("-").isdecimal():
            return -1
        place = int(label) - self.first
        beyond = (place < 0 and not self.ends[0]) or (place >= self.size and not self.ends[1])
        return -1 if beyond else min(max(place, 0), self.size - 1)

    def places(self, labels: Sequence[Any]) -> list[int]:
        """Those of all the values of a column, of which no two may share a label."""
        if not self.labels:
            return [self.place(label) for label in labels]
        texts = list(map(str, labels))
        found = (matched(text, self.labels, texts) for text in texts)
        return [-1 if place is None else place for place in found]


class StepTable(Node):
    """Values in float32, with NaN in missing cells."""

    static = ("axes", "where", "_period")
    keeps_arguments = False

    def __init__(self, table: Dense, spread: Any = None) -> None:
        array = table.array
        order = sorted(map(str, array.dims), key=lambda name: (name != "year", name == LEVEL))
        self.where, self._period = table.where, None
        if table.period:
            self._period = table.period[0] is Probability, YEAR / unit_days(table.period[1], "per")
        self.values: Any = array.transpose(*order).to_numpy().astype(np.float32, order="C")
        self._spread: Any = None
        if spread is not None:
            self._spread = spread.transpose("_knot", *order).to_numpy().astype(np.float32)
        axes = []
        for name in order:
            labels, ends = array[name].to_numpy(), table.ends.get(name, (True, True))
            text = tuple(labels.tolist()) if labels.dtype.kind == "U" else ()
            first = 0 if text or name == LEVEL else int(labels[0])
            axes.append(_GridAxis(name, labels.size, first, text, ends))
        self.axes = tuple(axes)

    @property
    def reads(self) -> list[str]:
        """The people columns that it varies by."""
        return [axis.name for axis in self.axes if axis.name not in _OWN]

    @property
    def last_year(self) -> float:
        ends = self.has("year") and not self.axes[0].ends[1]
        return self.axes[0].first + self.axes[0].size - 1 if ends else math.inf

    def has(self, axis: str) -> bool:
        return any(own.name == axis for own in self.axes)

    def yearly(self, year: Array, drawn: tuple[Array, Array] | None = None) -> StepTable:
        """One year of it, with a rate as a yearly hazard.

        Args:
            drawn: whether it is uncertain in this run, and at which normal score.
        """
        values, spread, axes = self.values, self._spread, self.axes
        if self.has("year"):
            place, axes = jnp.clip(year - axes[0].first, 0, axes[0].size - 1), axes[1:]
            values, spread = values[place], None if spread is None else spread[:, place]
        if drawn is not None:
            on, score = drawn
            if len(spread) == 2:
                ratio = spread[0] + special.ndtr(score) * (spread[1] - spread[0])
            else:
                point = jnp.clip((score - KNOTS[0]) / (KNOTS[1] - KNOTS[0]), 0, KNOTS.size - 1)
                below = jnp.minimum(point.astype(jnp.int32), KNOTS.size - 2)
                ratio = spread[below] ** (below + 1 - point) * spread[below + 1] ** (point - below)
            values *= jnp.where(on, ratio, 1)
        if self._period is not None:
            is_chance, per_year = self._period
            values = -jnp.log1p(-jnp.minimum(values, 1)) if is_chance else values
            values = jnp.minimum(values * per_year, _CERTAIN)
        values = lax.optimization_barrier(jnp.asarray(values, jnp.float32))
        return self.replace(values=values, _spread=None, axes=axes, _period=None)

    def cell(self, lives: Lives, duration: Array | None = None) -> tuple[Array, Any]:
        """Each person's flat cell, at level 0, and whether the table has one for them."""
        cell: Any = 0
        inside: Any = True
        for axis in self.axes:
            if axis.name == LEVEL:
                cell = cell * axis.size
                continue
            own = {"year": lives.year, "age": lives.age, "sex": lives.sex, "duration": duration}
            own["born"] = lives.year - lives.age
            if axis.name in own:  # `check` has seen to their range
                place = jnp.clip(own[axis.name] - axis.first, 0, axis.size - 1)
            else:
                place = _place(axis, lives.column(axis.name), lives[axis.name])
                inside &= place >= 0
            cell = cell * axis.size + jnp.maximum(place, 0)
        return jnp.broadcast_to(jnp.int32(cell), lives.age.shape), inside

    def at(self, cell: tuple[Array, Any], level: Any = 0) -> Array:
        found = take(jnp.ravel(self.values), cell[0] + level)
        return jnp.where(cell[1], found, jnp.nan)

    def of(self, lives: Lives, duration: Array | None = None) -> Array:
        """Each person's value; NaN for anyone whom it does not cover."""
        if not self.axes:
            return jnp.broadcast_to(self.values, lives.age.shape)
        return self.at(self.cell(lives, duration))

    def check(
        self,
        model: Model,
        ages: range,
        years: range | None,
        *,
        timed: bool = False,
        counts: bool = False,
    ) -> None:
        """Refuse a table that lacks a cell for these ages and years; with None, in every year."""
        if self.has("duration") and not timed:
            raise InputError(self.where, "it cannot vary with 'duration'", "Drop that axis")
        if is_traced(self.values):
            return
        wanted: dict[str, Any] = {}
        for axis in self.axes:
            own = [axis.label(place) for place in range(axis.size)]
            if axis.name not in _OWN:
                column = model.column(axis.name, self.where)
                if axis.labels and not column.labels:
                    cause = f"it has the {axis.name} {own[0]!r}, but that column holds numbers"
                    raise InputError(self.where, cause, "Give numbers")
                given = np.compress(self._given(axis), own).tolist()
                own = list(column.labels or ((0, 1) if column.dtype is bool else given))
            spans = {"age": ages, "year": years, "duration": range(axis.first + axis.size)}
            spans["born"] = years and range(years.start - ages[-1], years.stop - ages.start)
            wanted[axis.name] = spans.get(axis.name) or own
        places = [axis.places(wanted[axis.name]) for axis in self.axes]
        padded = np.pad(self.values, (0, 1), constant_values=np.nan) if places else self.values
        missing = np.isnan(padded[np.ix_(*places)] if places else padded)
        names = list(wanted)
        if years is None and self.has("year"):
            missing, names = missing.all(0), names[1:]
        if missing.any():
            place = np.argwhere(missing)[0]
            cell = {n: wanted[n][i] for n, i in zip(names, place, strict=True) if n != LEVEL}
            needed = [f"ages {ages.start}-{ages[-1]}"] if "age" in cell else []
            if years and "year" in cell:
                needed.append(f"the years {years.start}-{years[-1]}")
            cause = "the cell is missing"
            if needed:
                cause += f", and the run needs {' and '.join(needed)}"
            raise InputError(cell_name(self.where, cell), cause, self.remedy(cell, counts=counts))
        if years:
            self.doubt_years(years)

    def doubt_years(self, years: range) -> None:
        """Warn of a table that a filling rule carries to quite another time."""
        if self.has("year"):
            axis = self.axes[0]
            last = axis.first + axis.size - 1
            # A band from the year 0 is a common way to write "until then".
            if axis.first - years[-1] > _FAR or (years[0] - last > _FAR and axis.size > 1):
                cause = f"it is for {axis.first}-{last}, and the run for {years[0]}-{years[-1]}"
                caution(self.where, cause, "Give both calendar years, as with `start=2020`")

    def _given(self, axis: _GridAxis) -> NDArray[np.bool_]:
        """Which places on an axis have any value."""
        others = tuple(k for k, each in enumerate(self.axes) if each is not axis)
        return np.asarray(~np.isnan(self.values).all(others))

    def remedy(self, cell: Mapping[str, Any], *, counts: bool = False) -> str:
        """For a missing cell. It names a filling rule only where that neither shifts a band nor
        copies `counts` of people."""
        for axis in sorted(self.axes, key=lambda axis: axis.name != "age"):
            if axis.name not in cell or axis.name not in _OWN:
                continue
            given, place, name = self._given(axis), axis.place(cell[axis.name]), axis.name
            if place >= 0 and given[place]:
                continue
            advice = f"choose a filling rule, as in Tabulated(table, fill={{'{name}': '%s'}})"
            if name == "sex":
                if counts:
                    break
                return f"Add it or, if the sexes are alike, {advice % 'nearest'}"
            is_before, is_filled = cell[name] < axis.first, axis.ends[1]
            if is_before and is_filled:
                return f"Add a band that starts at that {name} or before"
            if name in ("year", "born"):
                periods = "" if is_before else ", or 'previous' if each year starts a period"
                return f"Add it, or {advice % 'linear'}{periods}"
            if given.all() and axis.size > 1:
                if counts:
                    break
                return f"Add it, or {advice % 'nearest'}"
            curve = "" if counts else "; for points on a curve the rule is 'linear'"
            if is_before:
                return f"Add a band that starts at that {name} or before{curve}"
            return f"Add it or, if each {name} starts a band, {advice % 'previous'}{curve}"
        return "Add it, if only as 0" if counts else "Add it"


def _place(axis: _GridAxis, column: Column, values: Array) -> Array:
    if column.labels:
        places = np.array(axis.places(column.labels), np.int32)
        in_order = np.array_equal(places, np.arange(places.size))
        return values if in_order else jnp.asarray(places)[values]
    is_band = axis.ends == (False, True)
    whole = jnp.floor(values + (0 if is_band else 0.5)) if column.dtype is float else values
    place = whole.astype(jnp.int32) - axis.first
    beyond = ((place < 0) & (not axis.ends[0])) | ((place >= axis.size) & (not axis.ends[1]))
    return jnp.where(beyond | jnp.isnan(whole), -1, jnp.clip(place, 0, axis.size - 1))


def singles(values: Any) -> NDArray[np.float32]:
    """Parameters in the precision of the yearly passes."""
    return np.array(values, np.float32)


def numbers(
    given: Any, where: str, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> StepTable:
    """A table of plain numbers between two bounds."""
    return StepTable(dense(given, where).within(low, high, above=above))


def measure(given: Any, where: str, use: str | None = None, *, timed: bool = True) -> StepTable:
    """A table of rates or, if it is not `timed`, of shares. Either may be `Uncertain`.

    Args:
        use: the name of the argument, by which the size of a rate is judged.
    """
    central = given.central if isinstance(given, Uncertain) else given
    table = dense(central, where, timed=timed)
    table = table.within(0, math.inf if table.period and table.period[0] is Rate else 1)
    if use:
        _doubt_size(table, _PLAUSIBLE[use])
    return StepTable(*spread_of(given, table)) if isinstance(given, Uncertain) else StepTable(table)


def _doubt_size(table: Dense, most: float) -> None:
    assert table.period is not None
    (kind, per), rates = table.period, table.array
    if kind is Probability:
        if per == "year":
            return
        rates = -np.log1p(-rates.where(rates < 1))  # type: ignore[assignment]
    rates = rates * (YEAR / unit_days(per, "per"))
    allowed = most * (1 + 9 * (rates["age"] >= _VERY_OLD)) if "age" in rates.dims else most
    if (high := (rates > allowed).to_numpy()).any():
        place = np.argwhere(high)[0]
        cause = f"it comes to {rates.to_numpy()[tuple(place)]:.4g} a year for each person"
        remedy = "Check its period, and divide a rate per 100,000 or per cent by that number"
        caution(table.cell(place), cause, remedy)


def tables_in(tree: Any) -> Iterator[StepTable]:
    """Every table among an object's attributes."""
    leaves = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, StepTable))
    return (leaf for leaf in leaves if isinstance(leaf, StepTable))
