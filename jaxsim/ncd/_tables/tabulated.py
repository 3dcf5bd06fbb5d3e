"""Tables laid out by whole years, on the host."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.kit.inputs import SEX_WORDS, caution, folded, position_of, real_array
from jaxsim.kit.people import SEX
from jaxsim.kit.tables import cell_name, cells_from, filled, laid_out, rule_along
from jaxsim.kit.time import OLDEST
from jaxsim.ncd._tables.whole_years import in_whole_years

CELLS = ("year", "sex", "age")
_TRUTHS = {"false": 0, "true": 1}
_TIMES = ("age", "year", "duration", "born")


@dataclass(frozen=True)
class Dense:
    """A table with every whole number in the range of each axis, and NaN in missing cells.

    Attributes:
        ends: by axis, whether its first and its last entry also stand for what lies beyond.
        period: the type and period of a rate or probability.
    """

    array: xr.DataArray
    ends: Mapping[str, tuple[bool, bool]]
    where: str
    period: tuple[type, str] | None = None

    def having(self, array: xr.DataArray) -> Dense:
        return replace(self, array=array)

    def within(self, low: float, high: float = math.inf, *, above: bool = False) -> Dense:
        """Itself, once no value is outside these bounds, or at the first if it must be `above`."""
        values = self.array.to_numpy()
        bad = (values <= low if above else values < low) | (values > high) | np.isinf(values)
        if bad.any():
            start = f"{'above' if above else 'from'} {low:g}"
            wanted = start if math.isfinite(low) else "that is finite"
            wanted += f" to {high:g}" if math.isfinite(high) else ""
            self.refuse(bad, f"{values[bad][0]:g} is not valid", f"Give a value {wanted}")
        return self

    def refuse(self, wrong: Any, cause: str, remedy: str) -> None:
        """Raise an error at the first cell that is wrong, if any is."""
        if wrong.any():
            raise InputError(self.cell(np.argwhere(wrong)[0]), cause, remedy)

    def cell(self, place: Any) -> str:
        """The table's name, with a cell's labels."""
        places = zip(self.array.dims, place, strict=True)
        return cell_name(self.where, {axis: self.array[axis].values[i] for axis, i in places})


def dense(
    given: Any,
    where: str,
    *,
    level: str | None = None,
    timed: bool = False,
    counts: int | None = None,
    as_given: bool = False,
) -> Dense:
    """Lay a table out. The axis `level` keeps its own numbers; a `timed` table is of a rate.

    Given `counts`, bands of age are shared out, the last up to that age or over a band's width.
    One that is wanted `as_given` has each band only at its first year.
    """
    table = cells_from(given, where)
    where = table.source or where
    cells = real_array(table.values, where)
    if timed and table.period is None:
        remedy = "Write Rate(x, per='year') or Probability(x, per='year')"
        raise InputError(where, "bare numbers could be rates or probabilities", remedy)
    if table.period and not timed:
        raise InputError(where, "it is no rate and has no period", "Give plain numbers")
    if not cells.size or np.isnan(cells).all():
        raise InputError(where, "it holds no value", "Give at least one")
    table, open_ended = replace(table, values=cells), set[str]()
    if as_given:
        table = replace(table, rules={})
    else:
        table, open_ended = in_whole_years(table, where, counts=counts is not None)
    coords, places = {}, {}
    for axis in table.labels:
        coords[axis], places[axis] = _axis(axis, table.labels, where, kept=axis == level)
    values = laid_out(table, coords, places, where)
    ends = {}
    for position, (axis, labels) in enumerate(coords.items()):
        rule = rule_along(table, axis, labels, where) if axis != level else None
        if rule and axis == "age" and counts is not None:
            values, coords[axis] = _shared_out(values, position, rule, labels, counts, where)
        elif rule:
            values = filled(values, position, rule)
        if axis in ("age", "duration"):
            _doubt_ages(axis, labels[np.unique(places[axis])], rule, where)
        ends[axis] = rule in ("nearest", "linear"), bool(rule) or axis in (*open_ended, "duration")
    if "" in table.rules and not any(after for _, after in ends.values()):
        remedy = "Leave it out. To give one sex the other's values, write fill={'sex': 'nearest'}"
        caution(where, "its `fill` has no axis of numbers to act on", remedy)
    return Dense(xr.DataArray(values, coords, list(coords)), ends, where, table.period)


def _doubt_ages(axis: str, given: NDArray[Any], rule: str | None, where: str) -> None:
    if given[-1] > OLDEST + 20:  # a table's last band may close as late as 150
        caution(where, f"a row has {axis}={given[-1]}", "Give years, and drop rows of unknown age")
    wide = np.diff(given) >= 4
    # Bands start at round ages, whereas their midpoints, for which the rule is right, seldom do.
    if rule == "nearest" and wide.any() and not (given[1:][wide] % 5).any():
        start, following = given[:-1][wide][-1], given[1:][wide][-1]
        cause = f"it seems to be in bands, and 'nearest' gives {axis} {following - 1} the value of "
        bands = f"For bands write fill={{'{axis}': 'previous'}}"
        remedy = f"{bands}, and for points on a curve 'linear'"
        caution(where, f"{cause}{following}, not of {start}", remedy)


def _axis(name: str, keys: Mapping[str, Any], where: str, *, kept: bool) -> tuple[Any, Any]:
    """An axis's labels, and each cell's place among them."""
    place, found = pd.factorize(keys[name], use_na_sentinel=False)
    words = [str(key).strip().lower() for key in found]
    if name == "sex":
        if unknown := set(words) - SEX_WORDS.keys():
            raise InputError(where, f"a row has the sex {min(unknown)!r}", "Use male and female")
        codes = np.array([SEX.labels.index(SEX_WORDS[word]) for word in words])
        return np.array(SEX.labels), codes[place]
    try:
        truths = {} if name in _TIMES else _TRUTHS
        numbers = np.array([truths.get(word, word) for word in words], np.float64)
    except ValueError:
        if name in _TIMES:
            cause = f"'{name}' holds something other than numbers"
            raise InputError(where, cause, "Give whole years; for a band, its first") from None
        others = [own for axis, own in keys.items() if axis != name]
        return _labels([str(key).strip() for key in found], place, others)
    if (bad := numbers[~(abs(numbers) < 1e6) | ((numbers % 1 != 0) & (not kept))]).size:
        remedy = "Give whole numbers, and put the column of values last or name it as `value`"
        raise InputError(where, f"a row has {name}={bad[0]:g}", remedy)
    if kept:
        labels, codes = np.unique(numbers, return_inverse=True)
        return labels, codes[place]
    whole = numbers.astype(np.int64)
    return np.arange(whole.min(), whole.max() + 1), whole[place] - whole.min()


def _labels(texts: Sequence[str], place: Any, others: Sequence[Any]) -> tuple[Any, Any]:
    """Labels as they were first written, in alphabetical order, and each cell's place among them.

    Spellings that differ in letter case are one label, unless only that tells two cells apart.
    """
    words, spelt = np.array([folded(text) for text in texts]), np.array(texts)
    _, firsts, codes = np.unique(words, return_index=True, return_inverse=True)
    if firsts.size < np.unique(spelt).size:
        merged, apart = (
            pd.DataFrame(dict(enumerate([own[place], *others]))).duplicated().sum()
            for own in (words, spelt)
        )
        if merged > apart:
            _, firsts, codes = np.unique(spelt, return_index=True, return_inverse=True)
    return spelt[firsts], codes[place]


def _shared_out(
    values: NDArray[Any], axis: int, rule: str, ages: NDArray[Any], oldest: int, where: str
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Counts filled along age, with their ages. Copying a band's count would multiply it."""
    values = np.moveaxis(values, axis, -1)
    given = ages[~np.isnan(values).reshape(-1, ages.size).all(0)]
    if rule != "previous":
        if 2 * given.size <= ages.size + 1 and ages.size > 1:
            remedy = "Give single ages; or, for bands, fill={'age': 'previous'} to share them out"
            raise InputError(where, f"'{rule}' would copy its counts to most ages", remedy)
        return np.moveaxis(filled(values, -1, rule), -1, axis), ages
    more = max(oldest - ages[-1], 0) if oldest else np.diff(given, prepend=given[0] - 1)[-1] - 1
    edge = [(0, 0)] * (values.ndim - 1)
    values = np.pad(values, [*edge, (0, more)], constant_values=np.nan)
    band = np.cumsum(~np.isnan(values), -1)
    widths = np.apply_along_axis(lambda row: np.bincount(row)[row], -1, band)
    shared = np.pad(filled(values, -1, rule) / widths, [*edge, (0, 1)])  # nobody is older
    return np.moveaxis(shared, -1, axis), ages[0] + np.arange(shared.shape[-1])


def matched(label: str, labels: Sequence[str], fellows: Sequence[str]) -> int | None:
    """Where one of `fellows` stands among other labels. Letter case counts if it tells apart the
    labels of either side."""
    place = position_of(label, labels)
    is_mutual = place is not None and position_of(labels[place], fellows) == fellows.index(label)
    return place if is_mutual else None


def spelt_alike(tables: Sequence[Dense]) -> list[Dense]:
    """Each with its labels as the first table that has their axis writes them."""
    first: dict[Any, list[str]] = {}
    found = []
    for table in tables:
        array = table.array
        for axis in array.dims:
            if array[axis].dtype.kind == "U":
                own = array[axis].values.tolist()
                known = first.setdefault(axis, own)
                places = ((matched(label, known, own), label) for label in own)
                labels = [label if k is None else known[k] for k, label in places]
                array = array.assign_coords({axis: labels})
        found.append(table.having(array))
    return found


def aligned(*given: Dense) -> list[Dense]:
    """The tables on the same cells. Each fills the others' range only as far as its rules allow."""
    tables = spelt_alike(given)
    arrays = list(xr.broadcast(*xr.align(*(table.array for table in tables), join="outer")))
    ends: dict[str, tuple[bool, bool]] = {}
    for axis in map(str, arrays[0].dims):
        having = [(k, table) for k, table in enumerate(tables) if axis in table.ends]
        first, last = (all(table.ends[axis][end] for _, table in having) for end in (0, 1))
        ends[axis] = first, last
        labels = arrays[0][axis].to_numpy()
        if labels.dtype.kind != "i":
            continue
        for k, table in having:
            own = table.array[axis].to_numpy()
            reach = [own[i] if table.ends[axis][i] else labels[i] for i in (0, -1)]
            arrays[k] = arrays[k].sel({axis: labels.clip(*reach)}).assign_coords({axis: labels})
    order = arrays[0].dims
    return [
        replace(table, array=array.transpose(*order), ends=ends)
        for table, array in zip(tables, arrays, strict=True)
    ]
