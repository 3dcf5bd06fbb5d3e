"""A population of independent people, split into runs that add up to the whole."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from jaxsim.core._base.column import Columns
from jaxsim.core._builtin.until import Ending
from jaxsim.core._model.component import Component
from jaxsim.core._model.extension import Extension, declares_its_code
from jaxsim.core._model.model import Model
from jaxsim.core._model.outlook import Chunk
from jaxsim.core._run.dates import Start, start_in_days, with_dates_placed
from jaxsim.core._run.segments import Course
from jaxsim.core._run.starting_tables import amend, ids_of
from jaxsim.core._tables.user_tables import as_columns


def obstacle(
    courses: Sequence[Course],
    people: Any,
    tables: Mapping[str, Any] | None,
    *,
    in_step: bool = False,
) -> str | None:
    """Why the people cannot be split, if they cannot.

    Args:
        in_step: the chunks can run at once, and exchange sums at each step.
    """
    given, count = _given(courses[0].models[0], people), count_of(people)
    models = [model for course in courses for model in course.models]
    for model, component in ((m, c) for m in models for c in m.components):
        # A subclass with code of its own does not inherit the promise.
        promises = declares_its_code(type(component)) or "independent" in vars(type(component))
        if isinstance(component, Ending) or (promises and component.independent):
            continue
        if not (in_step and _for_chunk(component, Chunk(0, 1, given, count, 0.0, model))):
            return f"'{component.name}' ties people to each other, or does not say otherwise"
    if courses[0].may_stop:
        return "`until` looks at everyone"
    if tables:
        return "starting tables tie people to each other"
    for name in (c.name for c in models[0].layout[0][1] if c.link and c.name in given):
        if np.nan_to_num(given[name].astype(float)).any():
            return f"the column '{name}' ties people to each other"
    return None


def _for_chunk(component: Component, chunk: Chunk) -> Component | None:
    return component.for_chunk(chunk) if isinstance(component, Extension) else None


def _given(model: Model, people: Any) -> Columns:
    return {} if isinstance(people, Real) else as_columns("people", people, model.layout[0][1])


def count_of(people: Any) -> int:
    if isinstance(people, Real):
        return int(float(people))
    return len(next(iter(as_columns("people", people).values()), ()))


class DealtOut:
    """A course and its people, dealt out in turn to so many chunks. Everyone keeps their id, and
    so their draws.

    Attributes:
        ids: the founders'.
        numbered: they are 1, 2, 3, ...
    """

    def __init__(self, course: Course, people: Any, start: Start, chunks: int) -> None:
        first, count = course.models[0], count_of(people)
        self._course, self._chunks = course, chunks
        self._start = start_in_days(first, start)
        self._people = with_dates_placed(first, "people", _given(first, people), first.layout[0][1])
        if isinstance(people, Real):
            amend(first, {"people": self._people}, count, self._start)
        self.numbered, counted = "id" not in self._people, np.arange(1, count + 1, dtype=np.int32)
        self.ids = counted if self.numbered else ids_of("people", self._people)[1:]

    def chunk(self, which: int) -> tuple[Course, Columns]:
        """The course and the people of one."""

        def shared_out(model: Model) -> Model:
            chunk = Chunk(which, self._chunks, self._people, self.ids.size, self._start, model)
            parts = (_for_chunk(component, chunk) or component for component in model.components)
            return model.replace(components=tuple(parts))

        everyone = self._people | {"id": self.ids}
        segments = [(shared_out(model), steps) for model, steps in self._course.segments]
        own = {name: values[which :: self._chunks].copy() for name, values in everyone.items()}
        return replace(self._course, segments=segments), own


def joined_people(ids: Any, tables: Iterable[Columns]) -> dict[str, Columns]:
    """The final people table of an unsplit run, from the founders' ids and each chunk's table,
    which has no links. It empties those as it goes."""
    parts = list(tables)
    sizes = [len(range(k, ids.size, len(parts))) for k in range(len(parts))]

    def newcomers(name: str) -> Any:
        return np.concatenate([part[name][size:] for part, size in zip(parts, sizes, strict=True)])

    order = np.argsort(newcomers("birth" if "birth" in parts[0] else "id"), kind="stable")
    people = {}
    for name in list(parts[0]):
        people[name] = column = np.empty(ids.size + order.size, parts[0][name].dtype)
        column[ids.size :] = newcomers(name)[order]
        for k, (part, size) in enumerate(zip(parts, sizes, strict=True)):
            column[k : ids.size : len(parts)] = part.pop(name)[:size]
    people["id"][ids.size :] = int(ids.max()) + 1 + np.arange(order.size)
    return {"people": people}
