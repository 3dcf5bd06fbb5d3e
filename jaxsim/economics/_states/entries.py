"""A transition matrix in any of its forms, as entries by pair of states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsim.core import InputError
from jaxsim.core._files.tables import is_table_file, read_table
from jaxsim.kit.inputs import folded, is_traced, listed, real_array

Entries = dict[tuple[str, str], Any]
REST = "rest"
ROUNDING = 1e-6
_ENDS = [("from", "to"), ("from_state", "to_state")]
_FORMS = (
    "Give {'well': {'ill': 0.1}, ...}; a square matrix with `states`; or a table with the columns "
    "from, to, any others, and the chance"
)


def entries_of(given: Any, states: Sequence[str] | None, where: str) -> Entries:
    """In the order in which they are given. Each is a number, a table or `REST`."""
    if is_table_file(given):
        given, where = read_table(given).frame, str(given)
    elif hasattr(given, "dims"):
        given = given.to_dataframe("chance").reset_index()[[*given.dims, "chance"]]
    if isinstance(given, pd.DataFrame):
        return _of_frame(given, where)
    if isinstance(given, Mapping):
        if not all(isinstance(row, Mapping | pd.Series) for row in given.values()):
            raise InputError(where, "a row has no names for its entries", _FORMS)
        rows = {str(old): dict(row) or {old: REST} for old, row in given.items()}
        return {(old, str(new)): own for old, row in rows.items() for new, own in row.items()}
    matrix = given if is_traced(given) else real_array(given, where)
    names = [str(state) for state in listed(states or ())]
    if matrix.shape != (len(names),) * 2:
        cause = f"it has the shape {matrix.shape}, and there are {len(names)} `states`"
        raise InputError(where, cause, _FORMS)
    return {(old, new): matrix[i, j] for i, old in enumerate(names) for j, new in enumerate(names)}


def _of_frame(frame: pd.DataFrame, where: str) -> Entries:
    frame = frame.reset_index() if any(frame.index.names) else frame
    names = {folded(name): name for name in frame.columns}
    ends = next(([names[a], names[b]] for a, b in _ENDS if a in names and b in names), None)
    if ends is None:
        return _of_square(frame, where)
    others = [name for name in frame.columns if name not in ends]
    if not others or frame[ends].isna().any(axis=None):
        raise InputError(where, "it lacks its chances, or a row lacks a state", _FORMS)
    written = frame[ends].astype(str).apply(lambda own: own.str.normalize("NFKC").str.strip())
    firsts = {folded(name): name for name in written.to_numpy().ravel()[::-1]}
    frame = frame.assign(**{end: written[end].map(folded).map(firsts) for end in ends})
    *axes, value = others
    if pd.to_numeric(frame[value], errors="coerce").isna().all():
        raise InputError(where, f"its last column, '{value}', has no chances", "Put them last")
    frame[value] = real_array(frame[value], where)
    entries: Entries = {}
    for (old, new), rows in frame.groupby(ends, sort=False):
        pair = str(old), str(new)
        # An axis that is empty for a pair is one by which its chance does not vary.
        rows = rows[others].dropna(axis=1, how="all")
        if rows.shape != (1, 1) and (rows.shape[1] < 2 or value not in rows):
            cause = f"its chance from '{old}' to '{new}' is missing or given twice"
            raise InputError(where, cause, "Give one")
        entries[pair] = rows if rows.shape[1] > 1 else rows.iloc[0, 0]
    for old in {old for old, new in entries if old == new and axes}:
        _check_sums(frame[frame[ends[0]] == old], axes, f"{where}, from '{old}'")
        entries[old, old] = REST
    return entries


def _check_sums(rows: pd.DataFrame, axes: list[Any], where: str) -> None:
    is_constant, chances = rows[axes].isna().all(axis=1), rows.iloc[:, -1]
    sums = chances[~is_constant].groupby([rows[axis] for axis in axes], dropna=False).sum()
    sums = chances[is_constant].sum() + (sums if len(sums) else pd.Series([0.0]))
    if (wrong := ~(abs(sums - 1) <= ROUNDING)).any():
        cause = f"the chances add up to {sums[wrong].iloc[0]:.7g}"
        raise InputError(where, cause, "Make that 1, or leave out the chance of staying")


def _of_square(frame: pd.DataFrame, where: str) -> Entries:
    if frame.shape[1] == frame.shape[0] + 1:
        frame = frame.set_index([*frame.select_dtypes(exclude="number"), frame.columns[0]][0])
    olds = [str(name).strip() for name in frame.index]
    known = {folded(name): name for name in olds}
    if len(known) != frame.shape[1] or set(map(folded, frame.columns)) != known.keys():
        raise InputError(where, "its rows and its columns are not the same states", _FORMS)
    matrix, news = np.nan_to_num(real_array(frame, where)), map(folded, frame.columns)
    columns = {known[new]: j for j, new in enumerate(news)}
    return {(old, new): matrix[i, columns[new]] for i, old in enumerate(olds) for new in olds}
