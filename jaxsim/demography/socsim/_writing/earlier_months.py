"""A finished run's tables as they stood at the end of an earlier month."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.demography._shared.columns import (
    COHABITING,
    DEATH,
    DIVORCE,
    DIVORCED,
    MARRIED,
    OPEN,
    SINGLE,
    WIDOWED,
)
from jaxsim.demography.socsim._reading.starting_population import Start, row_of
from jaxsim.kit.people import Columns


def rewound(start: Start, tables: dict[str, Columns], month: int) -> dict[str, Columns]:
    """Of "people", "unions" and "moves", each of which has the input's rows and then the run's."""
    sizes = start.opop["pid"].size, start.omar["mid"].size, start.otx["pid"].size
    dates = {"people": "birth", "unions": "start", "moves": "time"}
    then = {}
    for (name, date), given in zip(dates.items(), sizes, strict=True):
        size = given + np.count_nonzero(tables[name][date][given:] <= month)
        then[name] = {column: values[:size].copy() for column, values in tables[name].items()}
    people, unions = then["people"], then["unions"]
    still_open = ~(unions["end"] <= month)
    unions["end"][still_open], unions["ending"][still_open] = np.nan, OPEN
    alive = ~(people["death"] <= month)
    people["death"][alive] = np.nan
    latest, status = _partnerships(start, people["id"], unions)
    people["union"], people["status"] = latest, np.where(alive, status, people["status"])
    # Backwards, so that the first of a person's later moves is written last.
    later = {n: v[then["moves"]["time"].size :][::-1] for n, v in tables["moves"].items()}
    rows = row_of(tables["people"]["id"], later["person"])
    people["group"][rows[rows < alive.size]] = later["from"][rows < alive.size]
    return then


def _partnerships(start: Start, pids: NDArray[Any], unions: Columns) -> tuple[NDArray[Any], ...]:
    """Each person's latest union, and their status if they are alive."""
    newborns, ending = (0, pids.size - start.opop["pid"].size), unions["ending"]
    latest, given = np.pad(start.opop["marid"], newborns), np.pad(start.opop["mstat"], newborns) - 1
    status = np.where(given < MARRIED, np.maximum(given, SINGLE), SINGLE)
    new = np.arange(ending.size) >= start.omar["mid"].size
    ended = np.flatnonzero(np.isin(ending, (DIVORCE, DEATH)))
    ended = ended[np.argsort(unions["end"][ended], kind="stable")]
    for role in ("wife", "husband"):
        who = row_of(pids, unions[role])
        latest[who[new]] = unions["id"][new]
        # The input's own status stands until a marriage ends.
        last = ended[(unions["end"][ended] >= start.first_month) | (given[who[ended]] >= MARRIED)]
        status[who[last]] = np.where(ending[last] == DEATH, WIDOWED, DIVORCED)
        partnered = np.where(unions["cohabitation"], COHABITING, MARRIED)
        status[who[ending == OPEN]] = partnered[ending == OPEN]
    return latest, status
