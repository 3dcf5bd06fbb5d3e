"""Tables of numbers whose columns need no header."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.core._base.column import Columns
from jaxsim.core._files.csv_sheet import BLANKS, Lines, Sheet, cells_of
from jaxsim.core._files.text import as_text, at_line, check_file, read_bytes, real, shown

MAX_BYTES = 4 * 2**30
_MAX_HEADING_LINES = 5
_ROWS_AT_ONCE = 16_384
_WORD = re.compile(r"[^\s;,\"']+")
_ROW_NAME = re.compile(r'"[^"]*"[\s;,]+[^\s;,"]')
_THOUSAND = re.compile(r"\.000(?![\deE])")  # the only thousands that pass for a whole number
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def _is_gap(word: str) -> bool:
    return word.lower().lstrip("#+-") in ("na", "n/a", "nan", "null", "none", "inf", ".")


def _separator(row: str) -> str:
    """That of a row of numbers, in which a comma may also be a decimal mark."""
    bare = re.sub(r'"[^"]*"', "0", row)
    words = bare.split()
    if ";" in bare:
        return ";"
    if len(words) < 2 or any(word != word.strip(",") or word.count(",") > 1 for word in words):
        return ","
    return "\t" if all(len(cell.split()) < 2 for cell in bare.split("\t")) else BLANKS


class _RowFormat(NamedTuple):
    sheet: Sheet
    lines: Lines  # those of numbers
    separator: str = BLANKS
    margin: int = 0  # cells on the left that are no data
    order: list[int] | None = None  # each column's cell after those, if a header moves any
    width: int = 0  # the header's cells after those


@dataclass(frozen=True)
class NumberTable:
    """A reader for a text file that has one row of numbers on each line.

    Spaces, tabs, commas or semicolons may separate the fields. Blank rows, comments, quotes, row
    names, and a title or header above the rows are skipped. If a header names all of the columns,
    they may be in any order and among others.

    Args:
        path: the file.
        types: `int` or `float` for each column, by name and in the file's usual order.
        optional: how many of the last columns a row may leave out, which are then read as 0. The
            default is 0.
    """

    path: Path
    types: Mapping[str, type]
    optional: int = 0

    def read(self, where: object = None) -> Columns:
        """Read the file.

        Args:
            where: the place that named the file, for an error if it cannot be read. By default, the
                error is placed at the file itself.

        Returns:
            An int64 or float64 NumPy array for each column, by name.
        """
        check_file(self.path, MAX_BYTES, where)
        plain = self._read_plain()
        if plain is not None:
            return plain
        sheet, lines, separator, margin, order, _ = layout = self._layout()
        columns = {name: np.zeros(lines.size, kind) for name, kind in self._fields}
        for first in range(0, lines.size, _ROWS_AT_ONCE):
            some = lines[first : first + _ROWS_AT_ONCE]
            text = sheet.cut(some, separator)[0].replace(b'"', b"").decode()
            if order:
                text, margin = self._reordered(text, some, layout), 0
            values = self._in_bulk(text, margin)
            if values is None:  # something is unusual or wrong, and only a slow read can say which
                rows = (row.rstrip().split("\t")[margin:] for row in text.split("\n"))
                values = np.array(list(map(self._values, some + 1, rows)), np.float64)
            for column, own in zip(columns.values(), values.T, strict=True):
                column[first : first + some.size] = own
        return columns

    def place_of(self, row: int) -> str:
        """Say where a row is in the file, for a message.

        Args:
            row: its position among the rows, counted from 0.

        Returns:
            The file and line, as in "rates.txt:12".
        """
        return at_line(self.path, self._layout().lines[row] + 1)

    @property
    def _fields(self) -> list[tuple[str, Any]]:
        return [(name, np.int64 if t is int else np.float64) for name, t in self.types.items()]

    def _read_plain(self) -> Columns | None:
        """Bare numbers between blanks, in a fraction of the memory. Between two tabs an empty
        cell would pass unseen, so those take the other way."""
        fields = self._fields
        for count in range(len(fields), len(fields) - self.optional - 1, -1):
            with suppress(OSError, ValueError, Warning, OverflowError):
                with self.path.open("rb") as file, warnings.catch_warnings(action="error"):
                    if b"\t" in file.read(2**16):
                        return None
                    # NumPy's reader of integers can crash on other characters.
                    own = fields[:count]
                    rows = np.loadtxt(self.path, own, comments=None, ndmin=1, encoding="ascii")
                if all(np.isfinite(rows[name]).all() for name, _ in fields[:count]):
                    absent = {name: np.zeros(rows.size, kind) for name, kind in fields[count:]}
                    return {name: rows[name].copy() for name, _ in fields[:count]} | absent
        return None

    def _layout(self) -> _RowFormat:
        sheet = Sheet(as_text(read_bytes(self.path, MAX_BYTES), self.path), self.path, "#*")
        lines, header = sheet.filled, None
        for line in lines[:_MAX_HEADING_LINES]:
            words = _WORD.findall(sheet.line(line))
            numbers = [real(word) is not None for word in words]
            # A row with missing values must be refused, and not passed over as a title.
            gappy = any(numbers) and sum(numbers) + sum(map(_is_gap, words)) == len(words)
            if gappy or 2 * sum(numbers) > len(words):
                break
            header = line if len(self.types.keys() & map(str.lower, words)) > 2 else header
            lines = lines[1:]
        if not lines.size:
            return _RowFormat(sheet, lines)
        row = sheet.line(lines[0])
        separator = _separator(row)
        cells = cells_of(row.rstrip(" \t;,"), separator)
        names = []
        if header is not None:
            heading = sheet.line(header).rstrip(" \t;,")
            names = cells_of(heading, separator)
            if len(names) < 2:  # typed by hand, above rows that are parted in another way
                names = _WORD.findall(heading)
        margin = next((k for k, cell in enumerate(names or cells) if cell), 0)
        names = names[margin:]
        if not margin and _ROW_NAME.match(row):
            if not names and all(self._fits(len(cells) - k) for k in (0, 1)):
                cause = "the first value is in quotes, so it could be an id or R's row name"
                raise InputError(sheet.place(lines[0]), cause, "Write it with row.names = FALSE")
            margin = int(len(cells) > (len(names) or len(self.types)))
        order = None if header is None else self._order(sheet.place(header), names)
        return _RowFormat(sheet, lines, separator, margin, order, len(names))

    def _fits(self, width: int) -> bool:
        return 0 <= len(self.types) - width <= self.optional

    def _in_bulk(self, text: str, margin: int) -> NDArray[np.float64] | None:
        """[rows, columns] values, or None if any row is in doubt."""
        if not text.isascii():  # NumPy's reader is never shown other characters
            return None
        rows = np.array([row.rstrip() for row in text.replace(",", ".").split("\n")[:-1]], object)
        widths = np.array([row.count("\t") for row in rows]) + 1 - margin
        values = np.zeros((rows.size, len(self.types)))
        for width in np.unique(widths):
            own, used = widths == width, range(margin, margin + width)
            if not self._fits(width):
                return None
            try:
                read = np.loadtxt(
                    list(rows[own]), delimiter="\t", comments=None, usecols=used, ndmin=2
                )
            except ValueError:
                return None
            values[own, :width] = read
        wholes = values[:, [kind is int for kind in self.types.values()]]
        are_whole = (np.abs(wholes) < 2**53).all() and not (wholes % 1).any()
        exact = np.isfinite(values).all() and are_whole
        return values if exact and not _THOUSAND.search(text.replace(",", ".")) else None

    def _order(self, place: str, names: list[str]) -> list[int] | None:
        """Each column's place under a header, or None if they are in their usual ones."""
        names, expected = [name.lower() for name in names], list(self.types)
        known = [name for name in names if name in self.types]
        if len(names) <= len(expected) and all(names.index(n) == expected.index(n) for n in known):
            return None
        # Beside an unknown name, a column that is left out may only be misspelt.
        needed = expected[: len(expected) - self.optional * (known == names)]
        if len(set(known)) < len(known) or not set(needed) <= set(known):
            remedy = f"Name all of {' '.join(expected)} once each, or put them in that order"
            raise InputError(place, "the columns are out of order", remedy)
        return [names.index(name) for name in expected if name in known]

    def _reordered(self, text: str, lines: Lines, layout: _RowFormat) -> str:
        rows = []
        for line, row in zip(lines, text.split("\n"), strict=False):
            cells = row.split("\t")[layout.margin :]
            if len(cells) < layout.width or "".join(cells[layout.width :]).strip():
                cause = f"the row has {len(cells)} cells and the header has {layout.width}"
                raise InputError(layout.sheet.place(line), cause, "Give one for each column")
            rows.append("\t".join([cells[place] for place in layout.order or ()]))
        return "\n".join([*rows, ""])

    def _values(self, line: int, words: list[str]) -> tuple[float, ...]:
        missing, words = len(self.types) - len(words), [w.strip().strip("'") for w in words]
        if not self._fits(len(words)):
            cause = f"the row has {len(words)} values instead of {len(self.types)}"
            raise InputError(at_line(self.path, line), cause, f"Give {' '.join(self.types)}")
        pairs = zip(self.types, words, strict=False)
        return (*(self._value(line, name, word) for name, word in pairs), *[0] * missing)

    def _value(self, line: int, name: str, word: str) -> float:
        if len(word) < 16 and word.isascii() and word.isdigit():
            return int(word)
        value, whole = real(word), self.types[name] is int
        if value is None or (whole and not (value.is_integer() and abs(value) < 2**53)):
            remedy = "Give a whole number of up to 15 digits" if whole else "Give a number"
            raise InputError(at_line(self.path, line), f"{name} is {shown(word)}", remedy)
        if whole and _GROUPED.fullmatch(word):
            cause = f"{name} is {shown(word)}, which could have decimals or a thousands mark"
            raise InputError(at_line(self.path, line), cause, "Write only the digits")
        return int(value) if whole else value
