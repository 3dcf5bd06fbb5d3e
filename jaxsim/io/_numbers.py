"""Tables of numbers whose columns are known by position."""

from __future__ import annotations

import csv
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from jaxsim.core import InputError
from jaxsim.core._column import Columns
from jaxsim.io._text import at_line, check_file, read_lines, shown

MAX_BYTES = 4 * 2**30
_MAX_HEADING_LINES = 5
_REAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def real(word: str) -> float | None:
    """A finite number with a decimal point or comma, or None if the word is not one."""
    if len(word) > 400 or not _REAL.fullmatch(word):
        return None
    value = float(word.replace(",", "."))
    return value if np.isfinite(value) else None


@dataclass(frozen=True)
class NumberTable:
    """A file with one row of numbers to a line.

    Blanks, tabs, commas or semicolons may part the fields. Blank rows, comments, quotes, and a
    title or header above the rows are passed over.

    Attributes:
        types: `int` or `float` for each column, in order.
        optional: how many of the last columns a row may leave out, as 0.
    """

    path: Path
    types: Mapping[str, type]
    optional: int = 0

    def read(self, where: object = None) -> Columns:
        """The columns. `where` is the place that named the file."""
        check_file(self.path, MAX_BYTES, where)
        fields = [(name, np.int64 if t is int else np.float64) for name, t in self.types.items()]
        for count in range(len(fields), len(fields) - self.optional - 1, -1):
            try:
                with warnings.catch_warnings(action="error"):
                    rows = np.loadtxt(self.path, fields[:count], comments=None, ndmin=1)
            except (OSError, ValueError, Warning, OverflowError):
                continue
            if all(np.isfinite(rows[name]).all() for name, _ in fields[:count]):
                absent = {name: np.zeros(rows.size, kind) for name, kind in fields[count:]}
                return {name: rows[name].copy() for name, _ in fields[:count]} | absent
        # NumPy refused: the file is empty, unusual or wrong, and only a slow read can say which.
        rows = np.fromiter((self._values(*row) for row in self._rows()), fields)
        return {name: rows[name].copy() for name in self.types}

    def place_of(self, row: int) -> str:
        """The file and line of a row, counted from 0."""
        return at_line(self.path, next(islice(self._rows(), row, None))[0])

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        headings, started = 0, False
        for number, line in enumerate(read_lines(self.path, MAX_BYTES), 1):
            words = self._split(line)
            if not words or words[0].startswith(("#", "*")):
                continue
            if not started and 2 * sum(real(word) is not None for word in words) <= len(words):
                headings += 1
                if headings <= _MAX_HEADING_LINES:
                    self._check_header(number, words)
                    continue
            started = True
            yield number, words

    def _split(self, line: str) -> list[str]:
        if ";" in line:
            words = line.split(";")
        elif line.count(",") > 2 and len(line) < 10_000:
            words = next(csv.reader([line], skipinitialspace=True))
        else:
            words = line.split()
        words = [word.strip().strip("\"'").strip() for word in words]
        while words and not words[-1]:
            words.pop()
        return words

    def _check_header(self, line: int, words: list[str]) -> None:
        names, expected = [word.lower() for word in words], list(self.types)
        named = [(name, place) for place, name in enumerate(names) if name in self.types]
        if len(named) > 2 and any(expected.index(name) != place for name, place in named):
            remedy = f"Use the order {' '.join(expected)}, with no other column"
            raise InputError(at_line(self.path, line), "the columns are out of order", remedy)

    def _values(self, line: int, words: list[str]) -> tuple[float, ...]:
        missing = len(self.types) - len(words)
        if not 0 <= missing <= self.optional:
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
