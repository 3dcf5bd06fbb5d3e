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
    """The error that is raised for input which cannot be run. It is a `ValueError`.

    Attributes:
        where: the argument, file or row that is at fault.
        cause: what is wrong with it.
        remedy: what to do about it.

    >>> import jaxsim as js
    >>> try:
    ...     js.Model(step=1)
    ... except js.InputError as error:
    ...     print(error)
    Model(step=): 1 has no unit. Write days(n), months(n) or years(n).
    """

    def __init__(self, where: object, cause: str, remedy: str) -> None:
        super().__init__(str(where), cause, remedy)
        self.where, self.cause, self.remedy = str(where), cause, remedy

    def __str__(self) -> str:
        return f"{self.where}: {self.cause}. {self.remedy}."


class RowError(InputError):
    """The `InputError` that is raised for a bad row of a starting table.

    If the table came from a file, the file's reader restates the error with the row's line.

    Attributes:
        table: the table's name.
        row: the row's position, counted from 0.
    """

    def __init__(self, table: str, row: int, cause: str, remedy: str) -> None:
        super().__init__(f"{table} table, row {row}", cause, remedy)
        self.args = (table, row, cause, remedy)
        self.table, self.row = table, row


class SimulationError(RuntimeError):
    """The error that is raised when a run reaches a state from which it cannot give a right answer.

    For example, a table has no value for someone who needs one. It is a `RuntimeError`.
    """


class CapacityError(SimulationError):
    """The `SimulationError` that is raised when a table needs more rows than `max_capacity`."""


def caution(where: object, cause: str, remedy: str) -> None:
    """Warn of input that can be run but is probably a mistake.

    The warning points at the user's own line of code.

    Args:
        where: the argument, file or row that is in doubt.
        cause: what is doubtful about it, without a full stop.
        remedy: what to do about it, as a sentence without a full stop.
    """
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and is_registered(frame.f_globals.get("__name__")):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"{where}: {cause}. {remedy}.", stacklevel=level)


def refuse_rows(table: str, bad: ArrayLike, cause: str, remedy: str, **values: ArrayLike) -> None:
    """Raise `RowError` for the first bad row of a table, if there is one.

    Args:
        table: the table's name.
        bad: [rows] whether each row is bad.
        cause: what is wrong, as a format string such as "age is {age}".
        remedy: what to do about it.
        values: [rows] an array for each field of `cause`, which takes the bad row's value.
    """
    rows = np.flatnonzero(bad)
    if rows.size:
        row = int(rows[0])
        filled = cause.format(**{name: np.asarray(v)[row] for name, v in values.items()})
        raise RowError(table, row, filled, remedy)


def did_you_mean(word: str, known: Iterable[str], otherwise: str) -> str:
    """Suggest the known name that is closest to a misspelt one.

    Args:
        word: the name that was not recognised.
        known: the valid names.
        otherwise: the remedy to give if none of them is close.

    Returns:
        A remedy for an `InputError`, such as "If you meant 'deaths', write that".
    """
    by_folded = {str(name).casefold(): name for name in known}
    near = difflib.get_close_matches(str(word)[:100].casefold(), by_folded, n=1)
    return f"If you meant '{by_folded[near[0]]}', write that" if near else otherwise
