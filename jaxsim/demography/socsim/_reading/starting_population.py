"""The starting population: .opop, .omar and .otx, checked and put in the engine's terms."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.demography._shared.columns import MAX_GROUPS, REND
from jaxsim.io.files import NumberTable, located
from jaxsim.kit.people import Columns, RowError, ids_of, refuse_rows, rows_of

_PEOPLE = "pid fem group nev dob mom pop nesibm nesibp lborn marid mstat dod"
OPOP = dict.fromkeys(_PEOPLE.split(), int) | {"fmult": float}
OMAR = dict.fromkeys(("mid", "wpid", "hpid", "dstart", "dend", "rend", "wprior", "hprior"), int)
OTX = dict.fromkeys(("pid", "month", "from", "to", "sequence"), int)

_LATEST_MONTH = 100_000_000
_MAX_CHILDREN = 1000


def row_of(pids: NDArray[Any], wanted: NDArray[Any]) -> NDArray[np.intp]:
    """The rows of ids that are all in `pids`."""
    if pids[-1] == pids.size and np.all(pids[1:] > pids[:-1]):
        return wanted - 1
    order = np.argsort(pids, kind="stable")
    return order[np.searchsorted(pids[order], wanted)]


class Start:
    """The files of one stem. `opop`, `omar`, `otx` and `opox` hold their columns as written.

    Args:
        extras: the values in each row of the .opox file, which is not read if there are none.
    """

    def __init__(self, stem: Path, named_at: str, extras: int = 0) -> None:
        def path(suffix: str) -> Path:
            return located(stem.parent, f"{stem.name}.{suffix}")

        opox = {"pid": int} | {f"value{k + 1}": float for k in range(extras)}
        self._files = {
            "people": NumberTable(path("opop"), OPOP, optional=1),
            "unions": NumberTable(path("omar"), OMAR),
            "moves": NumberTable(path("otx"), OTX),
            "extras": NumberTable(path("opox"), opox),
        }
        self.opop = self._files["people"].read(named_at)
        self.omar, self.otx = (
            file.read() if file.path.exists() else {name: np.zeros(0, int) for name in file.types}
            for file in (self._files["unions"], self._files["moves"])
        )
        self.opox = self._files["extras"].read(named_at) if extras else {}
        if not self.opop["pid"].size:
            raise InputError(self._files["people"].path, "it has no people", "Give one to a row")
        with self.naming_lines():
            self._check_values()
            self._children = self._check_links()
            dates = (self.opop["dob"], self.opop["dod"], self.omar["dstart"], self.omar["dend"])
            self.first_month = 1 + max(int(column.max(initial=0)) for column in dates)
            months, cause = self.otx["month"], "month {month} is after the run starts"
            refuse_rows("moves", months > self.first_month, cause, "Correct it", month=months)

    @property
    def has_polygamy(self) -> bool:
        """Whether anyone is in two open unions."""
        partners = (self.omar[name][self.omar["rend"] == REND[0]] for name in ("wpid", "hpid"))
        return any(np.unique(ids).size < ids.size for ids in partners)

    @contextmanager
    def naming_lines(self) -> Iterator[None]:
        """Restate an error about a table's row with that row's file and line."""
        try:
            yield
        except RowError as error:
            place = self._files[error.table].place_of(error.row)
            raise InputError(place, error.cause, error.remedy) from None

    def people(self) -> Columns:
        opop, is_woman = self.opop, self.opop["fem"] == 1
        parity, last_birth = self._children
        return {
            "id": opop["pid"],
            "sex": opop["fem"],
            "group": opop["group"],
            "birth": opop["dob"],
            "death": _dates(opop["dod"]),
            "mother": opop["mom"],
            "father": opop["pop"],
            "union": opop["marid"],
            "status": np.maximum(opop["mstat"] - 1, 0),
            "parity": parity,
            "last_birth": _dates(last_birth),
            "fmult": np.where(is_woman & (opop["fmult"] == 0), np.nan, opop["fmult"]),
        }

    def unions(self) -> Columns:
        omar = self.omar
        names = ("id", "wife", "husband", "start", "wife_prior", "husband_prior")
        own = ("mid", "wpid", "hpid", "dstart", "wprior", "hprior")
        ending = np.argmax(omar["rend"][:, None] == REND, axis=1)
        renamed = {name: omar[column] for name, column in zip(names, own, strict=True)}
        return {**renamed, "end": _dates(omar["dend"]), "ending": ending}

    def moves(self) -> Columns:
        otx = self.otx
        return {"person": otx["pid"], "time": otx["month"], "from": otx["from"], "to": otx["to"]}

    def _check_values(self) -> None:
        month, past = (1, _LATEST_MONTH), (0, _LATEST_MONTH)
        group, any_id = (1, MAX_GROUPS), (1, 1e15)
        ranges = (
            ("people", self.opop, {"pid": any_id, "fem": (0, 1), "group": group, "dob": month}),
            ("people", self.opop, {"mstat": (0, 5), "dod": past, "fmult": (0, 1e6)}),
            ("unions", self.omar, {"mid": any_id, "dstart": past, "dend": past}),
            ("moves", self.otx, {"pid": any_id, "month": past, "from": group, "to": group}),
        )
        for table, columns, bounds in ranges:
            for name, (low, high) in bounds.items():
                values, remedy = columns[name], f"Give a value from {low} to {high:,.0f}"
                bad = (values < low) | (values > high)
                refuse_rows(table, bad, f"{name} is {{value}}", remedy, value=values)
        for table, ids in (("people", self.opop["pid"]), ("unions", self.omar["mid"])):
            ids_of(table, {"id": ids})
        rend, remedy = self.omar["rend"], "Use 2 to 6, or 16 for a union that is still open"
        refuse_rows("unions", ~np.isin(rend, REND), "rend is {value}", remedy, value=rend)

    def _check_links(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Refuse dangling ids. Returns each woman's parity and month of last birth, or 0."""
        opop = self.opop
        pids, mids = np.append(0, opop["pid"]), np.append(0, self.omar["mid"])
        rows = {}
        for name in ("mom", "pop", "nesibm", "nesibp", "lborn"):
            rows[name] = rows_of("people", name, opop[name], pids, "the .opop file")
        rows_of("people", "marid", opop["marid"], mids, "the .omar file")
        for name in ("wpid", "hpid"):
            rows_of("unions", name, self.omar[name], pids, "the .opop file")
        rows_of("moves", "pid", self.otx["pid"], pids, "the .opop file")
        if self.opox:
            ids = ids_of("extras", {"id": self.opox["pid"]})[1:]
            rows_of("extras", "pid", ids, pids, "the .opop file")
        latest = np.where(opop["fem"] == 1, rows["lborn"], 0)
        parity, mothers = np.zeros(latest.size, np.int64), np.flatnonzero(latest)
        child = latest[mothers]
        for _ in range(_MAX_CHILDREN):
            if not mothers.size:
                break
            parity[mothers] += 1
            child = rows["nesibm"][child - 1]
            mothers, child = mothers[child > 0], child[child > 0]
        cause = "her chain of children, through lborn and nesibm, does not end"
        refuse_rows("people", parity >= _MAX_CHILDREN, cause, "Give her first child a nesibm of 0")
        return parity, np.append(0, opop["dob"])[latest]


def _dates(months: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.where(months == 0, np.nan, months)
