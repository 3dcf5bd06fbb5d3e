"""The line of a table's file that an error is about.

The engine is handed tables and knows nothing of files. Its errors name a row as "row 3", a cell as
"at age=40, sex=male" or "at patch hill", and a label in quotes, which are looked up here.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxsim.core import InputError
from jaxsim.core._base.labels import SEX_WORDS, folded
from jaxsim.core._files.column_types import MISSING
from jaxsim.core._files.file_table import FileTable
from jaxsim.core._files.text import real, shown

Found = tuple[int | None, InputError] | None  # a row, or None for the file; and what to say of it
_ABSENT = re.compile(r"is missing$|no value for|sums to")


def in_its_file(error: InputError, tables: Mapping[str, FileTable]) -> InputError | None:
    """The error at a line of one of these tables, each under the field that named it."""
    rules: list[Callable[[InputError, FileTable], Found]]
    rules = [_by_row] if len(tables) == 1 else []
    for rule in (*rules, _by_cell, _by_text, _by_label, _by_fault):
        found = {field: own for field, table in tables.items() if (own := rule(error, table))}
        if not found:
            continue

        def fit(field: str, found: Any = found) -> tuple[bool, bool, int]:
            row, words = found[field][0], set(re.findall(r"\w+", error.where))
            cells = [] if row is None else map(_key, tables[field].frame.iloc[row, -1:])
            has_value = any(cell in map(_key, error.cause.split()) for cell in cells)
            return row is not None, has_value, len(words & set(re.findall(r"\w+", field)))

        best = [field for field in found if fit(field) == max(map(fit, found))]
        places = (
            tables[f].source if (row := found[f][0]) is None else tables[f].place_of(row)
            for f in best
        )
        said = found[best[0]][1]
        cause = f"{said.where}: {said.cause}"
        return InputError(" or ".join(dict.fromkeys(places)), cause, said.remedy)
    return None


def first_text(cells: Iterable[object]) -> int | None:
    """Find the first cell of a column that is neither a number nor a missing value.

    Args:
        cells: the column's cells. A number may have a decimal point or a decimal comma.

    Returns:
        The cell's position, counted from 0, or None if there is no such cell.
    """
    words = (str(cell).strip() for cell in cells)
    return next((k for k, w in enumerate(words) if w not in MISSING and real(w) is None), None)


def _key(label: Any) -> Any:
    word = folded(str(label)).strip("'")
    number = real(word)
    return SEX_WORDS.get(word, word) if number is None else float(f"{number:g}")


def _keys(table: FileTable, column: Any) -> Any:
    codes, labels = table.frame[column].factorize(use_na_sentinel=False)
    return np.array(list(map(_key, labels)), object)[codes]


def _by_row(error: InputError, table: FileTable) -> Found:
    named = re.fullmatch(r"(?!people )(.*), row (\d+)", error.where)
    if named is None or int(named[2]) >= len(table.lines):
        return None
    return int(named[2]), InputError(named[1], error.cause, error.remedy)


def _by_cell(error: InputError, table: FileTable) -> Found:
    matches = []
    for column in table.frame:
        pattern = rf"(?:\bat|\bhas|\bno|,) {re.escape(str(column))}[= ](.+)"
        for named in filter(None, (re.search(pattern, t) for t in (error.where, error.cause))):
            keys, parts = _keys(table, str(column)), named[1].split(", ")
            # A label may hold commas, so the longest that the column has is taken.
            tries = [keys == _key(", ".join(parts[:n])) for n in range(len(parts), 0, -1)]
            matches.append(next((rows for rows in tries if rows.any()), tries[0]))
    if not matches:
        return None
    rows = np.flatnonzero(np.all(matches, 0))["twice" in error.cause :]
    if _ABSENT.search(error.cause):
        return None if rows.size else (None, error)
    return (int(rows[0]), error) if rows.size else None


def _by_text(error: InputError, table: FileTable) -> Found:
    """Text among numbers. Its whole column is then text, so the engine may blame another cell."""
    if "number" not in error.cause + error.remedy:
        return None
    quoted = set(_quoted(error.where + error.cause))
    for column, cells in table.frame.items():
        is_named = _key(column) in quoted
        is_suspect = is_named or column == table.frame.columns[-1]
        if cells.dtype.kind in "biuf" or not (is_suspect or quoted & set(_keys(table, column))):
            continue
        has_numbers = is_named or len(cells) == 1 or any(real(cell) is not None for cell in cells)
        if has_numbers and (row := first_text(cells)) is not None:
            cause = f"{column} is {shown(cells.iloc[row])}, which is not a number"
            return row, InputError(error.where, cause, error.remedy if is_named else "Correct it")
    return None


def _quoted(text: str) -> Iterator[Any]:
    return map(_key, re.findall(r"(?<!\w)'(.*?)'(?!\w)", text))


def _by_label(error: InputError, table: FileTable) -> Found:
    axis = re.search(r"axis '(.*?)'", error.where)
    if _ABSENT.search(error.cause):
        return None
    for label in _quoted(error.cause):
        for column in (str(c) for c in table.frame if not axis or folded(c) == folded(axis[1])):
            if (rows := np.flatnonzero(_keys(table, column) == label)).size:
                return int(rows[0]), error
    return None


def _by_fault(error: InputError, table: FileTable) -> Found:
    """For an error that says what is wrong, and not where."""
    frame, numbers = table.frame, table.frame.select_dtypes("number")
    axis = re.search(r"axis '(.*?)'|^'(.*?)'", f"{error.cause} {error.where}")
    if axis and (name := axis[1] or axis[2]) in numbers:
        numbers = numbers[[name]]
    keys = list(frame.columns[:-1])
    faults = {
        "negative": (numbers < 0).any(axis=1),
        "missing|has no year": numbers.isna().any(axis=1),
        "fractional": (numbers % 1 > 0).any(axis=1),
        "twice": frame[keys].map(_key).duplicated() if keys and "twice" in error.cause else [],
        "is not valid": [len(frame) == 1],
    }
    for words, bad in faults.items():
        if re.search(words, error.cause) and (rows := np.flatnonzero(bad)).size:
            return int(rows[0]), error
    return None
