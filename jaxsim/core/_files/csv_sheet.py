"""A text file as rows of cells. Every table is cut up here, whether or not it has a header."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError
from jaxsim.core._files.text import at_line

BLANKS = " "  # as a separator: any run of blanks and tabs
_LONGEST_LINE = 100_000
_QUOTE, _NEWLINE, _TAB, _BLANK = b'"\n\t '

Lines = NDArray[np.intp]  # counted from 0


def cells_of(line: str, separator: str) -> list[str]:
    """One line's cells, without quotes or outer blanks."""
    if separator == BLANKS:
        line = line.replace("\t", " ").strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


class Sheet:
    """A file's lines. A row is always one line.

    Args:
        comments: the characters with which a comment begins.

    Attributes:
        filled: the lines that are no comment, and hold more than separators and quotes.
    """

    def __init__(self, text: str, path: Path, comments: str = "") -> None:
        self._path = path
        self._data = data = np.frombuffer(f"{text}\n".encode(errors="replace"), np.uint8)
        self._starts = starts = np.append(0, np.flatnonzero(data == _NEWLINE) + 1)
        if (long := np.flatnonzero(np.diff(starts) > _LONGEST_LINE + 1)).size:
            cause = f"the line is longer than {_LONGEST_LINE:,} bytes"
            raise InputError(self.place(long[0]), cause, "Check that it is the right file")
        is_content = np.ones(256, bool)
        is_content[list(b' "\n\t;,')] = False
        self.filled = np.flatnonzero(np.logical_or.reduceat(is_content[data], starts[:-1]))
        for mark in comments.encode():
            marked = np.unique(np.searchsorted(starts, np.flatnonzero(data == mark), "right") - 1)
            remarks = [n for n in marked if self.line(n).lstrip(' \t"')[0] == chr(mark)]
            self.filled = self.filled[~np.isin(self.filled, remarks)]

    def place(self, line: int) -> str:
        return at_line(self._path, line + 1)

    def line(self, line: int) -> str:
        return self._data[self._starts[line] : self._starts[line + 1] - 1].tobytes().decode()

    def cut(self, lines: Lines, separator: str) -> tuple[bytes, NDArray[np.intp]]:
        """Some rising lines with a tab between their cells, and the number of cells on each."""
        if not lines.size:
            return b"", lines
        bounds = self._starts[lines[0] : lines[-1] + 2]
        kept = np.zeros(bounds.size - 1, bool)
        kept[lines - lines[0]] = True
        body = self._data[bounds[0] : bounds[-1]][np.repeat(kept, np.diff(bounds))]
        ends, quotes = np.flatnonzero(body == _NEWLINE), np.flatnonzero(body == _QUOTE)
        astray = quotes[::2][~np.isin(body[quotes[::2] - 1], list(f'{separator} \t"\n'.encode()))]
        unclosed = np.flatnonzero(np.searchsorted(quotes, ends) % 2)
        if rows := [*unclosed[:1], *np.searchsorted(ends, astray[:1])]:
            where = self.place(lines[min(rows)])
            remedy = "Keep each row on one line, and double a quote inside a quoted cell"
            raise InputError(where, "a quote is unclosed or out of place", remedy)

        def unquoted(found: NDArray[np.bool_]) -> NDArray[np.intp]:
            places = np.flatnonzero(found)
            return places[np.searchsorted(quotes, places) % 2 == 0] if quotes.size else places

        if separator != "\t":
            body[unquoted(body == _TAB)] = _BLANK
        if separator == BLANKS:
            marks = unquoted((body[:-1] == _BLANK) & (body[1:] != _BLANK) & (body[1:] != _NEWLINE))
            starts = np.append(0, ends[:-1] + 1)
            marks = np.delete(marks, np.searchsorted(marks, starts[body[starts] == _BLANK]))
        else:
            marks = unquoted(body == ord(separator))
        body[marks] = _TAB
        return body.tobytes(), np.diff(np.searchsorted(marks, ends), prepend=0) + 1
