"""The chances of a column's labels, where they differ between people."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core import Column, Draws, InputError, Lookup, Rows
from jaxsim.kit import Node
from jaxsim.kit.inputs import by_code
from jaxsim.kit.tables import columns_read, is_table, number_or_table

_ROUNDING = 1e-6


def _is_rest(share: Any) -> bool:
    return isinstance(share, str) and share == "rest"


def are_tabled(given: Any) -> bool:
    """Whether shares by label hold a table or "rest"."""
    return isinstance(given, Mapping) and any(is_table(s) or _is_rest(s) for s in given.values())


class TabledShares(Node):
    """For each label of a column, a number, a table or "rest"."""

    keeps_arguments = False

    def __init__(self, column: Column, given: Mapping[str, Any], where: str) -> None:
        coded = by_code(column, given, where)
        if missing := [label for code, label in enumerate(column.labels) if code not in coded]:
            raise InputError(where, f"it has no value for '{missing[0]}'", "Add one")
        if sum(map(_is_rest, coded.values())) > 1:
            raise InputError(where, "several shares are 'rest'", "Give a number for all but one")
        self._shares = [
            None if _is_rest(coded[code]) else number_or_table(coded[code], f"{where} '{label}'", 1)
            for code, label in enumerate(column.labels)
        ]

    @property
    def reads(self) -> list[str]:
        return columns_read(*(share for share in self._shares if share is not None))

    def drawn(self, people: Rows, time: ArrayLike, draws: Draws) -> Array:
        """Each person's code; -1 if their shares are missing, or do not add up to 1."""
        given = [s.of(people, time) if isinstance(s, Lookup) else s for s in self._shares]
        rest = 1 - sum((share for share in given if share is not None), jnp.float64(0))
        has_rest = any(share is None for share in given)
        codes = draws.choice([jnp.maximum(rest, 0) if share is None else share for share in given])
        return jnp.where((rest >= -_ROUNDING) & (has_rest | (rest <= _ROUNDING)), codes, -1)
