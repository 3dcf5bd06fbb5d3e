"""A record of each step's results, from which a fit that was killed goes on.

Every method is a function of its seed and of those results. So to resume, it is run again from its
start, and is handed the recorded ones. No optimiser's state is stored, and nothing is unpickled.

A line is a CRC-32 in hexadecimal, a blank and JSON. The first says what is being fitted.
"""

from __future__ import annotations

import json
import os
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from jaxsim.core import InputError
from jaxsim.io.files import at_line, check_format, check_writable
from jaxsim.kit.runs import progress_bar

if TYPE_CHECKING:
    from calibration._problem.problem import Problem

JOURNAL_FORMAT = 1
_MARK = "jaxsim_journal_format"
_AFRESH = "Undo the change; or, to start afresh, delete this file or name another"
MAX_BYTES = 2**31
Store = str | PathLike[str] | None


def _checksum(values: Any) -> float:
    """Unlike a hash, it is the same to rounding on another machine."""
    flat = np.nan_to_num(np.ravel(values).astype(float), posinf=1e9, neginf=-1e9)
    return float(flat @ (2 + np.cos(np.arange(flat.size))))


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return bool(np.isclose(one, other, 1e-7, 1e-12, equal_nan=True))
    return bool(one == other)


def records_in(path: Path) -> tuple[list[dict[str, Any]], int]:
    """A journal's records and their bytes, without a last line that a kill has cut short."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(path, f"it has over {MAX_BYTES:,} bytes", "Name another file")
    *lines, rest = path.read_bytes().split(b"\n")
    records: list[dict[str, Any]] = []
    for number, line in enumerate(lines, 1):
        try:
            record = json.loads(line[9:]) if line[:8] == b"%08x" % zlib.crc32(line[9:]) else None
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict) or (number == 1) != (_MARK in record):
            remedy = "Delete it and the later lines" if records else "Name another file"
            cause = "it is damaged, or no line of a journal"
            raise InputError(at_line(path, number), cause, remedy)
        records.append(record)
    if rest and not records and _MARK.encode()[: max(len(rest) - 11, 1)] not in rest:
        raise InputError(path, "it is no journal", "Name another file")
    if records:
        check_format(records[0][_MARK], JOURNAL_FORMAT, path, "the journal")
    return records, sum(len(line) + 1 for line in lines)


class Rehearsal(Exception):
    """Given as a journal, it ends a method once that has checked its settings."""


class Journal:
    """Does each step of a method and records it, or hands back what was recorded.

    Attributes:
        bar: of progress, which each step moves on.
    """

    def __init__(
        self, bar: Any, faults: Counter[str], file: IO[bytes] | None, records: list[dict[str, Any]]
    ) -> None:
        self._faults = faults
        self.bar, self._file, self._left = bar, file, records[::-1]

    def step(
        self, asked: Any, work: Callable[[], Mapping[str, Any]], moves: int = 1
    ) -> dict[str, Any]:
        """The arrays that `work` gives for the numbers `asked`, or gave before."""
        if self._left and self._file:
            record = self._left.pop()
            self._faults.update(record.pop("faults", {}))
            if not _same(record.pop("asked"), _checksum(asked)):
                cause = "the method has left its recorded path, so a setting or a library differs"
                raise InputError(self._file.name, cause, _AFRESH)
        else:
            before = self._faults.copy()
            record = {name: np.asarray(values) for name, values in work().items()}
            if self._file:
                line: dict[str, Any] = {"asked": _checksum(asked)}
                if faults := (self._faults - before).most_common(3):
                    line["faults"] = dict(faults)
                self.write(line | {name: values.tolist() for name, values in record.items()})
        self.bar.update(moves)
        return {name: np.asarray(values) for name, values in record.items()}

    def write(self, record: Mapping[str, Any]) -> None:
        assert self._file
        text = json.dumps(record).encode()
        self._file.write(b"%08x %s\n" % (zlib.crc32(text), text))
        self._file.flush()


@contextmanager
def journal_of(
    problem: Problem,
    store: Store,
    settings: Mapping[str, Any],
    total: int | None,
    progress: bool | None,
) -> Iterator[Journal]:
    """It keeps nothing without a `store`."""
    if isinstance(store, Rehearsal):
        raise store
    faults = problem._engine.faults
    faults.clear()
    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar(total, "it", progress))
        bar.set_description(settings["method"])
        if store is None:
            yield Journal(bar, faults, None, [])
            return
        path, header = Path(store), {_MARK: JOURNAL_FORMAT, **settings, **_described(problem)}
        check_writable(path.parent)
        if path.is_dir():
            raise InputError(path, "it is a folder", "Name a file")
        path.parent.mkdir(parents=True, exist_ok=True)
        file = stack.enter_context(path.open("ab"))
        _lock(file, path)
        records, length = records_in(path)
        for key, value in header.items():
            if records and key != _MARK and not _same(records[0].get(key), value):
                raise InputError(path, f"it is of another study: the {key} changed", _AFRESH)
        file.truncate(length)
        journal = Journal(bar, faults, file, records[1:])
        if not records:
            journal.write(header)
        yield journal


def _lock(file: IO[bytes], path: Path) -> None:
    if os.name == "posix":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(path, "another process is writing it", "Wait for that one") from None
        except OSError:
            pass  # some network file systems have no locks


def _described(problem: Problem) -> dict[str, Any]:
    """The model is known by its arguments and by what it does, which no release changes."""
    space = problem._space
    sums = problem._runs(space.start[None], np.zeros(1, int))[0, 0]
    problem._engine.faults.clear()
    limits = np.arcsinh([space.low, space.high, space.start]).clip(-50, 50)
    return {
        "parameters": [f"{n} {p.transform} {p.given._prior}" for n, p in space.free.items()],
        "bounds or start": _checksum(limits),
        **problem._digests(),
        "model, or what is read from it": _checksum(sums),
        "loss": float(problem._loss_of(sums, space.start)),
    }
