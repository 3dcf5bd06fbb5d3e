"""The exceptions and warnings that users meet."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

import numpy as np
from numpy.typing import ArrayLike

from jaxsim.core._base.packages import is_registered


class InputError(ValueError):
    """Input that cannot be run: where it is, what is wrong and what to do about it."""

    def __init__(self, where: object, cause: str, remedy: str) -> None:
        super().__init__(str(where), cause, remedy)
        self.where, self.cause, self.remedy = str(where), cause, remedy

    def __str__(self) -> str:
        return f"{self.where}: {self.cause}. {self.remedy}."


class RowError(InputError):
    """A bad row of a starting table. A file reader restates it with the row's line."""

    def __init__(self, table: str, row: int, cause: str, remedy: str) -> None:
        super().__init__(f"{table} table, row {row}", cause, remedy)
        self.args = (table, row, cause, remedy)
        self.table, self.row = table, row


class SimulationError(RuntimeError):
    """A run reached a state from which it cannot give a right answer."""


class CapacityError(SimulationError):
    """A table needs more rows than the limit that the user set."""


def caution(where: object, cause: str, remedy: str) -> None:
    """Warn of input that can be run but is unlikely to be meant, at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and is_registered(frame.f_globals.get("__name__")):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"{where}: {cause}. {remedy}.", stacklevel=level)


def refuse_rows(table: str, bad: ArrayLike, cause: str, remedy: str, **values: ArrayLike) -> None:
    """Raise for the first bad row, filling the fields of `cause` from that row of `values`."""
    rows = np.flatnonzero(bad)
    if rows.size:
        row = int(rows[0])
        filled = cause.format(**{name: np.asarray(v)[row] for name, v in values.items()})
        raise RowError(table, row, filled, remedy)


def did_you_mean(word: str, known: Iterable[str], otherwise: str) -> str:
    """A remedy that offers the nearest known word, if any is near."""
    by_folded = {str(name).casefold(): name for name in known}
    near = difflib.get_close_matches(str(word)[:100].casefold(), by_folded, n=1)
    return f"If you meant '{by_folded[near[0]]}', write that" if near else otherwise
