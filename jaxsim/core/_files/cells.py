"""A table as words, which is what every format is read into, and the notes around it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError
from jaxsim.core._files.text import plain, real

MAX_COLUMNS = 2_000
MAX_NOTES = 50  # rows above a table, and below it
_HEADING = r"(?:data )?(?:sources?|(?:foot)?notes?)"
_NAMED_NOTE = re.compile(rf"{_HEADING}\s*:", re.IGNORECASE)
_MARKED_NOTE = re.compile(r"[*\u2020\u2021\u00a9]|#\s")
_SENTENCE, _PHRASE = 6, 3  # words that no label has, straight under a table and after a gap


@dataclass(frozen=True)
class FileCells:
    """A file's table, cut up.

    Attributes:
        source: how errors name the file, with its sheet if it has one.
        header: each column's name as written; empty if it has none.
        columns: each column's cells, as text.
        lines: [rows] each row's line in the file, or its number in the sheet.
        separator: what parted the cells of a text file.
        letters: each column's letter in a sheet.
    """

    path: Path
    source: str
    header: list[str]
    header_line: int
    columns: list[NDArray[Any]]
    lines: NDArray[np.intp]
    separator: str = "\t"
    letters: Sequence[str] = ()

    def place(self, line: int, column: int | None = None) -> str:
        """How errors name a line, or in a sheet a cell: `rates.xlsx#Deaths:C7`."""
        letter = self.letters[column] if self.letters and column is not None else ""
        return f"{self.source}:{letter}{line}"


def check_header(header: Sequence[str], where: str) -> None:
    """Refuse a first row that is data, or too wide."""
    if is_number(header[0]):
        raise InputError(where, "the table has no header", "Add a line that names the columns")
    if len(header) > MAX_COLUMNS:
        raise InputError(where, f"it has over {MAX_COLUMNS:,} columns", "Give a row to each entry")


def word_for(value: object) -> str:
    """A typed cell as a clean CSV file would have it, with every digit of a number."""
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        is_whole = value.is_integer() and abs(float(value)) < 2**53
        return str(int(value)) if is_whole else str(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat() if value.time() != datetime.time() else value.date().isoformat()
    return re.sub(r"\s*[\r\n]\s*", " ", plain(str(value))).strip()


def is_number(cell: str) -> bool:
    return real(cell) is not None


def is_wide_header(row: Sequence[str]) -> bool:
    """Whether a row is the header of a wide table: names, and then years or ages in order."""
    places = [place for place, cell in enumerate(row) if is_number(cell)]
    least = 1 if row[0].lower() == "age" else 2
    if len(places) < least or not places[0] or places[-1] - places[0] >= len(places):
        return False
    steps = np.diff([float(row[place].replace(",", ".")) for place in places])
    are_whole = all(re.fullmatch(r"\d{1,4}([.,]0)?", row[place]) for place in places)
    return are_whole and bool((steps > 0).all() or (steps == -1).all())


def count_notes(rows: Sequence[Sequence[str]], lines: NDArray[np.intp], width: int) -> int:
    """How many of a table's last rows are notes. A label that only lacks its value is none.

    Args:
        lines: [1 + rows] the line before these rows, and then that of each.
        width: the table's number of columns.
    """
    count = 0
    for place in reversed(range(len(rows))):
        first, *others = [cell for cell in rows[place] if cell] or [""]
        is_lone = width > 1 and not others and not is_number(first)
        after_gap = lines[place + 1] - lines[place] > 1
        is_prose = len(first.split()) >= (_PHRASE if after_gap else _SENTENCE)
        is_heading = after_gap and re.fullmatch(_HEADING, first, re.IGNORECASE)
        if _NAMED_NOTE.match(first) or (
            is_lone and (is_prose or is_heading or _MARKED_NOTE.match(first))
        ):
            count = len(rows) - place
        elif not is_lone:
            break
    return count
