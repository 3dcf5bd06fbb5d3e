"""A service's coverage and effects: each is one number, or tables that it follows as people age
and time passes."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from jaxsim.core import Lookup, Model, Rows
from jaxsim.kit.people import Multiplier
from jaxsim.kit.tables import cells_from, number_or_table, tabulated

Followed = float | Multiplier


def followed(given: Any, where: str, high: float = math.inf) -> Followed:
    """From a number or a table, or from a list of them to multiply."""
    parts = [number_or_table(p, where, high) for p in (given if type(given) is Parts else [given])]
    if any(isinstance(part, Lookup) for part in parts):
        return Multiplier(parts, where)
    return math.prod(parts)  # type: ignore[arg-type]


class Parts(list[Any]):
    """Numbers and tables that a service multiplies together itself."""


def complement(share: Any, where: str) -> Any:
    """One less a share, which may be a table."""
    if not isinstance(checked := number_or_table(share, where, 1), Lookup):
        return 1 - checked
    cells = cells_from(share, where)
    return tabulated(replace(cells, values=1 - cells.values.astype(float)))


def bound_to(model: Model, given: Followed, *, since: str) -> Followed:
    """With any `duration` counting from the last change to a column."""
    return given.bound(model, since=since) if isinstance(given, Multiplier) else given


def followed_columns(*given: Followed) -> list[str]:
    """The columns on whose change any of their values can change."""
    return sorted({name for each in given if isinstance(each, Multiplier) for name in each.reads})


def followed_only(given: dict[str, Followed]) -> dict[str, Multiplier]:
    return {name: each for name, each in given.items() if isinstance(each, Multiplier)}


def value_for(given: Followed, people: Rows) -> Any:
    return given.of(people) if isinstance(given, Multiplier) else given


def largest(given: Followed) -> float:
    return given.largest if isinstance(given, Multiplier) else given
