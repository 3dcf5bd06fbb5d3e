"""A batch's population of independent people, in chunks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from jaxsim.batch._design import Design
from jaxsim.core import Column, InputError
from jaxsim.core._base.column import Columns
from jaxsim.core._parallel import chunks
from jaxsim.core._parallel.chunks import DealtOut, count_of
from jaxsim.core._run.segments import Course

FOUNDER_BYTES = 64  # each chunk is cut from the whole starting table


def obstacle(design: Design) -> str | None:
    """Why the people cannot be split, if they cannot."""
    return chunks.obstacle(design.firsts, design.people, design.tables)


def check_chunks(design: Design) -> None:
    if (design.chunks or 1) > 1 and (cause := obstacle(design)):
        raise InputError("chunks", f"the people cannot be split, as {cause}", "Leave it out")
    if (design.chunks or 1) > max(count_of(design.people), 1):
        raise InputError("chunks", "there are more of them than people", "Give fewer")


def chunk_of(design: Design, course: Course, chunk: int) -> tuple[Course, Any]:
    """The course and the people of one chunk."""
    if (design.chunks or 1) == 1:
        return course, design.people
    return DealtOut(course, design.people, design.start, design.chunks).chunk(chunk)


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
