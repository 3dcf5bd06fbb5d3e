"""Whether a column of a file holds numbers, truths or labels, and its decimal mark."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError
from jaxsim.core._files.text import shown

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan")
_REAL = r"[+-]?+(?:\d++[.,]?+\d*+|[.,]\d++)(?:[eE][+-]?+\d++)?+"
_GROUPED = r"[+-]?[1-9]\d{0,2}[.,]\d{3}\n"
_NOT_A_NUMBER = rf"(?!(?:{_REAL}|{'|'.join(MISSING)})\n)"
_PERCENTAGE = r"[+-]?+(?:\d++[.,]?+\d*+|[.,]\d++) ?%"
_SPREADSHEET_ERROR = r"#[A-Z][A-Z0_/]+[!?]\n"
_DATE = r"(?:\d{4}-\d\d-\d\d|\d\d?-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d\d)\n"  # also 4-Jan, Oct-14
_AGE_BAND = r"(?:\d{1,3} ?(?:[-\u2013] ?\d{1,3}|\+)|< ?\d{1,3})(?: ?y[a-z]*)?\n"
_OF_AGES = re.compile(r"(?!.*date)(?:.*[ _])?age(?:s|[ _.]?(?:gr|band|class).*)?", re.IGNORECASE)
UNCALCULATED = "#UNCALCULATED!"  # stands for a formula that was saved without its value
_IN_THOUSANDS = r"[+-]?[1-9]\d{0,2}(?:[ \u202f'.,]\d{3})+(?:[.,]\d+)?\n"


class Words:
    """A column as its distinct words. They are searched as one text, which needs no Python loop.

    Args:
        declared: `str` for labels, `float` for numbers or truths, or None to go by the cells.
        place_of: the file and line of a row.
        holds_values: whether percentages in it are numbers, although it is not declared.
    """

    def __init__(
        self,
        name: str,
        cells: NDArray[Any],
        declared: type | None,
        place_of: Callable[[int], str],
        *,
        holds_values: bool = False,
    ) -> None:
        import pandas as pd

        self.name, self._place_of = name, place_of
        self._codes, distinct = pd.factorize(cells)
        self._words = np.array(list(map(str.strip, distinct)), object)
        self._text = "\n".join(["", *self._words, ""])
        self._missing = pd.Index(self._words, dtype=object).isin(MISSING)
        self._written, self.had_percent_signs = self._words, False
        self._refuse_spreadsheet_damage()
        if "%" in self._text and (declared is float or (declared is None and holds_values)):
            self._read_percentages()
        self.kind = str if declared is str else self._kind(declared)

    def _refuse_spreadsheet_damage(self) -> None:
        if "#" in self._text and (word := self.find(_SPREADSHEET_ERROR)) is not None:
            if self._words[word] != UNCALCULATED:
                raise self.error(word, "a spreadsheet's error", "Correct the formula")
            cause = f"{self.name} is a formula whose value was not saved"
            remedy = "Open the workbook in a spreadsheet program, recalculate it and save it"
            raise InputError(self._place(word), cause, remedy)
        if "-" not in self._text or (word := self.find(_DATE)) is None:
            return
        if _OF_AGES.fullmatch(self.name) or self.find(_AGE_BAND) is not None:
            cause = "but a spreadsheet may have made a date of an age band such as 5-9"
            raise self.error(word, cause, "Format the cells as text, and type the bands again")

    def _read_percentages(self) -> None:
        """Only if all have the sign, since a bare 5 among them could be 5% or 500%."""
        if self.find(rf"(?!(?:{_PERCENTAGE}|0|{'|'.join(MISSING)})\n)") is None:
            self._text, self.had_percent_signs = re.sub(" ?%", "e-2", self._text), True
            self._words = np.array(self._text.split("\n")[1:-1], object)

    def _kind(self, declared: type | None) -> type:
        if self._words.size and self.find(r"(?!(?i:true|false)\n)") is None:
            return bool
        other = self.find(_NOT_A_NUMBER)
        if other is not None:
            if declared is None and self.find(f"{_NOT_A_NUMBER}(?!{_IN_THOUSANDS})") is not None:
                return str
            remedy = "Give a number, with no unit or thousands mark"
            raise self.error(other, "which is not a number", remedy)
        if declared is float:
            return float
        only_na = self._missing.all() and any(self._words)
        return str if only_na or self.find(r"0\d+\n") is not None else float

    def find(self, pattern: str) -> int | None:
        """The first distinct word that starts with a pattern."""
        found = re.search(rf"\n(?!\Z){pattern}", self._text, re.ASCII)
        return self._text.count("\n", 0, found.start()) if found else None

    def with_mark(self, mark: str, *, certain: bool = False) -> int | None:
        """The first number with a point or comma; if `certain`, one that cannot part thousands."""
        if mark not in self._text:
            return None
        return self.find((f"(?!{_GROUPED})" if certain else "") + rf"[+-]?\d*+[{mark}]")

    def error(self, word: int, cause: str, remedy: str) -> InputError:
        cause = f"{self.name} is {shown(self._written[word])}, {cause}"
        return InputError(self._place(word), cause, remedy)

    def _place(self, word: int) -> str:
        return self._place_of(int(np.argmax(self._codes == word)))

    def values(self) -> NDArray[Any]:
        if self.kind is str:
            return self._words[self._codes]
        if self.kind is bool:
            return np.array([word.lower() == "true" for word in self._words])[self._codes]
        words = self._words
        if "," in self._text:
            words = np.array(self._text.replace(",", ".").split("\n")[1:-1], object)
        numbers = np.where(self._missing, "nan", words).astype(np.float64)
        is_whole = not self._missing.any() and not any(mark in self._text for mark in ".,eE")
        if (huge := np.flatnonzero(np.abs(numbers) >= (2**53 if is_whole else np.inf))).size:
            raise self.error(huge[0], "which is too large to hold exactly", "Give a smaller number")
        return (numbers.astype(np.int64) if is_whole else numbers)[self._codes]


def check_decimal_marks(columns: Sequence[Words], separator: str) -> None:
    """Refuse a table in which a point or comma could be a thousands mark."""
    numeric = [column for column in columns if column.kind is float]

    def first(mark: str, *, certain: bool = False) -> tuple[Words, int] | None:
        found = ((column, column.with_mark(mark, certain=certain)) for column in numeric)
        return next(((column, word) for column, word in found if word is not None), None)

    comma, point = first(","), first(".")
    remedy = "Use one decimal mark and no thousands marks"
    if comma and point:
        column, word = point if first(",", certain=True) else comma
        raise column.error(word, "but the table has both points and commas in numbers", remedy)
    # Semicolons part the cells where the comma is the decimal mark and the point groups digits.
    doubtful, mark = (comma, ",") if comma else (point if separator == ";" else None, ".")
    if doubtful and not first(mark, certain=True):
        column, word = doubtful
        remedy = "Drop a thousands mark, or add a 0 after the decimals"
        raise column.error(word, "which could have decimals or a thousands mark", remedy)
