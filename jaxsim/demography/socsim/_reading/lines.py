"""The lines of a .sup or rate file, split into words, and the reading of those words."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from jaxsim.core import InputError
from jaxsim.demography._shared.columns import MAX_GROUPS
from jaxsim.demography._shared.spelling import if_misspelt
from jaxsim.io.files import at_line, read_lines, real, shown

MAX_BYTES = 64 * 2**20
MAX_LINE = 10_000  # characters

_UNCOMMENTED = re.compile(r'(?:[^"#]|"[^"]*"?)*')
_WORD = re.compile(r'(?:[^\s";]|"[^"]*"?)+')
_CELL = re.compile(r'(?:[^\s",]|"[^"]*"?)+')
_LEADING = re.compile(r"([+-]?\d{1,15})([.,]\d*)?", re.ASCII)


class Refusal(InputError):
    """An error that is not forgiven on a file's first line."""


@dataclass(frozen=True)
class Line:
    """A line that is neither blank nor a comment."""

    path: Path
    number: int
    text: str  # up to any trailing comment
    words: tuple[str, ...]

    @property
    def place(self) -> str:
        return at_line(self.path, self.number)

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(self.place, cause, remedy)

    def word(self, index: int, what: str) -> str:
        if index >= len(self.words):
            raise self.error(f"{what} is missing", "Add it to the line")
        return self.words[index]

    def real(self, index: int, what: str, low: float = -math.inf, high: float = math.inf) -> float:
        word = self.word(index, what)
        value = real(word)
        if value is None:
            raise self.error(f"{what} is {shown(word)}", "Give a finite number")
        return self._within(value, what, low, high)

    def whole(self, index: int, what: str, low: float = 0, high: float = math.inf) -> int:
        """A whole number. As in SOCSIM, decimals are dropped."""
        word = self.word(index, what)
        match = _LEADING.fullmatch(word)
        if match is None:
            raise self.error(f"{what} is {shown(word)}", "Give a whole number, in plain digits")
        # Programs write the bounds of rate lines with a point and three decimals.
        marks = "[.,]" if self.words[0][:1].isalpha() else ","
        grouped = re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}{marks}\d{{3}}", word)
        if grouped and low <= int(re.sub(marks, "", word)) <= high:
            cause = f"{what} is {shown(word)}, which could have decimals or a thousands mark"
            raise Refusal(self.place, cause, "Write only the digits")
        return int(self._within(int(match[1]), what, low, high))

    def group(self, index: int) -> int:
        return self.whole(index, "the group", 1, MAX_GROUPS)

    def choice(self, index: int, what: str, options: Collection[str]) -> int:
        """The position of the word among `options`, in any letter case."""
        word, folded = self.word(index, what), [option.lower() for option in options]
        if word.lower() not in folded:
            remedy = if_misspelt(word, options, f"Use {', '.join(options)}")
            raise self.error(f"{what} is {shown(word)}", remedy)
        return folded.index(word.lower())

    def count_words(self, form: str) -> None:
        if len(self.words) != len(form.split()):
            raise self.error(f"the line has {len(self.words)} words", f"Write: {form}")

    def _within(self, value: float, what: str, low: float, high: float) -> float:
        if not low <= value <= high:
            bounds = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
            raise self.error(f"{what} is {value:g}", f"Give a value {bounds}")
        return value


def lines_of(path: Path, named_at: str | None = None) -> Iterator[Line]:
    """The lines of one file that hold words. The file is opened at once."""
    texts = read_lines(path, MAX_BYTES, named_at)

    def each() -> Iterator[Line]:
        for number, text in enumerate(texts, 1):
            if text.lstrip(' \t"').startswith(("*", "#")):
                continue
            if len(text) > MAX_LINE:
                cause = f"the line is longer than {MAX_LINE:,} characters"
                raise InputError(at_line(path, number), cause, "Check that this is the right file")
            if words := _words(text := _uncommented(text)):
                yield Line(path, number, text, words)

    return each()


def _uncommented(text: str) -> str:
    match = _UNCOMMENTED.match(text) if "#" in text else None
    return match[0] if match else text


def _words(text: str) -> tuple[str, ...]:
    text = text.rstrip(", \t")  # a spreadsheet's empty cells
    words = _WORD.findall(text) if '"' in text or ";" in text else text.split()
    if "," in text and all(word.endswith(",") for word in words[:-1]):
        words = _CELL.findall(text)  # a row saved from a spreadsheet
    return tuple(word.replace('"', "") for word in words)
