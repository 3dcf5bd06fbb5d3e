"""How big tables are, and how they grow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxsim.core._context import Context
from jaxsim.core._errors import CapacityError, InputError, did_you_mean
from jaxsim.core._population import Population
from jaxsim.core._units import MONTH, whole

Capacity = int | Mapping[str, int] | None

_MAX_ROWS = 2**30
_SMALLEST = 2**16  # small runs share one size, and so one compiled step
_HEADROOM = {"people": 1.9, "archive": 3.0, "other": 1.5}  # rows per person alive at the start


def batch_width(living: int, step: float) -> int:
    """Places in a batch: about the births in a step of `step` days. Never set by capacity."""
    wanted = max(living * step / MONTH / 800, 1.0)
    return int(np.clip(2 ** round(np.log2(wanted)), 32, 512))


def _rounded(rows: float) -> int:
    """The next power of two, or 1.5 times one. Few sizes mean few compilations."""
    power = 2 ** int(np.ceil(np.log2(max(rows, 4))))
    return min(power * 3 // 4 if power * 3 // 4 >= rows else power, _MAX_ROWS)


class Capacities:
    """The rows that each table has, row 0 included, and the most that it may have."""

    def __init__(self, population: Population, start: Capacity, limit: Capacity) -> None:
        living = int(population.alive.sum())
        used = {name: ids.size for name, ids in population.ids.items()}
        used |= {"people": living + 1, "archive": used["people"]}
        given = _by_table(start, used, "capacity")
        self.limit = dict.fromkeys(used, _MAX_ROWS) | _by_table(limit, used, "max_capacity")
        self.rows: dict[str, int] = {}
        for name, size in used.items():
            spare = living * (_HEADROOM.get(name, _HEADROOM["other"]) - (name in _HEADROOM))
            rows = given.get(name, max(_rounded(size + spare), _SMALLEST))
            self._resize(name, size, max(rows, size), "the start")

    def grow(self, sizes: Mapping[str, int], step: int) -> None:
        """Make room after an overflow. Tables that are filling up grow too, to compile once."""
        for name, size in sizes.items():
            if size > self.rows[name] // 2:
                rows = _rounded(max(size, self.rows[name]) * (4 if size < 2**18 else 2))
                self._resize(name, size, rows, f"step {step}")

    def _resize(self, name: str, needed: int, rows: int, when: str) -> None:
        if needed > self.limit[name]:
            raise CapacityError(
                f"{when} needs {needed - 1:,} rows in the {name} table but its limit is "
                f"{self.limit[name] - 1:,}. Raise `max_capacity`, or start with fewer people."
            )
        self.rows[name] = min(rows, self.limit[name])


def _by_table(value: Capacity, tables: Mapping[str, int], where: str) -> dict[str, int]:
    if value is None:
        return {}
    by_table = value if isinstance(value, Mapping) else dict.fromkeys(tables, value)
    for name in by_table.keys() - tables.keys():
        remedy = did_you_mean(name, tables, f"Use {', '.join(tables)}")
        raise InputError(where, f"the model has no table '{name}'", remedy)
    return {name: whole(rows, where, 1, _MAX_ROWS - 1) + 1 for name, rows in by_table.items()}


def transplant(old: Context, blank: Context) -> Context:
    """Copy each array of a context into the corner of its twin in a larger, blank one."""

    def into(small: Any, large: Any) -> Any:
        if np.shape(small) == np.shape(large):
            return small
        large[tuple(slice(size) for size in small.shape)] = small
        return large

    return jax.tree.map(into, old, blank)
