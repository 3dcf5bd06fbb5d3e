"""Where the table is in a sheet, among its title, notes and margins."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError
from jaxsim.core._files.cells import (
    MAX_NOTES,
    FileCells,
    check_header,
    count_notes,
    is_number,
    is_wide_header,
)
from jaxsim.core._files.workbook import SheetGrid, column_letter

Places = NDArray[np.intp]  # of rows or columns, counted from 0


def find_cells(grid: SheetGrid, below: int = 0) -> FileCells:
    """The table that lies under the first `below` rows of a sheet."""
    words = grid.words.copy()
    words[:below] = ""
    rows = np.flatnonzero((words != "").any(axis=1))
    if not rows.size:
        raise InputError(grid.source, "it is empty", "Give a header and a row for each entry")
    # Only downwards for now, or a title that is merged across the table would look like a header.
    for (top, left), (bottom, _) in grid.merged:
        words[top : bottom + 1, left : left + 1] = words[top : top + 1, left : left + 1]
    usual = _usual_columns(words[rows] != "")
    spanning = {top for (top, left), (_, right) in grid.merged if _spans(usual, left, right)}
    rows = rows[_header_place(words, rows, usual, spanning) :]
    last = rows[-MAX_NOTES - 1 :]
    rows = rows[: rows.size - count_notes(words[last[1:]].tolist(), last, usual.size)]
    for (top, left), (bottom, right) in grid.merged:
        if top > rows[0]:
            first = words[top : top + 1, left : left + 1]
            words[top : bottom + 1, left : right + 1] = first
    return cells_at(grid, words, rows, _table_columns(words[rows] != ""))


def cells_at(grid: SheetGrid, words: NDArray[Any], rows: Places, columns: Places) -> FileCells:
    """These rows and columns of a sheet. The first row is the header."""
    rows = np.append(rows[0], rows[1:][(words[np.ix_(rows[1:], columns)] != "").any(axis=1)])
    header, letters = words[rows[0], columns].tolist(), list(map(column_letter, columns))
    check_header(header, f"{grid.source}:{letters[0]}{rows[0] + 1}")
    body = [words[rows[1:], column] for column in columns]
    return FileCells(
        grid.path, grid.source, header, rows[0] + 1, body, rows[1:] + 1, letters=letters
    )


def _spans(columns: Places, left: int, right: int) -> bool:
    return bool(((left <= columns) & (columns <= right)).sum() > 1)


def _usual_columns(filled: NDArray[np.bool_]) -> Places:
    """Those that most rows fill. Lone cells count only in a table of one column."""
    several = filled[filled.sum(axis=1) > 1]
    rows = several if len(several) > 1 else filled
    uses = rows.sum(axis=0)
    return np.flatnonzero(2 * uses > uses.max())


def _header_place(words: NDArray[Any], rows: Places, usual: Places, spanning: set[int]) -> int:
    """Which of the filled rows is the header.

    Args:
        spanning: the rows that have a cell merged across columns, as a title does.
    """
    top = [words[row, usual].tolist() for row in rows[: MAX_NOTES + 2]]
    start = _after_preamble(top, rows)
    places = [place for place in range(start, len(top)) if rows[place] not in spanning]
    # The first column may have no name. Where another has none, that is for an error to say.
    full = next((place for place in places if all(top[place][1:] or top[place])), None)
    if full is not None and _could_be_header(top[full]):
        return full
    most = (place for place in places if 2 * sum(map(bool, top[place])) > usual.size)
    return next((place for place in most if full is None or place <= full), full or start)


def _could_be_header(row: Sequence[str]) -> bool:
    return not any(map(is_number, row)) or is_wide_header(row)


def _after_preamble(top: list[list[str]], rows: Places) -> int:
    """Pass over lines such as `Country: | Kenya`, which can be as wide as the table.

    They end at a blank row, above a header with numbers under it. Rows that have numbers of
    their own may be another table, and are never passed over.
    """
    for place in range(1, len(top) - 1):
        first, *others = [cell for cell in top[place - 1] if cell] or [""]
        if not first.endswith(":") and any(map(is_number, [first, *others])):
            break
        has_names = all(top[place][1:] or top[place]) and _could_be_header(top[place])
        after_gap = rows[place] - rows[place - 1] > 1
        if after_gap and has_names and any(map(is_number, top[place + 1])):
            return place
    return 0


def _table_columns(filled: NDArray[np.bool_]) -> Places:
    """The columns of a table, without remarks that a blank column parts from it.

    Args:
        filled: [header and rows, columns] whether each cell holds anything.
    """
    used = np.flatnonzero(filled.any(axis=0))
    blocks = np.split(used, np.flatnonzero(np.diff(used) > 1) + 1)

    def is_data(block: Places) -> bool:
        named, rows = filled[0, block].any(), filled[1:, block].any(axis=1)
        return bool(rows.any() if named else rows.size > 1 and 2 * rows.sum() > rows.size)

    return np.concatenate([block for block in blocks if is_data(block)] or blocks)
