"""How big tables are, and how they grow."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from jaxsim.core._component import Component
from jaxsim.core._errors import CapacityError, InputError, did_you_mean
from jaxsim.core._model import Model, is_shipped
from jaxsim.core._plans import PLANS
from jaxsim.core._population import MAX_ROWS, Population
from jaxsim.core._queue import QUEUE
from jaxsim.core._state import Storage
from jaxsim.core._units import MONTH, whole

Capacity = int | Mapping[str, int] | None

_SMALLEST = 2**16  # small runs share one size, and so one compiled step
_HEADROOM = {"people": 1.9, "archive": 3.0, "other": 1.5}  # rows per person alive at the start
_WIDEST = 2048  # wider batches fall out of the cache


def storage_for(models: Sequence[Model], population: Population) -> Storage:
    """How to keep a population. It never depends on capacity."""
    model = models[0]
    slow = [component for component in model._extensions if component._slow]
    by_row = len(slow) == len(model.components) or any(component._pairs for component in slow)
    # A batch holds about a step's births, or a fraction of a step's infections.
    step = float(model.step) if population.living else 0.0  # with nobody, the model may be traced
    events = population.living * step / (800 * MONTH if by_row else 500)
    events = max(min(events, population.living / 16) if not by_row else events, 1.0)
    width = np.clip(2 ** round(np.log2(events)), *((32, 512) if by_row else (256, _WIDEST)))
    implied: tuple[str, ...] = ("birth",) if population.ageless else ()
    all_alive = population.living == population.ids["people"].size - 1
    if all_alive and population.order is None and all(each._closed for each in models):
        implied += ("_id", "_slot", "_alive", "death")
        implied += ("_identity_low", "_identity_high") if population.numbered else ()
    own = [c for m in models for c in m.components if not is_shipped(c)]
    seen = any(c.risks() or c.handlers() or type(c).review is not Component.review for c in own)
    return Storage(
        int(width), not by_row, not (by_row or seen), implied, _is_empty(models, population)
    )


def _is_empty(models: Sequence[Model], population: Population) -> bool:
    kinds = (type(component) for model in models for component in model.components)
    waits = any(k.begin is not Component.begin or k.review is not Component.review for k in kinds)
    return population.ids["people"].size == 1 and not (models[0].risks or waits)


def snug(rows: float) -> int:
    """A size for what will not grow: at most an eighth too large."""
    unit = 2 ** max(int(np.log2(max(rows, 1))) - 3, 9)
    return int(-(-rows // unit) * unit)


def _rounded(rows: float) -> int:
    """The next power of two, or 1.5 times one. Few sizes mean few compilations."""
    power = 2 ** int(np.ceil(np.log2(max(rows, 4))))
    return min(power * 3 // 4 if power * 3 // 4 >= rows else power, MAX_ROWS)


class Capacities:
    """The rows that each table has, row 0 included, and the most that it may have."""

    def __init__(
        self,
        models: Sequence[Model],
        population: Population,
        days: float,
        start: Capacity,
        limit: Capacity,
        *,
        smallest: int = _SMALLEST,
    ) -> None:
        model, living = models[0], population.living
        used = {name: ids.size for name, ids in population.ids.items()}
        used |= {"people": living + 1, "archive": used["people"]}
        chosen = {}
        if _is_empty(models, population) and model._closed:
            smallest = 1024
        for name, size in used.items():
            spare = living * (_HEADROOM.get(name, _HEADROOM["other"]) - (name in _HEADROOM))
            fixed = name in _HEADROOM and not any(m._grows for m in models)
            chosen[name] = max(snug(size) if fixed else _rounded(size + spare), smallest)
        queued = any(not on._immediate for _, _, on in model._subscriptions)
        chosen |= {PLANS: 64, QUEUE: max(_rounded(living / 4), smallest) if queued else 1024}
        for extension in model._extensions:
            chosen |= extension._room(used, days)
        self._first, self.tables = chosen, tuple(used)
        given = _by_table(start, used, chosen, "capacity")
        self.limit = dict.fromkeys(chosen, MAX_ROWS) | _by_table(
            limit, used, chosen, "max_capacity"
        )
        self.rows: dict[str, int] = {}
        for name, rows in (chosen | given).items():
            self._resize(name, used.get(name, 0), max(rows, used.get(name, 0)), "the start")

    @property
    def reached(self) -> dict[str, int]:
        """What to give as `capacity` for a run to start where this one ended."""
        rows = self.rows.items()
        return {n: size - 1 for n, size in rows if n in self.tables or size > self._first[n]}

    def grow(self, sizes: Mapping[str, int], step: int, steady: Collection[str]) -> None:
        """Make room after an overflow. Tables that are filling up grow too, to compile once,
        unless they are `steady`."""
        for name, size in sizes.items():
            if size > self.rows[name] // 2 and (size > self.rows[name] or name not in steady):
                rows = _rounded(max(size, self.rows[name]) * (4 if size < 2**18 else 2))
                self._resize(name, size, rows, f"step {step}")

    def _resize(self, name: str, needed: int, rows: int, when: str) -> None:
        if needed > self.limit[name]:
            raise CapacityError(
                f"{when} needs {needed - 1:,} rows in the {name} table but its limit is "
                f"{self.limit[name] - 1:,}. Raise `max_capacity`, or start with fewer people."
            )
        self.rows[name] = min(rows, self.limit[name])


def _by_table(
    value: Capacity, tables: Collection[str], known: Collection[str], where: str
) -> dict[str, int]:
    if value is None:
        return {}
    by_table = value if isinstance(value, Mapping) else dict.fromkeys(tables, value)
    for name in by_table.keys() - set(known):
        remedy = did_you_mean(name, tables, f"Use {', '.join(tables)}")
        raise InputError(where, f"the model has no table '{name}'", remedy)
    return {name: whole(rows, where, 1, MAX_ROWS - 1) + 1 for name, rows in by_table.items()}
