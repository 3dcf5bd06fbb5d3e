"""A service's coverage and effects: each is one number, or tables that it follows as people age
and time passes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax

from jaxsim.core import Hazard, Lookup, Model, Probability, Rate, Rows, Tabulated
from jaxsim.epidemic._diseases.transition import Dwell, waiting
from jaxsim.kit.inputs import is_traced
from jaxsim.kit.people import Multiplier
from jaxsim.kit.rates import Schedule
from jaxsim.kit.tables import cells_from, number_or_table, tabulated
from jaxsim.kit.time import in_days

Followed = float | Multiplier


def followed(given: Any, where: str, high: float = math.inf) -> Followed:
    """From a number or a table, or from a list of them to multiply."""
    parts = [
        p if is_traced(p) else number_or_table(p, where, high)
        for p in (given if type(given) is Parts else [given])
    ]
    if any(isinstance(part, Lookup) for part in parts):
        return Multiplier(parts, where)
    return math.prod(parts)  # type: ignore[arg-type]


class Parts(list[Any]):
    """Numbers and tables that a service multiplies together itself."""


def scaled_by(target: str, first: str, others: Sequence[str]) -> str:
    """The full name of what an effect scales. Those on the first disease go without its name."""
    return target if target.partition(".")[0] in others else f"{first}.{target}"


def by_disease(effects: Mapping[str, Any], first: str, others: Sequence[str]) -> dict[str, Any]:
    """Effects by the keys that `scaled_by` takes. One that names no disease is on each."""
    if not others:
        return dict(effects)
    found: dict[str, Parts] = {}
    for target, effect in effects.items():
        named, _, rest = target.partition(".")
        pairs = (
            [(named, rest)]
            if named in (first, *others)
            else [(d, target) for d in (first, *others)]
        )
        for disease, own in pairs:
            parts = found.setdefault(own if disease == first else f"{disease}.{own}", Parts())
            parts += effect if type(effect) is Parts else [effect]
    return found


def length_of(wait: Dwell, where: str) -> float | Schedule:
    """In days; or, if it differs between people, the schedule to draw it from."""
    is_random = isinstance(wait, Hazard | Rate | Probability | Tabulated)
    return waiting(wait, where) if is_random else in_days(wait, where, least=0)  # type: ignore[arg-type]


def complement(share: Any, where: str) -> Any:
    """One less a share, which may be a table."""
    if is_traced(share):
        return 1 - share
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
    """NaN while a gradient is taken."""
    if any(map(is_traced, jax.tree.leaves(given))):
        return math.nan
    return given.largest if isinstance(given, Multiplier) else given
