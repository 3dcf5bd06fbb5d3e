"""A result in SOCSIM's columns, and the .opop, .omar and .otx files."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import Result
from jaxsim.demography._shared.columns import REND
from jaxsim.demography._shared.fixed_width import write_columns
from jaxsim.demography.socsim._reading.starting_population import OMAR, OPOP, OTX, Start, row_of
from jaxsim.demography.socsim._writing.earlier_months import rewound
from jaxsim.kit.people import Columns

_NEV = {"birth": 0, "marriage": 1, "divorce": 2, "death": 3, "move": 3}
_NEV |= {"birthtarget": 0, "transittarget": 3}  # never pending at the end of a month
_LONG_DEAD = 65
_LAYOUT: dict[str, tuple[Any, tuple[int, ...], bytes]] = {
    "opop": (OPOP, (12, 3, 5, 5, 8, 13, 13, 13, 13, 13, 8, 3, 8, 10), b"\n"),
    "omar": (OMAR, (7, 13, 13, 8, 8, 4, 8, 8), b" \n"),
    "otx": (OTX, (9, 9, 7, 7, 6), b"\n"),
}


@dataclass(frozen=True)
class FinalTables:
    """The three tables of a finished run."""

    opop: Columns
    omar: Columns
    otx: Columns

    def write(self, folder: Path, stem: str, segment: int | str = "") -> None:
        for suffix, (names, widths, end) in _LAYOUT.items():
            columns = getattr(self, suffix)
            with (folder / f"{stem}.{suffix}{segment}").open("wb") as file:
                write_columns(file, [columns[name] for name in names], widths, end)

    def write_extras(self, path: Path, extras: Columns) -> None:
        """The .opox file: the input's values, and 0 for everyone who had none."""
        with path.open("wb") as file:
            if extras:
                pids = self.opop["pid"]
                values = np.zeros((len(extras) - 1, pids.size))
                values[:, row_of(pids, extras["pid"])] = list(extras.values())[1:]
                write_columns(file, [pids, *values], [6] * len(extras), b" \n")


def as_socsim(
    start: Start,
    result: Result,
    risks: list[str],
    last_segment_month: int,
    until: int | None = None,
) -> FinalTables:
    """`risks` names the model's risks in order; the last segment began in the month given.

    With `until`, the tables are as at the end of that earlier month, and `nev` is 0 in the living.
    """
    tables = {name: result.arrays(name) for name in result.tables}
    tables.setdefault("moves", start.moves())
    if until is not None:
        tables = rewound(start, tables, until)
    people, unions, moves = (tables[name] for name in ("people", "unions", "moves"))
    dod = _months(people["death"])
    codes = np.array([_NEV[risk] for risk in (*risks, "death")])  # the last is for "none drawn"
    nev = codes[people["next_event"]] + np.maximum(people["next_outcome"], 0)
    if until is not None:
        nev[:] = 0
    when_dead = np.where(dod < last_segment_month, _LONG_DEAD, _NEV["death"])
    opop = {
        "pid": people["id"],
        "fem": people["sex"],
        "group": people["group"],
        "nev": np.where(dod == 0, nev, when_dead),
        "dob": _months(people["birth"]),
        "mom": people["mother"],
        "pop": people["father"],
        **_sibling_links(start.opop, people),
        "marid": people["union"],
        "mstat": people["status"] + 1,
        "dod": dod,
        "fmult": people["fmult"],
    }
    omar = {
        "mid": unions["id"],
        "wpid": unions["wife"],
        "hpid": unions["husband"],
        "dstart": _months(unions["start"]),
        "dend": _months(unions["end"]),
        "rend": REND[unions["ending"]],
        "wprior": unions["wife_prior"],
        "hprior": unions["husband_prior"],
    }
    return FinalTables(opop, omar, _history(moves, start.otx["sequence"], people["id"]))


def _months(dates: NDArray[Any]) -> NDArray[np.int32]:
    return np.rint(np.fmax(dates, 0)).astype(np.int32)


def _sibling_links(given: Columns, people: Columns) -> Columns:
    """`nesibm`, `nesibp` and `lborn`: the input's chains, continued through the new births."""
    pids, old = people["id"], given["pid"].size
    links = {n: np.pad(given[n], (0, pids.size - old)) for n in ("nesibm", "nesibp", "lborn")}
    for name, parents in (("nesibm", people["mother"]), ("nesibp", people["father"])):
        children = old + np.flatnonzero(parents[old:])
        if children.size:
            # One sort of packed keys is several times quicker than a stable argsort.
            keys = np.sort(row_of(pids, parents[children]).astype(np.int64) << 32 | children)
            parent, children = keys >> 32, keys & 0xFFFFFFFF
            first = np.append(True, np.diff(parent) != 0)
            earlier = np.where(first, links["lborn"][parent], np.roll(pids[children], 1))
            links[name][children] = earlier
            last = np.roll(first, -1)
            links["lborn"][parent[last]] = pids[children[last]]
    return links


def _history(moves: Columns, given_sequence: NDArray[Any], pids: NDArray[Any]) -> Columns:
    """Moves by person, newest first. The table holds the input's rows, then the run's in order."""
    recency = np.append(given_sequence, np.arange(moves["person"].size - given_sequence.size))
    is_new = np.arange(recency.size) >= given_sequence.size
    person = row_of(pids, moves["person"])
    order = np.lexsort((-recency, ~is_new, person))
    return {
        "pid": moves["person"][order],
        "month": _months(moves["time"])[order],
        "from": moves["from"][order],
        "to": moves["to"][order],
        "sequence": np.searchsorted(person[order], person[order]) - np.arange(order.size),
    }
