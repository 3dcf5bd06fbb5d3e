"""The values that a column can take, so that a limit which nobody can reach is found out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from jaxsim.core import InputError, Model
from jaxsim.kit.inputs import is_traced

Span = tuple[float, float]  # the least and the most
ANY = -math.inf, math.inf
_NOBODY = 6.0  # a normal score beyond any that is drawn


def extremes(values: Any) -> Span:
    """Of those that are not missing."""
    return ANY if is_traced(values) else (float(np.nanmin(values)), float(np.nanmax(values)))


def span_of(model: Model, name: str, score: float = _NOBODY, *, policies: bool = True) -> Span:
    """Bounds on a column, for those whose normal scores are within this of 0.

    Args:
        policies: allow for the model's changes, which may set a number to anything.
    """
    parts: list[Any] = [part for part in model.components if hasattr(part, "_span_of")]
    changed = {part._alters() for part in parts} if policies else set()
    if "cigarettes" in changed:
        changed.add("usual_cigarettes")

    def of(name: str, through: tuple[str, ...] = ()) -> Span:
        column = model.column(name)
        if column.dtype is bool or column.labels:
            return 0.0, max(len(column.labels) - 1.0, 1.0)
        if name in changed or name in through:  # a factor may follow its own last value
            return ANY
        for part in parts:
            if name not in [c.name for c in part.columns()]:
                continue
            if span := part._span_of(name, score, lambda other: of(other, (*through, name))):
                return span
        return ANY

    return of(name)


def check_limit(model: Model, name: str, sign: str, limits: Span, where: str) -> None:
    """Refuse a comparison that nobody can pass, with even the mildest of its limits."""
    low, high = span_of(model, name)
    limit, best = (limits[0], high) if sign[0] == ">" else (limits[1], low)
    passes = (best > limit if sign[0] == ">" else best < limit) or ("=" in sign and best == limit)
    # A factor with one value for all is a switch, which is off in this model.
    if not passes and low < high:
        cause = (
            f"nobody can have '{name}' {sign} {limit:g}, as it lies from {low:.4g} to {high:.4g}"
        )
        raise InputError(where, cause, "Give the number in the same unit")
