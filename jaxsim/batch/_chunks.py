"""A population of independent people, split into runs that add up to the whole."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from jaxsim.batch._design import Design
from jaxsim.core import Column, InputError
from jaxsim.core._column import Columns
from jaxsim.core._model import Model
from jaxsim.core._population import _as_columns, ids_of
from jaxsim.core._segments import Course
from jaxsim.core._units import unit_days

FOUNDER_BYTES = 64  # each chunk is cut from the whole starting table


def obstacle(design: Design) -> str | None:
    """Why the people cannot be split, if they cannot."""
    for model in (model for course in design.firsts for model in course.models):
        for component in model.components:
            # A user's subclass does not inherit the promise.
            kind = type(component)
            promises = kind.__module__.startswith("jaxsim.") or "independent" in vars(kind)
            if component.name != "_until" and not (promises and component.independent):
                return f"'{component.name}' ties people to each other, or does not say otherwise"
    if design.until is not None:
        return "`until` looks at everyone"
    if design.tables:
        return "starting tables tie people to each other"
    if not isinstance(design.people, Real):
        given = _as_columns("people", design.people)
        columns = design.firsts[0].models[0].layout[0][1]
        for name in (c.name for c in columns if c.link and c.name in given):
            if np.nan_to_num(given[name].astype(float)).any():
                return f"the column '{name}' ties people to each other"
    return None


def count_of(people: Any) -> int:
    if isinstance(people, Real):
        return int(float(people))
    return len(next(iter(_as_columns("people", people).values()), ()))


def check_chunks(design: Design) -> None:
    if (design.chunks or 1) > 1 and (cause := obstacle(design)):
        raise InputError("chunks", f"the people cannot be split, as {cause}", "Leave it out")
    if (design.chunks or 1) > max(count_of(design.people), 1):
        raise InputError("chunks", "there are more of them than people", "Give fewer")


def chunk_of(design: Design, course: Course, chunk: int) -> tuple[Course, Any]:
    """The course and the people of one chunk. Everyone keeps their id, and so their draws."""
    chunks, first = design.chunks or 1, course.models[0]
    if chunks == 1:
        return course, design.people
    start, count = design.start * unit_days(first.unit, "unit"), count_of(design.people)
    people = {} if isinstance(design.people, Real) else _as_columns("people", design.people)
    for extension in first._extensions if isinstance(design.people, Real) else ():
        people |= extension._founders(count, start)
    ids = (
        ids_of("people", people)[1:] if "id" in people else np.arange(1, count + 1, dtype=np.int32)
    )

    def shared_out(model: Model) -> Model:
        parts = (
            c._in_chunk(chunk, chunks, people, start, model) if hasattr(c, "_in_chunk") else c
            for c in model.components
        )
        return model.replace(components=tuple(parts))

    own = {name: values[chunk::chunks].copy() for name, values in (people | {"id": ids}).items()}
    return replace(course, segments=[(shared_out(m), steps) for m, steps in course.segments]), own


def with_own_ids(
    design: Design, chunk: int, last: int, name: str, table: Columns, declared: Sequence[Column]
) -> Mapping[str, Any]:
    """A chunk's table, with ids that no other chunk has for the people whom its run added.

    Args:
        last: the highest id among the chunk's founders.
    """
    has_ids = not isinstance(design.people, Real) and "id" in design.people
    top = int(np.max(design.people["id"])) if has_ids else count_of(design.people)
    links = [c.name for c in declared if c.link == "people"]
    if name == "people":
        links.append("id")
    for link in set(links) & table.keys():
        ids = table[link].astype(np.int64)
        table[link] = np.where(ids > last, top + (ids - last - 1) * design.chunks + chunk + 1, ids)
    return table
