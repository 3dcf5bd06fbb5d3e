"""Where a CSV file's header, rows and cells are."""

from __future__ import annotations

import io
import re
from pathlib import Path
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
from jaxsim.core._files.csv_sheet import BLANKS, Sheet, cells_of
from jaxsim.core._files.text import at_line

_MAX_TITLE_LINES = 5
_SAMPLE = 30
_THOUSANDS, _DATED = re.compile(r"\d,000\b"), re.compile(r"[a-z],(19|20)\d\d$", re.IGNORECASE)
_SEPARATORS = "\t;,"  # the comma last, as it may be a decimal mark beside any of the others


def split_cells(text: str, path: Path) -> FileCells:
    """Cut a file up, passing over blank rows, a title and notes."""
    sheet = Sheet(text, path)
    filled = sheet.filled
    if not filled.size:
        raise InputError(path, "the file is empty", "Give a header and a row for each entry")
    sample = [sheet.line(line) for line in filled[:_SAMPLE]]
    separator = _separator(sample)
    rows = [cells_of(line, separator) for line in sample]
    top = _header_place(rows)
    is_matrix = filled.size - top == len(rows[top]) and all(map(is_number, rows[top][1:]))
    if any(map(is_number, rows[top])) and not is_matrix and not is_wide_header(rows[top]):
        top = 0  # that is a row of data, so the lines above it were no title
    header, filled = rows[top], filled[top:]
    check_header(header, at_line(path, filled[0] + 1))
    last = filled[-MAX_NOTES - 1 :]
    below = [cells_of(sheet.line(line), separator) for line in last[1:]]
    filled = filled[: filled.size - count_notes(below, last, len(header))]
    body, widths = sheet.cut(filled, separator)
    body, widths = body.partition(b"\n")[2], widths[1:]  # pandas would pad a short row unseen
    if widths.size and (widths == len(header) + 1).all() and _has_row_names(sample[top + 1 :]):
        header = ["", *header]
    if (uneven := widths != len(header)).any():
        row = uneven.argmax()
        cause = f"the row has {widths[row]} cells and the header has {len(header)}"
        remedy = "Give one cell for each column"
        if separator == "," and widths[row] > len(header):
            remedy += "; a decimal comma needs quotes, or semicolons between cells"
        raise InputError(at_line(path, filled[row + 1] + 1), cause, remedy)
    columns = _columns(body, (widths.size, len(header)), path)
    return FileCells(
        path, str(path), header, int(filled[0]) + 1, columns, filled[1:] + 1, separator
    )


def _separator(sample: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line).strip() for line in sample]
    for mark in _SEPARATORS:
        if mark in bare[0] and len({line.count(mark) for line in bare}) == 1:
            return mark
    if _is_aligned(bare):
        return BLANKS
    uses = {mark: sum(mark in line for line in bare) for mark in _SEPARATORS}
    common = (mark for mark in _SEPARATORS if 2 * uses[mark] > len(bare))
    return next(common, max(_SEPARATORS, key=uses.__getitem__) if any(uses.values()) else ",")


def _is_aligned(bare: list[str]) -> bool:
    """Whether blanks part the cells, as R's `write.table` has it. One column of labels with
    blanks in them is told apart by having no numbers, or no even count of words."""
    rows = [line.split() for line in bare]
    for top, header in enumerate(rows[: min(_MAX_TITLE_LINES + 1, len(rows) - 1)]):
        widths = {len(row) for row in rows[top + 1 :]}
        fits = len(header) > 1 and widths in ({len(header)}, {len(header) + 1})
        if fits and not any(mark in line for mark in _SEPARATORS for line in bare[top:]):
            return all(any(map(is_number, row)) for row in rows[top + 1 :])
    return False


def _is_wide_under(title: list[str], row: list[str]) -> bool:
    """R's header is one cell short of its rows, and must not be taken for a title."""
    return is_wide_header(row) and (
        len(row) != len(title) + 1 or row[0].lower() in ("", "age", "year")
    )


def _is_sentence(row: list[str]) -> bool:
    """Whether its cells are a title that was cut at its own commas, as in "Deaths per 100,000"."""
    text = ",".join(row)
    return len(row[0].split()) > 1 and bool(_THOUSANDS.search(text) or _DATED.search(text))


def _header_place(rows: list[list[str]]) -> int:
    """The first line that is not a title. When in doubt it is the header, and errors follow."""
    for place, row in enumerate(rows[: min(_MAX_TITLE_LINES, len(rows) - 1)]):
        below, rest = rows[place + 1], rows[place + 2 :]
        lone = not any(row[1:]) and any(any(other[1:]) for other in rows[place + 1 :])
        # A title may hold the separator, so look for a line of names above the numbers.
        above_names = (
            (len(row) != len(below) or _is_sentence(row))
            and any(below[1:])
            and (not any(map(is_number, below)) or _is_wide_under(row, below))
            and any(is_number(cell) for other in rest[:1] for cell in other)
        )
        is_comment = row[0].startswith("#") and len(row) != len(rows[-1])
        if is_number(below[0]) or not (lone or above_names or is_comment):
            return place
    return min(_MAX_TITLE_LINES, len(rows) - 1)


def _has_row_names(lines: list[str]) -> bool:
    """R's `write.table` quotes row names and gives them no header. Unquoted, a cell too many
    could as well come from a decimal comma."""
    return all(line.startswith('"') for line in lines)


def _columns(body: bytes, shape: tuple[int, int], path: Path) -> list[NDArray[Any]]:
    import pandas as pd

    if not body:
        return [np.zeros(0, object)] * shape[1]
    try:
        raw: Any = {"dtype": object, "na_filter": False, "skip_blank_lines": False, "engine": "c"}
        frame = pd.read_csv(io.BytesIO(body), sep="\t", header=None, skipinitialspace=True, **raw)
    except ValueError:
        frame = pd.DataFrame()
    if frame.shape != shape:
        raise InputError(path, "a quote is out of place", "Put quotes only around whole cells")
    return [frame[place].to_numpy() for place in frame]
