"""Text files as people save them."""

from __future__ import annotations

import codecs
import math
import re
import stat
import sys
import warnings
from contextlib import suppress
from pathlib import Path

from jaxsim.core._base.errors import InputError

GUESSED = "cp1252"
_REAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Look-alikes that word processors put in, and marks left inside files that were joined.
_PLAIN = {"\u00a0": " ", "\u2212": "-", "\u201c": '"', "\u201d": '"', "\ufeff": "", "\x1a": ""}


def at_line(path: Path, line: int) -> str:
    """Name a place in a file, as error messages do.

    Args:
        path: the file.
        line: the line, counted from 1.

    Returns:
        Text such as "rates.csv:12".
    """
    return f"{path}:{line}"


def shown(word: str) -> str:
    """Make a user's text safe to show in a message.

    Args:
        word: the text.

    Returns:
        The text in quotes, cut to 60 characters, with any control characters escaped.
    """
    return repr(word if len(word) <= 60 else f"{word[:57]}...")


def real(word: str) -> float | None:
    """Read a number that is written with a decimal point or a decimal comma.

    Args:
        word: the text, with no spaces around it.

    Returns:
        The number, or None if the text is not a finite number.
    """
    if len(word) > 400 or not _REAL.fullmatch(word):
        return None
    value = float(word.replace(",", "."))
    return value if math.isfinite(value) else None


def located(folder: Path, name: str) -> Path:
    """Follow a path as Windows would, with either kind of slash and in any letter case.

    An exact match comes first. Failing that, letter case is ignored if only one file fits.

    Args:
        folder: the folder from which a relative path starts.
        name: the path, as the user wrote it.

    Returns:
        The path, which may not exist.
    """
    written, found = Path(name.replace("\\", "/")), folder
    for part in written.parts:
        with suppress(OSError, ValueError):
            if not (found / part).exists():
                alike = [p.name for p in found.iterdir() if p.name.casefold() == part.casefold()]
                part = alike[0] if len(alike) == 1 else part
        found /= part
    return found


def check_file(path: Path, max_bytes: int, where: object = None) -> None:
    """Refuse anything but an ordinary file of bounded size. `where` is what named it."""
    named = "it" if where is None else str(path)
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        cause = f"{named} cannot be read ({getattr(error, 'strerror', None) or error})"
        raise InputError(where or path, cause, "Check its name and folder") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(where or path, f"{named} is not a file", "Give the path of a file")
    if status.st_size > max_bytes:
        cause = f"{named} is larger than the limit of {max_bytes // 2**20:,} MiB"
        raise InputError(where or path, cause, "Check that it is the right file, or split it")


def read_lines(path: Path, max_bytes: int, where: object = None) -> list[str]:
    """Read the lines of a text file, whatever its encoding and line endings.

    Args:
        path: the file.
        max_bytes: a larger file than this is refused.
        where: the place that named the file, for an error if it cannot be read. By default, the
            error is placed at the file itself.

    Returns:
        The lines, without their endings.
    """
    return as_text(read_bytes(path, max_bytes, where), path).split("\n")


def read_bytes(path: Path, max_bytes: int, where: object = None) -> bytes:
    """The content of an ordinary file of bounded size. `where` is what named it."""
    check_file(path, max_bytes, where)
    try:
        return path.read_bytes()
    except OSError as error:
        cause = f"{path} cannot be read ({error.strerror})"
        raise InputError(where or path, cause, "Check its permissions") from None


def as_text(data: bytes, path: Path) -> str:
    """Decode the content of a text file, whatever its encoding.

    Args:
        data: the file's bytes.
        path: the file, for the error if it is not text.

    Returns:
        The text, with Unix line endings and with ordinary spaces, double quotes and minus signs.
    """
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding, "replace" if encoding == GUESSED else "strict")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(path, "it is not a text file", "Save it as plain text, in UTF-8")
    return plain(text).replace("\r\n", "\n").replace("\r", "\n")


def plain(text: str) -> str:
    """Text with ordinary blanks, quotes and minus signs."""
    for odd, usual in _PLAIN.items():
        text = text.replace(odd, usual)
    return text


def decoded(data: bytes, path: Path) -> str:
    """As `as_text`, with a warning if the encoding had to be guessed."""
    text = as_text(data, path)
    if not text.isascii() and encoding_of(data) == GUESSED:
        guess = "it is not UTF-8, so its letters were read as Windows-1252"
        warnings.warn(f"{path}: {guess}. Save it as UTF-8.", stacklevel=3)
    return text


def encoding_of(data: bytes) -> str:
    """The encoding that a file's content shows, or else `GUESSED`."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    try:
        data.decode()
    except UnicodeDecodeError:
        # Only comments and names can be affected: digits and keywords are the same in any page.
        return GUESSED
    return "utf-8"


def printable(text: str) -> str:
    """A terminal that lacks a letter of the user's must not make a finished run fail."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
