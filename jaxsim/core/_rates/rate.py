"""Rates and probabilities as users give them, checked and laid out as a dense grid."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.argument_types import ArgumentError, Values, names_wrong_types
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.reprs import rate_text
from jaxsim.core._base.units import OLDEST, YEAR, unit_days
from jaxsim.core._base.user_arrays import (
    aligned,
    in_years,
    is_series,
    named_levels,
    plain_array,
    real_array,
)

# What a curve's bands measure. The calendar is also an axis of its own beside the other two.
AGE = 0
DURATION = 1
CALENDAR = 2
_TIME_AXES = ("age", "duration", "year")
# Axes that released programs may leave unlabelled, and the number of their first entry.
_COUNTED = {"day": 1, "day_of_year": 1, "patch": 0, "habitat": 0, "stratum": 0}
MAX_CELLS = 50_000_000


class PerPeriod:
    """Values with a period, held as one entry per cell."""

    @names_wrong_types
    def __init__(
        self, values: Values, *, per: str, value: str | None = None, **axes: Values
    ) -> None:
        where = type(self).__name__
        unit_days(per, f"{where}(per=)")
        self.per = per
        self._keys, cells = as_cells(where, values, value, axes)
        self._unlabelled = () if axes else unlabelled(values)
        if is_traced(cells):
            self._values: Any = cells
            return
        self._values = real_array(cells, where)
        top = 1 if isinstance(self, Probability) else np.inf
        if (wrong := ~((self._values >= 0) & (self._values <= top))).any():
            cell = wrong.argmax()
            at = _describe({name: keys[cell] for name, keys in self._keys.items()})
            remedy = "Give a value from 0 to 1" if top == 1 else "Give a value of 0 or more"
            raise InputError(f"{where}{at}", f"{self._values[cell]} is not valid", remedy)
        if not self._values.size:
            raise InputError(where, "the table is empty", "Give at least one row")

    def __repr__(self) -> str:
        return rate_text(type(self).__name__, self._values, self._keys, self.per)

    def __mul__(self, factor: Any) -> NoReturn:
        remedy = f"Multiply its values instead, as in {type(self).__name__}(0.5 * values, per=...)"
        raise ArgumentError(repr(self), "it cannot be multiplied", remedy)

    __rmul__ = __truediv__ = __mul__

    def per_day(self) -> NDArray[np.float64]:
        """[cells] the hazard per day."""
        log1p: Any = jax.numpy.log1p if is_traced(self._values) else np.log1p
        with np.errstate(divide="ignore"):
            hazard = -log1p(-self._values) if isinstance(self, Probability) else self._values
        return hazard / unit_days(self.per, "per")

    @property
    def cell_labels(self) -> Mapping[str, Any]:
        """By axis, each cell's label. It is empty for a single number."""
        return self._keys

    @property
    def cell_values(self) -> Any:
        """[cells] the numbers, as they were given."""
        return self._values

    @property
    def unlabelled_axes(self) -> Sequence[str]:
        """The axes along which the cells were given only by position."""
        return self._unlabelled


class Rate(PerPeriod):
    """Events per person per period, constant or varying with people's columns and with time.

    The axes `age`, `duration` and `year` hold the lower bounds of bands, in years. The last
    band is open, and before the first age or duration the rate is 0. Any other axis names a
    people column.

    Args:
        values: a number; an array, with its axes as keywords in order; an xarray DataArray; or
            a DataFrame with one row per cell. A Series or DataArray is matched by its own labels.
        per: "day", "week", "month" or "year".
        value: the DataFrame's column of values, if it is not the last.

    >>> rate = Rate([[0.05, 0.002], [0.04, 0.001]], per="year", sex=["male", "female"], age=[0, 1])
    """


class Probability(PerPeriod):
    """The chance of the event within one period, if nothing else intervenes. Made like `Rate`."""


def is_traced(value: Any) -> bool:
    """Whether it is an argument of `jax.grad`, `jit` or `vmap`, and so cannot be checked."""
    return isinstance(value, jax.core.Tracer)


def unlabelled(array: Any) -> tuple[str, ...]:
    """The axes of a DataArray that have no labels."""
    return tuple(str(dim) for dim in getattr(array, "dims", ()) if dim not in array.coords)


def as_cells(
    where: str, values: Any, value: str | None, axes: Mapping[str, Any]
) -> tuple[dict[str, NDArray[Any]], Any]:
    """Any form of table as [cells] copies: each axis's labels, and the values.

    Dates and lengths of time on the axes of time become years.
    """
    if isinstance(values, Mapping):
        remedy = "Give the values, and each axis as a keyword with its labels, as in age=[0, 1]"
        raise InputError(where, "its values are a mapping", remedy)
    if not hasattr(values, "columns") and value not in (None, getattr(values, "name", None)):
        caution(f"{where}(value=)", "it has no effect, as only a DataFrame has columns", "Drop it")
    if is_series(values) and not axes:
        if None in values.index.names:
            raise InputError(where, "the Series' index has no name", "Name it, for example 'age'")
        values, value = values.to_frame("_value").reset_index(), None
    if hasattr(values, "columns"):
        keys, cells = _rows_as_cells(where, values, value, axes)
    else:
        keys, cells = _array_as_cells(where, values, axes)
    for name in keys.keys() & _TIME_AXES:
        if keys[name].dtype.kind in "mM" or _holds_times(keys[name]):
            keys[name] = in_years(keys[name], f"{where}, axis '{name}'", dates=name == "year")
    return keys, cells


def _holds_times(keys: NDArray[Any]) -> bool:
    """Whether they are objects such as dates. Text is left for those who can read "5-9"."""
    return keys.dtype == object and not any(isinstance(key, str) for key in keys)


def _rows_as_cells(
    where: str, table: Any, value: str | None, axes: Mapping[str, Any]
) -> tuple[dict[str, NDArray[Any]], Any]:
    names = list(table.columns)
    if axes or not names or (value is not None and value not in names):
        cause = f"the table has the columns {names}"
        raise InputError(where, cause, "Name one of them as `value`, and give no axes")
    if len(set(names)) < len(names):
        raise InputError(where, f"a name is used twice in the columns {names}", "Rename one")
    are_words = (isinstance(cell, str) and cell.isalpha() for cell in table[names[-1]])
    if value is None and min(table.shape) > 1 and all(are_words):
        cause = f"its last column, '{names[-1]}', holds words and not the values"
        raise InputError(where, cause, "Name the column of values as `value`")
    value = names[-1] if value is None else value
    if value in _TIME_AXES:
        raise InputError(where, f"'{value}' is an axis", "Name the column of values as `value`")
    keys = {str(name): np.array(table[name]) for name in names if name != value}
    # Other than of ages, an index holds axes only if the columns do not tell the rows apart.
    levels = named_levels(table)
    if levels and not (table.drop(columns=value).duplicated().any() if keys else len(table) > 1):
        levels = [name for name in levels if name in ("age", "duration")]
    keys = {name: np.array(table.index.get_level_values(name)) for name in levels} | keys
    return keys, np.array(table[value])


def _array_as_cells(
    where: str, values: Any, axes: Mapping[str, Any]
) -> tuple[dict[str, NDArray[Any]], Any]:
    if hasattr(values, "dims") and not axes:
        known = (dim for dim in values.dims if dim in values.coords or dim in _COUNTED)
        axes = {str(dim): values[dim].values for dim in known}
        axes |= {dim: axes[dim] + _COUNTED[dim] for dim in unlabelled(values) if dim in axes}
    else:
        values = aligned(values, axes, where)
    labels = {name: plain_array(keys, f"{where}, axis '{name}'") for name, keys in axes.items()}
    array = values if is_traced(values) else plain_array(values, where).copy()
    shape = tuple(keys.size for keys in labels.values())
    if array.shape != shape:
        cause = f"the values have shape {array.shape} but the axes {list(labels)} make {shape}"
        raise InputError(where, cause, "Give the labels of each axis, in order, as in age=[0, 1]")
    grids = np.meshgrid(*labels.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(labels, grids, strict=True)}, array.ravel()


def _describe(cell: Mapping[str, Any]) -> str:
    return " at " + ", ".join(f"{name}={key}" for name, key in cell.items()) if cell else ""


def with_period(rates: object, where: str) -> PerPeriod:
    """The same `Rate` or `Probability`. Anything else is refused."""
    if not isinstance(rates, PerPeriod):
        remedy = "Write Rate(x, per='year') or Probability(x, per='year')"
        raise InputError(where, "bare numbers could be rates or probabilities", remedy)
    return rates


def single_hazard(rate: Rate | Probability, where: str) -> float:
    """The hazard per day of a rate or probability that has no axes."""
    if not with_period(rate, where)._keys and is_traced(rate._values):
        return rate.per_day()[0]
    if rate._keys:
        cause = f"it takes one value, and this varies by {', '.join(rate._keys)}"
        raise InputError(where, cause, f"Give one, as in Rate(0.1, per='{rate.per}')")
    if np.isinf(rate.per_day()[0]):
        raise InputError(where, "it needs a finite rate", "Give a value short of certain")
    return float(rate.per_day()[0])


@dataclass(frozen=True)
class Grid:
    """Hazards by stratum, period and band.

    Attributes:
        axes: the labels of each stratum axis.
        periods: [periods] start dates in days, or None if only the bands vary with time.
        edges: [bands] lower bounds in days, the first 0.
        clocks: [*axes] AGE, DURATION or CALENDAR.
        hazards: [*axes, periods, bands] per day.
        given: [*axes] whether the stratum had any cell.
        first_band: the lowest bound that was given, in days.
        origin: the date, in days, at which a CALENDAR clock reads 0.
    """

    axes: dict[str, tuple[Any, ...]]
    periods: NDArray[np.float64] | None
    edges: NDArray[np.float64]
    clocks: NDArray[np.int32]
    hazards: NDArray[np.float64]
    given: NDArray[np.bool_]
    first_band: float
    origin: float


def as_grid(rates: Rate | Probability, where: str, *, sparse: bool = False) -> Grid:
    """Lay cells out densely. A stratum with no cell is an error, or 0 if `sparse`."""
    keys = dict(with_period(rates, where)._keys)
    hazards = rates.per_day()
    times = {name: _years(keys.pop(name), name, where) for name in _TIME_AXES if name in keys}
    axes, stratum = strata_of(keys, hazards.size, where, times.values())
    clock, band = _bands(times, hazards.size, where)
    origin, years = 0.0, times.get("year")
    if years is not None and np.isnan(years).any():
        raise InputError(where, "a row has no year", "Give every row a year")
    if years is not None and len(times) == 1:
        origin = float(years.min())
        clock, band, years = np.full_like(clock, CALENDAR), years - origin, None
    starts = np.zeros_like(band) if years is None else years
    periods, period = np.unique(starts, return_inverse=True)
    edges = np.unique(np.append(band, 0.0))
    shape = tuple(len(labels) for labels in axes.values())
    strata = int(np.prod(shape, dtype=float))
    if strata * periods.size * edges.size > MAX_CELLS:
        cause = f"its axes {[*axes, *times]} span more than {MAX_CELLS:,} cells"
        raise InputError(where, cause, "Drop the columns that are not axes, or use wider bands")

    def cell_at(s: Any, p: Any, b: Any = None) -> str:
        places = np.unravel_index(s, shape) if shape else ()
        cell = {name: axes[name][i] for name, i in zip(axes, places, strict=True)}
        cell |= {} if years is None else {"year": f"{periods[p]:g}"}
        if b is not None and times:
            cell[_TIME_AXES[clocks[s]]] = f"{edges[b] + origin:g}"
        return f"{where}{_describe(cell)}"

    clocks = np.zeros(strata, np.int32)
    clocks[stratum] = clock
    if (mixed := clocks[stratum] != clock).any():
        row = mixed.argmax()
        raise InputError(cell_at(stratum[row], period[row]), "it mixes clocks", "Use one of them")
    dense = np.zeros((strata, periods.size, edges.size))
    uses = np.zeros(dense.shape, np.int32)
    place = (stratum, period, np.searchsorted(edges, band))
    dense[place] = hazards
    np.add.at(uses, place, 1)
    if (twice := np.argwhere(uses > 1)).size:
        raise InputError(cell_at(*twice[0]), "the cell is given twice", "Keep one row for it")
    given = uses > 0
    # Curves on the same clock share their bands, so that a dropped row cannot pass unseen.
    expected = np.stack([given[clocks == c].any(axis=(0, 1)) for c in range(3)])[clocks, None]
    if sparse:
        expected = expected & given.any(axis=(1, 2), keepdims=True)
    if (missing := np.argwhere(expected & ~given)).size:
        raise InputError(cell_at(*missing[0]), "the cell is missing", "Add a row for it")
    latest = np.maximum.accumulate(np.where(given, np.arange(edges.size), 0), axis=-1)
    return Grid(
        axes,
        None if years is None else periods * YEAR,
        edges * YEAR,
        clocks.reshape(shape),
        np.take_along_axis(dense, latest, axis=-1).reshape(shape + dense.shape[1:]),
        np.reshape(given.any(axis=(1, 2)), shape),
        band.min() * YEAR,
        origin * YEAR,
    )


def _years(keys: NDArray[Any], name: str, where: str) -> NDArray[np.float64]:
    try:
        values = real_array(keys, where)
    except InputError:
        remedy = "Give each band's lower bound as a number of years"
        raise InputError(where, f"'{name}' holds something other than numbers", remedy) from None
    if np.isinf(values).any() or (name != "year" and (values < 0).any()):
        raise InputError(where, f"'{name}' is negative or infinite", "Give lower bounds from 0 up")
    if name == "age" and np.unique(values[values > OLDEST]).size > 1:  # one may close the last
        cause = f"its ages go up to {np.nanmax(values):g} years"
        caution(where, cause, "If they are months or days, divide them by 12 or 365.25")
    return values


def _bands(
    times: Mapping[str, NDArray[np.float64]], size: int, where: str
) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """Each cell's clock, and its band's lower bound in years."""
    age, duration = (times.get(name, np.full(size, np.nan)) for name in ("age", "duration"))
    by_age = ~np.isnan(age)
    if not times.keys() & {"age", "duration"}:
        return np.full(size, AGE, np.int32), np.zeros(size)
    if (unclear := by_age != np.isnan(duration)).any():
        at, cause = f"{where}, row {unclear.argmax()}", "it needs exactly one of age and duration"
        raise InputError(at, cause, "Fill one and leave the other empty")
    return np.where(by_age, AGE, DURATION).astype(np.int32), np.where(by_age, age, duration)


def strata_of(
    keys: Mapping[str, NDArray[Any]], size: int, where: str, times: Iterable[NDArray[Any]] = ()
) -> tuple[dict[str, tuple[Any, ...]], NDArray[np.intp]]:
    """The labels of each axis, and each cell's flat stratum index.

    Labels are in lower case, unless letter case is all that tells two cells apart, with their
    other keys and their `times`.
    """
    axes, stratum = {}, np.zeros(size, np.intp)
    for name, column in keys.items():
        own = as_labels(column, f"{where}, axis '{name}'")
        labels, index = np.unique(own, return_inverse=True)
        if own.dtype.kind == "U":
            others = [*times, *(keys[other] for other in keys if other != name)]
            labels, index = _without_case(labels, index, others)
        axes[name] = tuple(labels.tolist())
        stratum = stratum * labels.size + index
    return axes, stratum


def _without_case(
    written: NDArray[np.str_], index: NDArray[np.intp], others: Sequence[NDArray[Any]]
) -> tuple[NDArray[np.str_], NDArray[np.intp]]:
    """An axis's distinct labels and each cell's place among them, from those as written."""
    labels, place = np.unique(np.strings.lower(written), return_inverse=True)
    if labels.size < written.size and np.ptp(np.bincount(index)) == 0:
        cells = zip(place[index], *(other.astype(str) for other in others), strict=True)
        if len(set(cells)) < index.size:
            return written, index
    return labels, place[index]


def as_labels(keys: Sequence[Any] | NDArray[Any], where: str) -> NDArray[Any]:
    """Labels as whole numbers, or as text without outer blanks."""
    array = np.asarray(np.asarray(keys).tolist())
    if array.dtype.kind in "biuf":
        if not np.all((abs(array.astype(float)) < 2**53) & (array == np.floor(array))):
            remedy = (
                "Use names or whole numbers; only age, duration and year have bands. If these are "
                "values, put them all in one column, as DataFrame.melt does"
            )
            raise InputError(where, "a label is missing, fractional or huge", remedy)
        return array.astype(np.int64)
    return np.strings.strip(array.astype(str))
