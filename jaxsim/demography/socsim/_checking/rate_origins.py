"""Which rate blocks were filled from which, in words."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxsim.demography._shared.columns import FEMALE, MARRIED, STATUSES
from jaxsim.demography.socsim._building.rate_filling import Filled
from jaxsim.demography.socsim._reading.settings import MAX_PARITY, SEXES, Segment

_PEOPLE = ("men", "women")


def spans(numbers: Iterable[int]) -> str:
    """Rising numbers, such as 1-3, 7."""
    values = np.array(list(numbers))
    runs = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    return ", ".join(f"{run[0]}" if run.size == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def numbered(noun: str, numbers: Sequence[int]) -> str:
    """Such as "group 2" or "groups 1-3"."""
    plural = "s" if len(numbers) > 1 else ""
    return f"{noun}{plural} {spans(numbers)}"


def origins(segment: Segment, kind: str, filled: Filled) -> Iterator[str]:
    """A sentence for each block that others copy, and for the cells that are left with none."""
    # By block, sex and group, then by status: the parities.
    takers: dict[tuple[str, int], dict[int, dict[int, list[int]]]] = defaultdict(dict)
    for (row, sex, status, parity), source in np.ndenumerate(filled.source):
        cell = (row + 1, sex, status, parity)
        if (kind, *cell) in segment.blocks or not _can_happen(segment, kind, sex, status):
            continue
        if kind == "death" and cell[:2] in segment.lee_carter:
            continue
        block = "" if source < 0 else _name(segment, kind, filled.written[source])
        takers[block, sex].setdefault(row + 1, {}).setdefault(status, []).append(parity)
    if not filled.written:
        yield f"There are no {kind} rates."
        return
    for (block, sex), groups in takers.items():
        alike = defaultdict(list)
        for group, statuses in groups.items():
            alike[_who(statuses, sex, by_parity=kind == "birth")].append(group)
        for who, numbers in alike.items():
            outcome = f"use `{block}`" if block else f"have no {kind} rates"
            yield f"In {numbered('group', numbers)}, {who} {outcome}."


def _can_happen(segment: Segment, kind: str, sex: int, status: int) -> bool:
    if kind == "marriage":
        return status != MARRIED and (sex == FEMALE or segment.settings.marriage_queues == 2)
    return {"birth": sex == FEMALE, "divorce": status >= MARRIED}.get(kind, True)


def _name(segment: Segment, kind: str, cell: tuple[int, ...]) -> str:
    group, sex, status, parity = cell
    if kind == "death" and (group, sex) in segment.lee_carter:
        return f"lc_init {group} {SEXES[sex]}"
    name = f"{kind} {group} {SEXES[sex]} {STATUSES[status]}"
    # The parity above the highest given is a copy of it.
    return f"{name} {parity - ((kind, *cell) not in segment.blocks)}" if kind == "birth" else name


def _who(statuses: dict[int, list[int]], sex: int, *, by_parity: bool) -> str:
    alike = defaultdict(list)
    for status, parities in statuses.items():
        some = by_parity and len(parities) <= MAX_PARITY
        and_above = "+" if parities[-1] == MAX_PARITY else ""
        text = f" of parity {spans(parities)}{and_above}" if some else ""
        alike[text].append(STATUSES[status])
    return " and ".join(f"{', '.join(names)} {_PEOPLE[sex]}{text}" for text, names in alike.items())
