"""`among` on a landscape: a choice of places and, where residents are people, of those."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxsim.core import Column, InputError, Model
from jaxsim.kit import Node
from jaxsim.kit.people import Among, Selection
from jaxsim.mosquito._inputs.places import Places

_AXES = ("patch", "stratum", "habitat")


class Chosen(Node):
    """Tests of "patch", "stratum" or "habitat" choose places, and all others choose people.

    Attributes:
        people: the tests of people.
    """

    keeps_arguments = False

    def __init__(self, among: Among, owner: str) -> None:
        Selection(among, owner)  # which refuses what is no `among`
        given: Mapping[str, Any] = among or {}
        self._places = Selection({n: test for n, test in given.items() if n in _AXES}, owner)
        self.people = Selection({n: test for n, test in given.items() if n not in _AXES}, owner)
        self._mask: Any = None  # [places]

    def refuse_people(self, remedy: str) -> None:
        if not self.people.is_everyone:
            name = self.people.tests[0].name if self.people.tests else "age"
            cause = f"it acts on places, which have no '{name}'"
            raise InputError(f"{self.people.where}(among=)", cause, remedy)

    def bound(self, model: Model, places: Places, axis: str) -> Self:
        """For what acts along this axis."""
        people = self.people.on_columns(model.layout[0][1])
        if self._places.is_everyone:
            return self.replace(people=people)
        where, labels = f"{self.people.where}(among=)", getattr(places, axis)
        for name in self._places.reads:
            if getattr(places, name) != labels:
                cause = f"it acts by {axis}, and those are not the same as each {name}"
                raise InputError(where, cause, f"Choose by '{axis}'")
        rows = _PlaceRows(labels)
        tests = self._places.on_columns([rows.column(name) for name in self._places.reads])
        for value in (value for test in tests.tests for value in (*test.values, *test.unwanted)):
            if value not in labels:
                raise InputError(where, f"there is no {axis} {value!r}", f"Use such as {labels[0]}")
        mask = np.all(tests.results(rows), 0)
        if not mask.any():
            raise InputError(where, f"no {axis} passes it", "Let one or more pass")
        return self.replace(people=people, _places=tests, _mask=mask)

    def of(self, shares: Any) -> Any:
        """[places] shares, with 0 where it is not chosen."""
        return shares if self._mask is None else shares * self._mask


@dataclass(frozen=True)
class _PlaceRows:
    """An axis of places, as a table whose every column holds their labels."""

    labels: tuple[Any, ...]

    def column(self, name: str) -> Column:
        return Column(name, labels=self.labels if isinstance(self.labels[0], str) else ())

    def __getitem__(self, name: str) -> Any:
        return np.arange(len(self.labels)) if self.column(name).labels else np.array(self.labels)
