"""Users' amounts, laid out on the axes of an output."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.core._rates.filling import completed
from jaxsim.kit.inputs import SEX_WORDS, did_you_mean, folded, number, real_array
from jaxsim.kit.people import age_groups
from jaxsim.kit.tables import cells_from, is_table

Axes = Mapping[str, Sequence[Any]]  # labels, in the order of an array's axes
Floats = NDArray[np.float64]
YEAR_AXIS = "year"  # the output's times, labelled by calendar year
_BANDED = ("age", "duration", YEAR_AXIS)
_DEEPEST = 8  # of dicts within dicts


class NoSuchAxis(InputError):
    """The output lacks an axis or a label, which a split of it may have."""


def laid_out(given: Any, axes: Axes, where: str, unlisted: float, depth: int = 0) -> Floats:
    """With a length of 1 on each axis that it does not vary by; NaN where a table has no value.

    Args:
        given: a number; a table; or a dict from the labels of any one axis to one of these.
        unlisted: the value for a label that such a dict leaves out.
    """
    if not is_table(given):
        return np.full([1] * len(axes), number(given, where))
    if not isinstance(given, Mapping):
        return _of_table(given, axes, where)
    if not given or depth > _DEEPEST:
        raise InputError(where, "it is empty, or nested too deeply", "Give {label: amount}")
    [first, *others] = given
    named = None if others else _axis_named(first, axes)
    if not others and (named in _BANDED or folded(first) in _BANDED or "," in str(first)):
        return _of_table(given, axes, where)
    if named is not None and isinstance(given[first], Mapping):
        given, candidates = given[first], [named]
    else:
        candidates = [name for name in axes if name != YEAR_AXIS]
    axis = _axis_with(list(given), {name: axes[name] for name in candidates}, where)
    parts = {
        _position(label, axes[axis]): laid_out(
            own, axes, f"{where}, {label!r}", unlisted, depth + 1
        )
        for label, own in given.items()
    }
    along = list(axes).index(axis)
    shape = np.broadcast_shapes(*(part.shape for part in parts.values()))
    values = np.full((*shape[:along], len(axes[axis]), *shape[along + 1 :]), unlisted)
    for place, part in parts.items():
        own = part.take(min(place or 0, part.shape[along] - 1), along)
        np.moveaxis(values, along, 0)[place] = own
    return values


def _axis_named(name: Any, axes: Axes) -> str | None:
    """A split's axis of ages may be such as `age_cases_by_age`."""
    wanted = folded(name)
    alike = (
        a
        for a in axes
        if wanted in ("age", "duration") and a.startswith(f"{wanted}_") and "_by_" in a
    )
    return next((axis for axis in axes if folded(axis) == wanted), next(alike, None))


def _position(label: Any, labels: Sequence[Any]) -> int | None:
    if label in labels:
        return list(labels).index(label)
    word, known = folded(label), [folded(own) for own in labels]
    word = SEX_WORDS.get(word, word) if word not in known and "female" in known else word
    return known.index(word) if word in known else None


def _axis_with(labels: list[Any], axes: Axes, where: str) -> str:
    held = {
        n: sum(_position(label, own) is not None for label in labels) for n, own in axes.items()
    }
    fitting = [name for name in axes if held[name] == len(labels)]
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        remedy = f"Name the axis, as in {{'{fitting[0]}': {{{labels[0]!r}: ...}}}}"
        raise InputError(where, f"its labels fit each of {', '.join(fitting)}", remedy)
    nearest = axes[max(axes, key=held.__getitem__)] if any(held.values()) else ()
    lacking = next(label for label in labels if _position(label, nearest) is None)
    known = [str(label) for own in ([nearest] if nearest else axes.values()) for label in own]
    remedy = did_you_mean(str(lacking), known, _use_or_split(", ".join(known[:12]), "that column"))
    raise NoSuchAxis(where, f"the output has no label {lacking!r}", remedy)


def _use_or_split(choices: str, by: str) -> str:
    return f"Use {choices}; or add to the model a Split of the output by {by}, or Cohort(by=)"


def bands_of(labels: Sequence[Any], where: str) -> Floats:
    """[labels, 2] where each of an output's bands begins and ends, in years."""
    if not isinstance(labels[0], str):
        return np.add.outer(np.array(labels, float), [0.0, 1.0])
    ends = np.array(list(age_groups(list(labels), where).values()), float)
    if all(own[0].is_integer() for own in ends):
        return ends
    # Bounds that are not whole are labelled with the next band's start, and not the year before it.
    return np.column_stack([ends[:, 0], [*ends[1:, 0], ends[-1, 1]]])


def _of_table(given: Any, axes: Axes, where: str) -> Floats:
    cells = cells_from(given, where)
    if cells.period:
        raise InputError(where, "it is no rate and has no period", "Give plain numbers")
    cells, tops = completed(cells, where)
    places, sizes, picks = [], [], [np.zeros(1, np.intp)] * len(axes)
    for name, own in cells.labels.items():
        if (axis := _axis_named(name, axes)) is None:
            remedy = _use_or_split(", ".join(axes), f"'{name}'")
            raise NoSuchAxis(where, f"the output has no axis '{name}'", remedy)
        labels, place = np.unique(own, return_inverse=True)
        if name in _BANDED:
            pick = _bands_in(real_array(labels, where), tops.get(name, np.inf), axis, axes, where)
        else:
            found = (_position(label, labels.tolist()) for label in axes[axis])
            pick = np.array([-1 if own is None else own for own in found])
        places.append(place)
        sizes.append(labels.size + 1)  # the last is for what it lacks
        picks[list(axes).index(axis)] = pick
    table = np.full(sizes, np.nan)
    if np.unique(np.ravel_multi_index(places, sizes) if places else [0]).size < np.size(
        cells.values
    ):
        raise InputError(where, "a cell is given twice", "Give one row for each")
    table[tuple(places)] = real_array(cells.values, where).reshape(-1 if places else ())
    grid = np.ix_(*picks)
    own_axes = (list(axes).index(str(_axis_named(name, axes))) for name in cells.labels)
    return table[tuple(grid[k] for k in own_axes)] + np.zeros([pick.size for pick in picks])


def _bands_in(starts: Floats, top: float, axis: str, axes: Axes, where: str) -> NDArray[np.intp]:
    """For each of the output's bands, the table's that holds it, or -1."""
    labels = axes[axis]
    if axis == YEAR_AXIS:
        first = last = np.array(labels, float)
    else:
        first, last = bands_of(labels, where).T
    edges = np.append(starts, top)
    if (cut := ((edges[:, None] > first + 1e-9) & (edges[:, None] < last - 1e-9)).any(0)).any():
        cause = f"it changes within the output's band {labels[cut.argmax()]!r} of {axis}"
        raise NoSuchAxis(where, cause, f"Split the output at {starts[:4].tolist()} and so on")
    return np.where(first + 1e-9 < top, np.searchsorted(starts, first + 1e-9, "right") - 1, -1)


def at_ages(given: Any, axes: Axes, where: str) -> Floats:
    """As `laid_out`, for values at exact ages. Each of the output's bands takes the value at its
    middle or, if it is open, at its start."""
    if not is_table(given) or "age" not in (cells := cells_from(given, where)).labels:
        return laid_out(given, axes, where, np.nan)
    if (axis := _axis_named("age", axes)) is None:
        raise NoSuchAxis(where, "the output has no ages", _use_or_split("one number", "age"))
    import pandas as pd

    first, last = bands_of(axes[axis], where).T
    middles = np.where(np.isinf(last), first, (first + last) / 2)
    frame = pd.DataFrame({**cells.labels, "value": real_array(cells.values, where)})
    others, rows = [name for name in cells.labels if name != "age"], []
    for key, own in frame.groupby(others) if others else [((), frame)]:
        own = own.sort_values("age")
        values = np.interp(middles, real_array(own["age"], where), own["value"], left=np.nan)
        labels = dict(zip(others, key, strict=True))
        rows.append(pd.DataFrame({**labels, "band": np.arange(first.size), "value": values}))
    renamed = {
        "band" if n == axis else n: range(first.size) if n == axis else own
        for n, own in axes.items()
    }
    table = pd.concat(rows).dropna()
    return _of_table(table, renamed, where)
