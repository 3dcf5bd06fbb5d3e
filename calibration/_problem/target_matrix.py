"""A target's rows as weighted sums of an output's cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibration._problem import target_times
from calibration._problem.arrays import Values, libraries
from calibration._problem.clock import Clock
from calibration._problem.labels import keyed, refusal
from calibration._problem.losses import losses
from calibration._problem.parameters import Parameter
from calibration._problem.target_cells import OutputCells, weights_of
from calibration._problem.targets import Target
from jaxsim.core import InputError
from jaxsim.kit.inputs import caution, did_you_mean

_AXIS_WORDS = {"age", "sex", "day", "week", "month", "patch", "region", "group"}
_AXIS_WORDS |= set(target_times.TIME_COLUMNS)


class Aligned:
    """A target beside the layouts of its output and of any that it is divided by.

    Attributes:
        labels: each row's, once gaps are left out or filled and blocks are summed.
        sums: for each of those outputs, [rows, cells].
    """

    def __init__(self, target: Target, layouts: Sequence[OutputCells], clock: Clock) -> None:
        self.target, own = target, layouts[0]
        axes, time = _axes(target, layouts)
        used = [*axes.values(), *filter(None, [time])]
        rows = pd.concat([target._labels[used], target._rows], axis=1)
        rows["_row"], rows["_first"], span = rows.index, 0.0, 0.0
        even: Clock | None = None  # if the rows are in its even time
        keys = [f"_{k}" for k in range(len(axes))]
        for key, (axis, column) in zip(keys, axes.items(), strict=True):
            rows[key] = rows[column].map(keyed(own.coords[axis], axis))
        if target._ages and not any(axis.casefold().startswith("age") for axis in axes):
            caution(target._where, "`ages` has no effect, as its data have no ages", "Drop it")
        if time is not None and own.reports is not None:
            first, span, is_even = target_times.spans(target, time, clock, own.timing, own.reports)
            rows["_first"], even = first, clock if is_even else None
        elif target._over or target._summed or target._ending:
            remedy = "Leave out over, summed and ending"
            raise InputError(target._where, "its rows have no time", remedy)
        elif own.reports is not None:
            span = own.reports[-1] * own.tally
            rows["_first"] = own.reports[-1] - span
        if (repeated := rows.duplicated([*keys, "_first"])).any():
            where = target._place(repeated.argmax())
            remedy = "Keep one, or add the column that tells them apart"
            raise InputError(where, "an earlier row has the same labels", remedy)
        if target._gaps == "zero" and time and span:
            rows = _with_absent(target, rows, keys, time, span, even)
        rows = rows[rows["_seen"].notna()]
        self.sums = [weights_of(target, layout, axes, rows, span, even) for layout in layouts]
        if target._summed:
            rows = self._in_blocks(rows, keys, span, own.tally)
        self.labels = rows[[*filter(None, [time]), *axes.values()]].reset_index(drop=True)
        self.seen, self.size = rows["_seen"].to_numpy(float), rows["_size"].to_numpy(float)
        self._scatter = rows["_scatter"].to_numpy(float)

    def _in_blocks(
        self, rows: pd.DataFrame, keys: list[str], span: float, tally: bool
    ) -> pd.DataFrame:
        target = self.target
        assert target._summed
        is_count = tally and not target._per and (rows["_size"] == 1).all()
        if not (is_count and _divides(span, target._summed)):
            cause = "`summed` adds up counts of events, in a whole number of rows"
            raise InputError(target._where, cause, "Leave it out, or leave out `per` and `size`")
        block = np.floor((rows["_first"] - rows["_first"].min()) / target._summed + 1e-9)
        groups = rows.assign(_block=block).sort_values("_first").groupby([*keys, "_block"])
        place = groups.ngroup().loc[rows.index].to_numpy()
        blocks = sparse.csr_array((np.ones(place.size), (place, range(place.size))))
        self.sums = [blocks @ self.sums[0]]
        summed = groups.first().assign(_seen=groups["_seen"].sum())
        if target._loss == "normal":
            summed["_scatter"] = np.bincount(place, rows["_scatter"] ** 2) ** 0.5
        return summed

    def scatter(self, values: Values) -> Any:
        given = self.target._scatter
        return self._scatter if given is None else values[given.name]

    def expected(self, sums: Any, values: Values) -> Any:
        """[..., rows] from its sums, which lie end to end."""
        xp, _ = libraries(sums, values)
        rows, share = self.seen.size, self.target._reporting
        found = sums[..., :rows]
        if len(self.sums) > 1:
            among = sums[..., rows:]
            found = xp.where(among == 0, np.nan, found / xp.where(among == 0, 1, among))
        return found * self.size * (values[share.name] if isinstance(share, Parameter) else share)

    def losses(self, sums: Any, values: Values, seen: Any) -> Any:
        mean, scatter = self.expected(sums, values), self.scatter(values)
        return self.target._weight * losses(self.target._loss, seen, mean, scatter, self.size)


def _divides(part: float, whole: Any) -> bool:
    return bool(part and np.allclose(whole / part, np.round(whole / part), 0, 1e-6))


def _axes(target: Target, layouts: Sequence[OutputCells]) -> tuple[dict[str, str], str | None]:
    """The data's column for each axis that they have, and their column of time."""
    layout, where, axes, times, strays = layouts[0], target._where, {}, [], []
    known, timed = {axis.casefold(): axis for axis in layout.coords}, layout.reports is not None
    aged = [axis for axis in layout.coords if axis.casefold().startswith("age")]
    for column, labels in target._labels.items():
        word, incidental = str(column).strip().casefold(), column in target._incidental
        if incidental and column in target._select:
            continue
        if word in known or (word in ("age", "ages", "age group", "agegroup") and len(aged) == 1):
            axes[known.get(word) or aged[0]] = str(column)
        elif timed and (word in target_times.TIME_COLUMNS or labels.dtype.kind == "M"):
            times.append(str(column))
        elif not incidental:
            spare = target._value_named and labels.dtype.kind in "iuf" and word not in _AXIS_WORDS
            strays.append((column, spare))
    # Other numbers may stand beside the named values, unless one of them could be the time.
    if unknown := [column for column, spare in strays if not spare or (timed and not times)]:
        column, have = unknown[0], [*layout.coords, *(target_times.TIME_COLUMNS if timed else ())]
        remedy = did_you_mean(str(column), have, f"Drop it, or use {', '.join(have) or 'no axis'}")
        raise InputError(where, f"its column '{column}' is no axis of the output", remedy)
    if len(times) > 1:
        raise InputError(where, f"it has the columns {' and '.join(times)}", "Keep one")
    further = {axis for each in layouts for axis in each.coords} - axes.keys()
    if lacking := target._select.keys() - further:
        raise refusal(f"{where}, select", "further axis", min(lacking, key=str), sorted(further))
    return axes, next(iter(times), None)


def _with_absent(
    target: Target, rows: pd.DataFrame, keys: list[str], time: str, span: float, even: Clock | None
) -> pd.DataFrame:
    turn = (rows["_first"] - rows["_first"].min()) / span
    if not _divides(1, turn) or rows[["_size", "_scatter"]].nunique().max() > 1 or turn.max() > 1e6:
        cause = "its rows are not evenly spaced and alike, so absent ones cannot be filled in"
        raise InputError(target._where, cause, "Add them to the data, or use gaps='skip'")
    every = pd.DataFrame({"_turn": np.arange(round(turn.max()) + 1)})
    cells = rows.drop_duplicates(keys) if keys else rows[:1]
    cells = cells.drop(columns=["_seen", "_first", time])
    given = rows[[*keys, "_seen", time]].assign(_turn=turn.round().astype(int))
    full = cells.merge(every, "cross").merge(given, "left", [*keys, "_turn"])
    first, earliest = full["_turn"] * span, rows.iloc[int(rows["_first"].argmin())]
    if rows[time].dtype.kind in "iuf":
        turns, times = given.sort_values("_turn")[["_turn", time]].to_numpy().T
        full[time] = np.interp(full["_turn"], turns, times)
    else:
        date = target_times.as_dates(pd.Series([earliest[time]]))[0]
        later = first.to_numpy()
        if even:  # from label to label, which may be at the end of its row
            label = even.even(even.days_to([date]) + target._ending)
            later = even.uneven(label + later) - even.uneven(label)
        full[time] = date + pd.to_timedelta(later, "D")
    return full.assign(_seen=full["_seen"].fillna(0), _first=first + earliest["_first"])
