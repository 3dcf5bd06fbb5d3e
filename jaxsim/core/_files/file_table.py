"""From a file's cells to named and typed columns, in the same way for every format."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError
from jaxsim.core._files.cells import FileCells
from jaxsim.core._files.column_types import Words, check_decimal_marks
from jaxsim.core._files.text import shown

if TYPE_CHECKING:
    import pandas as pd

ROW_NAMES = "row_names"
_YEAR_OR_AGE = re.compile(r"[<\d]")


# What a frame's `attrs` say of its file.
PERCENT_SIGNS, FROM_WORKBOOK = "jaxsim_percent_signs", "jaxsim_from_workbook"


@dataclass(frozen=True)
class FileTable:
    """A table from a file, with the place that each row came from. It is returned by `read_table`.

    Attributes:
        path: the file.
        source: how errors name the file, with its sheet if it has one.
        frame: the rows, as a pandas DataFrame.
        names: the names of all of the file's columns, including any that the frame leaves out.
        lines: [rows] each row's line in the file, or its row number in the sheet.
        letters: for a workbook, each column's letter in the sheet, by name.
    """

    path: Path
    source: str
    frame: pd.DataFrame
    names: list[str]
    lines: NDArray[np.intp]
    letters: Mapping[str, str]

    def place_of(self, row: int, column: str = "") -> str:
        """Say where a row is in the file, for a message.

        Args:
            row: its position in the frame, counted from 0.
            column: the name of a column, to point at one cell of a workbook. By default, none.

        Returns:
            The file and line, as in "rates.csv:12". For a workbook, the sheet and the row or cell.
        """
        return f"{self.source}:{self.letters.get(column, '')}{self.lines[row]}"


def table_of(
    cells: FileCells,
    spellings: Iterable[str] = (),
    types: Mapping[str, type] | None = None,
    columns: Collection[str] | None = None,
) -> FileTable:
    """Name and type the cells. `read_table` describes the arguments."""
    import pandas as pd

    _refuse_a_second_header(cells)
    names = _names(cells, [*spellings, *(columns or ())])
    kept = _kept(cells, names, columns)

    def words(place: int) -> Words:
        name = names[place]
        return Words(
            name,
            cells.columns[place],
            (types or {}).get(name),
            lambda row: cells.place(cells.lines[row], place),
            holds_values=place == max(kept.values()) or bool(_YEAR_OR_AGE.match(name)),
        )

    typed = [words(place) for place in kept.values()]
    try:
        check_decimal_marks(typed, cells.separator)
    except InputError:  # a column that is left out may still show which mark is the decimal one
        others = []
        for place in names.keys() - kept.values():
            with suppress(InputError):
                others.append(words(place))
        check_decimal_marks([*typed, *others], cells.separator)
    frame = pd.DataFrame({column.name: column.values() for column in typed})
    noted = {PERCENT_SIGNS: any(c.had_percent_signs for c in typed), FROM_WORKBOOK: cells.letters}
    frame.attrs.update({name: True for name, holds in noted.items() if holds})
    letters = {name: cells.letters[place] for name, place in kept.items() if cells.letters}
    named = list(filter(None, names.values()))
    return FileTable(cells.path, cells.source, frame, named, cells.lines, letters)


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def _names(cells: FileCells, spellings: list[str]) -> dict[int, str]:
    """By its place, the name of each column but those that are empty or only number the rows."""
    header = np.array(cells.header, object)
    # A header can be damaged as a column can, and is refused for the same reasons.
    Words("a column's name", header, str, lambda place: cells.place(cells.header_line, place))
    first, others = cells.columns[0], [_folded(name) for name in cells.header[1:] if name]
    is_matrix = first.size == len(others) and sorted(map(_folded, first)) == sorted(others)
    if is_matrix:  # its columns must go by the same labels as its rows
        spellings = [*spellings, *map(str.strip, first)]
    # Beside years or age bands, 0, 1, 2... under no name are ages and not the numbers of rows.
    is_wide = bool(others) and all(map(_YEAR_OR_AGE.match, others))
    has_labels = is_matrix or (is_wide and not _counts(np.array(others, object)))
    spelt = {_folded(name): name for name in spellings}
    names = {}
    for place, (word, column) in enumerate(zip(cells.header, cells.columns, strict=True)):
        if word in spellings and word:  # a model may have both R and r
            names[place] = word
        elif word:
            names[place] = spelt.get(_folded(word), " ".join(word.lower().split()))
        elif "".join(column).strip() and (place or has_labels or not _counts(column)):
            names[place] = "" if place else ROW_NAMES
    if not names:
        where = cells.place(cells.header_line)
        raise InputError(where, "no column has a name", "Add a line that names the columns")
    return names


def _kept(
    cells: FileCells, names: dict[int, str], wanted: Collection[str] | None
) -> dict[str, int]:
    """The place of each column that is wanted, in the file's order."""
    kept: dict[str, int] = {}
    for place, name in names.items():
        if wanted is not None and name not in wanted:
            continue
        where = cells.place(cells.header_line, place)
        if not name:
            column = cells.letters[place] if cells.letters else place + 1
            raise InputError(where, f"column {column} has no name", "Name it, or delete it")
        if name in kept:
            cause = f"two columns are named {shown(name)}"
            raise InputError(where, cause, "Keep one, or rename it")
        kept[name] = place
    return kept


def _counts(column: NDArray[Any]) -> bool:
    """Whether a column only numbers the rows, as R and pandas do."""
    try:
        numbers = column.astype(np.int64)
    except (ValueError, OverflowError):
        return False
    return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def _refuse_a_second_header(cells: FileCells) -> None:
    rows = np.arange(cells.lines.size)
    for word, column in zip(cells.header, cells.columns, strict=True):
        if word:
            rows = rows[np.isin(column[rows], [word, word.lower(), word.upper(), word.title()])]
    if rows.size:
        remedy = "Delete this line, or keep each table apart"
        raise InputError(cells.place(cells.lines[rows[0]]), "the header is repeated here", remedy)
