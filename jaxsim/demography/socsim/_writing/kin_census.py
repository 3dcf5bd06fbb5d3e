"""`take_census`: the living kin of the old and of children, under SOCSIM's labels.

A label spells a path from the person counted, four letters to a step. B is biological and S is
step: a step-parent is a parent's latest partner, present or not, who is not the other parent.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.demography.socsim._writing.population_files import FinalTables
from jaxsim.kit.people import rows_of

Rows = NDArray[np.intp]  # of the people, from 1; 0 is nobody

_AGED = (70 * 12, 85 * 12)  # months
_CHILDHOOD = 18 * 12
# The paths that lead back from such a relative to the old person.
_OF_THE_AGED = {
    "BKID": ("BDAD", "BMOM"),
    "SKID": ("SDAD", "SMOM"),
    "BSONBKID": ("BDADBDAD", "BDADBMOM"),
    "BDAUBKID": ("BMOMBDAD", "BMOMBMOM"),
    "BSONSKID": ("SDADBDAD", "SDADBMOM"),
    "BDAUSKID": ("SMOMBDAD", "SMOMBMOM"),
    "SSONBKID": ("BDADSDAD", "BDADSMOM"),
    "SDAUBKID": ("BMOMSDAD", "BMOMSMOM"),
}
_PARENTS, _STEP = ("BDAD", "BMOM"), ("SDAD", "SMOM")
_SIBLINGS = ("BPARBKID", "BDADBKID", "BMOMBKID")  # full, by the father only, by the mother only


def _paths(firsts: tuple[str, ...], seconds: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(first + second for first in firsts for second in seconds)


_GRANDPARENTS = _paths(_PARENTS, _PARENTS)
_OF_CHILDREN = (
    *("SELF", "SPOU", *_PARENTS, *_STEP, *_SIBLINGS, *_GRANDPARENTS),
    *(*_paths(_PARENTS, _STEP), *_paths(_STEP, _PARENTS), *_paths(_GRANDPARENTS, _PARENTS)),
    *(*_paths(_PARENTS, _SIBLINGS), *_paths(_GRANDPARENTS, _SIBLINGS[:1])),
)


class KinCensus:
    """Counts on a finished run, as at the start of any of its months."""

    def __init__(self, output: FinalTables) -> None:
        opop, omar = output.opop, output.omar
        pids = np.append(0, opop["pid"])
        self._sex, self._born, self._died = (np.append(0, opop[n]) for n in ("fem", "dob", "dod"))
        self._mother, self._father, self._wife, self._husband = (
            np.append(0, rows_of("", name, table[name], pids, ""))
            for table, name in ((opop, "mom"), (opop, "pop"), (omar, "wpid"), (omar, "hpid"))
        )
        self._began, self._ended = (np.append(0, omar[name]) for name in ("dstart", "dend"))
        couple = self._mother.astype(np.int64) << 32 | self._father
        known = (self._mother > 0) & (self._father > 0)
        self._couple = np.unique(couple * known, return_inverse=True)[1]

    def lines(self, month: int, year: int) -> Iterator[str]:
        """The four lines of one census."""
        alive = (self._born < month) & ((self._died == 0) | (self._died >= month))
        alive[0] = False
        follow, living, age = self._steps(month), np.flatnonzero(alive), month - self._born
        aged = alive & (age >= _AGED[0]) & (age < _AGED[1])

        def by_sex(people: Rows, weights: NDArray[Any]) -> NDArray[Any]:
            return np.bincount(self._sex[people], weights, 2).astype(np.int64)

        old, partners = np.flatnonzero(aged), self._partners(month)
        of_the_aged = {"SELF": by_sex(old, aged[old]), "SPOU": by_sex(old, partners[old])}
        for label, paths in _OF_THE_AGED.items():
            ends = np.concatenate([follow(living, path) for path in paths])
            of_the_aged[label] = by_sex(ends, aged[ends])
        children, siblings = living[age[living] < _CHILDHOOD], self._siblings(alive)
        of_children = {}
        for label in _OF_CHILDREN:
            counts, path = (siblings[label[-8:]], label[:-8]) if "KID" in label else (alive, label)
            if label == "SPOU":
                counts, path = partners, ""
            of_children[label] = by_sex(children, counts[follow(children, path)])
        for who, totals in (("AGED", of_the_aged), ("CHILD", of_children)):
            for sex, name in enumerate(("MALE", "FEMALE")):
                cells = " ".join(f"{label} {counts[sex]}" for label, counts in totals.items())
                yield f"{who}:{name} {year} {cells}"

    def _partners(self, month: int) -> NDArray[Any]:
        """Everyone's number of open unions."""
        is_open = (self._began < month) & ((self._ended == 0) | (self._ended >= month))
        ends = np.append(self._wife[is_open], self._husband[is_open])
        return np.bincount(ends, minlength=self._sex.size)

    def _steps(self, month: int) -> Callable[[Rows, str], Rows]:
        latest, made = np.zeros_like(self._mother), np.flatnonzero(self._began < month)
        for partner in (self._wife, self._husband):
            latest[partner[made]] = made
        other = np.where(self._sex == 1, self._husband[latest], self._wife[latest])
        steps = {
            "SELF": np.arange(latest.size),
            "BDAD": self._father,
            "BMOM": self._mother,
            "SDAD": other[self._mother] * (other[self._mother] != self._father),
            "SMOM": other[self._father] * (other[self._father] != self._mother),
        }

        def follow(people: Rows, path: str) -> Rows:
            for first in range(0, len(path), 4):
                people = steps[path[first : first + 4]][people]
            return people

        return follow

    def _siblings(self, alive: NDArray[np.bool_]) -> dict[str, NDArray[Any]]:
        """The living siblings of each kind that everyone has, whether alive or dead themselves."""
        full, paternal, maternal = (
            (np.bincount(parents, alive)[parents] - alive) * (parents > 0)
            for parents in (self._couple, self._father, self._mother)
        )
        return dict(zip(_SIBLINGS, (full, paternal - full, maternal - full), strict=True))
