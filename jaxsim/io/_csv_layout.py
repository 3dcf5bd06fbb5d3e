"""Where a CSV file's header, rows and cells are."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.io._numbers import real
from jaxsim.io._text import at_line

MAX_COLUMNS = 2_000
_MAX_TITLE_LINES = 5
_SAMPLE = 30
_LONGEST_LINE = 100_000
_SEPARATORS = "\t;,"  # the comma last, as it may be a decimal mark beside any of the others
_QUOTE, _NEWLINE = b'"\n'


@dataclass(frozen=True)
class Cells:
    """A file's text, cut up.

    Attributes:
        header: each column's name as written; empty if it has none.
        columns: each column's cells.
        lines: [rows] each row's line in the file.
    """

    separator: str
    header: list[str]
    header_line: int
    columns: list[NDArray[Any]]
    lines: NDArray[np.intp]


def split_cells(text: str, path: Path) -> Cells:
    """Cut a file up, passing over blank rows and a title. A row is always one line."""
    data = np.frombuffer(text.encode(errors="replace") + b"\n", np.uint8)
    ends = np.flatnonzero(data == _NEWLINE)
    starts = np.append(0, ends[:-1] + 1)
    is_content = np.ones(256, bool)
    is_content[list(f' "\n{_SEPARATORS}'.encode())] = False
    filled = np.flatnonzero(np.logical_or.reduceat(is_content[data], starts))
    if not filled.size:
        raise InputError(path, "the file is empty", "Give a header and a row for each entry")
    for line in np.flatnonzero(ends - starts > _LONGEST_LINE)[:1]:
        cause = f"the line is longer than {_LONGEST_LINE:,} bytes"
        raise InputError(at_line(path, line + 1), cause, "Check that it is the right file")
    sample = [data[starts[i] : ends[i]].tobytes().decode() for i in filled[:_SAMPLE]]
    separator = _separator(sample)
    rows = [_cells(line, separator) for line in sample]
    top = _header_place(rows)
    is_matrix = filled.size - top == len(rows[top]) and all(map(_is_number, rows[top][1:]))
    if any(map(_is_number, rows[top])) and not is_matrix:
        top = 0  # that is a row of data, so the lines above it were no title
    header, filled = rows[top], filled[top:]
    where = at_line(path, filled[0] + 1)
    if _is_number(header[0]):
        raise InputError(where, "the table has no header", "Add a line that names the columns")
    if len(header) > MAX_COLUMNS:
        raise InputError(where, f"it has over {MAX_COLUMNS:,} columns", "Give a row to each entry")
    widths = _widths(data, ends, filled, separator, path)[1:]
    if widths.size and (widths == len(header) + 1).all() and _has_row_names(sample[top + 1 :]):
        header = ["", *header]
    for row in np.flatnonzero(widths != len(header))[:1]:
        cause = f"the row has {widths[row]} cells and the header has {len(header)}"
        remedy = "Give one cell for each column"
        if separator == "," and widths[row] > len(header):
            remedy += "; a decimal comma needs quotes, or semicolons between cells"
        raise InputError(at_line(path, filled[row + 1] + 1), cause, remedy)
    kept = np.zeros(ends.size, bool)
    kept[filled[1:]] = True
    body = data[np.repeat(kept, ends - starts + 1)].tobytes()
    columns = _columns(body, separator, (widths.size, len(header)), path)
    return Cells(separator, header, int(filled[0]) + 1, columns, filled[1:] + 1)


def _separator(sample: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line).strip() for line in sample]
    for mark in _SEPARATORS:
        if mark in bare[0] and len({line.count(mark) for line in bare}) == 1:
            return mark
    uses = {mark: sum(mark in line for line in bare) for mark in _SEPARATORS}
    common = (mark for mark in _SEPARATORS if 2 * uses[mark] > len(bare))
    return next(common, max(_SEPARATORS, key=uses.__getitem__) if any(uses.values()) else ",")


def _cells(line: str, separator: str) -> list[str]:
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]


def _is_number(cell: str) -> bool:
    return real(cell) is not None


def _header_place(rows: list[list[str]]) -> int:
    """The first line that is not a title. When in doubt it is the header, and errors follow."""
    for place, row in enumerate(rows[: min(_MAX_TITLE_LINES, len(rows) - 1)]):
        below, rest = rows[place + 1], rows[place + 2 :]
        lone = not any(row[1:]) and any(any(other[1:]) for other in rows[place + 1 :])
        # A title may hold the separator, so look for a line of names above the numbers.
        above_names = (
            len(row) != len(below)
            and any(below[1:])
            and not any(map(_is_number, below))
            and any(_is_number(cell) for other in rest[:1] for cell in other)
        )
        is_comment = row[0].startswith("#") and len(row) != len(rows[-1])
        if _is_number(below[0]) or not (lone or above_names or is_comment):
            return place
    return min(_MAX_TITLE_LINES, len(rows) - 1)


def _has_row_names(lines: list[str]) -> bool:
    """R's `write.table` quotes row names and gives them no header. Unquoted, a cell too many
    could as well come from a decimal comma."""
    return all(line.startswith('"') for line in lines)


def _widths(
    data: NDArray[np.uint8],
    ends: NDArray[np.intp],
    lines: NDArray[np.intp],
    separator: str,
    path: Path,
) -> NDArray[np.intp]:
    """The cells on each of `lines`. pandas would pad a short row without a word."""
    first = ends[lines[0] - 1] + 1 if lines[0] else 0
    quotes = first + np.flatnonzero(data[first:] == _QUOTE)
    opens_a_cell = np.isin(data[quotes[::2] - 1], list(f'{separator} "\n'.encode()))
    unclosed = np.flatnonzero(np.searchsorted(quotes, ends) % 2)
    for line in np.sort([*unclosed[:1], *np.searchsorted(ends, quotes[::2][~opens_a_cell][:1])])[
        :1
    ]:
        remedy = "Keep each row on one line, and double a quote inside a quoted cell"
        raise InputError(at_line(path, line + 1), "a quote is unclosed or out of place", remedy)
    marks = np.flatnonzero(data == ord(separator))
    marks = marks[np.searchsorted(quotes, marks) % 2 == 0]
    return np.diff(np.searchsorted(marks, ends), prepend=0)[lines] + 1


def _columns(body: bytes, separator: str, shape: tuple[int, int], path: Path) -> list[NDArray[Any]]:
    import pandas as pd

    if not body:
        return [np.zeros(0, object)] * shape[1]
    try:
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            engine="c",
        )
    except ValueError:
        frame = pd.DataFrame()
    if frame.shape != shape:
        raise InputError(path, "a quote is out of place", "Put quotes only around whole cells")
    return [frame[place].to_numpy() for place in frame]
