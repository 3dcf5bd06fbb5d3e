"""A run's checked inputs, and the context that they fill."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsim.core._agenda import CHANGED
from jaxsim.core._capacity import Capacities, Capacity, storage_for
from jaxsim.core._column import Columns
from jaxsim.core._compiler.xla import on_device
from jaxsim.core._context import Context
from jaxsim.core._model import IDENTITY, Model
from jaxsim.core._population import is_alive, load
from jaxsim.core._table import Table
from jaxsim.core._units import number, unit_days, whole

_SMALL = 4096
MAX_SEED = 2**63 - 1


class Setup:
    """From this a context can be built at any capacity. The arguments are those of `simulate`,
    with the models of all segments and their length in `days`."""

    def __init__(
        self,
        models: Sequence[Model],
        people: Any,
        tables: Mapping[str, Any] | None,
        start: float,
        seed: int,
        capacity: Capacity = None,
        max_capacity: Capacity = None,
        days: float = 0.0,
        *,
        debug: bool = False,
    ) -> None:
        self.model, self.seed = models[0], whole(seed, "seed", 0, MAX_SEED)
        self.start = number(start, "start") * unit_days(self.model.unit, "unit")
        self.population = load(self.model, people, tables or {}, self.start)
        self.storage = storage_for(models, self.population)
        # Uncompiled, every write copies its table.
        small = {"smallest": 1024} if debug else {}
        self.capacities = Capacities(models, self.population, days, capacity, max_capacity, **small)
        self._grows = any(model._grows for model in models)
        self.on_growth: Callable[[Setup], None] = lambda _: None

    def seeded(self, seed: int, rows: Mapping[str, int]) -> Setup:
        """The same inputs with another seed, and tables of at least these rows."""
        other = copy.copy(self)
        other.seed, other.capacities = seed, copy.copy(self.capacities)
        own = self.capacities.rows.items()
        other.capacities.rows = {name: max(size, rows.get(name, 0)) for name, size in own}
        return other

    def grow(self, sizes: Mapping[str, int], step: int) -> None:
        """Make room for the sizes that a run has reached."""
        used = {name: ids.size for name, ids in self.population.ids.items()}
        steady = [name for name, size in used.items() if name != "people" and sizes[name] == size]
        self.capacities.grow(sizes, step, steady + ([] if self._grows else ["people", "archive"]))
        self.on_growth(self)

    def blank(self) -> Context:
        return Context(self.model, self.capacities.rows, self.storage, self.seed, self.start)

    def first_context(self) -> Context:
        """The living take slots, and everyone an id, in the population's order."""
        ctx, population = self.blank(), self.population
        people, order = dict(population.tables["people"]), population.order
        size, links = population.ids["people"].size, {}
        people["_changed_at"] = np.broadcast_to(self.start, size)
        # Everyone starts on the list for review, with every risk to be drawn.
        people["_stale"] = np.broadcast_to(CHANGED | (1 << len(self.model.risks)) - 1, size)
        slots = np.arange(1, ctx.people.capacity + 1, dtype=np.int32)[None]
        changed = ctx.agenda.changed.replace(
            slots=on_device(slots), lengths=np.array([population.living], np.int32)
        )
        del slots
        if IDENTITY[0] not in self.storage.implied:
            ids = population.ids["people"].astype(np.int64)
            people.update(
                zip(IDENTITY, (ids.astype(np.uint32).view(np.int32), ids >> 32), strict=True)
            )
        everyone: Any = slice(1, size) if order is None else order[1:]
        living: Any = everyone
        if not self.storage.closed:
            rows = np.arange(size)[everyone]
            living = rows[is_alive(people)[rows]]
            links = {"people": _ranks(rows, size), "slots": _ranks(living, size)}
            people |= {"_id": links["people"], "_slot": links["slots"]}
        sources = {
            "people": (people, living, population.living + 1),
            "archive": (people, everyone, size),
        }
        tables = {}
        for name, table in ctx.tables.items():
            own = (
                population.tables.get(name),
                slice(1, None),
                population.ids.get(name, np.zeros(0)).size,
            )
            columns, rows, used = sources.get(name) or own
            tables[name] = _filled(table, columns or {}, rows, used, links)
        ctx = ctx.replace(tables=tables, agenda=ctx.agenda.replace(changed=changed))
        return jax.tree.map(_placed, ctx)

    def transplanted(self, old: Context) -> Context:
        """A saved context at the present capacity: each array goes in the corner of a blank one."""

        def into(small: Any, blank: Any) -> Any:
            large = np.array(blank, order="C")
            large[tuple(slice(size) for size in small.shape)] = small
            return on_device(large)

        blank, structure = jax.tree.flatten(self.blank())
        return jax.tree.unflatten(structure, list(map(into, jax.tree.leaves(old), blank)))


def _ranks(rows: NDArray[Any], size: int) -> NDArray[np.int32]:
    """For each row, its place in `rows` from 1, or 0."""
    ranks = np.zeros(size, np.int32)
    ranks[rows] = np.arange(1, rows.size + 1)
    return ranks


def _filled(
    table: Table, given: Columns, rows: Any, size: int, links: Mapping[str, NDArray[Any]]
) -> Table:
    """Built and handed to the device a block at a time, so that memory is never doubled."""
    stored = [(c, *table.place(c.name)) for c in table.columns if c.name not in table.implied]
    blocks = []
    for which, blank in enumerate(table.blocks):
        own = [(column, position) for column, owner, position in stored if owner == which]
        values: dict[Any, Any] = {
            p: given[c.name][rows] if c.name in given else c.default for c, p in own
        }
        # What everyone shares goes in first, in one pass.
        shared = {
            p: v.flat[0] if _repeats(v) else v
            for p, v in values.items()
            if _repeats(v) or not np.ndim(v)
        }
        block = _real(blank)
        row = np.array([shared.get(position) or 0 for position in values], block.dtype)
        if "_id" in table.implied and blank.ndim == 2 and len(shared) == len(values):
            block = np.broadcast_to(
                row, blank.shape
            )  # working state, unread outside the rows in use
        elif row.any():
            block[1:size] = row
        for column, position in own:
            if position not in shared:
                linked = links.get(column.link or "")
                target = block[1:size] if position is None else block[1:size, position]
                target[:] = values[position] if linked is None else linked[values[position]]
        blocks.append(jax.block_until_ready(on_device(block)))
    return table.replace(blocks=tuple(blocks), size=np.int32(size))


def _real(blank: NDArray[Any]) -> NDArray[Any]:
    """An array of its own for a view that repeats one value."""
    value = blank.size and blank.flat[0]
    return np.full(blank.shape, value) if value else np.zeros(blank.shape, blank.dtype)


def _repeats(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.size > 1 and not any(values.strides)


def _placed(leaf: Any) -> Any:
    if isinstance(leaf, jax.Array) or (np.size(leaf) <= _SMALL and not _repeats(leaf)):
        return leaf  # the first call takes these over far quicker
    return on_device(_real(leaf) if _repeats(leaf) else leaf)
