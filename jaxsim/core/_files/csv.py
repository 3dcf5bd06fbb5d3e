"""Tables whose columns are named by a header, as people and spreadsheets save them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError
from jaxsim.core._files.csv_columns import Words, check_decimal_marks
from jaxsim.core._files.csv_layout import Cells, split_cells
from jaxsim.core._files.text import at_line, shown

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES = 512 * 2**20
ROW_NAMES = "row_names"


@dataclass(frozen=True)
class FileTable:
    """A file's rows, and the line that each came from."""

    path: Path
    frame: pd.DataFrame
    lines: NDArray[np.intp]

    def place_of(self, row: int) -> str:
        """The file and line of a row, counted from 0."""
        return at_line(self.path, self.lines[row])


def parse_csv(
    text: str, path: Path, spellings: Iterable[str] = (), types: Mapping[str, type] | None = None
) -> FileTable:
    """The table in a file's text.

    Args:
        spellings: names that a header takes if it differs from one only in case and blanks.
            Any other header is put in lower case.
        types: `str` or `float` for the columns known to hold labels or numbers.
    """
    import pandas as pd

    cells = split_cells(text, path)

    def place_of(row: int) -> str:
        return at_line(path, cells.lines[row])

    named = _named(cells, path, list(spellings))
    columns = [Words(n, column, (types or {}).get(n), place_of) for n, column in named.items()]
    check_decimal_marks(columns, cells.separator)
    return FileTable(path, pd.DataFrame({c.name: c.values() for c in columns}), cells.lines)


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def _named(cells: Cells, path: Path, spellings: list[str]) -> dict[str, NDArray[Any]]:
    where = at_line(path, cells.header_line)
    _refuse_a_second_header(cells, path)
    first, others = cells.columns[0], [_folded(name) for name in cells.header[1:] if name]
    is_matrix = first.size == len(others) and sorted(map(_folded, first)) == sorted(others)
    if is_matrix:  # its columns must go by the same labels as its rows
        spellings = [*spellings, *map(str.strip, first)]
    # Beside years or age bands, 0, 1, 2... under no name are ages and not the numbers of rows.
    is_wide = bool(others) and all(re.match(r"[<\d]", name) for name in others)
    is_wide = is_wide and not _counts(np.array(others, object))
    numbers_rows = not is_matrix and not is_wide and first.size and _counts(first)
    spelt = {_folded(name): name for name in spellings}
    named: dict[str, NDArray[Any]] = {}
    for place, (word, column) in enumerate(zip(cells.header, cells.columns, strict=True)):
        if not word:
            if not "".join(column).strip() or (not place and numbers_rows):
                continue
            if place:
                raise InputError(where, f"column {place + 1} has no name", "Name it, or delete it")
        name = spelt.get(_folded(word), " ".join(word.lower().split())) or ROW_NAMES
        name = word if word and word in spellings else name  # a model may have both R and r
        if name in named:
            cause = f"two columns are named {shown(name)}"
            raise InputError(where, cause, "Keep one, or rename it")
        named[name] = column
    if not named:
        raise InputError(where, "no column has a name", "Add a line that names the columns")
    return named


def _counts(column: NDArray[Any]) -> bool:
    """Whether a column only numbers the rows, as R and pandas do."""
    try:
        numbers = column.astype(np.int64)
    except (ValueError, OverflowError):
        return False
    return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def _refuse_a_second_header(cells: Cells, path: Path) -> None:
    rows = np.arange(cells.lines.size)
    for word, column in zip(cells.header, cells.columns, strict=True):
        if word:
            rows = rows[np.isin(column[rows], [word, word.lower(), word.upper(), word.title()])]
    if rows.size:
        where = at_line(path, cells.lines[rows[0]])
        raise InputError(where, "the header is repeated here", "Delete this line")
