"""The .pyr file: text pyramids of the living."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.demography.socsim._reading.starting_population import row_of
from jaxsim.demography.socsim._writing.population_files import FinalTables

_SIDE = 39  # characters
# Lower bounds in months. The first three bands share the bottom row.
_BANDS = np.array([0, 2, 12, *range(60, 24 * 60, 60)])
_BAND_OF_AGE = np.searchsorted(_BANDS, np.arange(_BANDS[-1] + 1), "right") - 1
_LETTERS = ("imM", "ifF")
_TOP = f"{'MALE'.rjust(19, '-').ljust(_SIDE, '-')}|{'FEMALE'.rjust(20, '-').ljust(_SIDE, '-')}"
_AXIS = (
    "   " + "-" * 6 + "+---------" * 6 + "+" + "-" * 6,
    " " + "".join(f"{percent:10}" for percent in (15, 10, 5, 0, 5, 10, 15)) + " " * 8,
)


def pyramids(output: FinalTables, months: Sequence[int]) -> str:
    """Pyramids at the end of each month given: the one before the run, then each segment's last."""
    return "".join(f"{line}\n" for line in _lines(output, months))


def _lines(output: FinalTables, months: Sequence[int]) -> Iterator[str]:
    for segment, month in enumerate(months):
        title = f"end of Segment {segment:<3}" if segment else "start of simulation "
        counts = _counts(output, month)
        for group, table in enumerate([counts.sum(axis=0), *counts[1:]]):
            if table.sum(axis=1).all():
                who = f"Group: {group:<3}" if group else "All groups :"
                yield from ("", "", f"Population Pyramid at the {title}Month: {month:<6}")
                yield from (f"{'':13}{who}Total Population: {table.sum():<3}", _TOP)
                men, women = (_bars(table[sex], _LETTERS[sex]) for sex in range(2))
                for left, right in zip(men, women, strict=True):
                    yield f"{left[::-1]:>{_SIDE}}|{right:<{_SIDE}}"
                yield from _AXIS


def _counts(output: FinalTables, month: int) -> NDArray[Any]:
    """[group, sex, band] people alive at the end of a month."""
    opop, otx = output.opop, output.otx
    group = opop["group"]
    later = np.flatnonzero(otx["month"] > month)
    if later.size:
        # Rows are newest first, so each person's last later row is the first move to undo.
        undone = later[np.append(np.diff(otx["pid"][later]) != 0, True)]
        group = group.copy()
        group[row_of(opop["pid"], otx["pid"][undone])] = otx["from"][undone]
    alive = (opop["dob"] <= month) & ((opop["dod"] == 0) | (opop["dod"] > month))
    band = _BAND_OF_AGE.take(month - opop["dob"][alive], mode="clip")
    cells = (group[alive] * 2 + opop["fem"][alive]) * _BANDS.size + band
    counts = np.bincount(cells, minlength=(group.max() + 1) * 2 * _BANDS.size)
    return counts.reshape(-1, 2, _BANDS.size)


def _bars(counts: NDArray[Any], letters: str) -> list[str]:
    """One side's bars, oldest first, outward from the axis: two characters to a whole percent."""
    lengths = 100 * counts // counts.sum() * 2
    bottom = "".join(letters[band] * lengths[band] for band in (2, 1, 0))
    return [bar[:_SIDE] for bar in (*(letters[2] * n for n in lengths[:2:-1]), bottom)]
