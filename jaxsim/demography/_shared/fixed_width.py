"""Right-aligned columns of numbers, formatted in bulk."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

_ROWS_AT_ONCE = 8192  # their text stays in the processor's cache
_DECIMALS = 6
_BLANK, _UNITS, _FULL = 0, 10_000, 20_000  # offsets into the table of four-digit pieces


@functools.cache
def _pieces() -> NDArray[np.uint32]:
    """Four characters for each of 0-9999: leading with 0 blank, leading, and with zeros."""
    digits = np.arange(10_000)[:, None] // 10 ** np.arange(3, -1, -1)
    full = (digits % 10 + ord("0")).astype(np.uint8)
    blank = np.where(digits == 0, ord(" "), full).astype(np.uint8)
    units = np.concatenate([blank[:, :3], full[:, 3:]], axis=1)
    return np.concatenate([blank, units, full]).view(np.uint32).ravel()


def write_columns(
    file: BinaryIO, columns: Sequence[NDArray[Any]], widths: Sequence[int], end: bytes = b"\n"
) -> None:
    """Write one line per row. Reals get six decimals; a column widens if its values need it."""
    if not columns[0].size:
        return
    lengths = [max(len(_text(extreme)) for extreme in (c.min(), c.max())) for c in columns]
    widths = [max(width, length + 1) for width, length in zip(widths, lengths, strict=True)]
    margin, stops = 4, np.cumsum(widths)  # a piece may start left of its line
    for first in range(0, columns[0].size, _ROWS_AT_ONCE):
        parts = [column[first : first + _ROWS_AT_ONCE] for column in columns]
        lines = np.full((parts[0].size, margin + stops[-1] + len(end)), ord(" "), np.uint8)
        lines[:, margin + stops[-1] :] = np.frombuffer(end, np.uint8)
        # From the right, because a piece's blanks may fall on the column before it.
        for part, stop, length in reversed(list(zip(parts, stops, lengths, strict=True))):
            _put(lines, part, margin + stop, length)
        file.write(np.ascontiguousarray(lines[:, margin:]).data)


def _text(value: Any) -> str:
    return f"{value:.{_DECIMALS}f}" if value.dtype.kind == "f" else str(value)


def _put(lines: NDArray[np.uint8], values: NDArray[Any], stop: int, length: int) -> None:
    if values.min() < 0 or length > 16:
        distinct, which = np.unique(values, return_inverse=True)
        texts = np.array([_text(value).rjust(length).encode() for value in distinct])
        lines[:, stop - length : stop] = texts.view(np.uint8).reshape(-1, length)[which]
    elif values.dtype.kind == "f":
        scaled = np.rint(values * 10**_DECIMALS).astype(np.int64)
        wholes, fraction = np.divmod(scaled, 10**_DECIMALS)
        _put(lines, fraction + 10**_DECIMALS, stop, _DECIMALS + 1)
        lines[:, stop - _DECIMALS - 1] = ord(".")
        _put(lines, wholes, stop - _DECIMALS - 1, length - _DECIMALS - 1)
    else:
        for right in range(stop, stop - length, -4):
            above = values // 10_000
            offset = np.where(above > 0, _FULL, _UNITS if right == stop else _BLANK)
            piece = _pieces().take(values - above * 10_000 + offset)
            lines[:, right - 4 : right].view(np.uint32)[:, 0] = piece
            values = above
